"""A smooth regression of every column on the observed ones, from all members."""

from collections.abc import Callable

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._numerics.leave_one_out import leverages

# More of them cost time, and gained no accuracy on any ensemble that was tried.
_LANDMARKS = 100
_RIDGES = np.geomspace(1e-4, 10, 41)
# The marginal likelihood suits inputs that are members. Samples lie a little off them, where a
# smoother fit is safer.
_EXTRA_SMOOTHING = 5.5
_LENGTH = 1.0
_LINEAR = 0.1


def _kernel(points: Array, landmarks: Array) -> Array:
    """Matern 3/2, plus a linear term that carries the trend beyond the members."""
    products = points @ landmarks.T
    squares = (points**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1) - 2 * products
    distance = np.sqrt(np.maximum(squares, 0)) / _LENGTH
    return (1 + distance) * np.exp(-distance) + _LINEAR * products


def _spectrum(gram: Array) -> tuple[Array, Array]:
    energies, axes = np.linalg.eigh(gram)
    kept = energies > 1e-10 * energies[-1]
    return energies[kept], axes[:, kept]


class KernelRegression:
    """A Gaussian process on the members' `inputs`, with a noise level for each column.

    In a large ensemble, only some members serve as landmarks (Nystrom's approximation).
    """

    def __init__(self, inputs: Array) -> None:
        n, count = len(inputs), min(len(inputs), _LANDMARKS)
        self.size = np.sqrt(inputs.var(axis=0).sum()) or 1.0
        self.landmarks = inputs[np.linspace(0, n - 1, count).round().astype(int)] / self.size
        self.energies, self.basis = _spectrum(_kernel(self.landmarks, self.landmarks))
        self.to_basis = self.basis / self.energies
        if count < n:
            to_features = self.basis / np.sqrt(self.energies)
            features = _kernel(inputs / self.size, self.landmarks) @ to_features
            self.energies, axes = _spectrum(features.T @ features)
            axes /= np.sqrt(self.energies)
            self.basis, self.to_basis = features @ axes, to_features @ axes

    def transfer(self, moved_inputs: Array, parents: Array) -> Callable[[Array], Array]:
        """The map from (columns, members) to (columns, samples) that moves `parents`.

        A sample is the regression at its new inputs, plus its parent's residual. Residuals are
        scaled up by their leverage, since the fit has seen them.
        """
        energies = self.energies
        at_samples = _kernel(moved_inputs / self.size, self.landmarks) @ self.to_basis
        distinct, copies = np.unique(parents, return_inverse=True)
        at_parents = self.basis[distinct]
        explained = energies / (energies + _RIDGES[:, None])
        log_determinants = np.log1p(energies / _RIDGES[:, None]).sum(axis=1)
        ridges = _RIDGES * _EXTRA_SMOOTHING
        fitted = energies / (energies + ridges[:, None])
        studentised = 1 / np.sqrt(1 - leverages(at_parents, fitted))

        def move(columns: Array) -> Array:
            coefficients = columns @ self.basis
            total = np.einsum("ij,ij->i", columns, columns)[:, None]
            unexplained = np.maximum(total - coefficients**2 @ explained.T, 1e-12)
            best = (columns.shape[1] * np.log(unexplained) + log_determinants).argmin(axis=1)
            coefficients *= fitted[best]
            residuals = (columns[:, distinct] - coefficients @ at_parents.T) * studentised[best]
            moved = coefficients @ at_samples.T
            moved += residuals.take(copies, axis=1)
            return moved

        return move
