"""What is forecast: the future of each curve, and its sum over each kind of series."""

from dataclasses import dataclass

import numpy as np

from skdsi._data.ensembles.curves import Curve
from skdsi._data.ensembles.names import owner_of, quantity_of
from skdsi._data.measurements.histories import History
from skdsi._numerics.arrays import Array

_MOST_KINDS = 4


@dataclass
class Target:
    """A curve with a mask of the columns to forecast, and the positions of histories near it."""

    curve: Curve
    future: Array
    own: list[int]
    same_well: list[int]

    def future_sum(self, values: Array) -> Array:
        return values[:, self.future].sum(axis=1, dtype=np.float64)


def find_targets(curves: list[Curve], histories: list[History]) -> list[Target]:
    """Each curve, to be forecast after its last reading; if it has none, after the last of all."""
    own: dict[Curve, list[int]] = {}
    wells: dict[str, list[int]] = {}
    for at, history in enumerate(histories):
        own.setdefault(history.curve, []).append(at)
        if well := owner_of(history.curve.name):
            wells.setdefault(well, []).append(at)
    latest = max(history.clock[-1] for history in histories)
    targets = []
    for curve in curves:
        mine, varying = own.get(curve, []), np.ptp(curve.values, axis=0) > 0
        end = histories[mine[-1]].clock[-1] if mine else latest if curve.name else -np.inf
        # With nothing open after the end, all that varies counts, and failing that everything.
        choices = (varying & (curve.clock > end), varying, ~varying)
        others = [at for at in wells.get(owner_of(curve.name), [])[::-1] if at not in mine]
        targets.append(Target(curve, next(filter(np.any, choices)), mine, others))
    return targets


def find_totals(targets: list[Target]) -> list[tuple[Target, list[int]]]:
    """The sum over the future of each kind of series, with the positions of its terms."""
    kinds: dict[str, list[int]] = {}
    for at, target in enumerate(targets):
        if target.curve.name is not None and not (target.own and target.future.all()):
            kinds.setdefault(quantity_of(target.curve.name), []).append(at)
    totals = []
    for terms in kinds.values():
        if len(terms) > 1 and np.ptp((curve := total_of([targets[at] for at in terms])).values):
            totals.append((Target(curve, np.ones(1, dtype=bool), [], []), terms))
    return totals


def total_of(terms: list[Target]) -> Curve:
    """The members' sum over the future of all `terms`, as a curve of one column."""
    sums = np.sum([target.future_sum(target.curve.values) for target in terms], axis=0)
    return Curve(None, np.zeros(1, dtype=np.intp), np.zeros(1), sums[:, None])


def future_sums(targets: list[Target], samples: Array) -> tuple[Array, Array]:
    """Each sample's sum over the future, for each of the commonest kinds and for each target."""
    sums = [target.future_sum(samples[:, target.curve.columns]) for target in targets]
    kinds: dict[str, list[Array]] = {}
    for target, own in zip(targets, sums, strict=True):
        kinds.setdefault(quantity_of(target.curve.name or ""), []).append(own)
    commonest = sorted(kinds.values(), key=len, reverse=True)[:_MOST_KINDS]
    return np.column_stack([np.sum(terms, axis=0) for terms in commonest]), np.column_stack(sums)
