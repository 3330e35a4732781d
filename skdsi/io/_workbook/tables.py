"""The sheets of what changed, of the cases, and of the percentiles."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skdsi._results.posterior import Posterior
from skdsi.exceptions import InputError
from skdsi.io._workbook.page import PERCENT, Page, format_for
from skdsi.io._workbook.subject import CASES, capital, unit_of

MOST_ROWS = 20_000
_LEVELS = dict(zip(["p10", "p50", "p90"], CASES, strict=True))
_HEADINGS = _LEVELS | {
    "value": "Mean",
    "member": "Run",
    "readings": "Observations",
    "noise": "Sampling error, \N{PLUS-MINUS SIGN}",
    "within_noise": "Within sampling error",
    "measured_share": "Share measured",
    "target": "Aimed at percentile",
    "misfit": "Misfit, in errors",
    "produced_gap": "Produced, against measured",
    "gap": "Gap, in standard deviations",
}
_FORMATS = {
    **dict.fromkeys(["weight", "measured_share"], PERCENT),
    **dict.fromkeys(["readings", "below", "inside", "above", "target", "percentile"], "#,##0"),
    **{"produced_gap": "+0%;-0%;0%", "misfit": "0.0", "gap": "+0.0;-0.0;0.0"},
}


def write_change(book: Any, change: Any) -> str:
    """Return the sentence that sums it up."""
    if not hasattr(change, "waterfall"):
        raise InputError("`change` must be what skdsi.diagnostics.explain_change returns.")
    page, sentences = Page(book, "What changed", "What changed"), change.sentences()
    for sentence in sentences:
        page.text(sentence)
    unit, levels = f", {change.unit}" * bool(change.unit), change.percentiles
    code = format_for(levels, float((levels["p90"] - levels["p10"]).iloc[0]))
    steps = {"Over the same window": change.waterfall}
    if len(change.period):
        steps["From the old headline to the new one"] = change.window
    for title, table in steps.items():
        is_level = (table["kind"] == "level").to_numpy()
        shown = table[["value", "noise", "within_noise"]].astype(object)
        shown.loc[is_level | table["noise"].isna().to_numpy(), ["noise", "within_noise"]] = None
        shown = shown.rename(lambda n: f"Revision of {n}" if n in change.by_well else capital(n))
        _table(page, title + unit, shown.rename_axis("step"), code, is_level)
    _table(page, f"Percentiles{unit}", levels.rename(index=capital).rename_axis("forecast"), code)
    _table(page, f"The period{unit}", change.period, code)
    scores = change.scores[["readings", "below", "inside", "above", "gap"]]
    _table(page, "The new observations against the earlier P10 to P90", scores, code)
    _table(
        page,
        "Earlier observations that were revised",
        change.revised.set_index("series"),
        "General",
    )
    page.finish()
    return str(sentences[0])


def write_cases(book: Any, cases: pd.DataFrame) -> None:
    if not (isinstance(cases, pd.DataFrame) and {"member", "suitable"} <= set(cases)):
        raise InputError("`cases` must be a table from skdsi.diagnostics.select_cases.")
    page = Page(book, "Cases", "Cases to carry on with")
    page.text(
        "These are simulation runs, chosen by their fit to the history and their place in the "
        "forecast. A case's weight is the share of the samples that lie nearest to it. The "
        "volumes are those still to come.",
        "remark",
    )
    if not cases["suitable"].all():
        page.text(
            "Where a case is marked as not suitable, no run was close enough, and the nearest one "
            "is shown.",
            "warning",
        )
    shown = cases.assign(member=cases["member"].map(str)).dropna(axis=1, how="all")
    units = {name: f"{name}, {unit}" for name, unit in cases.attrs.get("units", {}).items() if unit}
    shown = shown.rename(index=lambda case: capital(str(case)), columns=units)
    _table(page, "", shown.drop(columns="note", errors="ignore"), None)
    page.row += 1
    for case, row in shown[~shown["suitable"]].iterrows():
        page.text(f"{case}: run {row['member']} {row.get('note', 'is not suitable')}.")
    page.finish()


def _table(page: Page, title: str, table: pd.DataFrame, code: str | None, strong: Any = ()) -> None:
    """Columns that are not known by name have the format `code`, or else one for their values."""
    if table.empty:
        return
    if title:
        page.section(title)
    names = [str(table.index.name or ""), *map(str, table.columns)]
    headings = [_HEADINGS.get(name) or capital(name) for name in names]
    page.headings(headings, 1 + ("member" in table), frozen=not title)
    formats = ["General", *(_format(name, table[name], code) for name in table)]
    rows = table.head(MOST_ROWS).itertuples(name=None)
    for at, (label, *values) in enumerate(rows):
        page.line(
            [str(label), *values], formats, "strong" if at in np.flatnonzero(strong) else "plain"
        )
    if len(table) > MOST_ROWS:
        page.text(f"And {len(table) - MOST_ROWS:,} more.", "remark")


def _format(name: Any, values: pd.Series, code: str | None) -> str:
    if known := _FORMATS.get(str(name).rpartition(" ")[2]):
        return known
    return code or (format_for(values, np.ptp(values)) if values.dtype.kind == "f" else "General")


def write_percentiles(book: Any, posterior: Posterior) -> None:
    layout, table = posterior._layout, posterior.summary()
    page = Page(book, "Percentiles", "Percentiles")
    remark = "Each series at each time. The prior is the runs before the observations were used."
    if (stride := math.ceil(layout.n_columns / MOST_ROWS)) > 1:
        remark += f" To keep the workbook small, only one time in {stride} is shown, with the last."
    page.text(remark, "remark")
    columns = {**_LEVELS, "mean": "Mean"} | {f"prior_{p}": f"Prior {p.upper()}" for p in _LEVELS}
    time = "Date" if layout.dated else ", ".join(filter(None, ["Time", layout.time_unit]))
    page.headings(["Series", "Unit", time, *columns.values()], n_labels=3, frozen=True)
    top, values = page.row, table[list(columns)].to_numpy()
    for name, own in zip(layout.names, layout.series_columns(), strict=True):
        code = format_for(values[own, :3], float(np.median(values[own, 2] - values[own, 0])))
        formats, unit = ["General"] * 3 + [code] * len(columns), unit_of(layout, name)
        for at in own[::-stride][::-1]:
            label = None if np.isnan(layout.clock[at]) else layout.label(layout.clock[at])
            page.line([str(name), unit, label, *values[at]], formats)
    page.sheet.auto_filter.ref = f"A{top}:J{page.row}"
    page.finish()
