"""Ways to state observation errors, and the one form that they all become."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from skdsi._data.ensembles.times import read_duration
from skdsi._numerics.arrays import Array
from skdsi._support.messages import advice
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

# A meter may drift, so the mean of many readings keeps this share of the error of one.
LASTING_ERROR = 0.35
# Fewer errors could rise with their readings by chance.
_FEWEST_TO_FOLLOW = 6
_FEWEST_TO_COMPARE = 5


@dataclass(eq=False)
class RelativeNoise(Versioned):
    """An observation error (standard deviation) of ``max(relative * abs(value), floor)``.

    Parameters
    ----------
    relative : float or array-like of shape (n_observations,)
        The share of the measured value: 0.1 is 10 %.
    floor : float or array-like of shape (n_observations,), default=0
        The smallest error, in the unit of the value. A measured 0 needs one.

    Examples
    --------
    >>> from skdsi import Observations, RelativeNoise
    >>> Observations([1500, 0], noise=RelativeNoise(0.1, floor=5)).to_frame()["error"].tolist()
    [150.0, 5.0]
    """

    relative: Any
    floor: Any = 0.0


@dataclass(eq=False)
class CorrelatedNoise(Versioned):
    """Errors that drift: within a series they correlate as ``exp(-lag / length)``.

    Errors of different series are independent.

    Parameters
    ----------
    error : float, array-like of shape (n_observations,) or RelativeNoise
        The standard deviations.
    length : float or timedelta
        The correlation length, in the ensemble's unit of time; in days if its times are dates.

    Examples
    --------
    >>> from skdsi import CorrelatedNoise, RelativeNoise
    >>> noise = CorrelatedNoise(RelativeNoise(0.05, floor=1.0), length=90)
    """

    error: Any
    length: Any


@dataclass(frozen=True, eq=False)
class Noise:
    """Standard deviations of at least `floor`, correlated by a `covariance` or over a `length`.

    A mean's error is `widening` times that of one reading of its size. The `floor` includes that.
    """

    floor: Array
    relative: Array | None = None
    covariance: Array | None = None
    length: float | None = None
    widening: Array | None = None

    def widening_at(self, rows: Array) -> Array:
        return np.ones(len(rows)) if self.widening is None else self.widening[rows]

    @classmethod
    def of(cls, stated: Any, n: int) -> Self:
        """From any way of stating the errors of `n` observations."""
        if isinstance(stated, CorrelatedNoise):
            if (noise := cls.of(stated.error, n)).covariance is not None:
                raise InputError("CorrelatedNoise takes standard deviations, not a covariance.")
            return replace(noise, length=read_duration(stated.length, "The correlation length"))
        if isinstance(stated, RelativeNoise):
            relative = one_each(stated.relative, n, "relative")
            if (relative < 0).any() or ((floor := one_each(stated.floor, n, "floor")) < 0).any():
                raise InputError("A relative error and its floor cannot be negative.")
            return cls(floor, relative)
        if np.ndim(stated) != 2:
            return cls(one_each(stated, n, "noise"))
        covariance = check_symmetric(stated, n, "The error covariance")
        if (negative := covariance.diagonal() < 0).any():
            why = f"the variance in row {negative.argmax()} is negative"
            raise InputError(f"The error covariance is not positive definite: {why}.")
        return cls(np.sqrt(covariance.diagonal()), covariance=covariance)

    def scaled(self, factors: Array) -> Self:
        """The errors of values that are multiplied by `factors`."""
        matrix = None if self.covariance is None else self.covariance * np.outer(factors, factors)
        return replace(self, floor=self.floor * factors, covariance=matrix)

    def deviations(self, values: Array) -> Array:
        if self.relative is None:
            return self.floor
        return np.maximum(self.relative * np.abs(values), self.floor)

    def checked(self, values: Array, describe: Callable[[int], str]) -> Array:
        """The `deviations`, if they and the `values` can be used. `describe` names a row."""
        if np.isinf(values).any():
            raise InputError(f"Observation {describe(int(np.isinf(values).argmax()))} is inf.")
        errors = self.deviations(values)
        if len(rows := np.flatnonzero(~((errors > 0) & np.isfinite(errors)) & ~np.isnan(values))):
            hint = advice("RelativeNoise(0.1, floor=1.0)", "--relative-error 0.1 --error-floor 1.0")
            raise InputError(
                f"Observation {describe(rows[0])} has an error of {errors[rows[0]]:g}, but errors "
                "must be positive. For a relative error on a value of 0, give a floor, as in "
                f"{hint}."
            )
        return errors


def one_each(value: Any, n: int, what: str) -> Array:
    """Return one number, or `n` of them, as `n` floats."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {value!r}.") from None
    if array.ndim > 1 or array.size not in (1, n):
        raise InputError(f"{what} has the shape {array.shape}, but there are {n} observations.")
    return np.broadcast_to(array, n)


