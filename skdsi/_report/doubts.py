"""The reasons to doubt a forecast."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import well_of
from skdsi._data.ensembles.times import describe_time
from skdsi._report.headline import Headline
from skdsi._report.outlook import Outlook
from skdsi._report.wording import observation_listing, percent
from skdsi._results.posterior import Posterior
from skdsi._support.findings import Finding
from skdsi._support.messages import counted, listing
from skdsi._views.posterior import PosteriorView
from skdsi._views.tables import NOMINAL_COVERAGE, RIVALS, BacktestVerdict, CalibrationVerdict

_FEW_EFFECTIVE_MEMBERS = 20
_COLLAPSED = 0.99
_ORDINARY_SHARE_OF_OUTLIERS = 0.05
_WELLS_SPELLED_OUT = 5
# The codes of findings that the report shows in its own way, even where they are no doubt.
_ALWAYS_SHOWN = {"outliers", "downtime", "conflict", "missed-history"}


@dataclass(frozen=True)
class Doubt:
    """`code` is that of the findings that say the same."""

    headline: str
    explanation: str
    code: str | None = None
    details: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.headline} {self.explanation}".strip()


class Review:
    """What the forecast rests on, and the reasons to doubt it."""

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
        self.doubts = find_doubts(view, outlooks, calibration, backtest, checks, findings)
        counted = "used", "conflict", "downtime", "limit"
        self.n_used = view.observations["status"].isin(counted).sum()


def find_doubts(
    view: PosteriorView,
    outlooks: list[Outlook],
    calibration: CalibrationVerdict | None,
    backtest: BacktestVerdict | None,
    checks: Mapping[Any, Mapping[str, Any]],
    findings: list[Finding],
) -> list[Doubt]:
    """Those that the posterior shows, then the `findings` that add something."""
    doubts = [
        *_joint_conflict(view),
        *_spread(outlooks, view.diagnostics),
        *(_backtest(backtest) if backtest else ()),
        *_sampling(view.diagnostics),
        *(_calibration(calibration.pooled) if calibration else ()),
        *_by_well(_series_faults(view, checks)),
        *_left_out(view.observations, view.diagnostics.get("dropped_members", {})),
    ]
    shown = _ALWAYS_SHOWN | {doubt.code for doubt in doubts}
    rest = (each for each in findings if not each.harmless and each.code not in shown)
    return doubts + [Doubt("", each.text) for each in rest]


def _joint_conflict(view: PosteriorView) -> Iterator[Doubt]:
    if view.diagnostics.get("conflict") and not view.series_in_conflict:
        yield Doubt(
            "Together, the observations are in conflict with the prior.",
            "Each is plausible, but no member comes close to all of them "
            f"(p = {view.diagnostics['conflict_p_value']:.2g}). The errors may be too small, or "
            "the prior too narrow.",
            "joint-conflict",
        )


def _series_faults(
    view: PosteriorView, checks: Mapping[Any, Mapping[str, Any]]
) -> Iterator[tuple[Any, str]]:
    """A series with each thing that is wrong with it. Downtime that has ended is no fault."""
    for name, own in checks.items():
        if own.get("missed"):
            yield name, f"misses its readings by {own['misfit']:,.1f} times their error"
    readings = view.placed[view.placed["status"] != "limit"].sort_values("clock", kind="stable")
    last_status = readings.groupby("series", sort=False)["status"].last()
    for name in last_status.index[last_status == "downtime"]:
        yield name, "is down at its last reading, and may stay so"
    conflicts = view.observations[view.observations["status"] == "conflict"]
    for name, times in conflicts.groupby("series", sort=False)["time"]:
        last = f"{', the last' if len(times) > 1 else ''} at {describe_time(times.iloc[-1])}"
        when = "" if pd.isna(times.iloc[-1]) else last
        yield name, f"has {counted(len(times), 'reading')} in conflict{when}"
    for name, own in checks.items():
        if own.get("worse"):
            yield name, f"is forecast worse than by the prior {own['worse']}"
        if own.get("poor"):
            yield name, f"has a range that held {percent(own['coverage'])} of the held-out values"


def _by_well(faults: Iterator[tuple[Any, str]]) -> Iterator[Doubt]:
    """One doubt for each well, or series without a well."""
    wells: dict[str, dict[Any, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, fault in faults:
        wells[well_of(name) or str(name)][name].append(fault)
    rest = []
    for at, (well, series) in enumerate(wells.items()):
        text = " ".join(f"{name} {', and '.join(each)}." for name, each in series.items())
        if at < _WELLS_SPELLED_OUT or len(wells) == _WELLS_SPELLED_OUT + 1:
            yield Doubt(f"Check {well}.", text)
        else:
            rest.append(text)
    if rest:
        yield Doubt(f"Check {len(rest):,} more.", "", details=tuple(rest))


def _spread(outlooks: list[Outlook], diagnostics: Mapping[str, Any]) -> Iterator[Doubt]:
    if is_collapsed := diagnostics.get("collapsed"):
        yield Doubt(
            "The observations are too many for the members.",
            "This method then fits chance, and its spread collapses or misleads. Use AutoSampler "
            "(--method auto), which is made for this.",
            "collapse",
        )
    narrowings = [each.narrowing for each in outlooks if np.isfinite(each.narrowing)]
    if not any(each.has_spread for each in outlooks):
        yield Doubt(
            "The forecast has no spread.",
            "P10 equals P90 everywhere, so it says nothing about uncertainty. Check that the "
            "prior's members differ, and that the errors are not too small.",
            "no-spread",
        )
    elif not is_collapsed and narrowings and np.median(narrowings) > _COLLAPSED:
        yield Doubt(
            "The forecast has almost no spread.",
            f"Most series keep less than {percent(1 - _COLLAPSED)} of the prior's range. The "
            "errors may be too small, or the members too few for so many observations.",
        )


def _backtest(verdict: BacktestVerdict) -> Iterator[Doubt]:
    advice = "The simulator may lack something that the field does, or the errors be too small."
    for rival, name in RIVALS.items():
        if verdict.loses_to(rival):
            gaps = verdict.series["forecast_crps"] - verdict.series[rival]
            worst = verdict.series["series"][gaps[gaps > 0].sort_values(ascending=False).index]
            yield Doubt(
                f"In the backtest, the forecast is worse than {name}.",
                f"On later readings its miss is {verdict.ratio(rival):.2f} times as large. It "
                f"loses on {listing(worst)}. {advice}",
            )
    if verdict.is_too_narrow:
        yield Doubt(
            "In the backtest, the ranges are too narrow.",
            f"P10 to P90 held {percent(verdict.overall['coverage'])} of the later readings, where "
            f"it should hold {percent(NOMINAL_COVERAGE)}. {advice}",
        )


def _sampling(diagnostics: Mapping[str, Any]) -> Iterator[Doubt]:
    if (size := diagnostics.get("effective_sample_size", np.inf)) < _FEW_EFFECTIVE_MEMBERS:
        yield Doubt(
            f"The effective sample size is only {size:.3g}.",
            "The forecast rests on so few members that its percentiles are unreliable. Use a "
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
            f"Poor calibration: the ranges are too {pooled['fault']}.",
            f"On held-out members, P10 to P90 held {percent(pooled['coverage'])} of the true "
            f"values, give or take {percent(2 * pooled['coverage_error'])}, where it should hold "
            f"{percent(NOMINAL_COVERAGE)}. Compare other methods, or use more members.",
        )
    if pooled["worse"]:
        yield Doubt(
            "The method forecasts worse than the prior.",
            f"On held-out members, its miss is {pooled['crps']:.2f} times the prior's. "
            "Compare other methods, or use more members.",
        )


def _left_out(observations: pd.DataFrame, dropped: Mapping[Any, str]) -> Iterator[Doubt]:
    rows = observations[observations["status"] == "outlier"]
    n_readings = (observations["status"] != "missing").sum()
    if len(rows) > _ORDINARY_SHARE_OF_OUTLIERS * n_readings:
        yield Doubt(
            f"Outliers make up {percent(len(rows) / n_readings)} of the readings.",
            f"No weight was given to {observation_listing(rows)}. So many suggest errors that "
            "are too small, or events that the simulations lack.",
        )
    missing = observations[observations["status"] == "missing"]
    reason = f"Without a value, or without a match in the ensemble: {observation_listing(missing)}."
    # A reading that agrees with all members is no fault, unless there is no other.
    if observations["status"].isin(["missing", "no spread"]).all():
        yield Doubt(
            "No observation was used, so the forecast is the prior.",
            reason if len(missing) else "All members agree wherever there is one.",
            "unmatched",
        )
    elif len(missing):
        headline = f"{len(missing):,} of {len(observations):,} observations not used."
        yield Doubt(headline, reason, "unmatched")
    if dropped:
        yield Doubt(
            f"{counted(len(dropped), 'member')} dropped from the prior.",
            "If runs fail for a physical reason, those that remain are a biased prior.",
            "dropped-members",
            tuple(f"Member {name}: {why}" for name, why in dropped.items()),
        )
