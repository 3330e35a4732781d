"""The calibration and the backtest that go with a forecast: on how much, and what they found.

All is decided from sizes alone, so that a rerun on a quicker machine makes the same checks.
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
from skdsi._conditioning.forecast import Forecast, Model
from skdsi._conditioning.pipeline import model_of, unfitted_sampler
from skdsi._conditioning.task import Task
from skdsi._data.ensembles.implausible import find_originals
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import well_of
from skdsi._data.measurements.noise import CorrelatedNoise
from skdsi._data.measurements.observations import Observations, from_frame
from skdsi._numerics.arrays import Array, at_most
from skdsi._results.posterior import Posterior
from skdsi._support.findings import collected, notify, recorded, warns
from skdsi._views.tables import BacktestVerdict, CalibrationVerdict
from skdsi.diagnostics._backtest import FEWEST_TIMES
from skdsi.diagnostics._calibration import calibration_table
from skdsi.diagnostics._cross_validation import tally_at_once
from skdsi.exceptions import InputError
from skdsi.samplers._local import LocalSampler
from skdsi.samplers._rml import RMLSampler

_FOLDS, _TRUTHS, _FEWEST_TRUTHS = 5, 50, 6
# Coverage comes from ranks, so few samples measure it without bias.
_SAMPLES = 99
_FEWEST_MEMBERS = 20
_SAMPLED_SERIES, _SAMPLED_TIMES = 50, 20
# The local method forecasts many held-out runs at once.
_LOCAL_TRUTHS = 25
# Otherwise the time goes with the values, and with runs times observations. Where each history is
# examined, it goes with the series that are forecast in all.
_CHEAP_VALUES, _MOST_MEMBERS, _SIMULATED_IN_ALL = 10**6, 2000, 5 * 10**6
_SLOW_MEMBERS, _SLOW_TRUTHS, _EXAMINED_IN_ALL = 400, 12, 300
# A history of more observations than the first is thinned to the second.
_LONG_HISTORY, _THINNED_HISTORY = 400, 50
# Each cut of a backtest costs a forecast. Beyond any of these sizes there is one cut only.
_CUTS, _QUICK_SERIES, _QUICK_SIMULATED = 3, 20, 2 * 10**6
# At this size, one forecast can take half a minute.
_SLOW_VALUES = 3 * 10**7
_ON_A_SAMPLE = " (on a sample of the ensemble; --calibration takes all)"
_QUICKLY = " (a quick check; --calibration makes whole forecasts)"
_ONE_CUT = " (from one cut, halfway through the history; --backtest makes three)"


@dataclass
class Check:
    """`verdict` is a sentence on what was found, or on why `table` is None."""

    table: pd.DataFrame | None
    verdict: str


def require_members(wanted: bool | None, n_members: int) -> None:
    if wanted and n_members < _FOLDS:
        raise InputError(f"--calibration needs {_FOLDS} runs, but there are {n_members}.")


def why_not_calibrate(sampler: Any, n_members: int, n_observations: int) -> str | None:
    if not n_observations:
        return "there are only inequalities"
    if n_members < _FEWEST_MEMBERS:
        return f"{n_members} runs are too few"
    return "it would train the network again; --calibration runs it" if trains(sampler) else None


def why_not_backtest(sampler: Any, shape: tuple[int, ...], statuses: pd.DataFrame) -> str | None:
    readings = statuses[~statuses["status"].isin(["missing", "limit"])]
    if readings["time"].nunique() < FEWEST_TIMES:
        return f"the history has fewer than {FEWEST_TIMES} times"
    if isinstance(sampler, RMLSampler):
        return f"it is slow with {method_name(sampler)}; --backtest runs it"
    if max(shape[0], sampler.n_samples or 0) * shape[1] > _SLOW_VALUES:
        return "it is slow at this size; --backtest runs it"
    return None


def count_cuts(examines: bool, n_runs: int, statuses: pd.DataFrame) -> int:
    """Of a backtest that nobody asked for. The first cut scores all that the others do."""
    counts = statuses["series"].value_counts()
    is_slow = examines and len(counts) > _QUICK_SERIES
    is_long = counts.max() > _LONG_HISTORY or n_runs * len(statuses) > _QUICK_SIMULATED
    return 1 if is_slow or is_long else _CUTS


@warns
def assimilate(sampler: Any, observations: Observations, controls: Any) -> tuple[Posterior, Task]:
    """The sampler's posterior, and the task that it solved, which the checks build on."""
    model = model_of(sampler)
    with recorded() as findings:
        table, plan = model.resolve_one(observations), model.read_plan(controls)
    forecast = Forecast(model, table, plan is not None)
    return forecast.posterior(plan, findings), forecast.conditioned.task


