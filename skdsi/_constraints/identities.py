"""Linear identities among series, which hold with the same coefficients at every time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, blocks, take_columns
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

# An identity leaves less than this share of the spread, and far less than any other combination.
_TOLERANCE = 1e-3
_GAP = 20
_FEWEST_MEMBERS = 5
_MOST_SERIES = 2000
_MOST_GUESSED_SERIES = 500
_SHORTEST_GUESSED_SERIES = 20
_SWEEPS = 12


@dataclass(eq=False)
class Identities(Versioned):
    """``coefficients @ member[grid] == constants``, with `grid` of shape (series, times).

    Row i has the coefficient 1 on the series ``dependent[i]``, which is in no other row.
    """

    grid: Array
    coefficients: Array
    constants: Array
    dependent: Array

    def rows(self) -> Iterator[tuple[Array, Array, int]]:
        return zip(self.coefficients, self.constants, self.dependent, strict=True)

    def enforce(
        self, samples: Array, lower: Array, upper: Array, spread: Array, held: Array
    ) -> None:
        """Share each imbalance among its terms, by how far each can move.

        A value on a bound, such as a rate of 0, stays there unless nothing else can give. Terms
        that are `held` by readings give way as their variance, so precise ones hardly at all.
        """
        for _ in range(_SWEEPS):
            settled = True
            for row, constant, _ in self.rows():
                columns, factors = self.grid[row != 0], row[row != 0]
                values = samples.take(columns, axis=1)
                imbalance = factors @ values - constant
                size = np.abs(factors) @ spread[columns]
                members, times = np.nonzero(is_off := np.abs(imbalance) > 1e-4 * size)
                if not len(members):
                    continue
                settled = False
                terms = [each[columns] for each in (lower, upper, spread, held)]
                if 4 * len(members) > imbalance.size:
                    excess = np.where(is_off, imbalance, 0)
                    for rows in blocks(len(samples), columns.size, 2**15):
                        samples[rows, columns] = _shared(values[rows], excess[rows], factors, terms)
                else:
                    terms = [each[:, times] for each in terms]
                    shared = _shared(values[members, :, times].T, imbalance[is_off], factors, terms)
                    samples[members, columns[:, times]] = shared
            if settled:
                break

    def holds(self, members: Array) -> bool:
        terms = members[:, self.grid]
        size = np.abs(self.coefficients) @ np.ptp(terms, axis=0).max(axis=1, keepdims=True)
        return bool((np.abs(self.coefficients @ terms - self.constants) <= _TOLERANCE * size).all())

    def complete(self, samples: Array) -> None:
        """Compute each dependent series from the others, which removes the last imbalance."""
        for row, constant, own in self.rows():
            others = (row != 0) & (np.arange(len(row)) != own)
            samples[:, self.grid[own]] = constant - row[others] @ samples[:, self.grid[others]]

    def describe(self, layout: Layout) -> list[str]:
        names = [layout.series_name(columns) for columns in self.grid]
        rules = []
        for row, constant, own in self.rows():
            terms = [
                f"{'-' if factor > 0 else '+'} {f'{abs(factor):.6g} ' * (abs(factor) != 1)}{name}"
                for name, factor in zip(names, row.tolist(), strict=True)
                if factor and name != names[own]
            ]
            terms += ["+ a term that all runs share"] * bool(constant.any())
            rules.append(f"{names[own]} = {' '.join(terms).removeprefix('+ ') or 0}")
        return rules


def _shared(values: Array, excess: Array, factors: Array, terms: list[Array]) -> Array:
    """`values` of the shape (..., terms, cases), less each case's `excess`."""
    lower, upper, spread, held = terms
    sizes, signs = np.abs(factors), np.sign(factors)[:, None]
    below, above = values - lower, upper - values
    falls = (excess > 0)[..., None, :] == (signs > 0)
    can_give = (falls & (below > 0)) | (~falls & (above > 0))
    room = np.minimum(np.minimum(below, above, out=below), spread, out=below)
    room += 1e-3 * spread
    room *= can_give
    if len(some := np.flatnonzero(held.any(axis=0))):
        reach = spread[:, some] * sizes[:, None]
        widest = (reach * can_give[..., some]).max(axis=-2, keepdims=True)
        room[..., some] *= np.where(held[:, some], reach / np.where(widest > 0, widest, 1), 1)
    total = sizes @ room
    room *= (excess / np.where(total > 0, total, 1))[..., None, :]
    room *= signs
    return np.minimum(np.maximum(values - room, lower, out=room), upper, out=room)


def stated_identity(equation: Any, layout: Layout) -> Identities:
    """The identity that a user gives as {series or pattern: coefficient}."""
    if not isinstance(equation, Mapping) or not any(equation.values()):
        raise InputError(f"An equation maps series to coefficients; {equation!r} does not.")
    factors: dict[int, float] = {}
    for pattern, factor in equation.items():
        for code in layout.find_series(pattern).tolist() if factor else ():
            factors.setdefault(code, float(factor))
    series = layout.series_columns()
    columns = [series[code] for code in factors]
    layout.require_same_times(columns)
    row = np.array([list(factors.values())])
    constants = np.zeros((1, len(columns[0])))
    return Identities(np.array(columns), row / row[0, 0], constants, np.array([0]))


