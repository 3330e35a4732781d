"""Summary cases as runs: their steps, cleaned of repeats and joined to their restart bases."""

import re
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.times import describe_time
from skdsi._data.ensembles.units import conversion
from skdsi._numerics.arrays import Array
from skdsi._support.findings import assigned, notify
from skdsi._support.messages import excerpt, listing
from skdsi._support.progress import USES_IDLE_CORES, counting, run_jobs
from skdsi.exceptions import InputError
from skdsi.io._assembly.calendar import YEAR_10000, on_calendar, roundest
from skdsi.io._assembly.frames import rows_differ
from skdsi.io._assembly.runs import Run, align
from skdsi.io._assembly.time_axis import DAY, from_clock
from skdsi.io._files import refusing_damage
from skdsi.io._options import Options, check_patterns
from skdsi.io._summary.discovery import find_result_files, is_older, name_members, place_of, spec_of
from skdsi.io._summary.records import Spec, read_spec, read_steps, select_slots, well_or_group

MAX_RESTARTS = 50
_VOLUME = re.compile(r"[FGW][OWGL][PI]T(:|$)")


def read_cases(specs: list[Path], numbers: set[int], options: Options) -> pd.DataFrame:
    """Read cases as the members of one ensemble, which has a folder for each of the `numbers`."""
    with counting("Reading the runs", len(specs), "case", options.progress) as count:
        calls = [(spec, options.series) for spec in specs]
        with assigned(USES_IDLE_CORES, True):
            results = run_jobs(read_case, calls, options.n_jobs, count)
    bases = {base for _, history in results for base in history}
    read = zip(specs, results, strict=True)
    cases = {spec: run for spec, (run, _) in read if not (bases and spec.resolve() in bases)}
    if histories := [spec.stem for spec in specs if spec not in cases]:
        text = (
            "These cases are read as the history of restart runs, and not as runs of their own: "
            f"{listing(histories)}."
        )
        notify("restart-bases", text)
    if example := next((spec for spec, run in cases.items() if len(run.clock)), None):
        selected = {name for run in cases.values() for name in run.series}
        check_patterns(options.series or (), list(selected.union(read_spec(example).slots) - {""}))
    runs = {name: cases[spec] for name, spec in name_members(list(cases)).items()}
    if all(place_of(spec)[0] is not None for spec in cases):
        names = map(str, sorted({*map(int, runs), *numbers}))
        runs = {name: runs.get(name) or Run(damage="has no summary files") for name in names}
    return on_calendar(align(runs, True, None, options), options, "The ensemble")


def read_case(
    path: Path, patterns: tuple[str, ...] | None, children: tuple[Path, ...] = ()
) -> tuple[Run, list[Path]]:
    """Return the run, and the cases that it restarts from. `children` restart from it."""
    try:
        spec = read_spec(path)
        with refusing_damage(path, "a summary case"):
            run = _read_alone(path, spec, patterns)
    except InputError as error:
        # The reason goes into reports that are handed on, so it names no folder.
        reason = str(error).replace(str(path), path.name).rpartition(". ")[0]
        return Run(damage=f"is unreadable ({reason})"), []
    if not spec.restart:
        return run, []
    named = path.parent / spec.restart.replace("\\", "/")
    # An ensemble that was moved still names the base by its old path.
    base = spec_of(named) or (named.name != path.stem and spec_of(path.parent / named.name))
    if not base:
        name = excerpt(named.name)
        run.notes.append(f"restarts from {name}, which is absent, so its history is missing")
        return run, []
    lineage = (*children, path.resolve())
    if base.resolve() in lineage or len(lineage) > MAX_RESTARTS:
        raise InputError(
            f"The restarts of {lineage[0]} lead in a circle, or through more than {MAX_RESTARTS} "
            f"cases. Check the base of {path.name}."
        )
    history, bases = read_case(base, patterns, lineage)
    if len(history.clock) and is_older(path, base):
        run.notes.append(f"is older than its base {base.stem}, which may have been run again since")
    return _join_restart(history, run, base), [base.resolve(), *bases]


def _read_alone(path: Path, spec: Spec, patterns: tuple[str, ...] | None) -> Run:
    files, notes = find_result_files(path, spec.first_report)
    if not files:
        return Run(damage="is empty, with no result file")
    slots = select_slots(spec, patterns)
    values, reported, cut = read_steps(files, spec, slots)
    elapsed = values[:, 0]
    sane = (elapsed >= 0) & (elapsed < (YEAR_10000 - spec.start) / spec.seconds_per_unit)
    count = len(sane) if sane.all() else int(sane.argmin())
    run = Run(
        series=tuple(spec.slots[slot] for slot in slots),
        units=tuple(spec.units[slot] for slot in slots),
        clock=_clock(elapsed[:count], spec),
        values=values[:count, 1:],
        reported=reported[:count],
        start=spec.start,
        from_start=not spec.restart,
        first_report=spec.first_report,
        owners=spec.owners,
        notes=notes,
        damage="is cut in mid-record or damaged" if cut or count < len(sane) else "",
    )
    run.reported[-1:] = True
    run = _without_repeated_steps(_without_repeated_vectors(run))
    if len(files) > 1 and (fallen := _fallen_totals(run)):
        run.notes.append(f"has {listing(fallen)} falling, as if its files were of different runs")
    return run


