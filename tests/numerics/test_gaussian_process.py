import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import Matern

from skdsi._numerics.gaussian_process import _slope
from skdsi._numerics.inverse import invert_each


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_slope_is_that_of_the_marginal_likelihood(dtype):
    rng, of_feature = np.random.default_rng(0), np.array([0, 0, 1])
    features, outputs = rng.standard_normal((2, 20, 3)), rng.standard_normal((2, 20, 1))
    logs = rng.normal(-1, 0.5, (2, 5))

    def loss(own, at):
        points, (bent, straight, noise) = (
            features[at] * np.exp(own[of_feature] / 2),
            np.exp(own[2:]),
        )
        gram = bent * Matern(nu=1.5)(points) + straight * points @ points.T + 1 + noise * np.eye(20)
        return -multivariate_normal(cov=gram).logpdf(outputs[at, :, 0])

    found = _slope(np.exp(logs), features.astype(dtype), of_feature, outputs.astype(dtype))
    expected = [approx_fprime(logs[at], loss, 1e-7, at) for at in range(2)]
    assert_allclose(found, expected, atol=2e-3)


def test_a_stack_is_inverted_even_if_one_matrix_is_singular_within_rounding():
    root = np.random.default_rng(0).standard_normal((6, 9))
    matrices = np.array([root @ root.T, np.ones((6, 6))], np.float32)
    sound, singular = invert_each(matrices)
    assert_allclose(sound, np.linalg.inv(root @ root.T), atol=1e-4)
    assert_allclose(matrices[1] @ singular @ matrices[1], matrices[1], atol=0.05)
