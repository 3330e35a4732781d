"""The observations in a PEST control file, or in the tables that it names."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._files import MEGABYTE, read_text
from skdsi.io._observations.readings import Readings
from skdsi.io._observations.table import read_rows
from skdsi.io._options import Options
from skdsi.io._tables import read_table

MAX_BYTES = 500 * MEGABYTE
MAX_TABLES = 1000

_HEADINGS = ["obsnme", "obsval", "weight", "obgnme"]
_WORD = re.compile(r"""[^\s"']*"[^"]*"|[^\s"']*'[^']*'|\S+""")
_OTHER_NOISE = re.compile(
    r"(?im)^[+\s]*(obscov|obscov_filename|observation_covariance|ies_obs(?:ervation)?_en(?:semble)?|ies_weight_en(?:semble)?)\b"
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
    if others := others + _OTHER_NOISE.findall(text):
        origin = "the errors come from the weights and standard_deviation"
        notify("unused-errors", f"{path}: {origin}, not from {listing(others)}.")
    tables = [_inline(path, inline, options)] if inline else []
    tables += [_external(path, *line, options) for line in external]
    return Readings.joined([read_rows(table) for table in tables])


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
    """The separator is recognised, so of the line's settings only the mark of a gap matters."""
    file = path.parent / words[0].strip("\"'").replace("\\", "/")
    if not os.path.isfile(file):
        raise InputError(
            f"{path}, line {number} names {excerpt(file, 500)}, which is not a file. Keep the "
            "tables beside the control file."
        )
    table = read_table(file, options)
    settings = dict(word.lower().partition("=")[::2] for word in words[1:])
    if not (gap := settings.get("missing_values", "").strip("\"'")):
        return table
    texts = (table.names(column, required=False) for column in range(len(table.headings)))
    columns = [np.where(np.char.lower(each) == gap, "", each).astype(object) for each in texts]
    return replace(table, columns=columns)
