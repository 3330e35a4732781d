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
from skdsi._numerics.moments import leading_components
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
# The penalty of the regression that chooses the sources, for each member.
_RIDGE = 0.003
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
class Fold:
    """The `rows` of the training members, and their `features`, `noise` and `leading` axes."""

    rows: Array
    features: Array
    noise: Array
    leading: Array


def _side_by_side(features: Array) -> Array:
    return features.transpose(1, 0, 2).reshape(features.shape[1], -1)


def nominal_folds(histories: list[History], errors: Iterable[Array]) -> list[Fold]:
    """The members' features and their noise, given a covariance for each history."""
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
    folds = []
    for fold, blur in enumerate(noise):
        rows = np.arange(n) % N_FOLDS != fold
        own = features[:, rows], blur[:, rows]
        # The search is rough and the kernel's noise large, so single precision is enough.
        folds.append(
            Fold(rows, *(each.astype(np.float32) for each in (*own, _leading(np.add(*own)))))
        )
    return folds


def learn(targets: list[Target], folds: list[Fold]) -> list[Learned]:
    """Learn each target, in each of the `nominal_folds`."""
    n = len(folds[0].rows)
    learned: list[Learned] = []
    for block in blocks(len(targets), n**2, entries=2**17):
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
    shapes = leading_components(anomalies, _MOST_SHAPES).T @ anomalies
    return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def _leading(features: Array) -> Array:
    """Two unit vectors over the members for each source, with the shape (sources, 2, members)."""
    left, singular, _ = np.linalg.svd(features - features.mean(axis=1, keepdims=True), False)
    return (left * (singular > 1e-9)[:, None, :])[:, :, :2].transpose(0, 2, 1).copy()


def _fit_fold(
    targets: list[Target], fold: Fold, outputs: Array, n_effective: Array
) -> list[Hyperparameters]:
    """`outputs` and `n_effective` have an entry for each of the `targets`."""
    outputs = outputs[:, fold.rows] - outputs[:, fold.rows].mean(axis=1, keepdims=True)
    chosen, points, start = _choose(targets, fold, outputs)
    of_feature = (2 * np.arange(chosen.shape[1])[:, None] + (np.arange(N_FEATURES) > 0)).ravel()
    weights, amplitudes = learn_weights(points, of_feature, start, outputs, n_effective, _SEARCH)
    return list(map(Hyperparameters, chosen, np.sqrt(weights[:, of_feature]), amplitudes))


def _choose(targets: list[Target], fold: Fold, outputs: Array) -> tuple[Array, Array, Array]:
    """The sources that tell most of each target, their noisy features, and their first weights.

    Those of its own well come first. Others are added in pairs, by what a ridge regression on the
    chosen ones leaves.
    """
    (count, n), most = outputs.shape[:2], min(_MOST_SOURCES, len(fold.features))
    # Noise that happened to correlate with the outputs would pass for information.
    chance = np.linalg.qr(np.dstack([np.ones((count, n)), outputs[..., :3]]))[0]
    chance, outputs = chance.astype(np.float32), outputs.astype(np.float32)
    n_ahead = np.array([target.future.sum() for target in targets])
    chance *= np.arange(chance.shape[2]) <= n_ahead[:, None, None]

    def blurred(sources: Array) -> Array:
        """Rows of features. Those of the source -1 are 0."""
        exact, blur = (
            each[sources].mT.reshape(count, -1, n) for each in (fold.features, fold.noise)
        )
        is_source = (sources >= 0).repeat(N_FEATURES, axis=1)[..., None]
        return is_source * (exact + blur - blur @ chance @ chance.mT)

    near = [(each.own[::-1] + each.same_well)[: _MOST_SOURCES // 2] for each in targets]
    chosen = [list(each) for each in near]
    added, explained = _padded(near), np.empty((count, 0, n), np.float32)
    while min(map(len, chosen)) < most:
        explained = _with_features(explained, blurred(added))
        best = _most_telling(fold.leading, explained, outputs, _padded(chosen))
        new = [pair[: most - len(own)] for pair, own in zip(best.tolist(), chosen, strict=True)]
        chosen, added = [own + more for own, more in zip(chosen, new, strict=True)], _padded(new)
    is_near = np.arange(most) < np.array([[len(each)] for each in near])
    start = np.where(is_near, _OWN_WEIGHT, _OTHER_WEIGHT).repeat(2, axis=1)
    return np.array(chosen), blurred(np.array(chosen)).mT.copy(), start


def _padded(sources: list[list[int]]) -> Array:
    width = max(1, *map(len, sources))
    return np.array([each + [-1] * (width - len(each)) for each in sources])


def _left_by(explained: Array, rows: Array) -> Array:
    return rows - rows @ explained.mT @ explained


def _with_features(explained: Array, features: Array) -> Array:
    """Extend W, where W'W is the hat matrix of a ridge regression, by rows of `features`."""
    features = features - features.mean(axis=2, keepdims=True)
    left, ridge = _left_by(explained, features), _RIDGE * features.shape[2]
    root = np.linalg.cholesky(left @ features.mT + ridge * np.eye(features.shape[1]))
    return np.hstack([explained, np.linalg.inv(root).astype(left.dtype) @ left])


def _most_telling(leading: Array, explained: Array, outputs: Array, chosen: Array) -> Array:
    """For each target, the two other sources that explain most of what the `chosen` leave."""
    count, n = outputs.shape[:2]
    left = _left_by(explained, outputs.mT)
    by_axis = ((left @ leading.reshape(-1, n).T) ** 2).sum(axis=1).reshape(count, len(leading), -1)
    is_free = np.ones((count, len(leading) + 1), dtype=bool)
    np.put_along_axis(is_free, chosen, False, axis=1)
    gains, own = np.where(is_free[:, :-1], by_axis.sum(axis=2), -1), np.arange(count)[:, None]
    candidates = np.argsort(-gains, axis=1, kind="stable")[:, :_MOST_CANDIDATES]
    # A source that resembles the chosen ones has little length left, in which to explain as much.
    vectors = _left_by(explained, leading[candidates].reshape(count, -1, n))
    length = np.sqrt(np.vecdot(vectors, vectors)).reshape(*candidates.shape, -1) + 0.1
    gains = (by_axis[own, candidates] / length**2).sum(axis=2)
    gains[~is_free[own, candidates]] = -1
    return candidates[own, np.argsort(-gains, axis=1, kind="stable")[:, :2]]
