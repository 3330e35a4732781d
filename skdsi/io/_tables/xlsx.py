"""Excel workbooks."""

import datetime
import math
import re
import warnings
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from skdsi._support.checks import require
from skdsi._support.messages import advice, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import Percentage, is_number
from skdsi.io._cells.table import Table
from skdsi.io._files import MEGABYTE, check_size, refusing_damage, unpacked_size
from skdsi.io._options import Options
from skdsi.io._tables.rows import HEAD_ROWS, Row, table_of_rows

MAX_UNPACKED_BYTES = 500 * MEGABYTE
_LITERAL = re.compile(r'"[^"]*"|\\.')
_MAX_CELLS = 2 * 10**7
_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 1_048_576, 16_384, 32_767


def accepts(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def read(path: Path, options: Options) -> Table:
    openpyxl = require("openpyxl", "Reading xlsx")
    with refusing_damage(path, "an xlsx workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        check_size(path, unpacked_size(path), MAX_UNPACKED_BYTES)
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(book, path, options.sheet)
            return table_of_rows(path, _rows(sheet, path), options, object)


def _choose_sheet(book: Any, path: Path, wanted: str | None) -> Any:
    sheets = book.worksheets
    if wanted is not None:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
        problem = f"has no sheet {wanted}"
    else:
        chosen = [sheet for sheet in sheets if _holds_numbers(sheet, path)] or sheets[:1]
        sheets, problem = chosen, "has several sheets with numbers"
    if len(chosen) != 1:
        raise InputError(
            f"{path} {problem}. Choose from {listing((each.title for each in sheets), 20)}, "
            f"as in {option('sheet', sheets[0].title)}."
        )
    return chosen[0]


def _holds_numbers(sheet: Any, path: Path) -> bool:
    head = [cells for _, cells in islice(_rows(sheet, path), HEAD_ROWS)]
    return len(head) > 1 and any(map(is_number, chain.from_iterable(head)))


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    # Many programs record a wrong extent.
    sheet.reset_dimensions()
    count = 0
    for line, row in enumerate(sheet.iter_rows(), start=1):
        if (count := count + len(row)) > _MAX_CELLS or line > _MAX_ROWS:
            raise InputError(
                f"{path} is past the limit of {_MAX_CELLS:,} cells or {_MAX_ROWS:,} rows for a "
                "sheet. Save it as CSV or Parquet."
            )
        if any(cell.value is not None for cell in row):
            yield line, [_value(cell) for cell in row]


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        # A sign in quotes or behind a backslash is shown, but does not scale the number.
        is_literal = "%" not in _LITERAL.sub("", cell.number_format)
        return Percentage(cell.value / 100 if is_literal else cell.value)
    return cell.value


def write(frame: pd.DataFrame, path: Path) -> None:
    openpyxl = require("openpyxl", "Writing xlsx")
    instead = advice("Write .parquet or .csv instead.", "Use --format parquet or --format csv.")
    if len(frame) >= _MAX_ROWS or frame.shape[1] > _MAX_COLUMNS:
        raise InputError(
            f"A table of {len(frame):,} rows and {frame.shape[1]:,} columns does not fit in xlsx, "
            f"which holds {_MAX_ROWS - 1:,} by {_MAX_COLUMNS:,}. {instead}"
        )
    texts = frame.select_dtypes(exclude=["number", "datetime", "bool"]).to_numpy().ravel()
    for text in map(str, chain(frame.columns, texts)):
        if len(text) > _MAX_TEXT or openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(
                f"xlsx cannot hold the text {text[:40]!r}, which has a control character or more "
                f"than {_MAX_TEXT:,} characters. {instead}"
            )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"

    def cell_of(value: Any) -> Any:
        if isinstance(value := _storable(value), str):
            value = openpyxl.cell.WriteOnlyCell(sheet, value)
            value.data_type = "s"  # openpyxl would take "=1+1" for a formula.
        return value

    for row in chain([frame.columns], frame.astype(object).to_numpy()):
        sheet.append([cell_of(value) for value in row])
    book.save(path)


def _storable(value: Any) -> Any:
    if pd.isna(value) is True:
        return None
    if isinstance(value, datetime.datetime):
        # Excel has no time zones, and no dates before 1900.
        return value if value.year > 1900 and value.tzinfo is None else str(value)
    if pd.api.types.is_number(value):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, datetime.date) else str(value)
