"""One number for each run, in parts by well: a volume, a value, a price or a function."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import fold, series_kind, well_of
from skdsi._data.ensembles.times import describe_entry
from skdsi._data.measurements.operator import match_entries
from skdsi._numerics.arrays import Array, take_columns
from skdsi._results.volumes import (
    DAYS_IN_A_YEAR,
    common_unit,
    days_in_unit,
    flow_weights,
    in_time_unit_of,
    volume_unit,
)
from skdsi.exceptions import InputError


@dataclass(frozen=True)
class Flow:
    """Price times volume, summed over a window and discounted at a yearly `rate`."""

    name: str
    unit: str
    prices: dict[Any, float]
    rate: float = 0.0

    def factor(self, layout: Layout, span: float) -> float:
        """What a sum is worth today that is paid a `span` of the ensemble's time later."""
        return float((1 + self.rate) ** (-span * days_in_unit(layout) / DAYS_IN_A_YEAR))

    def weights(self, layout: Layout, start: float, end: float = np.inf) -> Array:
        """Those of the columns, discounted to the `start`. NaN is the start of the runs."""
        names = list(map(fold, layout.names))
        # Earlier runs may lack a well, but not all of them.
        prices = {
            key: price
            for key, price in self.prices.items()
            if any(name == fold(key) or fnmatchcase(name, fold(key)) for name in names)
        }
        weights = flow_weights(layout, prices or self.prices, self.rate, start)
        if end < np.inf:
            factor = self.factor(layout, end - start) if self.rate else 1.0
            later = factor * flow_weights(layout, prices or self.prices, self.rate, end)
            # Rounding must leave no weight on what comes after the end.
            weights = np.where(np.isclose(weights, later, 1e-9, 0), 0, weights - later)
        return weights


@dataclass(frozen=True)
class Value:
    """A function of whole runs, or else some series at one time."""

    name: str
    unit: str
    function: Any = None
    series: Any = None
    time: Any = None
    is_mean: bool = False

    def parts(self, runs: Array, layout: Layout) -> pd.DataFrame:
        if self.function is not None:
            return self._called(runs, layout)
        names = layout.names[layout.find_series(self.series)].tolist()
        values = match_entries([(name, self.time) for name in names], layout)(runs)
        return pd.DataFrame(values / (len(names) if self.is_mean else 1), columns=names)

    def _called(self, runs: Array, layout: Layout) -> pd.DataFrame:
        result = self.function(layout.restore(runs.copy()))
        values = np.asarray(result, dtype=np.float64)
        if values.shape[:1] != (len(runs),) or values.ndim > 2 or not np.isfinite(values).all():
            raise InputError(
                f"The function {self.name} must return a finite number for each of the "
                f"{len(runs):,} runs, or a table of parts that add up to it."
            )
        names = [self.name] if values.ndim == 1 else getattr(result, "columns", None)
        return pd.DataFrame(values, columns=None if names is None else list(map(str, names)))


def quantity_of(given: Any, layout: Layout, rate: float = 0.0) -> Flow | Value:
    """What a user means by series, a pair of series and a time, prices or a function."""
    quantity = given if isinstance(given, Flow | Value) else _read(given, layout, rate)
    if rate and isinstance(quantity, Value):
        raise InputError(
            f"{quantity.name} is not a rate or a total, so it cannot be discounted. Give prices."
        )
    return quantity


def _read(given: Any, layout: Layout, rate: float) -> Flow | Value:
    if callable(given):
        return Value(getattr(given, "__name__", "<lambda>").replace("<lambda>", "value"), "", given)
    if isinstance(given, Mapping):
        flow_weights(layout, given, rate, np.nan)
        return Flow("NPV", "", dict(given), rate)
    series, time = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    if not len(codes := layout.find_series(series)):
        raise InputError("The list of series is empty.")
    names, units = layout.names[codes].tolist(), layout.attrs.get("units", {})
    name = " + ".join(map(str, series)) if isinstance(series, list | tuple) else str(series)
    flows = all(
        series_kind(each) in ("rate", "total") or in_time_unit_of(units.get(each), layout)
        for each in names
    )
    clock = layout.clock[np.isin(layout.codes, codes)]
    if time is None and not np.isnan(clock).any():
        if flows:
            patterns = series if isinstance(series, list | tuple) else [series]
            return Flow(name, volume_unit(layout, names) or "", dict.fromkeys(patterns, 1.0), rate)
        time = layout.label(clock.max())
    is_mean = len(names) > 1 and not flows
    name = describe_entry(f"Mean of {name}" if is_mean else name, time)
    return Value(name, common_unit(layout, names) or "", None, series, time, is_mean)


def by_series(runs: Array, layout: Layout, weights: Array) -> pd.DataFrame:
    """The weighted sum of each run, with a column for each series that has a weight."""
    parts = {}
    for name, columns in zip(layout.names, layout.series_columns(), strict=True):
        if len(columns := columns[weights[columns] != 0]):
            parts[name] = take_columns(runs, columns) @ weights[columns]
    return pd.DataFrame(parts, pd.RangeIndex(len(runs)), dtype=np.float64)


def wells_of(names: list[Any]) -> list[Any]:
    """Each series stands for its well, unless a well has several, as it has under prices."""
    wells = [well_of(name) or name for name in names]
    return wells if len(set(wells)) < len(wells) else names
