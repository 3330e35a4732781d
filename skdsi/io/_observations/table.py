"""Observations in a table: a row for each value, or a row for each time."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from skdsi._data.ensembles.names import split_names
from skdsi._data.ensembles.units import conversion
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS, fold_heading, split_unit
from skdsi.io._cells.series_names import of_well, series_of_rows
from skdsi.io._cells.spellings import is_percentage
from skdsi.io._cells.table import Table
from skdsi.io._observations.errors import read_errors
from skdsi.io._observations.pest_table import apply_pest, has_pest_names, read_pest_table
from skdsi.io._observations.readings import Readings

ONLY_SUMMARY = "Only SUMMARY_OBSERVATION with DATE, DAYS or HOURS can be used."
_REMARKS = {"", "comment", "comments", "subcomment", "note", "notes", "remark", "label", "id"}
_OF_PEST = {"weight", "obgnme", "group", "lessthan", "greaterthan"}
_UNDERSTOOD = {"relativeerror", "errormode", "errormin", "restart", *_OF_PEST}
_OF_ERT_KEYS = {"number", "nx", "ny", "i", "j", "k", "lgrname"}
_CALENDAR = (*HEADINGS["date"], *HEADINGS["time"])
_ERROR_OF = re.compile(r"(?i)err(?:or)?:\s*(.+)")
_CENSORED = re.compile(r"\s*(?:(<=?|\u2264)|>=?|\u2265)\s*")


def read_rows(table: Table) -> Readings:
    if has_pest_names(table):
        return read_pest_table(table)
    if "SUMMARY_OBSERVATION" in table.optional_names("class"):
        table = _summary_rows(table)
    is_by_time = all(table.find(role) is None for role in ("series", "value", "error", "member"))
    if is_by_time and table.find_time() is not None and len(table.headings) > 1:
        return _read_series_in_columns(table)
    if has_pest_names(table) and table.find("series") is None and not table.headings[0]:
        table = replace(table, headings=["obsnme", *table.headings[1:]])
    table = _without_restart_rows(table)
    names, value_column = series_of_rows(table), table.find("obsval") or table.find("value")
    if names is None or value_column is None:
        raise InputError(
            f"{table.path} has no column named {'series' if names is None else 'value'}. "
            f"Its headings are {listing(table.headings, 8)}; use series, date, value and error."
        )
    _check_columns(table)
    (series, times), (stated, time_unit) = split_names(names), _read_times(table)
    for row, time in enumerate(stated):
        # An entry with no time structure may stand among the others.
        if time is not None:
            series[row], times[row] = names[row], time
    table, sides = _without_signs(table, value_column)
    values = table.numbers([value_column])[:, 0]
    error_column = table.find("standarddeviation" if has_pest_names(table) else "error")
    errors = read_errors(table, error_column, values, value_column)
    units = _units(table, value_column)
    readings = Readings.of(
        table, series, times, values, errors, time_unit, units=units, sides=sides or 0
    )
    return apply_pest(table, readings)


def _check_columns(table: Table) -> None:
    if has_pest_names(table):
        return  # PEST++ lets a table carry any further columns.
    roles = ("series", "value", "error", "well", "unit")
    used = {*map(table.find, roles), *_time_columns(table), table.find_clock()}
    known = _REMARKS | _UNDERSTOOD | (_OF_ERT_KEYS if "keyword" in table.folded else set())
    known -= {"group"} if table.find("weight") is None else set()
    pairs = enumerate(zip(table.headings, table.folded, strict=True))
    if unused := [heading for at, (heading, name) in pairs if at not in used and name not in known]:
        notify("unused-columns", f"{table.path}: the columns {listing(unused)} are not used.")
    if "" in table.headings[1:]:
        raise InputError(
            f"{table.path}: column {table.headings.index('', 1) + 1} has cells but no heading. "
            "Add one, and put quotes around a cell that holds the separator."
        )


def _summary_rows(table: Table) -> Table:
    """fmuobs lists observations of every class in one table, with the columns of all."""
    classes = np.array(table.names(table.find("class") or 0))
    if unused := Counter(classes[classes != "SUMMARY_OBSERVATION"].tolist()):
        note_unused(table.path, unused)
    table = table.take(classes == "SUMMARY_OBSERVATION")
    empty = [at for at in range(len(table.headings)) if not table.is_filled(at).any()]
    table = table.without([*empty, table.find("class")])
    if table.find("key") is None and (label := table.find("label")) is not None:
        headings = ["KEY" if at == label else each for at, each in enumerate(table.headings)]
        return replace(table, headings=headings)
    return table


def note_unused(where: object, unused: Counter[str]) -> None:
    counts = listing((f"{count} {kind}" for kind, count in unused.items()), limit=10)
    notify("unused-observations", f"{where}: left out {counts}. {ONLY_SUMMARY}")


def _without_restart_rows(table: Table) -> Table:
    if (column := table.find("restart")) is None:
        return table
    is_timed = np.any([~table.is_filled(column), *map(table.is_filled, _time_columns(table))], 0)
    if not is_timed.any():
        raise InputError(f"{table.path} times all observations by RESTART. Give each a DATE.")
    if not is_timed.all():
        note_unused(table.path, Counter({"timed by RESTART": int((~is_timed).sum())}))
    return table.take(is_timed)


def _time_columns(table: Table) -> list[int]:
    """Those that a row may take its time from, the best first."""
    others = (table.find(name) for name in ("days", "hours"))
    return [at for at in dict.fromkeys([table.find_time(), *others]) if at is not None]


def _read_times(table: Table) -> tuple[list[Any], str | None]:
    """Each row's time or None, and the unit of those that are numbers."""
    times, has_time = np.full(len(table), None, dtype=object), np.zeros(len(table), dtype=bool)
    unit, is_first = None, True
    for column in _time_columns(table):
        if (rows := table.is_filled(column) & ~has_time).any():
            part = table.take(rows)
            if (read := part.times(column)).dtype.kind != "M":
                own = part.time_unit(column)
                unit, is_first = own if is_first else unit, False
                read = read * (conversion(own, unit) or 1.0)
            times[rows], has_time = read.tolist(), has_time | rows
    return times.tolist(), unit


