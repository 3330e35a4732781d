"""Means of the histories as one normal distribution, for the field and for each run."""

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._numerics.leave_one_out import determinant_ratio

# A flow is taken in logarithms down to this share of its typical size.
_KNEE = 0.05
# Sums of flows are curved in logarithms, so no relation among those is trusted beyond this.
_CURVATURE = 0.1


class Joint:
    """The rows of `table` hold the errors of some means, the field's means, and each run's.

    `values` are in units of the errors, and the field may have `spread` times the runs' spread.
    Arrays have a row for the field, and then one for each run, which is left out and measured
    with an error. So the runs show what chance gives.
    """

    def __init__(self, table: Array, spread: float = 1.0) -> None:
        self.errors, self.values, n = table[0], table[1:] / table[0], len(table) - 2
        self.centre = self.values[1:].mean(axis=0)
        own = spread * np.vstack([0 * self.centre, self.values[1:] - self.centre]) / np.sqrt(n - 1)
        # A fixed seed, so that the verdict depends on the data alone.
        self.values[1:] += np.random.default_rng(0).standard_normal((n, len(self.centre)))
        _, singular, axes = np.linalg.svd(own, full_matrices=False)
        # The precision is I - root root'. Leaving a run out adds the square of `pushed` to it.
        self.root = axes.T * singular / np.hypot(1, singular)
        gaps = (self.values - self.centre) * n / (n - 1)
        # The mean moves when a run is left out, which takes a little more from the covariance.
        own *= np.sqrt(n / (n - 1))
        solved, pushed = (rows - rows @ self.root @ self.root.T for rows in (gaps, own))
        self.pushed = pushed / np.sqrt(determinant_ratio(pushed, own))[:, None]
        self.solved = solved + self.pushed * np.vecdot(self.pushed, gaps)[:, None]

    def test(self, at: Array, fault: Array) -> tuple[Array, Array]:
        """The deviance that is saved by taking a `fault` out of the columns `at`, and its size."""
        slope = np.vecdot(fault, self.solved[:, at])
        curvature = (fault**2).sum(axis=-1) - ((fault @ self.root[at]) ** 2).sum(axis=-1)
        size = slope / np.maximum(curvature + np.vecdot(fault, self.pushed[:, at]) ** 2, 1e-12)
        return slope * size, size


class LogJoint(Joint):
    """The same in logarithms, for the columns whose flow has a typical size among `flows`.

    Rates are skewed, and a sixth of one is as rare as six times it. Only logarithms show that, and
    only plain rates keep a balance exactly. `factor` is what a small factor does to each column.
    """

    def __init__(self, table: Array, flows: Array) -> None:
        is_flow, knee = flows > 0, np.maximum(_KNEE * flows, 2 * table[0])
        logs = np.where(is_flow, np.arcsinh(table / knee), table)
        slopes = np.where(is_flow, 1 / np.hypot(table[1:], knee), 1)
        logs[0] = np.hypot(table[0] * slopes[0], _CURVATURE * is_flow)
        super().__init__(logs)
        self.factor = table[1:] * slopes / self.errors
