"""The discrepancy's algebra, against dense matrices and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from skdsi import AutoSampler, ESMDARegressor, Observations
from skdsi._discrepancy.process import Markov
from skdsi._discrepancy.variances import _score

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")


def test_a_fading_memory_has_the_exponential_covariance_on_uneven_steps():
    rng = np.random.default_rng(0)
    times, scale = np.sort(rng.uniform(0, 66, 300)), rng.uniform(0.5, 2, 300)
    part = Markov.fading(np.diff(times, prepend=-np.inf), scale)
    root = part.of(np.eye(300))
    expected = np.exp(-np.abs(times - times[:, None])) * np.outer(scale, scale)
    assert_allclose(root.T @ root, expected, atol=1e-12)
    assert_allclose(part.adjoint(np.eye(300)), root.T, atol=1e-12)


def test_the_slope_of_the_marginal_likelihood_is_that_of_scipy():
    rng = np.random.default_rng(0)
    roots, values, logs = rng.normal(size=(3, 12, 4)), rng.normal(size=12), rng.normal(size=3)
    kernels = roots @ roots.mT

    def log_density(at):
        return multivariate_normal.logpdf(
            values, cov=np.eye(12) + np.tensordot(np.exp(at), kernels, 1)
        )

    expected = [(log_density(logs + d) - log_density(logs - d)) / 2e-5 for d in 1e-5 * np.eye(3)]
    assert_allclose(_score((values, np.eye(12), kernels), np.exp(logs))[0], expected, rtol=1e-5)


def heads(n_wells, seed, shared=0.0):
    """Straight runs, and a field that adds a random walk. The wells have a `shared` part of it."""
    rng, months = np.random.default_rng(seed), np.arange(80)
    level, trend = rng.standard_normal((2, 201, n_wells, 1))
    runs = 100 + level + 0.02 * trend * months
    steps = np.sqrt(1 - shared) * rng.standard_normal((n_wells, 80))
    steps += np.sqrt(shared) * rng.standard_normal(80)
    field = runs[0] + 0.1 * steps.cumsum(axis=1)
    columns = pd.MultiIndex.from_product([[f"HEAD:W{at}" for at in range(n_wells)], months])
    readings = field[:, :60] + 0.05 * rng.standard_normal((n_wells, 60))
    observed = np.flatnonzero(np.tile(months < 60, n_wells))
    priors = pd.DataFrame(runs[1:].reshape(200, -1), columns=columns)
    return priors, Observations(readings.ravel(), observed, 0.05)


@pytest.mark.parametrize("sampler", [AutoSampler, ESMDARegressor])
def test_a_random_walk_that_the_runs_lack_gets_nearly_its_closed_form(sampler):
    priors, observations = heads(10, seed=0)
    fitted = sampler(discrepancy=True, n_samples=600, random_state=0).fit(priors)
    samples = fitted.predict(observations).to_numpy().reshape(600, 10, 80)

    months = np.arange(80)
    prior = 1 + 0.02**2 * np.outer(months, months) + 0.01 * (np.minimum.outer(months, months) + 1)
    gain = np.linalg.solve(prior[:60, :60] + 0.05**2 * np.eye(60), prior[:60])
    mean = 100 + (observations.values.reshape(10, 60) - 100) @ gain
    deviation = np.sqrt((prior - prior[:, :60] @ gain).diagonal())
    assert np.sqrt((((samples.mean(axis=0) - mean) / deviation) ** 2).mean()) < 0.35
    ratios = samples.std(axis=0).mean(axis=0) / deviation
    assert_allclose(ratios[[30, 60]], 1, atol=0.1)
    # Some of the walk is taken for a slow wave, which stops growing.
    assert 0.65 < ratios[79] < 1.1


def test_wells_that_strayed_together_have_a_less_certain_total():
    def excess_variance(shared):
        priors, observations = heads(8, seed=1, shared=shared)
        last = AutoSampler(random_state=0).fit(priors).predict(observations).xs(79, axis=1, level=1)
        return last.sum(axis=1).var() / last.var().sum()

    assert excess_variance(0.9) > 1.5 * excess_variance(0.0)
