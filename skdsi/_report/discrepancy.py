"""Where the simulator is wrong, in words that tell a modeller what to mend."""

from typing import Any

import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import describe_time
from skdsi._data.measurements.measurements import CHANGED, SUSPECT
from skdsi._report.wording import number, percent
from skdsi._views.posterior import PosteriorView

# A gap that is forgotten within this many observations is scatter, which no simulator would follow.
_BRIEF = 2


def wrong_series(view: PosteriorView, found: pd.DataFrame) -> pd.DataFrame:
    """The rows of a Posterior's `discrepancy` that show one, with those that matter most first."""
    wrong = found[found[["bias", "size", "share"]].any(axis=1) | (found["uptime"] < 1)]
    if wrong.empty:
        return wrong
    observed = view.observations
    noise = (observed["error"] ** 2).groupby(observed["series"], sort=False).mean()
    # A well that is shut from now on has no share, and nothing that needs mending.
    gaps = wrong["share"] * (wrong["bias"] ** 2 + wrong["size"] ** 2) / wrong["series"].map(noise)
    return wrong.loc[gaps.sort_values(ascending=False, kind="stable").index]


def amount(view: PosteriorView, row: Any, value: float) -> str:
    """A head or a pressure has no natural zero, so only a flow is spoken of in per cent."""
    if series_kind(row.series) in ("rate", "total") and row.simulated > value / 10:
        return percent(value / row.simulated)
    unit = view.samples.layout.attrs.get("units", {}).get(row.series) or ""
    return f"{number(value)} {unit}".strip()


def remedy(view: PosteriorView, row: Any) -> str:
    observed = view.observations[view.observations["series"] == row.series]
    notes = observed["note"].astype(str)
    if notes.str.startswith(SUSPECT).any():
        return "The other wells rule out its level, so check its unit and its datum."
    is_changed = notes.str.startswith(CHANGED)
    is_counted = observed["status"].isin(["used", "conflict"])
    if is_changed.any() and (is_counted & ~is_changed).any():
        since = describe_time(observed.loc[is_changed, "time"].min())
        return f"Its level shifted at {since}, so look for a workover or a new control there."
    if abs(row.bias) > row.size:
        return "The gap is mostly steady, so check the unit, the datum and the width of the prior."
    layout = view.samples.layout
    step = pd.Series(layout.clock[layout.names[layout.codes] == row.series]).diff().median()
    if row.memory <= _BRIEF * step:
        return "The gaps are brief, so look for operations that the runs lack, or larger errors."
    return "The gaps last, so look for physics, boundaries or stresses that the runs lack."
