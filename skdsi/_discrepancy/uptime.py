"""The uptime of each rate in every sample: as it was in the history, and as it may repeat."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from skdsi._discrepancy.draws import STOPS_FOR_GOOD, Uniforms, end_of, share_before
from skdsi._discrepancy.estimate import Fit
from skdsi._discrepancy.events import CHANGE, DOWN, spells
from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array

# The history is repeated in blocks of this many periods.
_BLOCK = 12
# Fewer wells cannot show how alike they are, so each keeps to its own record.
_FEWEST_TO_SHARE = 5


class Recurrence:
    """A block bootstrap of the uptime in the history.

    All series repeat the same stretches of time, so what stopped together does so again. Where
    a series has no record, it takes its well's, and a well that has none takes another's. As far as
    wells differ only by chance, some samples of each repeat another's record too.
    """

    def __init__(self, records: dict[Series, Array], n: int, rng: np.random.Generator) -> None:
        self.records, self.n, self.seed = records, n, int(rng.integers(2**31))
        recorded = [each.curve.clock[~np.isnan(own)] for each, own in records.items()]
        self.times = np.unique(np.concatenate(recorded))
        period = float(np.median([each.period for each in records]))
        self.block = _BLOCK * period
        self.span = np.ptp(self.times) + (np.diff(self.times)[0] if len(self.times) > 1 else period)
        by_well = defaultdict(list)
        for series, own in records.items():
            by_well[series.well].append(_looked_up(series.curve.clock, own, self.times))
        self.wells = {well: np.fmin.reduce(rows) for well, rows in by_well.items()}
        self.table = np.array(list(self.wells.values()))
        self.credibility = dict(zip(self.wells, _credibility(1 - self.table), strict=True))

    def factors(self, series: Series, turn: int) -> Array:
        """The uptime of each sample in the steps that have no record. `turn` numbers the well."""
        clock, nothing = series.curve.clock, np.full(len(self.times), np.nan)
        own = self.records.get(series, np.full(len(clock), np.nan))
        of_well = self.wells.get(series.well, nothing)
        record = _looked_up(clock, own, self.times)
        rows = np.vstack([self.table, np.where(np.isnan(record), of_well, record)])
        rows = np.where(np.isnan(rows), self._borrowed(turn), rows)
        rng = np.random.default_rng([self.seed, turn])
        is_own = rng.random(self.n) < self.credibility.get(series.well, 1)
        donors = np.where(is_own, -1, rng.integers(len(self.table), size=self.n))
        blocks = np.abs((clock - self.times[0]) // self.block).astype(np.intp)
        shifts = np.random.default_rng(self.seed).random((blocks.max() + 1, self.n)).T * self.span
        sources = self.times[0] + (clock + shifts[:, blocks]) % self.span
        drawn = rows[donors[:, None], np.searchsorted(self.times, sources, "right") - 1]
        known = np.where(np.isnan(own), _looked_up(self.times, of_well, clock, exact=True), 1)
        return np.where(np.isnan(known), drawn, known)

    def _borrowed(self, turn: int) -> Array:
        """In each block, the record of a well that has one."""
        blocks = ((self.times - self.times[0]) // self.block).astype(np.intp)
        draws = np.random.default_rng(turn).random((len(self.table), blocks[-1] + 1))[:, blocks]
        donors = np.where(np.isnan(self.table), -1, draws).argmax(axis=0)
        return self.table[donors, np.arange(len(self.times))]


def _credibility(losses: Array) -> Array:
    """Bühlmann's weight on each well's own record, which is low if that rests on a spell or two."""
    lengths, losses = (~np.isnan(losses)).sum(axis=1), np.nan_to_num(losses)
    if (is_known := lengths > 0).sum() < _FEWEST_TO_SHARE:
        return np.ones(len(losses))
    squares = sum(row[start:stop].sum() ** 2 for row in losses for start, stop in spells(row > 0))
    lengths, whole = np.maximum(lengths, 1), lengths.sum()
    by_chance = squares / whole / lengths
    between = (losses.sum(axis=1) / lengths)[is_known].var(ddof=1) - by_chance[is_known].mean()
    return max(between, 0) / (max(between, 0) + by_chance)


def _looked_up(clock: Array, values: Array, times: Array, exact: bool = False) -> Array:
    """The value of the step that each time lies in, or with `exact` that it ends; else NaN."""
    at = np.minimum(np.searchsorted(clock, times), len(clock) - 1)
    is_found = clock[at] == times if exact else (clock[0] <= times) & (times <= clock[-1])
    return np.where(is_found, values[at], np.nan)


@dataclass
class Stop:
    """After the time `since`, each sample keeps the last reading's `uptime` until it `ends`."""

    since: float
    uptime: Array
    ends: Array

    def factors(self, series: Series) -> Array:
        lost = (1 - self.uptime)[:, None] * share_before(series, self.ends)
        return 1 - lost * (series.curve.clock > self.since)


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


