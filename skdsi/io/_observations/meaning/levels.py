"""Heads from depths to water, and the levels that those are measured down from."""

import re
from dataclasses import replace
from itertools import takewhile
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.units import (
    dimensions,
    is_depth,
    is_stated,
    require_conversion,
    without_datum,
)
from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import is_number
from skdsi.io._cells.table import cell_text
from skdsi.io._observations.meaning.names import parts_of, spellings_in
from skdsi.io._observations.meaning.pairs import (
    Keys,
    as_dict,
    below_headings,
    is_mapping,
    read_pairs,
    sources_in,
)
from skdsi.io._observations.meaning.understood import (
    Understood,
    first_rows,
    for_each,
    group_codes,
    groups,
)
from skdsi.io._options import Options

_FOR_ALL = ""
_OTHER_QUANTITY = re.compile(r"(?i)temp|conduct|salin|batt|volt|baro|press|^(?:t|ec|ph)$")
# How surely a series is a depth. Of those that a level could be meant for, the surest get it.
_NEVER, _UNKNOWN, _LENGTH, _DEPTH = range(4)


class _Level(NamedTuple):
    value: float
    unit: str = ""


def as_heads(readings: Understood, options: Options) -> Understood:
    """The readings with each depth taken from its level, where one is known."""
    names = readings.series, readings.written_series
    ranks = for_each(_rank, *names, readings.units, readings.is_depth, dtype=np.int8)
    levels = _of_the_files(readings, ranks, "reference_level" in (options.columns or {}))
    units = readings.units
    if options.reference_level is not None:
        given, units = _of_the_option(readings, ranks, options)
        levels = np.where(np.isnan(given), levels, given)
    is_head = ~np.isnan(levels)
    lacking = (ranks == _DEPTH) & ~is_head & ~np.isnan(readings.values)
    if lacking.any():
        example = option("reference_level", {_well(readings.series[lacking.argmax()]): 41.5})
        if options.reference_level is not None or is_head.any():
            is_mixed = np.isin(codes := group_codes(readings.series), codes[is_head]) & lacking
            readings.refuse(is_mixed, f"has no reference level. Give one, as in {example}.")
        if options.reference_level is not None:
            raise InputError(
                f"These are depths, but have no reference level: {readings.names(lacking)}. "
                f"Give one for each, as in {example}."
            )
        text = (
            "these are depths to water, and are not converted to heads: {series}. If the ensemble "
            "has heads, "
        )
        readings.note("depths", lacking, f"{text}give the level above each, as in {example}.")
    if not is_head.any():
        return readings
    # Where nothing says which series are depths, a well may have been forgotten.
    kinds = group_codes(ranks, for_each(lambda name: name.rpartition(":")[0], readings.series))
    is_alike = np.isin(kinds, kinds[is_head & (ranks < _DEPTH)]) & ~is_head
    readings.note(
        "no-level",
        is_alike,
        "these have no reference level, and are not converted to heads: {series}.",
    )
    return readings.scaled(
        np.where(is_head, -1, 1),
        np.where(is_head, levels, 0),
        sides=np.where(is_head, -readings.sides, readings.sides),
        units=np.where(is_head, for_each(without_datum, units), readings.units),
        is_depth=readings.is_depth & ~is_head,
    )


def _well(name: str) -> str:
    return parts_of(name)[2] or name


def _rank(name: str, written: str, unit: str, is_said: bool) -> int:
    is_length = is_stated(unit) and dimensions(unit) == ["length"]
    if is_depth(unit) or (is_said and (is_length or not is_stated(unit))):
        return _DEPTH
    is_other = any(_OTHER_QUANTITY.search(keyword_of(each)) for each in (name, written))
    if is_length and without_datum(unit) == unit:
        return _UNKNOWN if is_other else _LENGTH
    return _NEVER if is_stated(unit) or is_other or series_kind(name) != "state" else _UNKNOWN


def _surest(readings: Understood, ranks: Array, rows: Array) -> Array:
    """Those of `rows` that one level is meant for."""
    rows = rows[(ranks[rows] == ranks[rows].max()) & (ranks[rows] > _NEVER)]
    quantities = {keyword_of(name) for name in set(readings.series[rows]) if ":" in name}
    if len(quantities) > 1 and ranks[rows[0]] < _DEPTH:
        example = option("reference_level", {readings.series[rows[0]]: 41.5})
        raise InputError(
            f"{readings.place(rows[0])}: any of {readings.names(rows)} could be the depth to "
            f"water. Give the level by the whole name, as in {example}."
        )
    return rows


