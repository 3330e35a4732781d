"""Limits that a prior ensemble shows to be physical, as opposed to its mere range."""

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, blocks, take_columns

# Simulators store values as float32, and meet a control to a few digits only.
_SAME_VALUE = 2e-6
_SAME_CONTROL = 5e-4
_MEMBERS_AT_A_LIMIT = 3


def sign_bounds(low: Array, high: Array, layout: Layout) -> tuple[Array, Array]:
    """Bounds of zero for series that never change sign, from each column's extremes."""
    lower = np.where(layout.over_series(np.minimum, low) >= 0, 0.0, -np.inf)
    upper = np.where(layout.over_series(np.maximum, high) <= 0, 0.0, np.inf)
    return lower, upper


def physical_bounds(
    matrix: Array, layout: Layout, extremes: tuple[Array, Array] | None = None, signs: bool = True
) -> tuple[Array, Array]:
    """Return each column's lower and upper limit: signs, floors, caps and constants.

    An extreme counts as a limit only when members pile up on it, as they do on a well control.
    """
    low, high = extremes or (matrix.min(axis=0).astype(float), matrix.max(axis=0).astype(float))
    lower, upper = sign_bounds(low, high, layout) if signs else (-np.inf, np.inf)
    floored, capped = np.zeros((2, len(low)), dtype=bool)
    for block in blocks(len(low), len(matrix)):
        values, span = take_columns(matrix, block), high[block] - low[block]
        floored[block] = _pile_at(values - low[block], np.abs(low[block]), span)
        capped[block] = _pile_at(high[block] - values, np.abs(high[block]), span)
    constant = low == high
    return (
        np.maximum(lower, _floors(low, floored, constant, layout)),
        np.minimum(upper, -_floors(-high, capped, constant, layout)),
    )


def _pile_at(distance: Array, size: Array, span: Array) -> Array:
    """Whether members pile up at distance 0 from an extreme whose magnitude is `size`."""
    loose = np.minimum(_SAME_CONTROL * size, 1e-3 * span)
    near = (distance <= loose).sum(axis=0, dtype=np.int32)
    piled = (near >= _MEMBERS_AT_A_LIMIT) & (span > 0)
    if not piled.any():
        return piled
    ordered = np.sort(distance.T[piled], axis=1)
    near, loose, span = near[piled], loose[piled, None], span[piled, None]
    exact = (ordered <= np.minimum(_SAME_VALUE * size[piled, None], 1e-4 * span)).sum(axis=1)
    beside = (ordered <= 10 * loose).sum(axis=1) - near
    count = np.where(near >= 2 * _MEMBERS_AT_A_LIMIT + beside, near, exact)
    # Rounded data tie everywhere, so a pile must stand out from the ties inside the range.
    inside = (ordered > loose) & (ordered < 0.999 * span)
    distinct = (inside[:, 1:] & (ordered[:, 1:] != ordered[:, :-1])).sum(axis=1)
    usual_tie = np.maximum(inside.sum(axis=1), 1) / np.maximum(distinct, 1)
    piled[piled] = count >= _MEMBERS_AT_A_LIMIT * usual_tie
    return piled


def _floors(low: Array, piled: Array, constant: Array, layout: Layout) -> Array:
    """A column's own floor, or else one that no member of its series ever goes below."""
    lowest = layout.over_series(np.minimum, np.where(constant, np.inf, low))
    lowest_pile = layout.over_series(np.minimum, np.where(piled, low, np.inf))
    with np.errstate(invalid="ignore"):
        holds_throughout = lowest_pile - lowest <= _SAME_CONTROL * np.abs(lowest)
    return np.where(piled | constant, low, np.where(holds_throughout, lowest, -np.inf))
