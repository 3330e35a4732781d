"""How each form of ensemble maps to a matrix, and back."""

import copy
from collections.abc import Sequence
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import describe_entry, describe_time, read_time, read_times
from skdsi._data.ensembles.units import conversion
from skdsi._numerics.arrays import Array
from skdsi._support.messages import advice, closest
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

Form = Literal["frame", "plain", "cube", "matrix"]
_ATTRS = ("units", "time_unit", "start", "dropped", "pest_names", "sums")


class Layout(Versioned):
    """The series and time of every column, held in plain arrays.

    Attributes
    ----------
    form : "frame" (series, time) columns; "plain" named columns; "cube"; or "matrix".
    names : the distinct series, in order of appearance. Untimed columns are a series each.
    codes : for each column, its position in `names`.
    times : for each column, its time label; NaN or NaT where it has none.
    clock : `times` as floats, in days when `dated`.
    attrs : what the readers know beside the numbers: units, start, dropped members, PEST names.
    counts_steps : whether `times` only number the steps, from 0.
    shut : the columns of a well's pressure in which some member has 0, if the values were seen.
    """

    shut: frozenset[int] = frozenset()
    _plain_labels: Array

    def __init__(
        self,
        form: Form,
        names: Array,
        codes: Array,
        times: Array | None = None,
        attrs: dict[str, Any] | None = None,
        level_names: Sequence[Any] = ("series", "time"),
    ) -> None:
        self.form = form
        self.names = names
        self.codes = codes
        self.times = np.full(len(codes), np.nan) if times is None else times
        self.clock, self.dated = read_times(self.times)
        self.attrs = attrs or {}
        self.level_names = list(level_names)
        self.counts_steps = form == "cube"

    @classmethod
    def of(cls, X: Any, shape: tuple[int, ...], n_series: int | None = None) -> "Layout":
        """Describe the ensemble `X`, whose values have `shape`."""
        if isinstance(X, pd.DataFrame):
            return cls._of_frame(X, n_series)
        if len(shape) == 3:
            if n_series not in (None, shape[1]):
                raise InputError(f"n_series is {n_series}, but the array has {shape[1]} series.")
            return cls._regular("cube", shape[1] * shape[2], shape[1])
        if n_series is None:
            return cls("matrix", np.arange(shape[1]), np.arange(shape[1]))
        return cls._regular("matrix", shape[1], n_series)

    @classmethod
    def _regular(cls, form: Form, n_columns: int, n_series: int) -> "Layout":
        if not isinstance(n_series, Integral) or n_series < 1 or n_columns % n_series:
            raise InputError(f"{n_columns} columns do not divide into n_series={n_series} series.")
        codes, times = np.divmod(np.arange(n_columns), n_columns // n_series)
        return cls(form, np.arange(n_series), codes, times)

    @classmethod
    def _of_frame(cls, frame: pd.DataFrame, n_series: int | None) -> "Layout":
        columns = frame.columns
        if columns.has_duplicates:
            twice = columns[columns.duplicated()][0]
            raise InputError(f"The ensemble has the column {twice} more than once.")
        attrs = {key: copy.copy(frame.attrs[key]) for key in _ATTRS if key in frame.attrs}
        if columns.nlevels == 1:
            if n_series is None:
                layout = cls("plain", columns.to_numpy(object), np.arange(len(columns)))
            else:
                layout = cls._regular("plain", len(columns), n_series)
            layout.attrs, layout.level_names = attrs, [columns.name]
            layout._plain_labels = columns.to_numpy(object)
            return layout
        if columns.nlevels != 2 or list(columns.names) == ["time", "series"]:
            raise InputError(
                f"The ensemble's columns have the levels {list(columns.names)}; "
                "they must be (series, time), in that order."
            )
        codes, names = pd.factorize(columns.get_level_values(0), use_na_sentinel=False)
        times = columns.get_level_values(1).to_numpy()
        return cls("frame", names.to_numpy(object), codes, times, attrs, columns.names)

    @property
    def n_columns(self) -> int:
        return len(self.codes)

    @property
    def n_series(self) -> int:
        return len(self.names)

    @property
    def is_labelled(self) -> bool:
        return self.form in ("frame", "plain")

    @property
    def timed(self) -> bool:
        """Whether any series runs over several times."""
        return self.n_series < self.n_columns

    @property
    def feature_names(self) -> Array:
        """As in scikit-learn, an attribute only of columns that all have a text for a name."""
        if self.form != "plain" or not all(isinstance(name, str) for name in self._plain_labels):
            raise AttributeError("The ensemble's columns have no plain names.")
        return self._plain_labels.copy()

    @property
    def member_shape(self) -> tuple[int, ...]:
        n_times = self.n_columns // self.n_series
        return (self.n_series, n_times) if self.form == "cube" else (self.n_columns,)

    @property
    def start(self) -> float:
        """When the simulations began, on `clock`; NaN if that is not known."""
        return read_time(self.attrs.get("start"))[0] if self.dated else np.nan

    @property
    def time_unit(self) -> str | None:
        """What a time that is a number counts, if that is known."""
        return "days" if self.dated else self.attrs.get("time_unit")

    def note_shut_wells(self, low: Array) -> None:
        """Set `shut` from each column's lowest value."""
        if self.form == "frame":
            is_pressure = np.array([series_kind(name) == "well pressure" for name in self.names])
            self.shut = frozenset(np.flatnonzero(is_pressure[self.codes] & (low == 0)).tolist())

    def find_series(self, patterns: Any) -> Array:
        """The codes of the series that match a name, a pattern such as ``WOPR:*``, or a list."""
        if isinstance(patterns, list | tuple) and not patterns:
            return np.empty(0, dtype=np.intp)
        names = self.names.tolist()
        folded = [str(name).casefold() for name in names]
        found: list[int] = []
        for pattern in patterns if isinstance(patterns, list | tuple | np.ndarray) else [patterns]:
            text = str(pattern).casefold()
            if pattern in names:
                found.append(names.index(pattern))
            elif codes := [code for code, name in enumerate(folded) if fnmatchcase(name, text)]:
                found.extend(codes)
            else:
                raise InputError(f"No series matches {pattern}. {closest(pattern, names)}")
        return np.array(list(dict.fromkeys(found)), dtype=np.intp)

    def series_scale(self, deviation: Array) -> Array:
        """For each column, the typical `deviation` of its series, which removes the unit."""
        total = self.over_series(np.add, deviation**2)
        scale = np.sqrt(total / self.over_series(np.add, np.ones(len(deviation))))
        return np.where(scale > 0, scale, 1.0)

    def series_columns(self) -> list[Array]:
        """The columns of each series, in order of time."""
        order = np.lexsort((self.clock, self.codes))
        return np.split(order, np.flatnonzero(np.diff(self.codes[order])) + 1)

    def shared_axes(self) -> list[Array]:
        """Series that have the same times, each group as columns of shape (series, times)."""
        groups: dict[bytes, list[Array]] = {}
        for columns in self.series_columns():
            groups.setdefault(self.clock[columns].tobytes(), []).append(columns)
        return [np.array(group) for group in groups.values()]

    def require_same_times(self, series: Sequence[Array]) -> None:
        """Refuse to join `series`, each given by its columns, unless they share their times."""
        for other in series:
            if not np.array_equal(self.clock[other], self.clock[series[0]], equal_nan=True):
                names = f"{self.series_name(series[0])} and {self.series_name(other)}"
                raise InputError(f"{names} have different times, and so cannot be joined.")

    def over_series(self, reduction: np.ufunc, values: Array) -> Array:
        """Reduce one value per column within each series, and give it to all its columns."""
        if not self.timed:
            return values
        order = np.argsort(self.codes, kind="stable")
        starts = np.searchsorted(self.codes[order], np.arange(self.n_series))
        return reduction.reduceat(values[order], starts)[self.codes]

    def clock_of(self, time: Any, what: str = "") -> float:
        """A time that a user gives, on `clock`. `what` names it in an error."""
        position, is_date = read_time(time)
        if np.isnan(position):
            raise InputError(f"{time!r} is no time of this ensemble. Give a date or a number.")
        if is_date == self.dated:
            return position
        return float(self.from_other_kind(position, what or describe_time(time)))

    def from_other_kind(self, positions: Any, what: str) -> Any:
        """Put days on a `clock` of dates, or dates on one that counts from the start."""
        start, is_known = read_time(self.attrs.get("start"))
        way = advice("read_ensemble(start=...)", "--start")
        if self.dated and np.isnan(start):
            raise InputError(
                f"{what} counts days, but the ensemble has dates and no known start. Give the "
                f"date on which the runs begin with {way}."
            )
        if self.dated:
            return positions + start
        if not is_known or (factor := conversion("days", self.time_unit)) is None:
            raise InputError(
                f"{what} is a date, but the ensemble's times are numbers. Give the date on which "
                f"the runs begin with {way}."
            )
        return (positions - start) * factor

    def label(self, clock: float) -> Any:
        """Any time on `clock`, as a date if ours are dates."""
        return pd.Timestamp(np.datetime64(round(clock * 86400), "s")) if self.dated else clock

    def describe(self, column: int) -> str:
        """Name a column for a message."""
        name = self.names[self.codes[column]]
        if self.form == "plain":
            return str(self._plain_labels[column])
        if self.form == "matrix":
            return f"column {column}"
        return describe_entry(f"series {name}" if self.form == "cube" else name, self.times[column])

    def series_name(self, columns: Array) -> str:
        """Name a series, or a run of columns that acts as one, for a message."""
        if self.form == "frame" or (self.timed and self.form != "plain"):
            name = self.names[self.codes[columns[0]]]
            return str(name) if self.form == "frame" else f"series {name}"
        return " to ".join(dict.fromkeys(self.describe(column) for column in columns[[0, -1]]))

    def columns(self) -> pd.Index:
        """Column labels: plain names for a plain frame, otherwise (series, time)."""
        if self.form == "plain":
            return pd.Index(list(self._plain_labels), name=self.level_names[0])
        return self.entries().set_names(self.level_names)

    def entries(self) -> pd.MultiIndex:
        """(series, time) for every column, whatever the form."""
        series = pd.Index(list(self.names)).take(self.codes)
        return pd.MultiIndex.from_arrays([series, self.times], names=["series", "time"])

    def restore(self, matrix: Array, index: Any = None) -> Any:
        """Give rows the form that the ensemble came in."""
        if self.is_labelled:
            frame = pd.DataFrame(matrix, index=index, columns=self.columns(), copy=False)
            frame.attrs = {key: copy.copy(value) for key, value in self.attrs.items()}
            return frame
        return matrix.reshape(len(matrix), *self.member_shape)

    def positions_in(self, columns: pd.Index) -> Array | None:
        """Where our columns lie among `columns`, or None if there are no names to go by."""
        if not self.is_labelled or (ours := self.columns()).equals(columns):
            return None
        is_alike = columns.nlevels == ours.nlevels and columns.is_unique
        positions = columns.get_indexer(ours) if is_alike else np.full(len(ours), -1)
        if (positions < 0).any():
            absent = self.describe(int(positions.argmin()))
            raise InputError(
                f"These data lack {absent}, which the fitted ensemble has. Give runs with the "
                "same columns."
            )
        return positions
