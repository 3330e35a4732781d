"""Each series' forecast beside its prior, and how far it can be trusted."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._views.posterior import PosteriorView
from skdsi._views.runs import Profile
from skdsi._views.tables import BacktestVerdict, CalibrationVerdict

_MAIN_SERIES = 9
_MAIN_SUMMARIES = 5
_NEGLIGIBLE_RANGE = 1e-3
_ROUNDING = 1e-12
# Among hundreds of series that no observation bears on, some score a little worse by chance.
_CLEARLY_WORSE = 1.15
# A series is a single trial in a backtest. This is in the prior's standard deviations.
_WORSE_IN_BACKTEST, _GAP_IN_BACKTEST = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Outlook:
    """P10, P50 and P90 along a profile, of shape (3, times). `position` is among the charts."""

    position: int
    profile: Profile
    prior: Array
    posterior: Array

    @cached_property
    def narrowing(self) -> float:
        """The share of the prior's band that is gone at the last time, or NaN."""
        before, after = (band[2, -1] - band[0, -1] for band in (self.prior, self.posterior))
        # A flow that has all but stopped would give a ratio of two crumbs.
        least = _NEGLIGIBLE_RANGE * (self.prior[2] - self.prior[0]).max()
        has_range = before > max(least, _ROUNDING * np.abs(self.prior[:, -1]).max())
        return float(1 - after / before) if has_range else np.nan

    @property
    def shift(self) -> float:
        """The move of P50 at the last time, as a share of the prior's band, or NaN."""
        (low, before, high), after = self.prior[:, -1], self.posterior[1, -1]
        return float((after - before) / (high - low)) if np.isfinite(self.narrowing) else np.nan

    @property
    def has_spread(self) -> bool:
        low, _, high = self.posterior
        return bool((high - low > _ROUNDING * np.abs(high)).any())


def outlooks_of(view: PosteriorView) -> list[Outlook]:
    return [
        Outlook(position, profile, view.prior.band(profile), view.samples.band(profile))
        for position, profile in enumerate(view.samples.profiles())
    ]


def main_outlooks(view: PosteriorView, outlooks: list[Outlook]) -> list[Outlook]:
    """The series to open with: summaries of the whole model, then the observed ones."""
    uncertain = [each for each in outlooks if np.isfinite(each.narrowing)]
    candidates = {each.profile: each for each in uncertain or outlooks}
    ranked = view.summaries(candidates)[:_MAIN_SUMMARIES] + view.by_interest(list(candidates))
    return [candidates[profile] for profile in dict.fromkeys(ranked)][:_MAIN_SERIES]


def series_checks(
    view: PosteriorView, calibration: CalibrationVerdict | None, backtest: BacktestVerdict | None
) -> dict[Any, dict[str, Any]]:
    """What is known of each series: misfit, missed, skill, coverage, poor, backtest, and worse."""
    checks: dict[Any, dict[str, Any]] = defaultdict(dict)
    for row in view.history_fit.itertuples():
        checks[row.series].update(misfit=row.misfit, missed=row.missed)
    for row in calibration.series.itertuples() if calibration else ():
        checks[row.series].update(skill=1 - row.crps, coverage=row.coverage, poor=row.poor)
        if row.worse and row.crps > _CLEARLY_WORSE:
            checks[row.series]["worse"] = "on held-out runs"
    for row in backtest.series.itertuples() if backtest else ():
        after, before = row.forecast_crps, row.prior_crps
        checks[row.series]["backtest"] = 1 - after / before if before else np.nan
        if after > max(_WORSE_IN_BACKTEST * before, before + _GAP_IN_BACKTEST):
            checks[row.series]["worse"] = "in the backtest"
    return dict(checks)
