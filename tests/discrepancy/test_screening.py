"""Gross readings, downtime, lasting changes and drifting meters."""

import numpy as np
import pandas as pd
import pytest

from skdsi import AutoSampler, CorrelatedNoise, Observations, RelativeNoise, diagnostics
from skdsi._conditioning.condition import examine
from skdsi._conditioning.pipeline import model_of
from skdsi.datasets import load_pattern
from skdsi.exceptions import ConflictWarning, InputWarning

WELL = "WOPR:P2"


@pytest.fixture
def sampler(wells):
    return AutoSampler(random_state=0).fit(wells())


@pytest.fixture
def truth(wells):
    return wells(1, seed=1).iloc[0]


def flagged(posterior, status):
    rows = posterior.observations.query("status == @status")
    return list(zip(rows["series"], rows["time"], strict=True))


def shift(posterior, clean, month):
    """How far P50 moves, in standard deviations of the clean forecast."""
    ours, usual = posterior.samples[WELL, month], clean[WELL, month]
    return abs(ours.median() - usual.median()) / usual.std()


def test_honest_readings_are_seldom_flagged(sampler, wells, read):
    statuses = [
        diagnostics.conflict(sampler, read(truth, seed))["status"][:-1]
        for seed, truth in wells(40, seed=1).iterrows()
    ]
    assert np.mean([(each == "outlier").any() for each in statuses]) <= 0.05
    assert np.mean([(each != "used").mean() for each in statuses]) < 0.01


@pytest.mark.parametrize("factor", [0, 3, 1000])
@pytest.mark.parametrize("months", [[1], [12], [24], [5, 20]])
def test_a_gross_reading_is_listed_and_moves_nothing(sampler, truth, read, months, factor):
    with pytest.warns(InputWarning, match=f"outliers.*{WELL} at {months[0]}"):
        posterior = sampler.assimilate(read(truth, change=(WELL, months, factor)))
    assert flagged(posterior, "outlier") == [(WELL, month) for month in months]
    assert not posterior.diagnostics["conflict"]
    assert not posterior.history_fit["missed"].any()
    assert shift(posterior, sampler.predict(read(truth, change=(WELL, months, np.nan))), 36) < 0.5


@pytest.mark.parametrize("months", [range(8, 14), range(17, 22)])
def test_downtime_is_followed_but_does_not_drag_the_forecast(sampler, truth, read, months):
    sampler.set_params(discrepancy=False)
    with pytest.warns(InputWarning, match=f"downtime.*{WELL}"):
        posterior = sampler.assimilate(read(truth, change=(WELL, months, 0)))
    assert flagged(posterior, "downtime") == [(WELL, month) for month in months]
    assert not posterior.diagnostics["conflict"]
    assert posterior.samples[WELL][list(months)].median().max() < 15
    assert shift(posterior, sampler.predict(read(truth, change=(WELL, months, np.nan))), 36) < 0.5


@pytest.mark.parametrize("factor", [0.5, 5])
def test_a_change_that_lasts_is_followed_into_the_forecast(sampler, truth, read, factor):
    with pytest.warns(ConflictWarning, match=WELL):
        posterior = sampler.assimilate(read(truth, change=(WELL, range(15, 25), factor)))
    assert flagged(posterior, "conflict") == [(WELL, month) for month in range(15, 25)]
    ratio = posterior.samples[WELL].median() / truth[WELL]
    np.testing.assert_allclose(ratio[[5, 13, 16, 24, 27]], [1, 1, *[factor] * 3], rtol=0.12)


def test_a_history_wholly_beyond_the_members_is_followed(sampler, truth, read):
    with pytest.warns(ConflictWarning, match=WELL):
        posterior = sampler.assimilate(read(truth, change=(WELL, range(1, 25), 6)))
    assert len(flagged(posterior, "conflict")) == 24
    assert posterior.samples[WELL, 24].median() == pytest.approx(6 * truth[WELL, 24], rel=0.08)


