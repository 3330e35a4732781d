"""Every spelling of `d_obs` as one table: matched to an ensemble, then converted to its units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import to_floats
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion, require_conversion
from skdsi._data.measurements.alignment import (
    at_entries,
    by_label,
    by_number,
    find_rows,
    required_rows,
)
from skdsi._data.measurements.model_error import MatchedModelError, ModelError
from skdsi._data.measurements.noise import Noise, rearranged
from skdsi._data.measurements.observations import Observations, labels_of
from skdsi._data.measurements.operator import ObservationOperator, match_entries, match_series
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError


@dataclass(frozen=True)
class Defaults:
    """What a sampler says of observations that do not say it themselves."""

    observed: Any = None
    noise: Any = None
    model_error: ModelError | None = None
    drop_unmatched: bool = False
    owner: str = "the ensemble"

    @classmethod
    def of(cls, sampler: Any) -> Self:
        """A sampler from elsewhere need have no more than `observed` and `noise`."""
        error, drops = getattr(sampler, "model_error", None), getattr(sampler, "drop_unmatched", 0)
        return cls(sampler.observed, sampler.noise, error, bool(drops), type(sampler).__name__)

    @property
    def has_entries(self) -> bool:
        return (own.observed if isinstance(own := self.observed, Observations) else own) is not None


@dataclass(frozen=True, eq=False)
class ObservationTable:
    """A row for each observation, in the ensemble's units. NaN switches one off.

    `limits` are the inequalities, each with the sign of the limit less an allowed value.
    """

    operator: ObservationOperator
    values: Array
    noise: Noise
    model_error: MatchedModelError | None = None
    limits: tuple[tuple[int, "ObservationTable"], ...] = ()

    @property
    def present(self) -> Array:
        """The rows that have a value and a match."""
        present = ~np.isnan(self.values)
        present[list(self.operator.unmatched)] = False
        return present


def resolve(
    d_obs: Any, defaults: Defaults, layout: Layout, members: Array
) -> tuple[list[ObservationTable], pd.Index | None]:
    """A table for each case, and the names of the cases; None for a single one."""
    if isinstance(d_obs, ObservationTable):
        return [d_obs], None
    if isinstance(d_obs, pd.DataFrame) and {"series", "value"} <= set(d_obs.columns):
        d_obs = _from_frame(d_obs)
    if isinstance(d_obs, list | tuple) and any(isinstance(each, Observations) for each in d_obs):
        raise InputError("Give one skdsi.Observations at a time, or several cases as rows.")
    stated, names = defaults.observed if d_obs is None else d_obs, None
    if isinstance(stated, Observations):
        tables = [_with_limits(d_obs, stated, defaults, layout, members)]
    elif d_obs is None:
        raise InputError("Give the observed values, or a skdsi.Observations.")
    else:
        tables, names = _of_bare_values(d_obs, defaults, layout, members)
    if any(np.isnan(table.values).all() and not table.limits for table in tables):
        raise InputError("Every observed value is NaN, so there is nothing to condition on.")
    return tables, names


def locate(
    defaults: Defaults, layout: Layout, members: Array | None, given: Observations | None = None
) -> ObservationTable:
    """What `given` states, with the rest from the `defaults`. Values that neither has are 1.

    Errors follow their entries, whatever order those come in. If there are none, they are assumed
    from the spread of the `members`.
    """
    if isinstance(own := defaults.observed, ObservationTable):
        return own
    placed = own if given is None or given.observed is None else given
    operator = match_entries(_entries_of(placed, layout), layout, defaults.drop_unmatched)
    stated_for = None if placed is own else _entries_of(own, layout)

    source, noise = None, defaults.noise
    if given is not None and given.noise is not None:
        source, noise = given, given.noise
    elif noise is None and isinstance(own, Observations):
        source, noise = own, own.noise
    if noise is None:
        noise = 1.0 if members is None else _assumed_noise(operator(members))
        source = None
    order = None if given is not None and source is given else stated_for
    noise = rearranged(noise, partial(required_rows, operator, order, "The errors"))
    noise = Noise.of(noise, len(operator)).scaled(_factors(source, operator))

    values, source = np.ones(len(operator)), own if given is None else given
    if isinstance(source, Observations):
        values = at_entries(source.values[None], operator, defaults.owner)[0]
        values = values * _factors(source, operator)
    table = ObservationTable(operator, values, noise)
    if defaults.model_error is None:
        return table
    rows_of = partial(required_rows, operator, stated_for, "The model error's values")
    return replace(table, model_error=defaults.model_error._at(operator, rows_of))


def model_error_beside(
    error: ModelError, stated_for: Any, operator: ObservationOperator, what: str
) -> MatchedModelError:
    """The model error at other entries than it is `stated_for`. It is 0 where it is not known."""

    def rows_of(part: Any) -> Array:
        rows = find_rows(operator, _entries_of(stated_for, operator.layout), part)
        rows = np.full(len(operator), -1) if rows is None else rows
        if len(unknown := np.setdiff1d(np.flatnonzero(rows < 0), list(operator.unmatched))):
            text = f"The model error is not known at the {what}, so they are given none"
            notify(
                "model-error-unknown",
                f"{text}: {operator.listing(unknown)}.",
                operator.names(unknown),
            )
        return rows

    return error._at(operator, rows_of)


def _with_limits(
    given: Observations | None,
    stated: Observations,
    defaults: Defaults,
    layout: Layout,
    members: Array,
) -> ObservationTable:
    """The `stated` observations are those `given`, or else the sampler's own."""
    error, limits = defaults.model_error, []
    if stated._limits() and np.isnan(stated.values).all():
        nowhere, nothing = np.empty(0, dtype=np.intp), np.empty(0)
        operator = ObservationOperator(layout, nowhere, nowhere, nothing, nothing)
        matched = error._at(operator, lambda _: nowhere) if error else None
        table = ObservationTable(operator, nothing, Noise(nothing), matched)
    else:
        table = locate(defaults, layout, members, given)
    for sign, each in stated._limits():
        limit = locate(Defaults(drop_unmatched=defaults.drop_unmatched), layout, None, each)
        # One that is known in every column is in the samples by the time that they are compared.
        if error is not None and error._factor is None:
            order = defaults.observed if defaults.has_entries else stated
            matched = model_error_beside(error, order, limit.operator, "limits")
            limit = replace(limit, model_error=matched)
        limits.append((sign, limit))
    return replace(table, limits=tuple(limits))


