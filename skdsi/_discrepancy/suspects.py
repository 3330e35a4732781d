"""What the other wells, and the balances among them, say of one well's level or change.

A well in a wrong unit or on a wrong datum may lie within a wide prior, so that its own history
shows no fault. Each series is reduced to its means over two parts of the history, and these are
taken to be jointly normal. The field is then tested for a factor on a rate or on all rates of a
well, and for a shift of any other series. Each run, left out and measured with an error, shows
what chance gives.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._data.measurements.noise import LASTING_ERROR
from skdsi._discrepancy.events import CHANGE
from skdsi._discrepancy.joint import Joint, LogJoint
from skdsi._discrepancy.likelihood import Averages
from skdsi._discrepancy.series import BEYOND_ERROR, FEWEST_READINGS, Series
from skdsi._numerics.arrays import Array

# A lesser fault is left to the discrepancy: a factor on a rate, or else a shift in prior spreads.
_LEAST_FACTOR, _LEAST_SHIFT = 2.5, 1.0
# The field has to gain this much in deviance, and to score above this percentile of the members.
_LEAST_GAIN, _PERCENTILE = 25.0, 98
# Rock can surprise, but keeps a balance. So a fault must show in the well's own history, or else
# remain if the field may be this many times as far from the mean as the members are.
_UNLIKE = 10.0
# No factor is taken to be larger than this.
_FARTHEST = 1e6
# If more than this share of the wells stands out, it is the simulator that is wrong.
_MINORITY = 0.25
# How much of each reading of a history is put down to a change or a fault.
_Amounts = dict[Averages, Array]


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
    if (
        worst[0].series.asinh.bends
        and (instead := _by_logarithms(means, groups, worst)) is not None
    ):
        return instead
    is_off = any(each.has_offset for each in worst)
    if not is_off and _Joint(means, _UNLIKE).test(worst)[0][0] <= BEYOND_ERROR**2:
        return {}
    size = joint.test(worst)[1][0]
    return {each: size * _fault(each.series, each.fitted) for each in worst}


def _by_logarithms(
    means: dict[Averages, Array], groups: list[list[Averages]], worst: list[Averages]
) -> _Amounts | None:
    """The rates that are surely too low in place of the `worst`, which may be none. Else None.

    A producer that reads too low breaks the balance as an injector that reads too high does. Plain
    rates cannot tell which well is too low, and logarithms can.
    """
    flows = [
        np.full(m.shape[1], np.abs(m[2:]).mean() * each.series.asinh.bends)
        for each, m in means.items()
    ]
    joint, columns = LogJoint(np.hstack(list(means.values())), np.hstack(flows)), _columns(means)
    rates, tests = [group for group in groups if group[0].series.asinh.bends], []
    for group in rates:
        at = np.concatenate([columns[each] for each in group])
        gain, step = joint.test(at, joint.factor[:, at])
        tests.append((gain[0] / max(gain[1:].mean(), 1), step[0]))
    scores, steps = np.transpose(tests)
    lows, own = scores * (steps < -np.log(_LEAST_FACTOR)), rates.index(worst)
    best = rates[lows.argmax()]
    if (
        lows.max() > max(scores[own], BEYOND_ERROR**2)
        and best[0].series.well != worst[0].series.well
    ):
        size = 1 - np.exp(min(-steps[lows.argmax()], np.log(_FARTHEST)))
        return {each: size * each.fitted for each in best}
    is_unsure = steps[own] < 0 and scores[own] < BEYOND_ERROR**2
    return {} if is_unsure and not any(each.has_offset for each in worst) else None


def _columns(means: dict[Averages, Array]) -> dict[Averages, Array]:
    ends = np.cumsum([own.shape[1] for own in means.values()])
    return dict(zip(means, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


def _fault(series: Series, values: Array) -> Array:
    """A fault of size 1: the whole of a rate, or else one spread of the prior."""
    return values if series.asinh.bends else np.full(values.shape, series.unit)


class _Joint:
    """The means of all histories together, with `spread` times the runs' spread."""

    def __init__(self, means: dict[Averages, Array], spread: float) -> None:
        self.columns = _columns(means)
        self.joint = Joint(np.hstack(list(means.values())), spread)

    def test(self, group: list[Averages]) -> tuple[Array, Array]:
        """The deviance that the best correction of the `group` saves, and the fault's size."""
        at, series = np.concatenate([self.columns[each] for each in group]), group[0].series
        values, errors = self.joint.values[:, at], self.joint.errors[at]
        return self.joint.test(at, _fault(series, values * errors) / errors)


def _groups(histories: list[Averages]) -> list[list[Averages]]:
    """Each series by itself, and the rates of each well together."""
    wells = defaultdict(list)
    for each in histories:
        if each.series.asinh.bends:
            wells[each.series.well].append(each)
    return [[each] for each in histories] + [own for own in wells.values() if len(own) > 1]


