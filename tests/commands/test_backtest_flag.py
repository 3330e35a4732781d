import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi import HybridSampler, diagnostics
from skdsi._commands.checks import why_not_backtest
from skdsi._methods import make_method
from skdsi.io import read_ensemble, read_observations


def record():
    return json.loads(Path("out/forecast.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture
def history(priors):
    """Six months of both wells, in place of the three observations."""
    run = priors.median().drop("FOPR", level="series").rename("value").reset_index()
    run[run["time"] < "2020-07-01"].assign(error=5).to_csv("obs.csv", index=False)


def test_a_long_history_is_backtested_as_in_the_library(skdsi, forecast, history):
    outcome = skdsi(f"{forecast} -o out --method hybrid")
    sampler = HybridSampler(random_state=0).fit(priors := read_ensemble("priors.csv"))
    observations = read_observations("obs.csv")
    expected = diagnostics.backtest(sampler, priors, observations, random_state=sampler.seed_)
    table = pd.read_csv("out/backtest.csv")
    np.testing.assert_allclose(table.iloc[:, 2:], expected.iloc[:, 2:])
    assert list(table["cut"].unique()) == ["2020-03-01", "2020-04-01", "2020-05-01"]
    assert f"Backtest: {record()['backtest']}." in outcome.out
    assert "times the prior's" in record()["backtest"]
    assert "<h2>Backtest</h2>" in Path("out/report.html").read_text(encoding="utf-8")

    assert "switched off" in skdsi(f"{forecast} -o out --overwrite --no-backtest").out
    assert record()["backtest"] == "not run, as it was switched off"
    assert not Path("out/backtest.csv").exists()


def test_a_short_history_is_a_warning_only_if_a_backtest_is_asked_for(skdsi, forecast):
    outcome = skdsi(f"{forecast} -o short")
    assert "Backtest: not run, as the history has fewer than 4 times." in outcome.out
    assert outcome.err == ""
    assert "too short for a backtest" in skdsi(f"{forecast} -o out --backtest").err


@pytest.mark.parametrize("failure", [MemoryError, np.linalg.LinAlgError])
@pytest.mark.parametrize("check", ["backtest", "calibration"])
def test_the_forecast_survives_a_failed_check(skdsi, history, monkeypatch, check, failure):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(diagnostics, check, fail)
    outcome = skdsi("forecast priors.csv obs.csv -o out --method esmda")
    assert f"The {check} could not be" in outcome.err
    assert "samples.csv" in record()["files"]


@pytest.mark.parametrize(
    ("method", "shape", "n_observations", "by_default"),
    [
        ("hybrid", (100, 4224), 1700, True),
        ("hybrid", (1000, 100_000), 17, False),
        ("hybrid", (100, 100_000), 50_000, True),
        ("pca-rml", (50, 100), 9, False),
    ],
)
def test_it_runs_by_default_where_that_is_cheap(method, shape, n_observations, by_default):
    statuses = pd.DataFrame({"time": range(n_observations), "status": "used"})
    assert (why_not_backtest(make_method(method), shape, statuses) is None) == by_default


def test_the_samplers_findings_are_recorded(skdsi):
    skdsi("demo -o out --no-calibration --no-backtest")
    facts = record()
    assert facts["method"] == "auto"
    assert facts["choice"].startswith("The local method")
    assert 0.2 <= facts["drift"]["share"] <= 0.6
    assert (facts["collapsed"], facts["missed_series"]) == (False, [])


def test_a_collapse_is_told_once_and_names_the_flag(skdsi):
    outcome = skdsi("demo -o out --method esmda --no-calibration --no-backtest")
    assert "too narrow or misleading. Use --method auto." in outcome.err
    assert Path("out/report.html").read_text().count("fits chance correlations") == 1
