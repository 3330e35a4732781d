"""The error of each row of a table: as stated, or from the weights and groups of PEST."""

from itertools import compress

import numpy as np

from skdsi._data.ensembles.units import require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import is_percentage
from skdsi.io._cells.table import Table, split_unit
from skdsi.io._observations.readings import Readings

PEST_HEADINGS = ("weight", "obgnme", "group", "lessthan", "greaterthan")
# In >@ the measured value is the greater one.
_AT_MOST, _AT_LEAST = ("less", "l_", ">@"), ("greater", "g_", "<@")
_ERT_ERROR_MIN = 0.1


def read_errors(table: Table, column: int | None, values: Array, value_column: int) -> Array:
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


def has_pest_names(table: Table) -> bool:
    """Whether it is PEST's own table, by the names or by their aliases."""
    headings = set(table.folded)
    is_aliased = {"name", "value", "group"} <= headings and table.find_time() is None
    return "weight" in headings and ("obsval" in headings or is_aliased)


def apply_pest(table: Table, readings: Readings) -> Readings:
    """Take errors from weights, leave out forecasts, and mark inequalities."""
    is_weighted, groups = table.find("weight") is not None, _groups(table)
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
    if (column := table.find("obsgrp")) is not None and table.find("obgnme") is not None:
        hinted = used & (sides == 0) & (_sides(np.char.lower(table.names(column, False))) != 0)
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


def _groups(table: Table) -> Array:
    """Without weights, a column named group is some other kind of group."""
    headings = ["obgnme", *(("obsgrp", "group") if table.find("weight") is not None else ())]
    column = next((at for at in map(table.find, headings) if at is not None), None)
    return np.char.lower([""] * len(table) if column is None else table.names(column, False))


def _sides(groups: Array) -> Array:
    return np.array([name.startswith(_AT_MOST) - name.startswith(_AT_LEAST) for name in groups])
