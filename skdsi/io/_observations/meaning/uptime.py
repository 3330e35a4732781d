"""How much of its period a rate has flowed for."""

import time
from dataclasses import replace

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._observations.meaning.calendar import STEPS
from skdsi.io._observations.meaning.flows import RATIO, flows_of
from skdsi.io._observations.meaning.understood import DAY, Understood, group_codes, groups
from skdsi.io._options import Options

# A day has 25 hours when the clocks go back, and tables round.
_SPARE_HOURS, _SPARE_SHARE = 1.0, 0.001
_MONTH = STEPS["month"]
_SUDDEN_FALL = 0.75


def with_shut_periods(readings: Understood) -> Understood:
    """Nothing flows in 0 hours, so a gap there is 0. Any other gap beside them is no reading."""
    is_gap = (readings.hours == 0) & np.isnan(readings.values) & ~readings.is_rejected
    if not is_gap.any():
        return readings
    flows, codes = flows_of(readings), group_codes(readings.series)
    is_zero = is_gap & (flows != "") & (flows != RATIO)
    is_zero &= np.isin(codes, codes[~np.isnan(readings.values)])
    text = (
        "these cells are empty where the hours on stream are 0, and so are read as 0: {readings}."
    )
    readings.note("shut-periods", is_zero, text, harmless=True)
    values, written = (np.where(is_zero, 0, each) for each in (readings.values, readings.written))
    return replace(readings, values=values, written=written).take(is_zero | ~is_gap)


def with_uptime(readings: Understood, options: Options) -> Understood:
    """The readings with their hours on stream as a share of the period."""
    hours, periods = readings.hours, readings.periods
    has_hours, has_value = ~np.isnan(hours), ~np.isnan(readings.values)
    if not has_hours.any():
        return readings
    flows = flows_of(readings)
    is_flow = (flows != "") & (flows != RATIO)
    is_used = has_hours & is_flow & ~np.isnan(periods)
    _note_unused(readings, has_hours & has_value & ~is_used, is_flow, is_used.any(), options)
    is_over = is_used & (hours > 24 * periods * (1 + _SPARE_SHARE) + _SPARE_HOURS)
    # The hours of March fit no February, which is the month that ends on 1 March.
    is_shifted = is_over & (periods >= _MONTH.shortest) & (readings.spans == "")
    is_shifted &= (hours <= 24 * _MONTH.longest + _SPARE_HOURS) & ~readings.is_volume
    is_shifted &= options.dated_by is None
    if len(rows := np.flatnonzero(has_value & is_used & (is_over & ~is_shifted | (hours < 0)))):
        row = rows[0]
        raise InputError(
            f"{readings.place(row)}: {readings.series[row]} has {hours[row]:g} hours on stream in "
            f"a period of {24 * periods[row]:g} hours. Correct it, or check {option('volumes')}, "
            f"{option('dated_by')}, {option('columns')} and {option('missing')}."
        )
    readings.note(
        "hours-of-next-month",
        is_shifted & has_value,
        "the hours on stream are too many for the month that ends at the date of {readings}. If "
        f"the dates begin their months, give {option('dated_by', 'start')}.",
    )
    is_idle = is_used & (hours == 0) & has_value & (readings.values != 0) & (readings.sides == 0)
    text = "there is flow with 0 hours on stream, so those hours are not used: {readings}."
    readings.note("flow-without-hours", is_idle, text)
    readings.note(
        "rates-by-calendar-day",
        is_used & ~readings.is_volume,
        "the rates beside the hours on stream are taken as rates by calendar day: {series}. If "
        f"they are those of a flowing well, leave the hours out with {option('columns')}.",
        harmless=True,
    )
    uptime = (hours / 24 / periods).clip(0, 1)
    return replace(readings, uptime=np.where(is_used & ~is_idle, uptime, np.nan))


def _note_unused(
    readings: Understood, unused: Array, is_flow: Array, are_any_used: bool, options: Options
) -> None:
    if (unused & is_flow).any() or are_any_used:
        unused, why = unused & is_flow, "the length of the period is not known"
        cure = f"{option('volumes')} or {option('dated_by')}"
    else:
        why, cure = "no name or unit shows a rate", f"{option('rename')} or {option('units')}"
    if options.basis is not None and not are_any_used:
        asked = option("basis", options.basis)
        raise InputError(f"{asked} cannot use the hours on stream, as {why}. Give {cure}.")
    text = f"the hours on stream beside {{series}} are not used, as {why}. Give {cure}."
    readings.note("unused-hours", unused, text)


def note_if_begun(readings: Understood) -> None:
    """A table that is made in the middle of a month or a year has only a part of its last volume.

    Its dates do not show that. But that period is not over yet, or every series falls in it.
    """
    is_long = readings.is_volume & (readings.periods >= _MONTH.shortest) & (readings.values >= 0)
    if not is_long.any():
        return
    ends, shares = readings.clock[0], []
    is_last = is_long & (ends == (end := ends[is_long].max()))
    for rows in groups(is_long, readings.series):
        *before, last = readings.values[rows[np.argsort(ends[rows])][-4:]]
        if is_last[rows].any() and len(before) > 1 and min(before) > 0:
            shares.append(last / min(*before, before[-1] ** 2 / before[-2]))
    is_running = 0 < end - time.time() < readings.periods[is_last].max() * DAY
    if is_running or 0 < max(shares, default=0) < _SUDDEN_FALL:
        why = "it is not over yet" if is_running else "every rate falls sharply in it"
        text = f"the last period may be incomplete, as {why}. If so, leave it out: {{readings}}."
        readings.note("period-begun", is_last, text)
