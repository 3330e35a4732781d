"""The numbers behind the charts, as report.js reads them."""

import base64
from typing import Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._report.outlook import Outlook
from skdsi._report.wording import change
from skdsi._views.posterior import PosteriorView

# Below this share of its size, a series' variation would lose digits in single precision.
_FAINT_VARIATION = 1e-3
# The samples that charts can show are fewer where they would make the file large.
_FEWEST_SAMPLES, _MOST_SAMPLES, _VALUES_IN_SAMPLES = 3, 20, 500_000


def chart_data(view: PosteriorView, outlooks: list[Outlook], main: list[Outlook]) -> dict[str, Any]:
    # Series with the same times share one clock.
    clocks: dict[bytes, int] = {}
    series, runs = [], view.samples.matrix
    count = np.clip(_VALUES_IN_SAMPLES // runs.shape[1], _FEWEST_SAMPLES, _MOST_SAMPLES)
    for outlook in outlooks:
        profile = outlook.profile
        observed = view.observed(profile).tolist()
        series.append(
            {
                "name": profile.name,
                "unit": profile.unit,
                "clock": clocks.setdefault(profile.clock.tobytes(), len(clocks)),
                "change": change(outlook.narrowing),
                "observations": [(_or_null(time), *rest) for time, *rest in observed],
                **_packed(outlook, runs[:count, profile.columns]),
            }
        )
    return {
        "axis": outlooks[0].profile.axis,
        "clocks": [list(map(_or_null, np.frombuffer(clock).tolist())) for clock in clocks],
        "series": series,
        "main": [each.position for each in main],
        "historyEnd": _or_null(view.history_end),
    }


def _packed(outlook: Outlook, samples: Array) -> dict[str, Any]:
    """The prior's three percentiles, the posterior's and `samples`, as float32 above an offset."""
    bands = np.vstack([outlook.prior, outlook.posterior, samples])
    low = float(bands.min())
    offset = low if np.ptp(bands) < _FAINT_VARIATION * abs(low) else 0.0
    packed = base64.b64encode((bands - offset).astype("<f4").tobytes())
    return {"offset": offset, "bands": packed.decode("ascii")}


def _or_null(time: float) -> float | None:
    return None if np.isnan(time) else time
