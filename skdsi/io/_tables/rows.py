"""From the rows of a sheet or a text file to a table: titles, headings and empty rows."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.columns import cell_text
from skdsi.io._cells.spellings import is_number
from skdsi.io._cells.table import EmptyTableError, Table
from skdsi.io._options import Options
from skdsi.io._tables.heading_row import (
    Headings,
    Row,
    above_readings,
    by_width,
    is_comment,
    is_series_and_time,
    read_head,
    read_headings,
    under_owners,
)
from skdsi.io._tables.settings import read_settings, with_settings
from skdsi.io._tables.unheaded import find_unheaded, number_columns

_BLOCK_CELLS = 2**18
_MAX_PADDING = 2 * 10**6
_MOST_NAMES, _LONGEST = 10**5, 1000
_TOTALS = ("total", "totals", "sum", "average", "grand total")
_END_OF_DATA = "end of data file"


def table_of_rows(
    path: Path, rows: Iterable[Row], options: Options, dtype: Any, between: str = ", "
) -> Table:
    """Build a table from (line number, cells), where an empty cell is ``""``.

    The cells of a line above the table are joined again by `between`.
    """
    rows = iter(rows)
    head, kinds = read_head((row for row in rows if any(map(_is_filled, row[1]))), between == " ")
    if not head:
        raise EmptyTableError(f"{path} is empty. Check that it was written in full.")

    start, headings = _find_table(path, head, kinds, between, options)
    end = start + headings.depth
    outside = head[:start] + head[end - headings.unused : end]
    repeated = [cells for _, cells in head[start:end] if not is_number(head[start][1][0])]
    body = _body(path, chain(head[end:], rows), repeated, len(headings.names), outside)
    table = table_of_body(path, headings.names, body, options, dtype)
    for column, scale in enumerate(headings.scales):
        if scale != 1:
            table.columns[column] = table.numbers([column])[:, 0] * scale
    pairs = enumerate(zip(table.headings, table.columns, strict=True))
    is_made = not headings.depth
    unnamed = (
        (at, cells) for at, (name, cells) in pairs if not name or (is_made and name == "flag")
    )
    table = table.without({at for at, cells in unnamed if _is_empty(cells)})
    texts = ((at, between.join(filter(None, map(cell_text, cells)))) for at, cells in outside)
    table.above = [(at, text[:_LONGEST]) for at, text in texts if any(map(str.isalnum, text))]
    return with_settings(table, read_settings(outside, between), head[start][0])


def table_of_body(
    path: Path, headings: list[str], rows: Iterable[Row], options: Options, dtype: Any
) -> Table:
    """Each row has a cell under each heading."""
    lines, cells, blocks = array("q"), list[Any](), list[Array]()

    def pack() -> None:
        """Python's strings take several times the room."""
        require_memory(40 * len(lines) * len(headings), f"Reading {path}")
        blocks.append(np.array(cells, dtype=dtype).reshape(-1, len(headings)))
        cells.clear()

    for line, row in rows:
        lines.append(line)
        cells += row
        if len(cells) >= _BLOCK_CELLS:
            pack()
    if not lines:
        raise EmptyTableError(f"{path} has no rows below its headings. Check that it is complete.")
    pack()
    return Table(path, headings, list(np.concatenate(blocks).T), np.asarray(lines), options)


def joined(tables: Sequence[Table]) -> Table:
    """The tables of one text file, one below the other. A column that one lacks is empty there."""
    if len(tables) == 1:
        return tables[0]
    headings = list(dict.fromkeys(chain.from_iterable(table.headings for table in tables)))
    places = {heading: at for at, heading in enumerate(headings)}
    lines = np.concatenate([table.lines for table in tables])
    require_memory(16 * len(lines) * len(headings), f"Reading {tables[0].path}")
    cells, start = np.empty((len(headings), len(lines)), np.dtypes.StringDType()), 0
    for table in tables:
        if len(set(table.headings)) < len(table.headings):
            raise InputError(f"{table.where(0)} has one heading over two columns. Keep one.")
        for heading, column in zip(table.headings, table.columns, strict=True):
            cells[places[heading], start : start + len(table)] = column
        start += len(table)
    return replace(
        tables[0],
        headings=headings,
        columns=list(cells),
        lines=lines,
        above=[each for table in tables for each in table.above],
        taken=[each for table in tables for each in table.taken],
        site="",
    )


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _is_empty(column: Array) -> bool:
    return not any(map(_is_filled, column[column != ""]))


def _find_table(
    path: Path, head: list[Row], kinds: list[str], between: str, options: Options
) -> tuple[int, Headings]:
    """The place of the table in `head`, and its headings."""
    start = 0 if is_series_and_time(head) else above_readings(head, kinds)
    if start is None:
        start = by_width(head, kinds)
        if unheaded := find_unheaded(path, head, kinds, start, between):
            return unheaded
        # Numbers may head an ensemble, but not columns that are given roles.
        if options.columns and (numbered := number_columns(path, head[start][1], kinds[start:])):
            return start, numbered
    headings = read_headings([cells for _, cells in head[start:]])
    if start and (names := under_owners(head[start - 1][1], headings.names)):
        return start - 1, replace(headings, names=names, depth=headings.depth + 1)
    return start, headings


def _body(
    path: Path, rows: Iterable[Row], repeated: list[Sequence[Any]], width: int, comments: list[Row]
) -> Iterator[Row]:
    """The rows of readings, at their full width. Those that are comments go into `comments`.

    The totals and notes that people put below a table are left out.
    """
    held, names, padding = list[Row](), set[Any](), 0
    least = max(width - 1, 2)
    beginnings = {cell_text(cells[0]) for cells in repeated}
    for row in rows:
        line, cells = row
        if least <= len(cells) <= width and isinstance(first := cells[0], str):
            # Most rows begin with a digit or with a name that has been seen, and need no more.
            is_usual = first in names or (first[:1].isdigit() and first not in beginnings)
            if is_usual and not held and (_is_filled(cells[1]) or _is_filled(cells[-1])):
                yield row if len(cells) == width else (line, [*cells, ""])
                continue
        if not any(map(_is_filled, cells)) or cells in repeated:
            continue
        first = cell_text(cells[0])
        if is_comment(cells) and not any(map(is_number, cells[1:])):
            comments.append(row)
            continue
        is_note = width > 2 and not is_number(first) and not any(map(_is_filled, cells[1:]))
        if first[:3] == "END" and " ".join(map(cell_text, cells)).lower().startswith(_END_OF_DATA):
            continue
        if not is_comment(cells) and (is_note or first.lower().rstrip(":") in _TOTALS):
            held.append(row)
            continue
        if first and first not in beginnings and not is_comment(cells) and len(names) < _MOST_NAMES:
            names.add(cells[0])
        for line, cells in (*held, row):
            if any(map(_is_filled, cells[width:])):
                raise InputError(
                    f"{path}, line {line} has {len(cells)} cells under {width} headings. Give "
                    "every column a heading, and put quotes around a cell that holds the separator."
                )
            if (padding := padding + max(width - len(cells) - 1, 0)) > _MAX_PADDING:
                raise InputError(
                    f"{path}, line {line}: the rows lack more than {_MAX_PADDING:,} cells of their "
                    f"{width:,} columns. Check that the file is one table."
                )
            yield line, [*cells[:width], *[""] * (width - len(cells))]
        held.clear()
    if held:
        notes = listing(f"line {line} ({excerpt(cells[0], 30)})" for line, cells in held)
        text = f"{path}: taken for totals or notes below the table, and left out: {notes}."
        notify("footer", text)
