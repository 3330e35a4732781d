"""The table of observations with a row for each reading, where the runs met means over steps."""

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import rates_among
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._data.measurements.table import ObservationTable
from skdsi._results.produced import SLACK

# A rate within so many errors of 0 shows no flow.
_NO_FLOW = 3.0


def with_periods(table: pd.DataFrame, operator: ObservationOperator) -> pd.DataFrame:
    """Add the `period` of each rate that is a mean over several steps, if there is one.

    Such a reading could not otherwise be told from one of a step, with a gap before it.
    """
    if (weights := operator.weights) is None:
        return table
    layout, counts = operator.layout, np.diff(weights.indptr)
    rows = np.flatnonzero(rates_among(layout.names)[operator.series] & (counts > 1))
    if not len(rows):
        return table
    lengths = np.full(layout.n_columns, np.nan)
    for columns in layout.series_columns():
        lengths[columns[1:]] = np.diff(layout.clock[columns])
    last, periods = operator.after[rows], np.full(len(table), np.nan)
    within = lengths[last] - (layout.clock[last] - operator.clock[rows])
    periods[rows] = within / weights[rows, last]
    # Months on steps of 30 days straddle two of them, and need no column.
    return table.assign(period=periods) if (periods[rows] > SLACK * lengths[last]).any() else table


def status_of_readings(table: ObservationTable, compared: pd.DataFrame) -> pd.DataFrame | None:
    """Each reading takes its step's row of `compared`, but for what is its own."""
    if (means := table.means) is None or (readings := (table.calendar or table).readings) is None:
        return None
    values, source, steps = readings.values, means.source, compared.iloc[: len(means.operator)]
    errors, in_mean = readings.noise.deviations(values), means.is_mean[means.rows]
    notes = steps["note"].str.replace(
        r"the mean of (?=\S+ observations)", "in the mean of ", regex=True
    )
    own = steps.assign(note=notes).take(means.rows).reset_index(drop=True)

    is_low = values < np.minimum(own["value"].to_numpy() / 2, _NO_FLOW * errors)
    flows = (steps["value"] > _NO_FLOW * steps["error"]).to_numpy()[means.rows]
    is_down = is_low & flows & rates_among(source.layout.names)[source.series]
    is_down |= False if readings.uptime is None else readings.uptime == 0
    own = own.assign(time=source.times(), value=values, error=errors)
    own.loc[in_mean & is_down & (own["status"] == "used"), "status"] = "downtime"
    for rows, status, note in (
        (means.outliers, "outlier", "is far from the other observations of its step"),
        (in_mean & np.isnan(values), "missing", "has no value"),
    ):
        if rows.any():
            own.loc[rows, ["status", "note"]] = status, note
    if source.remarks:
        own.loc[list(source.remarks), "note"] = list(source.remarks.values())
    own = with_periods(own, source)
    limits = compared.iloc[len(steps) :]
    return pd.concat([own, limits], ignore_index=True) if len(limits) else own