def learn_identities(
    matrix: Array, layout: Layout, varying: Array, constant: Array
) -> list[Identities]:
    """Search each group of series that share their times, among the columns in `varying`."""

    def search(grid: Array) -> list[Identities]:
        grid = grid[varying[grid].any(axis=1) & (varying | constant)[grid].all(axis=1)]
        found = _search(matrix, grid) if 2 <= len(grid) <= _MOST_SERIES else None
        return [found] if found else []

    if len(matrix) < _FEWEST_MEMBERS:
        return []
    if layout.timed:
        return [each for grid in layout.shared_axes() for each in search(grid)]
    # Without labels, try the columns as they are, then as equally long series end to end.
    width = layout.n_columns
    counts = [width] * (width <= min(len(matrix), _MOST_GUESSED_SERIES))
    most = min(width // 2, max(32, width // _SHORTEST_GUESSED_SERIES), _MOST_GUESSED_SERIES)
    counts += [count for count in range(2, most + 1) if width % count == 0]
    for n_series in counts:
        if found := search(np.arange(width).reshape(n_series, -1)):
            return found
    return []


def _anomalies(matrix: Array, grid: Array) -> Array:
    """Shape (members, times, series)."""
    values = take_columns(matrix, grid.T.ravel()).reshape(len(matrix), *grid.T.shape)
    values = values - values[0]
    return values - values.mean(axis=0)


def _spectrum(matrix: Array, grid: Array) -> tuple[Array, Array, Array]:
    """The series' scales, and the singular values (rising) and axes of their pooled anomalies."""
    gram = np.zeros((len(grid), len(grid)))
    for block in blocks(grid.shape[1], len(matrix) * len(grid)):
        pooled = _anomalies(matrix, grid[:, block]).reshape(-1, len(grid))
        gram += pooled.T @ pooled
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1
    energies, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    return scale, np.sqrt(np.maximum(energies, 1e-14)), axes


def _search(matrix: Array, grid: Array) -> Identities | None:
    times = slice(None, None, max(1, grid.shape[1] // 40))
    if _spectrum(matrix[:64], grid[:, times])[1][0] > 10 * _TOLERANCE:
        return None
    scale, singular, axes = _spectrum(matrix, grid)
    gaps = np.flatnonzero((singular[:-1] < _TOLERANCE) & (singular[1:] > _GAP * singular[:-1]))
    if not len(gaps):
        return None
    count = gaps[-1] + 1
    if _rank_is_still_growing(matrix, grid, axes[:, count:] / singular[count:] / scale[:, None]):
        return None

    # Among equals the largest series becomes the dependent one, as a field total should.
    null = axes[:, :count].T
    dependent = linalg.qr(null, mode="r", pivoting=True)[1][:count]
    rows = np.linalg.solve(null[:, dependent], null)
    noise = 10 * singular[count - 1] / singular[count]
    rows[np.abs(rows) < np.clip(noise, 1e-9, _TOLERANCE)] = 0
    rows = rows / scale * scale[dependent, None]
    whole = np.round(rows)
    rows = np.where(np.abs(rows - whole) < _TOLERANCE * np.abs(whole), whole, rows)
    return _verified(matrix, grid, rows, dependent)


def _rank_is_still_growing(matrix: Array, grid: Array, whitening: Array) -> bool:
    """Whether most members span directions of their own, so that the next would add more.

    Then the null space shows only that the ensemble is small.
    """
    n = len(matrix)
    mean = matrix.mean(axis=0, dtype=np.float64)[grid]
    leverages = [
        linalg.norm((matrix[row][grid] - mean).T @ whitening, 2) ** 2 * n / (n - 1)
        for row in np.linspace(0, n - 1, _FEWEST_MEMBERS).astype(int)
    ]
    return bool(np.median(leverages) > 0.99)


def _verified(matrix: Array, grid: Array, rows: Array, dependent: Array) -> Identities | None:
    """Keep the rows that every member obeys at every time."""
    kept, constants = [], []
    for position, row in enumerate(rows):
        terms = np.asarray(matrix[:, grid[row != 0]], dtype=np.float64)
        sums = row[row != 0] @ terms
        constant = sums.mean(axis=0)
        size = np.abs(row[row != 0]) @ np.ptp(terms, axis=0)
        error = np.abs(sums - constant).max(axis=0)
        if (error <= 10 * _TOLERANCE * np.maximum(size, 1e-2 * size.max())).all():
            rounding = 2 * error.max() + 1e-12 * np.abs(terms).max()
            kept.append(position)
            constants.append(constant * (np.abs(constant).max() > rounding))
    return Identities(grid, rows[kept], np.array(constants), dependent[kept]) if kept else None
