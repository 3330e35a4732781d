"""The hours on stream, from a column of hours, of days or of shares of the period."""

import re
from dataclasses import replace

import numpy as np

from skdsi._data.ensembles.units import conversion, is_stated, is_time
from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_unit
from skdsi.io._cells.table import Table
from skdsi.io._cells.texts import Texts, sample_of
from skdsi.io._cells.time_columns import RowTimes
from skdsi.io._observations.columns.errors import in_percent

_LONGEST = {"day": 1, "month": 31, "year": 366}
ON_STREAM = ("hours", "days", "downtime")
_DOWNTIME = re.compile(
    r"(downtime|down|offline|shutin)(hrs|hours|days|time|%|pct)|downtime"
    r"|(hrs|hours|days)(down|off(line)?|shut(in)?)"
)
_DURATION = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?")


def is_downtime(table: Table, column: int) -> bool:
    return _DOWNTIME.fullmatch(table.folded[column]) is not None


def with_decimal_hours(table: Table, column: int | None) -> Table:
    """12.5 for 12:30."""
    if column is None or not any(":" in text for text in sample_of(table, column)):
        return table

    def hours(text: str) -> object:
        match = _DURATION.fullmatch(text)
        return sum(int(n) / 60**at for at, n in enumerate(match.groups("0"))) if match else text

    columns = list(table.columns)
    columns[column] = Texts.of(table, column).map(hours).array()
    return replace(table, columns=columns)


def hours_on_stream(
    table: Table, column: int, numbers: Array, times: RowTimes | None, stated: str | None
) -> tuple[Array, str] | None:
    """The hours, and the unit that they were read in. None if the column does not settle them."""
    most, period = np.nanmax(numbers, initial=0), _period(table, times)
    if stated == "downtime" or (not stated and is_downtime(table, column)):
        return _less_downtime(table, column, numbers, times, bool(stated))
    unit = _unit(table, column, stated)
    if not unit and period:
        # A well flows for most of some period, and so only one unit fits its best.
        fits = {"fraction": 1, "days": _LONGEST[period], "hours": 24 * _LONGEST[period] + 1}
        unit = next((each for each in fits if fits[each] / 2 < most <= fits[each]), "")
    if unit and (size := conversion(unit, "hours")):
        is_elapsed = times and most * size > 24 * _longest_step(times, period) + 1
        return None if is_elapsed and not stated else (numbers * size, unit)
    size, days = conversion(unit or "?", "fraction"), _days(table, times, period)
    if size and days is not None:
        return 24 * days * numbers * size, f"{unit} of each {period}"
    if stated:
        raise InputError(
            f"{table.path}: {excerpt(table.headings[column])} is in {excerpt(unit)}. Give hours "
            f"or days, or a share of the period that {option('volumes')} names."
        )
    return None


def _less_downtime(
    table: Table, column: int, numbers: Array, times: RowTimes | None, is_named: bool
) -> tuple[Array, str] | None:
    period, most = _period(table, times), np.nanmax(numbers, initial=0)
    if period is None or (days := _days(table, times, period)) is None:
        return None
    # A month's downtime of 3 could be hours or days.
    are_hours = is_named or period == "day" or not 0 < most <= _LONGEST[period]
    unit = _unit(table, column, None) or ("hours" if are_hours else "?")
    if not (size := conversion(unit, "hours") or conversion(unit, "fraction")):
        return None
    hours = 24 * days - numbers * size * (1 if is_time(unit) else 24 * days)
    # A day has 25 hours when the clocks go back.
    return np.where(hours >= -1, hours.clip(0), hours), unit


def _unit(table: Table, column: int, stated: str | None) -> str:
    if in_percent(table, column).any():
        return "fraction"
    name, unit = split_unit(table.headings[column])
    words = {"%": "%|pct", "days": "days", "hours": "hours|hrs"}
    worded = next((each for each in words if re.search(words[each], name.lower())), "")
    return unit if is_stated(unit) else "%" if worded == "%" else stated or worded


def _steps(times: RowTimes) -> Array:
    """The days from each distinct time to the next."""
    distinct = np.unique(times.values[~np.isnan(times.values)])
    if distinct.dtype.kind == "M":
        return np.diff(distinct) / np.timedelta64(1, "D")
    return np.diff(distinct) * (conversion(times.unit, "days") or _LONGEST["year"])


def _period(table: Table, times: RowTimes | None) -> str | None:
    """What each row covers, if it is a day, a month or a year."""
    if (stated := table.options.volumes or table.volumes) or times is None:
        return stated or None
    step = _steps(times).min(initial=np.inf)
    fitting = (name for name, most in _LONGEST.items() if 0.9 * most <= step <= most)
    return next((name for name in _LONGEST if np.all(times.spans == name)), next(fitting, None))


def _longest_step(times: RowTimes, period: str | None) -> float:
    """More than this many days are not a part of a row's period, but a time since some start."""
    return float(_steps(times).max(initial=max(_LONGEST.get(period or "", 0), _LONGEST["month"])))


def _days(table: Table, times: RowTimes | None, period: str | None) -> Array | None:
    """The length of each row's period."""
    if period == "day":
        return np.ones(len(table))
    if period is None or times is None or times.values.dtype.kind != "M":
        return None
    within = times.values - np.timedelta64(table.options.dated_by == "end", "s")
    starts = within.astype("datetime64[M]" if period == "month" else "datetime64[Y]")
    return ((starts + 1).astype("datetime64[D]") - starts) / np.timedelta64(1, "D")
