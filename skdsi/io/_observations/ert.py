"""ERT observation files."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from resfo_utilities import InvalidSummaryKeyError, make_summary_key

from skdsi._numerics.arrays import Array
from skdsi._support.messages import advice, excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.series_names import of_well
from skdsi.io._cells.table import Table
from skdsi.io._files import MEGABYTE, peek_text, read_text
from skdsi.io._observations.readings import Readings
from skdsi.io._observations.table import ONLY_SUMMARY, note_unused, read_rows
from skdsi.io._options import Options
from skdsi.io._tables import read_table

MAX_BYTES = 20 * MEGABYTE
MAX_INCLUDES = 10_000
MAX_NESTING = 20

_OPENING = re.compile(
    r"(?im)^[ \t]*(?:[a-z]+_observation(?:\s+[^\s,;]|\s*(?:\{|--))"
    r"|summary(?:[ \t]+[^\s{]+)?(?:\s|--.*\n)*\{"
    r"|include\s+[\"']?[\w./\\]\S*\s*$|include\s+[\"'])"
)
# Two hyphens begin a comment only where a word could begin.
_TOKEN = re.compile(r"""--.*|[{}=;]|"[^"]*"|'[^']*'|[^\s{}=;]+""")
_KIND = re.compile(r"[A-Z]+_OBSERVATION|SUMMARY")
KEYS = {"key", "value", "date", "days", "hours", "restart", "error", "error_mode", "error_min"}
# These say where a well is, and do not change what was measured.
_LOCATION_KEYS = {"localization", "location_x", "location_y", "location_range"}
_NUMBERED = {"number", "nx", "ny", "li", "lj", "lk"}
# The headings of a bulk table that make up a key, with the argument that each gives.
_KEY_PARTS = {
    **{"well": "name", "name": "name", "lgrname": "lgr_name", "i": "li", "j": "lj", "k": "lk"},
    **{name: name for name in _NUMBERED},
}
_MARKS = ("{", "}", "=", ";")


class _Token(NamedTuple):
    text: str
    place: str


def is_ert(path: Path) -> bool:
    return _OPENING.search(peek_text(path).replace("\r", "\n")) is not None


def read_ert(path: Path, options: Options) -> Readings:
    parser = _Parser(_Files(options.encoding).tokens(path, ()))
    if options.dayfirst is None:
        options = replace(options, dayfirst=True)
    records, bulk, unused = [], [], Counter[str]()
    for kind, place, fields in parser.statements():
        known = KEYS | _LOCATION_KEYS if kind != "SUMMARY" else {"values", "well", "breakthrough"}
        times = fields.keys() & {"date", "days", "hours"}
        if kind not in ("SUMMARY", "SUMMARY_OBSERVATION"):
            unused[kind] += 1
        elif unknown := sorted(fields.keys() - known):
            raise InputError(
                f"{place}: the key {listing(map(str.upper, unknown))} is unknown, and could change "
                "the meaning of the observation. Correct or remove it."
            )
        elif kind == "SUMMARY":
            bulk.append(_read_bulk(path, place, fields, options))
        elif len(times) > 1:
            raise InputError(f"{place}: the observation needs exactly one of DATE, DAYS and HOURS.")
        elif "restart" in fields and not times:
            unused["SUMMARY_OBSERVATION timed by RESTART"] += 1
        else:
            records.append((place, {key: fields[key] for key in fields if key in KEYS}))
    if unused := unused + Counter(BREAKTHROUGH=parser.blocks["breakthrough"]):
        if not records and not bulk:
            counts = listing((f"{count} {kind}" for kind, count in unused.items()), limit=10)
            way = f" For the history in the runs, use {advice('split_history', '--history')}."
            way *= "HISTORY_OBSERVATION" in unused
            raise InputError(f"{path} has only {counts}. {ONLY_SUMMARY}{way}")
        note_unused(path, unused)
    return Readings.joined([read_records(path, records, options), *bulk])


