"""OFM's .vol files, whose keywords and headings begin with a star."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._cells.table import EmptyTableError, Table
from skdsi.io._options import Options
from skdsi.io._tables.heading_row import Row, with_unit
from skdsi.io._tables.rows import joined, table_of_body

_STARRED = re.compile(r"(?m)^[ \t]*\*.*")
_TIMES = {"DATE", "DAY", "MONTH", "YEAR"}
_WELLS = {"NAME", "KEYNAME", "WELL", "UNIQUEID"}
_CELL = re.compile(r"\d\d? [A-Za-z]{3} \d{4}|'[^']*'|\"[^\"]*\"|\S+")
_LIQUIDS, _GASES = ("OIL", "WATER", "WATR", "OINJ", "WINJ"), ("GAS", "GINJ")
_ON_STREAM = ("DAYS", "OIDAY", "GIDAY", "WIDAY", "OIDAYS", "GIDAYS", "WIDAYS")
# The units that each keyword sets. Those further down overrule the others.
_UNITS = {
    "METRIC": dict.fromkeys(_LIQUIDS + _GASES, "Sm3"),
    "FIELD": dict.fromkeys(_LIQUIDS, "stb") | dict.fromkeys(_GASES, "Mscf"),
    "MSTB": dict.fromkeys(_LIQUIDS, "Mstb"),
    "MMSCF": dict.fromkeys(_GASES, "MMscf"),
    "MSM3": dict.fromkeys(_LIQUIDS + _GASES, "kSm3"),
    "MSM3 LIQUID": dict.fromkeys(_LIQUIDS, "kSm3"),
    "MSM3 GAS": dict.fromkeys(_GASES, "kSm3"),
    "HRS_IN_DAYS": dict.fromkeys(_ON_STREAM, "hours"),
    "MNS_IN_YEARS": dict.fromkeys(_ON_STREAM, "months"),
    "UPTIME_FRACTIONS": dict.fromkeys(_ON_STREAM, "fraction"),
}
_CHANGE_THE_VALUES = ("CUMULATIVE", "UCRATES")
_PERIODS = {"DAILY": "day", "MONTHLY": "month", "YEARLY": "year"}


@dataclass
class _Block:
    """The rows under one line of headings, with the well of a *NAME line in front."""

    names: list[str]
    keywords: dict[str, int] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)


def is_ofm(path: Path, text: str) -> bool:
    """Whether it has such headings. Under another suffix, each must have its star."""
    lines = (line.partition("--")[0].upper() for line in _STARRED.findall(text, endpos=100_000))
    return any(
        _are_headings(words := line.replace("*", " ").split())
        and (path.suffix.lower() == ".vol" or line.count("*") == len(words))
        for line in lines
    )


def _are_headings(words: list[str]) -> bool:
    return len(words) > 1 and not _TIMES.isdisjoint(words)


def read_ofm(path: Path, text: str, options: Options) -> Table:
    blocks, above = _read_blocks(path, text)
    if not (tables := [_table(path, block, options) for block in blocks if block.rows]):
        raise EmptyTableError(f"{path} has no rows below its headings. Check that it is complete.")
    table = _with_period(joined(tables), [block for block in blocks if block.rows])
    used = {int(each.split(":")[0].removeprefix("line ")) for each in table.taken}
    above = [(line, words) for line, words in above if line not in used]
    table = replace(table, above=above, taken=list(dict.fromkeys(table.taken)))
    return table.without([0] if table.headings[0] == "well" and not any(table.columns[0]) else [])


def _with_period(table: Table, blocks: list[_Block]) -> Table:
    """*MONTHLY says what the option `volumes` would."""
    keywords = {key: line for block in blocks for key, line in block.keywords.items()}
    if not (found := [key for key in keywords if key in _PERIODS]):
        return table
    period, line, asked = _PERIODS[found[-1]], keywords[found[-1]], table.options.volumes
    if len(found) > 1 or asked not in (None, period) or keywords.keys() & _CHANGE_THE_VALUES:
        problem = f"*{found[-1]} is not applied, as another keyword or {option('volumes')} differs"
        notify("ofm-keyword", f"{table.path}, line {line}: {problem}.")
        return table
    said = f"line {line}: flows are the volumes of each {period}"
    return replace(table, volumes=period, taken=[*table.taken, said])


def _read_blocks(path: Path, text: str) -> tuple[list[_Block], list[tuple[int, str]]]:
    blocks, above = [_Block([])], list[tuple[int, str]]()
    keywords, well, is_reading = dict[str, int](), "", True
    for line, whole in enumerate(text.split("\n"), start=1):
        content = whole.partition("--")[0]
        words = content.replace("*", " ").upper().split() if content.lstrip()[:1] == "*" else []
        if words[:1] in (["READOFF"], ["READON"]):
            is_reading = words[0] == "READON"
        elif not is_reading or not content.strip() or (not words and not blocks[-1].names):
            above += [(line, excerpt(whole, 1000))] * any(map(str.isalnum, whole))
        elif not words:
            if not (block := blocks[-1]).rows:
                block.keywords = dict(keywords)
            block.rows.append((line, [well, *_cells(path, line, content, len(block.names))]))
        elif _are_headings(words) and (words[0] not in _WELLS or content.count("*") > 1):
            if words != blocks[-1].names:
                blocks.append(_Block(words))
        elif words[0] in _WELLS:
            well = "".join(content.split(maxsplit=1)[1:]).strip().strip("'\"")
        else:
            above.append((line, excerpt(whole, 1000)))
            keywords = _with_keywords(path, line, content, keywords)
            blocks += [_Block(blocks[-1].names)] * bool(blocks[-1].rows)
    return blocks, above


def _with_keywords(path: Path, line: int, text: str, keywords: dict[str, int]) -> dict[str, int]:
    for keyword, *more in filter(None, map(str.split, text.upper().split("*"))):
        if keyword in _CHANGE_THE_VALUES:
            problem = f"*{keyword} changes what the values mean, but is not applied"
            notify("ofm-keyword", f"{path}, line {line}: {problem}.")
        if keyword in ("METRIC", "FIELD"):
            keywords = {key: at for key, at in keywords.items() if key not in ("METRIC", "FIELD")}
        for key in [f"{keyword} {each}" for each in more if keyword == "MSM3"] or [keyword]:
            keywords[key] = line
    return keywords


def _cells(path: Path, line: int, text: str, width: int) -> list[str]:
    """Between tabs a cell may be empty, or hold a space."""
    cells = [cell.strip(" '\"") for cell in text.split("\t")]
    if len(cells) < width or any(cells[width:]) or not cells[0]:
        cells = [cell.strip("'\"") for cell in _CELL.findall(text)]
    if len(cells) < width or any(cells[width:]):
        raise InputError(
            f"{path}, line {line} has {len(cells)} cells under {width} headings: {excerpt(text)}. "
            "Give each heading a value, and put quotes around a name that holds a space."
        )
    return cells[:width]


def _table(path: Path, block: _Block, options: Options) -> Table:
    units = {
        name: (unit, block.keywords[key])
        for key, sets in _UNITS.items()
        if key in block.keywords
        for name, unit in sets.items()
        if name in block.names
    }
    names = ["well" if name in _WELLS else name for name in block.names]
    headings = [with_unit(name, units[name][0]) if name in units else name for name in names]
    table = table_of_body(path, ["well", *headings], block.rows, options, np.dtypes.StringDType())
    table.taken = [f"line {line}: {name} is in {unit}" for name, (unit, line) in units.items()]
    return table.without([0] if "well" in names else [])
