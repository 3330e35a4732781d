"""Whether the histories show a discrepancy at all.

A hundred members are no Gaussian, so even a faithful simulator's field gains some likelihood from
a discrepancy. Each member, left out and measured with noise, shows how much. A discrepancy counts
as far as the field gains more than they do.
"""

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import rankdata

from skdsi._data.measurements.errors import Drift
from skdsi._discrepancy.likelihood import Likelihood
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert, lower_root
from skdsi._numerics.leave_one_out import determinant_ratio

# The discrepancies that are tried, as factors on the likely variances.
_FACTORS = np.array([0.1, 1, 10])
# The weight rises from 0 to 1 between these: in standard deviations of the members' gains, and in
# the logarithm of a likelihood ratio.
_DEVIATIONS, _LOG_RATIOS = (2.3, 3.3), (2.0, 8.0)
# With readings so precise that the members too gain this much from each, they cannot span a field.
_PER_READING = (0.1, 0.25)
_LEAST_WEIGHT = 0.1


def gains(likelihood: Likelihood, likely: Array, drift: Drift | None) -> Array:
    """The log likelihood ratio for a discrepancy: the field's, and then each member's."""
    averages, kept = likelihood.averages, likelihood.averages.kept()
    among, members = np.ix_(kept, kept), likelihood.members[:, kept]
    changes, noise, n = averages.changes()[1][:, kept], averages.noise(drift)[among], len(members)
    # A seed of the series' own, so that the verdict depends on the data alone.
    rng = np.random.default_rng(averages.series.curve.columns[0])
    measured = (
        members * n / np.sqrt(n - 1) + rng.standard_normal(members.shape) @ lower_root(noise).T
    )
    rows, own = np.vstack([averages.values[kept], measured]), np.vstack([0 * members[0], members])
    without = likelihood.simulated[among] + changes.T @ changes + noise
    added = np.tensordot(likely, likelihood.kernels, 1)[among]

    def log_density(factor: float) -> Array:
        precision, half_log = invert(without + factor * added)
        solved = rows @ precision
        ratio = determinant_ratio(own @ precision, own)
        squares = np.vecdot(solved, rows) + np.vecdot(solved, own) ** 2 / ratio
        return -half_log - (squares + np.log(ratio)) / 2

    return logsumexp(list(map(log_density, _FACTORS)), axis=0, b=1 / len(_FACTORS)) - log_density(0)


def weights_of(table: Array, counts: Array) -> tuple[float, Array]:
    """That of a kind and that of each series alone, from a row of `gains` for each.

    Ranks stand for the gains in the kind's verdict, so that one bad well cannot decide it.
    """
    scores = ndtri(rankdata(table, axis=1) / (table.shape[1] + 1)).sum(axis=0)
    deviations = (scores[0] - scores[1:].mean()) / (scores[1:].std() or np.inf)
    typical = np.median(table[:, 0] / np.maximum(counts, 1))
    of_kind = max(_ramp(deviations, _DEVIATIONS), _ramp(typical, _PER_READING))
    of_kind *= _ramp(table[:, 0].sum(), _LOG_RATIOS)
    beyond = table[:, 0] - 2 * np.maximum(table[:, 1:].max(axis=1), 0) - np.log(len(table))
    return float(of_kind), _ramp(beyond, _LOG_RATIOS)


def _ramp(values: Array | float, ends: tuple[float, float]) -> Array:
    weights: Array = np.asarray(np.interp(values, ends, (0, 1))) ** 2
    # A trace of a discrepancy would widen no band, and would still make the samples rough.
    return weights * (weights > _LEAST_WEIGHT)
