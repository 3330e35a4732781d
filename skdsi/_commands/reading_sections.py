"""What ``skdsi inspect`` prints of measurement files, as sections of lines."""

import difflib
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from skdsi._commands.text_table import table_lines
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import keyword_of, name_finder, owner_of
from skdsi._data.ensembles.units import rescaling
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import match_entries
from skdsi._data.measurements.unit_conversion import entries_of, rescalings
from skdsi._support.findings import collected
from skdsi._support.messages import counted, excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._alike import files_in_short
from skdsi.io._cells.table import cell_text
from skdsi.io._observations import Account
from skdsi.io._observations.files import is_table, list_files, name_of
from skdsi.io._observations.meaning.understood import Understood, group_codes, groups
from skdsi.io._options import Options
from skdsi.io._tables import read_table

_FIRST_READINGS, _MOST_HINTS = 10, 30
_SIGNS = np.array(["", "at most", "at least"], dtype=object)


def account_sections(accounts: list[Account], most: int | None) -> list[list[str]]:
    """What each column was taken for. Files that are read alike share a section."""
    alike: dict[tuple[tuple[str, ...], ...], list[Account]] = {}
    for each in accounts:
        # The first words give the role, and the rest the names and units.
        key = tuple((place, *text.split()[:2]) for place, text in each[1])
        alike.setdefault(key, []).append(each)
    sections = []
    for group in alike.values():
        files = [name_of(file) for file, _ in group]
        table = pd.DataFrame(group[0][1], columns=["in the file", "taken for"])
        # Every column is shown, but not every line of a long preamble.
        n_shown = most and max(most, (~table["in the file"].str.match(r"line \d")).sum() + 3)
        title = f"Observation file: {files_in_short(files) if most else ', '.join(files)}"
        sections.append([title, *table_lines(table, n_shown), *_differences(group, most)])
    return sections


def _differences(group: list[Account], most: int | None) -> list[str]:
    """A row for each file. Lines that are not used, such as a serial number, need --all."""
    columns = [pd.Series([name_of(file) for file, _ in group], name="file")]
    for rows in zip(*(account for _, account in group), strict=True):
        place, texts = rows[0][0], [text for _, text in rows]
        if len(set(texts)) > 1 and not (most and texts[0].startswith("not used")):
            columns.append(pd.Series(texts, name=place))
    if len(columns) == 1:
        return []
    title = f"That is the first of {len(group):,} files that are read alike. They differ in:"
    return [title, *table_lines(pd.concat(columns, axis=1), most)]


def unread_section(
    sources: list[str], accounts: list[Account], options: Options
) -> list[list[str]]:
    """The headings and the first row of the file that was refused, if it can be split at all."""
    read = {name_of(file) for file, _ in accounts}
    with suppress(InputError), collected():
        for file in (each for each in list_files(sources) if name_of(each) not in read):
            if not is_table(file):
                break
            table = read_table(file, options)
            cells = [excerpt(cell_text(column[0]), 40) for column in table.columns]
            shown = pd.DataFrame({"column": table.headings, "first cell": cells})
            return [[f"Observation file: {name_of(file)}", *table_lines(shown)]]
    return []


def reading_sections(readings: Understood, most: int | None) -> list[list[str]]:
    """Each series, and the first readings of as many of them as there is room for."""
    seconds, times, has_value = readings.clock[0], readings.times, ~np.isnan(readings.values)
    series = []
    for rows in groups(np.ones(len(readings), dtype=bool), readings.series):
        order = np.nan_to_num(seconds[rows])
        values = readings.values[rows[has_value[rows]]]
        series.append(
            {
                "series": readings.series[rows[0]],
                "unit": readings.units[rows[0]],
                "observations": len(values),
                "switched off": len(rows) - len(values) or np.nan,
                "first": times[rows[order.argmin()]],
                "last": times[rows[order.argmax()]],
                "lowest": values.min() if len(values) else np.nan,
                "highest": values.max() if len(values) else np.nan,
            }
        )
    turns = pd.Series(codes := group_codes(readings.series)).groupby(codes).cumcount().to_numpy()
    rows = np.sort(np.argsort(turns, kind="stable")[:_FIRST_READINGS])
    first = {
        "series": readings.series[rows],
        "time": times[rows],
        "limit": _SIGNS[readings.sides[rows]],
        "value": readings.values[rows],
        "unit": readings.units[rows],
        "error": (readings.errors * readings.scales)[rows],
        "period in days": readings.periods[rows],
        "uptime": readings.uptime[rows],
        "line": np.where(readings.lines[rows], readings.lines[rows], np.nan),
    }
    counts = f", with times in {readings.time_unit}" if readings.time_unit else ""
    return [
        [
            f"Observations read: {has_value.sum():,} in {counted(len(series), 'series')}{counts}",
            *table_lines(pd.DataFrame(series), most),
        ],
        ["The first observations, as understood:", *table_lines(pd.DataFrame(first))],
    ]


