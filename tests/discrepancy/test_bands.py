"""What a learned discrepancy does to a forecast, and when it does nothing."""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from benchmarks.hindcast import History, Scores
from skdsi import AutoSampler, ESMDARegressor, HybridSampler, ModelError, Observations
from skdsi._conditioning.task import Draw
from skdsi.datasets import load_channel, load_pattern
from skdsi.exceptions import InputError
from skdsi.metrics import coverage

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")


def strayed(run, seed):
    """The run times a random walk, with steps of 6 % a month."""
    steps = np.random.default_rng(seed).normal(0, 0.06, (6, 48))
    return run * np.exp(steps.cumsum(axis=1)).ravel()


def future(runs):
    return runs.loc[:, runs.columns.get_level_values("time") > 24]


@pytest.fixture
def wrong(wells, read):
    """Readings of a field whose wells swing about their run by a quarter, each in its own phase."""
    swings = 1 + 0.25 * np.sin(np.arange(6 * 48) / 3)
    return read(wells(1, seed=1).iloc[0] * swings)


@pytest.mark.parametrize("sampler", [AutoSampler, HybridSampler, ESMDARegressor])
def test_the_bands_hold_far_more_of_a_field_that_strays_from_its_simulator(sampler, wells, read):
    fitted, held = sampler(random_state=0).fit(wells()), {True: [], False: []}
    for seed, run in wells(6, seed=1).iterrows():
        field = strayed(run, seed)
        for is_on, shares in held.items():
            samples = fitted.set_params(discrepancy=is_on).predict(read(field, seed))
            shares.append(
                coverage(future(samples).to_numpy(), future(field.to_frame().T).values[0])
            )
    # Two years can hardly tell a walk from a wave, so the bands stay short of 0.8.
    assert np.mean(held[True]) > max(0.55, 1.5 * np.mean(held[False]))


def test_it_fades_away_with_a_faithful_simulator(wells, read):
    sampler = AutoSampler(random_state=0).fit(wells())
    tables = [
        sampler.assimilate(read(run, seed)).discrepancy for seed, run in wells(8, 1).iterrows()
    ]
    assert (pd.concat(tables)["share"] > 0).mean() < 0.15


def test_a_dozen_readings_get_the_same_forecast_with_and_without_it():
    data = load_channel()
    sampler, case = ESMDARegressor(random_state=0).fit(data.priors), data.references[0].observations
    without = sampler.predict(case)
    pd.testing.assert_frame_equal(sampler.set_params(discrepancy=True).predict(case), without)


def test_the_table_describes_each_measured_series(wells, wrong):
    table = AutoSampler(n_samples=400, random_state=0).fit(wells()).assimilate(wrong).discrepancy
    assert table["series"].tolist() == [f"WOPR:P{well}" for well in range(6)]
    assert (table["size"] / table["simulated"]).between(0.03, 0.3).all()
    assert table["memory"].between(1, 12).all()
    assert table["share"].between(0.5, 1).all()
    assert (table["uptime"] == 1).all()
    assert ESMDARegressor().fit(wells()).assimilate(wrong).discrepancy.empty


def test_a_well_that_was_not_measured_borrows_from_its_kind(wells, wrong):
    priors = wells()
    priors[[("WOPR:NEW", month) for month in range(1, 49)]] = np.outer(
        np.random.default_rng(0).normal(300, 30, 100), np.arange(1, 49) > 24
    )
    samples = AutoSampler(n_samples=800, random_state=0).fit(priors).predict(wrong)["WOPR:NEW"]
    assert samples[48].std() > 1.1 * priors["WOPR:NEW", 48].std()
    assert not samples[24].any()


def test_a_stated_model_error_is_not_learned_again(wells, read):
    priors, season = wells(), np.tile(60 * np.sin(np.arange(48) / 2), 6)
    observations = read(wells(1, seed=1).iloc[0] + season)
    stated = ModelError.from_pairs(priors[:30], priors[:30] + season)
    learned, told = (
        AutoSampler(model_error=error, random_state=0).fit(priors).assimilate(observations)
        for error in (None, stated)
    )
    assert learned.discrepancy["size"].min() > 25
    assert told.discrepancy["size"].max() < 10
    assert told.history_fit["misfit"].max() < 1.5


