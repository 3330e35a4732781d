"""Groups of members that a wide gap separates, so that no update should mix them."""

import numpy as np

from skdsi._numerics.arrays import Array, at_most, take_columns
from skdsi._numerics.moments import leading_components

_COLUMNS = 128
_COMPONENTS = 4
_SMALLEST_MODE = 15
_MOST_SPLITS_DEEP = 3
# The gap must exceed the spread on its two sides, and show in a fair share of the columns.
_GAP_OVER_SPREAD = 1.0
_SEPARATION = 3.0
_SHARE_OF_COLUMNS = 0.1
# Or one observation must leave no doubt of the side: this many of its deviations lie between.
_DECISIVE_GAP = 6.0


def find_modes(
    members: Array, rows: Array | slice, varying: Array, innovations: Array
) -> list[Array]:
    """Each mode's positions among `rows`, which have the `innovations`. With no gap, it is one."""
    values = take_columns(members, at_most(varying, _COLUMNS))[rows]
    return _split(values, innovations, np.arange(len(values)), _MOST_SPLITS_DEEP)


def _split(values: Array, innovations: Array, rows: Array, depth: int) -> list[Array]:
    if not depth or len(rows) < 2 * _SMALLEST_MODE:
        return [rows]
    side = _side_in_many_columns(values[rows])
    if side is None and (side := _side_in_one_observation(innovations[rows])) is None:
        return [rows]
    side = side if side[0] else ~side
    first, second = (_split(values, innovations, rows[half], depth - 1) for half in (side, ~side))
    return first + second


def _side_in_many_columns(values: Array) -> Array | None:
    if not (part := values[:, np.ptp(values, axis=0) > 0]).size:
        return None
    part = (part - part.mean(axis=0)) / part.std(axis=0)
    views = np.hstack([leading_components(part, _COMPONENTS), part])
    widest, edges = _widest_gaps(views, 0)
    for view in np.argsort(-widest.round(6), kind="stable")[:8]:
        if widest[view] < _GAP_OVER_SPREAD:
            break
        side = views[:, view] > edges[view]
        one, other = part[side], part[~side]
        apart = np.abs(one.mean(axis=0) - other.mean(axis=0))
        separated = apart > _SEPARATION * np.sqrt((one.var(axis=0) + other.var(axis=0)) / 2)
        if separated.mean() >= _SHARE_OF_COLUMNS:
            return side
    return None


def _side_in_one_observation(innovations: Array) -> Array | None:
    """One well among hundreds may be shut in some members, and a reading of it says which."""
    widest, edges = _widest_gaps(innovations - innovations.mean(axis=0), 1)
    if widest.max(initial=0) < _DECISIVE_GAP:
        return None
    column = innovations[:, widest.argmax()]
    return column - column.mean() > edges[widest.argmax()]


def _widest_gaps(views: Array, error: float) -> tuple[Array, Array]:
    """Each column's widest gap, over the spread and `error` beside it, and the gap's middle."""
    ordered = np.sort(np.asfortranarray(views), axis=0)
    width = np.diff(ordered, axis=0) / np.hypot(_spread_on_both_sides(ordered), error)
    at = width[_SMALLEST_MODE - 1 : len(views) - _SMALLEST_MODE].argmax(axis=0) + _SMALLEST_MODE - 1
    columns = np.arange(views.shape[1])
    return width[at, columns], (ordered[at, columns] + ordered[at + 1, columns]) / 2


def _spread_on_both_sides(ordered: Array) -> Array:
    """For a cut after each row, the root mean square of the two sides' standard deviations."""
    n = len(ordered)
    counts = np.arange(1, n)[:, None]
    rest = n - counts
    sums, squares = np.cumsum(ordered, axis=0), np.cumsum(ordered**2, axis=0)
    below = squares[:-1] / counts - (sums[:-1] / counts) ** 2
    above = (squares[-1] - squares[:-1]) / rest - ((sums[-1] - sums[:-1]) / rest) ** 2
    return np.sqrt(np.maximum((below + above) / 2, 1e-12 * squares[-1] / n))
