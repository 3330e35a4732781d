"""Quantities computed from whole runs: sums of series, and when they pass a limit."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import fold, keyword_of, owner_of
from skdsi._data.measurements.operator import match_entries
from skdsi._numerics.arrays import Array, take_columns
from skdsi._results.volumes import common_unit, cumulative_unit, first_edge
from skdsi._support.messages import listing
from skdsi.exceptions import InputError


def append(
    runs: pd.DataFrame, quantities: Mapping[str, Any], units: Mapping[str, str | None]
) -> pd.DataFrame:
    """Add each of the `quantities` to `runs` as a series."""
    added = [_as_series(runs, name, quantity) for name, quantity in quantities.items()]
    joined = pd.concat([runs.astype(np.float64), *added], axis=1)
    joined.attrs = dict(runs.attrs)
    if stated := {name: unit for name, unit in units.items() if unit}:
        joined.attrs["units"] = runs.attrs.get("units", {}) | stated
    return joined


def _as_series(runs: pd.DataFrame, name: str, quantity: Any) -> pd.DataFrame:
    if name in runs.columns.get_level_values(0):
        raise InputError(f"There is a series {name} already. Choose another name.")
    is_labelled = isinstance(quantity, pd.Series | pd.DataFrame) and runs.index.is_unique
    if is_labelled and len(quantity) == len(runs) and runs.index.isin(quantity.index).all():
        quantity = quantity.loc[runs.index]
    values = np.asarray(quantity, dtype=np.float64)
    if values.ndim not in (1, 2) or len(values) != len(runs):
        raise InputError(
            f"The function for {name} must return a row for each of the {len(runs)} runs, "
            f"not the shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} is NaN or inf in {(~np.isfinite(values)).sum()} places. Check for a division "
            "by 0, or for series with different times."
        )
    values = values.reshape(len(runs), -1)
    return pd.DataFrame(values, runs.index, _columns(runs, name, quantity, values.shape[1]))


def for_each_well(name: str, layout: Layout, *selections: Any) -> dict[str, Sequence[Any]]:
    """The new series, each with its part of every selection. ``WOPT:*`` is one for each well."""
    text = str(name)
    if not (set(owner_of(text)) & set("*?") or text.strip("*") != text):
        return {name: selections}
    found: dict[str, list[list[Any]]] = defaultdict(lambda: [[] for _ in selections])
    for at, selection in enumerate(selections):
        patterns = selection if isinstance(selection, list | tuple | np.ndarray) else [selection]
        for pattern in patterns:
            for series in layout.names[layout.find_series(pattern)]:
                found[_named_after(text, str(pattern), str(series))][at].append(series)
    if not found:
        raise InputError("The list of series is empty.")
    if lone := [each for each, parts in found.items() if not all(parts)]:
        raise InputError(
            f"{listing(lone)} cannot be made, as the well lacks one of "
            f"{listing(selections)}. Name the wells that have both."
        )
    return dict(found)


def _named_after(name: str, pattern: str, series: str) -> str:
    """The well of the `series` completes the `name`, or else what the pattern's * stands for."""
    before, star, behind = pattern.partition("*")
    if not (well := owner_of(series)) and star and not set(before + behind) & set("*?["):
        well = series[len(before) : len(series) - len(behind)]
    if well and not owner_of(name) and name.count("*") == 1:
        return name.replace("*", well)
    if well and "*" not in keyword_of(name) and fnmatchcase(fold(well), fold(owner_of(name))):
        return f"{keyword_of(name)}:{well}"
    raise InputError(
        f"The name {name} makes a series for each well, but {series} belongs to no well that "
        "matches it. Use a pair such as WOPT:* and WOPR:*, or a plain name for one sum."
    )


