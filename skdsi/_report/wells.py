"""The doubts that name a well: those with a likely cause, those without, and their consequences."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from skdsi._data.ensembles.times import describe_time
from skdsi._report.causes.diagnosis import Diagnosis
from skdsi._report.causes.faults import Fault, Faults
from skdsi._report.causes.histories import ISOLATED, well_or_series
from skdsi._report.causes.stakes import Stakes
from skdsi._report.doubt import Doubt
from skdsi._report.headline import Headline
from skdsi._report.wording import number, observation_listing, percent
from skdsi._results.posterior import Posterior
from skdsi._support.messages import counted, listing
from skdsi._views.posterior import PosteriorView

_SPELLED_OUT = 8
# A mean may exceed the headline's P50 by this much and still be all of it.
_WHOLE = 1.05
# The symptoms of each series of each well.
_Symptoms = dict[str, dict[Any, list[str]]]


class WellDoubts:
    """Each list is in order of the effect on the headline.

    `explained` are faults with a likely cause, in the series that are `told`. `conflicts` are wells
    that no run comes near for no clear reason, and `isolated` are single observations like that.
    The `others` agree with the runs, but are fitted or forecast badly.
    """

    def __init__(
        self,
        posterior: Posterior,
        view: PosteriorView,
        headline: Headline,
        checks: Mapping[Any, Mapping[str, Any]],
    ) -> None:
        self._view, self._headline, self._stakes = view, headline, Stakes(view, headline)
        self._profiles = {each.series: each for each in view.samples.profiles()}
        diagnosis = Diagnosis(view, posterior.discrepancy)
        faults = list(Faults(view, diagnosis, self._stakes, posterior.observations))
        faults.sort(key=lambda each: -each.effect)
        self.told = told = {history.profile.series for each in faults for history in each.histories}
        self.unseen = [
            each for each in dict.fromkeys(diagnosis.unseen) if each.profile.series not in told
        ]
        self.n_observed = len(diagnosis.histories)
        self.explained = _shortened(list(map(self._of_fault, faults)), [f.cause for f in faults])

        faulty, in_conflict = set(map(well_or_series, told)), view.series_in_conflict - told
        table = view.observations
        shares = (table["status"] == "conflict").groupby(table["series"], sort=False).mean()
        lone = {name for name in in_conflict if shares[name] <= ISOLATED}
        self.isolated = list(_isolated(table[table["series"].isin(lone)]))
        in_conflict -= lone
        at_fault = set(map(well_or_series, in_conflict))
        own, suffered, tested = (defaultdict(lambda: defaultdict(list)) for _ in range(3))
        for name, symptom, needs_history in _symptoms(
            table[table["series"].isin(in_conflict)], checks
        ):
            if (well := well_or_series(name)) in at_fault and name not in told:
                own[well][name].append(symptom)
            elif well not in faulty:
                is_consequence = needs_history and (faulty or at_fault)
                (suffered if is_consequence else tested)[well][name].append(symptom)
        self.conflicts = self._by_well(own)
        self.others = [*self._consequences(suffered), *self._by_well(tested)]

    def _of_fault(self, fault: Fault) -> Doubt:
        text = f"{fault.explanation} {self._share(fault.part)}".strip()
        return Doubt(fault.headline, text, subject=fault.subject)

    def _share(self, part: float) -> str:
        middle = self._headline.posterior[1]
        if not part or (self._headline.is_amount and abs(part) > _WHOLE * abs(middle)):
            return ""
        if part == middle:
            return "The headline is this very series."
        amount = f"{number(part)} {self._headline.unit}".strip()
        share = f", or {percent(part / middle)}" if 0 < part < middle else ""
        return f"The headline counts on about {amount} from it{share}."

    def _ranked(self, wells: _Symptoms) -> list[str]:
        def effect(well: str) -> float:
            profiles = [self._profiles[name] for name in wells[well] if name in self._profiles]
            return max(abs(sum(map(self._stakes.part, profiles))), self._stakes.pull(profiles))

        return sorted(wells, key=effect, reverse=True)

    def _by_well(self, wells: _Symptoms) -> list[Doubt]:
        return _shortened(
            [
                Doubt(f"Check {each}.", _told(wells[each]), subject=each)
                for each in self._ranked(wells)
            ]
        )

    def _consequences(self, wells: _Symptoms) -> Iterator[Doubt]:
        if ranked := self._ranked(wells):
            yield Doubt(
                "The faults above may have spoiled the forecast elsewhere.",
                f"The observations of {listing(ranked, _SPELLED_OUT)} agree with the runs, but the "
                "forecast does badly there. Mend the faults first, and see whether this remains.",
                details=tuple(_told(wells[each]) for each in ranked),
            )


def _isolated(observations: pd.DataFrame) -> Iterator[Doubt]:
    if len(rows := observations[observations["status"] == "conflict"]):
        yield Doubt(
            f"No run comes near {counted(len(rows), 'single observation')}.",
            f"The rest of the same series agree with the runs, so look for a gross error in "
            f"{observation_listing(rows)}. A conflict is used as it stands.",
        )


def _symptoms(
    observations: pd.DataFrame, checks: Mapping[Any, Mapping[str, Any]]
) -> Iterator[tuple[Any, str, bool]]:
    """A series, what is wrong with it, and whether other wells' observations could cause that."""
    conflicts = observations[observations["status"] == "conflict"]
    for name, times in conflicts.groupby("series", sort=False)["time"]:
        last = f"{', the last' if len(times) > 1 else ''} at {describe_time(times.iloc[-1])}"
        when = "" if pd.isna(times.iloc[-1]) else last
        yield name, f"has {counted(len(times), 'observation')} in conflict{when}", False
    for name, own in checks.items():
        if own.get("missed"):
            gap = f"{own['misfit']:,.1f} times the observation error"
            yield name, f"lies {gap} from the forecast's P50", True
        if where := own.get("worse"):
            yield name, f"is forecast worse than by the prior {where}", "backtest" in where
        if own.get("poor"):
            held = f"{percent(own['coverage'])} of the true values in the calibration check"
            yield name, f"has a band that held {held}", False


def _told(series: Mapping[Any, list[str]]) -> str:
    return " ".join(f"{name} {', and '.join(each)}." for name, each in series.items())


def _shortened(doubts: list[Doubt], causes: list[str] | None = None) -> list[Doubt]:
    """Of very many, the last share one doubt. It names every well, so that none is folded away."""
    if len(doubts) <= _SPELLED_OUT + 1:
        return doubts
    rest, names = doubts[_SPELLED_OUT:], defaultdict(list)
    for at, each in enumerate(rest, _SPELLED_OUT):
        names[f"{causes[at].capitalize()}: " if causes else ""].append(each.subject)
    text = " ".join(f"{cause}{', '.join(own)}." for cause, own in names.items())
    details = tuple(str(each) if causes else each.explanation for each in rest)
    return [*doubts[:_SPELLED_OUT], Doubt(f"Check {len(rest):,} more.", text, details=details)]
