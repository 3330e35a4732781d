"""A request for samples, its answer, and how both divide among groups of members."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array


@dataclass
class Task:
    """Draw `n_samples` given `measured`, from the members `rows`, whose H d is `simulated`."""

    measured: Measurements
    rows: Array | slice
    simulated: Array
    n_samples: int
    rng: np.random.Generator

    def innovations(self) -> Array:
        """C_D^-1/2 (d_obs - H d) for each member."""
        return self.measured.innovations(self.simulated)


@dataclass
class Draw:
    """New samples, which the caller may write to, and what there is to report about them."""

    samples: Array
    diagnostics: dict[str, Any] = field(default_factory=dict)
    # The laws that the samples obey, where those are not all of the members'.
    constraints: ConstraintSet | None = None
    # The samples as the simulator would give them, if a discrepancy or events were added.
    simulated: Array | None = None
    # What was added to each series, by its code, as rows of `Posterior.discrepancy`.
    discrepancy: dict[int, dict[str, float]] = field(default_factory=dict)
    holds_model_error: bool = False
    # Each observation's error with what a transformer loses, where that was added.
    errors: Array | None = None


Method = Callable[[Task], Draw]


def draw_by_group(task: Task, groups: list[Array], drawn: Array, draw: Method) -> Draw:
    """Draw sample i from the group `drawn[i]`. Groups hold positions among the task's members."""
    rows = np.arange(len(task.simulated)) if isinstance(task.rows, slice) else task.rows
    samples = np.empty((task.n_samples, task.measured.operator.layout.n_columns))
    reports, errors, commonest = [], None, np.bincount(drawn).argmax()
    for code in np.unique(drawn):
        group, here = groups[code], drawn == code
        count = int(here.sum())
        part = draw(Task(task.measured, rows[group], task.simulated[group], count, task.rng))
        samples[here] = part.samples
        errors = part.errors if code == commonest else errors
        reports.append((here, part.diagnostics))
    return Draw(samples, _merge(reports), errors=errors)


def _merge(reports: list[tuple[Array, dict[str, Any]]]) -> dict[str, Any]:
    """Arrays hold a value per sample, and sizes add up."""
    merged: dict[str, Any] = {}
    for here, report in reports:
        for key, value in report.items():
            if isinstance(value, np.ndarray):
                merged.setdefault(key, np.zeros(len(here), value.dtype))[here] = value
            else:
                merged[key] = merged.get(key, 0) + value
    return merged
