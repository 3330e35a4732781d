"""Which readings are of a flow, by their name and unit, and what their dates say of its periods."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.units import conversion, dimensions, is_known, is_stated
from skdsi._numerics.arrays import Array
from skdsi.io._observations.meaning.calendar import STEPS, Step, spacing
from skdsi.io._observations.meaning.understood import Understood, for_each, group_codes, groups

# What a flow's unit says: that it is an amount, an amount in some time, or nothing.
AMOUNT, RATE, UNSAID = "amount", "rate", "unsaid"
# A simulator dates a water cut as it does a rate, but no time divides it.
RATIO = "ratio"
_IS_RATIO = re.compile(r"(?i)L?.(?:WCT|GOR|OGR|WGR|GLR)")
_IS_HELD = re.compile(r"(?i)^[FRB](?:[OGW]IP[LGR]?|[ROWGH]?PV)$|cum|stor(?:age|ed)|in.?place")
_ENOUGH_DATES = 3


def flow_of(name: str, unit: str) -> str:
    """One of the four above; the period of a unit such as Sm3/month; or "" for no flow."""
    kind, parts = series_kind(name), dimensions(unit) if is_stated(unit) else []
    if kind not in ("rate", "state") or _IS_HELD.search(keyword_of(name)):
        return ""
    if kind == "rate" and _IS_RATIO.match(name):
        return RATIO
    if parts[1:] == ["time"] and (kind == "rate" or parts[0] in ("volume", "mass")):
        days = conversion(unit.rpartition("/")[2], "days") or 0
        whole = (each for each in ("month", "year") if conversion(each, "days") == days)
        return next(whole, RATE)
    if parts == ["volume"]:
        return AMOUNT
    if kind != "rate" or len(parts) > 1 or (parts not in ([], ["mass"]) and is_known(unit)):
        return ""
    return RATE if re.search(r"(?i)per|p?d$|day", unit) else UNSAID


def flows_of(readings: Understood) -> Array:
    return for_each(flow_of, readings.series, readings.units)


class Record(NamedTuple):
    """The `rows` of one series in one file, which lie at `times[positions]`, a `step` apart."""

    rows: Array
    times: Array
    positions: Array
    are_dates: bool
    span: Step | None
    step: Step | None


def records_of(readings: Understood, marked: Array, flows: Array) -> Iterator[Record]:
    """The `marked` readings that have a time.

    A series with too few dates to show its step has that of its other files, or of its own file.
    """
    seconds, is_date = readings.clock
    is_timed = np.isfinite(seconds)
    step_of = cache(lambda times, are_dates: spacing(np.frombuffer(times), are_dates))

    @cache
    def steps_by(column: str) -> tuple[Array, dict[int, Step | None]]:
        codes = group_codes(getattr(readings, column), readings.spans, is_date)
        return codes, {
            codes[rows[0]]: step_of(np.unique(seconds[rows]).tobytes(), is_date[rows[0]])
            for rows in groups((flows != "") & is_timed, codes)
        }

    columns = readings.files, readings.series, flows, readings.spans, is_date
    for rows in groups(marked & is_timed, *columns):
        times, positions = np.unique(seconds[rows], return_inverse=True)
        span, are_dates = STEPS.get(readings.spans[rows[0]]), is_date[rows[0]]
        step = span or step_of(times.tobytes(), are_dates)
        if not span and len(times) < _ENOUGH_DATES:
            wider = (steps[codes[rows[0]]] for codes, steps in map(steps_by, ("series", "files")))
            step = next(filter(None, wider), step)
        yield Record(rows, times, positions, bool(are_dates), span, step)
