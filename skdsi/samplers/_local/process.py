"""Gaussian processes over the members, with a weight for each block of features."""

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert

# The amplitudes of the smooth and the linear part, and the noise, for outputs of unit variance.
_START = np.array([1.0, 0.3, 0.2])
# The variance of each parameter's logarithm about its start: a factor of four either way.
_PRIOR_VARIANCE = 2.0
_STEPS = 10
_STEP_SIZE = 0.6


def _parts(points: Array, members: Array) -> tuple[Array, Array, Array]:
    """The Matern 3/2 kernel (1 + r) exp(-r), its exp(-r), and the inner products."""
    products = points @ members.mT
    distance = np.vecdot(points, points)[..., None] - 2 * products
    distance += np.vecdot(members, members)[..., None, :]
    distance = np.sqrt(3 * np.maximum(distance, 0, out=distance), dtype=np.float32)
    decay = np.exp(-distance)
    return (1 + distance) * decay, decay, products


def kernel(points: Array, members: Array, amplitudes: Array) -> Array:
    """A smooth part, a linear one that carries the trend beyond the members, and a constant."""
    smooth, _, products = _parts(points, members)
    return amplitudes[0] * smooth + amplitudes[1] * products + 1


def learn_weights(
    features: Array, blocks: Array, start: Array, outputs: Array, n_effective: Array
) -> tuple[Array, Array]:
    """Return the weight of each block, and the amplitudes, that the marginal likelihood favours.

    All arrays but `blocks` have a first axis of separate problems, which share the cost of the
    loop. A problem's `outputs` share one kernel, and count as `n_effective` independent ones. A fixed
    number of Adam's steps keeps the time known, and stops short of fitting chance.
    """
    prior = np.log(np.hstack([start, np.tile(_START, (len(start), 1))]))
    logs, momentum, energy = prior.copy(), np.zeros(prior.shape), np.zeros(prior.shape)
    for step in range(1, _STEPS + 1):
        slope = n_effective[:, None] * _slope(np.exp(logs), features, blocks, outputs)
        slope += (logs - prior) / _PRIOR_VARIANCE
        momentum, energy = 0.5 * (momentum + slope), 0.8 * energy + 0.2 * slope**2
        size = _STEP_SIZE * (1 - 0.5 * step / _STEPS) / (1 - 0.5**step)
        logs -= size * momentum / (np.sqrt(energy / (1 - 0.8**step)) + 0.1)
    return np.exp(logs[:, :-3]), np.exp(logs[:, -3:])


def _slope(parameters: Array, features: Array, blocks: Array, outputs: Array) -> Array:
    """The gradient of (y' K^-1 y + log det K) / 2 in the logarithms of the `parameters`."""
    bent, straight, noise = parameters.T[-3:, :, None, None]
    points = features * np.sqrt(parameters.take(blocks, axis=1))[:, None]
    smooth, decay, products = _parts(points, points)
    gram = bent * smooth + straight * products + 1 + noise * np.eye(features.shape[1])
    precision = np.array([invert(each)[0] for each in gram])
    solved = precision @ outputs
    by_kernel = precision - solved @ solved.mT.copy()
    by_square = 3 * bent * decay * by_kernel
    pulled = (straight * by_kernel + by_square) @ points - by_square.sum(axis=2)[..., None] * points
    slope = np.einsum("pij,pij->pj", pulled, points) @ np.eye(parameters.shape[1])[blocks]
    by_amplitude = [np.einsum("pij,pij->p", by_kernel, each) for each in (smooth, products)]
    slope[:, -3:] = (
        np.transpose([*by_amplitude, np.einsum("pii->p", by_kernel)]) * parameters[:, -3:]
    )
    return slope / 2
