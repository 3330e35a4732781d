"""Numbers and dates as people, simulators and spreadsheets spell them."""

import re
from calendar import monthrange
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta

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
    r"(?:^|[t\s]+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?P<half>[ap]m)?\s*(?:z|utc|(?P<offset>[+-]\d\d(?::?\d\d)?))?$"
)
_FIELDS = re.compile(r"([a-z]+|\d{1,4})[-/.,'\s]+([a-z]+|\d{1,4})[-/.,'\s]+(\d{1,4})\.?")
_RUN_TOGETHER = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d\d?)([a-z]{3})(\d{4})")
_MONTH_ONLY = re.compile(
    r"(?P<year>[12]\d{3})[-/m ](?P<month>\d\d?|[a-z]{3,9})"
    r"|(?P<month2>[a-z]{3,9}|\d\d?(?=[-/]\d{4}))[-/.,' ]+(?P<year2>[12]\d{3}|\d\d)"
)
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


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        digits = _tidy(cell).removesuffix("%").rstrip()
        return any(pattern.fullmatch(digits) for pattern in _NUMBER.values())
    return isinstance(cell, int | float)


def decimal_evidence(cells: Iterable[object]) -> tuple[str | None, dict[str, str]]:
    """The decimal mark that some cell proves; failing that, a cell like 1,234 for each mark."""
    doubtful: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            text = _tidy(cell).removesuffix("%").rstrip()
            if _COULD_BE_THOUSANDS.fullmatch(text):
                doubtful.setdefault(text[-4], cell)
                continue
            for mark, pattern in _NUMBER.items():
                if pattern.fullmatch(text):
                    return mark, {}
    return None, doubtful


def is_clock(text: str) -> bool:
    return len(text) <= _LONGEST and _CLOCK.fullmatch(text.lower()) is not None


def read_date(text: str, dayfirst: bool) -> datetime | None:
    """The date that `text` spells, or None. A time zone is ignored: simulators have none.

    A month stands for its last day, since a simulator dates a rate by the end of its step.
    """
    if len(text) > _LONGEST:
        return None
    if match := _MONTH_ONLY.fullmatch(text.strip().lower()):
        month, year = match["month"] or match["month2"], match["year"] or match["year2"]
        start = read_date(f"1-{month}-{year}", dayfirst=True)
        return start and start.replace(day=monthrange(start.year, start.month)[1])
    day_text, clock = _split_clock(text)
    if not (match := _FIELDS.fullmatch(day_text) or _RUN_TOGETHER.fullmatch(day_text)):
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
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime(century + int(year), _MONTHS.get(month) or int(month), int(day)) + clock
    except (ValueError, OverflowError):
        return None


def read_dates(
    texts: Sequence[str], dayfirst: bool | None, where: Callable[[int], str]
) -> list[datetime]:
    """Read the dates of one file, in which any one row can settle the order of day and month."""
    readings = {order: [read_date(text, order) for text in texts] for order in (True, False)}
    for row, pair in enumerate(zip(*readings.values(), strict=True)):
        if pair == (None, None):
            raise InputError(
                f"{where(row)}: {texts[row][:_LONGEST]!r} is not a date. Write it as 2020-03-31."
            )
    if dayfirst is None:
        dayfirst = _settle_order(texts, readings, where)
    dates = readings[dayfirst]
    if None in dates:
        row = dates.index(None)
        raise InputError(
            f"{where(row)}: {texts[row]!r} is not a date with the {'day' if dayfirst else 'month'} "
            f"first. Write all dates in one order, or use {option('dayfirst', not dayfirst)}."
        )
    _note_assumptions(texts, dates, where)
    return [date for date in dates if date is not None]


def _settle_order(
    texts: Sequence[str], readings: dict[bool, list[datetime | None]], where: Callable[[int], str]
) -> bool:
    pairs = list(zip(readings[True], readings[False], strict=True))
    for day_first, month_first in pairs:
        if day_first is None or month_first is None:
            return month_first is None
    for row, (day_first, month_first) in enumerate(pairs):
        # Nobody puts the month first in a date written with dots.
        if day_first != month_first and "." not in texts[row][:3]:
            raise InputError(
                f"{where(row)}: the date {texts[row]} is ambiguous, and no other row settles the "
                f"order of day and month. Use {option('dayfirst', True)} for {day_first:%Y-%m-%d}, "
                f"or {option('dayfirst', False)} for {month_first:%Y-%m-%d}."
            )
    return True


def _note_assumptions(
    texts: Sequence[str], dates: Sequence[datetime | None], where: Callable[[int], str]
) -> None:
    for row, text in enumerate(texts):
        if not re.search(r"\d{4}", _split_clock(text)[0]):
            notify(
                "two-digit-year",
                f"{where(row)}: {text} has a two-digit year, and is read as {dates[row]:%Y-%m-%d}. "
                "Write four digits for years outside 1969 to 2068.",
            )
            break
    for row, text in enumerate(texts):
        if _MONTH_ONLY.fullmatch(text.strip().lower()):
            text = f"{where(row)}: the month {text} is read as its last day, {dates[row]:%Y-%m-%d}."
            notify("month-as-date", text)
            break
    for row, text in enumerate(texts):
        if (clock := _CLOCK.search(text.lower())) and (clock["offset"] or "").strip("+-0:"):
            text = f"{where(row)}: the time zone is ignored, so {text} is read as {dates[row]}."
            notify("time-zone", text)
            break


def _split_clock(text: str) -> tuple[str, timedelta]:
    text = text.strip().lower()
    if (clock := _CLOCK.search(text)) is None:
        return text, timedelta()
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = round(float((clock["second"] or "0").replace(",", ".")))
    if hour > 24 or minute > 59 or second > 60:
        return text, timedelta()
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    return text[: clock.start()].rstrip(","), timedelta(hours=hour, minutes=minute, seconds=second)
