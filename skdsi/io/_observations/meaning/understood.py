"""Readings on their way from the file's terms to the ensemble's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skdsi._data.ensembles.times import read_time
from skdsi._data.ensembles.units import conversion
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.io._observations.readings import Readings

DAY = 86400
_MOST_DAYS = 1e100


@dataclass
class Understood(Readings):
    """The readings of all files. `errors` stay in the terms of what is `written`.

    Attributes
    ----------
    files : the position of each reading's file among those that were given.
    written_series, written : the name and the value as the file has them.
    scales : what a difference of 1 in the written value is in `values`.
    periods, uptime : as in `Observations`.
    is_volume : whether the value is a rate that was made from a volume.
    """

    DTYPES: ClassVar[dict[str, Any]] = {
        **Readings.DTYPES,
        **dict.fromkeys(("written", "scales", "periods", "uptime"), float),
        **{"files": np.int32, "written_series": object, "is_volume": bool},
    }

    files: Any = 0
    written_series: Any = ""
    written: Any = np.nan
    scales: Any = 1.0
    periods: Any = np.nan
    uptime: Any = np.nan
    is_volume: Any = False

    @classmethod
    def of_file(cls, readings: Readings, position: int) -> Self:
        written: Any = {"written_series": readings.series, "written": readings.values}
        return cls(**vars(readings), **written, files=position)

    @cached_property
    def clock(self) -> tuple[Array, Array]:
        """Each time in seconds, or NaN, and whether it is a date. A bare count is of days."""
        if self.times.dtype.kind == "M":
            seconds = (self.times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            return seconds, np.ones(len(self), dtype=bool)
        days, is_date = self.times, np.zeros(len(self), dtype=bool)
        if days.dtype == object:
            days, is_date = for_each(read_time, days, dtype=float).reshape(-1, 2).T
        seconds = days.clip(-_MOST_DAYS, _MOST_DAYS) * np.where(
            is_date, DAY, self.seconds_in_a_count
        )
        return seconds.round(3), is_date.astype(bool)

    @property
    def seconds_in_a_count(self) -> float:
        return DAY * (conversion(self.time_unit, "days") or 1.0)

    def scaled(self, factors: Any, offsets: Any = 0.0, **changes: Any) -> Self:
        with np.errstate(over="ignore"):
            values, scales = self.values * factors + offsets, self.scales * np.abs(factors)
        return replace(self, values=values, scales=scales, **changes)

    def switched_off(self, is_off: Array) -> Self:
        return replace(self, values=np.where(is_off, np.nan, self.values))

    def names(self, rows: Array) -> str:
        """A few of the series in some rows, for a message."""
        return listing(pd.unique(self.series[rows]))

    def note(self, code: str, marked: Array, text: str, harmless: bool = False) -> None:
        """Give a finding, if any are `marked`. `text` may name their {readings} or {series}."""
        if len(rows := np.flatnonzero(marked)):
            series = pd.unique(self.series[rows])
            before, key, after = text.partition(
                "{readings}" if "{readings}" in text else "{series}"
            )
            named = listing(series) if key == "{series}" else listing(rows, spell=self.describe)
            text = f"{self.place(rows[0])}: {before}{key and named}{after}"
            notify(code, text, series, harmless=harmless)


def group_codes(*columns: Array) -> Array:
    """A number for each distinct combination, counted in the order that they first appear."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        if column.strides != (0,):
            own, count = _codes(column)
            codes = pd.factorize(codes * count + own)[0] if codes.any() else own
    return codes


def _codes(column: Array) -> tuple[Array, int]:
    # Hashing text is slow, and names and units come in long runs.
    starts = np.flatnonzero(np.r_[len(column) > 0, column[1:] != column[:-1]])
    codes, distinct = pd.factorize(column[starts], use_na_sentinel=False)
    return np.repeat(codes, np.diff(np.r_[starts, len(column)])), len(distinct)


def first_rows(codes: Array) -> Array:
    """Where each of the `group_codes` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def for_each(function: Callable[..., Any], *columns: Array, dtype: Any = object) -> Array:
    """Apply `function` to each row of the `columns`, but call it once for those that are alike."""
    rows = first_rows(codes := group_codes(*columns))
    distinct = zip(*(column[rows].tolist() for column in columns), strict=True)
    return np.array([function(*each) for each in distinct], dtype=dtype)[codes]


def groups(marked: Array, *columns: Array) -> Iterator[Array]:
    """The `marked` rows, in groups that agree in the `columns`."""
    if len(rows := np.flatnonzero(marked)):
        codes = group_codes(*columns)[rows]
        order = np.argsort(codes, kind="stable")
        yield from np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1)
