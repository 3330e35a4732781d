"""PEST's tables of observations: weights, groups and inequalities."""

from dataclasses import replace

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._observations.readings import Readings

# In >@ the measured value is the greater one.
_AT_MOST, _AT_LEAST = ("less", "l_", ">@"), ("greater", "g_", "<@")


def has_pest_names(table: Table) -> bool:
    """Whether it is PEST's own table, by the names or by their aliases."""
    headings = set(table.folded)
    is_aliased = {"name", "value", "group"} <= headings and table.find_time() is None
    return "weight" in headings and ("obsval" in headings or is_aliased)


def apply_pest(table: Table, readings: Readings) -> Readings:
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
        notify("regularisation", text, readings.series[regular])
    sides = np.where(_sides(groups) != 0, _sides(groups), readings.sides)
    used &= ~regular
    if table.find("obsgrp") is not None and table.find("obgnme") is not None:
        hinted = used & (sides == 0) & (_sides(np.char.lower(table.optional_names("obsgrp"))) != 0)
        if names := listing(np.flatnonzero(hinted), spell=readings.describe):
            notify(
                "two-groups",
                f"{table.path}: {names} are read as equalities, because PEST++ "
                "takes the group from obgnme, although obsgrp names an inequality.",
                readings.series[hinted],
            )
    # A limit in a column of its own replaces the value, unless the group makes that the limit.
    is_plain = (sides != 0) | np.isnan([upper, lower]).all(axis=0)
    parts = [(used & is_plain, readings.values, sides)]
    for side, limits in ((1, upper), (-1, lower)):
        parts.append((used & ~is_plain & ~np.isnan(limits), limits, np.full(len(table), side)))
    return Readings.joined(
        [
            replace(readings, values=values, errors=errors, sides=on).take(rows)
            for rows, values, on in parts
        ]
    )


def _sides(groups: Array) -> Array:
    return np.array([name.startswith(_AT_MOST) - name.startswith(_AT_LEAST) for name in groups])
