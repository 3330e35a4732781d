"""Observations in a table: a row for each value, or a row for each time."""

import re
from collections import Counter
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from skdsi._data.ensembles.names import split_names
from skdsi._data.ensembles.units import conversion, require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._cells.series_names import of_well, series_of_rows
from skdsi.io._cells.spellings import is_percentage
from skdsi.io._cells.table import HEADINGS, Table, fold_heading, split_unit
from skdsi.io._observations.readings import Readings

ONLY_SUMMARY = "Only SUMMARY_OBSERVATION with DATE, DAYS or HOURS can be used."
_REMARKS = {"", "comment", "comments", "subcomment", "note", "notes", "remark", "label", "id"}
_OF_PEST = {"weight", "obgnme", "group", "lessthan", "greaterthan"}
_UNDERSTOOD = {"relativeerror", "errormode", "errormin", "restart", *_OF_PEST}
_OF_ERT_KEYS = {"number", "nx", "ny", "i", "j", "k", "lgrname"}
_CALENDAR = (*HEADINGS["date"], *HEADINGS["time"])
_ERROR_OF = re.compile(r"(?i)err(?:or)?:\s*(.+)")
_CENSORED = re.compile(r"\s*(?:(<=?|\u2264)|>=?|\u2265)\s*")
# In >@ the measured value is the greater one.
_AT_MOST, _AT_LEAST = ("less", "l_", ">@"), ("greater", "g_", "<@")
_ERT_ERROR_MIN = 0.1


def read_rows(table: Table) -> Readings:
    if "SUMMARY_OBSERVATION" in table.optional_names("class"):
        table = _summary_rows(table)
    is_by_time = all(table.find(role) is None for role in ("series", "value", "error", "member"))
    if is_by_time and table.find_time() is not None and len(table.headings) > 1:
        return _read_series_in_columns(table)
    if _has_pest_names(table) and table.find("series") is None and not table.headings[0]:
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
    error_column = table.find("standarddeviation" if _has_pest_names(table) else "error")
    errors = _read_errors(table, error_column, values, value_column)
    places, units = [table.where(row) for row in range(len(table))], _units(table, value_column)
    readings = Readings(series, times, values, errors, places, units, sides, time_unit)
    return _apply_pest(table, readings)


def _check_columns(table: Table) -> None:
    if _has_pest_names(table):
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
    parts, places = [], [table.where(row) for row in range(len(table))]
    bare, sides_of = table, {}
    for column in columns:
        bare, sides_of[column] = _without_signs(bare, column)
    for column in bare.without_text(columns) if columns else ():
        values = bare.numbers([column])[:, 0]
        stated = _read_errors(bare, errors.get(table.folded[column]), values, column)
        series, units = [of_well(names[column], each) for each in wells], _units(table, column)
        every = Readings(series, times, values, stated, places, units, sides_of[column], time_unit)
        rows = np.flatnonzero(~np.isnan(values)).tolist()
        if well is not None and len(set(series)) == 1 and ":" not in series[0]:
            # A field's value is repeated beside every well, and counts once.
            rows = list({(times[row], values[row]): row for row in rows}.values())
        parts.append(
            every.take(np.isin(range(len(table)), rows), values, stated, np.array(every.sides))
        )
    return Readings.joined(parts)


