"""Members that hold NaN or a simulator's fill value."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, blocks, take_columns

# A fill value is told by how far it stands above all else, never by its size alone.
_GAP_IF_ROUND = 1e4
_GAP_OTHERWISE = 1e10
_NEIGHBOURS = 101
# What modellers choose for a dry cell or a gap, with any decimals: -999.99, -888, 9999.
_MARKERS = [99, *(int(digit * count) for digit in "6789" for count in range(3, 9))]


def probe_rows(matrix: Array) -> Array:
    return matrix[np.unique(np.linspace(0, len(matrix) - 1, 9).astype(int))]


def typical_nearby(typical: Array, layout: Layout) -> Array:
    """The largest of the `typical` sizes in each column's series, or among its neighbours."""
    if layout.timed:
        nearby = layout.over_series(np.maximum, typical)
    else:
        nearby = maximum_filter1d(typical, _NEIGHBOURS)
    return np.where(nearby > 0, nearby, typical.max())


def first_columns(marks: Array, columns: Array) -> dict[int, int]:
    """Map each row that has a mark to the first of the `columns` in which it has one."""
    return {int(row): int(columns[marks[row].argmax()]) for row in np.flatnonzero(marks.any(1))}


def find_invalid(matrix: Array, layout: Layout, low: Array, high: Array) -> dict[int, int]:
    """Map each invalid member to its first bad column, given each column's extremes."""
    probe = np.abs(probe_rows(matrix))
    probe = np.sort(np.where(np.isfinite(probe), probe, 0), axis=0)
    typical = probe[(len(probe) - 1) // 2].astype(np.float64)
    nearby = typical_nearby(typical, layout)
    largest = np.maximum(np.abs(low), np.abs(high))
    suspects = np.flatnonzero(~(largest <= _GAP_IF_ROUND * np.where(typical > 0, typical, nearby)))

    columns, marked = find_markers(matrix, layout, low, high)
    invalid = first_columns(marked & ~marked.all(axis=0), columns)
    for block in blocks(len(suspects), len(matrix)):
        values = take_columns(matrix, columns := suspects[block])
        bad = ~np.isfinite(values) | _is_fill(values, nearby[columns])
        invalid = first_columns(bad, columns) | invalid
    return dict(sorted(invalid.items()))


def find_markers(matrix: Array, layout: Layout, low: Array, high: Array) -> tuple[Array, Array]:
    """Some columns, and where they hold a made-up value that is far from the rest of its series.

    Unlike `_is_fill`, this needs no majority of sound members.
    """
    extremes = np.array([low, high], dtype=np.float64)
    size = np.where(np.isfinite(extremes), np.abs(extremes), 0)
    is_chosen = np.isin(np.floor(size), _MARKERS) & (np.abs(size - size.round(2)) <= 1e-7 * size)
    is_huge = ((size >= 1e4) & _is_round(size)) | (size >= np.finfo(np.float32).max / 100)
    candidates = np.unique(extremes[is_chosen | is_huge])
    codes = np.unique(layout.codes[(is_chosen | is_huge).any(axis=0)])
    columns = np.flatnonzero(np.isin(layout.codes, codes))
    rest = np.full((2, layout.n_series), -np.inf)
    parts = [columns[block] for block in blocks(len(columns), len(matrix))]
    for part in parts:
        values = take_columns(matrix, part)
        is_rest = np.isfinite(values) & ~np.isin(values, candidates)
        for side, signed in zip(rest, (-values, values), strict=True):
            np.maximum.at(side, layout.codes[part], signed.max(0, initial=-np.inf, where=is_rest))
    marked = [np.zeros((len(matrix), 0), dtype=bool)]
    for part in parts:
        values = take_columns(matrix, part)
        least, most = -rest[0, layout.codes[part]], rest[1, layout.codes[part]]
        with np.errstate(invalid="ignore", over="ignore"):
            gap, span = np.maximum(least - values, values - most), most - least
            is_odd = (gap > np.where(values < 0, 1, 3) * span) & (2 * gap > np.abs(values))
            is_odd &= np.isin(values, extremes[is_chosen])
            dwarfs = gap > _GAP_IF_ROUND * np.maximum(np.abs(least), np.abs(most))
        marked.append(np.isin(values, candidates) & (span > 0) & (is_odd | dwarfs))
    return columns, np.hstack(marked)


def _is_round(size: Array) -> Array:
    """Whether each has two digits at most."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        digits = size / 10 ** np.floor(np.log10(size) - 1)
        return np.abs(digits - np.round(digits)) < 2e-5


def _is_fill(values: Array, nearby: Array) -> Array:
    size = np.where(np.isfinite(values), np.abs(values), 0)
    ordered = np.sort(size, axis=0)[(len(size) - 1) // 2 :]
    below, above = ordered[:-1], ordered[1:]
    with np.errstate(invalid="ignore", over="ignore"):
        is_round = _is_round(above)
        # A round value that dwarfs its column is suspect even beside a series in larger units.
        round_fill = is_round & (above > _GAP_IF_ROUND * np.where(below > 0, below, 1e6 * nearby))
        round_fill &= (above > nearby) & (nearby > 0)
        other_fill = (below > 0) & (above > _GAP_OTHERWISE * np.maximum(below, nearby))
    return size >= np.where(round_fill | other_fill, above, np.inf).min(axis=0, initial=np.inf)
