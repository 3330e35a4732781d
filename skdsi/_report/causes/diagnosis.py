"""The events and the corrections that a posterior's histories show, each explained once."""

from collections import defaultdict

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._discrepancy.series import FEWEST_READINGS
from skdsi._report.causes.correction import Correction
from skdsi._report.causes.events import Event, find_shift, find_stop, find_stuck, find_zeros
from skdsi._report.causes.histories import ISOLATED, History, histories_of
from skdsi._report.causes.levels import Levels
from skdsi._views.posterior import PosteriorView


class Diagnosis:
    """`events` are taken out of the `histories` before their levels are judged."""

    def __init__(self, view: PosteriorView, discrepancy: pd.DataFrame) -> None:
        self.histories = histories_of(view)
        self.of_well: dict[str, list[History]] = defaultdict(list)
        for each in self.histories:
            self.of_well[each.well].append(each)
        self.events: list[Event] = []
        counted = self._without_shifts([self._counted(each) for each in self.histories])
        levels = Levels(counted)
        uptimes = dict(discrepancy[["series", "uptime"]].to_numpy())
        self.corrections = [each for each in levels.corrections if _is_named(each, uptimes)]
        unnamed = (each for each in levels.corrections if each not in self.corrections)
        self.unseen = [history for each in unnamed for history in each.histories] + levels.unseen
        # The steps of a series in a wrong unit are out of scale too.
        corrected = {history.name for each in self.corrections for history in each.histories}
        self.events = [
            each
            for each in self.events
            if each.kind != "shift" or each.history.name not in corrected
        ]

    def _counted(self, history: History) -> History:
        rows = history.rows
        is_outlier = rows["status"] == "outlier"
        # Where most are outliers, it is the series that is off.
        kept = (rows["status"] != "downtime") & (~is_outlier | (is_outlier.mean() > 0.5))
        if (is_conflict := rows["status"] == "conflict").mean() <= ISOLATED:
            kept &= ~is_conflict | rows["is_shifted"]
        if series_kind(history.name) == "rate":
            kept &= (rows["value"] != 0) | (rows["prior_p10"] <= rows["error"])
        others = self.of_well[history.well]
        found = find_stop(history, others), find_zeros(history, others), find_stuck(history)
        for event in filter(None, found):
            self.events.append(event)
            kept[event.start : event.stop] = False
        return history.only(kept)

    def _without_shifts(self, histories: list[History]) -> list[History]:
        shifts = {each: event for each in histories if (event := find_shift(each))}
        self.events += shifts.values()
        return [
            each.only(slice(shifts[each].start)) if each in shifts else each for each in histories
        ]


def _is_named(correction: Correction, uptimes: dict[object, float]) -> bool:
    """Any lone value would fit after some correction, and a rate by calendar day is low anyway."""
    count = sum(len(each.rows) for each in correction.histories)
    uptime = np.mean([uptimes.get(each.profile.series, 1.0) for each in correction.histories])
    if correction.is_factor and uptime / 2 < correction.size < 1 and uptime < 1:
        return False
    is_troubled = any(each.is_troubled for each in correction.histories)
    if count < FEWEST_READINGS:
        return is_troubled and count > 1 and bool(correction.conversions)
    return (is_troubled or correction.fits) and (correction.is_sure or bool(correction.conversions))
