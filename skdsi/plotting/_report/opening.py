"""What a reader sees first: the forecast, how much it narrowed, and the doubts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skdsi._support.messages import counted
from skdsi.plotting._forecast import Forecast
from skdsi.plotting._report.doubts import Doubt
from skdsi.plotting._report.headline import Headline
from skdsi.plotting._report.markup import Html, join, number_cell, table, tag
from skdsi.plotting._report.wording import NOTHING, chance, change, number, signed


def basis(forecast: Forecast, n_series: int) -> str:
    """What the forecast is made from, in the words that the page goes on to use."""
    n_given = len(forecast.observations)
    n_used = int(
        forecast.observations["status"].isin(["used", "conflict", "downtime", "limit"]).sum()
    )
    used = ("" if n_used == n_given else f"{n_used:,} of ") + counted(n_given, "observation")
    return (
        f"The prior is {counted(forecast.n_members, 'simulation run')}, its members, as they are. "
        f"The forecast, or posterior, is {counted(len(forecast.samples.matrix), 'sample')} of "
        f"{counted(n_series, 'series')} that also agree with {used}, the readings."
    )


def headline_card(headline: Headline, forecast: Forecast) -> Html:
    after, before = (
        headline.percentiles(runs.matrix) for runs in (forecast.samples, forecast.prior)
    )
    width = after[2] - after[0] or before[2] - before[0]
    shifts = [
        "+" * (new > old) + number(new - old, width) for new, old in zip(after, before, strict=True)
    ]
    rows = [
        tag("tr", tag("th", name, scope="row"), *map(number_cell, cells), class_=kind)
        for name, kind, cells in (
            ("Forecast", "figure", [number(value, width) for value in after]),
            ("Prior", "muted", [number(value, width) for value in before]),
            ("Shift", "muted", shifts),
        )
    ]
    remarks = ", ".join(filter(None, [headline.unit, headline.remark]))
    return tag(
        "section",
        tag("h2", headline.name, " ", tag("small", remarks)),
        table(headline.name, ["", "P10, low", "P50, middle", "P90, high"], rows, range(1, 4)),
        tag(
            "p",
            "One outcome in ten falls below P10, half below P50, and one in ten above P90. "
            "Reserves reports swap P10 and P90.",
            class_="muted",
        ),
        id="headline",
    )


def key_points(headline: Headline, forecast: Forecast, doubts: Sequence[Doubt]) -> Html:
    after, before = (
        headline.percentiles(runs.matrix) for runs in (forecast.samples, forecast.prior)
    )
    narrowing = 1 - (after[2] - after[0]) / (before[2] - before[0] or np.nan)
    moved = f", and P50 moved by {signed(after[1] / before[1] - 1)}" if before[0] > 0 else ""
    has_range = change(narrowing) != NOTHING
    note = f"P10 to P90 against the prior's{moved}."
    count = tag("a", f"{len(doubts):,}" if doubts else "None found", href="#doubts")
    first = doubts[0].headline or "See the notes below." if doubts else "in the checks below"
    return join(
        [
            _point(
                "Effect of the readings",
                change(narrowing),
                note if has_range else "The prior has no range to narrow.",
            ),
            _point("Reasons for doubt", count, first, "doubtful" if doubts else "clear"),
        ]
    )


def doubt_list(doubts: list[Doubt], is_calibrated: bool, is_backtested: bool) -> Html:
    items = [
        tag(
            "li",
            tag("strong", doubt.headline, " ") if doubt.headline else "",
            doubt.explanation,
            _details(doubt.details),
        )
        for doubt in doubts
    ]
    clear = (
        "None found: the prior explains the readings, the forecast follows them, and no "
        "member was dropped."
    )
    limits = [
        "" if is_calibrated else "The calibration was not tested. ",
        "" if is_backtested else "No backtest was run. ",
        "A fault that all members share, such as missing physics, can be found only if it shows "
        "in the history.",
    ]
    found = tag("ul", *items, class_="doubts") if items else tag("p", clear)
    return join([found, tag("p", *limits, class_="muted")])


def scenario_section(scenarios: pd.DataFrame | None) -> Html:
    if scenarios is None:
        return Html()
    rows = (
        tag(
            "tr",
            tag("th", row.Index, scope="row"),
            number_cell(chance(row.prior), "muted"),
            number_cell(chance(row.posterior), "strong"),
            tag("td", tag("span", _bar("posterior", 0, row.posterior), class_="ranges")),
        )
        for row in scenarios.sort_values("posterior", ascending=False).itertuples()
    )
    headings = ["Scenario", "Prior", "Given the data", ""]
    body = table("Scenario probabilities", headings, rows, range(1, 3))
    return tag("section", tag("h2", "Scenario probabilities"), body, id="scenarios")


def _point(name: str, figure: object, note: str, kind: str = "") -> Html:
    parts = tag("dt", name), tag("dd", figure, class_="figure"), tag("dd", note)
    return tag("div", *parts, class_=kind or None)


def _bar(kind: str, start: float, stop: float) -> Html:
    return tag("i", class_=kind, style=f"left:{start:.1%};width:{stop - start:.1%}")


def _details(lines: tuple[str, ...]) -> Html:
    if not lines:
        return Html()
    items = tag("ul", *(tag("li", line) for line in lines))
    return tag("details", tag("summary", "Which, and why"), items, open=len(lines) <= 5 or None)
