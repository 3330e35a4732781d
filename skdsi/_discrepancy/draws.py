"""Draws of one series' discrepancy and changes: those in its history, and those to come."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from skdsi._discrepancy.estimate import Estimate, Fit
from skdsi._discrepancy.events import TAIL
from skdsi._discrepancy.likelihood import Likelihood
from skdsi._discrepancy.process import FAST, WHITE, Features, Part, parts_of
from skdsi._discrepancy.series import Series
from skdsi._discrepancy.variances import GROUPS
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import lower_root

_SMOOTH_PERIODS = 4
# The chances that a full stop, and that a change, lasts for good.
STOPS_FOR_GOOD, _CHANGES_FOR_GOOD = 0.05, 0.25
# Many a change only undoes the one before, so this share of them counts.
_COUNTED = 0.5


class SharedNoise:
    """White noise with the same `correlation` between any two series of one kind."""

    def __init__(self, members: list[Series], correlation: float, n: int, rng: Generator) -> None:
        self.clock = np.unique(np.concatenate([each.curve.clock for each in members]))
        self.correlation, self.n, self.rng = correlation, n, rng
        self.common: dict[tuple[int, int], Array] = {}

    def free_draws(self, series: Series, parts: list[Part], variances: Array) -> Array:
        """The discrepancy before any reading, with a row of `variances` for each group."""
        sizes = np.sqrt(variances)[np.arange(self.n) % len(variances)]
        total = np.zeros((self.n, len(series.curve.clock)))
        for at, part in enumerate(parts):
            total += part.of(sizes[:, [at]] * self._noise(series, part, at))
        return total

    def _noise(self, series: Series, part: Part, at: int) -> Array:
        width = len(part.shapes) if isinstance(part, Features) else len(self.clock)
        if (at, width) not in self.common:
            self.common[at, width] = _paired(self.n, width, self.rng)
        common = self.common[at, width]
        if not isinstance(part, Features) and len(series.curve.clock) < len(self.clock):
            ends = np.searchsorted(self.clock, series.curve.clock)
            common = np.diff(common.cumsum(axis=1)[:, ends], prepend=0)
            common /= np.sqrt(np.diff(ends, prepend=-1))
        own = _paired(self.n, common.shape[1], self.rng)
        return np.sqrt(self.correlation) * common + np.sqrt(1 - self.correlation) * own


def _paired(n: int, width: int, rng: Generator) -> Array:
    """Normal rows, of which each group has opposite pairs, so that the seed moves P50 less."""
    half = rng.standard_normal((-(-n // (2 * GROUPS)), GROUPS, width))
    return np.concatenate(np.hstack([half, -half]))[:n]


@dataclass
class Uniforms:
    """Common random numbers for the series of one well, so that they stop and change together."""

    path: Array
    duration: Array
    onset: Array
    member: Array

    @classmethod
    def stratified(cls, n: int, rng: Generator) -> "Uniforms":
        return cls(*((rng.permutation(n) + 0.5) / n for _ in fields(cls)))


def with_discrepancy(
    series: Series, curves: Array, found: Estimate, shared: SharedNoise, uniforms: Uniforms
) -> tuple[Array, Array]:
    """The transformed `curves` with their discrepancy, and their lasting changes."""
    fit, transformed = found.fits.get(series), series.asinh(curves)
    if fit is None:
        parts, kind = parts_of(series, transformed.mean(axis=0)), found.kinds[series.quantity]
        transformed += shared.free_draws(series, parts, kind.sizes.by_group())
        return transformed, np.zeros(1)
    if not found.sizes_of(series) and not fit.averages.events.labels.any():
        return transformed, np.zeros(1)
    likelihood, variances = Likelihood(fit.averages), fit.sizes.by_group()
    if variances.any():
        transformed += shared.free_draws(series, likelihood.parts, variances)
    more, changes = _conditioned(likelihood, found, transformed, uniforms, shared.rng)
    transformed += more
    if variances.any() and series.quantity not in found.kinds:
        _smooth_unseen(transformed, series.asinh(curves), fit)
    return transformed, changes


def _smooth_unseen(real: Array, simulated: Array, fit: Fit) -> None:
    """Where no other series has shown wiggles, those within the meter's error are a mere guess."""
    series, noise = fit.averages.series, np.median(fit.averages.white) ** 2
    if fit.sizes.variances[[WHITE, FAST]].sum() * series.unit**2 < noise:
        steps, last = np.flatnonzero(series.varies), series.place.after[-1]
        width = _SMOOTH_PERIODS * series.period / np.median(np.diff(series.curve.clock))
        smooth = gaussian_filter1d((real - simulated)[:, steps], width)[:, steps > last]
        real[:, steps[steps > last]] = simulated[:, steps[steps > last]] + smooth


