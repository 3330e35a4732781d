"""Any form of ensemble as profiles: named series, each with a horizontal axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import to_array
from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, take_columns
from skdsi._numerics.moments import column_percentiles
from skdsi._results.posterior import Posterior
from skdsi.exceptions import InputError

_LEVELS = np.array([10, 50, 90])
# A flat array with more columns than this is series end to end, not separate quantities.
_SEPARATE_COLUMNS_UP_TO = 12


@dataclass(frozen=True, eq=False)
class Profile:
    """A series, or a slice of a flat array. `clock` counts days from 1970 if `axis` is "Date"."""

    key: Any
    name: str
    unit: str
    columns: Array
    clock: Array
    axis: str

    @property
    def series(self) -> Any:
        """Its name in the tables of observations and diagnostics. A slice has none."""
        return None if isinstance(self.key, slice) else self.key

    @property
    def is_scalar(self) -> bool:
        return len(self.columns) == 1

    def positions(self, clock: Array | None = None) -> Array:
        """Our times, or those in `clock`, as numbers or dates."""
        clock = self.clock if clock is None else clock
        return np.round(clock * 86400).astype("datetime64[s]") if self.axis == "Date" else clock

    @property
    def end(self) -> Any:
        """The last time, for a label; None if there are no times."""
        return None if np.isnan(self.clock[-1]) or self.axis == "Column" else self.positions()[-1]


class Runs:
    """A matrix of runs, and the profiles that its columns make up."""

    def __init__(self, matrix: Array, layout: Layout) -> None:
        self.matrix, self.layout = matrix, layout

    @classmethod
    def of(cls, ensemble: Any, role: str, like: "Runs | None" = None) -> "Runs":
        """Read an ensemble or a Posterior. An array as wide as `like` takes on its labels."""
        if isinstance(ensemble, Posterior):
            matrix, layout = ensemble._samples, ensemble._layout
        else:
            try:
                array = to_array(ensemble)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{role} is not an ensemble: {str(error).splitlines()[0].rstrip('.:')}. "
                    "Give a DataFrame or an array with a row for each run."
                ) from error
            matrix, layout = array.reshape(len(array), -1), Layout.of(ensemble, array.shape)
        return cls(matrix, layout if like is None else _agreeing(layout, like.layout, role))

    @classmethod
    def of_one(cls, run: Any, role: str, like: "Runs") -> "Runs":
        """Read a single run, such as the truth."""
        if isinstance(run, pd.Series):
            run = run.to_frame().T
        elif not isinstance(run, pd.DataFrame):
            run = np.asarray(run)
            if run.ndim < 2 or (run.ndim == 2 and len(run) > 1 and _is_one_run(run, like.layout)):
                run = np.atleast_1d(run)[None]
        runs = cls.of(run, role, like)
        if len(runs.matrix) > 1:
            raise InputError(f"{role} has {len(runs.matrix)} runs. Give one, as a row of them.")
        return runs

    def values(self, profile: Profile) -> Array:
        return take_columns(self.matrix, profile.columns)

    def band(self, profile: Profile) -> Array:
        """P10, P50 and P90, with the shape (3, times)."""
        columns = profile.columns
        # Slicing is many times faster than gathering, and most series are contiguous.
        is_run = bool((np.diff(columns) == 1).all())
        part = self.matrix[:, slice(columns[0], columns[-1] + 1) if is_run else columns]
        return column_percentiles(part, _LEVELS)

    def profiles(self) -> list[Profile]:
        """Every series."""
        if self.layout.form == "matrix" and self.layout.n_columns > _SEPARATE_COLUMNS_UP_TO:
            return [self._slice(slice(None))]
        return [self._series(code) for code in range(self.layout.n_series)]

    def find(self, series: Any) -> list[Profile]:
        """The profiles that a name, a pattern, a slice or a list of them stands for."""
        listed = isinstance(series, list | tuple | range | np.ndarray | pd.Index | pd.Series)
        found: dict[str, Profile] = {}
        for each in series if listed else [series]:
            if isinstance(each, slice):
                profiles = [self._slice(each)]
            else:
                profiles = [self._series(code) for code in self.layout.find_series([each])]
            found.update((repr(profile.key), profile) for profile in profiles)
        if not found:
            raise InputError("The list of series is empty. Name at least one.")
        return list(found.values())

    def find_one(self, series: Any) -> Profile:
        first, *others = self.find(series)
        if others:
            raise InputError(
                f"{series} stands for {len(others) + 1} series, but this figure shows one. "
                f"Name one, such as {first.key!r}."
            )
        return first

    def counterpart(self, profile: Profile) -> Profile | None:
        """Our version of another ensemble's profile, if we have one."""
        if profile.series is None:
            return profile
        code = self._codes.get(profile.series)
        return None if code is None else self._series(code)

    @cached_property
    def _codes(self) -> dict[Any, int]:
        return {name: code for code, name in enumerate(self.layout.names.tolist())}

    @cached_property
    def _columns(self) -> list[Array]:
        return self.layout.series_columns()

    def _series(self, code: int) -> Profile:
        layout, columns = self.layout, self._columns[code]
        (key,) = layout.names[code : code + 1].tolist()
        if (timed := ~np.isnan(layout.clock[columns])).any():
            columns = columns[timed]
        prefix = {"cube": "Series ", "matrix": "Column "}.get(layout.form, "")
        axis = "Date" if layout.dated else "Step" if layout.form == "cube" else "Time"
        unit = str(layout.attrs.get("units", {}).get(key) or "")
        return Profile(key, f"{prefix}{key}", unit, columns, layout.clock[columns], axis)

    def _slice(self, part: slice) -> Profile:
        if self.layout.form != "matrix":
            raise InputError("A slice picks columns of a flat array. Name a series instead.")
        columns = np.arange(self.layout.n_columns)[part]
        if not len(columns):
            raise InputError(f"{part} holds none of the {self.layout.n_columns} columns.")
        name = f"Columns {columns[0]} to {columns[-1]}"
        return Profile(part, name, "", columns, columns.astype(np.float64), "Column")


