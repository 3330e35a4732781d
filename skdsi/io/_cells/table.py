"""Cells under headings, read as names, numbers or times on demand."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.units import CALENDAR_YEARS, dimensions, is_time
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.columns import (
    are_filled,
    are_words,
    as_list,
    cell_text,
    could_show_decimals,
    distinct_texts,
    is_text,
)
from skdsi.io._cells.headings import HEADINGS, fold_heading, split_unit
from skdsi.io._cells.spellings import (
    date_array,
    decimal_evidence,
    is_clock,
    is_month,
    is_number,
    read_date,
    read_number,
    read_plain_numbers,
)
from skdsi.io._options import Options

_EXCEL_EPOCH = np.datetime64("1899-12-30", "s")
_EXCEL_SERIALS = (10_000, 110_000)  # 1927 to 2201
_SETTING_WITH_UNIT = re.compile(r"[:=] ?(-?\d{1,9}[.,]\d{1,9}) [^\d\s]+$")
_SAMPLE = 1000
_TEXT = np.dtypes.StringDType()


class EmptyTableError(InputError):
    """As a run that fails leaves it."""


@dataclass
class Table:
    """What every format with rows and columns is reduced to.

    Attributes
    ----------
    columns : one array of cells for each heading: text as in the file, or typed values.
    lines : for each row, its line in the file, or a full description of its place.
    doubts_points : whether 1.234 could be above a thousand, as in files with semicolons.
    attrs : what the format keeps beside the cells, such as units.
    has_index : whether the first column is the index of a DataFrame, whatever its heading.
    above : the number and the text of each line above the headings that nothing was taken from.
    taken : what was taken from the other lines there, in words, such as "line 8: LEVEL is in ft".
    site : the well or station that the whole table is of, if the file names one above it.
    volumes : the period that its flows are the volumes of, if the file says so.
    """

    path: Path
    headings: list[str]
    columns: list[Array]
    lines: Sequence[Any] | Array
    options: Options
    doubts_points: bool = False
    attrs: dict[str, Any] = field(default_factory=dict)
    has_index: bool = False
    above: Sequence[tuple[int, str]] = ()
    taken: Sequence[str] = ()
    site: str = ""
    volumes: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def folded(self) -> list[str]:
        return [fold_heading(heading) for heading in self.headings]

    def find(self, role: str) -> int | None:
        """The column with the likeliest heading for `role`, or with `role` as its heading."""
        for spelling in HEADINGS.get(role, (role,)):
            if spelling not in self.folded:
                continue
            first, *copies = (at for at, name in enumerate(self.folded) if name == spelling)
            if not all(self.is_copy(at, first) for at in copies):
                raise InputError(
                    f"{self.path} has {len(copies) + 1} columns named {spelling}, which differ. "
                    "Keep one."
                )
            return first
        return None

    def is_copy(self, column: int, other: int) -> bool:
        """Whether two columns have the same heading, but for its spelling, and the same cells."""
        one, two = ((self.folded[at], split_unit(self.headings[at])[1]) for at in (column, other))
        return one == two and self.names(column, False) == self.names(other, False)

    def find_time(self) -> int | None:
        return self.find("time") if (date := self.find("date")) is None else date

    def find_clock(self) -> int | None:
        """A column with the time of day, beside one with the date."""
        if (column := self.find("time")) is None or self.find("date") is None:
            return None
        cells = self.columns[column]
        texts = (
            cell_text(cell) for cell in (cells[cells != ""] if is_text(cells) else cells)[:100]
        )
        return column if any(map(is_clock, texts)) else None

    def time_unit(self, column: int) -> str | None:
        """What the numbers in a column of times count, if its heading says so."""
        if is_time(unit := split_unit(self.headings[column])[1] or self.folded[column]):
            is_calendar = unit.lower().startswith("y") and np.nanmin(self.numbers([column])) > 1800
            return CALENDAR_YEARS if is_calendar else unit.lower()
        return None

    def without(self, columns: Collection[int | None]) -> "Table":
        kept = [at for at in range(len(self.headings)) if at not in columns]
        headings, cells = [self.headings[at] for at in kept], [self.columns[at] for at in kept]
        has_index = self.has_index and 0 not in columns
        return replace(self, headings=headings, columns=cells, has_index=has_index)

    def is_filled(self, column: int) -> Array:
        return are_filled(self.columns[column])

    def where(self, row: Any, column: int | None = None) -> str:
        line = self.lines[row]
        place = line if isinstance(line, str) else f"{self.path}, line {line}"
        return place if column is None else f"{place}, column {excerpt(self.headings[column])}"

    def places(self) -> tuple[Array, Array]:
        """Each row's file and line; or else a full description of its place, and 0."""
        if (lines := np.asarray(self.lines)).dtype.kind in "iu":
            return np.full(len(self), str(self.path), dtype=object), lines
        return np.array([self.where(row) for row in range(len(self))], object), np.zeros(
            len(self), int
        )

    def take(self, rows: Array) -> "Table":
        columns = [cells[rows] for cells in self.columns]
        return replace(self, columns=columns, lines=np.asarray(self.lines)[rows])

    def distinct(self, column: int) -> tuple[Array, list[str]]:
        return distinct_texts(self.columns[column])

    def names(self, column: int, required: bool = True) -> list[str]:
        codes, texts = self.distinct(column)
        names = np.array(texts, dtype=object)[codes].tolist()
        if required and "" in names:
            raise InputError(f"{self.where(names.index(''), column)} is empty. Fill it in.")
        return names

    def optional_names(self, role: str) -> list[str]:
        return [""] * len(self) if (at := self.find(role)) is None else self.names(at, False)

    def optional_numbers(self, role: str) -> Array:
        column = self.find(role)
        return np.full(len(self), np.nan) if column is None else self.numbers([column])[:, 0]

    def holds_text(self, column: int) -> bool:
        return are_words(self.columns[column])

    def without_text(self, columns: Sequence[int]) -> list[int]:
        """Those of `columns` that hold numbers. The others are named in a warning."""
        worded = set(filter(self.holds_text, columns))
        if len(worded) == len(columns):
            raise InputError(
                f"{self.path} has no numbers under its headings, {listing(self.headings)}. "
                "Separate the columns with commas, semicolons or tabs."
            )
        if texts := [self.headings[column] for column in columns if column in worded]:
            text = f"{self.path}: the columns {listing(texts)} hold text, and are left out."
            notify("text-columns", text, harmless=True)
        return [column for column in columns if column not in worded]

    def numbers(self, columns: Sequence[int]) -> Array:
        """The cells of `columns` as a float64 matrix, with NaN for gaps."""
        values = np.empty((len(columns), len(self)))
        doubted = self.options.decimal == "," or self.doubts_points
        if not doubted and all(map(self._convert, columns, values)):
            return values.T
        for column, out in zip(columns, values, strict=True):
            cells = self.columns[column]
            plain = cells.dtype.kind in "fiub" or self._decimal == "."
            if not (plain and self._convert(column, out)):
                out[:] = self._read_numbers(column)
        return values.T

    def times(self, column: int) -> Array:
        """The cells of `column` as datetime64[s] if they are dates, and otherwise as float64."""
        if self.columns[column].dtype.kind == "M" and not pd.isna(self.columns[column]).any():
            return self.columns[column].astype("datetime64[s]")
        cells = self.columns[column]
        is_bare = (
            is_text(cells)
            and (cells != "").all()
            and np.array_equal(np.strings.strip(cells), cells)
        )
        names = cells.tolist() if is_bare else self.names(column)
        if (clock := self.find_clock()) is not None:
            names = list(map(" ".join, zip(names, self.names(clock, required=False), strict=True)))
        headed_date = self.folded[column] in HEADINGS["date"]
        if self._holds_dates(column, names):
            return date_array(names, self.options.dayfirst, lambda row: self.where(row, column))
        numbers = self.numbers([column])[:, 0]
        if not np.isfinite(numbers).all():
            raise InputError(f"{self.where(np.isfinite(numbers).argmin(), column)} needs a time.")
        if headed_date and _EXCEL_SERIALS[0] < numbers.min() <= numbers.max() < _EXCEL_SERIALS[1]:
            days = _EXCEL_EPOCH + np.rint(numbers * 86400).astype("timedelta64[s]")
            notify(
                "spreadsheet-dates",
                f"{self.where(0, column)}: {names[0]} is read as the spreadsheet date {days[0]}. "
                "If the numbers count days, head the column 'days'.",
            )
            return days
        return numbers

    def _holds_dates(self, column: int, names: list[str]) -> bool:
        """20210315 and 202103 are dates, unless the heading speaks of a time that counts."""
        sample = set(names[:: len(names) // _SAMPLE + 1])
        if sum(map(is_number, sample)) <= len(sample) / 2:
            return True
        name, unit = self.folded[column], split_unit(self.headings[column])[1]
        if is_time(unit) or (name in HEADINGS["time"] and name != "month"):
            return False
        return all(read_date(text, True) if len(text) == 8 else is_month(text) for text in sample)

    def _convert(self, column: int, out: Array) -> bool:
        """The quick way, for cells that Python itself reads as numbers."""
        if self.columns[column].dtype.kind in "Mm":
            return False
        try:
            out[:] = self.columns[column].astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            return False
        return True

    @cached_property
    def _decimal(self) -> str:
        if self.options.decimal:
            return self.options.decimal
        names = {*chain(*(HEADINGS[role] for role in ("member", "series", "iteration", "well")))}
        pairs = zip(self.columns, self.folded, strict=True)
        texts = (each for each, name in pairs if each.dtype.kind in "OTU" and name not in names)
        proven, doubtful = decimal_evidence(chain.from_iterable(map(could_show_decimals, texts)))
        example = doubtful.get(",") or (doubtful.get(".") if self.doubts_points else None)
        if example and not (proven := self._decimal_by_context()):
            column, row = next(
                (column, cells.tolist().index(example))
                for column, cells in enumerate(self.columns)
                if example in cells.tolist()
            )
            raise InputError(
                f"{self.where(row, column)}: the mark in {example.strip()} could set off decimals "
                f"or thousands, and no other cell settles it. Use {option('decimal', ',')} or "
                f"{option('decimal', '.')}."
            )
        return proven or "."

    def _decimal_by_context(self) -> str | None:
        """A logger writes three decimals throughout, which could be thousands.

        A setting such as "Offset: 0,000 m" settles it, and so does 9,812 for a temperature.
        """
        settings = (_SETTING_WITH_UNIT.search(text.replace(", ", ",")) for _, text in self.above)
        if proven := decimal_evidence(match[1] for match in settings if match)[0]:
            return proven
        for heading, cells in zip(self.headings, self.columns, strict=True):
            if dimensions(split_unit(heading)[1]) == ["temperature"]:
                return next(iter(decimal_evidence(as_list(cells[:_SAMPLE]))[1]), None)
        return None

    def _read_numbers(self, column: int) -> Array:
        cells, numbers = self.columns[column], np.full(len(self), np.nan)
        if is_text(cells) or pd.api.types.infer_dtype(cells, skipna=False) == "string":
            numbers = read_plain_numbers(cells.astype(_TEXT, copy=False), self._decimal)
        rows, read = np.flatnonzero(np.isnan(numbers)), cache(read_number)
        for row, cell in zip(rows.tolist(), as_list(cells[rows]), strict=True):
            is_typed = isinstance(cell, int | float)
            if (number := cell if is_typed else read(cell_text(cell), self._decimal)) is None:
                advice = "Correct it, or leave the cell empty."
                if is_number(text := cell_text(cell)):
                    advice = f"The decimal mark is {self._decimal!r} here; use one throughout."
                place = self.where(row, column)
                raise InputError(f"{place}: {text[:60]!r} is not a number. {advice}")
            numbers[row] = number
        return numbers
