"""Dates for a model that counts time from its start, as MODFLOW does."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import pest_name, wide_name
from skdsi._data.ensembles.times import describe_time, read_time
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion, is_time
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import entry_columns
from skdsi.io._assembly.time_axis import DAY, from_clock, to_clock
from skdsi.io._cells.spellings import read_date, read_dates
from skdsi.io._cells.table import cell_text
from skdsi.io._options import Options

YEAR_10000 = 253_402_300_800
_YEAR_1 = -62_135_596_800
# What a time may be a whole number of, the roundest first, by the calendar or from the start.
_UNITS = np.array([DAY, DAY, 3600, 3600, 60, 60, 1])[:, None]
_FROM_THE_START = np.array([0, 1, 0, 1, 0, 1, 0])[:, None]


def read_start(start: Any, dayfirst: bool | None) -> float:
    """The option `start`, in seconds since 1970."""
    text = cell_text(pd.Timestamp(start) if isinstance(start, np.datetime64) else str(start))
    if not (read_date(text, True) or read_date(text, False)):
        example = option("start", "2021-01-01")
        raise InputError(f"{option('start', start)} is not a date. Give one as in {example}.")
    dates = read_dates([text], dayfirst, lambda _: f"In {option('start')}")
    return float(to_clock(np.array(dates, dtype="datetime64[s]"))[0])


def roundest(seconds: Array, precision: Array, start: float) -> Array:
    """The roundest time that each of `seconds` could stand for."""
    origins = _FROM_THE_START * start
    rounded = origins + np.rint((seconds - origins) / _UNITS) * _UNITS
    fits = np.abs(rounded - seconds) <= precision
    fits[-1] = True
    return rounded[fits.argmax(axis=0), np.arange(len(seconds))]


@dataclass(frozen=True)
class Calendar:
    """What the user and the file `where` together say of its times.

    Attributes
    ----------
    start : the user's start, in seconds since 1970.
    unit : what the times count, if they are numbers.
    attrs : the start and the unit of the ensemble, once its times are placed.
    """

    where: object
    start: float | None
    unit: str | None
    attrs: dict[str, Any]

    @classmethod
    def of(
        cls, options: Options, stated: dict[str, Any], first_date: float | None, where: object
    ) -> "Calendar":
        """`stated` is the file's own start and time_unit. Numbers have no `first_date`."""
        attrs = {key: stated[key] for key in ("start", "time_unit") if stated.get(key)}
        start = None if options.start is None else read_start(options.start, options.dayfirst)
        if start is not None:
            _check_start(start, attrs.get("start"), first_date, where)
            attrs["start"] = describe_time(from_clock(start, True)).replace(" ", "T")
        if first_date is not None:
            if (unused := options.time_unit) is not None:
                text = f"The ensemble has dates, so {option('time_unit', unused)} is not used."
                notify("unused-time-unit", text, harmless=True)
            return cls(where, start, None, attrs)
        unit = _time_unit(options, attrs.pop("time_unit", None), where)
        if start is not None and conversion(unit, "days") != 1 and _count_no_unit(options):
            notify(
                "counted-observations",
                f"The times of the runs are in {unit}. Now that the runs have dates, any "
                "observation times that are plain numbers will count days. Give the observations "
                f"dates or a unit of time, or leave out {option('start')}.",
            )
        return cls(
            where, start, unit, attrs | ({"time_unit": unit} if unit and start is None else {})
        )

    def place(self, counts: Array) -> tuple[Array, Array]:
        """Distinct, increasing counts on the clock; and which to keep of those that then meet."""
        assert self.start is not None
        size = conversion(self.unit, "seconds") or DAY
        with np.errstate(over="ignore"):
            seconds = self.start + counts * size
        if not (is_date := (seconds >= _YEAR_1) & (seconds < YEAR_10000)).all():
            raise InputError(
                f"{self.where}: {counts[is_date.argmin()]:g} {self.unit} from the start is no date "
                "that can be stored. Give the unit of the times, as in "
                f"{option('time_unit', 'seconds')}."
            )
        clock = roundest(seconds, _precision(counts) * size, self.start)
        # Short steps are told apart by what would otherwise be a rounding error.
        meets = np.diff(clock) <= 0
        clock = np.where(np.r_[meets, False] | np.r_[False, meets], np.rint(seconds), clock)
        nearest_first = np.lexsort((np.abs(clock - seconds), clock))
        is_kept = np.zeros(len(clock), dtype=bool)
        is_kept[nearest_first[np.unique(clock[nearest_first], return_index=True)[1]]] = True
        if not is_kept.all():
            notify(
                "steps-within-a-second",
                f"Dates are kept to the second, so {np.count_nonzero(~is_kept):,} of the model's "
                f"times are left out. The first is {counts[is_kept.argmin()]:.12g} {self.unit}.",
                harmless=True,
            )
        return clock, is_kept


