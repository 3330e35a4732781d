"""What the lines above a table say of it: the station, the units and the marker for no data."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skdsi._data.ensembles.units import is_known
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.columns import cell_text
from skdsi.io._cells.headings import HEADINGS, KNOWN_HEADINGS, fold_heading
from skdsi.io._cells.spellings import is_number, read_number
from skdsi.io._cells.table import Table
from skdsi.io._tables.heading_row import DATE, GAP, NUMBER, Row, is_comment, kinds_of, with_unit

# The likeliest first. A Campbell logger writes its station after TOA5.
_STATION = (
    "well wellname wellid borehole location locationname locatie stationname station sitename site "
    "stationnumber stationno stationid sitenumber siteno siteid toa5"
)
_CHANNEL = "identification"
_UNIT = re.compile(
    r"(?:timeseries|ts|parameter|value)?units?(?:ofmeasure(?:ment)?|symbol|name)?|eenheid|einheit"
)
# These give a number in the unit of their channel.
_IN_THE_UNIT = ("offset", "range", "referencelevel")
_NO_DATA = re.compile(r"(?:nodata|missing|missingdata|fill|null)(?:values?)?(?:code|marker)?")
_KEY_AND_VALUE = re.compile(r"([^:=]{1,60})[:=](.*)")
_DEGREES = re.compile(r"(?i)(?:deg(?:rees?)?\.? ?|[^\x00-\x7f]{1,3} ?|\?)?([CF])")
# As in 12345_00060_00003: a time series, its parameter and a statistic.
_CODED = re.compile(r"(?:\d+_)?(\d{5})(?:_\d{5})?")
_CLAUSE = re.compile(r"[,;:=()\[\]]| in ")
_IN_SHORT = {
    r"^cubic (?:feet|foot)": "ft3",
    r"^cubic met(?:er|re)s?": "m3",
    r"^million gallons": "Mgal",
    r"^pounds per square inch": "psi",
    r"^feet\b": "ft",
    r"^met(?:er|re)s\b": "m",
    r"^milligrams": "mg",
    r"^micrograms": "ug",
    r"^gallons": "gal",
    r"^degrees ([cf])[a-z]+": r"deg\1",
    r" per second": "/s",
    r" per minute": "/min",
    r" per lit(?:er|re)": "/l",
    r" per ": "/",
    r"\.$": "",
}
_LEVEL = re.compile(r" (?:above|below) .*")
_DATUMS = {"NAVD88": r"navd ?(?:of )?(?:19)?88", "NGVD29": r"ngvd ?(?:of )?(?:19)?29"}
_BELOW = re.compile(r"below (?:land|ground|measuring|top of)(?: surface| point| casing| level)?")
_LONGEST, _MOST_MARKERS = 400, 5


class Setting(NamedTuple):
    """`key` is folded. It is empty for a line that is only text, which is then the `value`."""

    lines: tuple[int, ...]
    key: str
    value: str


def read_settings(rows: Sequence[Row], between: str) -> list[Setting]:
    """From "key: value", "key = value", two cells, or a key with its value on the next line."""
    settings = [Setting((-1,), "", "")]
    for line, cells in rows:
        # Spaces set off the words of a setting, not its key from its value.
        texts = map(cell_text, [" ".join(cells)] if between == " " else cells[:10])
        first, *rest = list(filter(None, (text[:_LONGEST].lstrip("#* ") for text in texts))) or [""]
        whole, last = ", ".join([first, *rest]), settings[-1]
        is_word = not is_comment(cells) or " " not in first
        if match := _KEY_AND_VALUE.fullmatch(first):
            value = match[2].strip() or "".join(rest[:1])
            settings.append(Setting((line,), fold_heading(match[1]), value))
        elif last.key and not last.value and last.lines == (line - 1,) and not _is_key(first):
            settings[-1] = Setting((line - 1, line), last.key, whole)
        elif (_is_key(first) and not rest) or first == "TOA5" or (len(rest) == 1 and is_word):
            settings.append(Setting((line,), fold_heading(first), "".join(rest[:1])))
        else:
            settings.append(Setting((line,), "", whole))
    return settings[1:]


def _is_key(text: str) -> bool:
    """Whether it is one even with no colon."""
    return fold_heading(text) in ("location", "unit", _CHANNEL)


def channels(settings: Sequence[Setting]) -> list[str]:
    """The columns of a logger's file that has no headings. It may list them twice."""
    return list(dict.fromkeys(each.value for each in settings if each.key == _CHANNEL))


