"""Rates summed over time: what flows after a given time, plain or discounted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import describe_time
from skdsi._data.ensembles.units import _ALIASES, CALENDAR_YEARS, conversion, is_time
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import advice
from skdsi.exceptions import InputError

DAYS_IN_A_YEAR = 365.25


def flow_weights(layout: Layout, prices: Any, rate: float, after: float) -> Array:
    """The weight of each column in the sum of price x flow after `after`, at a yearly `rate`.

    A series is a total if its name says so, and otherwise a rate, which holds backwards. With
    NaN for `after`, all of it counts.
    """
    if not (isinstance(rate, int | float | np.number) and -1 < rate < np.inf):
        raise InputError(f"The discount rate must be a yearly share, such as 0.08, not {rate!r}.")
    if abs(rate) >= 1:
        text = f"A discount rate of {rate:g} is {100 * rate:g} % a year."
        notify("discount-rate", f"{text} For {rate:g} %, give {rate / 100:g}.")
    decay = np.log1p(rate) * days_in_unit(layout) / DAYS_IN_A_YEAR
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


def days_in_unit(layout: Layout) -> float:
    """The days in one unit of the layout's clock. Times without a unit count days."""
    return conversion(_step_unit(layout), "days") or 1.0


def in_time_unit_of(rate_unit: str | None, layout: Layout) -> float | None:
    """The factor from the ensemble's times to the time that a rate is per, if it names one."""
    per = spelled_out(rate_unit).rpartition("/")[2]
    return conversion(_step_unit(layout), per) if is_time(per) else None


def first_edge(layout: Layout, clock: Array) -> float:
    """Where the first step begins: at the start, or else a step before its end.

    Calendar years and dates do not count from the start, so without one their first step is taken
    to be as long as the second. If that is some calendar months, so is the first.
    """
    if layout.counts_steps:
        return -1.0
    if layout.time_unit == CALENDAR_YEARS:
        return float(clock[0] - (clock[1] - clock[0] if len(clock) > 1 else 1))
    if not (layout.dated and np.isnan(layout.start) and np.isfinite(clock[:2]).sum() == 2):
        return float(np.fmin(layout.start if layout.dated else 0.0, clock[0]))
    for shift in (0, 1):
        # Months may be dated by their last day.
        first, second = (layout.label(each + shift) for each in clock[:2])
        months = 12 * (second.year - first.year) + second.month - first.month
        if months and first.day == second.day == 1:
            return float(clock[0] - (first - (first - pd.DateOffset(months=months))).days)
    return float(2 * clock[0] - clock[1])


def guessed_start(layout: Layout, codes: Array) -> str:
    """A sentence that says where the first step of these rates is taken to begin, if need be."""
    rates = [code for code in codes if series_kind(layout.names[code]) != "total"]
    if not (rates and layout.dated and np.isnan(layout.start)):
        return ""
    clock = np.sort(layout.clock[layout.codes == rates[0]])
    if np.isnan(clock).any():
        return ""
    begin, end = (describe_time(layout.label(at)) for at in (first_edge(layout, clock), clock[0]))
    way = advice("read_ensemble(start=...)", "--start")
    return (
        f"The runs have no start date, so the rates of {end} are taken to apply from {begin}. If "
        f"the runs begin on another date, give it with {way}."
    )


def common_unit(layout: Layout, *selections: Any, of_volume: bool = False) -> str | None:
    """The unit that all the series add up in, if any states one. It may be spelled differently."""
    stated = layout.attrs.get("units", {})
    names = [name for each in selections for name in layout.names[layout.find_series(each)]]
    units = [str(stated[name]) for name in names if stated.get(name)]
    if of_volume:
        parts = [spelled_out(unit).rpartition("/") for unit in units]
        units = [part[0] if is_time(part[2]) else "".join(part) for part in parts]
    if not all(np.isclose(conversion(unit, units[0]) or 0, 1) for unit in set(units)):
        series = " and ".join(map(str, selections))
        raise InputError(
            f"The series {series} cannot be added: their units are {sorted(set(units))}."
        )
    return units[0] if units else None


def volume_unit(layout: Layout, series: Any) -> str | None:
    return common_unit(layout, series, of_volume=True)


def cumulative_unit(layout: Layout, rate: Any) -> tuple[str, float]:
    """The unit of a rate's integral, if it is known, and the factor on the clock's steps."""
    unit = spelled_out(common_unit(layout, rate))
    volume, factor = unit.rpartition("/")[0], in_time_unit_of(unit, layout)
    # With no unit of time, a step is taken to count days only if the rate is per day.
    return (volume, factor) if volume and factor and (layout.time_unit or factor == 1) else ("", 1)


def spelled_out(unit: str | None) -> str:
    """stb/d for bopd, so that a rate's volume and its time stand apart."""
    return _ALIASES.get(str(unit).strip().casefold(), str(unit or ""))


def most_specific(
    matches: Mapping[Any, Sequence[int]], values: Mapping[Any, Any], names: Any, what: str
) -> dict[int, Any]:
    """The key that holds for each position: the one whose `matches` lie within all the others'."""
    sets = {key: set(own) for key, own in matches.items()}
    # Of two keys for the same series, a name is more specific than a pattern.
    rank = {key: (len(own), bool(set(str(key)) & set("*?["))) for key, own in sets.items()}
    found: dict[int, Any] = {}
    for key in sorted(sets, key=rank.__getitem__):
        for at in matches[key]:
            if values[first := found.setdefault(at, key)] == values[key]:
                continue
            if rank[first] == rank[key] or not sets[first] <= sets[key]:
                raise InputError(
                    f"Both {first} and {key} give {names[at]} its {what}, and neither is more "
                    f"specific. Give {names[at]} one {what} by its name."
                )
    return found


def _prices(layout: Layout, prices: Any) -> dict[int, float]:
    if not (isinstance(prices, Mapping) and prices):
        raise InputError('Give the prices as a dict, such as {"FOPR": 400, "WWPR:*": -20}.')
    for pattern, price in prices.items():
        if not (isinstance(price, int | float | np.number) and np.isfinite(price)):
            raise InputError(f"The price of {pattern} must be a number, not {price!r}.")
    matches = {pattern: layout.find_series([pattern]).tolist() for pattern in prices}
    found = most_specific(matches, prices, layout.names, "price")
    for pattern, codes in matches.items():
        # One price is for one unit.
        volume_unit(layout, [layout.names[code] for code in codes if found[code] == pattern])
    return {code: float(prices[pattern]) for code, pattern in found.items()}