def _read_bulk(path: Path, place: str, fields: dict[str, str], options: Options) -> Readings:
    """ERT looks for the table beside the first file, even if the block is in an included one."""
    file = path.parent / fields.get("values", "").replace("\\", "/")
    if not os.path.isfile(file):
        raise InputError(
            f"{place}: VALUES must name a table, but {excerpt(file, 500)} is not a file."
        )
    table = read_table(file, options)
    if "keyword" not in table.folded:
        return read_rows(table)
    parts = [at for at, name in enumerate(table.folded) if name in (*_KEY_PARTS, "keyword")]
    keys, rest = _summary_keys(table), table.without(parts)
    readings = read_rows(
        replace(rest, headings=["series", *rest.headings], columns=[keys, *rest.columns])
    )
    account = [(table.headings[at], "a part of the series' name") for at in parts]
    return replace(
        readings, account=account + [each for each in readings.account if each[0] != "series"]
    )


def _summary_keys(table: Table) -> Array:
    """ERT hands the cells of each row to make_summary_key, under the names of their columns."""
    cells = {"keyword": table.names(table.folded.index("keyword"))}
    for heading, argument in _KEY_PARTS.items():
        if heading in table.folded:
            own = table.names(table.folded.index(heading), required=False)
            cells[argument] = [a or b for a, b in zip(cells.get(argument, own), own, strict=True)]
    rows, keys = list(zip(*cells.values(), strict=True)), {}
    for row in dict.fromkeys(rows):
        given: dict[str, Any] = {key: cell for key, cell in zip(cells, row, strict=True) if cell}
        try:
            given |= {key: _whole(given[key]) for key in given.keys() & _NUMBERED}
            keys[row] = row[0] if ":" in row[0] else make_summary_key(**given)
        except (InvalidSummaryKeyError, ArithmeticError, ValueError) as error:
            raise InputError(
                f"{table.where(rows.index(row))} names no vector: {excerpt(error)}. Check the "
                "columns keyword, name, number, nx, ny, lgr_name, li, lj and lk."
            ) from None
    # A keyword that is no simulator's, such as head, must not merge its wells.
    n_rows, at = Counter(keys.values()), [*cells, "name"].index("name")
    for row, key in keys.items():
        if "name" in cells and key == row[0] and (n_rows[key] > 1 or not key.isupper()):
            keys[row] = of_well(key, row[at])
    return np.array([keys[row] for row in rows], dtype=object)


def _whole(text: str) -> int:
    if not re.fullmatch(r"\d+(\.0*)?", text):
        raise ValueError(f"{text} is not a whole number")
    return int(text.partition(".")[0])


class _Files:
    """Follows includes, within limits that hold for all the files together."""

    def __init__(self, encoding: str | None) -> None:
        self.n_includes = self.n_characters = 0
        # Many observations may include the same few lines.
        self.read = cache(lambda path: read_text(path, encoding, MAX_BYTES))
        self.resolve = cache(Path.resolve)

    def tokens(self, path: Path, parents: tuple[Path, ...]) -> Iterator[_Token]:
        text = self.read(path)
        self.n_characters += len(text)
        lineage = (*parents, self.resolve(path))
        tokens, previous = _split(text, path), ""
        for token in tokens:
            if token.text.lower() == "include" and previous != "=":
                name = _unquoted(next(tokens, token).text).replace("\\", "/")
                yield from self.tokens(self._included(path.parent / name, token, lineage), lineage)
            else:
                yield token
            previous = token.text

    def _included(self, path: Path, token: _Token, lineage: tuple[Path, ...]) -> Path:
        self.n_includes += 1
        if not os.path.isfile(path):
            problem = "which is not a file. Check its name"
        elif self.resolve(path) in lineage:
            problem = "which leads back to itself. Remove the loop"
        elif len(lineage) > MAX_NESTING:
            problem = f"past the limit of {MAX_NESTING} levels. Merge some files"
        elif self.n_includes > MAX_INCLUDES or self.n_characters > MAX_BYTES:
            limits = f"{MAX_INCLUDES:,} includes or {MAX_BYTES // MEGABYTE} MB"
            problem = f"past the limit of {limits} in all. Remove repeated includes"
        else:
            return path
        raise InputError(f"{token.place} includes {excerpt(path, 500)}, {problem}.")


