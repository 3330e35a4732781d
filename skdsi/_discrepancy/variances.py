"""Whether the histories show a discrepancy, and the sizes of its parts and of the meters' drift.

A hundred members are no Gaussian, so even a faithful simulator's field gains some likelihood from
a discrepancy. Each member, left out and measured with noise, shows how much. A discrepancy counts
as far as the field gains more than they do.

The sizes are those of the highest marginal likelihood. The logarithms of a series' variances
scatter about those of its kind, with heavy tails.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import qmc, rankdata

from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._data.measurements.errors import Drift
from skdsi._discrepancy.likelihood import Likelihood
from skdsi._discrepancy.process import NAMES
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import deviance, invert, lower_root
from skdsi._numerics.leave_one_out import determinant_ratio

# The discrepancies that are tried, as factors on the likely variances.
_FACTORS = np.array([0.1, 1, 10])
# The weight rises from 0 to 1 between these: in standard deviations of the members' gains, and in
# the logarithm of a likelihood ratio.
_DEVIATIONS, _LOG_RATIOS = (2.3, 3.3), (2.0, 8.0)
# With readings so precise that the members too gain this much from each, they cannot span a field.
_PER_READING = (0.1, 0.25)
_LEAST_WEIGHT = 0.1
# Each part's variance before any reading, in the order of `NAMES`.
LIKELY = 0.02 * np.array([0.3, 1, 1, 2, 2, 0.8, 20, 1, 0.3])
NOTHING = np.zeros(len(NAMES))
# A kind is expected to have this share of those, so that its readings have to speak for more.
_CENTRE = 5e-4
# The covariances of the log variances: what all parts share, and each one's own.
_OF_A_KIND = 4.0**2 + 1.5**2 * np.eye(len(NAMES))
_OF_A_SERIES = 0.7**2 + np.eye(len(NAMES))
_STUDENT_DOF = 4
_STEPS, _LONGEST_STEP = 8, 1.5
# The variances are uncertain too. Each of this many groups of samples has its own.
GROUPS = 16
_DRIFT_SHARES, _DRIFT_READINGS = np.arange(1, 10) / 10, (3, 10, 30)


def _gains(likelihood: Likelihood, likely: Array, drift: Drift | None) -> Array:
    """The log likelihood ratio for a discrepancy: the field's, and then each member's."""
    averages, kept = likelihood.averages, likelihood.averages.kept()
    among, members = np.ix_(kept, kept), likelihood.members[:, kept]
    changes, noise, n = averages.changes()[1][:, kept], averages.noise(drift)[among], len(members)
    # A seed of the series' own, so that the verdict depends on the data alone.
    rng = np.random.default_rng(averages.series.curve.columns[0])
    errors = rng.standard_normal(members.shape) @ lower_root(noise).T
    measured = members * n / np.sqrt(n - 1) + errors
    rows, own = np.vstack([averages.values[kept], measured]), np.vstack([0 * members[0], members])
    without = likelihood.simulated[among] + changes.T @ changes + noise
    added = likelihood.wander(likely)[among]

    def log_density(factor: float) -> Array:
        precision, half_log = invert(without + factor * added)
        solved = rows @ precision
        ratio = determinant_ratio(own @ precision, own)
        squares = np.vecdot(solved, rows) + np.vecdot(solved, own) ** 2 / ratio
        return -half_log - (squares + np.log(ratio)) / 2

    with_one = np.logaddexp.reduce(list(map(log_density, _FACTORS))) - np.log(len(_FACTORS))
    return with_one - log_density(0)


def weights_of(
    likelihoods: Iterable[Likelihood], likely: Array, drift: Drift | None
) -> tuple[float, Array]:
    """The weight of a discrepancy in a kind, and in each of its series alone.

    Ranks stand for the gains in the kind's verdict, so that one bad well cannot decide it.
    """
    found = [(_gains(each, likely, drift), len(each.averages.kept())) for each in likelihoods]
    table, counts = map(np.array, zip(*found, strict=True))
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


@dataclass
class Sizes:
    """The likeliest `logs` of the variances, and the `covariance` of their error.

    Each part counts with one of the `weights`, which are 0 where nothing speaks for it.
    """

    logs: Array
    covariance: Array
    weights: Array

    @classmethod
    def of_kind(cls, logs: Array, weights: Array) -> "Sizes":
        return cls(logs.copy(), _OF_A_SERIES, weights)

    @property
    def variances(self) -> Array:
        return self.weights * np.exp(self.logs)

    def by_group(self) -> Array:
        """A group that is wide in one series is wide in all, which gives their sum heavy tails."""
        sizes, axes = np.linalg.eigh(self.covariance)
        return self.variances * np.exp(_normal_points() @ (axes * np.sqrt(sizes)) @ axes.T)


@cache
def _normal_points() -> Array:
    half = ndtri(qmc.Sobol(len(NAMES), seed=0).random(GROUPS // 2))
    return np.vstack([half, -half])


def fit_sizes(
    group: list[Likelihood], sizes: list[Sizes], kind: Array, drift: Drift | None, is_known: bool
) -> None:
    """Move the `sizes` of a `group` of series of one `kind`, and its logs unless it is known.

    Each step is Newton's on the joint posterior, with the average information for the Hessian.
    """
    between = np.linalg.inv(_OF_A_SERIES)
    prior, centre = np.linalg.inv(_OF_A_KIND), np.log(_CENTRE * LIKELY)
    problems = []
    for each in group:
        kept = each.averages.kept()
        fixed = each.simulated + each.covariance(NOTHING) + each.averages.noise(drift)
        kernels = np.ascontiguousarray(each.kernels[:, kept][:, :, kept])
        problems.append((each.averages.values[kept], fixed[np.ix_(kept, kept)], kernels))
    for _ in range(_STEPS):
        scores = map(_score, problems, (each.variances for each in sizes))
        slopes, information = map(np.array, zip(*scores, strict=True))
        gaps = np.array([each.logs for each in sizes]) - kind
        # Student's t lets one series stray without taking its kind along.
        distances = np.maximum(np.vecdot(gaps @ between, gaps) - len(NAMES), 1)
        pulls = ((_STUDENT_DOF + 1) / (_STUDENT_DOF + distances))[:, None, None] * between
        inverse = np.linalg.inv(information + pulls)
        targets = inverse @ (slopes[..., None] + information @ gaps[..., None])
        if not is_known:
            shift = np.linalg.solve(
                prior + (pulls - pulls @ inverse @ pulls).sum(axis=0),
                prior @ (centre - kind) + (pulls @ targets).sum(axis=0)[:, 0],
            )
            shift /= max(1, np.abs(shift).max() / _LONGEST_STEP)
            targets += inverse @ pulls @ shift[:, None]
            kind += shift
        for own, step, covariance in zip(sizes, targets[..., 0] - gaps, inverse, strict=True):
            own.logs += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            own.covariance = covariance


def _score(problem: tuple[Array, Array, Array], variances: Array) -> tuple[Array, Array]:
    """The slope of the log likelihood in the log variances, and a cautious curvature."""
    values, fixed, kernels = problem
    flat = kernels.reshape(len(kernels), fixed.size)
    precision = invert(fixed + (variances @ flat).reshape(fixed.shape))[0]
    solved = precision @ values
    pushed = variances[:, None] * (kernels @ solved)
    slope = (pushed @ solved - variances * (flat @ precision.ravel())) / 2
    return slope, pushed @ precision @ pushed.T / 2 + np.diag(np.abs(slope)) / 2


def fit_drift(likelihoods: list[Likelihood], variances: list[Array]) -> Drift:
    """The likeliest share and length of the drift over all series; none unless it is certain."""
    step = float(np.median([np.median(np.diff(each.averages.clock)) for each in likelihoods])) or 1
    problems = []
    for each, own in zip(likelihoods, variances, strict=True):
        among = np.ix_(kept := each.averages.kept(), kept)
        noise = each.averages.noise(None)
        steady = (each.simulated + each.covariance(own) + noise)[among]
        problems.append((each.averages, among, each.averages.values[kept], noise, steady))

    def deviances(length: float, shares: Array) -> Array:
        total = np.zeros(len(shares))
        for averages, among, values, noise, steady in problems:
            drifting = (averages.noise(Drift(1, length)) - noise)[among]
            total += [deviance(steady + share * drifting, values) for share in shares]
        return total

    lengths = step * np.array(_DRIFT_READINGS)
    length = min(lengths, key=lambda each: deviances(each, np.array([0.5]))[0])
    none, *others = deviances(length, np.r_[0, _DRIFT_SHARES])
    if none - min(others) <= chdtri(1, FALSE_ALARM_RATE):
        return Drift(0.0, step)
    return Drift(float(_DRIFT_SHARES[np.argmin(others)]), float(length))
