"""Every spelling of `d_obs` as one table: matched to an ensemble, then converted to its units."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import to_floats
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.basis import choose_basis
from skdsi._data.measurements.dead_gauges import dead_zeros
from skdsi._data.measurements.model_error import MatchedModelError, ModelError
from skdsi._data.measurements.noise import Noise, rearranged, relative_errors
from skdsi._data.measurements.observations import Observations, from_frame, labels_of, pair_off
from skdsi._data.measurements.operator import ObservationOperator, match_entries
from skdsi._data.measurements.step_means import StepMeans, step_means
from skdsi._data.measurements.unit_conversion import entries_of, rescalings
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import option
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
    If the values are rates by hours on stream, the table has each row's `uptime`, and the same rows
    by `calendar` day. If some rows are `means` over a step, it has the `readings` behind them.
    """

    operator: ObservationOperator
    values: Array
    noise: Noise
    model_error: MatchedModelError | None = None
    limits: tuple[tuple[int, "ObservationTable"], ...] = ()
    uptime: Array | None = None
    calendar: "ObservationTable | None" = None
    means: StepMeans | None = None
    readings: "ObservationTable | None" = None

    def only(self, kept: Array) -> "ObservationTable":
        """NaN switches the other rows off, and keeps every kind of error lined up with the rest."""
        values = np.where(kept, self.values, np.nan)
        uptime = None if self.uptime is None else np.where(kept, self.uptime, np.nan)
        calendar = self.calendar and self.calendar.only(kept)
        return ObservationTable(
            self.operator, values, self.noise, self.model_error, (), uptime, calendar
        )

    def for_runs(self) -> "ObservationTable":
        """To observe runs of the simulator by, which have no downtime."""
        return ObservationTable(self.operator, self.values, self.noise, self.model_error)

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
    entries = own_entries = entries_of(placed := own, layout)
    if given is not None and given.observed is not None:
        entries = entries_of(placed := given, layout)
    periods = (
        getattr(given, "periods", None)
        if getattr(placed, "periods", None) is None
        else placed.periods
    )
    operator = match_entries(entries, layout, defaults.drop_unmatched, periods)

    sources = [each for each in (given, defaults, own) if isinstance(each, Observations | Defaults)]
    source = next((each for each in sources if each.noise is not None), defaults)
    if (noise := source.noise) is None:
        noise = 1.0 if members is None else _assumed_noise(operator(members))
    else:
        order = None if source is given or entries is own_entries else own_entries
        noise = rearranged(noise, partial(_rows_in, operator, order, "errors"))
    factors, offsets = rescalings(source, operator, members)
    noise = Noise.of(noise, len(operator)).scaled(factors)

    values, matched = np.ones(len(operator)), None
    if isinstance(stated := own if given is None else given, Observations):
        if stated is not source:
            factors, offsets = rescalings(stated, operator, members)
        values = _at_entries(stated.values[None], operator, defaults)[0] * factors + offsets
    if (error := defaults.model_error) is not None:
        rows_of = partial(_rows_in, operator, own_entries, "model error's values")
        matched = error._at(operator, rows_of)
    return ObservationTable(operator, values, noise, matched)


def as_compared(
    defaults: Defaults, layout: Layout, members: Array, given: Observations | None = None
) -> ObservationTable:
    """The same as `locate`, with a history made fit to be compared with the runs.

    A dead gauge's zeros are switched off, dense readings become means over the report steps, and
    rates become those on stream if the runs have such rates.
    """
    table = locate(defaults, layout, members, given)
    stated, operator = defaults.observed if given is None else given, table.operator
    if (
        not isinstance(stated, Observations)
        or operator.labels is None
        or len(stated) != len(operator)
    ):
        return table
    errors = table.noise.checked(values := table.values, operator.describe)
    for row in dead_zeros(operator, stated.values == 0, values, errors, members).tolist():
        values[row], operator.remarks[row] = np.nan, "is 0, as from a dead gauge"
    means = step_means(operator, values, table.noise, stated.periods, members)
    is_on_stream = stated.basis == "on-stream"
    known = means.uptime(values, is_on_stream) if stated.uptime is None else stated.uptime
    if known is None and is_on_stream:
        text = (
            "is not used, as there are no hours on stream, and no zeros among frequent rates to "
            "show the downtime"
        )
        notify("basis", f"{option('basis', stated.basis)} {text}.")
    calendar = _averaged(replace(table, uptime=known), means, means.weights)
    if known is None or not ((uptime := means.of(known)) < 1).any():
        return calendar
    shares = np.nan_to_num(known, nan=1.0)
    on_stream = _averaged(_on_stream(table, shares), means, means.weights * shares)
    uptime = np.where(np.isnan(uptime) | ~calendar.present, np.nan, means.of(shares))
    rates = on_stream.values, on_stream.noise.deviations(on_stream.values)
    if choose_basis(stated.basis, means.operator, *rates, uptime, members) == "calendar":
        return calendar
    return replace(on_stream, uptime=uptime, calendar=calendar)


