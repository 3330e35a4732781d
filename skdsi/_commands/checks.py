"""The calibration and the backtest that go with a forecast: on how much, and what they found.

All is decided from sizes alone, so that a rerun on another machine gives the same files.
"""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi import diagnostics
from skdsi._commands.console import Console
from skdsi._commands.failures import explain
from skdsi._commands.methods import method_name, trains
from skdsi._conditioning.forecast import Model
from skdsi._conditioning.pipeline import model_of, unfitted_sampler
from skdsi._data.ensembles.names import well_of
from skdsi._data.measurements.noise import CorrelatedNoise
from skdsi._data.measurements.observations import Observations, from_frame
from skdsi._numerics.arrays import Array, at_most
from skdsi._results.posterior import Posterior
from skdsi._support.findings import collected, notify
from skdsi._views.tables import BacktestVerdict, CalibrationVerdict
from skdsi.diagnostics._backtest import FEWEST_TIMES
from skdsi.exceptions import InputError
from skdsi.samplers._local import LocalSampler
from skdsi.samplers._rml import RMLSampler

_FOLDS, _TRUTHS, _FEWEST_TRUTHS = 5, 50, 6
_TRUTHS_PER_FOLD = 4
# Coverage comes from ranks, so few samples measure it without bias.
_SAMPLES = 99
_FEWEST_MEMBERS = 20
# The local method's time goes with the series, and many series make up for few truths.
_LOCAL_SERIES, _LOCAL_MEMBERS, _LOCAL_FORECASTS, _FEWEST_LOCAL_TRUTHS = 50, 400, 600, 12
# The others' goes with the values, and with members times observations.
_CHEAP_VALUES, _MOST_MEMBERS, _SIMULATED_IN_ALL = 10**6, 2000, 5 * 10**6
_SAMPLED_SERIES, _SAMPLED_TIMES = 50, 20
# At either size, one forecast of a backtest can take half a minute.
_SLOW_VALUES, _SLOW_SIMULATED = 3 * 10**7, 2 * 10**6


@dataclass
class Check:
    """`verdict` is a sentence on what was found, or on why `table` is None."""

    table: pd.DataFrame | None
    verdict: str


def require_members(wanted: bool | None, n_members: int) -> None:
    if wanted and n_members < _FOLDS:
        raise InputError(f"--calibration needs {_FOLDS} members, but there are {n_members}.")


def why_not_calibrate(sampler: Any, n_members: int, n_observations: int) -> str | None:
    if not n_observations:
        return "there are only inequalities"
    if n_members < _FEWEST_MEMBERS:
        return f"{n_members} members are too few"
    return "it would train the network again; --calibration runs it" if trains(sampler) else None


def why_not_backtest(sampler: Any, shape: tuple[int, ...], statuses: pd.DataFrame) -> str | None:
    readings = statuses[~statuses["status"].isin(["missing", "limit"])]
    if readings["time"].nunique() < FEWEST_TIMES:
        return f"the history has fewer than {FEWEST_TIMES} times"
    if isinstance(sampler, RMLSampler):
        return f"it is slow with {method_name(sampler)}; --backtest runs it"
    n_runs = max(shape[0], sampler.n_samples or 0)
    if n_runs * shape[1] > _SLOW_VALUES or n_runs * len(statuses) > _SLOW_SIMULATED:
        return "it is slow at this size; --backtest runs it"
    return None


@dataclass
class Part:
    """The members and columns to test on, and how many members to forecast in how many folds."""

    rows: Array
    columns: Array
    n_truths: int = _TRUTHS
    n_folds: int = _FOLDS


