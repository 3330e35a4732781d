"""Each shortcut against a new fit without the member."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdsi._numerics.leave_one_out import (
    determinant_ratio,
    held_out_means,
    held_out_weights,
    leverages,
    residual_maker,
)
from skdsi._numerics.moments import principal_components

N, NOISE = 9, 0.2


def kernel(points, members):
    return np.exp(-((points[:, None] - members) ** 2).sum(axis=2) / 4)


def refitted_weights(gram, products, absent):
    rest, weights = np.arange(len(gram)) != absent, np.zeros(len(gram))
    weights[rest] = np.linalg.solve(gram[np.ix_(rest, rest)], products[rest])
    return weights


@pytest.fixture
def regression():
    """The noisy kernel matrix, the kernel with two cases more than members, and the outputs."""
    rng = np.random.default_rng(0)
    members, cases, outputs = (rng.standard_normal((n, 3)) for n in (N, N + 2, N))
    return kernel(members, members) + NOISE * np.eye(N), kernel(cases, members), outputs


def test_weights_are_those_of_a_fit_without_the_member(regression):
    gram, products, _ = regression
    own = np.array([4, 4, 0, N, 8, N + 5, 2])
    absent = np.r_[own, np.full(len(products) - len(own), N)]
    expected = [refitted_weights(gram, *case) for case in zip(products, absent, strict=True)]
    assert_allclose(held_out_weights(products, np.linalg.inv(gram), own), expected, atol=1e-12)


def test_means_are_those_of_a_fit_without_the_member(regression):
    gram, products, outputs = regression
    precision = np.linalg.inv(gram)
    expected = [refitted_weights(gram, row, at) @ outputs for at, row in enumerate(products)]
    assert_allclose(held_out_means(products, precision, precision @ outputs), expected)


def test_leverages_turn_fitted_residuals_into_held_out_ones(regression):
    gram, _, outputs = regression
    exact = gram - NOISE * np.eye(N)
    missed = outputs - [refitted_weights(gram, row, at) @ outputs for at, row in enumerate(exact)]
    sizes, axes = np.linalg.eigh(gram)
    solved = np.linalg.solve(gram, outputs)
    of_hat, of_precision = leverages(axes, np.array([1 - NOISE / sizes, 1 / sizes]))
    assert_allclose((outputs - exact @ solved) / (1 - of_hat)[:, None], missed)
    assert_allclose(solved / of_precision[:, None], missed)


@pytest.mark.parametrize("n_observations", [2, N - 1, 3 * N])
def test_a_linear_update_misses_a_held_out_member_as_a_new_regression_does(n_observations):
    rng = np.random.default_rng(0)
    observed, values = 5 + 3 * rng.standard_normal((N, n_observations)), rng.normal(7, 1, N)
    missed = []
    for absent in range(N):
        x, y = np.delete(observed, absent, axis=0), np.delete(values, absent)
        anomalies = x - x.mean(axis=0)
        gram = anomalies.T @ anomalies + (N - 1) * np.eye(n_observations)
        slopes = np.linalg.solve(gram, anomalies.T @ y)
        missed.append(values[absent] - y.mean() - (observed[absent] - x.mean(axis=0)) @ slopes)
    residual, factors = residual_maker(*principal_components(observed - observed.mean(axis=0)))
    assert_allclose(factors * (residual @ values), missed)


def test_a_covariance_without_a_member_has_the_determinant_and_precision_of_a_new_one():
    roots = np.random.default_rng(0).standard_normal((N, 4))
    covariance = roots.T @ roots + NOISE * np.eye(4)
    precision = np.linalg.inv(covariance)
    solved = roots @ precision
    for at, ratio in enumerate(determinant_ratio(solved, roots)):
        without = covariance - np.outer(roots[at], roots[at])
        assert_allclose(ratio, np.linalg.det(without) / np.linalg.det(covariance))
        gained = np.outer(solved[at], solved[at]) / ratio
        assert_allclose(precision + gained, np.linalg.inv(without))
