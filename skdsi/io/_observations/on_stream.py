"""The hours on stream, from a column of hours, of days or of shares of the period."""

import re

import numpy as np

from skdsi._data.ensembles.units import conversion, is_stated
from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_unit
from skdsi.io._cells.table import Table
from skdsi.io._cells.texts import Texts
from skdsi.io._cells.time_columns import RowTimes

_LONGEST = {"day": 1, "month": 31, "year": 366}


def hours_on_stream(
    table: Table, column: int, numbers: Array, times: RowTimes | None, stated: str | None
) -> tuple[Array, str] | None:
    """The hours, and the unit that they were read in. None if they cannot be such hours."""
    heading, most = table.headings[column], np.nanmax(numbers, initial=0)
    period, unit = _period(table, times), split_unit(heading)[1]
    if Texts.of(table, column).map(lambda text: text.endswith("%")).array(bool).any():
        unit = "fraction"
    elif not is_stated(unit) or (stated and conversion(unit, "hours")):
        words = re.search(r"(days)|hours|hrs|(%|pct)", table.folded[column])
        unit = stated or (words and ("days" if words[1] else "%" if words[2] else "hours")) or ""
    if not unit and period and most:
        longest = _LONGEST[period]
        # A well flows for most of some period, and so only one unit fits its best.
        fits = {"fraction": 1, "days": longest, "hours": 24 * longest + 1}
        unit = next((each for each in fits if fits[each] / 2 < most <= fits[each]), "")
    if unit and (size := conversion(unit, "hours")):
        is_elapsed = times and most * size > 24 * _longest_step(times, period) + 1
        return None if is_elapsed and not stated else (numbers * size, unit)
    if (
        unit
        and (size := conversion(unit, "fraction"))
        and (days := _days(table, times, period)) is not None
    ):
        return 24 * days * numbers * size, f"{unit} of each {period}"
    if not most and not stated:
        return None
    raise InputError(
        f"{table.path}: it is not clear what {excerpt(heading)} counts, or over which period. Use "
        f"{option('columns', {'hours': heading})} or {option('columns', {'days': heading})}; "
        f"{option('volumes')} to give the period of a share; or "
        f"{option('columns', {'ignore': heading})}."
    )


def _steps(times: RowTimes) -> Array:
    """The days from each distinct time to the next."""
    distinct = np.unique(times.values[~np.isnan(times.values)])
    if distinct.dtype.kind == "M":
        return np.diff(distinct) / np.timedelta64(1, "D")
    return np.diff(distinct) * (conversion(times.unit, "days") or _LONGEST["year"])


def _period(table: Table, times: RowTimes | None) -> str | None:
    """What each row covers, if it is a day, a month or a year."""
    if table.options.volumes or times is None:
        return table.options.volumes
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
