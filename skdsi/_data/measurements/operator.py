"""Finding observed entries in an ensemble: the paper's selection matrix H."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from skdsi._data.ensembles.curves import Curve
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import name_finder, series_kind
from skdsi._data.ensembles.times import describe_entry, describe_time
from skdsi._data.measurements.observations import Key, keys_of, labels_of, list_entries, pair_off
from skdsi._data.measurements.placing import Places
from skdsi._numerics.arrays import Array, blocks, take_columns
from skdsi._numerics.moments import column_percentiles
from skdsi._support.findings import notify
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError


@dataclass(eq=False)
class ObservationOperator:
    """Where observations lie in the ensemble. Called on members, it is the paper's H.

    A row is the column `after`, or else has `weights` on all columns, of which `after` is the last.
    `remarks` say by row what was done to it, and `unmatched` why it was not found. An unmatched row
    points at column 0.
    """

    layout: Layout
    after: Array
    clock: Array
    weights: Any = None
    labels: list[tuple[object, object]] | None = None
    remarks: dict[int, str] = field(default_factory=dict)
    unmatched: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        blended = self.after[:0] if self.weights is None else self.weights.indices
        self.columns = np.unique(np.r_[self.after, blended])
        self._after = np.searchsorted(self.columns, self.after)

    @classmethod
    def at_columns(cls, layout: Layout, columns: Array) -> Self:
        return cls(layout, columns, layout.clock[columns])

    def __len__(self) -> int:
        return len(self.after)

    def __call__(self, matrix: Array) -> Array:
        """Apply H to full members."""
        return self.blend(take_columns(matrix, self.columns))

    def blend(self, part: Array) -> Array:
        """Apply H to members given at `columns` only."""
        if self.weights is None:
            return part.take(self._after, axis=1)
        return np.ascontiguousarray((self.matrix @ part.T).T)

    @cached_property
    def matrix(self) -> Any:
        """`blend` as a sparse matrix, with a row for each observation."""
        rows = np.ones(len(self)), self._after, np.arange(len(self) + 1)
        if (own := self.weights) is not None:
            rows = own.data, np.searchsorted(self.columns, own.indices), own.indptr
        return sparse.csr_array(rows, (len(self), len(self.columns)))

    def subset(self, rows: Array) -> "ObservationOperator":
        weights = None if self.weights is None else self.weights[rows]
        return ObservationOperator(self.layout, self.after[rows], self.clock[rows], weights)

    def renumbered(self, positions: Array) -> "ObservationOperator":
        """The same, for members that hold each column at another position."""
        if (own := self.weights) is not None:
            own = sparse.csr_array((own.data, positions[own.indices], own.indptr), own.shape)
        return ObservationOperator(self.layout, positions[self.after], self.clock, own)

    @cached_property
    def between(self) -> Array:
        """The rows whose time is no step of the runs."""
        return np.flatnonzero(np.abs(self.clock - self.layout.clock[self.after]) > 0)

    @cached_property
    def notes(self) -> dict[int, str]:
        """What each row is compared with, unless that is just its column."""
        times, notes = self.layout.times, {}
        starts, columns = self.matrix.indptr, self.columns[self.matrix.indices]
        for row in np.union1d(self.between, np.flatnonzero(np.diff(starts) > 1)).tolist():
            own, end = columns[starts[row] : starts[row + 1]], describe_time(times[self.after[row]])
            first = describe_time(times[own[self.layout.clock[own].argmin()]])
            kind = series_kind(self.layout.names[self.layout.codes[own[0]]])
            if len(own) > 1:
                is_linear = len(own) == 2 and kind != "rate"
                notes[row] = (
                    f"{'linear' if is_linear else 'the mean of the steps'} from {first} to {end}"
                )
            elif kind == "well pressure":
                notes[row] = f"the pressure at {end}, since the well is shut at an end of the step"
            else:
                notes[row] = f"the {'rate up to' if kind == 'rate' else 'value at'} {end}"
        return notes | self.remarks

    def percentiles(self, matrix: Array, levels: Sequence[float]) -> Array:
        """Those of the members at each observation, with a column for each of the `levels`."""
        table, rows = np.empty((len(self), len(levels))), np.arange(len(self))
        for block in blocks(len(self), len(matrix)):
            table[block] = column_percentiles(self.subset(rows[block])(matrix), np.array(levels)).T
        return table

    @property
    def series(self) -> Array:
        return self.layout.codes[self.after]

    def describe(self, row: Any) -> str:
        if self.labels is None:
            return self.layout.describe(self.after[row])
        return describe_entry(*self.labels[row])

    def listing(self, rows: Any) -> str:
        return listing(rows, spell=self.describe)

    def names(self, rows: Any) -> list[Any]:
        """The series of some rows, as the ensemble spells them if it has them."""
        names, labels = self.layout.names[self.series].tolist(), self.labels or []
        return [labels[row][0] if row in self.unmatched else names[row] for row in rows]

    def keys(self) -> list[Key]:
        """What rows are paired by. One that is not in the ensemble goes by its label."""
        keys = zip(self.series.tolist(), np.nan_to_num(self.clock).tolist(), strict=True)
        return [(self.describe(at), 0) if at in self.unmatched else k for at, k in enumerate(keys)]

    def rows_in(self, part: Any, stated_for: Any) -> Array | None:
        """Each of our rows in `part`, or -1: by its labels, or else by those it is `stated_for`."""
        layout = self.layout
        if layout.is_labelled and (labels := labels_of(part)) is not None:
            if layout.timed and not any(isinstance(each, tuple) for each in labels):
                keys = keys_of(labels, name_finder(layout.names.tolist()))
                rows = pair_off(keys, self.keys())
                if (rows >= 0).any() or any(code not in (None, -1) for code, _ in keys):
                    return rows
            theirs = match_entries(labels, layout, drop_unmatched=True)
            # Labels that name nothing in the ensemble are mere row names.
            if len(theirs.unmatched) < len(labels):
                return pair_off(theirs.keys(), self.keys())
        if stated_for is None or len(part) == 1 or not len(list_entries(stated_for)):
            return None
        theirs = match_entries(stated_for, layout, drop_unmatched=True)
        return pair_off(theirs.keys(), self.keys()) if len(part) == len(theirs) else None

    def lacking(self, rows: Array) -> list[int]:
        """Those of our rows that are in the ensemble, but are -1 in `rows`."""
        return [row for row in np.flatnonzero(rows < 0).tolist() if row not in self.unmatched]

    def to_frame(self) -> pd.DataFrame:
        """Series and time of each observation, spelled as in the ensemble where it has them."""
        return pd.DataFrame({"series": self.names(range(len(self))), "time": self.times()})

    def times(self) -> pd.Index:
        times, is_between = pd.Index(self.layout.times[self.after]), np.zeros(len(self), bool)
        if len(self.between):
            is_between[self.between], own = True, np.nan_to_num(self.clock)
            own = np.rint(own * 86400).astype("datetime64[s]") if self.layout.dated else own
            times = times.where(~is_between, own)
        if self.unmatched:
            labels = times.to_numpy(object, copy=True)
            labels[list(self.unmatched)] = [(self.labels or [])[row][1] for row in self.unmatched]
            return pd.Index(labels.tolist())
        return pd.Index(times.tolist()) if times.dtype == object else times


def match_entries(
    observed: Any, layout: Layout, drop_unmatched: bool = False, periods: Array | None = None
) -> ObservationOperator:
    """Locate `observed` in the ensemble. None stands for every column.

    An entry with one of the `periods`, in days, is the mean over that time up to its own.
    """
    listed = np.ones(layout.n_columns, dtype=bool) if observed is None else list_entries(observed)
    if not len(listed):
        raise InputError("There are no observations.")
    if isinstance(listed, np.ndarray):
        return ObservationOperator.at_columns(layout, _positions(listed, layout))

    labels = [entry if isinstance(entry, tuple) else (entry, None) for entry in listed]
    places = Places(labels, layout, periods)
    refused = [] if drop_unmatched else [row for row in places.unmatched if not places.excused[row]]
    if refused:
        others = f" {len(refused) - 1:,} more do not match." if len(refused) > 1 else ""
        raise InputError(
            f"Observation {describe_entry(*labels[refused[0]])} {places.unmatched[refused[0]]}"
            f"{others} Use {option('drop_unmatched', True)} to go on without such observations."
        )
    where = places.after, places.clock, places.weights
    return ObservationOperator(layout, *where, labels, unmatched=places.unmatched)


def operators_by_curve(
    operator: ObservationOperator, rows: Array, curves: list[Curve]
) -> list[tuple[Curve, Array, ObservationOperator]]:
    """Each curve that any of `rows` measures, those in order of time, and their H within it."""
    owner, position = np.empty((2, operator.layout.n_columns), dtype=np.intp)
    for at, curve in enumerate(curves):
        owner[curve.columns], position[curve.columns] = at, np.arange(len(curve.columns))
    within = operator.renumbered(position)
    owners = owner[operator.after]
    rows = rows[np.lexsort((operator.clock[rows], within.after[rows], owners[rows]))]
    pieces = np.split(rows, np.flatnonzero(np.diff(owners[rows])) + 1)
    return [(curves[owners[own[0]]], own, within.subset(own)) for own in pieces if len(own)]


def _positions(listed: Array, layout: Layout) -> Array:
    """The columns that a mask or an array of positions stands for."""
    n, shape, names = layout.n_columns, layout.member_shape, layout.names
    if listed.dtype == bool:
        if listed.size != n or (layout.form == "cube" and listed.shape not in ((n,), shape)):
            raise InputError(
                f"The mask has the shape {listed.shape}, but a run has the shape {shape}."
            )
        if not listed.any():
            raise InputError("There are no observations: the mask is False everywhere.")
        return np.flatnonzero(listed)
    if len(outside := listed[(listed >= n) | (listed < -n)]):
        raise InputError(f"The observed position {outside[0]} is outside the {n} columns.")
    are_numbered = layout.form == "plain" and not layout.timed and isinstance(names[0], Real)
    if len(listed) == n > 3 and listed.min() == 0 and listed.max() == 1:
        text = "`observed` is read as the positions 0 and 1. A mask must hold True and False."
        notify("read-as-positions", text)
    elif are_numbered and set(listed) <= set(names) and (names[listed] != listed).any():
        notify(
            "read-as-positions",
            f"`observed` is read as positions, although {listed[0]} is also a column's name. "
            f"Write {listed[0]:.1f} for that column, or give a mask.",
        )
    return listed % n
