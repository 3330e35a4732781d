"""How strongly the histories call for each correction, and which ones they cannot rule out."""

import numpy as np

from skdsi._discrepancy.joint import Joint, LogJoint
from skdsi._discrepancy.series import BEYOND_ERROR, FEWEST_READINGS
from skdsi._numerics.arrays import Array
from skdsi._report.causes.conversions import conversions_for
from skdsi._report.causes.correction import Correction
from skdsi._report.causes.histories import History

# The median of a squared standard normal.
_MEDIAN_GAIN = 0.455
# Plain flows have long tails, so their evidence counts for less than that of logarithms.
PLAIN_WEIGHT = 0.5


class Evidence:
    """What each of the `candidates` would save, with a column for the field and for each run.

    `scores` are the `gains` in logarithms over those that `chance` gives. `plain_scores` are those
    of a factor on plain values, which show a broken balance, but not whose fault it is. The field
    strays `excess` times as much as the runs do, in variance.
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
        self.plain_scores = PLAIN_WEIGHT * gains / np.maximum(gains[:, 1:].mean(axis=1)[:, None], 1)
        singles = self.scores[[len(each.histories) == 1 for each in candidates], 0]
        typical = np.median(singles) if len(singles) >= FEWEST_READINGS else 0
        self.excess = max(float(typical) / _MEDIAN_GAIN, 1)
        self.errors = np.sqrt(self.excess * (self.steps[:, 1:] ** 2).mean(axis=1))


def unseen_in(evidence: Evidence) -> list[History]:
    """Series that would be plausible after a conversion too, the likeliest first."""
    unseen: dict[History, None] = {}
    for at in np.argsort(-evidence.scores[:, 0], kind="stable"):
        each, steps = evidence.candidates[at], evidence.steps[at]
        lead = each.lead
        if not each.is_factor or len(each.wells) > 1:
            continue
        times = np.array([k.times for k in conversions_for(lead.name, lead.profile.unit)])
        needed = np.log(times[times > 0]) if lead.is_flow else 1 - 1 / times
        reach = BEYOND_ERROR * evidence.errors[at]
        # One that leans towards a conversion is listed, though it be further off.
        is_leaning = np.abs(steps[0] - needed).min() < abs(steps[0])
        if is_leaning or (np.abs(steps[0] - needed) <= reach).any():
            unseen |= dict.fromkeys(filter(_shows_a_level, each.histories))
    return list(unseen)


def _shows_a_level(history: History) -> bool:
    """A mere trickle is the same in any unit."""
    is_clear = np.abs(history.rows["value"]) > BEYOND_ERROR * history.rows["error"]
    return bool(is_clear.sum() >= min(FEWEST_READINGS, len(is_clear) / 2))
