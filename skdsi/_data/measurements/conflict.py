"""Tests of whether the observations could have come from the prior.

Each member, with noise added, is what a consistent observation looks like. The observations
join them as one more row, every row is scored by the same rule, and the rank of the observations
is their p-value. That makes the false-alarm rate exact whatever the prior's shape.
"""

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array

FALSE_ALARM_RATE = 0.01
_FEWEST_MEMBERS_TO_RANK = 19
# Whatever the rank: this many times as far out as any member, and many errors beyond it.
_GROSS_REACH = 3.0
_GROSS_ERRORS = 5.0


def attainable_rate(alpha: float, n_members: int) -> float:
    """No rank is rarer than 1 in n + 1, and a handful of members cannot rank at all."""
    return max(alpha, 1 / (n_members + 1)) if n_members >= _FEWEST_MEMBERS_TO_RANK else 0.0


def _with_noise(innovations: Array) -> Array:
    # A fixed seed, so that a verdict depends on the data alone.
    rows = np.zeros((len(innovations) + 1, innovations.shape[1]))
    np.random.default_rng(0).standard_normal(out=rows[1:])
    rows[1:] -= innovations
    return rows


def single_conflicts(
    simulated: Array, measured: Measurements, alpha: float = FALSE_ALARM_RATE
) -> tuple[Array, Array]:
    """Return each observation's p-value, adjusted for their number, and whether it conflicts.

    Where the prior has no spread, any one member stands for all, and only the error counts.
    """
    p_values, conflicts = np.full(len(measured.targets), np.nan), measured.level_shifts.copy()
    flat, used = measured.flat, measured.used
    gaps = (measured.targets - measured.operator(measured.member[None])[0])[flat]
    tails = 2 * ndtr(-np.abs(gaps) / measured.deviations[flat])
    p_values[flat] = np.minimum(tails * measured.present.sum(), 1)
    conflicts[flat] |= ((p_values <= alpha) & ~measured.outliers & ~measured.downtime)[flat]
    if len(used):
        p_values[used], beyond = _ranked(simulated, measured, alpha)
        conflicts[used] |= beyond
    return p_values, conflicts


def _ranked(simulated: Array, measured: Measurements, alpha: float) -> tuple[Array, Array]:
    innovations = (measured.values - simulated) / measured.errors.total
    rows = _with_noise(innovations)
    ordered = np.sort(rows.T, axis=1)
    middle = np.median(ordered[:, (len(rows) - 1) // 2 : len(rows) // 2 + 1], axis=1)
    # Distances count in units of the runner-up on that side, which suits skewed columns.
    up, down = np.maximum([ordered[:, -2] - middle, middle - ordered[:, 1]], 1.0)
    rows -= middle
    reach = np.maximum(rows / up, rows / -down)
    worst = np.sort(reach.max(axis=1))
    p_values = 1 - np.searchsorted(worst, reach[0]) / len(worst)
    beyond = np.maximum(innovations.min(axis=0), -innovations.max(axis=0))
    gross = (reach[0] > _GROSS_REACH) & (beyond > _GROSS_ERRORS)
    return p_values, gross | (p_values <= attainable_rate(alpha, len(simulated)) + 1e-12)


def joint_conflict(
    simulated: Array, measured: Measurements, alpha: float = FALSE_ALARM_RATE
) -> tuple[float, bool]:
    """Return the p-value of the observations' Mahalanobis distance, and whether it conflicts."""
    rows = _with_noise(measured.innovations(simulated))
    rows -= rows.mean(axis=0)
    n, m = rows.shape
    axes, spread, _ = linalg.svd(
        rows if m <= n else linalg.qr(rows.T, mode="r")[0][:n].T, full_matrices=False
    )
    # Leverage under a ridge of the noise's own size ranks as the leave-one-out distance does.
    leverage = axes**2 @ (spread**2 / (spread**2 + n))
    p_value = float(np.mean(leverage >= leverage[0]))
    return p_value, p_value <= attainable_rate(alpha, len(simulated)) + 1e-12
