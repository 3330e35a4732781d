"""Lasting changes to come, about as often as the histories have shown them."""

import numpy as np

from skdsi._discrepancy.estimate import Estimate
from skdsi._discrepancy.series import Series
from skdsi._numerics.arrays import Array

# Many a change only undoes the one before, so this share of them counts.
_COUNTED = 0.5


def _span(series: Series) -> float:
    return float(np.ptp(series.clock)) + series.period


def repeated(series: Series, sizes: Array, rng: np.random.Generator) -> Array:
    """Each change of a series' own history may come again, either way. `sizes` are warped."""
    clock = series.curve.clock
    further = np.zeros((len(sizes), len(clock)))
    for size in sizes.T:
        times = series.clock[-1] + _span(series) / _COUNTED * rng.standard_exponential(len(size))
        further += (rng.choice([-1, 1], len(size)) * size)[:, None] * (clock > times[:, None])
    return further


def rate_of_changes(found: Estimate) -> float:
    """Changes per series and unit of time, in a field whose simulator is shown to be wrong."""
    if not (found.is_carried and found.kinds):
        return 0.0
    steps = (np.diff(fit.changes[fit.averages.counted]) for fit in found.fits.values())
    return _COUNTED * sum(map(np.count_nonzero, steps)) / sum(map(_span, found.fits))


def follow_members(curves: Array, series: Series, waits: Array, picks: Array) -> Array:
    """After a change of unknown kind, the history no longer tells how a well behaves.

    So a sample `waits` from the last reading on, and then follows the member that it `picks`
    by a uniform number.
    """
    members = series.curve.values[(picks * len(series.curve.values)).astype(np.intp)]
    return np.where(series.curve.clock > series.clock[-1] + waits[:, None], members, curves)
