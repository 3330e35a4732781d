"""Each row's time, from one column or from several, such as a year, a month and an hour."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS
from skdsi.io._cells.spellings import is_month, is_number, read_date
from skdsi.io._cells.table import Table
from skdsi.io._cells.texts import as_strings, sample_of
from skdsi.io._cells.time_of_day import HOUR_HEADINGS, refuse_part, seconds_of_day

_PARTS = {
    "year": "year years yr yyyy prfyear prodyear productionyear jaar jahr",
    "month": "month months mon mm prfmonth prodmonth productionmonth maand monat",
    "day": "day dd dayofmonth dag tag",
    "quarter": "quarter qtr",
    "week": "week wk weekno weeknumber",
    "day of the year": "doy dayofyear yday jday julianday",
    "time of day": "time clock timeofday levtm sampletm tijd zeit uhrzeit hhmm hour hr hh uur",
    "minute": "minute min mi",
    "second": "second sec ss",
    "millisecond": "ms msec millisecond milliseconds",
    "tenth of a second": "100ms",
}
_TIME_HEADINGS = {*HEADINGS["date"], *HEADINGS["time"]}
_ORDER = ("year", "month", "day", "time of day", "minute", "second")
_ELAPSED = ("time", "days", "totim")
# The seconds in each, and how many there may be.
_FRACTIONS = {
    "minute": (60, 60),
    "second": (1, 61),
    "tenth of a second": (0.1, 10),
    "millisecond": (0.001, 1000),
}
_LONGEST_PERIOD = {"month": 31, "year": 366}
_SPEAKS_OF_TIME = re.compile("dat[eoau]|time|day|month|period|tijd|zeit|fecha|^$")
_DAY = 86400


@dataclass
class RowTimes:
    """The time of each row of a table.

    Attributes
    ----------
    values : datetime64[s], or float64 in `unit`. NaT or NaN where the row gives no time.
    parts : what each column gave, such as "year". The first is the one that no row can lack.
    spans : "month" or "year" where the time names a whole one, for all rows or for each.
    repeats : the other columns that only tell the same time again.
    """

    values: Array
    parts: dict[int, str]
    unit: str | None = None
    spans: Any = ""
    repeats: list[int] = field(default_factory=list)


def read_row_times(
    table: Table, among: Iterable[int] | None = None, *, is_stated: bool = False
) -> RowTimes | None:
    """The times in the columns `among`, or None if none of them holds a time.

    If the user has stated them, every one is used, whatever its heading.
    """
    columns = list(range(len(table.headings)) if among is None else among)
    headed = _by_heading(table, columns, {part: text.split() for part, text in _PARTS.items()})
    counts = list(_by_heading(table, columns, {name: [name] for name in HEADINGS["time"]}).values())
    main = _dated_column(table, columns, counts, is_stated)
    if is_stated and len(columns) > 1:
        # What its heading does not explain is taken in the order of a date's parts.
        is_of_days = main is not None and not all(map(is_month, sample_of(table, main)))
        order = _ORDER[3 if is_of_days else 0 if main is None else 2 :]
        unknown = [at for at in columns if at != main and at not in headed.values()]
        headed |= zip((part for part in order if part not in headed), unknown, strict=False)
    if main is not None:
        # Sample Time goes with Sample Date.
        clock = table.folded[main].replace("date", "time")
        twins = [at for at in columns if at != main and table.folded[at] == clock]
        headed = dict(zip(["time of day"], twins, strict=False)) | headed
        times = _of_one_column(table, main)
        if "day" in headed and headed["day"] != main and np.all(times.spans == "month"):
            times = _with_days(table, times, headed["day"], "day")
    elif (of_calendar := _of_calendar(table, headed)) is not None:
        times = of_calendar
    elif candidates := counts or ([headed["year"]] if "year" in headed else columns * is_stated):
        times = _of_numbers(table, candidates, headed)
    else:
        return None
    others = [at for at in counts if at not in times.parts and not table.holds_text(at)]
    elapsed = [at for at in others if not is_stated and _keeps_pace(table, at, times)]
    is_headed = table.folded[next(iter(times.parts))] in (*HEADINGS["date"], *_ELAPSED)
    if elapsed and not is_headed and table.folded[elapsed[0]] in _ELAPSED:
        # A simulator prints the day, the month and the year beside its own time.
        repeats = [*times.parts, *elapsed[1:]]
        return replace(_of_one_column(table, elapsed[0]), repeats=repeats)
    free = {part: at for part, at in headed.items() if at not in (*times.parts, *elapsed)}
    _add_time_of_day(table, times, free, is_stated)
    if is_stated and (unplaced := [at for at in columns if at not in times.parts]):
        raise InputError(
            f"{table.path}: it is not clear what {listing(table.headings[at] for at in unplaced)} "
            f"adds to the time. In {option('columns')}, give a date and a time of day, or columns "
            "that are headed year, month, day, hour and minute."
        )
    if times.values.dtype.kind == "M":
        elapsed += [at for part, at in free.items() if _is_part_of(table, at, part, times)]
    times.repeats = [at for at in elapsed if at not in times.parts]
    return times


def _by_heading(
    table: Table, columns: Sequence[int], spellings: dict[str, list[str]]
) -> dict[str, int]:
    """The column with the likeliest heading for each key, of those that hold anything."""
    places = {table.folded[at]: at for at in reversed(columns)}
    found = {key: [places[name] for name in spellings[key] if name in places] for key in spellings}
    filled = {key: [at for at in found[key] if sample_of(table, at)] for key in found}
    return {key: each[0] for key, each in filled.items() if each}


def holds_dates(table: Table, column: int) -> bool:
    texts = sample_of(table, column)
    dates = (not is_number(t) and (read_date(t, True) or read_date(t, False)) for t in texts)
    return sum(map(bool, dates)) > len(texts) / 2


def _dated_column(
    table: Table, columns: list[int], counts: list[int], is_stated: bool
) -> int | None:
    """The column that is headed as the date, or else the one that holds dates."""
    if headed := _by_heading(table, columns, {"date": list(HEADINGS["date"])}):
        return headed["date"]
    if dated := [at for at in counts if holds_dates(table, at)]:
        return dated[0]
    # A date under some other heading does not displace a model's own time.
    own = [at for at in counts if table.folded[at] in _ELAPSED and not table.holds_text(at)]
    if not is_stated and own and (table.numbers(own) > _LONGEST_PERIOD["month"]).any():
        return None
    likely = (at for at in columns if is_stated or _SPEAKS_OF_TIME.search(table.folded[at]))
    dated = [at for at in likely if holds_dates(table, at)]
    if len(dated) > 1 and not is_stated:
        headings = [table.headings[at] for at in dated]
        raise InputError(
            f"{table.path} has dates under {listing(headings)}. Say which is the time, as in "
            f"{option('columns', {'time': headings[-1]})}."
        )
    return dated[0] if dated else None


def _of_one_column(table: Table, column: int) -> RowTimes:
    # With no other heading of a time in sight, the table joins no clock to this column.
    pairs = zip(table.headings, table.folded, strict=True)
    headings = ["" if name in _TIME_HEADINGS else heading for heading, name in pairs]
    is_serial = "dat" in table.folded[column] and all(map(is_number, sample_of(table, column)))
    headings[column] = "date" if is_serial else table.headings[column]
    alone, is_filled = replace(table, headings=headings), _is_filled(table, column)
    values = read = (alone if is_filled.all() else alone.take(is_filled)).times(column)
    if not is_filled.all():
        values = np.full(len(table), None, dtype=read.dtype)
        values[is_filled] = read
    if read.dtype.kind == "M":
        return RowTimes(values, {column: "date"}, spans=_month_spans(table, column, values))
    unit = _unit(table, column)
    if unit is None and table.folded[column] in _PARTS["year"].split() and read.min() > 1800:
        unit = CALENDAR_YEARS
    spans = "year" if unit == CALENDAR_YEARS and not (read % 1).any() else ""
    return RowTimes(values, {column: f"time in {unit}" if unit else "time"}, unit, spans)


def _is_filled(table: Table, column: int) -> Array:
    """A million stamps are all distinct, but each is longer than any mark for a gap."""
    cells = table.columns[column]
    if (
        cells.dtype.kind in "OTU"
        and (np.strings.str_len(np.strings.strip(as_strings(cells))) > 5).all()
    ):
        return np.full(len(table), True)
    return table.is_filled(column)


def _unit(table: Table, column: int) -> str | None:
    return None if (unit := table.time_unit(column)) == "time" else unit


def _month_spans(table: Table, column: int, dates: Array) -> Any:
    rows = np.flatnonzero(dates == _last_days(dates))
    if not len(rows):
        return ""
    codes, texts = table.take(rows).distinct(column)
    spans = np.full(len(table), "", dtype=object)
    spans[rows] = np.array(["month" * is_month(text) for text in texts], object)[codes]
    return spans if any(spans[rows]) else ""


def _last_days(dates: Array) -> Array:
    return ((dates.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1).astype("datetime64[s]")


def _of_numbers(table: Table, columns: list[int], headed: dict[str, int]) -> RowTimes:
    """Days and hours are the time, unless they are a part of each month or year beside them."""
    first = columns[0]
    period = next((part for part in _LONGEST_PERIOD if part in headed), None)
    if period and table.folded[first] in ("days", "hours") and not table.holds_text(headed[period]):
        times = _of_one_column(table, headed[period])
        days = table.numbers([first])[:, 0] * (conversion(table.folded[first], "days") or 1)
        names = [at for at in range(len(table.headings)) if table.holds_text(at)]
        rows = pd.DataFrame({at: table.distinct(at)[0] for at in (*names, headed[period])})
        is_finer = rows.duplicated().any() or (days > _LONGEST_PERIOD[period]).any()
        if not (is_finer or _keeps_pace(table, first, times)):
            return times
    if table.folded[first] in ("year", "years") and "month" in headed:
        times = _of_one_column(table, first)
        if not _keeps_pace(table, headed["month"], times):
            alone = option("columns", {"time": table.headings[first]})
            raise InputError(
                f"{table.where(0, first)} is no calendar year, and so makes no date with the "
                f"month. Write four digits, or use {alone}."
            )
    return _of_one_column(table, first)


def _of_calendar(table: Table, headed: dict[str, int]) -> RowTimes | None:
    """A year with its month, its month and day, or its day, week or quarter."""
    finer = headed.keys() & {"month", "day", "day of the year", "week", "quarter"}
    if (column := headed.get("year")) is None or not finer:
        return None
    if not all(
        re.fullmatch(r"[12]\d{3}(?:[.,]0+)?", text) for text in sample_of(table, column)[:3]
    ):
        return None
    is_filled = table.is_filled(column)
    years = _whole(table, column, "year", is_filled, 1000, 2999)
    starts = np.where(is_filled, (years - 1970).astype("datetime64[Y]"), np.datetime64("NaT", "Y"))
    times = RowTimes(starts, {column: "year"})
    if finer <= {"week", "quarter"}:
        return _with_periods(table, times, headed[max(finer)], max(finer))
    if (month := headed.get("month")) is None:
        day = headed.get("day of the year", headed.get("day", 0))
        if "day of the year" not in headed and not all(
            text.isdecimal() and 0 < float(text) <= 366 for text in table.distinct(day)[1] if text
        ):
            return None
        return _with_days(table, times, day, "day of the year")
    months = _whole(_with_month_numbers(table, month), month, "month", is_filled, 1, 12)
    ends = _last_days(starts.astype("datetime64[M]") + (months - 1))
    times = RowTimes(ends, times.parts | {month: "month"}, spans="month")
    if "day" in headed:
        return _with_days(table, times, headed["day"], "day")
    times.parts[month] = "month, read as its last day"
    return times


def _with_periods(table: Table, times: RowTimes, column: int, part: str) -> RowTimes:
    """The last day of a quarter, or of an ISO week, of which the first holds 4 January."""
    codes, texts = table.distinct(column)
    columns, years = list(table.columns), times.values
    columns[column] = np.array([text.lstrip("QWqw") for text in texts], object)[codes]
    most = 4 if part == "quarter" else 53
    counts = _whole(replace(table, columns=columns), column, part, ~np.isnat(years), 1, most)
    if part == "quarter":
        ends = _last_days(years.astype("datetime64[M]") + (3 * counts - 1))
    else:
        fourths = years.astype("datetime64[D]") + 3
        ends = np.busday_offset(fourths, counts - 1, "forward", "Sun").astype("datetime64[s]")
    return RowTimes(ends, times.parts | {column: f"{part}, read as its last day"})


def _with_month_numbers(table: Table, column: int) -> Table:
    codes, texts = table.distinct(column)
    dates = [text.rstrip(".").isalpha() and read_date(f"1 {text} 2000", True) for text in texts]
    cells = [str(date.month) if date else text for date, text in zip(dates, texts, strict=True)]
    columns = list(table.columns)
    columns[column] = np.array(cells, dtype=object)[codes]
    return replace(table, columns=columns)


def _with_days(table: Table, times: RowTimes, column: int, part: str) -> RowTimes:
    starts = times.values.astype("datetime64[M]" if part == "day" else "datetime64[Y]")
    lengths = ((starts + 1).astype("datetime64[D]") - starts.astype("datetime64[D]")).astype(int)
    days = _whole(table, column, part, ~np.isnat(starts), 1, lengths)
    dates = starts.astype("datetime64[D]") + (days - 1)
    return RowTimes(dates.astype("datetime64[s]"), times.parts | {column: part})


def _whole(table: Table, column: int, part: str, needed: Array, least: int, most: Any) -> Array:
    numbers = np.where(needed, table.numbers([column])[:, 0], least)
    is_sound = (numbers >= least) & (numbers <= most) & (numbers == np.floor(numbers))
    refuse_part(table, column, needed & ~is_sound, part)
    return numbers.astype(int)


def _add_time_of_day(table: Table, times: RowTimes, free: dict[str, int], is_stated: bool) -> None:
    is_dated = times.values.dtype.kind == "M"
    if (column := free.get("time of day")) is None or np.all(times.spans != ""):
        return
    days = times.values.astype("datetime64[D]") if is_dated else np.floor(times.values)
    if (times.values > days).any() or not (is_dated or conversion(times.unit or "?", "days") == 1):
        return
    if (seconds := seconds_of_day(table, column, is_stated)) is None:
        return
    times.parts[column] = "time of day"
    for part, (size, count) in _FRACTIONS.items():
        # Beside a whole clock, "min" is a minimum.
        is_open = is_stated or size < 1 or table.folded[column] in HOUR_HEADINGS
        if (at := free.get(part)) is not None and is_open and not table.holds_text(at):
            numbers = np.nan_to_num(table.numbers([at])[:, 0])
            if ((numbers >= 0) & (numbers < count)).all() and (size < 60 or not any(numbers % 1)):
                seconds, times.parts[at] = seconds + size * numbers, part
    times.values = times.values + (np.rint(seconds).astype("m8[s]") if is_dated else seconds / _DAY)


def _keeps_pace(table: Table, column: int, times: RowTimes) -> bool:
    """Whether a column counts the time that passes, from whichever start."""
    if any(not is_number(text) for text in sample_of(table, column)):
        return False
    is_dated, numbers = times.values.dtype.kind == "M", table.numbers([column])[:, 0]
    rows = np.isfinite(numbers) & ~pd.isna(times.values)
    if not rows.any() or not np.isfinite(clock := times.values[rows].astype(float)).all():
        return False
    clock, numbers = clock / (_DAY if is_dated else 1), numbers[rows]
    if not np.ptp(clock):
        is_clock_or_period = np.any(times.spans != "") or table.folded[column] != "days"
        return not np.ptp(numbers) and not is_clock_or_period
    unit = "days" if is_dated else "years" if times.unit == CALENDAR_YEARS else times.unit
    own = _unit(table, column)
    size = conversion(own, unit) if own and unit else None
    if size is None and np.ptp(numbers):
        size = 1.0 if is_dated else np.ptp(clock) / np.ptp(numbers)
    return size is not None and np.ptp(clock - size * numbers) <= 0.05 * np.ptp(clock)


def _is_part_of(table: Table, column: int, part: str, times: RowTimes) -> bool:
    """Whether a column such as the month only repeats what the date says."""
    if part == "time of day" or not all(map(is_number, sample_of(table, column))):
        return part in ("time of day", "month") and (times.values.astype(int) % _DAY > 0).any()
    dates = pd.DatetimeIndex(times.values)
    own = getattr(dates, "day_of_year" if part == "day of the year" else part, None)
    return own is not None and np.array_equal(own, table.numbers([column])[:, 0], equal_nan=True)