def _read_errors(table: Table, column: int | None, values: Array, value_column: int) -> Array:
    """Standard deviations, from errors that may be in percent or have one of ERT's modes."""
    relative = np.full(len(table), column is None)
    if column is None and (column := table.find("relativeerror")) is None:
        return np.full(len(table), np.nan)
    errors = table.numbers([column])[:, 0]
    percent = np.array([is_percentage(cell) for cell in table.columns[column]])
    if "%" in table.headings[column]:
        errors, percent = np.where(percent, errors, errors / 100), np.full(len(table), True)
    elif not relative.any():
        stated, wanted = (split_unit(table.headings[at])[1] for at in (column, value_column))
        factor = require_conversion(stated, wanted, f"{table.path}: the error", "for the value")
        errors = np.where(percent, errors, errors * factor)
    value_in_percent = np.array([is_percentage(cell) for cell in table.columns[value_column]])
    value_in_percent |= "%" in table.headings[value_column]
    if (both := percent & ~relative & value_in_percent).any():
        raise InputError(
            f"{table.where(both.argmax())}: the value and its error are both in percent, so the "
            "error could be absolute or relative. Write both as plain numbers."
        )
    modes = np.char.upper(table.optional_names("errormode"))
    if (unknown := ~np.isin(modes, ["", "ABS", "REL", "RELMIN"])).any():
        raise InputError(
            f"{table.where(unknown.argmax())}: the error mode {listing(modes[unknown], 1)} is "
            "unknown. Use ABS, REL or RELMIN."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = errors * np.abs(values)
    errors = np.where(relative | percent | np.isin(modes, ["REL", "RELMIN"]), scaled, errors)
    floors = np.nan_to_num(table.optional_numbers("errormin"), nan=_ERT_ERROR_MIN, posinf=np.inf)
    return np.where((modes == "RELMIN") & (errors >= 0), np.maximum(errors, floors), errors)


def _has_pest_names(table: Table) -> bool:
    """Whether it is PEST's own table, by the names or by their aliases."""
    headings = set(table.folded)
    is_aliased = {"name", "value", "group"} <= headings and table.find_time() is None
    return "weight" in headings and ("obsval" in headings or is_aliased)


def _apply_pest(table: Table, readings: Readings) -> Readings:
    """Take errors from weights, leave out forecasts, and mark inequalities."""
    is_weighted = table.find("weight") is not None
    # Without weights, a column named group is some other kind of group.
    headings = ("obgnme", "obsgrp", "group") if is_weighted else ("obgnme",)
    heading = next((each for each in headings if each in table.folded), "obgnme")
    groups = np.char.lower(table.optional_names(heading))
    upper, lower = table.optional_numbers("lessthan"), table.optional_numbers("greaterthan")
    if not is_weighted and not any(groups) and np.isnan([upper, lower]).all():
        return readings
    errors, used = readings.errors, np.ones(len(table), dtype=bool)
    if is_weighted:
        weights = table.optional_numbers("weight")
        if (unusable := ~(weights >= 0) & (np.isnan(errors) | (weights < 0))).any():
            raise InputError(
                f"{table.where(unusable.argmax())}: the weight is negative or missing. Give 0 for "
                "a forecast, and 1 / standard deviation for an observation."
            )
        with np.errstate(over="ignore", divide="ignore"):
            errors, used = np.where(np.isnan(errors), 1 / weights, errors), weights != 0
    if (regular := used & np.char.startswith(groups, "regul")).any():
        names = listing(np.flatnonzero(regular), spell=readings.describe)
        text = f"{table.path}: left out as regularisation, which nobody measured: {names}."
        notify("regularisation", text, compress(readings.series, regular))
    sides = np.where(_sides(groups) != 0, _sides(groups), readings.sides)
    used &= ~regular
    if table.find("obsgrp") is not None and table.find("obgnme") is not None:
        hinted = used & (sides == 0) & (_sides(np.char.lower(table.optional_names("obsgrp"))) != 0)
        if names := listing(np.flatnonzero(hinted), spell=readings.describe):
            notify(
                "two-groups",
                f"{table.path}: {names} are read as equalities, because PEST++ "
                "takes the group from obgnme, although obsgrp names an inequality.",
                compress(readings.series, hinted),
            )
    # A limit in a column of its own replaces the value, unless the group makes that the limit.
    is_plain = (sides != 0) | np.isnan([upper, lower]).all(axis=0)
    parts = [(used & is_plain, readings.values, sides)]
    for side, limits in ((1, upper), (-1, lower)):
        parts.append((used & ~is_plain & ~np.isnan(limits), limits, np.full(len(table), side)))
    return Readings.joined([readings.take(rows, values, errors, on) for rows, values, on in parts])


def _sides(groups: Array) -> Array:
    return np.array([name.startswith(_AT_MOST) - name.startswith(_AT_LEAST) for name in groups])
