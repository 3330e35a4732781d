"""Conditioning any sampler's samples on inequalities.

The likelihood of "at most u", with the error s, is Phi((u - H d) / s). Where enough samples meet
the inequalities, they are chosen by that, which is exact. Otherwise the worst is met by moving
them along their regression on it, which is exact for a Gaussian posterior, and so on.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from skdsi._conditioning.task import Draw
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import Step, advance, compose
from skdsi._numerics.weights import systematic_resample

Limits = Sequence[tuple[int, Measurements]]

# A choice is trusted while it rests on this many members, and on this share of the draws.
_FEWEST_MEMBERS, _LEAST_SHARE = 20, 0.02
_AMPLE_SHARE = 0.25
_FIRST_DRAW, _MOST_ENTRIES = 400, 2**25


def margins(limits: Limits, runs: Array) -> Array:
    """How many errors each run lies within each limit."""
    parts = [
        (sign * (each.targets - each.operator(runs)) / each.deviations)[:, each.present]
        for sign, each in limits
    ]
    return np.hstack([np.empty((len(runs), 0)), *parts])


def log_likelihood(limits: Limits, runs: Array) -> Array:
    return log_ndtr(margins(limits, runs)).sum(axis=1)


def draw_within(
    limits: Limits,
    draw: Callable[[int], Draw],
    n: int,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> Draw:
    """Draw `n` samples within `limits`. `draw` knows nothing of them, and has `shape` members."""
    most = max(n, _MOST_ENTRIES // shape[1])
    pool = draw(max(n, min(_FIRST_DRAW, most)))
    share = np.exp(log_likelihood(limits, pool.samples)).mean()
    is_enough = share >= min(max(_FEWEST_MEMBERS / shape[0], _LEAST_SHARE), _AMPLE_SHARE)
    if (needed := min(round(n / (share if is_enough else _AMPLE_SHARE)), most)) > len(pool.samples):
        pool = draw(needed)
    size, labels = len(pool.samples), pool.diagnostics.get("sample_scenarios")
    log_weights = log_likelihood(limits, pool.samples)
    if not is_enough or share * size < _AMPLE_SHARE * n:
        groups = [np.arange(size)] if labels is None else [labels == each for each in set(labels)]
        for rows in sorted(groups, key=lambda rows: rows.argmax()):
            moved, log_weights[rows] = _move(limits, pool.samples[rows], rng)
            if pool.simulated is not None:
                pool.simulated[rows] += moved - pool.samples[rows]
            pool.samples[rows] = moved
    weights = softmax(log_weights)
    if labels is not None:
        table = pool.diagnostics["scenarios"]
        table["posterior"] = [weights[labels == name].sum() for name in table.index]
    chosen = rng.permutation(systematic_resample(weights, n, rng))
    for key, value in pool.diagnostics.items():
        pool.diagnostics[key] = value[chosen] if isinstance(value, np.ndarray) else value
    simulated = None if pool.simulated is None else pool.simulated[chosen]
    return replace(pool, samples=pool.samples[chosen], simulated=simulated)


def _move(limits: Limits, samples: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Meet the worst limits until weights can take the rest. Return the samples and log weights."""
    state, n, evidence = margins(limits, samples), len(samples), 0.0
    noise, is_met, steps = rng.standard_normal(state.shape), np.zeros(state.shape[1], bool), []
    can_move = np.ptp(state, axis=0) > 0
    # Meeting one limit can undo another a little, so each may get a few turns.
    for _ in range(3 * can_move.sum()):
        terms = np.where(is_met, np.where(state + noise < 0, log_ndtr(state), 0), log_ndtr(state))
        if logsumexp(terms[:, can_move].sum(axis=1)) >= np.log(_AMPLE_SHARE * n):
            break
        worst = np.where(can_move, logsumexp(terms, axis=0), np.inf).argmin()
        readings = state[:, worst] + noise[:, worst]
        allowed, log_share = _truncated(readings)
        anomalies = readings - readings.mean()
        regression = anomalies / (anomalies @ anomalies)
        steps.append(Step((allowed - readings)[:, None], regression[:, None]))
        state = advance(state, steps[-1])
        noise[:, worst], is_met[worst] = allowed - state[:, worst], True
        evidence += log_share
    terms = np.where(is_met & (state + noise >= 0), 0, log_ndtr(state))
    return compose(steps, np.arange(n), n).of(samples), evidence + terms.sum(axis=1)


def _truncated(values: Array) -> tuple[Array, float]:
    """Values of the same ranks in the part of their distribution above 0, and its log share."""
    ranks, inside = (values.argsort().argsort() + 0.5) / len(values), values[values > 0]
    if len(inside) >= max(_FEWEST_MEMBERS, _AMPLE_SHARE * len(values)):
        return np.quantile(inside, ranks), np.log(len(inside) / len(values))
    mean, deviation = values.mean(), values.std()
    log_share = log_ndtr(mean / deviation)
    return mean - deviation * ndtri_exp(log_share + np.log1p(-ranks)), log_share
