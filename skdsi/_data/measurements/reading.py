"""The many spellings of `d_obs`, as rows of values with their entries and errors."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import to_floats
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.conversion import in_units_of
from skdsi._data.measurements.errors import check_noise
from skdsi._data.measurements.model_error import ModelError
from skdsi._data.measurements.noise import rearranged
from skdsi._data.measurements.observations import Observations, labels_of, pair_off
from skdsi._data.measurements.operator import ObservationOperator, match_entries, match_series
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing
from skdsi.exceptions import InputError


def read_observed(
    d_obs: Any, observed: Any, noise: Any, layout: Layout, drop_unmatched: bool, owner: str
) -> tuple[Array, pd.Index | None, ObservationOperator, Any]:
    """Combine `d_obs` with a sampler's own `observed` and `noise`.

    Return a row of values for each case; the names of the cases, or None for a single one; and
    the entries and the noise that all share.
    """
    if isinstance(d_obs, pd.DataFrame) and {"series", "value"} <= set(d_obs.columns):
        d_obs = _from_table(d_obs)
    d_obs, observed = in_units_of(d_obs, layout), in_units_of(observed, layout)
    stated = observed if d_obs is None else d_obs
    if isinstance(stated, Observations) and stated._limits() and np.isnan(stated.values).all():
        nowhere, nothing = np.empty(0, dtype=np.intp), np.empty(0)
        return (
            nothing[None],
            None,
            ObservationOperator(layout, nowhere, nowhere, nothing, nothing),
            nothing,
        )
    if d_obs is None:
        if not isinstance(observed, Observations):
            raise InputError("Give the observed values, or a skdsi.Observations.")
        d_obs = observed.values
    if isinstance(d_obs, list | tuple) and any(isinstance(each, Observations) for each in d_obs):
        raise InputError("Give one skdsi.Observations at a time, or several cases as rows.")
    d_obs = pd.Series(d_obs) if isinstance(d_obs, dict) else d_obs
    given, labels = None, None
    if isinstance(d_obs, Observations):
        given, d_obs = d_obs, d_obs.values
    elif layout.form in ("frame", "plain"):
        labels = labels_of(d_obs)
    if labels is not None and unpack(observed, noise)[0] is None:
        given, labels = Observations(np.zeros(len(labels)), labels), None
    operator, noise = locate(observed, noise, layout, drop_unmatched, given)
    if labels is None and not layout.timed:
        d_obs = _by_number(d_obs, operator)

    rows = to_floats(np.atleast_1d(d_obs) if np.isscalar(d_obs) else d_obs, ensure_2d=False)
    if rows.ndim > 2 and layout.form == "cube" and rows.shape[1:] != layout.member_shape:
        raise InputError(
            f"Each case has the shape {rows.shape[1:]}, but a member has {layout.member_shape}."
        )
    n = len(operator)
    is_member = rows.shape == layout.member_shape and (rows.ndim == 1 or rows.shape[1] != n)
    is_shaped = layout.form == "cube" and (rows.ndim == 3 or (is_member and rows.ndim == 2))
    names = None
    if rows.ndim > 1 and not is_member:
        names = d_obs.index if isinstance(d_obs, pd.DataFrame) else pd.RangeIndex(len(rows))
    rows = rows.reshape(1 if names is None else len(rows), -1)

    if labels is not None:
        rows = _by_label(rows, labels, operator, drop_unmatched)
    elif rows.shape[1] != n:
        if rows.shape[1] != layout.n_columns:
            full = "" if n == layout.n_columns else f", or a full member of {layout.n_columns}"
            hint = "" if full else " Say which entries are measured with `observed`."
            raise InputError(
                f"X has {rows.shape[1]} features, but {owner} is expecting {n} features as "
                f"input: one value for each observed entry{full}.{hint}"
            )
        rows = operator(rows)
    elif is_shaped and n == layout.n_columns:
        rows = operator(rows)
    if np.isnan(rows).any() and observed is None and noise is None and given is None:
        raise InputError("X holds NaN. Say what is measured, and how well: `observed`, `noise`.")
    if np.isnan(rows).all(axis=1).any():
        raise InputError("Every observed value is NaN, so there is nothing to condition on.")
    return rows, names, operator, noise


def _from_table(table: pd.DataFrame) -> Observations:
    """The reverse of `Observations.to_frame`."""
    if unknown := [name for name in table if name not in ("series", "time", "value", "error")]:
        raise InputError(
            f"The table has the columns {listing(unknown)}. Read it with "
            "skdsi.io.read_observations(table), and give the result."
        )
    times = table.get("time", [None] * len(table))
    labels = [s if pd.isna(t) else (s, t) for s, t in zip(table["series"], times, strict=True)]
    has_errors = "error" in table and table["error"].notna().any()
    return Observations(
        table["value"].to_numpy(), labels, table["error"].to_numpy() if has_errors else None
    )


def check_own_observations(observed: Any, noise: Any, layout: Layout, drop_unmatched: bool) -> None:
    """Refuse a sampler's `observed` and `noise`, as far as that needs no measured value."""
    observed = in_units_of(observed, layout)
    if unpack(observed, noise)[0] is None or (isinstance(observed, Observations) and not observed):
        return
    operator, noise = locate(observed, noise, layout, drop_unmatched)
    if noise is not None:
        known = isinstance(observed, Observations)
        check_noise(
            noise, observed.values if known else np.ones(len(operator.clock)), operator.describe
        )


