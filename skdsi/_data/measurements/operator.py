"""Finding observed entries in an ensemble: the paper's selection matrix H."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from skdsi._data.ensembles.curves import Curve
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import fold, name_finder, series_kind, split_name
from skdsi._data.ensembles.times import describe_entry, describe_time, on_clock, read_time
from skdsi._data.measurements.observations import Key, keys_of, labels_of, list_entries, pair_off
from skdsi._numerics.arrays import Array, blocks, take_columns
from skdsi._numerics.moments import column_percentiles
from skdsi._support.findings import notify
from skdsi._support.messages import closest, listing, option
from skdsi.exceptions import InputError

# Each search for the closest names reads all of them.
_MOST_HINTS = 20
_FLOAT32_STEP = float(np.finfo(np.float32).eps)
_ONE_SECOND = 1 / 86400


@dataclass(eq=False)
class ObservationOperator:
    """Where observations lie in the ensemble. Called on members, it is the paper's H.

    Each row blends the column `after` with the one `before` it in time. `notes` and `unmatched`
    say by row what was interpolated or not found. An unmatched row points at column 0.
    """

    layout: Layout
    before: Array
    after: Array
    weight_before: Array
    clock: Array
    labels: list[tuple[object, object]] | None = None
    notes: dict[int, str] = field(default_factory=dict)
    unmatched: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.columns, positions = np.unique(np.r_[self.before, self.after], return_inverse=True)
        self._before, self._after = np.split(positions, 2)

    @classmethod
    def at_columns(cls, layout: Layout, columns: Array) -> Self:
        return cls(layout, columns, columns, np.zeros(len(columns)), layout.clock[columns])

    def __len__(self) -> int:
        return len(self.after)

    def __call__(self, matrix: Array) -> Array:
        """Apply H to full members."""
        return self.blend(take_columns(matrix, self.columns))

    def blend(self, part: Array) -> Array:
        """Apply H to members given at `columns` only."""
        after = part.take(self._after, axis=1)
        if not self.weight_before.any():
            return after
        return after + self.weight_before * (part.take(self._before, axis=1) - after)

    @cached_property
    def matrix(self) -> Any:
        """`blend` as a sparse matrix, with a row for each observation."""
        weights = np.r_[self.weight_before, 1 - self.weight_before]
        where = (np.tile(np.arange(len(self)), 2), np.r_[self._before, self._after])
        return sparse.csc_array((weights, where), (len(self), len(self.columns)))

    def subset(self, rows: Array) -> "ObservationOperator":
        places = self.before[rows], self.after[rows], self.weight_before[rows], self.clock[rows]
        return ObservationOperator(self.layout, *places)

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
        layout, series = self.layout, self.names(range(len(self)))
        times = list(pd.Index(layout.times[self.after]))
        for row in self.notes:
            times[row] = layout.label(self.clock[row])
        for row in self.unmatched:
            times[row] = (self.labels or [])[row][1]
        return pd.DataFrame({"series": series, "time": times})


def match_entries(
    observed: Any, layout: Layout, drop_unmatched: bool = False
) -> ObservationOperator:
    """Locate `observed` in the ensemble. None stands for every column."""
    listed = np.ones(layout.n_columns, dtype=bool) if observed is None else list_entries(observed)
    if not len(listed):
        raise InputError("There are no observations.")
    if isinstance(listed, np.ndarray):
        return ObservationOperator.at_columns(layout, _positions(listed, layout))

    labels = [entry if isinstance(entry, tuple) else (entry, None) for entry in listed]
    finder, places, unmatched = _Finder(layout), [], {}
    for row, (series, time) in enumerate(labels):
        try:
            places.append(finder.locate(series, time))
        except InputError as reason:
            places.append(_Place(0, 0, 0.0, np.nan))
            unmatched[row] = str(reason)
    for row in unmatched:
        read_time(labels[row][1])  # A time that cannot be read is refused, and never left out.
    if unmatched and not drop_unmatched:
        row, reason_text = next(iter(unmatched.items()))
        others = f" {len(unmatched) - 1} more do not match." if len(unmatched) > 1 else ""
        raise InputError(
            f"Observation {describe_entry(*labels[row])} {reason_text}{others} "
            f"Use {option('drop_unmatched', True)} to go on without such observations."
        )
    before, after, weights, clock = (np.array([place[at] for place in places]) for at in range(4))
    notes = {row: place.note for row, place in enumerate(places) if place.note}
    return ObservationOperator(layout, before, after, weights, clock, labels, notes, unmatched)


def operators_by_curve(
    operator: ObservationOperator, rows: Array, curves: list[Curve]
) -> list[tuple[Curve, Array, ObservationOperator]]:
    """Each curve that any of `rows` measures, those in order of time, and their H within it."""
    owner, position = np.empty((2, operator.layout.n_columns), dtype=np.intp)
    for at, curve in enumerate(curves):
        owner[curve.columns], position[curve.columns] = at, np.arange(len(curve.columns))
    within = replace(operator, before=position[operator.before], after=position[operator.after])
    owners = owner[operator.after]
    rows = rows[np.lexsort((operator.clock[rows], within.after[rows], owners[rows]))]
    pieces = np.split(rows, np.flatnonzero(np.diff(owners[rows])) + 1)
    return [(curves[owners[own[0]]], own, within.subset(own)) for own in pieces if len(own)]


def _positions(listed: Array, layout: Layout) -> Array:
    """The columns that a mask or an array of positions stands for."""
    n, shape, names = layout.n_columns, layout.member_shape, layout.names
    if listed.dtype == bool:
        if listed.size != n or (layout.form == "cube" and listed.shape not in ((n,), shape)):
            raise InputError(f"The mask has the shape {listed.shape}, but a member has {shape}.")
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


class _Place(NamedTuple):
    before: int
    after: int
    weight_before: float
    clock: float
    note: str = ""


class _Finder:
    """Its errors are the end of a sentence that begins with the observation's name."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.columns, self.start = layout, layout.series_columns(), layout.start
        self.code = name_finder(layout.names.tolist())
        self._hints: dict[Any, str] = {}
        # A history has the same few times in every series, and nearly all are steps.
        self._read_time = lru_cache(None, typed=True)(read_time)
        self._steps = cache(lambda code: {layout.clock[at]: at for at in self.columns[code]})

    def locate(self, series: Any, time: Any) -> _Place:
        if (code := self.code(series)) < 0:
            code, time = self._respelled(series, time)
        position, is_date = self._read_time(time)
        if is_date == self.layout.dated and (column := self._steps(code).get(position)) is not None:
            return _Place(column, column, 0.0, position)
        columns = self.columns[code]
        untimed = columns[np.isnan(self.layout.clock[columns])]
        if np.isnan(position):
            if len(columns) > 1 and len(untimed) != 1:
                raise InputError("has no time, but its series has several.")
            return _Place(columns[-1], columns[-1], 0.0, self.layout.clock[columns[-1]])
        if len(untimed) == len(columns):
            raise InputError("has a time, but its series has none in the ensemble.")
        if is_date != self.layout.dated:
            position = on_clock(time, self.layout.dated, self.start, "has a time that")
        return self._place(code, columns[: len(columns) - len(untimed)], position)

    def _respelled(self, series: Any, time: Any) -> tuple[int, Any]:
        """A name that holds its time may be taken apart on one side only."""
        if time is None:
            name, time = split_name(str(series))
            if time is not None and (code := self.code(name)) >= 0:
                return code, time
        elif (key := (fold(series), self._read_time(time))) in self._whole_names:
            return self._whole_names[key], None
        if series not in self._hints and len(self._hints) < _MOST_HINTS:
            self._hints[series] = f" {closest(series, self.layout.names.tolist())}"
        raise InputError(f"has no series in the ensemble.{self._hints.get(series, '')}")

    @cached_property
    def _whole_names(self) -> dict[tuple[str, tuple[float, bool]], int]:
        parts = (split_name(str(name)) for name in self.layout.names)
        return {(fold(name), read_time(time)): code for code, (name, time) in enumerate(parts)}

    def _place(self, code: int, columns: Array, position: float) -> _Place:
        clock, times = self.layout.clock[columns], self.layout.times[columns]
        nearest = int(np.abs(clock - position).argmin())
        if abs(clock[nearest] - position) <= self._tolerance(clock, nearest):
            return _Place(columns[nearest], columns[nearest], 0.0, clock[nearest])
        step = int(np.searchsorted(clock, position))
        is_rate = series_kind(self.layout.names[code]) == "rate"
        if step == len(clock) or (step == 0 and not (is_rate and position > self.start)):
            raise InputError(
                f"lies outside its series, which runs from {describe_time(times[0])} to "
                f"{describe_time(times[-1])}. Closest time: {describe_time(times[nearest])}."
            )
        end = describe_time(times[step])
        if is_rate:
            return _Place(columns[step], columns[step], 0.0, position, f"the rate up to {end}")
        if not self.layout.shut.isdisjoint(columns[step - 1 : step + 1].tolist()):
            note = f"the pressure at {end}, since the well is shut at an end of the step"
            return _Place(columns[step], columns[step], 0.0, position, note)
        weight = (clock[step] - position) / (clock[step] - clock[step - 1])
        note = f"linear from {describe_time(times[step - 1])} to {end}"
        return _Place(columns[step - 1], columns[step], weight, position, note)

    def _tolerance(self, clock: Array, nearest: int) -> float:
        """Simulators store elapsed time as float32. No tolerance reaches another step."""
        if self.layout.dated:
            elapsed = clock[nearest] - np.fmin(self.start, clock[0])
            tolerance = max(_FLOAT32_STEP * elapsed, 0.5 * _ONE_SECOND)
        else:
            tolerance = _FLOAT32_STEP * abs(clock[nearest])
        steps = np.diff(clock[max(nearest - 1, 0) : nearest + 2])
        return min(tolerance, 0.1 * steps.min(initial=np.inf))
