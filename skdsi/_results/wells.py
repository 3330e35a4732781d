"""Which of some series a user's name for a well stands for, and groups of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from skdsi._data.ensembles.names import fold, owner_of
from skdsi._support.messages import closest, listing, option
from skdsi.exceptions import InputError

_WELL_HEADINGS = ("well", "wells", "series", "name", "wellname", "well name", "well_name")


class Wells:
    """Finds positions among `names` by a series' name, its well, or a pattern for either."""

    def __init__(self, names: Sequence[Any]) -> None:
        self.names = list(names)
        self._spellings: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(names):
            for spelling in {fold(name), fold(owner_of(name) or name)}:
                self._spellings[spelling].append(at)

    def matching(self, key: Any) -> list[int]:
        if (text := fold(key)) in self._spellings:
            return self._spellings[text]
        found = (own for each, own in self._spellings.items() if fnmatchcase(each, text))
        return sorted({at for own in found for at in own})

    def find(self, key: Any, where: str) -> list[int]:
        if not (found := self.matching(key)):
            wells = [owner_of(name) or name for name in self.names]
            raise InputError(f"{key}, in {where}, is none of the wells. {closest(key, wells)}")
        return found


def groups_of(groups: Any, wells: Wells, notes: list[str]) -> dict[Any, list[int]]:
    """Each group's positions among the `wells`. What is left out is added to the `notes`."""
    if groups is None:
        return {}
    if isinstance(groups, pd.Series | pd.DataFrame):
        found = _of_table(pd.DataFrame(groups), wells, notes)
    elif isinstance(groups, Mapping):
        found = {}
        for group, keys in groups.items():
            listed = keys if pd.api.types.is_list_like(keys) else [keys]
            found[group] = [at for key in listed for at in wells.find(key, f"the group {group}")]
            if not found[group]:
                raise InputError(f"The group {group} is empty. List its wells, or leave it out.")
    else:
        example = option("groups", {"North": ["P1", "P2"]})
        raise InputError(f"Give the groups as in {example}, or as a table of wells and groups.")
    grouped = {at for own in found.values() for at in own}
    if found and (loose := [name for at, name in enumerate(wells.names) if at not in grouped]):
        notes.append(f"These are in no group, and count only in the total: {listing(loose)}.")
    return {group: sorted(set(own)) for group, own in found.items()}


def _of_table(table: pd.DataFrame, wells: Wells, notes: list[str]) -> dict[Any, list[int]]:
    """One column, or else the index, names the wells. Every other column groups them."""
    if any(table.index.names) or not isinstance(table.index, pd.RangeIndex):
        has_names = any(wells.matching(key) for key in table.index.astype(str) if not key.isdigit())
        table = table.reset_index(drop=not (has_names or any(table.index.names)))
    if table.shape[1] < 2 or table.columns.has_duplicates:
        raise InputError("The table of groups needs a column of wells, and another of groups.")
    # An empty cell turns a column of whole numbers into floats.
    table = table.convert_dtypes()
    named = [column for column in table if fold(column) in _WELL_HEADINGS]
    hits = {column: sum(bool(wells.matching(key)) for key in table[column]) for column in table}
    heading = max(named or hits, key=hits.__getitem__)
    if not hits[heading]:
        raise InputError(f"The table of groups names none of the wells {listing(wells.names)}.")
    found: dict[tuple[Any, str], list[int]] = defaultdict(list)
    for column in table.columns.drop(heading):
        for key, group in table[[heading, column]].dropna().itertuples(index=False):
            if (label := str(group).strip()) and (own := wells.matching(key)):
                found[column, label] += own
    if table.shape[1] > 2:
        notes.append(f"The wells are grouped by each of {listing(table.columns.drop(heading))}.")
    # A table of a field's wells also lists injectors, which have no oil rate.
    if others := [key for key in table[heading].dropna().unique() if not wells.matching(key)]:
        notes.append(f"These wells of the table of groups have no such series: {listing(others)}.")
    labels = pd.Index([label for _, label in found])
    return {
        f"{column} {label}" if is_shared else label: own
        for ((column, label), own), is_shared in zip(
            found.items(), labels.duplicated(keep=False), strict=True
        )
    }
