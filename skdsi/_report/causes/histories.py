"""Each observed series beside the runs, read from a posterior of any method."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skdsi._data.ensembles.names import keyword_of, series_kind, well_of
from skdsi._data.ensembles.units import dimensions, is_known
from skdsi._data.measurements.measurements import CHANGED_NOTES, SUSPECT
from skdsi._data.measurements.noise import LASTING_ERROR
from skdsi._discrepancy.series import BEYOND_ERROR
from skdsi._numerics.arrays import Array
from skdsi._views.posterior import PosteriorView
from skdsi._views.runs import Profile

# The runs show what chance gives. Many series get fewer runs, for the cost goes with the product.
_RUNS, _RUNS_TIMES_SERIES = (100, 500), 20_000
# A conflict in at most this share of a series is a fault of single observations, not of the well.
ISOLATED = 0.1
_FIELDS = ["clock", "value", "error", "status", "p50", "prior_p10", "prior_p50"]


@dataclass(frozen=True, eq=False)
class History:
    """`rows` are records of the observations in order of time, and `prior` holds some runs.

    It `is_troubled` if it has a conflict, or if the forecast does not fit it.
    """

    profile: Profile
    rows: Array
    prior: Array
    is_troubled: bool

    @property
    def name(self) -> str:
        return self.profile.name

    @property
    def well(self) -> str:
        return well_or_series(self.profile.series)

    @property
    def is_flow(self) -> bool:
        """A rate or a total has a natural zero, so that it can be wrong by a factor only."""
        return series_kind(self.name) in ("rate", "total")

    @property
    def may_be_a_head(self) -> bool:
        if is_known(self.profile.unit):
            return dimensions(self.profile.unit) == ["length"]
        is_ratio = keyword_of(self.name).upper().endswith(("WCT", "GOR", "GLR"))
        return series_kind(self.name) == "state" and not is_ratio

    def outside(self, times: float, plus: float) -> Array:
        """Which observations would lie beyond every run after that change."""
        values, runs = self.rows["value"] * times + plus, self.runs()
        reach = BEYOND_ERROR * self.rows["error"] * abs(times)
        return (values < runs.min(axis=0) - reach) | (values > runs.max(axis=0) + reach)

    def only(self, kept: Any) -> Self:
        return replace(self, rows=self.rows[kept])

    def runs(self) -> Array:
        """The runs at the times of the observations. A rate holds backwards over its step."""
        clock, columns = self.profile.clock, self.profile.columns
        steps = np.zeros(len(self.rows))
        if len(clock) > 1:
            steps = np.interp(np.nan_to_num(self.rows["clock"]), clock, np.arange(len(clock)))
        after = np.ceil(steps - 1e-9).astype(np.intp)
        runs = self.prior[:, columns[after]].astype(np.float64)
        if series_kind(self.name) != "rate" and (back := after - steps).any():
            runs += back * (self.prior[:, columns[np.maximum(after - 1, 0)]] - runs)
        return runs

    def means(self, parts: Array) -> Array:
        """A table for `Joint`, with a column for each run of equal labels in `parts`."""
        starts = np.flatnonzero(np.r_[True, np.diff(parts) != 0])
        counts = np.diff(starts, append=len(parts))
        table = np.vstack([self.rows["error"] ** 2, self.rows["value"], self.runs()])
        table = np.add.reduceat(table, starts, axis=1) / counts
        table[0] = np.sqrt(table[0] * np.maximum(LASTING_ERROR**2, 1 / counts))
        return table


def well_or_series(series: Any) -> str:
    return well_of(series) or str(series)


def histories_of(view: PosteriorView) -> list[History]:
    table = view.placed[(view.placed["status"] != "limit") & np.isfinite(view.placed["error"])]
    table = table[~table["note"].isin(["at most", "at least"])].sort_values("clock", kind="stable")
    notes = table["note"].astype(str).str
    marked = table.reindex(columns=_FIELDS).assign(
        is_shifted=notes.startswith(CHANGED_NOTES), is_suspect=notes.startswith(SUSPECT)
    )
    records = np.asarray(marked.to_records(index=False))
    rows = table.groupby("series", sort=False).indices
    most = np.clip(_RUNS_TIMES_SERIES // max(len(rows), 1), *_RUNS)
    runs = view.prior.matrix[:: max(len(view.prior.matrix) // most, 1)][:most]
    return [
        History(each, records[rows[each.series]], runs, view.is_in_doubt(each.series))
        for each in view.samples.profiles()
        if each.series in rows
    ]
