"""Reading back the folder that ``skdsi forecast`` wrote."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import fold
from skdsi._results.stored import StoredResult
from skdsi._support.findings import collected
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._ensembles import read_ensemble
from skdsi.io._options import Options
from skdsi.io._tables import read_table

_RECORD = "forecast.json"
_CURE = "Give a folder that skdsi forecast wrote, with its files unchanged."


def read_result(folder: str | os.PathLike[str]) -> StoredResult:
    """Read an earlier forecast, for :func:`skdsi.diagnostics.explain_change`.

    Parameters
    ----------
    folder : path
        Written by ``skdsi forecast``, ``predict`` or ``demo``, in any format and layout.

    Returns
    -------
    result
        It has the ``samples`` and the ``observations`` as DataFrames, and the ``record`` of
        ``forecast.json`` as a dict.

    Raises
    ------
    InputError
        If the folder lacks one of these, or a file is damaged or cut short.
    """
    path = Path(os.path.expanduser(folder))
    record = _read_record(path := path.parent if path.name == _RECORD else path)
    # How our own files are laid out is no news to the user.
    with collected():
        samples = read_ensemble(source := _file_of(path, record, "samples"))
        observations = _read_rows(_file_of(path, record, "observation_status"), "value", "error")
        entries = _read_rows(_file_of(path, record, "percentiles"))
    if len(samples) != record.get("samples", len(samples)):
        raise InputError(
            f"{source} has {len(samples):,} samples, but {record['samples']} were drawn. {_CURE}"
        )
    units = dict(zip(map(fold, entries["series"]), entries["unit"], strict=True))
    names = samples.columns.get_level_values(0).unique()
    samples.attrs["units"] = {name: unit for name in names if (unit := units.get(fold(name)))}
    return StoredResult(samples, observations.drop(columns="unit"), record)


def _read_record(folder: Path) -> dict[str, Any]:
    if not (path := folder / _RECORD).is_file():
        what = f"has no {_RECORD}" if folder.is_dir() else "is no folder"
        raise InputError(f"{folder} {what}. {_CURE}")
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        record = None
    if not (isinstance(record, dict) and isinstance(record.get("files"), list)):
        raise InputError(f"{path} is damaged, or is no record of a forecast. {_CURE}")
    return record


def _file_of(folder: Path, record: dict[str, Any], stem: str) -> Path:
    """Only the record tells it from a table in another format that an earlier run left."""
    listed = [folder / Path(str(name)).name for name in record["files"]]
    for path in listed:
        if path.stem == stem and path.is_file():
            return path
    raise InputError(f"{folder} lacks its table of {stem}. {_CURE}")


def _read_rows(path: Path, *numbers: str) -> pd.DataFrame:
    """A table with a series and a time in each row. With `numbers`, it is that of the readings."""
    table = read_table(path, Options())
    columns = {name: at for at, name in enumerate(table.folded)}
    needed = ["series", "time", *numbers, *(["status"] if numbers else [])]
    if lacking := [name for name in needed if name not in columns]:
        raise InputError(f"{path} lacks the columns {listing(lacking)}. {_CURE}")
    rows = pd.DataFrame({"series": table.names(columns["series"])})
    if numbers:
        timed = np.flatnonzero(table.is_filled(columns["time"]))
        times = table.take(timed).times(columns["time"]) if len(timed) else np.empty(0)
        rows["time"] = pd.Series(times, timed)
    for name in (*numbers, "prior_p50", "p50") if numbers else ():
        rows[name] = table.numbers([columns[name]])[:, 0] if name in columns else np.nan
    for name in ("status", "note", "unit") if numbers else ("unit",):
        rows[name] = table.names(columns[name], required=False) if name in columns else ""
    return rows
