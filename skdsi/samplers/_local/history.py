"""The readings of one curve, beside what the members give at the same times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skdsi._data.ensembles.curves import Curve
from skdsi._data.measurements.measurements import Measurements
from skdsi._data.measurements.operator import ObservationOperator, operators_by_curve
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert
from skdsi._numerics.moments import centred


@dataclass(eq=False)
class History:
    """`rows` are positions among the observations in use, and `place` is their H in the `curve`.

    `values` and their covariance `errors` are physical. All else is in the curve's warped units.
    """

    curve: Curve
    rows: Array
    place: ObservationOperator
    values: Array
    errors: Array

    def __post_init__(self) -> None:
        curve, place = self.curve, self.place
        self.clock = place(curve.clock[None])[0]
        self.members = place.blend(curve.asinh(curve.values[:, place.columns]))
        self.mean, self.anomalies = centred(self.members)
        steps = np.diff(np.unique(self.clock if len(self.rows) > 1 else curve.clock))
        self.usual_step = float(np.median(steps)) if len(steps) else 1.0

    @cached_property
    def covariance(self) -> Array:
        """The members' covariance, and one member's worth of shapes that none of them has."""
        n = len(self.members)
        covariance = self.anomalies.T @ self.anomalies / (n - 1)
        if len(covariance) == 1:
            return covariance
        deviation = np.gradient(self.anomalies, axis=1).std(axis=0) * (covariance.diagonal() > 0)
        return covariance + np.outer(deviation, deviation) * self.persistence(self.clock) / n

    def persistence(self, clock: Array) -> Array:
        """The correlation exp(-lag / usual step) of the times `clock` with the readings."""
        return np.exp(-np.abs(np.subtract.outer(clock, self.clock)) / self.usual_step)

    def linearised(self, at: Array) -> tuple[Array, Array]:
        """The readings as anomalies, and the warp's slope, along its tangent `at` some values.

        A tangent at the readings themselves would favour those that err towards a steep part.
        """
        slope = self.curve.asinh.slope(at)
        return self.curve.asinh(at) + slope * (self.values - at) - self.mean, slope

    def fitted(self) -> Array:
        """The physical history that best suits the members and the readings."""
        asinh, prior = self.curve.asinh, self.covariance
        readings = asinh(self.values) - self.mean
        slope = asinh.cautious_slope(self.values, np.sqrt(self.errors.diagonal()))
        for _ in range(2):
            fit = prior @ (invert(prior + self.errors * np.outer(slope, slope))[0] @ readings)
            at = asinh.undo(self.mean + fit)
            readings, slope = self.linearised(at)
        return at


def find_histories(measured: Measurements, curves: list[Curve]) -> list[History]:
    """The readings in use, by curve and in order of time."""
    found = operators_by_curve(measured.selection, np.arange(len(measured.used)), curves)
    return [
        History(curve, rows, place, measured.values[rows], measured.errors.covariance(rows))
        for curve, rows, place in found
    ]
