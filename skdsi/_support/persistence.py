"""Pickled state: a format version, and no pandas objects, whose pickles do not last."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skdsi.exceptions import InputError

FORMAT_VERSION = 4
# What attributes were called before format 4.
_RENAMED = {"firm": "hard", "warp": "asinh", "_laws": "_constraints"}
_KIND = "__pandas__"
_ATOMS = {str, int, float, bool, type(None)}


class Versioned:
    """Stamps pickled state with the format version, and refuses state from a newer one."""

    def _upgrade(self, version: int) -> None:
        """Convert the attributes that were just loaded from an older `version`."""

    def __getstate__(self) -> dict[str, Any]:
        return {**to_plain(self.__dict__), "format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise InputError(
                f"This {type(self).__name__} was saved in format {version}, but this skdsi reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skdsi."
            )
        if version < 4:
            state = {_RENAMED.get(name, name): value for name, value in state.items()}
        self.__dict__.update(_from_plain(state))
        if version < FORMAT_VERSION:
            self._upgrade(version)


class Cache(dict[Any, Any]):
    """What was learned for recent requests. It changes no result, so it is not saved."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    def recall(self, key: Any, learn: Callable[[], Any], most: int) -> Any:
        if (learned := self.get(key)) is None:
            learned = self[key] = learn()
            for old in list(self)[:-most]:
                self.pop(old, None)
        return learned


def to_plain(value: Any) -> Any:
    """Replace the pandas objects in `value` by tagged dicts of arrays and builtins."""
    if (described := _describe(value)) is None:
        return _map(to_plain, value)
    return {_KIND: described[0], "parts": to_plain(described[1:])}


def _from_plain(value: Any) -> Any:
    if type(value) is dict and _KIND in value:
        return _BUILDERS[value[_KIND]](*_from_plain(value["parts"]))
    return _map(_from_plain, value)


def _map(function: Any, value: Any) -> Any:
    if type(value) is dict:
        return {key: function(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    if type(value) is np.ndarray and value.dtype == object and set(map(type, value.flat)) - _ATOMS:
        return np.fromiter(map(function, value.flat), object, value.size).reshape(value.shape)
    return value


def _describe(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.DataFrame):
        return "frame", [column.to_numpy() for _, column in value.items()], *value.axes
    if isinstance(value, pd.Series):
        return "series", value.to_numpy(), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.Index):
        levels = [value.get_level_values(at).to_numpy() for at in range(value.nlevels)]
        return "index", levels, list(value.names)
    if value is pd.NaT:
        return "timestamp", None
    if isinstance(value, pd.Timestamp):
        return "timestamp", value.to_pydatetime(warn=False) if value.tz else value.to_datetime64()
    if isinstance(value, pd.Timedelta):
        return "timedelta", value.to_timedelta64()
    return ("period", str(value), value.freqstr) if isinstance(value, pd.Period) else None


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(values)), index)
    return frame.set_axis(columns, axis=1)


def _index(levels: list[Any], names: list[Any]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], name=names[0])


_BUILDERS: dict[str, Any] = {
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": _index,
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "period": pd.Period,
}