def uptime_so_far(fit: Fit, potential: Array, uniforms: Uniforms) -> Uptime:
    """A step's uptime is the mean over its readings of what they make of the `potential` rate."""
    series, labels = fit.averages.series, fit.averages.events.labels
    paths, steps = fit.averages.events.paths_at(uniforms.path), series.place.after
    n, width = potential.shape
    if not (labels == DOWN).any():
        shows = (labels[0] <= CHANGE) & series.is_flowing
        return Uptime(_by_step(series, np.ones(len(steps)), shows))
    records, so_far = [], np.ones((len(labels), width))
    stop = Stop(series.clock[-1], np.ones(n), np.zeros(n))
    for path in np.unique(paths):
        here, is_down = paths == path, labels[path] == DOWN
        usual = np.maximum(np.median(potential[here], axis=0)[steps], series.errors)
        shares = np.where(is_down, np.minimum(series.values * series.is_flowing / usual, 1), 1)
        shows = is_down | ((labels[path] <= CHANGE) & series.is_flowing)
        so_far[path] = np.nan_to_num(_by_step(series, shares, shows), nan=1)
        if is_down[-1]:
            start = spells(is_down)[-1, 0]
            stop.uptime[here], shows[start:] = shares[-1], False
            for_good = STOPS_FOR_GOOD * (not series.is_flowing[-1])
            stop.ends[here] = end_of(series, start, for_good, uniforms.duration[here])
        records.append(_by_step(series, shares, shows))
    return Uptime(records[0], so_far, paths, stop)


def measured_uptime(series: Series, shares: Array, uniforms: Uniforms) -> Uptime:
    """From each reading's share of hours on stream. A late start is not repeated."""
    shows, n = ~np.isnan(shares), len(uniforms.duration)
    so_far = np.nan_to_num(_by_step(series, np.nan_to_num(shares), shows), nan=1)
    shows &= np.cumsum(shares > 0) > 0
    stop = Stop(series.clock[-1], np.ones(n), np.zeros(n))
    if shares[-1] == 0:
        start = spells(shares == 0)[-1, 0]
        stop.uptime[:], shows[start:] = 0, False
        stop.ends = end_of(series, start, STOPS_FOR_GOOD, uniforms.duration)
    record = _by_step(series, np.nan_to_num(shares), shows)
    return Uptime(record, so_far[None], np.zeros(n, np.intp), stop)


def _by_step(series: Series, values: Array, counted: Array) -> Array:
    """The mean of the `counted` readings that bear on each step, or NaN."""
    means, weights = np.full(len(series.curve.columns), np.nan), series.place.matrix.T
    with np.errstate(invalid="ignore"):
        means[series.place.columns] = weights @ (values * counted) / (weights @ (1.0 * counted))
    return means


def add_downtime(
    samples: Array,
    everything: list[Series],
    uptimes: dict[Series, Uptime],
    recurs: bool,
    rng: np.random.Generator,
) -> Array:
    """Change the `samples`, and return the columns of the series that are down in any."""
    recurrence, stopped = None, np.zeros(samples.shape[1], bool)
    if recurs and any(own.mean < 1 for own in uptimes.values()):
        records = {series: own.record for series, own in uptimes.items()}
        recurrence = Recurrence(records, len(samples), rng)
    stops = {s.well: u.stop for s, u in uptimes.items() if u.stop and u.stop.uptime.min() < 1}
    turns = {series.well: at for at, series in enumerate(everything)}
    measured = {s.well for s in uptimes} | {s.quantity for s in uptimes if s.curve.name}
    for series in everything:
        if series not in uptimes and not (
            series.is_rate and {series.well, series.quantity} & measured
        ):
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