def rearranged(noise: Any, rows_of: Callable[[Any], Array | None]) -> Any:
    """From each part with a row per observation, take `rows_of` that part: None is all, -1 is 0."""
    if isinstance(noise, CorrelatedNoise):
        return CorrelatedNoise(rearranged(noise.error, rows_of), noise.length)
    if isinstance(noise, RelativeNoise):
        return RelativeNoise(rearranged(noise.relative, rows_of), rearranged(noise.floor, rows_of))
    noise = pd.Series(noise) if isinstance(noise, Mapping) else noise
    if np.size(noise) == 1 and not isinstance(noise, pd.Series):
        return noise
    noise = _columns_as_rows(noise)
    rows, array = rows_of(noise), np.asarray(noise)
    if rows is None:
        return array
    if array.ndim == 2:
        matrix = check_symmetric(array, len(array), "The error covariance")
        return np.pad(matrix, (0, 1))[np.ix_(rows, rows)]
    return np.append(array, 0)[rows]


def _columns_as_rows(covariance: Any) -> Any:
    if not isinstance(covariance, pd.DataFrame) or covariance.index.equals(covariance.columns):
        return covariance
    same_labels = set(covariance.index) == set(covariance.columns)
    return covariance[covariance.index] if same_labels else covariance


def check_symmetric(covariance: Any, n: int, what: str) -> Array:
    """Check the size and symmetry of a covariance, whatever the units of its rows."""
    matrix = np.asarray(_columns_as_rows(covariance), dtype=np.float64)
    if matrix.shape != (n, n):
        raise InputError(
            f"{what} has the wrong size: its shape is {matrix.shape}, but {n} observations "
            f"need ({n}, {n})."
        )
    if not np.isfinite(matrix).all():
        raise InputError(f"{what} holds NaN or inf.")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if len(uneven := np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale))):
        row, column = uneven[0]
        raise InputError(f"{what} is not symmetric: see row {row}, column {column}.")
    return matrix


def are_relative(errors: Array, values: Array) -> bool:
    """Whether the errors grow with the size of the readings, as a percentage makes them.

    A 0 has no say, since a percentage gives it no error.
    """
    errors = errors[np.argsort(np.abs(values))][np.count_nonzero(values == 0) :]
    # The slack is for errors that were rounded in a file.
    is_rising = (errors >= 0.98 * np.maximum.accumulate(errors)).all()
    return len(errors) >= _FEWEST_TO_COMPARE and bool(is_rising and errors[-1] > 1.02 * errors[0])


def nearly_relative_at(wanted: Array, values: Array, errors: Array) -> Array:
    """`error_at` for a history in order of time, whose errors follow no one percentage.

    That is so when a later file states another. If the errors still follow the scatter of the
    readings, each is scaled along their common trend. If not, they stay as they are.
    """
    if len(known := np.flatnonzero((values != 0) & (errors > 0))) < _FEWEST_TO_COMPARE:
        return errors
    sizes, logs = np.abs(values[known]), np.log(errors[known])
    # Second differences, since a trend that the two share says nothing of the noise.
    bends = np.diff([logs, np.log(sizes)], 2)
    ranks = bends[:, np.abs(bends[0]) > 0.02].argsort(axis=1).argsort(axis=1)
    if ranks.shape[1] < _FEWEST_TO_FOLLOW or np.min(np.corrcoef(ranks)) < 0.5:
        return errors
    order = np.argsort(sizes)
    trend = sizes[order], isotonic_regression(logs[order]).x
    return errors * np.exp(np.interp(np.abs(wanted), *trend) - np.interp(np.abs(values), *trend))


def error_at(wanted: Array, values: Array, errors: Array) -> Array:
    """The error of readings of the `wanted` size, where the `errors` of `values` are relative."""
    order = np.argsort(np.abs(values))
    return np.interp(
        np.abs(wanted), np.abs(values)[order], np.minimum.accumulate(errors[order][::-1])[::-1]
    )


def relative_errors(
    series: Array, values: Array, errors: Array, wanted_series: Array, wanted: Array
) -> Array:
    """`error_at` for many series, in proportion above their range. NaN unless it is relative."""
    found, known = np.full(len(wanted), np.nan), np.flatnonzero(~np.isnan(values))
    asked = pd.Series(wanted).groupby(wanted_series).indices
    for code, at in pd.Series(known).groupby(series[known]).indices.items():
        if are_relative(errors[own := known[at]], values[own]):
            beyond = np.maximum(np.abs(wanted[rows := asked[code]]) / np.abs(values[own]).max(), 1)
            found[rows] = error_at(wanted[rows], values[own], errors[own]) * beyond
    return found
