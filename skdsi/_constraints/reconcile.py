"""Meeting linear laws by moving each series in the ways that its own samples vary.

That keeps curves smooth, and next to still where they were measured. It is a Kalman step on
the imbalance, with the series taken as independent.
"""

import numpy as np

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._numerics.arrays import Array

# The cost grows with the cube of the times. Longer series are left to `enforce`.
_MOST_TIMES = 2000
# This share of each variance is taken as independent, so that any imbalance has a taker.
_UNSEEN = 1e-4
# An imbalance is shared out over this many steps. Beyond them, correlations are mostly chance.
_REACH = 4


def reconcile(constraints: ConstraintSet, samples: Array, measured: Array) -> bool:
    """Bring `samples` close to the identities and integrals of `constraints`; say if any was balanced.

    `measured` marks columns.
    """
    measured, any_balanced = measured.copy(), False
    for integral in constraints.integrals:
        if 0 < (seen := measured[integral.total]).sum() <= _MOST_TIMES:
            reached, wanted = integral.values(samples)[:, seen], samples[:, integral.total[seen]]
            both = _covariance(reached) + _covariance(wanted)
            gain = _solve(both + np.diag(_UNSEEN * both.diagonal()), wanted - reached)
            columns = np.r_[integral.rate, integral.total[0]]
            samples[:, columns] += gain @ _anomalies(reached).T @ _anomalies(samples[:, columns])
            integral.enforce(samples)
            measured[integral.rate] = True
    for identities in constraints.identities:
        grid, sums = identities.grid, []
        for row, constant, own in identities.rows():
            # A field total that nobody measured knows no more than its wells do.
            if (row > 0).sum() == 1 and not measured[grid[own]].any():
                sums.append((row, constant, own))
            elif grid.shape[1] <= _MOST_TIMES:
                columns, factors = grid[row != 0], row[row != 0]
                terms = samples[:, columns].transpose(1, 0, 2).copy()
                samples[:, columns] = _balanced(terms, factors, constant).transpose(1, 0, 2)
                any_balanced = True
        np.clip(samples, constraints.lower, constraints.upper, out=samples)
        for row, constant, own in sums:
            samples[:, grid[own]] += constant - row[row != 0] @ samples[:, grid[row != 0]]
    return any_balanced


def _balanced(terms: Array, factors: Array, constant: Array) -> Array:
    """`terms` has the shape (series, samples, times)."""
    steps = np.arange(terms.shape[2])
    taper = np.exp(-0.5 * (np.subtract.outer(steps, steps) / _REACH) ** 2)
    taper += _UNSEEN * np.eye(len(steps))
    spread = np.abs(factors) @ terms.std(axis=1).sum(axis=1)
    whole = sum(f**2 * _covariance(term) for f, term in zip(factors, terms, strict=True)) * taper
    gain = _solve(whole, np.tensordot(factors, terms, 1) - constant)
    for factor, term in zip(factors, terms, strict=True):
        term -= factor * gain @ (_covariance(term) * taper)
    # The spread is what held-out members miss by, and they obey the law already.
    mean = terms.mean(axis=1, keepdims=True)
    inflation = spread / (np.abs(factors) @ terms.std(axis=1).sum(axis=1) or np.inf)
    return mean + inflation * (terms - mean)


def _anomalies(values: Array) -> Array:
    values = values - values[0]
    return (values - values.mean(axis=0)) / np.sqrt(len(values))


def _covariance(values: Array) -> Array:
    anomalies = _anomalies(values)
    return anomalies.T @ anomalies


def _solve(covariance: Array, rows: Array) -> Array:
    """``rows @ inv(covariance)``. Columns without spread cannot move, and get 0."""
    variances = covariance.diagonal()
    varying = variances > 1e-24 * variances.max()
    solved = np.zeros(rows.shape)
    matrix = covariance[np.ix_(varying, varying)] + np.diag(1e-9 * variances[varying])
    solved[:, varying] = np.linalg.solve(matrix, rows[:, varying].T).T
    return solved
