"""The sizes of the discrepancy's parts and the meters' drift, by their marginal likelihood.

The logarithms of a series' variances scatter about those of its kind, with heavy tails.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import qmc

from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._data.measurements.errors import Drift
from skdsi._discrepancy.likelihood import Likelihood
from skdsi._discrepancy.process import NAMES
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import deviance, invert

# Each part's variance before any reading, in the order of `NAMES`.
LIKELY = 0.02 * np.array([0.3, 1, 1, 2, 2, 0.8, 20, 1, 0.3])
NOTHING = np.zeros(len(NAMES))
# A kind is expected to have this share of those, so that its readings have to speak for more.
_CENTRE = 5e-4
# Standard deviations of a log variance: what all parts share, and each one's own.
_OF_A_KIND, _OF_A_SERIES = (4.0, 1.5), (0.7, 1.0)
_TAIL_FREEDOM = 4
_STEPS, _LONGEST_STEP = 8, 1.5
# The variances are uncertain too. Each of this many groups of samples has its own.
GROUPS = 16
_DRIFT_SHARES, _DRIFT_READINGS = np.arange(1, 10) / 10, (3, 10, 30)


def _covariance(shared: float, own: float) -> Array:
    return shared**2 + own**2 * np.eye(len(NAMES))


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
        return cls(logs.copy(), _covariance(*_OF_A_SERIES), weights)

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
    likelihoods: list[Likelihood],
    sizes: list[Sizes],
    kind: Array,
    drift: Drift | None,
    is_known: bool,
) -> None:
    """Move the `sizes` of some series of one kind, and the logs of the `kind` unless it is known.

    Each step is Newton's on the joint posterior, with the average information for the Hessian.
    """
    between = np.linalg.inv(_covariance(*_OF_A_SERIES))
    prior, centre = np.linalg.inv(_covariance(*_OF_A_KIND)), np.log(_CENTRE * LIKELY)
    problems = []
    for each in likelihoods:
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
        pulls = ((_TAIL_FREEDOM + 1) / (_TAIL_FREEDOM + distances))[:, None, None] * between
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
    pairs = zip(likelihoods, variances, strict=True)
    rest = [each.simulated + each.covariance(own) for each, own in pairs]

    def deviances(length: float, shares: Array) -> Array:
        total = np.zeros(len(shares))
        for each, others in zip(likelihoods, rest, strict=True):
            kept = each.averages.kept()
            steady, drifting = (
                (others + each.averages.noise(Drift(share, length)))[np.ix_(kept, kept)]
                for share in (0, 1)
            )
            for at, share in enumerate(shares):
                total[at] += deviance(
                    steady + share * (drifting - steady), each.averages.values[kept]
                )
        return total

    length = min(
        step * np.array(_DRIFT_READINGS), key=lambda each: deviances(each, np.array([0.5]))[0]
    )
    none, *others = deviances(length, np.r_[0, _DRIFT_SHARES])
    if none - min(others) <= chdtri(1, FALSE_ALARM_RATE):
        return Drift(0.0, step)
    return Drift(float(_DRIFT_SHARES[np.argmin(others)]), float(length))
