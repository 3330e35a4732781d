"""Arps declines, fitted to the late rates of each run. Times are in years."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skdsi._numerics.arrays import Array

LONGEST_TAIL = 100.0
# A well that has stood for longer than this as the runs end is shut for good.
LONGEST_STOP = 0.26
_WINDOWS, _FEWEST_STEPS, _MOST_STEPS = (3.0, 1.5, 0.75), 6, 60
_FEWEST_TO_FIT = 4
# The first stands for 0, the exponential decline, so that one formula serves for all.
_EXPONENTS = np.r_[1e-6, np.linspace(0.05, 1, 20)]
_JUMP, _STEPS_BESIDE = np.log(1.15), 6
# A step counts as downtime if it lies under the trend by so many deviations, and by this share.
_DEVIATIONS, _LEAST_DIP = 3.0, 0.03
_QUARTILE, _TINY = 0.6745, 1e-300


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
    first = min(np.searchsorted(edges, edges[-1] - _WINDOWS[0]), len(edges) - 1 - _FEWEST_STEPS)
    edges, rates = edges[max(first, 0) :] - edges[-1], rates[:, max(first, 0) :]
    # Samples are sums of runs, and so a shut well's rate may be a rounding error above 0.
    flows = rates > 1e-6 * np.abs(rates).max(axis=1, keepdims=True)
    is_open = flows[:, edges[1:] >= -LONGEST_STOP].any(axis=1)
    edges, rates = _thinned(edges, rates * flows)
    times, flows = (edges[1:] + edges[:-1]) / 2, rates > 0
    logs = np.log(np.where(flows, rates, 1))

    slope, scatter = _usual_slope(times, logs, flows)
    is_late = _since_last_jump(logs - slope * times, flows, np.diff(edges))
    fit, rows = np.empty((3, len(logs), 1)), np.arange(len(logs))
    # A run that has just left its plateau, or has levelled off, is fitted over less of its end.
    for window in _WINDOWS:
        is_late[rows] &= times >= min(-window, times[-_FEWEST_STEPS:][0])
        used = (flows & is_late)[rows]
        fit[:, rows] = _flowing_trend(times, logs[rows], used, slope[rows])
        gaps = logs[rows] - _logs_of(fit[:, rows], times)
        rows = rows[_misses_the_end(gaps, used, scatter[rows])]
    (level, decline, exponent), trend = fit, _logs_of(fit, times)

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


def _usual_slope(times: Array, logs: Array, flows: Array) -> tuple[Array, Array]:
    """The slope and the scatter from step to step, which a few stops or a jump leave alone."""
    if len(times) < 2:
        return np.zeros((len(logs), 1)), np.zeros((len(logs), 1))
    pairs = flows[:, 1:] & flows[:, :-1]
    slope = _median(np.diff(logs) / np.diff(times), pairs)
    scatter = _median(np.abs(np.diff(logs - slope * times)), pairs) / _QUARTILE / np.sqrt(2)
    return np.minimum(slope, 0), scatter


def _since_last_jump(levels: Array, flows: Array, lengths: Array) -> Array:
    """The steps from the last lasting rise or fall of the rate on, as at a workover or a choke."""

    def ahead(values: Array, n: int = _STEPS_BESIDE) -> Array:
        return sliding_window_view(np.pad(values, ((0, 0), (0, n - 1)), "edge"), n, axis=1)

    steps, levels = np.arange(levels.shape[1]), np.where(flows, levels, -np.inf)
    held = np.take_along_axis(levels, np.maximum.accumulate(flows * steps, axis=1), 1)
    before = ahead(np.pad(held, ((0, 0), (_STEPS_BESIDE, 0)), constant_values=np.nan))
    before = before[:, steps]
    after = _median(ahead(levels, 3), ahead(flows, 3))[..., 0]
    is_rise = np.minimum(levels, after) > before.max(axis=2) + _JUMP
    lasts = ahead(np.pad(flows * lengths, ((0, 0), (0, 1))))[:, steps].sum(axis=2) > LONGEST_STOP
    is_fall = lasts & (ahead(levels).max(axis=2) < before[..., -2:].min(axis=2) - _JUMP)
    return steps >= (flows * (is_rise | is_fall) * steps).max(axis=1, keepdims=True)


def _flowing_trend(times: Array, logs: Array, used: Array, slope: Array) -> Array:
    """An Arps fit that leaves out downtime. Too few steps give only a level to the `slope`."""
    given = np.where(used.sum(axis=1, keepdims=True) < _FEWEST_TO_FIT, slope, np.nan)
    trend = _upper_trend(times, logs, used, given)
    first = _arps(times, logs, _without_dips(logs - trend, used), -given)
    return _arps(times, logs, _without_dips(logs - _logs_of(first, times), used), -given)


def _logs_of(fit: Array, times: Array) -> Array:
    level, decline, b = fit
    return (level - np.log(np.maximum(1 + b * decline * times, 1e-3)) / b).clip(-600, 600)


def _misses_the_end(gaps: Array, used: Array, scatter: Array) -> Array:
    """Whether all of the last steps lie under the fit, or most of them above it."""
    is_last = used & (used[:, ::-1].cumsum(axis=1)[:, ::-1] <= _FEWEST_TO_FIT)
    highest = np.where(is_last, gaps, -np.inf).max(axis=1, keepdims=True)
    misses = np.maximum(-highest, _median(gaps, is_last)) > np.maximum(2 * scatter, _LEAST_DIP / 2)
    return misses[:, 0] & used.any(axis=1)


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
    deviation = _median(gaps, flows & (gaps >= 0)) / _QUARTILE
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