def _without_signs(table: Table, column: int) -> tuple[Table, list[int]]:
    """A value such as <0.5 is an inequality."""
    cells = table.columns[column].tolist()
    signs = [_CENSORED.match(cell) if isinstance(cell, str) else None for cell in cells]
    if not any(signs):
        return table, []
    bare = [cell[sign.end() :] if sign else cell for cell, sign in zip(cells, signs, strict=True)]
    columns = [*table.columns[:column], np.array(bare, dtype=object), *table.columns[column + 1 :]]
    return replace(table, columns=columns), [0 if not s else 1 if s[1] else -1 for s in signs]


def _units(table: Table, value_column: int) -> list[str]:
    """A row's own unit, or else that in the heading."""
    usual = split_unit(table.headings[value_column])[1]
    # A cell such as 45% has been read as a fraction.
    cells = zip(table.optional_names("unit"), table.columns[value_column], strict=True)
    return ["fraction" if is_percentage(cell) else unit or usual for unit, cell in cells]


def _read_series_in_columns(table: Table) -> Readings:
    """A column for each series, or for each quantity of the row's well. A gap was not measured."""
    times, time_unit = _read_times(table)
    if None in times:
        place = table.where(times.index(None), table.find_time())
        raise InputError(f"{place} is empty. Fill it in.")
    well, wells = table.find("well"), table.optional_names("well")
    names = {
        at: split_unit(heading)[0]
        for at, heading in enumerate(table.headings)
        if at not in (well, table.find("unit")) and table.folded[at] not in (*_REMARKS, *_CALENDAR)
    }
    matches = {at: _ERROR_OF.fullmatch(name) for at, name in names.items()}
    errors = {fold_heading(match[1]): at for at, match in matches.items() if match}
    columns = [at for at in names if at not in errors.values()]
    if lone := errors.keys() - {table.folded[at] for at in columns}:
        name = names[errors[min(lone)]]
        raise InputError(f"{table.path} has {name}, but no column of its values.")
    parts = []
    bare, sides_of = table, {}
    for column in columns:
        bare, sides_of[column] = _without_signs(bare, column)
    for column in bare.without_text(columns) if columns else ():
        values = bare.numbers([column])[:, 0]
        stated = read_errors(bare, errors.get(table.folded[column]), values, column)
        series, units = [of_well(names[column], each) for each in wells], _units(table, column)
        every = Readings.of(
            table,
            series,
            times,
            values,
            stated,
            time_unit,
            units=units,
            sides=sides_of[column] or 0,
        )
        rows = np.flatnonzero(~np.isnan(values)).tolist()
        if well is not None and len(set(series)) == 1 and ":" not in series[0]:
            # A field's value is repeated beside every well, and counts once.
            rows = list({(times[row], values[row]): row for row in rows}.values())
        parts.append(every.take(np.isin(range(len(table)), rows)))
    return Readings.joined(parts)
