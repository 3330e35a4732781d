"""Two forecasts from the same random draws, so that their difference is that of the readings."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skdsi._conditioning.forecast import Forecast, Model
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._data.measurements.table import ObservationTable
from skdsi._results.posterior import Posterior
from skdsi._support.findings import collected

# The local method picks fewer samples than this from its cases by their values, so that other
# readings would pick other cases. Drawing all of them costs it little more.
_ALL_CASES = 400


class _InStep(np.random.Generator):
    """Normal draws that stay the same when other draws are more or fewer.

    Each shape has a stream of its own. Draws with a column for each of the `readings` are made for
    `everything`, the readings of both forecasts, so that a reading gets the same error in both.
    """

    def __init__(self, seed: int, readings: pd.Index, everything: pd.Index) -> None:
        super().__init__(np.random.PCG64(seed))
        self.key, self.calls = seed, Counter[tuple[int, ...]]()
        self.columns, self.width = everything.get_indexer(readings), len(everything)

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return list(map(np.random.default_rng, self.bit_generator.spawn(n_children)))

    def standard_normal(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(size, tuple) or args or kwargs:
            return super().standard_normal(size, *args, **kwargs)
        is_of_readings = size[1:] == self.columns.shape
        shape = (size[0], self.width) if is_of_readings else size
        self.calls[shape] += 1
        draws = np.random.default_rng([self.key, self.calls[shape], *shape]).standard_normal(shape)
        return draws[:, self.columns] if is_of_readings else draws


def forecast_both(model: Model, before: Any, after: Any, controls: Any) -> list[Posterior]:
    """Only the findings of the later one are passed on."""
    method = model.method
    assert method is not None
    if method.screens:
        method = replace(method, n_samples=max(method.n_samples, _ALL_CASES))
    with collected():
        tables = [model.resolve_one(before)]
    tables.append(model.resolve_one(after))
    keys = [_keys(model.prior.measure(table).selection) for table in tables]
    seeds: list[Any] = [_InStep(model.seed, each, keys[0].union(keys[1])) for each in keys]
    with collected():
        old = forecast_one(replace(model, method=method, seed=seeds[0]), tables[0], controls)
    return [old, forecast_one(replace(model, method=method, seed=seeds[1]), tables[1], controls)]


def _keys(operator: ObservationOperator) -> pd.Index:
    keys = pd.DataFrame({"series": operator.series, "clock": np.nan_to_num(operator.clock)})
    return pd.MultiIndex.from_frame(keys.assign(copy=keys.groupby(list(keys)).cumcount()))


def forecast_one(model: Model, table: ObservationTable, controls: Any) -> Posterior:
    """Without maps and parameters, which no headline needs."""
    model = replace(model, prior=replace(model.prior, maps=None, parameters=None))
    plan = model.read_plan(controls)
    return Forecast(model, table, plan is not None).posterior(plan)
