"""The observations in a PEST control file, or in the tables that it names."""

import csv
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._files import MEGABYTE, read_text, refusing_damage
from skdsi.io._observations.pest_table import read_pest_table
from skdsi.io._observations.readings import Readings
from skdsi.io._options import Options
from skdsi.io._tables import read_table

MAX_BYTES = 500 * MEGABYTE
MAX_TABLES = 1000

_HEADINGS = ["obsnme", "obsval", "weight", "obgnme"]
_WORD = re.compile(r"""[^\s"']*"[^"]*"|[^\s"']*'[^']*'|\S+""")
_GAP_SETTINGS = ("missing_value", "missing_values")
_SETTING = re.compile(r"""(\w+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|\S+)""")
# The keywords that give PEST++ other values, errors or weights, with all their aliases.
_OTHER_NOISE = re.compile(
    r"(?i)(?<![^\s+)])(obscov(?:_filename)?|observation_covariance|(?:ies|da)_(?:"
    r"(?:obs|observation|weights?)_(?:en|ensemble|cycle_table)|phi_factor_file))(?![^\s(])"
)
Lines = list[tuple[int, list[str]]]


def accepts(path: Path) -> bool:
    return path.suffix.lower() == ".pst"


def read(path: Path, options: Options) -> Readings:
    text = read_text(path, options.encoding, MAX_BYTES)
    sections = _sections(text)
    inline, external = (sections.get(f"observation data{end}", []) for end in ("", " external"))
    if not inline and not external:
        raise InputError(
            f"{path} is a control file with no observation data. Check that it is whole."
        )
    if len(external) > MAX_TABLES:
        raise InputError(
            f"{path} names more than {MAX_TABLES:,} tables of observations. Merge them."
        )
    groups = sections.get("observation groups", [])
    others = [words[-1] for _, words in groups if words[1:] and re.search("[a-zA-Z]", words[-1])]
    settings = [" ".join(words) for _, words in sections.get("control data keyword", [])]
    settings += re.findall(r"(?m)^[ \t]*\+\+[^#\n]*", text)
    if others := others + _OTHER_NOISE.findall("\n".join(settings)):
        origin = "the errors come from the weights and standard_deviation"
        notify("unused-errors", f"{path}: {origin}, not from {listing(others)}.")
    tables = [_inline(path, inline, options)] if inline else []
    tables += [_external(path, *line, options) for line in external]
    return Readings.joined([read_pest_table(table) for table in tables])


def _sections(text: str) -> dict[str, Lines]:
    sections: dict[str, Lines] = {}
    lines: Lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        if (line := line.strip()).startswith("*"):
            lines = sections.setdefault(" ".join(line[1:].partition("#")[0].lower().split()), [])
        elif not line.startswith("++") and (words := _WORD.findall(line.partition("#")[0])):
            lines.append((number, words))
    return sections


def _inline(path: Path, lines: Lines, options: Options) -> Table:
    for number, words in lines:
        if len(words) < len(_HEADINGS):
            raise InputError(f"{path}, line {number} needs a name, a value, a weight and a group.")
    cells = np.array([words[: len(_HEADINGS)] for _, words in lines], dtype=object)
    return Table(path, _HEADINGS, list(cells.T), [number for number, _ in lines], options)


def _external(path: Path, number: int, words: list[str], options: Options) -> Table:
    file = path.parent / words[0].strip("\"'").replace("\\", "/")
    if not os.path.isfile(file):
        raise InputError(
            f"{path}, line {number} names {excerpt(file, 500)}, which is not a file. Keep the "
            "tables beside the control file."
        )
    pairs = _SETTING.findall(" ".join(words[1:]))
    settings = {key.lower(): value.strip("\"'") for key, value in pairs}
    separator = settings.pop("sep", "")
    # PEST++ spells this setting without the s, and its manual and pyemu with it.
    gaps = [settings.pop(key).lower() for key in _GAP_SETTINGS if key in settings]
    if unknown := [*settings, *_SETTING.sub("", " ".join(words[1:])).split()]:
        text = f"{listing(unknown)} is not used. The settings are sep and missing_values"
        notify("unused-settings", f"{path}, line {number}: {text}, each with a value.")
    table = _read_external(file, separator, options)
    return replace(table, columns=[_without(gaps, table, at) for at in range(len(table.headings))])


def _read_external(path: Path, separator: str, options: Options) -> Table:
    """PEST++ skips the lines that begin with #, and any other row is an observation."""
    numbered = enumerate(read_text(path, options.encoding, MAX_BYTES).split("\n"), start=1)
    lines = {at: line for at, whole in numbered if (line := whole.strip(" "))[:1] not in ("", "#")}
    first = next(iter(lines.values()), "")
    if separator.lower() == "w":
        rows = [[word.strip("\"'") for word in _WORD.findall(line)] for line in lines.values()]
    else:
        marks = [mark for mark in (separator, *",;\t|") if len(mark) == 1 and mark in first]
        with refusing_damage(path, "a table"):
            split = csv.reader(lines.values(), delimiter=[*marks, " "][0], skipinitialspace=True)
            rows = list(split)
    is_even = len(rows) == len(lines) > 1 and len(set(map(len, rows))) == 1
    is_whole = all(all(row[: len(_HEADINGS)]) for row in rows[1:])
    if not is_even or not is_whole or "weight" not in first.lower():
        # PEST++ would refuse it, but it may still be a table as people save them.
        return read_table(path, options)
    headings, cells = [cell.strip() for cell in rows[0]], np.array(rows[1:], dtype=object)
    return Table(path, headings, list(cells.T), list(lines)[1:], options, ";" in first)


def _without(gaps: list[str], table: Table, column: int) -> Array:
    """The cells of a column, empty where they mark a gap. 9999 and 9999.0 are the same mark."""
    if not gaps:
        return table.columns[column]
    texts = pd.Series(table.names(column, required=False), dtype=object)
    numbers, marks = (pd.to_numeric(pd.Series(each), errors="coerce") for each in (texts, gaps))
    return np.where(texts.str.lower().isin(gaps) | numbers.isin(marks.dropna()), "", texts)
