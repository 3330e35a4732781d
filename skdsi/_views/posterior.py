"""What the figures and the report read from a Posterior."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from skdsi._data.ensembles.names import keyword_of, owner_of
from skdsi._data.ensembles.times import describe_time, read_time, read_times
from skdsi._data.ensembles.units import CALENDAR_YEARS
from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi._views.runs import Profile, Runs
from skdsi.exceptions import InputError

_RECORD = ["clock", "value", "error", "status", "drawn"]
_FIELD_VECTOR = re.compile(r"F[A-Z]{2,4}")
# The share by which outliers may lengthen an axis at either end.
_OUTLIER_ROOM = 0.15


class PosteriorView:
    """The prior and the samples as runs, and the observations by profile.

    `placed` holds the observations that are not missing, with their time as `clock`.
    """

    def __init__(self, posterior: Posterior) -> None:
        if not isinstance(posterior, Posterior):
            raise InputError(
                f"A Posterior is needed here, not {type(posterior).__name__}. A sampler's "
                "`assimilate` returns one for each set of observations."
            )
        self.samples = Runs(posterior._samples, posterior._layout)
        self.prior = Runs(posterior._shown_prior, posterior._layout)
        self.observations = posterior.compared.reset_index(drop=True)
        self.n_members, self.diagnostics = len(posterior._prior), posterior.diagnostics
        self.history_fit, end = posterior.history_fit, posterior.history_end
        self.history_end = np.nan if end is None else read_time(end)[0]
        status = self.observations["status"]
        self.series_in_conflict = set(self.observations.loc[status == "conflict", "series"])
        self.series_missed = set(self.history_fit.loc[self.history_fit["missed"], "series"])
        placed = self.observations[status != "missing"]
        clock = read_times(placed["time"].to_numpy())[0]
        self.placed = placed.assign(clock=clock, drawn=placed["value"])
        self._rows = placed.groupby("series", sort=False).indices
        self._records = self.placed[_RECORD].to_records(index=False)

    def observed(self, profile: Profile) -> Array:
        """The observations on `profile`, as records. Each is `drawn` at its value, if it can be."""
        if profile.series is None:
            is_inside = self.placed["series"].isin(profile.columns).to_numpy()
            rows = self._records[is_inside]
            rows["clock"] = self.placed["series"][is_inside]
        else:
            rows = self._records[self._rows.get(profile.series, [])]
        # An outlier that would stretch the axis is drawn at its edge.
        if (is_outlier := rows["status"] == "outlier").any():
            bands = np.ravel([self.prior.band(profile), self.samples.band(profile)])
            rest = np.r_[bands, rows["value"][~is_outlier]]
            room = _OUTLIER_ROOM * (np.ptp(rest) or rows["error"].min())
            rows["drawn"] = np.clip(rows["value"], rest.min() - room, rest.max() + room)
        return rows

    @property
    def time_unit(self) -> str:
        """What a span of time counts."""
        unit = self.samples.layout.time_unit
        return "years" if unit == CALENDAR_YEARS else unit or "units of time"

    def moment(self, time: Any) -> str:
        """A time of the runs, with its unit if it counts one that is known."""
        layout = self.samples.layout
        is_bare = layout.dated or layout.time_unit in (None, CALENDAR_YEARS)
        return describe_time(time) + ("" if is_bare else f" {layout.time_unit}")

    def window(self, first: Any, last: Any) -> str:
        """The period that a volume covers. With None for `first`, it is all up to `last`."""
        since = "the start" if first is None else describe_time(first)
        return f"from {since} to {self.moment(last)}"

    def is_in_doubt(self, series: Any) -> bool:
        return series in self.series_in_conflict or series in self.series_missed

    def is_summary(self, profile: Profile) -> bool:
        """Whether it speaks for the whole model: a field vector, or a derived number."""
        is_derived = self.samples.layout.timed and bool(np.isnan(profile.clock).all())
        return is_derived or bool(_FIELD_VECTOR.fullmatch(profile.name))

    def summaries(self, profiles: Iterable[Profile]) -> list[Profile]:
        """The summaries among `profiles`: derived numbers, then total oil, then the rest."""
        chosen = filter(self.is_summary, profiles)
        return sorted(chosen, key=lambda each: (each.end is not None, each.name != "FOPT"))

    def by_interest(self, profiles: list[Profile]) -> list[Profile]:
        """Series in conflict or missed, then other observed ones, then summaries, then the rest."""

        def rank(profile: Profile, turn: int = 0) -> tuple[bool, bool, float, float, bool]:
            rows = self._rows.get(profile.series)
            return (
                profile.series not in self.series_in_conflict,
                profile.series not in self.series_missed,
                np.inf if rows is None else turn,
                np.inf if rows is None else rows[0],
                not self.is_summary(profile),
            )

        # Kinds take turns, so that a file which begins with its injectors still shows producers.
        turns, seen = {}, Counter[str]()
        for profile in sorted(profiles, key=rank):
            kind = keyword_of(profile.name) if owner_of(profile.name) else ""
            turns[profile], seen[kind] = seen[kind], seen[kind] + 1
        return sorted(profiles, key=lambda profile: rank(profile, turns[profile]))
