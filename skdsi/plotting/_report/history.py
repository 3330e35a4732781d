"""What the measured history says of the forecast: the fit to it, and the backtest."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from skdsi._data.ensembles.times import describe_time
from skdsi._support.messages import counted
from skdsi.plotting._backtest_verdict import RIVALS, BacktestVerdict
from skdsi.plotting._forecast import Forecast
from skdsi.plotting._report.markup import Html, number_cell, section, series_link, table, tag
from skdsi.plotting._report.outlook import Outlook
from skdsi.plotting._report.wording import duration, observation_listing, percent, selection_note

_WORST_ROWS = 5


def fit_section(forecast: Forecast, drift: Mapping[str, Any] | None) -> Html:
    if (fit := forecast.history_fit).empty:
        return Html()
    findings = [
        _outliers(forecast.observations),
        _downtime(forecast.observations),
        _drift(drift, forecast.samples.layout.dated),
    ]
    explanation = f"The median misfit of the observed series is {fit['misfit'].median():,.1f}."
    paragraphs = (tag("p", finding) for finding in findings if finding)
    return section("fit", "Fit to the history", explanation, *paragraphs)


def backtest_section(verdict: BacktestVerdict | None, outlooks: list[Outlook]) -> Html:
    if verdict is None:
        return Html()
    worst = verdict.series.head(_WORST_ROWS)
    cuts = (_backtest_row(describe_time(row["cut"]), row) for _, row in verdict.cuts.iterrows())
    series = (_backtest_row(link_to(row["series"], outlooks), row) for _, row in worst.iterrows())
    headings = ["Readings", "Forecast", "Prior", "Level", "Coverage"]
    explanation = (
        "Beside the forecast's miss are those of the prior, and of holding the last "
        "readings level. "
        "Each is in standard deviations of the prior, and the lowest is in bold. Coverage is the "
        "share of readings between P10 and P90, with their error allowed for. The cut is where the "
        "history was ended, and series show their mean over the cuts."
    ) + selection_note(worst, verdict.series)
    tables = (
        table("Backtest by cut", ["Cut", *headings], cuts, range(1, 6)),
        table("Backtest by series", ["Series", *headings], series, range(1, 6)),
    )
    finding = tag("p", f"Overall, {verdict}.")
    return section("backtest", "Backtest", explanation, finding, tag("div", *tables, class_="pair"))


def _backtest_row(name: object, row: pd.Series) -> Html:
    scores = row[["forecast_crps", *RIVALS]]
    return tag(
        "tr",
        tag("th", name, scope="row"),
        number_cell(f"{row['readings']:,}"),
        *(number_cell(f"{each:.2f}", "strong" if each == min(scores) else "") for each in scores),
        number_cell(percent(row["coverage"])),
    )


def _outliers(observations: pd.DataFrame) -> str:
    rows = observations[observations["status"] == "outlier"]
    if rows.empty:
        return ""
    return (
        f"{counted(len(rows), 'outlier')} among {counted(len(observations), 'observation')}, given "
        f"no weight: {observation_listing(rows)}. The table of observations says why."
    )


def _downtime(observations: pd.DataFrame) -> str:
    if (rows := observations[observations["status"] == "downtime"]).empty:
        return ""
    return (
        "These readings were taken in downtime, and say nothing of the rate while the well flows: "
        f"{observation_listing(rows)}."
    )


def _drift(drift: Mapping[str, Any] | None, is_dated: bool) -> str:
    if drift is None:
        return ""
    if drift["share"] < 0.005:
        return "The meters show no drift."
    return (
        f"The meters drift: {percent(drift['share'])} of the variance of their errors "
        f"persists, over about {duration(drift['length'], is_dated)}."
    )


def link_to(series: Any, outlooks: list[Outlook]) -> object:
    found = (at for at, each in enumerate(outlooks) if each.curve.key == series)
    return series if (at := next(found, None)) is None else series_link(outlooks[at].curve.name, at)
