"""From paths, patterns and DataFrames to the readings of each."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._alike import files_in_short
from skdsi.io._cells.headings import fold_heading
from skdsi.io._cells.table import EmptyTableError, Table
from skdsi.io._files import check_file, find_format
from skdsi.io._observations.ert import is_ert, read_ert
from skdsi.io._observations.readings import Readings
from skdsi.io._observations.table import read_rows
from skdsi.io._options import Options
from skdsi.io._summary.discovery import expand
from skdsi.io._tables import read_table

File: TypeAlias = Path | pd.DataFrame


def list_files(source: Any) -> list[File]:
    """The files in order. One that is named twice counts where it is named last."""
    is_one = isinstance(source, str | bytes | pd.DataFrame) or not np.iterable(source)
    sources = [source] if is_one else list(source)
    if not sources or not all(isinstance(s, str | os.PathLike | pd.DataFrame) for s in sources):
        raise InputError(
            f"The source must be a path, a DataFrame or a list of them, not {excerpt(source)}."
        )
    files: dict[object, File] = {}
    for each in sources:
        for file in [each] if isinstance(each, pd.DataFrame) else _matches(each):
            files.pop(key := os.path.realpath(file) if isinstance(file, Path) else id(file), None)
            files[key] = file
    return list(files.values())


def _matches(source: str | os.PathLike[str]) -> list[Path]:
    paths = expand(os.path.expanduser(source))
    # Excel keeps a file such as ~$rates.xlsx beside a workbook that is open.
    return [path for path in paths if not (path.is_dir() or path.name.startswith("~$"))] or paths


def name_of(file: File) -> str:
    return str(file) if isinstance(file, Path) else "The table"


def is_table(file: File) -> bool:
    if isinstance(file, pd.DataFrame):
        return True
    is_marked = find_format("_tables", file) is not None
    return find_format("_observations", file) is None and (is_marked or not is_ert(file))


def read_files(files: list[File], options: Options) -> Iterator[tuple[File, Readings]]:
    """Among several files, one may be empty, or may lack a heading of `columns`."""
    found, empty = set[str](), []
    for file in files:
        try:
            yield file, _read_file(file, options, found if len(files) > 1 else None)
        except EmptyTableError:
            if len(files) == 1:
                raise
            empty.append(name_of(file))
    if empty:
        has, is_ = ("has", "is") if len(empty) == 1 else ("have", "are")
        notify("empty-file", f"{files_in_short(empty)} {has} no observations, and {is_} left out.")
    for role, headings in _columns(options).items():
        if len(files) > 1 and (absent := [each for each in headings if _fold(each) not in found]):
            raise InputError(
                f"None of {listing(map(name_of, files))} has a column for "
                f"{option('columns', {role: absent[0]})}. Check the heading."
            )


def _read_file(file: File, options: Options, found: set[str] | None) -> Readings:
    if isinstance(file, Path):
        check_file(file)
        module = find_format("_observations", file)
        if module is None and file.suffix.lower() == ".mat":
            raise InputError(
                f"{file} is a MATLAB file, but observations are read from tables. Follow the "
                'recipe under "MATLAB files" in the manual\'s page on files.'
            )
        if not is_table(file):
            options = options if found is None else replace(options, columns=None)
            return module.read(file, options) if module else read_ert(file, options)
    table = read_table(file, options)
    return read_rows(table if found is None else _with_own_columns(table, found))


def _with_own_columns(table: Table, found: set[str]) -> Table:
    found |= (own := set(map(_fold, table.headings)))
    columns = {
        role: [heading for heading in headings if _fold(heading) in own]
        for role, headings in _columns(table.options).items()
    }
    columns = {role: headings for role, headings in columns.items() if headings}
    return replace(table, options=replace(table.options, columns=columns or None))


def _columns(options: Options) -> dict[str, list[Any]]:
    given = (options.columns or {}).items()
    return {role: list(each) if isinstance(each, list | tuple) else [each] for role, each in given}


def _fold(heading: object) -> str:
    return re.sub(r"[.*]", "", fold_heading(heading))
