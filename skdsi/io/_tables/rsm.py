"""Run summaries as simulators print them: pages of columns that line up under their headings."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._options import Options
from skdsi.io._tables.heading_row import Row
from skdsi.io._tables.rows import table_of_rows

_HEADINGS = re.compile(r"[ \t]*(?:DATE|TIME)(?:[ \t]+[A-Z][A-Z0-9_+-]*)+[ \t]*")
_DECORATION = re.compile(r"\s*(?:1|-{2,}.*|SUMMARY OF RUN.*)?\s*")
_WORD = re.compile(r"\d\d?[ -]'?[A-Za-z]{3}'?[ -]\d{4}|\S+")
_DATA = re.compile(r"\s*\d[\d.]*[\s/,-].*")
_WIDEST_INDENT = 12


def is_rsm(path: Path, text: str) -> bool:
    """One page with tabs between its cells is ordinary delimited text."""
    lines = [line for line in text[:20_000].split("\n") if not _DECORATION.fullmatch(line)]
    start = next((at for at, line in enumerate(lines[:5]) if _HEADINGS.fullmatch(line)), None)
    if start is None or start + 1 == len(lines):
        return False
    is_printed = path.suffix.lower() == ".rsm" or "SUMMARY OF RUN" in text[:1000]
    return is_printed or ("\t" not in lines[start] and not _is_data(lines[start + 1]))


def read_rsm(path: Path, text: str, options: Options) -> Table:
    """Pages stand side by side, and share their first column."""
    first, *others = (table_of_rows(path, page, options, object) for page in _pages(text))
    headings, columns = list(first.headings), list(first.columns)
    for page in others:
        if not np.array_equal(page.columns[0], first.columns[0]):
            raise InputError(
                f"{page.where(0)}: this page has other times than the first. Give every page the "
                "same times, or save the pages as one table with a row for each value."
            )
        for heading, cells in zip(page.headings[1:], page.columns[1:], strict=True):
            if heading not in first.headings[:2] or not heading.startswith(("TIME", "YEARS")):
                headings.append(heading)
                columns.append(cells)
    return replace(first, headings=headings, columns=columns)


def _is_data(line: str) -> bool:
    return bool(_DATA.fullmatch(line)) and len(line) - len(line.lstrip()) < _WIDEST_INDENT


def _pages(text: str) -> Iterator[list[Row]]:
    page: list[Row] = []
    spans: list[tuple[int, int]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if _HEADINGS.fullmatch(line):
            if page:
                yield page
            page, spans = [], [word.span() for word in _WORD.finditer(line)]
            indent = line[: spans[0][0]].count("\t")
        if spans and not _DECORATION.fullmatch(line):
            if "\t" in line:
                cells = [cell.strip() for cell in line.split("\t")[indent:]]
            else:
                cells = _WORD.findall(line)
                cells = cells if len(cells) == len(spans) else _under(spans, line)
            page.append((number, cells or [""]))
    yield page


def _under(spans: list[tuple[int, int]], line: str) -> list[str]:
    """The words of a line that has gaps, each under the heading that is nearest."""
    cells, (starts, ends) = [""] * len(spans), np.transpose(spans)
    for word in _WORD.finditer(line):
        at = np.maximum(starts - word.end() + 2, (word.start() - ends) / 2).argmin()
        cells[at] = f"{cells[at]} {word[0]}".strip()
    return cells
