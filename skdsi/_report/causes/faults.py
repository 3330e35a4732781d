"""A diagnosis in words: what was observed, its likely cause, and what the forecast assumes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import quantity_of
from skdsi._data.ensembles.times import read_times
from skdsi._discrepancy.series import BEYOND_ERROR, FEWEST_READINGS
from skdsi._numerics.arrays import Array
from skdsi._report.causes.conversions import Conversion
from skdsi._report.causes.correction import Correction
from skdsi._report.causes.diagnosis import Diagnosis
from skdsi._report.causes.events import Event
from skdsi._report.causes.histories import History
from skdsi._report.causes.stakes import Stakes
from skdsi._report.wording import number, percent
from skdsi._support.messages import NAMED_AT_MOST, advice, counted, listing, option
from skdsi._views.posterior import PosteriorView

# A well that was shut flows again once it has this share of its earlier rate, less the decline.
_FLOWING = 0.1
# Runs with shorter steps than this many days are spoken of by the day, and others by the month.
_MONTHLY = 27
_AS_RATES = "The zeros were fitted as if the well flowed at that rate"
_SHIFT_REMEDY = (
    "Look for a workover, a new control or a new meter, and add what is real to the runs."
)
_GAPS = "If the values are gaps in the record, leave them out."
# The cause and the remedy of each kind of stop.
_STOPS = {
    "shut": ("shut in", f"If it is shut for good, shut it in the runs too. {_GAPS}"),
    "dry": ("reads 0", f"Check the meter and the allocation, and look for a recompletion. {_GAPS}"),
    "down": ("down", "If it will stay cut back, cut it back in the runs too."),
}
# A level shift is put down to a change of unit only if it comes this near to one, in logarithms.
_SAME_STEP = 0.15
# Its factor is quoted only if the values either side of it bear that out, within this factor.
_LIKE_STEP = 1.5


@dataclass(frozen=True)
class Fault:
    """`part` is what its series add to the headline, and `effect` how far mending it may move that.

    `subject` names the well or the kind of series. `cause` is a few words for a list. `remedy` is
    the last part of the `explanation`, if it holds whatever the forecast does.
    """

    subject: str
    cause: str
    headline: str
    explanation: str
    histories: list[History]
    part: float
    effect: float
    remedy: str = ""


class Faults:
    """`observations` are those that were given, before any were averaged over the runs' steps."""

    def __init__(
        self, view: PosteriorView, diagnosis: Diagnosis, stakes: Stakes, observations: pd.DataFrame
    ) -> None:
        self._view, self._diagnosis, self._stakes = view, diagnosis, stakes
        self._given = observations

    def __iter__(self) -> Iterator[Fault]:
        yield from map(self._level, self._diagnosis.corrections)
        events = defaultdict(list)
        for each in self._diagnosis.events:
            key = each.history.well, "down" if each.kind == "shut" else each.kind
            # A real history has many of these, and they matter little, so they share one doubt.
            events[("", "past") if each.kind == "shift" and each.has_ended else key].append(each)
        spell = {
            "down": self._stop,
            "dry": self._stop,
            "zeros": self._zeros,
            "stuck": self._stuck,
            "shift": self._shift,
            "past": self._past_shifts,
        }
        for (_, kind), own in events.items():
            yield spell[kind](sorted(own, key=lambda each: -_clearness(each)))

    def _level(self, found: Correction) -> Fault:
        histories, size = found.histories, found.size
        subject, lead = self._subject(histories), max(histories, key=_signal)
        names, remedy = listing(each.name for each in histories), _remedy(found, lead)
        if found.fits:
            cause, change, seen, bounds = _factor(found) if found.is_factor else _offset(found)
            headline = f"{subject} would fit if {change}."
            others = " and the other series" * (len(histories) < len(self._diagnosis.histories))
            text = (
                f"The observations of {names} are {seen} what the runs{others} suggest "
                f"(likely {bounds})."
            )
            if not found.is_sure:
                headline = f"{subject} may be in a wrong unit: it would fit better if {change}."
                text += " The runs differ so widely that it could also be a poor well."
        else:
            headline, cause = f"{subject} does not fit the runs.", "no fit"
            if len(found.wells) > 1:
                headline = f"The observations of {names} do not fit the runs."
            if found.is_mirrored:
                headline = (
                    f"The observations of {names} lie far from the runs, and fall when those rise."
                )
            ours, theirs = (_amount(lead.rows[k].mean(), lead) for k in ("value", "prior_p50"))
            text = (
                f"{lead.name} averages {ours}, where the runs' P50 averages {theirs}. No single "
                "factor or offset makes all the observations fit."
            )
        corrected = lead.rows["value"] / size if found.is_factor else lead.rows["value"] - size
        taken = _taken(lead.rows, corrected)
        assumed = _by_share(
            taken,
            "The forecast does not follow them.",
            "The forecast follows them part of the way, so it suits neither them nor the runs.",
            "The forecast follows them as they stand.",
        )
        part = sum(self._stakes.part(each.profile) for each in histories)
        # The forecast lies `taken` of the way from the corrected values to those that were given.
        effect = abs(size) if part else 0.0
        if found.is_factor:
            effect = abs(part * (size - 1) / (1 + taken * (size - 1) or 1))
        text = f"{text} {assumed} {remedy}" if found.fits else f"{text} {remedy}"
        fault = self._fault(subject, cause, headline, text, histories, effect)
        return replace(fault, remedy=remedy)

    def _stop(self, events: list[Event]) -> Fault:
        lead, histories = events[0], [each.history for each in events]
        subject, profile = self._subject(histories, lead.rows["clock"][0]), lead.history.profile
        before = lead.before if lead.start else lead.rows[-FEWEST_READINGS:]
        usual = np.median(before["value" if lead.start else "prior_p50"])
        share = max(float(lead.rows["value"][-1] / usual), 0) if usual > 0 else 0.0
        since = self._since(lead)
        seen = f"has read 0 since {since}" if lead.start else "has read 0 from the start"
        if lead.kind == "dry":
            subject = self._part_of_well(histories)
            seen += " while the well flows"
        elif lead.kind == "down":
            seen = f"has been down since {since}, lately to {percent(share)} of its earlier rate"
        later = profile.clock > lead.rows["clock"][-1]
        if not later.any():
            assumed, detail = "the runs end there", ""
        else:
            # A sample is back once it is nearer to the earlier rate than to the last one.
            decline = self._view.prior.band(profile)[1, later] / (
                np.median(before["prior_p50"]) or np.inf
            )
            bar = (
                usual
                * np.minimum(decline, 1)
                * ((1 + share) / 2 if lead.kind == "down" else _FLOWING)
            )
            is_back = self._view.samples.values(profile)[:, later] > bar
            assumed, detail = self._return(
                np.logical_or.accumulate(is_back, axis=1).mean(axis=0), lead, later
            )
        cause, remedy = _STOPS[lead.kind]
        if lead.kind == "shut" and not lead.start:
            remedy = f"If it is not yet drilled or opened, delay it in the runs too. {_GAPS}"
        if lead.kind != "down" and lead.rows["status"][-1] in ("used", "conflict"):
            remedy = f"{_AS_RATES}, which can distort other wells too. {remedy}"
        effect = sum(abs(self._stakes.part_in_the_runs(each.profile)) for each in histories)
        effect *= (1 - min(share, 1)) * min(
            usual / (np.median(before["prior_p50"]) or np.inf), BEYOND_ERROR
        )
        headline = f"{subject} {seen}, and {assumed}."
        return self._fault(
            subject, cause, headline, f"{detail} {remedy}".strip(), histories, effect
        )

    def _return(self, back: Array, event: Event, later: Array) -> tuple[str, str]:
        """What the samples assume, from the share of them that is `back` by each later step."""
        profile = event.history.profile
        clock, state = profile.clock[later], "at 0" if event.kind == "dry" else event.kind
        verb = "recovers" if event.kind == "down" else "flows again" if event.start else "starts"
        end, half = self._when(event.history, clock[-1]), int((back >= 0.5).argmax())
        rest = f"In {percent(1 - back[-1])} of the samples it is still {state} at the end, {end}."
        rest *= bool(back[-1] < 0.99)
        if back[-1] < 0.5:
            return f"the forecast assumes that it most likely stays {state}", rest
        if not half:
            likely = "most likely " * bool(back[0] < 0.9)
            return f"the forecast assumes that it {likely}{verb} at once", rest
        when = self._when(event.history, clock[half])
        return f"the forecast assumes an even chance that it {verb} by {when}", rest

    def _zeros(self, events: list[Event]) -> Fault:
        lead, histories = events[0], [each.history for each in events]
        subject, last = self._subject(histories), self._when(lead.history, lead.rows["clock"][-1])
        headline = f"{subject} read 0 from {self._since(lead)} to {last}, as in downtime."
        text = (
            f"{_AS_RATES}, which pulls its forecast down. Leave them out, or use AutoSampler "
            "(--method auto), which recognises downtime."
        )
        lost = len(lead.rows) / len(lead.history.rows) * lead.rows["p50"][-1]
        return self._fault(subject, "downtime", headline, text, histories, self._scaled(lead, lost))

    def _stuck(self, events: list[Event]) -> Fault:
        lead, histories = events[0], [each.history for each in events]
        rows, subject = lead.rows, self._subject(histories)
        when = f"since {self._since(lead)}"
        if lead.has_ended:
            when = f"from {self._since(lead)} to {self._when(lead.history, rows['clock'][-1])}"
        verb = "has read" if when.startswith("since") else "read"
        value = _amount(rows["value"][0], lead.history)
        headline = f"{lead.history.name} {verb} exactly {value} {when}, as a stuck meter does."
        others = listing(each.name for each in histories[1:])
        also = f" The same is seen in {others}." if others else ""
        used = np.isin(rows["status"], ["used", "conflict"]).sum()
        text = (
            f"No run stays level for so long.{also} The forecast uses "
            f"{counted(used, 'observation')} from that time. If they were carried forward and not "
            "measured, leave them out."
        )
        moved = abs(rows["prior_p50"][-1] - rows["prior_p50"][0])
        return self._fault(
            subject, "stuck meter", headline, text, histories, self._scaled(lead, moved)
        )

    def _shift(self, events: list[Event]) -> Fault:
        lead, histories = events[0], [each.history for each in events]
        found, subject = lead.correction, self._subject(histories)
        assert found is not None
        rows, size, runs = lead.rows[-3:], found.size, ""
        earlier = rows["value"] / size if found.is_factor else rows["value"] - size
        move = f"{'rose' if size > 0 else 'fell'} by {_amount(abs(size), lead.history)}"
        if found.is_factor:
            move = f"{'rose' if size > 1 else 'fell'} to {number(size)} times its earlier level"
            sides = lead.before, lead.rows[:FEWEST_READINGS]
            old, new = (np.median(each["value"]) for each in sides)
            # The factor is on what the earlier level would have become, which may be far from it.
            if not 0 < size * old / _LIKE_STEP < new < size * old * _LIKE_STEP:
                was, now = (number(np.median(each["prior_p50"])) for each in sides)
                move = f"went from {number(old)} to {_amount(new, lead.history)}"
                runs = f"The runs' P50 went from {was} to {now}. "
        headline = f"{lead.history.name} {move} {self._at(lead)}, a level shift that no run has."
        also = f"So did {listing(each.name for each in histories[1:])}. " * (len(histories) > 1)
        assumed = _by_share(
            _taken(rows, earlier),
            "The forecast does not follow the new level.",
            "The forecast follows the new level only part of the way.",
            "The forecast starts from the new level.",
        )
        remedy = f"{_SHIFT_REMEDY}{_change_of_unit(found)}"
        text = f"{runs}{also}{assumed} {remedy}"
        effect = self._scaled(lead, np.abs(rows["value"] - earlier).mean())
        fault = self._fault(subject, "level shift", headline, text, histories, effect)
        return replace(fault, remedy=remedy)

    def _past_shifts(self, events: list[Event]) -> Fault:
        histories = [each.history for each in events]
        names = listing(each.name for each in histories)
        text = " ".join(map(self._past_shift, events[:NAMED_AT_MOST]))
        headline = f"{names} had a level shift that has ended."
        text, subject = f"{text} {_SHIFT_REMEDY}", listing(dict.fromkeys(h.well for h in histories))
        return Fault(subject, "past level shift", headline, text, histories, 0, 0, text)

    def _past_shift(self, event: Event) -> str:
        found, history = event.correction, event.history
        assert found is not None
        gap = f"{_amount(abs(found.size), history)} {'above' if found.size > 0 else 'below'}"
        if found.is_factor:
            gap = f"at {number(found.size)} times"
        when = f"from {self._since(event)} to {self._when(history, event.rows['clock'][-1])}"
        return (
            f"{history.name} lay {gap} what the runs and the rest of its history suggest {when}."
            f"{_change_of_unit(found)}"
        )

    def _scaled(self, event: Event, moved: float) -> float:
        """The effect on the headline if the series were out by `moved` from now on."""
        level = abs(event.rows["p50"][-1])
        return abs(self._stakes.part(event.history.profile)) * moved / level if level else 0.0

    def _fault(
        self,
        subject: str,
        cause: str,
        headline: str,
        text: str,
        histories: list[History],
        effect: float,
    ) -> Fault:
        profiles = [each.profile for each in histories]
        part = sum(map(self._stakes.part, profiles))
        effect = max(float(np.nan_to_num(effect)), self._stakes.pull(profiles))
        return Fault(subject, cause, headline, text, histories, part, effect)

    def _subject(self, histories: list[History], since: float = -np.inf) -> str:
        """The well, unless another of its flows is unharmed. Else the series, or their kind."""
        names, wells = {each.name for each in histories}, {each.well for each in histories}
        if len(wells) > 1:
            kinds = list(dict.fromkeys(quantity_of(each.name) for each in histories))
            return f"Every series of {' and '.join(kinds) if len(kinds) < 3 else listing(kinds)}"
        is_flow = histories[0].is_flow
        for each in self._diagnosis.of_well[well := histories[0].well]:
            rows = each.rows[~(each.rows["clock"] < since)]
            shows = (np.abs(rows["value"]) > BEYOND_ERROR * rows["error"]).sum() > len(rows) / 4
            if each.name not in names and shows and (each.is_flow or not is_flow):
                return self._part_of_well(histories)
        return well

    @staticmethod
    def _part_of_well(histories: list[History]) -> str:
        kinds = listing(quantity_of(each.name) for each in histories)
        return f"{histories[0].well} ({kinds})" if histories[1:] else histories[0].name

    @cached_property
    def _given_rows(self) -> dict[Any, Any]:
        return self._given.groupby("series", sort=False).indices

    def _at(self, event: Event) -> str:
        return f"around {self._when(event.history, event.rows['clock'][0])}"

    def _since(self, event: Event) -> str:
        """When it began. Daily zeros tell that better than their means over a step do."""
        history, clock = event.history, event.rows["clock"][0]
        if event.kind == "shut" and len(self._given) > len(self._view.observations):
            given = self._given.iloc[self._given_rows[history.profile.series]]
            clocks, values = read_times(given["time"].to_numpy())[0], given["value"].to_numpy()
            zeros = clocks[(values == 0) & (clocks > clocks[values > 0].max(initial=-np.inf))]
            clock = zeros.min(initial=clock)
        return self._when(history, clock)

    def _when(self, history: History, clock: float) -> str:
        profile = history.profile
        time: Any = profile.positions(np.array([clock]))[0]
        if profile.axis != "Date":
            return (
                f"{'' if self._view.samples.layout.time_unit else 'time '}{self._view.moment(time)}"
            )
        if not profile.is_scalar and np.median(np.diff(profile.clock)) >= _MONTHLY:
            return f"{pd.Timestamp(time).month_name()} {pd.Timestamp(time).year}"
        return self._view.moment(time)


