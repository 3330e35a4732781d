"""Days, months and years by their real length. Times are in seconds since 1970."""

from typing import NamedTuple

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi.io._observations.meaning.understood import DAY


class Step(NamedTuple):
    """A period of the calendar, with the fewest and the most days that it can have."""

    name: str
    months: int
    shortest: float
    longest: float


STEPS = {
    step.name: step
    for step in (
        Step("day", 0, 1, 1),
        Step("week", 0, 7, 7),
        Step("month", 1, 28, 31),
        Step("quarter", 3, 89, 92),
        Step("year", 12, 365, 366),
    )
}
LAST_SECOND = float(np.datetime64("9999-12-31", "s").astype(np.int64))
# Meters are read a little early or late, by up to this share of their period.
_LEEWAY = 0.2
# The last working day of a month is up to this many days before its end.
_DAYS_OFF = 4


def _months(times: Array) -> Array:
    return times.astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.int64)


def _first_of(months: Array) -> Array:
    return months.astype("M8[M]").astype("M8[s]").astype(np.float64)


def _midnight(times: Array) -> Array:
    return times // DAY * DAY


def _day_of_month(times: Array) -> Array:
    return (times - _first_of(_months(times))) // DAY


def _is_last_day(times: Array) -> Array:
    """28 February is none in a series that is dated on the 28th."""
    is_last, days = _day_of_month(times + DAY) == 0, _day_of_month(times)
    return is_last if 2 * is_last.sum() > len(times) else is_last & ~np.isin(days, days[~is_last])


def spacing(times: Array, are_dates: bool = True) -> Step | None:
    """The step of some distinct times in order, if they keep to one. Some may be left out."""
    gaps = np.diff(_midnight(times) if are_dates else times) / DAY
    if not len(gaps):
        return None
    step = next((s for s in STEPS.values() if s.shortest <= gaps.min() <= s.longest), None)
    if step is None or (step.months and not are_dates):
        return None
    if step.months:
        days, is_last = _day_of_month(times), _day_of_month(times + DAY) == 0
        is_regular = (is_last | (days == days.max())).all()
        is_regular &= not (np.diff(_months(times)) % step.months).any()
    else:
        is_regular = not (gaps % step.longest).any() and np.median(gaps) <= 2 * step.longest
    # A table may turn from months to days, and then has no one step.
    for longer in (each for each in STEPS.values() if each.shortest > step.longest):
        is_such = (longer.shortest <= gaps) & (gaps <= longer.longest)
        is_regular &= not (is_such[2:] & is_such[1:-1] & is_such[:-2]).any()
        is_regular &= not (longer.months and is_such[:2].sum() == 2)
    return step if is_regular else None


def _shifted(times: Array, step: Step, count: int) -> Array:
    if not step.months:
        return times + count * step.longest * DAY
    months = _months(times) + count * step.months
    first, last = _first_of(months), _first_of(months + 1) - DAY
    days = np.where(_is_last_day(times), last, first + _day_of_month(times) * DAY)
    return np.minimum(days, last) + times % DAY


def _around(times: Array, step: Step) -> tuple[Array, Array]:
    """The start and the end of the day, month or year that each time lies in."""
    if not step.months:
        starts = _midnight(times)
        return starts, starts + step.longest * DAY
    months = _months(times) // step.months * step.months
    return _first_of(months), _first_of(months + step.months)


def _from(starts: Array, step: Step) -> tuple[Array, Array]:
    ends = _shifted(starts, step, 1)
    is_next = np.abs(starts[1:] - ends[:-1]) <= _LEEWAY * step.longest * DAY
    ends[:-1] = np.where(is_next, starts[1:], ends[:-1])
    return starts, ends


def _until(times: Array, step: Step) -> tuple[Array, Array]:
    """A month's last day stands for that whole month, which ends on the next midnight."""
    ends = times
    if step.months:
        ends = np.where(_is_last_day(times), _midnight(times) + DAY, times)
    starts = _shifted(ends, step, -1)
    is_previous = np.abs(ends[:-1] - starts[1:]) <= _LEEWAY * step.longest * DAY
    starts[1:] = np.where(is_previous, ends[:-1], starts[1:])
    return starts, ends


def periods_of(times: Array, step: Step | None, dated_by: str) -> tuple[Array, Array]:
    """The start and the end of the period of each of some distinct times in order.

    A time is at the "start", at the "end" or "within". With no step, a period lasts from one time
    to the next.
    """
    if step is not None:
        return {"start": _from, "end": _until, "within": _around}[dated_by](times, step)
    gaps = np.diff(times)
    if dated_by == "start":
        return times, np.r_[times[1:], times[-1] + np.median(gaps[-3:])]
    return np.r_[times[0] - gaps[0] if is_even(times) else np.nan, times[:-1]], times


def is_even(times: Array) -> bool:
    return len(times) > 2 and np.ptp(np.diff(times)) <= 1


def is_last_begun(times: Array, starts: Array, ends: Array, step: Step) -> bool:
    """Whether the last time comes early, although the others all open or close their periods."""
    if len(times) < 3 or not step.months:
        return False
    opens, closes = times == starts, np.abs(ends - times) <= _DAYS_OFF * DAY
    if not closes[-1] and (closes[:-1].all() or (opens[:-1].all() and not opens[-1])):
        return True
    is_early = starts[1:] < ends[:-1]
    return bool(closes.all() and is_early[-1] and not is_early[:-1].any())
