"""The ensemble smoother, ESMDA.

Members are rows, where the paper has columns. Innovations are whitened: C_D^-1/2 (d_obs - H d)
for each member, so that the errors are independent with unit variance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from skdsi._numerics.arrays import Array, blocks, empty_matrix, take_columns
from skdsi._numerics.moments import principal_components
from skdsi._support.checks import check_count, require_memory
from skdsi.exceptions import InputError

# Above this ratio of signal to noise variance, a Gram matrix loses too many digits.
_GRAM_IS_SAFE = 1e9
# Up to this one, its inverse is as good as a solve for each member.
_INVERSE_IS_SAFE = 1e5
_MOST_STEPS = 10_000
_FALL = 30
# From this many multiplications on, a dense update takes longer than all the rest of a forecast.
_LONG_PRODUCT = 1e10
# Single precision then rounds by under a thousandth of an observation error.
_WIDEST_INNOVATION = 1e3
_ORDINARY_RANGES = 1e-25, 1e25


class Step(NamedTuple):
    """One update, in two factors of the shape (N_r, N_hm). See `esmda_step`."""

    innovations: Array
    regression: Array


def advance(state: Array, step: Step) -> Array:
    """Take `step` with any quantities of the same members, of the shape (N_r, any)."""
    return state + np.linalg.multi_dot([step.innovations, step.regression.T, state])


def esmda_step(innovations: Array, alpha: float, e: Array) -> Step:
    """The ESMDA update of Jiang and Durlofsky, for the data or for latent variables, x:

        x_i <- x_i + C_{x,d_hm} (C_{d_hm} + alpha_k C_D)^-1 (d_obs + sqrt(alpha_k) e_i - d_hm,i)

    `innovations` holds d_obs - d_hm,i and `e` holds e_i, whitened, each of the shape (N_r, N_hm).
    The last bracket is the step's `innovations`. The Kalman gain ahead of it is
    ``x.T @ regression``, and is never formed, since x may have millions of columns.
    """
    # A member is taken off first, or the rounding of a far observation's mean would be left in.
    d_hm_anomalies = innovations[0] - innovations
    d_hm_anomalies -= _mean(d_hm_anomalies)
    return Step(innovations + np.sqrt(alpha) * e, _regression(d_hm_anomalies, alpha))


def _mean(rows: Array) -> Array:
    """Several times quicker than ``rows.mean(axis=0)``, where the columns are few."""
    return np.ones(len(rows)) @ rows / len(rows)


def inflation_factors(steps: Any, falling: bool = False) -> Array:
    """The paper's alpha_k, from a number of steps or a schedule.

    `falling` factors keep the first steps short, while the regression is still far from the data.
    """
    if isinstance(steps, Integral) or not np.iterable(steps):
        count = check_count(steps, "steps")
        if count > _MOST_STEPS:
            raise InputError(f"steps is {count:,}, but at most {_MOST_STEPS:,} are allowed.")
        factors = np.geomspace(_FALL, 1, count) if falling else np.ones(count)
        return factors * (1 / factors).sum()
    try:
        factors = np.asarray(steps, dtype=np.float64)
    except (TypeError, ValueError):
        factors = np.empty(0)
    if factors.ndim != 1 or not len(factors) or not (np.isfinite(factors) & (factors > 0)).all():
        raise InputError(f"steps must be a count or positive inflation factors, not {steps!r}.")
    total = (1 / factors).sum()
    if abs(total - 1) > 0.01:
        raise InputError(
            f"The reciprocals of the inflation factors must sum to 1, not {total:.4g}. "
            f"Multiply each factor by {total:.4g}."
        )
    return factors * total


def principal_axes(innovations: Array) -> tuple[Array, Array]:
    """The axes along which members differ, as columns, and the variance along each.

    No update can act outside these axes, and there are fewer of them than members.
    """
    n = len(innovations)
    anomalies = innovations - innovations.mean(axis=0)
    if _suits_gram(anomalies):
        left, singular = principal_components(anomalies)
        return anomalies.T @ (left / singular), singular**2 / (n - 1)
    _, singular, axes = np.linalg.svd(anomalies, full_matrices=False)
    kept = np.flatnonzero(singular[: n - 1] > 1e-14 * singular.max(initial=0))
    return axes[kept].T, singular[kept] ** 2 / (n - 1)


def _suits_gram(anomalies: Array) -> bool:
    n, m = anomalies.shape
    return m > n and np.einsum("ij,ij->", anomalies, anomalies) < _GRAM_IS_SAFE * n


def _along_principal_axes(innovations: Array) -> Array:
    """The innovations' coordinates. Where the axes are long, those need not be formed."""
    mean = innovations.mean(axis=0)
    if not _suits_gram(anomalies := innovations - mean):
        return innovations @ principal_axes(innovations)[0]
    left, singular = principal_components(anomalies)
    return left * singular + anomalies @ mean @ left / singular


