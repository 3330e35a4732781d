"""The times that a user asks for, and the values of a simulation at them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import Day, Tick

from skdsi._data.ensembles.times import describe_time
from skdsi._numerics.arrays import Array
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import is_number, read_dates
from skdsi.io._cells.table import cell_text

DAY = 86400
MAX_TIMES = 10**6

_FREQUENCIES = {"daily": "D", "weekly": "7D", "monthly": "MS", "quarterly": "QS", "yearly": "YS"}
_FLOAT32_STEP = float(np.finfo(np.float32).eps)


def to_clock(times: Array) -> Array:
    """Times as floats: seconds since 1970 for dates."""
    if times.dtype.kind == "M":
        times = times.astype("datetime64[s]").astype(np.int64)
    return times.astype(np.float64)


def from_clock(clock: Any, dated: bool) -> Any:
    return np.rint(clock).astype(np.int64).astype("datetime64[s]") if dated else clock


@dataclass(frozen=True)
class TimeAxis:
    """What an ensemble's clock counts. Simulators store their times as elapsed since `origin`."""

    dated: bool
    origin: float
    start: float | None
    unit: str | None

    def spell(self, clock: float) -> str:
        return describe_time(from_clock(clock, self.dated))

    def tolerance(self, clock: Any) -> Any:
        """How far apart two copies of a time can be: simulators store elapsed time as float32."""
        return _FLOAT32_STEP * np.abs(clock - self.origin)

    def within(self, wanted: Array, first: float, last: float) -> Array:
        slack = self.tolerance(wanted)
        return (wanted + slack >= first) & (wanted - slack <= last)

    def check_span(self, wanted: Array, first: float, last: float) -> None:
        span = f"{self.spell(first)} to {self.spell(last)}"
        if not len(wanted):
            frequency = option("frequency")
            raise InputError(f"{frequency} gives no time from {span}. Use a shorter step.")
        if (outside := wanted[~self.within(wanted, first, last)]).size:
            raise InputError(
                f"{self.spell(outside[0])} lies outside the ensemble, which runs from {span}. "
                f"Choose {option('dates')} within it."
            )

    def chosen(self, dates: list[Any], dayfirst: bool | None) -> Array:
        """`dates` on the clock. Against dates, a number counts days from the start."""
        if not dates:
            raise InputError(f"{option('dates')} is empty. Give at least one date.")
        texts = [cell_text(pd.Timestamp(t) if isinstance(t, np.datetime64) else t) for t in dates]
        asked = option("dates", texts[0])
        if all(re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text) for text in texts):
            numbers = np.unique(np.array(texts, dtype=np.float64))
            if not self.dated:
                return numbers
            if self.start is None or np.abs(numbers).max() > MAX_TIMES:
                raise InputError(
                    f"{asked} cannot be counted in days from the start of this ensemble. "
                    "Give dates such as 2020-03-31."
                )
            return np.rint(self.start + numbers * DAY)
        if not self.dated:
            raise InputError(f"The ensemble's times are numbers, so {asked} must be too.")
        read = read_dates(texts, dayfirst, lambda _: f"In {option('dates')}")
        return np.unique(to_clock(np.array(read, dtype="datetime64[s]")))

    def regular(self, frequency: Any, first: float, last: float, counts: bool = False) -> Array:
        """The times at `frequency` from `first` to `last`, on the clock.

        If the model `counts` its time, a step in days is laid out from its start.
        """
        asked, is_step = option("frequency", frequency), is_number(str(frequency))
        if not self.dated and not is_step:
            raise InputError(f"The ensemble's times are numbers, so {asked} must be one too.")
        try:
            if is_step:
                step = float(frequency) * (DAY if self.dated else 1)
            else:
                offset = to_offset(_FREQUENCIES.get(str(frequency).lower(), frequency))
                begin, end = (pd.Timestamp(from_clock(time, True)) for time in (first, last))
                step = (begin + offset + offset - (begin + offset)).total_seconds()
            if not 0 < step < np.inf:
                raise ValueError(step)
            if (last - first) / step > MAX_TIMES:
                raise InputError(f"{asked} gives more than {MAX_TIMES:,} times. Use a longer step.")
            if is_step:
                zero = (self.start if counts else None) if self.dated else 0.0
                zero = first if zero is None else zero
                origin = zero + np.ceil((first - zero) / step - 1e-9) * step
                return origin + step * np.arange(np.floor((last - origin) / step + 1e-9) + 1)
            # Months and years begin at midnight, whatever time of day the simulation began.
            anchor = begin if isinstance(offset, Tick | Day) else begin.ceil("D")
            return to_clock(pd.date_range(anchor, end, freq=offset, unit="s").to_numpy())
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{asked} is not a frequency. Use {', '.join(_FREQUENCIES)}, a number of days, or "
                f"a pandas alias such as {option('frequency', '6MS')}."
            ) from None

    def resample(self, clock: Array, values: Array, kinds: Array, wanted: Array) -> Array:
        """Take `values`, of shape (steps, columns), to the times `wanted`.

        A rate holds backwards over its step, and so does a well's pressure if that is 0 at either
        end. Anything else is linear within it. After the last step rates are 0 and the rest is
        held; before the first, everything is held.
        """
        after = np.minimum(clock.searchsorted(wanted), len(clock) - 1)
        if (clock[after] == wanted).all():
            with np.errstate(invalid="ignore"):
                return values[after].astype(np.float64)
        is_rate = kinds == "rate"
        before = (after - 1).clip(min=0)
        nearest = np.where(wanted - clock[before] < clock[after] - wanted, before, after)
        on_step = np.abs(clock[nearest] - wanted) <= self.tolerance(wanted)
        with np.errstate(invalid="ignore"):
            result = values[np.where(on_step, nearest, after)].astype(np.float64)
        if (rows := np.flatnonzero(~on_step & (wanted > clock[0]) & (wanted < clock[-1]))).size:
            before, after = before[rows], after[rows]
            weight = ((clock[after] - wanted[rows]) / (clock[after] - clock[before]))[:, None]
            with np.errstate(invalid="ignore", over="ignore"):
                linear = result[rows] + weight * (values[before] - result[rows])
            is_shut = (kinds == "well pressure") & ((values[before] == 0) | (result[rows] == 0))
            result[rows] = np.where(is_rate | is_shut, result[rows], linear)
        result[np.ix_(~on_step & (wanted > clock[-1]), is_rate)] = 0.0
        return result
