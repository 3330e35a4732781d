"""What the identities say of a change in one term, and how they are kept through it."""

from collections.abc import Iterator

import numpy as np

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._discrepancy.averages import Averages
from skdsi._discrepancy.series import BEYOND_ERROR, LASTING_ERROR, Series
from skdsi._numerics.arrays import Array

# How much of each reading of a history is put down to a change or a fault.
_Amounts = dict[Averages, Array]


def _two_sided(constraints: ConstraintSet) -> list[tuple[Array, Array]]:
    """The columns and factors of each identity that has two sides. Plain sums come last."""
    rows = [
        (each.grid[row != 0], row[row != 0])
        for each in constraints.identities
        for row in each.coefficients
        if row.min() < 0 < row.max()
    ]
    return sorted(rows, key=lambda pair: -min((pair[1] > 0).sum(), (pair[1] < 0).sum()))


def borne_out(
    constraints: ConstraintSet, everything: list[Series], changes: _Amounts, suspects: _Amounts
) -> Iterator[Averages]:
    """The histories whose change the others in a balance have answered, as they do a real flow.

    A change that came later may be answered by others like it, and then all of them stand.
    """
    gaps, amounts, errors, later = np.zeros((4, len(constraints.lower)))
    for series in everything:
        gaps[series.curve.columns[series.varies]] = np.nan
    owners: dict[int, Averages] = {}
    for each, amount in (changes | suspects).items():
        series = each.series
        steps, rows = np.unique(series.place.after, return_index=True)
        at = series.curve.columns[steps]
        gaps[at] = (each.fitted - series.place(series.curve.values).mean(axis=0))[rows]
        amounts[at], errors[at] = amount[rows], each.errors[rows]
        later[at] = amount[rows] * (not each.has_offset and each not in suspects)
        owners |= dict.fromkeys(at, each)
    for columns, factors in _two_sided(constraints):
        imbalance = factors @ gaps[columns]
        for term, factor in zip(columns, factors, strict=True):
            if not (seen := (amounts[term] != 0) & np.isfinite(imbalance)).any():
                continue
            own = factor * amounts[term]
            kept = imbalance - later[term].any() * (factors @ later[columns] - own)
            chance = LASTING_ERROR**2 * (factors**2 @ errors[columns] ** 2)[seen].mean()
            if (kept - own)[seen].mean() ** 2 - kept[seen].mean() ** 2 > BEYOND_ERROR**2 * chance:
                yield owners[term[seen][0]]


def contradicted(
    constraints: ConstraintSet, before: Array, after: Array, errors: Array, suspects: Array
) -> Iterator[Array]:
    """The columns of each series whose change the readings of the others in a balance rule out.

    A wrong unit does that. It is better to miss one series than to move them all. The columns
    `suspects` are ruled out already, and count if other wells would have to follow them.
    """
    for columns, factors in _two_sided(constraints):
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


def pass_on(constraints: ConstraintSet, before: Array, after: Array) -> None:
    """Let the side that has moved less follow the other, each term by its size.

    So the injectors follow a producer that stops, and the other producers stay as they were.
    """
    for columns, factors in _two_sided(constraints):
        shifts = after[:, columns] - before[:, columns]
        if not shifts.any():
            continue
        left, right = np.maximum(factors, 0) @ shifts, np.minimum(factors, 0) @ shifts
        follows = (factors > 0)[:, None] == (np.abs(left) <= np.abs(right))[:, None, :]
        sizes = np.abs(after[:, columns]) * follows
        whole = np.abs(factors) @ sizes
        shares = (left + right) / np.where(whole > 0, whole, np.inf)
        after[:, columns] -= np.sign(factors)[:, None] * sizes * shares[:, None, :]
