"""The series and the unit of each reading, from headings, wells, codes and the user's options."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import pandas as pd

from skdsi._data.ensembles.names import keyword_of
from skdsi._data.ensembles.units import (
    conversion,
    dimensions,
    is_depth,
    is_known,
    without_datum,
)
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_brackets, split_unit
from skdsi.io._cells.series_names import filled_texts, is_mnemonic, of_well, series_in_column
from skdsi.io._cells.texts import Texts
from skdsi.io._observations.columns.parameter_codes import (
    CODE_OF_DATUM,
    DEPTH_CODES,
    UNIT_OF_CODE,
    coded_heading,
    whole_code,
)
from skdsi.io._observations.columns.roles import Roles

# What a logger is there for, the likeliest first.
_LEVELS = (
    r"((ground)?(water)?(level|lvl|head|stand)|depthtowater|dtw)(c?m|ft)?(avg)?",
    r"(water|level)?(surface)?elevation|leveldepthtowater",
    "pressure",
)
_DEPTH = re.compile(r"depth.{0,9}(water|below)|water.?level.?depth|\bdtw|\bdbgs", re.IGNORECASE)
_LAST_WORDS = re.compile(r"[ _]([a-z]\w*?|%)(?:(?:/|_per_|_)(d|day|h|s))?$|((?:mill|bill)sm3)$")
_NO_UNIT = re.compile(r"[a-z]{6,}|mean|avg|raw|obs", re.IGNORECASE)


class Naming:
    """Names the readings of each column of values.

    Attributes
    ----------
    kept : for each column, the rows that give a reading.
    wells : each row's well, or nothing if no column names one.
    main : the column whose heading is left out of its names, if there is one.
    uses_site : whether a name so far has the site above the table in it.
    """

    def __init__(self, roles: Roles, kept: dict[int, Array]) -> None:
        self.roles, self.table, self.kept = roles, roles.table, kept
        options = self.table.options
        renamed = options.rename if isinstance(options.rename, Mapping) else {}
        self._renamed = {keyword_of(key).casefold() for key in renamed}
        self._wholes = {key.casefold() for key in renamed}
        self._datums = Texts.of(self.table, roles.one("datum"))
        self._coded = {at: coded_heading(self.table, at) for at in kept}
        self._codes, self._parameters = self._find_parameters()
        self.main = self._find_main()
        self.wells = self._find_wells()
        self.uses_site = False
        self._note_doubts()
        if not self._codes:
            self._check_distinct()

    def _note_doubts(self) -> None:
        table, name = self.table, self.table.options.name
        if name and self.main is None and not self._is_lone_parameter():
            choice = option("columns", {"value": table.headings[next(iter(self.kept))]})
            is_chosen = len(self.kept) == 1
            cure = f"Use {option('rename')}" if is_chosen else f"Choose one, with {choice}"
            text = (
                f"{option('name', name)} is not used, since the table has no single series to name"
            )
            notify("unused-name", f"{table.path}: {text}. {cure}.")
        is_pressure = self.main is not None and table.folded[self.main] == "pressure"
        if is_pressure and dimensions(self._split(self.main or 0)[1]) == ["length"]:
            notify(
                "logger-pressure",
                f"{table.path}: the logger's pressure is read as it stands. It is a head only if "
                "the pressure of the air was taken off, and the level of the logger added.",
            )

    def _find_wells(self) -> Texts:
        table, columns = self.table, self.roles.all("well")
        if not columns:
            return Texts.same("", len(table))
        is_needed = self.roles.is_long and not self.roles.all("series")
        first = filled_texts(table, columns[0]) if is_needed else Texts.of(table, columns[0])
        others = (Texts.of(table, at) for at in columns[1:])
        return first.map(lambda *parts: "-".join(filter(None, parts)), *others)

    def _find_main(self) -> int | None:
        roles, table, columns = self.roles, self.table, list(self.kept)
        if roles.all("series") or self._codes:
            return None
        is_chosen = roles.is_long or "value" in roles.stated or table.options.name
        if len(columns) == 1 and is_chosen:
            return columns[0]
        if not roles.all("well") and (table.site or table.options.name):
            for pattern in _LEVELS:
                found = [at for at in columns if re.fullmatch(pattern, table.folded[at])]
                if len(found) == 1:
                    return found[0]
        return None

    def _find_parameters(self) -> tuple[dict[int, Texts], dict[int, Texts]]:
        """Each row's code; and that with its statistic and its sensor, where they tell it apart."""
        table, coded, codes, statistics = self.table, self._coded, {}, {}
        column = self.roles.one("parameter")
        if not (all(coded.values()) or (column is not None and len(coded) == 1)):
            return {}, {}
        for at, heading in coded.items():
            own, statistic = (heading.parameter, heading.statistic) if heading else ("", "")
            fallback = self._datums.map(
                lambda datum, own=own: own or CODE_OF_DATUM.get(datum, "level")
            )
            codes[at] = Texts.of(table, column).map(lambda a, b: whole_code(a) or b, fallback)
            statistics[at] = Texts.of(table, self.roles.one("statistic"), statistic).map(whole_code)
        pairs = {at: codes[at].map(lambda *pair: pair, statistics[at]) for at in coded}
        found = {at: set(pairs[at].take(self.kept[at]).distinct) for at in coded}
        n_statistics = Counter(code for code, _ in set().union(*found.values()))
        parameters = {}
        for at, heading in coded.items():
            rivals = [each for each in coded if each != at and found[each] & found[at]]
            is_shared = any((self.kept[each] & self.kept[at]).any() for each in rivals)
            sensor = f"{heading.sensor}_" if heading and is_shared else ""
            parameters[at] = pairs[at].map(
                lambda pair, sensor=sensor: (
                    sensor + "_".join(pair[: 1 + (n_statistics[pair[0]] > 1)])
                )
            )
        return codes, parameters

    def _is_lone_parameter(self) -> bool:
        found = (texts.take(self.kept[at]).distinct for at, texts in self._parameters.items())
        return len(set().union(*found)) == 1

    def series(self, column: int) -> Texts:
        if (names := self.roles.one("series")) is not None:
            series = series_in_column(self.table, names, self.wells, self._renamed)
            quantity = self._split(column)[0]
            return series if len(self.kept) == 1 else series.map(f"{quantity}:".__add__)
        quantities = self._parameters.get(column) or Texts.same(
            self._split(column)[0], len(self.table)
        )
        is_lone = self._is_lone_parameter() if self._parameters else column == self.main
        series = quantities.map(self._alone if is_lone else self._among_others, self.wells)
        return self._apart(column, series) if len(self.wells.distinct) > 1 else series

    def _keeps_quantity(self, quantity: str) -> bool:
        return is_mnemonic(quantity) or quantity.casefold() in self._renamed

    def _alone(self, quantity: str, well: str) -> str:
        name, roles = self.table.options.name, self.roles
        is_one_well = len(set(self.wells.distinct)) == 1 and "well" not in roles.stated
        if name and is_one_well and not self._keeps_quantity(name):
            return name
        self.uses_site |= not well and bool(self.table.site)
        well = well or self.table.site
        if name or self._keeps_quantity(quantity):
            return of_well(name or quantity, well)
        if not well and roles.is_long and not self._parameters:
            raise InputError(
                f"{self.table.path} has no column named series. Its headings are "
                f"{listing(self.table.headings, 8)}. Name its one series, as in "
                f"{option('name', 'PZ4')}, or say which column names each, as in "
                f"{option('columns', {'well': 'HEADING'})}."
            )
        return well or quantity

    def _among_others(self, quantity: str, well: str) -> str:
        """The site is added only to what is evidently a quantity, and no series by itself."""
        if self.roles.all("well") or ":" in quantity:
            return of_well(quantity, well)
        name, site = self.table.options.name, self.table.site
        if name and self.main is not None and not self._keeps_quantity(name):
            return of_well(quantity, name)
        if self.main is None and not self._parameters and not is_mnemonic(quantity):
            return quantity
        self.uses_site |= of_well(quantity, site) != quantity
        return of_well(quantity, site)

    def _apart(self, column: int, series: Texts) -> Texts:
        """What is spelled as a field's vector, as FLOW is, is none if it differs among wells."""
        quantity, rows = series.distinct[0], self.kept[column]
        if set(series.distinct) != {quantity} or self.roles.times is None:
            return series
        cells = pd.DataFrame({"well": self.wells.codes, "cell": Texts.of(self.table, column).codes})
        if (cells[rows].groupby(self.roles.times.values[rows]).nunique() > 1).all(axis=1).any():
            return self.wells.map(lambda well: f"{quantity}:{well}" if well else quantity)
        return series

    def _split(self, column: int) -> tuple[str, str]:
        """A heading's quantity and unit. A heading that names no series gives up all it can."""
        heading = self.table.headings[column]
        quantity, unit = split_unit(heading)
        bare, bracketed = split_brackets(heading)
        is_dropped = self.roles.is_long or self.main is not None or bare.casefold() in self._renamed
        is_dropped |= heading.casefold() in self._wholes and not bracketed
        if not unit and bracketed and is_dropped:
            return bare, "" if _NO_UNIT.fullmatch(bracketed) else bracketed
        if not unit and (match := _LAST_WORDS.search(heading[-100:].lower())):
            words = match[3] or "/".join(filter(None, match.groups()))
            for last in (words, words.rpartition("_")[2]):
                is_plain = is_known(last) and dimensions(last) not in (["time"], [last])
                if match[3] or (is_dropped and is_plain and (len(last) > 1 or last in "m%")):
                    return quantity, last
        return quantity, unit

    def units(self, column: int) -> Texts:
        """A row's own unit, or else that in the heading, or else that of its parameter."""
        table, coded = self.table, self._coded[column]
        usual = self._split(column)[1] or (coded.unit if coded else "")
        bare, bracketed = split_brackets(heading := table.headings[column])
        is_lost = self._split(column)[0] == bare or heading.casefold() in self._wholes
        if bracketed and not usual and is_lost:
            notify(
                "unused-unit",
                f"{table.path}: in {excerpt(heading)}, {excerpt(bracketed)} is not taken for a "
                f"unit. If it is one, put it in square brackets, or use {option('units')}.",
            )

        def unit(own: str, code: str, datum: str) -> str:
            plain = own or usual or UNIT_OF_CODE.get(code, "")
            is_level = datum and code not in DEPTH_CODES and is_known(f"{plain} {datum}")
            return f"{plain} {datum}" if is_level else plain

        own = Texts.of(table, next(iter(self.roles.beside("unit", column)), None))
        return own.map(unit, self._codes.get(column) or Texts.same("", len(table)), self._datums)

    def are_depths(self, column: int, units: Texts, series: Texts) -> Array:
        is_headed = _DEPTH.search(self.table.headings[column]) is not None
        codes = self._codes.get(column) or series

        def is_one(unit: str, code: str) -> bool:
            return is_headed or is_depth(unit) or code in DEPTH_CODES or bool(_DEPTH.search(code))

        return units.map(is_one, codes).array(bool)

    def _check_distinct(self) -> None:
        """Levels above two datums are two things, though their headings differ only in unit."""
        headed: dict[str, dict[str, str]] = {}
        counts: dict[str, Any] = {}
        for column in (at for at, rows in self.kept.items() if rows.any()):
            quantity, unit = self._split(column)
            counts[quantity] = counts.get(quantity, 0) + self.kept[column]
            if unit:
                headed.setdefault(quantity, {})[unit] = self.table.headings[column]
        for headings in headed.values():
            for pair in combinations(headings, 2):
                if conversion(*pair) is None or any(without_datum(each) != each for each in pair):
                    choice = option("columns", {"value": list(headings.values())[-1]})
                    raise InputError(
                        f"{self.table.path}: {listing(headings.values())} would be one series. "
                        f"Choose one, as in {choice}."
                    )
        if twice := [quantity for quantity, count in counts.items() if count.max() > 1]:
            text = f"several columns are headed {listing(twice)}, and are read as one series"
            notify(
                "same-headings",
                f"{self.table.path}: {text}. If they are different series, give them different "
                "headings.",
            )
