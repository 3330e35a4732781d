"""How closely the posterior follows each observed series."""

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


def review_fit(
    measured: Measurements, conflicts: Array, samples: Array, hold_model_error: bool
) -> dict[str, Array]:
    """Warn of series that are missed. Return the columns of a table with a row for each series.

    If the samples `hold_model_error`, they are compared with the readings as they were given.
    """
    operator, is_sound = measured.operator, measured.present & ~measured.outliers
    rows = np.union1d(np.flatnonzero(is_sound & ~measured.flat & ~measured.downtime), conflicts)
    values = measured.given_values if hold_model_error else measured.targets
    if measured.downtime.any():
        # A sample's rate is the mean over its step, downtime included.
        means = (
            pd.Series(np.where(is_sound, values, np.nan)).groupby(operator.after).transform("mean")
        )
        values = np.where(np.isin(operator.after, operator.after[measured.downtime]), means, values)
    middle = operator.subset(rows).percentiles(samples, [50])[:, 0]
    codes, names = pd.factorize(operator.layout.names[operator.series[rows]])
    fit = _by_series(codes, names, (values[rows] - middle) / measured.deviations[rows])
    if len(missed := np.argsort(-fit["misfit"] * fit["missed"])[: fit["missed"].sum()]):
        each = listing(f"{names[at]} ({fit['misfit'][at]:,.1f} errors)" for at in missed)
        notify(
            "missed-history",
            f"The posterior misses the history of {each}. Do not rely on the forecast there.",
        )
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
