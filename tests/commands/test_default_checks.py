"""The checks that run unasked are cut down to about the cost of one forecast."""

import os
import time
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from skdsi import AutoSampler, ESMDARegressor, LocalSampler, Observations
from skdsi._commands.checks import Checks, assimilate, count_cuts, thinned
from skdsi._commands.console import Console
from skdsi._conditioning import condition
from skdsi._support import progress
from skdsi._support.findings import assigned, collected
from skdsi.samplers._local import spread

UNASKED = Namespace(calibration=None, backtest=None, jobs=None)


def checks_of(sampler, runs, n_observed, noise):
    """The first run stands for the field, and each of its series is observed from the start."""
    observed = np.flatnonzero(np.arange(runs[0].size) % runs.shape[2] < n_observed)
    values = runs[0].ravel()[observed] + np.random.default_rng(1).normal(0, noise, len(observed))
    observations = Observations(values, observed, noise)
    with collected():
        solved = assimilate(sampler.set_params(random_state=0).fit(runs[1:]), observations, None)
    return Checks(sampler, *solved, observations, UNASKED, Console())


@pytest.fixture(scope="module")
def walks():
    runs = np.random.default_rng(0).standard_normal((101, 12, 20)).cumsum(axis=2)
    return checks_of(LocalSampler(), runs, 10, 0.05)


def test_the_quick_check_finds_the_skill_of_the_exact_posterior(walks):
    found = walks.calibration()
    assert "a quick check" in found.verdict
    assert len(found.table) == 12 + 1
    # A normal forecast's CRPS goes with its spread, and a walk's variance with the time ahead.
    ahead = np.arange(1, 11)
    best = np.sqrt(ahead).sum() / np.sqrt(10 + ahead).sum()
    assert best - 0.04 < found.table["crps"].iloc[-1] < best + 0.1
    assert found.table["coverage"].iloc[-1] == pytest.approx(0.8, abs=0.06)


def test_the_quick_check_sees_bands_that_are_too_narrow(walks, monkeypatch):
    monkeypatch.setattr(spread, "_variance_inflation", lambda *_: 0.5)
    found = walks.calibration()
    assert "too narrow" in found.verdict
    expected = 2 * norm.cdf(0.5 * norm.ppf(0.9)) - 1
    assert found.table["coverage"].iloc[-1] == pytest.approx(expected, abs=0.06)


def test_a_held_out_run_tells_the_quick_check_nothing_of_its_own_future():
    unrelated = np.random.default_rng(0).standard_normal((41, 6, 30))
    overall = checks_of(LocalSampler(), unrelated, 20, 0.01).calibration().table.iloc[-1]
    assert overall["crps"] > 0.98


def test_copies_of_a_run_get_whole_forecasts():
    runs = np.random.default_rng(0).standard_normal((31, 1, 12)).cumsum(axis=2)
    runs[-1] = runs[-2]
    verdict = checks_of(LocalSampler(), runs, 6, 0.1).calibration().verdict
    assert "the band held" in verdict
    assert "quick" not in verdict


@pytest.mark.parametrize("sampler", [AutoSampler(), ESMDARegressor(discrepancy=True)])
def test_the_checks_of_a_daily_history_examine_few_observations(sampler, monkeypatch):
    rng, days = np.random.default_rng(0), np.linspace(0, 1, 1100)
    runs = 50 + rng.normal(0, 2, (61, 1, 1)) + rng.normal(0, 2, (61, 1, 1)) * days
    checks, counts, estimate = checks_of(sampler, runs, 1000, 0.5), [], condition.estimate

    def counting(stated, *rest):
        counts.append(stated.present.sum())
        return estimate(stated, *rest)

    monkeypatch.setattr(condition, "estimate", counting)
    calibration, backtest = checks.calibration(), checks.backtest()
    assert calibration.table["crps"].iloc[-1] < 0.1
    assert "from one cut" in backtest.verdict
    assert backtest.table["readings"].tolist() == [500, 500]
    assert 500 <= sum(counts) < 1000


def test_thinning_keeps_the_last_observation_and_the_information():
    times = np.r_[np.arange(1000), np.arange(30)]
    names = ["daily"] * 1000 + ["monthly"] * 30
    table = pd.DataFrame({"series": names, "time": times, "value": 1.0, "error": 2.0})
    kept = thinned(table.sample(frac=1, random_state=0), True).groupby("series")
    assert kept.size().tolist() == [50, 30]
    assert kept["time"].max().tolist() == [999, 29]
    np.testing.assert_allclose(kept["error"].agg(lambda e: (e**-2).sum()), [1000 / 4, 30 / 4])
    assert set(thinned(table, False)["error"]) == {2.0}


@pytest.mark.parametrize(
    ("examines", "n_series", "n_times", "n_cuts"),
    [(True, 10, 48, 3), (True, 40, 48, 1), (False, 40, 48, 3), (False, 2, 3650, 1)],
)
def test_a_backtest_has_three_cuts_where_they_are_quick(examines, n_series, n_times, n_cuts):
    statuses = pd.DataFrame({"series": np.arange(n_series).repeat(n_times)})
    assert count_cuts(examines, 100, statuses) == n_cuts


def processes_of(n_jobs=None):
    def job(number):
        time.sleep(0.01)
        return number, os.getpid()

    with assigned(progress.USES_IDLE_CORES, True):
        numbers, processes = zip(
            *progress.run_jobs(job, [(n,) for n in range(6)], n_jobs), strict=True
        )
    assert numbers == tuple(range(6))
    return processes


def test_long_jobs_go_to_the_other_cores_unless_one_process_is_asked_for(monkeypatch):
    monkeypatch.setattr("joblib.parallel.cpu_count", lambda: 2)
    monkeypatch.setattr(progress, "_TIMED_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_PER_WORKER", np.inf)
    assert set(processes_of()) == {os.getpid()}
    monkeypatch.setattr(progress, "_SECONDS_PER_WORKER", 0.001)
    assert set(processes_of(n_jobs=1)) == {os.getpid()}
    first, *rest = processes_of()
    assert first == os.getpid() not in rest


@pytest.mark.parametrize(("flags", "expected"), [("", True), ("--jobs 1", False)])
def test_the_command_offers_every_core_by_default(skdsi, forecast, monkeypatch, flags, expected):
    offered, backtest = [], Checks.backtest

    def watched(self):
        offered.append(progress.USES_IDLE_CORES.get())
        return backtest(self)

    monkeypatch.setattr(Checks, "backtest", watched)
    skdsi(f"{forecast} -o out {flags}")
    assert offered == [expected]
