"""The constraints of one ensemble, and their enforcement."""

import copy

import numpy as np
import pandas as pd

from skdsi._constraints.identities import Identities
from skdsi._constraints.totals import Integral, make_monotone
from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, as_slice, blocks
from skdsi._support.persistence import Versioned

_ROUNDS = 4
# The cost of `reconcile` grows with the cube of the times. Longer series are left to `enforce`.
_MOST_TIMES = 2000
# This share of each variance is taken as independent, so that any imbalance has a taker.
_UNSEEN = 1e-4
# An imbalance is shared out over this many steps. Beyond them, correlations are mostly chance.
_REACH = 4


class ConstraintSet(Versioned):
    """Bounds for each column, runs of columns that rise or fall, identities and integrals.

    `hard` holds those that outlast a model error: signs, and all that the user stated.
    """

    def __init__(
        self, lower: Array, upper: Array, constant: Array, hard: "ConstraintSet | None"
    ) -> None:
        self.lower, self.upper, self.constant, self.hard = lower, upper, constant, hard
        self.rising: list[Array] = []
        self.falling: list[Array] = []
        self.identities: list[Identities] = []
        self.integrals: list[Integral] = []

    def without(self, columns: Array) -> "ConstraintSet":
        """The same, but with only the hard bounds and order in some `columns`."""
        eased, hard = self.allowing_stops(columns), self.hard or self
        eased.lower[columns], eased.upper[columns] = hard.lower[columns], hard.upper[columns]
        return eased

    def allowing_stops(self, columns: Array) -> "ConstraintSet":
        """The same, but rates in some `columns` may fall as far as the hard constraints allow."""
        eased, hard = copy.copy(self), self.hard or self
        eased.lower, eased.upper = self.lower.copy(), self.upper.copy()
        eased.lower[columns] = np.minimum(self.lower, np.maximum(hard.lower, 0))[columns]
        is_freed = np.isin(np.arange(len(self.lower)), columns)
        totals = {each.total[0] for each in self.integrals} | {run[0] for run in hard.rising}
        eased.rising = [run for run in self.rising if run[0] in totals or not is_freed[run].any()]
        return eased

    def surviving(self, corrected: Array) -> "ConstraintSet":
        """The hard ones, and the relations that a model error has left in `corrected` samples."""
        hard, mean = self.hard or self, corrected.mean(axis=0)
        left = ConstraintSet(hard.lower, hard.upper, hard.constant, None)
        left.rising = [run for run in self.rising if (np.diff(mean[run]) >= 0).all()] + hard.rising
        left.falling = [run for run in self.falling if (np.diff(mean[run]) <= 0).all()]
        left.identities = [each for each in self.identities if each.holds(corrected)]
        left.identities += hard.identities
        left.integrals = [each for each in self.integrals if each.holds(corrected)]
        return left

    def enforce(self, samples: Array, observed: Array) -> None:
        """Change `samples` as little as need be, and least of all in the `observed` columns."""
        if np.isfinite(self.lower).any():
            np.maximum(samples, self.lower, out=samples)
        if np.isfinite(self.upper).any():
            np.minimum(samples, self.upper, out=samples)
        if self.rising or self.falling or self.identities:
            spread = samples[:: max(1, len(samples) // 100)].std(axis=0)
            is_held = np.isin(np.arange(len(spread)), observed)
            for rows in blocks(len(samples), samples.shape[1], entries=2**22):
                self._enforce_relations(samples[rows], spread, is_held)

    def _enforce_relations(self, samples: Array, spread: Array, observed: Array) -> None:
        lower, upper = self.lower, self.upper
        self._order(samples, observed)
        aims, held = [], observed.copy()
        for integral in self.integrals:
            if len(steps := np.flatnonzero(observed[integral.total])):
                aims.append((integral, steps, samples[:, integral.total[steps]]))
                held[integral.rate[: steps[-1] + 1]] = True
        for _ in range(_ROUNDS if self.identities or aims else 0):
            for integral, steps, wanted in aims:
                integral.meet(samples, steps, wanted, observed)
                np.clip(samples, lower, upper, out=samples)
            for identities in self.identities:
                identities.enforce(samples, lower, upper, spread, held)
            if not self._order(samples, observed) and len(self.identities) == 1 and not aims:
                break
        # Sums of series that are in order are in order too, so this undoes nothing.
        for identities in self.identities:
            identities.complete(samples)
        for integral in self.integrals:
            integral.enforce(samples)
        np.clip(samples, lower, upper, out=samples)
        if self._order(samples, observed):
            np.clip(samples, lower, upper, out=samples)

    def _order(self, samples: Array, observed: Array) -> bool:
        """Put totals in order, and say whether any was not."""
        runs = self.rising + [columns[::-1] for columns in self.falling]
        return bool(sum(make_monotone(samples, columns, observed[columns]) for columns in runs))

    def to_frame(self, layout: Layout) -> pd.DataFrame:
        """One row a constraint, with the columns ``kind`` and ``rule``."""
        rows = []
        for columns in layout.series_columns():
            name, varying = layout.series_name(columns), columns[~self.constant[columns]]
            if len(varying) < len(columns):
                share = _extent(len(columns) - len(varying), len(columns))
                rows.append(("constant", f"{name} is the same in all runs{share}"))
            for bound, sign in ((self.lower[varying], ">="), (self.upper[varying], "<=")):
                if len(finite := bound[np.isfinite(bound)]):
                    loosest = finite.min() if sign == ">=" else finite.max()
                    rule = f"{name} {sign} {loosest + 0.0:.6g}{_extent(len(finite), len(varying))}"
                    rows.append(("limit" if loosest else "sign", rule))
        for runs, verb in ((self.rising, "decreases"), (self.falling, "increases")):
            rows += [("total", f"{layout.series_name(run)} never {verb}") for run in runs]
        for integral in self.integrals:
            total, rate = layout.series_name(integral.total), layout.series_name(integral.rate)
            rows.append(("total", f"{total} is the integral of {rate}"))
        for identities in self.identities:
            rows += [("identity", rule) for rule in identities.describe(layout)]
        return pd.DataFrame(rows, columns=["kind", "rule"])


def _extent(count: int, total: int) -> str:
    return "" if count == total else f" at {count} of {total} times"


def reconcile(constraints: ConstraintSet, samples: Array, measured: Array) -> bool:
    """Bring `samples` close to the identities and integrals; say if any identity was balanced.

    Each series moves in the ways that its own samples vary. That keeps curves smooth, and next to
    still in the `measured` columns. It is a Kalman step on the imbalance, with the series taken as
    independent.
    """
    measured, any_balanced = measured.copy(), False
    for integral in constraints.integrals:
        if 0 < (seen := measured[integral.total]).sum() <= _MOST_TIMES:
            reached, wanted = integral.values(samples)[:, seen], samples[:, integral.total[seen]]
            both = _covariance(reached) + _covariance(wanted)
            gain = _solve(both + np.diag(_UNSEEN * both.diagonal()), wanted - reached)
            columns = np.r_[integral.rate, integral.total[0]]
            samples[:, columns] += gain @ _anomalies(reached).T @ _anomalies(samples[:, columns])
            integral.enforce(samples)
            measured[integral.rate] = True
    for identities in constraints.identities:
        grid, sums = identities.grid, []
        for row, constant, own in identities.rows():
            # A field total that nobody measured knows no more than its wells do.
            if (row > 0).sum() == 1 and not measured[grid[own]].any():
                sums.append((row, constant, own))
            elif grid.shape[1] <= _MOST_TIMES:
                _balance(samples, list(map(as_slice, grid[row != 0])), row[row != 0], constant)
                any_balanced = True
        np.clip(samples, constraints.lower, constraints.upper, out=samples)
        for row, constant, own in sums:
            terms = zip(row[row != 0], map(as_slice, grid[row != 0]), strict=True)
            samples[:, grid[own]] += constant - sum(f * samples[:, at] for f, at in terms)
    return any_balanced


def _balance(samples: Array, terms: list[Array | slice], factors: Array, constant: Array) -> None:
    """Share out the imbalance of one identity. Each of the `terms` is the columns of a series."""
    steps = np.arange(samples[:1, terms[0]].shape[1])
    taper = np.exp(-0.5 * (np.subtract.outer(steps, steps) / _REACH) ** 2)
    # Numbers that are all but 0 would slow every product down.
    taper = np.where(taper > 1e-30, taper, 0) + _UNSEEN * np.eye(len(steps))
    # The covariances of long series would fill the memory, and are computed again.
    is_kept = len(terms) * taper.size <= samples.size
    whole, imbalance, before, after = 0 * taper, -constant, 0.0, 0.0
    means, roots, kept, scale = [], [], [], np.sqrt(len(samples))
    for factor, columns in zip(factors, terms, strict=True):
        imbalance = imbalance + factor * samples[:, columns]
        roots.append(root := _anomalies(samples[:, columns]))
        means.append(samples[0, columns] - scale * root[0])
        covariance = root.T @ root
        whole += factor**2 * covariance
        before += abs(factor) * np.sqrt(covariance.diagonal()).sum()
        kept += [covariance] * is_kept
    gain = _solve(whole * taper, imbalance)
    of_mean, of_root = gain.mean(axis=0), _anomalies(gain)
    for at, (factor, root) in enumerate(zip(factors, roots, strict=True)):
        step = factor * (kept[at] if is_kept else root.T @ root) * taper
        means[at] -= of_mean @ step
        root -= of_root @ step
        after += abs(factor) * np.sqrt(np.einsum("ij,ij->j", root, root)).sum()
    # The spread is the error on held-out members, and they obey the identity already.
    for columns, mean, root in zip(terms, means, roots, strict=True):
        root *= scale * before / (after or np.inf)
        samples[:, columns] = np.add(root, mean, out=root)


def _anomalies(values: Array) -> Array:
    values = values - values[0]
    values -= values.mean(axis=0)
    values /= np.sqrt(len(values))
    return values


def _covariance(values: Array) -> Array:
    anomalies = _anomalies(values)
    return anomalies.T @ anomalies


def _solve(covariance: Array, rows: Array) -> Array:
    """``rows @ inv(covariance)``. Columns without spread cannot move, and get 0."""
    variances = covariance.diagonal()
    varying = variances > 1e-24 * variances.max()
    solved = np.zeros(rows.shape)
    matrix = covariance[np.ix_(varying, varying)] + np.diag(1e-9 * variances[varying])
    solved[:, varying] = np.linalg.solve(matrix, rows[:, varying].T).T
    return solved
