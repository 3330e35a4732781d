"""Tables with a row for each member, as PESTPP-IES writes them, or with a column for each."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import split_names, unescape_pest
from skdsi._support.findings import notify
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import frame_of_cube, frame_of_names
from skdsi.io._cells.headings import HEADINGS
from skdsi.io._cells.spellings import is_number, read_date, read_dates
from skdsi.io._cells.table import Table

_INDEX_HEADINGS = ("", "index", "id", "unnamed:0")
_ENTRY_HEADINGS = ("varname", "obsnme")
_SAMPLE = 200


def could_be_one_member(table: Table) -> bool:
    """Whether it has a row for each time, and its columns are not evidently members."""
    column, headings = table.find_time(), table.headings
    if column is None or table.options.transpose or _hold_times(headings[:_SAMPLE]):
        return False
    return not are_members([heading for heading in headings if heading != headings[column]])


def read_wide(table: Table) -> pd.DataFrame:
    _check_headings(table)
    transpose = table.options.transpose
    if _members_are_columns(table) if transpose is None else transpose:
        return _read_transposed(table)
    label = member_column(table)
    columns = _value_columns(table, label)
    members = range(len(table)) if label is None else list(map(unescape_pest, table.names(label)))
    names, matrix = [table.headings[column] for column in columns], table.numbers(columns)
    are_dates = all(read_date(name, True) or read_date(name, False) for name in names)
    if are_dates and not any(map(is_number, names)):
        dates = read_dates(names, table.options.dayfirst, lambda _: f"{table.path}, headings")
        times = np.array(dates, dtype="datetime64[s]")
        return frame_of_cube(matrix[:, None], members, [table.path.stem], times)
    return frame_of_names(matrix, members, names)


def _read_transposed(table: Table) -> pd.DataFrame:
    columns = _value_columns(table, 0)
    members, matrix = [table.headings[column] for column in columns], table.numbers(columns).T
    if table.find_time() == 0:
        frame = frame_of_cube(matrix[:, None], members, [table.path.stem], times := table.times(0))
        if times.dtype.kind != "M" and (unit := table.time_unit(0)):
            frame.attrs["time_unit"] = unit
        return frame
    return frame_of_names(matrix, members, table.names(0))


def _check_headings(table: Table) -> None:
    headings = table.headings
    if all(map(is_number, headings)) and headings != list(map(str, range(len(headings)))):
        raise InputError(
            f"{table.path} begins with numbers, not with headings. Add a row of column names."
        )
    if "" in headings[1:]:
        raise InputError(
            f"{table.path}: column {headings.index('', 1) + 1} has values but no heading. Add one."
        )
    if table.find("series") is not None and table.find("value") is not None:
        raise InputError(
            f"{table.path} has single values and no runs, like a table of observations. An "
            "ensemble needs a column named REAL, or a row for each run."
        )


def _value_columns(table: Table, label: int | None) -> list[int]:
    columns = [column for column in range(len(table.headings)) if column != label]
    if (table.headings[0] == "" or table.has_index) and label != 0:
        columns = columns[1:]
    return table.without_text(columns)


def _members_are_columns(table: Table) -> bool:
    across, down = table.headings[1:], table.names(0, required=False)
    if table.folded[0] in _ENTRY_HEADINGS:
        return True
    if _hold_times(across[:_SAMPLE]) or table.find("member") not in (None, 0):
        return False
    if _hold_times(down[:_SAMPLE]) or (are_members(across) and "base" in map(str.lower, across)):
        return True
    if table.find_time() == 0:
        raise InputError(
            f"{table.path} has times but no column that names the runs. If it holds one run, give "
            "a pattern that matches the files of all runs. Otherwise add a column named REAL, or "
            f"use {option('transpose', True)} if it holds one series with a column for each run."
        )
    named_rows = table.folded[0] in HEADINGS["member"] and table.folded[0] != "realname"
    if are_members(across) and not named_rows and table.holds_text(0):
        raise InputError(
            f"{table.path} has numbered columns and named rows, so either could be the runs. Use "
            f"{option('transpose', True)} if the runs are columns, or else "
            f"{option('transpose', False)}."
        )
    return False


def _hold_times(names: Sequence[str]) -> bool:
    return any(time is not None for time in split_names(names)[1])


def are_members(names: Sequence[str]) -> bool:
    return bool(names) and all(re.fullmatch(r"(?i)(real[a-z_-]*)?\d+|base", name) for name in names)


def member_column(table: Table) -> int | None:
    if (column := table.find("member")) is not None:
        return column
    names = table.names(0, required=False)
    is_index = table.has_index or table.folded[0] in _INDEX_HEADINGS
    if is_index or table.holds_text(0) or "base" in names:
        return 0
    counts = names in ([str(row + first) for row in range(len(names))] for first in (0, 1))
    if counts and len(names) > 1 and not _hold_times(table.headings[:1]):
        text = f"{table.headings[0]} counts the rows, and is taken to name the runs."
        notify("row-numbers", f"{table.path}: {text}")
        return 0
    return None
