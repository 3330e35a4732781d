"""Numbers and dates as people, simulators and spreadsheets spell them."""

import re
from array import array
from calendar import monthrange
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from itertools import compress, count, islice

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import option
from skdsi.exceptions import InputError

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "<na>", "-"})

_GROUPING_SPACE = re.compile(r"(?<=\d)[ \u00a0\u2009\u202f'\u2019](?=\d{3}(?!\d))")
# Fortran drops the E before an exponent of three digits, as in 0.1234-100.
_BARE_EXPONENT = re.compile(r"^([+-]?\d?\.\d+)(?=[+-][123]\d\d$)")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?|[+-]?inf(?:inity)?"
    )
    for mark, group in (".,", ",.")
}
_MONTH_NAMES = "january february march april may june july august september october november "
_MONTHS = {
    spelling: number
    for number, name in enumerate((_MONTH_NAMES + "december").split(), start=1)
    for spelling in (name, name[:3])
} | {"jly": 7, "sept": 9, "mai": 5, "okt": 10, "des": 12, "dez": 12}

_CLOCK = re.compile(
    r"[t\s]?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<half>[ap])\.? ?m\.?)?\s*(?:z|utc|gmt|(?P<zone>[a-z]{2,3}t))?"
    r" ?(?P<offset>[+-]\d\d?(?::?\d\d)?)?"
)
_FIELDS = re.compile(r"([a-z]+|\d{1,4})[-/.,'\s]+([a-z]+|\d{1,4})[-/.,'\s]+(\d{1,4})\.?")
_RUN_TOGETHER = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d\d?)([a-z]{3})(\d{4})")
_MONTH_ONLY = re.compile(
    r"(?P<year>[12]\d{3})(?:[-/m ]|(?<=19\d\d|20\d\d)(?=\d\d$))(?P<month>\d\d?|[a-z]{3,9})"
    r"|(?P<month2>[a-z]{3,9}|\d\d?(?=[-/]\d{4}))[-/.,' ]+(?P<year2>[12]\d{3}|\d\d)"
)
_YEAR_ONLY = re.compile(r"(?:18|19|20)\d\d")
_LONGEST = 60


class Percentage(float):
    """A number that a sheet shows in percent: 0.1 for 10 %."""


def is_percentage(cell: object) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and cell.strip().endswith("%"))


def _tidy(text: str) -> str:
    text = _GROUPING_SPACE.sub("", text.strip().lower().replace("\u2212", "-"))
    return _BARE_EXPONENT.sub(r"\1e", text) if text[-4:-3] in ("+", "-") else text


def read_number(text: str, decimal: str) -> float | None:
    """The number that `text` spells; NaN if it marks a gap, None if it is something else."""
    text = _tidy(text)
    if text in MISSING:
        return float("nan")
    digits = text.removesuffix("%").rstrip()
    if not _NUMBER[decimal].fullmatch(digits):
        return None
    plain = digits.replace(".", "").replace(",", ".") if decimal == "," else digits.replace(",", "")
    return float(plain.replace("d", "e")) / (1 if digits == text else 100)


def read_plain_numbers(texts: Array, decimal: str) -> Array:
    """The quick way to what `read_number` gives for digits with a sign and a mark. Else NaN."""
    texts, numbers = np.strings.strip(texts), np.full(len(texts), np.nan)
    digits = np.strings.replace(np.strings.replace(texts, decimal, "", 1), "-", "", 1)
    is_plain = np.strings.isdecimal(digits) & (np.strings.find(texts, "-") <= 0)
    numbers[is_plain] = np.strings.replace(texts[is_plain], ",", ".").astype(np.float64)
    return numbers


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        digits = _tidy(cell).removesuffix("%").rstrip()
        return any(pattern.fullmatch(digits) for pattern in _NUMBER.values())
    return isinstance(cell, int | float)


def decimal_evidence(cells: Iterable[object]) -> tuple[str | None, dict[str, str]]:
    """The decimal mark that some cell proves; failing that, a cell like 1,234 for each mark."""
    doubtful: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell) and ":" not in cell:
            text = _tidy(cell).removesuffix("%").rstrip()
            if _COULD_BE_THOUSANDS.fullmatch(text):
                doubtful.setdefault(text[-4], cell)
                continue
            for mark, pattern in _NUMBER.items():
                if pattern.fullmatch(text):
                    return mark, {}
    return None, doubtful


def is_clock(text: str) -> bool:
    return len(text) <= _LONGEST and _CLOCK.fullmatch(text.strip().lower()) is not None


def is_month(text: str) -> bool:
    """Whether it names a whole month, as 2021-03, Mar-2021 and 202103 do."""
    return _MONTH_ONLY.fullmatch(text.strip().lower()) is not None and bool(_read_day(text, True))


def read_date(text: str, dayfirst: bool) -> datetime | None:
    """The date that `text` spells, or None. A time zone is ignored: simulators have none.

    A month stands for its last day, since a simulator dates a rate by the end of its step.
    """
    cut = _start_of_clock(text)
    day, seconds = _read_day(text[:cut], dayfirst), _read_clock(text[cut:])
    return None if day is None or seconds is None else day + timedelta(seconds=seconds)


def read_dates(
    texts: Sequence[str], dayfirst: bool | None, where: Callable[[int], str]
) -> list[datetime]:
    return date_array(texts, dayfirst, where).tolist()