def test_a_run_is_followed_where_all_members_agree(wells, truth, read):
    priors = wells()
    priors.loc[:, (WELL, slice(10))] = 0.0
    truth.loc[WELL, :6] = 0.0
    with pytest.warns(ConflictWarning, match=f"{WELL} at 7"):
        samples = AutoSampler(random_state=0).fit(priors).predict(read(truth))
    assert samples[WELL, 8].median() == pytest.approx(truth[WELL, 8], rel=0.15)
    assert not samples[WELL, 3].any()


def test_downtime_keeps_a_mass_balance_and_the_other_wells_fit():
    data = load_pattern()
    table = data.observations.to_frame()
    down = table.index[table["series"] == "WWIR:I7"][30:36]
    table.loc[down, ["value", "error"]] = 0, table["error"].min()
    readings = Observations(
        table["value"].values, data.observations.observed, table["error"].values
    )
    with pytest.warns(InputWarning):
        posterior = AutoSampler(random_state=0).fit(data.priors).assimilate(readings)
    samples = posterior.samples
    assert posterior.observations.loc[down, "p50"].max() < 5
    assert not posterior.history_fit["missed"].any()
    np.testing.assert_allclose(samples["FOPR"] + samples["FWPR"], samples["FWIR"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
@pytest.mark.parametrize("drift", [0, 0.4, 0.8])
def test_the_drift_is_estimated(sampler, wells, read, drift):
    shares = [
        sampler.assimilate(read(truth, seed, drift)).diagnostics["drift"]["share"]
        for seed, truth in wells(7, seed=1).iterrows()
    ]
    assert np.median(shares) == pytest.approx(drift, abs=0.15)


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
def test_errors_that_are_stated_as_correlated_get_no_drift(sampler, truth, read):
    readings = read(truth, drift=0.99)
    stated = Observations(readings.values, readings.observed, CorrelatedNoise(readings.noise, 10))
    assert "drift" not in sampler.assimilate(stated).diagnostics


def test_the_bundled_history_shows_its_gross_readings_and_its_drift():
    data = load_pattern()
    with pytest.warns(InputWarning, match="outliers"):
        posterior = AutoSampler(random_state=0).fit(data.priors).assimilate(data.observations)
    table = posterior.observations
    off = np.abs(table["value"] - data.truth[data.observations.observed].to_numpy())
    assert set(table.index[table["status"] == "outlier"]) == set(
        (off / table["error"]).nlargest(8).index
    )
    assert posterior.diagnostics["drift"]["share"] == pytest.approx(0.4, abs=0.15)


@pytest.mark.filterwarnings("ignore:These observations are outliers")
@pytest.mark.parametrize("fill", [-9999, 1e30, -1e30])
@pytest.mark.parametrize("noise", [0.5, RelativeNoise(0.05, floor=0.5)])
def test_a_fill_value_is_an_outlier_like_any_other(fill, noise):
    runs = np.random.default_rng(0).standard_normal((101, 1, 30)).cumsum(axis=2)
    sampler = AutoSampler(observed=range(20), noise=noise, random_state=0).fit(runs[1:])
    filled, without = (
        sampler.assimilate(np.where(np.arange(20) == 17, value, runs[0, 0, :20]))
        for value in (fill, np.nan)
    )
    assert filled.observations.index[filled.observations["status"] != "used"].tolist() == [17]
    np.testing.assert_allclose(filled.samples.mean(axis=0), without.samples.mean(axis=0), atol=0.5)


def test_no_well_of_a_field_with_more_wells_than_runs_is_accused_by_chance():
    rng, names = np.random.default_rng(0), [f"WOPR:P{number}" for number in range(60)]
    size, decline = np.exp(0.4 * rng.standard_normal((2, 31, len(names), 1)))
    runs = (400 * size / (1 + 0.03 * decline * np.arange(12)) ** 1.5).reshape(31, -1)
    columns = pd.MultiIndex.from_product([names, range(1, 13)])
    values = runs[0] * rng.normal(1, 0.1, len(columns))
    sampler = AutoSampler().fit(pd.DataFrame(runs[1:], columns=columns))
    measured, _ = examine(
        (model := model_of(sampler)).prior,
        model.resolve_one(Observations(values, list(columns), 0.1 * values)),
        model.method,
    )
    assert not measured.suspects.any()
