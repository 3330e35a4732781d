"""From samples of the simulator to samples of the real field."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from skdsi._constraints.laws import Laws
from skdsi._constraints.reconcile import reconcile
from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.balance import contradicted, pass_on
from skdsi._discrepancy.downtime import STOPS_FOR_GOOD, Recurrence, Stop, end_of, spells
from skdsi._discrepancy.draws import Luck, SharedNoise, conditioned
from skdsi._discrepancy.estimate import Estimate, Fit
from skdsi._discrepancy.events import CHANGE, DOWN
from skdsi._discrepancy.process import parts_of
from skdsi._discrepancy.series import BEYOND_ERROR, Series
from skdsi._discrepancy.likelihood import Likelihood
from skdsi._numerics.arrays import Array


_LIM=1
@dataclass
class _Events:
    """Those of one series in every sample: warped `changes`, and the `uptime` in its history.

    `record` is the uptime under the likeliest labels, and is NaN where the readings do not show it.
    """

    changes: Array | None = None
    uptime: Array | None = None
    record: Array | None = None
    stop: Stop | None = None


def realise(
    samples: Array, found: Estimate, stated: Measurements, laws: Laws, rng: np.random.Generator
) -> tuple[Laws, dict[Series, float]]:
    """Change the `samples`. Return the laws that they still obey, and each rate's uptime."""
    laws = laws.without(np.concatenate([[], *(_freed(each, found, laws) for each in found.series)]).astype(np.intp))
    errors = np.where(stated.ranges > 0, np.inf, 0)
    np.minimum.at(errors, stated.entries.after[stated.present], stated.deviations[stated.present])
    is_measured = np.isin(np.arange(len(errors)), stated.entries.after[stated.present])

    events = _add_discrepancy(samples, found, rng)
    np.clip(samples, laws.lower, laws.upper, out=samples)
    if any(map(found.sizes_of, found.fits)):
        reconcile(laws, samples, is_measured)

    before = samples.copy() if laws.identities else samples
    for series, own in events.items():
        if own.changes is not None:
            columns = series.curve.columns
            # A factor that was seen at low rates says nothing of high ones, so there it is an amount.
            highest = samples[:, columns[series.place.after]].max(axis=1, keepdims=True)
            seen = np.minimum(samples[:, columns], highest * _LIM)
            changed = samples[:, columns] + series.warp.undo(series.warp(seen) + own.changes) - seen
            samples[:, columns] = np.where(series.is_shut, samples[:, columns], changed)
    np.clip(samples, laws.lower, laws.upper, out=samples)
    for columns in contradicted(laws, before, samples, errors):
        samples[:, columns] = before[:, columns]
    uptimes, stopped = _add_downtime(samples, found, events, rng)
    for series in found.series:
        _follow_unplanned(samples, series, stated, rng)
    laws = laws.allowing_stops(stopped)
    pass_on(laws, before, samples)
    return laws, uptimes


def gain_of(found: Estimate, simulated: Array, real: Array) -> Array:
    """How far each real value moves with its simulated one: in proportion, if it is a rate."""
    gain = np.ones(real.shape)
    for series in found.series:
        if series.is_rate:
            ours, theirs = real[:, series.curve.columns], simulated[:, series.curve.columns]
            base = np.maximum(theirs, np.minimum(ours, series.warp.knee))
            gain[:, series.curve.columns] = np.divide(ours, base, np.ones(base.shape), where=base > 0)
    return gain


def _freed(series: Series, found: Estimate, laws: Laws) -> Array:
    """The columns whose learned limits and order the readings show to be the simulator's alone."""
    columns = series.curve.columns
    freed = series.unplanned_steps
    if (fit := found.fits.get(series)) is not None:
        averages, steps = fit.averages, columns[series.place.after]
        fitted = series.warp.undo(fit.simulation + found.is_carried * fit.discrepancy + fit.changes)
        allowed = np.clip(fitted, laws.lower[steps], laws.upper[steps])
        if series.kind != "total" and any(columns[0] in run for run in laws.rising):
            allowed = np.maximum.accumulate(allowed)
        beyond = (np.abs(fitted - allowed) > BEYOND_ERROR * averages.errors)[averages.counted]
        if beyond.sum() > 1 or (fit.changes[-1] and not series.varies[series.place.after[-1]]):
            freed = np.r_[freed, np.flatnonzero(~series.is_shut)]
    return columns[freed]


