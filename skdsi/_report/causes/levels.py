"""Which factor or offset would make some series fit the runs, given all the other series.

Each history is reduced to its means over a few parts of time, and these are jointly normal, as in
the runs. A correction of one series, one well or one kind of series is taken if it saves more
deviance than any correction does in any run that is left out. Then the rest are looked at again.
"""

from collections import defaultdict

import numpy as np

from skdsi._data.ensembles.names import quantity_of, series_kind
from skdsi._discrepancy.joint import Joint
from skdsi._numerics.arrays import Array
from skdsi._report.causes.correction import Correction, fit, floored
from skdsi._report.causes.evidence import PLAIN_WEIGHT, Evidence, unseen_in
from skdsi._report.causes.histories import History

_PARTS, FEWEST_RUNS, _MOST_ROUNDS = 3, 10, 5
# A correction has to save this much deviance, and more than any correction of any run does.
LEAST_GAIN = 20.0
# This much is enough if a conflict or a broken balance points at the same series.
_SOME_GAIN = 6.0
# A flow that is too low stays among the runs. It is named as a possible fault if it scores
# above this percentile of the runs' lowest flows.
_LOW_PERCENTILE = 95
# A series with this share of its observations in conflict is known to be at fault.
_IN_CONFLICT = 0.4
# A lesser factor on a flow is left to the discrepancy, if it is in trouble and if it is not.
_LEAST_FACTOR = {True: 1.5, False: 2.5}
# A gap of this many standard deviations needs no other series to show it.
_PLAIN = 5.0
# A whole kind is corrected only if that brings this share of its series nearer to the runs.
_MOST = 0.75
# Two corrections are as good as each other within this much deviance.
_TIE = 4.0


