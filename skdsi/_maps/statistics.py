"""Statistics of a block with a row of samples for each cell. NaN is inactive, and infinity dry."""

from numbers import Real

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError

Limits = tuple[float | None, float | None]


def percentiles(values: Array, levels: Array) -> Array:
    """Among the samples that have the cell. One that falls on a dry sample is NaN."""
    ordered = np.sort(values, axis=1)
    counts = np.full(len(values), values.shape[1])
    if (gaps := np.isnan(ordered[:, -1])).any():
        counts[gaps] = np.count_nonzero(~np.isnan(ordered[gaps]), axis=1)
    position = np.maximum(counts - 1, 0)[:, None] * (levels / 100)
    low, high = (np.take_along_axis(ordered, f(position).astype(np.intp), 1) for f in _ROUNDINGS)
    with np.errstate(invalid="ignore"):
        return without_infinities(low + position % 1 * (high - low)).T


_ROUNDINGS = np.floor, np.ceil


def moments(values: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of the samples in which the cell has a value."""
    is_wet = np.isfinite(values)
    counts = np.count_nonzero(is_wet, axis=1)
    mean = _share(values.sum(axis=1, where=is_wet), counts)
    gaps = np.where(is_wet, values - mean[:, None], 0)
    return mean, np.sqrt(np.vecdot(gaps, gaps) / np.maximum(counts - 1, 1)) + 0 * mean


def check_limits(above: float | None, below: float | None) -> Limits:
    given = [limit for limit in (above, below) if limit is not None]
    if not given or not all(isinstance(each, Real) and each == each for each in given):
        raise InputError(f"Give a number as the limit, with above= or below=, not {given or None}.")
    if above is not None and below is not None and below > above:
        raise InputError(
            f"Every value is above {above:g} or below {below:g}. With both limits, a value counts "
            "when it is outside the range between them, so `below` must be the lower limit."
        )
    return above, below


def passes(values: Array, limits: Limits) -> Array:
    above, below = limits
    return (values > (np.inf if above is None else above)) | (
        values < (-np.inf if below is None else below)
    )


def chance(values: Array, limits: Limits) -> Array:
    """Among all samples, so that the chances add up to the mean area. NaN if none has the cell."""
    return np.where(np.isnan(values).all(axis=1), np.nan, passes(values, limits).mean(axis=1))


def without_infinities(values: Array) -> Array:
    values[np.isinf(values)] = np.nan
    return values


def _share(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, np.full(len(part), np.nan), where=whole > 0)


def narrowing(ours: Array, prior: Array) -> Array:
    """1 less the ratio of the widths from P10 to P90, and 0 where the prior has no width."""
    width, before = ours[-1] - ours[0], prior[-1] - prior[0]
    return np.where(before == 0, 0 * width, 1 - _share(width, before))
