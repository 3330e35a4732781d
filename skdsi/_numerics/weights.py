"""Importance weights, resampling, and the evidence of a group of members."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from skdsi._numerics.arrays import Array


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, for weights that sum to 1."""
    return float(1 / (weights @ weights))


def temper(innovations: Array, variances: Array, size: float) -> tuple[Array, Array]:
    """Weight members by as much of the likelihood as leaves an effective `size`.

    `innovations` lie along their principal axes, whose `variances` are in units of the error's.
    Each axis gets its own power of the likelihood, 1 / (1 + h sqrt(variance)), so that the few
    axes with the most signal do not spend all the members. Return the weights, and the share of
    each axis's likelihood that they leave.
    """
    n, half_squares, signal = len(innovations), innovations**2 / 2, np.sqrt(variances)
    if size >= n or not len(variances):
        return np.full(n, 1 / n), np.ones(len(variances))

    def weights(h: float) -> Array:
        return softmax(-half_squares @ (1 / (1 + h * signal)))

    if effective_size(weights(0)) >= size:
        return weights(0), np.zeros(len(variances))
    low, high = np.log(1e-6 / signal.max()), np.log(1e4 * (half_squares @ (1 / signal)).max())

    def surplus(log_h: float) -> float:
        return effective_size(weights(np.exp(log_h))) - size

    # Both ends are far out, but a size very near that of either limit may lie beyond them.
    at_end = low if surplus(low) >= 0 else high if surplus(high) <= 0 else None
    h = np.exp(brentq(surplus, low, high, xtol=1e-5) if at_end is None else at_end)
    return weights(h), h * signal / (1 + h * signal)


def systematic_resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw `n` positions, each as nearly in proportion to its weight as can be, in order."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (rng.random() + np.arange(n)) * (edges[-1] / n), side="left")


def log_evidence(innovations: Array, variances: Array, size: float) -> float:
    """The log of the mean likelihood over the distribution that `innovations` samples.

    Weights take the part of the likelihood that leaves `size` effective members; the rest is
    integrated in closed form over the Gaussian that fits them.
    """
    weights, rest = temper(innovations, variances, size)
    weighted = logsumexp(-0.5 * innovations**2 @ (1 - rest)) - np.log(len(innovations))
    remaining = innovations * np.sqrt(rest)
    mean = weights @ remaining
    share = weights / max(1 - weights @ weights, 1e-12)
    anomalies = (remaining - mean) * np.sqrt(share)[:, None]
    _, spread, axes = np.linalg.svd(anomalies, full_matrices=False)
    along = axes @ mean
    distance = (along**2 / (1 + spread**2)).sum() + ((mean - along @ axes) ** 2).sum()
    return float(weighted - 0.5 * (distance + np.log1p(spread**2).sum()))


def thin(tables: Sequence[Array], count: int, rng: np.random.Generator) -> Array:
    """Choose `count` rows, in random order, whose percentiles of each column are those of all.

    This is herding: the next row is the one, of a random half, that most lowers the energy
    distance between the ranks of the chosen rows and those of all. The `tables` count equally,
    however many columns each has.
    """
    if count >= (n := len(summaries := np.hstack(tables))):
        return rng.permutation(n)
    widths = np.array([each.shape[1] for each in tables])
    shares = np.repeat(widths[0] / widths, widths)
    # Rounding must not decide between rows that are equal.
    summaries = np.round((summaries - summaries[0]) / (np.ptp(summaries, axis=0) + 1e-300), 7)
    ranks = (summaries.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / n
    # Costs are often tied, and a matrix product would break ties differently on each processor.
    to_all, cost = ((ranks**2 + (1 - ranks) ** 2) * shares).sum(axis=1) / 2, np.zeros(n)
    is_free, chosen = np.ones(n, bool), [rng.integers(n)]
    while len(chosen) < count:
        is_free[chosen[-1]] = False
        cost += to_all - (np.abs(ranks - ranks[chosen[-1]]) * shares).sum(axis=1)
        offered = rng.permutation(np.flatnonzero(is_free))[: -(-is_free.sum() // 2)]
        chosen.append(offered[(cost + to_all / 2)[offered].argmin()])
    return rng.permutation(chosen)
