"""Leaving each member out of a kernel regression, or out of a covariance, without a new fit.

Let P be the precision: the inverse of the members' kernel matrix, noise included. Without member
i, the weights w of any prediction become w - w_i P_i / P_ii. So a fit to the outputs y then misses
that member by (P y)_i / P_ii, which is its fitted residual over 1 - its leverage.
"""

import numpy as np

from skdsi._numerics.arrays import Array


def held_out_weights(products: Array, precision: Array, own: Array) -> Array:
    """The weights on the members that predict each case as if the member `own` were absent.

    `products` is the kernel of the cases with the members. Cases beyond `own`, and those whose
    `own` lies beyond the members, leave nothing out.
    """
    weights = products @ precision
    cases = np.flatnonzero(own < len(precision))
    own = own[cases]
    weights[cases] -= (weights[cases, own] / precision[own, own])[:, None] * precision[own]
    return weights


def held_out_means(
    products: Array, precision: Array, solved: Array, own: Array | None = None
) -> Array:
    """The predictions from `solved`, P y, without forming the `held_out_weights`.

    By default, case i leaves out member i.
    """
    means, own = products @ solved, np.arange(len(precision)) if own is None else own
    cases = np.flatnonzero(own < len(precision))
    own = own[cases]
    weights = np.vecdot(products[cases], precision[own]) / precision[own, own]
    means[cases] -= weights[:, None] * solved[own]
    return means


def leverages(axes: Array, eigenvalues: Array) -> Array:
    """The diagonal of a hat matrix or a precision with these `axes`, for each row of values."""
    return eigenvalues @ (axes**2).T


def residual_maker(left: Array, singular: Array) -> tuple[Array, Array]:
    """The map from members to their residuals in a linear update, and 1 / (1 - leverage).

    `left` and `singular` are the principal components of the whitened innovations.
    """
    n = len(left)
    residual = (left * ((n - 1) / (n - 1 + singular**2))) @ left.T
    if left.shape[1] < n - 1:
        residual += np.eye(n) - 1 / n - left @ left.T
    residual -= residual.mean(axis=1, keepdims=True)
    return residual, 1 / np.maximum(np.diag(residual), 1e-12 * residual.max())


def determinant_ratio(solved: Array, roots: Array, least: float = 1e-12) -> Array:
    """det(C - a a') / det(C) for each row a of `roots`, given `solved`, its C^-1 a.

    Without that row, the precision gains the outer square of `solved` over this ratio.
    """
    return np.maximum(1 - np.vecdot(solved, roots), least)
