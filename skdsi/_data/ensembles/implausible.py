"""Members that are no runs of the model: with gaps or fill values, diverged, copied or derived."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import series_kind
from skdsi._numerics.arrays import Array, blocks, take_columns

# A fill value stands far above all else. But so does a front above the traces ahead of it, so a
# fill value must also be of a size that no such front has.
_GAP_IF_ROUND = 1e4
_GAP_OTHERWISE = 1e10
_HUGE_IF_ROUND, _HUGE = 1e10, 1e20
_LEAST_POWER = 1e5
_TRACE = 0.1
_LARGEST_SINGLE = float(np.finfo(np.float32).max)
_NEIGHBOURS = 101
# What modellers choose for a dry cell or a gap, with any decimals: -999.99, -888, 9999.
_MARKERS = [99, *(int(digit * count) for digit in "6789" for count in range(3, 9))]
# No ensemble that we know of has a gap this wide between one member and the next, and it must
# also be wide for the skew that the others show.
_GAP = 30.0
_FEWEST_MEMBERS = 10
_BLOCK = 2**16
_STATISTIC = re.compile(
    r"(?i)(ensemble[ _])?(mean|average|avg|median|min(imum)?|max(imum)?|sum|total|count"
    r"|std|sd|st(d|andard)?[ ._]*dev(iation)?\.?|var(iance)?|[pq]\d\d?|\d\d?(\.\d+)? ?%)"
)
_RUN_NUMBER = re.compile(r"(?i)[pq]\d?[2-46-8]")


def _probe_rows(matrix: Array) -> Array:
    return matrix[sorted({(len(matrix) - 1) * eighth // 8 for eighth in range(9)})]


def _typical_nearby(typical: Array, layout: Layout) -> Array:
    """The largest of the `typical` sizes in each column's series, or among its neighbours."""
    if layout.timed:
        nearby = layout.over_series(np.maximum, typical)
    else:
        nearby = maximum_filter1d(typical, _NEIGHBOURS)
    return np.where(nearby > 0, nearby, typical.max())


def _first_columns(marks: Array, columns: Array) -> dict[int, int]:
    """Map each row that has a mark to the first of the `columns` in which it has one."""
    return {int(row): int(columns[marks[row].argmax()]) for row in np.flatnonzero(marks.any(1))}


