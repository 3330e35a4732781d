"""The times of observations that are worth a step of the ensemble."""

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import read_time, read_times
from skdsi._data.ensembles.units import conversion
from skdsi._data.measurements.observations import Observations
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import option
from skdsi.io._assembly.time_axis import DAY, TimeAxis

# Monthly readings in a yearly step get steps of their own, and daily ones in a month do not.
_MOST_IN_A_STEP = 12
_MOST_ADDED = 2000
# Just short of any month, so that steps this far apart miss no monthly report.
_MONTH_DAYS = 27


def with_observed(
    axis: TimeAxis, wanted: Array, steps: Array, reports: Array, given: Observations, begin: float
) -> Array:
    """Add the observed times from `begin` on, where the simulator's `steps` say more than `wanted`.

    A sampler averages dense readings over each step, so those add no times of their own. Where
    the steps are months long, they add one of the simulator's `reports` for each month.
    """
    if np.isin(steps, wanted).all():
        return wanted
    times, codes, is_rate = _on_clock(axis, given)
    is_inside = (times >= begin) & (times <= min(steps[-1], wanted[-1]))
    times, codes, is_rate = times[is_inside], codes[is_inside], is_rate[is_inside]
    slack = axis.tolerance(times)
    after = wanted.searchsorted(times - slack)
    upper, lower = wanted[after], np.where(after > 0, wanted[after - 1], -np.inf)

    month = _MONTH_DAYS * (DAY if axis.dated else conversion("days", axis.unit) or 1.0)
    n_months = (upper - np.maximum(lower, steps[0])) / month
    keys = codes * (len(wanted) + 2) + after
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    crowded = np.unique(keys[counts[group] > np.maximum(_MOST_IN_A_STEP, 2 * n_months)])
    # Dense readings seldom fill their first step and their last.
    is_dense = np.isin(keys, crowded[:, None] + [-1, 0, 1])
    months = np.unique(times[is_dense & ((n_months > 2) | (after == 0))] // month)
    ends = reports.searchsorted(np.r_[months, months + 1] * month).clip(max=len(reports) - 1)
    monthly = reports[ends][(reports[ends] >= begin) & (reports[ends] < wanted[-1])]
    monthly = monthly[wanted[wanted.searchsorted(monthly)] - monthly > axis.tolerance(monthly)]

    # A rate needs a step of its own only between the observation and the next report.
    since = steps.searchsorted(np.where(is_rate, times - slack, lower + slack), side="right")
    since -= is_rate & np.isin(times, steps)
    has_more = since < steps.searchsorted(upper - axis.tolerance(upper))
    has_begun = is_rate & (times > axis.origin) | (times >= steps[0])
    added = np.unique(times[has_more & has_begun & (times < upper - slack) & ~is_dense])
    if len(added) > _MOST_ADDED:
        notify(
            "many-observed-times",
            f"The observations fall at {len(added):,} times between those of the ensemble. That "
            "is too many to add as steps, so the runs are interpolated to them. For shorter "
            f"steps, use {option('frequency')}.",
        )
        added = added[:0]
    return np.unique(np.r_[wanted, monthly, added])


def _on_clock(axis: TimeAxis, given: Observations) -> tuple[Array, Array, Array]:
    """Each distinct reading's time, a code of its series, and whether that is a rate."""
    start, series, clocks = np.nan if axis.start is None else axis.start / DAY, [], []
    for part in [given, *(each for _, each in given._limits())]:
        labels = part._labels()
        series += [name for name, _ in labels]
        times, is_date = _read([time for _, time in labels])
        counts = times * (conversion(part.time_unit, "days" if axis.dated else axis.unit) or np.nan)
        # It is for a sampler to refuse a time that has no place among the ensemble's.
        if axis.dated:
            clocks.append(np.rint(np.where(is_date, times, start + counts) * DAY))
        else:
            per_day = conversion("days", axis.unit) or np.nan
            clocks.append(np.where(is_date, (times - start) * per_day, counts))
    codes, names = pd.factorize(np.fromiter(series, object, len(series)), use_na_sentinel=False)
    rows = pd.DataFrame({"clock": np.concatenate(clocks), "code": codes}).dropna().drop_duplicates()
    is_rate = np.array([series_kind(name) == "rate" for name in names], dtype=bool)
    return rows["clock"].to_numpy(), rows["code"].to_numpy(), is_rate[rows["code"]]


def _read(labels: list[object]) -> tuple[Array, Array | bool]:
    """Like `read_time` for each, but at once if all are dates or all are numbers."""
    if (times := pd.Index(labels).to_numpy()).dtype.kind in "iufM":
        return read_times(times)
    codes, distinct = pd.factorize(np.fromiter(labels, object, len(labels)), use_na_sentinel=False)
    read = np.array([read_time(label) for label in distinct], dtype=np.float64).reshape(-1, 2)
    return read[codes, 0], read[codes, 1] > 0
