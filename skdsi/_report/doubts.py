"""The reasons to doubt a forecast, in the order in which they should be looked into."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdsi._report.agreement import Agreement
from skdsi._report.doubt import Doubt
from skdsi._report.headline import Headline
from skdsi._report.outlook import Outlook
from skdsi._report.wells import WellDoubts
from skdsi._report.wording import observation_listing, percent
from skdsi._results.posterior import Posterior
from skdsi._results.status import ORDINARY_SHARE_OF_OUTLIERS
from skdsi._support.findings import Finding
from skdsi._support.messages import counted, listing
from skdsi._views.posterior import PosteriorView
from skdsi._views.tables import NOMINAL_COVERAGE, RIVALS, BacktestVerdict, CalibrationVerdict

__all__ = ["Doubt", "Review"]

_FEW_EFFECTIVE_MEMBERS = 20
_COLLAPSED = 0.99
_UNSEEN_NAMED = 8
# The codes of findings that the report shows in its own way, even where they are no doubt.
_ALWAYS_SHOWN = {"outliers", "downtime", "conflict", "missed-history"}


class Review:
    """What the forecast agrees with, the reasons to doubt it, and what could not be checked.

    A cause comes before what it may have caused: faults in the observations first, then the method,
    then the checks, and last the `findings` that add something.
    """

    def __init__(
        self,
        posterior: Posterior,
        view: PosteriorView,
        headline: Headline,
        outlooks: list[Outlook],
        calibration: CalibrationVerdict | None,
        backtest: BacktestVerdict | None,
        checks: Mapping[Any, Mapping[str, Any]],
        findings: list[Finding],
    ) -> None:
        wells = WellDoubts(posterior, view, headline, checks)
        is_faulty = bool(wells.explained or wells.conflicts)
        doubts = [
            *wells.explained,
            *wells.conflicts,
            *(() if wells.explained else _joint_conflict(view)),
            *_spread(outlooks, view.diagnostics),
            *wells.isolated,
            *(_backtest(backtest, is_faulty) if backtest else ()),
            *_sampling(view.diagnostics),
            *(_calibration(calibration.pooled) if calibration else ()),
            *wells.others,
            *_many_outliers(view.observations[~view.observations["series"].isin(wells.told)]),
            *_left_out(view.observations, view.diagnostics.get("dropped_members", {})),
        ]
        shown = _ALWAYS_SHOWN | {doubt.code for doubt in doubts}
        shown |= {"joint-conflict"} if wells.explained else set()
        rest = (each for each in findings if not each.harmless and each.code not in shown)
        self.doubts = doubts + [Doubt("", each.text) for each in rest]
        self.agreement = Agreement(view.observations)
        self.n_measured = len(posterior.observations)
        self.unseen = [each.name for each in wells.unseen]
        self._n_observed = wells.n_observed

    @property
    def caveat(self) -> str:
        """Where a wrong unit could have passed, if anywhere."""
        if not self.unseen:
            return ""
        return (
            f"A wrong unit could pass unseen in {len(self.unseen):,} of the {self._n_observed:,} "
            "observed series, where the runs differ so widely that converted values would fit too. "
            f"The least certain come first: {listing(self.unseen, _UNSEEN_NAMED)}."
        )


def _joint_conflict(view: PosteriorView) -> Iterator[Doubt]:
    if view.diagnostics.get("conflict") and not view.series_in_conflict:
        yield Doubt(
            "Together, the observations are in conflict with the prior.",
            "Each is plausible, but no run comes close to all of them "
            f"(p = {view.diagnostics['conflict_p_value']:.2g}). The errors may be too small, or "
            "the prior too narrow.",
            "joint-conflict",
        )


def _spread(outlooks: list[Outlook], diagnostics: Mapping[str, Any]) -> Iterator[Doubt]:
    if is_collapsed := diagnostics.get("collapsed"):
        yield Doubt(
            "The observations are too many for the runs.",
            "This method then fits chance correlations, and its bands become too narrow or "
            "misleading. Use AutoSampler (--method auto), which is made for this.",
            "collapse",
        )
    narrowings = [each.narrowing for each in outlooks if np.isfinite(each.narrowing)]
    if not any(each.has_spread for each in outlooks):
        yield Doubt(
            "The forecast has no spread.",
            "P10 equals P90 everywhere, so it says nothing about uncertainty. Check that the "
            "prior's runs differ, and that the errors are not too small.",
            "no-spread",
        )
    elif not is_collapsed and narrowings and np.median(narrowings) > _COLLAPSED:
        yield Doubt(
            "The forecast has almost no spread.",
            f"Most series keep less than {percent(1 - _COLLAPSED)} of the prior's band. The "
            "errors may be too small, or the runs too few for so many observations.",
        )


def _backtest(verdict: BacktestVerdict, is_faulty: bool) -> Iterator[Doubt]:
    advice = "The simulator may lack something that the field does, or the errors be too small."
    if is_faulty:
        advice = "The faults above may be the reason, so mend them first."
    for rival, name in RIVALS.items():
        if verdict.loses_to(rival):
            gaps = verdict.series["forecast_crps"] - verdict.series[rival]
            worst = verdict.series["series"][gaps[gaps > 0].sort_values(ascending=False).index]
            yield Doubt(
                f"In the backtest, the forecast did worse than {name}.",
                f"On later observations its forecast error was {verdict.ratio(rival):.2f} times as "
                f"large. It did worse on {listing(worst)}. {advice}",
            )
    if verdict.is_too_narrow:
        yield Doubt(
            "In the backtest, the bands are too narrow.",
            f"P10 to P90 held {percent(verdict.overall['coverage'])} of the later observations, "
            f"where it should hold {percent(NOMINAL_COVERAGE)}. {advice}",
        )


def _sampling(diagnostics: Mapping[str, Any]) -> Iterator[Doubt]:
    if (size := diagnostics.get("effective_sample_size", np.inf)) < _FEW_EFFECTIVE_MEMBERS:
        yield Doubt(
            f"The effective sample size is only {size:.3g}.",
            "The forecast rests on so few runs that its percentiles are unreliable. Use a "
            "larger ensemble.",
            "few-effective-members",
        )
    converged = np.asarray(diagnostics.get("converged", True), dtype=bool)
    if not converged.all():
        yield Doubt(
            f"{(~converged).sum():,} of {converged.size:,} samples did not converge.",
            "They are part of the forecast, and may fit the observations poorly. Try fewer "
            "components, or another method.",
            "not-converged",
        )


def _calibration(pooled: pd.Series) -> Iterator[Doubt]:
    if pooled["poor"]:
        yield Doubt(
            f"In the calibration check, the bands are too {pooled['fault']}.",
            f"On held-out runs, P10 to P90 held {percent(pooled['coverage'])} of the true "
            f"values, give or take {percent(2 * pooled['coverage_error'])}, where it should hold "
            f"{percent(NOMINAL_COVERAGE)}. Compare other methods, or use more runs.",
        )
    if pooled["worse"]:
        yield Doubt(
            "The method forecasts worse than the prior.",
            f"On held-out runs, its forecast error was {pooled['crps']:.2f} times the prior's. "
            "Compare other methods, or use more runs.",
        )


def _many_outliers(observations: pd.DataFrame) -> Iterator[Doubt]:
    rows = observations[observations["status"] == "outlier"]
    n_given = (observations["status"] != "missing").sum()
    if len(rows) > ORDINARY_SHARE_OF_OUTLIERS * n_given:
        yield Doubt(
            f"Outliers make up {percent(len(rows) / n_given)} of the observations.",
            f"These were set aside: {observation_listing(rows)}. So many suggest errors that "
            "are too small, or events that the runs lack.",
        )


def _left_out(observations: pd.DataFrame, dropped: Mapping[Any, str]) -> Iterator[Doubt]:
    missing = observations[observations["status"] == "missing"]
    reason = f"Without a value, or without a match in the ensemble: {observation_listing(missing)}."
    # An observation that agrees with all runs is no fault, unless there is no other.
    if observations["status"].isin(["missing", "no spread"]).all():
        yield Doubt(
            "No observation was used, so the forecast is the prior.",
            reason if len(missing) else "All runs agree wherever there is one.",
            "unmatched",
        )
    elif len(missing):
        headline = f"{len(missing):,} of {len(observations):,} observations not used."
        yield Doubt(headline, reason, "unmatched")
    if dropped:
        yield Doubt(
            f"{counted(len(dropped), 'run')} dropped from the prior.",
            "If runs fail for a physical reason, those that remain are a biased prior.",
            "dropped-members",
            tuple(f"Run {name}: {why}" for name, why in dropped.items()),
        )
