"""What every observation format is reduced to, and how its errors are completed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import compress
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
from skdsi.io._options import Options


@dataclass
class Readings:
    """One entry for each observation. A time may be None, and an error NaN, if none is given.

    `sides` is 1 for "at most", -1 for "at least", and 0 for a measured value.
    """

    series: list[str]
    times: list[Any]
    values: Array
    errors: Array
    places: list[str]
    units: list[str] = field(default_factory=list)
    sides: list[int] = field(default_factory=list)
    time_unit: str | None = None

    def __post_init__(self) -> None:
        self.units = self.units or [""] * len(self.series)
        self.sides = self.sides or [0] * len(self.series)

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        names = "series", "times", "values", "errors", "places", "units", "sides"
        rows: Any = {name: [x for part in parts for x in getattr(part, name)] for name in names}
        rows |= {name: np.array(rows[name], dtype=float) for name in ("values", "errors")}
        return cls(**rows, time_unit=next(filter(None, (part.time_unit for part in parts)), None))

    def take(self, mask: Array, values: Array, errors: Array, sides: Array) -> "Readings":
        """The rows in `mask`, with other numbers."""
        lists = self.series, self.times, self.places, self.units
        series, times, places, units = (list(compress(each, mask)) for each in lists)
        rest = places, units, sides[mask].tolist(), self.time_unit
        return Readings(series, times, values[mask], errors[mask], *rest)

    def describe(self, row: Any) -> str:
        return excerpt(describe_entry(self.series[row], self.times[row]))

    def refuse(self, faulty: Array, problem: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            raise InputError(f"{self.places[row]}: {self.describe(row)} {problem}")

    def to_observations(self, options: Options) -> Observations:
        self.refuse(np.isinf(self.values), "has an infinite value. Correct it.")
        if (off := np.isnan(self.values)).any():
            names = listing(map(self.describe, np.flatnonzero(off)))
            text = f"{self.places[off.argmax()]}: without a value, and so switched off: {names}."
            notify("switched-off", text, compress(self.series, off))
        times = [pd.Timestamp(time) if isinstance(time, datetime) else time for time in self.times]
        pairs = zip(self.series, times, strict=True)
        labels = [series if time is None else (series, time) for series, time in pairs]
        factors, units = in_first_units(self.series, self.units, self.places[0].rpartition(",")[0])
        values, errors = factors * self.values, factors * self._errors(options, ~off)

        def on_side(side: int, **limits: Any) -> Observations:
            rows = np.flatnonzero(np.equal(self.sides, side))
            given = values[rows], [labels[row] for row in rows], errors[rows]
            return Observations(*given, units=units or None, time_unit=self.time_unit, **limits)

        if len(rows := np.flatnonzero(self.sides)):
            place, names = self.places[rows[0]], listing(rows, spell=self.describe)
            text = f"{place}: read as inequalities, not as measured values: {names}."
            notify("inequalities", text, compress(self.series, self.sides), harmless=True)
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