class Levels:
    """The `corrections` that the histories need, and those in which a wrong unit is `unseen`."""

    def __init__(self, histories: list[History]) -> None:
        self.corrections: list[Correction] = []
        self.unseen: list[History] = []
        histories = [each for each in histories if len(each.rows)]
        if not histories or len(histories[0].prior) < FEWEST_RUNS:
            self.unseen = histories
            return
        clock = np.nan_to_num(np.concatenate([each.rows["clock"] for each in histories]))
        edges = np.quantile(clock, np.arange(1, _PARTS) / _PARTS)
        means = [each.means(np.searchsorted(edges, each.rows["clock"])) for each in histories]
        ends = np.cumsum([own.shape[1] for own in means])
        self._columns = dict(zip(histories, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self._table = table = np.hstack(means)
        self._mean, self._spread = table[2:].mean(axis=0), table[2:].std(axis=0)
        self._flows = np.concatenate(
            [
                np.full(m.shape[1], np.abs(m[2:]).mean() * h.is_flow)
                for h, m in zip(histories, means, strict=True)
            ]
        )
        self._candidates = [
            Correction(group, np.concatenate([self._columns[each] for each in group]), is_factor)
            for group in _groups(histories)
            for is_factor in (True, False)
            if is_factor or not any(each.is_flow for each in group)
        ]
        self._search()

    def _search(self) -> None:
        evidence = self._weigh(floored(self._table))
        for _ in range(_MOST_ROUNDS):
            if not (found := self._worst(evidence)):
                break
            self.corrections += found
            evidence = self._weigh(fit(self._table, self.corrections))
        if found := self.corrections:
            # One may have stood in for others, or for a simulator that is wrong everywhere.
            self.corrections = [each for each in found if self._still_holds(each, evidence)]
            corrected = fit(self._table, self.corrections, evidence.excess)
            joint = Joint(corrected)
            for each in self.corrections:
                each.fits = (
                    any(map(each.mends, [each.size, *(k.times for k in each.conversions)]))
                    and not each.is_mirrored
                    and (each.lead.is_flow or _explains_most(each, joint))
                )
        self.unseen = unseen_in(evidence) + [
            history for each in found if each not in self.corrections for history in each.histories
        ]

    def _weigh(self, table: Array) -> Evidence:
        evidence = Evidence(self._candidates, table, self._flows)
        self._are_gross = np.array(list(map(self._is_gross, self._candidates, evidence.sizes)))
        self._bars = [
            max((each * self._are_gross)[:, 1:].max(), LEAST_GAIN)
            for each in (evidence.scores, evidence.plain_scores)
        ]
        lows = evidence.scores * self._are_gross * (evidence.sizes < 1)
        lows = lows[[each.lead.is_flow for each in self._candidates], 1:].max(axis=0, initial=0)
        self._low_bar = max(np.percentile(lows, _LOW_PERCENTILE), 2 * _SOME_GAIN)
        return evidence

    def _convinces(self, each: Correction, in_logs: float, in_plain: float) -> bool:
        each.is_sure = self._is_sure(each, in_logs, in_plain)
        return each.is_sure or bool(each.lead.is_flow and each.size < 1 and in_logs > self._low_bar)

    def _is_sure(self, each: Correction, in_logs: float, in_plain: float) -> bool:
        shares = [(history.rows["status"] == "conflict").mean() for history in each.histories]
        if np.mean(shares) > _IN_CONFLICT:
            return max(in_logs, in_plain) > _SOME_GAIN
        return bool(in_logs > self._bars[0] or in_plain > self._bars[1])

    def _still_holds(self, each: Correction, evidence: Evidence) -> bool:
        """Whether its size stands out of its error, once all the corrections are made."""
        in_plain = ((each.size - each.is_factor) / max(each.error, 1e-12)) ** 2 / evidence.excess
        in_logs = in_plain
        if each.lead.is_flow and each.size > 0:
            at = self._candidates.index(each)
            in_logs = ((np.log(each.size) + evidence.steps[at, 0]) / evidence.errors[at]) ** 2
        convinces = self._convinces(each, in_logs, PLAIN_WEIGHT * in_plain)
        # A flow that is merely low must be so by more than its error, or any conversion suits it.
        is_clear = each.is_sure or each.size * _LEAST_FACTOR[True] < np.exp(-2 * each.error)
        return bool(convinces and is_clear and self._is_gross(each, each.size))

    def _worst(self, evidence: Evidence) -> list[Correction]:
        """The best correction of what is left, and any others that are plain by themselves."""
        candidates, gains = self._candidates, evidence.gains[:, 0]
        logs, plain = evidence.scores[:, 0], evidence.plain_scores[:, 0]
        is_possible = (np.maximum(logs, plain) > _SOME_GAIN) & (logs > _SOME_GAIN / 2)
        done, ranked = {history for each in self.corrections for history in each.histories}, []
        for at in sorted(
            np.flatnonzero(is_possible & self._are_gross[:, 0]), key=lambda k: -gains[k]
        ):
            if done.isdisjoint((each := candidates[at]).histories):
                each.size = float(evidence.sizes[at, 0])
                ranked += [at] if len(each.wells) == 1 or self._suits_most(each) else []
        found: list[Correction] = []
        taken: set[History] = set()
        for at in ranked:
            if not taken.isdisjoint((best := candidates[at]).histories):
                continue
            # Any but the best may only be answering for it, as an injector does for a producer.
            is_own = not taken or np.abs(self._gaps(evidence.table, best.columns)).max() > _PLAIN
            if is_own and self._convinces(best, logs[at], plain[at]):
                near = gains[at] - _TIE * evidence.chance[at]
                ties = [candidates[k] for k in ranked if gains[k] > near]
                best = self._preferred(best, [k for k in ties if taken.isdisjoint(k.histories)])
                found.append(best)
            taken.update(best.histories)
        return found

    def _preferred(self, best: Correction, ties: list[Correction]) -> Correction:
        """The widest that is as good. A level has an offset, unless a conversion suits it."""
        wider = [each for each in ties if set(best.histories).issubset(each.histories)]
        widest = max(wider, key=lambda each: len(each.histories))
        if widest.lead.is_flow:
            return widest
        factor, offset = (each for each in self._candidates if each.histories == widest.histories)
        fit(self._table, [*self.corrections, factor])
        is_far = not 1 / _LEAST_FACTOR[True] < factor.size < _LEAST_FACTOR[True]
        return factor if is_far and (factor.conversions or offset not in ties) else offset

    def _is_gross(self, each: Correction, size: Array | float) -> Array:
        """Whether a size is more than the discrepancy is there for."""
        if each.lead.is_flow:
            least = _LEAST_FACTOR[any(history.is_troubled for history in each.histories)]
            return (np.asarray(size) > least) | (np.asarray(size) < 1 / least)
        at = each.columns
        amount = (size - 1) * np.abs(self._mean[at]).mean() if each.is_factor else size
        return np.abs(amount) > self._spread[at].mean()

    def _gaps(self, table: Array, at: Array) -> Array:
        """From the runs' mean, in standard deviations."""
        return (table[1, at] - self._mean[at]) / np.hypot(self._spread[at], table[0, at])

    def _suits_most(self, each: Correction) -> bool:
        each.apply(corrected := self._table[:2].copy())
        sizes = [
            [np.abs(self._gaps(table, self._columns[history])).mean() for history in each.histories]
            for table in (self._table, corrected)
        ]
        gains = np.subtract(sizes[0], sizes[1])
        return bool((gains > 0.5).sum() >= max(_MOST * (np.abs(gains) > 0.5).sum(), 2))


def _explains_most(each: Correction, joint: Joint) -> bool:
    """Heads and pressures are so closely tied that a wrong shape can pass for a wrong level."""
    if len(each.wells) > 1:
        return True
    at, root = each.columns, joint.root[each.columns]
    # How far the corrected values lie from what the other series alone suggest.
    left = np.linalg.pinv(np.eye(len(at)) - root @ root.T) @ joint.solved[0, at] * joint.errors[at]
    level = (joint.values[0, at] * joint.errors[at]).mean()
    moved = (each.size - 1) * level if each.is_factor else each.size
    return bool(abs(left.mean()) < abs(moved) / 2)


def _groups(histories: list[History]) -> list[list[History]]:
    """Each series; a well's like flows; all of a well; each kind; and all like flows."""
    groups = defaultdict(list)
    for each in histories:
        keys: list[tuple[object, ...]] = [("series", each.name), ("well", each.well)]
        keys.append(("kind", quantity_of(each.name)))
        if each.is_flow:
            like = series_kind(each.name), each.name[1:2].upper() == "G", each.profile.unit
            keys += [("flows", *like), ("flows", *like, each.well)]
        for key in keys:
            groups[key].append(each)
    return [list(group) for group in dict.fromkeys(map(tuple, groups.values()))]
