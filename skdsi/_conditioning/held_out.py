"""Forecasts of held-out members from their own noisy observations, for scores and checks."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skdsi._data.ensembles.ensemble import check_like, to_array
from skdsi._data.ensembles.invalid import find_invalid
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.scoring import column_crps, score_weights, share_of_prior
from skdsi._data.measurements.conversion import in_units_of
from skdsi._data.measurements.errors import build_errors
from skdsi._data.measurements.measurements import first_copies
from skdsi._data.measurements.noise import assumed_noise, standard_deviations
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._data.measurements.reading import follow_entries, locate, unpack
from skdsi._numerics.arrays import Array
from skdsi._numerics.moments import column_moments
from skdsi._support.findings import notify
from skdsi.exceptions import InputError, InputWarning

MOST_TRUTHS = 50


@dataclass
class Trials:
    """Row i of `values` measures row i of `truths`. `scored` marks the forecast's columns."""

    sampler: Any
    layout: Layout
    priors: Array
    truths: Array
    values: Array
    scored: Array
    weights: Array

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """Each truth with its posterior samples."""
        for truth, values in zip(self.truths, self.values, strict=True):
            samples = np.asarray(quiet_predict(self.sampler, values), dtype=np.float64)
            yield truth, samples.reshape(len(samples), -1)


def quiet_predict(sampler: Any, d_obs: Any) -> Any:
    """Among many made-up cases, some are bound to draw a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        return sampler.predict(d_obs)


def held_out_forecasts(sampler: Any, X: Any, most: int = MOST_TRUTHS, seed: int = 0) -> Trials:
    """Observe up to `most` members of `X` as the sampler's `observed` and `noise` say."""
    # A sampler from elsewhere need have no more than those two and `predict`.
    layout = getattr(sampler, "layout_", None) or Layout.of(X, to_array(X).shape)
    drops = getattr(sampler, "drop_invalid", False)
    members = check_like(X, layout, type(sampler).__name__, finite=not drops)
    priors = getattr(sampler, "priors_", members)
    if drops:
        pooled = np.vstack([members, priors[:: max(1, len(priors) // len(members))]])
        invalid = find_invalid(pooled, layout, pooled.min(axis=0), pooled.max(axis=0))
        members = members[[row not in invalid for row in range(len(members))]]
    if not len(members):
        raise InputError("None of the held-out members is valid.")
    truths = members[np.linspace(0, len(members) - 1, min(most, len(members))).astype(int)]

    if priors is not members:
        sampler = _blind_to(truths, sampler)

    drops_unmatched = getattr(sampler, "drop_unmatched", False)
    observed = in_units_of(sampler.observed, layout)
    operator, noise = locate(observed, sampler.noise, layout, drops_unmatched)
    if unpack(sampler.observed, None)[0] is None:
        notify(
            "nothing-held-out",
            "The sampler has no `observed`, so every entry of a held-out member is taken as "
            "measured, and the score is of no forecast. Say what is measured with `observed`.",
        )
    noise = assumed_noise(operator(priors)) if noise is None else noise
    # A stream of its own: priors made from the same seed would correlate with the noise.
    rng = np.random.default_rng(seed).spawn(1)[0]
    seen = operator(truths)
    if model_error := follow_entries(getattr(sampler, "model_error", None), observed, operator):
        everywhere, where_observed = model_error._draw(operator, len(truths), rng)
        truths, seen = truths + everywhere, seen + where_observed
    if isinstance(observed, Observations):
        seen[:, np.isnan(observed.values)] = np.nan
    values = np.array([_add_noise(row, noise, operator, rng) for row in seen])
    if isinstance(observed, Observations):
        # A reading that was entered twice is no second measurement.
        values = values[
            :, first_copies(operator, observed.values, standard_deviations(noise, observed.values))
        ]

    varying = np.ptp(priors, axis=0) > 0
    scored = varying & forecast_columns(operator, ~np.isnan(values).all(axis=0))
    usable = ~np.isnan(values).all(axis=1)
    if not usable.any():
        raise InputError("Every observation has an error of 0. Give the relative error a floor.")
    scored = scored if scored.any() else varying
    weights = score_weights(column_moments(priors), len(priors), members, layout, scored)
    return Trials(sampler, layout, priors, truths[usable], values[usable], scored, weights)


def _blind_to(truths: Array, sampler: Any) -> Any:
    """The sampler without its copies of the `truths`, from which it would know the answer."""
    priors, step = sampler.priors_, max(1, truths.shape[1] // 16)
    rows = np.flatnonzero(np.isin(priors[:, ::step], truths[:, ::step]).all(axis=1))
    rows = rows[[(truths == priors[row]).all(axis=1).any() for row in rows]] if len(rows) else rows
    # Runs that have one or two values are equal by chance.
    if not len(rows) or truths.shape[1] < 3 or "_ranges" not in vars(sampler):
        return sampler
    codes = np.zeros(len(priors), int) if sampler._scenarios is None else sampler._scenarios.codes
    if (np.bincount(codes[rows], minlength=codes.max() + 1) <= np.bincount(codes) // 2).all():
        return sampler._without(rows)
    notify(
        "scored-on-members",
        "Most of the sampler's members are among those that it is scored on, so the score is too "
        "good. Score on other members, and keep one copy of each run.",
    )
    return sampler


def forecast_columns(operator: ObservationOperator, present: Array) -> Array:
    """Columns after the last observation; if there are none, those that are not observed."""
    layout, clock = operator.layout, operator.clock[present]
    if layout.timed and (later := layout.clock > np.fmax.reduce(clock, initial=np.nan)).any():
        return later | np.isnan(layout.clock)
    matched = np.setdiff1d(np.flatnonzero(present), list(operator.unmatched)).astype(np.intp)
    return ~np.isin(np.arange(layout.n_columns), operator.after[matched])


def _add_noise(
    exact: Array, noise: Any, operator: ObservationOperator, rng: np.random.Generator
) -> Array:
    scale = standard_deviations(noise, exact)
    # A relative error on a true 0 is no error at all, so that observation is switched off.
    used = np.flatnonzero((scale > 0) & ~np.isnan(exact))
    values = np.full(len(exact), np.nan)
    values[used] = (
        exact[used]
        + build_errors(noise, scale, used, operator.series, operator.clock).draw(1, rng)[0]
    )
    return values


def crps_ratio(trials: Trials) -> float:
    """The forecasts' CRPS as a share of the prior's."""
    loss = np.sum([column_crps(samples, truth[None])[0] for truth, samples in trials], axis=0)
    prior_loss = column_crps(trials.priors, trials.truths).sum(axis=0)
    return share_of_prior(loss, prior_loss, trials.weights)
