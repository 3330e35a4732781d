"""Zeros that a gauge reports when it has stopped working."""

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify

# A level is far from 0 if it is so many errors away.
_ERRORS = 10.0


def dead_zeros(
    operator: ObservationOperator, is_zero: Array, values: Array, errors: Array, members: Array
) -> Array:
    """The rows whose 0 is no reading. `is_zero` goes by the readings' own units.

    A well that flows in every run has some pressure. Any other state could truly fall to 0, so it
    has to stay far from 0 both in the runs and in its other readings.
    """
    names = operator.layout.names
    is_zero[list(operator.unmatched)] = False
    if not is_zero.any():
        return np.flatnonzero(is_zero)
    kinds, codes = np.array([series_kind(name) for name in names]), operator.series
    low, high = (each[operator.after] for each in (members.min(axis=0), members.max(axis=0)))
    sizes = np.where(is_zero, np.nan, np.abs(values))
    others = pd.DataFrame({"size": sizes, "error": errors}).groupby(codes)
    least, usual = others["size"].transform("min"), others.transform("median")
    is_far = ((least > usual["size"] / 2) & (least > _ERRORS * usual["error"])).to_numpy()
    is_level = (kinds == "state")[codes] & is_far & (np.maximum(low, -high) > high - low)
    rows = np.flatnonzero(is_zero & (is_level | ((kinds == "well pressure")[codes] & (low > 0))))
    if len(rows):
        notify(
            "dead-gauge",
            "These observations are exactly 0, and no run comes near that. They look like a dead "
            f"gauge or a shut well, and are switched off: {operator.listing(rows)}.",
            names[np.unique(codes[rows])].tolist(),
        )
    return rows
