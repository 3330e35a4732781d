"""The uptime of each rate in every sample: as it was in the history, and as it may be."""

from dataclasses import dataclass

import numpy as np

from skdsi._discrepancy.downtime import STOPS_FOR_GOOD, Stop, end_of, spells
from skdsi._discrepancy.draws import Luck
from skdsi._discrepancy.estimate import Estimate, Fit
from skdsi._discrepancy.events import CHANGE, DOWN
from skdsi._discrepancy.recurrence import Recurrence
from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array


@dataclass
class Uptime:
    """`record` is each step's under the likeliest labels, and NaN where no reading shows it.

    A rate that was ever down also has the `stop` that it may be in, and its uptime `so_far` under
    each way to label the readings. Sample i has the row ``paths[i]`` of that.
    """

    record: Array
    so_far: Array | None = None
    paths: Array | None = None
    stop: Stop | None = None

    @property
    def mean(self) -> float:
        return 1.0 if np.isnan(self.record).all() else float(np.nanmean(self.record))


def uptime_so_far(fit: Fit, potential: Array, paths: Array, luck: Luck) -> Uptime:
    """A step's uptime is the mean over its readings of what they make of the `potential` rate."""
    series, labels = fit.averages.series, fit.averages.events.labels
    n, steps, width = len(paths), series.place.after, len(series.curve.columns)
    if not (labels == DOWN).any():
        shows = (labels[0] <= CHANGE) & series.is_flowing
        return Uptime(_by_step(steps, np.ones(len(steps)), shows, width))
    records, so_far = [], np.ones((len(labels), width))
    stop = Stop(series.clock[-1], np.ones(n), np.zeros(n))
    for path in np.unique(paths):
        here, is_down = paths == path, labels[path] == DOWN
        usual = np.maximum(np.median(potential[here], axis=0)[steps], series.errors)
        shares = np.where(is_down, np.minimum(series.values * series.is_flowing / usual, 1), 1)
        shows = is_down | ((labels[path] <= CHANGE) & series.is_flowing)
        so_far[path] = np.nan_to_num(_by_step(steps, shares, shows, width), nan=1)
        if is_down[-1]:
            start = spells(is_down)[-1, 0]
            stop.uptime[here], shows[start:] = shares[-1], False
            for_good = STOPS_FOR_GOOD * (not series.is_flowing[-1])
            stop.ends[here] = end_of(series, start, for_good, luck.duration[here])
        records.append(_by_step(steps, shares, shows, width))
    return Uptime(records[0], so_far, paths, stop)


def _by_step(steps: Array, values: Array, counted: Array, width: int) -> Array:
    with np.errstate(invalid="ignore"):
        return np.bincount(steps, values * counted, width) / np.bincount(steps, counted, width)


def add_downtime(
    samples: Array, found: Estimate, uptimes: dict[Series, Uptime], rng: np.random.Generator
) -> Array:
    """Change the `samples`, and return the columns of the series that are down in any."""
    recurrence, stopped = None, np.zeros(samples.shape[1], bool)
    if found.is_carried and any(own.mean < 1 for own in uptimes.values()):
        records = {series: own.record for series, own in uptimes.items()}
        recurrence = Recurrence(records, len(samples), rng)
    stops = {s.well: own.stop for s, own in uptimes.items() if own.stop and own.stop.has_begun}
    turns = {series.well: at for at, series in enumerate(found.series)}
    measured = {s.well for s in uptimes} | {s.quantity for s in uptimes if s.curve.name}
    for series in found.series:
        if not (series.is_rate and {series.well, series.quantity} & measured):
            continue
        own, factors = uptimes.get(series), np.ones((1, len(series.curve.columns)))
        if recurrence:
            factors = recurrence.factors(series, turns[series.well])
        if own and own.so_far is not None:
            so_far = own.so_far[own.paths]
            factors = np.where(so_far < 1, so_far, factors)
        # A series that shows no flow of its own stops with the others of its well.
        if stop := own.stop if own and series.is_flowing[-1] else stops.get(series.well):
            factors = factors * stop.factors(series)
        if factors.min() < 1:
            samples[:, series.curve.columns] *= factors
            stopped[series.curve.columns] = True
    return np.flatnonzero(stopped)