def some_wells(layout: Layout, observed: Array) -> Array:
    """The codes of the series of some whole wells, with those that are `observed` first."""
    wells = pd.factorize(np.array([well_of(name) or name for name in layout.names], object))[0]
    is_seen = np.isin(wells, wells[layout.codes[observed]])
    turn = np.random.default_rng(0).permutation(wells.max() + 1)[wells]
    order = np.argsort(turn + (wells.max() + 1) * ~is_seen, kind="stable")
    return order[: _SAMPLED_SERIES * (1 if layout.timed else _SAMPLED_TIMES)]


def thinned(table: pd.DataFrame, are_independent: bool) -> pd.DataFrame:
    """Every so many observations of a long history, with the error of a mean of as many."""
    groups = table.sort_values("time", kind="stable").groupby("series", sort=False)
    counts = groups["value"].transform("size")
    steps = np.ceil(counts / _THINNED_HISTORY).where(counts > _LONG_HISTORY, 1)
    errors = table["error"] / np.sqrt(steps) if are_independent else table["error"]
    return table.assign(error=errors).loc[lambda _: groups.cumcount(ascending=False) % steps == 0]


@dataclass
class Part:
    """The runs and columns to test on, and how many of the runs to forecast."""

    rows: Array
    columns: Array
    n_truths: int = _TRUTHS