def _of_the_files(readings: Understood, ranks: Array, is_named: bool) -> Array:
    """A level that is stated once holds for all of its series."""
    levels, stated = np.full(len(readings), np.nan), readings.reference_levels
    if np.isnan(stated).all():
        return levels
    readings.refuse(np.isinf(stated), "has an infinite reference level. Correct it.")
    is_meant = ranks == _DEPTH
    if is_named:
        for rows in groups(~np.isnan(stated), readings.files):
            is_meant[_surest(readings, ranks, rows)] = True
        is_meant = np.isin(codes := group_codes(readings.files, readings.series), codes[is_meant])
    for rows in groups(is_meant, readings.series, readings.units):
        known = np.unique(stated[rows][~np.isnan(stated[rows])])
        levels[rows] = known[0] if len(known) == 1 else stated[rows]
    return levels


def _of_the_option(readings: Understood, ranks: Array, options: Options) -> tuple[Array, Array]:
    """Each reading's level in its own unit, or NaN; and that unit, which a level may settle."""
    stated, new, old = _stated_levels(options), readings.series, readings.written_series
    keys = Keys("reference_level", filter(None, stated))
    find = keys.finder(spellings_in(new, old))

    def key_of(*names: str) -> str:
        wholes, quantities, owners, _ = zip(*map(parts_of, names), strict=True)
        return find(*wholes, *owners, *quantities) or _FOR_ALL

    chosen, levels = for_each(key_of, new, old), np.full(len(readings), np.nan)
    units = readings.units.copy()
    for rows in groups(for_each(stated.__contains__, chosen, dtype=bool), chosen):
        level = stated[key := chosen[rows[0]]]
        if not len(meant := _surest(readings, ranks, rows)):
            asked = option("reference_level", {key: level.value} if key else level.value)
            raise InputError(
                f"{asked} is for depths to water, but none of {readings.names(rows)} is one, by "
                f"its name and unit. If a unit is wrong, state it with {option('units')}."
            )
        codes = group_codes(new[meant], units[meant])
        first_units, converted = dict[str, str](), []
        for row in meant[first_rows(codes)]:
            own = without_datum(units[row]) if is_stated(units[row]) else level.unit
            unit = level.unit or first_units.setdefault(new[row], own)
            factor = require_conversion(unit, own, "The reference level", f"for {new[row]}")
            converted.append((level.value * factor, own))
        levels[meant], units[meant] = np.array(converted, object)[codes].T
    keys.note_unused(harmless=True)
    return levels, units


def _stated_levels(options: Options) -> dict[str, _Level]:
    levels: dict[str, _Level] = {}
    for source in sources_in(options.reference_level):
        if isinstance(source, Real):
            levels[_FOR_ALL] = _level(source, "all")
        elif is_mapping(source):
            levels |= {cell_text(key): _level(each, key) for key, each in source.items()}
        else:
            levels |= _read_levels(source, options)
    return levels


def _level(value: Any, key: object) -> _Level:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(
            f"The reference level of {excerpt(key)} must be a number, not {excerpt(repr(value))}."
        )
    return _Level(float(value))


def _read_levels(source: Any, options: Options) -> dict[str, _Level]:
    table = read_pairs(source, "reference_level", options)
    if not any(map(is_number, table.distinct(1)[1])) and not table.holds_text(0):
        table = replace(table, columns=table.columns[::-1])
    headings = list(takewhile(lambda text: not is_number(text), table.names(1, required=False)))
    table, unit = below_headings(table, len(headings)), ""
    for heading in headings:
        if bracketed := re.search(r"[\[(](.+)[\])]", heading):
            unit = bracketed[1]
        elif dimensions(last := re.split(r"[_ ]", heading)[-1]) == ["length"]:
            unit = last
    if is_stated(unit) and dimensions(unit) != ["length"]:
        raise InputError(f"{table.path}: {excerpt(unit)} is no unit of length. Use m or ft.")
    table = replace(table, headings=["well", "level"])
    table = table.take(~np.isnan(table.numbers([1])[:, 0]))
    levels = as_dict(table, table.numbers([1])[:, 0].tolist())
    if not levels:
        raise InputError(f"{table.path} holds no level. Give rows such as PZ4,41.5.")
    unit = without_datum(unit) if is_stated(unit) else ""
    return {key: _level(value, key)._replace(unit=unit) for key, value in levels.items()}
