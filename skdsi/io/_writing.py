"""Writing tables and ensembles, as flat tables with text headings in any format."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import escape_for_pest, pest_name, wide_name
from skdsi._data.ensembles.times import read_times
from skdsi._data.ensembles.units import CALENDAR_YEARS
from skdsi._support.checks import require_memory
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._assembly.time_axis import DAY, from_clock
from skdsi.io._files import drafting, find_format

_LENGTHS_IN_PEST = range(1, 201)


def write_table(
    frame: pd.DataFrame, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a table as CSV, Parquet or xlsx.

    The file appears only once it is complete. Text such as ``=1+1`` stays text in a spreadsheet:
    in CSV it gets a leading apostrophe, which the readers take off again.

    Parameters
    ----------
    frame : DataFrame
        The table. Its index is written too, unless it is unnamed and holds only whole numbers.
    path : path
        Ends in ``.csv``, ``.tsv``, ``.parquet``, ``.arrow`` or ``.xlsx``. Missing folders are made.
    overwrite : bool, default=False
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the file exists or cannot be written, or the table is too large for xlsx.

    See Also
    --------
    write_ensemble

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> from skdsi.io import write_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "forecast.csv")
    ...     write_table(pd.DataFrame({"series": ["FOPT"], "p50": [1.5e6]}), path)
    ...     print(path.read_text())
    series,p50
    FOPT,1500000.0
    """
    with refusing_broken_text():
        _write(_flat_table(frame), Path(os.path.expanduser(path)), overwrite)


def write_ensemble(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    layout: Literal["wide", "fmu", "pest"] = "wide",
    overwrite: bool = False,
) -> None:
    """Write an ensemble, such as posterior samples, in a form that `read_ensemble` reads back.

    Parameters
    ----------
    frame : DataFrame of shape (n_members, n_columns)
        Indexed by run, with ``(series, time)`` columns or plain names.
    path : path
        Ends in ``.csv``, ``.tsv``, ``.parquet``, ``.arrow`` or ``.xlsx``. Parquet and Arrow are
        by far the fastest, and keep the units and the start date.
    layout : {"wide", "fmu", "pest"}, default="wide"
        ``"wide"`` has a row for each run, and columns such as ``WOPR:P1@2020-01-31``.
        ``"fmu"`` has the columns ``REAL``, ``DATE`` (``TIME`` for numbers) and one for each series.
        A single number, such as an NPV, is repeated in every row of its run.
        ``"pest"`` has ``real_name`` and observation names such as ``gage_1_20160131``.
    overwrite : bool, default=False
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        As `write_table` does, or if the layout needs times that the ensemble lacks.

    See Also
    --------
    read_ensemble, write_table

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> from skdsi.io import write_ensemble
    >>> samples = pd.DataFrame({("gage_1", pd.Timestamp("2016-01-31")): [1572.5, 2017.8]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "posterior.csv")
    ...     write_ensemble(samples, path, layout="pest")
    ...     print(path.read_text())
    real_name,gage_1_20160131
    0,1572.5
    1,2017.8
    """
    if layout not in LAYOUTS:
        choices = ", ".join(option("layout", name) for name in LAYOUTS)
        raise InputError(f"{layout!r} is not a layout. Use one of {choices}.")
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels > 2 or frame.index.nlevels > 1:
        raise InputError(
            "An ensemble to write must be a DataFrame with a row for each run, and with "
            "(series, time) columns or plain names."
        )
    with refusing_broken_text():
        table = LAYOUTS[layout](frame)
        table.attrs = frame.attrs
        _write(table, Path(os.path.expanduser(path)), overwrite)


def _write(table: pd.DataFrame, path: Path, overwrite: bool) -> None:
    if (write := getattr(find_format("_tables", path), "write", None)) is None:
        raise InputError(f"{path} has no known format. End its name in .csv, .parquet or .xlsx.")
    if table.columns.has_duplicates:
        twice = excerpt(table.columns[table.columns.duplicated()][0])
        raise InputError(f"{path} would have two columns named {twice}. Rename one.")
    with drafting(path, overwrite) as draft:
        write(table, draft)


@contextmanager
def refusing_broken_text() -> Iterator[None]:
    """No format holds half of a character, as a name that was badly decoded may."""
    try:
        yield
    except UnicodeEncodeError as error:
        text = error.object[max(error.start - 20, 0) : error.end + 20]
        raise InputError(f"A file cannot hold {text!r}, which is no valid text. Fix it.") from None


