"""CSV and its kin, with any usual separator."""

import csv
import io
import re
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import cpu_count

from skdsi._numerics.arrays import Array, blocks
from skdsi._support.checks import require
from skdsi._support.messages import excerpt
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._files import MEGABYTE, read_text
from skdsi.io._options import Options
from skdsi.io._tables.heading_row import Row
from skdsi.io._tables.ofm import is_ofm, read_ofm
from skdsi.io._tables.rdb import has_several_sites, read_sites
from skdsi.io._tables.rows import table_of_rows
from skdsi.io._tables.rsm import is_rsm, read_rsm
from skdsi.io._tables.separator import find_separator

MAX_BYTES = 2000 * MEGABYTE

_DECLARED = re.compile(r"\s*\"?sep=(.)\"?[;,\t]*\n", re.IGNORECASE)
_CHARACTERS_AT_ONCE = 2**18
_CELLS_AT_ONCE, _MANY_CELLS = 5 * 10**6, 50_000
_END = "\0"

# Spreadsheets run a cell that begins like this as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*\s*[=+@-]|'*[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")
_CELLS_IN_A_BLOCK = 2**20


def accepts(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv")


def read(path: Path, options: Options) -> Table:
    text = read_text(path, options.encoding, MAX_BYTES)
    if is_rsm(path, text):
        return read_rsm(path, text, options)
    if is_ofm(path, text):
        return read_ofm(path, text, options)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = find_separator(_lines(text))
    rows, between = (
        _rows(path, text, separator),
        {" ": " ", "\t": "  "}.get(separator, separator + " "),
    )
    if has_several_sites(text):
        table = read_sites(path, rows, options)
    else:
        table = table_of_rows(path, rows, options, np.dtypes.StringDType(), between)
    table.doubts_points = separator == ";"
    return table


def write(frame: pd.DataFrame, path: Path) -> None:
    frame = frame.set_axis(list(map(_as_text, frame.columns)), axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiubMm":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    if frame.size > _MANY_CELLS and find_spec("pyarrow"):
        write_quickly(frame, path, separator)
        return
    # pandas would write a very wide table one row at a time, which is slow.
    rows = max(1, _CELLS_AT_ONCE // max(frame.shape[1], 1))
    frame.to_csv(path, sep=separator, index=False, lineterminator="\n", chunksize=rows)


def _as_text(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _as_written(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _lines(text: str) -> Iterator[str]:
    def pieces(start: int = 0) -> Iterator[io.StringIO]:
        while start < len(text):
            end = text.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(text)
            yield io.StringIO(text[start:end])
            start = end

    return chain.from_iterable(pieces())


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    lines = map(str.strip, _lines(text.replace("\t", " "))) if separator == " " else _lines(text)
    escaped, line = "'" in text, 0
    try:
        # An open quote swallows the end mark, as it would have swallowed every later row.
        reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                raise csv.Error("a quote is not closed")
            yield line + 1, list(map(_as_written, cells)) if escaped else cells
            line = reader.line_num
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{path}, line {line + 1}: {excerpt(error)}. Check its quotes and separators."
        ) from None


def write_quickly(frame: pd.DataFrame, path: Path, separator: str) -> None:
    """Write what ``to_csv`` would, but for the spelling of numbers, which read back the same."""
    parts, start = [], 0
    for is_float, run in groupby(dtype == np.float64 for dtype in frame.dtypes):
        part = frame.iloc[:, start : (start := start + len(list(run)))]
        parts.append(part.to_numpy() if is_float else _lines_of(part, separator))
    heading = io.StringIO()
    csv.writer(heading, delimiter=separator, lineterminator="\n").writerow(frame.columns)
    slices, n_threads = list(blocks(len(frame), frame.shape[1], _CELLS_IN_A_BLOCK)), cpu_count()
    with path.open("wb") as file, ThreadPoolExecutor(n_threads) as pool:
        file.write(heading.getvalue().encode())
        # A few blocks at a time, so that a slow disk does not fill the memory.
        for turn in blocks(len(slices), 1, 2 * n_threads):
            file.writelines(pool.map(partial(_text_of, parts, separator), slices[turn]))


def _lines_of(part: pd.DataFrame, separator: str) -> list[str]:
    # A cell may hold a line feed, so rows end in something that none does.
    end = f"\n{chr(0xF0000 + secrets.randbelow(0xFFFE))}"
    return part.to_csv(sep=separator, index=False, header=False, lineterminator=end).split(end)[:-1]


def _text_of(parts: list[Array | list[str]], separator: str, rows: slice) -> Any:
    arrow, compute = (require(name, "Writing CSV") for name in ("pyarrow", "pyarrow.compute"))
    text, columns = arrow.large_string(), []
    between, nothing, end = (arrow.scalar(each, text) for each in (separator, "", "\n"))
    for part in parts:
        if isinstance(part, list):
            columns.append(arrow.array(part[rows], text))
            continue
        values = np.ascontiguousarray(part[rows])
        cells = arrow.array(values.ravel(), from_pandas=True).cast(text).fill_null(nothing)
        starts = np.arange(0, values.size + 1, values.shape[1])
        columns.append(
            compute.binary_join(arrow.LargeListArray.from_arrays(starts, cells), between)
        )
    lines = compute.binary_join_element_wise(*columns, between)
    if len(parts) == 1:
        # A row of one empty cell would be taken for no row.
        lines = compute.if_else(compute.equal(lines, nothing), arrow.scalar('""', text), lines)
    lines = compute.binary_join_element_wise(lines, nothing, end)
    return lines.buffers()[2][: int(np.frombuffer(lines.buffers()[1], np.int64)[len(lines)])]
