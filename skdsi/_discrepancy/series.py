"""One series with its readings, in the units in which its discrepancy is modelled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skdsi._data.ensembles.curves import Curve
from skdsi._data.ensembles.names import quantity_of, series_kind, well_of
from skdsi._data.measurements.measurements import Measurements
from skdsi._data.measurements.noise import are_relative, error_at, nearly_relative_at
from skdsi._data.measurements.operator import ObservationOperator, operators_by_curve
from skdsi._numerics.arrays import Array, zero_columns
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.moments import centred, median

# A reading is judged by the others of its series, which have to outvote it.
FEWEST_READINGS = 5
# A gap of this many errors is more than the meter can explain.
BEYOND_ERROR = 3.0
# A rate's discrepancy is a factor down to this share of its size, and an amount below it.
_KNEE = 0.4
# That size is read off the latest fifth of the history, up to this many times the members'.
_LATEST_PARTS, _LARGEST_SIZE = 5, 3
# A series without a telling name is taken for a rate if it varies by this share of its size.
_SPREAD_OF_A_RATE = 0.2
# Events are timed in hundredths of the simulated period, so that daily and monthly readings agree.
_PERIODS = 100
# A fill value such as 1e30 would swamp the others in rounding, and is as gross at this distance.
_FARTHEST = 1e4


@dataclass(eq=False)
class Series:
    """`rows` are positions among all observations, and `place` is their H within the `curve`.

    Both are in order of time, and may be empty. `values` and their `errors` are physical.
    The error of a mean is `widening` times that of one reading.
    Readings at steps in which every member is shut are not among them. Those that show a flow
    nonetheless are the rows `unplanned`, at the `unplanned_steps`.
    """

    curve: Curve
    rows: Array
    place: ObservationOperator
    values: Array
    errors: Array
    widening: Array
    unplanned: Array
    unplanned_steps: Array

    def __post_init__(self) -> None:
        if len(self.rows):
            reach = _FARTHEST * (np.ptp(self.curve.values) + median(self.errors))
            middle = float(self.curve.values.mean())
            beyond = np.maximum(np.abs(self.values - middle) / reach, 1)
            self.values = np.clip(self.values, middle - reach, middle + reach)
            self.errors = np.maximum(self.errors / beyond, self.errors.min())
        self.is_flowing = self.values > BEYOND_ERROR * self.errors
        self.is_shut = zero_columns(self.curve.values)
        self.varies = np.ptp(self.curve.values, axis=0) > 0
        self.well: object = well_of(self.curve.name) or self.curve
        self.quantity = quantity_of(self.curve.name or "")
        self.kind = series_kind(self.curve.name)

    @cached_property
    def is_rate(self) -> bool:
        members = self.curve.values
        is_wide = self.kind == "state" and members.std() > _SPREAD_OF_A_RATE * self.curve.size
        is_positive = members.min() >= 0 or np.isfinite(self.curve.floor)
        return bool(is_positive and (self.kind == "rate" or is_wide))

    @cached_property
    def asinh(self) -> AsinhTransform:
        """Nearly the logarithm for rates and totals. Heads and pressures keep their units."""
        if not self.is_rate and self.kind != "total":
            return AsinhTransform(self.curve.size, 0.0, False)
        members, flowing = self.curve.values, self.values[self.is_flowing]
        size, top = self.curve.size, float(members.max())
        if len(flowing) >= FEWEST_READINGS:
            latest = flowing[-max(len(flowing) // _LATEST_PARTS, FEWEST_READINGS) :]
            size = min(_LARGEST_SIZE * size, median(latest))
            top = max(top, float(np.percentile(flowing, 90)))
        return AsinhTransform(_KNEE * size, top / (_KNEE * size), True)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        mean, anomalies = centred(self.asinh(self.curve.values))
        return mean, anomalies / np.sqrt(len(anomalies) - 1)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def anomalies(self) -> Array:
        """A root of the members' covariance, with a row for each member."""
        return self._moments[1]

    @cached_property
    def unit(self) -> float:
        """The size by which discrepancies of different series are compared."""
        variance = (self.anomalies**2).sum() / max(self.varies.sum(), 1)
        noise = median(self.errors * self.asinh.slope(self.values)) if len(self.rows) else 0.0
        return float(np.sqrt(variance + noise**2))

    @cached_property
    def clock(self) -> Array:
        """The times of the readings."""
        is_timed = self.curve.name and np.isfinite(self.place.clock).all()
        return self.place.clock if is_timed else self.curve.clock[self.place.after]

    @cached_property
    def period(self) -> float:
        """The usual time between steps of the runs, but no less than a hundredth of their span."""
        steps = np.diff(self.curve.clock)
        return max(median(steps), steps.sum() / _PERIODS) if len(steps) else 1.0

    def errors_at(self, fitted: Array) -> Array:
        """A relative error is taken of the fitted value, or readings that err low count more."""
        if not are_relative(of_one := self.errors / self.widening, self.values):
            return nearly_relative_at(fitted, self.values, of_one) * self.widening
        return error_at(fitted, self.values, of_one) * self.widening


def find_series(curves: list[Curve], stated: Measurements) -> list[Series]:
    """Each curve, with the observations that measure it."""
    present = np.flatnonzero(stated.present)
    found = {own[0]: own[1:] for own in operators_by_curve(stated.operator, present, curves)}
    nothing, everything = (present[:0], stated.operator.subset(present[:0])), []
    for curve in curves:
        rows, place = found.get(curve, nothing)
        values, errors = stated.targets[rows], stated.deviations[rows]
        is_shut = place(1.0 * ~zero_columns(curve.values)[None])[0] == 0
        flows = is_shut & (values > BEYOND_ERROR * errors)
        # One such reading by itself is gross.
        has_neighbour = np.r_[False, flows][:-1] | np.r_[flows, False][1:]
        flows &= has_neighbour & (len(rows) >= FEWEST_READINGS)
        own = np.flatnonzero(~is_shut)
        readings = (
            rows[own],
            place.subset(own),
            values[own],
            errors[own],
            stated.table.noise.widening_at(rows[own]),
        )
        everything.append(Series(curve, *readings, rows[flows], place.after[flows]))
    return everything