def with_settings(table: Table, settings: Sequence[Setting], first_line: int) -> Table:
    """Take what the settings say, and leave the other lines in `above`.

    Only a table of times has a station and units: in others, the headings are whole names.
    """
    if not settings:
        return table
    roles = {role for role in ("member", "date", "time") if {*HEADINGS[role]} & {*table.folded}}
    kinds = kinds_of([cells[0] for cells in table.columns[:100]])
    if "member" in roles or not (roles or DATE in kinds):
        return table
    table, taken = replace(table, headings=list(table.headings)), dict[tuple[int, ...], str]()
    for column, (lines, _, unit) in _units(table, settings, kinds).items():
        taken[lines] = f"{table.headings[column]} is in {unit}"
        table.headings[column] = with_unit(table.headings[column], unit)
    for each in _stations(table, settings, first_line):
        table.site, taken[each.lines] = each.value, f"the station is {each.value}"
    markers = [each for each in settings if _NO_DATA.fullmatch(each.key) and each.value]
    for each in markers[:_MOST_MARKERS]:
        table.columns = list(_without_marker(table, each.value))
        taken[each.lines] = f"{each.value} marks a missing value"
    if count := _count(table, settings, first_line):
        taken[count.lines] = f"the logger took {count.value} observations"
    used = {line for lines in taken for line in lines}
    # The number in a line such as "Offset: 0.3 m" is not used.
    used -= {line for each in settings if each.key in _IN_THE_UNIT for line in each.lines}
    return replace(
        table,
        above=[(line, text) for line, text in table.above if line not in used],
        taken=[f"line {lines[-1]}: {taken[lines]}" for lines in sorted(taken, key=max)],
    )


def _stations(table: Table, settings: Sequence[Setting], first_line: int) -> list[Setting]:
    """The lines with the likeliest key, if they agree."""
    given = [
        each for each in settings if each.value and fold_heading(each.value) not in table.folded
    ]
    for key in _STATION.split():
        if not (named := [each for each in given if each.key == key]):
            continue
        others = [each for each in named if each.value != named[0].value]
        if others and others[-1].lines[0] > first_line and table.find("well") is None:
            raise InputError(
                f"{table.path} holds several stations, {listing(each.value for each in named)}, "
                "and no column names them. Add a column named well, or save a file for each."
            )
        return [] if others else named
    return []


def _units(table: Table, settings: Sequence[Setting], kinds: str) -> dict[int, Setting]:
    """For each column that has no unit in its heading, the lines that state one, and that unit."""
    of_roles = KNOWN_HEADINGS - {*HEADINGS["value"]}
    columns = {
        name: at
        for at, (name, kind) in enumerate(zip(table.folded, kinds, strict=False))
        if name and name not in of_roles and kind in (NUMBER, GAP)
    }
    units = _described(table, settings, columns) | _of_channels(settings, columns)
    return {
        at: each
        for at, each in units.items()
        if not table.headings[at].endswith(("]", ")")) and not {"[", "]"} & {*each.value}
    }


