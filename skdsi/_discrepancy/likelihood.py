"""The averages of one series as a Gaussian: the simulation, the discrepancy, changes and noise."""

from functools import cached_property

import numpy as np

from skdsi._data.measurements.errors import Drift
from skdsi._discrepancy.averages import Averages
from skdsi._discrepancy.events import CHANGE, ORDINARY, change_chances
from skdsi._discrepancy.process import Part, parts_of
from skdsi._discrepancy.series import FEWEST_READINGS
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert
from skdsi._numerics.leave_one_out import determinant_ratio

# Water breaks through in steps too. A change counts if it scores this many times any member's step.
_BEYOND_MEMBERS = 3.0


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
        wander = np.tensordot(variances, self.kernels, 1) if variances.any() else 0
        return wander + changes.T @ changes

    def precision(self, variances: Array, drift: Drift | None, path: int = 0) -> Array:
        """That of the averages, with 0 for those that are set aside."""
        whole = self.simulated + self.covariance(variances, path) + self.averages.noise(drift)
        among, precision = np.ix_(*[self.averages.kept(path)] * 2), np.zeros(whole.shape)
        precision[among] = invert(whole[among])[0]
        return precision

    def discrepancy(self, variances: Array, weights: Array) -> Array:
        """Its mean at every step, for each row of `variances` and of solved `weights`."""
        spread = (self.averages.operator.T @ weights.T).T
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

    def review_changes(self, variances: Array, drift: Drift | None) -> None:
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
                    support = np.fmin(
                        support, scores - _BEYOND_MEMBERS * self._largest_step(variances, drift)
                    )
                    support[is_settled & (path > 0)] = np.inf
                support[is_needed] = np.inf
                if support.min() > 0 or (path and is_settled[support.argmin()]):
                    break
                labels[labels[:, (at := starts[support.argmin()])] == CHANGE, at] = ORDINARY

    def _largest_step(self, variances: Array, drift: Drift | None) -> float:
        """The highest score of a step in any member that is left out."""
        whole = (
            self.simulated + np.tensordot(variances, self.kernels, 1) + self.averages.noise(drift)
        )
        precision, n = invert(whole)[0], len(self.members)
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
