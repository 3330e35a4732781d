"""From files and tables to ensembles, whichever way the members are spread over them."""

import re
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.implausible import statistics_among
from skdsi._data.ensembles.units import require_conversion
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._assembly.calendar import on_calendar
from skdsi.io._assembly.frames import entry_columns, member_index, without_copies
from skdsi.io._assembly.runs import Run, settle_incomplete
from skdsi.io._cells.headings import HEADINGS
from skdsi.io._cells.table import EmptyTableError, Table
from skdsi.io._ensembles.long_table import Members, frame_of_members, read_members
from skdsi.io._ensembles.model_output import with_one_time, with_results_known
from skdsi.io._ensembles.pest import read_sweep
from skdsi.io._ensembles.wide_table import could_be_one_member, read_wide
from skdsi.io._files import check_file, find_format
from skdsi.io._options import Options, pick_iteration
from skdsi.io._summary.discovery import choose_iteration, name_members, place_of
from skdsi.io._tables import read_table


def read_files(paths: list[Path], options: Options) -> pd.DataFrame:
    if len(paths) > 1:
        # One file need not have every series that is asked for.
        options = replace(options, series=None)
    places = [place_of(path.absolute()) for path in paths]
    has_choice = options.iteration is not None or len({each for _, each in places}) > 1
    if has_choice and all(realization is not None for realization, _ in places):
        paths = choose_iteration(paths, options.iteration, listing(paths))
        options = replace(options, iteration=None)
    return _assemble({path: _read_file(path, options, len(paths) > 1) for path in paths}, options)


