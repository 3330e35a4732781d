"""Putting values and errors in the order of the observed entries."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.measurements.observations import labels_of, pair_off
from skdsi._data.measurements.operator import ObservationOperator, match_entries, match_series
from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError


def at_entries(rows: Array, operator: ObservationOperator, owner: str) -> Array:
    """Rows hold a value for each entry already, or else they are whole members."""
    n, width = len(operator), operator.layout.n_columns
    if rows.shape[1] not in (n, width):
        full = "" if n == width else f", or a full member of {width}"
        hint = "" if full else " Say which entries are measured with `observed`."
        raise InputError(
            f"X has {rows.shape[1]} features, but {owner} is expecting {n} features as "
            f"input: one value for each observed entry{full}.{hint}"
        )
    return rows if rows.shape[1] == n else operator(rows)


def by_number(d_obs: Any, operator: ObservationOperator) -> Any:
    """Whole numbers are labels if they are just the observed columns, or all, out of order."""
    if not isinstance(d_obs, pd.Series | pd.DataFrame):
        return d_obs
    index, names = d_obs.axes[-1], operator.layout.names
    if index.is_unique and not index.equals(pd.RangeIndex(len(index))):
        for wanted in (names[operator.series], names):
            if len(wanted) == len(index) and set(wanted) == set(index):
                return d_obs.take(index.get_indexer(wanted), axis=d_obs.ndim - 1)
    return d_obs


def by_label(rows: Array, labels: pd.Index, operator: ObservationOperator, drops: bool) -> Array:
    """Pick each observed entry from labelled values, whatever their order."""
    layout = operator.layout
    if labels.equals(layout.columns()):
        return operator(rows)
    given = match_entries(labels, layout, drops)
    if given.keys() == operator.keys():
        return rows
    if len(labels) == layout.n_columns and not given.notes and not given.unmatched:
        full = np.full_like(rows, np.nan)
        full[:, given.after] = rows
        return operator(full)
    return rows[:, _required(operator.rows_in(given), operator, "The labelled values")]


def required_rows(
    operator: ObservationOperator, stated_for: Any, what: str, part: Any
) -> Array | None:
    if (rows := find_rows(operator, stated_for, part)) is None:
        return None
    whose = what if labels_of(part) is not None else what.replace("The", "The sampler's", 1)
    return _required(rows, operator, whose)


def find_rows(operator: ObservationOperator, stated_for: Any, part: Any) -> Array | None:
    """Each entry's row in `part`, or -1: by its labels, or else by those it is `stated_for`."""
    layout = operator.layout
    if layout.is_labelled and (labels := labels_of(part)) is not None:
        is_by_series = layout.timed and not any(isinstance(each, tuple) for each in labels)
        if is_by_series and (codes := match_series(list(labels), layout)).max() >= 0:
            return pair_off(codes.tolist(), operator.series.tolist())
        theirs = match_entries(labels, layout, drop_unmatched=True)
        # Labels that name nothing in the ensemble are mere row names.
        if len(theirs.unmatched) < len(labels):
            return operator.rows_in(theirs)
    if (
        stated_for is None
        or len(part) == 1
        or (isinstance(stated_for, np.ndarray) and not stated_for.size)
    ):
        return None
    theirs = match_entries(stated_for, layout, drop_unmatched=True)
    return operator.rows_in(theirs) if len(part) == len(theirs) else None


def _required(rows: Array, operator: ObservationOperator, what: str) -> Array:
    rows[list(operator.unmatched)] = 0
    if (rows < 0).any():
        raise InputError(f"{what} lack the observed entry {operator.describe(rows.argmin())}.")
    return rows
