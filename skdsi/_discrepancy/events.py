"""The odds that each reading is ordinary, gross, in downtime, or the start of a lasting change.

A switching Kalman filter reads each history once. Its state is the members' leading shapes and a
level that wanders. It keeps the likeliest few ways to label the readings, and settles a label
only when several more readings have been seen. So its cost is linear in the readings.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import log_ndtr, ndtri, softmax

from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array, blocks
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.moments import leading_components, median

ORDINARY, CHANGE, GROSS, DOWN = range(4)

# These bound the cost.
_SHAPES, _PATHS, _LAG = 8, 12, 6
_LEAST_WEIGHT = 0.01
# The prior chances: of a change in one period, and of an offset from the first reading on.
_CHANGE_RATE, _OFFSET_CHANCE = 0.001, 0.01
# Of a gross reading, and of another one after it.
_GROSS_RATE, _GROSS_AGAIN = 0.005, 0.2
# Of downtime, until the series has shown its own, which counts as much after this many readings.
_DOWN_RATE, _DOWN_READINGS = 0.02, 20
# A history of this many readings has no need of its kind's rate.
_OWN_RATE_READINGS = 25 * _DOWN_READINGS
# That downtime is a full stop, and that a stop is still one at the next reading.
_FULL_STOP, _STILL_STOPPED = 0.3, 0.9
# In one period the level wanders by this share of the meter's variance, as a drifting meter does.
_WANDER = 0.1
# What the shapes cannot follow has heavy tails: this often it has this many times its variance.
_WIDE_CHANCE, _WIDE = 0.1, 16.0
# An offset may be this many times as large as a change, as a wrong unit or datum is.
_OFFSET_SIZE = 3.0
# This share of readings is taken to be grossly low, as when a blank is entered as 0.
_GROSSLY_LOW = 0.01
# A rate of downtime is borrowed as far as this many readings would show it.
_BORROWED_READINGS = 50
_RARE_DOWNTIME = 0.002
# What does not last for good is still there after t periods with the chance (1 + t)^-TAIL.
TAIL = 1.5


@dataclass
class Events:
    """Each row of `labels` is one way to read a history. They are in order of their `weights`."""

    labels: Array
    weights: Array

    @classmethod
    def none(cls, n_readings: int) -> "Events":
        return cls(np.zeros((1, n_readings), np.int8), np.ones(1))

    def paths_at(self, uniform: Array) -> Array:
        """The row of labels that each `uniform` number draws."""
        return np.minimum(np.searchsorted(self.weights.cumsum(), uniform), len(self.weights) - 1)


def change_variances(series: Series) -> Array:
    """The prior variance of a change at each reading: a factor of e, or two prior spreads."""
    variances = np.full(len(series.rows), 1.0 if series.asinh.bends else (2 * series.unit) ** 2)
    variances[:1] *= _OFFSET_SIZE**2
    return variances


def change_chances(series: Series) -> Array:
    """The prior chance of a change at each reading. At the first, it is an offset."""
    periods = np.diff(series.clock, prepend=-np.inf) / series.period
    return np.clip(_CHANGE_RATE * periods, 1e-9, _OFFSET_CHANCE)


def find_events(histories: list[Series]) -> list[Events]:
    """Where a kind of series is down more often than was expected, it is read again with that."""
    rates = np.full(len(histories), _DOWN_RATE)
    found = _side_by_side(histories, rates, np.arange(len(histories)))
    kinds = np.unique([each.quantity for each in histories], return_inverse=True)[1]
    is_down = [found[at].labels[0] == DOWN for at in range(len(histories))]
    stops = np.bincount(kinds, [(np.diff(each, prepend=0) > 0).sum() for each in is_down])
    rates = (stops / np.bincount(kinds, list(map(len, is_down))))[kinds]
    is_short = np.array([len(each) for each in is_down]) < _OWN_RATE_READINGS
    found |= _side_by_side(histories, rates, np.flatnonzero((rates > _DOWN_RATE) & is_short))
    return [found[at] for at in range(len(histories))]


def _side_by_side(histories: list[Series], rates: Array, chosen: Array) -> dict[int, Events]:
    """Filter the `chosen` in groups of like length, which share the cost of the loop over time."""
    order = chosen[np.argsort([len(histories[at].rows) for at in chosen], kind="stable")]
    found: dict[int, Events] = {}
    for block in blocks(len(order), _PATHS * _SHAPES**2, entries=2**17):
        events = _filter([histories[at] for at in order[block]], rates[order[block], None])
        found |= dict(zip(order[block], events, strict=True))
    return found


def _terms(series: Series) -> tuple[Array, Array]:
    """The design matrix of the state, and the rows that `_filter` unpacks."""
    asinh, members = series.asinh, series.place(series.anomalies)
    mean = series.place(series.mean[None])[0]
    readings = asinh(series.values) - mean
    noise = (series.errors * asinh.cautious_slope(series.values, series.errors)) ** 2
    left = leading_components(members, _SHAPES)
    shapes = members.T @ left
    design = np.zeros((len(readings), _SHAPES + 1))
    design[:, : shapes.shape[1]], design[:, -1] = shapes, 1

    # Water may break through at a time when it does in no member, so neighbouring times count.
    steps = np.diff(members - left @ shapes.T, axis=1, prepend=0)
    unexplained = maximum_filter1d((steps**2).sum(axis=0), 5)
    periods = np.diff(series.clock, prepend=series.clock[0]) / series.period
    scatter = _excess_scatter(readings, design, noise)
    wander = _WANDER * median(noise) * periods
    chance = change_chances(series)
    # A well that has not yet flowed cannot be down.
    can_stop = series.is_rate & (np.cumsum(series.is_flowing) > series.is_flowing)
    rest = wander, unexplained + scatter, scatter, chance, change_variances(series), can_stop
    return design, np.array(np.broadcast_arrays(readings, mean, noise, *rest, series.is_flowing))


def _excess_scatter(readings: Array, design: Array, noise: Array) -> float:
    """A third of the variance of the residual steps beyond the meter's, whatever the events."""
    steps, design = np.diff(readings), np.diff(design[:, :-1], axis=0)
    noise, residuals = noise[1:] + noise[:-1], steps
    usual = median(noise)

    def excess() -> float:
        return max((median(np.abs(residuals)) / ndtri(0.75)) ** 2 - usual, 0)

    for _ in range(4):
        weighted = design.T / (noise + excess() + residuals**2 / 4)
        precision = weighted @ design + np.eye(_SHAPES)
        residuals = steps - design @ np.linalg.solve(precision, weighted @ steps)
    return excess() / 3


