"""Reading the tables of skdsi.diagnostics, for the figures and the report alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from skdsi._data.ensembles.times import describe_entry
from skdsi.exceptions import InputError

NOMINAL_COVERAGE = 0.8
# Observations that need attention come first.
_STATUSES = ("conflict", "outlier", "downtime", "missing", "no spread", "limit", "used")
STATUS_ORDER = {status: rank for rank, status in enumerate(_STATUSES)}
# With many truths, a gap can be beyond chance and still too small to matter.
_HARMLESS_OVERALL, _HARMLESS_IN_ONE_SERIES = 0.05, 0.1
_CHANCE_OF_ANY_FALSE_ALARM = 0.01


def check_table(table: Any, source: str, columns: Sequence[str]) -> pd.DataFrame:
    """Make sure that `table` is what ``diagnostics.<source>`` returns."""
    if not isinstance(table, pd.DataFrame):
        fault = f"not {type(table).__name__}"
    elif absent := [name for name in columns if name not in table.columns]:
        fault = f"but this one lacks the column {absent[0]!r}"
    elif table.empty:
        fault = "but this one has no rows"
    else:
        return table.reset_index(drop=True)
    raise InputError(f"Give the table from `skdsi.diagnostics.{source}`, {fault}.")


def entry_names(table: pd.DataFrame) -> list[str]:
    return [describe_entry(*entry) for entry in zip(table["series"], table["time"], strict=True)]


def judged_calibration(table: Any) -> tuple[pd.DataFrame, pd.Series]:
    """The rows for the series and the row for all, with `poor` where coverage is off."""
    columns = ["series", "coverage", "coverage_error", "crps", "crps_error", "rank_1"]
    table = check_table(table, "calibration", columns)
    is_pooled = table["series"] == "(all)"
    if not is_pooled.any():
        raise InputError('The calibration table lacks its row "(all)". Keep that row.')
    gap, error = (table["coverage"] - NOMINAL_COVERAGE).abs(), table["coverage_error"]
    # Among hundreds of series, dozens are two standard errors out by chance.
    reach = -ndtri(_CHANCE_OF_ANY_FALSE_ALARM / 2 / max((~is_pooled).sum(), 1))
    # A series whose truths all happen to fall inside has an error near 0, which proves nothing.
    singly = (gap > reach * np.fmax(error, error.median())) & (gap > _HARMLESS_IN_ONE_SERIES)
    overall = (gap > 2 * error) & (gap > _HARMLESS_OVERALL)
    table = table.assign(gap=gap, poor=overall.where(is_pooled, singly))
    return table[~is_pooled], table[is_pooled].iloc[-1]


def rank_shares(pooled: pd.Series) -> list[float]:
    return [float(share) for name, share in pooled.items() if str(name).startswith("rank_")]