def labelled_runs(ensembles: Any) -> dict[str, Runs]:
    """Read a dict of ensembles, one ensemble, or a Posterior, which brings its prior."""
    if isinstance(ensembles, Posterior):
        prior = Runs(ensembles._shown_prior, ensembles._layout)
        return {"Prior": prior, "Posterior": Runs.of(ensembles, "The posterior")}
    named = ensembles if isinstance(ensembles, Mapping) else {"Ensemble": ensembles}
    if not named:
        raise InputError("There are no ensembles to draw. Give a dict from labels to ensembles.")
    read = {str(label): Runs.of(each, repr(label)) for label, each in named.items()}
    model = max(read.values(), key=lambda runs: runs.layout.form in ("frame", "plain"))
    return {
        label: Runs(runs.matrix, _agreeing(runs.layout, model.layout, repr(label)))
        for label, runs in read.items()
    }


def _is_one_run(array: Array, layout: Layout) -> bool:
    """Whether a 2-D array is (series, times) rather than (runs, columns)."""
    return array.size == layout.n_columns or array.shape[1] != layout.n_columns


def _agreeing(layout: Layout, model: Layout, role: str) -> Layout:
    """The labels under which `layout`'s columns can be drawn beside `model`'s."""
    if layout.form in ("cube", "matrix"):
        is_transposed = layout.form == "cube" and model.timed and layout.n_series != model.n_series
        if layout.n_columns == model.n_columns and not is_transposed:
            return model
        # Derived quantities turn a 3-D posterior into a frame, with further series.
        if layout.form == "matrix" or model.form != "frame":
            raise InputError(
                f"The runs of {role} have the shape {layout.member_shape}, but the others have "
                f"{model.member_shape}. Give runs of the same entries."
            )
    if set(layout.names.tolist()).isdisjoint(model.names.tolist()):
        raise InputError(
            f"{role} has none of the series of the other runs, such as {model.names[0]}. "
            "Give runs with the same names."
        )
    if layout.dated != model.dated and layout.timed and model.timed:
        raise InputError(f"{role} and the other runs mix dates and numbers as times. Use one kind.")
    return layout
