"""Forecasts of held-out members from their own noisy observations, for scores and checks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skdsi._conditioning.forecast import Forecast, Model
from skdsi._conditioning.prior import Prior
from skdsi._data.ensembles.ensemble import check_like, to_array
from skdsi._data.ensembles.implausible import find_invalid
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.scoring import column_crps, score_weights, share_of_prior
from skdsi._data.measurements.errors import build_errors
from skdsi._data.measurements.measurements import first_copies
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._data.measurements.table import Defaults, ObservationTable, locate
from skdsi._numerics.arrays import Array
from skdsi._numerics.moments import column_moments
from skdsi._support.findings import collected, notify
from skdsi.exceptions import InputError

MOST_TRUTHS = 50


@dataclass
class Trials:
    """Row i of `values` measures row i of `truths`. `scored` marks the forecast's columns."""

    predict: Callable[[Array], Any]
    layout: Layout
    priors: Array
    truths: Array
    values: Array
    scored: Array
    weights: Array

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """Each truth with its posterior samples."""
        for truth, values in zip(self.truths, self.values, strict=True):
            yield truth, quietly(self.predict, values)


def quietly(predict: Callable[[Any], Any], d_obs: Any) -> Array:
    """Samples as a matrix. Among many made-up cases, some are bound to have findings."""
    with collected():
        samples = np.asarray(predict(d_obs), dtype=np.float64)
    return samples.reshape(len(samples), -1)


def held_out_forecasts(
    sampler: Any, model: Model | None, X: Any, most: int = MOST_TRUTHS, seed: int = 0
) -> Trials:
    """Observe up to `most` members of `X` as the sampler's `observed` and `noise` say.

    A sampler from elsewhere has no `model`, and need have no more than those two and `predict`.
    """
    layout = getattr(sampler, "layout_", None) or Layout.of(X, to_array(X).shape)
    drops, defaults = getattr(sampler, "drop_invalid", False), Defaults.of(sampler)
    members = check_like(X, layout, defaults.owner, finite=not drops)
    priors = getattr(sampler, "priors_", members)
    if drops:
        pooled = np.vstack([members, priors[:: max(1, len(priors) // len(members))]])
        invalid = find_invalid(pooled, layout, pooled.min(axis=0), pooled.max(axis=0))
        members = members[[row not in invalid for row in range(len(members))]]
    if not len(members):
        raise InputError("None of the held-out runs is valid.")
    truths = members[np.linspace(0, len(members) - 1, min(most, len(members))).astype(int)]

    table, predict = locate(defaults, layout, priors), sampler.predict
    if model and (others := _without(truths, model.prior, predict)):
        blind = replace(model, prior=others, method=sampler._method(others))

        def predict(values: Array) -> Array:
            return Forecast(blind, blind.resolve_one(values)).samples()

    if not defaults.has_entries:
        notify(
            "nothing-held-out",
            "The sampler has no `observed`, so every value of a held-out run is taken as "
            "measured, and nothing is left to forecast. Say what is measured with `observed`.",
        )
    # A stream of its own: priors made from the same seed would correlate with the noise.
    truths, values = _observe(truths, table, np.random.default_rng(seed).spawn(1)[0])
    if isinstance(defaults.observed, Observations | ObservationTable):
        # A reading that was entered twice is no second measurement.
        errors = table.noise.deviations(table.values)
        values = values[:, first_copies(table.operator, table.values, errors)]

    varying = np.ptp(priors, axis=0) > 0
    scored = varying & forecast_columns(table.operator, np.any(~np.isnan(values), axis=0))
    usable = ~np.isnan(values).all(axis=1)
    if not usable.any():
        raise InputError("Every observation has an error of 0. Give the relative error a floor.")
    scored = scored if scored.any() else varying
    weights = score_weights(column_moments(priors), len(priors), members, layout, scored)
    return Trials(predict, layout, priors, truths[usable], values[usable], scored, weights)


def _without(truths: Array, prior: Prior, predict: Any) -> Prior | None:
    """The prior without any copies of the `truths`, from which it would know the answer."""
    priors, step = prior.members, max(1, truths.shape[1] // 16)
    rows = np.flatnonzero(np.isin(priors[:, ::step], truths[:, ::step]).all(axis=1))
    rows = rows[[(truths == priors[row]).all(axis=1).any() for row in rows]] if len(rows) else rows
    # Runs that have one or two values are equal by chance.
    if not len(rows) or truths.shape[1] < 3:
        return None
    codes = np.zeros(len(priors), int) if prior.scenarios is None else prior.scenarios.codes
    are_few = np.bincount(codes[rows], minlength=codes.max() + 1) <= np.bincount(codes) // 2
    # A subclass's own `predict` cannot be given another prior.
    if are_few.all() and predict.__module__.startswith("skdsi."):
        return prior.without(rows)
    notify(
        "scored-on-members",
        "Some of the runs that are scored were also used to fit the sampler, so the score is too "
        "good. Score it on other runs, and remove any copies.",
    )
    return None


def forecast_columns(operator: ObservationOperator, present: Array) -> Array:
    """Columns after the last observation; if there are none, those that are not observed."""
    layout, clock = operator.layout, operator.clock[present]
    if layout.timed and (later := layout.clock > np.fmax.reduce(clock, initial=np.nan)).any():
        return later | np.isnan(layout.clock)
    matched = np.setdiff1d(np.flatnonzero(present), list(operator.unmatched)).astype(np.intp)
    return ~np.isin(np.arange(layout.n_columns), operator.after[matched])


def _observe(runs: Array, table: ObservationTable, rng: np.random.Generator) -> tuple[Array, Array]:
    """The `runs` with any model error that is known everywhere, and their noisy readings."""
    operator, error, exact = table.operator, table.model_error, table.operator(runs)

    def correlated(factor: Array) -> Array:
        return rng.standard_normal((len(runs), len(factor))) @ factor

    if error is not None and error.everywhere is not None:
        errors = error.everywhere[0] + correlated(error.everywhere[1])
        runs, exact = runs + errors, exact + operator(errors)
    elif error is not None:
        errors = error.bias + error.independent * rng.standard_normal(exact.shape)
        exact = exact + (errors if error.factor is None else errors + correlated(error.factor))
    values = np.full(exact.shape, np.nan)
    for row, own in zip(values, exact, strict=True):
        scale = table.noise.deviations(own)
        # A relative error on a true 0 is no error at all, so that observation is switched off.
        used = np.flatnonzero((scale > 0) & ~np.isnan(table.values))
        noise = build_errors(table.noise, scale, used, operator.series, operator.clock)
        row[used] = own[used] + noise.draw(1, rng)[0]
    return runs, values


def crps_ratio(trials: Trials) -> float:
    """The forecasts' CRPS as a share of the prior's."""
    loss = np.sum([column_crps(samples, truth[None])[0] for truth, samples in trials], axis=0)
    prior_loss = column_crps(trials.priors, trials.truths).sum(axis=0)
    return share_of_prior(loss, prior_loss, trials.weights)
