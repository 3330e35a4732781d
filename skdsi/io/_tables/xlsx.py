"""Excel workbooks."""

import datetime
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import pandas as pd

from skdsi._support.checks import require
from skdsi._support.messages import advice, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import Percentage, is_number
from skdsi.io._cells.table import Table
from skdsi.io._files import MEGABYTE, check_size, refusing_damage, unpacked_size
from skdsi.io._options import Options
from skdsi.io._tables.heading_row import HEAD_ROWS, MOST_ABOVE, Row
from skdsi.io._tables.rows import table_of_rows

MAX_UNPACKED_BYTES = 500 * MEGABYTE
_LITERAL = re.compile(r'"[^"]*"|\\.')
_STYLES = "xl/styles.xml"
_ROW = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}row"
_MAX_CELLS = 2 * 10**7
_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 1_048_576, 16_384, 32_767


def accepts(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def read(path: Path, options: Options) -> Table:
    openpyxl = require("openpyxl", "Reading xlsx")
    with refusing_damage(path, "an xlsx workbook"), path.open("rb") as file:
        check_size(path, unpacked_size(path), MAX_UNPACKED_BYTES)
        book = _Workbook(openpyxl, file, path)
        return table_of_rows(path, book.rows(book.choose_sheet(options.sheet)), options, object)


class _Workbook:
    """Only those steps of ``load_workbook`` that lead to the cells.

    The others warn of styles, print areas and extensions that openpyxl would lose on saving.
    """

    def __init__(self, openpyxl: Any, file: IO[bytes], path: Path) -> None:
        self.openpyxl, self.path = openpyxl, path
        self.reader = reader = openpyxl.reader.excel.ExcelReader(file, keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        parts = {each.name: reader.parser.rels[each.id] for each in reader.parser.sheets if each.id}
        self.sheets = {
            name: part.target
            for name, part in parts.items()
            if part.target in reader.valid_files and "chartsheet" not in part.Type
        }
        self.meanings = dict(self._meanings()) if _STYLES in reader.valid_files else {}

    def choose_sheet(self, wanted: str | None) -> str:
        names = list(self.sheets)
        if wanted is not None:
            chosen = [name for name in names if name.casefold() == str(wanted).casefold()]
            problem = f"has no sheet {wanted}"
        else:
            found = (
                [name for name in names if self._holds_numbers(name, depth)]
                for depth in (HEAD_ROWS, MOST_ABOVE)
            )
            names = chosen = next(filter(None, found), names[:1])
            problem = "has several sheets with numbers"
        if len(chosen) != 1:
            choices = f"Choose from {listing(names, 20)}, as in {option('sheet', names[0])}"
            raise InputError(f"{self.path} {problem}. {choices}.")
        return chosen[0]

    def rows(self, sheet: str) -> Iterator[Row]:
        strings, count = self.reader.shared_strings, 0
        parser = self.openpyxl.worksheet._reader.WorkSheetParser(None, strings, data_only=True)
        with self.reader.archive.open(self.sheets[sheet]) as source:
            elements = (each for _, each in self.openpyxl.xml.functions.iterparse(source))
            for element in (each for each in elements if each.tag == _ROW):
                line, cells = parser.parse_row(element)
                element.clear()
                width = max((cell["column"] for cell in cells), default=0)
                if (count := count + width) > _MAX_CELLS or line > _MAX_ROWS:
                    raise InputError(
                        f"{self.path} is past the limit of {_MAX_CELLS:,} cells or {_MAX_ROWS:,} "
                        "rows for a sheet. Save it as CSV or Parquet."
                    )
                if values := {c["column"]: self._value(c) for c in cells if c["value"] is not None}:
                    yield line, [values.get(column, "") for column in range(1, width + 1)]

    def _holds_numbers(self, sheet: str, depth: int) -> bool:
        head = [cells for _, cells in islice(self.rows(sheet), depth)]
        return len(head) > 1 and any(map(is_number, chain.from_iterable(head)))

    def _value(self, cell: dict[str, Any]) -> Any:
        meaning = self.meanings.get(cell["style_id"]) if cell["data_type"] == "n" else None
        try:
            return meaning(cell["value"]) if meaning else cell["value"]
        except (OverflowError, ValueError):
            return "#VALUE!"  # No date is that far off.

    def _meanings(self) -> Iterator[tuple[int, Callable[[float], Any]]]:
        """Each style that shows a number as a date or a percentage, with what it then means."""
        numbers, to_date = self.openpyxl.styles.numbers, self.openpyxl.utils.datetime.from_excel
        styles = self.openpyxl.xml.functions.fromstring(self.reader.archive.read(_STYLES))
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        codes = numbers.BUILTIN_FORMATS | {int(e.get("numFmtId")): e.get("formatCode") for e in own}
        for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            if numbers.is_date_format(code := codes.get(int(style.get("numFmtId", 0)), "")):
                is_duration = numbers.is_timedelta_format(code)
                yield at, partial(to_date, epoch=self.reader.wb.epoch, timedelta=is_duration)
            elif "%" in code:
                # A sign in quotes or behind a backslash is shown, but does not scale the number.
                is_scaled = "%" in _LITERAL.sub("", code)
                yield at, Percentage if is_scaled else lambda number: Percentage(number / 100)


_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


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
        if len(text) > _MAX_TEXT or _NOT_IN_XML.search(text):
            raise InputError(
                f"xlsx cannot hold the text {text[:40]!r}, which has a control character, another "
                f"that XML forbids, or more than {_MAX_TEXT:,} characters. {instead}"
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
