"""Time labels as positions on one float axis."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError

_EPOCH = np.datetime64("1970-01-01", "s")
_DAY = np.timedelta64(86400, "s")


def read_time(label: Any) -> tuple[float, bool]:
    """Return a label's position, in days for dates and durations, and whether it is a date."""
    if label is None or label == "" or pd.isna(label):
        return np.nan, False
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(label) / pd.Timedelta(days=1), False
    if isinstance(label, Real):
        return float(label), False
    try:
        if isinstance(label, str):
            try:
                return float(label), False
            except ValueError:
                label = datetime.datetime.fromisoformat(label.strip())
        stamp = label.to_timestamp() if isinstance(label, pd.Period) else pd.Timestamp(label)
    except (TypeError, ValueError):
        raise InputError(
            f"The time {label!r} is neither a number nor a date such as 2020-03-31."
        ) from None
    return float((stamp.tz_localize(None).to_datetime64() - _EPOCH) / _DAY), True


def read_labels(labels: Sequence[Any]) -> tuple[Array, Array]:
    """`read_time` of each label. A logger's are many, but all of one type."""
    kinds, n = set(map(type, labels)), len(labels)
    if kinds <= {float, int, np.float64}:
        return np.array(labels, dtype=np.float64), np.zeros(n, bool)
    if kinds <= {pd.Timestamp, datetime.datetime} and not any(map(attrgetter("tzinfo"), labels)):
        with suppress(ValueError, OverflowError):
            if kinds == {pd.Timestamp}:
                stamps = np.fromiter(map(attrgetter("value"), labels), "datetime64[ns]", n)
            else:
                stamps = pd.DatetimeIndex(labels).to_numpy()
            return read_times(stamps)[0], np.ones(n, bool)
    read = np.array(list(map(lru_cache(None, typed=True)(read_time), labels)), dtype=np.float64)
    return read[:, 0], read[:, 1] > 0


def on_clock(label: Any, dated: bool, start: float, what: str) -> float:
    """A time's place among an ensemble's. Against dates, a number counts days from the `start`."""
    (position, is_date), what = read_time(label), what or describe_time(label)
    if is_date and not dated:
        raise InputError(f"{what} is a date, but the ensemble's times are numbers.")
    if dated and not is_date and np.isnan(start) and not np.isnan(position):
        raise InputError(f"{what} counts days, but the ensemble has dates and no known start.")
    return position + start if dated and not is_date else position


def read_duration(label: Any, what: str) -> float:
    """A positive span of time, in days if it is a timedelta."""
    span, is_date = read_time(label)
    if is_date or not 0 < span < np.inf:
        raise InputError(f"{what} must be a positive duration, not {label!r}.")
    return span


def read_times(labels: Array) -> tuple[Array, bool]:
    """Like `read_time`, for labels that are all numbers or all dates."""
    if labels.dtype.kind in "iuf":
        return labels.astype(np.float64), False
    if labels.dtype.kind == "M":
        return (labels - _EPOCH) / _DAY, True
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    read = [read_time(label) for label in distinct]
    kinds = {dated for position, dated in read if not np.isnan(position)}
    if len(kinds) > 1:
        raise InputError("The ensemble's times mix numbers and dates. Use one or the other.")
    return np.array([position for position, _ in read])[codes], True in kinds


def describe_time(label: Any) -> str:
    """Spell a time for a message: dates without a needless midnight."""
    if isinstance(label, np.datetime64 | datetime.date):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return f"{label:.10g}" if isinstance(label, float | np.floating) else str(label)


def describe_entry(series: Any, time: Any) -> str:
    """Spell a column or an observation for a message."""
    return str(series) if time is None or pd.isna(time) else f"{series} at {describe_time(time)}"
