"""The reasons to doubt a forecast."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.series_kinds import well_of
from skdsi._data.ensembles.times import describe_time, read_time
from skdsi._support.messages import counted, listing
from skdsi.plotting._backtest_verdict import RIVALS, BacktestVerdict
from skdsi.plotting._forecast import Forecast
from skdsi.plotting._report.outlook import Outlook, typical_narrowing
from skdsi.plotting._report.wording import observation_listing, percent
from skdsi.plotting._tables import NOMINAL_COVERAGE

_FEW_EFFECTIVE_MEMBERS = 20
_COLLAPSED = 0.99
_ORDINARY_SHARE_OF_OUTLIERS = 0.05
_WELLS_SPELLED_OUT = 5
# Warnings of what the report shows in its own way.
_SHOWN = (
    "These observations are (outliers|taken for downtime)|Prior-data conflict: the prior"
    "|The posterior misses the"
)
# Warnings that tell how the input was read or drawn, and have no bearing on the forecast.
_HARMLESS = re.compile(
    "missing from .*font|lie between two steps|and are converted|read as inequalities"
    "|hold text, and are left out|is no part of this result|own error, so|left out as parameters"
    "|named as statistics"
)


@dataclass(frozen=True)
class Doubt:
    """`warning` is a pattern for the start of the warnings that say the same."""

    headline: str
    explanation: str
    warning: str | None = None
    details: tuple[str, ...] = ()


def find_doubts(
    forecast: Forecast,
    diagnostics: Mapping[str, Any],
    outlooks: list[Outlook],
    calibration: tuple[pd.DataFrame, pd.Series] | None,
    backtest: BacktestVerdict | None,
    checks: Mapping[Any, Mapping[str, Any]],
    notes: Iterable[str],
) -> list[Doubt]:
    """Those that the posterior shows, then the `notes` that add something."""
    doubts = [
        *_conflicts(forecast.observations, diagnostics),
        *_spread(outlooks, diagnostics),
        *(_backtest(backtest) if backtest else ()),
        *_sampling(diagnostics),
        *(_calibration(calibration[1]) if calibration else ()),
        *_by_well(forecast.observations, checks),
        *_outliers(forecast.observations),
        *_unused(forecast.observations),
        *_dropped(diagnostics.get("dropped_members", {})),
    ]
    said = [_SHOWN, *(doubt.warning for doubt in doubts if doubt.warning)]
    for note in dict.fromkeys(str(note).strip() for note in notes):
        if note and not is_harmless(note) and not any(re.match(pattern, note) for pattern in said):
            doubts.append(Doubt("", note))
    return doubts


def is_harmless(note: str) -> bool:
    return _HARMLESS.search(note) is not None


def _conflicts(observations: pd.DataFrame, diagnostics: Mapping[str, Any]) -> Iterator[Doubt]:
    if diagnostics.get("conflict") and not (observations["status"] == "conflict").any():
        yield Doubt(
            "Together, the observations are in conflict with the prior.",
            "Each is plausible, but no member comes close to all of them "
            f"(p = {diagnostics['conflict_p_value']:.2g}). The errors may be too small, or the "
            "prior too narrow.",
            "Prior-data conflict",
        )


def _by_well(
    observations: pd.DataFrame, checks: Mapping[Any, Mapping[str, Any]]
) -> Iterator[Doubt]:
    """One doubt for each well, or series without a well. Downtime that has ended is none."""
    faults: dict[Any, list[str]] = {}
    for name, own in checks.items():
        if own.get("missed"):
            faults[name] = [f"misses its readings by {own['misfit']:,.1f} times their error"]
    for name in _still_down(observations):
        faults.setdefault(name, []).append("is down at its last reading, and may stay so")
    conflicts = observations[observations["status"] == "conflict"]
    for name, rows in conflicts.groupby("series", sort=False):
        when = (
            "" if pd.isna(last := rows["time"].iloc[-1]) else f", the last at {describe_time(last)}"
        )
        when = when.replace(", the last", "") if len(rows) == 1 else when
        faults.setdefault(name, []).append(f"has {counted(len(rows), 'reading')} in conflict{when}")
    for name, own in checks.items():
        if own.get("worse"):
            faults.setdefault(name, []).append(
                f"is forecast worse than by the prior {own['worse']}"
            )
        if own.get("poor"):
            held = f"has a range that held {percent(own['coverage'])} of the held-out values"
            faults.setdefault(name, []).append(held)
    wells: dict[str, list[str]] = {}
    for name, each in faults.items():
        wells.setdefault(well_of(name) or str(name), []).append(f"{name} {', and '.join(each)}.")
    named = [(well, " ".join(each)) for well, each in wells.items()]
    rest = named[_WELLS_SPELLED_OUT:] if len(named) > _WELLS_SPELLED_OUT + 1 else []
    for well, text in named[: len(named) - len(rest)]:
        yield Doubt(f"Check {well}.", text)
    if rest:
        yield Doubt(f"Check {len(rest):,} more.", "", details=tuple(text for _, text in rest))


def _still_down(observations: pd.DataFrame) -> list[Any]:
    rows = observations[~observations["status"].isin(["missing", "limit"])]
    rows = rows[rows["series"].isin(rows.loc[rows["status"] == "downtime", "series"])]
    in_order = rows.iloc[np.argsort([read_time(time)[0] for time in rows["time"]], kind="stable")]
    last = in_order.groupby("series", sort=False)["status"].last()
    return list(last.index[last == "downtime"])


def _spread(outlooks: list[Outlook], diagnostics: Mapping[str, Any]) -> Iterator[Doubt]:
    if is_collapsed := diagnostics.get("collapsed"):
        yield Doubt(
            "The observations are too many for the members.",
            "This method then fits chance, and its spread collapses or misleads. Use AutoSampler "
            "(--method auto), which is made for this.",
            "The observations are too many",
        )
    if not any(each.has_spread for each in outlooks):
        yield Doubt(
            "The forecast has no spread.",
            "P10 equals P90 everywhere, so it says nothing about uncertainty. Check that the "
            "prior's members differ, and that the errors are not too small.",
            "The forecast has no spread",
        )
    elif not is_collapsed and typical_narrowing(outlooks)[0] > _COLLAPSED:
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
            "The effective sample size",
        )
    converged = np.asarray(diagnostics.get("converged", True), dtype=bool)
    if not converged.all():
        yield Doubt(
            f"{(~converged).sum():,} of {converged.size:,} samples did not converge.",
            "They are part of the forecast, and may fit the observations poorly. Try fewer "
            "components, or another method.",
            r"\d+ of \d+ samples did not converge",
        )


def _calibration(pooled: pd.Series) -> Iterator[Doubt]:
    if pooled["poor"]:
        fault = "narrow" if pooled["coverage"] < NOMINAL_COVERAGE else "wide"
        yield Doubt(
            f"Poor calibration: the ranges are too {fault}.",
            f"On held-out members, P10 to P90 held {percent(pooled['coverage'])} of the true "
            f"values, give or take {percent(2 * pooled['coverage_error'])}, where it should hold "
            f"{percent(NOMINAL_COVERAGE)}. Compare other methods, or use more members.",
        )
    if pooled["crps"] > 1 + 2 * pooled["crps_error"]:
        yield Doubt(
            "The method forecasts worse than the prior.",
            f"On held-out members, its miss is {pooled['crps']:.2f} times the prior's. "
            "Compare other methods, or use more members.",
        )


def _outliers(observations: pd.DataFrame) -> Iterator[Doubt]:
    rows = observations[observations["status"] == "outlier"]
    n_readings = (observations["status"] != "missing").sum()
    if len(rows) > _ORDINARY_SHARE_OF_OUTLIERS * n_readings:
        yield Doubt(
            f"Outliers make up {percent(len(rows) / n_readings)} of the readings.",
            f"No weight was given to {observation_listing(rows)}. So many suggest errors that "
            "are too small, or events that the simulations lack.",
        )


def _unused(observations: pd.DataFrame) -> Iterator[Doubt]:
    missing = observations[observations["status"] == "missing"]
    reason = f"Without a value, or without a match in the ensemble: {observation_listing(missing)}."
    warning = "These observations match nothing"
    # A reading that agrees with all members is no fault, unless there is no other.
    if observations["status"].isin(["missing", "no spread"]).all():
        yield Doubt(
            "No observation was used, so the forecast is the prior.",
            reason if len(missing) else "All members agree wherever there is one.",
            warning,
        )
    elif len(missing):
        yield Doubt(
            f"{len(missing):,} of {len(observations):,} observations not used.", reason, warning
        )


def _dropped(members: Mapping[Any, str]) -> Iterator[Doubt]:
    if members:
        yield Doubt(
            f"{counted(len(members), 'member')} dropped from the prior.",
            "If runs fail for a physical reason, those that remain are a biased prior.",
            r"Dropped \d+ (of \d+ )?member",
            tuple(f"Member {name}: {reason}" for name, reason in members.items()),
        )
