"""Which factor or offset would make some series fit the runs, given all the other series.

Each history is reduced to its means over a few parts of time, and these are jointly normal, as in
the runs. A correction of one series, one well or one kind of series is taken if it saves far more
deviance than it does in any run that is left out. Its size is the one that leaves no residual along
the runs' mean, which is an instrumental-variable estimate: the errors of the observations do not
bias it. The same equation tells which conversions the observations cannot rule out.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from skdsi._data.ensembles.names import quantity_of, series_kind
from skdsi._discrepancy.joint import Joint, LogJoint
from skdsi._discrepancy.series import BEYOND_ERROR, FEWEST_READINGS
from skdsi._numerics.arrays import Array
from skdsi._report.causes.conversions import Conversion, conversions_for
from skdsi._report.causes.histories import History

_PARTS, FEWEST_RUNS, _MOST_ROUNDS = 3, 10, 8
# A correction has to save this much deviance, and more than any correction of any run does.
LEAST_GAIN = 20.0
# This much is enough if a conflict or a broken balance points at the same series.
_SOME_GAIN = 6.0
# A lesser factor on a flow is left to the discrepancy, if it is in trouble and if it is not.
_LEAST_FACTOR = {True: 1.5, False: 2.5}
# A gap of this many standard deviations needs no other series to show it.
_PLAIN = 5.0
# A whole kind is corrected only if that brings this share of its series nearer to the runs.
_MOST = 0.75
# Two corrections are as good as each other within this much deviance.
_TIE = 4.0
# A factor that is no better known than this, in logarithms, would match any conversion.
_VAGUE = 0.7
# The median of a squared standard normal.
_MEDIAN_GAIN = 0.455


@dataclass(eq=False)
class Correction:
    """The `histories` are `size` times what they should be, or else `size` above it.

    `error` is the standard error of the size, and for a factor it is relative.
    """

    histories: list[History]
    columns: Array
    is_factor: bool
    size: float = np.nan
    error: float = np.inf
    fits: bool = True
    # How many times the evidence for it exceeds what is needed.
    margin: float = np.inf

    @property
    def wells(self) -> list[str]:
        return list(dict.fromkeys(each.well for each in self.histories))

    @property
    def conversions(self) -> list[Conversion]:
        """Those that lie within the uncertainty of a factor, the nearest first."""
        if not self.is_factor or self.error > _VAGUE:
            return []
        lead = min(self.histories, key=lambda each: not each.is_flow)
        # Of two names for one factor, the commoner is kept.
        known = {f"{k.times:.6g}": k for k in conversions_for(lead.name, lead.profile.unit)[::-1]}
        gaps = {
            k: abs(np.log(k.times / self.size)) for k in known.values() if k.times * self.size > 0
        }
        return sorted(
            (k for k in gaps if gaps[k] < BEYOND_ERROR * self.error), key=gaps.__getitem__
        )

    def apply(self, table: Array) -> None:
        if self.is_factor:
            table[0, self.columns] /= abs(self.size)
            table[1, self.columns] /= self.size
        else:
            table[1, self.columns] -= self.size


def floored(table: Array) -> Array:
    """Errors that are tiny beside the values would drown the algebra in rounding."""
    least = 1e-5 * np.abs(table[1:]).max(axis=0)
    return np.vstack([np.maximum(table[0], least), table[1:]])


def fit(table: Array, corrections: list[Correction], excess: float = 1.0) -> Array:
    """Give the `corrections` their sizes, all at once. Return the corrected table.

    The field is taken to stray `excess` times as much as the runs do, in variance.
    """
    for each in corrections:
        ours, theirs = table[1, each.columns].sum(), table[2:, each.columns].mean(axis=0).sum()
        crude = ours / theirs if ours and theirs else 1.0
        each.size = crude if each.is_factor else (ours - theirs) / len(each.columns)
    # The errors are scaled with the values, so the weights depend on the answer.
    for _ in range(3 if corrections else 0):
        joint = Joint(_corrected(table, corrections))
        along, faults = np.zeros((2, len(corrections), table.shape[1]))
        for row, each in enumerate(corrections):
            at = each.columns
            along[row, at] = joint.centre[at] if each.is_factor else 1 / joint.errors[at]
            faults[row, at] = joint.values[0, at] if each.is_factor else along[row, at]
        weights = along - along @ joint.root @ joint.root.T
        steps = joint.solved @ along.T @ np.linalg.pinv(weights @ faults.T).T
        errors = np.sqrt(excess * (steps[1:] ** 2).mean(axis=0))
        for each, step, error in zip(corrections, steps[0], errors, strict=True):
            # Where the others say little of a level, a full step could change its sign.
            each.size = (
                each.size / np.clip(1 - step, 0.3, 3) if each.is_factor else each.size + step
            )
            each.error = float(error)
    return _corrected(table, corrections)


def _corrected(table: Array, corrections: list[Correction]) -> Array:
    table = table.copy()
    for each in corrections:
        each.apply(table)
    return floored(table)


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
            self.corrections = [
                each
                for each in found
                if each.margin > evidence.excess and self._is_gross(each, each.size)
            ]
            corrected = fit(self._table, self.corrections, evidence.excess)
            for each in self.corrections:
                each.fits = bool((np.abs(self._gaps(corrected, each.columns)) < _PLAIN).all())
            if len(found) > len(self.corrections):
                evidence = self._weigh(corrected)
        self.unseen = _unseen(evidence)

    def _weigh(self, table: Array) -> "_Evidence":
        done = {history for each in self.corrections for history in each.histories}
        left = [each for each in self._candidates if done.isdisjoint(each.histories)]
        return _Evidence(left, table, self._flows)

    def _worst(self, evidence: "_Evidence") -> list[Correction]:
        """The best correction of what is left, and any others that are plain by themselves."""
        candidates, gains = evidence.candidates, evidence.gains[:, 0]
        if not candidates:
            return []
        is_gross = np.array(list(map(self._is_gross, candidates, evidence.sizes)))
        logs, plain = (each * is_gross for each in (evidence.scores, evidence.plain_scores))
        logs_bar, plain_bar = (max(each[:, 1:].max(), LEAST_GAIN) for each in (logs, plain))
        margins = np.maximum(logs[:, 0] / logs_bar, plain[:, 0] / plain_bar)
        ranked = []
        is_possible = (np.maximum(logs, plain)[:, 0] > _SOME_GAIN) & (logs[:, 0] > _SOME_GAIN / 2)
        for at in sorted(np.flatnonzero(is_possible), key=lambda at: -gains[at]):
            each = candidates[at]
            each.size, each.margin = float(evidence.sizes[at, 0]), float(margins[at])
            if np.mean([(h.rows["status"] == "conflict").mean() for h in each.histories]) > 0.4:
                each.margin = max(each.margin, max(logs[at, 0], plain[at, 0]) / _SOME_GAIN)
            if len(each.wells) == 1 or self._suits_most(each):
                ranked.append(at)
        found: list[Correction] = []
        taken: set[History] = set()
        for at in ranked:
            best = candidates[at]
            if not taken.isdisjoint(best.histories):
                continue
            # Any but the best may only be answering for it, as an injector does for a producer.
            is_own = not taken or np.abs(self._gaps(evidence.table, best.columns)).max() > _PLAIN
            if is_own and best.margin > 1:
                near = gains[at] - _TIE * evidence.chance[at]
                rivals = {candidates[k]: gains[k] > near for k in ranked}
                chosen = self._preferred(
                    best, {c: rivals[c] for c in rivals if taken.isdisjoint(c.histories)}
                )
                chosen.margin = best.margin
                found.append(best := chosen)
            taken.update(best.histories)
        return found

    def _preferred(self, best: Correction, is_tied: dict[Correction, bool]) -> Correction:
        """The widest that is as good. A level has an offset, unless a conversion suits it."""
        own = set(best.histories)
        wider = [each for each in is_tied if is_tied[each] and own.issubset(each.histories)]
        widest = max(wider, key=lambda each: len(each.histories))
        if any(each.is_flow for each in widest.histories):
            return widest
        factor, offset = (Correction(widest.histories, widest.columns, k) for k in (True, False))
        fit(self._table, [*self.corrections, factor])
        is_far = not 1 / _LEAST_FACTOR[True] < factor.size < _LEAST_FACTOR[True]
        return (
            factor
            if is_far and (factor.conversions or not is_tied.get(self._offset_of(widest)))
            else offset
        )

    def _offset_of(self, each: Correction) -> Correction:
        return next(
            c for c in self._candidates if c.histories == each.histories and not c.is_factor
        )

    def _is_gross(self, each: Correction, size: Array | float) -> Array:
        """Whether a size is more than the discrepancy is there for."""
        if each.is_factor and any(history.is_flow for history in each.histories):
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
        gains = np.subtract(*sizes)
        return bool((gains > 0.5).sum() >= max(_MOST * (np.abs(gains) > 0.5).sum(), 2))


class _Evidence:
    """What each of the `candidates` would save, with a column for the field and for each run.

    `scores` are the `gains` in logarithms over those that `chance` gives. `plain_scores` are those
    of a factor on plain values, which show a broken balance, but not whose fault it is. The field strays
    `excess` times as much as the runs do, in variance.
    """

    def __init__(self, candidates: list[Correction], table: Array, flows: Array) -> None:
        self.candidates, self.table = candidates, table
        logs, plain = LogJoint(table, flows), Joint(table)
        self.gains, self.steps, gains, self.sizes = np.zeros((4, len(candidates), len(table) - 1))
        for row, each in enumerate(candidates):
            at = each.columns
            fault = logs.factor[:, at] if each.is_factor else 1 / logs.errors[at]
            self.gains[row], step = logs.test(at, fault)
            self.steps[row] = self.sizes[row] = step
            if flows[at].any():
                self.sizes[row] = np.exp(np.clip(step, -30, 30))
                # Where a flow is too low, its own values hardly show the shape of what is missing.
                shape = np.where(step[:, None] > 0, plain.values[:, at], plain.centre[at])
                gain, size = plain.test(at, shape)
                gains[row] = gain * (size * step > 0)
                is_high = (step > 0) & (size < 1)
                self.sizes[row] = np.maximum(self.sizes[row], is_high / np.maximum(1 - size, 1e-12))
            elif each.is_factor:
                self.sizes[row] = 1 / np.where(step == 1, 1e-12, 1 - step)
        self.chance = np.maximum(self.gains[:, 1:].mean(axis=1), 1)
        self.scores = self.gains / self.chance[:, None]
        self.plain_scores = gains / np.maximum(2 * gains[:, 1:].mean(axis=1, keepdims=True), 1)
        singles = self.scores[[len(each.histories) == 1 for each in candidates], 0]
        typical = np.median(singles) if len(singles) >= FEWEST_READINGS else 0
        self.excess = max(float(typical) / _MEDIAN_GAIN, 1)


def _unseen(evidence: _Evidence) -> list[History]:
    """Series that would be plausible after a conversion too, the likeliest first."""
    unseen: dict[History, None] = {}
    for at in np.argsort(-evidence.scores[:, 0], kind="stable"):
        each, steps = evidence.candidates[at], evidence.steps[at]
        lead = min(each.histories, key=lambda history: not history.is_flow)
        if not each.is_factor or len(each.wells) > 1:
            continue
        times = np.array([k.times for k in conversions_for(lead.name, lead.profile.unit)])
        needed = np.log(times[times > 0]) if lead.is_flow else 1 - 1 / times
        reach = BEYOND_ERROR * np.sqrt(evidence.excess * (steps[1:] ** 2).mean())
        # One that leans towards a conversion is listed, though it be further off.
        is_leaning = np.abs(steps[0] - needed).min() < abs(steps[0])
        if is_leaning or (np.abs(steps[0] - needed) <= reach).any():
            unseen |= dict.fromkeys(filter(_shows_a_level, each.histories))
    return list(unseen)


def _shows_a_level(history: History) -> bool:
    """A mere trickle is the same in any unit."""
    is_clear = np.abs(history.rows["value"]) > BEYOND_ERROR * history.rows["error"]
    return bool(is_clear.sum() >= min(FEWEST_READINGS, len(is_clear) / 2))


def _groups(histories: list[History]) -> list[list[History]]:
    """Each series; a well's like flows; all of a well; each kind; and all like flows."""
    groups = defaultdict(list)
    for each in histories:
        keys = [("series", each.name), ("kind", quantity_of(each.name)), ("well", each.well)]
        if each.is_flow:
            like = series_kind(each.name), each.name[1:2].upper() == "G", each.profile.unit
            keys += [("flows", *like), ("flows", *like, each.well)]
        for key in keys:
            groups[key].append(each)
    return [list(group) for group in dict.fromkeys(map(tuple, groups.values()))]
