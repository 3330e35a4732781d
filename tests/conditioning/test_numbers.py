"""Awkward numbers, given to every sampler."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    Observations,
    PCAHistogramTransformer,
    RejectionSampler,
    RelativeNoise,
    RMLSampler,
)
from skdsi.exceptions import ConflictWarning, InputError, InputWarning

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:The effective sample size"),
]

SAMPLERS = {
    "auto": AutoSampler(),
    "local": LocalSampler(),
    "esmda": ESMDARegressor(),
    "hybrid": HybridSampler(),
    "rml": RMLSampler(tol=0.01),
    "rejection": RejectionSampler(),
    "pca-esmda": ESMDARegressor(PCAHistogramTransformer()),
}
COLUMNS = pd.MultiIndex.from_product([["WOPR:P1", "WBHP:P1"], range(30, 210, 30)])
LABELS = [("WOPR:P1", 60), ("WOPR:P1", 90), ("WBHP:P1", 30), ("WBHP:P1", 90)]
ERRORS = np.array([4.0, 5.0, 8.0, 9.0])


@pytest.fixture(params=SAMPLERS)
def sampler(request):
    return clone(SAMPLERS[request.param]).set_params(observed=LABELS, noise=ERRORS, random_state=0)


@pytest.fixture
def priors():
    walks = np.random.default_rng(0).standard_normal((120, 12)).cumsum(axis=1)
    runs = np.hstack([50 * np.exp(0.15 * walks[:, :6]), 200 + 4 * walks[:, 6:]])
    return pd.DataFrame(runs, [f"run{at}" for at in range(120)], COLUMNS)


@pytest.fixture
def values():
    return np.array([54.0, 56.0, 204.0, 207.0])


@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_the_unit_of_a_series_does_not_matter(sampler, priors, values, factor):
    expected = sampler.fit(priors).predict(values)
    of_columns, of_values = np.repeat([factor, 1], 6), np.repeat([factor, 1], 2)
    sampler.set_params(noise=ERRORS * of_values).fit(priors * of_columns)
    assert_allclose(sampler.predict(values * of_values) / of_columns, expected, rtol=1e-6)


@pytest.mark.parametrize("n_members", [2, 3, 5])
def test_few_huge_float32_members_with_tiny_errors_stay_finite(sampler, priors, n_members):
    warnings.simplefilter("ignore", UserWarning)
    priors = (1e10 + 1e5 * priors[:n_members]).astype(np.float32)
    truth = priors.iloc[1].astype(float)
    samples = sampler.set_params(noise=0.5).fit(priors).predict(truth)
    assert set(samples.dtypes) == {np.dtype(float)}
    assert np.isfinite(samples).all(axis=None)
    assert np.abs(samples / priors.mean() - 1).max(axis=None) < 1e-3


def test_precise_observations_move_even_a_tiny_ensemble(sampler, priors):
    warnings.simplefilter("ignore", UserWarning)
    truth = priors.iloc[1]
    samples = sampler.set_params(noise=1e-3).fit(priors[:5]).predict(truth)
    misses = [
        (runs[LABELS] - truth[LABELS]).abs().mean(axis=None) for runs in (samples, priors[:5])
    ]
    assert misses[0] < 0.5 * misses[1]


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.ConflictWarning")
def test_observations_may_outnumber_the_members(sampler):
    rng = np.random.default_rng(0)
    runs = rng.standard_normal((31, 3)) @ rng.standard_normal((3, 200))
    truth, priors = runs.mean(axis=0) + 0.5 * runs[0], runs[1:]
    samples = sampler.set_params(observed=range(150), noise=1.0).fit(priors).predict(truth)
    misses = [np.abs(each - truth)[:, 150:].mean() for each in (samples, priors)]
    assert misses[0] < 0.5 * misses[1]


def test_two_readings_of_one_entry_count_as_their_mean(sampler):
    priors = np.random.default_rng(0).standard_normal((5000, 1))
    samples = sampler.set_params(observed=[0, 0], noise=1.0).fit(priors).predict([0.5, 1.3])
    assert samples.mean() == pytest.approx(0.6, abs=0.05)
    assert samples.var() == pytest.approx(1 / 3, abs=0.04)


def test_constants_stay_constant_and_rare_rates_stay_rare(sampler, priors, values):
    rng = np.random.default_rng(1)
    priors["WOPR:P1", 180] = 0.1
    for time in (30, 60):
        priors["tiny", time] = 1e-32 * rng.standard_normal(120)
        priors["WWPR:P1", time] = np.where(np.arange(120) % 30 == 7, time * rng.random(120), 0)
        priors["shut", time] = 0.0
    samples = sampler.fit(priors).predict(values)
    assert (samples["WOPR:P1", 180] == 0.1).all()
    assert (samples["shut"] == 0).all(axis=None)
    assert samples["tiny"].std().between(0.5e-32, 2e-32).all()
    assert samples["WWPR:P1"].min(axis=None) >= 0
    assert (samples["WWPR:P1"].median() < 1).all()


@pytest.mark.parametrize("varying", [[], LABELS])
def test_a_forecast_with_no_spread_draws_a_warning(sampler, priors, values, varying):
    priors.loc[:, ~priors.columns.isin(varying)] = 7.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        samples = sampler.fit(priors).predict(values)
    assert any(str(each.message).startswith("The forecast has no spread") for each in caught)
    assert all(issubclass(each.category, InputWarning) for each in caught)
    assert (samples["WOPR:P1", 180] == 7).all()


@pytest.mark.parametrize("fill", [-1e15, 1e19, np.nan, np.inf])
def test_members_with_fill_values_are_named_or_dropped(sampler, priors, values, fill):
    expected = sampler.fit(priors.drop(["run3", "run70"])).predict(values)
    priors.loc["run3", ("WBHP:P1", 120)] = priors.loc["run70", ("WOPR:P1", 30)] = fill
    named = "run run3 holds .* in WBHP:P1 at 120, run run70 holds .* in WOPR:P1 at 30"
    with pytest.raises(InputError, match=named + ".*drop_invalid=True"):
        sampler.fit(priors)
    with pytest.warns(InputWarning, match=named) as caught:
        sampler.set_params(drop_invalid=True).fit(priors)
    assert caught[0].filename == __file__
    assert list(sampler.dropped_) == ["run3", "run70"]
    assert_array_equal(sampler.predict(values), expected)


def test_one_member_is_no_ensemble(sampler, priors):
    for single in (priors[:1], priors[:1].to_numpy(), [[1.0, 2.0]]):
        with pytest.raises(InputError, match="at least 2 runs"):
            sampler.fit(single)


def test_an_error_of_zero_is_refused_with_a_remedy(sampler, priors):
    message = "WOPR:P1 at 90 has an error of 0.*floor"
    with pytest.raises(InputError, match=message):
        sampler.set_params(noise=RelativeNoise(0.1)).fit(priors).predict([54, 0, 204, 207])
    with pytest.raises(InputError, match=message):
        sampler.set_params(noise=[4, 0, 8, 9]).fit(priors)
    with pytest.raises(InputError, match=message):
        Observations([54, 0, 204, 207], LABELS, RelativeNoise(0.1))


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (np.eye(4) + np.eye(4, k=1) / 2, "not symmetric"),
        (np.ones((4, 4)), "not positive definite"),
        (2 - np.eye(4), "not positive definite"),
        (-np.eye(4), "not positive definite"),
        (np.eye(3), "wrong size"),
        (np.ones((4, 3)), "wrong size"),
        ([1, 2, 3], "there are 4 observations"),
        (-1, "must be positive"),
        (np.nan, "must be positive"),
        ("10%", "must be numbers"),
    ],
)
def test_unusable_errors_are_refused_before_any_training(sampler, priors, values, noise, message):
    with pytest.raises(InputError, match=message):
        clone(sampler).set_params(noise=noise).fit(priors)
    with pytest.raises(InputError, match=message):
        sampler.fit(priors).set_params(noise=noise).predict(values)
    with pytest.raises(InputError, match=message):
        Observations(values, LABELS, noise)


def test_switching_off_a_correlated_observation_leaves_the_smaller_problem(sampler, priors, values):
    covariance = (0.6 + 0.4 * np.eye(4)) * np.outer(ERRORS, ERRORS)
    kept = [0, 2, 3]
    three = Observations(values[kept], [LABELS[at] for at in kept], covariance[np.ix_(kept, kept)])
    values[1] = np.nan
    posterior = sampler.set_params(noise=covariance).fit(priors).assimilate(values)
    assert_array_equal(posterior.samples, sampler.predict(three))
    assert posterior.observations["status"].tolist() == ["used", "missing", "used", "used"]


@pytest.mark.parametrize("far", [600.0, 1e12])
def test_each_observation_gets_a_status(sampler, priors, far):
    warnings.filterwarnings("ignore", ".* samples did not converge")
    priors["WOPR:P1", 90] = 0.0
    with pytest.warns(InputWarning) as caught:
        posterior = sampler.fit(priors).assimilate([54, 3, far, np.nan])
    assert caught[0].category is ConflictWarning
    assert "cannot explain WBHP:P1 at 30" in str(caught[0].message)
    assert not any("WOPR:P1 at 90" in str(each.message) for each in caught)
    assert posterior.observations["status"].tolist() == ["used", "no spread", "conflict", "missing"]
    assert posterior.diagnostics["conflict"]
    assert np.isfinite(posterior.samples).all(axis=None)


def test_observations_that_say_nothing_leave_the_prior(sampler, priors):
    priors["WOPR:P1", 90] = 0.0
    with pytest.warns(InputWarning, match="no spread"):
        samples = sampler.fit(priors).predict([np.nan, 3, np.nan, np.nan])
    assert_allclose(samples.mean(), priors.mean(), rtol=0.02)
    assert_allclose(samples.std(), priors.std(), rtol=0.15)


@pytest.mark.parametrize(
    "model",
    [*SAMPLERS.values(), *(ESMDARegressor(steps=steps) for steps in (1, 2, 16, [3, 1.5]))],
    ids=repr,
)
def test_the_standard_normal_case_has_mean_and_variance_one_half(model):
    priors = np.random.default_rng(0).standard_normal((10_000, 1))
    model = clone(model).set_params(observed=[0], noise=1.0, random_state=0)
    samples = model.fit(priors).predict(1.0)
    # The local method draws its spread from the tenth of the members that is nearest.
    tolerance = 0.06 if type(model) is LocalSampler else 0.03
    assert samples.mean() == pytest.approx(0.5, abs=tolerance)
    assert samples.var() == pytest.approx(0.5, abs=tolerance)


@pytest.mark.parametrize("n_observations", [95, 99, 100, 101, 105])
@pytest.mark.parametrize("name", ["auto", "esmda", "hybrid"])
def test_about_as_many_observations_as_members_give_the_closed_form(name, n_observations):
    rng = np.random.default_rng(n_observations)
    loadings = rng.standard_normal((3, n_observations + 20))
    factors = rng.standard_normal((100, 3))
    factors = np.linalg.qr(factors - factors.mean(axis=0))[0] * np.sqrt(99)
    seen, unseen, error = loadings[:, :-20], loadings[:, -20:], 6.0
    values = [0.5, -0.5, 0.3] @ seen + error * rng.standard_normal(n_observations)
    covariance = np.linalg.inv(np.eye(3) + seen @ seen.T / error**2)
    mean = values @ seen.T / error**2 @ covariance @ unseen
    deviation = np.sqrt(np.diag(unseen.T @ covariance @ unseen))

    settings = {"observed": range(n_observations), "noise": error, "random_state": 0}
    sampler = clone(SAMPLERS[name]).set_params(n_samples=2000, constraints=False, **settings)
    samples = sampler.fit(factors @ loadings).predict(values)[:, -20:]
    assert np.abs((samples.mean(axis=0) - mean) / deviation).mean() < 0.15
    assert np.mean(samples.std(axis=0) / deviation) == pytest.approx(1, abs=0.12)
