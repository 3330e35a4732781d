"""The times that a user asks for, and the values of a simulation at them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import Day, Tick

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import describe_time, on_clock, read_time
from skdsi._data.ensembles.units import conversion
from skdsi._data.measurements.observations import Observations
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import entry_columns
from skdsi.io._cells.spellings import is_number, read_dates
from skdsi.io._cells.table import cell_text
from skdsi.io._options import Options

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

    def regular(self, frequency: Any, first: float, last: float) -> Array:
        """The times at `frequency` from `first` to `last`, on the clock."""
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
                origin = first if self.dated else np.ceil(first / step - 1e-9) * step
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

    def observed(self, given: Observations) -> Array:
        """The times of observations on the clock, each beside whether it is of a rate."""
        found, start = set(), np.nan if self.start is None else self.start / DAY
        for part in [given, *(each for _, each in given._limits())]:
            factor = conversion(part.time_unit, "days" if self.dated else self.unit) or np.nan
            for series, label in part._labels():
                time, is_date = read_time(label)
                # It is for a sampler to refuse a time that has no place among the ensemble's.
                with suppress(InputError):
                    time = on_clock(label if is_date else time * factor, self.dated, start, series)
                    clock = np.rint(time * DAY) if self.dated else time
                    found.add((clock, series_kind(series) == "rate"))
        return np.array([row for row in found if np.isfinite(row[0])], np.float64).reshape(-1, 2)

    def with_observed(self, wanted: Array, steps: Array, observed: Array) -> Array:
        """Add the observed times at which the simulator's own `steps` say more than `wanted`."""
        times, is_rate = observed[:, 0], observed[:, 1] > 0
        slack = self.tolerance(times)
        after = wanted.searchsorted(times - slack).clip(max=len(wanted) - 1)
        upper, lower = wanted[after], np.where(after > 0, wanted[after - 1], -np.inf)
        # A rate needs a step of its own only between the observation and the next report.
        since = steps.searchsorted(np.where(is_rate, times - slack, lower + slack), side="right")
        since -= is_rate & np.isin(times, steps)
        has_more = since < steps.searchsorted(upper - self.tolerance(upper))
        has_begun = is_rate & (times > self.origin) | (times >= steps[0])
        return np.union1d(wanted, times[has_more & has_begun & (times < upper - slack)])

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


def resample_frame(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Take each series to those of the chosen times that lie within its own span."""
    if frame.columns.nlevels == 1:
        raise InputError(
            f"The ensemble has no times. Leave out {option('dates')} and {option('frequency')}."
        )
    series, times = (frame.columns.get_level_values(level).to_numpy() for level in (0, 1))
    timed, dated = ~pd.isna(times), times.dtype.kind == "M"
    clock, matrix = to_clock(times), frame.to_numpy()
    first, last = clock[timed].min(), clock[timed].max()
    known = frame.attrs.get("start")
    start = float(to_clock(np.array(known, dtype="datetime64[s]"))) if known else None
    axis = TimeAxis(dated, first if dated else 0.0, start, frame.attrs.get("time_unit"))
    if options.dates is None:
        wanted = axis.regular(options.frequency, first, last)
    else:
        wanted = axis.chosen(options.dates, options.dayfirst)
    axis.check_span(wanted, first, last)
    if (given := options.observations) is not None:
        wanted = axis.with_observed(wanted, np.unique(clock[timed]), axis.observed(given))

    blocks, names, labels = [matrix[:, ~timed]], list(series[~timed]), [times[~timed]]
    groups = pd.Series(np.flatnonzero(timed)).groupby(series[timed], sort=False)
    require_memory(16.0 * len(matrix) * len(wanted) * len(groups), "The resampled ensemble")
    for name, group in groups:
        columns = group.to_numpy()[np.argsort(clock[group])]
        if not len(own := wanted[axis.within(wanted, clock[columns[0]], clock[columns[-1]])]):
            span = " to ".join(map(describe_time, times[columns[[0, -1]]]))
            raise InputError(
                f"{name} runs from {span}, and has none of the chosen times. "
                f"Choose other times, or leave it out with {option('series')}."
            )
        kinds = np.full(len(matrix), series_kind(name))
        blocks.append(axis.resample(clock[columns], matrix[:, columns].T, kinds, own).T)
        names += [name] * len(own)
        labels.append(from_clock(own, dated))
    entries = entry_columns(names, np.concatenate(labels))
    result = pd.DataFrame(np.hstack(blocks), frame.index, entries, copy=False)
    result.attrs = frame.attrs
    return result
