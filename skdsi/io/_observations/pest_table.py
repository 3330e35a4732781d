"""PEST's tables of observations: weights, groups and inequalities."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import split_names
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import counted, excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS, split_unit
from skdsi.io._cells.table import Table
from skdsi.io._observations.columns.flags import Flags
from skdsi.io._observations.columns.lines_above import note_lines_above
from skdsi.io._observations.readings import Readings

# In >@ the measured value is the greater one.
_AT_MOST, _AT_LEAST = ("less", "l_", ">@"), ("greater", "g_", "<@")
_MEANINGS = {
    "obsnme": "the series, with its time if the name holds one",
    "obsval": "the value",
    "weight": "1 / error, or 0 for a forecast",
    "obgnme": "the group, which may mark an inequality or regularisation",
    "obsgrp": "not used: the group is in obgnme",
    "standarddeviation": "the error, where it is positive",
    "lessthan": "an upper limit",
    "greaterthan": "a lower limit",
}
_ALIASES = {"obsnme": ("name",), "obsval": ("value",), "obgnme": ("group",)}
_TIMES = {*HEADINGS["date"], *HEADINGS["time"]}
_BY_NAME = "PEST++ knows an observation by its name alone"


def has_pest_names(table: Table) -> bool:
    """Whether it is PEST's own table, and no table of readings that borrows its headings."""
    own = _own_columns(table)
    if table.options.columns or not {"obsnme", "obsval", "weight"} <= own.keys():
        return False
    is_formal = table.folded[own["obsval"]] == "obsval"
    if _TIMES.isdisjoint(table.folded):
        return is_formal or ("obgnme" in own and table.folded[own["obsnme"]] == "name")
    # PEST needs a group, and a name of its own for each observation.
    names = table.names(own["obsnme"], required=False)
    return is_formal and "obgnme" in own and len(set(names)) == len(names)


def read_pest_table(table: Table) -> Readings:
    """PEST++ goes by the name alone. Other columns, such as pyemu's time, are only notes."""
    own = _own_columns(table)
    if lacking := [name for name in ("obsnme", "obsval", "weight") if name not in own]:
        raise InputError(
            f"{table.path} has no column named {lacking[0]}. Its headings are "
            f"{listing(table.headings, 8)}; use obsnme, obsval, weight and obgnme."
        )
    is_comment = np.array([cell[:1] == "#" for cell in table.names(0, required=False)], bool)
    if is_comment.all():
        return Readings.joined([])
    table = table.take(~is_comment)
    names = table.names(own["obsnme"])
    account = _account(table, own, names)
    if is_comment.any():
        account.append((f"{counted(int(is_comment.sum()), 'row')} beginning with #", "comments"))
    unit = split_unit(table.headings[own["obsval"]])[1]
    table = replace(table, headings=list(own), columns=[table.columns[at] for at in own.values()])
    flags = Flags(table, [at := list(own).index("obsval")])
    values, sides, _ = flags.readings(at, [], np.zeros(len(table), bool))
    flags.note()
    note_lines_above(table, units=())
    errors = table.optional_numbers("standarddeviation")
    if (unusable := (errors <= 0) & (table.optional_numbers("weight") > 0)).any():
        text = f"the standard_deviation of {listing(np.array(names)[unusable])} is not positive"
        notify("weight-for-error", f"{table.path}: {text}, so the weight is used.", harmless=True)
    errors = np.where(errors > 0, errors, np.nan)
    readings = Readings.of(
        table, *split_names(names), values, errors, units=unit, sides=sides, account=account
    )
    return apply_pest(table, readings)


def _own_columns(table: Table) -> dict[str, int]:
    """The columns that PEST++ reads, under their formal headings."""
    own = {}
    for formal in _MEANINGS:
        for spelling in (formal, *_ALIASES.get(formal, ())):
            if (count := table.folded.count(spelling)) > 1 and "weight" in table.folded:
                raise InputError(f"{table.path} has {count} columns named {spelling}. Keep one.")
            if count:
                own[formal] = table.folded.index(spelling)
                break
    if "obsnme" not in own and table.headings[:1] == [""]:
        own["obsnme"] = 0
    if "obgnme" not in own and "obsgrp" in own:
        own["obgnme"] = own.pop("obsgrp")
    return own


def _account(table: Table, own: dict[str, int], names: list[str]) -> list[tuple[str, str]]:
    meanings = {at: _MEANINGS[formal] for formal, at in own.items()}
    # pyemu adds a column for each tag in a name such as oname:hds_usecol:w1_time:31.
    tagged, unused = "_" + "_".join(names).lower(), []
    for at, heading in enumerate(table.headings):
        if at in meanings:
            continue
        if f"_{heading.lower()}:" in tagged or table.names(at, required=False) == names:
            meanings[at] = "not used: it repeats what the name says"
        elif table.folded[at] in (*_TIMES, *HEADINGS["unit"]) and table.is_filled(at).any():
            # In any other table these would count, so they are worth a warning.
            unused.append(heading)
    if unused:
        text = f"the columns {listing(unused, 12)} are not used, since {_BY_NAME}"
        notify("unused-columns", f"{table.path}: {text}.", harmless=True)
    others = f"not used: {_BY_NAME}"
    account = [(heading, meanings.get(at, others)) for at, heading in enumerate(table.headings)]
    return account + [(f"line {line}", f"not used: {excerpt(text)}") for line, text in table.above]


def apply_pest(table: Table, readings: Readings) -> Readings:
    """Take errors from weights, leave out forecasts, and mark inequalities."""
    if {"weight", "obgnme", "lessthan", "greaterthan"}.isdisjoint(table.folded):
        return readings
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
    codes, names = pd.factorize(groups)
    sides = [name.startswith(_AT_MOST) - name.startswith(_AT_LEAST) for name in names]
    return np.array(sides, dtype=int)[codes]
