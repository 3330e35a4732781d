"""The hybrid's two halves: choosing members by weight, then moving them to the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skdsi._conditioning.task import Task
from skdsi._numerics.arrays import Array, blocks, columns_as_rows, take_columns
from skdsi._numerics.leave_one_out import leverages, residual_maker
from skdsi._numerics.smoother import (
    Update,
    compose,
    esmda,
    inflation_factors,
    linear_esmda,
    principal_axes,
)
from skdsi._numerics.weights import effective_size, systematic_resample, temper
from skdsi.samplers._hybrid.scores import NormalScores, tie_guide

INFLATION = inflation_factors(3)
# The more directions the data inform, the farther off the members lie, and the fewer are kept.
_SHARE_IN_ONE_DIRECTION, _LARGEST_SHARE = 0.38, 0.25
_FEWEST_MEMBERS = 70
_MEMBERS_PER_DOF = 4
_KERNEL_SHARE, _KERNEL_TOLERANCE = 0.45, 0.15
_NEGLIGIBLE_SIGNAL, _NEGLIGIBLE_SHARE = 1e-8, 1e-3
# The linear update takes over between these ratios of the other's variance to its own.
_LINEAR_TAKES_OVER = (2.0, 4.0)
_SAMPLES_IN_SCREEN = 96
_SHARE_NORMAL = 0.95
# More landmarks for the kernel cost time, and gained no accuracy on any ensemble that was tried.
_LANDMARKS = 100
_RIDGES = np.geomspace(1e-4, 10, 41)
# The marginal likelihood suits inputs that are members. Samples lie a little off them, where a
# smoother fit is safer.
_EXTRA_SMOOTHING = 5.5
_KERNEL_LENGTH, _KERNEL_LINEAR_PART = 1.0, 0.1

_Mover = Callable[[NormalScores, Array], Array]


@dataclass
class Resampled:
    """The members drawn, and the map from innovations to the part that the weights left."""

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
    to_remainder = (axes * np.sqrt(rest))[:, rest > 0]
    return Resampled(parents, to_remainder, effective_size(weights), size >= n)


def move_members(task: Task, drawn: Resampled) -> Array:
    """Assimilate the remainder of the likelihood, which the weights left."""
    members, measured, rng = task.members, task.measured, task.rng
    parents, wanted = drawn.parents, slice(task.n_samples)
    if not drawn.to_remainder.size:
        return np.asarray(members[parents[wanted]], dtype=np.float64)
    guide, selection = tie_guide(members, np.flatnonzero(task.prior.ranges)), measured.selection
    observed = NormalScores(columns_as_rows(members, selection.columns), guide)

    def remainder(scores: Array) -> Array:
        return measured.innovations_at_columns(observed.values(scores.T).T) @ drawn.to_remainder

    # Three regressions: the smoother's in normal scores, which is local, a kernel's, and a line.
    moved, steps = esmda(observed.scores.T[parents], remainder, INFLATION, rng)
    local = compose(steps, parents, len(members)).rows(wanted)
    smooth = KernelRegression(observed.scores.T).transfer(moved[wanted], parents[wanted])
    simulated = take_columns(members, selection.columns)
    innovations = measured.innovations_at_columns(simulated) @ drawn.to_remainder
    linear = linear_esmda(innovations, parents, np.ones(1), rng).rows(wanted)
    if drawn.is_unweighted:
        unseen = _overfitting(innovations)[parents[wanted]]
        local, linear = _plus(local, unseen), _plus(linear, unseen)

    # Far from the members a kernel cannot even predict its own inputs, and then gets no say.
    miss = np.sqrt(np.mean((smooth(observed.scores) - moved[wanted].T).mean(axis=1) ** 2))
    shares = np.full(members.shape[1], _KERNEL_SHARE * np.exp(-((miss / _KERNEL_TOLERANCE) ** 2)))
    shares[selection.columns] = 0

    def in_scores(columns: NormalScores, at: Array) -> Array:
        scores = local.of_rows(columns.scores)
        if shares[at].max() > _NEGLIGIBLE_SHARE:
            scores += shares[at, None] * (smooth(columns.scores) - scores)
        return columns.values(scores)

    observed_is_normal = bool(observed.is_normal.mean() >= _SHARE_NORMAL)
    return _move_columns(members, guide, in_scores, linear, observed_is_normal)


def _move_columns(
    members: Array, guide: Array, in_scores: _Mover, linear: Update, observed_is_normal: bool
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
    screen = linear.rows(few).of_rows(members)
    rows = np.flatnonzero(nonlinear[:, few].var(axis=1) > 1.5 * screen.var(axis=1))
    plain = linear.of_rows(members[rows])
    narrow = plain.var(axis=1)
    excess = np.maximum(nonlinear[rows].var(axis=1) - start * narrow, 0)
    whole = np.maximum(excess, (end - start) * narrow)
    nonlinear[rows] += (excess / np.where(whole > 0, whole, 1))[:, None] * (plain - nonlinear[rows])
    return nonlinear


def _kernel(points: Array, landmarks: Array) -> Array:
    """Matern 3/2, plus a linear term that carries the trend beyond the members."""
    products = points @ landmarks.T
    squares = (points**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1) - 2 * products
    distance = np.sqrt(np.maximum(squares, 0)) / _KERNEL_LENGTH
    return (1 + distance) * np.exp(-distance) + _KERNEL_LINEAR_PART * products


def _spectrum(gram: Array) -> tuple[Array, Array]:
    energies, axes = np.linalg.eigh(gram)
    kept = energies > 1e-10 * energies[-1]
    return energies[kept], axes[:, kept]


class KernelRegression:
    """A Gaussian process on the members' `inputs`, with a noise level for each column.

    In a large ensemble, only some members serve as landmarks (Nystrom's approximation).
    """

    def __init__(self, inputs: Array) -> None:
        n, count = len(inputs), min(len(inputs), _LANDMARKS)
        self.size = np.sqrt(inputs.var(axis=0).sum()) or 1.0
        self.landmarks = inputs[np.linspace(0, n - 1, count).round().astype(int)] / self.size
        self.energies, self.basis = _spectrum(_kernel(self.landmarks, self.landmarks))
        self.to_basis = self.basis / self.energies
        if count < n:
            to_features = self.basis / np.sqrt(self.energies)
            features = _kernel(inputs / self.size, self.landmarks) @ to_features
            self.energies, axes = _spectrum(features.T @ features)
            axes /= np.sqrt(self.energies)
            self.basis, self.to_basis = features @ axes, to_features @ axes

    def transfer(self, moved_inputs: Array, parents: Array) -> Callable[[Array], Array]:
        """The map from (columns, members) to (columns, samples) that moves `parents`.

        A sample is the regression at its new inputs, plus its parent's residual. Residuals are
        scaled up by their leverage, since the fit has seen them.
        """
        energies = self.energies
        at_samples = _kernel(moved_inputs / self.size, self.landmarks) @ self.to_basis
        distinct, copies = np.unique(parents, return_inverse=True)
        at_parents = self.basis[distinct]
        explained = energies / (energies + _RIDGES[:, None])
        log_determinants = np.log1p(energies / _RIDGES[:, None]).sum(axis=1)
        ridges = _RIDGES * _EXTRA_SMOOTHING
        fitted = energies / (energies + ridges[:, None])
        studentised = 1 / np.sqrt(1 - leverages(at_parents, fitted))

        def move(columns: Array) -> Array:
            coefficients = columns @ self.basis
            total = np.einsum("ij,ij->i", columns, columns)[:, None]
            unexplained = np.maximum(total - coefficients**2 @ explained.T, 1e-12)
            best = (columns.shape[1] * np.log(unexplained) + log_determinants).argmin(axis=1)
            coefficients *= fitted[best]
            residuals = (columns[:, distinct] - coefficients @ at_parents.T) * studentised[best]
            moved = coefficients @ at_samples.T
            moved += residuals.take(copies, axis=1)
            return moved

        return move
