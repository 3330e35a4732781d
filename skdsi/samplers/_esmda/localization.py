"""How much each observation counts for each column, by distance, time or correlation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from skdsi._conditioning.task import Task
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import owner_of, well_of
from skdsi._data.ensembles.times import read_duration
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

# Maps columns, and the members' values there, to a taper of shape (observations, columns).
Taper = Callable[[Array, Array], Array]


@dataclass(eq=False)
class DistanceLocalization(Versioned):
    """Limits each observation's reach to nearby wells and times.

    An observation's error variance is divided by the Gaspari-Cohn function of the scaled distance
    ``hypot(distance / length, lag / duration)``. That is 0.21 at 1, and 0 from 2 on.

    Parameters
    ----------
    coordinates : dict or DataFrame, optional
        The position of each well or series, as ``{"P1": (x, y)}`` or as rows. The key ``P1``
        covers ``WOPR:P1`` and ``WBHP:P1``. Series with no position, such as field totals, are
        at distance 0 from all others.
    length : float, optional
        The critical length, in the unit of the coordinates.
    duration : float or timedelta, optional
        The critical lag, in the ensemble's unit of time; in days if its times are dates. By
        default an observation acts at all times.

    Examples
    --------
    >>> from skdsi import DistanceLocalization, ESMDARegressor
    >>> wells = {"P1": (0, 0), "P2": (3000, 500), "I1": (1500, 0)}
    >>> sampler = ESMDARegressor(localization=DistanceLocalization(wells, 2000, duration=3650))
    """

    coordinates: Any = None
    length: Any = None
    duration: Any = None


def gaspari_cohn(z: Array) -> Array:
    """The fifth-order correlation function with support [0, 2]."""
    near = (((-z / 4 + 1 / 2) * z + 5 / 8) * z - 5 / 3) * z**2 + 1
    far = np.clip(z, 1, 2)
    far = (2 - far) ** 4 * (far**2 + 2 * far - 1 / 2) / (12 * far)
    return np.where(z <= 1, near, far)


def check_localization(localization: Any, layout: Layout) -> None:
    if localization is None or localization == "correlation":
        return
    if not isinstance(localization, DistanceLocalization):
        raise InputError(
            f'localization must be a DistanceLocalization or "correlation", not {localization!r}.'
        )
    _scaled_clock(localization, layout.clock)
    positions = _scaled_positions(localization, layout)
    if localization.coordinates is None:
        if localization.duration is None:
            raise InputError("DistanceLocalization needs coordinates and a length, or a duration.")
        return
    unplaced = [str(name) for name in layout.names[np.isnan(positions[:, 0])]]
    if len(unplaced) == layout.n_series:
        raise InputError(f"The coordinates name none of the series, such as {unplaced[0]}.")
    if local := [name for name in unplaced if not (name.isupper() and name[0] in "FG")]:
        notify(
            "no-coordinates",
            f"{len(local)} series have no coordinates, and are not localized in space: "
            f"{', '.join(local[:5])}.",
            local,
        )


def _scaled_positions(localization: DistanceLocalization, layout: Layout) -> Array:
    """Each series' position in critical lengths; NaN where it has none."""
    places = localization.coordinates
    if places is None:
        return np.zeros((layout.n_series, 1))
    if not (np.isreal(localization.length) and (localization.length or 0) > 0):
        raise InputError(f"The critical length must be positive, not {localization.length!r}.")
    if isinstance(places, pd.DataFrame):
        places = dict(zip(places.index, places.to_numpy(), strict=True))
    try:
        if not isinstance(places, Mapping):
            places = dict(enumerate(places))
        points = np.array(list(places.values()), dtype=np.float64).reshape(len(places), -1)
    except (TypeError, ValueError):
        points = np.full((1, 1), np.nan)
    if not np.isfinite(points).all():
        raise InputError("The coordinates must give every well the same number of finite values.")
    row_of = {str(key).casefold(): row for row, key in enumerate(places)}
    spellings = ((str(name), owner_of(name), well_of(name) or "") for name in layout.names)
    folded = (map(str.casefold, each) for each in spellings)
    rows = [next((row_of[key] for key in keys if key in row_of), -1) for keys in folded]
    return np.vstack([points, np.full(points.shape[1], np.nan)])[rows] / localization.length


def _scaled_clock(localization: DistanceLocalization, clock: Array) -> Array:
    if localization.duration is None:
        return np.zeros(len(clock))
    if np.isnan(clock).all():
        raise InputError("Localization in time needs an ensemble with times.")
    return clock / read_duration(localization.duration, "The localization's duration")


def _distance_taper(localization: DistanceLocalization, measured: Measurements) -> Taper:
    layout, used = measured.operator.layout, measured.used
    positions = _scaled_positions(localization, layout)
    observed_at = positions[measured.operator.series[used]]
    clock = _scaled_clock(localization, layout.clock)
    observed_clock = _scaled_clock(localization, measured.operator.clock)[used]

    def taper(columns: Array, values: Array) -> Array:
        distance = cdist(observed_at, positions[layout.codes[columns]])
        lag = observed_clock[:, None] - clock[columns]
        return gaspari_cohn(np.hypot(np.nan_to_num(distance), np.nan_to_num(lag)))

    return taper


def _correlation_taper(simulated: Array) -> Taper:
    """Rises from 0 to 1 as a correlation goes from 2 to 5 of its standard errors."""
    observed = _unit_anomalies(simulated)
    standard_error = 1 / np.sqrt(max(len(simulated) - 3, 1))
    start, end = np.tanh(2 * standard_error), np.tanh(5 * standard_error)

    def taper(columns: Array, values: Array) -> Array:
        correlation = np.abs(observed.T @ _unit_anomalies(values))
        return np.clip((correlation - start) / (end - start), 0, 1) ** 2

    return taper


def _unit_anomalies(values: Array) -> Array:
    anomalies = values - values.mean(axis=0)
    size = np.linalg.norm(anomalies, axis=0)
    return anomalies / np.where(size > 0, size, 1)


def taper_of(localization: Any, task: Task) -> Taper:
    if localization == "correlation":
        return _correlation_taper(task.simulated)
    return _distance_taper(localization, task.measured)