def _split(text: str, path: Path) -> Iterator[_Token]:
    for number, line in enumerate(text.split("\n"), start=1):
        place = f"{path}, line {number}"
        yield from (_Token(word, place) for word in _TOKEN.findall(line) if word[:2] != "--")


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


class _Parser:
    """``KIND name;`` or ``KIND name { KEY = value; BLOCK name { ... }; };``"""

    def __init__(self, tokens: Iterator[_Token]) -> None:
        self.tokens, self.blocks = tokens, Counter[str]()
        self.current = next(tokens, _Token("", ""))

    def statements(self) -> Iterator[tuple[str, str, dict[str, str]]]:
        while self.current.text:
            if self._skip(";"):
                continue
            kind, place = self.current.text.upper(), self.current.place
            if not _KIND.fullmatch(kind):
                raise self._expected("a kind such as SUMMARY_OBSERVATION")
            self._take()
            if self.current.text not in ("{", ";"):
                self._word("the name of the observation")
            yield kind, place, self._block(depth=1) if self._skip("{") else {}

    def _block(self, depth: int) -> dict[str, str]:
        if depth > MAX_NESTING:
            raise self._expected(f"no more than {MAX_NESTING} levels of braces")
        fields: dict[str, str] = {}
        while not self._skip("}"):
            if self._skip(";"):
                continue
            place, key = self.current.place, self._word("a key or '}'").lower()
            if not self._skip("="):
                if self.current.text != "{":
                    self._word("'='")
                if not self._skip("{"):
                    raise self._expected(f"'=' after {excerpt(key.upper())}")
                self._block(depth + 1)
                fields[key] = ""
                self.blocks[key] += 1
            elif fields.setdefault(key, value := self._value()) != value:
                raise InputError(f"{place}: {excerpt(key.upper())} is given twice. Keep one.")
        return fields

    def _value(self) -> str:
        line = self.current.place
        words = [self._word("a value")]
        while self.current.place == line and self.current.text not in ("", *_MARKS):
            words.append(self._word("a value"))
        if self.current.text in ("=", "{"):
            raise self._expected("';' before the next key")
        return " ".join(words)

    def _word(self, what: str) -> str:
        if self.current.text in ("", *_MARKS):
            raise self._expected(what)
        return _unquoted(self._take())

    def _skip(self, mark: str) -> bool:
        return self.current.text == mark and self._take() == mark

    def _take(self) -> str:
        taken, self.current = self.current, next(self.tokens, _Token("", self.current.place))
        return taken.text

    def _expected(self, what: str) -> InputError:
        found = repr(self.current.text[:40]) if self.current.text else "the end of the file"
        return InputError(f"{self.current.place}: expected {what}, but found {found}.")


def read_records(
    path: Path, records: list[tuple[str, dict[str, str]]], options: Options
) -> Readings:
    """Interpret (place, fields), where the fields have lower-case keys and text as values."""
    for place, fields in records:
        for key in ("key", "value"):
            if not fields.get(key):
                raise InputError(f"{place}: the observation has no {key.upper()}. Add one.")
        if fields.keys().isdisjoint(("date", "days", "hours", "restart")):
            raise InputError(f"{place}: the observation needs exactly one of DATE, DAYS and HOURS.")
    if not records:
        return Readings.joined([])
    keys = list(dict.fromkeys(key for _, fields in records for key in fields))
    columns = [np.array([fields.get(key, "") for _, fields in records], object) for key in keys]
    places = [place for place, _ in records]
    table = Table(path, [key.upper() for key in keys], columns, places, options)
    for column in (at for at, key in enumerate(keys) if key in ("days", "hours")):
        part, key = table.take(table.is_filled(column)), table.headings[column]
        if len(part) and part.times(column).dtype.kind == "M":
            raise InputError(f"{part.where(0)}: {key} is a date. Use DATE for it.")
    readings = read_rows(table)
    if readings.time_unit == "hours":
        # Summary cases are timed in days, whichever unit they are stored in.
        times = (time / 24 if isinstance(time, float) else time for time in readings.times.tolist())
        readings.times = np.fromiter(times, object, len(readings))
        readings.time_unit = "days"
    return readings
