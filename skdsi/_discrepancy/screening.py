"""The observations as a method is to take them, once the histories have been examined."""

from dataclasses import replace

import numpy as np

from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.estimate import Estimate, Fit
from skdsi._discrepancy.events import CHANGE, DOWN, GROSS
from skdsi._discrepancy.series import BEYOND_ERROR
from skdsi._numerics.arrays import Array


def screened(stated: Measurements, found: Estimate) -> Measurements:
    """Averages of the readings that count, without their lasting changes, and with wider errors."""
    count = len(stated.targets)
    outliers, downtime, level_shifts, suspects, is_used = np.zeros((5, count), dtype=bool)
    odds = np.ones(count)
    values, fitted = found.stated.targets.copy(), np.full(count, np.nan)
    is_used[stated.used], blocks = True, []
    for series in found.series:
        level_shifts[series.unplanned] = True
    if not found.fits:
        return replace(stated, level_shifts=level_shifts)
    for series, fit in found.fits.items():
        events, rows = fit.averages.events, series.rows
        outliers[rows], downtime[rows] = events.labels[0] == GROSS, events.labels[0] == DOWN
        odds[rows] = events.weights @ (events.labels == events.labels[0])
        level_shifts[rows] = _has_changed(fit) & (events.labels[0] <= CHANGE)
        given = is_used[rows[fit.averages.middle]] & (not fit.averages.is_withheld)
        if fit.averages.is_suspect:
            suspects[rows] = level_shifts[rows] = events.labels[0] <= CHANGE
        kept = np.intersect1d(fit.averages.kept(), np.flatnonzero(given))
        chosen = rows[fit.averages.middle[kept]]
        is_used[rows], is_used[chosen] = False, True
        fitted[chosen], values[chosen], covariance = _on_the_tangent(fit, found, kept)
        blocks.append((chosen, covariance))
    used, bias = np.flatnonzero(is_used), found.stated.targets - stated.targets
    errors = stated.errors.replaced(
        np.searchsorted(stated.used, used),
        stated.operator.series[used],
        [(np.searchsorted(used, rows), covariance) for rows, covariance in blocks if len(rows)],
    )
    return replace(
        stated,
        selection=stated.operator.subset(used),
        values=(values - bias)[used],
        errors=errors,
        used=used,
        fitted=(fitted - bias)[used],
        is_inflated=bool(found.kinds),
        outliers=outliers,
        downtime=downtime,
        level_shifts=level_shifts,
        suspects=suspects,
        odds=odds,
    )


def _has_changed(fit: Fit) -> Array:
    """The readings after a change, unless a further one has undone it."""
    size, errors = np.abs(fit.changes), fit.averages.errors * fit.averages.slope
    return (size > errors) & (size > size.max() / BEYOND_ERROR)


def _on_the_tangent(fit: Fit, found: Estimate, kept: Array) -> tuple[Array, Array, Array]:
    """The fitted simulation, the physical averages without their changes, and their covariance.

    A discrepancy is a factor on a rate, and a method takes it as an amount. The two agree along
    the transform's tangent at the fitted simulation.
    """
    averages, series = fit.averages, fit.averages.series
    mean = series.place(series.mean[None])[0]
    left = averages.values - averages.mean_of(fit.simulation + fit.changes - mean)
    at = series.asinh.undo(fit.simulation[averages.middle])
    slope = series.asinh.slope(at)
    noise = averages.noise(found.drift, with_model_error=False)
    covariance = (fit.covariance + noise) / np.outer(slope, slope)
    return at[kept], (at + left / slope)[kept], covariance[np.ix_(kept, kept)]
