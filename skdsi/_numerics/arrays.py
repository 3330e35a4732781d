"""Array types, and blocks that keep large or memory-mapped matrices out of memory."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK_ENTRIES = 2**20
_HUGE_PAGE = 2**21
# A larger input is referred to, because a copy would cost more than the forecast.
COPIED_UP_TO_BYTES = 2**27


def blocks(length: int, width: int, entries: int = _BLOCK_ENTRIES) -> Iterator[slice]:
    """Cut an axis of `length` into slices of about `entries` when `width` lies across it."""
    step = max(1, entries // max(width, 1))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def empty_matrix(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """``np.empty``, on whole huge pages. Small ones take longer to get than to fill."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    if n_bytes < 2 * _HUGE_PAGE:
        return np.empty(shape, dtype)
    room = np.empty(n_bytes + 2 * _HUGE_PAGE, np.uint8)
    return np.ndarray(shape, dtype, room, offset=-room.ctypes.data % _HUGE_PAGE)


def at_most(items: Any, count: int) -> Any:
    """No more than `count` of the `items`, evenly spaced."""
    return items[:: -(-len(items) // count) or 1]


def as_slice(columns: Array) -> Array | slice:
    """Adjacent `columns` as a slice, which gives a view and not a copy."""
    return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns


def zero_columns(members: Array) -> Array:
    """Marks the columns that are 0 in every member, as those of a shut well are."""
    return ~np.any(members, axis=0)


def take_columns(matrix: Array, columns: Array | slice) -> Array:
    """Read some columns as float64. The result may be a view: do not write to it."""
    return np.asarray(matrix[:, columns], dtype=np.float64)


def columns_as_rows(matrix: Array, columns: Array | slice) -> Array:
    """Copy some columns as contiguous float64 rows, which are quick to sort."""
    return np.array(matrix[:, columns].T, dtype=np.float64, order="C")


def last_not_above(table: Array, rows: Array, points: Array, count: int) -> Array:
    """Bisect the first `count` entries of many sorted `rows` of `table` at once, each for its
    `points`. Return positions in the flattened table."""
    flat, found = table.ravel(), np.broadcast_to(rows * table.shape[1], points.shape).copy()
    probe, passed = np.empty(points.shape), np.empty(points.shape, dtype=bool)
    while count > 1:
        half = count // 2
        np.less_equal(flat[half:].take(found, out=probe, mode="wrap"), points, out=passed)
        found += passed * np.min_scalar_type(-half - 1).type(half)
        count -= half
    return found