def forecast_values(forecast: Any, matrix: Array, layout: Layout) -> Array:
    """What a series, some entries or a function stands for, with a row for each run."""
    if callable(forecast):
        values = np.asarray(forecast(layout.restore(matrix.copy())), dtype=np.float64)
        if values.shape[:1] != matrix.shape[:1] or not np.isfinite(values).all():
            raise InputError("The forecast function must return finite values for every run.")
        return values.reshape(len(matrix), -1)
    listed = forecast if isinstance(forecast, list) and forecast else [forecast]
    if all(isinstance(each, str) for each in listed):
        return take_columns(matrix, np.isin(layout.codes, layout.find_series(forecast)))
    return match_entries(forecast, layout)(matrix)


def _columns(runs: pd.DataFrame, name: str, quantity: Any, width: int) -> pd.Index:
    if runs.columns.nlevels == 1:
        return pd.Index([name] if width == 1 else [f"{name}_{at}" for at in range(width)])
    known = runs.columns.get_level_values(1).dropna().unique().sort_values()
    if isinstance(quantity, pd.DataFrame):
        times = quantity.columns.get_level_values(-1)
        if times.has_duplicates:
            raise InputError(f"The function for {name} must return one column for each time.")
    elif np.ndim(quantity) == 1:
        times = pd.Index([None], dtype=known.dtype if known.dtype.kind in "fMm" else np.float64)
    elif width == len(known):
        times = known
    else:
        raise InputError(f"The function for {name} must return a DataFrame with times as columns.")
    return pd.MultiIndex.from_arrays([[name] * width, times], names=runs.columns.names)


def _aligned(layout: Layout, *selections: Any) -> Array:
    """A row of columns for each selected series, once it is sure that all share their times."""
    every, groups = layout.series_columns(), [layout.find_series(each) for each in selections]
    if not all(map(len, groups)):
        raise InputError("The list of series is empty.")
    layout.require_same_times(series := [every[code] for codes in groups for code in codes])
    return np.array(series)


def total(runs: pd.DataFrame, layout: Layout, series: Any) -> pd.DataFrame:
    matrix, grid = runs.to_numpy(), _aligned(layout, series)
    values = sum(matrix[:, columns].astype(np.float64) for columns in grid)
    return pd.DataFrame(values, runs.index, layout.times[grid[0]])


def water_cut(runs: pd.DataFrame, layout: Layout, water: Any, oil: Any) -> pd.DataFrame:
    common_unit(layout, water, oil)
    _aligned(layout, water, oil)
    water_rate, oil_rate = total(runs, layout, water), total(runs, layout, oil)
    liquid = water_rate + oil_rate
    return water_rate / liquid.where(liquid != 0, np.inf)


def cumulative(runs: pd.DataFrame, layout: Layout, rate: Any) -> pd.DataFrame:
    clock = layout.clock[columns := _aligned(layout, rate)[0]]
    if np.isnan(clock).any():
        raise InputError(f"{layout.series_name(columns)} has no times to integrate over.")
    start, factor = first_edge(layout, clock), cumulative_unit(layout, rate)[1]
    return (total(runs, layout, rate) * np.diff(clock, prepend=start)).cumsum(axis=1) * factor


def passing(
    runs: Array, layout: Layout, series: Any, limits: tuple[Any, Any], after: Any
) -> tuple[Array, Array]:
    """The columns of the first of `series`, and whether any is (above, below) the limits there."""
    if all(limit is None for limit in limits):
        raise InputError("Give a limit, as `above` or `below`.")
    try:
        above = np.inf if limits[0] is None else float(limits[0])
        below = -np.inf if limits[1] is None else float(limits[1])
    except (TypeError, ValueError):
        above = below = np.nan
    if not below <= above:
        raise InputError(f"The limits must be numbers, with `below` under `above`, not {limits}.")
    chosen = grid = _aligned(layout, series)
    if after is not None:
        grid = grid[:, ~(layout.clock[grid[0]] <= layout.clock_of(after))]
        if not grid.size:
            raise InputError(f"{layout.series_name(chosen[0])} has no time after {after}.")
    values = runs[:, grid]
    return grid[0], np.asarray(((values > above) | (values < below)).any(axis=1))
