"""How the columns of an ensemble become scaled sequences for an LSTM, and back."""

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, blocks
from skdsi._support.persistence import Versioned

_MOST_STEPS = 20
_ROUNDING = 1e-12
_SHORTEST_GUESSED_SERIES = 8
# A column starts another series when it is this much harder to extrapolate than the last one.
_BREAK = 5


class Sequences(Versioned):
    """A grid of `n_steps` x `width` entries that holds every column, scaled.

    A step covers the same stretch of time in all series. Entries without a column stay zero.

    Attributes
    ----------
    entries : for each column, its position in the flattened grid.
    aligned : (series, times) of the block that opens each step: the most densely sampled series.
    centre, scale : for each column, what is subtracted and what the rest is divided by.
    """

    def __init__(self, matrix: Array, layout: Layout, as_in_paper: bool) -> None:
        scaling = _scale_by_range if as_in_paper else scale_by_spread
        self.centre, self.scale = scaling(matrix, layout)
        if layout.timed:
            series = layout.series_columns()
            clock = np.where(np.isnan(layout.clock), -np.inf, layout.clock)
            ranks = np.unique(clock, return_inverse=True)[1]
        else:
            ranks = np.arange(layout.n_columns)
            series = [ranks]
        longest = max(map(len, series))
        times_per_step = 1 if as_in_paper else -(-longest // _MOST_STEPS)
        self.n_steps = -(-longest // times_per_step)
        steps = ranks * self.n_steps // (ranks.max() + 1)

        widths = np.array([np.bincount(steps[columns]).max() for columns in series])
        self.width = int(widths.sum())
        self.aligned = int((widths == widths.max()).sum()), int(widths.max())
        self.entries = steps * self.width
        start = 0
        for index in np.argsort(-widths, kind="stable"):
            own = np.sort(steps[series[index]])
            self.entries[series[index]] += start + np.arange(len(own)) - np.searchsorted(own, own)
            start += widths[index]

    @property
    def size(self) -> int:
        return self.n_steps * self.width

    def arrange(self, matrix: Array, dtype: type = np.float64) -> Array:
        """Scale rows of columns, and lay them out as (rows, steps, width)."""
        grid: Array = np.zeros((len(matrix), self.size), dtype=dtype)
        for rows in blocks(len(matrix), self.size):
            grid[rows, self.entries] = (matrix[rows] - self.centre) / self.scale
        return grid.reshape(len(matrix), self.n_steps, self.width)


def scale_by_spread(matrix: Array, layout: Layout) -> tuple[Array, Array]:
    """Centre on the mean curve, and divide each series by its widest standard deviation."""
    mean = matrix.mean(axis=0)
    spread = np.concatenate([matrix[:, part].std(axis=0) for part in blocks(*matrix.shape[::-1])])
    return mean, _usable(layout.over_series(np.maximum, spread), mean, layout)


def _scale_by_range(matrix: Array, layout: Layout) -> tuple[Array, Array]:
    """Map each series to [-1, 1]. The paper has that range, and does not say over what."""
    low = layout.over_series(np.minimum, matrix.min(axis=0))
    high = layout.over_series(np.maximum, matrix.max(axis=0))
    centre = (low + high) / 2
    return centre, _usable((high - low) / 2, centre, layout)


def _usable(scale: Array, centre: Array, layout: Layout) -> Array:
    """Keep the rounding errors of a constant series from being blown up to unit size."""
    size = layout.over_series(np.maximum, np.abs(centre))
    return np.where(scale > _ROUNDING * size, scale, np.where(size > 0, size, 1.0))


def guess_series(matrix: Array, layout: Layout) -> Layout:
    """Cut a bare matrix into series of equal length where the values jump.

    Any other layout, and a matrix with no such regular breaks, is returned as it is.
    """
    if layout.form != "matrix" or layout.timed:
        return layout
    n_columns = layout.n_columns
    # How far each column lies from the straight line through the two before it.
    surprise = np.zeros(n_columns)
    for part in blocks(n_columns - 2, len(matrix)):
        bends = np.diff(matrix[:, part.start : part.stop + 2], n=2)
        surprise[part.start + 2 : part.stop + 2] = np.abs(bends).mean(axis=0)
    size = np.abs(matrix.mean(axis=0))
    breaks = surprise > _BREAK * np.roll(surprise + _ROUNDING * size, 1)
    for length in range(_SHORTEST_GUESSED_SERIES, n_columns // 2 + 1):
        # A fraction of the true length puts at least half of its cuts inside a series.
        if n_columns % length == 0 and breaks[length::length].mean() > 0.5:
            return Layout.of(matrix, matrix.shape, n_columns // length)
    return layout
