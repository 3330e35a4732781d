"""What ties sample i of a map to sample i of the series, and so to that of every other map."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from skdsi._maps.scale import Block, Transform
from skdsi._numerics.arrays import Array, at_most, blocks, take_columns
from skdsi._numerics.moments import principal_components
from skdsi._support.persistence import Versioned

_MOST_COLUMNS, _MOST_ANCHORS = 4000, 192
# The samples' errors follow the series exactly in so many of their principal components.
_MOST_COMPONENTS, _MEMBERS_PER_COMPONENT = 12, 8
# A cell follows a series by half where the series explains this much of its error for each part
# that it leaves, beyond chance.
_EVEN_ODDS = 0.3
_SAY_OF_SERIES = 0.35
# A slope that was learned on the members is followed for this many times their range.
_REACH = 3


@dataclass
class Link:
    """The series, in the `members` and in the `samples`, which are `real` with their discrepancy.

    Each pair is of the members and of the samples: controls and scenarios, which are `known`, and
    the series under one `reference` plan, which pair samples with members alike for all plans.
    """

    members: Array
    samples: Array
    real: Array
    known: tuple[Array, Array]
    reference: tuple[Array, Array]
    rng: np.random.Generator


def pair_errors(link: Link, rows: Array, weights: Array, codes: Array) -> tuple[Array, Array]:
    """For each sample, the member whose error it takes, and its weights on all members' errors.

    That member's series are missed by `weights` much as the sample's lie off their mean. The
    weights on the others close what is left of that gap, and keep the errors' covariance.
    """
    (members, samples), n = link.reference, len(rows)
    columns = at_most(np.arange(members.shape[1]), _MOST_COLUMNS)
    members, samples = take_columns(members, columns)[rows], take_columns(samples, columns)
    errors = _centred(members - members[0] - weights[:n] @ (members - members[0]))
    codes = np.unique(codes[columns], return_inverse=True)[1]
    scale = np.sqrt(np.bincount(codes, errors.var(axis=0)))[codes]
    scale[scale == 0] = np.inf
    left, singular = principal_components(errors / scale)
    count = min(_MOST_COMPONENTS, min(n, len(samples)) // _MEMBERS_PER_COMPONENT, len(singular))
    left, singular = left[:, :count], singular[:count]
    scores = _centred(samples) / scale @ ((errors / scale).T @ left)
    if count:
        # The nearest scores that are, like the members', uncorrelated and of unit variance.
        axes, _, turn = np.linalg.svd(scores / singular, full_matrices=False)
        scores = axes @ turn * np.sqrt(len(samples) / n)
    parents = np.empty(len(samples), np.intp)
    for block in blocks(len(samples), 1, n):
        offered = link.rng.permutation(n)[: block.stop - block.start]
        costs = cdist(scores[block] * singular, left[offered] * singular, "sqeuclidean")
        parents[block] = offered[linear_sum_assignment(costs)[1]]
    return parents, np.eye(n)[parents] + (scores - left[parents]) @ left.T


def _centred(values: Array) -> Array:
    return values - values.mean(axis=0)


@dataclass
class Anchors(Versioned):
    """The entries of the series that a map's cells follow, each scaled by its held-out `errors`.

    All arrays have a row for each entry, and the first `n_known` are controls and scenarios.
    `members` and `samples` are anomalies. `wander` is what the discrepancy adds to the samples
    about its mean, the `bias`; `doubt` is that bias with a random factor.
    """

    n_known: int
    errors: Array
    members: Array
    samples: Array
    wander: Array
    bias: Array
    doubt: Array

    @classmethod
    def of(
        cls,
        link: Link,
        rows: Array,
        codes: Array,
        transform: Transform,
        missed: Array,
        cell_errors: Array,
        factors: Array,
    ) -> "Anchors":
        """`missed` takes members to their errors. `factors` are random, for each series."""
        starts, series = np.unique(codes, return_index=True, return_inverse=True)[1:]
        members, firsts = link.members[rows], starts[series]
        entries = _best_entries(members, firsts, transform, missed, cell_errors)
        block, columns = (
            Block(_entries(members, entries, firsts).T, transform),
            entries % len(codes),
        )
        members, n_known = block.unit.T.astype(np.float64), link.known[0].shape[1]
        reach, both = _REACH * np.ptp(members, axis=0), (link.samples, link.real)
        samples, real = (block.unit_of(_entries(each, entries, firsts).T).T for each in both)
        # A well that stands still says nothing of the cells around it.
        gaps = np.where(link.real[:, columns] == 0, 0, np.clip(real - samples, -reach, reach))
        samples = np.clip(samples, -reach, reach)
        members = np.hstack([link.known[0][rows], members])
        samples = np.hstack([link.known[1], samples]) - members.mean(axis=0)
        errors = missed @ (members := _centred(members))
        if n_known:
            effects = np.linalg.lstsq(errors[:, :n_known], errors[:, n_known:], rcond=1e-6)[0]
            for each in (members, samples, errors):
                each[:, n_known:] -= each[:, :n_known] @ effects
        size = np.linalg.norm(errors, axis=0)
        size[size <= 1e-9 * np.linalg.norm(members, axis=0)] = np.inf
        gaps = np.pad(gaps, before := ((0, 0), (n_known, 0)))
        bias, factors = gaps.mean(axis=0), np.pad(factors[:, codes[columns]], before)
        parts = errors, members, samples, gaps - bias, bias[None], bias * factors
        return cls(n_known, *(np.ascontiguousarray((each / size).T, np.float32) for each in parts))

    def slopes(self, errors: Array) -> tuple[Array, Array]:
        """How far each cell moves with each entry, given the cells' held-out `errors` as rows.

        The second slopes are those that are followed. The map's own forecast is as good as the
        series', so it keeps most of the say, except in a cell that is all but the entry itself.
        """
        known, slopes = self.errors[: self.n_known], errors[:, :0]
        if self.n_known:
            slopes = errors @ np.linalg.pinv(known, rcond=1e-4)
            errors = errors - slopes @ known
        products = errors @ self.errors[self.n_known :].T
        explained = products * products
        explained /= np.vecdot(errors, errors)[:, None] + 1e-30
        chance = np.float32(_by_chance(len(self.errors), errors.shape[1]))
        odds = np.maximum(explained - chance, 0) / np.maximum(1 - explained, 1e-6)
        odds *= odds * odds
        products *= odds
        products /= odds.sum(axis=1, keepdims=True) + np.float32(_EVEN_ODDS**3)
        sameness = explained.max(axis=1, keepdims=True, initial=0) ** 16
        followed = products * (_SAY_OF_SERIES + (1 - _SAY_OF_SERIES) * sameness)
        if self.n_known:
            return np.hstack([slopes, products]), np.hstack([slopes, followed])
        return products, followed

    def discrepancy(self, slopes: Array, unit: Array) -> tuple[Array, Array] | None:
        """What it adds to the samples of the cells, and the part that is taken as it is.

        A cell that goes with a series in the members too is of its quantity, and takes its bias.
        Any other, such as a drawdown beside a head, only gets less certain by as much.
        """
        if not (self.wander.any() or self.bias.any()):
            return None
        length = np.linalg.norm(self.members, axis=1) * np.sqrt(np.float32(unit.shape[1]))
        alike = np.square(unit @ self.members.T / (length + 1e-30))
        taken = (same := slopes * alike * alike) @ (self.wander + self.bias)
        return taken + (slopes - same) @ (self.wander + self.doubt), taken


def _by_chance(count: int, n: int) -> float:
    """The squared correlation over `n` members that the best of `count` unrelated entries has."""
    return float(1 - (count + 1.0) ** (-2 / n))


def _entries(runs: Array, entries: Array, firsts: Array) -> Array:
    """Entry c is column c. Those beyond the columns are changes since each series' first time."""
    is_change, columns = np.divmod(entries, runs.shape[1])
    return take_columns(runs, columns) - is_change * take_columns(runs, firsts[columns])


