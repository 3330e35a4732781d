"""Putting members with their own time steps, series and units into one frame."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.units import require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import frame_of_cube
from skdsi.io._assembly.observed import with_observed
from skdsi.io._assembly.time_axis import TimeAxis, from_clock
from skdsi.io._options import Options, check_patterns


@dataclass
class Run:
    """A member before it is aligned with the others.

    Attributes
    ----------
    clock : the increasing times of its steps; seconds since 1970 if they are dates.
    values : of shape (steps, series).
    reported : for each step, whether it is a report step rather than one on the way there.
    start : when the simulation began, if that is known.
    from_start : whether the first step reaches back to `start`.
    first_report : the simulator's number of the first report step, less one.
    owners : every well and group that it has a vector of, whether or not that was read.
    damage : why the member is not whole, as the end of a sentence that begins with its name.
    notes : warnings in the same form, carried home from the worker that read the member.
    """

    series: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    clock: Array = field(default_factory=lambda: np.empty(0))
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    reported: Array = field(default_factory=lambda: np.empty(0, dtype=bool))
    start: float | None = None
    from_start: bool = False
    first_report: int = 0
    owners: frozenset[str] = frozenset()
    damage: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def begin(self) -> float:
        return self.start if self.from_start and self.start is not None else self.clock[0]

    def columns_of(self, series: tuple[str, ...]) -> Array:
        if series == self.series:
            return self.values
        position = {name: at for at, name in enumerate(self.series)}
        return self.values[:, [position[name] for name in series]]


def settle_incomplete(
    faults: dict[str, str], can_shut_in: set[str], policy: str, n_members: int
) -> dict[str, str]:
    """Refuse the members in `faults`, or warn of them and return those to drop."""
    if faults and policy == "raise":
        advice = (
            f", or {option('incomplete', 'shut-in')} to set their rates to 0 and keep their other "
            "series at the last value"
        )
        raise InputError(
            f"{len(faults)} of {n_members} runs are incomplete: {_describe(faults)}. Use "
            f"{option('incomplete', 'drop')} to leave them out{advice if can_shut_in else ''}."
        )
    shut_in = {name: faults[name] for name in faults if policy == "shut-in" and name in can_shut_in}
    dropped = {name: fault for name, fault in faults.items() if name not in shut_in}
    if len(dropped) == n_members:
        raise InputError(f"No run is complete: {_describe(faults)}. Check the simulator's output.")
    if shut_in:
        text = (
            "Treated as shut in, with rates of 0 and other series kept at their last value: "
            f"{_describe(shut_in)}."
        )
        notify("shut-in-members", text)
    if dropped:
        text = f"Dropped {len(dropped)} of {n_members} runs: {_describe(dropped)}."
        notify("dropped-members", text)
    return dropped


def _describe(faults: dict[str, str]) -> str:
    return listing(f"run {name} {fault}" for name, fault in faults.items())


def align(
    runs: dict[str, Run],
    dated: bool,
    unit: str | None,
    options: Options,
    start: float | None = None,
) -> pd.DataFrame:
    """Take every run to the same times, and settle what happens to those that fall short."""
    started = {name: run for name, run in runs.items() if len(run.clock)}
    if not started:
        faults = {name: run.damage or "is empty" for name, run in runs.items()}
        raise InputError(
            f"No run has any results: {_describe(faults)}. Check the simulator's output."
        )
    _pass_on_notes(runs)
    starts = {run.start: name for name, run in started.items() if run.start is not None}
    start = min(starts, default=start)
    origin = min(run.begin if start is None else start for run in started.values()) if dated else 0
    axis = TimeAxis(dated, origin, start, unit)
    if len(starts) > 1:
        dates = listing(f"run {name} on {axis.spell(each)}" for each, name in starts.items())
        text = f"The runs start on different dates: {dates}. Days count from the first."
        notify("different-starts", text)
    wanted = _choose_times(list(started.values()), axis, options)

    faults = {name: fault for name, run in runs.items() if (fault := _fault(run, wanted, axis))}
    can_shut_in = {name for name in faults if not _starts_late(runs[name], wanted, axis)}
    dropped = settle_incomplete(faults, can_shut_in, options.incomplete, len(runs))
    kept = {name: run for name, run in runs.items() if name not in dropped}

    series = _common_series(kept, options)
    kept, units = _in_common_units(kept, series)
    kinds = np.array([series_kind(name) for name in series])
    if options.observations is not None:
        steps = np.unique(np.concatenate([run.clock for run in kept.values()]))
        begin = max(run.begin for run in kept.values())
        longest = max(kept.values(), key=lambda run: run.clock[-1])
        reports = longest.clock[longest.reported]
        wanted = with_observed(axis, wanted, steps, reports, options.observations, begin)
    require_memory(8.0 * len(kept) * len(series) * len(wanted), "The ensemble")
    cube = np.empty((len(kept), len(series), len(wanted)))
    for member, run in zip(cube, kept.values(), strict=True):
        clock, values = run.clock, run.columns_of(series)
        if run.begin < clock[0] > wanted[0]:
            # Many simulators leave out the start, where totals are 0.
            clock = np.r_[run.begin, clock]
            values = np.vstack([np.where(kinds == "total", 0, values[0]), values])
        member[:] = axis.resample(clock, values, kinds, wanted).T
    since = wanted[0] + axis.tolerance(wanted[0])
    early = [name for name, run in kept.items() if run.clock[0] > since]
    if early and not np.isin(kinds, ["rate", "total"]).all():
        notify(
            "before-first-step",
            f"{axis.spell(wanted[0])} comes before the first step of runs {listing(early)}, so "
            "their pressures and other states take the values of that step.",
        )

    frame = frame_of_cube(cube, list(kept), series, from_clock(wanted, dated))
    frame.attrs = {"units": units, "dropped": dropped}
    if start is not None:
        frame.attrs["start"] = axis.spell(start).replace(" ", "T")
    return frame


def _pass_on_notes(runs: dict[str, Run]) -> None:
    members = defaultdict(list)
    for name, run in runs.items():
        for note in run.notes:
            members[note].append(name)
    for note, names in list(members.items())[:4]:
        others = f" The same is true of {listing(names[1:])}." if len(names) > 1 else ""
        notify("doubtful-case", f"Run {names[0]} {note}.{others}")
    if rest := {names[0]: note for note, names in list(members.items())[4:]}:
        notify("doubtful-case", f"Also, {_describe(rest)}.")


def _choose_times(runs: list[Run], axis: TimeAxis, options: Options) -> Array:
    begins = sorted(run.begin for run in runs)
    last = max(run.clock[-1] for run in runs)
    # With longer steps a whole run has its first result later, though by less than one step.
    whole = max(
        run.begin
        for run in runs
        if run.begin == begins[0]
        or (run.start is None and (run.begin - begins[0] < np.diff(run.clock[:2]) * 0.99).any())
    )
    if options.dates is not None:
        wanted = axis.chosen(options.dates, options.dayfirst)
    elif options.frequency is not None:
        first = max(begins[(len(begins) - 1) // 2], whole)
        wanted = axis.regular(
            options.frequency, first, last + axis.tolerance(last), options.start is not None
        )
        # Many simulators write nothing for the start itself.
        if all(run.clock[0] > first for run in runs):
            wanted = wanted[wanted > first]
    else:
        finished = [run for run in runs if run.clock[-1] >= last - axis.tolerance(last)]
        since = whole - axis.tolerance(whole)
        schedules = [run.clock[run.reported & (run.clock >= since)] for run in finished]
        return _shared_report_times(schedules, axis)
    axis.check_span(wanted, begins[0], last)
    return wanted


def _shared_report_times(schedules: list[Array], axis: TimeAxis) -> Array:
    """The times that most members report; or the shortest schedule, if those are too few."""
    if all(np.array_equal(schedule, schedules[0]) for schedule in schedules):
        return schedules[0]
    times, counts = np.unique(np.concatenate(schedules), return_counts=True)
    edges = np.flatnonzero(np.r_[True, np.diff(times) > axis.tolerance(times[1:])])
    groups = zip(np.split(times, edges[1:]), np.split(counts, edges[1:]), strict=True)
    commonest = np.array([copies[votes.argmax()] for copies, votes in groups])
    votes = np.add.reduceat(counts, edges)
    shared, shortest = commonest[votes > len(schedules) / 2], min(schedules, key=len)
    if len(shared) <= len(shortest) / 2:
        shared = shortest
    if votes.min() < len(schedules):
        notify(
            "different-times",
            f"The runs report at different times, and are aligned on {len(shared)} of the "
            f"{len(votes)} times. To choose the times, use {option('dates')} or "
            f"{option('frequency')}.",
        )
    return shared


def _starts_late(run: Run, wanted: Array, axis: TimeAxis) -> bool:
    return not len(run.clock) or run.begin > wanted[0] + axis.tolerance(wanted[0])


def _fault(run: Run, wanted: Array, axis: TimeAxis) -> str:
    if not len(run.clock):
        return run.damage or "is empty"
    if _starts_late(run, wanted, axis):
        return f"begins at {axis.spell(run.begin)}, after {axis.spell(wanted[0])}"
    if run.damage:
        return f"{run.damage} and ends at {axis.spell(run.clock[-1])}"
    if run.clock[-1] < wanted[-1] - axis.tolerance(wanted[-1]):
        return f"stops at {axis.spell(run.clock[-1])}, before {axis.spell(wanted[-1])}"
    return ""


def _common_series(runs: dict[str, Run], options: Options) -> tuple[str, ...]:
    variants = {run.series: name for name, run in runs.items()}
    everywhere = set.intersection(*map(set, variants))
    anywhere = list(dict.fromkeys(name for series in variants for name in series))
    if len(everywhere) < len(anywhere):
        lacking = [name for name, run in runs.items() if len(run.series) < len(anywhere)]
        missing = [name for name in anywhere if name not in everywhere]
        problem = f"The series {listing(missing)} are missing from runs {listing(lacking)}"
        if not everywhere:
            raise InputError(f"{problem}, and none is in all. Read the runs of one model.")
        notify("missing-series", f"{problem}, and are left out.", missing)
    if not (common := tuple(name for name in anywhere if name in everywhere)):
        raise InputError(
            f"The runs have no series to read. Check {option('series')} and the files."
        )
    check_patterns(options.series or (), common)
    return common


def _in_common_units(
    runs: dict[str, Run], series: tuple[str, ...]
) -> tuple[dict[str, Run], dict[str, str]]:
    """Convert to the units that most members have."""
    votes: dict[str, Counter[str]] = {name: Counter() for name in series}
    for (names, units), count in Counter((run.series, run.units) for run in runs.values()).items():
        for name, unit in zip(names, units, strict=False):
            if unit and name in votes:
                votes[name][unit] += count
    usual = {name: each.most_common(1)[0][0] for name, each in votes.items() if each}
    if all(len(each) < 2 for each in votes.values()):
        return runs, usual
    changed = {}
    for member, run in runs.items():
        factors = [
            require_conversion(unit, usual.get(name), f"Run {member}: {name}", "in others")
            for name, unit in zip(run.series, run.units, strict=True)
        ]
        if set(factors) - {1}:
            changed[member] = replace(run, values=run.values * np.array(factors))
    if changed:
        text = f"Runs {listing(changed)} are in other units than the rest, and are converted."
        notify("converted-members", text, harmless=True)
    return runs | changed, usual
