"""The discrepancy of each measured series in a few numbers, which are read off the samples."""

import numpy as np
from scipy import fft

from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array
from skdsi._numerics.moments import principal_components

# The simulated curve is described by this many principal components, given enough samples for each.
_MOST_SHAPES, _SAMPLES_PER_SHAPE = 10, 10
_MOST_SAMPLES = 500


def over_the_history(series: Series, simulated: Array, real: Array) -> dict[str, float]:
    """The simulation's mean, and the bias, size and memory of what the `real` samples add to it."""
    steps = np.arange(series.place.after[0], series.place.after[-1] + 1)
    steps = steps[~series.is_shut[steps]] if not series.is_shut[steps].all() else steps
    among = np.ix_(np.arange(min(len(real), _MOST_SAMPLES)), series.curve.columns[steps])
    gaps = real[among] - simulated[among]
    wander = gaps - gaps.mean(axis=1, keepdims=True)
    return {
        "simulated": simulated[among].mean(),
        "bias": gaps.mean(),
        "size": wander.std(),
        "memory": _memory(wander, series.curve.clock[steps]),
    }


def _memory(wander: Array, clock: Array) -> float:
    """The lag at which the autocorrelation has fallen to 1 / e."""
    if not wander.any():
        return 0.0
    power = (np.abs(fft.rfft(wander, 2 * len(clock))) ** 2).sum(axis=0)
    products = fft.irfft(power)[: len(clock)]
    correlation = np.minimum.accumulate(products / products[0])
    return float(np.interp(-np.exp(-1), -correlation, clock - clock[0]))


def share_of_forecast(series: Series, simulated: Array, real: Array) -> float:
    """The share of the variance after the last reading that the simulation does not explain."""
    n, columns = min(len(real), _MOST_SAMPLES), series.curve.columns
    later = columns[series.place.after[-1] + 1 :]
    gaps = real[:n, later] - simulated[:n, later]
    if not gaps.any() or not (whole := real[:n, later].var(axis=0).sum()):
        return 0.0
    runs, gaps = simulated[:n, columns], gaps - gaps.mean(axis=0)
    shapes = principal_components(runs - runs.mean(axis=0))[0]
    shapes = shapes[:, : min(_MOST_SHAPES, n // _SAMPLES_PER_SHAPE)]
    left = ((gaps**2).sum() - ((shapes.T @ gaps) ** 2).sum()) / (n - shapes.shape[1])
    return float(np.clip(left / whole, 0, 1))
