"""One history as a Gaussian: the simulation, the discrepancy, changes and noise.

It is taken as at most a few hundred averages of its readings, which bounds every later cost.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skdsi._data.measurements.errors import Drift
from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.events import CHANGE, ORDINARY, Events, change_chances, change_variances
from skdsi._discrepancy.process import Part, parts_of
from skdsi._discrepancy.series import FEWEST_READINGS, Series
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert
from skdsi._numerics.leave_one_out import determinant_ratio

# Several costs grow with averages times steps, so runs of thousands of steps get fewer averages.
_MOST_AVERAGES, _MOST_ENTRIES = (120, 240), 2**19
# Water breaks through in steps too. A change counts if it scores this many times any member's step.
_BEYOND_MEMBERS = 3.0


@dataclass(eq=False)
class Averages:
    """The readings that count, averaged within each step of the runs, or over several steps.

    `fitted` is the physical history so far as it is known. The readings are taken along the
    transform's tangent there: a tangent at the readings would favour those that err towards a steep
    part. `values` are transformed anomalies, and `noise` is the covariance of their stated errors.
    """

    series: Series
    events: Events
    stated: Measurements
    # Whether the other series rule out its level, so that it keeps an offset of its own.
    is_suspect: bool = False
    # Whether a balance shows its level to be that of the rock, however rare among the members.
    is_borne_out: bool = False

    def __post_init__(self) -> None:
        series, labels = self.series, self.events.labels
        self.counted = np.flatnonzero((labels <= CHANGE).any(axis=0))
        most = int(np.clip(_MOST_ENTRIES / len(series.curve.columns), *_MOST_AVERAGES))
        self.group = _groups(series.place.after, labels, self.counted, most)
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        self.sizes = np.diff(starts, append=len(self.group))
        self.middle = self.counted[starts + self.sizes // 2]
        self.clock = series.clock[self.middle]
        self.linearise(series.values, series.asinh.cautious_slope(series.values, series.errors))

    def linearise(self, fitted: Array, slope: Array | None = None) -> None:
        series, counted, asinh = self.series, self.counted, self.series.asinh
        self.fitted, self.slope = fitted, asinh.slope(fitted) if slope is None else slope
        self.errors = series.errors_at(fitted)
        readings = asinh(fitted) + self.slope * (series.values - fitted)
        readings -= series.place(series.mean[None])[0]
        deviations = self.errors * self.slope
        weights = deviations[counted] ** -2.0
        precision = np.bincount(self.group, weights)
        self.shares = weights / precision[self.group]
        self.values = self.mean_of(readings)

        # Stated correlations may be of any kind, so only independent errors are averaged out.
        self.deviations = deviations[self.middle]
        self.white = precision**-0.5 * self._understatement(readings / deviations, deviations)
        if not self.stated.errors.is_independent:
            self.white = self.deviations

    def mean_of(self, readings: Array) -> Array:
        """The averages of a value for each reading."""
        return np.bincount(self.group, self.shares * readings[self.counted])

    def _understatement(self, scaled: Array, deviations: Array) -> float:
        """How much more readings within one step scatter than their errors allow."""
        if len(self.middle) == len(self.counted):
            return 1.0
        first, second = self.counted[:-1], self.counted[1:]
        is_pair = (np.diff(self.group) == 0) & (np.diff(self.series.place.after[self.counted]) == 0)
        gaps = (scaled * deviations)[second] - (scaled * deviations)[first]
        squares = (gaps**2 / (deviations[first] ** 2 + deviations[second] ** 2))[is_pair]
        return float(np.sqrt(max((squares.sum() + 1) / (len(squares) + 1), 1)))

    @cached_property
    def operator(self) -> Any:
        """The sparse matrix that takes a curve to these averages."""
        place, width = self.series.place, len(self.series.curve.columns)
        rows = self.shares, self.counted, np.append(0, self.sizes.cumsum())
        means = sparse.csr_array(rows, (len(self.middle), len(place))) @ place.matrix
        rows = means.data, place.columns[means.indices], means.indptr
        return sparse.csr_array(rows, (len(self.middle), width))

    @cached_property
    def adjoint(self) -> Any:
        return self.operator.T

    def of(self, curves: Array) -> Array:
        return (self.operator @ curves.T).T

    def noise(self, drift: Drift | None, with_model_error: bool = True) -> Array:
        if not self.stated.errors.is_independent:
            rows = self.series.rows[self.middle]
            scale = self.deviations / self.stated.deviations[rows]
            return self.stated.covariance(rows, with_model_error) * np.outer(scale, scale)
        if drift is None or not drift.share:
            return np.diag(self.white**2)
        noise = np.exp(np.abs(self.clock[:, None] - self.clock) / -drift.length)
        noise *= drift.share * self.deviations[:, None] * self.deviations
        noise.ravel()[:: len(noise) + 1] += (1 - drift.share) * self.white**2
        return noise

    def kept(self, path: int = 0) -> Array:
        """The averages that count under one way to label the readings."""
        return np.flatnonzero(self.events.labels[path, self.middle] <= CHANGE)

    def is_offset(self, starts: Array) -> Array:
        """A change at the first reading that counts is an offset of the whole series."""
        return starts == (self.counted[0] if len(self.counted) else -1)

    @property
    def is_withheld(self) -> bool:
        """An offset takes a shift out exactly, but leaves some of a wrong factor in the shape."""
        return self.is_suspect and self.series.asinh.bends

    @property
    def has_offset(self) -> bool:
        return bool((self.events.labels[0, self.counted[:1]] == CHANGE).any())

    def changes(self, path: int = 0) -> tuple[Array, Array, Array]:
        """The readings at which changes begin, and their roots at the averages and at the steps."""
        series = self.series
        starts = np.flatnonzero(self.events.labels[path] == CHANGE)
        if not len(starts):
            return starts, np.empty((0, len(self.middle))), np.empty((0, len(series.curve.columns)))
        is_offset = self.is_offset(starts)
        sizes = np.sqrt(change_variances(series)[np.where(is_offset, 0, starts)])[:, None]
        # An offset holds before the first reading too.
        firsts = np.where(~is_offset, series.place.after[starts], 0)
        at_steps = np.arange(len(series.curve.columns)) >= firsts[:, None]
        return starts, sizes * (self.middle >= starts[:, None]), sizes * at_steps


def _groups(steps: Array, labels: Array, counted: Array, most: int) -> Array:
    """Number the averages. Older ones span more steps, and none spans a change or open label."""
    rank = np.unique(steps[counted], return_inverse=True)[1]
    if (count := rank.max(initial=0) + 1) > most:
        rank = np.floor(most * (1 - rank / count) ** (2 / 3) - 1e-9)
    is_open = (labels != labels[0]).any(axis=0)[counted]
    follows_open = np.r_[True, is_open[:-1]][: len(counted)]
    is_first = (labels == CHANGE).any(axis=0)[counted] | is_open | follows_open
    return np.cumsum(is_first | (np.diff(rank, prepend=np.inf) != 0)) - 1


class Likelihood:
    """Methods take the `variances` of the parts of the discrepancy, which may all be 0."""

    def __init__(self, averages: Averages) -> None:
        self.averages = averages
        self.members = averages.of(averages.series.anomalies)
        self.simulated = self.members.T @ self.members + _unseen_shapes(self.members)

    @cached_property
    def parts(self) -> list[Part]:
        averages, series, kept = self.averages, self.averages.series, self.averages.kept()
        # A rough fit is enough to tell where the well flows.
        slack = (series.unit / 2) ** 2 * np.eye(len(averages.values))
        whole = (self.simulated + averages.noise(None) + slack)[np.ix_(kept, kept)]
        weights = self.members[:, kept] @ np.linalg.solve(whole, averages.values[kept])
        return parts_of(series, series.mean + weights @ series.anomalies)

    @cached_property
    def kernels(self) -> Array:
        rows = self.averages.operator.toarray()
        return np.array([root @ root.T for root in (part.adjoint(rows) for part in self.parts)])

    def covariance(self, variances: Array, path: int = 0) -> Array:
        """Of the discrepancy and the changes."""
        changes = self.averages.changes(path)[1]
        return self.wander(variances) + changes.T @ changes

    def wander(self, variances: Array) -> Array:
        """The covariance of the discrepancy alone."""
        if not variances.any():
            return np.zeros(self.simulated.shape)
        return (variances @ self.kernels.reshape(len(variances), -1)).reshape(self.simulated.shape)

    def precision(self, variances: Array, drift: Drift | None, path: int = 0) -> Array:
        """That of the averages, with 0 for those that are set aside."""
        whole = self.simulated + self.covariance(variances, path) + self.averages.noise(drift)
        if len(kept := self.averages.kept(path)) == len(whole):
            return invert(whole)[0]
        among, precision = np.ix_(kept, kept), np.zeros(whole.shape)
        precision[among] = invert(whole[among])[0]
        return precision

    def discrepancy(self, variances: Array, weights: Array) -> Array:
        """Its mean at every step, for each row of `variances` and of solved `weights`."""
        spread = (self.averages.adjoint @ weights.T).T
        total = np.zeros(spread.shape)
        for at in np.flatnonzero(variances.any(axis=0)):
            total += self.parts[at].of(variances[:, [at]] * self.parts[at].adjoint(spread))
        return total

    def fitted(self, variances: Array, drift: Drift | None) -> tuple[Array, Array, Array]:
        """The means of the simulation, the discrepancy and the changes, at the readings."""
        averages, series = self.averages, self.averages.series
        weights = self.precision(variances, drift) @ averages.values
        simulation = series.mean + self.members @ weights @ series.anomalies
        discrepancy = self.discrepancy(variances[None], weights[None])[0]
        starts, roots, at_steps = averages.changes()
        jumps = np.bincount(starts, roots @ weights * at_steps[:, -1], len(series.rows))
        simulation, discrepancy = series.place(np.array([simulation, discrepancy]))
        return simulation, discrepancy, jumps.cumsum()

    def linearise(self, variances: Array, drift: Drift | None) -> Array:
        """Move the tangent to the fitted history, and return how much of that is due to changes."""
        simulation, discrepancy, changes = self.fitted(variances, drift)
        undo, level = self.averages.series.asinh.undo, simulation + discrepancy
        self.averages.linearise(undo(level + changes))
        return self.averages.fitted - undo(level)

    def refit(self, variances: Array, drift: Drift | None) -> Array:
        """Review the changes, and then `linearise`."""
        self._review_changes(variances, drift)
        return self.linearise(variances, drift)

    def _review_changes(self, variances: Array, drift: Drift | None) -> None:
        """Keep a change only if the whole history bears it out, and no member has its like.

        An offset is always tried, since the first few readings say little about it.
        """
        averages, labels = self.averages, self.averages.events.labels
        if len(averages.kept()) < FEWEST_READINGS or averages.is_borne_out:
            return
        first, log_odds = averages.counted[0], np.log(change_chances(averages.series))
        labels[labels[:, first] <= CHANGE, first], log_odds[first] = CHANGE, log_odds[0]
        for path in range(len(labels)):
            while len(starts := (changes := averages.changes(path))[0]):
                precision = self.precision(variances, drift, path)
                solved = changes[1] @ precision
                variance = determinant_ratio(solved, changes[1])
                scores = (solved @ averages.values) ** 2 / variance
                # The Savage-Dickey ratio: how unlikely a size of 0 has become.
                support = log_odds[starts] + (scores + np.log(variance)) / 2
                # The odds of the recent ones are the filter's, and are kept.
                is_settled = (labels[:, starts] == CHANGE).all(axis=0)
                is_needed = averages.is_suspect & (starts == first)
                support[~is_settled | is_needed] = np.inf
                if support.min() > 0:
                    by_chance = _BEYOND_MEMBERS * self._largest_step(variances, drift)
                    support = np.fmin(support, scores - by_chance)
                    support[is_settled & (path > 0)] = np.inf
                support[is_needed] = np.inf
                if support.min() > 0 or (path and is_settled[support.argmin()]):
                    break
                labels[labels[:, (at := starts[support.argmin()])] == CHANGE, at] = ORDINARY

    def _largest_step(self, variances: Array, drift: Drift | None) -> float:
        """The highest score of a step in any member that is left out."""
        whole = self.simulated + self.wander(variances)
        precision, n = invert(whole + self.averages.noise(drift))[0], len(self.members)
        solved = self.members @ precision
        ratio = determinant_ratio(solved, self.members, least=1e-9)[:, None]
        squares = solved[:, ::-1].cumsum(axis=1) ** 2
        of_steps = precision[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()
        return float(((n - 1) * squares / ratio**2 / (of_steps + squares / ratio)).max())


def _unseen_shapes(members: Array) -> Array:
    """One member's worth of the shapes that none of them has."""
    count = members.shape[1]
    if count < 2:
        return np.zeros((count, count))
    deviation = np.linalg.norm(np.gradient(members, axis=1), axis=0) * members.any(axis=0)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.outer(deviation, deviation) * np.exp(-lags) / len(members)
