"""Options that map names to something: given as a dict or as a table, and looked up leniently."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._support.findings import notify
from skdsi._support.messages import closest, excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_unit
from skdsi.io._cells.table import Table
from skdsi.io._files import MEGABYTE, check_file, find_format, peek_text, read_text, refusing_damage
from skdsi.io._options import Options
from skdsi.io._tables import delimited, read_table

MAX_BYTES = 20 * MEGABYTE

_QUOTED = re.compile(r'"[^"]*"')


class Keys:
    """The keys of the option `keyword`, and which of them have matched nothing yet."""

    def __init__(self, keyword: str, keys: Iterable[str]) -> None:
        self._keyword, self._keys = keyword, list(keys)
        self.unused = dict.fromkeys(self._keys)
        self._seen: dict[str, None] = {}

    def finder(self, names: Iterable[str]) -> Callable[..., str | None]:
        """A function that gives the key for the first of some `names` that has one.

        Case, spaces and the unit in a heading count only where they tell two apart.
        """
        present = dict.fromkeys(filter(None, names))
        exact = {key for key in self._keys if key in present}
        lenient: dict[str, str | None] = {}
        for key in self._keys:
            if key not in exact:
                for spelling in {_fold(key), _fold(split_unit(key)[0])}:
                    lenient[spelling] = None if spelling in lenient else key
        self._seen |= present

        def find(*spellings: str) -> str | None:
            found = (name if name in exact else lenient.get(_fold(name)) for name in spellings)
            keys = list(filter(None, found))
            for key in keys:
                self.unused.pop(key, None)
            return keys[0] if keys else None

        return find

    def note_unused(self, harmless: bool = False) -> None:
        if self.unused:
            first = next(iter(self.unused))
            text = f"In {option(self._keyword)}, these match nothing in the observations: "
            text += f"{listing(self.unused)}. {closest(first, self._seen)}"
            notify("unused-keys", text, harmless=harmless)


def _fold(name: str) -> str:
    return "".join(name.casefold().split())


def sources_in(given: Any) -> list[Any]:
    """The command gives a list, since its flags can be repeated."""
    return [] if given is None else given if isinstance(given, list) else [given]


def is_mapping(source: Any) -> bool:
    return isinstance(source, Mapping | pd.Series)


def read_pairs(source: Any, keyword: str, options: Options) -> Table:
    """A table of two columns, in which the headings, if there are any, are the first row."""
    options = Options(encoding=options.encoding, decimal=options.decimal)
    if isinstance(source, str | os.PathLike):
        check_file(source := Path(os.path.expanduser(source)))
        if find_format("_tables", source) in (None, delimited):
            return _read_text_pairs(source, keyword, options)
    elif not isinstance(source, pd.DataFrame):
        raise InputError(f"{keyword} must be a dict or a file, not {excerpt(repr(source))}.")
    table = read_table(source, options)
    if len(table.headings) != 2:
        raise _not_two(table.path, len(table.headings), keyword)
    pairs = zip(table.headings, table.columns, strict=True)
    columns = [np.array([heading, *cells.tolist()], object) for heading, cells in pairs]
    lines = [f"{table.path}, first row", *map(table.where, range(len(table)))]
    return Table(table.path, ["1", "2"], columns, lines, options)


def _read_text_pairs(path: Path, keyword: str, options: Options) -> Table:
    """No guess at titles and headings would be safe in a table of names alone."""
    head = path.read_bytes()[:MAX_BYTES] if options.encoding else b""
    if head.decode(errors="ignore").encode() == head and "\0" not in peek_text(path):
        options = replace(options, encoding=None)  # The option is for the measurements.
    lines = enumerate(map(str.rstrip, read_text(path, options.encoding, MAX_BYTES).split("\n")), 1)
    filled = {
        number: line
        for number, line in lines
        if line.strip('\t;|, "') and not re.match(r'#|"?sep=."?$', line)
    }
    bare = [_QUOTED.sub("", line) for line in filled.values()]
    separator = max("\t;|=,", key=lambda mark: sum(mark in line for line in bare))
    separator = separator if any(separator in line for line in bare) else " "
    with refusing_damage(path, "a table"):
        split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
        rows = {number: next(split([line.strip(" ")])) for number, line in filled.items()}
    if not rows:
        raise InputError(f"{path} is empty, but {option(keyword)} needs a table of two columns.")
    used = sorted({at for cells in rows.values() for at, cell in enumerate(cells) if cell.strip()})
    if len(used) > 2:
        raise _not_two(path, len(used), keyword)
    # A lone cell is a title, but one that a separator follows is a name for nothing.
    if titles := [at for at, cells in rows.items() if len(cells) == 1 and separator not in "\t "]:
        named = listing(f"line {number} ({excerpt(rows.pop(number)[0], 30)})" for number in titles)
        notify("unused-lines", f"{path}: left out, as they hold no pair: {named}.")
    columns = [
        np.array([cells[at] if at < len(cells) else "" for cells in rows.values()], object)
        for at in (used if len(used) == 2 else (0, 1))
    ]
    return Table(path, ["1", "2"], columns, list(rows), options, doubts_points=separator == ";")


def below_headings(table: Table, count: int) -> Table:
    """Without its first rows, which are titles and headings."""
    firsts = table.names(0, required=False)[:count]
    if titles := list(filter(None, firsts[:-1])):
        text = f"{table.path}: taken for titles or headings, and left out: {listing(titles)}."
        notify("unused-lines", text, harmless=True)
    return table.take(np.arange(count, len(table)))


def _not_two(where: object, count: int, keyword: str) -> InputError:
    return InputError(
        f"{where} has {count} columns, but {option(keyword)} needs two. Keep the names and what "
        "they stand for, and put quotes around a cell that holds the separator."
    )


def as_dict(table: Table, values: Iterable[Any]) -> dict[str, Any]:
    """The `values` by the names in the first column."""
    found: dict[str, Any] = {}
    for row, (key, value) in enumerate(zip(table.names(0), values, strict=True)):
        if found.setdefault(key, value) not in [value]:
            raise InputError(f"{table.where(row)} gives {excerpt(key)} a second value. Keep one.")
    return found