def unpack(observed: Any, noise: Any) -> tuple[Any, Any]:
    """A sampler's entries and errors, when `observed` may be an Observations."""
    if isinstance(observed, Observations):
        return observed.observed, observed.noise if noise is None else noise
    return observed, noise


def locate(
    observed: Any,
    noise: Any,
    layout: Layout,
    drop_unmatched: bool,
    given: Observations | None = None,
) -> tuple[ObservationOperator, Any]:
    """The measured entries and their errors: those of `given`, or else the sampler's own.

    Errors follow their entries, whatever order those come in.
    """
    stated_for, noise = unpack(in_units_of(observed, layout), noise)
    wanted = stated_for if given is None or given.observed is None else given.observed
    if given is not None and given.noise is not None:
        stated_for, noise = wanted, given.noise
    operator = match_entries(wanted, layout, drop_unmatched)
    stated_for = None if stated_for is wanted else stated_for
    return operator, rearranged(noise, partial(_rows_in, operator, stated_for, "The errors"))


def follow_entries(
    error: ModelError | None, observed: Any, operator: ObservationOperator
) -> ModelError | None:
    """A model error for `operator`, from one that is labelled or is stated for `observed`."""
    if error is None or error._factor is not None:
        return error
    stated_for = unpack(in_units_of(observed, operator.layout), None)[0]
    rows_of = partial(_rows_in, operator, stated_for, "The model error's values")
    return ModelError(rearranged(error.bias, rows_of), rearranged(error.covariance, rows_of))


def _rows_in(operator: ObservationOperator, stated_for: Any, what: str, part: Any) -> Array | None:
    """The row in `part` of each entry: by its labels, or else by those it is `stated_for`."""
    layout = operator.layout
    if layout.form in ("frame", "plain") and (labels := labels_of(part)) is not None:
        is_by_series = layout.timed and not any(isinstance(each, tuple) for each in labels)
        if is_by_series and (codes := match_series(list(labels), layout)).max() >= 0:
            return _found(pair_off(codes.tolist(), operator.series.tolist()), operator, what)
        theirs = match_entries(labels, layout, drop_unmatched=True)
        # Labels that name nothing in the ensemble are mere row names.
        if len(theirs.unmatched) < len(labels):
            return _rows_among(theirs, operator, what)
    if stated_for is None:
        return None
    theirs = match_entries(stated_for, layout, drop_unmatched=True)
    if len(part) != len(theirs) or len(part) == 1:
        return None
    return _rows_among(theirs, operator, what.replace("The", "The sampler's", 1))


def _by_number(d_obs: Any, operator: ObservationOperator) -> Any:
    """Whole numbers are labels if they are just the observed columns, or all, out of order."""
    if not isinstance(d_obs, pd.Series | pd.DataFrame):
        return d_obs
    index, names = d_obs.axes[-1], operator.layout.names
    if index.is_unique and not index.equals(pd.RangeIndex(len(index))):
        for wanted in (names[operator.series], names):
            if len(wanted) == len(index) and set(wanted) == set(index):
                return d_obs.take(index.get_indexer(wanted), axis=d_obs.ndim - 1)
    return d_obs


def _by_label(
    rows: Array, labels: pd.Index, operator: ObservationOperator, drop_unmatched: bool
) -> Array:
    """Pick each observed entry from labelled values, whatever their order."""
    layout = operator.layout
    if labels.equals(layout.columns()):
        return operator(rows)
    given = match_entries(labels, layout, drop_unmatched)
    if _keys(given) == _keys(operator):
        return rows
    if len(labels) == layout.n_columns and not given.notes and not given.unmatched:
        full = np.full_like(rows, np.nan)
        full[:, given.after] = rows
        return operator(full)
    return rows[:, _rows_among(given, operator, "The labelled values")]


def _rows_among(given: ObservationOperator, wanted: ObservationOperator, what: str) -> Array:
    """The row in `given` of each wanted entry. Repeated entries pair off in order."""
    keys = [None if at in given.unmatched else key for at, key in enumerate(_keys(given))]
    return _found(pair_off(keys, _keys(wanted)), wanted, what)


def _found(rows: Array, wanted: ObservationOperator, what: str) -> Array:
    rows[list(wanted.unmatched)] = 0
    if (rows < 0).any():
        raise InputError(f"{what} lack the observed entry {wanted.describe(rows.argmin())}.")
    return rows


def _keys(operator: ObservationOperator) -> list[tuple[int, float]]:
    return list(zip(operator.series.tolist(), np.nan_to_num(operator.clock).tolist(), strict=True))