def cheap_part(model: Model, observations: Observations, method: str) -> Part:
    layout, n_members = model.prior.layout, len(model.prior.members)
    observed = model.prior.measure(model.resolve_one(observations)).selection.columns
    rng, columns = np.random.default_rng(0), np.arange(layout.n_columns)
    most = {"local": _LOCAL_MEMBERS, "rejection": n_members}.get(method, _MOST_MEMBERS)
    rows = np.sort(rng.permutation(n_members)[:most])
    if method == "local" and layout.timed:
        # It forecasts a well mostly from its own readings, so some whole wells stand for all.
        wells = pd.factorize(np.array([well_of(name) or name for name in layout.names], object))[0]
        is_seen = np.isin(wells, wells[layout.codes[observed]])
        turn = rng.permutation(wells.max() + 1)[wells] + (wells.max() + 1) * ~is_seen
        chosen = np.argsort(turn, kind="stable")[:_LOCAL_SERIES]
        n_truths = min(max(_LOCAL_FORECASTS // len(chosen), _FEWEST_LOCAL_TRUTHS), _TRUTHS)
        folds = min(_FOLDS, n_truths // _TRUTHS_PER_FOLD)
        return Part(rows, columns[np.isin(layout.codes, chosen)], n_truths, folds)
    # The others fit all observations at once. Those stay, and the forecast is sampled.
    if len(rows) * len(columns) > _CHEAP_VALUES:
        unobserved = (own[~np.isin(own, observed)] for own in layout.series_columns())
        rest = list(filter(len, unobserved))
        count = _SAMPLED_SERIES * (1 if layout.timed else _SAMPLED_TIMES)
        series = [rest[at] for at in rng.permutation(len(rest))[:count]]
        thinned = (at_most(each, _SAMPLED_TIMES) for each in series)
        columns = np.unique(np.concatenate([observed, *thinned]))
    affordable = _SIMULATED_IN_ALL // (len(rows) * max(len(observed), 1))
    if method in ("local", "pca-rml"):
        affordable = min(affordable, _FEWEST_LOCAL_TRUTHS)
    return Part(rows, columns, min(max(affordable, _FEWEST_TRUTHS), _TRUTHS))


@dataclass
class Checks:
    """Those of a fitted `estimator`, in any spelling, that made the `posterior`."""

    estimator: Any
    posterior: Posterior
    observations: Observations
    args: Namespace
    console: Console

    def calibration(self) -> Check:
        """Cross-validate new samplers with its settings: on the whole ensemble only on request."""
        model, sampler = model_of(self.estimator), unfitted_sampler(self.estimator)
        prior, wanted, shape = model.prior, self.args.calibration, model.prior.members.shape
        if reason := _skipped(wanted, why_not_calibrate(sampler, shape[0], len(self.observations))):
            return Check(None, reason)
        method = self.posterior.diagnostics.get("method") or method_name(sampler)
        part, entries = Part(np.arange(shape[0]), np.arange(shape[1])), self._entries()
        if not wanted:
            part = cheap_part(model, entries, method)
        priors, remark = self.posterior.prior, ""
        if (len(part.rows), len(part.columns)) != shape:
            priors = self.posterior.to_frame(prior=True).iloc[part.rows, part.columns]
            # On less data AutoSampler might choose another method than the one to be tested.
            if method == "local":
                sampler = LocalSampler(**sampler.get_params(deep=False))
            sampler.set_params(drop_unmatched=True)
            remark = " (on a sample of the ensemble; --calibration takes all)"
        try:
            # The forecast has given the findings that are true of the whole ensemble.
            with self.console.stage("Testing the calibration"), collected():
                table = diagnostics.calibration(
                    sampler.set_params(n_samples=_SAMPLES),
                    priors,
                    entries,
                    scenarios=prior.scenarios and prior.scenarios.codes[part.rows],
                    cv=part.n_folds,
                    n_truths=part.n_truths,
                    n_jobs=self.args.jobs,
                    random_state=model.seed,
                )
        except Exception as error:
            return _failed("The calibration could not be tested.", error)
        return Check(table, _verdict(table) + remark)

    def _entries(self) -> Observations:
        """Where and how well members are observed. Dense readings need not be averaged again."""
        if (table := self.posterior.compared) is self.posterior.observations:
            return self.observations
        table = table[~table["status"].isin(["missing", "limit"])]
        means = from_frame(table[["series", "time", "value", "error"]])
        if isinstance(noise := self.observations.noise, CorrelatedNoise):
            means.noise = CorrelatedNoise(means.noise, noise.length)
        return means

    def backtest(self) -> Check:
        model, sampler = model_of(self.estimator), unfitted_sampler(self.estimator)
        slow = why_not_backtest(sampler, model.prior.members.shape, self.posterior.compared)
        if reason := _skipped(self.args.backtest, slow):
            return Check(None, reason)
        given, jobs = (self.estimator, self.posterior.prior, self.observations), self.args.jobs
        try:
            with self.console.stage("Backtesting"):
                table = diagnostics.backtest(*given, n_jobs=jobs, random_state=model.seed)
        except Exception as error:
            return _failed("The backtest could not be run.", error)
        return Check(table, str(BacktestVerdict(table)))


def _skipped(flag: bool | None, by_default: str | None) -> str | None:
    reason = by_default if flag is None else None if flag else "it was switched off"
    return reason and f"not run, as {reason}"


def _failed(text: str, error: Exception) -> Check:
    """The forecast stands without its check, even if that ran out of memory."""
    notify("check-failed", f"{text} {explain(error)[0]}")
    return Check(None, "not run, as it failed on this input")


def _verdict(table: pd.DataFrame) -> str:
    overall = CalibrationVerdict(table).pooled
    coverage = overall["coverage"]
    verdict = f"P10-P90 held {100 * coverage:.0f} % of held-out values, where 80 % is right"
    if overall["poor"]:
        verdict += f", so the bands are too {overall['fault']}"
    if overall["worse"]:
        verdict += "; the forecasts scored worse than the prior, so try skdsi compare"
    return verdict
