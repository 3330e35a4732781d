"""The one number that a report opens with."""

from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from skdsi._data.ensembles.names import series_kind
from skdsi._numerics.arrays import Array, take_columns
from skdsi._results.volumes import flow_weights, volume_unit
from skdsi._views.posterior import PosteriorView
from skdsi._views.runs import Profile
from skdsi.exceptions import InputError

_FLUIDS = {"O": "Oil", "G": "Gas"}
_SOURCES = ("F{}PT", "F{}PR", "W{}PT:*", "W{}PR:*")


class Headline:
    """`remark` says what it covers. `prior` and `posterior` hold its P10, P50 and P90.

    Only an amount moves by a percentage: a head or a pressure has no natural zero. `by_well`
    says what it is to `explain_change`, in wells' series if there are any.
    """

    def __init__(
        self, view: PosteriorView, name: str, unit: str, remark: str, columns: Array, weights: Array
    ) -> None:
        self.name, self.unit, self.remark = name, unit, remark
        self.is_amount = series_kind(name) in ("rate", "total")
        self.by_well: Any = name
        self._columns, self._weights = columns, weights
        self.prior = np.percentile(self.of(view.prior.matrix), [10, 50, 90]).tolist()
        self.posterior = np.percentile(self.of(view.samples.matrix), [10, 50, 90]).tolist()

    def of(self, runs: Array) -> Array:
        return take_columns(runs, self._columns) @ self._weights


def find_headline(view: PosteriorView, chosen: Any = None) -> Headline:
    """The `chosen` series at its end. Else the oil or gas to come, or a series not in conflict."""
    if chosen is not None:
        first, *others = view.samples.find(chosen)
        if others:
            raise InputError(f"The headline {chosen} stands for several series. Name one.")
        return _at_the_end(view, first)
    for letter, fluid in _FLUIDS.items():
        for source in _SOURCES:
            if found := _still_to_come(view, fluid, source.format(letter)):
                return _in_wells(view, found, fluid, letter)
    profiles = view.samples.profiles()
    ranked = dict.fromkeys(view.summaries(profiles) + view.by_interest(profiles))
    sound = [profile for profile in ranked if not view.is_in_doubt(profile.series)]
    ends = [profile for profile in sound if np.ptp(view.prior.matrix[:, profile.columns[-1]])]
    return _at_the_end(view, (ends or sound or list(ranked))[0])


def _in_wells(view: PosteriorView, found: Headline, fluid: str, letter: str) -> Headline:
    """A field's volume is that of its wells, if they add up to it in the runs."""
    runs = view.prior.matrix
    for source in _SOURCES[:1:-1]:
        wells = _still_to_come(view, fluid, source.format(letter))
        if wells and np.allclose(wells.of(runs), found.of(runs), rtol=1e-3):
            found.by_well = wells.by_well
            break
    return found


def _at_the_end(view: PosteriorView, profile: Profile) -> Headline:
    layout = view.samples.layout
    if profile.end is None:
        remark = ""
    elif series_kind(profile.name) == "total":
        remark = view.window(None, profile.end)
    else:
        counted = "" if layout.time_unit else f"{profile.axis.lower()} "
        remark = f"at {counted}{view.moment(profile.end)}"
    found = Headline(view, profile.name, profile.unit, remark, profile.columns[-1:], np.ones(1))
    found.by_well = profile.key if profile.end is None else (profile.key, profile.end)
    return found


def _still_to_come(view: PosteriorView, fluid: str, pattern: str) -> Headline | None:
    layout, after = view.samples.layout, view.history_end
    names = [name for name in layout.names if fnmatchcase(str(name).upper(), pattern)]
    if not names or np.isnan(after) or 2 * sum(map(view.is_in_doubt, names)) > len(names):
        return None
    try:
        weights, unit = flow_weights(layout, {pattern: 1}, 0.0, after), volume_unit(layout, pattern)
    except InputError:
        return None
    if not len(columns := np.flatnonzero(weights)):
        return None
    remark = view.window(layout.label(after), layout.label(layout.clock[columns].max()))
    remark += f", summed over {len(names):,} wells" * (len(names) > 1)
    found = Headline(view, f"{fluid} still to come", unit or "", remark, columns, weights[columns])
    found.is_amount, found.by_well = True, pattern
    return found if found.of(view.prior.matrix).any() else None
