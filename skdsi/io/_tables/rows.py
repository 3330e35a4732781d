"""From the rows of a sheet or a text file to a table: titles, headings and empty rows."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._data.ensembles.units import is_known, is_time
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS, KNOWN_HEADINGS, fold_heading
from skdsi.io._cells.series_names import of_well
from skdsi.io._cells.spellings import MISSING, is_number
from skdsi.io._cells.table import EmptyTableError, Table, cell_text
from skdsi.io._options import Options

Row = tuple[int, Sequence[Any]]

HEAD_ROWS = 40
_BLOCK_CELLS = 2**20
_MAX_PADDING = 2 * 10**6
_TOTALS = ("total", "totals", "sum", "average", "grand total")
_MNEMONIC = re.compile(r"[A-Z][A-Z0-9_+-]{1,7}", re.IGNORECASE)
_POWER = re.compile(r"\*10\*\*(-?\d\d?)")
_GAP = re.compile(r"(?<=\d) (?=\d)")
_MOST_ROWS = 5
_NO_OWNER = ("FIELD", ":+:+:+:+", "-")


def table_of_rows(path: Path, rows: Iterable[Row], options: Options, dtype: Any) -> Table:
    """Build a table from (line number, cells), where an empty cell is ``""``."""
    filled = (row for row in rows if any(map(_is_filled, row[1])))
    head = list(islice(filled, HEAD_ROWS))
    if not head:
        raise EmptyTableError(f"{path} is empty. Check that it was written in full.")
    start = _find_headings(head)
    headings, depth = _read_headings([cells for _, cells in head[start : start + 3]])
    scales: list[float] = []
    below = [cells for _, cells in head[start + 1 :]]
    if depth == 1 and (stacked := _read_stacked(headings, below)):
        headings, scales, depth = stacked
    elif depth == 1 and len(below) > 1 and (units := _read_units(below[0])):
        pairs, depth = zip(headings, chain(units, repeat("")), strict=False), 2
        headings = [f"{name} [{unit}]" if name and unit else name for name, unit in pairs]
    rest = _without_footer(path, chain(head[start + depth :], filled), len(headings))
    body = _body(path, rest, head[start][1], len(headings))
    lines, cells = _gather(path, body, len(headings), dtype)
    kept = [at for at, name in enumerate(headings) if name or any(map(_is_filled, cells[:, at]))]
    headings, columns = [headings[at] for at in kept], [cells[:, at] for at in kept]
    table = Table(path, headings, columns, lines, options)
    for column, at in enumerate(kept):
        if scales and scales[at] != 1:
            table.columns[column] = table.numbers([column])[:, 0] * scales[at]
    return table


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _find_headings(head: list[Row]) -> int:
    """Titles are narrower than the table, and have none of its usual headings."""
    texts = [[text for text in map(cell_text, cells[:100]) if text] for _, cells in head]
    if [fold_heading(row[0]) for row in texts[:2] if row] == ["series", "time"]:
        return 0
    widest = max(map(len, texts))
    if widest == 1:
        return 0
    for position, row in enumerate(texts):
        known = sum(fold_heading(text) in KNOWN_HEADINGS for text in row)
        if known >= 2 and len(row) >= widest / 2:
            return position
    # A heading may be missing above the members' names, and a stray cell may lie beside a row.
    usual = sorted(map(len, texts))[3 * len(texts) // 4]
    for position, (row, (_, cells)) in enumerate(zip(texts, head, strict=True)):
        width = len(row) + (not _is_filled(cells[0]))
        first = row[0] if row else ""
        is_remark = first.startswith("#") and fold_heading(first) not in KNOWN_HEADINGS
        is_named = len(row) > 1 and fold_heading(first) in HEADINGS["member"]
        if (width >= max(usual, 2) or is_named) and not is_remark:
            return position
    return 0


def _read_headings(rows: list[Sequence[Any]]) -> tuple[list[str], int]:
    """The headings, and how many rows they take: pandas saves (series, time) in two or three."""
    first, *below = ([cell_text(cell) for cell in row] for row in rows)
    if not below or [fold_heading(first[0]), fold_heading(below[0][0])] != ["series", "time"]:
        return first, 1
    headings, series = ["member"], ""
    for column, time in enumerate(below[0][1:], start=1):
        # In a sheet, the cells of one series are merged.
        name = first[column] if column < len(first) else ""
        series = name or series
        headings.append(f"{series}@{time}" if time else name)
    return headings, 3 if len(below) > 1 and not any(below[1][1:]) else 2


def _read_units(row: Sequence[Any]) -> list[str]:
    """The units in a row below the headings; nothing if it is a row of data."""
    first = cell_text(row[0]).lower()
    units = [cell_text(cell).strip("[]()") for cell in row]
    is_time_unit = is_time(units[0]) and all(is_known(unit) for unit in units if unit)
    if not (first in ("", "-", "unit", "units") or first.startswith(("[", "(")) or is_time_unit):
        return []
    units[0] = units[0] if is_time(units[0]) else ""
    if any(is_number(unit) or re.search(r"\d\d", unit) for unit in units):
        return []
    return ["" if unit.lower() in MISSING else unit for unit in units]


def _read_stacked(
    headings: list[str], below: list[Sequence[Any]]
) -> tuple[list[str], list[float], int] | None:
    """Whole headings, the factor of each column, and the number of rows, if `below` adds any.

    An RSM file has mnemonics, and below them units, powers of ten, wells and numbers.
    """
    are_mnemonics = all(map(_MNEMONIC.fullmatch, filter(None, headings)))
    if headings[0].upper() not in ("DATE", "TIME") or not are_mnemonics:
        return None
    texts = ([cell_text(cell) for cell in cells] for cells in below[:_MOST_ROWS])
    rows = list(takewhile(lambda row: row[0] in ("", "-") or is_time(row[0]), texts))
    width, names, has_more = len(headings), headings, False
    units, scales = [""] * width, [1.0] * width
    for at, row in enumerate(rows):
        cells = [*row, *[""] * width][:width]
        has_units = any(is_known(cell.strip("[]()")) for cell in cells)
        if any(powers := [_POWER.fullmatch(cell) for cell in cells]):
            scales, has_more = [10.0 ** int(each[1]) if each else 1.0 for each in powers], True
        elif at == 0 and (has_units or len(set(headings)) == width):
            units = [cell.strip("[]()-") for cell in cells]
        else:
            owners = ["" if cell in _NO_OWNER else cell for cell in cells]
            owners = [_GAP.sub(",", each) if each[:1].isdigit() else each for each in owners]
            names, has_more = list(map(of_well, names, owners)), True
    if not has_more or len(rows) == len(below):
        return None
    whole = [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)]
    return whole, scales, 1 + len(rows)


def _without_footer(path: Path, rows: Iterator[Row], width: int) -> Iterator[Row]:
    """Leave out the totals and notes that people put below a table."""
    held: list[Row] = []
    for row in rows:
        first = cell_text(row[1][0])
        is_note = width > 2 and not is_number(first) and not any(map(_is_filled, row[1][1:]))
        if not first.startswith("#") and (is_note or first.lower().rstrip(":") in _TOTALS):
            held.append(row)
        else:
            yield from (*held, row)
            held.clear()
    if held:
        notes = listing(f"line {line} ({excerpt(cells[0], 30)})" for line, cells in held)
        text = f"{path}: taken for totals or notes below the table, and left out: {notes}."
        notify("footer", text)


def _body(path: Path, rows: Iterable[Row], headings: Sequence[Any], width: int) -> Iterator[Row]:
    padding, may_repeat = 0, not is_number(headings[0])
    for line, cells in rows:
        if may_repeat and cells == headings:
            continue
        if str(cells[0]).startswith("#") and not any(map(is_number, cells[1:])):
            continue
        if any(map(_is_filled, cells[width:])):
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells under {width} headings. Give every "
                "column a heading, and put quotes around a cell that holds the separator."
            )
        if (padding := padding + max(width - len(cells), 0)) > _MAX_PADDING:
            raise InputError(
                f"{path}, line {line}: the rows lack more than {_MAX_PADDING:,} cells of their "
                f"{width:,} columns. Check that the file is one table."
            )
        yield line, [*cells[:width], *[""] * (width - len(cells))]


def _gather(path: Path, rows: Iterator[Row], width: int, dtype: Any) -> tuple[list[int], Array]:
    """Pack rows block by block, because Python strings take several times the room."""
    lines: list[int] = []
    blocks = []
    while block := list(islice(rows, max(1, _BLOCK_CELLS // width))):
        lines.extend(line for line, _ in block)
        require_memory(40 * len(lines) * width, f"Reading {path}")
        blocks.append(np.array([cells for _, cells in block], dtype=dtype))
    if not blocks:
        raise EmptyTableError(f"{path} has no rows below its headings. Check that it is complete.")
    return lines, np.concatenate(blocks)