def _count_no_unit(options: Options) -> bool:
    if (given := options.observations) is None or given.time_unit:
        return False
    return any(isinstance(time, Real) and float(time) > 0 for _, time in given._labels()[:1000])


def _precision(counts: Array) -> Array:
    """How far each may be from what was meant, if all were kept as float32 or in seven digits."""
    size = np.abs(counts)
    if not (size % 1).any() and size.max(initial=0) <= 2**24:
        return np.zeros(len(counts))
    single = size.astype(np.float32)
    digit = 10 ** (np.floor(np.log10(np.maximum(size, 1e-30))) - 6)
    # A float32 is printed with all its digits, or with the eight or nine that tell it apart.
    if (np.abs(single - size) <= digit / 20).all():
        # The model may also have added up its steps as float32.
        return 2.0 * np.spacing(single)
    is_short = np.allclose(size / digit, np.rint(size / digit), rtol=0, atol=1e-6)
    return digit / 2 * is_short


def _check_start(start: float, stated: Any, first_date: float | None, where: object) -> None:
    asked = option("start", describe_time(from_clock(start, True)))
    if stated and abs(read_time(stated)[0] * DAY - start) >= 1:
        raise InputError(
            f"{where} says that the runs start on {describe_time(stated)}. Leave out {asked}."
        )
    if first_date is not None and first_date < start:
        first = describe_time(from_clock(first_date, True))
        raise InputError(f"{where} has dates of its own, from {first}. Leave out {asked}.")


def _time_unit(options: Options, stated: str | None, where: object) -> str | None:
    given = None if options.time_unit is None else str(options.time_unit).lower()
    if given is not None and not is_time(given):
        raise InputError(
            f"{option('time_unit', options.time_unit)} is no unit of time. Use seconds, "
            "minutes, hours, days, weeks, months or years."
        )
    if stated == CALENDAR_YEARS and options.start is not None:
        raise InputError(
            f"{where} has calendar years, which need no start. Leave out {option('start')}."
        )
    if conversion(given, "years" if stated == CALENDAR_YEARS else stated) != 1:
        raise InputError(f"{where} counts {stated}. Leave out {option('time_unit', given)}.")
    if (unit := stated or given) is None and options.start is not None:
        notify(
            "assumed-days",
            "The runs do not state their unit of time, so it is taken to be days. If it is "
            f"another, give it, as in {option('time_unit', 'seconds')}.",
            harmless=True,
        )
        return "days"
    return unit


def on_calendar(frame: pd.DataFrame, options: Options, where: object) -> pd.DataFrame:
    """The frame as the options `start` and `time_unit` have it."""
    if options.start is None and options.time_unit is None:
        return frame
    if frame.columns.nlevels == 1:
        asked = option("time_unit" if options.start is None else "start")
        raise InputError(f"{where} has no times. Leave out {asked}.")
    series, times = (frame.columns.get_level_values(level).to_numpy() for level in (0, 1))
    timed, dated = ~pd.isna(times), times.dtype.kind == "M"
    first_date = to_clock(times[timed]).min(initial=np.inf) if dated else None
    calendar = Calendar.of(options, frame.attrs, first_date, where)
    attrs = {key: value for key, value in frame.attrs.items() if key != "time_unit"}
    if not dated and calendar.start is not None:
        counts, codes = np.unique(times[timed].astype(np.float64), return_inverse=True)
        clock, is_kept = calendar.place(counts)
        dates, kept = np.full(len(times), "NaT", "datetime64[s]"), ~timed
        dates[timed], kept[timed] = from_clock(clock, True)[codes], is_kept[codes]
        if names := _pest_names(attrs.get("pest_names", {}), series, times, dates):
            attrs["pest_names"] = names
        frame = frame.loc[:, kept].set_axis(entry_columns(series[kept], dates[kept]), axis=1)
    frame.attrs = attrs | calendar.attrs
    return frame


def _pest_names(known: dict[str, str], series: Array, times: Array, dates: Array) -> dict[str, str]:
    """The names that the entries have in the PEST case, by their dates."""
    return {
        wide_name(one, date): known.get(wide_name(one, time)) or pest_name(one, time)
        for one, time, date in zip(series, times, pd.Index(dates), strict=True)
        if known or "usecol:" in str(one).lower()
    }
