"""How large a map's errors are, as forecasts of held-out members show."""

from collections.abc import Iterator

import numpy as np

from skdsi._maps.members import MemberMaps
from skdsi._maps.scale import Block
from skdsi._numerics.arrays import Array

_LEVELS = np.arange(0.1, 1, 0.2)
_WIDENINGS = np.geomspace(0.9, 2, 21)
# An error's size follows the forecast up to this many of the prior's standard deviations.
_FOLLOWED = 2.0
# The cells of a region tell much the same, so a trend is shrunk as if by so many more members.
_RIDGE = 10


def _terms(forecasts: Array) -> tuple[Array, Array]:
    level = np.clip(forecasts, -_FOLLOWED, _FOLLOWED)
    return level, level * level


def fit_trend(forecasts: Array, errors: Array, shares: Array) -> Array:
    """For each region, how the log of an error's size changes with the forecast and its square."""
    sizes = np.abs(errors)
    logs = np.log(sizes + 0.3 * sizes.mean(axis=1, keepdims=True) + 1e-30)
    terms = np.stack(_terms(forecasts), axis=1)
    terms -= terms.mean(axis=2, keepdims=True)
    shares = shares.T / (shares.sum(axis=0)[:, None] + 1e-30)
    products = np.tensordot(shares, terms @ terms.mT, 1) + _RIDGE * np.eye(2)
    slopes = np.tensordot(shares, terms @ logs[:, :, None], 1)
    return np.linalg.solve(products, slopes)[:, :, 0].astype(np.float32)


def error_sizes(forecasts: Array, trend: Array) -> Array:
    level, square = _terms(forecasts)
    return np.exp(trend[:, :1] * level + trend[:, 1:] * square)


def _of_the_others(errors: Array, levels: Array) -> Iterator[Array]:
    """For each cell and member, quantiles of the other members' errors."""
    ordered = np.sort(errors, axis=1)
    for level in levels.tolist():
        below, part = divmod(level * (errors.shape[1] - 2), 1)
        first, second, third = (ordered[:, int(below) + step, None] for step in range(3))
        shifts = (1 - part) * (second - first), part * (third - second)
        found = first + part * (second - first)
        yield found + (errors <= first) * shifts[0] + (errors <= second) * shifts[1]


def _loss(truths: Array, quantiles: Array) -> float:
    """The CRPS, from the pinball loss of some quantiles."""
    gaps = truths - quantiles
    return float(np.nansum(gaps * (_LEVELS[:, None, None] - (gaps < 0))))


def score(
    block: Block, truths: Array, forecasts: Array, sizes: Array | float, members: MemberMaps
) -> float:
    """The loss if each member gets its `forecasts` plus the others' errors, in physical units."""
    errors = (block.unit - forecasts) / sizes
    quantiles = (forecasts + sizes * each for each in _of_the_others(errors, _LEVELS))
    values = np.array([truths, *(block.physical(q, members.low, members.high) for q in quantiles)])
    if block.dry_beyond is not None:
        values = np.where(np.isinf(values), np.clip(values, block.least, block.most), values)
    return _loss(values[0], values[1:])


def check(
    block: Block, truths: Array, forecasts: Array, sizes: Array, members: MemberMaps
) -> dict[str, float]:
    """The widening with which P10 to P90 holds 80 % of the held-out values, and the scores."""
    errors = (block.unit - forecasts) / sizes
    # A value on a limit, such as an unswept cell's, is inside any band that reaches the limit.
    counts = np.isfinite(truths) & (truths > block.floor) & (truths < block.ceiling)
    counts = counts if counts.any() else np.isfinite(truths)
    figures = {"members": truths.shape[1], "coverage": 1.0, "crps": 1.0, "widening": 1.0}
    if not counts.any():
        return figures
    low, high = (each[counts] for each in _of_the_others(errors, np.array([0.1, 0.9])))
    exact, factors = ((block.exact() - forecasts) / sizes)[counts], _WIDENINGS[:, None]
    inside = (exact >= factors * low) & (exact <= factors * high)
    best = np.abs(inside.mean(axis=1) - 0.8).argmin()
    ours = score(block, truths, forecasts, sizes, members)
    prior = score(block, truths, np.zeros(truths.shape), 1.0, members)
    figures |= {"coverage": float(inside[best].mean()), "widening": float(_WIDENINGS[best])}
    return figures | {"crps": ours / prior if prior else 1.0}
