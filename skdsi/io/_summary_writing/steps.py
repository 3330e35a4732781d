"""An ensemble on one axis of dates, with a value for every series at every step."""

from typing import Any

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import describe_time, read_time
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._assembly.time_axis import DAY, TimeAxis, from_clock, to_clock

_NOMINAL_START = "2000-01-01"
_FIRST, _LAST = (read_time(date)[0] * DAY for date in ("0001-01-01", "9999-12-31"))


class Steps:
    """`clock` and `start` count seconds from 1970."""

    def __init__(self, layout: Layout, start: Any) -> None:
        if np.isnan(layout.clock).all():
            raise InputError("Summary files need times, which the ensemble lacks. Write a table.")
        self.series = [str(name) for name in layout.names]
        stated = layout.attrs.get("units", {})
        self.units = [str(stated.get(name) or "") for name in layout.names]
        self._seconds, origin = _on_calendar(layout, start)
        self.clock = np.unique(self._seconds[~np.isnan(self._seconds)])
        self.start = float(np.floor(np.fmin(origin, self.clock[0])))
        if self.start < _FIRST or self.clock[-1] > _LAST:
            raise InputError(
                "The times reach outside the years 1 to 9999, which summary files cannot date. "
                f"Check their unit, and give it with {option('time_unit')} when reading them."
            )
        self._layout, self._groups = layout, layout.shared_axes()
        self._kinds = np.array([series_kind(name) for name in self.series])
        self._tell_of_other_times()

    def table(self, run: Array) -> Array:
        """One run, of shape (steps, series). A single number is the same at every step."""
        table = np.full((len(self.clock), len(self.series)), np.nan, dtype=np.float32)
        axis = TimeAxis(True, self.start, self.start, None)
        for columns in self._groups:
            codes, own = self._layout.codes[columns[:, 0]], self._seconds[columns[0]]
            if np.isnan(own[0]):
                table[:, codes] = run[columns[:, 0]]
                continue
            rows = np.flatnonzero((self.clock >= own[0]) & (self.clock <= own[-1]))
            values = axis.resample(own, run[columns].T, self._kinds[codes], self.clock[rows])
            table[np.ix_(rows, codes)] = values
        return table

    def _tell_of_other_times(self) -> None:
        sparse: list[str] = []
        for columns in self._groups:
            names = [self.series[code] for code in self._layout.codes[columns[:, 0]]]
            if (untimed := np.isnan(self._seconds[columns[0]])).any() and len(untimed) > 1:
                raise InputError(f"{names[0]} has values with and without a time. Rename one.")
            if not untimed.any() and len(untimed) < len(self.clock):
                sparse += names
        if sparse:
            text = (
                f"A summary file has one time axis, so {listing(sparse)} are interpolated to the "
                "times of the other series, and hold NaN before and after their own."
            )
            notify("summary-times", text, sparse, harmless=True)


def _on_calendar(layout: Layout, start: Any) -> tuple[Array, float]:
    """Each column's time and the start, in seconds from 1970. The start is NaN if not known."""
    known = layout.attrs.get("start")
    origin, is_date = read_time(known if start is None else start)
    if start is not None and not is_date:
        raise InputError(f"{option('start', start)} is no date. Give one such as 2020-01-01.")
    if start is not None and known and origin != read_time(known)[0]:
        begins = describe_time(from_clock(read_time(known)[0] * DAY, True))
        raise InputError(f"The ensemble starts on {begins}. Leave out {option('start')}.")
    if layout.dated:
        return np.rint(layout.clock * DAY), origin * DAY
    if layout.time_unit == CALENDAR_YEARS:
        # A rate holds backwards, so that of 2020 belongs at the end of that year.
        years = np.arange(np.floor(np.nanmin(layout.clock)) - 1, np.nanmax(layout.clock) + 1)
        ends = to_clock((years + 1 - 1970).astype(np.int64).astype("datetime64[Y]")) - DAY
        return np.interp(layout.clock, years, ends), ends[0]
    guesses = []
    if (days := conversion(layout.time_unit, "days")) is None or not layout.time_unit:
        guesses.append("are taken as days")
    if not is_date:
        origin = read_time(_NOMINAL_START)[0]
        guesses.append(f"count from {_NOMINAL_START}, unless {option('start')} gives the date")
    if guesses:
        text = f"Summary files need dates, so the times in them {' and '.join(guesses)}."
        notify("summary-dates", text, harmless=True)
    return (origin + layout.clock * (days or 1.0)) * DAY, origin * DAY
