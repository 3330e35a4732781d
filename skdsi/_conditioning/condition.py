"""From a prior, measurements, a method and a random generator to samples."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skdsi._conditioning.inequalities import draw_within
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.task import Draw, Method, Task, draw_by_group
from skdsi._data.measurements.measurements import Measurements
from skdsi._data.measurements.table import ObservationTable
from skdsi._discrepancy.calendar_rates import by_calendar_day
from skdsi._discrepancy.estimate import Estimate, estimate
from skdsi._discrepancy.real_field import realise
from skdsi._discrepancy.screening import screened
from skdsi._numerics.arrays import Array
from skdsi._results.by_series import review_fit
from skdsi._results.status import review_collapse, review_limits, review_observations
from skdsi._support.progress import one_thread
from skdsi.exceptions import InputError

# No forecast is believed beyond this many times the largest value in the runs and the readings.
_FARTHEST = 1e4


@dataclass(frozen=True)
class Conditioned:
    """The `draw` for a `task`, the rows in conflict, the `fit` by series and what was `found`."""

    draw: Draw
    task: Task
    conflicts: Array
    fit: dict[str, Array]
    found: Estimate | None


def examine(
    prior: Prior, table: ObservationTable, method: Method | None
) -> tuple[Measurements, Estimate | None]:
    """The measurements as the `method` is to take them, and what the histories show."""
    stated = prior.measure(table)
    if method is None or not method.examines:
        return stated, None
    with one_thread():
        found = estimate(stated, prior.members, prior.constraints, method.discrepancy)
        return screened(stated, found), found


def condition(
    prior: Prior, table: ObservationTable, method: Method, rng: np.random.Generator
) -> Conditioned:
    measured, found = examine(prior, table, method)
    simulated, limits = measured.selection(prior.members), measured.limits
    model_error = measured.model_error_everywhere()
    conflicts = review_observations(measured, simulated)
    if limits:
        review_limits(measured, prior.runs(model_error))
    # What a member's limit comes to is not known until its model error has been drawn.
    is_left_to_method = method.meets_limits and model_error is None
    taken = measured if is_left_to_method else replace(measured, limits=())
    task = Task(prior, taken, slice(None), simulated, method.n_samples, rng)
    notes: dict[str, Any] = {}
    if method.choose is not None:
        algorithm, notes = method.choose(task)
        method = replace(method, draw=algorithm)

    draw_some = partial(_draw_real_field, task, method, found)
    if limits and not is_left_to_method:
        draw = draw_within(limits, draw_some, task.n_samples, prior.members.shape, rng)
        _enforce(draw, task)
    else:
        draw = draw_some(task.n_samples)
    _require_sound(draw.samples, measured)

    if found and found.drift:
        notes["drift"] = asdict(found.drift)
    has_collapsed = method.collapse != "never" and review_collapse(
        measured, simulated, prior.members, draw.samples, method.collapse == "localized"
    )
    draw.diagnostics |= {**notes, "collapsed": has_collapsed}
    fit = review_fit(measured, conflicts, draw.samples)
    if table.calendar is not None and table.uptime is not None:
        _add_measured_downtime(draw, task, prior.measure(table.calendar), table.uptime)
    return Conditioned(draw, replace(task, measured=measured), conflicts, fit, found)


def _draw_real_field(task: Task, method: Method, found: Estimate | None, n_samples: int) -> Draw:
    """The learned constraints are the simulator's, so they come before any model error."""
    task, constraints = replace(task, n_samples=n_samples), task.prior.constraints
    draw = _draw_scenarios(task, method)
    _enforce(draw, task)
    if (correction := task.measured.draw_model_error(draw.samples, task.rng)) is not None:
        draw.samples += correction
        draw.constraints = constraints = constraints.surviving(draw.samples)
        _enforce(draw, task)
    if found is not None and found.alters_samples:
        with one_thread():
            real = realise(draw.samples, found, constraints, task.rng)
        draw.simulated, draw.samples = draw.samples, real.samples
        draw.constraints, draw.discrepancy = real.constraints, real.summary
        _enforce(draw, task)
    return draw


def _add_measured_downtime(draw: Draw, task: Task, calendar: Measurements, uptime: Array) -> None:
    constraints, runs = draw.constraints or task.prior.constraints, task.prior.members
    real = by_calendar_day(draw.samples, calendar, uptime, runs, constraints, task.rng)
    draw.simulated = draw.samples if draw.simulated is None else draw.simulated
    draw.samples, draw.constraints = real.samples, real.constraints
    for code, row in real.summary.items():
        found = draw.discrepancy.setdefault(code, {})
        found["uptime"] = row["uptime"] * found.get("uptime", 1.0)
    _enforce(draw, task)


def _draw_scenarios(task: Task, method: Method) -> Draw:
    if (scenarios := task.prior.scenarios) is None:
        return method.draw(task)
    groups, names = scenarios.members(), pd.Index(list(scenarios.names), name="scenario")
    evidence = method.log_likelihoods(task, groups)
    draw, chances, drawn = draw_by_group(task, groups, scenarios.prior, evidence, method.draw)
    table = pd.DataFrame({"prior": scenarios.prior, "posterior": chances}, names)
    draw.diagnostics |= {"sample_scenarios": scenarios.names[drawn], "scenarios": table}
    return draw


def _enforce(draw: Draw, task: Task) -> None:
    constraints = draw.constraints or task.prior.constraints
    constraints.enforce(draw.samples, task.measured.selection.columns)


def _require_sound(samples: Array, measured: Measurements) -> None:
    """The last guard against samples that are NaN, infinite or absurd."""
    stated = [measured, *(each for _, each in measured.limits)]
    given = [np.abs(each.table.values[each.present]) for each in stated]
    largest = np.concatenate([np.abs(measured.member) + measured.ranges, *given]).max()
    with np.errstate(over="ignore", invalid="ignore"):
        if np.sqrt(np.vecdot(samples, samples).max()) < _FARTHEST * largest:
            return
    sizes = np.maximum(samples.max(axis=0), -samples.min(axis=0))
    if len(unsound := np.flatnonzero(~(sizes <= _FARTHEST * largest))):
        raise InputError(
            f"The forecast of {measured.operator.layout.describe(unsound[0])} reaches "
            f"{sizes[unsound[0]]:.3g}, though no run or observation exceeds {largest:.3g}. Check "
            "the units and errors of the observations, since they lie far from the runs."
        )
