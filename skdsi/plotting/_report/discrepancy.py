"""Where the simulator is wrong, in words that tell a modeller what to mend."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from skdsi._data.ensembles.series_kinds import series_kind
from skdsi._data.ensembles.times import describe_time
from skdsi._data.measurements.measurements import CHANGED, SUSPECT
from skdsi.plotting._forecast import Forecast
from skdsi.plotting._report.history import link_to
from skdsi.plotting._report.markup import Html, number_cell, section, table, tag
from skdsi.plotting._report.outlook import Outlook
from skdsi.plotting._report.wording import NOTHING, duration, number, percent

_TITLE = "Where the simulator is wrong"
_SPELLED_OUT = 6
# A gap that is forgotten within this many readings is scatter, which no simulator would follow.
_BRIEF = 2
_EXPLANATION = (
    "The forecast is of the real field: the simulation, plus the discrepancy that the history "
    "shows. The bias is how far the field lay above the simulation on average. The size is how far "
    "it strayed from that, and the memory is for how long at a time. The share is the part of the "
    "forecast's variance that is due to the discrepancy and to downtime, and that more runs would "
    "not remove. Downtime recurs in the forecast as it did in the history."
)


def discrepancy_section(forecast: Forecast, found: pd.DataFrame, outlooks: list[Outlook]) -> Html:
    if found.empty:
        return Html()
    wrong = found[found[["bias", "size", "share"]].any(axis=1) | (found["uptime"] < 1)]
    if wrong.empty:
        return section(
            "discrepancy",
            _TITLE,
            "The readings show no discrepancy between the field and the simulator, so none was "
            "added to the forecast. A short history cannot show one.",
        )
    readings = forecast.observations
    noise = (readings["error"] ** 2).groupby(readings["series"], sort=False).mean()
    # A well that is shut from now on has no share, and nothing that needs mending.
    gaps = wrong["share"] * (wrong["bias"] ** 2 + wrong["size"] ** 2) / wrong["series"].map(noise)
    wrong = wrong.loc[gaps.sort_values(ascending=False, kind="stable").index]
    items = (
        tag("li", link_to(row["series"], outlooks), ": ", " ".join(_findings(row, forecast)))
        for _, row in wrong.head(_SPELLED_OUT).iterrows()
    )
    summary = (
        f"The field differs from the simulator in {len(wrong):,} of {len(found):,} measured series."
    )
    if len(shares := wrong.loc[wrong["share"] > 0, "share"]):
        typical = percent(shares.median())
        summary += f" That makes up {typical} of the variance of a typical one's forecast."
    headings = ["Series", "Simulated", "Bias", "Size", "Memory", "Uptime", "Share"]
    rows = (_row(row, forecast, outlooks) for _, row in wrong.iterrows())
    everything = tag(
        "details",
        tag("summary", "The figures for each series"),
        table("Discrepancy by series", headings, rows, range(1, 7)),
        open=len(wrong) <= _SPELLED_OUT or None,
    )
    parts = tag("p", summary, " These matter most:"), tag("ul", *items), everything
    return section("discrepancy", _TITLE, _EXPLANATION, *parts)


def _findings(row: pd.Series, forecast: Forecast) -> Iterator[str]:
    own = forecast.observations[forecast.observations["series"] == row["series"]]
    if row["bias"] or row["size"]:
        side = "above" if row["bias"] > 0 else "below"
        yield (
            f"The field lies {_amount(abs(row['bias']), row, forecast)} {side} the simulation, and "
            f"strays from that by {_amount(row['size'], row, forecast)} for about "
            f"{duration(row['memory'], forecast.samples.layout.dated)} at a time."
        )
        yield _remedy(row, own, forecast)
    if row["uptime"] < 1:
        yield f"Its uptime was {percent(row['uptime'])}."
    if row["share"]:
        yield f"This makes up {percent(row['share'])} of the variance of its forecast."


def _amount(value: float, row: pd.Series, forecast: Forecast) -> str:
    """A head or a pressure has no natural zero, so only a flow is spoken of in per cent."""
    if series_kind(row["series"]) in ("rate", "total") and row["simulated"] > value / 10:
        return percent(value / row["simulated"])
    unit = forecast.samples.layout.attrs.get("units", {}).get(row["series"]) or ""
    return f"{number(value)} {unit}".strip()


def _remedy(row: pd.Series, readings: pd.DataFrame, forecast: Forecast) -> str:
    notes = readings["note"].astype(str)
    if notes.str.startswith(SUSPECT).any():
        return "The other wells rule out its level, so check its unit and its datum."
    is_changed = notes.str.startswith(CHANGED)
    is_counted = readings["status"].isin(["used", "conflict"])
    if is_changed.any() and (is_counted & ~is_changed).any():
        since = describe_time(readings.loc[is_changed, "time"].min())
        return f"It has changed since {since}, so look for a workover or a new control there."
    if abs(row["bias"]) > row["size"]:
        return "The gap is mostly steady, so check the unit, the datum and the prior's range."
    if row["memory"] <= _BRIEF * _step(row["series"], forecast):
        return "The gaps are brief, so look for operations that the runs lack, or larger errors."
    return "The gaps last, so look for physics, boundaries or stresses that the runs lack."


def _step(series: Any, forecast: Forecast) -> float:
    layout = forecast.samples.layout
    return float(pd.Series(layout.clock[layout.names[layout.codes] == series]).diff().median())


def _row(row: pd.Series, forecast: Forecast, outlooks: list[Outlook]) -> Html:
    cells = [
        number(row["simulated"], row["size"]),
        "+" * (row["bias"] > 0) + number(row["bias"]),
        number(row["size"]),
        duration(row["memory"], forecast.samples.layout.dated) if row["size"] else NOTHING,
        percent(row["uptime"]),
        percent(row["share"]),
    ]
    name = tag("th", link_to(row["series"], outlooks), scope="row")
    return tag("tr", name, *map(number_cell, cells))
