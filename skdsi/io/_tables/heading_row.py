"""Which row of a sheet or a text file holds the headings, and what the rows under it add."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, repeat, takewhile
from typing import Any

from skdsi._data.ensembles.units import is_known, is_time
from skdsi.io._cells.columns import cell_text
from skdsi.io._cells.headings import HEADINGS, KNOWN_HEADINGS, fold_heading, split_unit
from skdsi.io._cells.series_names import of_well
from skdsi.io._cells.spellings import MISSING, is_clock, is_number, read_date

Row = tuple[int, Sequence[Any]]

HEAD_ROWS = 40
MOST_ABOVE = 10_000
_MOST_CELLS, _CELLS_SEEN = 10**6, 100
# A letter for what each cell holds, so that a row can be told by a short string.
NUMBER, DATE, CLOCK, TEXT, GAP = "ndct-"
_ALL_ONES = str.maketrans("023456789", "1" * 9)
_OF_TIME = re.compile(r"(?i)dat[eoau]|time|tijd|zeit|fecha|_dt$")
_DATE_FORMAT = re.compile(r"(?i)ts|(?:yyyy|yy|mmm|mm|dd|hh|ss|[-/.: t]){3,13}")
_WIDTH = re.compile(r"(?i)\d{1,3}[sdn]")
_MNEMONIC = re.compile(r"[A-Z][A-Z0-9_+-]{1,7}", re.IGNORECASE)
_POWER = re.compile(r"\*10\*\*(-?\d\d?)")
_GAP = re.compile(r"(?<=\d) (?=\d)")
_MOST_ROWS = 5
# A Campbell logger has RN for the number of the record.
_NO_UNIT = MISSING | {"rn"}
_NO_OWNER = ("FIELD", ":+:+:+:+", "-")


@dataclass
class Headings:
    """`depth` rows, of which the last `unused` add nothing. A column is multiplied by its scale."""

    names: list[str]
    depth: int = 1
    unused: int = 0
    scales: list[float] = field(default_factory=list)


def kinds_of(cells: Sequence[Any]) -> str:
    """A letter for each of the first cells."""
    texts = map(cell_text, cells[:_CELLS_SEEN])
    return "".join([_kind(text[:70].translate(_ALL_ONES)) for text in texts])


@lru_cache(maxsize=4096)
def _kind(shape: str) -> str:
    """With 1 for every digit, the rows of a table share a few spellings."""
    if not shape:
        return GAP
    if is_number(shape):
        return NUMBER
    return CLOCK if is_clock(shape) else DATE if read_date(shape, True) else TEXT


def is_comment(cells: Sequence[Any]) -> bool:
    return isinstance(cells[0], str) and cells[0].startswith("#")


def is_widths(cells: Sequence[Any]) -> bool:
    """Whether it is the row such as 5s, 15s, 20d that an RDB file has under its headings."""
    texts = [text for text in map(cell_text, cells[:_CELLS_SEEN]) if text]
    return len(texts) > 1 and all(map(_WIDTH.fullmatch, texts))


def with_unit(heading: str, unit: str) -> str:
    return f"{heading} [{unit}]" if heading and unit else heading


def read_head(rows: Iterator[Row], is_spaced: bool) -> tuple[list[Row], list[str]]:
    """All that stands above a table and its first rows, each with the kinds of its cells."""
    head, kinds, n_rows, n_lines, n_cells = list[Row](), list[str](), 0, 0, 0
    for row in rows:
        head.append(row)
        kind = kinds_of(row[1])
        kinds.append(kind := TEXT if is_spaced and _is_sentence(row[1], kind) else kind)
        if is_comment(row[1]) and NUMBER not in kind:
            continue
        n_lines, n_cells = n_lines + 1, n_cells + len(row[1])
        n_rows += NUMBER in kind and kind.count(DATE) < 2 and not _could_be_setting(row[1], kind)
        is_long = n_lines >= MOST_ABOVE or n_cells > _MOST_CELLS
        if n_rows >= HEAD_ROWS or (is_long and len(head) >= HEAD_ROWS):
            break
    return head, kinds


def _is_sentence(words: Sequence[str], kinds: str) -> bool:
    """Where spaces set off the cells, they also take a sentence or a setting apart."""
    is_setting = any(word.endswith(":") or word.startswith("=") for word in words[:4])
    is_wordy = NUMBER in kinds and DATE not in kinds and kinds.count(TEXT) > 3 * kinds.count(NUMBER)
    return is_setting or is_wordy


def is_remark(cells: Sequence[Any]) -> bool:
    first = cell_text(cells[0])
    if first.startswith("#"):
        return fold_heading(first) not in KNOWN_HEADINGS
    return first.endswith(":") and not any(cell_text(cell).endswith(":") for cell in cells[1:2])


def _could_be_setting(cells: Sequence[Any], kinds: str) -> bool:
    filled = kinds.replace(GAP, "")
    return len(filled) < 2 or (len(filled) == 2 and filled[0] == TEXT) or is_remark(cells)


def is_reading(cells: Sequence[Any], kinds: str) -> bool:
    return DATE in kinds and NUMBER in kinds and not is_remark(cells)


def is_series_and_time(head: list[Row]) -> bool:
    """Whether it begins as pandas saves columns of (series, time)."""
    firsts = (next(filter(None, map(cell_text, cells)), "") for _, cells in head[:2])
    return list(map(fold_heading, firsts)) == ["series", "time"]


def above_readings(head: list[Row], kinds: list[str]) -> int | None:
    """The row that heads the dated readings, if they have one with a word over their dates.

    An earlier table only describes the well if it has one row, or several dates in each.
    """
    found, n_readings, floor = None, 0, 0
    for at, (_, cells) in enumerate(head):
        if not is_reading(cells, kinds[at]):
            continue
        column = kinds[at].index(DATE)
        above = _above_date(head, kinds, range(at - 1, floor - 1, -1), column)
        if above is not None and _could_head(kinds[above], kinds[at]):
            is_timed = _OF_TIME.search(cell_text(head[above][1][column]))
            is_new = found is None or head[above][1] != head[found][1]
            if is_new and (is_timed or not floor):
                found, n_readings = above, 0
        n_readings, floor = n_readings + (kinds[at].count(DATE) == 1), at + 1
        if n_readings > 1:
            break
    return found


def _above_date(head: list[Row], kinds: list[str], rows: range, column: int) -> int | None:
    for at in rows:
        cells, reading = head[at][1], head[rows.start + 1][1]
        if is_comment(cells):
            # It may be the headings all the same: a logger heads the numbers of its rows with #.
            if len(cells) == len(reading) and _OF_TIME.search(cell_text(cells[column])):
                return at if cells[0] == "#" else None
            continue
        if (kind := kinds[at][column : column + 1]) == NUMBER:
            return None
        if kind != TEXT or is_widths(cells):
            continue
        text = cell_text(cells[column])
        is_units = kinds[at].count(TEXT) > 1 and _read_units(cells)
        if (text[0] not in "[(" and _OF_TIME.search(text)) or not (
            is_units or text.lower() in MISSING
        ):
            return at
    return None


def _could_head(kinds: str, reading: str) -> bool:
    pairs = zip(chain(kinds[1:], repeat(GAP)), reading[1:], strict=False)
    is_covered = all(above == TEXT or below == GAP for above, below in pairs)
    return is_covered and kinds.count(TEXT) > 1 and kinds[0] in (TEXT, GAP)


def by_width(head: list[Row], kinds: list[str]) -> int:
    """Titles are narrower than the table, and have none of its usual headings."""
    rows = [cells for _, cells in head]
    widths = [len(kind) - kind.count(GAP) for kind in kinds]
    plain = [
        at for at, cells in enumerate(rows) if not is_remark(cells) or _heads(at, rows, kinds)
    ] or [0]
    if (widest := max(widths[at] for at in plain)) == 1:
        return plain[0]
    # A heading may be missing above the members' names, and a stray cell may lie beside a row.
    wide = [at for at in plain if not _could_be_setting(rows[at], kinds[at])]
    usual = sorted(widths[at] for at in (wide if len(wide) > 1 else plain)[-HEAD_ROWS:])
    least = max(usual[3 * len(usual) // 4], 2)
    for at in plain:
        if widths[at] >= widest / 2 and _count_known(rows[at], kinds[at]) >= 2:
            return at
    for at in plain:
        first = next(filter(None, map(cell_text, rows[at])), "")
        is_named = widths[at] > 1 and fold_heading(first) in HEADINGS["member"]
        if widths[at] + (kinds[at][0] == GAP) >= least or is_named:
            return at
    return plain[0]


def _count_known(cells: Sequence[Any], kinds: str) -> int:
    words = (cell for cell, kind in zip(cells, kinds, strict=False) if kind == TEXT)
    return sum(fold_heading(cell_text(word)) in KNOWN_HEADINGS for word in words)


def _heads(at: int, rows: list[Sequence[Any]], kinds: list[str]) -> bool:
    """Whether a comment holds the headings, as NumPy writes them."""
    if at + 1 == len(rows) or is_comment(rows[at + 1]) or NUMBER not in kinds[at + 1]:
        return False
    fits = len(rows[at]) - len(rows[at + 1]) in (0, rows[at][0] == "#")
    return fits and is_comment(rows[at]) and _count_known(rows[at], kinds[at]) > 0


def read_headings(rows: list[Sequence[Any]]) -> Headings:
    """From the row of headings and the rows below it."""
    names, *below = ([cell_text(cell) for cell in row] for row in rows[: _MOST_ROWS + 2])
    if not below:
        return Headings(names)
    if names[0] == "#" and len(names) == len(below[0]) + 1:
        return Headings(names[1:])
    if [fold_heading(names[0]), fold_heading(below[0][0])] == ["series", "time"]:
        return _read_series_and_time(names, below)
    if is_widths(below[0]):
        return Headings(names, 2)
    if stacked := _read_stacked(names, below):
        return stacked
    if len(below) == 1 or not (units := _read_units(below[0])):
        return Headings(names)
    # Below its units, a Campbell logger says how it sampled each column.
    unused = below[0][0] == "TS" and not below[1][0]
    return Headings(list(map(with_unit, names, chain(units, repeat("")))), 2 + unused, unused)


def under_owners(above: Sequence[Any], headings: list[str]) -> list[str] | None:
    """Headings that repeat, with the wells of the row `above`, where one cell may span several."""
    is_title = fold_heading(cell_text(above[0])) not in ("", *HEADINGS["well"])
    if is_title or len(set(named := list(filter(None, headings)))) == len(named):
        return None
    names, owner = headings[:1], ""
    for heading, cell in zip(headings[1:], chain(above[1:], repeat("")), strict=False):
        (quantity, unit), owner = split_unit(heading), cell_text(cell) or owner
        is_own = heading and fold_heading(heading) not in KNOWN_HEADINGS
        names.append(with_unit(of_well(quantity, owner), unit) if is_own else heading)
    return names if len(set(filter(None, names))) == len(named) else None


def _read_series_and_time(first: list[str], below: list[list[str]]) -> Headings:
    """pandas saves (series, time) in two rows or three."""
    headings, series = ["member"], ""
    for column, time in enumerate(below[0][1:], start=1):
        # In a sheet, the cells of one series are merged.
        name = first[column] if column < len(first) else ""
        series = name or series
        headings.append(f"{series}@{time}" if time else name)
    return Headings(headings, 3 if len(below) > 1 and not any(below[1][1:]) else 2)


def _read_units(row: Sequence[Any]) -> list[str]:
    """The units in a row below the headings; nothing if it is a row of data."""
    first = cell_text(row[0]).lower()
    units = [cell_text(cell).strip("[]()") for cell in row]
    is_marked = first in ("", "-", "unit", "units") or first.startswith(("[", "("))
    stated = list(filter(None, units))
    are_known = (is_time(units[0]) or len(stated) > 1) and all(map(is_known, stated))
    if not (is_marked or are_known or any(map(_DATE_FORMAT.fullmatch, units[:3]))):
        return []
    units[0] = units[0] if is_known(units[0]) else ""
    if any(is_number(unit) or (re.search(r"\d\d", unit) and not is_known(unit)) for unit in units):
        return []
    are_none = (each.lower() in _NO_UNIT or _DATE_FORMAT.fullmatch(each) for each in units)
    return ["" if is_none else unit for unit, is_none in zip(units, are_none, strict=True)]


def _read_stacked(headings: list[str], below: list[list[str]]) -> Headings | None:
    """An RSM file has mnemonics, and below them units, powers of ten, wells and numbers."""
    are_mnemonics = all(map(_MNEMONIC.fullmatch, filter(None, headings)))
    if headings[0].upper() not in ("DATE", "TIME") or not are_mnemonics:
        return None
    rows = list(takewhile(lambda row: row[0] in ("", "-") or is_time(row[0]), below[:_MOST_ROWS]))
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
    return Headings(list(map(with_unit, names, units)), 1 + len(rows), scales=scales)
