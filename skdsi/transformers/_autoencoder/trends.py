"""Series that only rise, or only fall, in the prior, and so are decoded without ripples.

A sum of smooth shapes rings around a sharp turn, such as water breakthrough. Clipping at 0 takes
the troughs away and leaves the bumps, so it is the bumps that are cut off.
"""

from dataclasses import dataclass

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, at_most
from skdsi._support.persistence import Versioned

# A trend holds if all but this share of the members go back by under this share of its range.
_EXCEPTIONS, _SETBACK = 0.01, 0.005
_FEWEST_MEMBERS, _FEWEST_TIMES, _MOST_MEMBERS = 20, 10, 500
_LONGEST_BUMP = 0.15


@dataclass(eq=False)
class Trends(Versioned):
    """Series with the same times, as `grid` (series, times). The first ones have the `signs`.

    `followers` maps a change of those to one of the others, as in the members. That keeps their
    identities: water that is cut off comes back as oil.
    """

    grid: Array
    signs: Array
    followers: Array

    @property
    def reach(self) -> int:
        """How many times ahead a value can show that an earlier one is a bump."""
        return round(_LONGEST_BUMP * self.grid.shape[1])

    def needed_for(self, columns: Array) -> Array:
        """The part of the grid on which `columns` depend."""
        times = np.flatnonzero(np.isin(self.grid, columns).any(axis=0))
        return self.grid[:, : times[-1] + self.reach + 1 if len(times) else 0]


def find_trends(matrix: Array, layout: Layout) -> list[Trends]:
    if not layout.timed or len(matrix) < _FEWEST_MEMBERS:
        return []
    members, found = at_most(matrix, _MOST_MEMBERS), []
    for grid in (grid for grid in layout.shared_axes() if grid.shape[1] >= _FEWEST_TIMES):
        signs = np.array([_sign(members[:, columns]) for columns in grid])
        if count := int(np.count_nonzero(signs)):
            grid = grid[np.argsort(signs == 0, kind="stable")]
            found.append(Trends(grid, signs[signs != 0], _followers(members, grid, count)))
    return found


def _sign(values: Array) -> int:
    for sign in (1, -1) if np.ptp(values, axis=0).any() else ():
        setbacks = (np.maximum.accumulate(sign * values, axis=1) - sign * values).max(axis=1)
        if (setbacks > _SETBACK * np.ptp(values, axis=1).mean()).mean() <= _EXCEPTIONS:
            return sign
    return 0


def _followers(members: Array, grid: Array, count: int) -> Array:
    """The regression of the other series' steps on those of the first `count`."""
    mean, gram = members.mean(axis=0)[grid], np.zeros((len(grid), count))
    for member in members:
        steps = np.diff(member[grid] - mean)
        gram += steps @ steps[:count].T
    scale = np.sqrt(gram.diagonal()) + 1e-300
    inverse = np.linalg.pinv(gram[:count] / scale / scale[:, None], 1e-8, hermitian=True)
    return gram[count:] / scale @ inverse / scale
