"""Flags beside a reading or in its own cell: limits, rejections, and markers for no reading."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import counted, excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import MISSING, is_number, read_number
from skdsi.io._cells.table import Table, cell_text
from skdsi.io._cells.texts import Texts, as_strings
from skdsi.io._options import Options

# From the flag that decides most to the one that decides least.
_FLAGS = {
    "off": "x, ***, rejected, reject, invalid, bad, erroneous, error, faulty, failed, fail, void, "
    "deleted, do not use, missing, no data, no reading, no measurement, not measured, unavailable, "
    "dry, well dry, dry well, ice, frozen, obstructed, destroyed, plugged, discontinued, "
    "equipment, equip, malfunction, maintenance, maint, seasonal, backwater, "
    "eqp, mnt, dis, ssn, rat, bkw, above, below, "
    "droog, bevroren, afgekeurd, onbetrouwbaar, defect, verstopt, trocken",
    "at most": "<, <=, =<, \u2264, lt, le, less than, nd, n.d., non detect, not detected, bdl, "
    "below detection, below detection limit, <dl, <lod, <loq, <mdl, <rl",
    "at least": ">, >=, =>, \u2265, gt, ge, greater than, more than",
    "other": "",
    "usual": "a, p, e, =, ok, good, valid, approved, provisional, accepted, checked, validated, "
    "measured, estimated, revised, static, goedgekeurd",
}
_SPACING = re.compile(r"[\s_-]+")
_KINDS = {_SPACING.sub("", flag): kind for kind in _FLAGS for flag in _FLAGS[kind].split(",")}
# A letter or a digit means something else to each agency.
_CODES = {
    "levstatuscd": {
        **{"d": "dry", "c": "frozen", "o": "obstructed", "n": "discontinued", "w": "destroyed"},
        **{"1": "static", "2": "below", "3": "above", "6": "no measurement", "p": "pumping"},
    },
    "bijzonderheid": {"d": "droog"},
}
# These say why a value is absent, but reject none that is there.
_IN_PLACE_OF_A_VALUE = ("fld", "pr", "pmp", "tst", "zfl", "--", "---")
_BETWEEN_FLAGS = re.compile(r"""[:;,|\[\](){}'"]|^[AP] (?=\S{1,3}$)""")
_SIGN = re.compile(r"(?:ND ?)?([<>]=?|[\u2264\u2265]) ?")
_SIDES = {"at most": 1, "at least": -1}


def _listed(given: Any) -> list[str]:
    many = isinstance(given, list | tuple | set | frozenset | np.ndarray)
    return [cell_text(each) for each in (given if many else [given] * (given is not None))]


def kind_of_flag(text: str, options: Options, heading: str = "") -> str:
    """One of the kinds in `_FLAGS`, or "" for no flag. A cell may hold several, as ``P:Ice``."""
    flags = [each.strip().casefold() for each in _BETWEEN_FLAGS.split(text)]
    words = [_CODES.get(heading, {}).get(flag, flag) for flag in flags if flag not in MISSING]
    rejected = {each.casefold() for each in _listed(options.rejected) if each}
    if not rejected.isdisjoint((text.casefold(), *flags, *words)):
        return "off"
    kinds = {_KINDS.get(_SPACING.sub("", word), "other") for word in words}
    return next((kind for kind in _FLAGS if kind in kinds), "")


def decisive_flags(table: Table, column: int) -> list[str]:
    """The cells of a column that would change a reading, if they were taken for flags."""
    kinds = {text: kind_of_flag(text, table.options) for text in table.distinct(column)[1][:1000]}
    return [text for text, kind in kinds.items() if kind in ("off", *_SIDES)]


def holds_readings(table: Table, column: int) -> bool:
    """Whether a column is one of numbers, though they may all be limits or markers."""
    if not table.holds_text(column):
        return True
    texts = {text.casefold() for text in table.distinct(column)[1][:1000]} - MISSING
    is_marked = texts <= {each.casefold() for each in _listed(table.options.missing)}
    return is_marked or any(is_number(_SIGN.sub("", text, count=1)) for text in texts)


class Flagged(NamedTuple):
    values: Array
    sides: Array
    is_rejected: Array


class Flags:
    """Reads numbers that may carry flags, and counts what the flags did."""

    def __init__(self, table: Table, numeric: Sequence[int]) -> None:
        """`self.table` has only numbers and gaps in the columns `numeric`."""
        self._markers = _listed(table.options.missing)
        self._counts = {kind: Counter[str]() for kind in ("missing", "off", "other", "usual")}
        self._in_cells: dict[int, Texts] = {}
        self._beside: dict[int, tuple[Texts, Texts]] = {}
        columns = list(table.columns)
        for column in numeric:
            columns[column] = self._without_words(table, column)
        self.table = replace(table, columns=columns)

    def _without_words(self, table: Table, column: int) -> Array:
        if (cells := table.columns[column]).dtype.kind not in "OTU":
            return cells
        # Most cells are told from words by their characters alone.
        bare = np.strings.lstrip(texts := as_strings(cells), "0123456789.,+- ")
        rows = np.flatnonzero((bare != "") | np.strings.startswith(texts, "--"))
        rows = rows[[isinstance(cell, str) for cell in cells[rows].tolist()]] if len(rows) else rows
        codes, distinct = pd.factorize(cells[rows].astype(object))
        firsts = rows[np.unique(codes, return_index=True)[1]]
        parts = [
            self._split(cell_text(text), table, row, column)
            for text, row in zip(distinct, firsts, strict=True)
        ]
        if not any(flag for flag, _ in parts):
            return cells
        cells, of_rows = (
            cells.astype(object if cells.dtype.kind == "U" else cells.dtype),
            np.full(len(table), len(parts)),
        )
        cells[rows], of_rows[rows] = np.array([rest for _, rest in parts], object)[codes], codes
        self._in_cells[column] = Texts(of_rows, [*(flag for flag, _ in parts), ""])
        return cells

    def _split(self, text: str, table: Table, row: int, column: int) -> tuple[str, str]:
        """The flag in a cell such as ``<0.5`` or ``Ice``, and what is left."""
        if text.lower() in MISSING or is_number(text):
            return "", text or "nan"
        if (sign := _SIGN.match(text)) and is_number(text[sign.end() :]):
            return sign[1], text[sign.end() :]
        is_flag = kind_of_flag(text, table.options) in ("off", *_SIDES)
        if is_flag or self._is_marker(text) or text.lower() in _IN_PLACE_OF_A_VALUE:
            return text, "nan"
        raise InputError(
            f"{table.where(row, column)}: {text[:60]!r} is not a number. Correct it, or use "
            f"{option('missing', text[:60])} if it marks a missing value."
        )

    def _is_marker(self, text: str) -> bool:
        return text.casefold() in map(str.casefold, self._markers)

    def numbers(self, column: int) -> Array:
        """The numbers of a column, less the markers that the user has named."""
        numbers = self.table.numbers([column])[:, 0]
        for marker in self._markers:
            number = read_number(marker, ".") or read_number(marker, ",")
            # A file of single precision does not hold -999.9 exactly.
            if number is not None and (rows := np.isclose(numbers, number, 1e-7, 0)).any():
                numbers[rows] = np.nan
                self._counts["missing"][marker] += int(rows.sum())
        return numbers

    def readings(self, column: int, beside: Sequence[int], gaps: Array) -> Flagged:
        """The values of `column`. The flags `beside` them also speak of the rows in `gaps`."""
        values, table = self.numbers(column), self.table
        is_open, is_rejected = ~np.isnan(values) | gaps, np.zeros(len(table), dtype=bool)
        flags = [self._judged(at) for at in beside]
        if own := self._in_cells.get(column):
            self._count("missing", own, is_marked := own.map(self._is_marker).array(bool))
            is_rejected = own.map(bool).array(bool) & np.isnan(values) & ~is_marked
            self._count("off", own, is_rejected)
            is_open &= ~is_marked & ~is_rejected
            flags.append((own, own.map(lambda text: kind_of_flag(text, table.options))))
        sides = np.zeros(len(table), dtype=np.int8)
        for kind, (texts, kinds) in product(_FLAGS, flags):
            if kind not in kinds.distinct:
                continue
            rows = kinds.map(kind.__eq__).array(bool) & is_open
            # A flag that stands beside no value can only say why there is none.
            self._count("off", texts, lost := rows & np.isnan(values) & (kind != "usual"))
            if kind in _SIDES:
                sides[rows & ~lost] = _SIDES[kind]
            else:
                self._count(kind, texts, rows := rows & ~np.isnan(values))
                is_rejected |= rows & (kind == "off")
            is_open &= ~lost & ~(rows & (kind in ("off", *_SIDES)))
        return Flagged(np.where(is_rejected, np.nan, values), sides, is_rejected)

    def _judged(self, column: int) -> tuple[Texts, Texts]:
        """The flags in a column, and their kinds."""
        if column not in self._beside:
            texts, options = Texts.of(self.table, column), self.table.options
            words = _CODES.get(heading := self.table.folded[column], {})
            kinds = texts.map(lambda text: kind_of_flag(text, options, heading))
            self._beside[column] = texts.map(lambda text: words.get(text.lower(), text)), kinds
        return self._beside[column]

    def has_limits(self, column: int) -> Array:
        return self._judged(column)[1].map(_SIDES.__contains__).array(bool)

    def _count(self, kind: str, texts: Texts, rows: Array) -> None:
        counts = np.bincount(texts.codes[rows])
        for at in np.flatnonzero(counts):
            self._counts[kind][texts.distinct[at]] += int(counts[at])

    def note(self) -> None:
        """Say what was counted."""
        path, counts = self.table.path, self._counts
        if found := counts["missing"]:
            text = f"{counted(found.total(), 'cell')} marked as missing: {_tally(found)}"
            notify("missing-markers", f"{path} has {text}.", harmless=True)
        if found := counts["off"]:
            text = (
                f"{counted(found.total(), 'observation')} switched off by a flag: {_tally(found)}"
            )
            notify("rejected-readings", f"{path} has {text}.")
        if found := counts["other"] + counts["usual"]:
            text = (
                f"{path}: observations with these flags are used like any other: {_tally(found)}."
            )
            if other := next(iter(counts["other"]), ""):
                text += f" To switch some off, use {option('rejected', excerpt(other, 60))}."
            notify("flagged-readings", text, harmless=not other)


def _tally(counts: Counter[str]) -> str:
    return listing((f"{excerpt(flag, 40)} ({n:,})" for flag, n in counts.most_common()), 10)
