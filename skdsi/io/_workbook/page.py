"""A sheet that is filled from the top with sentences and tables, and set up for print."""

import datetime
import math
import textwrap
from collections.abc import Collection, Iterable, Sequence
from copy import copy
from typing import Any

import numpy as np

from skdsi._support.checks import require
from skdsi.io._tables.xlsx import _MAX_TEXT, _NOT_IN_XML, _storable

BLUE, PALE, GREY, RED = "1F4E79", "DDEBF7", "595959", "C00000"
PERCENT = "0%"
_FONTS: dict[str, dict[str, Any]] = {
    "plain": {},
    "strong": {"b": True},
    "remark": {"color": GREY},
    "warning": {"color": RED, "b": True},
    "heading": {"color": "FFFFFF", "b": True},
    "section": {"color": BLUE, "b": True, "sz": 12},
    "lead": {"b": True, "sz": 13},
    "title": {"color": BLUE, "b": True, "sz": 16},
}
# Widths count characters, and heights points.
_SIZE, _NARROWEST, _WIDEST, _TEXT_WIDTH, _PAGE_WIDTH, _TALLEST = 11, 10, 52, 118, 180, 409


def decimals_for(values: Any, spread: float = 0.0) -> int:
    """Enough for three digits of the largest, and for two of a `spread` such as that of heads."""
    sizes = np.abs(np.asarray(values, dtype=float))
    if not (largest := sizes[np.isfinite(sizes)].max(initial=0)):
        return 0
    decimals = 2 - math.floor(math.log10(largest))
    finer = 1 - math.floor(math.log10(spread)) if spread > 1e-6 * largest else decimals
    return max(decimals, min(finer, decimals + 3))


def format_for(values: Any, spread: float = 0.0) -> str:
    decimals = decimals_for(values, spread)
    return "0.00E+00" if decimals > 7 else f"#,##0.{'0' * decimals}".rstrip(".")


def printable(text: str) -> str:
    """With the characters that xlsx cannot hold spelled out."""
    return _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], text)[:_MAX_TEXT]