def _flat_table(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a meaningful index into the columns, and join the levels of the headings."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"A table to write must be a DataFrame, not {type(frame).__name__}.")
    table = frame.set_axis([_heading(label) for label in frame.columns], axis=1)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        table = table.reset_index(allow_duplicates=True)
    return table.set_axis(table.columns.map(str), axis=1)


def _heading(label: Any) -> str:
    if not isinstance(label, tuple):
        return str(label)
    parts = [part for part in label if not (isinstance(part, str) and not part)]
    return wide_name(*parts) if len(parts) == 2 else "@".join(map(str, parts))


def _entries(frame: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    """The series and time of each column, with times as dates or numbers however they are held."""
    series = frame.columns.get_level_values(0)
    if frame.columns.nlevels == 1:
        return series, pd.Index(np.full(len(series), np.nan))
    times = frame.columns.get_level_values(1)
    if times.dtype.kind in "iufM":
        return series, times
    days, dated = read_times(times.to_numpy())
    if not dated:
        return series, pd.Index(days)
    return series, pd.Index(from_clock(np.nan_to_num(days) * DAY, True)).where(~np.isnan(days))


def _with_members(frame: pd.DataFrame, heading: str, names: list[str]) -> pd.DataFrame:
    values = pd.DataFrame(ensemble_values(frame), columns=names, copy=False)
    values.insert(0, heading, frame.index.to_numpy(), allow_duplicates=True)
    return values


def ensemble_values(frame: pd.DataFrame) -> np.ndarray:
    try:
        return frame.to_numpy(np.float64)
    except (TypeError, ValueError):
        raise InputError(
            "An ensemble holds only numbers. Use write_table for other tables."
        ) from None


def _wide(frame: pd.DataFrame) -> pd.DataFrame:
    return _with_members(frame, "member", list(map(wide_name, *_entries(frame))))


def _pest(frame: pd.DataFrame) -> pd.DataFrame:
    originals = frame.attrs.get("pest_names", {})
    names = [
        originals.get(wide_name(series, time)) or pest_name(series, time)
        for series, time in zip(*_entries(frame), strict=True)
    ]
    values = ensemble_values(frame)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"PEST++ reads no NaN or inf, which run {frame.index[row]} has in {names[column]}. "
            "Leave out that run or that column."
        )
    # PEST++ refuses numbers that are too small to have their full precision.
    flushed = np.where(np.abs(values) < np.finfo(np.float64).tiny, 0.0, values)
    frame = pd.DataFrame(flushed, _legal_in_pest(list(map(str, frame.index)), "runs"))
    return _with_members(frame, "real_name", _legal_in_pest(names, "columns"))


def _legal_in_pest(names: list[str], what: str) -> list[str]:
    legal = list(map(escape_for_pest, names))
    folded = pd.Index(legal).str.lower()
    if (faulty := folded.duplicated(keep=False) | ~folded.str.len().isin(_LENGTHS_IN_PEST)).any():
        raise InputError(
            f"PEST++ needs names of 1 to {_LENGTHS_IN_PEST[-1]} characters that differ by more "
            f"than their letter case. Rename the {what} {listing(np.array(names)[faulty])}."
        )
    return legal


def _fmu(frame: pd.DataFrame) -> pd.DataFrame:
    series, times = _entries(frame)
    is_single = times.isna() & ~series.duplicated(keep=False) & times.notna().any()
    if (lacking := (times.isna() & ~is_single) | frame.columns.duplicated()).any():
        name = series[lacking.argmax()]
        raise InputError(
            f"{option('layout', 'fmu')} needs a time of its own for every column, which {name} "
            f"lacks. Use {option('layout', 'wide')}."
        )
    series_codes, names = pd.factorize(series)
    time_codes, distinct = pd.factorize(times, sort=True)
    require_memory(8.0 * len(frame) * len(distinct) * len(names), "The table in FMU's layout")
    cube = np.full((len(names), len(frame), len(distinct)), np.nan)
    values = ensemble_values(frame).T
    cube[series_codes, :, time_codes] = values
    # A single number, such as NPV, stands in every row of its member, as ERT's parameters do.
    cube[series_codes[is_single]] = values[is_single, :, None]
    table = pd.DataFrame(cube.reshape(len(names), -1).T, columns=names.map(str), copy=False)
    unit = frame.attrs.get("time_unit")
    counts = "TIME" if unit is None else "YEAR" if unit == CALENDAR_YEARS else f"TIME [{unit}]"
    heading = "DATE" if times.dtype.kind == "M" else counts
    table.insert(0, heading, np.tile(distinct.to_numpy(), len(frame)), allow_duplicates=True)
    table.insert(0, "REAL", frame.index.to_numpy().repeat(len(distinct)), allow_duplicates=True)
    return table


LAYOUTS = {"wide": _wide, "fmu": _fmu, "pest": _pest}