def date_array(texts: Sequence[str], dayfirst: bool | None, where: Callable[[int], str]) -> Array:
    """Read the dates of one file, in which any one row can settle the order of day and month.

    A logger's million times have few days and few clocks, and each of those is read once.
    """
    (days, day_codes), (clocks, clock_codes) = _days_and_clocks(texts)
    seconds = np.array(list(map(_read_clock, clocks)), "timedelta64[s]")[clock_codes]
    read = {order: [_read_day(day, order) for day in days] for order in (True, False)}
    years = [at for at, day in enumerate(days) if _YEAR_ONLY.fullmatch(day.strip())]
    # Among dates, an agency gives only the year of some old readings.
    for at in years if len(years) < len(days) else ():
        read[True][at] = read[False][at] = datetime(int(days[at]), 12, 31)
    day_first, month_first = (
        np.array(read[order], "datetime64[s]")[day_codes] + seconds for order in (True, False)
    )
    if (unread := np.isnat(day_first) & np.isnat(month_first)).any():
        row = int(unread.argmax())
        raise InputError(
            f"{where(row)}: {texts[row][:_LONGEST]!r} is not a date. Write it as 2020-03-31."
        )
    if dayfirst is None:
        dayfirst = _settle_order(texts, day_first, month_first, where)
    dates = day_first if dayfirst else month_first
    if np.isnat(dates).any():
        row = int(np.isnat(dates).argmax())
        raise InputError(
            f"{where(row)}: {texts[row]!r} is not a date with the {'day' if dayfirst else 'month'} "
            f"first. Write all dates in one order, or use {option('dayfirst', not dayfirst)}."
        )
    for code, (applies, sentence) in _ASSUMPTIONS.items():
        parts, codes = (clocks, clock_codes) if code == "time-zone" else (days, day_codes)
        for at in islice(compress(count(), map(applies, parts)), 1):
            row = int((codes == at).argmax())
            notify(code, f"{where(row)}: {sentence.format(texts[row], dates[row].item())}")
    return dates


def _days_and_clocks(texts: Iterable[str]) -> list[tuple[list[str], Array]]:
    """For the days and for the clocks: the distinct spellings, and which one each text has."""
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    day_codes, clock_codes = array("q"), array("q")
    for text in texts:
        cut = _start_of_clock(text)
        day_codes.append(days.setdefault(text[:cut], len(days)))
        clock_codes.append(clocks.setdefault(text[cut:], len(clocks)))
    return [(list(days), np.asarray(day_codes)), (list(clocks), np.asarray(clock_codes))]


def _start_of_clock(text: str) -> int:
    """The place of the space or T before an hour of one or two digits."""
    if (colon := text.find(":")) < 3:
        return len(text)
    return colon - 2 - text[colon - 2].isdigit()


def _read_clock(text: str) -> int | None:
    """The seconds since midnight."""
    if not text:
        return 0
    if len(text) > _LONGEST or not (clock := _CLOCK.fullmatch(text.rstrip().lower())):
        return None
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = round(float((clock["second"] or "0").replace(",", ".")))
    if hour > 24 or minute > 59 or second > 60:
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    return 3600 * hour + 60 * minute + second


def _read_day(text: str, dayfirst: bool) -> datetime | None:
    if len(text) > _LONGEST:
        return None
    if match := _MONTH_ONLY.fullmatch(text := text.strip().lower().rstrip(",")):
        month, year = match["month"] or match["month2"], match["year"] or match["year2"]
        start = _read_day(f"1-{month}-{year}", dayfirst=True)
        return start and start.replace(day=monthrange(start.year, start.month)[1])
    if not (match := _FIELDS.fullmatch(text) or _RUN_TOGETHER.fullmatch(text)):
        return None
    first, second, third = fields = tuple(filter(None, match.groups()))
    if first.isdigit() and len(first) == 4:
        year, month, day = fields
    elif second.isalpha() or (dayfirst and first.isdigit()):
        day, month, year = fields
    else:
        month, day, year = first, second, third
    if len(year) not in (2, 4):
        return None
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        date = datetime(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
    # 24:00 on the last day of the calendar would be past its end.
    return min(date, datetime(9999, 12, 30))


def _settle_order(
    texts: Sequence[str], day_first: Array, month_first: Array, where: Callable[[int], str]
) -> bool:
    if (settles := np.isnat(day_first) | np.isnat(month_first)).any():
        return bool(np.isnat(month_first[settles.argmax()]))
    for row in np.flatnonzero(day_first != month_first).tolist():
        # Nobody puts the month first in a date written with dots.
        if "." not in texts[row][:3]:
            one, other = (dates[row].astype("datetime64[D]") for dates in (day_first, month_first))
            raise InputError(
                f"{where(row)}: the date {texts[row]} is ambiguous, and no other row settles the "
                f"order of day and month. Use {option('dayfirst', True)} for {one}, "
                f"or {option('dayfirst', False)} for {other}."
            )
    return True


def _has_zone(text: str) -> bool:
    clock = _CLOCK.fullmatch(text.rstrip().lower())
    return bool(clock and (clock["zone"] or (clock["offset"] or "").strip("+-0:")))


_ASSUMPTIONS: dict[str, tuple[Callable[[str], object], str]] = {
    "two-digit-year": (
        lambda day: not re.search(r"\d{4}", day),
        "{} has a two-digit year, and is read as {:%Y-%m-%d}. "
        "Write four digits for years outside 1969 to 2068.",
    ),
    "month-as-date": (is_month, "the month {} is read as its last day, {:%Y-%m-%d}."),
    "year-as-date": (
        lambda day: _YEAR_ONLY.fullmatch(day.strip()),
        "the year {} is read as its last day, {:%Y-%m-%d}.",
    ),
    "time-zone": (_has_zone, "the time zone is ignored, so {} is read as {}."),
}