def _of_channels(settings: Sequence[Setting], columns: dict[str, int]) -> dict[int, Setting]:
    """A unit belongs to the column that was last named, or else to the only one of values."""
    values = [columns[name] for name in HEADINGS["value"] if name in columns] or [*columns.values()]
    column, named = values[0] if len(values) == 1 else None, tuple[int, ...]()
    stated, implied = {}, {}
    for lines, key, value in settings:
        number, _, after = value.replace(", ", ",").partition(" ")
        name = fold_heading(value)
        if name in columns or key == _CHANNEL or (not key and value.isalpha() and value.isupper()):
            column, named = columns.get(name), lines
        elif column is None:
            continue
        elif _UNIT.fullmatch(key) and value and (named or is_known(_as_unit(value))):
            # A further unit is that of another channel, even if that has no column.
            stated[column], column = Setting((*named, *lines), key, _as_unit(value)), None
        elif key in _IN_THE_UNIT and named and after and is_number(number):
            implied[column] = Setting((*named, *lines), key, _as_unit(after))
    return implied | stated


def _described(
    table: Table, settings: Sequence[Setting], columns: dict[str, int]
) -> dict[int, Setting]:
    """From lines such as "Level: m" and "Level in m", and the descriptions that USGS gives."""
    coded, units = defaultdict[str, list[int]](list), dict[int, Setting]()
    for at, heading in enumerate(table.headings):
        if match := _CODED.fullmatch(heading):
            coded[match[1]].append(at)
        elif heading.endswith("_va"):
            coded[heading].append(at)
    for lines, key, value in settings:
        words = [key, *value.replace(",", " ").split()[:3]]
        if described := [at for word in words for at in coded.get(word, [])]:
            unit = _unit_in(value)
        else:
            name, _, unit = (key, "", value) if key else value.partition(" in ")
            name = fold_heading(name).removeprefix("unitof").removesuffix("unit")
            described, unit = [columns[name]] if name in columns else [], _in_short(unit)
        units |= dict.fromkeys(described if unit else (), Setting(lines, key, unit))
    return units


def _as_unit(text: str) -> str:
    """Programs lose or garble the degree sign."""
    text = text.strip("[]")
    return f"\u00b0{match[1].upper()}" if (match := _DEGREES.fullmatch(text)) else text


def _in_short(words: str) -> str:
    """ft3/s for "cubic feet per second", and nothing if the words are no unit."""
    short = lower = words.lower()
    for pattern, replacement in _IN_SHORT.items():
        short = re.sub(pattern, replacement, short)
    unit = _as_unit(words if short == lower else short)
    return unit if is_known(unit) else ""


def _unit_in(description: str) -> str:
    """The unit in a text such as "Depth to water level, feet below land surface"."""
    clauses = (_LEVEL.sub("", each).strip() for each in reversed(_CLAUSE.split(description)))
    if (unit := next(filter(None, map(_in_short, clauses)), "")) not in ("ft", "m"):
        return unit
    datums = [name for name, text in _DATUMS.items() if re.search(text, description.lower())]
    return " ".join([unit, *(_BELOW.findall(description.lower()) + datums)[:1]])


def _without_marker(table: Table, marker: str) -> Iterator[Array]:
    def is_marker(text: str) -> bool:
        is_alike = number is not None and text[:1] == marker[:1]
        return text == marker or (is_alike and number == _number(text))

    number = _number(marker)
    for column, (cells, name) in enumerate(zip(table.columns, table.folded, strict=True)):
        if name in KNOWN_HEADINGS and name not in (*HEADINGS["value"], *HEADINGS["error"]):
            yield cells
            continue
        codes, texts = table.distinct(column)
        cells = cells.copy()
        cells[np.array(list(map(is_marker, texts)))[codes]] = np.nan if cells.dtype == float else ""
        yield cells


def _number(text: str) -> float | None:
    return read_number(text, "," if "," in text else ".")


def _count(table: Table, settings: Sequence[Setting], first_line: int) -> Setting | None:
    """A logger's file states the number of its rows after [Data]."""
    last = [each for each in settings if each.lines[0] < first_line][-2:]
    if len(last) < 2 or last[0].value.lower() != "[data]" or not last[1].value.isdecimal():
        return None
    if int(last[1].value) > len(table):
        notify(
            "fewer-rows",
            f"{table.path}, line {last[1].lines[0]} announces {excerpt(last[1].value)} "
            f"observations, but the file has {len(table):,}. Check that it is complete.",
        )
    return last[1]
