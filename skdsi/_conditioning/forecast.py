"""One case, conditioned: from there to its samples under any plan, and to its Posterior."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._data.measurements.measurements import Measurements
from skdsi._decisions.parameters import draw_parameters
from skdsi._decisions.response import Response
from skdsi._discrepancy.real_field import gain_of
from skdsi._numerics.arrays import Array
from skdsi._results.discrepancy import discrepancy_table
from skdsi._results.posterior import Posterior
from skdsi._results.status import review_jointly, status_table
from skdsi._support.findings import notify
from skdsi._support.persistence import Cache
from skdsi._support.threads import one_thread

_REMEMBERED = 8


class Forecast:
    """`sampler` is a fitted Sampler.

    For plans, its members are first moved to one reference plan. Samples are drawn from those,
    once, and are then moved to each plan. So all plans share their random draws.
    """

    def __init__(self, sampler: Any, stated: Measurements, for_plans: bool) -> None:
        self.sampler, self.drawer, self.past = sampler, sampler, _past(stated)
        if for_plans:
            key = self.past.tobytes()
            self.response, cache = sampler._cache.recall(key, self._learn, _REMEMBERED)
            # Made anew each time, since a setting may have changed.
            self.drawer = sampler._with_members(self.response.members)
            self.drawer._cache = cache
            if self.response.changes_the_past:
                notify(
                    "controls-in-history",
                    "The members' controls go with their observed past, which a plan is taken to "
                    "leave alone. Draw the controls at random, and let them act after the last "
                    "reading.",
                )
        self.draw, self.task, self.conflicts, self.fit, self.found = self.drawer._condition(stated)
        # Streams of their own, so that the samples depend on neither.
        self.rngs = self.task.rng.spawn(3)

    def _learn(self) -> tuple[Response, Cache]:
        sampler = self.sampler
        codes = None if sampler._scenarios is None else sampler._scenarios.codes
        with one_thread():
            response = Response(
                sampler.priors_, sampler.layout_, self.past, sampler._controls, codes
            )
        self._constrain(response.members)
        return response, Cache()

    @property
    def _simulated(self) -> Array:
        """The samples without their discrepancy, which are what controls and parameters explain."""
        return self.draw.samples if self.draw.simulated is None else self.draw.simulated

    @cached_property
    def _move(self) -> Callable[[Array], Array]:
        codes = None
        if (scenarios := self.sampler._scenarios) is not None:
            labels = self.draw.diagnostics["sample_scenarios"]
            codes = pd.Index(scenarios.names).get_indexer(labels)
        return self.response.mover(self._simulated, codes, self.rngs[0])

    @cached_property
    def _gain(self) -> Array:
        return gain_of(self.found, self._simulated, self.draw.samples)

    def samples(self, plan: Array | None) -> Array:
        if plan is None:
            return self.draw.samples
        runs = self._move(plan)
        if self.draw.simulated is not None:
            runs = self.draw.samples + self._gain * (runs - self.draw.simulated)
        return self._constrain(runs, self.draw.constraints)

    def _constrain(self, runs: Array, constraints: ConstraintSet | None = None) -> Array:
        past = runs[:, self.past]
        (constraints or self.sampler._constraints).enforce(runs, np.flatnonzero(self.past))
        runs[:, self.past] = past
        return runs

    def _prior(self, plan: Array | None) -> Array | None:
        """Runs from the prior, unless the members as they are stand for it."""
        if plan is None:
            return self.sampler._stated_prior()
        codes = None if self.sampler._scenarios is None else self.sampler._scenarios.codes
        moved = self.response.mover(self.response.members, codes, self.rngs[1])(plan)
        stated = self.sampler._with_members(self._constrain(moved))._stated_prior()
        return moved if stated is None else stated

    def posterior(self, plan: Array | None) -> Posterior:
        sampler, measured, conflicts = self.sampler, self.task.measured, self.conflicts
        p_value, jointly = review_jointly(measured, self.task.simulated, len(conflicts) > 0)
        samples, prior = self.samples(plan), self._prior(plan)
        shown = sampler.priors_ if prior is None else prior
        table = status_table(measured, conflicts, shown, samples, self.draw.errors)
        diagnostics = {
            "conflict": bool(jointly or (table["status"] == "conflict").any()),
            "conflict_p_value": p_value,
            "dropped_members": dict(sampler.dropped_),
            **self.draw.diagnostics,
        }
        if plan is not None:
            diagnostics["controls"] = dict(zip(sampler._controls.names, plan.tolist(), strict=True))
        runs = samples, sampler.priors_, sampler.layout_
        posterior = Posterior(*runs, table, diagnostics, sampler._members, self.fit, prior)
        if sampler.discrepancy:
            posterior._discrepancy = discrepancy_table(measured, samples, self.draw.discrepancy)
        if (known := sampler._parameters) is not None:
            pair = self.drawer.priors_, self._simulated
            drawn = draw_parameters(known, *pair, sampler.layout_, self.rngs[2])
            posterior._parameters = known, drawn
        return posterior


def _past(stated: Measurements) -> Array:
    """The observed columns, and all up to the last time of any."""
    layout = stated.operator.layout
    past, end = np.zeros(layout.n_columns, dtype=bool), -np.inf
    for each in (stated, *(limits for _, limits in stated.limits)):
        operator = each.operator.subset(np.flatnonzero(each.present))
        # A step that a reading lies in has begun, so a plan cannot change it.
        past[operator.columns], end = True, np.fmax.reduce(operator.clock, initial=end)
    return past | (layout.clock <= end)
