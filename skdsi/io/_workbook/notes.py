"""The sheet that says what the numbers mean, what they assume, and what casts doubt on them."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._support.findings import Finding
from skdsi._support.messages import listing
from skdsi._version import __version__
from skdsi.io._workbook.page import Page
from skdsi.io._workbook.subject import capital, fluid_of, moment

_PERCENTILES = (
    "P10 is the low value: one sample in ten lies below it. P50 is the middle, and P90 the high "
    "value. Four outcomes in five should lie between P10 and P90.",
    "Each percentile is taken on its own, so a P10 profile is not one possible future, and "
    "percentiles do not add up over years or series.",
    "The forecast is made from simulated runs, adjusted to the observations. It assumes that the "
    "field is operated as in those runs, and cannot foresee what none of them contains.",
    "Cells hold the full numbers, and are only shown rounded. The width of a band shows how "
    "uncertain the value is.",
)
_RESERVES = (
    "1P is the low case. It is the P10 of this workbook, which reserves reports call P90, since it "
    "is exceeded with a chance of 90 %. 2P is the P50, and 3P is our P90.",
    "These are technical volumes. They are not a classification of reserves, which would also "
    "need commerciality, approvals and a qualified evaluator.",
    "A total is the percentile of summed samples. The arithmetic sum adds the wells' own figures, "
    "so its 1P is usually lower and its 3P higher.",
    "The produced volume is the measured one, and the ultimate is the produced plus the remaining.",
)


def write_notes(
    book: Any,
    layout: Layout,
    reserves: list[pd.DataFrame],
    findings: list[Finding],
    settings: Mapping[str, Any],
) -> None:
    page = Page(book, "Notes", "Notes")
    sections = {
        "Warnings": [each.text for each in findings if not each.harmless],
        "What the bands mean": _PERCENTILES,
        "What the reserves mean": _RESERVES if reserves else (),
        "Assumptions": [each for table in reserves for each in _assumptions(layout, table.attrs)],
        "Remarks": [each.text for each in findings if each.harmless],
        "Settings": [
            f"{key}: {value}" for key, value in {**settings, "skdsi": __version__}.items()
        ],
    }
    for title, texts in sections.items():
        if texts:
            page.section(title)
        for text in dict.fromkeys(texts):
            page.text(text)
    page.finish()


def _assumptions(layout: Layout, facts: dict[Any, Any]) -> Iterator[str]:
    fluid, limits = capital(fluid_of(facts["wells"])), facts["economic_limit"]
    yield f"{fluid} counts as produced up to {moment(layout, facts['after'])}."
    if not limits:
        yield f"{fluid} has no economic limit."
    for limit in dict.fromkeys(limits.values()):
        wells = [name for name in limits if limits[name] == limit]
        unit = layout.attrs.get("units", {}).get(wells[0], "")
        rate = f"{limit:,g} {unit if '/' in unit or not unit else f'{unit} a day'}".strip()
        whose = "each well" if len(wells) == len(facts["wells"]) else listing(wells, len(wells))
        yield f"{fluid} from {whose} ends when its rate stays below {rate} for good."
    if decline := facts["terminal_decline"]:
        yield (
            f"{fluid} after {moment(layout, facts['runs_end'])} is a tail that nobody simulated: "
            f"an Arps decline, which is never slower than {100 * decline:g} % a year."
        )
    if facts["licence_end"] is not None:
        yield f"Nothing counts after the licence ends, at {moment(layout, facts['licence_end'])}."
    for group, wells in facts["groups"].items():
        yield f"The group {group} holds {listing(wells, len(wells))}."
    yield from facts["notes"]
