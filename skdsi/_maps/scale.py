"""From a block of cells to anomalies that a regression can take, and back to physical values."""

from dataclasses import dataclass

import numpy as np

from skdsi._maps.normal_scores import NormalScores, Quantiles
from skdsi._numerics.arrays import Array
from skdsi._support.persistence import Versioned

# A dry cell is put this many of its standard deviations beyond its last wet value.
_DRY_MARGIN = 0.5
# An extreme that this share of the members has exactly is a limit, such as connate water.
_PILED_UP = 0.05
_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Transform(Versioned):
    """An asinh that turns logarithmic at the `knee`, if any, and then normal `scores`."""

    knee: float | None = None
    scores: NormalScores | None = None

    def __call__(self, values: Array) -> Array:
        return values if self.knee is None else np.arcsinh(values / self.knee)

    def undo(self, values: Array) -> Array:
        return values if self.knee is None else self.knee * np.sinh(np.clip(values, -300, 300))


def candidates(values: Array, low: float, high: float) -> list[Transform]:
    """The transforms worth trying on a map with these `values` and extremes. None comes first."""
    found, sizes = [Transform()], np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) and (low >= 0 or high <= 0):
        found += [Transform(knee=float(knee)) for knee in np.percentile(sizes, [50, 1])]
    return found


class Block:
    """Cells as rows, and members as columns. `unit` holds anomalies of unit variance.

    An inactive value counts as the cell's mean, and a dry one lies just beyond the wet ones.
    """

    inactive: Array | None = None
    # A forecast below the first of these, or above the second, is dry.
    dry_beyond: tuple[Array, Array] | None = None
    quantiles: Quantiles | None = None

    def __init__(self, values: Array, transform: Transform) -> None:
        self.transform, is_wet = transform, np.isfinite(values)
        wet = values if is_wet.all() else np.where(is_wet, values, np.nan)
        self.least, self.most = (f.reduce(wet, axis=1, keepdims=True) for f in (np.fmin, np.fmax))
        ties = max(3, _PILED_UP * values.shape[1])
        self.floor = np.where(_count(wet == self.least) >= ties, self.least, -np.inf)
        self.ceiling = np.where(_count(wet == self.most) >= ties, self.most, np.inf)
        filled = transform(wet) if wet is values else self._filled(values, transform(wet), is_wet)
        anomalies = filled - filled[:, :1]
        anomalies -= (offset := anomalies.mean(axis=1, keepdims=True))
        self.mean = filled[:, :1] + offset
        self.deviation = np.sqrt(np.vecdot(anomalies, anomalies) / values.shape[1])[:, None]
        anomalies /= np.where(self.deviation > 0, self.deviation, 1)
        self.unit = anomalies.astype(np.float32)
        if transform.scores is not None and (shares := transform.scores.shares(self.unit)).any():
            self.scored = cells = np.flatnonzero(shares)
            self._standardised = self.lent(self.unit.copy())[cells]
            self.unit[cells] = transform.scores(self.unit[cells], shares[cells])
            self.quantiles = Quantiles(self.unit[cells], self._standardised)

    def _filled(self, values: Array, wet: Array, is_wet: Array) -> Array:
        self.inactive = inactive = np.isnan(values)
        first, count = self.transform(np.nan_to_num(self.least)), np.maximum(_count(is_wet), 1)
        gaps = np.where(is_wet, wet - first, 0)
        mean = gaps.sum(axis=1, keepdims=True) / count
        if np.isinf(values).any():
            variance = np.maximum((gaps**2).sum(axis=1, keepdims=True) / count - mean**2, 0)
            margin = _DRY_MARGIN * np.sqrt(variance) + 1e-6 * (1 + np.abs(first))
            last = self.transform(np.nan_to_num(self.most)) - first
            below, above = np.isneginf(values), np.isposinf(values)
            gaps = np.where(below, -margin, np.where(above, last + margin, gaps))
            mean = gaps.sum(axis=1, keepdims=True) / np.maximum(_count(~inactive), 1)
            # A cell that is never wet is dry whatever its forecast.
            edge = np.where(np.isnan(self.least), -np.inf, margin / 2)
            self.dry_beyond = (
                np.where(_count(below) > 0, first - edge, -np.inf),
                np.where(_count(above) > 0, first + last + edge, np.inf),
            )
        return first + np.where(inactive, mean, gaps)

    def lent(self, values: Array) -> Array:
        """Give a member that lacks a cell the value of the last member before it that has it."""
        if self.inactive is not None and len(cells := partly(self.inactive)):
            own = np.where(self.inactive[cells], -1, np.arange(values.shape[1]))
            lenders = np.maximum.accumulate(own, axis=1)
            lenders = np.where(lenders < 0, lenders[:, -1:], lenders)
            values[cells] = np.take_along_axis(values[cells], lenders, axis=1)
        return values

    def exact(self) -> Array:
        """The forecasts of `unit` that would give each member's values, had it been held out."""
        if self.quantiles is None:
            return self.unit
        values, scores = self._standardised, self.unit[self.scored]
        exact = self.unit.astype(np.float64)
        for fold in range(_FOLDS):
            held = np.arange(values.shape[1]) % _FOLDS == fold
            others = Quantiles(scores[:, ~held], values[:, ~held])
            exact[np.ix_(self.scored, held)] = others.scores_of(values[:, held], np.inf)
        return exact

    def unit_of(self, values: Array) -> Array:
        """The forecasts of `unit` that give these physical `values`."""
        unit = (self.transform(values) - self.mean) / np.where(
            self.deviation > 0, self.deviation, 1
        )
        if self.quantiles is not None:
            unit[self.scored] = self.quantiles.scores_of(unit[self.scored], 0)
        return unit

    def physical(self, unit: Array, low: Array | float, high: Array | float) -> Array:
        """Undo it all for forecasts of `unit`, within `low`, `high` and each cell's own limits."""
        if self.quantiles is not None:
            unit = unit.astype(np.float64)
            unit[self.scored] = self.quantiles.values_of(unit[self.scored])
        transformed = self.mean + self.deviation * unit
        values = self.transform.undo(transformed)
        dry: list[tuple[Array, float]] = []
        if self.dry_beyond is not None:
            below, above = self.dry_beyond
            dry = [(transformed < below, -np.inf), (transformed > above, np.inf)]
            low = np.where(below > -np.inf, np.fmax(self.least, low), low)
            high = np.where(above < np.inf, np.fmin(self.most, high), high)
        low, high = np.maximum(low, self.floor), np.minimum(high, self.ceiling)
        if self.quantiles is not None:
            # Rounding must not lift a value off its limit.
            rounding = 1e-5 * np.nan_to_num(self.most - self.least)
            np.copyto(values, low, where=values < low + rounding)
            np.copyto(values, high, where=values > high - rounding)
        np.clip(values, low, high, out=values)
        for where, marker in dry:
            values[where] = marker
        return values


def partly(marks: Array) -> Array:
    """The rows in which some are marked, but not all."""
    return np.flatnonzero(marks.any(axis=1) & ~marks.all(axis=1))


def _count(marks: Array) -> Array:
    return np.count_nonzero(marks, axis=1, keepdims=True)
