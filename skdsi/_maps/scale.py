"""From a block of cells to anomalies that a regression can take, and back to physical values."""

from dataclasses import dataclass

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.persistence import Versioned

# A dry cell is put this many of its standard deviations beyond its last wet value.
_DRY_MARGIN = 0.5
# An extreme that this share of the members has exactly is a limit, such as connate water.
_PILED_UP = 0.05


@dataclass(frozen=True)
class Transform(Versioned):
    """None, an asinh that turns logarithmic at the `knee`, or an arcsine on `low` to `high`."""

    knee: float | None = None
    low: float | None = None
    high: float | None = None

    def __call__(self, values: Array) -> Array:
        if self.low is not None and self.high is not None:
            # Straight beyond the ends, since series of other quantities pass through it too.
            share = 2 * (values - self.low) / (self.high - self.low) - 1
            inside = np.clip(share, -1, 1)
            return np.arcsin(inside) + share - inside
        return values if self.knee is None else np.arcsinh(values / self.knee)

    def undo(self, values: Array) -> Array:
        if self.low is not None and self.high is not None:
            share = np.sin(np.clip(values, -np.pi / 2, np.pi / 2))
            return self.low + (self.high - self.low) * (share + 1) / 2
        return values if self.knee is None else self.knee * np.sinh(np.clip(values, -300, 300))


def candidates(values: Array, low: float, high: float) -> list[Transform]:
    """The transforms worth trying on a map with these `values` and extremes. None comes first."""
    found, sizes = [Transform()], np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) and (low >= 0 or high <= 0):
        found += [Transform(knee=float(knee)) for knee in np.percentile(sizes, [50, 1])]
    if 0 <= low < high <= 1:
        found.append(Transform(low=low, high=high))
    return found


class Block:
    """Cells as rows, and members as columns. `unit` holds anomalies of unit variance.

    An inactive value counts as the cell's mean, and a dry one lies just beyond the wet ones.
    """

    def __init__(self, values: Array, transform: Transform) -> None:
        self.transform, self.inactive = transform, None
        self.dry_below = self.dry_above = None
        is_wet = np.isfinite(values)
        wet = values if is_wet.all() else np.where(is_wet, values, np.nan)
        self.least, self.most = (f.reduce(wet, axis=1, keepdims=True) for f in (np.fmin, np.fmax))
        ties = max(2, _PILED_UP * values.shape[1])
        self.floor = np.where(_count(wet == self.least) >= ties, self.least, -np.inf)
        self.ceiling = np.where(_count(wet == self.most) >= ties, self.most, np.inf)
        filled = transform(wet) if wet is values else self._filled(values, transform(wet), is_wet)
        anomalies = filled - filled[:, :1]
        anomalies -= (offset := anomalies.mean(axis=1, keepdims=True))
        self.mean = filled[:, :1] + offset
        self.deviation = np.sqrt(np.vecdot(anomalies, anomalies) / values.shape[1])[:, None]
        anomalies /= np.where(self.deviation > 0, self.deviation, 1)
        self.unit = anomalies.astype(np.float32)

    def _filled(self, values: Array, wet: Array, is_wet: Array) -> Array:
        self.inactive, count = np.isnan(values), np.maximum(_count(is_wet), 1)
        first = self.transform(np.nan_to_num(self.least))
        gaps = np.where(is_wet, wet - first, 0)
        mean = gaps.sum(axis=1, keepdims=True) / count
        if np.isinf(values).any():
            variance = np.maximum((gaps**2).sum(axis=1, keepdims=True) / count - mean**2, 0)
            margin = _DRY_MARGIN * np.sqrt(variance) + 1e-6 * (1 + np.abs(first))
            last = self.transform(np.nan_to_num(self.most)) - first
            below, above = np.isneginf(values), np.isposinf(values)
            gaps = np.where(below, -margin, np.where(above, last + margin, gaps))
            mean = gaps.sum(axis=1, keepdims=True) / np.maximum(_count(~self.inactive), 1)
            # A cell that is never wet is dry whatever its forecast.
            edge = np.where(np.isnan(self.least), -np.inf, margin / 2)
            self.dry_below = np.where(_count(below) > 0, first - edge, -np.inf)
            self.dry_above = np.where(_count(above) > 0, first + last + edge, np.inf)
        return first + np.where(self.inactive, mean, gaps)

    def physical(self, unit: Array, low: Array | float, high: Array | float) -> Array:
        """Undo it all for forecasts of `unit`, within `low`, `high` and each cell's own limits."""
        transformed = self.mean + self.deviation * unit
        values = self.transform.undo(transformed)
        dry = []
        if self.dry_below is not None and self.dry_above is not None:
            dry = [(transformed < self.dry_below, -np.inf), (transformed > self.dry_above, np.inf)]
            low = np.where(self.dry_below > -np.inf, np.fmax(self.least, low), low)
            high = np.where(self.dry_above < np.inf, np.fmin(self.most, high), high)
        np.clip(values, np.maximum(low, self.floor), np.minimum(high, self.ceiling), out=values)
        for where, marker in dry:
            values[where] = marker
        return values


def _count(marks: Array) -> Array:
    return np.count_nonzero(marks, axis=1, keepdims=True)
