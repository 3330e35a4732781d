"""Normal scores for cells at fronts, which a regression of the values themselves would blur.

A score changes gradually where the value jumps. So its forecast moves the front, and each cell's
own quantiles then give the front back.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from skdsi._numerics.arrays import Array
from skdsi._support.persistence import Versioned

# A filter halves the principal component whose rank is this share of the members.
_COARSE, _FINE = 0.12, 0.6
# Ranks alone would turn the smallest difference between two cells into speckle.
_SHARE_OF_VALUES = 0.25
# Members within so many deviations of an extreme count as near it, beyond a few by chance.
_NEAR, _BY_CHANCE, _SOME, _MANY = 0.5, 3, 0.07, 0.15
_TIE_BREAK, _KNOTS = 0.05, 40
# Each quantile is a mean over these distances in score, or a front would be ragged.
_OFFSETS = np.linspace(-0.15, 0.15, 7)


@cache
def _scores(n: int) -> Array:
    scores = ndtri(0.025 + 0.95 * (np.arange(n) + 0.5) / n)
    return (scores / scores.std()).astype(np.float32)


@dataclass(frozen=True, eq=False)
class NormalScores(Versioned):
    """Two filters across the members, which keep the map's `coarse` patterns and its `fine` ones.

    They smooth in space without any geometry, since fine patterns have little of the variance.
    A map that is mostly fronts takes scores `everywhere`, so that no seam shows.
    """

    coarse: Array
    fine: Array
    everywhere: bool

    @classmethod
    def of(cls, unit: Array) -> Self:
        energies, axes = np.linalg.eigh(unit.T.astype(np.float64) @ unit)
        energies, filters = np.maximum(energies, 1e-9 * energies[-1] + 1e-300), []
        for share in (_COARSE, _FINE):
            kept = energies / (energies + energies[-1 - int(share * len(energies))])
            filters.append(((axes * kept) @ axes.T).astype(np.float32))
        return cls(filters[0], filters[1], bool(len(unit) and _crowding(unit).mean() > 0.5))

    def shares(self, unit: Array) -> Array:
        """How far each cell is taken from its values to its scores."""
        return np.ceil(np.abs(unit).max(axis=1)).clip(0, 1) if self.everywhere else _crowding(unit)

    def __call__(self, unit: Array, shares: Array) -> Array:
        """Members that tie, as those not yet swept do, are ranked by the cells around."""
        order, scores = np.argsort(unit + _TIE_BREAK * (unit @ self.coarse)), np.empty_like(unit)
        np.put_along_axis(scores, order, _scores(unit.shape[1]), axis=1)
        scores = _standardised((scores + _SHARE_OF_VALUES * (unit - scores)) @ self.fine)
        return _standardised(unit + shares[:, None] * (scores - unit))


def _standardised(values: Array) -> Array:
    return values / (np.sqrt(np.vecdot(values, values) / values.shape[1])[:, None] + 1e-30)


def _crowding(unit: Array) -> Array:
    """From 0 to 1, as more of a cell's members lie at or near one of its extremes."""
    ends = unit.min(axis=1, keepdims=True), unit.max(axis=1, keepdims=True)
    near = np.maximum(*(np.maximum(1 - np.abs(unit - end) / _NEAR, 0).sum(axis=1) for end in ends))
    crowded = (near - _BY_CHANCE) / np.float32(unit.shape[1])
    return np.clip((crowded - _SOME) / (_MANY - _SOME), 0, 1) * (ends[1] > ends[0])[:, 0]


@cache
def _to_knots(n: int) -> Array:
    """From sorted members to smoothed quantiles. The first and the last are the extremes."""
    scores = _scores(n).astype(np.float64)
    points = np.linspace(scores[0], scores[-1], _KNOTS)[1:-1, None] + _OFFSETS
    weights = [np.interp(points, scores, member).mean(axis=1) for member in np.eye(n)]
    return np.column_stack([np.eye(n)[0], weights, np.eye(n)[-1]])


class Quantiles:
    """For each cell, the rising curve from the members' scores to their values."""

    def __init__(self, scores: Array, values: Array) -> None:
        to_knots = _to_knots(scores.shape[1])
        self.scores, self.values = (np.sort(each) @ to_knots for each in (scores, values))

    def values_of(self, scores: Array) -> Array:
        return _interpolate(scores, self.scores, self.values)

    def scores_of(self, values: Array, beyond: float) -> Array:
        """A value that no score reaches gets the last score, and so much `beyond` it."""
        low, high = self.values[:, :1] - 1e-5, self.values[:, -1:] + 1e-5
        scores = _interpolate(values, self.values, self.scores)
        return scores + np.where(values < low, -beyond, np.where(values > high, beyond, 0))


def _interpolate(points: Array, known: Array, wanted: Array) -> Array:
    """All rows at once, by laying them end to end."""
    starts = np.arange(len(known))[:, None] * (np.ptp(known) + 1)
    points = np.clip(points, known[:, :1], known[:, -1:]) + starts
    return np.interp(points, (known + starts).ravel(), wanted.ravel())
