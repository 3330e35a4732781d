"""From the readings to weights on the members, for each region of a map.

A matrix of weights has a row for each member, which forecasts it from its own noisy readings and
without itself, and a last row for the field.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from skdsi._data.ensembles.curves import find_curves
from skdsi._data.measurements.histories import Source, find_sources, paired_noise
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._numerics.gaussian_process import (
    AMPLITUDES,
    Search,
    kernel,
    leading_outputs,
    learn_weights,
)
from skdsi._numerics.inverse import invert, lower_root
from skdsi._numerics.leave_one_out import held_out_weights
from skdsi._numerics.moments import principal_components

N_FOLDS = 3
# These bound the cost. A larger value of any changes the forecasts little.
_MOST_SOURCES, _N_FEATURES, _MOST_IN_TUNING = 24, 4, 150
_SEARCH = Search(steps=5, step_size=1.2, prior_variance=4.0)
_FIRST_WEIGHT, _ROBUSTNESS = 0.005, 1 / 3
# The errors' variance is multiplied by each of these in a linear update.
_RIDGES = (1, 3, 10, 64)
# A smooth kernel gives all directions of the readings one size, above this signal-to-noise ratio.
_SIGNAL, _LENGTH, _NUGGETS = 30, 3, (0.003, 0.03)


@dataclass
class Regressions:
    """`shared` weights use all readings alike. The others are learned for each region.

    `exact` and `noisy` are each well's features, in the members and in the cases.
    """

    shared: Array
    exact: Array
    noisy: Array

    @classmethod
    def of(cls, measured: Measurements, members: Array) -> "Regressions":
        n = len(members)
        shared, features = [_summing_to_one(np.zeros((n + 1, n)))], np.empty((0, 2 * n + 1, 0))
        if len(measured.used):
            noise = paired_noise(measured, 2 * n)[:n]
            shared += _from_all_readings(measured, members, noise)
            sources = find_sources(measured, find_curves(members, measured.operator.layout), noise)
            features = np.array(list(map(_features, sources)))
        return cls(np.array(shared), features[:, :n], features[:, n:])

    @property
    def linear(self) -> Array:
        """A cautious linear update, or the mean if there are no readings."""
        return self.shared[min(2, len(self.shared) - 1)]

    def for_regions(self, regions: list[Array]) -> Array:
        """The weights for each region, given its anomalies with a row for each member."""
        outputs, n_effective = map(np.array, zip(*map(leading_outputs, regions), strict=True))
        missed = ((outputs[:, None] - self.shared[:, :-1] @ outputs[:, None]) ** 2).sum(axis=3)
        missed = missed[np.arange(len(regions)), missed.sum(axis=2).argmin(axis=1)] + 1e-6
        # A member that no regression explains would otherwise pull all its neighbours along.
        doubts = 1 + _ROBUSTNESS * (missed / np.median(missed, axis=1, keepdims=True) - 1)
        own = self._learn(outputs, n_effective, missed.mean(axis=1), doubts)
        choices = (np.array([*self.shared, *each]) for each in own)
        return np.array(list(map(_stacked, choices, regions, doubts)))

    def _learn(self, outputs: Array, n_effective: Array, left: Array, doubts: Array) -> Array:
        """A Gaussian process for each region, whose wells are chosen and weighed without a fold."""
        count, n = doubts.shape
        weights = np.zeros((count, int(len(self.exact) > 0), n + 1, n))
        if not len(self.exact):
            return weights
        amplitudes = np.column_stack([np.tile(AMPLITUDES[:2], (count, 1)), left / 2 + 1e-4])
        for fold in range(N_FOLDS):
            held = np.arange(fold, n, N_FOLDS)
            rows, cases = np.delete(np.arange(n), held)[:_MOST_IN_TUNING], np.r_[held, n]
            targets = outputs[:, rows] - outputs[:, rows].mean(axis=1, keepdims=True)
            chosen = _most_telling(self.exact[:, rows], targets)
            points, queries = _side_by_side(self.exact[chosen]), _side_by_side(self.noisy[chosen])
            of_feature = (2 * np.arange(chosen.shape[1])[:, None] + _is_detail()).ravel()
            start = np.full((count, 2 * chosen.shape[1]), _FIRST_WEIGHT)
            problem = points[:, rows], of_feature, start, targets, n_effective
            relevance, learned = learn_weights(*problem, _SEARCH, amplitudes)
            for at, scales in enumerate(np.sqrt(relevance[:, of_feature])):
                known, sizes = points[at] * scales, learned[at]
                gram = kernel(known, known, sizes) + np.diag((sizes[2] + 1e-5) * doubts[at])
                products = kernel(queries[at, cases] * scales, known, sizes)
                weights[at, 0, cases] += held_out_weights(products, invert(gram)[0], held)
        weights[:, :, n] /= N_FOLDS
        return _summing_to_one(weights)


def _summing_to_one(weights: Array) -> Array:
    """Give what is left to the mean of the members that each case may use."""
    n = weights.shape[-1]
    others = 1 - np.eye(n + 1, n)
    return weights + (1 - weights.sum(axis=-1, keepdims=True)) * others / others.sum(1)[:, None]


def _from_all_readings(measured: Measurements, members: Array, noise: Array) -> list[Array]:
    """Linear updates, and smooth kernels for what depends on contrasts between wells."""
    n, innovations = len(members), measured.innovations(measured.selection(members))
    anomalies = innovations.mean(axis=0) - innovations
    left, singular = principal_components(anomalies)
    if not len(singular):
        return []
    axes, variances = anomalies.T @ (left / singular), singular**2 / n
    exact = left * singular
    cases = np.vstack([anomalies + measured.errors.whiten(noise), innovations.mean(axis=0)]) @ axes
    # The constant lets the mean be left out with its member.
    constant = 1 + variances.sum() / n
    gram, products = exact @ exact.T / n + constant, cases @ exact.T / n + constant
    problems = [(gram, products, ridge + 1e-9 * constant) for ridge in _RIDGES]
    scales = 1 / np.sqrt(variances + _SIGNAL + 1e-5 * variances[0])
    scales /= _LENGTH * np.sqrt(variances @ scales**2)
    smooth = np.array([1.0, 0.0])
    gram, products = (kernel(each * scales, exact * scales, smooth) for each in (exact, cases))
    problems += [(gram, products, nugget) for nugget in _NUGGETS]
    solved = ((each, invert(gram + ridge * np.eye(n))[0]) for gram, each, ridge in problems)
    return [_summing_to_one(held_out_weights(*each, np.arange(n))) for each in solved]


def _is_detail() -> Array:
    return np.arange(_N_FEATURES) > 0


def _features(source: Source) -> Array:
    """A history's level and finer shapes: in the members, in their noisy cases and in the field.

    Each is shrunk by its share of noise, and the fine ones are enlarged part of the way to the
    level's size, since a forecast depends on a small trend as much as on a large offset.
    """
    anomalies = source.history.anomalies
    rows = np.vstack([anomalies, anomalies + source.noise, source.readings])
    white = solve_triangular(lower_root(source.errors), rows.T, lower=True, check_finite=False).T
    features, (n, _) = np.zeros((len(rows), _N_FEATURES)), anomalies.shape
    left, singular = (each[..., :_N_FEATURES] for each in principal_components(white[:n]))
    if len(variances := singular**2 / n):
        scales = np.sqrt(variances / (variances + 1)) / (variances + 3) ** 0.25
        sizes = scales**2 * (variances + 3)
        scales[0] /= np.sqrt(sizes[0])
        scales[1:] *= (1 - variances[0] / variances.sum()) ** 0.25 / np.sqrt(sizes[1:].sum() or 1)
        features[:, : len(scales)] = white @ (white[:n].T @ (left * scales / singular))
    return features


def _most_telling(features: Array, targets: Array) -> Array:
    """For each region, the wells whose features go most closely with its `targets`."""
    leading = features[:, :, :2] - features[:, :, :2].mean(axis=1, keepdims=True)
    leading /= np.linalg.norm(leading, axis=1, keepdims=True) + 0.1
    explained = (np.tensordot(targets, leading, (1, 1)) ** 2).sum(axis=(1, 3))
    return np.argsort(-explained, axis=1, kind="stable")[:, :_MOST_SOURCES]


def _side_by_side(features: Array) -> Array:
    """From (regions, wells, cases, features) to (regions, cases, all features)."""
    return features.transpose(0, 2, 1, 3).reshape(len(features), features.shape[2], -1)


def _stacked(choices: Array, anomalies: Array, doubts: Array) -> Array:
    """The mixture of the `choices` that misses least. A case has no say in its own mixture."""
    n = len(anomalies)
    errors = (anomalies - choices[:, :n] @ anomalies).transpose(1, 0, 2)
    products = errors @ errors.mT / np.sqrt(doubts)[:, None, None]
    weights = np.tensordot(_mixture(products.sum(axis=0)), choices, 1)
    for fold in range(N_FOLDS):
        held = np.arange(fold, n, N_FOLDS)
        shares = _mixture(np.delete(products, held, axis=0).sum(axis=0))
        weights[held] = np.tensordot(shares, choices[:, held], 1)
    return weights


def _mixture(products: Array) -> Array:
    """The shares that add up to 1 and make least of errors with these inner `products`."""
    sizes = products.diagonal() + 1e-12 * (products.trace() or 1)
    root = np.linalg.cholesky((products + np.diag(0.01 * sizes)) / sizes.min())
    shares = nnls(np.vstack([root.T, np.ones(len(root))]), np.eye(len(root) + 1)[-1])[0]
    return shares / shares.sum()
