"""When and how often runs pass a limit."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.patterns import find_series
from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError


def passing(
    runs: Array, layout: Layout, series: Any, limits: tuple[Any, Any], after: Any
) -> tuple[Array, Array]:
    """The columns of the first of `series`, and whether any is (above, below) the limits there."""
    if all(limit is None for limit in limits):
        raise InputError("Give a limit, as `above` or `below`.")
    try:
        above, below = (
            end if at is None else float(at)
            for at, end in zip(limits, (np.inf, -np.inf), strict=True)
        )
    except (TypeError, ValueError):
        above = below = np.nan
    if not below <= above:
        raise InputError(f"The limits must be numbers, with `below` under `above`, not {limits}.")
    every = layout.series_columns()
    if not (chosen := [every[code] for code in find_series(series, layout)]):
        raise InputError("The list of series is empty.")
    layout.require_same_times(chosen)
    grid = np.array(chosen)
    if after is not None:
        grid = grid[:, ~(layout.clock[grid[0]] <= layout.clock_of(after))]
        if not grid.size:
            raise InputError(f"{layout.series_name(chosen[0])} has no time after {after}.")
    values = runs[:, grid]
    return grid[0], np.asarray(((values > above) | (values < below)).any(axis=1))


def first_times(columns: Array, passes: Array, layout: Layout) -> pd.Series:
    times = pd.Series(layout.times[columns[passes.argmax(axis=1)]], name="time")
    return times.where(passes.any(axis=1)).rename_axis("sample")