def _of_bare_values(
    d_obs: Any, defaults: Defaults, layout: Layout, members: Array
) -> tuple[list[ObservationTable], pd.Index | None]:
    """One row or several, of the observed entries or of whole members, with labels or without."""
    d_obs = pd.Series(d_obs) if isinstance(d_obs, dict) else d_obs
    labels, given = labels_of(d_obs) if layout.is_labelled else None, None
    if labels is not None and not defaults.has_entries:
        given, labels = Observations(np.zeros(len(labels)), labels), None
    table = locate(defaults, layout, members, given)
    operator, n = table.operator, len(table.operator)
    if labels is None and not layout.timed:
        d_obs = by_number(d_obs, operator)

    rows = to_floats(np.atleast_1d(d_obs) if np.isscalar(d_obs) else d_obs, ensure_2d=False)
    if rows.ndim > 2 and layout.form == "cube" and rows.shape[1:] != layout.member_shape:
        raise InputError(
            f"Each case has the shape {rows.shape[1:]}, but a member has {layout.member_shape}."
        )
    is_member = rows.shape == layout.member_shape and (rows.ndim == 1 or rows.shape[1] != n)
    is_shaped = layout.form == "cube" and (rows.ndim == 3 or (is_member and rows.ndim == 2))
    names = None
    if rows.ndim > 1 and not is_member:
        names = d_obs.index if isinstance(d_obs, pd.DataFrame) else pd.RangeIndex(len(rows))
    rows = rows.reshape(1 if names is None else len(rows), -1)
    if labels is not None:
        rows = by_label(rows, labels, operator, defaults.drop_unmatched)
    else:
        rows = operator(rows) if is_shaped else at_entries(rows, operator, defaults.owner)
    if np.isnan(rows).any() and defaults.observed is defaults.noise is given is None:
        raise InputError("X holds NaN. Say what is measured, and how well: `observed`, `noise`.")
    return [replace(table, values=row) for row in rows * _factors(d_obs, operator)], names