def _change_of_unit(step: Correction) -> str:
    if (known := step.conversions) and abs(np.log(known[0].times / step.size)) < _SAME_STEP:
        return f" A change of unit would do it too: {known[0].name}."
    return ""


def _mending(found: Correction) -> list[Conversion]:
    return [each for each in found.conversions if found.fits and found.mends(each.times)]


def _factor(found: Correction) -> tuple[str, str, str, str]:
    """The cause, the change that undoes it, the size, and its bounds."""
    low, high = sorted(found.size * np.exp([-2 * found.error, 2 * found.error]))
    seen = f"{number(found.size, high - low)} times"
    bounds = f"{number(low, high - low)} to {number(high, high - low)}"
    if known := _mending(found):
        return "wrong unit", f"{_undoing(known[0].times)}, {known[0].name}", seen, bounds
    return "wrong by a factor", _undoing(found.size, "about "), seen, bounds


def _offset(found: Correction) -> tuple[str, str, str, str]:
    """The same."""
    # Three digits of a height above the sea could be further out than the runs are apart.
    size, width = abs(found.size), 10 * found.error
    amount = f"{number(size, width)} {found.lead.profile.unit}".strip()
    verb, side = ("lowered", "above") if found.size > 0 else ("raised", "below")
    bounds = " to ".join(number(size + each * found.error, width) for each in (-2, 2))
    return "wrong datum", f"{verb} by {amount}", f"{amount} {side}", bounds


