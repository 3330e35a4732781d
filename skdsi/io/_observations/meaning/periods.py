"""The period that each rate is a mean over, and rates from the volumes of periods."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.units import CALENDAR_YEARS, is_stated
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._observations.meaning.calendar import (
    LAST_SECOND,
    STEPS,
    Step,
    is_even,
    is_last_begun,
    periods_of,
)
from skdsi.io._observations.meaning.flows import (
    AMOUNT,
    RATE,
    RATIO,
    UNSAID,
    Record,
    flow_of,
    flows_of,
    records_of,
)
from skdsi.io._observations.meaning.understood import DAY, Understood, for_each, group_codes
from skdsi.io._options import Options


def over_periods(readings: Understood, options: Options) -> Understood:
    """The readings with volumes as rates, and with the periods that are known or asked for."""
    flows = flows_of(readings)
    is_volume = _find_volumes(readings, flows, options)
    is_rate = (flows != "") & (flows != AMOUNT)
    if options.dated_by and not (is_rate | is_volume).any():
        raise _nothing_flows(readings, option("dated_by", options.dated_by), "rate", "Sm3/day")
    is_asked = bool(options.dated_by or options.volumes)
    has_hours = ~np.isnan(readings.hours) & (flows != RATIO)
    if not (marked := is_volume | is_rate & (is_asked | has_hours)).any():
        return readings
    if is_asked or (flows == AMOUNT)[is_volume].any():
        readings = _with_years_as_dates(readings)
    untimed = is_volume & np.isnan(readings.clock[0]) & ~np.isin(flows, list(STEPS))
    readings.refuse(untimed, "is a volume, but has no time. Give it a date, or give a rate.")
    periods = _Periods(readings, options)
    records = list(records_of(readings, marked, flows))
    periods.fitting = {readings.files[r.rows[0]] for r in records if _fits(r, periods.stated)}
    for record in records:
        periods.add(record, flows[record.rows[0]], is_volume[record.rows[0]])
    return periods.applied()


def _find_volumes(readings: Understood, flows: Array, options: Options) -> Array:
    is_monthly, is_amount = (flows == "month") | (flows == "year"), flows == AMOUNT
    if options.volumes is None:
        is_named = for_each(lambda name: series_kind(name) == "rate", readings.series, dtype=bool)
        is_said = readings.volumes != ""
        return (is_named | is_said) & (is_monthly | is_amount) | is_said & (flows == UNSAID)
    asked = option("volumes", options.volumes)
    is_volume = is_monthly | is_amount | (flows == UNSAID)
    if not is_volume.any() and not (options.volumes == "day" and (flows == RATE).any()):
        raise _nothing_flows(readings, asked, "volume for a period", "Sm3")
    is_unknown = for_each(_could_be_anything, readings.series, readings.units, dtype=bool)
    text = f"{asked} leaves {{series}} as it is, since no name or unit shows a volume. "
    readings.note("not-volumes", is_unknown, f"{text}If it is one, give {option('units')}.")
    return is_volume


def _could_be_anything(name: str, unit: str) -> bool:
    is_vector = name.partition(":")[0].isupper() and name[0] in "WGFRB" and name[:3].isalpha()
    return not is_stated(unit) and not is_vector and series_kind(name) == "state"


def _nothing_flows(readings: Understood, asked: str, what: str, unit: str) -> InputError:
    names = pd.unique(readings.series)
    likely = (n for n in names if flow_of(n, "") == UNSAID or _could_be_anything(n, ""))
    quantity = keyword_of(next(likely, "Oil"))
    cures = option("units", {quantity: unit})
    if _could_be_anything(quantity, ""):
        cures = f"{option('rename', {quantity: 'WOPR'})} or {cures}"
    return InputError(
        f"{asked} applies to no series: none of {listing(names)} is a {what}, by its name and "
        f"unit. Leave the option out, or say which is one, as in {cures}."
    )


def _with_years_as_dates(readings: Understood) -> Understood:
    """2021 names that year, whose length and end are known."""
    if readings.time_unit != CALENDAR_YEARS:
        return readings
    seconds, is_date = readings.clock
    is_year = ~is_date & ~np.isnan(seconds)
    years = np.where(is_year, seconds / readings.seconds_in_a_count, 1970)
    is_whole = (years % 1 == 0) & (years > 0) & (years < 9999)
    readings.refuse(~is_whole, "is timed in years, but names no whole one. Give dates.")
    times = ((years - 1969).astype(np.int64).astype("M8[Y]") - np.timedelta64(1, "D")).astype(
        "M8[s]"
    )
    if not is_year.all():
        times = np.where(is_year, times.astype(object), readings.times.astype(object))
    spans = np.where(is_year, "year", readings.spans)
    return replace(readings, times=times, spans=spans, time_unit=None)


def _fits(record: Record, step: Step | None) -> bool:
    """Whether the dates could be those of such periods."""
    if step is None or record.step is not None:
        return step is not None and record.step == step
    return bool((np.diff(record.times) >= step.shortest * DAY / 2).all())


class _Periods:
    """Gathers the start and the end of each reading's period, a series at a time."""

    def __init__(self, readings: Understood, options: Options) -> None:
        self.readings, self.dated_by = readings, options.dated_by
        self.stated = self.asked = STEPS.get(options.volumes or "")
        self.fitting: set[int] = set()
        self.starts, self.ends = np.full((2, len(readings)), np.nan)
        self.is_volume, self.is_moved, self.is_begun = np.zeros((3, len(readings)), dtype=bool)
        self.notes: dict[tuple[str, str, bool], list[Array]] = {}

    def add(self, record: Record, flow: str, is_volume: bool) -> None:
        step, note = record.step, partial(self._note, record)
        self.stated = self.asked or STEPS.get(self.readings.volumes[record.rows[0]])
        if flow in STEPS:
            is_finer = not _fits(record, own := STEPS[flow]) and (
                step is None or step.shortest < own.shortest
            )
            is_volume &= record.are_dates and not is_finer
            step = own if is_volume else step
        elif is_volume:
            step = self._step_of_volumes(record)
        if is_volume and self.stated is None and step is not None:
            text = "by their unit and dates, the values of {series} are read as the volume of "
            text += f"each {step.name}"
            if not (self.dated_by or record.span) and record.are_dates:
                text += f". If a date ends its {step.name}, give {option('dated_by', 'end')}"
            note("volumes", f"{text}.", True)
        is_alike = not is_volume and record.are_dates and _fits(record, self.stated)
        step = self.stated if is_alike else step
        if not (is_moved := is_volume or is_alike or self.dated_by is not None):
            if self.stated is not None and flow != RATIO:
                text = "the values of {series} are rates by their unit, and stay as they are."
                note("not-volumes", text, True)
            if np.isnan(self.readings.hours[record.rows]).all():
                return
        dated_by = self._dating(record, step) if is_moved or record.span else "end"
        starts, ends = periods_of(record.times, step, dated_by)
        if step is None and not is_even(record.times):
            if dated_by == "start":
                text = (
                    "no later date ends the last period of {series}, so it is taken to have the "
                    "usual length."
                )
                note("last-period", text, False)
            elif not is_moved:
                return
        if is_volume and step is not None and not record.span:
            is_last = record.positions == len(record.times) - 1
            self.is_begun[record.rows[is_last]] = is_last_begun(record.times, starts, ends, step)
        if is_volume and step == STEPS["day"]:
            has_value = ~np.isnan(self.readings.values[record.rows])
            if (np.diff(np.unique(starts[record.positions[has_value]])) > 1.5 * DAY).any():
                text = "some days of {series} have no volume. They count as not measured, and not "
                note("days-without-volume", f"{text}as shut. If they were shut, write 0.", False)
        rows = record.rows
        self.starts[rows], self.ends[rows] = starts[record.positions], ends[record.positions]
        self.is_volume[rows], self.is_moved[rows] = is_volume, is_moved

    def _note(self, record: Record, code: str, text: str, harmless: bool) -> None:
        self.notes.setdefault((code, text, harmless), []).append(record.rows)

    def _refusal(self, record: Record, problem: str) -> InputError:
        row = record.rows[0]
        return InputError(f"{self.readings.place(row)}: {self.readings.describe(row)} {problem}")

    def _step_of_volumes(self, record: Record) -> Step:
        stated, own = self.stated, record.step
        if stated is None:
            if own is None:
                raise self._refusal(
                    record,
                    f"is in {self.readings.units[record.rows[0]]}, a volume, but its times do not "
                    f"show of what period. Say so, as in {option('volumes', 'month')}, or give the "
                    f"unit of a rate with {option('units')}.",
                )
            return own
        asked = option("volumes", stated.name)
        if stated.months and not record.are_dates:
            raise self._refusal(
                record,
                f"has no date, so {asked} cannot know the length of its {stated.name}. Give dates.",
            )
        if own is None or own == stated or not (record.span or len(record.times) > 2):
            return stated
        # One option has to serve a file of months and a file of days.
        if self.fitting - {self.readings.files[record.rows[0]]}:
            text = f"the values of {{series}} come each {own.name} here, so they are taken as the "
            self._note(
                record, "other-period", f"{text}volumes of that period, despite {asked}.", False
            )
            return own
        if record.span:
            cure = option("volumes", own.name)
            raise self._refusal(record, f"is of a whole {own.name}. Use {cure}, not {asked}.")
        if own.shortest > stated.shortest:
            text = f"the values of {{series}} come each {own.name}, but {asked} takes each as the "
            self._note(record, "other-period", f"{text}volume of one {stated.name}.", False)
        return stated

    def _dating(self, record: Record, step: Step | None) -> str:
        """Where in its period a time lies: at the "start", at the "end", or "within"."""
        if step is None and len(record.times) == 1 and self.dated_by == "start":
            raise self._refusal(
                record,
                "is the only observation of its series, so the end of its period is not known. "
                f"Date it by that end, and leave out {option('dated_by')}.",
            )
        if record.span or (record.are_dates and not self.dated_by):
            return "within"
        if self.dated_by is None and record.times[0] <= 0:
            raise self._refusal(
                record,
                "has a time that could be either the start or the end of its period. Give "
                f"{option('dated_by', 'start')} or {option('dated_by', 'end')}.",
            )
        return self.dated_by or "end"

    def applied(self) -> Understood:
        readings, days = self.readings, (self.ends - self.starts) / DAY
        for (code, text, harmless), rows in self.notes.items():
            marked = np.zeros(len(readings), dtype=bool)
            marked[np.concatenate(rows)] = True
            readings.note(code, marked, text, harmless)
        readings.refuse(self.ends > LAST_SECOND, "lies too far in the future. Correct its time.")
        text = (
            "the date shows that the last period has only begun, so it is switched off: {readings}."
        )
        readings.note("period-begun", self.is_begun & ~np.isnan(readings.values), text)
        readings = self._once_a_period(readings.switched_off(self.is_begun))
        return readings.scaled(
            np.where(self.is_volume, 1 / days, 1),
            times=self._times(),
            units=np.where(self.is_volume, for_each(_by_day, readings.units), readings.units),
            periods=days,
            is_volume=self.is_volume,
        )

    def _once_a_period(self, readings: Understood) -> Understood:
        """Two volumes in one period could be parts of it, or the whole twice."""
        rows = np.flatnonzero(self.is_volume & ~np.isnan(readings.values))
        codes = group_codes(readings.files, readings.series, readings.sides)
        rows = rows[np.lexsort((self.starts[rows], codes[rows]))]
        one, other, seconds = rows[:-1], rows[1:], readings.clock[0]
        overlaps = (codes[one] == codes[other]) & (self.starts[other] < self.ends[one] - 1)
        is_copy = (seconds[one] == seconds[other]) & (
            readings.values[one] == readings.values[other]
        )
        if len(at := np.flatnonzero(overlaps & ~is_copy)):
            first, second = one[at[0]], other[at[0]]
            cure = f"Keep one, or name the column that tells them apart with {option('columns')}"
            if seconds[first] != seconds[second] and self.ends[first] - self.starts[first] > DAY:
                cure = f"Keep one; or if each is a day's, give {option('volumes', 'day')}"
            raise InputError(
                f"{readings.place(second)}: {readings.describe(second)} is a second volume in the "
                f"period of {readings.describe(first)} ({readings.place(first)}). {cure}."
            )
        copies = np.zeros(len(readings), dtype=bool)
        copies[other[overlaps]] = True
        text = "the same volume is there twice, and counts once: {readings}."
        readings.note("repeated-volumes", copies, text)
        return readings.switched_off(copies)

    def _times(self) -> Array:
        readings, times = self.readings, self.readings.times.copy()
        seconds, is_date = readings.clock
        is_moved = self.is_moved & (self.ends != seconds)
        if (dates := is_moved & is_date).any():
            ends = self.ends[dates].round().astype(np.int64).astype("M8[s]")
            times[dates] = ends.astype(times.dtype)
        if (counts := is_moved & ~is_date).any():
            times[counts] = self.ends[counts] / readings.seconds_in_a_count
        return times


def _by_day(unit: str) -> str:
    return f"{unit.partition('/')[0].strip()}/day" if is_stated(unit) else unit
