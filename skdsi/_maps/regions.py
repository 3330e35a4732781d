"""Regions of cells that vary together. They need no geometry, so any grid and any axes will do."""

import numpy as np

from skdsi._numerics.arrays import Array

_ROUNDS = 5
# A cell blends this many regions, by inverse distance to this power, so that no seam shows.
_BLENDED, _POWER = 4, 1.5


def find_regions(unit: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Spherical k-means of standardised cells: the centres, of unit length, and each cell's."""
    cells = unit / np.sqrt(np.float32(unit.shape[1]))
    picks, distance = [int(weights.argmax())], np.ones(len(cells))
    while len(picks) < count:
        distance = np.minimum(distance, 1 - cells @ cells[picks[-1]])
        if (distance * weights).max() < 1e-4 * weights.max():
            break
        picks.append(int((distance * weights).argmax()))
    centres = cells[picks]
    for _ in range(_ROUNDS):
        labels = np.unique((cells @ centres.T).argmax(axis=1), return_inverse=True)[1]
        centres = (np.eye(labels.max() + 1)[labels].T * weights).astype(np.float32) @ cells
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-30
    return centres, labels


def shares_of(unit: Array, centres: Array) -> Array:
    """Each cell's share in each region. It changes gradually from a cell to its neighbour."""
    closeness = (1.001 - unit @ centres.T / np.sqrt(np.float32(unit.shape[1]))) ** -_POWER
    if len(centres) > _BLENDED:
        cut = np.partition(closeness, -_BLENDED - 1, axis=1)[:, [-_BLENDED - 1]]
        closeness = np.maximum(closeness - 0.999 * cut, 0) * (closeness >= cut)
    return closeness / closeness.sum(axis=1, keepdims=True)
