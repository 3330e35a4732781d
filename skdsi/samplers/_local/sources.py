"""Each history, denoised and reduced to a few numbers from which the forecasts are learned."""

from dataclasses import dataclass

import numpy as np

from skdsi._data.measurements.measurements import Measurements
from skdsi._data.measurements.noise import are_relative
from skdsi._numerics.arrays import Array
from skdsi._numerics.inverse import invert
from skdsi.samplers._local.history import History

# A history's features are its last value, then this many principal components.
N_COMPONENTS = 6
N_FEATURES = 1 + N_COMPONENTS


@dataclass(eq=False)
class Source:
    """A history in warped units, with its `readings` as anomalies and their covariance `errors`.

    `noise` holds a draw of the errors for each rehearsal.
    """

    history: History
    readings: Array
    errors: Array
    noise: Array


def paired_noise(measured: Measurements, count: int) -> Array:
    """Draws of the errors in opposite pairs, whose chance effects mostly cancel."""
    # A fixed seed, so that the posterior depends on the data alone, and the seed only samples it.
    noise = measured.errors.draw(-(-count // 2), np.random.default_rng(1))
    return np.vstack([noise, -noise])[:count]


def prepare_sources(histories: list[History], noise: Array, measured: Measurements) -> list[Source]:
    """`noise` has a row for each rehearsal."""
    sources = []
    for history in histories:
        at = np.array(np.nan) if measured.fitted is None else measured.fitted[history.rows]
        readings, slope = history.linearised(history.fitted() if np.isnan(at).any() else at)
        transformed = history.errors * np.outer(slope, slope)
        sources.append(Source(history, readings, transformed, noise[:, history.rows] * slope))
    return sources


def feature_map(history: History, errors: Array) -> Array:
    """The matrix that takes anomalies with these `errors` to features of about unit size.

    It is the Kalman gain (C + R)^-1 C, then a projection. So a history that is mostly noise has
    features near 0, and no say in any forecast.
    """
    covariance = history.covariance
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
    return invert(covariance + errors)[0] @ (covariance @ projection)


def error_levels(histories: list[History], measured: Measurements) -> Array:
    """Each history's error as a share of its size, rounded so that most readings give the same."""
    rows = [measured.used[history.rows] for history in histories]
    relative = any(are_relative(measured.given_errors[r], measured.given_values[r]) for r in rows)
    levels = np.empty(len(histories))
    for at, (history, own) in enumerate(zip(histories, rows, strict=True)):
        asinh = history.curve.asinh
        values = measured.given_values[own] if relative else asinh.undo(history.mean)
        levels[at] = np.median(measured.deviations[own] * asinh.slope(values))
    decades = np.log10(levels)
    usual = np.median(decades)
    return 10 ** (np.round(2 * usual) / 2 + np.trunc(decades - usual))