def signal_dof(innovations: Array) -> float:
    """The degrees of freedom for signal: how many directions the observations determine."""
    anomalies = innovations - innovations.mean(axis=0)
    narrow = anomalies if innovations.shape[1] < len(innovations) else anomalies.T
    variances = np.linalg.eigvalsh(narrow.T @ narrow / (len(innovations) - 1))
    variances = variances[variances > 1e-14 * variances.max(initial=0)]
    return float((variances / (1 + variances)).sum())


def perturbations(innovations: Array, rng: np.random.Generator) -> Array:
    """Standard normal errors. Where there is room, their sample moments are made exact."""
    n, m = innovations.shape
    noise = rng.standard_normal((n, m))
    if not m or n < 4 * m + 4:
        return (noise - _mean(noise)) * np.sqrt(n / max(n - 1, 1))
    columns = np.column_stack([np.ones(n), innovations - _mean(innovations), noise])
    return _orthonormal_tail(columns, m) * np.sqrt(n - 1)


def _orthonormal_tail(columns: Array, count: int) -> Array:
    """The last `count` vectors that Gram-Schmidt makes of `columns`."""
    gram = columns.T @ columns
    upper, failed = linalg.lapack.dpotrf(gram)
    # Cholesky is several times quicker than QR, but needs columns that are clearly independent.
    if not failed and (upper.diagonal() ** 2 > 1e-6 * gram.diagonal()).all():
        return columns @ linalg.lapack.dtrtri(upper)[0][:, -count:]
    basis, upper = np.linalg.qr(columns)
    return basis[:, -count:] * np.sign(upper.diagonal()[-count:])


def _regression(anomalies: Array, alpha: float) -> Array:
    """A (A.T A + (N_r - 1) alpha I)^-1, where A holds the whitened anomalies of d_hm."""
    n, m = anomalies.shape
    ridge = alpha * max(n - 1, 1)
    if not m:
        return anomalies
    if np.einsum("ij,ij->", anomalies, anomalies) > _GRAM_IS_SAFE * ridge:
        left, singular, axes = np.linalg.svd(anomalies, full_matrices=False)
        shrunk = np.where(singular > 1e-14 * singular[0], singular / (singular**2 + ridge), 0)
        solved = (left * shrunk) @ axes
        return solved - solved.mean(axis=0)
    narrow = anomalies if m <= n else anomalies.T
    gram = narrow.T @ narrow
    gram.flat[:: len(gram) + 1] += ridge
    # Not SciPy's solvers: its BLAS threads and NumPy's wait on each other when calls alternate.
    if n > 4 * m and gram.trace() < _INVERSE_IS_SAFE * ridge:
        return anomalies @ np.linalg.inv(gram)
    solved = np.linalg.solve(gram, narrow.T)
    return solved.T if m <= n else solved


def esmda(
    state: Array,
    innovations_of: Callable[[Array], Array],
    alphas: Array,
    rng: np.random.Generator,
    perturb: Callable[[Array, np.random.Generator], Array] = perturbations,
    advance: Callable[[Array, Step], Array] = advance,
) -> tuple[Array, list[Step]]:
    """Take the N_a steps on `state`; also return them, to replay on other quantities."""
    steps: list[Step] = []
    for alpha in alphas:
        innovations = innovations_of(state)
        if not steps:
            work = f"Taking {len(alphas):,} steps with {len(state):,} samples"
            require_memory(16.0 * innovations.size * (len(alphas) + 2), work)
        steps.append(esmda_step(innovations, alpha, perturb(innovations, rng)))
        state = advance(state, steps[-1])
    return state, steps


