"""Pickled state: a format version, checksums, and no pandas objects, whose pickles do not last."""

import copy
from collections.abc import Callable
from typing import Any, Self, SupportsIndex

import numpy as np
import pandas as pd

from skdsi._support.checksums import ATOMS, Checksums
from skdsi.exceptions import InputError

FORMAT_VERSION = 5
# What attributes were called before format 4.
_RENAMED = {"firm": "hard", "warp": "asinh", "_laws": "_constraints"}
_REMEMBERED = 8
_KIND, DETAILS = "__pandas__", "__details__"


class DamagedError(InputError):
    """What was loaded is not what was saved."""


class Versioned:
    """Stamps pickled state with the format version and checksums, and checks both on loading."""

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

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """The checksums lie outside the state, which a subclass may change on its way in or out."""
        reduced: Any = super().__reduce_ex__(protocol)
        return *reduced[:2], _Sealed(reduced[2])

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin


class _Sealed:
    """Comes out of a pickle as `state`, if that is unharmed. A deep copy is spared the checksums.

    `Versioned` cannot have a ``__deepcopy__``, which a FrozenEstimator would take for its own.
    """

    def __init__(self, state: Any) -> None:
        self.state = state

    def __reduce__(self) -> tuple[Any, ...]:
        return verified, (self.state, dict(Checksums(self.state)))

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return copy.deepcopy(self.state, memo)


def verified(state: Any, checksums: dict[int, int]) -> Any:
    """Saved models name this function, so it must stay here."""
    is_newer = isinstance(state, dict) and state.get("format_version", 0) > FORMAT_VERSION
    if not is_newer and not Checksums(state).agree_with(checksums):
        raise DamagedError(
            "The file being loaded is damaged: its contents do not match the checksum that was "
            "saved with them. Restore it from a backup, or fit and save the model again."
        )
    return state


class Cache(dict[Any, Any]):
    """What was learned for recent requests. It changes no result, so it is not saved."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    def recall(self, key: Any, learn: Callable[[], Any]) -> Any:
        if (learned := self.get(key)) is None:
            learned = self[key] = learn()
            for old in list(self)[:-_REMEMBERED]:
                self.pop(old, None)
        return learned


def to_plain(value: Any) -> Any:
    """Replace the pandas objects in `value` by tagged dicts of arrays and builtins."""
    if (described := _describe(value)) is None:
        return _map(to_plain, value)
    plain = {_KIND: described[0], "parts": to_plain(described[1:])}
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        dtypes = value.dtypes if isinstance(value, pd.DataFrame | pd.MultiIndex) else [value.dtype]
        attrs = {} if isinstance(value, pd.Index) else value.attrs
        types = [(t.categories, t.ordered) if t.name == "category" else str(t) for t in dtypes]
        plain[DETAILS] = to_plain((types, attrs))
    return plain


def _from_plain(value: Any) -> Any:
    if type(value) is not dict or _KIND not in value:
        return _map(_from_plain, value)
    # Formats before 4 have no details.
    dtypes, attrs = _from_plain(value.get(DETAILS, ([], {})))
    typed = (pd.CategoricalDtype(*each) if isinstance(each, tuple) else each for each in dtypes)

    def column(values: Any) -> pd.Series:
        try:
            return pd.Series(values, dtype=next(typed, None))
        except (TypeError, ValueError, NotImplementedError, ImportError):
            # Not every type can be told from its name, nor in every installation.
            return pd.Series(values)

    built = _BUILDERS[value[_KIND]](column, *_from_plain(value["parts"]))
    if attrs:
        built.attrs = attrs
    return built


def _map(function: Any, value: Any) -> Any:
    if type(value) is dict:
        return {key: function(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    if type(value) is np.ndarray and value.dtype == object and set(map(type, value.flat)) - ATOMS:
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
    if value is pd.NA:
        return ("missing",)
    if value is pd.NaT:
        return "timestamp", None
    if isinstance(value, pd.Timestamp):
        return "timestamp", value.to_pydatetime(warn=False) if value.tz else value.to_datetime64()
    if isinstance(value, pd.Timedelta):
        return "timedelta", value.to_timedelta64()
    return ("period", str(value), value.freqstr) if isinstance(value, pd.Period) else None


def _frame(column: Any, values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(column, values))), range(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _index(column: Any, levels: list[Any], names: list[Any]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(list(map(column, levels)), names=names)
    return pd.Index(only := column(levels[0]), only.dtype, name=names[0])


# Each takes a function that gives the next array its type, and then the parts.
_BUILDERS: dict[str, Any] = {
    "frame": _frame,
    "series": lambda column, values, index, name: column(values).set_axis(index).rename(name),
    "range": lambda _, start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": _index,
    "missing": lambda _: pd.NA,
    "timestamp": lambda _, value: pd.Timestamp(value),
    "timedelta": lambda _, value: pd.Timedelta(value),
    "period": lambda _, *parts: pd.Period(*parts),
}
