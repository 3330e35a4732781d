"""Numbers and lists as a reader wants them. Every function in this module is a template filter."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from skdsi._support.messages import NAMED_AT_MOST, counted, listing
from skdsi._views.tables import entry_names

NOTHING = "\N{EN DASH}"
_ROUNDING = 1e-8


def number(value: float, spread: float = 0.0, signed: bool = False) -> str:
    """Three significant digits, or as many as show differences of a tenth of `spread`."""
    if signed and value > 0:
        return "+" + number(value, spread)
    if not math.isfinite(value):
        return NOTHING
    # Rounding leaves crumbs such as 1e-13 where a rate is 0.
    if abs(value) <= _ROUNDING * spread or value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    finest = math.floor(math.log10(spread)) - 1 if spread > _ROUNDING * abs(value) else magnitude
    digits = min(max(3, magnitude - finest + 1), 10)
    if not -5 < magnitude < 12:
        return f"{value:.{digits - 1}e}"
    decimals = digits - 1 - magnitude
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def exact(value: float) -> str:
    """A number that the user gave."""
    if not math.isfinite(value):
        return NOTHING
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:,.7g}"


def grouped(value: float, decimals: int = 0) -> str:
    return f"{value:,.{decimals}f}" if math.isfinite(value) else NOTHING


def percent(share: float) -> str:
    return f"{round(100 * share):,}\N{NO-BREAK SPACE}%" if math.isfinite(share) else NOTHING


def signed_percent(share: float) -> str:
    return "+" * (share >= 0.005) + percent(share)


def chance(share: float) -> str:
    """An estimate from an ensemble is not rounded to impossible, nor to certain."""
    if 0 < share < 0.005:
        return f"under {percent(0.01)}"
    return f"over {percent(0.99)}" if 0.995 <= share < 1 else percent(share)


def duration(length: float, unit: str) -> str:
    figure = f"{length:,.0f}" if length >= 10 else f"{length:.2g}"
    return f"{figure} {unit}"


def span(low: float, high: float) -> str:
    return NOTHING if pd.isna(low) else f"{number(low, high - low)} to {number(high, high - low)}"


def change(narrowing: float) -> str:
    """How the forecast's band compares with the prior's."""
    if not math.isfinite(narrowing):
        return NOTHING
    if abs(narrowing) < 0.005:
        return "unchanged"
    if narrowing <= -1:
        return f"{number(1 - narrowing)} times as wide"
    if 0.995 <= narrowing < 1:
        return f"over {percent(0.99)} narrower"
    return f"{percent(abs(narrowing))} {'narrower' if narrowing > 0 else 'wider'}"


def reached(chances: pd.DataFrame, level: float, spell: Callable[[Any], str]) -> str:
    """When the chance of having passed a limit reaches `level`."""
    if chances["time"].isna().all():
        return NOTHING
    times = chances.loc[chances["ever"] >= level, "time"]
    return spell(times.iloc[0]) if len(times) else "not in the period"


def observation_listing(rows: pd.DataFrame) -> str:
    """A few observations by name. Of many, the series that have most."""
    if len(rows) <= NAMED_AT_MOST:
        return listing(entry_names(rows))
    counts = rows.groupby("series", sort=False).size().sort_values(ascending=False, kind="stable")
    return listing([f"{name} ({counted(count, 'observation')})" for name, count in counts.items()])
