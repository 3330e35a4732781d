"""The sheets of reserves and of yearly profiles."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.times import read_time
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion
from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io._workbook.page import PERCENT, Page, format_for
from skdsi.io._workbook.subject import (
    CASES,
    LEVELS,
    capital,
    fluid_of,
    is_flow,
    moment,
    period_of,
    rank_of_flow,
    unit_of,
)

_P = ["1P", "2P", "3P"]
_TOTAL, _SUM = "total", "arithmetic sum"
_HEADINGS = {
    "1P": "{} 1P (low)",
    "2P": "{} 2P (best)",
    "3P": "{} 3P (high)",
    "mean": "{} mean",
    "produced": "Produced",
    "filled": "Of which not measured",
    "ultimate": "Ultimate 2P",
    "tail": "Mean in the tail",
    "tail_share": "Tail's share",
}
# A title, then for each series its name, its unit, and a row of P10, P50 and P90 for each year.
_Block = tuple[str, list[tuple[Any, str, pd.DataFrame]]]


def write_reserves(book: Any, layout: Layout, tables: list[pd.DataFrame]) -> None:
    page = Page(book, "Reserves", "Reserves")
    page.text(
        "These are technical volumes, not a classification. 1P is the low case. For the total, "
        "the wells are added up in each sample first, so it differs from the arithmetic sum of "
        "the wells. See Notes.",
        "remark",
    )
    for table in tables:
        facts, volume = table.attrs, table.attrs["volume"]
        name = f"{capital(volume)} {fluid_of(facts['wells'])}"
        page.section(
            ", ".join(filter(None, [name, facts["unit"], period_of(layout, facts, volume)]))
        )
        columns = [
            each for each in _HEADINGS if each in _P or (each in table and table[each].any())
        ]
        headings = [_HEADINGS[each].format(capital(volume)) for each in columns]
        page.headings(["Name", *headings], frozen=len(tables) == 1)
        code = format_for(table["2P"].abs().median() or table["2P"])
        formats = ["General", *(PERCENT if each == "tail_share" else code for each in columns)]
        for label, *values in table[columns].itertuples():
            is_sum = label not in facts["wells"]
            shaded = range(len(formats) * (label == _TOTAL))
            shown = capital(label) if label in (_TOTAL, _SUM) else str(label)
            page.line([shown, *values], formats, "strong" if is_sum else "plain", shaded)
    page.finish()


def write_years(book: Any, posterior: Posterior, tables: list[pd.DataFrame]) -> None:
    """`tables` are the reserves, by year or not."""
    layout = posterior._layout
    if layout.counts_steps or np.isnan(layout.clock).all():
        return
    with collected():
        blocks = list(_volumes(posterior, tables))
    has_volumes = bool(blocks)
    done = {name for table in tables for name in table.attrs["wells"]}
    done |= {name for _, rows in blocks for name, _, _ in rows}
    done |= {name for name in layout.names if _twin(name) in done}
    if means := list(_means(posterior, done)):
        blocks.append(("Mean of the values in the year", means))
    years = sorted({year for _, rows in blocks for _, _, table in rows for year in table.index})
    page, end = Page(book, "Yearly", "Yearly profiles"), posterior.history_end
    last = moment(layout, layout.label(np.nanmax(layout.clock)))
    remark = f"The runs end at {last}, so the first and the last year may be incomplete. "
    remark += "Percentiles do not add up over years or wells."
    first_ahead = -np.inf if end is None else _year_of(layout, np.array(layout.clock_of(end)), 1)
    if past := range(3, 3 + sum(year < first_ahead for year in years)):
        remark += (
            " Shaded years are history"
            + ", whose volumes are measured where there are observations" * has_volumes
            + "."
        )
    page.text(remark, "remark")
    names = [year if year > 1000 else f"Year {year}" for year in years]
    page.headings(["Series", "Unit", "Case", *names], n_labels=3, frozen=True)
    for title, rows in blocks:
        page.text(title, "section")
        for name, unit, table in rows:
            band = table.reindex(years).to_numpy().T
            code = format_for(band, float(np.nanmedian(band[2] - band[0])))
            for case, values in zip(CASES, band, strict=True):
                font = "strong" if case == CASES[1] else "remark"
                page.line([str(name), unit, case, *values], code, font, past)
    page.finish()


def _volumes(posterior: Posterior, tables: list[pd.DataFrame]) -> Iterator[_Block]:
    """The reserves by year, with their assumptions, and then every other flow as simulated."""
    given = {tuple(each.attrs["wells"]): each for each in tables}
    given |= {tuple(each.attrs["wells"]): each for each in tables if each.index.nlevels == 2}
    for wells, table in given.items():
        if table.index.nlevels == 1:
            facts = table.attrs
            table = posterior.reserves(
                list(wells),
                volume="ultimate",
                by_year=True,
                tail=facts["terminal_decline"],
                economic_limit=facts["economic_limit"] or None,
                groups=facts["groups"] or None,
                **{key: facts[key] for key in ("licence_end", "after")},
            )
        yield _block(table, "as in the reserves")
    flows = defaultdict(list)
    covered, every = {name for wells in given for name in wells}, set(posterior._layout.names)
    for name in sorted(filter(is_flow, posterior._layout.names), key=rank_of_flow):
        # A total is exact where its rate is not, and one of the two is enough.
        is_spare = series_kind(name) == "rate" and _twin(name) in every
        if not is_spare and covered.isdisjoint([name, _twin(name)]):
            flows[keyword_of(name)].append(name)
    for names in flows.values():
        # Series that cannot be added, for their units, are shown by their means.
        with suppress(InputError):
            table = posterior.reserves(names, volume="ultimate", by_year=True)
            # Groups overlap, so only wells have a total.
            has_total = str(names[0])[0] in "Ww"
            yield _block(
                table if has_total else table.drop(_TOTAL, level=0), "with no limit or tail"
            )


def _twin(name: Any) -> str | None:
    """WOPT:P1 for WOPR:P1, and the reverse."""
    text = str(name)
    return (
        text[:3] + text[3].translate(str.maketrans("RTrt", "TRtr")) + text[4:]
        if is_flow(name)
        else None
    )


def _block(table: pd.DataFrame, basis: str) -> _Block:
    facts = table.attrs
    wells, volume = facts["wells"], facts["volume"]
    kind = "volume" if volume == "ultimate" else f"{volume} volume"
    title = f"{capital(fluid_of(wells))} ({keyword_of(wells[0])}): {kind} in the year, {basis}"
    parts = {name: part.droplevel(0) for name, part in table[_P].groupby(level=0, sort=False)}
    sums = [_TOTAL] * (len(wells) > 1 and _TOTAL in parts) + list(facts["groups"])
    labels = {name: "Total" if name == _TOTAL else name for name in [*sums, *wells]}
    return title, [(label, facts["unit"], parts[name]) for name, label in labels.items()]


def _means(posterior: Posterior, done: set[Any]) -> Iterator[tuple[Any, str, pd.DataFrame]]:
    layout = posterior._layout
    for name, columns in zip(layout.names, layout.series_columns(), strict=True):
        if name in done or np.isnan(clock := layout.clock[columns]).any():
            continue
        values = pd.DataFrame(posterior._samples[:, columns].T)
        if series_kind(name) == "well pressure":
            # A shut well has a pressure of 0, which is no value to take a mean of.
            values = values.where(values != 0)
        years = _year_of(layout, clock, -1)
        # The first time begins a year, where any other ends one.
        years[0] = years[min(1, len(years) - 1)] if clock[0] in (0, layout.start) else years[0]
        table = values.groupby(years).mean().quantile(np.divide(LEVELS, 100).tolist(), axis=1).T
        if table.notna().any(axis=None):
            yield name, unit_of(layout, name), table


def _year_of(layout: Layout, clock: Array, side: int) -> Array:
    """The year of the moment just before each time, or with a `side` of 1 just after it."""
    clock = clock + side * 1e-6
    if layout.time_unit == CALENDAR_YEARS:
        return np.ceil(clock).astype(int)
    days = clock * (conversion(layout.time_unit, "days") or 1.0)
    origin, is_dated = (0.0, True) if layout.dated else read_time(layout.attrs.get("start"))
    if not is_dated:
        return np.ceil(days / 365.25).astype(int)
    return (
        np.floor(origin + days).astype(np.int64).astype("M8[D]").astype("M8[Y]").astype(int) + 1970
    )
