"""From samples of the simulator to samples of the real field."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._constraints.reconcile import reconcile
from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.balance import contradicted, pass_on
from skdsi._discrepancy.draws import Luck, SharedNoise, conditioned
from skdsi._discrepancy.estimate import Estimate, Fit
from skdsi._discrepancy.future_changes import follow_members, rate_of_changes
from skdsi._discrepancy.likelihood import Likelihood
from skdsi._discrepancy.process import FAST, WHITE, parts_of
from skdsi._discrepancy.series import BEYOND_ERROR, Series
from skdsi._discrepancy.summary import over_the_history, share_of_forecast
from skdsi._discrepancy.uptime import Uptime, add_downtime, uptime_so_far
from skdsi._numerics.arrays import Array

_SMOOTH_PERIODS = 4


@dataclass
class RealField:
    """Its `samples`, the `constraints` that they still obey, and each series' `summary`, by its code."""

    samples: Array
    constraints: ConstraintSet
    summary: dict[int, dict[str, float]]


def realise(
    simulated: Array, found: Estimate, constraints: ConstraintSet, rng: np.random.Generator
) -> RealField:
    """Add the discrepancy, then the lasting changes, then the downtime."""
    samples, stated = simulated.copy(), found.stated
    constraints = constraints.without(
        np.concatenate([_freed(each, found, constraints) for each in found.series])
    )
    measured, errors = stated.operator.after[stated.present], np.where(stated.ranges > 0, np.inf, 0)
    np.minimum.at(errors, measured, stated.deviations[stated.present])

    changes, uptimes = _add_discrepancy(samples, found, rng)
    np.clip(samples, constraints.lower, constraints.upper, out=samples)
    if any(map(found.sizes_of, found.fits)):
        reconcile(constraints, samples, np.isin(np.arange(len(errors)), measured))

    before = samples.copy() if constraints.identities else samples
    for series, own in changes.items():
        samples[:, series.curve.columns] = _changed(samples[:, series.curve.columns], series, own)
    np.clip(samples, constraints.lower, constraints.upper, out=samples)
    rows = {series: over_the_history(series, simulated, samples) for series in found.fits}
    suspects = [s.curve.columns for s, fit in found.fits.items() if fit.averages.is_suspect]
    for columns in contradicted(constraints, before, samples, errors, np.hstack([[], *suspects])):
        samples[:, columns] = before[:, columns]

    constraints = constraints.allowing_stops(add_downtime(samples, found, uptimes, rng))
    for series in found.series:
        _follow_unplanned(samples, series, stated, rng)
    pass_on(constraints, before, samples)
    for series, row in rows.items():
        row["share"] = share_of_forecast(series, simulated, samples)
        row["uptime"] = uptimes[series].mean if series in uptimes else 1.0
    codes = stated.operator.series
    return RealField(
        samples, constraints, {code: rows[s] for s in rows for code in set(codes[s.rows])}
    )


def gain_of(found: Estimate, simulated: Array, real: Array) -> Array:
    """How far each real value moves with its simulated one: in proportion, if it is a rate."""
    gain = np.ones(real.shape)
    for series in found.series:
        if series.is_rate:
            ours, theirs = real[:, series.curve.columns], simulated[:, series.curve.columns]
            base = np.maximum(theirs, np.minimum(ours, series.asinh.knee))
            gain[:, series.curve.columns] = np.divide(
                ours, base, np.ones(base.shape), where=base > 0
            )
    return gain


def _freed(series: Series, found: Estimate, constraints: ConstraintSet) -> Array:
    """The columns whose learned limits and order the readings show to be the simulator's alone."""
    columns = series.curve.columns
    freed = series.unplanned_steps
    if (fit := found.fits.get(series)) is not None:
        averages, steps = fit.averages, columns[series.place.after]
        fitted = series.asinh.undo(
            fit.simulation + found.is_carried * fit.discrepancy + fit.changes
        )
        allowed = np.clip(fitted, constraints.lower[steps], constraints.upper[steps])
        if series.kind != "total" and any(columns[0] in run for run in constraints.rising):
            allowed = np.maximum.accumulate(allowed)
        beyond = (np.abs(fitted - allowed) > BEYOND_ERROR * averages.errors)[averages.counted]
        if beyond.sum() > 1 or (fit.changes[-1] and not series.varies[series.place.after[-1]]):
            freed = np.r_[freed, np.flatnonzero(~series.is_shut)]
    return columns[freed]