def _remedy(found: Correction, lead: History) -> str:
    known = _mending(found)
    if not known and all(each.may_be_a_head for each in found.histories):
        return (
            f"If the values are depths to water, {option('reference_level')} must give the level "
            "that they are measured from. If they are heads, leave that out, and check their "
            "datum and their unit."
        )
    if not found.is_factor:
        return "Check the datum and the depth of the gauge, and correct the values in the file."
    text = "" if known else "No usual conversion fits, so check the allocation and the model too. "
    if known[1:] and abs(np.log(known[1].times / found.size)) < 2 * found.error:
        text = f"It would also fit if {_undoing(known[1].times)}, {known[1].name}. "
    example = option("units", {lead.name: "UNIT"})
    text += f"If the unit is wrong, state the one that the values are in, as in {example}."
    if not lead.profile.unit:
        way = advice("`read_ensemble(units=...)`", "--priors-unit")
        text += f" The runs state no unit for {lead.name}, so give theirs with {way}."
    return text


def _signal(history: History) -> float:
    return float(np.median(np.abs(history.rows["value"]) / history.rows["error"]))


def _clearness(event: Event) -> float:
    rows = event.before if event.start else event.rows
    return float(np.median(np.abs(rows["value"]) / rows["error"]))


def _amount(value: float, history: History) -> str:
    return f"{number(value)} {history.profile.unit}".strip()


def _undoing(times: float, about: str = "") -> str:
    if times == -1:
        return "multiplied by -1"
    verb, factor = ("divided", times) if abs(times) > 1 else ("multiplied", 1 / times)
    return f"{verb} by {about}{number(factor)}"


def _taken(rows: Array, corrected: Array) -> float:
    """How far the forecast lies from the `corrected` values towards those that were given."""
    gaps = rows["value"] - corrected
    return float(np.clip((rows["p50"] - corrected) @ gaps / (gaps @ gaps or 1), 0, 1))


def _by_share(share: float, little: str, some: str, most: str) -> str:
    return little if share < 0.1 else most if share > 0.75 else some
