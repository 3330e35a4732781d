"""A Gaussian process over the members, with a learned weight for each block of features."""

from typing import NamedTuple

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert_each
from skdsi._numerics.moments import components_of_gram

# Where the smooth part, the linear part and the noise start, for outputs of unit variance.
AMPLITUDES = np.array([1.0, 0.3, 0.2])
_N_OUTPUTS = 6


class Search(NamedTuple):
    """Adam's steps, and the variance of each parameter's logarithm about its start."""

    steps: int
    step_size: float
    prior_variance: float


def _parts(points: Array, members: Array) -> tuple[Array, Array, Array]:
    """The Matern 3/2 kernel (1 + r) exp(-r), its exp(-r), and the inner products."""
    # With a copy NumPy takes the general product, which at this size beats the symmetric one.
    products = points @ members.mT.copy()
    lengths = _diagonals(products) if points is members else np.vecdot(points, points)
    distance = products * -6
    distance += 3 * lengths[..., None]
    distance += 3 * (lengths if points is members else np.vecdot(members, members))[..., None, :]
    smooth = np.sqrt(np.abs(distance, out=distance), dtype=np.float32)
    decay = np.exp(-smooth)
    smooth += 1
    smooth *= decay
    return smooth, decay, products


def kernel(points: Array, members: Array, amplitudes: Array) -> Array:
    """A smooth part, a linear one that carries the trend beyond the members, and a constant."""
    smooth, _, products = _parts(points, members)
    products *= amplitudes[1]
    products += amplitudes[0] * smooth + 1
    return products


def learn_weights(
    features: Array,
    of_feature: Array,
    start: Array,
    outputs: Array,
    n_effective: Array,
    search: Search,
    amplitudes: Array = AMPLITUDES,
) -> tuple[Array, Array]:
    """Return the weight of each block, and the amplitudes, that the marginal likelihood favours.

    All arrays but `of_feature` have a first axis of separate problems, which share the cost of the
    loop. A problem's `outputs` share one kernel, and count as `n_effective` independent ones. A
    fixed number of Adam's steps keeps the time known, and stops short of fitting chance. The
    gradients have the precision of the `features`.
    """
    outputs = outputs.astype(features.dtype)
    prior = np.log(np.hstack([start, np.broadcast_to(amplitudes, (len(start), 3))]))
    logs, momentum, energy = prior.copy(), np.zeros(prior.shape), np.zeros(prior.shape)
    for step in range(1, search.steps + 1):
        slope = n_effective[:, None] * _slope(np.exp(logs), features, of_feature, outputs)
        slope += (logs - prior) / search.prior_variance
        momentum, energy = 0.5 * (momentum + slope), 0.8 * energy + 0.2 * slope**2
        size = search.step_size * (1 - 0.5 * step / search.steps) / (1 - 0.5**step)
        logs -= size * momentum / (np.sqrt(energy / (1 - 0.8**step)) + 0.1)
    return np.exp(logs[:, :-3]), np.exp(logs[:, -3:])


def _slope(parameters: Array, features: Array, of_feature: Array, outputs: Array) -> Array:
    """The gradient of (y' K^-1 y + log det K) / 2 in the logarithms of the `parameters`."""
    rounded, count = parameters.astype(features.dtype), len(features)
    bent, straight, noise = rounded.T[-3:, :, None, None]
    points = features * np.sqrt(rounded.take(of_feature, axis=1))[:, None]
    smooth, decay, products = _parts(points, points)
    gram = bent * smooth
    gram += straight * products
    gram += 1
    _diagonals(gram)[:] += noise[:, 0]
    by_kernel = invert_each(gram)
    solved = by_kernel @ outputs
    by_kernel -= solved @ solved.mT.copy()
    flat = by_kernel.reshape(count, -1)
    by_amplitude = [np.vecdot(flat, each.reshape(count, -1)) for each in (smooth, products)]
    by_amplitude.append(_diagonals(by_kernel).sum(axis=1))

    by_square = np.multiply(decay, 3 * bent, out=gram)
    by_square *= by_kernel
    sums = by_square @ np.ones(features.shape[1], features.dtype)
    by_kernel *= straight
    by_kernel += by_square
    _diagonals(by_kernel)[:] -= sums
    by_feature = np.einsum("pij,pij->pj", by_kernel @ points, points)
    slope = by_feature @ np.eye(parameters.shape[1])[of_feature]
    slope[:, -3:] = np.transpose(by_amplitude) * parameters[:, -3:]
    return slope / 2


def _diagonals(matrices: Array) -> Array:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def leading_outputs(anomalies: Array) -> tuple[Array, float]:
    """Principal components of unit total variance, and how many independent ones they are worth."""
    is_tall = len(anomalies) > anomalies.shape[1]
    scaled = anomalies / (np.linalg.norm(anomalies) or 1.0)
    axes, singular = components_of_gram(scaled.T @ scaled if is_tall else scaled @ scaled.T)
    left = scaled @ axes[:, :_N_OUTPUTS] if is_tall else (axes * singular)[:, :_N_OUTPUTS]
    outputs = left * np.sqrt(len(left))
    outputs = np.hstack([outputs, np.zeros((len(left), _N_OUTPUTS - outputs.shape[1]))])
    return outputs, min(3.0, 1.5 * singular.sum() ** 2)
