"""Checksums of values, which are the same however and wherever the values were stored.

Saved models hold them, so any change to what is summed here needs a new format.
"""

import copyreg
import datetime
import zlib
from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

ATOMS = frozenset({str, int, float, bool, type(None)})
_LARGE = 2**16
_HOOKS = {"__new__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__"}


class Checksums(dict[int, int]):
    """One for the plain data in `state`, and one for each ordinary object in it, by its place.

    Objects that pickle themselves in their own way are passed over, since another version of their
    library may load them otherwise. Ours have their own checksums.
    """

    def __init__(self, state: Any) -> None:
        self._entered: set[int] = set()
        self[0] = self._of(state, 0)

    def agree_with(self, stored: dict[int, int]) -> bool:
        """An object may have stopped being ordinary since it was stored."""
        return 0 in stored and all(self[at] == stored[at] for at in self.keys() & stored.keys())

    def _of(self, value: Any, place: int) -> int:
        kind = type(value)
        if kind in ATOMS or kind in (bytes, complex, range):
            return _crc(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "O":
            return array_checksum(np.asarray(value))
        if kind in (datetime.date, datetime.datetime):
            # Without the offset, which depends on the system's table of time zones.
            return _crc(value.isoformat()[:19])
        if id(value) in self._entered:
            return 0
        self._entered.add(id(value))
        try:
            return self._of_container(value, place)
        finally:
            self._entered.remove(id(value))

    def _of_container(self, value: Any, place: int) -> int:
        kind = type(value)
        if kind in (dict, OrderedDict, defaultdict):
            items = ((self._of(key, place), each) for key, each in value.items())
            return _crc(sorted((key, self._of(each, _crc((place, key)))) for key, each in items))
        if kind in (set, frozenset):
            return _crc(sorted(self._of(each, place) for each in value if type(each) in ATOMS))
        if kind is list or isinstance(value, tuple):
            return self._of_items(value, place)
        if isinstance(value, np.ndarray):
            return _crc((value.shape, self._of_items(value.ravel().tolist(), place)))
        # An object that refers back to its owner is still empty while the owner loads.
        if _is_ordinary(kind) and getattr(value, "__dict__", None):
            self[place] = self._of(vars(value), place)
        return 0

    def _of_items(self, items: Sequence[Any], place: int) -> int:
        if ATOMS.issuperset(map(type, items)):
            return _crc(list(items))
        return _crc([self._of(each, _crc((place, at))) for at, each in enumerate(items)])


def _crc(value: Any) -> int:
    return zlib.crc32(ascii(value).encode())


def _is_ordinary(kind: type) -> bool:
    """Whether loading gives such an object exactly the attributes that it had."""
    return kind not in copyreg.dispatch_table and all(
        base.__module__ == "sklearn.base" or _HOOKS.isdisjoint(vars(base))
        for base in kind.__mro__[:-1]
    )


def array_checksum(array: np.ndarray) -> int:
    """It does not depend on the order of the bytes, or on that of the axes in memory."""
    dtype = array.dtype
    if dtype.kind not in "biufmMSU" or (dtype.kind == "f" and dtype.itemsize > 8):
        # These may have padding, which holds anything.
        return 0
    parts = [array]
    if array.size > _LARGE and array.ndim > 1 and dtype.kind not in "SU":
        # The sums of the bit patterns in each row and column take no copy, and half the time.
        word = np.dtype(f"u{dtype.itemsize}")
        words = array.view(word.newbyteorder(dtype.byteorder))
        parts = [words.sum(axes, word) for axes in (0, tuple(range(1, array.ndim)))]
    total = _crc((dtype.newbyteorder("<").str, array.shape))
    for part in parts:
        little = np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
        total = zlib.crc32(little.reshape(-1).view(np.uint8).data, total) if part.nbytes else total
    return total
