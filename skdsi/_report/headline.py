"""The one number that a report opens with, and those that stand beside it."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from skdsi._data.ensembles.names import series_kind
from skdsi._numerics.arrays import Array, take_columns
from skdsi._report.wording import exact
from skdsi._results.terms import Terms, terms_of
from skdsi._results.volumes import flow_weights, volume_unit
from skdsi._views.posterior import PosteriorView
from skdsi._views.runs import Profile
from skdsi.exceptions import InputError

_VOLUMES = {"O": "Oil still to come", "G": "Gas still to come"}
_SOURCES = ("F{}PT", "F{}PR", "W{}PT:*", "W{}PR:*")


class Headline:
    """`remark` says what it covers. `prior` and `posterior` hold its P10, P50 and P90.

    Only an amount moves by a percentage: a head or a pressure has no natural zero. `by_well`
    says what it is to `explain_change`, in wells' series if there are any. `title` is the name in
    full, and `prices` has a line for each price of a net present value.
    """

    def __init__(
        self, view: PosteriorView, name: str, unit: str, remark: str, columns: Array, weights: Array
    ) -> None:
        self.name, self.unit, self.remark = name, unit, remark
        self.is_amount = series_kind(name) in ("rate", "total")
        self.by_well: Any = name
        self.title, self.prices = name, list[str]()
        self._columns, self._weights = columns, weights
        self.prior = np.percentile(self.of(view.prior.matrix), [10, 50, 90]).tolist()
        self.posterior = np.percentile(self.of(view.samples.matrix), [10, 50, 90]).tolist()

    def of(self, runs: Array) -> Array:
        return take_columns(runs, self._columns) @ self._weights


def find_headline(view: PosteriorView, chosen: Any = None) -> Headline:
    """The `chosen` series at its end. Else a value, the oil or gas to come, or a sound series."""
    if chosen is not None:
        first, *others = view.samples.find(chosen)
        if others:
            raise InputError(f"The headline {chosen} stands for several series. Name one.")
        return _at_the_end(view, first)
    if found := next(_values(view), None) or _volume(view, if_sound=True):
        return found
    profiles = view.samples.profiles()
    ranked = dict.fromkeys(view.summaries(profiles) + view.by_interest(profiles))
    sound = [profile for profile in ranked if not view.is_in_doubt(profile.series)]
    ends = [profile for profile in sound if np.ptp(view.prior.matrix[:, profile.columns[-1]])]
    return _at_the_end(view, (ends or sound or list(ranked))[0])


def companions(view: PosteriorView, headline: Headline) -> list[Headline]:
    """The values and the volume to come, which another headline must not push off the page."""
    values, is_volume = list(_values(view)), headline.name in _VOLUMES.values()
    every = [*values, None if is_volume else _volume(view, if_sound=not values)]
    return [each for each in every if each and each.name != headline.name]


def _values(view: PosteriorView) -> Iterator[Headline]:
    layout = view.samples.layout
    for name in layout.attrs.get("sums", {}):
        if name in layout.names.tolist() and (terms := terms_of(layout, name)) and terms.priced:
            yield _at_the_end(view, view.samples.find_one(name))


def _volume(view: PosteriorView, if_sound: bool) -> Headline | None:
    for letter, title in _VOLUMES.items():
        for source in _SOURCES:
            if found := _still_to_come(view, title, source.format(letter), if_sound):
                return _in_wells(view, found, title, letter)
    return None


def _in_wells(view: PosteriorView, found: Headline, title: str, letter: str) -> Headline:
    """A field's volume is that of its wells, if they add up to it in the runs."""
    runs = view.prior.matrix
    for source in _SOURCES[:1:-1]:
        if source.format(letter) == found.by_well:
            break
        wells = _still_to_come(view, title, source.format(letter), if_sound=True)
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
    if terms := terms_of(layout, profile.series):
        _describe_sum(view, found, terms)
    return found


def _describe_sum(view: PosteriorView, found: Headline, terms: Terms) -> None:
    layout = view.samples.layout
    start = None if terms.start is None else layout.label(terms.start)
    found.remark, found.is_amount = view.window(start, layout.label(terms.end)), True
    if terms.rate:
        found.remark += f", discounted at {100 * terms.rate:g} % a year"
    elif terms.priced:
        found.remark += ", not discounted"
    if not terms.priced:
        return
    found.title = f"Net present value ({found.name})"
    for series, price in terms.prices:
        try:
            volume = volume_unit(layout, series)
        except InputError:
            # Narrower patterns have taken the series in other units.
            volume = None
        amount = " ".join(filter(None, [exact(abs(price)), found.unit]))
        verb = "costs" if price < 0 else "earns"
        found.prices.append(f"{series} {verb} {amount} per {volume or 'unit of volume'}")


def _still_to_come(
    view: PosteriorView, title: str, pattern: str, if_sound: bool
) -> Headline | None:
    layout, after = view.samples.layout, view.history_end
    names = [name for name in layout.names if fnmatchcase(str(name).upper(), pattern)]
    is_doubtful = 2 * sum(map(view.is_in_doubt, names)) > len(names)
    if not names or np.isnan(after) or (if_sound and is_doubtful):
        return None
    try:
        weights, unit = flow_weights(layout, {pattern: 1}, 0.0, after), volume_unit(layout, pattern)
    except InputError:
        return None
    if not len(columns := np.flatnonzero(weights)):
        return None
    remark = view.window(layout.label(after), layout.label(layout.clock[columns].max()))
    remark += f", summed over {len(names):,} wells" * (len(names) > 1)
    found = Headline(view, title, unit or "", remark, columns, weights[columns])
    found.is_amount, found.by_well = True, pattern
    return found if found.of(view.prior.matrix).any() else None