def _two_sided(constraints: ConstraintSet) -> list[tuple[Array, Array]]:
    """The columns and factors of each identity that has two sides. Plain sums come last."""
    rows = [
        (each.grid[row != 0], row[row != 0])
        for each in constraints.identities
        for row in each.coefficients
        if row.min() < 0 < row.max()
    ]
    return sorted(rows, key=lambda pair: -min((pair[1] > 0).sum(), (pair[1] < 0).sum()))


def borne_out(
    constraints: ConstraintSet, everything: list[Series], changes: _Amounts, suspects: _Amounts
) -> Iterator[Averages]:
    """The histories whose change the others in a balance have answered, as they do a real flow.

    A change that came later may be answered by others like it, and then all of them stand.
    """
    gaps, amounts, errors, later = np.zeros((4, len(constraints.lower)))
    for series in everything:
        gaps[series.curve.columns[series.varies]] = np.nan
    owners: dict[int, Averages] = {}
    for each, amount in (changes | suspects).items():
        series = each.series
        steps, rows = np.unique(series.place.after, return_index=True)
        at = series.curve.columns[steps]
        gaps[at] = (each.fitted - series.place(series.curve.values).mean(axis=0))[rows]
        amounts[at], errors[at] = amount[rows], each.errors[rows]
        later[at] = amount[rows] * (not each.has_offset and each not in suspects)
        owners |= dict.fromkeys(at, each)
    for columns, factors in _two_sided(constraints):
        imbalance = factors @ gaps[columns]
        for term, factor in zip(columns, factors, strict=True):
            if not (seen := (amounts[term] != 0) & np.isfinite(imbalance)).any():
                continue
            own = factor * amounts[term]
            kept = imbalance - later[term].any() * (factors @ later[columns] - own)
            chance = LASTING_ERROR**2 * (factors**2 @ errors[columns] ** 2)[seen].mean()
            if (kept - own)[seen].mean() ** 2 - kept[seen].mean() ** 2 > BEYOND_ERROR**2 * chance:
                yield owners[term[seen][0]]


def contradicted(
    constraints: ConstraintSet, before: Array, after: Array, errors: Array, suspects: Array
) -> Iterator[Array]:
    """The columns of each series whose change the readings of the others in a balance rule out.

    A wrong unit does that. It is better to miss one series than to move them all. The columns
    `suspects` are ruled out already, and count if other wells would have to follow them.
    """
    for columns, factors in _two_sided(constraints):
        shifts = factors[:, None] * np.median(after[:, columns] - before[:, columns], axis=0)
        is_suspect = np.isin(columns[:, 0], suspects)
        is_shared = min((factors > 0).sum(), (factors < 0).sum()) > 1
        if is_suspect.any() and not is_shared:
            # Wells under a limit on their sum would have to make room.
            whole = np.flatnonzero((factors > 0) == ((factors > 0).sum() == 1))[0]
            total = np.median(before[:, columns[whole]], axis=0)
            total -= shifts[is_suspect].sum(axis=0) / factors[whole]
            is_shared = not is_suspect[whole] and (total > constraints.upper[columns[whole]]).any()
        for term in np.flatnonzero(is_suspect & is_shared):
            shifts[term] = 0
            yield columns[term]
        while shifts.any():
            worst = np.abs(shifts).sum(axis=1).argmax()
            others = np.delete(factors[:, None] * errors[columns], worst, axis=0)
            room = BEYOND_ERROR * np.linalg.norm(others, axis=0)
            seen = (shifts[worst] != 0) & np.isfinite(room)
            if np.abs(shifts.sum(axis=0))[seen].sum() <= room[seen].sum():
                break
            shifts[worst] = 0
            yield columns[worst]


def pass_on(constraints: ConstraintSet, before: Array, after: Array, known: Any = ()) -> None:
    """Let the side that has moved less follow the other, each term by its size.

    So the injectors follow a producer that stops, and the other producers stay as they were.
    If the moves of some `known` columns on each side were measured, the sides meet halfway.
    """
    for columns, factors in _two_sided(constraints):
        shifts = after[:, columns] - before[:, columns]
        if not shifts.any():
            continue
        left, right = np.maximum(factors, 0) @ shifts, np.minimum(factors, 0) @ shifts
        follows = (factors > 0)[:, None] == (np.abs(left) <= np.abs(right))[:, None, :]
        follows |= len(np.unique(factors[np.isin(columns[:, 0], known)] > 0)) == 2
        sizes = np.abs(after[:, columns]) * follows
        whole = np.abs(factors) @ sizes
        shares = (left + right) / np.where(whole > 0, whole, np.inf)
        after[:, columns] -= np.sign(factors)[:, None] * sizes * shares[:, None, :]