class Page:
    def __init__(self, book: Any, name: str, title: str) -> None:
        self._styles = require("openpyxl.styles", "Writing xlsx")
        self._letter = require("openpyxl.utils", "Writing xlsx").get_column_letter
        self.sheet, self.row, self._section = book.create_sheet(name), 0, 0
        self._widths: dict[int, float] = {}
        # Texts that may take several lines: the row, the column or 0 for all, and the font's scale.
        self._wrapped: list[tuple[int, int, str, float]] = []
        self._n_labels = 0
        self._known: dict[tuple[Any, ...], Any] = {}
        self.text(title, "title")

    def text(self, text: str, font: str = "plain") -> None:
        """A paragraph, as wide as the page."""
        self.row += 1
        self._put(1, text, font, "General", "left")
        self._wrapped.append((self.row, 0, text, _FONTS[font].get("sz", _SIZE) / _SIZE))

    def section(self, title: str) -> None:
        self.row += 1
        self.text(title, "section")
        self._section = self.row

    def headings(self, names: Sequence[Any], n_labels: int = 1, frozen: bool = False) -> None:
        """Begin a table, whose first columns hold labels. `frozen` keeps both in view."""
        self.row += 1 if self.row == self._section else 2
        for column, name in enumerate(names, 1):
            side = "left" if column <= n_labels else "right"
            self._put(column, name, "heading", "General", side)
            self._widen(column, max(map(len, str(name).split() or [""])) + 1)
            self._wrapped.append((self.row, column, str(name), 1.15))
        self._n_labels = n_labels
        if frozen:
            self.sheet.freeze_panes = f"{self._letter(n_labels + 1)}{self.row + 1}"
            self.sheet.print_title_rows = f"{self.row}:{self.row}"
            self.sheet.print_title_cols = f"A:{self._letter(n_labels)}"

    def line(
        self,
        values: Iterable[Any],
        formats: str | Sequence[str] = "General",
        font: str = "plain",
        shaded: Collection[int] = (),
    ) -> None:
        """A row of a table. `shaded` counts its cells from 0."""
        self.row += 1
        for at, value in enumerate(values):
            code = formats if isinstance(formats, str) else formats[at]
            side = "left" if at < self._n_labels or isinstance(value, str) else "right"
            if isinstance(value, bool | np.bool_):
                value = "yes" if value else "no"
            if isinstance(value := _storable(value), datetime.datetime):
                code = "yyyy-mm-dd" + " hh:mm" * (value.time() != datetime.time())
                self._widen(at + 1, len(code))
            elif isinstance(value, str):
                self._widen(at + 1, len(value) * 1.1)
                if len(value) > _WIDEST - 6:
                    self._wrapped.append((self.row, at + 1, value, 1.0))
            elif value is not None:
                decimals = 0 if "." not in code else len(code.split(";")[0].partition(".")[2])
                self._widen(at + 1, 1.1 * len(f"{value:+,.{decimals}f}"))
            self._put(at + 1, value, font, code, side, at in shaded)

    def finish(self, one_page: bool = False) -> None:
        """Set the widths, and give each paragraph its height, which Excel does not if merged."""
        sheet, widths = self.sheet, self._widths or {1: _NARROWEST}
        stretch = min(max(_TEXT_WIDTH / sum(widths.values()), 1), 1.6)
        sizes = [stretch * widths.get(column + 1, _NARROWEST) for column in range(max(widths))]
        if (rest := _TEXT_WIDTH - sum(sizes)) > 1:
            sizes.append(rest)
        for column, size in enumerate(sizes, 1):
            sheet.column_dimensions[self._letter(column)].width = size
        spans = np.cumsum(sizes)
        last = min(int(spans.searchsorted(_TEXT_WIDTH - 1)), len(sizes) - 1)
        for row, column, text, scale in self._wrapped:
            if not column:
                sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=last + 1)
            room = int((sizes[column - 1] if column else spans[last]) / scale)
            lines = sum(len(textwrap.wrap(part, room)) or 1 for part in text.split("\n"))
            height = min(15 * lines * (1 if column else scale) + 3, _TALLEST)
            sheet.row_dimensions[row].height = max(height, sheet.row_dimensions[row].height or 0)
        if one_page:
            sheet.print_area = f"A1:{self._letter(len(sizes))}{self.row + 1}"
        sheet.sheet_view.showGridLines = False
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        setup = sheet.page_setup
        setup.orientation, setup.paperSize = "landscape", sheet.PAPERSIZE_A4
        setup.fitToWidth, setup.fitToHeight = math.ceil(spans[-1] / _PAGE_WIDTH), int(one_page)
        sheet.oddFooter.left.text, sheet.oddFooter.right.text = "&F: &A", "Page &P of &N"

    def _widen(self, column: int, length: float) -> None:
        self._widths[column] = max(self._widths.get(column, _NARROWEST), min(length + 3, _WIDEST))

    def _put(
        self, column: int, value: Any, font: str, code: str, side: str, is_shaded: bool = False
    ) -> None:
        if is_text := isinstance(value, str):
            value = printable(value)
        cell = self.sheet.cell(self.row, column, value)
        if is_text:
            cell.data_type = "s"  # openpyxl would take "=A1" for a formula.
        # Looking up each part of a style takes most of the time of a long sheet.
        if (key := (font, code, side, is_shaded, is_text)) in self._known:
            cell._style = copy(self._known[key])
            return
        styles = self._styles
        cell.font = styles.Font("Calibri", **{"sz": _SIZE, **_FONTS[font]})
        cell.alignment = styles.Alignment(
            side, "center", wrap_text=is_text, indent=int(column > 1 and side == "left")
        )
        # With the prefix, 007 and 1-2 stay text even when the cell is edited.
        cell.number_format, cell.quotePrefix = "General" if is_text else code, is_text
        if colour := BLUE if font == "heading" else PALE if is_shaded else None:
            cell.fill = styles.PatternFill("solid", fgColor=colour)
        self._known[key] = copy(cell._style)
