"""The volume that the readings show, with the samples' mean where there are none."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdsi._data.ensembles.times import read_times
from skdsi._numerics.arrays import Array
from skdsi._results.flow import Flow

# Months differ in length, and no day between two of them is missing.
SLACK = 1.5


class Produced(NamedTuple):
    """The `volume` by each of some times, and how much of it was `filled` in from the samples."""

    volume: Array
    filled: Array


def readings_of(observations: pd.DataFrame) -> pd.DataFrame:
    """The readings with a value and a time, on the layout's `clock`. Inequalities are none.

    A low outlier may be downtime, which is lost production. Any other `is_spike`.
    """
    table = observations[~observations["status"].isin(["missing", "limit"])]
    is_limit = (table["status"] == "conflict") & table["note"].isin(["at most", "at least"])
    table = table[~is_limit].dropna(subset=["time", "value"])
    is_low = table["value"].between(0, table["p50"])
    return pd.DataFrame(
        {
            "series": table["series"],
            "clock": read_times(table["time"].infer_objects().to_numpy())[0] if len(table) else [],
            "value": table["value"],
            "period": table.get("period", np.nan),
            "is_spike": (table["status"] == "outlier") & ~is_low,
        }
    )


def unmatched_series(observations: pd.DataFrame, names: list[Any]) -> pd.Series:
    """Those of the `names` that have a value which was left out, once for each."""
    is_lost = (observations["status"] == "missing") & observations["value"].notna()
    return observations.loc[is_lost & observations["series"].isin(names), "series"]


def produced(flow: Flow, readings: pd.DataFrame | None, times: Array) -> Produced:
    """What was produced by each of the `times`."""
    simulated = flow.mean_until(times)
    if readings is None or readings["is_spike"].all():
        return Produced(simulated, simulated)
    # Two readings at one time are two opinions of the same volume.
    sound = readings.assign(value=readings["value"].mask(readings["is_spike"]))
    each = sound.groupby("clock")[["value", "period"]].mean()
    if flow.is_total:
        totals = each["value"].dropna()
        ends = totals.index.to_numpy()
        gaps, start = totals.to_numpy() - flow.mean_until(ends), flow.edges[0]
        known = (ends, gaps) if ends[0] <= start else (np.r_[start, ends], np.r_[0, gaps])
        later = flow.mean_until(np.maximum(times, ends[-1])) - flow.mean_until(ends[-1:])
        return Produced(simulated + np.interp(times, *known) * (times >= start), later)

    ends, values = each.index.to_numpy(), each["value"].to_numpy()
    begins = _beginnings(ends, each["period"].to_numpy(), flow.edges)
    begins = np.where(np.isnan(values), ends, begins)
    rates = np.nan_to_num(values) * flow.factor
    # The readings' periods alternate with the gaps between them, most of which have no length.
    knots = np.union1d(np.r_[begins, ends], np.union1d(times, flow.edges[:1]))
    at = np.minimum(np.searchsorted(ends, knots[1:]), len(ends) - 1)
    is_read = (knots[:-1] >= begins[at]) & (knots[1:] <= ends[at])
    measured = np.r_[0, np.cumsum(is_read * rates[at] * np.diff(knots))]
    filled = np.r_[0, np.cumsum(~is_read * np.diff(flow.mean_until(knots)))]
    wanted = np.searchsorted(knots, times)
    return Produced((measured + filled)[wanted], filled[wanted])


def _beginnings(ends: Array, periods: Array, edges: Array) -> Array:
    """A rate holds back to the reading before it, unless readings are missing in between.

    Then it holds for its own period: the stated one, or the spacing within its step, or the step.
    """
    previous = np.r_[min(edges[0], ends[0]), ends[:-1]]
    steps = np.clip(np.searchsorted(edges, ends), 1, len(edges) - 1)
    is_within = np.diff(steps, prepend=-1) == 0
    spacing = pd.Series(np.where(is_within, ends - previous, np.nan)).groupby(steps)
    usual = np.fmin(spacing.transform("median").to_numpy(), np.diff(edges)[steps - 1])
    usual = np.where(np.isnan(periods), usual, periods)
    return np.where(ends - previous <= SLACK * usual, previous, ends - usual)
