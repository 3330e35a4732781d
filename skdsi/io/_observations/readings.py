"""What every observation format is reduced to, and how its errors are completed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.times import describe_entry
from skdsi._data.measurements.observations import Observations
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.series_names import in_first_units
from skdsi.io._cells.table import Table
from skdsi.io._options import Options

_DTYPES: dict[str, Any] = {
    **dict.fromkeys(("series", "sources", "units", "spans"), object),
    **dict.fromkeys(("values", "errors", "hours", "reference_levels"), float),
    **{"times": None, "lines": np.int64, "sides": np.int8, "is_depth": bool, "is_rejected": bool},
}


@dataclass
class Readings:
    """What a file holds, before it is given a meaning. Each array has an entry for each reading.

    Attributes
    ----------
    times : datetime64[s] or float64; or objects, if the kinds mix or a reading has None.
    values, errors : NaN where none is given.
    sources, lines : the file and the line; or else a full description of the place, and 0.
    sides : 1 for "at most", -1 for "at least", and 0 for a measured value.
    spans : "month" or "year" if the time names a whole one, and is its last day. Otherwise "".
    hours : the hours on stream in the reading's period.
    reference_levels : the level that a depth is measured down from, in the reading's unit.
    is_depth : whether the file says that the value is a depth below ground or a measuring point.
    account : each column and each line above the table, with what it was taken for.
    is_rejected : whether the value is NaN because a flag rejects it. That withdraws the same
        reading in an earlier file, which an empty cell does not.
    """

    series: Array
    times: Array
    values: Array
    errors: Array
    sources: Array
    lines: Any = 0
    units: Any = ""
    sides: Any = 0
    spans: Any = ""
    hours: Any = np.nan
    reference_levels: Any = np.nan
    is_depth: Any = False
    time_unit: str | None = None
    account: list[tuple[str, str]] = field(default_factory=list)
    is_rejected: Any = False

    def __post_init__(self) -> None:
        """Take lists too, and one value that stands for all."""
        if not isinstance(self.times, np.ndarray):
            self.times = np.fromiter(self.times, object, len(self))
        for name, dtype in _DTYPES.items():
            if (given := np.asarray(getattr(self, name), dtype)).ndim == 0:
                given = np.broadcast_to(given, len(self))
            setattr(self, name, given)

    @classmethod
    def of(
        cls,
        table: Table,
        series: Any,
        times: Any,
        values: Array,
        errors: Array,
        time_unit: str | None = None,
        **stated: Any,
    ) -> "Readings":
        """A reading for each row of `table`."""
        return cls(series, times, values, errors, *table.places(), **stated, time_unit=time_unit)

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        arrays: Any = {name: [getattr(part, name) for part in parts] for name in _DTYPES}
        if len({each.dtype for each in arrays["times"]}) > 1:
            arrays["times"] = [each.astype(object) for each in arrays["times"]]
        arrays = {name: np.concatenate(each or [[]]) for name, each in arrays.items()}
        time_unit = next(filter(None, (part.time_unit for part in parts)), None)
        account = list(dict.fromkeys(line for part in parts for line in part.account))
        return cls(**arrays, time_unit=time_unit, account=account)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array) -> "Readings":
        return replace(self, **{name: getattr(self, name)[rows] for name in _DTYPES})

    def place(self, row: Any) -> str:
        return (
            f"{self.sources[row]}, line {line}" if (line := self.lines[row]) else self.sources[row]
        )

    def describe(self, row: Any) -> str:
        return excerpt(describe_entry(self.series[row], self.times[row]))

    def refuse(self, faulty: Array, problem: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            raise InputError(f"{self.place(row)}: {self.describe(row)} {problem}")

    def to_observations(self, options: Options) -> Observations:
        self.refuse(np.isinf(self.values), "has an infinite value. Correct it.")
        if (off := np.isnan(self.values)).any():
            names = listing(map(self.describe, np.flatnonzero(off)))
            text = f"{self.place(off.argmax())}: without a value, and so switched off: {names}."
            notify("switched-off", text, self.series[off])
        times = [
            pd.Timestamp(time) if isinstance(time, datetime) else time
            for time in self.times.tolist()
        ]
        pairs = zip(self.series, times, strict=True)
        labels = [series if time is None else (series, time) for series, time in pairs]
        factors, units = in_first_units(
            self.series.tolist(), self.units.tolist(), self.place(0).rpartition(",")[0]
        )
        values, errors = factors * self.values, factors * self._errors(options, ~off)

        def on_side(side: int, **limits: Any) -> Observations:
            rows = np.flatnonzero(np.equal(self.sides, side))
            given = values[rows], [labels[row] for row in rows], errors[rows]
            return Observations(*given, units=units or None, time_unit=self.time_unit, **limits)

        if len(rows := np.flatnonzero(self.sides)):
            place, names = self.place(rows[0]), listing(rows, spell=self.describe)
            text = f"{place}: read as inequalities, not as measured values: {names}."
            notify("inequalities", text, self.series[rows], harmless=True)
        sides = {"at_most": 1, "at_least": -1}
        return on_side(0, **{key: on_side(at) for key, at in sides.items() if at in self.sides})

    def _errors(self, options: Options, used: Array) -> Array:
        relative, floor = options.relative_error, options.error_floor
        unusable = (self.errors < 0) | np.isinf(self.errors)
        self.refuse(used & unusable, "has a negative or infinite error. Give a standard deviation.")
        absent = np.isnan(self.errors)
        if relative is None and floor is None:
            self.refuse(
                used & absent,
                "has no error. Add a column named error, or give a share of the value and a "
                f"floor, as in {option('relative_error', 0.1)} and {option('error_floor', 1)}.",
            )
        if relative is not None and not absent.any():
            asked = option("relative_error", relative)
            text = f"Every observation has its own error, so {asked} is unused."
            notify("unused-relative-error", text, harmless=True)
        errors = np.where(absent, (relative or 0.0) * np.abs(self.values), self.errors)
        if floor is not None:
            if raised := np.count_nonzero(used & (self.errors < floor)):
                asked = option("error_floor", floor)
                notify("raised-errors", f"{asked} raises {raised} of the errors given in the file.")
            errors = np.maximum(errors, floor)
        problem = f"has an error of 0. Give a floor, as in {option('error_floor', 1)}."
        self.refuse(used & (errors == 0), problem)
        return errors
