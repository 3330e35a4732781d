"""One set of observations, checked and matched to an ensemble: all that a sampler needs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skdsi._data.measurements.errors import Errors, build_errors
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._data.measurements.table import ObservationTable
from skdsi._numerics.arrays import Array

CHANGED = "follows a level shift that no run has"
# A saved posterior may have that note in the words of its own release.
CHANGED_NOTES = (CHANGED, "follows a lasting change")
_OFF_LEVEL = "is at a level that no run has"
SUSPECT = "is at a level that the other wells rule out, and has no say in theirs"

# A spread this far below the error cannot move the posterior.
_NEGLIGIBLE_SPREAD = 1e-9
# A reading this many errors from a certain value is a conflict, and says nothing of the meter.
_NO_ERROR = 5.0
_BEYOND_DOUBT = 0.9


@dataclass(frozen=True)
class Measurements:
    """`selection`, `values` and `errors` are H, d_obs and C_D for the observations in `used`.

    The other arrays cover every row of the `table`. `targets` and `deviations` are the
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
    table: ObservationTable
    given_errors: Array
    targets: Array
    deviations: Array
    present: Array
    flat: Array
    outliers: Array
    downtime: Array
    level_shifts: Array
    ranges: Array
    member: Array
    fitted: Array | None = None
    suspects: Array | None = None
    odds: Array | None = None
    is_inflated: bool = False
    limits: tuple[tuple[int, "Measurements"], ...] = ()

    @property
    def operator(self) -> ObservationOperator:
        return self.table.operator

    def only(self, kept: Array) -> "Measurements":
        """The same, with no observations but those at the positions `kept` in `used`."""
        used = self.used[kept]
        if self.fitted is None:
            is_kept = np.isin(np.arange(len(self.present)), used)
            return measure(self.table.only(is_kept), self.ranges, self.member)
        selection, values, fitted = self.operator.subset(used), self.values[kept], self.fitted[kept]
        errors = self.errors.replaced(kept, selection.series, [])
        return replace(
            self, selection=selection, values=values, errors=errors, used=used, fitted=fitted
        )

    def model_error_everywhere(self) -> tuple[Array, Array] | None:
        """Its bias and a factor of its covariance, if they are known in every column."""
        return self.table.model_error.everywhere if self.table.model_error else None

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

    def as_given(self) -> "Measurements":
        """Unscreened, but for outliers and downtime. Screening hides a level shift from a test."""
        counts = self.present & ~self.outliers & ~self.downtime
        return measure(self.table.only(counts), self.ranges, self.member)

    def _off_from_the_start(self) -> Array:
        """The `level_shifts` of series in which no sound observation comes before any of them."""
        series, clock = self.operator.series, np.nan_to_num(self.operator.clock)
        is_sound = self.present & ~(self.level_shifts | self.outliers | self.downtime)
        first = np.full(self.operator.layout.n_series, np.inf)
        np.minimum.at(first, series[is_sound], clock[is_sound])
        rows = np.flatnonzero(self.level_shifts)
        return rows[~np.isin(series[rows], series[rows[clock[rows] > first[series[rows]]]])]

    def to_frame(self) -> pd.DataFrame:
        """Every observation that was given, with its status before any test for conflict."""
        status = np.where(self.present, "used", "missing").astype(object)
        status[self.flat] = "no spread"
        status[self.outliers], status[self.downtime] = "outlier", "downtime"
        notes = np.full(len(status), "", dtype=object)
        notes[np.isnan(self.table.values)] = "has no value"
        values, errors = self.table.values, self.given_errors
        if (calendar := self.table.calendar) is not None:
            # The samples are by calendar day, so that is how the readings are shown beside them.
            values, errors = calendar.values, calendar.noise.deviations(calendar.values)
            is_down = calendar.present & ~self.present
            status[is_down], notes[is_down] = "downtime", "has no hours on stream"
        notes[self.outliers] = "is far from the other observations of its series"
        notes[self.downtime] = "counts for the uptime, and not for the rate while flowing"
        notes[self.level_shifts] = CHANGED
        notes[self._off_from_the_start()] = _OFF_LEVEL
        if self.suspects is not None:
            notes[self.suspects] = SUSPECT
        odds = np.ones(len(notes)) if self.odds is None else self.odds
        for row in np.flatnonzero(odds < _BEYOND_DOUBT).tolist():
            notes[row] = f"{notes[row] or 'is used'}, in {100 * odds[row]:.0f} % of the samples"
        for row, note in (self.operator.notes | self.operator.unmatched).items():
            notes[row] = "; ".join(filter(None, [notes[row] * bool(self.present[row]), note]))
        return self.operator.to_frame().assign(
            value=values, error=errors, status=status, note=notes
        )


def measure(table: ObservationTable, ranges: Array, member: Array) -> Measurements:
    """Give a table its C_D. `ranges` are those of the prior in each column; `member` is any one."""
    operator, values, error = table.operator, table.values, table.model_error
    scale, present = table.noise.checked(values, operator.describe), table.present
    targets = values if error is None else values - error.bias
    deviations = scale if error is None else error.added_to(scale)
    flat = present & (operator(ranges[None])[0] <= _NEGLIGIBLE_SPREAD * scale)
    if flat.any():
        # Where the truth is known, a reading shows its error, and so those that go with it.
        gaps = np.abs(targets - operator(member[None])[0]) / deviations
        flat &= ~(_is_linked(table, present & ~flat) & (gaps < _NO_ERROR))
    used = np.flatnonzero(present & ~flat)
    errors = build_errors(table.noise, scale, used, operator.series, operator.clock)
    if error is not None:
        errors = errors.plus_independent(error.independent[used])
        if error.factor is not None and len(used):
            errors = errors.plus(error.factor[:, used])
    nowhere = np.zeros(len(values), dtype=bool)
    return Measurements(
        selection=operator.subset(used),
        values=targets[used],
        errors=errors,
        used=used,
        table=table,
        given_errors=scale,
        targets=targets,
        deviations=deviations,
        present=present,
        flat=flat,
        outliers=nowhere,
        downtime=nowhere,
        level_shifts=nowhere,
        ranges=ranges,
        member=member,
        limits=tuple((sign, measure(each, ranges, member)) for sign, each in table.limits),
    )


def _is_linked(table: ObservationTable, informative: Array) -> Array:
    """Whether each observation's error is correlated with anything that the forecast needs."""
    noise, error, series = table.noise, table.model_error, table.operator.series
    factor = None if error is None else error.factor
    linked = np.zeros(len(series), bool) if factor is None else np.abs(factor).sum(axis=0) > 0
    if noise.length is not None:
        return linked | np.isin(series, series[informative])
    if noise.covariance is not None and informative.any():
        return linked | (np.count_nonzero(noise.covariance, axis=0) > 1)
    return linked


def first_copies(operator: ObservationOperator, *values: Array) -> Array:
    """For each row, the first that has the same entry and the same `values`."""
    if len(np.unique(operator.after)) == len(operator):
        return np.arange(len(operator))
    keys = np.column_stack([operator.after, np.nan_to_num(operator.clock), *values])
    _, first, copy_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first[copy_of.ravel()]
