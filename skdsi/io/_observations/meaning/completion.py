"""The last step to `Observations`: an error and a label for each reading."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import keyword_of
from skdsi._data.ensembles.units import is_stated
from skdsi._data.measurements.observations import Observations
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import option
from skdsi.io._observations.meaning.understood import (
    Understood,
    first_rows,
    for_each,
    group_codes,
    groups,
)
from skdsi.io._options import Options

_NEARBY = 15


def to_observations(readings: Understood, options: Options) -> Observations:
    readings.refuse(np.isinf(readings.values), "has an infinite value. Correct it.")
    errors, times = _errors(readings, options), _shared_times(readings.times)
    rows = first_rows(group_codes(readings.series, readings.units))
    pairs = zip(readings.series[rows], readings.units[rows], strict=True)
    units = {name: unit for name, unit in pairs if is_stated(unit)}

    def on_side(side: int, **limits: Any) -> Observations:
        rows = np.flatnonzero(readings.sides == side)
        pairs = zip(readings.series[rows].tolist(), times[rows].tolist(), strict=True)
        labels = [pair[0] if pair[1] is None else pair for pair in pairs]
        stated: dict[str, Any] = {"units": units or None, "time_unit": readings.time_unit}
        stated |= {"periods": readings.periods[rows], "uptime": readings.uptime[rows]}
        stated["basis"] = None if side else options.basis
        return Observations(readings.values[rows], labels, errors[rows], **stated, **limits)

    text = "these are read as inequalities, not as measured values: {readings}."
    readings.note("inequalities", readings.sides != 0, text, harmless=True)
    sides = {"at_most": 1, "at_least": -1}
    return on_side(0, **{key: on_side(at) for key, at in sides.items() if at in readings.sides})


def _shared_times(times: Array) -> Array:
    """Times as labels. Equal ones are one object, since a logger's series all have the same."""
    distinct = times[first_rows(codes := group_codes(times))]
    if times.dtype.kind == "M":
        return pd.DatetimeIndex(distinct.astype("M8[us]")).to_numpy(object)[codes]
    labels = (pd.Timestamp(t) if isinstance(t, datetime) else t for t in distinct.tolist())
    return np.fromiter(labels, object, len(distinct))[codes]


def _errors(readings: Understood, options: Options) -> Array:
    relative, floor, stated = options.relative_error, options.error_floor, readings.errors
    used, absent = ~np.isnan(readings.values), np.isnan(stated)
    unusable = (stated < 0) | np.isinf(stated)
    readings.refuse(used & unusable, "has a negative or infinite error. Give a standard deviation.")
    if relative is None and floor is None:
        readings.refuse(
            used & absent & ((readings.hours != 0) | (readings.values != 0)),
            "has no error. Add a column named error, or give a share of the value and a "
            f"floor, as in {option('relative_error', 0.1)} and {option('error_floor', 1)}.",
        )
    if relative is not None and not absent.any():
        asked = option("relative_error", relative)
        text = f"Every observation has its own error, so {asked} is unused."
        notify("unused-relative-error", text, harmless=True)
    with np.errstate(over="ignore"):
        errors = np.where(absent, (relative or 0.0) * np.abs(readings.written), stated)
        errors *= readings.scales
    if floor is not None:
        if raised := np.count_nonzero(used & ~absent & (errors < floor)):
            asked = option("error_floor", floor)
            notify("raised-errors", f"{asked} raises {raised} of the errors given in the file.")
        errors = np.maximum(errors, floor)
    errors = _with_errors_of_zeros(readings, errors)
    problem = f"has an error of 0. Give a floor, as in {option('error_floor', 1)}."
    readings.refuse(used & (errors == 0), problem)
    return errors


def _with_errors_of_zeros(readings: Understood, errors: Array) -> Array:
    """A share of a shut day's 0 is no error, so it gets the usual one of the days around it.

    A series that never flows gets the smallest such error of its quantity, or else of its unit.
    """
    is_zero = (readings.values == 0) & (errors == 0)
    if not is_zero.any() or np.isnan(readings.periods).all():
        return errors
    is_known, seconds = (readings.values != 0) & (errors > 0), np.nan_to_num(readings.clock[0])
    errors, usual = errors.copy(), np.full(len(errors), np.nan)
    for rows in groups(is_zero | is_known & ~np.isnan(readings.values), readings.series):
        known, zeros = rows[is_known[rows]], rows[is_zero[rows]]
        if len(known := known[np.argsort(seconds[known])]):
            usual[rows] = np.median(errors[known])
        if len(known) and len(zeros):
            nearby = pd.Series(errors[known]).rolling(_NEARBY, min_periods=1, center=True).median()
            errors[zeros] = np.interp(seconds[zeros], seconds[known], nearby)
    has_period = ~np.isnan(readings.periods)
    for kin in (for_each(keyword_of, readings.series), has_period):
        smallest = pd.Series(usual).groupby(group_codes(kin, readings.units)).transform("min")
        if (lacking := is_zero & (errors == 0)).any():
            errors[lacking] = smallest.fillna(0).to_numpy()[lacking]
    readings.note(
        "errors-of-zeros",
        is_zero & (errors > 0),
        f"a relative error would be 0 for a value of 0, so the zeros of {{series}} get the usual "
        f"error of the observations around them. To set it yourself, give {option('error_floor')}.",
        harmless=True,
    )
    return errors
