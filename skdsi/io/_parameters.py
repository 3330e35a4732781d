"""Tables of the members' parameters or controls, as FMU and PEST++ keep them."""

import os
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import unescape_pest
from skdsi._support.findings import notify, warns
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import member_index
from skdsi.io._cells.table import Table
from skdsi.io._ensembles import read_ensemble
from skdsi.io._ensembles.files import one_iteration
from skdsi.io._ensembles.wide_table import member_column
from skdsi.io._files import MEGABYTE, check_file, drafting_folder, find_format, read_text
from skdsi.io._options import Options
from skdsi.io._summary.discovery import (
    choose_iteration,
    expand,
    name_members,
    natural_order,
    place_of,
)
from skdsi.io._tables import read_table
from skdsi.io._writing import LAYOUTS, write_ensemble, write_table

_NAME = "parameters.txt"
_MAX_BYTES = 100 * MEGABYTE
_FORTRAN_EXPONENT = r"(?<=[\d.])[dD](?=[+-]?\d+$)"
_LINE = re.compile(r"""("[^"]+"|\S+)\s+(?:"([^"]*)"|(.+))""")


@warns
def read_parameters(
    source: str | os.PathLike[str],
    *,
    iteration: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: Any = None,
) -> pd.DataFrame:
    """Read the runs' model parameters, or their controls, for a sampler's ``fit``.

    Parameters
    ----------
    source : path
        An FMU folder with a ``parameters.txt`` in the folder of each run, or a pattern for those.
        Or a table with a row for each run, such as PEST++'s ``case.0.par.csv`` or ``.jcb``.
    iteration, encoding, decimal, sheet : optional
        As for :func:`read_ensemble`.

    Returns
    -------
    DataFrame
        A row for each run, under its name. A column holds numbers, or else text.
        ``attrs["layout"]`` is "fmu", "pest" or "wide", for :func:`write_parameters`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skdsi.io import read_parameters
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "case.0.par.csv")
    ...     _ = path.write_text("real_name,hk\\n0,2.5\\nbase,4\\n")
    ...     read_parameters(path)["hk"].to_dict()
    {'0': 2.5, 'base': 4.0}
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The source must be a path, not {excerpt(source)}.")
    options = Options(iteration=iteration, encoding=encoding, decimal=decimal, sheet=sheet)
    paths = expand(os.path.expanduser(source))
    if len(paths) > 1 or paths[0].is_dir() or paths[0].name.lower() == _NAME:
        return _read_folders(paths, source, options)
    check_file(path := paths[0])
    if path.suffix.lower() in (".bin", ".jcb"):
        table = LAYOUTS["pest"](read_ensemble(path)).set_index("real_name")
        frame = table.set_axis(member_index(list(table.index)))
        frame.attrs = {"layout": "pest"}
        return frame
    return _read_rows(one_iteration(read_table(path, options)))


def _read_rows(table: Table) -> pd.DataFrame:
    label = member_column(table)
    names = [str(row) for row in range(len(table))] if label is None else table.names(label)
    if not (columns := [at for at in range(len(table.headings)) if at != label]):
        raise InputError(f"{table.path} has no columns of values. Check that it is whole.")
    numeric = [at for at in columns if not table.holds_text(at)]
    cells = dict(zip(numeric, table.numbers(numeric).T, strict=True))
    frame = pd.DataFrame({at: cells[at] if at in cells else table.names(at) for at in columns})
    frame.columns = [unescape_pest(table.headings[at]) for at in columns]
    frame.index = member_index(list(map(unescape_pest, names)))
    if table.folded[0] == "parnme":
        frame = frame.T.set_axis(member_index(list(frame.columns))).rename_axis(columns=None)
    elif label is None:
        problem = (
            "has no column named `member` or REAL, so its rows are taken to be runs 0, 1, 2 and so "
            "on"
        )
        notify("unnamed-members", f"{table.path} {problem}.")
    frame.attrs["layout"] = "pest" if table.folded[0] in ("realname", "parnme") else "wide"
    return frame


def _read_folders(paths: list[Path], source: Any, options: Options) -> pd.DataFrame:
    places = _NAME, f"*/{_NAME}", f"*/*/{_NAME}"
    files = [path for path in paths if not path.is_dir()]
    for folder in filter(Path.is_dir, paths):
        found = [file for place in places for file in folder.glob(place)]
        files += [file for file in found if place_of(file.absolute())[0] is not None] or found
    if not files:
        raise InputError(f"{source} holds no {_NAME}. Give the folder of the runs, or a table.")
    files = sorted((file.absolute() for file in files), key=lambda file: natural_order(str(file)))
    files = choose_iteration(files, options.iteration, source)
    rows = {name: _read_pairs(path, options) for name, path in name_members(files).items()}
    frame = pd.DataFrame(list(rows.values()), member_index(list(rows)))
    if frame.empty:
        raise InputError(f"Every {_NAME} in {source} is empty. Check the runs.")
    frame = pd.DataFrame({name: _typed(column) for name, column in frame.items()})
    frame.attrs = {"layout": "fmu", "iteration": place_of(files[0])[1]}
    return frame


def _read_pairs(path: Path, options: Options) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for number, line in enumerate(read_text(path, options.encoding, _MAX_BYTES).split("\n"), 1):
        if not (line := line.strip()) or line.startswith(("#", "--")):
            continue
        if not (match := _LINE.fullmatch(line)):
            raise InputError(
                f"{path}, line {number} needs a name and a value, with a space between."
            )
        name, value = match[1].strip('"'), match[3] or match[2]
        if pairs.setdefault(name, value) != value:
            raise InputError(
                f"{path}, line {number} gives {excerpt(name)} a second value. Keep one."
            )
    return pairs


def _typed(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column.str.replace(_FORTRAN_EXPONENT, "e", regex=True), errors="coerce")
    if (is_text := numbers.isna() & column.notna()).any() and is_text.sum() < numbers.count():
        name, members = excerpt(column.name), listing(column.index[is_text])
        text = f"{name} is not a number in the runs {members}, so it is taken as text in all."
        notify("text-parameter", text)
    return column if is_text.any() else numbers


def write_parameters(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    layout: Literal["wide", "fmu", "pest"] | None = None,
    overwrite: bool = False,
) -> None:
    """Write parameters, such as ``Posterior.parameters``, ready for a confirming run.

    Parameters
    ----------
    frame : DataFrame
        A row for each run.
    path : path
        A folder for "fmu", which gets ``realization-N/iter-0/parameters.txt``. Otherwise a table.
    layout : {"wide", "fmu", "pest"}, optional
        By default, the one that they were read in. But a path with the suffix of a table, such as
        ``.csv``, always gets a table.
    overwrite : bool, default=False
        Whether to replace a file, or a folder that holds nothing but such parameters.
    """
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels > 1:
        raise InputError("Parameters to write must be a DataFrame with a row for each run.")
    target, came_as = Path(os.path.expanduser(path)), frame.attrs.get("layout", "wide")
    is_table = find_format("_tables", target) is not None
    layout = layout or ("wide" if came_as == "fmu" and is_table else came_as)
    if layout == "fmu":
        _write_folders(frame, target, overwrite)
    elif layout == "wide":
        write_table(frame.rename_axis("member"), target, overwrite=overwrite)
    else:
        write_ensemble(frame, target, layout=layout, overwrite=overwrite)


def holds_only_parameters(folder: Path) -> bool:
    others = (each for each in folder.rglob("*") if not each.is_dir() and each.name != _NAME)
    return folder.is_dir() and not any(others)


def _write_folders(frame: pd.DataFrame, target: Path, overwrite: bool) -> None:
    def check_free() -> None:
        if os.path.lexists(target) and not (overwrite and holds_only_parameters(target)):
            way = f", or use {option('overwrite', True)}" * holds_only_parameters(target)
            raise InputError(f"{target} already exists. Choose another name{way}.")

    is_numbered = frame.index.dtype.kind in "iu" and frame.index.is_unique
    numbers = frame.index if is_numbered else np.arange(len(frame))
    iteration = Path(frame.attrs.get("iteration", "iter-0")).name
    with drafting_folder(target, check_free) as draft:
        for number, row in zip(numbers, frame.itertuples(index=False, name=None), strict=True):
            (folder := draft / f"realization-{number}" / iteration).mkdir(parents=True)
            lines = map("{} {}\n".format, map(_word, frame), map(_word, row))
            (folder / _NAME).write_text("".join(lines), encoding="utf-8")


def _word(value: Any) -> str:
    text = " ".join(str(value).split())
    return f'"{text}"' if " " in text or not text else text
