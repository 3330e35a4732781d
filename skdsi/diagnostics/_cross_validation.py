"""Forecasts of each fold's members by a sampler fitted on the others."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skdsi._conditioning.held_out import forecast_columns, held_out_forecasts
from skdsi._conditioning.pipeline import model_of, unfitted_sampler
from skdsi._conditioning.scenarios import read_scenarios
from skdsi._conditioning.task import Task
from skdsi._data.ensembles.ensemble import Ensemble, check_ensemble, review_ensemble
from skdsi._data.ensembles.implausible import find_originals
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.scoring import column_crps, score_weights
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.table import Defaults, ObservationTable, as_compared, locate
from skdsi._numerics.arrays import Array, at_most
from skdsi._numerics.moments import column_moments
from skdsi._support.checks import check_count
from skdsi._support.findings import collected
from skdsi._support.progress import counting, run_jobs
from skdsi.exceptions import InputError
from skdsi.samplers._local.held_out import forecast_held_out

# The rows that are held out, a mask of those to fit on, the number of truths, and a seed.
_Fold = tuple[Array, Array, int, int]

RANK_BINS = 10
# A linear update smears a point mass by about this share of the spread, even with useless data.
_SMEAR = 0.15


class Tally(NamedTuple):
    """Sums over the scored columns, with the shape (truths, series) or (truths, series, bins).

    Multiplied by `weights`, the scores of different series can be added.
    """

    crps: Array
    prior_crps: Array
    weights: Array
    ranks: Array


def cross_validate(
    samplers: list[Any],
    priors: Any,
    observations: Observations | None,
    scenarios: Any,
    cv: int,
    n_truths: int,
    n_jobs: int | None,
    progress: bool,
    seed: int,
) -> tuple[list[Tally], Layout]:
    """Tally every sampler on the same folds, truths and noise."""
    check_count(cv, "cv", least=2)
    check_count(seed, "random_state", least=0)
    check_count(n_truths, "n_truths", least=2)
    samplers = [unfitted_sampler(each, seed) for each in samplers]
    ensemble = check_ensemble(priors, drop_invalid=all(each.drop_invalid for each in samplers))
    review_ensemble(ensemble)
    tables = [_measured(observations, Defaults.of(each), ensemble) for each in samplers]
    groups = read_scenarios(scenarios, None, ensemble)
    codes = None if groups is None else groups.codes
    # Copies of a run stay together, and only one of them is forecast.
    originals = find_originals(ensemble.matrix)
    order = np.random.default_rng(seed).permutation(len(originals))
    if len(order := order[originals[order] == order]) < max(cv, 4):
        raise InputError(
            f"{len(order)} distinct runs are too few for {cv} folds of cross-validation."
        )
    if codes is not None:
        order = order[np.argsort(codes[order], kind="stable")]
    folds = []
    for at in range(min(cv, n_truths)):
        rest = ~np.isin(originals, held_out := order[at::cv])
        folds.append((held_out, rest, len(range(at, n_truths, cv)), seed + at))
    pairs = zip(samplers, tables, strict=True)
    calls = [(each, ensemble, codes, table, fold) for each, table in pairs for fold in folds]
    with counting("Cross-validating", len(calls), "fold", progress) as count:
        parts = run_jobs(_tally, calls, n_jobs, count)
    by_sampler = (parts[at : at + len(folds)] for at in range(0, len(parts), len(folds)))
    return list(map(_joined, by_sampler)), ensemble.layout


def _measured(
    observations: Observations | None, defaults: Defaults, ensemble: Ensemble
) -> ObservationTable | None:
    """Where and how well to observe the members, if the sampler's own entries do not say."""
    if not isinstance(observations, Observations | None):
        raise InputError("observations must be a skdsi.Observations.")
    if observations is None and defaults.observed is None:
        raise InputError("Give `observations`, or set the sampler's `observed` and `noise`.")
    if observations is not None and not len(observations):
        raise InputError("Held-out runs are forecast from observations, but there are none.")
    if observations is None and getattr(defaults.observed, "observed", None) is None:
        locate(defaults, ensemble.layout, None)
        return None
    return as_compared(defaults, ensemble.layout, ensemble.matrix, observations).for_runs()


