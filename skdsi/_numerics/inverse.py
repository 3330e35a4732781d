"""Inverting covariances and kernel matrices."""

import numpy as np
from scipy.linalg import blas, lapack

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
    inverse = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    return inverse.T @ inverse, half_log


def invert_each(matrices: Array) -> Array:
    """The inverses of a stack of positive definite matrices, in their own precision."""
    factorise = lapack.get_lapack_funcs("potrf", (matrices,))
    solve = blas.get_blas_funcs("trsm", (matrices,))
    inverses, identity = np.empty_like(matrices), np.eye(matrices.shape[1], dtype=matrices.dtype).T
    for inverse, matrix in zip(inverses, matrices, strict=True):
        lower, failed = factorise(matrix.T, lower=True, clean=False)
        if failed:
            lower = lower_root(matrix + np.diag(_ROUNDING * matrix.diagonal().astype(np.float64)))
        # At this size a solve is twice as quick as LAPACK's inverse.
        root = solve(1.0, lower, identity, side=1, lower=True)
        np.matmul(root.T, root, out=inverse)
    return inverses


def deviance(covariance: Array, values: Array) -> float:
    """Twice minus the log density of normal `values` with the mean 0, less a constant."""
    root = lower_root(covariance)
    white = lapack.dtrtrs(root, values, lower=True)[0]
    return float(white @ white + 2 * np.log(root.diagonal()).sum())
