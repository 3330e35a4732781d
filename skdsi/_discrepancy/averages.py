"""A history as at most a few hundred averages of its readings, which bounds every later cost."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skdsi._data.measurements.errors import Drift
from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.events import CHANGE, Events, change_variances
from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array

# Several costs grow with averages times steps, so runs of thousands of steps get fewer averages.
_MOST_AVERAGES, _MOST_ENTRIES = (120, 240), 2**19


@dataclass(eq=False)
class Averages:
    """The readings that count, averaged within each step of the runs, or over several steps.

    `fitted` is the physical history so far as it is known. The readings are taken along the
    warp's tangent there: a tangent at the readings would favour those that err towards a steep
    part. `values` are warped anomalies, and `noise` is the covariance of their stated errors.
    """

    series: Series
    events: Events
    stated: Measurements
    # Whether the other series rule out its level, so that it keeps an offset of its own.
    is_suspect: bool = False
    # Whether a balance shows its level to be that of the rock, however rare among the members.
    is_borne_out: bool = False

    def __post_init__(self) -> None:
        series, labels = self.series, self.events.labels
        self.counted = np.flatnonzero((labels <= CHANGE).any(axis=0))
        most = int(np.clip(_MOST_ENTRIES / len(series.curve.columns), *_MOST_AVERAGES))
        self.group = _groups(series.place.after, labels, self.counted, most)
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        self.sizes = np.diff(starts, append=len(self.group))
        self.middle = self.counted[starts + self.sizes // 2]
        self.linearise(series.values, series.asinh.cautious_slope(series.values, series.errors))

    def linearise(self, fitted: Array, slope: Array | None = None) -> None:
        series, counted, asinh = self.series, self.counted, self.series.asinh
        self.fitted, self.slope = fitted, asinh.slope(fitted) if slope is None else slope
        self.errors = series.errors_at(fitted)
        readings = asinh(fitted) + self.slope * (series.values - fitted)
        readings -= series.place(series.mean[None])[0]
        deviations = self.errors * self.slope
        weights = deviations[counted] ** -2.0
        precision = np.bincount(self.group, weights)
        rows = weights / precision[self.group], counted, np.r_[0, self.sizes.cumsum()]
        self.mean_of = sparse.csr_array(rows, (len(self.middle), len(fitted)))
        self.values = self.mean_of @ readings

        # Stated correlations may be of any kind, so only independent errors are averaged out.
        self.deviations = deviations[self.middle]
        self.white = precision**-0.5 * self._understatement(readings / deviations, deviations)
        if not self.stated.errors.is_independent:
            self.white = self.deviations

    def _understatement(self, scaled: Array, deviations: Array) -> float:
        """How much more readings within one step scatter than their errors allow."""
        first, second = self.counted[:-1], self.counted[1:]
        is_pair = (np.diff(self.group) == 0) & (np.diff(self.series.place.after[self.counted]) == 0)
        gaps = (scaled * deviations)[second] - (scaled * deviations)[first]
        squares = (gaps**2 / (deviations[first] ** 2 + deviations[second] ** 2))[is_pair]
        return float(np.sqrt(max((squares.sum() + 1) / (len(squares) + 1), 1)))

    @cached_property
    def operator(self) -> Any:
        """The sparse matrix that takes a curve to these averages."""
        place, width = self.series.place, len(self.series.curve.columns)
        to_steps = sparse.eye_array(width, format="csr")[place.columns]
        return sparse.csr_array(self.mean_of @ place.matrix @ to_steps)

    def of(self, curves: Array) -> Array:
        return (self.operator @ curves.T).T

    @property
    def clock(self) -> Array:
        return self.series.clock[self.middle]

    def noise(self, drift: Drift | None, with_model_error: bool = True) -> Array:
        if not self.stated.errors.is_independent:
            rows = self.series.rows[self.middle]
            scale = self.deviations / self.stated.deviations[rows]
            return self.stated.covariance(rows, with_model_error) * np.outer(scale, scale)
        if drift is None:
            return np.diag(self.white**2)
        lasting = np.exp(-np.abs(np.subtract.outer(self.clock, self.clock)) / drift.length)
        lasting *= np.outer(self.deviations, self.deviations)
        return drift.share * lasting + np.diag((1 - drift.share) * self.white**2)

    def kept(self, path: int = 0) -> Array:
        """The averages that count under one way to label the readings."""
        return np.flatnonzero(self.events.labels[path, self.middle] <= CHANGE)

    def is_offset(self, starts: Array) -> Array:
        """A change at the first reading that counts is an offset of the whole series."""
        return starts == (self.counted[0] if len(self.counted) else -1)

    @property
    def is_withheld(self) -> bool:
        """An offset takes a shift out exactly, but leaves some of a wrong factor in the shape."""
        return self.is_suspect and self.series.asinh.bends

    @property
    def has_offset(self) -> bool:
        return bool((self.events.labels[0, self.counted[:1]] == CHANGE).any())

    def changes(self, path: int = 0) -> tuple[Array, Array, Array]:
        """The readings at which changes begin, and their roots at the averages and at the steps."""
        series = self.series
        starts = np.flatnonzero(self.events.labels[path] == CHANGE)
        is_offset = self.is_offset(starts)
        sizes = np.sqrt(change_variances(series)[np.where(is_offset, 0, starts)])[:, None]
        # An offset holds before the first reading too.
        firsts = np.where(~is_offset, series.place.after[starts], 0)
        at_steps = np.arange(len(series.curve.columns)) >= firsts[:, None]
        return starts, sizes * (self.middle >= starts[:, None]), sizes * at_steps


def _groups(steps: Array, labels: Array, counted: Array, most: int) -> Array:
    """Number the averages. Older ones span more steps, and none spans a change or a doubt."""
    rank = np.unique(steps[counted], return_inverse=True)[1]
    if (count := rank.max(initial=0) + 1) > most:
        rank = np.floor(most * (1 - rank / count) ** (2 / 3) - 1e-9)
    is_open = (labels != labels[0]).any(axis=0)[counted]
    is_first = (
        (labels == CHANGE).any(axis=0)[counted]
        | is_open
        | np.r_[True, is_open[:-1]][: len(counted)]
    )
    return np.cumsum(is_first | (np.diff(rank, prepend=np.inf) != 0)) - 1
