"""The error covariance C_D, applied without ever being formed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from skdsi._data.measurements.noise import Noise
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import lower_root
from skdsi.exceptions import InputError

# Two readings at one instant would otherwise share their error exactly.
_HIGHEST_CORRELATION = 0.9999


@dataclass(frozen=True)
class Drift:
    """This `share` of a meter's error variance persists, with the correlation time `length`."""

    share: float
    length: float

    def correlation(self, clock: Array) -> Array:
        matrix = self.share * np.exp(-np.abs(np.subtract.outer(clock, clock)) / self.length)
        np.fill_diagonal(matrix, 1)
        return matrix


@dataclass(frozen=True)
class Errors:
    """Gaussian errors, as the map that makes them independent with unit variance.

    The map divides by `scale`, multiplies by `decorrelation`, then shrinks along each of
    `directions`, which stand for added covariances of low rank. For `covariance`, `correlation`
    gives the part of the undone matrix among some rows, and `factors` are those that were added.
    """

    scale: Array
    total: Array
    decorrelation: Any = None
    directions: tuple[tuple[Array, Array], ...] = ()
    correlation: Callable[[Array], Array] | None = None
    factors: tuple[Array, ...] = ()

    @property
    def is_independent(self) -> bool:
        return self.decorrelation is None and not self.directions

    def covariance(self, rows: Array) -> Array:
        """C_D among a few observations."""
        among = np.eye(len(rows)) if self.correlation is None else self.correlation(rows)
        added = sum(factor[:, rows].T @ factor[:, rows] for factor in self.factors)
        return among * np.outer(self.scale[rows], self.scale[rows]) + added

    def replaced(self, rows: Array, series: Array, blocks: list[tuple[Array, Array]]) -> "Errors":
        """Those of some `rows`, with another covariance within each of the `blocks`.

        A block holds positions among the `rows`, all of one of their `series`, and its covariance
        without the `factors`. Those, and all else that links the series, stay as they were.
        """
        if not len(rows):
            return Errors(np.empty(0), np.empty(0))
        unlinked, rest = replace(self, factors=()), np.ones(len(rows), dtype=bool)
        for at, _ in blocks:
            rest[at] = False
        if isinstance(self.decorrelation, np.ndarray):
            whole = unlinked.covariance(rows)
            for at, own in blocks:
                whole[np.ix_(at, at)] = own
            blocks = [(np.arange(len(rows)), whole)]
        else:
            others = (np.flatnonzero(rest & (series == code)) for code in np.unique(series[rest]))
            blocks += [(at, unlinked.covariance(rows[at])) for at in others]
        factors = (factor[:, rows] for factor in self.factors)
        return reduce(Errors.plus, factors, _of_blocks(blocks, len(rows)))

    def whiten(self, rows: Array) -> Array:
        white = rows / self.scale
        if self.decorrelation is not None:
            white = (self.decorrelation @ white.T).T
        for axes, shrinkage in self.directions:
            white = white - ((white @ axes.T) * shrinkage) @ axes
        return white

    def whiten_adjoint(self, rows: Array) -> Array:
        """Apply the transpose, so that ``whiten_adjoint(whiten(x))`` is C_D^-1 x."""
        for axes, shrinkage in reversed(self.directions):
            rows = rows - ((rows @ axes.T) * shrinkage) @ axes
        if self.decorrelation is not None:
            rows = (self.decorrelation.T @ rows.T).T
        return rows / self.scale

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw `n` rows of errors."""
        return self.unwhiten(rng.standard_normal((n, len(self.scale))))

    def unwhiten(self, rows: Array) -> Array:
        for axes, shrinkage in reversed(self.directions):
            rows = rows + ((rows @ axes.T) * (shrinkage / (1 - shrinkage))) @ axes
        if sparse.issparse(self.decorrelation):
            rows = splu(self.decorrelation.tocsc()).solve(rows.T).T
        elif self.decorrelation is not None:
            rows = linalg.solve_triangular(self.decorrelation, rows.T, lower=True).T
        return rows * self.scale

    def plus(self, factor: Array) -> "Errors":
        """Add the covariance ``factor.T @ factor``."""
        _, singular, axes = np.linalg.svd(self.whiten(factor), full_matrices=False)
        shrinkage = 1 - 1 / np.sqrt(1 + singular**2)
        total = np.hypot(self.total, linalg.norm(factor, axis=0))
        directions, factors = (*self.directions, (axes, shrinkage)), (*self.factors, factor)
        return replace(self, total=total, directions=directions, factors=factors)

    def plus_independent(self, deviations: Array) -> "Errors":
        """Add independent errors, without a matrix if ours are independent too."""
        if self.is_independent:
            scale = np.hypot(self.scale, deviations)
            return Errors(scale, scale)
        return self.plus(np.diag(deviations)) if deviations.any() else self


def _of_blocks(blocks: list[tuple[Array, Array]], count: int) -> Errors:
    """Errors that are correlated within each block of rows alone."""
    scale, order = np.empty(count), np.concatenate([at for at, _ in blocks])
    scale[order] = np.concatenate([np.sqrt(own.diagonal()) for _, own in blocks])
    correlations = [own / np.outer(scale[at], scale[at]) for at, own in blocks]
    inverses = [linalg.lapack.dtrtri(lower_root(each), lower=True)[0] for each in correlations]
    joined = sparse.block_diag(list(map(sparse.coo_array, inverses)), format="coo")
    decorrelation = sparse.csr_array((joined.data, (order[joined.row], order[joined.col])))
    block_of, place = np.empty((2, count), np.intp)
    for code, (at, _) in enumerate(blocks):
        block_of[at], place[at] = code, np.arange(len(at))

    def among(rows: Array) -> Array:
        matrix = np.zeros((len(rows), len(rows)))
        for code in np.unique(block_of[rows]):
            own = np.flatnonzero(block_of[rows] == code)
            matrix[np.ix_(own, own)] = correlations[code][np.ix_(*[place[rows[own]]] * 2)]
        return matrix

    return Errors(scale, scale, decorrelation, (), among)


def build_errors(noise: Noise, scale: Array, used: Array, series: Array, clock: Array) -> Errors:
    """The errors of the observations in `used`; all other arguments cover every observation."""
    if noise.length is not None:
        return _drifting(scale[used], noise.length, series[used], clock[used])
    if noise.covariance is not None:
        return _of_covariance(noise.covariance, scale, used)
    return Errors(scale[used], scale[used])


def check_noise(noise: Noise, values: Array, describe: Callable[[int], str]) -> None:
    """Refuse errors that cannot go with `values`; `describe` names an observation."""
    scale = noise.checked(values, describe)
    if noise.covariance is not None:
        _of_covariance(noise.covariance, scale, np.flatnonzero(~np.isnan(values)))


def _of_covariance(covariance: Array, scale: Array, used: Array) -> Errors:
    scale = scale[used]
    matrix = covariance[np.ix_(used, used)] / np.outer(scale, scale)
    # A diagonal matrix is another way to state independent errors.
    if np.count_nonzero(matrix) == len(matrix):
        return Errors(scale, scale)
    root, has_failed = linalg.lapack.dpotrf(matrix, lower=True)
    if has_failed or root.diagonal().min() < 1e-7:
        raise InputError("The error covariance is symmetric, but not positive definite.")
    inverse = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    return Errors(scale, scale, inverse, correlation=lambda rows: matrix[np.ix_(rows, rows)])


def _drifting(scale: Array, length: float, series: Array, clock: Array) -> Errors:
    """Exponential correlation is Markov: each error needs only the one before it removed."""
    if len(clock) and np.isnan(clock).all():
        raise InputError(
            "Errors correlated in time need an ensemble with times: a DataFrame with (series, "
            "time) columns, or an array of shape (runs, series, times)."
        )
    order = np.lexsort((clock, series))
    lag = np.diff(clock[order])
    follows = (np.diff(series[order]) == 0) & np.isfinite(lag)
    later, earlier = order[1:][follows], order[:-1][follows]
    correlation = np.minimum(np.exp(-lag[follows] / length), _HIGHEST_CORRELATION)
    gain = np.ones(len(series))
    gain[later] = 1 / np.sqrt(1 - correlation**2)
    memory = sparse.csr_array((correlation * gain[later], (later, earlier)), shape=(len(gain),) * 2)

    def among(rows: Array) -> Array:
        in_time = Drift(_HIGHEST_CORRELATION, length).correlation(clock[rows])
        return np.nan_to_num(in_time) * (series[rows, None] == series[rows])

    return Errors(scale, scale, sparse.diags_array(gain, format="csr") - memory, correlation=among)
