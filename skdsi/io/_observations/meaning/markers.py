"""Numbers such as -9999 that stand for no reading, although nobody said so."""

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing
from skdsi.io._observations.meaning.understood import Understood, groups

_NINES = [10**digits - less for digits in range(3, 11) for less in (1, 0.75, 0.1, 0.01, 0.001)]
_REPEATS = [nines / 9 * digit for nines in _NINES for digit in (7, 8)]
_OTHERS = [99, 99.9, 99.99, 9998, 6999, 7999, 32767, 32768, 2**31, *10.0 ** np.arange(10, 20)]
_MARKERS = np.round([*_NINES, 32767, 65535, *-np.array([*_NINES, *_REPEATS, *_OTHERS])], 3)
_HUGE, _HUGE_BY_ITSELF = 1e20, 1e29
_FEWEST_TO_DOUBT_999 = 3


def without_markers(readings: Understood) -> Understood:
    """Switch off those that lie far from the rest of their series, or are all that it has."""
    values = np.where(readings.sides == 0, readings.values, np.nan)
    size = np.abs(values)
    suspects = (size >= _HUGE) | np.isin(np.clip(values, -_HUGE, _HUGE).round(3), _MARKERS)
    if not suspects.any():
        return readings
    is_marker = np.zeros(len(readings), dtype=bool)
    in_doubt = pd.Series(readings.series, dtype=object).isin(readings.series[suspects]).to_numpy()
    for rows in groups(in_doubt & ~np.isnan(values), readings.series, readings.units):
        own, rest = rows[suspects[rows]], values[rows[~suspects[rows]]]
        flows = series_kind(readings.series[rows[0]]) in ("rate", "total")
        is_marker[own] = _is_far(values[own], rest, flows)
    markers = listing(f"{value:.12g}" for value in pd.unique(values[is_marker]))
    text = (
        f"{markers} is taken to mark a missing value, and so these are switched off: {{readings}}."
    )
    readings.note("no-data-markers", is_marker, text)
    return readings.switched_off(is_marker)


def _is_far(suspects: Array, rest: Array, flows: bool) -> Array:
    size = np.abs(suspects)
    if not rest.any():
        # A well may be shut on all other days, and a lone total may be of any size.
        is_odd = (suspects >= 9999) & (not flows or (len(suspects) > 1 and not len(rest)))
        return (suspects <= (-99 if flows else -777)) | is_odd | (size >= _HUGE_BY_ITSELF)
    least, most = rest.min(), rest.max()
    with np.errstate(over="ignore", invalid="ignore"):
        gap, span = np.maximum(least - suspects, suspects - most), most - least
        is_below = (gap > span) & (2 * gap > size) | (least >= 0)
        is_above = (gap > 10 * span) & (2 * gap > size) | (size > 10 * max(most, -least))
    is_above &= (size > 1000) | (len(rest) >= _FEWEST_TO_DOUBT_999)
    return np.where(suspects < 0, is_below, is_above)