def test_samples_keep_signs_limits_totals_and_planned_shut_ins(wells, read):
    priors = wells().clip(upper=600)
    priors.loc[:, [("WOPR:P0", 30), ("WOPR:P0", 31)]] = 0.0
    field = priors.T.groupby("time").sum().T
    priors = priors.join(pd.concat({"FOPR": field, "FOPT": field.cumsum(axis=1)}, axis=1))
    observations = read(strayed(wells(1, seed=1).iloc[0], seed=2).clip(upper=600))
    posterior = AutoSampler(random_state=0).fit(priors).assimilate(observations)
    samples, rates = posterior.samples, posterior.samples.filter(like="WOPR")
    assert posterior.discrepancy["share"].min() > 0.2
    assert rates.min(axis=None) >= 0
    assert not samples["WOPR:P0"][[30, 31]].any(axis=None)
    np.testing.assert_allclose(rates.T.groupby(level=1).sum().T, samples["FOPR"], rtol=1e-6)
    np.testing.assert_allclose(samples["FOPR"].cumsum(axis=1), samples["FOPT"], rtol=1e-6)


def test_a_plan_scales_the_real_field(wells, wrong):
    priors, controls = wells(), pd.DataFrame({"choke": np.linspace(0.5, 1.5, 100)})
    priors[future(priors).columns] *= controls.to_numpy()
    sampler = AutoSampler(random_state=0).fit(priors, controls=controls)
    low, high = (future(sampler.predict(wrong, controls={"choke": at})) for at in (0.7, 1.4))
    assert (high / low).median(axis=None) == pytest.approx(2, rel=0.1)
    without = future(sampler.set_params(discrepancy=False).predict(wrong, controls={"choke": 1.4}))
    assert high.std().mean() > 1.5 * without.std().mean()


@pytest.fixture(scope="module")
def demo():
    """The bundled field's readings, and a function that gives each well's oil still to come."""
    data = load_pattern()
    sampler, given = AutoSampler().fit(data.priors), data.observations
    names = pd.Index([name for name, _ in given.observed])

    def forecast(well="none", factor=1.0, seed=0):
        factors = np.where(names.str.endswith(f":{well}"), factor, 1)
        changed = Observations(given.values * factors, given.observed, given.noise * factors)
        posterior = sampler.set_params(random_state=seed).assimilate(changed)
        rates = posterior.samples.filter(like="WOPR")
        later = rates.loc[:, rates.columns.get_level_values(1) > posterior.history_end]
        return later.T.groupby(level=0).sum().T

    return forecast


def test_a_well_in_the_wrong_unit_leaves_the_others_alone(demo):
    usual, wrong = (demo("P1", factor).drop(columns="WOPR:P1").sum(axis=1) for factor in (1, 6.29))
    assert wrong.median() == pytest.approx(usual.median(), rel=0.02)


def test_the_seed_hardly_moves_p50(demo):
    middles = [demo(seed=seed).sum(axis=1).median() for seed in range(3)]
    assert np.ptp(middles) / np.mean(middles) < 0.003


def test_a_model_of_an_older_format_keeps_its_method():
    assert (
        joblib.load(Path(__file__).parents[1] / "saved/format_2/auto.joblib").discrepancy is False
    )


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e12])
def test_an_absurd_sample_is_an_error(wells, wrong, monkeypatch, value):
    samples = wells().to_numpy().copy()
    samples[3, 50] = value
    monkeypatch.setattr(ESMDARegressor, "_draw", lambda *_: Draw(samples))
    with pytest.raises(InputError, match="The forecast of WOPR:P1 at 3 reaches"):
        ESMDARegressor(constraints=False).fit(wells()).predict(wrong)


@pytest.mark.parametrize("method", ["auto", "esmda-discrepancy"])
@pytest.mark.parametrize("name", ["germany", "netherlands", "usa"])
def test_the_bands_hold_on_real_wells(shared, name, method):
    history = History.read(shared / "benchmark" / "real" / f"{name}.npz")
    assert 0.68 <= Scores.of(method, history, 0, 400).summary()["coverage"] <= 0.9