def find_invalid(matrix: Array, layout: Layout, low: Array, high: Array) -> dict[int, int]:
    """Map each invalid member to its first bad column, given each column's extremes."""
    probe = np.abs(_probe_rows(matrix))
    probe = np.sort(np.where(np.isfinite(probe), probe, 0), axis=0)
    typical = probe[(len(probe) - 1) // 2].astype(np.float64)
    nearby = _typical_nearby(typical, layout)
    largest = np.maximum(np.abs(low), np.abs(high))
    suspects = np.flatnonzero(~(largest <= _GAP_IF_ROUND * np.where(typical > 0, typical, nearby)))

    columns, marked = find_markers(matrix, layout, low, high)
    invalid = _first_columns(marked & ~marked.all(axis=0), columns)
    for block in blocks(len(suspects), len(matrix)):
        values = take_columns(matrix, columns := suspects[block])
        bad = ~np.isfinite(values) | _is_fill(values, nearby[columns])
        invalid = _first_columns(bad, columns) | invalid
    return dict(sorted(invalid.items()))


def find_filled(matrix: Array, layout: Layout, low: Array, high: Array) -> Array:
    """The columns in which all members hold the same made-up value."""
    is_suspect = (low == high) & (np.abs(low) >= min(_MARKERS))
    if not is_suspect.any():
        return np.empty(0, dtype=np.intp)
    columns, marked = find_markers(matrix[:1], layout, low, high)
    return columns[marked[0] & is_suspect[columns]]


def find_markers(matrix: Array, layout: Layout, low: Array, high: Array) -> tuple[Array, Array]:
    """Some columns, and where they hold a made-up value that is far from the rest of its series.

    Unlike `_is_fill`, this needs no majority of sound members.
    """
    extremes = np.array([low, high], dtype=np.float64)
    size = np.where(np.isfinite(extremes), np.abs(extremes), 0)
    is_chosen = np.isin(np.floor(size), _MARKERS) & (np.abs(size - size.round(2)) <= 1e-7 * size)
    is_huge = size >= _LEAST_POWER
    large = size[is_huge]
    is_huge[is_huge] = _is_made_up(large, np.inf) & (
        _is_round(large) | (large >= _LARGEST_SINGLE / 100)
    )
    if not (is_chosen | is_huge).any():
        return np.empty(0, dtype=np.intp), np.zeros((len(matrix), 0), dtype=bool)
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
    is_constant = layout.over_series(np.minimum, low) == layout.over_series(np.maximum, high)
    marked = [np.zeros((len(matrix), 0), dtype=bool)]
    for part in parts:
        values = take_columns(matrix, part)
        least, most = -rest[0, layout.codes[part]], rest[1, layout.codes[part]]
        size, usual = np.abs(values), np.maximum(np.abs(least), np.abs(most))
        # Unlike 99 or 888, these are seldom true values.
        is_evident = (size >= 999) | (values < -100)
        with np.errstate(invalid="ignore", over="ignore"):
            gap, span = np.maximum(least - values, values - most), most - least
            is_odd = (gap > np.where(values < 0, 1, 3) * span) & (2 * gap > size)
            # A share in per cent may rise from nothing to 99.
            is_front = (values > 0) & (np.where(size < 100, least, usual) <= _TRACE)
            is_odd &= is_evident | ((span > 0) & ~is_front)
            dwarfs = (gap > _GAP_IF_ROUND * usual) & _is_made_up(size, np.maximum(least, -most))
        # Where a series holds nothing else, the value alone must tell.
        is_odd = np.where(span >= 0, is_odd, is_evident & is_constant[part])
        dwarfs = np.where(span >= 0, dwarfs, _is_made_up(size, 0))
        is_odd &= np.isin(values, extremes[is_chosen])
        marked.append(np.isin(values, candidates) & (is_odd | dwarfs))
    return columns, np.hstack(marked)


def _is_made_up(size: Array, level: Array | float) -> Array:
    """Whether each is too large to be true, in a series whose other values are at `level`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        is_power = np.abs(np.log10(size) - np.rint(np.log10(size))) < 1e-6
    is_large = (size >= _HUGE_IF_ROUND) | (is_power & (size >= _LEAST_POWER))
    is_huge = size >= np.where(_is_round(size), 0.999 * _HUGE_IF_ROUND, _HUGE)
    return is_huge | (is_large & (level > _TRACE))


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
    is_fill = (round_fill | other_fill) & _is_made_up(above, ordered[0])
    return size >= np.where(is_fill, above, np.inf).min(axis=0, initial=np.inf)


def statistics_among(names: Iterable[Any]) -> list[int]:
    """The rows that are named as statistics of the others are, such as Mean or P10."""
    texts = [str(name).strip() for name in names]
    are_numbered = any(map(_RUN_NUMBER.fullmatch, texts))
    rows = [
        row
        for row, text in enumerate(texts)
        if _STATISTIC.fullmatch(text) and not (are_numbered and text[1:].isdigit())
    ]
    return rows if len(texts) - len(rows) >= 2 else []


def find_diverged(matrix: Array, layout: Layout, low: Array, high: Array) -> dict[int, int]:
    """Map each member that lies beyond a wide gap from the rest to its farthest column."""
    if len(matrix) < _FEWEST_MEMBERS:
        return {}
    probe = np.asarray(_probe_rows(matrix), dtype=np.float64)
    centre = np.sort(probe, axis=0)[len(probe) // 2]
    largest = np.maximum(np.abs(low), np.abs(high))
    level = _typical_nearby(np.abs(centre), layout)
    # Traces in most members and a front in a few are early water, or the head of a plume.
    own = layout.over_series(np.maximum, np.abs(centre))
    is_front = (own < _TRACE / 10) & (low >= -own) & (largest < _HUGE)
    is_flow = np.zeros(layout.n_columns, dtype=bool)
    if layout.timed:
        kinds = np.array([series_kind(name) for name in layout.names])[layout.codes]
        for flows in (kinds == "rate", kinds == "total"):
            # Water may arrive in one member alone, at any rate that is usual in the field.
            if flows.any():
                level[flows] = _GAP * np.maximum(level[flows], np.median(level[flows]))
            is_flow |= flows
    # A member has to be off by more than the size of the values, or it has only left a control.
    reach = np.maximum(high - centre, centre - low)
    is_far = (reach > level) & ~is_front
    found: dict[int, int] = {}
    if not layout.timed:
        # A column in which most members are 0, or the probe is wide already, has no such gap.
        usual = np.sort(_distances(probe, slice(None), centre), axis=0)
        is_far &= (usual[-2] > 0) & (reach > _GAP / 3 * usual[len(usual) // 2])
        suspects = np.flatnonzero(is_far)
        for block in blocks(len(suspects), len(matrix), _BLOCK):
            columns = suspects[block]
            far = _beyond_a_gap(_distances(matrix, columns, centre), level[columns])
            found |= _first_columns(far, columns)
        return dict(sorted(found.items()))
    for columns in layout.series_columns():
        first = columns[0]
        if is_far[columns].any():
            distances, farthest = _farthest(matrix, columns, centre)
            far = _beyond_a_gap(distances[:, None], level[first])
            found |= {int(row): int(farthest[row]) for row in np.flatnonzero(far)}
        # Where most have diverged, those that keep the level at which all began are the measure.
        is_level = 2 * (high[first] - low[first]) < largest[first] and not is_flow[first]
        is_level &= not is_front[columns].all()
        if is_level and largest[columns].max() > _GAP * largest[first]:
            sizes, farthest = _farthest(matrix, columns, np.zeros_like(centre))
            stays, leaves = sizes < 2 * largest[first], sizes > _GAP * largest[first]
            if (stays | leaves).all() and stays.sum() > 1:
                found = {row: at for row, at in found.items() if at not in columns}
                found |= {int(row): int(farthest[row]) for row in np.flatnonzero(leaves)}
    return dict(sorted(found.items()))


def _distances(matrix: Array, columns: Array | slice, centre: Array) -> Array:
    """A 0 is a shut well, however far it is from the others."""
    values = take_columns(matrix, columns)
    return np.abs(values - centre[columns]) * (values != 0)


def _farthest(matrix: Array, columns: Array, centre: Array) -> tuple[Array, Array]:
    """Each member's largest distance among the `columns`, and the column that has it."""
    largest, where = np.empty(len(matrix)), np.empty(len(matrix), dtype=np.intp)
    for rows in blocks(len(matrix), len(columns), _BLOCK):
        distances = _distances(matrix[rows], columns, centre)
        largest[rows], where[rows] = distances.max(axis=1), columns[distances.argmax(axis=1)]
    return largest, where


def _beyond_a_gap(distances: Array, level: Array) -> Array:
    ordered = np.sort(distances, axis=0)[(len(distances) - 1) // 2 :]
    below, above = ordered[:-1], ordered[1:]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        is_gap = above / below > np.maximum(_GAP, (below / ordered[0]) ** 2)
    is_gap &= (above > level) & (ordered[0] > 0)
    return distances >= np.where(is_gap, above, np.inf).min(axis=0)


def find_originals(matrix: Array) -> Array:
    """For each row, the first that equals it. Rows that may be equal by chance do not count."""
    n, rows = len(matrix), np.arange(len(matrix))
    sample = matrix[:, :: max(1, matrix.shape[1] // 61)]
    if np.diff(np.sort(sample[:, ::4].sum(axis=1))).all():
        return rows
    factors = np.random.default_rng(0).random(sample.shape[1])
    mixed = np.hstack([(sample[part] * factors).sum(axis=1) for part in blocks(n, 1, 1024)])
    _, group, sizes = np.unique(mixed, return_inverse=True, return_counts=True)
    suspects = np.flatnonzero(sizes[group] > 1)
    if not len(suspects):
        return rows
    ties = [(np.unique(column, return_counts=True)[1] ** 2).sum() / n**2 for column in sample.T]
    if sample.shape[1] == matrix.shape[1] and np.prod(ties) * n**2 / 2 > 0.01:
        return rows
    first: dict[int, int] = {}
    for row in suspects:
        original = first.setdefault(hash((matrix[row] + 0.0).tobytes()), int(row))
        rows[row] = original if np.array_equal(matrix[row], matrix[original]) else row
    return rows
