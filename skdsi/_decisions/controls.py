"""The controls that the members were run with, and plans in their terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import closest, listing
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

_FEWEST_MEMBERS, _MEMBERS_FOR_A_CONTROL = 10, 3
# A plan this many times as far from the centre as any member's has no runs near it.
_FAR = 2.0


class Controls(Versioned):
    """`values` has a row for each member, and a column for each of the `names`."""

    def __init__(self, table: pd.DataFrame) -> None:
        if texts := [name for name, kind in table.dtypes.items() if kind.kind not in "fiub"]:
            raise InputError(
                f"The controls {listing(texts)} are not numbers. Give a choice as 0 or 1."
            )
        self.names, self.values = table.columns.tolist(), table.to_numpy(np.float64)
        self.low, self.high = self.values.min(axis=0), self.values.max(axis=0)
        if not (count := int((self.low < self.high).sum())):
            raise InputError("All runs have the same controls, so their effect is unknown.")
        if len(table) < (fewest := max(_FEWEST_MEMBERS, _MEMBERS_FOR_A_CONTROL * count)):
            raise InputError(
                f"{len(table)} runs are too few to learn the effect of {count} control(s). Give at "
                f"least {fewest} runs, and preferably ten for each control."
            )

    def scaled(self, plans: Array) -> Array:
        """The controls that vary, in their standard deviations from their mean."""
        values = self.values[:, varying := self.low < self.high]
        return (plans[..., varying] - values.mean(axis=0)) / values.std(axis=0)

    def position(self, name: Any) -> int:
        for spell in (lambda each: each, lambda each: str(each).casefold()):
            if spell(name) in (known := list(map(spell, self.names))):
                return known.index(spell(name))
        raise InputError(f"There is no control {name}. {closest(name, self.names)}")

    def read(self, plan: Any) -> Array:
        """A plan as a value for each control. One that all members share may be left out."""
        if isinstance(plan, pd.DataFrame) and len(plan) == 1:
            plan = plan.iloc[0]
        try:
            if not isinstance(plan, Mapping | pd.Series):
                plan = dict(zip(self.names, np.atleast_1d(plan), strict=True))
            given = {name: float(value) for name, value in plan.items()}
        except (TypeError, ValueError):
            raise InputError(
                f"A plan needs one number for each of {listing(self.names)}."
            ) from None
        values = np.where(self.low == self.high, self.low, np.nan)
        for name, value in given.items():
            values[self.position(name)] = value
        if len(absent := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"The plan has no value for {listing(self.names[at] for at in absent)}."
            )
        return values

    def review(self, plan: Array) -> None:
        """Warn of a plan that no run is near."""
        # Random designs stop short of their bounds by about this much.
        slack = 3 * (self.high - self.low) / len(self.values)
        if len(outside := np.flatnonzero((plan < self.low - slack) | (plan > self.high + slack))):
            each = listing(
                f"{self.names[at]} = {plan[at]:.6g} ({self.low[at]:.6g} to {self.high[at]:.6g})"
                for at in outside
            )
            notify(
                "plan-extrapolates",
                "The plan is outside the range that the runs cover, so its forecast extrapolates: "
                f"{each}.",
            )
            return
        points = self.scaled(np.vstack([self.values, plan]))
        covariance = points[:-1].T @ points[:-1] / len(self.values) + 1e-4 * np.eye(points.shape[1])
        squares = np.vecdot(np.linalg.solve(covariance, points.T).T, points)
        if squares[-1] > _FAR**2 * squares[:-1].max():
            notify(
                "plan-extrapolates",
                "The plan is outside the combinations of controls that the runs cover, so its "
                "forecast extrapolates.",
            )
