"""Keeping the identities when some of their terms stop or change."""

from collections.abc import Iterator

import numpy as np

from skdsi._constraints.laws import Laws
from skdsi._discrepancy.series import BEYOND_ERROR
from skdsi._numerics.arrays import Array


def _two_sided(laws: Laws) -> list[tuple[Array, Array]]:
    """The columns and factors of each identity that has two sides. Plain sums come last."""
    rows = [
        (each.grid[row != 0], row[row != 0])
        for each in laws.identities
        for row in each.coefficients
        if row.min() < 0 < row.max()
    ]
    return sorted(rows, key=lambda pair: -min((pair[1] > 0).sum(), (pair[1] < 0).sum()))


def contradicted(
    laws: Laws, before: Array, after: Array, errors: Array, suspects: Array
) -> Iterator[Array]:
    """The columns of each series whose change the readings of the others in a balance rule out.

    A wrong unit does that. It is better to miss one series than to move them all. The columns
    `suspects` are ruled out already, and count if other wells would have to follow them.
    """
    for columns, factors in _two_sided(laws):
        shifts = factors[:, None] * np.median(after[:, columns] - before[:, columns], axis=0)
        is_balance = min((factors > 0).sum(), (factors < 0).sum()) > 1
        for term in np.flatnonzero(np.isin(columns[:, 0], suspects) & is_balance):
            shifts[term] = 0
            yield columns[term]
        while shifts.any():
            worst = np.abs(shifts).sum(axis=1).argmax()
            others = np.delete(factors[:, None] * errors[columns], worst, axis=0)
            room = BEYOND_ERROR * np.linalg.norm(others, axis=0)
            seen = (shifts[worst] != 0) & np.isfinite(room)
            if np.abs(shifts.sum(axis=0))[seen].sum() <= room[seen].sum():
                break
            shifts[worst] = 0
            yield columns[worst]


def pass_on(laws: Laws, before: Array, after: Array) -> None:
    """Let the side that has moved less follow the other, each term by its size.

    So the injectors follow a producer that stops, and the other producers stay as they were.
    """
    for columns, factors in _two_sided(laws):
        shifts = after[:, columns] - before[:, columns]
        if not shifts.any():
            continue
        left, right = np.maximum(factors, 0) @ shifts, np.minimum(factors, 0) @ shifts
        follows = (factors > 0)[:, None] == (np.abs(left) <= np.abs(right))[:, None, :]
        sizes = np.abs(after[:, columns]) * follows
        whole = np.abs(factors) @ sizes
        shares = (left + right) / np.where(whole > 0, whole, np.inf)
        after[:, columns] -= np.sign(factors)[:, None] * sizes * shares[:, None, :]
