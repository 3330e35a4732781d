"""Arps declines, fitted to the late rates of each run. Times are in years."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skdsi._numerics.arrays import Array

LONGEST_TAIL = 100.0
# A well that has stood for longer than this as the runs end is shut for good.
_LONGEST_STOP = 0.26
_WINDOW, _FEWEST_STEPS, _MOST_STEPS = 3.0, 6, 60
_FEWEST_TO_FIT = 4
# The first stands for 0, the exponential decline, so that one formula serves for all.
_EXPONENTS = np.r_[1e-6, np.linspace(0.05, 1, 20)]
_WORKOVER, _STEPS_BEFORE = np.log(1.15), 6
# A step counts as downtime if it lies under the trend by so many deviations, and by this share.
_DEVIATIONS, _LEAST_DIP = 3.0, 0.03
_TINY = 1e-300


@dataclass(frozen=True)
class Decline:
    """Each run's flowing `rate` at the end, its nominal `decline` there, and its `exponent` b.

    The decline slows until it is the `terminal` one. The well flows for the share `uptime`.
    """

    rate: Array
    decline: Array
    exponent: Array
    terminal: float
    uptime: float

    @property
    def _switch(self) -> tuple[Array, Array]:
        """When the decline becomes the terminal one, and the share of the rate that is left."""
        b, ratio = self.exponent, self.decline / self.terminal
        return (ratio - 1) / (b * self.decline), np.exp(-np.log(ratio) / b)

    def life(self, limit: float) -> Array:
        """The years until the rate falls to the `limit`."""
        (switch, left), b = self._switch, self.exponent
        fall = np.log(np.maximum(self.rate, _TINY)) - np.log(max(limit, _TINY))
        with np.errstate(divide="ignore", over="ignore"):
            beyond = fall + np.log(left)
            early = np.expm1(b * fall) / (b * self.decline)
        years = np.where(beyond > 0, switch + beyond / self.terminal, early)
        return years.clip(0, LONGEST_TAIL) * (self.rate > 0)

    def volume(self, years: Array) -> Array:
        """Rate x years, by the times in each run's row of `years`."""
        switch, left, b, decline = (
            each[:, None] for each in (*self._switch, self.exponent, self.decline)
        )
        fall = np.log1p(b * decline * np.minimum(years, switch)) / b
        # The harmonic decline is the limit as b goes to 1.
        rest = np.maximum(1 - b, 1e-9)
        early = -np.expm1(-rest * fall) / (rest * decline)
        late = -left * np.expm1(-self.terminal * np.maximum(years - switch, 0)) / self.terminal
        return self.uptime * self.rate[:, None] * (early + late)


def fit_decline(edges: Array, rates: Array, terminal: float) -> Decline:
    """`rates` has a row for each run, and a column for each step between two `edges`."""
    first = min(np.searchsorted(edges, edges[-1] - _WINDOW), len(edges) - 1 - _FEWEST_STEPS)
    edges, rates = edges[max(first, 0) :] - edges[-1], rates[:, max(first, 0) :]
    # Samples are sums of runs, and so a shut well's rate may be a rounding error above 0.
    flows = rates > 1e-6 * np.abs(rates).max(axis=1, keepdims=True)
    is_open = flows[:, edges[1:] >= -_LONGEST_STOP].any(axis=1)
    edges, rates = _thinned(edges, rates * flows)
    times, flows = (edges[1:] + edges[:-1]) / 2, rates > 0
    logs = np.log(np.where(flows, rates, 1))

    slope = np.minimum(_usual_slope(times, logs, flows), 0)
    is_late = _since_last_rise(logs - slope * times, flows)
    is_short = (flows & is_late).sum(axis=1, keepdims=True) < _FEWEST_TO_FIT
    trend = _upper_trend(times, logs, flows & is_late, np.where(is_short, slope, np.nan))
    for _ in range(2):
        kept = _without_dips(logs - trend, flows & is_late)
        level, decline, exponent = _arps(times, logs, kept, np.where(is_short, -slope, np.nan))
        trend = level - np.log(np.maximum(1 + exponent * decline * times, 1e-3)) / exponent
        trend = trend.clip(-600, 600)

    # Stops that differ from run to run go on in the tail. One that all share was planned.
    is_counted = is_late & is_open[:, None]
    expected = (np.exp(trend) * is_counted).sum(axis=0)
    shares = (rates * is_counted).sum(axis=0)[expected > 0] / expected[expected > 0]
    uptime = min(float(np.median(shares)), 1.0) if len(shares) else 1.0
    rate = np.exp(level[:, 0]) * is_open
    return Decline(rate, np.maximum(decline[:, 0], terminal), exponent[:, 0], terminal, uptime)