def _log_normal(gap: Array, variance: Array) -> Array:
    return -0.5 * (gap**2 / variance + np.log(2 * np.pi * variance))


def _filter(histories: list[Series], down_rates: Array) -> list[Events]:
    """Arrays have the axes (series, paths, ...). A shorter history is read out where it ends."""
    counts = np.array([len(each.rows) for each in histories])
    n, length, size = len(histories), counts.max(), _SHAPES + 1
    designs, terms = np.zeros((length, n, 1, size)), np.ones((length, 10, n, 1))
    for at, series in enumerate(histories):
        design, rows = _terms(series)
        designs[: counts[at], at, 0], terms[: counts[at], :, at, 0] = design, rows.T
    joined = AsinhTransform.joined([each.asinh for each in histories])
    asinh, own = joined.at(np.arange(n)[:, None]), np.arange(n)[:, None]

    state = np.zeros((n, _PATHS, size))
    covariance = np.tile(np.diag(np.r_[np.ones(_SHAPES), 0]), (n, _PATHS, 1, 1))
    log_weights = np.tile(np.where(np.arange(_PATHS), -np.inf, 0), (n, 1))
    # The unsettled labels, newest last; the readings since going down; and the times it went down.
    recent, (run, stops) = np.zeros((n, _PATHS, _LAG), np.int8), np.zeros((2, n, _PATHS))
    settled, found, was_flowing = np.zeros((n, _LAG + length), np.int8), {}, np.ones((n, 1))
    for step, (design, row) in enumerate(zip(designs, terms, strict=True)):
        reading, mean, noise, wander, unexplained, scatter, chance, jump, can_stop, flows = row
        expected = (state * design).sum(axis=-1)
        reach = (covariance @ design[..., None])[..., 0]
        gap, known = reading - expected, (reach * design).sum(axis=-1) + wander + noise
        usual = known + unexplained + scatter

        narrow = _log_normal(gap, usual) + np.log(1 - _WIDE_CHANCE)
        wide = _log_normal(gap, known + _WIDE * (unexplained + scatter)) + np.log(_WIDE_CHANCE)
        potential = np.maximum(asinh.undo(mean + expected), asinh.knee)
        slope = asinh.slope(asinh.undo(mean + reading))
        full = np.where((run > 0) & (was_flowing == 0), _STILL_STOPPED, _FULL_STOP)
        stopped = _log_normal(mean + reading, noise + wander + unexplained + scatter)
        partial = log_ndtr(-gap / np.sqrt(usual)) - np.log(potential * slope)
        is_possible = (can_stop > 0) & (mean + reading > -5 * np.sqrt(noise))
        rate = (stops + down_rates * _DOWN_READINGS) / (step + _DOWN_READINGS)
        # The longer a well has been down, the likelier it is to stay so.
        down = np.where(run > 0, run / (run + 1.2), rate) * is_possible + 1e-300
        gross = np.where(recent[..., -1] == GROSS, _GROSS_AGAIN, _GROSS_RATE)
        up = np.log1p(-down) + np.log1p(-gross)
        moves = [
            up + np.logaddexp(narrow, wide),
            up + np.log(chance) + _log_normal(gap, usual + jump),
            np.log1p(-down) + np.log(gross / (np.pi * np.sqrt(jump) * (1 + gap**2 / jump))),
            np.log(down) + np.logaddexp(np.log(full) + stopped, np.log1p(-full) + partial),
        ]
        scores = np.concatenate([log_weights + each for each in moves], axis=1)

        oldest = np.tile(recent[..., 0], len(moves))
        settled[:, step] = oldest[own[:, 0], scores.argmax(axis=1)]
        scores[oldest != settled[:, [step]]] = -np.inf
        best = np.argsort(-scores, axis=1, kind="stable")[:, :_PATHS]
        label, parent = np.divmod(best, _PATHS)
        log_weights = scores[own, best] - scores[own, best[:, :1]]
        recent = np.dstack([recent[own, parent, 1:], label.astype(np.int8)])
        run = np.where(label == DOWN, run[own, parent] + 1, 0)
        stops, was_flowing = stops[own, parent] + (run == 1), flows

        counted = label <= CHANGE
        share_wide = np.exp(wide - np.logaddexp(narrow, wide))[own, parent]
        tails = 1 + (_WIDE - 1) * np.where(label == ORDINARY, share_wide, 0)
        moved = wander + tails * unexplained + (label == CHANGE) * jump
        state, covariance, reach = state[own, parent], covariance[own, parent], reach[own, parent]
        covariance[..., -1, -1] += moved
        reach[..., -1] += moved
        variance = known[own, parent] - wander + moved + tails * scatter
        gain = reach * (counted / variance)[..., None]
        state += gain * gap[own, parent][..., None]
        covariance -= gain[..., :, None] * reach[..., None, :]

        for at in np.flatnonzero(counts == step + 1).tolist():
            weights = softmax(log_weights[at])
            kept = weights >= _LEAST_WEIGHT
            labels = np.hstack([np.tile(settled[at, : step + 1], (_PATHS, 1)), recent[at]])
            found[at] = Events(labels[kept, _LAG:], weights[kept] / weights[kept].sum())
    return [found[at] for at in range(n)]


def spells(flags: Array) -> Array:
    """The start and stop of each unbroken stretch of true `flags`."""
    return np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]]))).reshape(-1, 2)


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
    down = rate * (lengths**-TAIL - (lengths + 1.0) ** -TAIL)
    return down / (down + _GROSSLY_LOW * (10 * _GROSSLY_LOW) ** (2 * (lengths - 1.0)))


def _rate(lengths: Array, n_readings: int, prior: float) -> float:
    """Spells of downtime per reading, by expectation and maximisation."""
    rate = 1.0
    for _ in range(20 if len(lengths) else 1):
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
    likely = (key for key in paths if paths[key] >= _LEAST_WEIGHT / 2)
    kept = sorted(likely, key=lambda key: -paths[key])
    weights = np.array([paths[key] for key in kept])
    return Events(np.array([np.frombuffer(key, np.int8) for key in kept]), weights / weights.sum())