def _add_discrepancy(
    samples: Array, found: Estimate, rng: np.random.Generator
) -> tuple[dict[Series, Array], dict[Series, Uptime]]:
    """Change the `samples`. Return the warped changes and the uptimes that are drawn with it."""
    n, by_kind, changes, uptimes = len(samples), defaultdict(list), {}, {}
    lucks: dict[object, Luck] = defaultdict(lambda: Luck.of(n, rng))
    rate = rate_of_changes(found)
    for series in found.series:
        if series in found.fits or found.sizes_of(series):
            by_kind[series.quantity].append(series)
    for name, members in by_kind.items():
        correlation = found.kinds[name].correlation if name in found.kinds else 0
        shared = SharedNoise(members, correlation, n, rng)
        for series in members:
            columns, luck = series.curve.columns, lucks[series.well]
            transformed, jumps, paths = _drawn(series, samples[:, columns], found, shared, luck)
            if jumps.any():
                changes[series] = jumps
            if series.is_rate and (fit := found.fits.get(series)):
                uptimes[series] = uptime_so_far(
                    fit, series.asinh.undo(transformed + jumps), paths, luck
                )
            if found.sizes_of(series):
                samples[:, columns[series.varies]] = series.asinh.undo(
                    transformed[:, series.varies]
                )
            if rate and series in found.fits and series.kind != "total":
                waits = -np.log(luck.onset) / rate
                samples[:, columns] = follow_members(
                    samples[:, columns], series, waits, luck.member
                )
    return changes, uptimes


def _drawn(
    series: Series, curves: Array, found: Estimate, shared: SharedNoise, luck: Luck
) -> tuple[Array, Array, Array]:
    """The warped `curves` with their discrepancy, their changes, and each one's row of labels."""
    n, fit, transformed = len(curves), found.fits.get(series), series.asinh(curves)
    if fit is None:
        variances = found.kinds[series.quantity].sizes.by_group()
        transformed += shared.free_draws(
            series, parts_of(series, transformed.mean(axis=0)), variances
        )
        return transformed, np.zeros(1), np.zeros(n, np.intp)
    events, variances = fit.averages.events, fit.sizes.by_group()
    paths = np.minimum(np.searchsorted(events.weights.cumsum(), luck.path), len(events.weights) - 1)
    if not found.sizes_of(series) and not events.labels.any():
        return transformed, np.zeros(1), paths
    likelihood = Likelihood(fit.averages)
    if variances.any():
        transformed += shared.free_draws(series, likelihood.parts, variances)
    more, jumps = conditioned(likelihood, variances, found, transformed, paths, luck, shared.rng)
    transformed += more
    if variances.any() and series.quantity not in found.kinds:
        _smooth_unseen(transformed, series.asinh(curves), fit)
    return transformed, jumps, paths


def _smooth_unseen(real: Array, simulated: Array, fit: Fit) -> None:
    """Where no other series has shown wiggles, those within the meter's error are a mere guess."""
    series, noise = fit.averages.series, np.median(fit.averages.white) ** 2
    if fit.sizes.variances[[WHITE, FAST]].sum() * series.unit**2 < noise:
        steps, last = np.flatnonzero(series.varies), series.place.after[-1]
        width = _SMOOTH_PERIODS * series.period / np.median(np.diff(series.curve.clock))
        smooth = gaussian_filter1d((real - simulated)[:, steps], width)[:, steps > last]
        real[:, steps[steps > last]] = simulated[:, steps[steps > last]] + smooth


def _changed(curves: Array, series: Series, changes: Array) -> Array:
    """A factor that was seen at low rates says nothing of high ones, so there it is an amount."""
    seen = np.minimum(curves, curves[:, series.place.after].max(axis=1, keepdims=True))
    moved = series.asinh.undo(series.asinh(seen) + changes) - seen
    return curves + moved * ~series.is_shut


def _follow_unplanned(
    samples: Array, series: Series, stated: Measurements, rng: np.random.Generator
) -> None:
    """Where all members are shut and the well flowed, only the readings say how much."""
    if len(rows := series.unplanned):
        columns, steps = np.unique(stated.operator.after[rows], return_inverse=True)
        counts = np.bincount(steps)
        mean = np.bincount(steps, stated.targets[rows]) / counts
        error = np.sqrt(np.bincount(steps, stated.deviations[rows] ** 2)) / counts
        samples[:, columns] = np.maximum(
            mean + error * rng.standard_normal((len(samples), len(mean))), 0
        )
