"""Draws of one series' discrepancy and changes, given what each sample leaves of the readings."""

from dataclasses import dataclass, fields

import numpy as np

from skdsi._discrepancy.downtime import CHANGES_FOR_GOOD, end_of, share_before
from skdsi._discrepancy.estimate import Estimate
from skdsi._discrepancy.future_changes import repeated
from skdsi._discrepancy.likelihood import Likelihood
from skdsi._discrepancy.process import Features, Part
from skdsi._discrepancy.series import Series
from skdsi._discrepancy.variances import GROUPS
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import lower_root


class SharedNoise:
    """White noise with the same `correlation` between any two series of one kind."""

    def __init__(
        self, members: list[Series], correlation: float, n: int, rng: np.random.Generator
    ) -> None:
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


def _paired(n: int, width: int, rng: np.random.Generator) -> Array:
    """Normal rows, of which each group has opposite pairs, so that the seed moves P50 less."""
    half = rng.standard_normal((-(-n // (2 * GROUPS)), GROUPS, width))
    return np.concatenate(np.hstack([half, -half]))[:n]


@dataclass
class Luck:
    """Uniform numbers that the series of one well share, so that they stop and change together."""

    path: Array
    duration: Array
    onset: Array
    member: Array

    @classmethod
    def of(cls, n: int, rng: np.random.Generator) -> "Luck":
        return cls(*((rng.permutation(n) + 0.5) / n for _ in fields(cls)))


def conditioned(
    likelihood: Likelihood,
    variances: Array,
    found: Estimate,
    transformed: Array,
    paths: Array,
    luck: Luck,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """What takes the `transformed` samples to the readings: more discrepancy, and the changes.

    Sample i has the variances of the group i modulo their number, and the labels ``paths[i]``.
    """
    averages, n = likelihood.averages, len(transformed)
    series, groups = averages.series, np.arange(n) % len(variances)
    noise = averages.noise(found.drift, with_model_error=not found.holds_model_error)
    innovations = averages.values - averages.of(transformed - series.mean)
    innovations -= rng.standard_normal(innovations.shape) @ lower_root(noise).T
    # Readings that the method was not given have yet to shape their own series.
    rest = noise + likelihood.members.T @ likelihood.members * averages.is_withheld
    weights, changes = np.zeros(innovations.shape), np.zeros(transformed.shape)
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
            ends = end_of(series, starts[-1], CHANGES_FOR_GOOD, luck.duration[here])
            passed = (1 - share_before(series, ends)) * (series.curve.clock > series.clock[-1])
            changes[here] -= sizes[:, -1:] * at_steps[-1] * passed
            if found.is_carried:
                changes[here] += repeated(series, (sizes * at_steps[:, -1])[:, is_late], rng)
    if averages.is_withheld:
        changes += weights @ likelihood.members.T @ series.anomalies
    return likelihood.discrepancy(variances[groups], weights), changes