def match_section(observations: Observations, layout: Layout, most: int | None) -> list[str]:
    """How many readings of each series the ensemble has, and what would cure the others."""
    parts = [each for each in (observations, *(own for _, own in observations._limits())) if each]
    with collected():
        rows = [row for part in parts for row in _matches(part, layout)]
    table = pd.DataFrame(rows).sort_values("note", key=lambda notes: notes == "", kind="stable")
    n_whole = (table["observations"] == table["matched"]).groupby(table["series"]).all()
    title = f"Matched in full: {n_whole.sum():,} of {counted(len(n_whole), 'series')}"
    has_other_unit = (table["unit"] != "") & (table["unit"] != table["ensemble's unit"])
    if most is not None and n_whole.all() and not has_other_unit.any():
        return [title]
    return [title, *table_lines(table, most)]


def _matches(part: Observations, layout: Layout) -> Iterator[dict[str, object]]:
    try:
        operator = match_entries(entries_of(part, layout), layout, drop_unmatched=True)
        reasons = operator.unmatched
    except InputError as refusal:
        reasons = dict.fromkeys(range(len(part)), f"is refused: {refusal}")
    labels, is_placed = part._labels(), np.ones(len(part), dtype=bool)
    is_placed[list(reasons)] = False
    names, known = np.array([name for name, _ in labels], object), layout.names.tolist()
    code_of, n_hints = name_finder(known), 0
    for rows in groups(~np.isnan(part.values), names):
        name, lost, notes = names[rows[0]], rows[~is_placed[rows]], []
        ours, code = (part.units or {}).get(name, ""), code_of(name)
        theirs = layout.attrs.get("units", {}).get(known[code], "") if code >= 0 else ""
        if code < 0 and len(lost):
            n_hints += 1
            hint = f" Try {_renaming(name, known)}," if n_hints <= _MOST_HINTS else " Rename it,"
            notes.append(f"No such series.{hint} or give --drop-unmatched.")
        elif len(lost):
            is_dated = isinstance(labels[lost[0]][1], pd.Timestamp)
            cure = "--start" if is_dated != layout.dated and layout.timed else "--drop-unmatched"
            reason = f"{part._describe(lost[0])} {reasons[lost[0]]}"
            notes.append(reason if cure in reason else f"{reason} Give {cure}.")
        if rescaling(ours, theirs) is None:
            notes.append(_refusal_of_unit(name, ours, code, layout))
            lost = rows
        yield {
            "series": name,
            "observations": len(rows),
            "matched": len(rows) - len(lost),
            "unit": ours,
            "ensemble's unit": theirs,
            "note": " ".join(notes),
        }


def _renaming(name: str, known: list[object]) -> str:
    """The option that makes it the closest of the `known` names, by the parts that differ."""

    def closest(part: str, choices: list[str]) -> str:
        folded = {each.casefold(): each for each in choices}
        return folded[difflib.get_close_matches(part.casefold(), folded, n=1, cutoff=0)[0]]

    names = list(map(str, known))
    if not owner_of(name) or not (owned := list(filter(owner_of, names))):
        return option("rename", {name: closest(name, names)})
    pairs = [(part(name), list(map(part, owned))) for part in (keyword_of, owner_of)]
    new = {old: closest(old, choices) for old, choices in pairs if old not in choices}
    return option("rename", new or {name: closest(name, names)})


def _refusal_of_unit(name: str, unit: str, code: int, layout: Layout) -> str:
    """In a sampler's own words."""
    operator = match_entries(np.flatnonzero(layout.codes == code)[:1], layout)
    try:
        rescalings(Observations([0], units={name: unit}), operator, None)
    except InputError as refusal:
        return str(refusal)
    return ""