@dataclass
class Update:
    """Several linear steps as one: samples are ``X[parents] + left @ right @ X``.

    When `right` is None, they are ``left @ X``.
    """

    parents: Array
    left: Array
    right: Array | None

    def rows(self, rows: Array | slice) -> "Update":
        return Update(self.parents[rows], self.left[rows], self.right)

    def of_block(self, values: Array, out: Array | None = None) -> Array:
        if self.right is None:
            return np.matmul(self.left, values, out=out)
        out = np.matmul(self.left, self.right @ values, out=out)
        in_order = np.array_equal(self.parents, np.arange(len(values)))
        out += values if in_order else values[self.parents]
        return out

    def of_rows(self, columns: Array) -> Array:
        """Like `of_block`, for columns that are held as rows."""
        if self.right is None:
            return columns @ self.left.T
        return columns.take(self.parents, axis=1) + (columns @ self.right.T) @ self.left.T

    def of(self, matrix: Array) -> Array:
        """Update every column, a block at a time."""
        samples = empty_matrix((len(self.parents), matrix.shape[1]))
        for block in blocks(matrix.shape[1], max(len(matrix), len(samples))):
            self.of_block(take_columns(matrix, block), out=samples[:, block])
        return samples

    def of_members(self, members: Array, ranges: Array, innovations: Array) -> Array:
        """Like `of`, but a long product is taken in single precision, in half the time.

        Only differences between members are rounded, by about a millionth of each column's range.
        """
        least, most = _ORDINARY_RANGES
        if (
            self.right is not None
            or self.left.size * members.shape[1] < _LONG_PRODUCT
            or np.abs(innovations).max(initial=0) > _WIDEST_INNOVATION
        ):
            return self.of(members)
        is_extreme = (ranges > most) | ((ranges < least) & (ranges > 0))
        left = self.left.astype(np.float32)
        samples = empty_matrix((len(left), members.shape[1]))
        parts = list(blocks(members.shape[1], max(left.shape), entries=2**21))
        room = [empty_matrix((size, parts[0].stop), np.float32) for size in left.shape]
        for block in parts:
            values, out = take_columns(members, block), samples[:, block]
            if is_extreme[block].any():
                self.of_block(values, out)
                continue
            # Each row of `left` sums to 1, so one member can be taken off and put back.
            moved, gaps = (each[:, : out.shape[1]] for each in room)
            np.matmul(left, np.subtract(values, values[0], out=gaps), out=moved)
            np.add(moved, values[0], out=out)
        return samples


def compose(steps: list[Step], parents: Array, n_members: int) -> Update:
    """Join steps that were taken from the members `parents`."""
    if not steps or 2 * sum(step.regression.shape[1] for step in steps) > n_members:
        left = np.zeros((len(parents), n_members))
        left[np.arange(len(parents)), parents] = 1
        if steps and np.array_equal(parents, np.arange(n_members)):
            # The first step need not be multiplied by the identity.
            left, steps = left + steps[0].innovations @ steps[0].regression.T, steps[1:]
        return Update(parents, reduce(advance, steps, left), None)
    left, regressions = (np.hstack(part) for part in zip(*steps, strict=True))
    if not np.array_equal(parents, np.arange(n_members)):
        copies = (np.ones(len(parents)), parents, np.arange(len(parents) + 1))
        regressions = sparse.csc_array(copies, (n_members, len(parents))) @ regressions
    right = regressions.T.copy()
    done = 0
    for _, regression in steps:
        right[done : done + regression.shape[1]] += (regression.T @ left[:, :done]) @ right[:done]
        done += regression.shape[1]
    return Update(parents, left, right)


def linear_esmda(
    innovations: Array, parents: Array, alphas: Array, rng: np.random.Generator
) -> Update:
    """ESMDA on the data, from the members `parents`. The steps need the observed entries only."""
    if innovations.shape[1] >= len(innovations):
        innovations = _along_principal_axes(innovations)
    _, steps = esmda(innovations[parents], lambda state: state, alphas, rng)
    return compose(steps, parents, len(innovations))


def starting_members(n_members: int, n_samples: int, rng: np.random.Generator) -> Array:
    """Every member at least once, and all equally often, with the first `n_samples` unbiased."""
    if n_samples == n_members:
        return np.arange(n_members)
    return np.tile(rng.permutation(n_members), -(-n_samples // n_members))
