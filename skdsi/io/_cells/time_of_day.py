"""The time of day in a column of its own."""

import re
from datetime import datetime

import numpy as np

from skdsi._data.ensembles.units import conversion, is_time
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_unit
from skdsi.io._cells.spellings import MISSING, is_clock, read_date
from skdsi.io._cells.table import Table, cell_text

HOUR_HEADINGS = ("hour", "hr", "hh", "uur")
_DAY, _MIDNIGHT = 86400, datetime(2000, 1, 1)


def seconds_of_day(table: Table, column: int, is_stated: bool) -> Array | None:
    """Since midnight, from 07:30, 0730, 7.5 hours or a sheet's share of a day. A gap is 0."""
    codes, texts = table.distinct(column)
    is_hour = is_stated or table.folded[column] in HOUR_HEADINGS
    if any(":" in text for text in texts):
        # A sheet puts a day of its own before a clock, and so does a pandas duration.
        clocks = [re.sub(r"^(?:0 days|1899-12-3[01]|1900-01-01) ", "", text) for text in texts]
        read = [
            read_date(f"2000-01-01 {text}", True) if is_clock(text) else None for text in clocks
        ]
        if not any(read) and not is_hour:
            return None
        pairs = zip(read, texts, strict=True)
        faulty = np.array([not each and text.lower() not in MISSING for each, text in pairs])
        refuse_part(table, column, faulty[codes], "time of day")
        if zoned := [text for text in clocks if re.search(r"[+-][0:]*[1-9]", text)]:
            notify("time-zone", f"{table.path}: the time zone is ignored in {zoned[0]}.")
        return np.array([((each or _MIDNIGHT) - _MIDNIGHT).total_seconds() for each in read])[codes]
    unit = split_unit(table.headings[column])[1]
    if table.holds_text(column) or (is_time(unit) and conversion(unit, "hours") != 1):
        return None
    numbers = np.nan_to_num(table.numbers([column])[:, 0]).clip(-1, 1e6)
    digits = max(len(text) if text.isdigit() else 0 for text in texts)
    if digits > 2 and not unit:
        hours, rest = np.divmod(numbers * (100 if digits < 5 else 1), 10_000)
        seconds = 3600 * hours + 60 * (rest // 100) + rest % 100
        faulty = (rest >= 6000) | (rest % 100 >= 60) | (numbers % 1 > 0)
    elif numbers.max() < 1 and table.folded[column] not in HOUR_HEADINGS and not unit:
        seconds, faulty = _DAY * numbers, numbers < 0
    else:
        seconds, faulty = 3600 * numbers, np.full(len(table), not (is_hour or unit))
    if (faulty := faulty | (seconds < 0) | (seconds > _DAY)).any() and not is_stated:
        return None
    refuse_part(table, column, faulty, "time of day")
    return seconds


def refuse_part(table: Table, column: int, faulty: Array, part: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(
            f"{table.where(row, column)}: {cell_text(table.columns[column][row])[:60]!r} is not a "
            f"valid {part}. Correct it, or say which columns hold the time, with "
            f"{option('columns', {'time': 'HEADING'})}."
        )
