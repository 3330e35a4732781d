"""What every observation format is reduced to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from skdsi._data.ensembles.times import describe_entry
from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table


@dataclass
class Readings:
    """What a file holds, before it is given a meaning. Each array has an entry for each reading.

    Attributes
    ----------
    times : datetime64[s] or float64; or objects, if the kinds mix or a reading has None.
    values, errors : NaN where none is given.
    sources, lines : the file and the line; or else a full description of the place, and 0.
    sides : 1 for "at most", -1 for "at least", and 0 for a measured value.
    spans : "month" or "year" if the time names a whole one, and is its last day. Otherwise "".
    hours : the hours on stream in the reading's period.
    volumes : "day", "month" or "year" if the file says that flows are the volumes of that.
    reference_levels : the level that a depth is measured down from, in the reading's unit.
    is_depth : whether the file says that the value is a depth below ground or a measuring point.
    account : each column and each line above the table, with what it was taken for.
    is_rejected : whether the value is NaN because a flag rejects it. That withdraws the same
        reading in an earlier file, which an empty cell does not.
    """

    DTYPES: ClassVar[dict[str, Any]] = {
        **dict.fromkeys(("series", "sources", "units", "spans", "volumes"), object),
        **dict.fromkeys(("values", "errors", "hours", "reference_levels"), float),
        **dict.fromkeys(("is_depth", "is_rejected"), bool),
        **{"times": None, "lines": np.int64, "sides": np.int8},
    }

    series: Array
    times: Array
    values: Array
    errors: Array
    sources: Array
    lines: Any = 0
    units: Any = ""
    sides: Any = 0
    spans: Any = ""
    hours: Any = np.nan
    reference_levels: Any = np.nan
    is_depth: Any = False
    time_unit: str | None = None
    account: list[tuple[str, str]] = field(default_factory=list)
    is_rejected: Any = False
    volumes: Any = ""

    def __post_init__(self) -> None:
        """Take lists too, and one value that stands for all."""
        if not isinstance(self.times, np.ndarray):
            self.times = np.fromiter(self.times, object, len(self))
        for name, dtype in self.DTYPES.items():
            if (given := np.asarray(getattr(self, name), dtype)).ndim == 0:
                given = np.broadcast_to(given, len(self))
            setattr(self, name, given)

    @classmethod
    def of(
        cls,
        table: Table,
        series: Any,
        times: Any,
        values: Array,
        errors: Array,
        time_unit: str | None = None,
        **stated: Any,
    ) -> "Readings":
        """A reading for each row of `table`."""
        return cls(series, times, values, errors, *table.places(), **stated, time_unit=time_unit)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays: Any = {name: [getattr(part, name) for part in parts] for name in cls.DTYPES}
        if len({each.dtype.kind for each in arrays["times"]}) > 1:
            arrays["times"] = [each.astype(object) for each in arrays["times"]]
        arrays = {name: _concatenated(each) for name, each in arrays.items()}
        time_unit = next(filter(None, (part.time_unit for part in parts)), None)
        account = list(dict.fromkeys(line for part in parts for line in part.account))
        return cls(**arrays, time_unit=time_unit, account=account)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array) -> Self:
        count = len(self.values[rows])
        taken: Any = {
            name: np.broadcast_to(each[:1], count) if _is_one(each) else each[rows]
            for name, each in vars(self).items()
            if name in self.DTYPES
        }
        return replace(self, **taken)

    def place(self, row: Any) -> str:
        return (
            f"{self.sources[row]}, line {line}" if (line := self.lines[row]) else self.sources[row]
        )

    def describe(self, row: Any) -> str:
        return excerpt(describe_entry(self.series[row], self.times[row]))

    def refuse(self, faulty: Array, problem: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            raise InputError(f"{self.place(row)}: {self.describe(row)} {problem}")


def _is_one(array: Array) -> bool:
    """Whether one value stands for all, which takes no memory."""
    return array.strides == (0,) and len(array) > 0


def _concatenated(arrays: list[Array]) -> Array:
    if len(arrays) == 1:
        return arrays[0]
    if all(map(_is_one, arrays)) and len({str(each[0]) for each in arrays}) == 1:
        return np.broadcast_to(arrays[0][:1], sum(map(len, arrays)))
    return np.concatenate(arrays or [np.empty(0)])
