"""The table of how each measured series differs from its simulation."""

import numpy as np
import pandas as pd

from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array

_FAITHFUL = {"bias": 0.0, "size": 0.0, "memory": 0.0, "share": 0.0, "uptime": 1.0}
COLUMNS = ("series", "simulated", *_FAITHFUL)


def discrepancy_table(
    measured: Measurements, samples: Array, added: dict[int, dict[str, float]]
) -> pd.DataFrame:
    """A row for each measured series. One to which nothing was `added` is as it was simulated."""
    operator = measured.operator.subset(np.flatnonzero(measured.present))
    levels = pd.Series(operator(samples.mean(axis=0)[None])[0]).groupby(operator.series).mean()
    rows = [
        {"series": operator.layout.names[code], "simulated": levels[code], **_FAITHFUL}
        | added.get(code, {})
        for code in levels.index
    ]
    return pd.DataFrame(rows, columns=COLUMNS)
