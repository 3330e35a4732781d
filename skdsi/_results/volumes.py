"""Rates summed over time: what flows after a given time, plain or discounted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion, is_time
from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError

_DAYS_IN_A_YEAR = 365.25


def flow_weights(layout: Layout, prices: Any, rate: float, after: float) -> Array:
    """The weight of each column in the sum of price x flow after `after`, at a yearly `rate`.

    A series is a total if its name says so, and otherwise a rate, which holds backwards. With
    NaN for `after`, all of it counts.
    """
    if not (isinstance(rate, int | float | np.number) and -1 < rate < np.inf):
        raise InputError(f"The discount rate must be a share a year, such as 0.08, not {rate!r}.")
    decay = np.log1p(rate) * (conversion(_step_unit(layout), "days") or 1.0) / _DAYS_IN_A_YEAR
    weights, every = np.zeros(layout.n_columns), layout.series_columns()
    for code, price in _prices(layout, prices).items():
        name, clock = layout.names[code], layout.clock[columns := every[code]]
        if np.isnan(clock).any():
            raise InputError(f"{name} has no times to sum over.")
        edges = np.r_[first_edge(layout, clock), clock]
        ahead = np.maximum(edges - (edges[0] if np.isnan(after) else after), 0)
        spans = -np.diff(np.exp(-decay * ahead)) / decay if decay else np.diff(ahead)
        if series_kind(name) == "total":
            shares = spans / np.maximum(np.diff(edges), 1e-300)
            weights[columns] = -price * np.diff(shares, append=0)
        else:
            factor = in_time_unit_of(layout.attrs.get("units", {}).get(name), layout)
            weights[columns] = price * spans * (factor or 1.0)
    return weights


def _step_unit(layout: Layout) -> str:
    return "years" if layout.time_unit == CALENDAR_YEARS else layout.time_unit or "days"


def in_time_unit_of(rate_unit: str | None, layout: Layout) -> float | None:
    """The factor from the ensemble's times to the time that a rate is per, if it names one."""
    per = str(rate_unit or "").rpartition("/")[2]
    return conversion(_step_unit(layout), per) if is_time(per) else None


def first_edge(layout: Layout, clock: Array) -> float:
    """Where the first step begins: at the start, or if that is not known, where it ends.

    Calendar years do not count from the start, so their first step is as long as the second.
    """
    if layout.counts_steps:
        return -1.0
    if layout.time_unit == CALENDAR_YEARS:
        return float(clock[0] - (clock[1] - clock[0] if len(clock) > 1 else 1))
    return float(np.fmin(layout.start if layout.dated else 0.0, clock[0]))


def common_unit(layout: Layout, *selections: Any, of_volume: bool = False) -> str | None:
    """The unit that all the series add up in, if any states one. It may be spelled differently."""
    stated = layout.attrs.get("units", {})
    names = [name for each in selections for name in layout.names[layout.find_series(each)]]
    units = [str(stated[name]) for name in names if stated.get(name)]
    if of_volume:
        parts = [unit.rpartition("/") for unit in units]
        units = [part[0] if is_time(part[2]) else "".join(part) for part in parts]
    if not all(np.isclose(conversion(unit, units[0]) or 0, 1) for unit in set(units)):
        series = " and ".join(map(str, selections))
        raise InputError(
            f"The series {series} cannot be added: their units are {sorted(set(units))}."
        )
    return units[0] if units else None


def volume_unit(layout: Layout, series: Any) -> str | None:
    return common_unit(layout, series, of_volume=True)


def _prices(layout: Layout, prices: Any) -> dict[int, float]:
    found: dict[int, float] = {}
    for pattern, price in prices.items() if isinstance(prices, Mapping) else ():
        if not (isinstance(price, int | float | np.number) and np.isfinite(price)):
            raise InputError(f"The price of {pattern} must be a number, not {price!r}.")
        codes = [code for code in layout.find_series([pattern]).tolist() if code not in found]
        # One price is for one unit.
        volume_unit(layout, layout.names[codes].tolist())
        found |= dict.fromkeys(codes, float(price))
    if not found:
        raise InputError('Give the prices as a dict, such as {"FOPR": 400, "WWPR:*": -20}.')
    return found