def _add_discrepancy(samples: Array, found: Estimate, rng: np.random.Generator) -> dict[Series, _Events]:
    """A series without readings has that of its kind. The events are drawn with it, and returned."""
    n, by_kind, events = len(samples), defaultdict(list), {}
    lucks: dict[object, Luck] = defaultdict(lambda: Luck.of(n, rng))
    for series in found.series:
        if series in found.fits or found.sizes_of(series):
            by_kind[series.quantity].append(series)
    for name, members in by_kind.items():
        correlation = found.kinds[name].correlation if name in found.kinds else 0
        shared = SharedNoise(members, correlation, n, rng)
        for series in members:
            fit, sizes, luck = found.fits.get(series), found.sizes_of(series), lucks[series.well]
            columns, paths = series.curve.columns, np.zeros(n, np.intp)
            if fit and not sizes and not fit.averages.events.labels.any():
                events[series] = _downtime_so_far(fit, samples[:, columns], paths, luck)
                continue
            warped, likelihood = series.warp(samples[:, columns]), fit and Likelihood(fit.averages)
            variances = (fit or found.kinds[name]).sizes.by_group()
            if variances.any():
                parts = likelihood.parts if likelihood else parts_of(series)
                warped += shared.free_draws(series, parts, variances[np.arange(n) % len(variances)])
            if fit and likelihood:
                weights = fit.averages.events.weights
                paths = np.minimum(np.searchsorted(weights.cumsum(), luck.path), len(weights) - 1)
                more, changes = conditioned(likelihood, variances, found.drift, warped, paths, luck, found.is_carried, rng)
                warped += more
                events[series] = _downtime_so_far(fit, series.warp.undo(warped + changes), paths, luck)
                events[series].changes = changes if changes.any() else None
            if sizes:
                samples[:, columns] = np.where(series.varies, series.warp.undo(warped), samples[:, columns])
    return events


def _downtime_so_far(fit: Fit, potential: Array, paths: Array, luck: Luck) -> _Events:
    """A step's uptime is the mean over its readings of what they make of the `potential` rate."""
    series, labels = fit.averages.series, fit.averages.events.labels
    if not series.is_rate:
        return _Events()
    n, steps, width = len(paths), series.place.after, len(series.curve.columns)
    own = _Events(record=np.full(width, np.nan))
    if (labels == DOWN).any():
        own.uptime, own.stop = np.ones(potential.shape), Stop(series.clock[-1], np.ones(n), np.zeros(n))
    for path in np.unique(paths):
        here, is_down = paths == path, labels[path] == DOWN
        usual = np.maximum(np.median(potential[here], axis=0)[steps], series.errors)
        shares = np.where(is_down, np.minimum(series.values * series.is_flowing / usual, 1), 1)
        shows = is_down | ((labels[path] <= CHANGE) & series.is_flowing)
        if own.uptime is not None and own.stop is not None:
            own.uptime[here] = np.nan_to_num(_by_step(steps, shares, shows, width), nan=1)
            if is_down[-1]:
                start = spells(is_down)[-1, 0]
                own.stop.uptime[here], shows[start:] = shares[-1], False
                for_good = STOPS_FOR_GOOD * (not series.is_flowing[-1])
                own.stop.ends[here] = end_of(series, start, for_good, luck.duration[here])
        if path == paths.min():
            own.record = _by_step(steps, shares, shows, width)
    return own


def _by_step(steps: Array, values: Array, counted: Array, width: int) -> Array:
    with np.errstate(invalid="ignore"):
        return np.bincount(steps, values * counted, width) / np.bincount(steps, counted, width)


def _add_downtime(
    samples: Array, found: Estimate, events: dict[Series, _Events], rng: np.random.Generator
) -> tuple[dict[Series, float], Array]:
    """Return the uptime of each measured rate, and the columns in which any sample is down."""
    records = {series: own.record for series, own in events.items() if own.record is not None}
    uptimes = {s: float(np.nanmean(own)) for s, own in records.items() if not np.isnan(own).all()}
    recurs = found.is_carried and min(uptimes.values(), default=1) < 1
    recurrence = Recurrence(records, len(samples), rng) if recurs else None
    stops = {series.well: own.stop for series, own in events.items() if own.stop and own.stop.uptime.min() < 1}
    wells, stopped = {series.well: at for at, series in enumerate(found.series)}, np.zeros(samples.shape[1], bool)
    measured = {series.well for series in records} | {series.quantity for series in records if series.curve.name}
    for series in found.series:
        if not (series.is_rate and {series.well, series.quantity} & measured):
            continue
        own, factors = events.get(series, _Events()), np.ones((1, len(series.curve.columns)))
        if recurrence:
            factors = recurrence.factors(series, wells[series.well])
        if own.uptime is not None:
            factors = np.where(own.uptime < 1, own.uptime, factors)
        # A series that shows no flow of its own stops with the others of its well.
        stop = own.stop if series.is_flowing[-1:].any() else stops.get(series.well)
        if stop:
            factors = factors * stop.factors(series)
        if factors.min() < 1:
            samples[:, series.curve.columns] *= factors
            stopped[series.curve.columns] = True
    return uptimes, np.flatnonzero(stopped)


def _follow_unplanned(samples: Array, series: Series, stated: Measurements, rng: np.random.Generator) -> None:
    """Where all members are shut and the well flowed, only the readings say how much."""
    if len(rows := series.unplanned):
        columns, steps = np.unique(stated.entries.after[rows], return_inverse=True)
        counts = np.bincount(steps)
        mean = np.bincount(steps, stated.targets[rows]) / counts
        error = np.sqrt(np.bincount(steps, stated.deviations[rows] ** 2)) / counts
        samples[:, columns] = np.maximum(mean + error * rng.standard_normal((len(samples), len(mean))), 0)
