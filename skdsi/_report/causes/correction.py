"""A factor or an offset on some observations, and its size.

The size is the one that leaves no residual along the runs' mean. That is an instrumental-variable
estimate, which the errors of the observations do not bias. Runs that are left out give its error.
"""

from dataclasses import dataclass

import numpy as np

from skdsi._discrepancy.joint import Joint
from skdsi._discrepancy.series import BEYOND_ERROR
from skdsi._numerics.arrays import Array
from skdsi._report.causes.conversions import Conversion, conversions_for
from skdsi._report.causes.histories import ISOLATED, History

# However vague a factor is, a conversion has to come this near to it, in logarithms.
_NEAR = np.log(2.5)
# The correlation over time below which observations mirror the runs, as a depth does a head.
_OPPOSED = -0.5


@dataclass(eq=False)
class Correction:
    """The `histories` are `size` times what they should be, or else `size` above it.

    `error` is the standard error of the size, and for a factor it is relative. It `fits` if the
    corrected values lie among the runs, and `is_sure` unless chance could have called for it.
    """

    histories: list[History]
    columns: Array
    is_factor: bool
    size: float = np.nan
    error: float = np.inf
    fits: bool = True
    is_sure: bool = True

    @property
    def wells(self) -> list[str]:
        return list(dict.fromkeys(each.well for each in self.histories))

    @property
    def lead(self) -> History:
        """The series whose unit stands for them all."""
        return min(self.histories, key=lambda each: not each.is_flow)

    @property
    def conversions(self) -> list[Conversion]:
        """Those that lie within the uncertainty of a factor, the nearest first."""
        if not self.is_factor:
            return []
        lead = self.lead
        reach = min(BEYOND_ERROR * self.error, _NEAR)
        # Of two names for one factor, the commoner is kept.
        known = {f"{k.times:.6g}": k for k in conversions_for(lead.name, lead.profile.unit)[::-1]}
        gaps = {
            k: abs(np.log(k.times / self.size)) for k in known.values() if k.times * self.size > 0
        }
        return sorted((k for k in gaps if gaps[k] < reach), key=gaps.__getitem__)

    @property
    def is_mirrored(self) -> bool:
        """Heads that fall when the runs rise. Only a change of sign can undo that."""
        if (self.is_factor and self.size < 0) or not all(h.may_be_a_head for h in self.histories):
            return False
        ours, theirs = (
            np.concatenate([each.rows[name] - each.rows[name].mean() for each in self.histories])
            for name in ("value", "prior_p50")
        )
        return bool(ours @ theirs < _OPPOSED * np.linalg.norm(ours) * np.linalg.norm(theirs))

    def mends(self, size: float) -> bool:
        """Whether that size puts most of each series among the runs, and nearly all values."""
        change = (1 / size, 0.0) if self.is_factor else (1.0, -size)
        outside = [each.outside(*change) for each in self.histories]
        is_each_mended = all(each.mean() < 0.5 for each in outside)
        return is_each_mended and bool(np.concatenate(outside).mean() <= ISOLATED)

    def apply(self, table: Array) -> None:
        if self.is_factor:
            table[0, self.columns] /= abs(self.size)
            table[1, self.columns] /= self.size
        else:
            table[1, self.columns] -= self.size


def floored(table: Array) -> Array:
    """Errors that are tiny beside the values would drown the algebra in rounding."""
    least = np.maximum(1e-3 * table[2:].std(axis=0), 1e-6 * np.abs(table[1:]).max(axis=0))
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