def _fallen_totals(run: Run) -> list[str]:
    """What was produced or injected can only grow."""
    falls = (np.diff(run.values, axis=0) < -1e-3 * np.abs(run.values[:-1])).any(axis=0)
    return [run.series[at] for at in np.flatnonzero(falls) if _VOLUME.match(run.series[at])]


def _clock(elapsed: Array, spec: Spec) -> Array:
    """The roundest time that each float32 could stand for."""
    seconds = spec.start + elapsed.astype(np.float64) * spec.seconds_per_unit
    if not (elapsed % 1).any() and spec.seconds_per_unit == DAY and not spec.start % DAY:
        return seconds
    precision = np.spacing(elapsed).astype(np.float64) * spec.seconds_per_unit / 2
    return roundest(seconds, precision, spec.start)


def _without_repeated_vectors(run: Run) -> Run:
    if len(set(run.series)) == len(run.series):
        return run
    first: dict[str, int] = {}
    originals = [first.setdefault(name, at) for at, name in enumerate(run.series)]
    if (differs := rows_differ(run.values.T, run.values.T[originals])).any():
        names = listing(np.array(run.series)[differs])
        run.notes.append(f"stores {names} twice with different values; the first copy is kept")
    kept = list(first.values())
    units = tuple(run.units[at] for at in kept)
    return replace(run, series=tuple(first), units=units, values=run.values[:, kept])


def _without_repeated_steps(run: Run) -> Run:
    if (run.clock[1:] > run.clock[:-1]).all():
        return run
    # A simulation that was resumed from an earlier time supersedes what it wrote since.
    current = run.clock <= np.minimum.accumulate(run.clock[::-1])[::-1]
    if not current.all():
        run.notes.append("goes back in time; the steps that were written last are kept")
    values = run.values[current]
    clock, first, copy_of = np.unique(run.clock[current], return_index=True, return_inverse=True)
    if (differs := rows_differ(values, values[first][copy_of])).any():
        time = describe_time(from_clock(clock[copy_of[differs.argmax()]], True))
        run.notes.append(f"stores {time} twice with different values; the first copy is kept")
    reported = np.logical_or.reduceat(run.reported[current], first)
    return replace(run, clock=clock, values=values[first], reported=reported)


def _join_restart(base: Run, restart: Run, path: Path) -> Run:
    """The base, which is at `path`, up to the step that `restart` begins from; then the restart."""
    if not len(restart.clock):
        return restart
    step = restart.first_report - base.first_report
    reports = base.clock[base.reported & (base.clock != base.start)]
    earlier = reports[reports <= restart.clock[0]]
    if not len(earlier) or (step > len(reports) and (base.from_start or base.first_report)):
        return Run(damage=f"restarts from {path.stem}, which stops before the restart step")
    joint = earlier[step - 1] if 0 < step <= len(earlier) else earlier[-1]
    units, base_units = (dict(zip(run.series, run.units, strict=True)) for run in (restart, base))
    # A well that the base has never heard of was drilled later, and has a history of zeros.
    known = base.owners | {""}
    drilled = {name for name in units if len(known) > 1 and well_or_group(name) not in known}
    if not (series := tuple(name for name in units if name in base_units or name in drilled)):
        restart.notes.append(f"has none of these series in its base {path.stem}, so no history")
        return restart
    shared = tuple(name for name in series if name in base_units)
    factors = np.array([conversion(base_units[name], units[name]) for name in shared], float)
    if unlike := list(compress(shared, np.isnan(factors))):
        return Run(damage=f"has {listing(unlike)} in other units than its base {path.stem}")
    notes = base.notes + restart.notes
    if partial := sorted((units.keys() | base_units.keys()) - set(series)):
        notes.append(f"has {listing(partial)} on one side of its restart only, which are left out")
    old, new = base.clock <= joint, restart.clock > joint
    before = np.zeros((old.sum(), len(series)))
    before[:, [name in base_units for name in series]] = base.columns_of(shared)[old] * factors
    after = restart.columns_of(series)[new].astype(float)
    if new.any():
        days = (restart.clock[new][0] - joint) / DAY
        after += before[-1] * _were_reset(series, units, before[-1], after[0], days)
    return replace(
        restart,
        series=series,
        units=tuple(units[name] for name in series),
        clock=np.r_[base.clock[old], restart.clock[new]],
        values=np.vstack([before, after]),
        reported=np.r_[base.reported[old], restart.reported[new]],
        from_start=base.from_start,
        first_report=base.first_report,
        owners=base.owners | restart.owners,
        notes=notes,
    )


def _were_reset(
    series: tuple[str, ...], units: dict[str, str], last: Array, first: Array, days: float
) -> Array:
    """Whether each series is a total that the simulator counts from 0 again.

    Its rate tells what the first step added. Without the rate, only a fall shows it.
    """
    position, is_reset = {name: at for at, name in enumerate(series)}, np.zeros(len(series), bool)
    for at, name in enumerate(series):
        if series_kind(name) != "total":
            continue
        letter = keyword_of(name)[:6].rindex("T")
        if (rate := position.get(f"{name[:letter]}R{name[letter + 1 :]}")) is not None:
            per_day = conversion("days", units[series[rate]].partition("/")[2]) or 1.0
            added = first[rate] * days * per_day
            is_reset[at] = abs(first[at] - added) < abs(first[at] - last[at] - added)
        else:
            # A net flow may fall, but not to nearly nothing in one step.
            least = 0.5 if name[letter - 1] in "FQ" else 1 - 1e-4
            is_reset[at] = abs(first[at]) < least * abs(last[at])
    return is_reset
