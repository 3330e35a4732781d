"""Reading the tables of skdsi.diagnostics, and what they show beyond chance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from skdsi._data.ensembles.times import describe_entry
from skdsi.exceptions import InputError

NOMINAL_COVERAGE = 0.8
RIVALS = {"prior_crps": "the prior", "level_crps": "carrying the last observations forward"}
_STATUSES = ("conflict", "outlier", "downtime", "missing", "no spread", "limit", "used")
_SCORES = ["forecast_crps", *RIVALS, "coverage"]
# With many truths, a gap in coverage can be beyond chance and still too small to matter.
_HARMLESS_OVERALL, _HARMLESS_IN_ONE_SERIES = 0.05, 0.1
_CHANCE_OF_ANY_FALSE_ALARM = 0.01
_CONFIDENCE = 0.99
# A backtest's series share one reality, so by chance they can all be a little off at once.
_HARMLESS_RATIO, _HARMLESS_COVERAGE = 1.25, 0.6


def check_table(table: Any, source: str, columns: Sequence[str]) -> pd.DataFrame:
    """Make sure that `table` is what `source` returns. A bare name is one of the diagnostics."""
    if not isinstance(table, pd.DataFrame):
        fault = f"not {type(table).__name__}"
    elif absent := [name for name in columns if name not in table.columns]:
        fault = f"but this one lacks the column {absent[0]!r}"
    elif table.empty:
        fault = "but this one has no rows"
    else:
        return table.reset_index(drop=True)
    source = source if "." in source else f"skdsi.diagnostics.{source}"
    raise InputError(f"Give the table from `{source}`, {fault}.")


def entry_names(table: pd.DataFrame) -> list[str]:
    return [describe_entry(*entry) for entry in zip(table["series"], table["time"], strict=True)]


def sorted_by_status(observations: pd.DataFrame) -> pd.DataFrame:
    """Those that need attention come first."""
    ranks = {status: rank for rank, status in enumerate(_STATUSES)}
    return observations.sort_values("status", key=lambda each: each.map(ranks), kind="stable")


def strongest_parameters(influence: pd.DataFrame, count: int) -> pd.DataFrame:
    """Those that the data constrain most, or that drive the forecast most."""
    strength = np.maximum(influence["narrowing"], influence["correlation"].abs())
    return influence.loc[strength.sort_values(ascending=False, kind="stable").index[:count]]


class CalibrationVerdict:
    """The rows for the `series`, and the `pooled` row for all.

    Each is `poor` if its coverage is off, and its `fault` is then "narrow" or "wide". It is
    `worse` if it scores worse than the prior.
    """

    def __init__(self, table: Any) -> None:
        columns = ["series", "coverage", "coverage_error", "crps", "crps_error", "rank_1"]
        table = check_table(table, "calibration", columns)
        is_pooled = table["series"] == "(all)"
        if not is_pooled.any():
            raise InputError('The calibration table lacks its row "(all)". Keep that row.')
        gap, error = (table["coverage"] - NOMINAL_COVERAGE).abs(), table["coverage_error"]
        # Among hundreds of series, dozens are two standard errors out by chance.
        reach = -ndtri(_CHANCE_OF_ANY_FALSE_ALARM / 2 / max((~is_pooled).sum(), 1))
        # If a series' truths all happen to fall inside, its error is near 0, which proves nothing.
        singly = (gap > reach * np.fmax(error, error.median())) & (gap > _HARMLESS_IN_ONE_SERIES)
        overall = (gap > 2 * error) & (gap > _HARMLESS_OVERALL)
        table = table.assign(gap=gap, poor=overall.where(is_pooled, singly))
        table["fault"] = np.where(table["coverage"] < NOMINAL_COVERAGE, "narrow", "wide")
        table["worse"] = table["crps"] > 1 + 2 * table["crps_error"]
        self.series, self.pooled = table[~is_pooled], table[is_pooled].iloc[-1]
        self.rank_shares = self.pooled.filter(regex="^rank_").to_numpy(np.float64)


class BacktestVerdict:
    """The rows "(all)" as `cuts`, and the means of the `series` over them, the worst first.

    Observations of a series rise and fall together, and later cuts score the same ones again. So a
    series counts as one trial, however many observations it has.
    """

    def __init__(self, table: Any) -> None:
        table = check_table(table, "backtest", ["cut", "series", "readings", *_SCORES])
        is_pooled = table["series"] == "(all)"
        if is_pooled.all() or not is_pooled.any():
            raise InputError('The backtest table needs its series and its rows "(all)". Keep both.')
        groups = table[~is_pooled].groupby("series", sort=False)
        series = groups[_SCORES].mean().assign(readings=groups["readings"].max())
        series["behind"] = series["forecast_crps"] - series[list(RIVALS)].min(axis=1)
        ordered = series.sort_values("behind", ascending=False, kind="stable")
        self.cuts, self.series = table[is_pooled], ordered.reset_index()
        self.overall = self.series[_SCORES].mean()

    def ratio(self, rival: str) -> float:
        """The forecast's CRPS over a rival's."""
        return float(self.overall["forecast_crps"] / self.overall[rival])

    def loses_to(self, rival: str) -> bool:
        gaps = self.series["forecast_crps"] - self.series[rival]
        chance = stdtrit(len(gaps) - 1, _CONFIDENCE) * gaps.sem()
        return bool(gaps.mean() > chance and self.ratio(rival) > _HARMLESS_RATIO)

    @property
    def is_too_narrow(self) -> bool:
        # A series' coverage varies most if its observations are all inside or all outside.
        error = np.sqrt(NOMINAL_COVERAGE * (1 - NOMINAL_COVERAGE) / len(self.series))
        least = min(NOMINAL_COVERAGE - ndtri(_CONFIDENCE) * error, _HARMLESS_COVERAGE)
        return bool(self.overall["coverage"] < least)

    def __str__(self) -> str:
        prior, level = map(self.ratio, RIVALS)
        faults = [f"worse than {name}" for rival, name in RIVALS.items() if self.loses_to(rival)]
        faults += ["too narrow"] * self.is_too_narrow
        return (
            f"on later observations, the forecast error (CRPS) was {prior:.2f} times the prior's "
            f"and {level:.2f} times that of {RIVALS['level_crps']}, and the band from P10 to P90 "
            f"held {100 * self.overall['coverage']:.0f} % of them"
        ) + (f", so the forecast is {' and '.join(faults)}" if faults else "")
