"""Learning which histories tell about each curve. The readings' values play no part.

Each curve has a Gaussian process over the members, with a weight for each block of features.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skdsi._data.measurements.histories import N_FEATURES, History, feature_map
from skdsi._numerics.arrays import Array, blocks
from skdsi._numerics.gaussian_process import Search, leading_outputs, learn_weights
from skdsi._numerics.inverse import lower_root
from skdsi._numerics.moments import principal_components
from skdsi.samplers._local.targets import Target

# Hyperparameters are learned without one fold of the members, which they then have to predict.
N_FOLDS = 4
# These bound the cost. A larger value of any changes the forecasts little.
_MOST_SOURCES = 8
_MOST_CANDIDATES = 48
MOST_IN_TUNING = 200  # The members that the hyperparameters are tuned on.
_MOST_SHAPES = 40
# The first weights of a block of the curve's own well, and of any other.
_OWN_WEIGHT, _OTHER_WEIGHT = 0.03, 0.003
# The parameters may be a factor of four from their start.
_SEARCH = Search(steps=10, step_size=0.6, prior_variance=2.0)


@dataclass
class Hyperparameters:
    """The `sources` of a forecast, the `scales` of their features, and the kernel's amplitudes."""

    sources: Array
    scales: Array
    amplitudes: Array

    def points(self, features: Array, cases: Array | slice = slice(None)) -> Array:
        """Scaled features, from those of all sources with the shape (sources, cases, features)."""
        return _side_by_side(features[self.sources][:, cases]) * self.scales


@dataclass
class Learned:
    """Hyperparameters for each fold, and the curve's principal `shapes` as rows."""

    by_fold: tuple[Hyperparameters, ...]
    shapes: Array


@dataclass
class _Fold:
    """The `rows` of the training members, and their `features`, `noise` and `leading` axes."""

    rows: Array
    features: Array
    noise: Array
    leading: Array


def _side_by_side(features: Array) -> Array:
    return features.transpose(1, 0, 2).reshape(features.shape[1], -1)


def nominal_features(histories: list[History], errors: Iterable[Array]) -> tuple[Array, Array]:
    """The members' features, and their noise in each fold, given a covariance for each history."""
    n = min(len(histories[0].members), MOST_IN_TUNING)
    features = np.empty((len(histories), n, N_FEATURES))
    noise = np.empty((N_FOLDS, *features.shape))
    # A fixed seed, so that what is learned serves for any other.
    rng = np.random.default_rng(0)
    for at, (history, covariance) in enumerate(zip(histories, errors, strict=True)):
        to_features = feature_map(history, covariance)
        features[at] = history.anomalies[:n] @ to_features
        white = rng.standard_normal((N_FOLDS, n, len(history.rows)))
        noise[:, at] = white @ (lower_root(covariance).T @ to_features)
    return features, noise


def learn(targets: list[Target], features: Array, noise: Array) -> list[Learned]:
    """Learn each target, from the `nominal_features`."""
    n, folds = features.shape[1], []
    for fold, blur in enumerate(noise):
        rows = np.arange(n) % N_FOLDS != fold
        own = features[:, rows], blur[:, rows]
        folds.append(_Fold(rows, *own, _leading(np.add(*own))))
    learned: list[Learned] = []
    for block in blocks(len(targets), n**2, entries=2**16):
        group = targets[block]
        anomalies = [_anomalies(target, n) for target in group]
        found = (
            leading_outputs(own[:, each.future]) for own, each in zip(anomalies, group, strict=True)
        )
        outputs, n_effective = map(np.array, zip(*found, strict=True))
        fits = [_fit_fold(group, fold, outputs, n_effective) for fold in folds]
        learned += map(Learned, zip(*fits, strict=True), map(_shapes, anomalies))
    return learned


def _anomalies(target: Target, n: int) -> Array:
    transformed = target.curve.asinh(target.curve.values[:n])
    return transformed - transformed.mean(axis=0)


def _shapes(anomalies: Array) -> Array:
    left, singular = principal_components(anomalies)
    return (left / singular)[:, :_MOST_SHAPES].T @ anomalies


def _leading(features: Array) -> Array:
    """Two unit vectors over the members for each source, with the shape (sources, 2, members)."""
    left, singular, _ = np.linalg.svd(features - features.mean(axis=1, keepdims=True), False)
    return (left * (singular > 1e-9)[:, None, :])[:, :, :2].transpose(0, 2, 1).copy()


def _fit_fold(
    targets: list[Target], fold: _Fold, outputs: Array, n_effective: Array
) -> list[Hyperparameters]:
    """`outputs` and `n_effective` have an entry for each of the `targets`."""
    outputs = outputs[:, fold.rows] - outputs[:, fold.rows].mean(axis=1, keepdims=True)
    choices = (_choose(target, fold, own) for target, own in zip(targets, outputs, strict=True))
    chosen, points, start = map(np.array, zip(*choices, strict=True))
    of_feature = (2 * np.arange(chosen.shape[1])[:, None] + (np.arange(N_FEATURES) > 0)).ravel()
    weights, amplitudes = learn_weights(points, of_feature, start, outputs, n_effective, _SEARCH)
    return list(map(Hyperparameters, chosen, np.sqrt(weights[:, of_feature]), amplitudes))


def _choose(target: Target, fold: _Fold, outputs: Array) -> tuple[list[int], Array, Array]:
    """The sources that tell most, their noisy features, and the first weights of their blocks."""
    # Noise that happened to correlate with the outputs would pass for information.
    first = outputs[:, : min(target.future.sum(), 3)]
    chance = np.linalg.qr(np.column_stack([np.ones(len(outputs)), first]))[0]

    def blurred(sources: list[int]) -> Array:
        blur = _side_by_side(fold.noise[sources])
        return _side_by_side(fold.features[sources]) + blur - chance @ (chance.T @ blur)

    near = (target.own[::-1] + target.same_well)[: _MOST_SOURCES // 2]
    chosen = list(near)
    while (room := min(_MOST_SOURCES, len(fold.features)) - len(chosen)) > 0:
        known = blurred(chosen) if chosen else np.empty((len(outputs), 0))
        chosen += _most_telling(fold.leading, known, outputs, chosen)[: min(room, 2)]
    start = np.where(np.arange(len(chosen)) < len(near), _OWN_WEIGHT, _OTHER_WEIGHT)
    return chosen, blurred(chosen), start.repeat(2)


def _most_telling(leading: Array, known: Array, outputs: Array, chosen: list[int]) -> list[int]:
    """Other sources, by how much they explain of what a regression on the `known` leaves."""
    n = len(outputs)
    known = known - known.mean(axis=0)
    solved = np.linalg.solve(known.T @ known + 0.003 * n * np.eye(known.shape[1]), known.T)
    left = outputs - known @ (solved @ outputs)
    explained = ((leading.reshape(-1, n) @ left) ** 2).sum(axis=1).reshape(len(leading), -1)
    gains = explained.sum(axis=1)
    gains[chosen] = -1
    count = min(_MOST_CANDIDATES, len(gains) - len(chosen))
    candidates = np.argsort(-gains, kind="stable")[:count]
    # A source that resembles the known ones has little length left, in which to explain as much.
    vectors = leading[candidates].reshape(-1, n)
    length = np.linalg.norm(vectors - (vectors @ known) @ solved, axis=1) + 0.1
    gains = (explained[candidates] / length.reshape(len(candidates), -1) ** 2).sum(axis=1)
    return candidates[np.argsort(-gains, kind="stable")].tolist()
