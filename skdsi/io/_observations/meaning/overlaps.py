"""Readings that several files have: each counts once, and a revised one is reported."""

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import counted, listing
from skdsi.io._observations.meaning.calendar import STEPS, periods_of
from skdsi.io._observations.meaning.flows import flows_of, records_of
from skdsi.io._observations.meaning.understood import DAY, Understood, group_codes

_MOST_DECIMALS = 8
# Six digits are what many programs write.
_PRECISION = 5e-6
_ROUNDED_SUMS = 0.005
_SIGNS = {0: "", 1: "at most ", -1: "at least "}


def counted_once(readings: Understood) -> Array:
    """The rows to keep. Of the same reading, the last file that gives or rejects it wins."""
    seconds, is_date = readings.clock
    moments = group_codes(readings.series, seconds, is_date)
    lengths = _lengths(readings, moments)
    entries = group_codes(moments, lengths.round())
    speaks = ~np.isnan(readings.values) | readings.is_rejected
    ranks = readings.files + speaks * (readings.files.max() + 1)
    is_kept = ranks == pd.Series(ranks).groupby(entries).transform("max").to_numpy()
    winners = np.empty(entries.max() + 1, dtype=np.intp)
    winners[entries[is_kept]] = np.flatnonzero(is_kept)
    _report(readings, entries, is_kept, winners)
    has_length = is_kept & ~np.isnan(lengths) & ~np.isnan(readings.values)
    is_kept[_covered(readings, np.flatnonzero(has_length), lengths)] = False
    return np.flatnonzero(is_kept)


def _lengths(readings: Understood, moments: Array) -> Array:
    """The seconds that each value is a mean over. Dates show it for days and months."""
    lengths, flows = readings.periods * DAY, flows_of(readings)
    for record in records_of(readings, (flows != "") & np.isnan(lengths), flows):
        if record.step in (STEPS["day"], STEPS["month"]) or record.span:
            starts, ends = periods_of(record.times, record.step, "within" if record.span else "end")
            lengths[record.rows] = (ends - starts)[record.positions]
    if np.isnan(lengths).all():
        return lengths
    at_that_time = pd.Series(lengths).groupby(moments).transform("last").to_numpy()
    return np.where(np.isnan(lengths), at_that_time, lengths)


def _report(readings: Understood, entries: Array, is_kept: Array, winners: Array) -> None:
    values, has_value = readings.values, ~np.isnan(readings.values)
    is_empty = ~is_kept & ~has_value & ~readings.is_rejected
    is_empty &= readings.files > readings.files[winners[entries]]
    text = "these have no value, so the value in an earlier file is kept: {readings}."
    readings.note("earlier-value-kept", is_empty & has_value[winners[entries]], text)
    if not len(old := np.flatnonzero(~is_kept & has_value)):
        return
    new, steps = winners[entries[old]], _last_digits(readings)
    rounding = np.maximum(0.499 * (steps[old] + steps[new]), _PRECISION * np.abs(values[old]))
    is_same = np.abs(values[old] - values[new]) <= rounding
    is_same &= readings.sides[old] == readings.sides[new]
    # A file may repeat a time, and the later file may hold the same repeats.
    pairs = group_codes(entries, values, readings.sides)
    is_same |= np.isin(pairs[old], pairs[is_kept])

    def spell(at: int) -> str:
        was, now = (_stated(readings, row) for row in (old[at], new[at]))
        return f"{readings.describe(new[at])} from {was} to {now}"

    if len(revised := np.flatnonzero(~is_same)):
        text = (
            f"A later file revises {counted(len(revised), 'observation')}, and its values are "
            "used: "
        )
        text += f"{listing(revised, spell=spell, limit=3)}."
        notify("revised", text, pd.unique(readings.series[old[revised]]))
    if is_same.any():
        text = (
            "Counted once, as more than one file has them: "
            f"{counted(is_same.sum(), 'observation')}."
        )
        notify("overlap", text, pd.unique(readings.series[old[is_same]]), harmless=True)


def _stated(readings: Understood, row: int) -> str:
    value, written, place = readings.values[row], readings.written[row], readings.place(row)
    if np.isnan(value):
        return f"rejected ({place})"
    text = f"{_SIGNS[readings.sides[row]]}{value:.10g}"
    return f"{text} ({place})" if value == written else f"{text} ({written:.10g} in {place})"