def read_frame(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    table = read_table(frame, options)
    return _assemble({table.path: _read_table(table, is_one_of_many=False)}, options)


def _assemble(parts: dict[Path, Any], options: Options) -> pd.DataFrame:
    """One ensemble from what each file holds: a frame, or `Members` that are yet to be aligned."""
    frames = {
        path: on_calendar(part, options, path)
        for path, part in parts.items()
        if isinstance(part, pd.DataFrame)
    }
    # Some of the files need not span every date that is asked for.
    undated = replace(options, dates=None, frequency=None)
    for group in _groups({path: part for path, part in parts.items() if path not in frames}):
        _name_runs(group)
        names = [name for part in group.values() for name in part.runs]
        # The same members in several files are joined by their columns instead.
        for each in [group] if len(set(names)) == len(names) else ({p: group[p]} for p in group):
            frames[next(iter(each))] = frame_of_members(
                each, options if len(each) == len(parts) else undated
            )
    frames = {path: without_copies(frames[path], path) for path in parts if path in frames}
    return _without_statistics(_join(frames, options.incomplete))


def _read_file(path: Path, options: Options, has_others: bool) -> pd.DataFrame | Members:
    check_file(path)
    if module := find_format("_ensembles", path):
        pick_iteration([""], options.iteration, path)
        return module.read(path, options)
    try:
        table = read_table(path, options)
    except EmptyTableError:
        if not has_others:
            raise
        return Members({"": Run(damage=f"is empty ({path.name})")})
    return _read_table(table, has_others or place_of(path.absolute())[0] is not None)


def _read_table(table: Table, is_one_of_many: bool) -> pd.DataFrame | Members:
    is_of_ert = {"realization", "iteration", "date"} <= set(table.folded)
    if table.folded[:3] != ["runid", "inputrunid", "failedflag"]:
        table = with_one_time(one_iteration(with_results_known(table)))
    else:
        pick_iteration([""], table.options.iteration, table.path)
    if {"runid", "failedflag"} <= set(table.folded):
        return read_sweep(table)
    is_long = table.find("member") is not None and table.find_time() is not None
    if is_long or (is_one_of_many and could_be_one_member(table)):
        return read_members(table, is_of_ert)
    frame = read_wide(table)
    frame.attrs |= table.attrs
    return frame


def one_iteration(table: Table) -> Table:
    """The rows of the chosen ensemble and iteration, without the columns that name them."""
    columns = [at for at, name in enumerate(table.folded) if name in HEADINGS["iteration"]]
    parts = zip(*(table.names(column, required=False) for column in columns), strict=True)
    labels = ["/".join(part) for part in parts]
    choices = list(dict.fromkeys(labels)) or [""]
    chosen = pick_iteration(choices, table.options.iteration, table.path)
    if len(choices) > 1:
        table = table.take(np.array(labels) == chosen)
    if len(columns) == len(table.headings):
        raise InputError(f"{table.path} has no columns of values. Check that it is an ensemble.")
    return table.without(columns)


def _groups(parts: dict[Path, Members]) -> list[dict[Path, Members]]:
    """Files with mostly the same series hold further members, and others further series."""
    groups: list[tuple[set[str], dict[Path, Members]]] = []
    for path, part in sorted(parts.items(), key=lambda item: not item[1].series):
        own = set(part.series)
        alike = [group for names, group in groups if 2 * len(own & names) > len(own | names)]
        if not own:
            # An empty file goes with those that are named like it.
            pattern, every = _pattern(path.name), [group for _, group in groups]
            named = [group for group in every if pattern in {_pattern(each.name) for each in group}]
            alike = named or every
        if not alike:
            groups.append((own, {}))
        (alike[0] if alike else groups[-1][1])[path] = part
    return [{path: group[path] for path in parts if path in group} for _, group in groups]


def _pattern(name: str) -> str:
    return re.sub(r"[0-9]+", "*", name)


def _name_runs(group: dict[Path, Members]) -> None:
    """Name the member of a table that has no column for that by its folder or its file."""
    if not (nameless := {path.absolute(): path for path in group if "" in group[path].runs}):
        return
    for name, absolute in name_files(list(nameless)).items():
        runs = group[nameless[absolute]].runs
        runs[name] = runs.pop("")


def name_files(paths: list[Path]) -> dict[str, Path]:
    names = name_members(paths)
    # heads_7.csv and flows_7.csv are the same member.
    words = zip(*(re.split(r"([0-9]+)", name) for name in names), strict=False)
    differing = [each for each in words if len(set(each)) > 1]
    if len({_pattern(name) for name in names}) == len(differing) == 1:
        numbered = dict(zip((str(int(each)) for each in differing[0]), names.values(), strict=True))
        names = numbered if len(numbered) == len(names) else names
    return names


def _without_statistics(frame: pd.DataFrame) -> pd.DataFrame:
    if not (rows := statistics_among(frame.index)):
        return frame
    text = f"{listing(frame.index[rows])} are named as statistics of the runs, and are left out."
    notify("statistic-rows", text, harmless=True)
    frame.attrs.setdefault("dropped", {}).update(dict.fromkeys(frame.index[rows], "is a statistic"))
    kept = frame.drop(frame.index[rows])
    return kept.set_axis(member_index(list(kept.index)))


def _join(frames: dict[Path, pd.DataFrame], incomplete: str) -> pd.DataFrame:
    """Join by the names of members and columns, never by their order."""
    if len(frames) == 1:
        return next(iter(frames.values()))
    where = f"The ensemble in {listing(path.name for path in frames)}"
    attrs: dict[str, Any] = {"units": {}, "dropped": {}}
    for key, value in chain.from_iterable(frame.attrs.items() for frame in frames.values()):
        earlier = attrs.get(key, value)
        attrs[key] = value | earlier if isinstance(value, dict) else earlier
    parts = [_converted(frame, attrs, path) for path, frame in frames.items()]
    labels = [part.columns for part in parts]
    if len({(each.nlevels, each.get_level_values(-1).dtype.kind == "M") for each in labels}) > 1:
        raise InputError(f"{where} mixes dates, numbers and no times. Use one kind in all files.")
    if all(set(each) == set(labels[0]) for each in labels):
        joined = pd.concat([part[labels[0]] for part in parts])
    else:
        members = list(dict.fromkeys(name for part in parts for name in part.index))
        faults = {
            name: f"is not in {path.name}"
            for path, part in zip(frames, parts, strict=True)
            for name in members
            if name not in part.index
        }
        attrs["dropped"] |= settle_incomplete(faults, set(), incomplete, len(members))
        kept = [name for name in members if name not in faults]
        joined = pd.concat([part.loc[kept] for part in parts], axis=1)
    if joined.columns.nlevels == 2:
        series, times = (joined.columns.get_level_values(at).to_numpy() for at in (0, 1))
        joined.columns = entry_columns(series, times)
    joined.index, joined.attrs = member_index(list(joined.index)), attrs
    return without_copies(joined, where)


def _converted(frame: pd.DataFrame, attrs: dict[str, Any], path: Path) -> pd.DataFrame:
    """In the units of `attrs`, with names as text and no attrs of its own."""
    own, where = frame.attrs.get("units", {}), "in an earlier file"
    factors = {
        name: require_conversion(unit, attrs["units"][name], f"{path}: {name}", where)
        for name, unit in own.items()
    }
    part = pd.DataFrame(frame).set_axis(frame.index.map(str))
    part.attrs = {}
    if changed := [name for name, factor in factors.items() if factor != 1]:
        text = f"{path} is in other units than an earlier file, and is converted."
        notify("converted-file", text, changed)
        part = part * [factors.get(name, 1.0) for name in frame.columns.get_level_values(0)]
    units = frame.attrs.get("time_unit"), attrs.get("time_unit")
    if (factor := require_conversion(*units, f"{path}: the time", where)) != 1:
        series, times = (frame.columns.get_level_values(at).to_numpy() for at in (0, 1))
        part.columns = entry_columns(series, times * factor)
    return part
