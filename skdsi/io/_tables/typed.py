"""Tables whose columns have types already: Parquet and Arrow files, and DataFrames."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import wide_name
from skdsi._numerics.arrays import Array, blocks
from skdsi._support.checks import require, require_memory
from skdsi._support.findings import notify
from skdsi.io._cells.table import EmptyTableError, Table
from skdsi.io._files import MEGABYTE, check_size, refusing_damage
from skdsi.io._options import Options

MAX_BYTES = 2000 * MEGABYTE

_PARQUET, _ARROW = (".parquet", ".pq"), (".arrow", ".feather")
# Where pandas itself keeps `DataFrame.attrs`.
_ATTRS = b"PANDAS_ATTRS"
_CACHED_CELLS = 2**17
_KEPT = {"units": dict, "time_unit": str, "start": str}
# pandas names a (series, time) column by the text of the pair.
_PAIR = re.compile(r"\((['\"])(.*)\1, (?:Timestamp\()?'?([^']*?)'?(?:, tz='[^']*')?\)?\)")
_Columns = list[tuple[str, Any]]


def accepts(path: Path) -> bool:
    return path.suffix.lower() in _PARQUET + _ARROW


def read(path: Path, options: Options) -> Table:
    if path.suffix.lower() in _PARQUET:
        parquet = require("pyarrow.parquet", "Reading Parquet")
        with refusing_damage(path, "Parquet"), parquet.ParquetFile(path) as file:
            n_cells = file.metadata.num_rows * file.metadata.num_columns
            require_memory(24 * n_cells, f"Reading {path}")
            return _table_of_arrow(file.read(use_threads=False), path, options)
    feather = require("pyarrow.feather", "Reading Arrow")
    check_size(path, path.stat().st_size, MAX_BYTES)
    with refusing_damage(path, "Arrow"):
        stored = feather.read_table(path, use_threads=False)
        stored.validate(full=True)
        return _table_of_arrow(stored, path, options)


def write(frame: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() in _PARQUET:
        parquet = require("pyarrow.parquet", "Writing Parquet")
        parquet.write_table(_to_arrow(frame), path, use_dictionary=False, write_statistics=False)
    else:
        require("pyarrow.feather", "Writing Arrow").write_feather(_to_arrow(frame), path)


def table_of_frame(frame: pd.DataFrame, options: Options) -> Table:
    headings = [wide_name(*each) if isinstance(each, tuple) else str(each) for each in frame]
    named = list(zip(headings, (cells for _, cells in pd.DataFrame(frame).items()), strict=True))
    index = frame.index
    levels = [] if index.name is None and index.equals(pd.RangeIndex(len(index))) else index.names
    leading = [(str(name or ""), index.get_level_values(at)) for at, name in enumerate(levels)]
    return replace(_table(Path("The table"), leading, named, options), attrs=_kept(frame.attrs))


def _table_of_arrow(stored: Any, path: Path, options: Options) -> Table:
    metadata, named, leading = stored.schema.metadata or {}, {}, []
    attrs = _kept(json.loads(metadata.get(_ATTRS, "{}")))
    for at, (field, column) in enumerate(zip(stored.schema, stored.columns, strict=True)):
        heading = _heading(field.name)
        if unit := (field.metadata or {}).get(b"unit", b"").decode():
            heading = f"{heading} [{unit}]"
        is_zoned = getattr(field.type, "tz", None) is not None
        named[at] = heading, column.to_pandas() if is_zoned else column.to_numpy()
    for index in json.loads(metadata.get(b"pandas", "{}")).get("index_columns", []):
        if isinstance(index, str):
            leading += [named.pop(at) for at in stored.schema.get_all_field_indices(index)]
            continue
        # A range is described, not stored. One that only counts the rows names nothing.
        labels, name = range(index["start"], index["stop"], index["step"]), index["name"]
        if len(labels) == stored.num_rows and (name is not None or labels != range(len(labels))):
            leading.append((str(name or ""), np.array(labels)))
    return replace(_table(path, leading, list(named.values()), options), attrs=attrs)


def _table(path: Path, index: _Columns, named: _Columns, options: Options) -> Table:
    if not named or not len(named[0][1]):
        raise EmptyTableError(f"{path} has no rows. Check that it is complete.")
    headings = [heading for heading, _ in index + named]
    columns = [_cells(cells, f"{path}, column {heading}") for heading, cells in index + named]
    lines = range(1, len(columns[0]) + 1)
    return Table(path, headings, columns, lines, options, has_index=len(index) == 1)


def _cells(cells: Any, where: str) -> Array:
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        zoned = pd.DatetimeIndex(cells)
        cells = zoned.tz_localize(None)
        if not cells.equals(zoned.tz_convert(None)):
            text = f"{where}: the time zone is ignored, so {zoned.max()} is read as {cells.max()}."
            notify("time-zone", text)
    return np.asarray(cells)


def _to_arrow(frame: pd.DataFrame) -> Any:
    arrow = require("pyarrow", "Writing Arrow")
    # pandas would copy the attrs for every slice.
    attrs, frame = _kept(frame.attrs), pd.DataFrame(frame, copy=False)
    columns = []
    for block in blocks(frame.shape[1], len(frame), entries=_CACHED_CELLS):
        part = frame.iloc[:, block]
        if (part.dtypes == np.float64).all():
            # Going through a Series for each of 100,000 columns would take most of the time.
            columns += [arrow.array(cells) for cells in np.ascontiguousarray(part.to_numpy().T)]
        else:
            columns += [arrow.array(_uniform(cells), from_pandas=True) for _, cells in part.items()]
    metadata = {_ATTRS: json.dumps(attrs, default=str)}
    return arrow.Table.from_arrays(columns, names=list(frame.columns), metadata=metadata)


def _heading(name: str) -> str:
    if pair := _PAIR.fullmatch(name[:1000]):
        return pair[2] if pair[3] in ("", "NaT", "nan") else f"{pair[2]}@{pair[3]}"
    return "" if name.startswith("__index_level_") else name.strip()


def _kept(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {key: attrs[key] for key in _KEPT if isinstance(attrs.get(key), _KEPT[key])}


def _uniform(column: pd.Series) -> pd.Series | Array:
    """A Parquet column has one type, so a mixture such as 0, 1, "base" becomes text."""
    if pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer"):
        texts = column.astype(str).to_numpy(object, copy=True)
        texts[column.isna().to_numpy()] = None
        return texts
    return column
