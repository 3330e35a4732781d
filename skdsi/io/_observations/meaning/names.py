"""The options `rename` and `units`, which go by whole names, by quantities and by wells."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import keyword_of, name_finder, owner_of
from skdsi._data.ensembles.units import is_known, is_stated, rescaling
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._cells.series_names import of_well
from skdsi.io._cells.table import cell_text
from skdsi.io._observations.meaning.pairs import (
    Keys,
    as_dict,
    below_headings,
    is_mapping,
    read_pairs,
    sources_in,
)
from skdsi.io._observations.meaning.understood import Understood, first_rows, for_each, group_codes
from skdsi.io._options import Options, is_wanted

_MOST_TITLES = 10
_HEADING = re.compile(
    r"(?i)old|new|from|^to$|name|well|series|source|target|alias|model|measur|original|file"
)


def parts_of(name: str) -> tuple[str, str, str, str]:
    """The whole name, its quantity, its owner, and the well of an owner such as ``P1:4,5,2``."""
    return name, keyword_of(name), owner_of(name), keyword_of(owner_of(name))


def spellings_in(*columns: np.ndarray) -> Iterator[str]:
    return (part for names in columns for name in pd.unique(names) for part in parts_of(name))


def new_names(options: Options) -> dict[str, str]:
    """`rename` as a plain dict."""
    names: dict[str, str] = {}
    for source in sources_in(options.rename):
        if is_mapping(source):
            names |= {cell_text(old): cell_text(new) for old, new in source.items()}
            continue
        table = read_pairs(source, "rename", options)
        rows = zip(*(table.names(at, required=False)[:_MOST_TITLES] for at in (0, 1)), strict=True)
        for at, (old, new) in enumerate(rows):
            if _are_headings(old, new):
                is_reversed = old.lower().startswith("new") and new.lower().startswith("old")
                table = below_headings(table, at + 1)
                table = replace(table, columns=table.columns[:: -1 if is_reversed else 1])
            if new:
                break
        if not len(table):
            raise InputError(f"{table.path} holds no pair of names. Give rows such as Oil,WOPR.")
        names |= as_dict(table, table.names(1, required=False))
    return names


def _are_headings(*cells: str) -> bool:
    """``Well 1`` is a well, and ``Well name`` a heading. pandas writes 0 and 1, or nothing."""
    is_worded = all(_HEADING.search(each) and not re.search(r"\d", each) for each in cells)
    return is_worded or cells in (("0", "1"), ("", "0"))


def renamed(files: list[Understood], options: Options) -> list[Understood]:
    """Each file with the new names. A later file spells a series as an earlier one does."""
    names, known = options.rename or {}, dict[str, None]()
    keys, done = Keys("rename", names), []
    for readings in files:
        if names:
            new_name = partial(_new_name, names, keys.finder(spellings_in(readings.series)))
            readings = _unmerged(replace(readings, series=for_each(new_name, readings.series)))
        if len(files) > 1:
            readings = _spelled_as(list(known), readings)
            known |= dict.fromkeys(pd.unique(readings.series))
        done.append(readings)
    keys.note_unused()
    return done


def _new_name(names: dict[str, str], find: Callable[..., str | None], name: str) -> str:
    _, quantity, owner, well = parts_of(name)
    of_whole, of_quantity, of_owner, of_well_alone = map(find, parts_of(name))
    if of_owner:
        owner = names[of_owner]
    elif of_well_alone:
        owner = names[of_well_alone] + owner.removeprefix(well)
    if of_whole:
        new = names[of_whole]
    elif not of_quantity:
        new = f"{quantity}:{owner}".rstrip(":") if of_owner or of_well_alone else name
    elif ":" in (quantity := names[of_quantity]):
        new = quantity
    else:
        new = of_well(quantity, owner) if quantity else owner
    if not new:
        raise InputError(
            f"{option('rename')} leaves {excerpt(name)} without a name. Give it one, or leave its "
            f"column out with {option('columns', {'ignore': name})}."
        )
    return new


def _unmerged(readings: Understood) -> Understood:
    """Refuse two series that have become one, if they have readings at the same time."""
    new, old, values = readings.series, readings.written_series, readings.values
    if len(pd.unique(new)) == len(pd.unique(old)):
        return readings
    entries = group_codes(new, readings.times, np.isnan(values))
    first = first_rows(entries)[entries]
    is_second = (old != old[first]) & ~np.isnan(values)
    # A field's value is repeated beside every well, and counts once.
    is_of_field = for_each(lambda name: of_well(name, "well") == name, new, dtype=bool)
    is_repeat = is_second & is_of_field & (values == values[first])
    if len(rows := np.flatnonzero(is_second & ~is_repeat)):
        row = rows[0]
        raise InputError(
            f"{readings.place(row)}: {option('rename')} makes {excerpt(old[first[row]])} and "
            f"{excerpt(old[row])} both {readings.describe(row)}. Give each its own name."
        )
    return readings.take(~is_repeat)


def _spelled_as(known: list[str], readings: Understood) -> Understood:
    """A sampler takes pz4 for PZ4, so two files that differ in that do overlap."""
    own, find = pd.unique(readings.series), name_finder(known)
    taken = set(own)
    spelling = {n: known[at] for n in own if (at := find(n)) >= 0 and known[at] not in taken}
    if len(set(spelling.values())) < len(spelling) or not spelling:
        return readings
    return replace(readings, series=for_each(lambda n: spelling.get(n, n), readings.series))


def with_units(readings: Understood, options: Options) -> Understood:
    """The readings with the `units` that the user states."""
    if not options.units:
        return readings
    units = {cell_text(key): unit for key, unit in options.units.items()}
    for key, unit in units.items():
        if not isinstance(unit, str) or not unit.strip():
            raise InputError(f"{option('units', {key: unit})} must give a unit, such as Sm3/day.")
    keys = Keys("units", units)
    find = keys.finder(spellings_in(readings.series, readings.written_series))

    def stated(new: str, old: str) -> str:
        spellings = new, old, keyword_of(new), keyword_of(old)
        patterns = [key for key in units if re.search(r"[*?[]", key)]
        patterns = [key for key in patterns if any(is_wanted(each, [key]) for each in spellings)]
        keys.unused = {key: None for key in keys.unused if key not in patterns}
        key = find(*spellings) or max(patterns, key=len, default=None)
        return "" if key is None else units[key].strip()

    given = for_each(stated, readings.series, readings.written_series)
    keys.note_unused()
    changes = for_each(_change, readings.units, given)
    for change in filter(None, pd.unique(changes)):
        is_changed = changes == change
        is_spelling = not is_known(readings.units[is_changed.argmax()])
        text = f"{option('units')} overrides the file's unit of {{series}}: {change}."
        readings.note("unit-overridden", is_changed, text, harmless=is_spelling)
    return replace(readings, units=np.where(given == "", readings.units, given))


def _change(own: str, given: str) -> str:
    is_other = given and is_stated(own) and rescaling(own, given) != (1, 0)
    return f"it is taken to be {excerpt(given)}, not {excerpt(own)}" if is_other else ""
