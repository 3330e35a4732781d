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
from skdsi._data.ensembles.names import name_finder
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion, require_conversion
from skdsi._data.measurements.model_error import MatchedModelError, ModelError
from skdsi._data.measurements.noise import Noise, rearranged
from skdsi._data.measurements.observations import Observations, from_frame, labels_of, pair_off
from skdsi._data.measurements.operator import ObservationOperator, match_entries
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
        d_obs = from_frame(d_obs)
    if isinstance(d_obs, list | tuple) and any(isinstance(each, Observations) for each in d_obs):
        raise InputError("Give one skdsi.Observations at a time, or several cases as rows.")
    if isinstance(defaults.observed if d_obs is None else d_obs, Observations):
        tables, names = [_with_limits(d_obs, defaults, layout, members)], None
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
    entries = own_entries = _entries_of(own, layout)
    if given is not None and given.observed is not None:
        entries = _entries_of(given, layout)
    operator = match_entries(entries, layout, defaults.drop_unmatched)

    sources = [each for each in (given, defaults, own) if isinstance(each, Observations | Defaults)]
    source = next((each for each in sources if each.noise is not None), defaults)
    if (noise := source.noise) is None:
        noise = 1.0 if members is None else _assumed_noise(operator(members))
    else:
        order = None if source is given or entries is own_entries else own_entries
        noise = rearranged(noise, partial(_rows_in, operator, order, "errors"))
    noise = Noise.of(noise, len(operator)).scaled(_factors(source, operator))

    values, matched = np.ones(len(operator)), None
    if isinstance(stated := own if given is None else given, Observations):
        values = _at_entries(stated.values[None], operator, defaults)[0]
        values = values * _factors(stated, operator)
    if (error := defaults.model_error) is not None:
        rows_of = partial(_rows_in, operator, own_entries, "model error's values")
        matched = error._at(operator, rows_of)
    return ObservationTable(operator, values, noise, matched)


def model_error_beside(
    error: ModelError, stated_for: Any, operator: ObservationOperator, what: str
) -> MatchedModelError:
    """The model error at other entries than it is `stated_for`. It is 0 where it is not known."""

    def rows_of(part: Any) -> Array:
        rows = operator.rows_in(part, _entries_of(stated_for, operator.layout))
        rows = np.full(len(operator), -1) if rows is None else rows
        if unknown := operator.lacking(rows):
            text = f"The model error is not known at the {what}, so they are given none: "
            text += f"{operator.listing(unknown)}."
            notify("model-error-unknown", text, operator.names(unknown))
        return rows

    return error._at(operator, rows_of)


def _with_limits(
    given: Observations | None, defaults: Defaults, layout: Layout, members: Array
) -> ObservationTable:
    """The observations that are `given`, or else the sampler's own, with their inequalities."""
    stated = defaults.observed if given is None else given
    error, limits = defaults.model_error, []
    for sign, each in stated._limits():
        limit = locate(Defaults(drop_unmatched=defaults.drop_unmatched), layout, None, each)
        # One that is known in every column is in the samples by the time that they are compared.
        if error is not None and error._factor is None:
            order = defaults.observed if defaults.has_entries else stated
            if not defaults.has_entries and (stated.observed is None or not len(stated)):
                order = np.arange(layout.n_columns)
            matched = model_error_beside(error, order, limit.operator, "limits")
            limit = replace(limit, model_error=matched)
        own: Any = stated.at_most if sign > 0 else stated.at_least
        if not own.units and not np.allclose(limit.values, own.values, equal_nan=True):
            text = "The limits state no units, and are converted from those of the readings."
            notify("units-of-limits", text, harmless=True)
        limits.append((sign, limit))
    if not limits or not np.isnan(stated.values).all():
        return replace(locate(defaults, layout, members, given), limits=tuple(limits))
    nowhere, nothing = ObservationOperator.at_columns(layout, np.empty(0, np.intp)), np.empty(0)
    unseen = error._at(nowhere, lambda _: nowhere.after) if error else None
    return ObservationTable(nowhere, nothing, Noise(nothing), unseen, tuple(limits))


def _of_bare_values(
    d_obs: Any, defaults: Defaults, layout: Layout, members: Array
) -> tuple[list[ObservationTable], pd.Index | None]:
    """One row or several, of the observed entries or of whole members, with labels or without."""
    d_obs = pd.Series(d_obs) if isinstance(d_obs, dict) else d_obs
    labels, given = labels_of(d_obs) if layout.is_labelled else None, None
    if labels is not None and not defaults.has_entries:
        given, labels = Observations(np.zeros(len(labels)), labels), None
    # Without entries, the sampler's own values need not fit these, and must not stand in for them.
    is_unplaced = isinstance(defaults.observed, Observations) and not defaults.has_entries
    stand_in = Observations(np.ones(layout.n_columns)) if is_unplaced else None
    table = locate(defaults, layout, members, stand_in if given is None else given)
    operator, n = table.operator, len(table.operator)
    if isinstance(d_obs, pd.Series | pd.DataFrame) and labels is None and not layout.timed:
        d_obs = _by_number(d_obs, operator)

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
        rows = _by_label(rows, labels, operator, defaults)
    else:
        rows = operator(rows) if is_shaped else _at_entries(rows, operator, defaults)
    if np.isnan(rows).any() and defaults.observed is defaults.noise is given is None:
        raise InputError("X holds NaN. Say what is measured, and how well: `observed`, `noise`.")
    return [replace(table, values=row) for row in rows * _factors(d_obs, operator)], names