def _thinned(edges: Array, rates: Array) -> tuple[Array, Array]:
    """Short steps are joined, which bounds the work."""
    if (n := rates.shape[1]) <= _MOST_STEPS:
        return edges, rates
    cuts = np.linspace(0, n, _MOST_STEPS + 1).astype(int)
    volumes = np.add.reduceat(rates * np.diff(edges), cuts[:-1], axis=1)
    return edges[cuts], volumes / np.diff(edges[cuts])


def _median(values: Array, counted: Array) -> Array:
    """The median of what is `counted` along the last axis, which is kept; 0 if nothing is."""
    ordered, n = np.sort(np.where(counted, values, np.inf)), counted.sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, -1) for at in (np.maximum(n - 1, 0) // 2, n // 2))
    return np.where(n > 0, (low + high) / 2, 0)


def _usual_slope(times: Array, logs: Array, flows: Array) -> Array:
    """From step to step, which a few stops or a workover leave alone."""
    if len(times) < 2:
        return np.zeros((len(logs), 1))
    return _median(np.diff(logs) / np.diff(times), flows[:, 1:] & flows[:, :-1])


def _since_last_rise(levels: Array, flows: Array) -> Array:
    """The steps from the last lasting rise of the rate on, as after a workover."""
    steps = np.arange(levels.shape[1])
    latest = np.maximum.accumulate(np.where(flows, steps, 0), axis=1)
    held = np.take_along_axis(np.where(flows, levels, -np.inf), latest, 1)
    before = np.pad(held, ((0, 0), (_STEPS_BEFORE, 0)), constant_values=np.inf)
    before = sliding_window_view(before, _STEPS_BEFORE, axis=1)[:, :-1].max(axis=2)
    ahead = (np.pad(each, ((0, 0), (0, 2))) for each in (levels, flows))
    after = _median(*(sliding_window_view(each, 3, axis=1) for each in ahead))[..., 0]
    is_rise = flows & (np.minimum(levels, after) > before + _WORKOVER)
    return steps >= (is_rise * steps).max(axis=1, keepdims=True)


def _line(times: Array, values: Array, weights: Array, given: Array) -> tuple[Array, Array]:
    """Each row's least-squares level at time 0, and its slope, unless that is `given`."""
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
    middle, mean = ((weights * each).sum(axis=1, keepdims=True) for each in (times, values))
    lever = weights * (times - middle)
    spread = (lever * (times - middle)).sum(axis=1, keepdims=True)
    slope = (lever * (values - mean)).sum(axis=1, keepdims=True) / np.maximum(spread, 1e-12)
    slope = np.where(np.isnan(given), slope, given)
    return mean - slope * middle, slope


def _upper_trend(times: Array, logs: Array, flows: Array, given: Array) -> Array:
    """The line that three quarters of the steps lie under, since downtime only lowers a rate."""
    weights = 1.0 * flows
    for _ in range(15):
        level, slope = _line(times, logs, weights, given)
        gaps = logs - level - slope * times
        weights = flows * np.where(gaps > 0, 3, 1) / np.maximum(np.abs(gaps), 0.003)
    return level + slope * times


def _without_dips(gaps: Array, flows: Array) -> Array:
    """The scatter is taken from the upper half, which downtime does not reach."""
    gaps = gaps - _median(gaps, flows)
    deviation = _median(gaps, flows & (gaps >= 0)) / 0.6745
    return flows & (gaps >= -np.maximum(_DEVIATIONS * deviation, _LEAST_DIP))


def _arps(times: Array, logs: Array, kept: Array, given: Array) -> Array:
    """The log of the rate at time 0, the decline there and b. The rate to the -b is a line."""
    centre, least = _median(logs, kept), np.full((len(logs), 1), np.inf)
    falls, best = (centre - logs) * kept, np.zeros((3, len(logs), 1))
    for b in _EXPONENTS:
        # With these weights the line fits the logs, to first order.
        level, slope = _line(times, np.expm1(b * falls) / b, kept * np.exp(-2 * b * falls), given)
        fitted = np.log1p(np.maximum(b * (level + slope * times), -0.999)) / b
        misfit = (kept * (fitted - falls) ** 2).sum(axis=1, keepdims=True)
        end = np.maximum(1 + b * level, 1e-3)
        is_better = (misfit < least) & (np.isnan(given) | np.isinf(least))
        found = [centre - np.log(end) / b, slope / end, np.full_like(end, b)]
        best, least = np.where(is_better, found, best), np.where(is_better, misfit, least)
    return best
