import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from skdsi import ESMDARegressor
from skdsi.exceptions import InputError

SERIES = ["WOPR:P1", "WOPR:P2", "WWPR:P1"]
DAYS = [10, 30, 60]
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D")


def runs():
    rates = np.random.default_rng(0).gamma(4, size=(50, 3, 3))
    rates[:, :, 2] *= np.arange(3)[None, :] == 1
    return rates


def frame(times=DAYS, **attrs):
    columns = pd.MultiIndex.from_product([SERIES, times], names=["series", "time"])
    priors = pd.DataFrame(runs().reshape(50, -1), [f"r{at}" for at in range(50)], columns)
    priors.attrs = {"units": dict.fromkeys(SERIES, "SM3/DAY"), **attrs}
    return priors


def condition(priors, **fit_params):
    sampler = ESMDARegressor(observed=[1], noise=1.0, n_samples=40, random_state=0)
    return sampler.fit(priors, **fit_params).assimilate([5.0])


@pytest.fixture
def posterior():
    return condition(frame())


def test_the_summary_agrees_with_numpy(posterior):
    table, samples = posterior.summary(), posterior.samples
    assert list(zip(table["series"], table["time"], strict=True)) == list(samples.columns)
    for level in (10, 50, 90):
        assert_allclose(table[f"p{level}"], np.percentile(samples, level, axis=0))
        assert_allclose(table[f"prior_p{level}"], np.percentile(frame(), level, axis=0))
    assert_allclose(table[["mean", "std"]].T, [samples.mean(), samples.std()])
    assert set(table["unit"]) == {"SM3/DAY"}
    assert_allclose(posterior.observations["p90"], table["p90"][1])


def test_any_percentile_can_be_asked_for(posterior):
    table = posterior.percentiles([2.5, 100])
    assert list(table) == ["series", "time", "p2.5", "p100"]
    assert_allclose(table["p100"], posterior.samples.max())
    with pytest.raises(InputError, match="between 0 and 100"):
        posterior.percentiles([101])


def test_the_prior_keeps_its_members_names(posterior):
    assert_frame_equal(posterior.prior, frame())


@pytest.mark.parametrize("shape", [(50, 3, 3), (50, 9)])
def test_arrays_can_be_had_as_tables(shape):
    posterior = condition(runs().reshape(shape))
    assert posterior.samples.shape == (40, *shape[1:])
    assert_array_equal(posterior.to_frame(), posterior.samples.reshape(40, 9))
    assert_array_equal(posterior.to_frame(prior=True), runs().reshape(50, 9))
    assert len(posterior.summary()) == 9


def test_a_sum_is_taken_within_each_run(posterior):
    derived = posterior.with_sum("FOPR", "WOPR:*")
    for each in (derived.samples, derived.prior):
        assert_allclose(each["FOPR"], each["WOPR:P1"] + each["WOPR:P2"])
    assert derived.samples.attrs["units"]["FOPR"] == "SM3/DAY"
    assert "FOPR" not in posterior.samples


def test_the_water_cut_is_zero_where_nothing_flows(posterior):
    samples = posterior.with_water_cut("cut", water="WWPR:P1", oil="WOPR:P1").prior
    water, oil = samples["WWPR:P1"], samples["WOPR:P1"]
    assert_allclose(samples["cut"], (water / (water + oil)).fillna(0))
    assert (samples["cut", 60] == 0).all()


@pytest.mark.filterwarnings("ignore:The runs have no start date")
@pytest.mark.parametrize(
    ("priors", "steps"),
    [
        (frame(), [10, 20, 30]),
        (frame(DATES, start="2020-01-01"), [10, 20, 30]),
        (frame(DATES), [20, 20, 30]),
        (frame().iloc[:, ::-1], [10, 20, 30]),
    ],
    ids=["days", "dates", "no start", "reversed"],
)
def test_a_cumulative_holds_each_rate_backwards_over_its_step(priors, steps):
    prior = condition(priors).with_cumulative("WOPT:P2", "WOPR:P2").prior
    assert_allclose(prior["WOPT:P2"], (runs()[:, 1] * steps).cumsum(axis=1))
    assert prior.attrs["units"]["WOPT:P2"] == "SM3"


def test_a_cubes_steps_all_count_even_after_another_quantity_is_added():
    prior = condition(runs()).with_sum("oil", [0, 1]).with_cumulative("total", "oil").prior
    assert_allclose(prior["total"], runs()[:, :2].sum(axis=1).cumsum(axis=1))


@pytest.mark.parametrize("times", [DAYS, DATES], ids=["days", "dates"])
def test_one_number_a_run_joins_the_series_and_can_be_built_on(times):
    posterior = condition(frame(times)).derive("peak", lambda runs: runs["WOPR:P1"].max(axis=1))
    table = posterior.with_sum("FOPR", "WOPR:*").percentiles().set_index("series")
    assert table.loc["peak", "p50"] == pytest.approx(posterior.samples["WOPR:P1"].T.max().median())
    assert pd.isna(table.loc["peak", "time"])
    assert table.loc["FOPR", "time"].tolist() == list(times)


def test_a_function_may_sort_or_overwrite_what_it_is_given(posterior):
    def careless(runs):
        result = runs["WOPR:P1", 10].sort_values()
        runs.iloc[:] = 0
        return result

    before = posterior.samples.copy()
    derived = posterior.derive("copy", careless).samples
    assert_array_equal(np.ravel(derived["copy"]), before["WOPR:P1", 10])
    assert_frame_equal(posterior.samples, before)


@pytest.mark.parametrize(
    ("derive", "message"),
    [
        (lambda posterior: posterior.with_sum("WOPR:P1", "WOPR:P2"), "already"),
        (lambda posterior: posterior.with_sum("x", "WOPR:P9"), "Closest names: WOPR:P"),
        (lambda posterior: posterior.with_sum("x", []), "empty"),
        (lambda posterior: posterior.with_sum("x", ["WOPR:P2", "WWPR:P1"]), "their units are"),
        (lambda posterior: posterior.with_sum("x", "WOPR:*"), "different times"),
        (lambda posterior: posterior.derive("x", lambda runs: runs.mean()), "a row for each"),
        (lambda posterior: posterior.derive("x", lambda runs: 1 / runs["WWPR:P1"]), "NaN or inf"),
        (lambda posterior: posterior.derive("x", lambda runs: runs), "one column for each time"),
    ],
)
def test_a_quantity_that_makes_no_sense_is_refused(derive, message):
    priors = frame(units={"WOPR:P2": "SM3/DAY", "WWPR:P1": "STB/DAY"})
    with pytest.raises(InputError, match=message):
        derive(condition(priors.drop(columns=[("WOPR:P1", 60)])))


@pytest.mark.parametrize(
    "times",
    [DAYS, DATES, DATES.tz_localize("UTC"), DATES.to_period("D"), DATES - DATES[0]],
    ids=["days", "dates", "zoned", "periods", "durations"],
)
def test_a_saved_posterior_holds_no_pandas_object(times):
    posterior = condition(frame(times), scenarios=np.repeat(["low", "high"], 25))
    saved = pickle.dumps(posterior)
    assert b"pandas." not in saved
    loaded = pickle.loads(saved)
    assert_frame_equal(loaded.samples, posterior.samples)
    assert_frame_equal(loaded.summary(), posterior.summary())
    assert_frame_equal(loaded.observations, posterior.observations)
    assert_frame_equal(loaded.diagnostics["scenarios"], posterior.diagnostics["scenarios"])
