"""The RDB files of USGS with several sites, each under its own comments and headings."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from skdsi.io._cells.table import EmptyTableError, Table
from skdsi.io._options import Options
from skdsi.io._tables.heading_row import Row, is_comment, is_widths
from skdsi.io._tables.rows import joined, table_of_rows

_WIDTHS = re.compile(r"(?m)^\"?\d{1,3}[sdn]\"?[\t,;]\"?\d{1,3}[sdn]\"?[\t,;]")
# Each site has a number of its own for the same parameter.
_SERIES_NUMBER = re.compile(r"^\d+_(?=\d{5}(?!\d))")


def has_several_sites(text: str) -> bool:
    first = _WIDTHS.search(text, endpos=10**6)
    return first is not None and _WIDTHS.search(text, first.end()) is not None


def read_sites(path: Path, rows: Iterator[Row], options: Options) -> Table:
    tables, unread, first_headings = [], list[tuple[int, str]](), dict[str, str]()
    for block in _blocks(rows):
        try:
            table = table_of_rows(path, block, options, np.dtypes.StringDType(), "  ")
        except EmptyTableError:
            unread += [(line, " ".join(cells)) for line, cells in block]
        else:
            tables.append(_by_parameter(table, first_headings))
    if not tables:
        raise EmptyTableError(f"{path} has no rows below its headings. Check that it is complete.")
    table = joined(tables)
    return replace(table, above=sorted([*table.above, *unread]))


def _blocks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    block, has_widths = list[Row](), False
    for row in rows:
        if row[1] and row[1][0][:1].isdigit() and is_widths(row[1]):
            if has_widths:
                start = len(block) - 1
                while start > 0 and is_comment(block[start - 1][1]):
                    start -= 1
                yield block[:start]
                block = block[start:]
            has_widths = True
        if row[1]:
            block.append(row)
    yield block


def _by_parameter(table: Table, first_headings: dict[str, str]) -> Table:
    """Head a parameter as the first site does, unless this site has two series of it."""
    codes = [_SERIES_NUMBER.sub("", heading) for heading in table.headings]
    counts, pairs = Counter(codes), zip(table.headings, codes, strict=True)
    headings = [
        own if counts[code] > 1 else first_headings.setdefault(code, own) for own, code in pairs
    ]
    return replace(table, headings=headings)
