"""Tables with a row for each member, joined to the ensemble by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import Ensemble
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing
from skdsi.exceptions import InputError


def rows_by_name(members: pd.Index, names: pd.Index, role: str) -> Array:
    """Each member's row among the `names`, or -1. 7 is the same as "7", and BASE as base."""
    wanted, offered = (each.map(str).str.casefold() for each in (members, names))
    if offered.has_duplicates:
        twice = listing(names[offered.duplicated()])
        raise InputError(f"The {role} have several rows for the members {twice}. Keep one each.")
    return offered.get_indexer(wanted)


def join_by_member(table: Any, ensemble: Ensemble, role: str) -> pd.DataFrame:
    """The rows of `table` for the members in use. Those of an array are named 0, 1, 2 and so on.

    A table goes by position only if it has no names, or if the members are numbered and it is not.
    """
    parts = table.values() if isinstance(table, Mapping) else [table]
    is_named = any(isinstance(each, pd.DataFrame | pd.Series | Mapping) for each in parts)
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError):
        raise InputError(
            f"`{role}` must be a table with a row for each member, not {type(table).__name__}. "
            "skdsi.io.read_parameters reads one from files."
        ) from None
    frame.attrs = dict(getattr(table, "attrs", {}))
    if not frame.shape[1] or frame.columns.has_duplicates:
        raise InputError(f"The {role} need at least one column, and a name of its own for each.")
    members, kept = ensemble.members, ensemble.kept
    if ensemble.layout.is_labelled:
        by_position = len(frame) == len(kept) and frame.index[kept].equals(members)
    else:
        by_position = len(frame) > len(kept) or not all(members.map(str).isin(frame.index.map(str)))
    if by_position or not is_named:
        if len(frame) != len(kept):
            raise InputError(f"The {role} have {len(frame):,} rows for {len(kept):,} members.")
        return frame[kept].reset_index(drop=True)
    if ((rows := rows_by_name(members, frame.index, role)) < 0).any():
        raise InputError(
            f"The {role} lack the members {listing(members[rows < 0])}. Their rows are joined "
            f"by name, and are named {listing(frame.index, 3)}."
        )
    return frame.iloc[rows].reset_index(drop=True)


def complete_table(table: Any, ensemble: Ensemble, role: str) -> pd.DataFrame:
    """The joined `table`, if it has no gaps."""
    frame, members = join_by_member(table, ensemble, role), ensemble.members
    numbers = frame.select_dtypes("number")
    gaps = frame.isna() | np.isinf(numbers).reindex(columns=frame.columns, fill_value=False)
    if gaps.any(axis=None):
        row, column = np.argwhere(gaps.to_numpy(bool))[0]
        raise InputError(
            f"In the {role}, member {members[row]} has no finite {frame.columns[column]}. "
            "Fill it in, or leave out that column."
        )
    return frame
