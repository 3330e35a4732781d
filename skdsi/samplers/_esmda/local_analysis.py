"""The localized update: each column is regressed on the observations that count for it.

Tapering the Kalman gain would be simpler, but is unsound. Observations that resemble each other
get large weights of opposite signs, which cancel only as long as none of them is damped. So the
taper divides each observation's error variance, and the gain is solved for anew. Columns with
nearly the same taper share that work.
"""

import numpy as np

from skdsi._conditioning.task import Task
from skdsi._numerics.arrays import Array, blocks, take_columns
from skdsi._numerics.smoother import esmda_step
from skdsi.samplers._esmda.localization import Taper

# Tapers are alike if their squared distance is within this share of their squared size.
_ALIKE = 0.15
# Bounds the columns of a block, since each may need a taper of its own.
_LEAST_HEIGHT = 512
_LEAST_SHARE = 0.05


def local_analysis(task: Task, parents: Array, taper: Taper, alphas: Array) -> Array:
    members, innovations = task.members, task.innovations()
    # Linear steps add up to one step, with this sum of their perturbations.
    shape = (len(parents), innovations.shape[1])
    noise = sum(task.rng.standard_normal(shape) / np.sqrt(alpha) for alpha in alphas)
    perturbed = (innovations[parents] + noise - np.mean(noise, axis=0))[: task.n_samples]
    parents = parents[: task.n_samples]

    samples = np.empty((len(parents), members.shape[1]))
    for block in blocks(members.shape[1], max(*shape, _LEAST_HEIGHT)):
        prior = take_columns(members, block)
        tapers, shares = _typical(taper(np.arange(block.start, block.stop), prior).T)
        # With a row for each column, those of a taper are quick to gather.
        anomalies = np.ascontiguousarray((prior - prior.mean(axis=0)).T)
        moves = np.zeros((len(anomalies), len(parents)))
        for weights, share in zip(tapers, shares, strict=True):
            reached, columns = np.flatnonzero(weights), np.flatnonzero(share)
            root = np.sqrt(weights[reached])
            moves[columns] += share[columns, None] * _moves(
                anomalies[columns],
                innovations[:, reached] * root,
                perturbed[:, reached] * root,
                parents,
            )
        samples[:, block] = prior[parents] + moves.T
    return samples


def _typical(tapers: Array) -> tuple[Array, Array]:
    """A few tapers that stand for all these rows, and each one's share in each row.

    A row blends its nearest ones, so that a series does not jump where the nearest changes.
    """
    sizes = np.vecdot(tapers, tapers)
    gaps, nearest, count = sizes.copy(), np.zeros(len(tapers), dtype=int), 0
    while (excess := gaps - _ALIKE * np.maximum(sizes, 0.1)).max() > 0:
        seed, count = excess.argmax(), count + 1
        to_seed = sizes + sizes[seed] - 2 * tapers @ tapers[seed]
        nearest[to_seed < gaps] = count
        gaps = np.minimum(gaps, to_seed)
    typical = np.array([tapers[nearest == group].mean(axis=0) for group in np.unique(nearest)])
    gaps = np.vecdot(typical, typical)[:, None] + sizes - 2 * typical @ tapers.T
    gaps = np.maximum(gaps, 1e-12)
    shares = (gaps.min(axis=0) / gaps) ** 2
    shares[shares < _LEAST_SHARE] = 0
    return typical, shares / shares.sum(axis=0) * (sizes > 0)


def _moves(anomalies: Array, innovations: Array, perturbed: Array, parents: Array) -> Array:
    """How far each parent moves in each row of `anomalies`, by a gain that leaves it out.

    A gain has fitted its own members' chance, and would leave them too little spread.
    """
    simulated = innovations.mean(axis=0) - innovations
    regression = esmda_step(innovations, 1.0, np.zeros(1)).regression
    unfitted = 1 - 1 / len(simulated) - np.vecdot(simulated, regression)
    own = np.vecdot(perturbed, regression[parents]) / np.maximum(unfitted[parents], 1e-6)
    unexplained = perturbed + own[:, None] * simulated[parents]
    return np.linalg.multi_dot([anomalies, regression, unexplained.T]) - anomalies[:, parents] * own
