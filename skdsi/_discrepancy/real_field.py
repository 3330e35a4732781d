"""From samples of the simulator to samples of the real field, and how far the two differ."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import fft

from skdsi._constraints.constraint_set import ConstraintSet, reconcile
from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.draws import SharedNoise, Uniforms, rate_of_changes, with_discrepancy
from skdsi._discrepancy.estimate import Estimate
from skdsi._discrepancy.series import BEYOND_ERROR, Series
from skdsi._discrepancy.suspects import contradicted, pass_on
from skdsi._discrepancy.uptime import Uptime, add_downtime, uptime_so_far
from skdsi._numerics.arrays import Array
from skdsi._numerics.moments import principal_components

# The simulated curve is described by this many principal components, given enough samples for each.
_MOST_SHAPES, _SAMPLES_PER_SHAPE = 10, 10
_MOST_SAMPLES = 500


@dataclass
class RealField:
    """Its `samples`, the `constraints` that they still obey, and a `summary` by series' code."""

    samples: Array
    constraints: ConstraintSet
    summary: dict[int, dict[str, float]]


def realise(
    simulated: Array, found: Estimate, constraints: ConstraintSet, rng: np.random.Generator
) -> RealField:
    """Add the discrepancy, then the lasting changes, then the downtime."""
    samples, stated = simulated.copy(), found.stated
    freed = [_freed(series, found, constraints) for series in found.series]
    constraints = constraints.without(np.concatenate(freed))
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
    rows = {series: _over_the_history(series, simulated, samples) for series in found.fits}
    suspects = [s.curve.columns for s, fit in found.fits.items() if fit.averages.is_suspect]
    for columns in contradicted(constraints, before, samples, errors, np.hstack([[], *suspects])):
        samples[:, columns] = before[:, columns]

    stopped = add_downtime(samples, found.series, uptimes, found.is_carried, rng)
    constraints = constraints.allowing_stops(stopped)
    for series in found.series:
        _follow_unplanned(samples, series, stated, rng)
    pass_on(constraints, before, samples)
    for series, row in rows.items():
        row["share"] = _share_of_forecast(series, simulated, samples)
        row["uptime"] = uptimes[series].mean if series in uptimes else 1.0
    codes = stated.operator.series
    summary = {code: row for series, row in rows.items() for code in set(codes[series.rows])}
    return RealField(samples, constraints, summary)


def gain_of(everything: list[Series], simulated: Array, real: Array) -> Array:
    """How far each real value moves with its simulated one: in proportion, if it is a rate."""
    gain = np.ones(real.shape)
    for series in everything:
        if series.is_rate:
            columns = series.curve.columns
            ours = real[:, columns]
            base = np.maximum(simulated[:, columns], np.minimum(ours, series.asinh.knee))
            gain[:, columns] = np.divide(ours, base, np.ones(base.shape), where=base > 0)
    return gain


def _freed(series: Series, found: Estimate, constraints: ConstraintSet) -> Array:
    """The columns whose learned limits and order the readings show to be the simulator's alone."""
    columns = series.curve.columns
    freed = series.unplanned_steps
    if (fit := found.fits.get(series)) is not None:
        averages, steps = fit.averages, columns[series.place.after]
        discrepancy = found.is_carried * fit.discrepancy
        fitted = series.asinh.undo(fit.simulation + discrepancy + fit.changes)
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
    """Change the `samples`. Return the transformed changes and the uptimes that go with it."""
    n, by_kind, changes, uptimes = len(samples), defaultdict(list), {}, {}
    by_well: dict[object, Uniforms] = defaultdict(lambda: Uniforms.stratified(n, rng))
    rate = rate_of_changes(found)
    for series in found.series:
        if series in found.fits or found.sizes_of(series):
            by_kind[series.quantity].append(series)
    for name, members in by_kind.items():
        correlation = found.kinds[name].correlation if name in found.kinds else 0
        shared = SharedNoise(members, correlation, n, rng)
        for series in members:
            columns, uniforms, undo = series.curve.columns, by_well[series.well], series.asinh.undo
            curves, jumps = with_discrepancy(series, samples[:, columns], found, shared, uniforms)
            if jumps.any():
                changes[series] = jumps
            if series.is_rate and (fit := found.fits.get(series)):
                uptimes[series] = uptime_so_far(fit, undo(curves + jumps), uniforms)
            if found.sizes_of(series):
                samples[:, columns[series.varies]] = undo(curves[:, series.varies])
            if rate and series in found.fits and series.kind != "total":
                samples[:, columns] = _follow_members(samples[:, columns], series, rate, uniforms)
    return changes, uptimes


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
        flows = mean + error * rng.standard_normal((len(samples), len(mean)))
        samples[:, columns] = np.maximum(flows, 0)


def _over_the_history(series: Series, simulated: Array, real: Array) -> dict[str, float]:
    """The simulation's mean, and the bias, size and memory of what the `real` samples add to it."""
    steps = np.arange(series.place.after[0], series.place.after[-1] + 1)
    steps = steps[~series.is_shut[steps]] if not series.is_shut[steps].all() else steps
    among = np.ix_(np.arange(min(len(real), _MOST_SAMPLES)), series.curve.columns[steps])
    gaps = real[among] - simulated[among]
    wander = gaps - gaps.mean(axis=1, keepdims=True)
    return {
        "simulated": simulated[among].mean(),
        "bias": gaps.mean(),
        "size": wander.std(),
        "memory": _memory(wander, series.curve.clock[steps]),
    }


def _memory(wander: Array, clock: Array) -> float:
    """The lag at which the autocorrelation has fallen to 1 / e."""
    if not wander.any():
        return 0.0
    power = (np.abs(fft.rfft(wander, 2 * len(clock))) ** 2).sum(axis=0)
    products = fft.irfft(power)[: len(clock)]
    correlation = np.minimum.accumulate(products / products[0])
    return float(np.interp(-np.exp(-1), -correlation, clock - clock[0]))


def _share_of_forecast(series: Series, simulated: Array, real: Array) -> float:
    """The share of the variance after the last reading that the simulation does not explain."""
    n, columns = min(len(real), _MOST_SAMPLES), series.curve.columns
    later = columns[series.place.after[-1] + 1 :]
    gaps = real[:n, later] - simulated[:n, later]
    if not gaps.any() or not (whole := real[:n, later].var(axis=0).sum()):
        return 0.0
    runs, gaps = simulated[:n, columns], gaps - gaps.mean(axis=0)
    shapes = principal_components(runs - runs.mean(axis=0))[0]
    shapes = shapes[:, : min(_MOST_SHAPES, n // _SAMPLES_PER_SHAPE)]
    left = ((gaps**2).sum() - ((shapes.T @ gaps) ** 2).sum()) / (n - shapes.shape[1])
    return float(np.clip(left / whole, 0, 1))


def _follow_members(curves: Array, series: Series, rate: float, uniforms: Uniforms) -> Array:
    """After a change of unknown kind, the history no longer tells how a well behaves.

    So a sample waits from the last reading on, at this `rate` of changes, then follows a member.
    """
    waits = -np.log(uniforms.onset) / rate
    members = series.curve.values[(uniforms.member * len(series.curve.values)).astype(np.intp)]
    return np.where(series.curve.clock > series.clock[-1] + waits[:, None], members, curves)
