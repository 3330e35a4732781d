"""Inverting covariances and kernel matrices."""

import numpy as np
from scipy.linalg import lapack

from skdsi._numerics.arrays import Array

# More than rounding to single precision can take from a variance.
_ROUNDING = 1e-4


def lower_root(matrix: Array) -> Array:
    """The Cholesky factor of a positive definite matrix."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    # Errors far below the prior's spread can leave it singular within rounding.
    return np.linalg.cholesky(matrix + np.diag(1e-9 * matrix.diagonal())) if failed else root


def invert(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and half its log determinant."""
    if not len(matrix):
        return matrix, 0.0
    root = lower_root(matrix)
    half_log = float(np.log(root.diagonal()).sum())
    inverse = lapack.dtrtri(root, lower=True)[0]
    return inverse.T @ inverse, half_log


def invert_each(matrices: Array) -> Array:
    """The inverses of a stack of positive definite matrices, in their own precision."""
    factorise, solve = lapack.get_lapack_funcs(("potrf", "trtri"), (matrices,))
    roots = np.empty_like(matrices)
    for root, matrix in zip(roots, matrices, strict=True):
        lower, failed = factorise(matrix.T, lower=True)
        if failed:
            lower = lower_root(matrix + np.diag(_ROUNDING * matrix.diagonal().astype(np.float64)))
        root[:] = solve(lower, lower=True, overwrite_c=True)[0].T
    return roots @ roots.mT.copy()


def deviance(covariance: Array, values: Array) -> float:
    """Twice minus the log density of normal `values` with the mean 0, less a constant."""
    root = lower_root(covariance)
    white = lapack.dtrtrs(root, values, lower=True)[0]
    return float(white @ white + 2 * np.log(root.diagonal()).sum())
