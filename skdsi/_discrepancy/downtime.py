"""Downtime: told from gross readings, and continued where it has not ended."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from skdsi._discrepancy.events import DOWN, GROSS, LEAST_WEIGHT, Events
from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array

# This share of readings is taken to be grossly low, as when a blank is entered as 0.
_GROSSLY_LOW = 0.01
# A rate of downtime is borrowed as far as this many readings would show it.
_BORROWED_READINGS = 50
_RARE_DOWNTIME = 0.002
# What does not last for good is still there after t periods with the chance (1 + t)^-_TAIL.
_TAIL = 1.5
STOPS_FOR_GOOD, CHANGES_FOR_GOOD = 0.05, 0.25


def spells(flags: Array) -> Array:
    """The start and stop of each unbroken stretch of true `flags`."""
    return np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2)


def tell_from_gross(events: list[Events]) -> list[Events]:
    """Relabel the low readings of one kind of series that are likelier gross than downtime.

    A lone 0 may be either. It is downtime as far as such readings are too many to be gross.
    """
    lengths = [np.diff(spells(each.labels[0] == DOWN))[:, 0] for each in events]
    counts = [each.labels.shape[1] for each in events]
    of_kind = _rate(np.concatenate(lengths), sum(counts), _RARE_DOWNTIME)
    pairs = zip(events, lengths, counts, strict=True)
    return [_relabelled(each, _rate(own, count, of_kind)) for each, own, count in pairs]


def _chance_of_downtime(lengths: Array, rate: float) -> Array:
    down = rate * (lengths**-_TAIL - (lengths + 1.0) ** -_TAIL)
    return down / (down + _GROSSLY_LOW * (10 * _GROSSLY_LOW) ** (2 * (lengths - 1.0)))


def _rate(lengths: Array, n_readings: int, prior: float) -> float:
    """Spells of downtime per reading, by expectation and maximisation."""
    rate = 1.0
    for _ in range(20):
        found = _chance_of_downtime(lengths, rate).sum()
        rate = (found + prior * _BORROWED_READINGS) / (n_readings + _BORROWED_READINGS)
    return rate


def _relabelled(events: Events, rate: float) -> Events:
    """The odds of a spell that has not ended are kept, since the forecast hangs on them."""
    paths: dict[bytes, float] = defaultdict(float)
    for labels, weight in zip(events.labels.copy(), events.weights, strict=True):
        for start, stop in spells(labels == DOWN):
            chance = float(_chance_of_downtime(stop - start, rate))
            if stop == len(labels):
                paths[labels.tobytes()] += weight * chance
                weight *= 1 - chance
            if stop == len(labels) or chance < 0.5:
                labels[start:stop] = GROSS
        paths[labels.tobytes()] += weight
    kept = sorted(
        (key for key in paths if paths[key] >= LEAST_WEIGHT / 2), key=lambda key: -paths[key]
    )
    weights = np.array([paths[key] for key in kept])
    return Events(np.array([np.frombuffer(key, np.int8) for key in kept]), weights / weights.sum())


def end_of(series: Series, start: int, for_good: float, uniform: Array) -> Array:
    """When what has lasted from the reading `start` to the last will end; inf if never."""
    clock = series.clock
    began = clock[start - 1] if start else clock[0]
    passing = (1 - for_good) * (1 + (clock[-1] - began) / series.period) ** -_TAIL
    left = (uniform * (for_good + passing) - for_good) / (1 - for_good)
    with np.errstate(divide="ignore"):
        return began + series.period * (np.maximum(left, 0) ** (-1 / _TAIL) - 1)


def share_before(series: Series, ends: Array) -> Array:
    """The share of each step that lies before each of `ends`."""
    clock = series.curve.clock
    steps = np.diff(clock, prepend=clock[0] - series.period)
    return np.clip((ends[:, None] - clock) / steps + 1, 0, 1)


@dataclass
class Stop:
    """After the time `since`, each sample keeps the last reading's `uptime` until it `ends`."""

    since: float
    uptime: Array
    ends: Array

    @property
    def has_begun(self) -> bool:
        return bool(self.uptime.min() < 1)

    def factors(self, series: Series) -> Array:
        lost = (1 - self.uptime)[:, None] * share_before(series, self.ends)
        return 1 - lost * (series.curve.clock > self.since)
