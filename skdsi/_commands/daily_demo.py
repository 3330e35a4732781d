"""The demo's true field as a production database would export it, for two successive quarters."""

import numpy as np
import pandas as pd

HISTORY, QUARTER, GROUPS = "daily-to-2021-09.csv", "daily-2021-q4.csv", "groups.csv"
FILES = (HISTORY, QUARTER, GROUPS)
_START, _LAST_QUARTER, _END = "2018-01-01", "2021-10-01", "2021-12-31"
_METER_ERROR, _SHARE_OF_DAYS_WITH_A_STOP = 0.1, 0.08
_FLUIDS = {"Oil (Sm3)": "WOPR", "Water (Sm3)": "WWPR"}


def daily_tables(truth: pd.Series) -> dict[str, pd.DataFrame]:
    """The table for each of the `FILES`. A well has rows from the day on which it first flows."""
    rng, days = np.random.default_rng(0), pd.date_range(_START, _END)
    wells = [name[5:] for name in truth.index.unique(0) if name.startswith("WOPR:")]
    tables = []
    for well in wells:
        monthly = pd.DataFrame({key: truth[f"{rate}:{well}"] for key, rate in _FLUIDS.items()})
        rates = monthly.iloc[monthly.index.searchsorted(days, "right")].reset_index(drop=True)
        is_open = rates.any(axis=1)
        stops = rng.random(len(days)) < _SHARE_OF_DAYS_WITH_A_STOP
        hours = is_open * np.where(stops, rng.integers(0, 24, len(days)), 24)
        volumes = rates.mul(hours / 24, axis=0) * rng.normal(1, _METER_ERROR, rates.shape)
        table = pd.DataFrame({"Date": days, "Well": well, "Hours on stream": hours})
        tables.append(table.join(volumes.round(1))[is_open.cummax()])
    daily = pd.concat(tables).sort_values("Date", kind="stable", ignore_index=True)
    is_new = daily["Date"] >= _LAST_QUARTER
    groups = pd.DataFrame({"Well": wells, "Group": ["Base"] * (len(wells) - 2) + ["Infill"] * 2})
    return {HISTORY: daily[~is_new], QUARTER: daily[is_new], GROUPS: groups}
