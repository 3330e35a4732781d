"""Downtime to come, as a repetition of that in the history."""

from collections import defaultdict

import numpy as np

from skdsi._discrepancy.downtime import spells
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
        self.times = np.unique(
            np.concatenate([each.curve.clock[~np.isnan(own)] for each, own in records.items()])
        )
        period = float(np.median([each.period for each in records]))
        self.block = _BLOCK * period
        self.span = np.ptp(self.times) + (np.diff(self.times)[0] if len(self.times) > 1 else period)
        by_well = defaultdict(list)
        for series, own in records.items():
            by_well[series.well].append(_looked_up(series.curve.clock, own, self.times))
        self.wells = {well: np.fmin.reduce(rows) for well, rows in by_well.items()}
        self.table = np.array(list(self.wells.values()))
        self.trust = dict(zip(self.wells, _credibility(1 - self.table), strict=True))

    def factors(self, series: Series, turn: int) -> Array:
        """The uptime of each sample in the steps that have no record. `turn` numbers the well."""
        clock, nothing = series.curve.clock, np.full(len(self.times), np.nan)
        own = self.records.get(series, np.full(len(clock), np.nan))
        of_well = self.wells.get(series.well, nothing)
        record = _looked_up(clock, own, self.times)
        rows = np.vstack([self.table, np.where(np.isnan(record), of_well, record)])
        rows = np.where(np.isnan(rows), self._borrowed(turn), rows)
        rng = np.random.default_rng([self.seed, turn])
        is_own = rng.random(self.n) < self.trust.get(series.well, 1)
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
        luck = np.random.default_rng(turn).random((len(self.table), blocks[-1] + 1))[:, blocks]
        donors = np.where(np.isnan(self.table), -1, luck).argmax(axis=0)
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