def cheap_part(model: Model, observations: Observations, method: str, is_long: bool) -> Part:
    layout, n_members = model.prior.layout, len(model.prior.members)
    observed = model.prior.measure(model.resolve_one(observations)).selection.columns
    rng, columns = np.random.default_rng(0), np.arange(layout.n_columns)
    most = {"local": _SLOW_MEMBERS, "rejection": n_members}.get(method, _MOST_MEMBERS)
    rows = np.sort(rng.permutation(n_members)[:most])
    if method == "local" and layout.timed:
        # It forecasts a well mostly from its own observations, so some whole wells stand for all.
        columns = columns[np.isin(layout.codes, some_wells(layout, observed))]
        observed = np.intersect1d(observed, columns)
    # The observed entries stay, and the forecast is sampled.
    if is_long or len(rows) * len(columns) > _CHEAP_VALUES:
        is_open = np.isin(np.arange(layout.n_columns), np.setdiff1d(columns, observed))
        rest = list(filter(len, (own[is_open[own]] for own in layout.series_columns())))
        count = _SAMPLED_SERIES * (1 if layout.timed else _SAMPLED_TIMES)
        end = np.fmax.reduce(layout.clock[observed], initial=-np.inf)
        series = [rest[at] for at in rng.permutation(len(rest))[:count]]
        ahead = (own[later] if (later := layout.clock[own] > end).any() else own for own in series)
        columns = np.unique(
            np.concatenate([observed, *(at_most(c, _SAMPLED_TIMES) for c in ahead)])
        )
    affordable = _SIMULATED_IN_ALL // (len(rows) * max(len(observed), 1))
    if method in ("local", "pca-rml"):
        affordable = min(affordable, _SLOW_TRUTHS)
    if _examines(model):
        n_series = len(np.unique(layout.codes[observed]))
        affordable = 0 if is_long else min(affordable, _EXAMINED_IN_ALL // max(n_series, 1))
    return Part(rows, columns, min(max(affordable, _FEWEST_TRUTHS), _TRUTHS))


def _examines(model: Model) -> bool:
    return model.method is not None and model.method.examines


@dataclass
class Checks:
    """Those of a fitted `estimator`, in any spelling, whose `task` gave the `posterior`."""

    estimator: Any
    posterior: Posterior
    task: Task
    observations: Observations
    args: Namespace
    console: Console

    def calibration(self) -> Check:
        """Forecast held-out runs with its settings: all of the ensemble only on request."""
        sampler, members = unfitted_sampler(self.estimator), self.task.prior.members
        reason = why_not_calibrate(sampler, len(members), len(self.observations))
        if reason := _skipped(self.args.calibration, reason):
            return Check(None, reason)
        method = self.posterior.diagnostics.get("method") or method_name(sampler)
        try:
            # The forecast has given the findings that are true of the whole ensemble.
            with self.console.stage("Checking the calibration"), collected():
                is_quick = method == "local" and not self.args.calibration and self._is_plain()
                table, remark = self._at_once() if is_quick else self._in_turn(sampler, method)
        except Exception as error:
            return _failed("The calibration could not be checked.", error)
        return Check(table, _verdict(table) + remark)

    def _is_plain(self) -> bool:
        """Whether one regression on distinct runs made the forecast."""
        prior = self.task.prior
        if prior.scenarios is not None or not len(self.task.measured.used):
            return False
        return len(np.unique(find_originals(prior.members))) == len(prior.members)

    def _at_once(self) -> tuple[pd.DataFrame, str]:
        layout = self.task.prior.layout
        series = some_wells(layout, self.task.measured.selection.columns)
        tally = tally_at_once(self.task, series, _LOCAL_TRUTHS, _SAMPLED_TIMES, _SAMPLES)
        remark = _ON_A_SAMPLE if len(series) < layout.n_series else _QUICKLY
        return calibration_table(tally, layout), remark

    def _in_turn(self, sampler: Any, method: str) -> tuple[pd.DataFrame, str]:
        model, priors, remark = model_of(self.estimator), self.posterior.prior, ""
        shape, scenarios = model.prior.members.shape, model.prior.scenarios
        part, (entries, is_long) = Part(np.arange(shape[0]), np.arange(shape[1])), self._entries()
        if not self.args.calibration:
            part = cheap_part(model, entries, method, is_long)
        if is_long or (len(part.rows), len(part.columns)) != shape:
            priors = self.posterior.to_frame(prior=True).iloc[part.rows, part.columns]
            # On less data AutoSampler might choose another method than the one to be tested.
            if method == "local":
                sampler = LocalSampler(**sampler.get_params(deep=False))
            sampler.set_params(drop_unmatched=True)
            remark = _ON_A_SAMPLE
        table = diagnostics.calibration(
            sampler.set_params(n_samples=_SAMPLES),
            priors,
            entries,
            scenarios=scenarios and scenarios.codes[part.rows],
            cv=_FOLDS,
            n_truths=part.n_truths,
            n_jobs=self.args.jobs,
            random_state=model.seed,
        )
        return table, remark

    def _entries(self) -> tuple[Observations, bool]:
        """Where and how well runs are observed, and whether long histories were thinned for it."""
        table, noise = self.posterior.compared, self.observations.noise
        table = table[~table["status"].isin(["missing", "limit"])]
        is_correlated, counts = isinstance(noise, CorrelatedNoise), table["series"].value_counts()
        if is_long := not self.args.calibration and counts.max() > _LONG_HISTORY:
            table = thinned(table, not is_correlated)
        elif self.posterior.compared is self.posterior.observations:
            return self.observations, False
        # Dense observations need not be averaged again.
        means = from_frame(table[["series", "time", "value", "error"]])
        if isinstance(noise, CorrelatedNoise):
            means.noise = CorrelatedNoise(means.noise, noise.length)
        return means, is_long

    def backtest(self) -> Check:
        model, sampler = model_of(self.estimator), unfitted_sampler(self.estimator)
        slow = why_not_backtest(sampler, model.prior.members.shape, self.posterior.compared)
        if reason := _skipped(self.args.backtest, slow):
            return Check(None, reason)
        given, cuts = (self.estimator, self.posterior.prior, self.observations), _CUTS
        if not self.args.backtest:
            cuts = count_cuts(_examines(model), len(model.prior.members), self.posterior.compared)
        try:
            with self.console.stage("Backtesting"):
                options = {"cuts": cuts, "n_jobs": self.args.jobs, "random_state": model.seed}
                table = diagnostics.backtest(*given, **options)
        except Exception as error:
            return _failed("The backtest could not be run.", error)
        return Check(table, f"{BacktestVerdict(table)}{_ONE_CUT * (cuts < _CUTS)}")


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
    verdict = (
        f"the band held {100 * coverage:.0f} % of the held-out runs' values, and should hold 80 %"
    )
    if overall["poor"]:
        verdict += f", so the bands are too {overall['fault']}"
    if overall["worse"]:
        verdict += "; the forecasts scored worse than the prior, so try skdsi compare"
    return verdict
