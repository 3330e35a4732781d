"""From what the files hold to what it means: the ensemble's names, heads, and rates by day."""

from collections.abc import Sequence

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi.io._observations.meaning.levels import as_heads
from skdsi.io._observations.meaning.markers import without_markers
from skdsi.io._observations.meaning.names import renamed, with_units
from skdsi.io._observations.meaning.overlaps import counted_once
from skdsi.io._observations.meaning.periods import over_periods
from skdsi.io._observations.meaning.understood import Understood
from skdsi.io._observations.meaning.units import in_one_time_unit, in_one_unit
from skdsi.io._observations.meaning.uptime import note_if_begun, with_shut_periods, with_uptime
from skdsi.io._observations.readings import Readings
from skdsi.io._options import Options


def understand(files: Sequence[Readings], options: Options) -> Understood:
    """The readings of all `files`, of which the later ones win. Errors are yet to be completed."""
    parts = in_one_time_unit([Understood.of_file(each, at) for at, each in enumerate(files)])
    readings = with_units(Understood.joined(renamed(parts, options)), options)
    readings.refuse(np.isinf(readings.values), "has an infinite value. Correct it.")
    readings = with_shut_periods(readings)
    is_empty = np.isnan(readings.values) & ~readings.is_rejected
    if len(files) == 1:
        _note_empty(readings, is_empty)
    readings = as_heads(without_markers(readings), options)
    readings = in_one_unit(with_uptime(over_periods(readings, options), options))
    if len(files) > 1:
        readings = readings.take(kept := counted_once(readings))
        _note_empty(readings, is_empty[kept])
    note_if_begun(readings)
    return readings


def _note_empty(readings: Understood, is_empty: Array) -> None:
    readings.note(
        "switched-off",
        is_empty,
        "these observations have no value, and so are switched off: {readings}.",
    )
