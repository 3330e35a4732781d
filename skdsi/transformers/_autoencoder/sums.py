"""Series that follow from the wells, and so are computed and not encoded: sums and totals."""

from collections.abc import Hashable

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from skdsi._constraints.totals import Integral, learn_integrals, learn_monotone_runs
from skdsi._data.ensembles.ensemble import Ensemble
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import keyword_of
from skdsi._numerics.arrays import Array
from skdsi._support.persistence import Versioned

_TOLERANCE = 1e-4
_ROWS_FOR_A_TERM = 10

# The group of each series, or None.
Owners = list[Hashable | None]


class Sums(Versioned):
    """`terms` has (columns, the columns of their terms, factors); a term precedes its sum."""

    def __init__(self, matrix: Array, layout: Layout, owners: Owners) -> None:
        low, high, n = matrix.min(axis=0), matrix.max(axis=0), len(matrix)
        ensemble = Ensemble(matrix, layout, low, high, np.ones(n, bool), {}, np.arange(n))
        everywhere, self.n_columns = np.ones(layout.n_columns, dtype=bool), layout.n_columns
        rising = learn_monotone_runs(ensemble, everywhere)[0]
        found = learn_integrals(matrix, layout, rising, everywhere)
        self.integrals = [each for each in found if not np.isnan(each.first)]
        self.is_computed = np.zeros(layout.n_series, dtype=bool)
        self.is_computed[[layout.codes[each.total[0]] for each in self.integrals]] = True
        self.terms: list[tuple[Array, Array, Array]] = []
        for grid in layout.shared_axes():
            is_open = ~self.is_computed[layout.codes[grid[:, 0]]]
            self._find_sums(matrix, grid[is_open], layout, owners)

    def _find_sums(self, matrix: Array, grid: Array, layout: Layout, owners: Owners) -> None:
        """Try each series as a sum of smaller ones: of its own well, or else of any."""
        n_rows = _ROWS_FOR_A_TERM * len(grid)
        values = matrix[:, grid].transpose(0, 2, 1).reshape(-1, len(grid))
        order = np.argsort(np.linalg.norm(values, axis=0), kind="stable")
        grid, values = grid[order], values[:, order]
        codes = layout.codes[grid[:, 0]]
        rows = values[np.random.default_rng(0).permutation(len(values))[: max(n_rows, 200)]]
        groups = np.array([owners[code] for code in codes] + [None], dtype=object)[:-1]
        # WOPR is tried first for FOPR, since injection may add up to production as well.
        flows = np.array([keyword_of(layout.names[code])[1:] for code in codes])
        for at in np.flatnonzero(np.ptp(values, axis=0)).tolist():
            own = groups[at]
            is_near = np.array([own is None or each == own for each in groups[:at]], bool)
            is_alike = is_near & (flows[:at] == flows[at])
            for mask in (is_alike & ~self.is_computed[codes[:at]], is_alike, is_near):
                terms = np.flatnonzero(mask)
                if (factors := _factors(rows, values, terms, at)) is not None:
                    self.terms.append((grid[at], grid[terms[factors > 0]], factors[factors > 0]))
                    self.is_computed[codes[at]] = True
                    break

    def complete(self, members: Array) -> None:
        for columns, terms, factors in self.terms:
            members[:, columns] = factors @ members[:, terms]
        for integral in self.integrals:
            integral.enforce(members)

    def matrix(self, columns: Array) -> sparse.csr_array:
        """What `complete` does, with a row for each of `columns`."""
        rows = sparse.eye_array(self.n_columns, format="csr")[columns]
        for integral in self.integrals:
            if np.isin(integral.total, columns).any():
                rows = _substituted(rows, integral.total, integral.rate, _weights(integral))
        for own, terms, factors in reversed(self.terms):
            weights = sparse.kron(factors[None], sparse.eye_array(len(own)))
            rows = _substituted(rows, own, terms.ravel(), weights)
        return rows


def _factors(rows: Array, values: Array, terms: Array, at: int) -> Array | None:
    """The factors, found on some `rows`, with which `terms` add up to `at` in all `values`."""
    most = _TOLERANCE * np.ptp(values[:, at])
    if np.abs(values[:, terms].sum(axis=1) - values[:, at]).max() <= most:
        return np.ones(len(terms))
    if not 0 < _ROWS_FOR_A_TERM * len(terms) <= len(rows):
        return None
    scale = np.linalg.norm(rows[:, terms], axis=0) + 1e-300
    shares, residual = nnls(rows[:, terms] / scale, rows[:, at], maxiter=30 * len(terms))
    if residual > most * np.sqrt(len(rows)):
        return None
    factors = np.where(shares > most, shares / scale, 0)
    whole = factors.round()
    factors = np.where(np.abs(factors - whole) < 1e-3 * whole, whole, factors)
    error = np.abs(values[:, terms] @ factors - values[:, at]).max()
    return factors if error <= 10 * most else None


def _weights(integral: Integral) -> Array:
    """The total at each time, as weights of the rate at each time."""
    times = np.arange(len(integral.rate))
    alone = Integral(times, times, integral.steps, integral.blend, integral.first)
    return alone.values(np.eye(len(times))).T


def _substituted(
    rows: sparse.csr_array, own: Array, terms: Array, weights: Array | sparse.sparray
) -> sparse.csr_array:
    """Replace the columns `own` in `rows` by ``weights @ terms``."""
    eye = sparse.eye_array(rows.shape[1], format="csr")
    return rows + rows[:, own] @ (sparse.csr_array(weights) @ eye[terms] - eye[own])