def _from_frame(table: pd.DataFrame) -> Observations:
    """The reverse of `Observations.to_frame`."""
    if unknown := [name for name in table if name not in ("series", "time", "value", "error")]:
        raise InputError(
            f"The table has the columns {listing(unknown)}. Read it with "
            "skdsi.io.read_observations(table), and give the result."
        )
    times = table.get("time", [None] * len(table))
    labels = [s if pd.isna(t) else (s, t) for s, t in zip(table["series"], times, strict=True)]
    errors = (
        table["error"].to_numpy() if "error" in table and table["error"].notna().any() else None
    )
    return Observations(table["value"].to_numpy(), labels, errors, units=table.attrs.get("units"))


def _entries_of(given: Any, layout: Layout) -> Any:
    """Positions, a mask or labels, with times that are numbers in the ensemble's unit."""
    if not isinstance(given, Observations):
        return given
    stated, observed = given.time_unit, given.observed
    if not stated or not isinstance(observed, list):
        return observed
    if not any(counts := [isinstance(e, tuple) and isinstance(e[1], Real) for e in observed]):
        return observed
    if layout.time_unit is None and stated != CALENDAR_YEARS and conversion(stated, "days") != 1:
        notify(
            "time-unit-assumed",
            f"The observations' times are in {stated}. The ensemble states no unit of time, so "
            f"its times are taken to be in {stated} too.",
        )
    factor = require_conversion(stated, layout.time_unit, "The observed time", "in the ensemble")
    return [
        (each[0], each[1] * factor) if is_count and factor != 1 else each
        for each, is_count in zip(observed, counts, strict=True)
    ]


def _factors(source: Any, operator: ObservationOperator) -> Array:
    """What takes each row to the ensemble's unit, from one that Observations or a frame state."""
    is_stated, layout = isinstance(source, Observations), operator.layout
    units = source.units if is_stated else getattr(source, "attrs", {}).get("units")
    factors, wanted = np.ones(len(operator)), layout.attrs.get("units", {})
    if not isinstance(units, Mapping) or not units or not wanted:
        return factors
    codes, names = match_series(list(units), layout), operator.names(range(len(operator)))
    by_code = dict(zip(codes.tolist(), units, strict=True))
    # A name that holds its time is spelled otherwise in the ensemble.
    spelled = names if operator.labels is None else [name for name, _ in operator.labels]
    for row, (name, code) in enumerate(zip(spelled, operator.series.tolist(), strict=True)):
        key = name if name in units else by_code.get(code)
        if key is not None and row not in operator.unmatched:
            pair = units[key], wanted.get(names[row])
            factors[row] = require_conversion(*pair, f"The observed {key}", "in the ensemble")
    strays = {name for name, code in zip(units, codes, strict=True) if code < 0} - set(spelled)
    if is_stated and strays and not set(spelled) <= set(units):
        named = listing(sorted(map(str, strays)))
        notify("units-unused", f"The units of {named} are not used: no series has such a name.")
    return factors


def _assumed_noise(simulated: Array) -> Array:
    notify(
        "errors-assumed",
        "No observation errors were given, so each is taken as 10 % of the prior's standard "
        "deviation. State them with `noise`.",
    )
    deviation = simulated.std(axis=0)
    return np.where(deviation > 0, 0.1 * deviation, 1.0)