def _conditioned(
    likelihood: Likelihood, found: Estimate, samples: Array, uniforms: Uniforms, rng: Generator
) -> tuple[Array, Array]:
    """What takes the transformed `samples` to the readings: more discrepancy, and the changes.

    Sample i has the variances of the group i modulo their number.
    """
    averages, series = likelihood.averages, likelihood.averages.series
    variances, groups = found.fits[series].sizes.by_group(), np.arange(len(samples)) % GROUPS
    paths = averages.events.paths_at(uniforms.path)
    noise = averages.noise(found.drift, with_model_error=not found.holds_model_error)
    innovations = averages.values - averages.of(samples - series.mean)
    innovations -= rng.standard_normal(innovations.shape) @ lower_root(noise).T
    # Readings that the method was not given have yet to shape their own series.
    rest = noise + likelihood.members.T @ likelihood.members * averages.is_withheld
    weights, changes = np.zeros(innovations.shape), np.zeros(samples.shape)
    for path in np.unique(paths):
        here, kept = np.flatnonzero(paths == path), averages.kept(path)
        starts, at_averages, at_steps = averages.changes(path)
        sizes = rng.standard_normal((len(here), len(starts)))
        innovations[here] -= sizes @ at_averages
        for group in np.unique(groups[here]):
            block = np.ix_(here[groups[here] == group], kept)
            whole = likelihood.covariance(variances[group], path) + rest
            weights[block] = np.linalg.solve(whole[np.ix_(kept, kept)], innovations[block].T).T
        sizes += weights[here] @ at_averages.T
        changes[here] = sizes @ at_steps
        if (is_late := ~averages.is_offset(starts)).any():
            # A change that is young may yet pass.
            ends = end_of(series, starts[-1], _CHANGES_FOR_GOOD, uniforms.duration[here])
            passed = (1 - share_before(series, ends)) * (series.curve.clock > series.clock[-1])
            changes[here] -= sizes[:, -1:] * at_steps[-1] * passed
            if found.is_carried:
                changes[here] += _repeated(series, (sizes * at_steps[:, -1])[:, is_late], rng)
    if averages.is_withheld:
        changes += weights @ likelihood.members.T @ series.anomalies
    return likelihood.discrepancy(variances[groups], weights), changes


def _span(series: Series) -> float:
    return float(np.ptp(series.clock)) + series.period


def _repeated(series: Series, sizes: Array, rng: Generator) -> Array:
    """Each change of a series' own history may come again, either way. `sizes` are transformed."""
    clock = series.curve.clock
    further = np.zeros((len(sizes), len(clock)))
    for size in sizes.T:
        times = series.clock[-1] + _span(series) / _COUNTED * rng.standard_exponential(len(size))
        further += (rng.choice([-1, 1], len(size)) * size)[:, None] * (clock > times[:, None])
    return further


def rate_of_changes(found: Estimate) -> float:
    """Changes per series and unit of time, in a field whose simulator is shown to be wrong."""
    if not (found.is_carried and found.kinds):
        return 0.0
    steps = (np.diff(fit.changes[fit.averages.counted]) for fit in found.fits.values())
    return _COUNTED * sum(map(np.count_nonzero, steps)) / sum(map(_span, found.fits))


def end_of(series: Series, start: int, for_good: float, uniform: Array) -> Array:
    """When what has lasted from the reading `start` to the last will end; inf if never."""
    clock = series.clock
    began = clock[start - 1] if start else clock[0]
    passing = (1 - for_good) * (1 + (clock[-1] - began) / series.period) ** -TAIL
    left = (uniform * (for_good + passing) - for_good) / (1 - for_good)
    with np.errstate(divide="ignore"):
        return began + series.period * (np.maximum(left, 0) ** (-1 / TAIL) - 1)


def share_before(series: Series, ends: Array) -> Array:
    """The share of each step that lies before each of `ends`."""
    clock = series.curve.clock
    steps = np.diff(clock, prepend=clock[0] - series.period)
    return np.clip((ends[:, None] - clock) / steps + 1, 0, 1)