def _tally(
    sampler: Any,
    ensemble: Ensemble,
    scenarios: Array | None,
    table: ObservationTable | None,
    fold: _Fold,
) -> Tally:
    (held_out, rest, n_truths, seed), layout = fold, ensemble.layout
    sampler, members = clone(sampler), ensemble.matrix[rest]
    if table is not None:
        # The sampler then takes bare values for these entries.
        sampler.observed = table
    labels = {} if scenarios is None else {"scenarios": scenarios[rest]}
    with collected():
        sampler.fit(layout.restore(members), **labels)
    truths = ensemble.matrix[held_out]
    trials = held_out_forecasts(sampler, model_of(sampler), truths, n_truths, seed)
    columns = np.flatnonzero(trials.scored)
    runs, truths = trials.priors[:, columns], trials.truths[:, columns]
    forecasts = (samples[:, columns] for _, samples in trials)
    return _scored(layout, columns, trials.weights, runs, truths, forecasts)


def tally_at_once(task: Task, series: Array, n_truths: int, n_times: int, n_samples: int) -> Tally:
    """Tally the local method on some `series` of a forecast's own `task`, at a few times each."""
    layout, members, operator = task.prior.layout, task.prior.members, task.measured.operator
    varying = task.prior.ranges > 0
    scored = varying & forecast_columns(operator, task.measured.present)
    scored = (scored if scored.any() else varying) & np.isin(layout.codes, series)
    columns = np.concatenate(
        [at_most(own[scored[own]], n_times) for own in layout.series_columns()]
    )
    columns.sort()
    scored = np.isin(np.arange(len(scored)), columns)
    weights = score_weights(column_moments(members), len(members), members[:0], layout, scored)
    folds = forecast_held_out(task, columns, n_truths, n_samples)
    return _joined([_scored(layout, columns, weights, *fold) for fold in folds])


def _joined(tallies: list[Tally]) -> Tally:
    return Tally(*map(np.concatenate, zip(*tallies, strict=True)))


def _scored(
    layout: Layout,
    columns: Array,
    weights: Array,
    runs: Array,
    truths: Array,
    forecasts: Iterable[Array],
) -> Tally:
    """The prior `runs`, the `truths` and the samples of each are given at the `columns` alone."""

    def by_series(values: Array) -> Array:
        return np.bincount(layout.codes[columns], values, layout.n_series)

    crps, ranks = [], []
    for truth, samples in zip(truths, forecasts, strict=True):
        crps.append(by_series(column_crps(samples, truth[None])[0]))
        ranks.append(np.transpose([by_series(each) for each in _rank_shares(samples, truth)]))
    prior = np.array([by_series(row) for row in column_crps(runs, truths)])
    weights = by_series(weights[columns]) / np.maximum(by_series(np.ones(len(columns))), 1)
    return Tally(np.array(crps), prior, np.tile(weights, (len(crps), 1)), np.array(ranks))


def _rank_shares(samples: Array, truth: Array) -> Array:
    """Each column's share in each bin of ranks.

    A truth that ties with samples, as rates at 0 do, is spread over their ranks. One that ties
    with all of them says nothing about the spread, and is not counted.
    """
    n = len(samples)
    reach = np.where((samples == truth).any(axis=0), _SMEAR * samples.std(axis=0), 0)
    below, up_to = (samples < truth - reach).sum(axis=0), (samples <= truth + reach).sum(axis=0)
    edges = np.linspace(0, n + 1, RANK_BINS + 1)[:, None]
    cumulative = np.clip((edges - below) / (up_to + 1 - below), 0, 1)
    return np.diff(cumulative, axis=0) * (up_to - below < n)
