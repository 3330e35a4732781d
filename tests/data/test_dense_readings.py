"""Readings that are denser than the report steps, or that are means over longer periods."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdsi import (
    AutoSampler,
    CorrelatedNoise,
    ESMDARegressor,
    ModelError,
    Observations,
    RelativeNoise,
    diagnostics,
)
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.operator import match_entries
from skdsi.exceptions import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")

STEPS = 30.0 * np.arange(1, 25)
DAYS = np.arange(1.0, 361)
RATE, HEAD = "WOPR:P1", "PZ1"


def frame(series, steps=STEPS):
    tables = {name: pd.DataFrame(values, columns=steps) for name, values in series.items()}
    return pd.concat(tables, axis=1, names=["series", "time"])


@pytest.fixture(scope="module")
def priors():
    a, b = np.random.default_rng(0).normal(size=(2, 300, 1))
    rates = 500 * np.exp(0.2 * a - (1 + 0.2 * b) * STEPS / 900)
    return frame({RATE: rates, HEAD: 20 + a - (1 + 0.3 * b) * STEPS / 300})


def daily_rates(rng, scatter=0.03, days=DAYS):
    return 500 * np.exp(-30 * np.ceil(days / 30) / 900) * rng.normal(1, scatter, len(days))


def given(name, values, noise, days=DAYS, **keywords):
    return Observations(values, [(name, day) for day in days], noise, **keywords)


def compared(priors, observations, **settings):
    sampler = ESMDARegressor(random_state=0, **settings).fit(priors)
    return sampler.assimilate(observations).compared


def test_a_step_gets_the_mean_of_its_days_with_the_shut_ones(priors):
    rng = np.random.default_rng(0)
    values = daily_rates(rng) * (rng.random(360) > 0.1)
    with pytest.warns(InputWarning, match="12 means of 360 observations"):
        posterior = ESMDARegressor(random_state=0).fit(priors).assimilate(given(RATE, values, 20))
    means, each = posterior.compared, posterior.observations
    assert_allclose(means["value"], values.reshape(12, 30).mean(axis=1))
    assert means["time"].tolist() == STEPS[:12].tolist()
    assert set(means["note"]) == {"the mean of 30 observations"}
    assert each["time"].tolist() == DAYS.tolist()
    assert_allclose(each["value"], values)
    assert (each["status"] == "downtime").tolist() == (values == 0).tolist()
    assert posterior.history_end == 360


def test_the_forecast_is_that_of_the_same_means_given_as_such(priors):
    observations = given(RATE, daily_rates(np.random.default_rng(0)), RelativeNoise(0.1, 1))
    sampler = ESMDARegressor(random_state=0).fit(priors)
    means = sampler.assimilate(observations).compared.iloc[:, :4]
    assert_allclose(sampler.predict(observations), sampler.predict(means), rtol=1e-9)


@pytest.mark.parametrize(
    ("scatter", "expected"),
    [(0.0, 1.0), (0.6, np.sqrt(0.64 + 0.36 / 30)), (1.0, 0.4), (5.0, np.sqrt(0.35**2 + 25 / 30))],
)
def test_only_the_error_that_shows_as_scatter_averages_out(priors, scatter, expected):
    days = np.arange(31.0, 721)
    heads = 20 - days / 300 + 0.1 * scatter * np.random.default_rng(1).normal(size=len(days))
    errors = compared(priors, given(HEAD, heads, 0.1, days))["error"]
    assert_allclose(errors, 0.1 * expected, rtol=0.15)


def test_errors_that_are_stated_to_last_do_not_average_out(priors):
    heads = 20 - DAYS / 300 + 0.1 * np.random.default_rng(1).normal(size=360)
    noise = CorrelatedNoise(0.1, 60)
    errors = compared(priors, given(HEAD, heads[30:], noise, DAYS[30:]))["error"]
    lags = np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    assert_allclose(errors, 0.1 * np.sqrt(np.exp(-lags / 60).mean()), rtol=0.04)


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_bands_from_a_drifting_logger_hold(priors, memory):
    sampler, rng = ESMDARegressor(random_state=0).fit(priors.iloc[60:]), np.random.default_rng(2)
    days, inside = np.arange(30.0, 360, 0.5), []
    for _, truth in priors[HEAD].iloc[:60].iterrows():
        noise = rng.normal(size=len(days))
        for at in range(1, len(days)):
            noise[at] = memory * noise[at - 1] + np.sqrt(1 - memory**2) * noise[at]
        heads = np.interp(days, STEPS, truth) + 0.2 * noise
        low, high = sampler.predict(given(HEAD, heads, 0.2, days))[HEAD, 720.0].quantile([0.1, 0.9])
        inside.append(low < truth[720.0] < high)
    assert np.mean(inside) > 0.72


def test_a_mean_is_compared_with_the_same_part_of_the_step(priors):
    days = np.arange(61.0, 70)
    table = compared(priors, given(HEAD, np.full(9, 19.8), 0.1, days))
    runs = priors[HEAD, 60.0] + (priors[HEAD, 90.0] - priors[HEAD, 60.0]) * 5 / 30
    assert table.loc[0, "time"] == pytest.approx(65)
    assert table.loc[0, "prior_p50"] == pytest.approx(runs.median())


@pytest.mark.parametrize(("name", "spike"), [(RATE, 50_000.0), (HEAD, 5.0)])
def test_a_spike_is_named_and_left_out_of_its_mean(priors, name, spike):
    values = daily_rates(np.random.default_rng(0)) if name == RATE else 20 - DAYS / 300
    values[100] = spike
    sampler = ESMDARegressor(random_state=0).fit(priors)
    with pytest.warns(InputWarning, match=f"left out of its mean: {name} at 101"):
        posterior = sampler.assimilate(given(name, values[30:], 0.1, DAYS[30:]))
    assert posterior.observations.loc[70, "status"] == "outlier"
    assert posterior.compared.loc[2, "value"] == pytest.approx(np.delete(values[90:120], 10).mean())


def test_a_well_that_flows_one_day_in_ten_has_no_spikes(priors):
    values = 10 * daily_rates(np.random.default_rng(0)) * (DAYS % 10 == 0)
    means = compared(priors, given(RATE, values, RelativeNoise(0.1, 1)))["value"]
    assert_allclose(means, values.reshape(12, 30).mean(axis=1))


def test_a_long_shut_in_is_downtime_and_no_swing_of_the_rate(priors):
    values, sampler = daily_rates(np.random.default_rng(0)), AutoSampler(random_state=0).fit(priors)
    clean = sampler.predict(given(RATE, values, 15))[RATE]
    values[230:280] = 0
    posterior = sampler.assimilate(given(RATE, values, 15))
    assert (posterior.observations["status"] == "downtime").tolist() == (values == 0).tolist()
    samples = posterior.samples[RATE]
    assert_allclose(samples.mean().iloc[:12], values.reshape(12, 30).mean(axis=1), rtol=0.03)
    assert_allclose(samples.quantile(0.8).iloc[12:], clean.median().iloc[12:], rtol=0.08)


def test_a_stated_basis_counts_every_shut_day_or_is_named_as_unused(priors):
    values = daily_rates(np.random.default_rng(0))
    observations = Observations(values, [(RATE, day) for day in DAYS], 15, basis="on-stream")
    sampler = AutoSampler(random_state=0).fit(priors)
    with pytest.warns(InputWarning, match="no zeros among frequent rates"):
        clean = sampler.predict(observations)[RATE]
    values[4::5] = 0
    observations = Observations(values, observations.observed, 15, basis="on-stream")
    assert_allclose(sampler.predict(observations)[RATE].mean(), 0.8 * clean.mean(), rtol=0.03)


def test_heads_before_the_first_report_step_are_left_out_by_name(priors):
    with pytest.warns(InputWarning, match="left out: PZ1 at 1, "):
        table = compared(priors, given(HEAD, 20 - DAYS / 300, 0.1))
    assert (table["status"] == "missing").sum() == 29
    with pytest.raises(InputError, match="lies outside"):
        compared(priors, given(HEAD, 20 - DAYS / 300, 0.1, DAYS - 10))


def test_a_logger_channel_that_no_run_has_takes_one_row(priors):
    times = np.linspace(30, 360, 2000)
    labels = [(name, time) for name in (HEAD, "TEMPERATURE") for time in times]
    observations = Observations(np.r_[20 - times / 300, np.full(2000, 9.0)], labels, 0.1)
    last = compared(priors, observations, drop_unmatched=True).iloc[-1]
    assert (last["series"], last["status"]) == ("TEMPERATURE", "missing")
    assert "1,999 more observations" in last["note"]


def test_a_stated_model_error_goes_with_the_means(priors):
    heads = given(HEAD, 21 - DAYS[30:] / 300, 0.1, DAYS[30:])
    sampler = ESMDARegressor(model_error=ModelError(bias=1.0), random_state=0).fit(priors)
    assert sampler.predict(heads)[HEAD, 360.0].mean() == pytest.approx(18.8, abs=0.1)


def test_relative_errors_do_not_favour_the_low_months(priors):
    rng, sampler = np.random.default_rng(4), AutoSampler(random_state=0).fit(priors)
    values = daily_rates(rng) * np.repeat(rng.normal(1, 0.1, 12), 30) * (rng.random(360) > 0.1)
    noise, months = RelativeNoise(0.1, 5), values.reshape(12, 30).mean(axis=1)
    daily, monthly = (
        sampler.predict(each)[RATE, 420.0].mean()
        for each in (given(RATE, values, noise), given(RATE, months, noise, STEPS[:12]))
    )
    assert daily == pytest.approx(monthly, rel=0.02)


def test_checks_run_on_the_means(priors):
    observations = given(RATE, daily_rates(np.random.default_rng(0)), RelativeNoise(0.1, 1))
    table = diagnostics.backtest(ESMDARegressor(), priors, observations, cuts=[180])
    assert table["readings"].tolist() == [6, 6]
    table = diagnostics.calibration(ESMDARegressor(n_samples=99), priors, observations)
    assert 0.65 < table.set_index("series").loc[RATE, "coverage"] < 0.95


def over(priors, name, time, days):
    layout = Layout.of(priors, priors.shape)
    return match_entries([(name, time)], layout, periods=np.array([days]))(priors.to_numpy())[:, 0]


@pytest.mark.parametrize(("time", "days"), [(120, 90), (100, 45), (75, 10), (60, 30), (30, 30)])
def test_a_period_is_the_mean_of_the_run_over_that_time(priors, time, days):
    moments = time - days * (np.arange(9000) + 0.5) / 9000
    rates, heads = priors[RATE].to_numpy()[0], priors[HEAD].to_numpy()[0]
    expected = rates[np.searchsorted(STEPS, moments)].mean()
    assert over(priors, RATE, time, days)[0] == pytest.approx(expected, rel=1e-5)
    expected = np.interp(moments, STEPS, heads).mean()
    assert over(priors, HEAD, time, days)[0] == pytest.approx(expected, rel=1e-6)


def test_a_month_meets_runs_that_are_dated_by_its_last_day():
    steps = pd.date_range("2021-01-31", periods=3, freq="ME")
    priors = frame({RATE: [[1.0, 2.0, 4.0], [2.0, 3.0, 5.0]]}, steps)
    months = [("2021-02-01", 31), ("2021-03-01", 28), ("2021-04-01", 31)]
    assert [over(priors, RATE, *month)[0] for month in months] == [1, 2, 4]


def test_a_period_beyond_the_runs_is_refused(priors):
    for time, days in ((750, 60), (60, 365)):
        with pytest.raises(InputError, match="lies outside its series"):
            over(priors, RATE, time, days)


def test_monthly_volumes_condition_runs_with_daily_steps():
    level = np.random.default_rng(0).normal(100, 20, (400, 1))
    priors = frame({RATE: level * np.linspace(2, 0.1, 90)}, np.arange(1.0, 91))
    volumes = given(
        RATE,
        120 * np.linspace(2, 0.1, 90)[:60].reshape(2, 30).mean(axis=1),
        1.0,
        [30, 60],
        periods=30,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        samples = ESMDARegressor(random_state=0).fit(priors).predict(volumes)
    assert samples[RATE, 90.0].mean() == pytest.approx(12, rel=0.01)


def test_periods_and_uptime_are_checked_and_survive_a_table(priors):
    with pytest.raises(InputError, match="periods must be positive, but is 0 for WOPR:P1 at 30"):
        given(RATE, [1.0], 1.0, [30], periods=0)
    with pytest.raises(InputError, match="uptime must be from 0 to 1, but is 24"):
        given(RATE, [1.0], 1.0, [30], uptime=24)
    observations = given(RATE, [400, 380], 20, [60, 120], periods=60, uptime=0.9, basis="on-stream")
    sampler = ESMDARegressor(random_state=0).fit(priors)
    assert sampler.predict(observations.to_frame()).equals(sampler.predict(observations))
