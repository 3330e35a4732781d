"""Tables with a row for each member and time, and perhaps for each well or series."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import describe_time
from skdsi._data.ensembles.units import require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._assembly.calendar import Calendar
from skdsi.io._assembly.frames import frame_of_cube, member_index, rows_differ
from skdsi.io._assembly.runs import Run, align
from skdsi.io._assembly.time_axis import from_clock, to_clock
from skdsi.io._cells.headings import split_unit
from skdsi.io._cells.series_names import in_first_units, of_well, series_of_rows
from skdsi.io._cells.table import Table
from skdsi.io._options import Options, check_patterns, is_wanted

_ELAPSED = ("TIME", "DAYS", "YEARS")


@dataclass
class Members:
    """The runs in one table, each on its own times."""

    runs: dict[str, Run]
    series: tuple[str, ...] = ()
    dated: bool = False
    time_unit: str | None = None
    start: str | None = None


def read_members(table: Table, is_of_ert: bool = False) -> Members:
    """A table that has no column of members is one member, whose name is empty."""
    member_column, time_column = table.find("member"), table.find_time()
    assert time_column is not None
    labels = [""] * len(table) if member_column is None else table.names(member_column)
    spelling_of_row, spellings = pd.factorize(np.array(labels, dtype=object))
    members = member_index(spellings.tolist())
    codes, names = pd.factorize(members[spelling_of_row], sort=members.dtype.kind == "i")
    # A run that failed has a row, but no time.
    is_failed = ~np.isin(codes, codes[table.is_filled(time_column)])
    if is_failed.any() and not is_failed.all():
        table, codes = table.take(~is_failed), codes[~is_failed]
    times = table.times(time_column)
    dated, clock = times.dtype.kind == "M", to_clock(times)

    owners, grid, units, values = _cells(table, {member_column, time_column, table.find_clock()})
    order = np.lexsort((owners, clock, codes))
    keys = np.array([codes, clock, owners]).T
    keys, values = _merge_repeats(table, order, keys[order], values[order])
    keys, series, values = _side_by_side(table, keys, grid, values)
    codes, clock = keys.T
    if is_of_ert and not table.options.series:
        series, values = _without_parameters(table, series, codes, values)
    # A row with no values, as after a run has stopped, is no step.
    filled = ~np.isnan(values).all(axis=1)
    edges = np.searchsorted(codes[filled], np.arange(1, len(names)))
    clocks, blocks = np.split(clock[filled], edges), np.split(values[filled], edges)
    own = tuple(units.get(name) or table.attrs.get("units", {}).get(name, "") for name in series)
    runs = {
        str(name): Run(series, own, steps, block, np.ones(len(steps), dtype=bool))
        for name, steps, block in zip(names, clocks, blocks, strict=True)
    }
    at_first = values[clock.argmin()]
    starts = dated and any(name in _ELAPSED and at_first[at] == 0 for at, name in enumerate(series))
    start = describe_time(times.min()).replace(" ", "T") if starts else None
    time_unit = table.attrs.get("time_unit", None if dated else table.time_unit(time_column))
    return Members(runs, series, dated, time_unit, table.attrs.get("start", start))


def frame_of_members(parts: dict[Path, Members], options: Options) -> pd.DataFrame:
    """One ensemble from the runs in some files, which are the keys of `parts`."""
    filled = [part for part in parts.values() if part.series] or [Members({})]
    first, unit = filled[0], next((part.time_unit for part in filled if part.time_unit), None)
    runs: dict[str, Run] = {}
    for path, part in parts.items():
        if part.series and part.dated != first.dated:
            raise InputError(
                f"{path} and an earlier file mix dates and numbers. Use one kind of time."
            )
        factor = require_conversion(part.time_unit, unit, f"{path}: the time", "in an earlier file")
        runs |= {name: replace(run, clock=run.clock * factor) for name, run in part.runs.items()}
    counts, dated = np.unique(np.concatenate([run.clock for run in runs.values()])), first.dated
    stated = {"start": first.start, "time_unit": unit}
    calendar = Calendar.of(
        options, stated, counts.min(initial=np.inf) if dated else None, next(iter(parts))
    )
    if not dated and calendar.start is not None:
        runs, dated = _dated(runs, counts, *calendar.place(counts)), True
    one = next(iter(runs.values()))
    if len(one.clock) and all(
        (run.series, run.units) == (one.series, one.units) and np.array_equal(run.clock, one.clock)
        for run in runs.values()
    ):
        cube = np.stack([run.values.T for run in runs.values()])
        frame = frame_of_cube(cube, list(runs), one.series, from_clock(one.clock, dated))
        units = zip(one.series, one.units, strict=True)
        frame.attrs["units"] = {name: own for name, own in units if own}
    else:
        frame = align(runs, dated, calendar.unit, replace(options, series=None), calendar.start)
    frame.attrs |= calendar.attrs
    return _without_gaps(frame)


def _dated(runs: dict[str, Run], counts: Array, clock: Array, is_kept: Array) -> dict[str, Run]:
    dated = {}
    for name, run in runs.items():
        at = counts.searchsorted(run.clock)
        # Of a run's steps within one second, the one that was kept comes first.
        order = np.lexsort((~is_kept[at], clock[at]))
        times, first = np.unique(clock[at][order], return_index=True)
        rows = order[first]
        dated[name] = replace(
            run, clock=times, values=run.values[rows], reported=run.reported[rows]
        )
    return dated


def _cells(table: Table, keys: set[int | None]) -> tuple[Array, Array, dict[str, str], Array]:
    """Each row's owner; the series of each owner in each column; their units; and the numbers."""
    if (value := table.find("value")) is not None and (series := series_of_rows(table)) is not None:
        column, usual = table.find("unit"), split_unit(table.headings[value])[1]
        owners, names = pd.factorize(np.array(series, dtype=object))
        values, units = table.numbers([value]), dict.fromkeys(names, usual)
        if column is not None:
            own = [unit or usual for unit in table.names(column, required=False)]
            factors, units = in_first_units(series, own, table.path)
            values = values * factors[:, None]
        return owners, names[:, None], units, values
    owners, wells = pd.factorize(np.array(table.optional_names("well"), dtype=object))
    keys = {*keys, table.find("well")}
    columns = [at for at, name in enumerate(table.headings) if at not in keys and (name or at)]
    quantities, stated = zip(*map(split_unit, table.headings), strict=True)
    if patterns := table.options.series:
        spelled = {at: [of_well(quantities[at], each) for each in wells] for at in columns}
        columns = [at for at in columns if any(is_wanted(name, patterns) for name in spelled[at])]
        if not columns:
            check_patterns(patterns, [name for names in spelled.values() for name in names])
    columns = table.without_text(columns)
    if not all(table.headings[column] for column in columns):
        raise InputError(f"{table.path} has a column of numbers with no heading. Add one.")
    grid = np.array([[of_well(quantities[at], each) for at in columns] for each in wells], object)
    pairs = (pair for row in grid for pair in zip(row, columns, strict=True))
    units = {name: stated[at] for name, at in pairs if stated[at]}
    return owners, grid, units, table.numbers(columns)


