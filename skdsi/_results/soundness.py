"""The last guard against samples that are NaN, infinite or absurd."""

import numpy as np

from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError

# No forecast is believed beyond this many times the largest value in the runs and the readings.
_FARTHEST = 1e4


def require_sound(samples: Array, measured: Measurements) -> None:
    stated = [measured, *(each for _, each in measured.limits)]
    given = [np.abs(each.given_values[each.present]) for each in stated]
    largest = np.concatenate([np.abs(measured.member) + measured.ranges, *given]).max()
    sizes = np.maximum(samples.max(axis=0), -samples.min(axis=0))
    if len(unsound := np.flatnonzero(~(sizes <= _FARTHEST * largest))):
        raise InputError(
            f"The forecast of {measured.operator.layout.describe(unsound[0])} reaches "
            f"{sizes[unsound[0]]:.3g}, though no run or observation exceeds {largest:.3g}. Check "
            "the units and errors of the observations, since they lie far from the runs."
        )
