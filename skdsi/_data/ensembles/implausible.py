"""Members that are valid numbers, but hardly runs of the model: diverged, copied or derived."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from skdsi._data.ensembles.invalid import first_columns, probe_rows, typical_nearby
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.series_kinds import series_kind
from skdsi._numerics.arrays import Array, blocks, take_columns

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
    probe = np.asarray(probe_rows(matrix), dtype=np.float64)
    centre, largest = np.median(probe, axis=0), np.maximum(np.abs(low), np.abs(high))
    level = typical_nearby(np.abs(centre), layout)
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
    is_far = reach > level
    found: dict[int, int] = {}
    if not layout.timed:
        # A column in which most members are 0, or the probe is wide already, has no such gap.
        usual = np.sort(_distances(probe, slice(None), centre), axis=0)
        is_far &= (usual[-2] > 0) & (reach > _GAP / 3 * usual[len(usual) // 2])
        suspects = np.flatnonzero(is_far)
        for block in blocks(len(suspects), len(matrix), _BLOCK):
            columns = suspects[block]
            far = _beyond_a_gap(_distances(matrix, columns, centre), level[columns])
            found |= first_columns(far, columns)
        return dict(sorted(found.items()))
    for columns in layout.series_columns():
        first = columns[0]
        if is_far[columns].any():
            distances, farthest = _farthest(matrix, columns, centre)
            far = _beyond_a_gap(distances[:, None], level[first])
            found |= {int(row): int(farthest[row]) for row in np.flatnonzero(far)}
        # Where most have diverged, those that keep the level at which all began are the measure.
        is_level = 2 * (high[first] - low[first]) < largest[first] and not is_flow[first]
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
