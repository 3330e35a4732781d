"""Learning a map's forecast from some of its cells, and drawing any block of cells with it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from skdsi._data.measurements.measurements import Measurements
from skdsi._maps import calibration
from skdsi._maps.link import Anchors, Link, pair_errors
from skdsi._maps.map import Map
from skdsi._maps.members import MemberMaps
from skdsi._maps.normal_scores import NormalScores
from skdsi._maps.regions import find_regions, shares_of
from skdsi._maps.regression import Regressions
from skdsi._maps.scale import Block, Transform, candidates, partly
from skdsi._numerics.arrays import Array, at_most
from skdsi._support.persistence import Versioned

# A cell costs the square of the members that are used.
_MOST_MEMBERS = 500
_FEWEST_REGIONS, _MOST_REGIONS = 6, 48
_CELLS_FOR_A_REGION, _CELLS_IN_CHECKS = 32, 200
# A transform has to lower the held-out score by this share.
_WORTHWHILE = 0.02


@dataclass(eq=False)
class CellSampler(Versioned):
    """Draws the cells of a map from those of the members in `rows`.

    Each region has a centre, `weights` on the members, and a `trend` of its errors' size with the
    forecast. `mixing` takes the members' errors to the samples'. A sample has the inactive cells
    of the member in `outlines`.
    """

    members: MemberMaps
    rows: Array
    transform: Transform
    centres: Array
    weights: Array
    mixing: Array
    outlines: Array
    trend: Array = field(init=False)
    anchors: Anchors = field(init=False)
    widening: float = 1.0

    def __len__(self) -> int:
        return len(self.mixing)

    def regress(self, unit: Array, shares: Array) -> Array:
        """The forecast of each cell in every held-out member, and last in the field."""
        forecasts = np.zeros((len(unit), unit.shape[1] + 1), np.float32)
        for share, weights in zip(shares.T, self.weights, strict=True):
            cells = np.flatnonzero(share)
            forecasts[cells] += (unit[cells] @ weights.T) * share[cells, None]
        return forecasts

    def error_sizes(self, usual: Array, shares: Array) -> Array:
        """They grow where a case lies outside the members, so that its weights are large."""
        leverages = np.sqrt(1 + np.vecdot(self.weights, self.weights))[:, : usual.shape[1]]
        return calibration.error_sizes(usual, shares @ self.trend) * (shares @ leverages)

    def read(self, cells: Array | slice) -> Array:
        """A row of samples for each cell: NaN where it is inactive, infinite where it is dry."""
        block = Block(self.members.read(cells, self.rows), self.transform)
        unit, anchors = block.unit, self.anchors
        shares = shares_of(unit, self.centres)
        usual = unit @ self.weights.mean(axis=0).T
        slopes, followed = anchors.slopes(unit - usual[:, :-1])
        # What a cell shares with the series comes from their samples, and only the rest from here.
        rest = unit - followed @ anchors.members
        forecasts = self.regress(rest, shares)
        errors = block.lent(rest - forecasts[:, :-1])
        sizes = self.error_sizes(usual, shares)
        errors *= self.widening * sizes[:, -1:] / sizes[:, :-1]
        drawn = forecasts[:, -1:] + errors @ self.mixing.T + followed @ anchors.samples
        low, high = self.members.low, self.members.high
        if (added := anchors.discrepancy(slopes, unit)) is not None:
            drawn += added[0]
            low, high = self._range_beyond(block, added[1])
        values = block.physical(drawn, low, high)
        if (levels := self.members.levels) is not None:
            nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
            values = np.where(np.isfinite(values) & (block.deviation > 0), nearest, values)
        if block.inactive is not None:
            values[block.inactive[:, self.outlines]] = np.nan
        return values

    def _range_beyond(self, block: Block, added: Array) -> tuple[Any, Any]:
        """A discrepancy may take the field beyond all runs, but not a fraction, nor across 0."""
        low, high = self.members.low, self.members.high
        if low >= 0 and high <= 1:
            return low, high
        moves = block.deviation * np.column_stack([added.min(axis=1), added.max(axis=1)])
        ends = self.transform.undo(self.transform(np.array([low, high])) + moves)
        least, most = 0 if low >= 0 else -np.inf, 0 if high <= 0 else np.inf
        return np.clip(ends[:, :1], least, low), np.clip(ends[:, 1:], high, most)


def forecast_maps(
    maps: dict[str, MemberMaps], measured: Measurements, link: Link
) -> dict[str, Map]:
    """Learn all that is needed to draw the maps later. No cell is read."""
    rows = _members_in_use(measured.selection(link.members))
    regressions = Regressions.of(measured, link.members[rows].astype(np.float64))
    codes = measured.operator.layout.codes
    parents, mixing = pair_errors(link, rows, regressions.linear, codes)
    factors = link.rng.standard_normal((len(mixing), codes.max() + 1))
    forecasts = {}
    for name, members in maps.items():
        values = members.training[:, rows]
        block = Block(values, _best_transform(members, values, regressions))
        centres, weights = _learn_regions(block, regressions)
        own = CellSampler(
            members, rows, block.transform, centres, weights, mixing.astype(np.float32), parents
        )
        missed = np.eye(len(rows)) - weights.mean(axis=0)[:-1]
        errors = block.unit @ missed.T.astype(np.float32)
        own.anchors = Anchors.of(link, rows, codes, block.transform, missed, errors, factors)
        checked = _calibrate(own, block, values)
        own.outlines = _outlines(own, np.isnan(values))
        forecasts[name] = Map(members, own, checked)
    return forecasts


def _members_in_use(simulated: Array) -> Array:
    """Shuffled, since they may be sorted, and one for each field that was run several times.

    A twin would give a held-out member away. A history that many share is a tie, and no twin.
    """
    rows = np.random.default_rng(0).permutation(len(simulated))
    keys = pd.factorize(np.array([each.tobytes() for each in simulated[rows]], object))[0]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return (rows[np.sort(first)] if counts.max() <= len(rows) / 10 else rows)[:_MOST_MEMBERS]


def _best_transform(members: MemberMaps, values: Array, regressions: Regressions) -> Transform:
    """With the knee at which a linear update forecasts held-out members best."""
    some, best, least = at_most(values, _CELLS_IN_CHECKS // 3), Transform(), np.inf
    for transform in candidates(some, members.low, members.high):
        block = Block(some, transform)
        score = calibration.score(block, some, block.unit @ regressions.linear[:-1].T, 1.0, members)
        if score < least * (1 - _WORTHWHILE):
            best, least = transform, score
    return replace(best, scores=NormalScores.of(Block(values, best).unit))


def _learn_regions(block: Block, regressions: Regressions) -> tuple[Array, Array]:
    if not (varies := block.deviation[:, 0] > 0).any():
        return np.zeros((1, block.unit.shape[1]), np.float32), regressions.shared[:1].astype("f4")
    unit, sizes = block.unit[varies], block.deviation[varies, 0] / block.deviation.max()
    count = int(np.clip(len(regressions.exact) // 3, _FEWEST_REGIONS, _MOST_REGIONS))
    centres, labels = find_regions(unit, np.sqrt(sizes), count)
    cells = (at_most(np.flatnonzero(labels == at), _CELLS_FOR_A_REGION) for at in np.unique(labels))
    regions = [unit[at].T * (sizes[at] / sizes[at].max()) for at in cells]
    return centres, regressions.for_regions(regions).astype(np.float32)


def _calibrate(sampler: CellSampler, block: Block, values: Array) -> dict[str, float]:
    """Learn the `sampler`'s trend and widening, and say how it does on held-out members."""
    shares = shares_of(block.unit, sampler.centres)
    forecasts = sampler.regress(block.unit, shares)[:, :-1]
    usual = block.unit @ sampler.weights.mean(axis=0)[:-1].T
    sampler.trend = calibration.fit_trend(usual, block.unit - forecasts, shares)
    some = at_most(np.arange(len(values)), _CELLS_IN_CHECKS)
    sizes = sampler.error_sizes(usual[some], shares[some])
    held_out = Block(values[some], sampler.transform), values[some], forecasts[some], sizes
    figures = calibration.check(*held_out, sampler.members)
    sampler.widening = figures["widening"]
    return figures


def _outlines(sampler: CellSampler, inactive: Array) -> Array:
    """The member whose inactive cells are most like those that the readings suggest of a sample."""
    marks = inactive[partly(inactive)].astype(np.float64)
    if not len(marks):
        return sampler.outlines
    block = Block(marks, Transform())
    forecasts = sampler.regress(block.unit, shares_of(block.unit, sampler.centres))
    errors = (block.unit - forecasts[:, :-1])[:, sampler.outlines]
    distances = cdist((block.mean + block.deviation * (forecasts[:, -1:] + errors)).T, marks.T)
    distances[np.arange(len(distances)), sampler.outlines] -= 1e-6
    return distances.argmin(axis=1)
