"""The ensembles of PEST++: binary, either dense or sparse, and the output of PESTPP-SWP."""

import struct
from pathlib import Path

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import split_name
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi.io._assembly.frames import frame_of_names
from skdsi.io._assembly.runs import settle_incomplete
from skdsi.io._cells.table import Table
from skdsi.io._ensembles.wide_table import are_members
from skdsi.io._files import refusing_damage
from skdsi.io._options import Options

_HEADER = struct.Struct("<3i")
_LENGTH = struct.Struct("<i")
# What PESTPP-SWP writes for each observation of a run that failed.
_FAILED = -1e100
_BOOKS = ["runid", "inputrunid", "failedflag", "phi", "measphi", "regulphi"]


def accepts(path: Path) -> bool:
    return path.suffix.lower() in (".bin", ".jcb", ".jco")


def read(path: Path, options: Options) -> pd.DataFrame:
    with refusing_damage(path, "a binary PEST++ ensemble"):
        data = path.read_bytes()
        first, second, third = _HEADER.unpack_from(data)
        is_dense = first == 0 and second == third < 0
        return _read_dense(data, -second, options) if is_dense else _read_sparse(data, options)


def _read_sparse(data: bytes, options: Options) -> pd.DataFrame:
    """The entries that are not 0, then the names. Negative sizes mark PEST's short names."""
    n_columns, n_rows, count = _HEADER.unpack_from(data)
    is_short, n_columns, n_rows = n_columns < 0, abs(n_columns), abs(n_rows)
    record = np.dtype([("at", "<i4", 1 if is_short else 2), ("value", "<f8")])
    widths = (12, 20) if is_short else (200, 200)
    start = _HEADER.size + count * record.itemsize
    middle = start + n_columns * widths[0]
    if min(n_columns, n_rows, count + 1) < 1 or len(data) != middle + n_rows * widths[1]:
        raise ValueError("its size does not agree with its header")
    require_memory(16.0 * n_rows * n_columns, "Reading the ensemble")
    entries = np.frombuffer(data, record, count, _HEADER.size)
    matrix = np.zeros((n_rows, n_columns))
    at = entries["at"].T.astype(np.int64)
    places = np.unravel_index(at[0] - 1, matrix.shape, order="F") if is_short else tuple(at)
    matrix.flat[np.ravel_multi_index(places, matrix.shape)] = entries["value"]
    names, members = (
        [_text(name).lower() for name in np.frombuffer(data, f"S{width}", n, offset)]
        for width, n, offset in zip(widths, (n_columns, n_rows), (start, middle), strict=True)
    )
    # Early versions of PESTPP-IES put the members in the columns.
    is_turned = are_members(names) and not are_members(members)
    if is_turned if options.transpose is None else options.transpose:
        return frame_of_names(matrix.T.copy(), names, members)
    return frame_of_names(matrix, members, names)


def _read_dense(data: bytes, width: int, options: Options) -> pd.DataFrame:
    """The lengths of the names, the names, and then named rows."""
    lengths = np.frombuffer(data, "<i4", width, _HEADER.size).astype(np.int64)
    ends = _HEADER.size + 4 * width + lengths.cumsum()
    if lengths.min() < 1 or ends[-1] > len(data):
        raise ValueError("its column names are damaged")
    names = [_text(data[end - length : end]) for length, end in zip(lengths, ends, strict=True)]

    rows: list[Array] = []
    members, faults, offset = [], {}, int(ends[-1])
    while offset < len(data):
        start = offset + _LENGTH.size
        length = _LENGTH.unpack_from(data, offset)[0] if start <= len(data) else 0
        offset = start + length + 8 * width
        if length < 1 or offset > len(data):
            known = 0 < length < 200 and start + length <= len(data)
            name = _text(data[start : start + length]) if known else f"in row {len(rows) + 1}"
            faults[name] = "is cut in mid-record"
            break
        name = _text(data[start : start + length])
        if ((row := np.frombuffer(data, "<f8", width, start + length)) == _FAILED).all():
            faults[name] = "failed"
        else:
            members.append(name)
            rows.append(row)
    if not rows and "failed" not in faults.values():
        raise ValueError("it has no whole run")
    dropped = settle_incomplete(faults, set(), options.incomplete, len(rows) + len(faults))
    frame = frame_of_names(np.array(rows, dtype=np.float64), members, names)
    frame.attrs["dropped"] = dropped
    return frame


def _text(name: bytes) -> str:
    return " ".join(name.decode(errors="replace").split())


def read_sweep(table: Table) -> pd.DataFrame:
    books = {name: table.folded.index(name) for name in _BOOKS if name in table.folded}
    names = table.names(books.get("inputrunid", books["runid"]))
    names = names if len(set(names)) == len(names) else table.names(books["runid"])
    columns = table.without_text(
        [at for at in range(len(table.headings)) if at not in books.values()]
    )
    headings = [table.headings[at] for at in columns]
    has_failed = table.numbers([books["failedflag"]])[:, 0] != 0
    faults = {name: "failed" for name, failed in zip(names, has_failed, strict=True) if failed}
    dropped = settle_incomplete(faults, set(), table.options.incomplete, len(names))
    values = table.numbers(columns)
    totals = table.numbers([books[name] for name in ("phi", "measphi") if name in books])
    skipped = _count_groups(headings, values, totals, has_failed)
    members = [name for name in names if name not in faults]
    frame = frame_of_names(values[~has_failed, skipped:], members, headings[skipped:])
    frame.attrs["dropped"] = dropped
    return frame


def _count_groups(headings: list[str], values: Array, totals: Array, failed: Array) -> int:
    """Each group's phi comes first. A failed run leaves those empty, and they add up to a total."""
    if failed.any() and not np.isnan(values[failed]).all():
        return int(np.isnan(values[failed]).all(axis=0).argmin())
    values, count = values[~failed, :-1], 0
    is_timed = np.array([split_name(name)[1] is not None for name in headings[:-1]], dtype=bool)
    values = values[:, np.logical_and.accumulate((values >= 0).all(axis=0) & ~is_timed)]
    for total in totals[~failed].T[:, :, None]:
        with np.errstate(invalid="ignore", over="ignore"):
            misses = (np.abs(values.cumsum(axis=1) - total) / np.maximum(total, 1e-300)).max(axis=0)
        # Observations may be small beside phi, so the first sum that is as near as any counts.
        if (least := misses.min(initial=1.0)) <= 1e-4:
            count = max(count, int(np.argmax(misses <= max(2 * least, 1e-13))) + 1)
    # A group of forecasts has a phi of 0.
    while count and count < values.shape[1] and not values[:, count].any():
        count += 1
    return count
