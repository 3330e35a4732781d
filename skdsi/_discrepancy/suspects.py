"""Wells whose level the other wells rule out, as they do one in a wrong unit or on a wrong datum.

Such a well may lie within a wide prior, so that its own history shows no fault. Each series is
reduced to its means over two parts of the history, and these are taken to be jointly normal. The
field is then tested for a factor on a rate or on all rates of a well, and for a shift of any
other series. Each member, left out and measured with noise, shows what chance gives.
"""

from collections import defaultdict

import numpy as np

from skdsi._discrepancy.averages import Averages
from skdsi._discrepancy.events import CHANGE
from skdsi._discrepancy.series import BEYOND_ERROR, FEWEST_READINGS, LASTING_ERROR, Series
from skdsi._numerics.arrays import Array
from skdsi._numerics.leave_one_out import determinant_ratio

# A lesser fault is left to the discrepancy: a factor on a rate, or else a shift in prior spreads.
_LEAST_FACTOR, _LEAST_SHIFT = 2.5, 1.0
# The field has to gain this much in deviance, and to score above this percentile of the members.
_LEAST_GAIN, _PERCENTILE = 25.0, 98
# Rock can surprise, but keeps a balance. So a fault must show in the well's own history, or else
# remain if the field may be this many times as far from the mean as the members are.
_UNLIKE = 10.0
# If more than this share of the wells stands out, it is the simulator that is wrong.
_MINORITY = 0.25


def find_suspects(histories: list[Averages]) -> dict[Averages, Array]:
    """Take out the worst well or series, until the rest agree. Give the fault of each reading."""
    left = [each for each in histories if len(_before_changes(each)) >= FEWEST_READINGS]
    if not (most := int(_MINORITY * len({each.series.well for each in left}))):
        return {}
    middle = float(np.median(np.hstack([each.clock for each in left])))
    means = {each: _means(each, middle) for each in left}
    suspects: dict[Averages, Array] = {}
    while worst := _worst(means):
        suspects |= worst
        if len({each.series.well for each in suspects}) > most:
            return {}
        means = {each: own for each, own in means.items() if each not in worst}
    return suspects


def _before_changes(averages: Averages) -> Array:
    counted, labels = averages.counted, averages.events.labels[0]
    return counted[np.cumsum(labels[counted] == CHANGE) <= (labels[counted[:1]] == CHANGE).sum()]


def _means(averages: Averages, middle: float) -> Array:
    """A column for each part. The rows hold the error, the field's mean, and each member's."""
    series, rows = averages.series, _before_changes(averages)
    table = np.vstack([averages.errors**2, series.values, series.place(series.curve.values)])
    is_early = series.clock[rows] <= middle
    parts = [table[:, part].mean(axis=1) for part in (rows[is_early], rows[~is_early]) if len(part)]
    means = np.column_stack(parts)
    means[0] = LASTING_ERROR * np.sqrt(means[0])
    return means


def _worst(means: dict[Averages, Array]) -> dict[Averages, Array]:
    joint, groups, scores = _Joint(means, 1), _groups(list(means)), []
    for group in groups:
        gain, size = joint.test(group)
        is_gross = np.abs(size) > _LEAST_SHIFT
        if group[0].series.asinh.bends:
            is_gross = (1 - size < 1 / _LEAST_FACTOR) | (1 - size > _LEAST_FACTOR)
        scores.append(gain * is_gross * (gain > _LEAST_GAIN) / max(gain[1:].mean(), 1))
    field, *members = np.transpose(scores)
    if field.max() <= np.percentile(np.max(members, axis=1), _PERCENTILE):
        return {}
    worst = groups[field.argmax()]
    is_off = any(each.has_offset for each in worst)
    if not is_off and _Joint(means, _UNLIKE).test(worst)[0][0] <= BEYOND_ERROR**2:
        return {}
    size = joint.test(worst)[1][0]
    return {each: size * _fault(each.series, each.fitted) for each in worst}


def _fault(series: Series, values: Array) -> Array:
    """A fault of size 1: the whole of a rate, or else one spread of the prior."""
    return values if series.asinh.bends else np.full(values.shape, series.unit)


class _Joint:
    """The means in units of their errors, with `spread` times the members' spread.

    Arrays have a row for the field, and then one for each member.
    """

    def __init__(self, means: dict[Averages, Array], spread: float) -> None:
        table, ends = (
            np.hstack(list(means.values())),
            np.cumsum([m.shape[1] for m in means.values()]),
        )
        self.columns = dict(zip(means, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self.errors, self.values, n = table[0], table[1:] / table[0], len(table) - 2
        centre = self.values[1:].mean(axis=0)
        own = spread * np.vstack([0 * centre, self.values[1:] - centre]) / np.sqrt(n - 1)
        # A fixed seed, so that the verdict depends on the data alone.
        self.values[1:] += np.random.default_rng(0).standard_normal((n, len(centre)))
        _, singular, axes = np.linalg.svd(own, full_matrices=False)
        # The precision is I - root root'. Leaving a member out adds the square of `pushed` to it.
        self.root = axes.T * singular / np.hypot(1, singular)
        gaps = (self.values - centre) * n / (n - 1)
        solved, pushed = (rows - rows @ self.root @ self.root.T for rows in (gaps, own))
        self.pushed = pushed / np.sqrt(determinant_ratio(pushed, own))[:, None]
        self.solved = solved + self.pushed * np.vecdot(self.pushed, gaps)[:, None]

    def test(self, group: list[Averages]) -> tuple[Array, Array]:
        """The deviance that the best correction of the `group` saves, and the fault's size."""
        at, series = np.concatenate([self.columns[each] for each in group]), group[0].series
        fault = _fault(series, self.values[:, at] * self.errors[at]) / self.errors[at]
        slope = np.vecdot(fault, self.solved[:, at])
        curvature = (fault**2).sum(axis=1) - ((fault @ self.root[at]) ** 2).sum(axis=1)
        size = slope / np.maximum(curvature + np.vecdot(fault, self.pushed[:, at]) ** 2, 1e-12)
        return slope * size, size


def _groups(histories: list[Averages]) -> list[list[Averages]]:
    """Each series by itself, and the rates of each well together."""
    wells = defaultdict(list)
    for each in histories:
        if each.series.asinh.bends:
            wells[each.series.well].append(each)
    return [[each] for each in histories] + [own for own in wells.values() if len(own) > 1]
