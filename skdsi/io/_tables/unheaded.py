"""Readings with no headings over them: PEST's sample files, and loggers' own files."""

from collections.abc import Sequence
from pathlib import Path

from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.io._tables.heading_row import CLOCK, DATE, GAP, NUMBER, TEXT, Headings


def name_columns(path: Path, kinds: str, channels: Sequence[str]) -> Headings:
    """Headings for the `kinds` of cells in the first reading."""
    kinds = kinds.rstrip(GAP)
    # PEST has a site, a date, a clock and a value, and an x after one that is not to be used.
    if kinds[1:4] == DATE + CLOCK + NUMBER and kinds[4:] in ("", TEXT) and not channels:
        return Headings(["site", "date", "time", "value", "flag"], depth=0)
    values = list(channels) or ["value"] * (kinds.count(NUMBER) == 1)
    free = {DATE: ["date"], CLOCK: ["time"], TEXT: ["site"] * (kinds[0] == TEXT), NUMBER: values}
    names = [(free.get(kind) or [f"column {at}"]).pop(0) for at, kind in enumerate(kinds, 1)]
    if not channels:
        text = f"{path} has no headings, so its columns are taken for {listing(names, 8)}."
        notify("no-headings", text, harmless=names in _PLAIN)
    return Headings(names, depth=0)


_PLAIN = [[*site, "date", *time, "value"] for site in ([], ["site"]) for time in ([], ["time"])]
