"""The ensemble as separate curves, each in the units in which it is nearest to normal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, as_slice, blocks, take_columns
from skdsi._numerics.asinh import AsinhTransform

# Columns without times continue one curve while each explains most of the next one's variance.
_SHARED_VARIANCE = 0.5
_NUMERICAL_NOISE = 0.01


@dataclass(eq=False)
class Curve:
    """The `columns` of one series, in order of `clock`. `values` has a row for each member.

    `name` is None if the series was inferred from columns without times.
    """

    name: str | None
    columns: Array
    clock: Array
    values: Array

    @cached_property
    def size(self) -> float:
        return float(np.abs(self.values).mean()) or 1.0

    @cached_property
    def asinh(self) -> AsinhTransform:
        return AsinhTransform.of(self.values)

    @cached_property
    def floor(self) -> float:
        """A series that dips below 0 by numerical noise alone goes no lower than that."""
        lowest = float(self.values.min())
        return lowest if -_NUMERICAL_NOISE * self.values.max() < lowest < 0 else -np.inf


def find_curves(members: Array, layout: Layout) -> list[Curve]:
    """Each series of the layout; without times, each run of closely correlated columns."""
    if layout.timed:
        return [
            Curve(str(layout.names[code]), at, _clock(layout, at), members[:, as_slice(at)])
            for code, at in enumerate(layout.series_columns())
        ]
    runs = np.split(np.arange(layout.n_columns), _breaks(members))
    return [Curve(None, at, at.astype(np.float64), members[:, as_slice(at)]) for at in runs]


def _clock(layout: Layout, columns: Array) -> Array:
    clock = layout.clock[columns]
    return clock if np.isfinite(clock).all() else np.arange(len(columns), dtype=np.float64)


def _breaks(members: Array) -> Array:
    varying = np.flatnonzero(np.ptp(members, axis=0) > 0)
    follows = np.zeros(max(len(varying) - 1, 0), dtype=bool)
    for block in blocks(len(follows), len(members)):
        values = take_columns(members, varying[block.start : block.stop + 1])
        values = values - values.mean(axis=0)
        values /= np.abs(values).max(axis=0)
        values /= np.linalg.norm(values, axis=0)
        follows[block] = (values[:, :-1] * values[:, 1:]).sum(axis=0) > np.sqrt(_SHARED_VARIANCE)
    return varying[1:][~follows]
