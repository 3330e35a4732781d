"""The discrepancy of one series, as a sum of Gaussian processes over the steps of the runs.

Each is a linear map of white noise that costs time in proportion to the steps. The same map gives
its covariance, its draws and its posterior mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array

NAMES = ("white", "fast", "slow", "walk", "offset", "timing", "members", "state", "season")
WHITE, FAST = NAMES.index("white"), NAMES.index("fast")
# The correlation times of the fast and the slow part, and the time in which the walk reaches its
# size, in periods.
_FAST, _SLOW, _WALK = 1.5, 10.0, 50.0
_STATE_FEATURES = 64
# A rate that has all but stopped keeps this share of the discrepancy that it has while it flows.
_WITHOUT_FLOW = 0.3
_YEAR, _HARMONICS = 365.25, np.array([1, 2, 3])


@dataclass
class Markov:
    """x[t] = memory[t] x[t - 1] + size[t] noise[t], times `scale`. Rows are draws."""

    memory: Array
    size: Array
    scale: Array

    def of(self, noise: Array) -> Array:
        return self._solve(noise * self.size, "N") * self.scale

    def adjoint(self, rows: Array) -> Array:
        return self._solve(rows * self.scale, "T") * self.size

    def _solve(self, rows: Array, trans: str) -> Array:
        bands = np.array([np.ones(len(self.size)), np.r_[-self.memory[1:], 0]])
        return lapack.dtbtrs(bands, rows.T, uplo="L", trans=trans, diag="U")[0].T


@dataclass
class Features:
    """A normal combination of the rows of `shapes`."""

    shapes: Array

    def of(self, noise: Array) -> Array:
        return noise @ self.shapes

    def adjoint(self, rows: Array) -> Array:
        return rows @ self.shapes.T


Part = Markov | Features


def parts_of(series: Series, level: Array) -> list[Part]:
    """The parts in the order of `NAMES`, each of about the size ``series.unit``.

    `level` is a warped guess of the curve. Where all members agree, as on a rate target or in a
    shut-in, there is no discrepancy.
    """
    scale, clock = series.unit * series.varies, series.curve.clock
    if series.warp.bends:
        scale = scale * np.hypot(_WITHOUT_FLOW, np.tanh(np.maximum(level, 0)))
    periods = np.diff(clock, prepend=-np.inf) / series.period
    white, fast, slow = np.zeros(len(clock)), np.exp(-periods / _FAST), np.exp(-periods / _SLOW)
    # The walk begins with the well, and rests while it is shut.
    walked = np.sqrt(np.r_[0, periods[1:]] / _WALK) * series.varies
    return [
        *(Markov(memory, np.sqrt(1 - memory**2), scale) for memory in (white, fast, slow)),
        Markov(np.ones(len(clock)), walked, scale),
        Features(scale[None]),
        Markov(fast, np.sqrt(1 - fast**2), _pace(series)),
        Features(series.anomalies * (not series.warp.bends)),
        Features(_state_shapes(series) * scale),
        Features(_season_shapes(series) * scale),
    ]


def _pace(series: Series) -> Array:
    """How fast the members move apart. An error of timing is largest there, as at breakthrough."""
    if len(series.mean) < 2:
        return np.zeros(1)
    pace = (np.gradient(series.anomalies, axis=1) ** 2).sum(axis=0) * series.varies
    return series.unit * np.sqrt(pace / (pace.sum() / max(series.varies.sum(), 1) or 1))


def _state_shapes(series: Series) -> Array:
    """Smooth functions of the simulated value, so that two droughts are missed in the same way.

    They are random Fourier features of members that were each scaled to unit variance over time.
    """
    count, root = len(series.anomalies), np.sqrt(len(series.anomalies) - 1)
    runs = series.mean + root * series.anomalies[np.arange(_STATE_FEATURES) % count]
    if series.varies.any():
        runs -= runs[:, series.varies].mean(axis=1, keepdims=True)
        runs /= runs[:, series.varies].std(axis=1, keepdims=True) + 1e-9 * series.unit
    angles = runs * np.random.default_rng(0).standard_normal((_STATE_FEATURES, 1))
    return np.vstack([np.cos(angles), np.sin(angles)]) / np.sqrt(_STATE_FEATURES)


def _season_shapes(series: Series) -> Array:
    """The year's first harmonics, if times count days."""
    angles = 2 * np.pi / _YEAR * np.outer(_HARMONICS, series.curve.clock)
    weights = np.tile(1 / _HARMONICS / np.linalg.norm(1 / _HARMONICS), 2)[:, None]
    counts_days = series.place.layout.time_unit in (None, "days") and np.ptp(angles[0]) > 4 * np.pi
    return np.vstack([np.cos(angles), np.sin(angles)]) * weights * counts_days
