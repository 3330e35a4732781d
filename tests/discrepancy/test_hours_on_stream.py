"""Rates by calendar day, with the hours on stream beside them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdsi import AutoSampler, ESMDARegressor, Observations, RelativeNoise, diagnostics
from skdsi.exceptions import InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")

STEPS = 30.0 * np.arange(1, 49)
WELLS = ["WOPR:P1", "WOPR:P2"]
TRUTH = 500 * np.exp(-STEPS / 1500)


def runs(factor=1.0):
    a, b = np.random.default_rng(0).normal(size=(2, 2, 150, 1))
    rates = factor * 500 * np.exp(0.2 * a - (1 + 0.2 * b) * STEPS / 1500)
    tables = {**dict(zip(WELLS, rates, strict=True)), "FOPR": rates.sum(axis=0)}
    tables["FOPT"] = 30 * tables["FOPR"].cumsum(axis=1)
    tables = {name: pd.DataFrame(values, columns=STEPS) for name, values in tables.items()}
    return pd.concat(tables, axis=1, names=["series", "time"])


def monthly_uptime(seed=1):
    return np.random.default_rng(seed).uniform(0.6, 1, 24)


def history(uptime, level=1.0, **keywords):
    """Both wells have the same `uptime`, in each month or on each day."""
    days = 720 / len(uptime) * np.arange(1, len(uptime) + 1)
    rates = level * TRUTH[np.searchsorted(STEPS, days)] * uptime
    values = np.tile(rates, 2) * np.random.default_rng(2).normal(1, 0.02, 2 * len(days))
    labels = [(well, day) for well in WELLS for day in days]
    stated = {"periods": days[0], "uptime": np.tile(uptime, 2), **keywords}
    return Observations(values, labels, RelativeNoise(0.05, 2), **stated)


@pytest.mark.parametrize("method", [AutoSampler, ESMDARegressor])
@pytest.mark.parametrize("daily", [False, True])
def test_smooth_runs_meet_the_rates_on_stream_and_the_forecast_keeps_the_downtime(method, daily):
    uptime = 1.0 * (np.random.default_rng(1).random(720) > 0.2) if daily else monthly_uptime()
    with pytest.warns(InputWarning, match="per hour on stream, which fit them better"):
        posterior = method(random_state=0).fit(runs()).assimilate(history(uptime))
    samples, by_month = posterior.samples, uptime.reshape(24, -1).mean(axis=1)
    mean = samples[WELLS[0]].mean().to_numpy()
    assert_allclose(mean[:24], TRUTH[:24] * by_month, rtol=0.03)
    assert mean[24:].sum() == pytest.approx(uptime.mean() * TRUTH[24:].sum(), rel=0.03)
    assert_allclose(samples["FOPR"], samples[WELLS[0]] + samples[WELLS[1]])
    assert_allclose(samples["FOPT"], 30 * samples["FOPR"].cumsum(axis=1))
    assert_allclose(posterior.compared["value"], posterior.compared["p50"], rtol=0.08)
    assert not posterior.history_fit["missed"].any()


def test_runs_that_hold_the_downtime_meet_the_calendar_rates():
    uptime = monthly_uptime()
    priors = runs(np.r_[uptime, np.ones(24)])
    with pytest.warns(InputWarning, match="per calendar day, which fit them better"):
        samples = AutoSampler(random_state=0).fit(priors).predict(history(uptime))
    assert samples[WELLS[0], 900.0].mean() == pytest.approx(TRUTH[29], rel=0.03)


@pytest.mark.parametrize("level", [0.5, 1.6])
def test_a_simulator_that_misses_the_level_does_not_sway_the_choice(level):
    uptime = monthly_uptime()
    for factor, basis in ((1, "per hour on stream"), (np.r_[uptime, uptime], "per calendar day")):
        with pytest.warns(InputWarning, match=f"{basis}, which fit"):
            ESMDARegressor(random_state=0).fit(runs(factor)).predict(history(uptime, level))


def test_a_stated_basis_is_kept_and_doubted():
    sampler, uptime = ESMDARegressor(random_state=0).fit(runs()), monthly_uptime()
    with pytest.warns(
        InputWarning, match="calendar day, as asked, although the other kind fits better"
    ):
        samples = sampler.predict(history(uptime, basis="calendar"))
    assert samples.equals(sampler.predict(without_hours(uptime)))


def without_hours(uptime):
    observations = history(uptime)
    return Observations(observations.values, observations.observed, observations.noise)


@pytest.mark.parametrize("method", [AutoSampler, ESMDARegressor])
def test_a_well_that_is_shut_now_may_stay_shut(method):
    uptime = np.r_[monthly_uptime()[:20], np.zeros(4)]
    posterior = method(random_state=0).fit(runs()).assimilate(history(uptime))
    assert (posterior.observations["status"] == "downtime").tolist() == 2 * (uptime == 0).tolist()
    rates = posterior.samples[WELLS[0]]
    assert not rates.loc[:, 630:720].any(axis=None)
    assert (rates[750.0] < 0.1 * TRUTH[24]).mean() > 0.5 > (rates[1440.0] == 0).mean() > 0
    assert posterior.history_end == 720


def test_the_table_of_discrepancies_has_the_measured_uptime():
    uptime = monthly_uptime()
    table = AutoSampler(random_state=0).fit(runs()).assimilate(history(uptime)).discrepancy
    assert_allclose(table["uptime"], uptime.mean())


def test_a_backtest_scores_calendar_rates():
    table = diagnostics.backtest(AutoSampler(), runs(), history(monthly_uptime()), cuts=[480])
    row = table.iloc[-1]
    assert row["coverage"] > 0.6
    assert row["forecast_crps"] < row["prior_crps"]


def test_a_total_that_cannot_follow_the_wells_is_named():
    sampler = AutoSampler(random_state=0).fit(runs().drop(columns="FOPR", level=0))
    with pytest.warns(InputWarning, match="forecast of FOPT has no downtime"):
        sampler.predict(history(monthly_uptime()))


def test_plans_keep_the_downtime():
    control = np.random.default_rng(5).uniform(0.5, 1.5, 150)
    priors, uptime = runs(np.where(STEPS > 720, control[:, None], 1)), monthly_uptime()
    sampler = ESMDARegressor(random_state=0).fit(priors, controls=pd.DataFrame({"choke": control}))
    rates = sampler.predict(history(uptime), controls={"choke": 1.3})[WELLS[0]].to_numpy()
    assert rates[:, 24:].mean() == pytest.approx(1.3 * uptime.mean() * TRUTH[24:].mean(), rel=0.06)
