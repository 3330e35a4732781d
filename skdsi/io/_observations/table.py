"""Observations in a table. First each column is given one role, and then it is read by that."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import split_names
from skdsi._data.ensembles.units import conversion
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import counted, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._cells.texts import Texts
from skdsi.io._cells.time_columns import read_row_times
from skdsi.io._observations.columns.account import (
    account_of,
    note_repeated_times,
    note_unused_columns,
)
from skdsi.io._observations.columns.errors import in_percent, in_units_of_values, read_errors
from skdsi.io._observations.columns.flags import Flagged, Flags
from skdsi.io._observations.columns.lines_above import ZONE, note_lines_above
from skdsi.io._observations.columns.naming import Naming
from skdsi.io._observations.columns.on_stream import (
    ON_STREAM,
    hours_on_stream,
    with_decimal_hours,
)
from skdsi.io._observations.columns.roles import Roles
from skdsi.io._observations.pest_table import apply_pest, has_pest_names, read_pest_table
from skdsi.io._observations.readings import Readings

ONLY_SUMMARY = "Only SUMMARY_OBSERVATION with DATE, DAYS or HOURS can be used."
_OF_NUMBERS = ("value", "error", "hours", "days", "downtime", "reference_level")
# How the USGS and the Norwegian Offshore Directorate write a year with no month.
_BARE_YEARS = {"levdt": r"\d{4}[-0]*", "prfmonth": r"0+(\.0)?"}


def read_rows(table: Table) -> Readings:
    if has_pest_names(table):
        return read_pest_table(table)
    if "class" in table.folded and "SUMMARY_OBSERVATION" in table.optional_names("class"):
        table = _summary_rows(table)
    return _Reader(Roles(_without_bare_years(_without_restart_rows(table)))).read()


class _Reader:
    """Reads the columns of values one by one, each with what stands beside it."""

    def __init__(self, roles: Roles) -> None:
        self.roles, self.columns = roles, sorted(roles.all("value"))
        table = with_decimal_hours(roles.table, roles.one(*ON_STREAM))
        self.flags = Flags(table, [at for at in roles.of if roles.of[at] in _OF_NUMBERS])
        self.table, self.places = self.flags.table, roles.table.places()
        # What the account says of a column, where its role does not say it all.
        self.said = {
            at: f"the {part}" for at, part in (roles.times.parts if roles.times else {}).items()
        }
        self.times, self.time_unit = self._read_times()
        self.hours = self._read_hours()
        self.numbers = {
            at: self.flags.numbers(at)
            for at in roles.of
            if roles.of[at] in ("error", "reference_level")
        }

    def read(self) -> Readings:
        roles, flagged = self.roles, self._read_values()
        # In a column for each series, a gap was not measured, unless it is that of a shut well.
        kept = {at: ~np.isnan(each.values) | each.is_rejected for at, each in flagged.items()}
        for rows in kept.values():
            rows |= roles.is_long | ((self.hours == 0) & rows.any())
        naming = Naming(roles, kept)
        series = {at: naming.series(at) for at in self.columns}
        parts = {at: self._read(at, flagged[at], series[at], naming) for at in self.columns}
        note_unused_columns(roles, naming, series[self.columns[0]])
        note_repeated_times(roles, series[self.columns[0]])
        note_lines_above(self.table, {unit for part in parts.values() for unit in part.units[:1]})
        self.flags.note()
        if not roles.all("setting"):
            joined = Readings.joined(list(parts.values()))
        else:
            joined = Readings.joined([apply_pest(self.table, part) for part in parts.values()])
        return replace(joined, account=account_of(roles, naming, self.said))

    def _read_times(self) -> tuple[Array, str | None]:
        """Each row's time, and the unit of those that are numbers."""
        if (main := self.roles.times) is None:
            return np.full(len(self.table), None), None
        for heading in filter(ZONE.search, (self.table.headings[at] for at in main.parts)):
            notify("time-zone", f"{self.table.path}: the time zone is ignored in {heading}.")
        if not (lacking := np.isnan(main.values)).any() or not self.roles.is_long:
            return main.values, main.unit
        times, unit = main.values.astype(object), main.unit
        times[lacking] = None
        for column in self.roles.all("other time"):
            if other := read_row_times(self.table, [column]):
                rows, unit = lacking & ~np.isnan(other.values), unit or other.unit
                factor = conversion(other.unit, unit) or 1.0
                read = other.values[rows] * factor if other.unit else other.values[rows]
                times[rows], lacking = read.tolist(), lacking & ~rows
        return times, unit

    def _read_hours(self) -> Any:
        roles = self.roles
        if (column := roles.one(*ON_STREAM)) is None:
            return np.nan
        stated = roles.of[column] if roles.of[column] in roles.stated else None
        numbers = self.flags.numbers(column)
        if (read := hours_on_stream(self.table, column, numbers, roles.times, stated)) is None:
            roles.give("unclear", [column])
            return np.nan
        what = "downtime" if roles.of[column] == "downtime" else "time on stream"
        self.said[column] = f"the {what}, in {read[1]}"
        return read[0]

    def _read_values(self) -> dict[int, Flagged]:
        roles, flagged = self.roles, {}

        @cache
        def n_values(flag: int) -> Any:
            return sum(map(self.table.is_filled, roles.owners.get(flag, self.columns)))

        for column in self.columns:
            beside, gaps = roles.beside("flag", column), np.full(len(self.table), self.hours != 0)
            for flag in beside:
                if len(owners := roles.owners.get(flag, self.columns)) > 1:
                    # A flag beside several values that are all absent is counted once.
                    gaps &= (n_values(flag) == 0) & (column == owners[0])
            flagged[column] = self.flags.readings(column, beside, gaps)
        for flag in roles.all("flag") if len(self.columns) > 1 else ():
            if (doubtful := self.flags.has_limits(flag) & (n_values(flag) > 1)).any():
                notify(
                    "shared-flag",
                    f"{self.table.where(doubtful.argmax(), flag)}: the sign is taken to hold for "
                    "all values in its row. If it is for one, head its column with the heading of "
                    "that value and _flag.",
                )
        return flagged

    def _read(self, column: int, flagged: Flagged, series: Texts, naming: Naming) -> Readings:
        roles, table, values = self.roles, self.table, flagged.values
        units, is_share = naming.units(column), in_percent(table, column)
        errors = levels = np.full(len(table), np.nan)
        for at in roles.beside("error", column)[:1]:
            shares = is_share | units.map("%".__eq__).array(bool) | ("%" in table.headings[column])
            errors = read_errors(table, at, self.numbers[at], values, units, shares)
        for at in roles.all("reference_level"):
            levels = in_units_of_values(table, at, self.numbers[at], units, "the reference level")
        series, times = self._with_times_in_names(series) if roles.is_long else (series, self.times)
        readings = Readings(
            series.array(),
            times,
            values,
            errors,
            *self.places,
            units=np.where(is_share, "fraction", units.array())
            if is_share.any()
            else units.array(),
            sides=flagged.sides,
            spans=roles.times.spans if roles.times else "",
            hours=self.hours,
            volumes=table.volumes,
            reference_levels=levels,
            is_depth=naming.are_depths(column, units, series),
            is_rejected=flagged.is_rejected,
            time_unit=self.time_unit,
        )
        rows = naming.kept[column]
        if not roles.is_long:
            readings, rows = self._take(readings, rows, series, naming)
        self.said[column] = _describe(series.take(rows), units.take(rows), readings.is_depth.any())
        return readings

    def _with_times_in_names(self, names: Texts) -> tuple[Texts, Array]:
        """A row with no time may have one in its name, as gage_20160131 has."""
        if not (lacking := pd.isna(self.times)).any():
            return names, self.times
        series, times = split_names(names.distinct)
        codes = np.where(lacking, names.codes + len(series), names.codes)
        own = Texts(names.codes, times).array()
        return Texts(codes, names.distinct + series), np.where(lacking, own, self.times)

    def _take(
        self, readings: Readings, rows: Array, series: Texts, naming: Naming
    ) -> tuple[Readings, Array]:
        times = self.roles.times
        if times and (untimed := rows & np.isnan(times.values)).any():
            place = self.table.where(untimed.argmax(), next(iter(times.parts)))
            raise InputError(f"{place} is empty. Fill it in.")
        if len(set(series.distinct)) == 1 < len(set(naming.wells.distinct)):
            # A field's value is repeated beside every well, and counts once.
            rows = rows & (
                ~pd.DataFrame({"time": readings.times, "value": readings.values})
                .duplicated()
                .to_numpy()
            )
            readings = replace(readings, hours=np.nan)
        return (readings if rows.all() else readings.take(rows)), rows