def _last_digits(readings: Understood) -> Array:
    """What the last digit that a file writes for a series is worth, in the series' unit."""
    written = np.nan_to_num(readings.written).clip(-1e15, 1e15)
    decimals = sum(written.round(each) != written for each in range(_MOST_DECIMALS))
    by_series = pd.Series(decimals).groupby(group_codes(readings.files, readings.series))
    # One or two whole numbers do not show that a file rounds so far.
    decimals = np.maximum(by_series.transform("max"), by_series.transform("size") < 3)
    return readings.scales / 10.0 ** np.asarray(decimals)


def _covered(readings: Understood, rows: Array, lengths: Array) -> Array:
    """Those of `rows` whose periods another file has too, in periods of other lengths.

    The later file wins, but a few days do not replace the month that they are a part of.
    """
    if not len(rows):
        return rows
    # Laid end to end, all series are on one axis.
    ends, lengths = readings.clock[0][rows].round(), lengths[rows].round()
    ends -= (ends - lengths).min()
    ends += group_codes(readings.series, readings.clock[1])[rows] * (ends.max() + DAY)
    order = np.argsort(ends - lengths, kind="stable")
    rows, ends, starts = rows[order], ends[order], (ends - lengths)[order]
    stretches = np.cumsum(np.r_[True, starts[1:] >= np.maximum.accumulate(ends)[:-1]])
    files = readings.files[rows]
    is_shared = pd.Series(files).groupby(stretches).transform("nunique").to_numpy() > 1
    is_kept = np.ones(len(rows), dtype=bool)
    values, means = readings.values[rows], np.full(len(rows), np.nan)
    for file in np.unique(files[is_shared])[-2::-1]:
        own = np.flatnonzero(is_shared & (files == file))
        later = np.flatnonzero(is_shared & is_kept & (files > file))
        later = later[np.unique(starts[later], return_index=True)[1]]
        ours, theirs = (starts[own], ends[own]), (starts[later], ends[later])
        shared, length = _integral(*theirs, np.ones(len(later)), *ours), ends[own] - starts[own]
        longest = _integral(*theirs, theirs[1] - theirs[0], *ours) / np.maximum(shared, 1)
        stays = (shared < 1) | ((shared < length - 1) & (longest < length - 1))
        is_kept[own[~stays]] = False
        is_whole = (shared >= length - 1) & (longest <= length)
        means[own] = np.where(is_whole, _integral(*theirs, values[later], *ours) / length, np.nan)
        own = own[stays][np.unique(starts[own[stays]], return_index=True)[1]]
        is_kept[later[_integral(starts[own], ends[own], np.ones(len(own)), *theirs) >= 1]] = False
    _report_covered(readings, rows[~is_kept], means[~is_kept])
    return rows[~is_kept]


def _integral(starts: Array, ends: Array, heights: Array, lower: Array, upper: Array) -> Array:
    """That of a function which has these `heights` over periods in order, and is 0 between."""
    if not len(starts):
        return np.zeros(len(lower))
    before = np.r_[0, np.cumsum(heights * (ends - starts))]

    def until(times: Array) -> Array:
        at = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        return before[at] + heights[at] * (times - starts[at]).clip(0, ends[at] - starts[at])

    return until(upper) - until(lower)


def _report_covered(readings: Understood, rows: Array, means: Array) -> None:
    is_covered = np.zeros(len(readings), dtype=bool)
    is_covered[rows] = True
    text = (
        "these are left out, as another file covers the same days with periods of another length: "
        "{readings}."
    )
    readings.note("overlap", is_covered, text, harmless=True)
    values = readings.values[rows]
    if len(revised := np.flatnonzero(np.abs(means - values) > _ROUNDED_SUMS * np.abs(values))):

        def spell(at: int) -> str:
            was = _stated(readings, rows[at])
            return f"{readings.describe(rows[at])} from {was} to a mean of {means[at]:.6g}"

        text = (
            f"The shorter periods of a later file revise {counted(len(revised), 'observation')}: "
        )
        text += f"{listing(revised, spell=spell, limit=3)}."
        notify("revised", text, pd.unique(readings.series[rows[revised]]))