def _at_entries(rows: Array, operator: ObservationOperator, defaults: Defaults) -> Array:
    """Rows hold a value for each entry already, or else they are whole members."""
    n, width = len(operator), operator.layout.n_columns
    if rows.shape[1] not in (n, width):
        full = "" if n == width else f", or a full member of {width}"
        hint = "" if full else " Say which entries are measured with `observed`."
        raise InputError(
            f"X has {rows.shape[1]} features, but {defaults.owner} is expecting {n} features as "
            f"input: one value for each observed entry{full}.{hint}"
        )
    return rows if rows.shape[1] == n else operator(rows)


def _by_number(d_obs: pd.Series | pd.DataFrame, operator: ObservationOperator) -> Any:
    """Whole numbers are labels if they are just the observed columns, or all, out of order."""
    index, names = d_obs.axes[-1], operator.layout.names
    if index.is_unique and not index.equals(pd.RangeIndex(len(index))):
        for wanted in (names[operator.series], names):
            if len(wanted) == len(index) and set(wanted) == set(index):
                return d_obs.take(index.get_indexer(wanted), axis=d_obs.ndim - 1)
    return d_obs


def _by_label(rows: Array, labels: Any, operator: ObservationOperator, defaults: Defaults) -> Array:
    """Pick each observed entry from labelled values, whatever their order."""
    if labels.equals((layout := operator.layout).columns()):
        return operator(rows)
    given = match_entries(labels, layout, defaults.drop_unmatched)
    if len(given.columns) == len(given) == layout.n_columns and not given.notes | given.unmatched:
        return operator(rows[:, np.argsort(given.after)])
    return rows[:, _complete(pair_off(given.keys(), operator.keys()), operator, "labelled values")]


def _rows_in(operator: ObservationOperator, stated_for: Any, what: str, part: Any) -> Array | None:
    if (rows := operator.rows_in(part, stated_for)) is None:
        return None
    return _complete(rows, operator, f"sampler's {what}" if labels_of(part) is None else what)


def _complete(rows: Array, operator: ObservationOperator, what: str) -> Array:
    """Refuse `rows` that lack an entry, unless that matches nothing and so is left out anyway."""
    if lacking := operator.lacking(rows):
        raise InputError(f"The {what} lack the observed entry {operator.describe(lacking[0])}.")
    return np.maximum(rows, 0)


def _entries_of(given: Any, layout: Layout) -> Any:
    """Positions, a mask or labels, with times that are numbers in the ensemble's unit."""
    if not isinstance(given, Observations):
        return given
    unit, observed = given.time_unit, given.observed
    labels = observed if unit and isinstance(observed, list) else []
    if not any(counts := [isinstance(e, tuple) and isinstance(e[1], Real) for e in labels]):
        return observed
    if layout.time_unit is None and unit != CALENDAR_YEARS and conversion(unit, "days") != 1:
        notify(
            "time-unit-assumed",
            f"The observations' times are in {unit}. The ensemble states no unit of time, so "
            f"its times are taken to be in {unit} too.",
        )
    factor = require_conversion(unit, layout.time_unit, "The observed time", "in the ensemble")
    return [
        (each[0], each[1] * factor) if is_count and factor != 1 else each
        for each, is_count in zip(labels, counts, strict=True)
    ]


def _factors(source: Any, operator: ObservationOperator) -> Array:
    """What takes each row to the ensemble's unit, from one that Observations or a frame state."""
    is_stated, layout = isinstance(source, Observations), operator.layout
    units = source.units if is_stated else getattr(source, "attrs", {}).get("units")
    factors, wanted = np.ones(len(operator)), layout.attrs.get("units", {})
    if not isinstance(units, Mapping) or not units or not wanted:
        return factors
    code_of, names = name_finder(layout.names.tolist()), operator.names(range(len(operator)))
    by_code = {code_of(name): name for name in units}
    # A name that holds its time is spelled otherwise in the ensemble.
    spelled = names if operator.labels is None else [name for name, _ in operator.labels]
    for row, (name, ours) in enumerate(zip(spelled, names, strict=True)):
        key = name if name in units else by_code.get(code_of(ours))
        if key is not None and row not in operator.unmatched:
            pair = units[key], wanted.get(ours)
            factors[row] = require_conversion(*pair, f"The observed {key}", "in the ensemble")
    strays = {name for name in units if code_of(name) < 0} - set(spelled)
    if not is_stated and (converted := np.flatnonzero(factors != 1)).size:
        # pandas keeps `attrs` through arithmetic, so they may be out of date.
        series = list(dict.fromkeys(operator.names(converted)))
        text = f"The values of {listing(series)} are converted from the units in their `attrs`."
        notify("units-from-attrs", text, series)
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
