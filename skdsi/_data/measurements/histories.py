"""The readings of each curve: beside the members, then denoised and reduced to a few features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skdsi._data.ensembles.curves import Curve
from skdsi._data.measurements.measurements import Measurements
from skdsi._data.measurements.noise import are_relative
from skdsi._data.measurements.operator import ObservationOperator, operators_by_curve
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert
from skdsi._numerics.moments import centred

# A history's features are its last value, then this many principal components.
N_COMPONENTS = 6
N_FEATURES = 1 + N_COMPONENTS


@dataclass(eq=False)
class History:
    """`rows` are positions among the observations in use, and `place` is their H in the `curve`.

    `values` and their covariance `errors` are physical. All else is asinh-transformed.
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

    @cached_property
    def projection(self) -> Array:
        """The matrix that takes exact anomalies to their features."""
        covariance = self.covariance
        variances, projection = covariance.diagonal(), np.zeros((len(covariance), N_FEATURES))
        if not variances.any():
            return projection
        last = np.flatnonzero(variances)[-1]
        # A flow that has all but stopped must not be blown up to unit size.
        projection[last, 0] = 1 / np.sqrt(max(variances[last], 0.01 * variances.mean()))
        axes = np.linalg.eigh(covariance)[1][:, ::-1][:, :N_COMPONENTS]
        # Signs are arbitrary, and must not depend on the linear algebra library.
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
        projection[:, 1 : 1 + axes.shape[1]] = axes / np.sqrt(variances.sum())
        return projection

    def persistence(self, clock: Array) -> Array:
        """The correlation exp(-lag / usual step) of the times `clock` with the readings."""
        return np.exp(-np.abs(np.subtract.outer(clock, self.clock)) / self.usual_step)

    def linearised(self, at: Array) -> tuple[Array, Array]:
        """The readings as anomalies along the transform's tangent `at` some values, and its slope.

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


@dataclass(eq=False)
class Source:
    """A history with its transformed `readings` as anomalies, and their covariance `errors`.

    `noise` holds a draw of the errors for each leave-one-out case.
    """

    history: History
    readings: Array
    errors: Array
    noise: Array


def paired_noise(measured: Measurements, count: int) -> Array:
    """Draws of the errors in opposite pairs, whose chance effects mostly cancel."""
    # A fixed seed, so that the posterior depends on the data alone, and the seed only samples it.
    half = measured.errors.draw(-(-count // 2), np.random.default_rng(1))
    noise = np.vstack([half, half[: count // 2]])
    noise[len(half) :] *= -1
    return noise


def find_sources(measured: Measurements, curves: list[Curve], noise: Array) -> list[Source]:
    """The readings in use, by curve and in order of time. `noise` has a row for each case."""
    sources, in_use = [], np.arange(len(measured.used))
    for curve, rows, place in operators_by_curve(measured.selection, in_use, curves):
        values, stated = measured.values[rows], measured.errors.covariance(rows)
        history = History(curve, rows, place, values, stated)
        at = np.array(np.nan) if measured.fitted is None else measured.fitted[rows]
        readings, slope = history.linearised(history.fitted() if np.isnan(at).any() else at)
        errors = stated * np.outer(slope, slope)
        # Single precision is plenty for random draws, which are the largest arrays of a forecast.
        drawn = (noise[:, rows] * slope).astype(np.float32)
        sources.append(Source(history, readings, errors, drawn))
    return sources


def feature_map(history: History, errors: Array) -> Array:
    """The matrix that takes anomalies with these `errors` to features of about unit size.

    It is the Kalman gain (C + R)^-1 C, then a projection. So a history that is mostly noise has
    features near 0, and no say in any forecast.
    """
    covariance, projection = history.covariance, history.projection
    if not projection.any():
        return projection
    return invert(covariance + errors)[0] @ (covariance @ projection)


def error_levels(histories: list[History], measured: Measurements) -> Array:
    """Each history's error as a share of its size, rounded so that most readings give the same."""
    rows = [measured.used[history.rows] for history in histories]
    of_one = measured.given_errors / measured.table.noise.widening_at(
        np.arange(len(measured.present))
    )
    relative = any(are_relative(of_one[own], measured.table.values[own]) for own in rows)
    levels = np.empty(len(histories))
    for at, (history, own) in enumerate(zip(histories, rows, strict=True)):
        asinh = history.curve.asinh
        values = measured.table.values[own] if relative else asinh.undo(history.mean)
        levels[at] = np.median(measured.deviations[own] * asinh.slope(values))
    decades = np.log10(levels)
    usual = np.median(decades)
    return 10 ** (np.round(2 * usual) / 2 + np.trunc(decades - usual))
