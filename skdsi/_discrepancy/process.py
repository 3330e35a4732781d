"""The discrepancy of one series, as a sum of Gaussian processes over the steps of the runs.

Each is a linear map of white noise that costs time in proportion to the steps. The same map gives
its covariance, its draws and its posterior mean.
"""

from dataclasses import dataclass

import numpy as np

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
class White:
    """Independent at each step, with the deviations `scale`. Rows are draws."""

    scale: Array

    def of(self, noise: Array) -> Array:
        return noise * self.scale

    adjoint = of


@dataclass
class Markov:
    """The running sum of `inflow` times noise, times `scale`.

    A memory that fades is a `scale` that falls and an `inflow` that grows. Neither can overflow,
    since the runs span a hundred periods at most.
    """

    inflow: Array
    scale: Array

    @classmethod
    def fading(cls, lags: Array, scale: Array) -> "Markov":
        """Of the variance ``scale**2``. `lags` are the steps' lengths, in correlation times."""
        left = np.exp(-np.r_[0, lags[1:]].cumsum())
        return cls(np.sqrt(-np.expm1(-2 * lags)) / left, scale * left)

    def of(self, noise: Array) -> Array:
        return (noise * self.inflow).cumsum(axis=1) * self.scale

    def adjoint(self, rows: Array) -> Array:
        return (rows * self.scale)[:, ::-1].cumsum(axis=1)[:, ::-1] * self.inflow


@dataclass
class Features:
    """A normal combination of the rows of `shapes`."""

    shapes: Array

    def of(self, noise: Array) -> Array:
        return noise @ self.shapes

    def adjoint(self, rows: Array) -> Array:
        return rows @ self.shapes.T


Part = White | Markov | Features


def parts_of(series: Series, level: Array) -> list[Part]:
    """The parts in the order of `NAMES`, each of about the size ``series.unit``.

    `level` is a transformed guess of the curve. Where all members agree, as on a rate target or in
    a shut-in, there is no discrepancy.
    """
    scale, clock = series.unit * series.varies, series.curve.clock
    if series.asinh.bends:
        scale = scale * np.hypot(_WITHOUT_FLOW, np.tanh(np.maximum(level, 0)))
    periods = np.diff(clock, prepend=-np.inf) / series.period
    # The walk begins with the well, and rests while it is shut.
    walked = np.sqrt(np.r_[0, periods[1:]] / _WALK) * series.varies
    return [
        White(scale),
        Markov.fading(periods / _FAST, scale),
        Markov.fading(periods / _SLOW, scale),
        Markov(walked, scale),
        Features(scale[None]),
        Markov.fading(periods / _FAST, _pace(series)),
        Features(np.zeros((0, len(clock))) if series.asinh.bends else series.anomalies),
        Features(_state_shapes(series) * scale.astype(np.float32)),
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
    # Single precision halves their memory, and makes the sines several times as quick.
    angles = angles.astype(np.float32)
    return np.vstack([np.cos(angles), np.sin(angles)]) * _STATE_FEATURES**-0.5


def _season_shapes(series: Series) -> Array:
    """The year's first harmonics, if times count days."""
    angles = 2 * np.pi / _YEAR * np.outer(_HARMONICS, series.curve.clock)
    weights = np.tile(1 / _HARMONICS / np.linalg.norm(1 / _HARMONICS), 2)[:, None]
    counts_days = series.place.layout.time_unit in (None, "days") and np.ptp(angles[0]) > 4 * np.pi
    return np.vstack([np.cos(angles), np.sin(angles)]) * weights * counts_days
