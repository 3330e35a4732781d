"""Two forecasts of one quantity, cut at the ends of their histories so that they compare."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import fold
from skdsi._data.ensembles.times import describe_time
from skdsi._data.ensembles.units import conversion
from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi.diagnostics._quantities import Flow, Value, by_series
from skdsi.diagnostics._readings import as_measured
from skdsi.exceptions import InputError


@dataclass
class Windows:
    """The period runs from `start` to `end`, and the future from there to the end of both runs.

    The futures have a row for each sample and a column for each series. `period` has what was
    forecast and produced by series, and `old_period` each earlier sample's sum. The `others` are
    what else lies between the means of the two headlines.
    """

    start: float
    end: float
    old_future: pd.DataFrame
    new_future: pd.DataFrame
    old_headline: Array
    new_headline: Array
    old_period: Array
    period: pd.DataFrame
    others: dict[str, float] = field(default_factory=dict)


def history_end(posterior: Posterior) -> float:
    return np.nan if (end := posterior.history_end) is None else posterior._layout.clock_of(end)


def split(old: Posterior, new: Posterior, quantity: Flow | Value) -> Windows:
    _require_alike(old._layout, new._layout)
    start, end = history_end(old), history_end(new)
    if end < start:
        raise InputError(
            f"The earlier forecast has observations up to {describe_time(old.history_end)}, but "
            f"the later one only up to {describe_time(new.history_end)}. Give them in order of "
            "time."
        )
    try:
        if isinstance(quantity, Flow):
            quantity.weights(old._layout, start)
        else:
            before = quantity.parts(old._samples, old._layout)
    except InputError as error:
        raise InputError(f"The earlier forecast does not give {quantity.name}. {error}") from None
    if isinstance(quantity, Flow):
        return _split_flow(old, new, quantity, start, end)
    after = quantity.parts(new._samples, new._layout)
    sums = before.sum(axis=1).to_numpy(), after.sum(axis=1).to_numpy()
    nothing = pd.DataFrame(columns=["forecast", "produced", "measured_share"], dtype=float)
    return Windows(start, end, before, after, *sums, 0 * sums[0], nothing)


def _split_flow(old: Posterior, new: Posterior, flow: Flow, start: float, end: float) -> Windows:
    if np.isnan([start, end]).any():
        raise InputError(
            "The observations have no times, so it is not known what is still to come."
        )
    ends = [each._layout.clock[flow.weights(each._layout, np.nan) != 0] for each in (old, new)]
    horizon = min(each.max(initial=-np.inf) for each in ends)
    if not horizon >= end or horizon == start:
        raise InputError(
            f"The runs of {flow.name} end before the observations do, so nothing is left to "
            "compare."
        )
    factor = flow.factor(new._layout, end - start)

    def cut(posterior: Posterior, weights: Array) -> pd.DataFrame:
        return by_series(posterior._samples, posterior._layout, weights)

    futures = [cut(each, factor * flow.weights(each._layout, end, horizon)) for each in (old, new)]
    old_headline = old._samples @ flow.weights(old._layout, start)
    new_headline = new._samples @ flow.weights(new._layout, end)
    forecast = cut(old, flow.weights(old._layout, start, end))
    measured = as_measured(new, flow.weights(new._layout, start, end), start, end)
    rows = measured["produced"]
    spelled = {fold(name): name for name in rows.index}
    expected = forecast.mean().rename(lambda name: spelled.get(fold(name), name))
    period = pd.concat({"forecast": expected, "produced": rows}, axis=1).fillna(0.0)

    old_period, future = forecast.sum(axis=1).to_numpy(), futures[1].sum(axis=1).mean()
    others = {"less discounting": future * (1 / factor - 1)} if factor != 1 else {}
    if len({each.max() for each in ends}) > 1:
        beyond = old_headline.mean() - old_period.mean() - futures[0].sum(axis=1).mean()
        others["another end of the runs"] = new_headline.mean() - future / factor - beyond
    # A well that is not yet drilled has nothing to measure.
    period["measured_share"] = measured["measured_share"].where(rows != 0, 1.0)
    then, now = futures
    return Windows(start, end, then, now, old_headline, new_headline, old_period, period, others)


def _require_alike(old: Layout, new: Layout) -> None:
    if old.dated != new.dated:
        raise InputError(
            "One forecast has dates, and the other counts its time in numbers. Forecast both from "
            "runs that are read with the same start date."
        )
    units = {fold(name): unit for name, unit in old.attrs.get("units", {}).items()}
    pairs = [("Time", old.time_unit, new.time_unit)]
    pairs += [(name, units.get(fold(name)), u) for name, u in new.attrs.get("units", {}).items()]
    for name, then, now in pairs:
        if then and now and then != now and not np.isclose(conversion(then, now) or 0, 1):
            raise InputError(
                f"{name} was in {then} in the earlier forecast, and is now in {now}. Forecast "
                "both from runs in the same units."
            )
