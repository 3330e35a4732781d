"""Correlated errors, model error and scenarios, each against its closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.decomposition import PCA

from skdsi import (
    AutoSampler,
    CorrelatedNoise,
    ESMDARegressor,
    HybridSampler,
    ModelError,
    Observations,
    RejectionSampler,
    RMLSampler,
)
from skdsi.exceptions import InputError

PRIOR = np.minimum.outer(np.arange(1.0, 7), np.arange(1.0, 7))
DAYS = np.array([10, 20, 50, 60, 90, 100])
OBSERVED, VALUES = [0, 1, 3], np.array([0.5, 1.5, 1.0])

every_sampler = pytest.mark.parametrize(
    "make",
    [
        AutoSampler,
        ESMDARegressor,
        HybridSampler,
        lambda **settings: RMLSampler(PCA(), **settings),
        lambda **settings: RejectionSampler(weighted=True, **settings),
    ],
    ids=["auto", "esmda", "hybrid", "rml", "rejection"],
)


def walks(n, seed=0):
    values = np.random.default_rng(seed).standard_normal((n, 6)).cumsum(axis=1)
    return pd.DataFrame(values, columns=pd.MultiIndex.from_product([["head"], DAYS]))


def conditional(mean, prior, values, errors):
    gain = np.linalg.solve(prior[np.ix_(OBSERVED, OBSERVED)] + errors, prior[OBSERVED]).T
    return mean + gain @ (values - mean[OBSERVED]), prior - gain @ prior[OBSERVED]


def assert_gaussian(samples, mean, covariance):
    deviation = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((samples.mean() - mean) / deviation, 0, atol=0.1)
    np.testing.assert_allclose(samples.std(), deviation, rtol=0.07)


@every_sampler
def test_a_correlation_length_is_an_exponential_covariance(make):
    lags = np.abs(np.subtract.outer(DAYS[OBSERVED], DAYS[OBSERVED]))
    sampler = make(observed=OBSERVED, noise=CorrelatedNoise(1.2, 80), random_state=0)
    expected = conditional(np.zeros(6), PRIOR, VALUES, 1.2**2 * np.exp(-lags / 80))
    assert_gaussian(sampler.fit(walks(8000)).predict(VALUES), *expected)


def test_errors_of_different_series_are_independent():
    priors = pd.concat([walks(300), walks(300, 1).rename(columns={"head": "flux"})], axis=1)
    sampler = ESMDARegressor(random_state=0).fit(priors)
    plain, correlated = (
        sampler.predict(Observations([1.0, 2.0], [("head", 20), ("flux", 20)], noise))
        for noise in (0.5, CorrelatedNoise(0.5, 1000))
    )
    np.testing.assert_allclose(correlated, plain)


def test_a_correlation_length_needs_times():
    sampler = ESMDARegressor(observed=OBSERVED, noise=CorrelatedNoise(1, 5))
    with pytest.raises(InputError, match="need an ensemble with times"):
        sampler.fit(walks(20).to_numpy()).predict(VALUES)


@every_sampler
@pytest.mark.parametrize("covariance", [np.array([0.5, 1.0, 2.0]), np.full((3, 3), 1.5)])
def test_a_given_model_error_shifts_the_data_and_widens_their_errors(make, covariance):
    bias = np.array([1.0, 0.5, -1.0])
    sampler = make(observed=OBSERVED, noise=0.7, model_error=ModelError(bias, covariance))
    samples = sampler.set_params(random_state=0).fit(walks(8000)).predict(VALUES)
    errors = 0.49 * np.eye(3) + (np.diag(covariance) if covariance.ndim == 1 else covariance)
    assert_gaussian(samples, *conditional(np.zeros(6), PRIOR, VALUES - bias, errors))


@every_sampler
def test_pairs_of_runs_give_the_posterior_of_the_fine_model(make):
    coarse, bias, trend = walks(400, seed=1), np.linspace(0.5, 2, 6), np.linspace(0.5, 1.5, 6)
    fine = coarse + bias + np.random.default_rng(2).standard_normal((400, 1)) * trend
    error = ModelError.from_pairs(coarse, fine.iloc[::-1])
    sampler = make(observed=OBSERVED, noise=0.7, model_error=error, random_state=0)
    differences = fine - coarse
    prior = differences.mean().to_numpy(), PRIOR + differences.cov().to_numpy()
    expected = conditional(*prior, VALUES, 0.49 * np.eye(3))
    assert_gaussian(sampler.fit(walks(8000)).predict(VALUES), *expected)


@pytest.mark.parametrize("n_pairs", [4, 10])
def test_few_pairs_give_the_variance_by_which_a_new_fine_run_is_missed(n_pairs):
    rng = np.random.default_rng(0)
    # The prior is narrow and the reading is vague, so the spread is the model error's alone.
    priors, bias = 0.01 * rng.standard_normal((50, 4000)), rng.normal(0, 3, 4000)
    fine = priors + bias + rng.standard_normal(priors.shape)
    error = ModelError.from_pairs(priors[:n_pairs], fine[:n_pairs])
    sampler = ESMDARegressor(model_error=error, n_samples=2000, random_state=0).fit(priors)
    samples = sampler.predict(Observations([0.0], [0], 100.0))
    misses = fine[n_pairs:] - samples.mean(axis=0)
    assert samples.var(axis=0).mean() == pytest.approx((misses**2).mean(), rel=0.07)


def test_runs_without_a_partner_are_named():
    with pytest.raises(InputError, match="Run 9 has only"):
        ModelError.from_pairs(walks(10), walks(9))


def two_scenarios():
    priors = pd.concat([walks(4000), 1.5 * walks(2000, seed=1) + 1], ignore_index=True)
    return priors, np.repeat(["channels", "sheets"], [4000, 2000])


@every_sampler
@pytest.mark.parametrize("given", [None, {"channels": 0.2, "sheets": 0.8}])
def test_scenarios_get_their_posterior_probabilities(make, given):
    priors, labels = two_scenarios()
    sampler = make(observed=OBSERVED, noise=0.7, random_state=0)
    posterior = sampler.fit(priors, scenarios=labels, scenario_probabilities=given).assimilate(
        VALUES
    )

    errors, data = 0.49 * np.eye(3), PRIOR[np.ix_(OBSERVED, OBSERVED)]
    joint = np.array(list(given.values()) if given else [2 / 3, 1 / 3]) * [
        multivariate_normal(np.full(3, mean), variance * data + errors).pdf(VALUES)
        for mean, variance in ((0, 1), (1, 2.25))
    ]
    table, drawn = posterior.diagnostics["scenarios"], posterior.diagnostics["sample_scenarios"]
    np.testing.assert_allclose(table["posterior"], joint / joint.sum(), atol=0.03)
    assert (drawn == "sheets").mean() == pytest.approx(table.loc["sheets", "posterior"], abs=1e-3)
    mean, covariance = conditional(np.ones(6), 2.25 * PRIOR, VALUES, errors)
    sheets = posterior.samples[drawn == "sheets"]
    np.testing.assert_allclose((sheets.mean() - mean) / np.sqrt(np.diag(covariance)), 0, atol=0.2)


def test_labels_in_a_series_are_joined_by_member_name():
    priors, labels = two_scenarios()
    sampler = ESMDARegressor(observed=OBSERVED, noise=0.7, random_state=0)
    by_name = sampler.fit(priors, scenarios=pd.Series(labels).iloc[::-1]).predict(VALUES)
    np.testing.assert_array_equal(by_name, sampler.fit(priors, scenarios=labels).predict(VALUES))


def test_many_observations_do_not_tell_equal_scenarios_apart_with_certainty():
    shares = []
    for seed in range(12):
        runs = np.random.default_rng(seed).standard_normal((201, 300)).cumsum(axis=1)
        sampler = ESMDARegressor(noise=1.0, random_state=0).fit(runs[1:], scenarios=[0, 1] * 100)
        shares.append(sampler.assimilate(runs[0]).diagnostics["scenarios"]["posterior"].max())
    assert np.mean(shares) < 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": ["a"] * 3}, "3 scenario labels for 4 runs"),
        ({"scenarios": ["a", "a", "a", "b"]}, "Scenario b has one run"),
        ({"scenarios": ["a", "a", None, "a"]}, "Run 2 has no scenario"),
        ({"scenarios": list("aabb"), "scenario_probabilities": {"a": 1}}, "the scenarios are"),
        ({"scenario_probabilities": {"a": 1}}, "needs `scenarios`"),
    ],
)
def test_bad_scenarios_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        HybridSampler().fit(walks(4), **options)