def _best_entries(
    members: Array, firsts: Array, transform: Transform, missed: Array, cell_errors: Array
) -> Array:
    """The entries whose errors go most closely with those of some cell."""
    cells = cell_errors / (np.linalg.norm(cell_errors, axis=1, keepdims=True) + 1e-30)
    best, closeness = np.zeros(len(cells), np.intp), np.zeros(len(cells))
    each_best = np.zeros(2 * members.shape[1])
    for block in blocks(len(each_best), max(len(cells), len(members)), 2**17):
        values = transform(_entries(members, np.r_[block], firsts))
        errors = missed @ (values - values[0])
        errors /= np.linalg.norm(errors, axis=0) + 1e-300
        # What rests on one member, such as a lone early breakthrough, is no relation.
        errors *= np.square(errors).max(axis=0) < 0.7
        explained = cells @ errors.astype(np.float32)
        explained *= explained
        each_best[block], found = explained.max(axis=0, initial=0), explained.argmax(axis=1)
        closer = (highest := explained[np.arange(len(cells)), found]) > closeness
        best[closer], closeness[closer] = block.start + found[closer], highest[closer]
    # Cells that were not looked at may follow the others, so those fill any room that is left.
    rank = each_best + np.isin(np.arange(len(each_best)), best)
    chosen = np.argsort(-rank, kind="stable")[:_MOST_ANCHORS]
    return np.sort(chosen[each_best[chosen] > _by_chance(len(chosen), len(members))])
