"""The tables with a row for each measured series: the fit to it, and its discrepancy."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing

# A drifting meter stays off for a long time, so that no number of readings averages it out.
_TOLERATED_MISFIT = 2.0
_FAITHFUL = {"bias": 0.0, "size": 0.0, "memory": 0.0, "share": 0.0, "uptime": 1.0}
DISCREPANCY_COLUMNS = ("series", "simulated", *_FAITHFUL)


def review_fit(measured: Measurements, conflicts: Array, samples: Array) -> dict[str, Array]:
    """Name the series that are missed. Return the columns of `Posterior.history_fit`."""
    operator, is_sound = measured.operator, measured.present & ~measured.outliers
    rows = np.union1d(np.flatnonzero(is_sound & ~measured.flat & ~measured.downtime), conflicts)
    # Samples that hold the model error are compared with the readings as they were given.
    values = measured.table.values if measured.model_error_everywhere() else measured.targets
    if measured.downtime.any():
        # A sample's rate is the mean over its step, downtime included.
        sound = pd.Series(np.where(is_sound, values, np.nan))
        means = sound.groupby(operator.after).transform("mean")
        values = np.where(np.isin(operator.after, operator.after[measured.downtime]), means, values)
    middle = operator.subset(rows).percentiles(samples, [50])[:, 0]
    codes, names = pd.factorize(operator.layout.names[operator.series[rows]])
    fit = _by_series(codes, names, (values[rows] - middle) / measured.deviations[rows])
    if len(missed := np.argsort(-fit["misfit"] * fit["missed"])[: fit["missed"].sum()]):
        each = listing(f"{names[at]} (off by {fit['misfit'][at]:,.1f} errors)" for at in missed)
        text = (
            f"The forecast does not follow the history of {each}. Do not rely on it for those "
            "series."
        )
        notify("missed-history", text, names[missed].tolist())
    return fit


def fit_of_table(table: pd.DataFrame) -> dict[str, Array]:
    """The same, for a saved posterior that has only its table of observations."""
    rows = table[table["status"].isin(["used", "conflict"])]
    gaps = (rows["value"] - rows["p50"]) / rows["error"]
    codes, names = pd.factorize(rows["series"].to_numpy())
    return _by_series(codes, names, gaps.to_numpy(np.float64))


def _by_series(codes: Array, names: Array, gaps: Array) -> dict[str, Array]:
    readings = np.bincount(codes)
    misfit = np.sqrt(np.bincount(codes, gaps**2) / readings)
    chance = np.sqrt(chdtri(readings, FALSE_ALARM_RATE / max(len(names), 1)) / readings)
    missed = misfit > np.maximum(chance, _TOLERATED_MISFIT)
    return {"series": names, "readings": readings, "misfit": misfit, "missed": missed}


def discrepancy_table(
    measured: Measurements, samples: Array, added: dict[int, dict[str, float]]
) -> pd.DataFrame:
    """A series to which nothing was `added` is as it was simulated."""
    operator = measured.operator.subset(np.flatnonzero(measured.present))
    levels = pd.Series(operator(samples.mean(axis=0)[None])[0]).groupby(operator.series).mean()
    rows = [
        {"series": operator.layout.names[code], "simulated": levels[code], **_FAITHFUL}
        | added.get(code, {})
        for code in levels.index
    ]
    return pd.DataFrame(rows, columns=DISCREPANCY_COLUMNS)
