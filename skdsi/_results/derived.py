"""Quantities computed from whole runs."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.patterns import find_series
from skdsi._data.measurements.operator import match_entries
from skdsi._numerics.arrays import Array, take_columns
from skdsi._results.volumes import first_edge
from skdsi.exceptions import InputError


def append(runs: pd.DataFrame, name: str, quantity: Any, unit: str | None) -> pd.DataFrame:
    """Add `quantity` to `runs` as the series `name`."""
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
    added = pd.DataFrame(values, runs.index, _columns(runs, name, quantity, values.shape[1]))
    joined = pd.concat([runs.astype(np.float64), added], axis=1)
    joined.attrs = dict(runs.attrs)
    if unit:
        joined.attrs["units"] = {**runs.attrs.get("units", {}), name: unit}
    return joined


def forecast_values(forecast: Any, matrix: Array, layout: Layout) -> Array:
    """What a series, some entries or a function stands for, with a row for each run."""
    if callable(forecast):
        values = np.asarray(forecast(layout.restore(matrix.copy())), dtype=np.float64)
        if values.shape[:1] != matrix.shape[:1] or not np.isfinite(values).all():
            raise InputError("The forecast function must return finite values for every member.")
        return values.reshape(len(matrix), -1)
    listed = forecast if isinstance(forecast, list) and forecast else [forecast]
    if all(isinstance(each, str) for each in listed):
        return take_columns(matrix, np.isin(layout.codes, find_series(forecast, layout)))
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


def _aligned(layout: Layout, *selections: Any) -> list[list[Array]]:
    """The columns of the series in each selection, once it is sure that all share their times."""
    every = layout.series_columns()
    groups = [[every[code] for code in find_series(each, layout)] for each in selections]
    if not all(groups):
        raise InputError("The list of series is empty.")
    layout.require_same_times([columns for group in groups for columns in group])
    return groups


def _sum(runs: pd.DataFrame, layout: Layout, group: list[Array]) -> pd.DataFrame:
    matrix = runs.to_numpy()
    values = sum(matrix[:, columns].astype(np.float64) for columns in group)
    return pd.DataFrame(values, runs.index, layout.times[group[0]])


def total(runs: pd.DataFrame, layout: Layout, series: Any) -> pd.DataFrame:
    return _sum(runs, layout, _aligned(layout, series)[0])


def water_cut(runs: pd.DataFrame, layout: Layout, water: Any, oil: Any) -> pd.DataFrame:
    water_rate, oil_rate = (_sum(runs, layout, group) for group in _aligned(layout, water, oil))
    liquid = water_rate + oil_rate
    return water_rate / liquid.where(liquid != 0, np.inf)


def cumulative(runs: pd.DataFrame, layout: Layout, rate: Any) -> pd.DataFrame:
    (group,) = _aligned(layout, rate)
    clock = layout.clock[group[0]]
    if np.isnan(clock).any():
        raise InputError(f"{layout.series_name(group[0])} has no times to integrate over.")
    start = first_edge(layout, clock)
    return (_sum(runs, layout, group) * np.diff(clock, prepend=start)).cumsum(axis=1)
