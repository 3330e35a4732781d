"""Ways to state observation errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import advice
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

# Fewer errors could rise with their readings by chance.
_FEWEST_TO_COMPARE = 5


@dataclass(eq=False)
class RelativeNoise(Versioned):
    """A standard deviation of ``max(relative * abs(value), floor)``.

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


def one_each(value: Any, n: int, what: str) -> Array:
    """Return one number, or `n` of them, as `n` floats."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {value!r}.") from None
    if array.ndim > 1 or array.size not in (1, n):
        raise InputError(f"{what} has the shape {array.shape}, but there are {n} observations.")
    return np.broadcast_to(array, n)


def is_covariance(noise: Any) -> bool:
    return not isinstance(noise, RelativeNoise | CorrelatedNoise) and np.ndim(noise) == 2


def rearranged(noise: Any, rows_of: Callable[[Any], Array | None]) -> Any:
    """From each part with a row per observation, take `rows_of` that part; for None, all."""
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
        return check_symmetric(array, len(array), "The noise covariance")[np.ix_(rows, rows)]
    return array[rows]


def rescaled(noise: Any, factors: Array) -> Any:
    """The errors of values that are multiplied by `factors`."""
    if isinstance(noise, CorrelatedNoise):
        return CorrelatedNoise(rescaled(noise.error, factors), noise.length)
    if isinstance(noise, RelativeNoise):
        return RelativeNoise(noise.relative, rescaled(noise.floor, factors))
    if noise is None:
        return None
    return np.asarray(noise) * (np.outer(factors, factors) if is_covariance(noise) else factors)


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
    uneven = np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)
    if uneven.any():
        row, column = np.argwhere(uneven)[0]
        raise InputError(f"{what} is not symmetric: see row {row}, column {column}.")
    return matrix


def standard_deviations(noise: Any, values: Array) -> Array:
    """The error of each of `values`, for any way of stating it."""
    n = values.shape[-1]
    if isinstance(noise, CorrelatedNoise):
        if is_covariance(noise.error):
            raise InputError("CorrelatedNoise takes standard deviations, not a covariance.")
        return standard_deviations(noise.error, values)
    if isinstance(noise, RelativeNoise):
        relative, floor = one_each(noise.relative, n, "relative"), one_each(noise.floor, n, "floor")
        if (relative < 0).any() or (floor < 0).any():
            raise InputError("A relative error and its floor cannot be negative.")
        return np.maximum(relative * np.abs(values), floor)
    if is_covariance(noise):
        variances = np.diag(check_symmetric(noise, n, "The noise covariance"))
        if (variances < 0).any():
            raise InputError(
                "The noise covariance is not positive definite: "
                f"the variance in row {np.argmax(variances < 0)} is negative."
            )
        return np.sqrt(variances)
    return one_each(noise, n, "noise")


def assumed_noise(simulated: Array) -> Array:
    """The errors to use when none are given."""
    notify(
        "errors-assumed",
        "No observation errors were given, so each is taken as 10 % of the prior's standard "
        "deviation. State them with `noise`.",
    )
    deviation = simulated.std(axis=0)
    return np.where(deviation > 0, 0.1 * deviation, 1.0)


def check_errors(errors: Array, values: Array, describe: Any) -> None:
    """Refuse an error that is not positive; `describe` names an observation by its position."""
    unusable = ~((errors > 0) & np.isfinite(errors)) & ~np.isnan(values)
    if unusable.any():
        first = int(np.argmax(unusable))
        raise InputError(
            f"Observation {describe(first)} has an error of {errors[first]:g}, but errors must be "
            "positive. For a relative error on a value of 0, give a floor, as in "
            + advice("RelativeNoise(0.1, floor=1.0).", "--relative-error 0.1 --error-floor 1.0.")
        )


def are_relative(errors: Array, values: Array) -> bool:
    """Whether the errors grow with the size of the readings, as a percentage makes them."""
    errors = errors[np.argsort(np.abs(values))]
    # The slack is for errors that were rounded in a file.
    is_rising = (errors >= 0.98 * np.maximum.accumulate(errors)).all()
    return len(errors) >= _FEWEST_TO_COMPARE and bool(is_rising and errors[-1] > 1.02 * errors[0])
