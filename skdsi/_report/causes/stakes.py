"""How much of the headline hangs on some series, from the runs and the samples at hand."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from skdsi._data.ensembles.names import quantity_of, series_kind
from skdsi._numerics.arrays import Array, take_columns
from skdsi._report.headline import Headline
from skdsi._views.posterior import PosteriorView
from skdsi._views.runs import Profile

# The headline is taken to be made of a kind of rate if it goes so closely with its sum in the runs.
_MADE_OF = 0.9
_MOST_RUNS = 500


class Stakes:
    """Amounts are in the unit of the headline."""

    def __init__(self, view: PosteriorView, headline: Headline) -> None:
        self._view, self._headline = view, headline
        self._prior, self._samples = (
            view.prior.matrix[:_MOST_RUNS],
            view.samples.matrix[:_MOST_RUNS],
        )
        self._values = headline.of(self._prior)

    def part(self, profile: Profile) -> float:
        """What the series adds to the headline in the forecast; 0 if it is no part of it."""
        if profile.name == self._headline.name:
            return float(self._headline.posterior[1])
        slope = self._slopes.get(quantity_of(profile.name), 0.0)
        return slope and slope * float(self._ahead(self._samples, profile).mean())

    def part_in_the_runs(self, profile: Profile) -> float:
        if profile.name == self._headline.name:
            return float(self._headline.prior[1])
        slope = self._slopes.get(quantity_of(profile.name), 0.0)
        return slope and slope * float(self._ahead(self._prior, profile).mean())

    def pull(self, profiles: Iterable[Profile]) -> float:
        """How far a series that is no part of the headline may have moved it through the others.

        That is half its band, times the share of its variance that the series explains in the runs.
        """
        low, _, high = self._headline.posterior
        ties = (_correlation(self._ahead(self._prior, each), self._values) for each in profiles)
        return (high - low) / 2 * max((each**2 for each in ties), default=0.0)

    @cached_property
    def _slopes(self) -> dict[str, float]:
        """Of the headline on the sum of each kind of rate that makes it up."""
        sums: dict[str, Array] = defaultdict(lambda: np.zeros(len(self._prior)))
        for each in self._view.samples.profiles():
            # Injection can equal production in every run, and is still no part of it.
            is_other_way = _is_injected(each.name) != _is_injected(self._headline.name)
            if series_kind(each.name) == "rate" and not is_other_way:
                sums[quantity_of(each.name)] += self._ahead(self._prior, each)
        ties = {name: _correlation(own, self._values) for name, own in sums.items()}
        best = max(ties.values(), default=0.0)
        # The wells' oil and the field's both count, but not the water that goes with them.
        return {
            name: float(tie * self._values.std() / sums[name].std())
            for name, tie in ties.items()
            if tie > _MADE_OF and 1 - tie**2 <= 2 * (1 - best**2) + 1e-3
        }

    def _ahead(self, runs: Array, profile: Profile) -> Array:
        """Each run's mean over the time after the history, or else its last value."""
        clock, end = profile.clock, self._view.history_end
        lengths = np.nan_to_num(np.diff(np.maximum(clock, end), prepend=max(clock[0], end)))
        if not lengths.any():
            return runs[:, profile.columns[-1]].astype(np.float64)
        later = lengths > 0
        return take_columns(runs, profile.columns[later]) @ (lengths[later] / lengths.sum())


def _is_injected(name: str) -> bool:
    return series_kind(name) in ("rate", "total") and name[2:3].upper() == "I"


def _correlation(one: Array, other: Array) -> float:
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) and np.ptp(other) else 0.0
