"""What a forecast's table of readings says: what was produced, revised, and missed by the bands."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import fold
from skdsi._data.ensembles.times import read_times
from skdsi._data.measurements.operator import ObservationOperator, match_entries
from skdsi._numerics.arrays import Array
from skdsi._results.flow import Flow as Steps
from skdsi._results.posterior import Posterior
from skdsi._results.produced import produced, readings_of

_SCORES = ["readings", "measured", "p10", "p50", "p90", "below", "inside", "above", "gap"]
# Beyond the digits that a result file keeps.
_SAME = 1e-6


def readings_in(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that hold a measured value, with their times as numbers in `clock`."""
    rows = table[table["value"].notna() & (table["status"] != "missing")]
    rows = rows[~rows["note"].isin(["at most", "at least"])]
    clock = read_times(rows["time"].infer_objects().to_numpy())[0]
    return rows.assign(clock=clock).sort_values("clock", kind="stable").reset_index(drop=True)


def locate(rows: pd.DataFrame, layout: Layout) -> ObservationOperator:
    """A mean over several steps is taken to reach back to the reading before it."""
    spans = rows.groupby("series", sort=False)["clock"].diff()
    spans = spans.fillna(spans.groupby(rows["series"]).bfill())
    periods = spans.where(rows["note"].str.contains("the mean of the steps"))
    pairs = zip(rows["series"], rows["time"], strict=True)
    labels = [(name, None if pd.isna(time) else time) for name, time in pairs]
    if not layout.is_labelled and not layout.timed:
        return match_entries(rows["series"].to_numpy(np.intp), layout)
    return match_entries(labels, layout, True, periods.to_numpy() if periods.any() else None)


def as_measured(posterior: Posterior, weights: Array, start: float, end: float) -> pd.DataFrame:
    """By series, the sum by `weights` of what was `produced`, and its `measured_share` of time.

    The volumes are those of the table of reserves. NaN is the start of the runs.
    """
    layout, rows = posterior._layout, {}
    readings = dict(iter(readings_of(posterior.observations).groupby("series", sort=False)))
    for name, columns in zip(layout.names, layout.series_columns(), strict=True):
        if not weights[columns].any():
            continue
        flow = Steps.of(layout, posterior._samples, columns)
        lengths, edges = np.diff(flow.edges), np.fmax(np.fmin(flow.edges, end), start)
        spans = np.diff(edges)
        rates = np.diff(produced(flow, readings.get(name), edges).volume) / np.fmax(spans, 1e-300)
        run = np.cumsum(rates * lengths) if flow.is_total else rates / flow.factor
        # What is filled in of a steady flow is the time that has no reading.
        steady = replace(flow, volumes=lengths[None])
        unread = np.ptp(produced(steady, readings.get(name), edges).filled)
        rows[name] = run @ weights[columns], 1 - unread / spans.sum()
    return pd.DataFrame(list(rows.values()), list(rows), ["produced", "measured_share"], float)


def scores_of(old: Posterior, new: Posterior, start: float) -> pd.DataFrame:
    """How the readings after the `start` fell in the `old` forecast's bands, worst series first."""
    rows = readings_in(new.compared)
    operator = locate(rows, old._layout) if len(rows) else None
    # A low outlier may be downtime, which the bands should allow for.
    is_spike = (rows["status"] == "outlier") & ~rows["value"].between(0, rows["p50"])
    is_further = rows["clock"].isna() & ~rows["series"].isin(old.compared["series"])
    is_new = (((rows["clock"] > start) | is_further) & ~is_spike).to_numpy()
    if operator is None or not len(kept := np.setdiff1d(is_new.nonzero(), [*operator.unmatched])):
        return pd.DataFrame(columns=_SCORES, dtype=float).rename_axis("series")
    rows, samples = rows.iloc[kept], operator.subset(kept)(old._samples)
    values, errors = rows["value"].to_numpy(), np.maximum(rows["error"].to_numpy(), 1e-300)
    # A reading scatters about the truth, so its own error is part of the band that it is held to.
    rank = ndtr((values - samples) / errors).mean(axis=0)
    low, middle, high = np.percentile(samples, [10, 50, 90], axis=0)
    gap = (values - middle) / np.hypot(samples.std(axis=0), errors)
    each = [1, values, low, middle, high, rank < 0.1, abs(rank - 0.5) <= 0.4, rank > 0.9, gap]
    table = pd.DataFrame(dict(zip(_SCORES, each, strict=True)), pd.Index(rows["series"]))
    counted = dict.fromkeys(["readings", "below", "inside", "above"], "sum")
    table = table.groupby("series").agg(dict.fromkeys(_SCORES, "mean") | counted)
    return table.sort_values("gap", key=lambda gaps: -gaps.abs(), kind="stable")


def paired(old: Posterior, new: Posterior, start: float) -> pd.DataFrame:
    """The readings up to the `start`, with both forecasts' columns side by side."""
    # A folder keeps dense readings only as their means over the steps.
    has_each = old.observations is not old._step_means and new.observations is not new._step_means
    sides = []
    for each in (old, new):
        rows = readings_in(each.observations if has_each else each.compared)
        rows = rows.assign(name=rows["series"].map(fold), key=rows["clock"].round(5))
        rows["copy"] = rows.groupby(["name", "key"], dropna=False).cumcount()
        sides.append(rows[~(rows["clock"] > start)])
    both = sides[0].merge(sides[1], "outer", ["name", "key", "copy"], suffixes=("_old", ""))
    for name in ("series", "time", "note"):
        both[name] = both[name].where(both["value"].notna(), both[f"{name}_old"])
    if not has_each:
        # The last step's mean takes in more readings as the step fills.
        is_last = both["key"] == both.groupby("name")["key"].transform("max")
        is_last &= both["value"].isna()
        # Result folders of earlier versions call them readings.
        is_mean = both["note"].str.contains(r"mean of \S+ (?:observations|readings)")
        both = both[~(is_last & is_mean)]
    # Without a time, a further reading is a new one.
    return both[both["key"].notna() | both["value_old"].notna()]


def revised_in(both: pd.DataFrame) -> pd.DataFrame:
    """Old readings that were changed, withdrawn (`after` is NaN) or sent late (`before` is)."""
    rows = both[~np.isclose(both["value_old"], both["value"], rtol=_SAME, atol=0)]
    rows = rows.rename(columns={"value_old": "before", "value": "after"})
    return rows[["series", "time", "before", "after"]].reset_index(drop=True)


def runs_differ(both: pd.DataFrame) -> bool:
    """Whether the priors have changed, by their medians at the readings that both have."""
    rows = both[["prior_p50_old", "prior_p50"]].dropna().to_numpy(np.float64)
    return bool(len(rows)) and bool(np.mean(~np.isclose(rows[:, 0], rows[:, 1], rtol=1e-4)) > 0.1)
