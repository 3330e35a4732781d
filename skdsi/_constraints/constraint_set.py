"""The constraints of one ensemble, and their enforcement."""

import copy

import numpy as np
import pandas as pd

from skdsi._constraints.identities import Identities
from skdsi._constraints.totals import Integral, make_monotone
from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, blocks
from skdsi._support.persistence import Versioned

_ROUNDS = 4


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
        """The same, but with only the firm bounds and order in some `columns`."""
        constraints = self.allowing_stops(columns)
        hard = self.hard or self
        constraints.lower[columns], constraints.upper[columns] = (
            hard.lower[columns],
            hard.upper[columns],
        )
        return constraints

    def allowing_stops(self, columns: Array) -> "ConstraintSet":
        """The same, but rates in some `columns` may fall as far as the firm laws allow."""
        constraints, hard = copy.copy(self), self.hard or self
        constraints.lower, constraints.upper = self.lower.copy(), self.upper.copy()
        constraints.lower[columns] = np.minimum(self.lower, np.maximum(hard.lower, 0))[columns]
        is_freed = np.isin(np.arange(len(self.lower)), columns)
        totals = {each.total[0] for each in self.integrals} | {run[0] for run in hard.rising}
        constraints.rising = [
            run for run in self.rising if run[0] in totals or not is_freed[run].any()
        ]
        return constraints

    def surviving(self, corrected: Array) -> "ConstraintSet":
        """The firm laws, and the relations that a model error has left in `corrected` samples."""
        hard, mean = self.hard or self, corrected.mean(axis=0)
        constraints = ConstraintSet(hard.lower, hard.upper, hard.constant, None)
        constraints.rising = [
            run for run in self.rising if (np.diff(mean[run]) >= 0).all()
        ] + hard.rising
        constraints.falling = [run for run in self.falling if (np.diff(mean[run]) <= 0).all()]
        constraints.identities = [each for each in self.identities if each.holds(corrected)]
        constraints.identities += hard.identities
        constraints.integrals = [each for each in self.integrals if each.holds(corrected)]
        return constraints

    def enforce(self, samples: Array, observed: Array) -> None:
        """Change `samples` as little as need be, and least of all in the `observed` columns."""
        lower, upper = self.lower, self.upper
        if np.isfinite(lower).any():
            np.maximum(samples, lower, out=samples)
        if np.isfinite(upper).any():
            np.minimum(samples, upper, out=samples)
        if self.rising or self.falling or self.identities:
            spread = samples[:: max(1, len(samples) // 100)].std(axis=0)
            is_held = np.isin(np.arange(len(spread)), observed)
            for rows in blocks(len(samples), samples.shape[1], entries=2**22):
                self._enforce_relations(samples[rows], lower, upper, spread, is_held)

    def _enforce_relations(
        self, samples: Array, lower: Array, upper: Array, spread: Array, observed: Array
    ) -> None:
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
        """One row a law, with the columns ``kind`` and ``rule``."""
        rows = []
        for columns in layout.series_columns():
            name, varying = layout.series_name(columns), columns[~self.constant[columns]]
            if len(varying) < len(columns):
                share = _extent(len(columns) - len(varying), len(columns))
                rows.append(("constant", f"{name} is the same in all members{share}"))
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
