"""Readings with no headings over them: PEST's sample files, and loggers' own files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.io._cells.columns import cell_text
from skdsi.io._cells.headings import HEADINGS, KNOWN_HEADINGS, fold_heading
from skdsi.io._tables.heading_row import (
    CLOCK,
    DATE,
    GAP,
    NUMBER,
    TEXT,
    Headings,
    Row,
    is_reading,
    is_remark,
)
from skdsi.io._tables.settings import channels, read_settings

_PLAIN = [[*site, "date", *time, "value"] for site in ([], ["site"]) for time in ([], ["time"])]


def find_unheaded(
    path: Path, head: list[Row], kinds: list[str], widest: int, between: str
) -> tuple[int, Headings] | None:
    """Where the readings begin, if the row `widest`, which would head them, is one of them."""
    readings = (at for at, (_, cells) in enumerate(head) if is_reading(cells, kinds[at]))
    if (first := next(readings, None)) is None:
        return None
    dates = [(each.find(DATE), each.count(DATE)) for each in kinds]
    start = first
    while start and dates[start - 1] == dates[first] and not is_remark(head[start - 1][1]):
        start -= 1
    named = channels(read_settings(head[:start], between))
    if len(named) != kinds[first].count(NUMBER):
        # Dates and numbers may also head the columns of an ensemble.
        if widest < start or len(set(dates[start:][:2])) > 1:
            return None
        named = []
        # Spaces part a date from its clock, although one heading may stand over both.
        above, at = list(map(cell_text, head[start - 1][1])) if start else [], dates[first][0] + 1
        is_split = kinds[first][at : at + 1] == CLOCK and len(above) == len(kinds[first]) - 1
        if is_split and fold_heading(above[at - 1]) in HEADINGS["date"]:
            return start - 1, Headings([*above[:at], "time", *above[at:]])
    return start, _name_columns(path, kinds[first], named)


def number_columns(path: Path, cells: Sequence[Any], kinds: list[str]) -> Headings | None:
    """For a table with no dates, if the row that would head it is like the next one."""
    is_named = any(fold_heading(cell) in KNOWN_HEADINGS for cell in cells[:100])
    if is_named or NUMBER not in kinds[0] or kinds[:1] != kinds[1:2]:
        return None
    return _announced(path, [f"column {at}" for at in range(1, len(cells) + 1)])


def _name_columns(path: Path, kinds: str, named: Sequence[str]) -> Headings:
    """Headings for the `kinds` of cells in a reading. A logger has `named` its channels."""
    kinds = kinds.rstrip(GAP)
    # PEST has a site, a date, a clock and a value, and an x after one that is not to be used.
    is_sample = (CLOCK in kinds or path.suffix.lower() == ".smp") and not named
    if is_sample and kinds[1:].removesuffix(TEXT) in (DATE + CLOCK + NUMBER, DATE + NUMBER):
        return Headings(["site", "date", *["time"] * (CLOCK in kinds), "value", "flag"], depth=0)
    values = list(named) or ["value"] * (kinds.count(NUMBER) == 1)
    free = {DATE: ["date"], CLOCK: ["time"], TEXT: ["site"] * (kinds[0] == TEXT), NUMBER: values}
    names = [(free.get(kind) or [f"column {at}"]).pop(0) for at, kind in enumerate(kinds, 1)]
    return Headings(names, depth=0) if named else _announced(path, names)


def _announced(path: Path, names: list[str]) -> Headings:
    text = f"{path} has no headings, so its columns are taken for {listing(names, 8)}."
    notify("no-headings", text, harmless=names in _PLAIN)
    return Headings(names, depth=0)
