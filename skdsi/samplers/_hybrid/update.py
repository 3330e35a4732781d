"""The hybrid's two halves: choosing members by weight, then moving them to the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array, blocks, columns_as_rows, take_columns
from skdsi._numerics.leave_one_out import residual_maker
from skdsi._numerics.smoother import (
    Update,
    compose,
    esmda,
    inflation_factors,
    linear_esmda,
    principal_axes,
)
from skdsi._numerics.weights import effective_size, systematic_resample, temper
from skdsi.samplers._hybrid.kernel import KernelRegression
from skdsi.samplers._hybrid.scores import NormalScores, tie_guide

INFLATION = inflation_factors(3)
# The more directions the data inform, the farther off the members lie, and the fewer are kept.
_SHARE_IN_ONE_DIRECTION, _LARGEST_SHARE = 0.38, 0.25
_FEWEST_MEMBERS = 70
_MEMBERS_PER_DOF = 4
_KERNEL_SHARE = 0.45
_KERNEL_TOLERANCE = 0.15
_NEGLIGIBLE_SIGNAL, _NEGLIGIBLE_SHARE = 1e-8, 1e-3
# The linear update takes over between these ratios of the other's variance to its own.
_LINEAR_TAKES_OVER = (2.0, 4.0)
_SAMPLES_IN_SCREEN = 96
_SHARE_NORMAL = 0.95


@dataclass
class Resampled:
    """The members drawn, and the map from a misfit to the part that the weights did not use."""

    parents: Array
    to_remainder: Array
    effective_size: float
    is_unweighted: bool


def resample(innovations: Array, n_samples: int, rng: np.random.Generator) -> Resampled:
    """Draw at least `n_samples` members, keeping enough distinct ones for the smoother."""
    n = len(innovations)
    axes, variances = principal_axes(innovations)
    informative = variances > _NEGLIGIBLE_SIGNAL
    axes, variances = axes[:, informative], variances[informative]
    dof = (variances / (1 + variances)).sum()
    share = min(_SHARE_IN_ONE_DIRECTION / max(dof, 1) ** 0.25, _LARGEST_SHARE)
    size = max(share * n, _FEWEST_MEMBERS, _MEMBERS_PER_DOF * dof)
    weights, rest = temper(innovations @ axes, variances, size)
    parents = rng.permutation(systematic_resample(weights, max(n, n_samples), rng))
    return Resampled(
        parents, (axes * np.sqrt(rest))[:, rest > 0], effective_size(weights), size >= n
    )


def move_members(
    members: Array,
    varying: Array,
    measured: Measurements,
    drawn: Resampled,
    n_samples: int,
    rng: np.random.Generator,
) -> Array:
    """Assimilate the remainder of the likelihood, which the weights left."""
    if not drawn.to_remainder.size:
        return np.asarray(members[drawn.parents[:n_samples]], dtype=np.float64)
    guide, selection = tie_guide(members, varying), measured.selection
    observed = NormalScores(columns_as_rows(members, selection.columns), guide)

    def remainder(values: Array) -> Array:
        return measured.innovations_at_columns(values) @ drawn.to_remainder

    moved, local = _move_observed(observed, remainder, drawn.parents, n_samples, rng)
    smooth, shares = _kernel_blend(observed, moved, drawn.parents[:n_samples], members.shape[1])
    shares[selection.columns] = 0
    innovations = remainder(take_columns(members, selection.columns))
    linear = linear_esmda(innovations, drawn.parents, np.ones(1), rng).rows(slice(n_samples))
    if drawn.is_unweighted:
        unseen = _overfitting(innovations)[drawn.parents[:n_samples]]
        local, linear = _plus(local, unseen), _plus(linear, unseen)

    def in_scores(columns: NormalScores, at: Array) -> Array:
        scores = local.of_rows(columns.scores)
        if shares[at].max() > _NEGLIGIBLE_SHARE:
            scores += shares[at, None] * (smooth(columns.scores) - scores)
        return columns.values(scores)

    observed_is_normal = bool(observed.is_normal.mean() >= _SHARE_NORMAL)
    return _move_columns(members, guide, in_scores, linear, observed_is_normal)


def _move_observed(
    observed: NormalScores,
    remainder: Callable[[Array], Array],
    parents: Array,
    n_samples: int,
    rng: np.random.Generator,
) -> tuple[Array, Update]:
    """Run the smoother in normal scores. Return its result, and its local, linear regression."""
    scores = observed.scores.T
    moved, steps = esmda(
        scores[parents], lambda state: remainder(observed.values(state.T).T), INFLATION, rng
    )
    return moved[:n_samples], compose(steps, parents, len(scores)).rows(slice(n_samples))


def _kernel_blend(
    observed: NormalScores, moved: Array, parents: Array, n_columns: int
) -> tuple[Callable[[Array], Array], Array]:
    """A global, smooth regression on the observed scores, and its share in each column.

    Far from the members a kernel cannot even predict its own inputs, and then gets no say.
    """
    smooth = KernelRegression(observed.scores.T).transfer(moved, parents)
    miss = np.sqrt(np.mean((smooth(observed.scores) - moved.T).mean(axis=1) ** 2))
    return smooth, np.full(n_columns, _KERNEL_SHARE * np.exp(-((miss / _KERNEL_TOLERANCE) ** 2)))


def _move_columns(
    members: Array,
    guide: Array,
    in_scores: Callable[[NormalScores, Array], Array],
    linear: Update,
    observed_is_normal: bool,
) -> Array:
    """Move each column `in_scores`, unless that would only blur a linear relation.

    The plain smoother's result is taken where it is far narrower, and where a column and the
    observed ones all look normal.
    """
    samples = np.empty((len(linear.parents), members.shape[1]))
    for block in blocks(members.shape[1], max(len(members), len(samples)), entries=2**16):
        values, at = columns_as_rows(members, block), np.arange(block.start, block.stop)
        columns = NormalScores(values, guide)
        if observed_is_normal:
            samples[:, block] = linear.of_rows(values).T
            values, at = values[~columns.is_normal], at[~columns.is_normal]
            if not len(at):
                continue
            columns = NormalScores(values, guide)
        result = _sharper_of(in_scores(columns, at), linear, values)
        samples[:, at if observed_is_normal else block] = result.T
    return samples


def _overfitting(innovations: Array) -> Array:
    """The map from members to how much larger their residuals are when each is left out.

    With nearly as many informative observations as members, the smoother fits every member
    almost exactly, and its samples would collapse. Adding this restores an honest spread.
    """
    # The innovations lie along their principal axes, so the columns are orthogonal already.
    anomalies = innovations - innovations.mean(axis=0)
    singular = np.linalg.norm(anomalies, axis=0)
    residual, factors = residual_maker(anomalies / singular, singular)
    extra = (factors - 1)[:, None] * residual
    return extra - extra.mean(axis=0)


def _plus(update: Update, extra: Array) -> Update:
    return Update(update.parents, update.of_block(np.eye(extra.shape[1])) + extra, None)


def _sharper_of(nonlinear: Array, linear: Update, members: Array) -> Array:
    """Blend in the linear update of `members`, in the columns where it is far narrower."""
    start, end = _LINEAR_TAKES_OVER
    # A few samples rule out most columns.
    few = slice(_SAMPLES_IN_SCREEN)
    rows = np.flatnonzero(
        nonlinear[:, few].var(axis=1) > 1.5 * linear.rows(few).of_rows(members).var(axis=1)
    )
    plain = linear.of_rows(members[rows])
    narrow = plain.var(axis=1)
    excess = np.maximum(nonlinear[rows].var(axis=1) - start * narrow, 0)
    whole = np.maximum(excess, (end - start) * narrow)
    nonlinear[rows] += (excess / np.where(whole > 0, whole, 1))[:, None] * (plain - nonlinear[rows])
    return nonlinear