def _on_stream(table: ObservationTable, shares: Array) -> ObservationTable:
    """The rates while the wells flowed. An error that is relative stays so."""
    noise, codes, factors = table.noise, table.operator.series, 1 / np.where(shares > 0, shares, 1)
    values, errors = (
        np.where(shares > 0, table.values * factors, np.nan),
        noise.deviations(table.values),
    )
    if noise.relative is None:
        own = relative_errors(codes, table.values, errors, codes, values)
        noise = noise.scaled(np.where(np.isnan(own) | (shares == 1), factors, own / errors))
    return replace(table, values=values, noise=noise)


def _averaged(table: ObservationTable, means: StepMeans, weights: Array) -> ObservationTable:
    if not means.is_mean.any():
        return table.for_runs()
    values, noise = means.of(table.values, weights), means.noise(table.noise, table.values, weights)
    error = table.model_error and means.model_error(table.model_error)
    return ObservationTable(means.operator, values, noise, error, means=means, readings=table)


def model_error_beside(
    error: ModelError, stated_for: Any, operator: ObservationOperator, what: str
) -> MatchedModelError:
    """The model error at other entries than it is `stated_for`. It is 0 where it is not known."""

    def rows_of(part: Any) -> Array:
        rows = operator.rows_in(part, entries_of(stated_for, operator.layout))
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
        limit = locate(Defaults(drop_unmatched=defaults.drop_unmatched), layout, members, each)
        # One that is known in every column is in the samples by the time that they are compared.
        if error is not None and error._factor is None:
            order = defaults.observed if defaults.has_entries else stated
            if not defaults.has_entries and (stated.observed is None or not len(stated)):
                order = np.arange(layout.n_columns)
            matched = model_error_beside(error, order, limit.operator, "limits")
            limit = replace(limit, model_error=matched)
        own: Any = stated.at_most if sign > 0 else stated.at_least
        if not own.units and not np.allclose(limit.values, own.values, equal_nan=True):
            text = (
                "The inequalities state no units, so they are taken to have those of the other "
                "observations, and are converted likewise."
            )
            notify("units-of-limits", text, harmless=True)
        limits.append((sign, limit))
    if not limits or not np.isnan(stated.values).all():
        return replace(as_compared(defaults, layout, members, given), limits=tuple(limits))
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
            f"Each case has the shape {rows.shape[1:]}, but a run has {layout.member_shape}."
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
        raise InputError(
            "X holds NaN. Say which entries are measured with `observed`, and give their errors "
            "with `noise`."
        )
    factors, offsets = rescalings(d_obs, operator, members)
    return [replace(table, values=row) for row in rows * factors + offsets], names


def _at_entries(rows: Array, operator: ObservationOperator, defaults: Defaults) -> Array:
    """Rows hold a value for each entry already, or else they are whole members."""
    n, width = len(operator), operator.layout.n_columns
    if rows.shape[1] not in (n, width):
        full = "" if n == width else f", or a full run of {width}"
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


def _assumed_noise(simulated: Array) -> Array:
    notify(
        "errors-assumed",
        "No observation errors were given, so each is taken as 10 % of the prior's standard "
        "deviation. State them with `noise`.",
    )
    deviation = simulated.std(axis=0)
    return np.where(deviation > 0, 0.1 * deviation, 1.0)
