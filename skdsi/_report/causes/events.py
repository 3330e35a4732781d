"""What has happened to a series since some time: a stop, a stuck meter or a level shift."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from skdsi._data.ensembles.names import series_kind
from skdsi._discrepancy.events import spells
from skdsi._discrepancy.joint import LogJoint
from skdsi._discrepancy.series import BEYOND_ERROR, FEWEST_READINGS
from skdsi._numerics.arrays import Array
from skdsi._report.causes.correction import Correction, fit, floored
from skdsi._report.causes.histories import History
from skdsi._report.causes.levels import FEWEST_RUNS, LEAST_GAIN

# Equal values are no accident if their errors would give them with less than this chance.
_LOG_CHANCE = np.log(1e-5)
# A level shift is dated to one of so many parts of the history.
_PARTS = 48
# Water breaks through in steps too. A shift has to score this many times any step of any run.
_BEYOND_RUNS = 3.0
# A discrepancy wanders, so one step has to account for this share of all that is amiss.
_SINGLE = 0.75
# Produced water, tracer, polymer and the like are 0 until they arrive, however late that is.
_BREAKS_THROUGH = re.compile(r".[^OGLV]P", re.IGNORECASE)


@dataclass(eq=False)
class Event:
    """It covers the rows from `start` up to `stop`. A level shift has a `correction`.

    A series is "dry" if it reads 0 while its well flows, and "shut" if the well does not.
    """

    kind: Literal["shut", "dry", "down", "zeros", "stuck", "shift"]
    history: History
    start: int
    stop: int
    correction: Correction | None = None

    @property
    def rows(self) -> Array:
        return self.history.rows[self.start : self.stop]

    @property
    def has_ended(self) -> bool:
        return self.stop < len(self.history.rows)

    @property
    def before(self) -> Array:
        """The last few observations before it."""
        return self.history.rows[max(self.start - FEWEST_READINGS, 0) : self.start]


def find_stop(history: History, others: list[History]) -> Event | None:
    """A rate that has read 0 up to its last observation, or is in downtime then.

    The `others` are the series of the same well.
    """
    rows, n = history.rows, len(history.rows)
    if series_kind(history.name) != "rate" or not rows["prior_p50"][-1] > 0:
        return None
    is_zero, is_down = rows["value"] == 0, rows["status"] == "downtime"
    if is_zero[-1]:
        event = Event("shut", history, int(spells(is_zero)[-1, 0]), n)
        has_flowed = (rows["value"] > rows["error"]).sum() > 1
        if not has_flowed and _BREAKS_THROUGH.match(history.name):
            return None
        event.kind = "dry" if _flows(others, event) else "shut"
        level, errors = event.rows["prior_p10"], event.rows["error"]
        if has_flowed:
            level = np.median(event.before["value"])
            errors = np.maximum(errors, np.median(event.before["error"]))
        is_lone = len(event.rows) == 1 and rows["status"][-1] == "outlier"
        if is_down[-1] or (_rules_out_zeros(level, errors) and not is_lone):
            return event
    return Event("down", history, int(spells(is_down)[-1, 0]), n) if is_down[-1] else None


def _flows(histories: list[History], event: Event) -> bool:
    """Whether any of these rates is positive at its last observation within the `event`."""
    first, last = event.rows["clock"][[0, -1]]
    for each in histories:
        rows = each.rows[(each.rows["clock"] >= first) & (each.rows["clock"] <= last)][-1:]
        if series_kind(each.name) == "rate" and (rows["value"] > rows["error"]).any():
            return True
    return False


def _rules_out_zeros(level: Array | float, errors: Array) -> bool:
    """By the ratio of their likelihoods at that `level` and at 0, so a trickle never does."""
    return bool(-((np.maximum(level, 0) / errors) ** 2).sum() / 2 < _LOG_CHANCE)


def find_zeros(history: History, others: list[History]) -> Event | None:
    """The longest stop that has ended, if the method has fitted it as a rate and is in trouble."""
    rows = history.rows
    is_zero = (rows["value"] == 0) & np.isin(rows["status"], ["used", "conflict"])
    is_zero &= rows["prior_p10"] > rows["error"]
    ended = [spell for spell in spells(is_zero).tolist() if spell[0] + 1 < spell[1] < len(rows)]
    if not (history.is_troubled and ended and series_kind(history.name) == "rate"):
        return None
    event = Event("zeros", history, *max(ended, key=lambda spell: spell[1] - spell[0]))
    is_stop = _rules_out_zeros(event.rows["prior_p10"], event.rows["error"])
    is_stop &= not _flows(others, event)
    return event if is_stop and rows["value"][event.stop :].any() else None


def find_stuck(history: History) -> Event | None:
    """The longest stretch of one value, if the rest of the series and all the runs move."""
    values = history.rows["value"]
    repeats = (np.diff(values) == 0) & (values[1:] != 0)
    if repeats.sum() < FEWEST_READINGS:
        return None
    start, last = max(spells(repeats).tolist(), key=lambda spell: spell[1] - spell[0])
    count, others = last - start, len(repeats) - (last - start)
    # Rounded or allocated values repeat by habit, which the rest of the series shows.
    if count * np.log((repeats.sum() - count + 1) / (others + 2)) > 2 * _LOG_CHANCE:
        return None
    event = Event("stuck", history, start, last + 1)
    moves = np.ptp(history.only(slice(start, last + 1)).runs(), axis=1)
    # A well that is held at a target is level in some runs too.
    is_held = (moves < 0.01 * event.rows["error"].min()).any()
    return None if is_held else event


def find_shift(history: History) -> Event | None:
    """Where the method has found one, or else the one step that makes the series fit.

    The `history` holds only the observations that count.
    """
    rows, n = history.rows, len(history.rows)
    if n < 2 * FEWEST_READINGS or len(history.prior) < FEWEST_RUNS:
        return None
    parts, first = np.arange(n) * min(_PARTS, n) // n, int(rows["is_shifted"].argmax())
    # Water that begins at 0 shows a wrong unit only from when it flows.
    was_level = np.abs(rows["value"][:first]) > BEYOND_ERROR * rows["error"][:first]
    is_found = first > 0 and (was_level | (rows["prior_p10"][:first] > 0)).any()
    parts = np.cumsum(np.r_[0, np.diff(parts) != 0] | (is_found & (np.arange(n) == first)))
    table = floored(history.means(parts))
    if (best := parts[first] if is_found else _best_step(table, history.is_flow)) is None:
        return None
    start = int(np.searchsorted(parts, best))
    stop = int(np.flatnonzero(rows["is_shifted"])[-1]) + 1 if is_found else n
    step = Correction([history], np.arange(best, parts[stop - 1] + 1), history.is_flow)
    fit(table, [step])
    return Event("shift", history, start, stop, step)


def _best_step(table: Array, is_flow: bool) -> int | None:
    """The column from which on a step saves much more than an offset of the whole series does."""
    joint = LogJoint(table, np.full(table.shape[1], np.abs(table[2:]).mean() * is_flow))
    along = joint.factor[1:].mean(axis=0) if is_flow else 1 / joint.errors

    def from_each_on(rows: Array) -> Array:
        return (rows * along)[..., ::-1].cumsum(axis=-1)[..., ::-1]

    curvatures = from_each_on(along) - (from_each_on(joint.root.T) ** 2).sum(axis=0)
    curvatures = np.maximum(curvatures + from_each_on(joint.pushed) ** 2, 1e-12)
    gains = from_each_on(joint.solved) ** 2 / curvatures
    best = int(gains[0].argmax())
    amiss = joint.solved[0] @ (joint.values[0] - joint.centre) - len(along)
    chance = gains[1:].max()
    is_clear = gains[0, best] - gains[0, 0] > max(LEAST_GAIN, chance)
    is_clear &= gains[0, best] > _BEYOND_RUNS * chance
    lasts = FEWEST_READINGS <= best <= len(along) - FEWEST_READINGS + 2
    return best if is_clear and lasts and gains[0, best] > _SINGLE * amiss else None
