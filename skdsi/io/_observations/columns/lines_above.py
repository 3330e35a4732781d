"""Findings on the lines above a table that would change its meaning, but were not used."""

import re
from collections.abc import Collection

from skdsi._data.ensembles.units import is_known, is_time, rescaling
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.io._cells.table import Table

ZONE = re.compile(
    r"(?i:(?:utc|gmt) ?[+-] ?0?[1-9]|time[ _]?zone\s*[:=;,]\s*\w)"
    r"|(?i:times? (?:are |is )?in )(?:UTC|[A-Z]{2,3}T)\b"
)
_OFFSET = re.compile(
    r"(?i)(?<!utc )(?<!time )offset\D{0,20}[0.,]*[1-9]|\bin (?:thousand|million)s\b|\bx ?1,?000\b"
    r"|(?:multiplier|scale factor)\s*[:=;,]\s*(?!1(?:[.,]0+)?\s*$)\d"
)
_MARKER = re.compile(r"(?i)(?:missing|no.?data)\D{0,40}-\d|-\d[\d.]* \D{0,20}(?:missing|no.?data)")
_STATED_UNIT = re.compile(r"(?i)^\W*(?:\w+[ _]?)?(?:units?|eenheid)\w*\s*[:=;,]\s*([^\s,;][^,;]*)")
# Words such as bar and meter are units only where they are set as one.
_MAY_BE_A_UNIT = re.compile(
    r"\bin ([^\s,;.)]+)|[(\[]([^()\[\]]{1,30})[)\]]|(?i:\b(\w+/\w+|ft|feet|psi\w?|bar[ag]|kpa)\b)"
)


def note_lines_above(table: Table, units: Collection[str]) -> None:
    """`units` are those of the readings. Other lines are only listed, in the table's account."""
    found: dict[tuple[str, str], list[str]] = {}
    for line, text in table.above:
        if stated := _stated_in(text[:500], table, units):
            found.setdefault(stated, []).append(f"line {line} ({excerpt(text, 80)})")
    for (what, cure), lines in found.items():
        text = f"{what} seems to stand in {listing(lines, 3)}, but is not used. {cure}"
        notify("lines-above", f"{table.path}: {text}")


def _stated_in(text: str, table: Table, units: Collection[str]) -> tuple[str, str] | None:
    """What a line states, and what to do about it."""
    if _OFFSET.search(text):
        return "an offset or a factor", "Check that it has already been applied to the values."
    if ZONE.search(text):
        return "a time zone", "Times are read as they are written."
    if table.options.missing is None and _MARKER.search(text):
        return "a marker for missing values", f"Give it with {option('missing')}."
    if not table.options.units and _has_other_unit(text, units):
        return "a unit", f"Give it with {option('units')}."
    return None


def _has_other_unit(text: str, units: Collection[str]) -> bool:
    if match := _STATED_UNIT.search(text):
        return not any(each and rescaling(match[1].strip(), each) == (1, 0) for each in units)
    words = ("".join(groups) for groups in _MAY_BE_A_UNIT.findall(text))
    return "" in units and any(is_known(word) and not is_time(word) for word in words)
