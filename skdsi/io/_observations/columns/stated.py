"""The roles that the user gives to columns."""

import re
from typing import Any

from skdsi._support.messages import closest, excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import fold_heading
from skdsi.io._cells.table import Table
from skdsi.io._observations.columns.on_stream import ON_STREAM

_OF_SEVERAL = ("time", "well", "value", "error", "flag", "ignore")
_OF_ONE = ("series", "unit", "hours", "days", "downtime", "reference_level")


def stated_columns(table: Table) -> dict[str, list[int]]:
    stated: dict[str, list[int]] = {}
    for role, given in (table.options.columns or {}).items():
        if role not in (*_OF_SEVERAL, *_OF_ONE):
            raise InputError(
                f"{excerpt(role)} is no role of a column. In {option('columns')}, use "
                f"{listing((*_OF_SEVERAL, *_OF_ONE), 20)}."
            )
        headings = given if isinstance(given, list | tuple) else [given]
        columns = [at for heading in headings for at in _columns_headed(table, role, heading)]
        if columns:
            stated[role] = list(dict.fromkeys(columns))
    every = [at for columns in stated.values() for at in columns]
    if twice := [table.headings[at] for at in every if every.count(at) > 1]:
        raise InputError(f"{option('columns')} gives {excerpt(twice[0])} two roles. Keep one.")
    crowded = [role for role in _OF_ONE if len(stated.get(role, ())) > 1]
    if crowded or len(stated.keys() & ON_STREAM) > 1:
        role = crowded[0] if crowded else "time on stream"
        raise InputError(f"{option('columns')} gives several columns for the {role}. Keep one.")
    return stated


def _columns_headed(table: Table, role: str, heading: Any) -> list[int]:
    """Those that are headed just so; or else but for case and spacing; or else but for a unit."""
    for spell in (str, lambda text: re.sub(r"[\s_#.*-]", "", str(text).casefold()), fold_heading):
        wanted = spell(heading)
        found = [at for at, each in enumerate(table.headings) if spell(each) == wanted]
        if found and (
            role in ("flag", "ignore") or all(table.is_copy(at, found[0]) for at in found[1:])
        ):
            return found if role in ("flag", "ignore") else found[:1]
        if found:
            raise InputError(
                f"{table.path}: {option('columns', {role: heading})} could mean any of "
                f"{listing(table.headings[at] for at in found)}. Give the whole heading, which no "
                "other column may have."
            )
    choices = closest(heading, table.headings)
    if len(table.headings) <= 30:
        choices = f"Its headings are {listing(filter(None, table.headings), 30)}."
    raise InputError(
        f"{table.path} has no column for {option('columns', {role: heading})}. {choices}"
    )