def _starts(keys: Array) -> Array:
    return np.r_[True, (np.diff(keys, axis=0) != 0).any(axis=1)]


def _merge_repeats(table: Table, rows: Array, keys: Array, values: Array) -> tuple[Array, Array]:
    """Merge sorted rows that have the same `keys`, which must agree where both have a value."""
    if (is_new := _starts(keys)).all():
        return keys, values
    starts = np.flatnonzero(is_new)
    lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    if (differs := rows_differ(lowest, highest)).any():
        first = starts[differs.argmax()]
        raise InputError(
            f"{table.where(rows[first])}: this run and time appear again on line "
            f"{excerpt(table.lines[rows[first + 1]])}, with different values. Keep one copy, or "
            "tell ensembles apart in a column named ENSEMBLE, and wells in one named WELL."
        )
    return keys[starts], lowest


def _side_by_side(
    table: Table, keys: Array, grid: Array, values: Array
) -> tuple[Array, tuple[str, ...], Array]:
    """One row for each member and time, with a column for each series in `grid`."""
    if len(grid) == 1:
        return keys[:, :2], tuple(grid[0]), values
    is_new, (slots, series) = _starts(keys[:, :2]), pd.factorize(grid.T.ravel())
    require_memory(24.0 * is_new.sum() * len(series), f"Reading {table.path}")
    cells = np.cumsum(is_new)[:, None] - 1, slots.reshape(grid.T.shape).T[keys[:, 2].astype(int)]
    spread = np.full((is_new.sum(), len(series)), np.nan)
    np.fmax.at(spread, cells, values)
    if (differs := (spread[cells] > values).any(axis=0)).any():
        raise InputError(
            f"{table.path}: {grid[0, differs.argmax()]} is a vector of the field, but differs from "
            "well to well. Give it one value at each time, or another name."
        )
    has_values = ~np.isnan(spread).all(axis=0) | (grid.shape[1] == 1)
    return keys[is_new, :2], tuple(series[has_values]), spread[:, has_values]


def _without_parameters(
    table: Table, series: tuple[str, ...], members: Array, values: Array
) -> tuple[tuple[str, ...], Array]:
    """ERT's export repeats each member's parameters in all of its rows."""
    steps = np.diff(values, axis=0)[np.diff(members) == 0]
    is_fixed = (steps == 0).all(axis=0) & [series_kind(name) == "state" for name in series]
    if not len(steps) or is_fixed.all() or not is_fixed.any():
        return series, values
    names = np.array(series, dtype=object)
    text = f"{table.path}: {listing(names[is_fixed])} never change, and are left out as parameters."
    notify("constant-series", text, names[is_fixed], harmless=True)
    return tuple(names[~is_fixed]), values[:, ~is_fixed]


def _without_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """Where no member has a value, a series does not have that time."""
    present = ~np.isnan(frame.to_numpy()).all(axis=0)
    if present.all():
        return frame
    series = frame.columns.get_level_values(0)
    if empty := list(series.unique().difference(series[present])):
        text = f"The series {listing(empty)} have no values, and are left out."
        notify("empty-series", text, empty)
    return frame.loc[:, present]
