"""A change of units in which skewed series, such as rates, are nearer to normal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdsi._numerics.arrays import Array, take_columns
from skdsi._support.persistence import Versioned

# The transform turns from linear to logarithmic at this share of a series' mean size.
_KNEE = 0.5


@dataclass(eq=False)
class AsinhTransform(Versioned):
    """asinh(value / knee) where it `bends`, and else value / knee. Each is one, or one a column.

    Above `top`, which is in knees, it is straight, or an extrapolation would grow exponentially.
    """

    knee: Any
    top: Any
    bends: Any

    @classmethod
    def of(cls, members: Array) -> "AsinhTransform":
        """It bends if a series is never negative, or is likelier to be normal afterwards."""
        knee = _KNEE * (float(np.abs(members).mean()) or 1.0)
        if not (bends := members.min() >= 0):
            values = take_columns(members, np.ptp(members, axis=0) > 0) / knee
            before, after = (each.var(axis=0) + 1e-300 for each in (values, np.arcsinh(values)))
            bends = np.log(before / after).sum() > np.log1p(values**2).mean(axis=0).sum()
        return cls(knee, float(members.max()) / knee, bool(bends))

    @classmethod
    def joined(cls, transforms: Sequence["AsinhTransform"]) -> "AsinhTransform":
        """One with a column for each of the `transforms`."""
        knees, tops, bends = np.reshape([(t.knee, t.top, t.bends) for t in transforms], (-1, 3)).T
        return cls(knees, tops, bends > 0)

    def at(self, columns: Array) -> "AsinhTransform":
        return AsinhTransform(self.knee[columns], self.top[columns], self.bends[columns])

    def __call__(self, values: Array) -> Array:
        scaled = np.asarray(values, dtype=np.float64) / self.knee
        if self.bends is False:
            return scaled
        if self.bends is True and not (scaled > self.top).any():
            return np.arcsinh(scaled)
        beyond = np.maximum(scaled - self.top, 0) / np.hypot(1, self.top)
        return self._choose(np.arcsinh(np.minimum(scaled, self.top)) + beyond, scaled)

    def undo(self, transformed: Array) -> Array:
        if self.bends is False:
            return self.knee * transformed
        top = np.arcsinh(self.top)
        if self.bends is True and not np.any(transformed > top):
            return self.knee * np.sinh(transformed)
        beyond = np.maximum(transformed - top, 0) * np.hypot(1, self.top)
        bent = np.sinh(np.minimum(transformed, top) * self.bends) + beyond
        return self.knee * self._choose(bent, transformed)

    def slope(self, values: Array) -> Array:
        """The derivative at `values`."""
        return 1 / (self.knee * np.hypot(1, np.minimum(values / self.knee, self.top) * self.bends))

    def cautious_slope(self, values: Array, errors: Array) -> Array:
        """The steepest chord within three `errors` of the `values`, for want of fitted ones."""
        ends = self(values + np.outer([-3, 0, 3], errors))
        # Differences vanish where an error is below the rounding of its value.
        return np.maximum(np.diff(ends, axis=0).max(axis=0) / (3 * errors), self.slope(values))

    def _choose(self, bent: Array, straight: Array) -> Array:
        bends_everywhere = self.bends is True or np.all(self.bends)
        return bent if bends_everywhere else np.where(self.bends, bent, straight)
