"""One set of observations, checked and matched to an ensemble: all that a sampler needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.measurements.errors import Errors, build_errors
from skdsi._data.measurements.model_error import ModelError
from skdsi._data.measurements.noise import (
    CorrelatedNoise,
    check_errors,
    is_covariance,
    standard_deviations,
)
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError

CHANGED = "follows a lasting change that no member has"
SUSPECT = "is at a level that the other wells rule out, and has no say in theirs"

# A spread this far below the error cannot move the posterior.
_NEGLIGIBLE_SPREAD = 1e-9
# A reading this many errors from a certain value is a conflict, and says nothing of the meter.
_NO_ERROR = 5.0
_BEYOND_DOUBT = 0.9


@dataclass(frozen=True)
class Measurements:
    """`selection`, `values` and `errors` are H, d_obs and C_D for the observations in `used`.

    The other arrays cover every observation that was given. `targets` and `deviations` are the
    given values and errors with the model error allowed for. Only screened ones have
    `outliers` and readings in `downtime`, which are set aside, or `level_shifts` from all members,
    which follow a lasting change or are `suspects` of a wrong unit. `odds` is the chance that each
    is what it was taken for. There, one row of `used` may stand for an average of several, `fitted`
    is the simulation that suits them best, and the errors hold a discrepancy if they are widened.
    `limits` are the inequalities, each with the sign of the limit less an allowed value.
    """

    selection: ObservationOperator
    values: Array
    errors: Errors
    used: Array
    operator: ObservationOperator
    given_values: Array
    given_errors: Array
    targets: Array
    deviations: Array
    present: Array
    flat: Array
    outliers: Array
    downtime: Array
    level_shifts: Array
    noise: Any
    ranges: Array
    member: Array
    model_error: ModelError | None
    fitted: Array | None = None
    suspects: Array | None = None
    odds: Array | None = None
    is_inflated: bool = False
    limits: tuple[tuple[int, "Measurements"], ...] = ()

    def only(self, kept: Array) -> "Measurements":
        """The same, with no observations but those at the positions `kept` in `used`."""
        used = self.used[kept]
        if self.fitted is not None:
            errors = self.errors.replaced(kept, self.operator.series[used], [])
            return replace(
                self,
                selection=self.operator.subset(used),
                values=self.values[kept],
                errors=errors,
                used=used,
                fitted=self.fitted[kept],
            )
        values = np.full(len(self.present), np.nan)
        values[used] = self.given_values[used]
        return give_errors(
            values, self.operator, self.noise, self.ranges, self.member, self.model_error
        )

    def model_error_everywhere(self) -> tuple[Array, Array] | None:
        """Its bias and a factor of its covariance, if they are known in every column."""
        return self.model_error._everywhere(self.operator.layout) if self.model_error else None

    def draw_model_error(self, samples: Array, rng: np.random.Generator) -> Array | None:
        """Draw it in every column, if known there, given what each sample leaves of d_obs."""
        if (known := self.model_error_everywhere()) is None:
            return None
        bias, factor = known
        observed = self.errors.whiten(self.selection(factor))
        innovations = self.innovations(self.selection(samples))
        explained, axes = np.linalg.eigh(observed @ observed.T)
        free = rng.standard_normal((len(samples), len(factor)))
        free *= np.sqrt(np.maximum(1 - explained, 0))
        return bias + (innovations @ observed.T + free @ axes.T) @ factor

    def originals(self) -> Array:
        """For each observation, the first that has the same entry, value and error."""
        operator, rows = self.operator, np.arange(len(self.present))
        return np.where(
            self.present, first_copies(operator, self.given_values, self.given_errors), rows
        )

    def covariance(self, rows: Array, with_model_error: bool = True) -> Array:
        """C_D among a few of all observations. Those not in `used` count as independent."""
        errors = self.errors if with_model_error else replace(self.errors, factors=())
        matrix, at = np.diag(self.deviations[rows] ** 2), np.searchsorted(self.used, rows)
        is_used = np.r_[self.used, -1][at] == rows
        matrix[np.ix_(is_used, is_used)] = errors.covariance(at[is_used])
        return matrix

    def innovations(self, simulated: Array) -> Array:
        """Whitened d_obs - H d, from H d."""
        return self.errors.whiten(self.values - simulated)

    def innovations_at_columns(self, part: Array) -> Array:
        """The same, from members given at `selection.columns` only."""
        return self.innovations(self.selection.blend(part))

    def descent(self, innovations: Array) -> Array:
        """Minus the gradient of half the squared `innovations`, in `selection.columns`."""
        return self.errors.whiten_adjoint(innovations) @ self.selection.matrix

    def inflated(self, factor: Array) -> "Measurements":
        """Add the covariance ``factor.T @ factor`` to the errors."""
        return replace(self, errors=self.errors.plus(factor))

    def percentiles(self, members: Array) -> Array:
        """P10, P50 and P90 of `members`, with a row for every observation that was given."""
        levels = self.operator.percentiles(members, [10, 50, 90])
        levels[list(self.operator.unmatched)] = np.nan
        return levels

    def to_frame(self) -> pd.DataFrame:
        """Every observation that was given, with its status before any test for conflict."""
        status = np.where(self.present, "used", "missing").astype(object)
        status[self.flat] = "no spread"
        status[self.outliers], status[self.downtime] = "outlier", "downtime"
        notes = np.full(len(status), "", dtype=object)
        notes[np.isnan(self.given_values)] = "has no value"
        notes[self.outliers] = "is far from the other readings of its series"
        notes[self.downtime] = "counts for the uptime, and not for the rate while flowing"
        notes[self.level_shifts] = CHANGED
        if self.suspects is not None:
            notes[self.suspects] = SUSPECT
        odds = np.ones(len(notes)) if self.odds is None else self.odds
        for row in np.flatnonzero(odds < _BEYOND_DOUBT).tolist():
            notes[row] = f"{notes[row] or 'is used'}, in {100 * odds[row]:.0f} % of the samples"
        for row, note in (self.operator.notes | self.operator.unmatched).items():
            notes[row] = "; ".join(filter(None, [notes[row] * bool(self.present[row]), note]))
        return self.operator.to_frame().assign(
            value=self.given_values, error=self.given_errors, status=status, note=notes
        )


def give_errors(
    values: Array,
    operator: ObservationOperator,
    noise: Any,
    ranges: Array,
    member: Array,
    model_error: ModelError | None,
) -> Measurements:
    """Check one case. `ranges` are those of the prior in each column, and `member` is any one."""
    if np.isinf(values).any():
        raise InputError(f"Observation {operator.describe(np.isinf(values).argmax())} is inf.")
    scale = standard_deviations(noise, values)
    check_errors(scale, values, operator.describe)
    present = ~np.isnan(values)
    present[list(operator.unmatched)] = False
    flat = present & (operator(ranges[None])[0] <= _NEGLIGIBLE_SPREAD * scale)
    targets, deviations, independent, factor = values, scale, None, None
    if model_error is not None:
        bias, independent, factor = model_error._at(operator)
        targets, deviations = values - bias, np.hypot(scale, independent)
        if factor is not None:
            deviations = np.hypot(deviations, np.linalg.norm(factor, axis=0))
    if flat.any():
        # Where the truth is known, a reading shows its error, and so those that go with it.
        gaps = np.abs(targets - operator(member[None])[0]) / deviations
        flat &= ~(_is_linked(noise, factor, operator, present & ~flat) & (gaps < _NO_ERROR))
    used = np.flatnonzero(present & ~flat)
    errors = build_errors(noise, scale, used, operator.series, operator.clock)
    if independent is not None:
        errors = errors.plus_independent(independent[used])
    if factor is not None and len(used):
        errors = errors.plus(factor[:, used])
    nowhere = np.zeros(len(values), dtype=bool)
    return Measurements(
        selection=operator.subset(used),
        values=targets[used],
        errors=errors,
        used=used,
        operator=operator,
        given_values=values,
        given_errors=scale,
        targets=targets,
        deviations=deviations,
        present=present,
        flat=flat,
        outliers=nowhere,
        downtime=nowhere,
        level_shifts=nowhere,
        noise=noise,
        ranges=ranges,
        member=member,
        model_error=model_error,
    )


def _is_linked(
    noise: Any, factor: Array | None, operator: ObservationOperator, informative: Array
) -> Array:
    """Whether each observation's error is correlated with anything that the forecast needs."""
    linked = (np.zeros((1, len(operator))) if factor is None else np.abs(factor)).sum(axis=0) > 0
    if isinstance(noise, CorrelatedNoise):
        return linked | np.isin(operator.series, operator.series[informative])
    if is_covariance(noise) and informative.any():
        return linked | (np.count_nonzero(np.asarray(noise), axis=0) > 1)
    return linked


def first_copies(operator: ObservationOperator, *values: Array) -> Array:
    """For each row, the first that has the same entry and the same `values`."""
    if len(np.unique(operator.after)) == len(operator):
        return np.arange(len(operator))
    keys = np.column_stack([operator.after, np.nan_to_num(operator.clock), *values])
    _, first, copy_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first[copy_of.ravel()]