def _describe(series: Texts, units: Texts, is_depth: bool) -> str:
    if not (names := list(dict.fromkeys(series.distinct))):
        return "not used: it has no values"
    unit = listing(dict.fromkeys(filter(None, units.distinct)), 3)
    what = "the depths to water" if is_depth else "the values"
    return f"{what} of {listing(names, 3)}" + f", in {unit}" * bool(unit)


def _summary_rows(table: Table) -> Table:
    """fmuobs lists observations of every class in one table, with the columns of all."""
    classes = np.array(table.names(table.find("class") or 0))
    if unused := Counter(classes[classes != "SUMMARY_OBSERVATION"].tolist()):
        note_unused(table.path, unused)
    table = table.take(classes == "SUMMARY_OBSERVATION")
    empty = [at for at in range(len(table.headings)) if not table.is_filled(at).any()]
    table = table.without([*empty, table.find("class")])
    if table.find("key") is None and (label := table.find("label")) is not None:
        headings = ["KEY" if at == label else each for at, each in enumerate(table.headings)]
        return replace(table, headings=headings)
    return table


def note_unused(where: object, unused: Counter[str]) -> None:
    counts = listing((f"{count} {kind}" for kind, count in unused.items()), limit=10)
    notify("unused-observations", f"{where}: left out {counts}. {ONLY_SUMMARY}")


def _without_restart_rows(table: Table) -> Table:
    if "restart" not in table.folded:
        return table
    columns = {table.find_time(), table.find("days"), table.find("hours")}
    has_time = (table.is_filled(at) for at in columns if at is not None)
    is_timed = np.any([~table.is_filled(table.folded.index("restart")), *has_time], axis=0)
    if not is_timed.any():
        raise InputError(f"{table.path} times all observations by RESTART. Give each a DATE.")
    if not is_timed.all():
        note_unused(table.path, Counter({"timed by RESTART": int((~is_timed).sum())}))
    return table.take(is_timed)


def _without_bare_years(table: Table) -> Table:
    """Of some old records, an agency knows only the year."""
    if (heading := next((each for each in _BARE_YEARS if each in table.folded), None)) is None:
        return table
    texts = Texts.of(table, column := table.folded.index(heading))
    is_bare = texts.map(lambda text: bool(re.fullmatch(_BARE_YEARS[heading], text))).array(bool)
    if not is_bare.any() or is_bare.all():
        return table
    text = f"{counted(int(is_bare.sum()), 'row')} dated by a year alone cannot be placed in time"
    notify("partial-dates", f"{table.where(is_bare.argmax(), column)}: left out, since {text}.")
    return table.take(~is_bare)
