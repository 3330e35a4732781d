"""A fitted sampler as values, and one case's way to its samples under any plan."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skdsi._conditioning.condition import condition
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.task import Method
from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._data.ensembles.curves import find_curves
from skdsi._data.measurements.table import Defaults, ObservationTable, resolve
from skdsi._decisions.parameters import draw_parameters
from skdsi._decisions.response import Response
from skdsi._discrepancy.real_field import gain_of
from skdsi._discrepancy.series import find_series
from skdsi._maps.forecast import forecast_maps
from skdsi._maps.link import Link
from skdsi._numerics.arrays import Array
from skdsi._results.by_series import discrepancy_table
from skdsi._results.each_reading import status_of_readings
from skdsi._results.posterior import Posterior
from skdsi._results.status import review_jointly, status_table
from skdsi._support.checks import require_samples
from skdsi._support.findings import Finding, notify, recorded
from skdsi._support.messages import advice
from skdsi._support.progress import one_thread
from skdsi.exceptions import InputError


@dataclass(frozen=True)
class Model:
    """What a sampler learned, with its present settings. A bare ensemble has no `method`."""

    prior: Prior
    defaults: Defaults
    method: Method | None = None
    seed: int = 0

    def resolve(self, d_obs: Any) -> tuple[list[ObservationTable], pd.Index | None]:
        """A table for each case, and the names of the cases; None for a single one."""
        tables, names = resolve(d_obs, self.defaults, self.prior.layout, self.prior.members)
        if self.method is not None:
            require_samples(len(tables) * self.method.n_samples, self.prior.members)
        return tables, names

    def resolve_one(self, d_obs: Any) -> ObservationTable:
        if len(tables := self.resolve(d_obs)[0]) > 1:
            raise InputError(f"Give one set of observations, not {len(tables)}.")
        return tables[0]

    def read_plan(self, controls: Any) -> Array | None:
        if controls is not None:
            known = self.prior.require_controls()
            known.review(plan := known.read(controls))
            return plan
        if self.prior.controls is not None:
            way = advice("`controls`", "--plan")
            text = f"No plan is given with {way}, so the forecast mixes the plans of all runs."
            notify("no-plan", text)
        return None


class Forecast:
    """For plans, the members are first moved to one reference plan.

    Samples are drawn from those, once, and are then moved to each plan. So all plans share their
    random draws.
    """

    def __init__(self, model: Model, table: ObservationTable, for_plans: bool = False) -> None:
        assert model.method is not None
        self.prior, self.method, self.past = model.prior, model.method, _past(table)
        prior, rng = model.prior, np.random.default_rng(model.seed)
        with recorded() as self.findings:
            if for_plans:
                self.response, prior = prior.cache.recall(self.past.tobytes(), self._learn)
                if self.response.changes_the_past:
                    notify(
                        "controls-in-history",
                        "In these runs the controls are correlated with the history, but a plan is "
                        "assumed to change only the future. Draw each run's controls at random, "
                        "and apply them only after the last observation.",
                    )
            self.conditioned = condition(prior, table, self.method, rng)
        self.draw = draw = self.conditioned.draw
        # Without their discrepancy, the samples are what controls and parameters explain.
        self.simulated = draw.samples if draw.simulated is None else draw.simulated
        # Streams of their own, so that the samples depend on none.
        self.rngs = rng.spawn(4)

    def _learn(self) -> tuple[Response, Prior]:
        prior, controls = self.prior, self.prior.require_controls()
        codes = prior.scenario_codes
        with one_thread():
            response = Response(prior.members, prior.layout, self.past, controls, codes)
        return response, prior.with_members(self._constrained(response.members))

    @cached_property
    def _scenario_codes(self) -> Array | None:
        if (scenarios := self.prior.scenarios) is None:
            return None
        return pd.Index(scenarios.names).get_indexer(self.draw.diagnostics["sample_scenarios"])

    @cached_property
    def _move(self) -> Callable[[Array], Array]:
        return self.response.mover(self.simulated, self._scenario_codes, self.rngs[0])

    @cached_property
    def _gain(self) -> Array:
        found, task = self.conditioned.found, self.conditioned.task
        curves = find_curves(task.prior.members, task.prior.layout)
        series = found.series if found else find_series(curves, task.measured)
        return gain_of(series, self.simulated, self.draw.samples)

    def samples(self, plan: Array | None = None) -> Array:
        if plan is None:
            return self.draw.samples
        runs = self._move(plan)
        if self.draw.simulated is not None:
            runs = self.draw.samples + self._gain * (runs - self.draw.simulated)
        return self._constrained(runs, self.draw.constraints)

    def _constrained(self, runs: Array, constraints: ConstraintSet | None = None) -> Array:
        past = runs[:, self.past]
        (constraints or self.prior.constraints).enforce(runs, np.flatnonzero(self.past))
        runs[:, self.past] = past
        return runs

    def _prior_under(self, plan: Array | None) -> Prior:
        if plan is None:
            return self.prior
        move = self.response.mover(self.response.members, self.prior.scenario_codes, self.rngs[1])
        return self.prior.with_members(self._constrained(move(plan)))

    def posterior(self, plan: Array | None, earlier: Iterable[Finding] = ()) -> Posterior:
        """`earlier` findings are those of reading the observations and the plan."""
        prior, task, conflicts = self.prior, self.conditioned.task, self.conditioned.conflicts
        measured, samples = task.measured, self.samples(plan)
        with recorded() as later:
            tested, simulated = measured, task.simulated
            if measured.level_shifts.any():
                tested = measured.as_given()
                simulated = tested.selection(task.prior.members)
            p_value, jointly = review_jointly(tested, simulated, len(conflicts) > 0)
        shown = self._prior_under(plan).runs(measured.model_error_everywhere())
        table = status_table(measured, conflicts, shown, samples, self.draw.errors)
        diagnostics = {
            "conflict": bool(jointly or (table["status"] == "conflict").any()),
            "conflict_p_value": p_value,
            "dropped_members": dict(prior.dropped),
            **self.draw.diagnostics,
        }
        if plan is not None:
            names = prior.require_controls().names
            diagnostics["controls"] = dict(zip(names, plan.tolist(), strict=True))
        posterior = Posterior(samples, prior.members, prior.layout, table, diagnostics, prior.names)
        if (each := status_of_readings(measured.table, table)) is not None:
            posterior.observations, posterior._step_means = each, table
        posterior._fit = self.conditioned.fit
        posterior._findings = *earlier, *self.findings, *later
        posterior._stated_prior = None if shown is prior.members else shown
        if self.method.discrepancy:
            posterior._discrepancy = discrepancy_table(measured, samples, self.draw.discrepancy)
        if (known := prior.parameters) is not None:
            pair = task.prior.members, self.simulated
            seen = prior.members, samples
            drawn = draw_parameters(known, *pair, prior.layout, self.rngs[2], seen)
            posterior._parameters = known, drawn
        if prior.maps:
            with one_thread():
                posterior._maps = forecast_maps(prior.maps, measured, self._link(plan, samples))
        return posterior

    def _link(self, plan: Array | None, samples: Array) -> Link:
        """What the maps have to agree with. Controls and scenarios are known for each sample."""
        prior, n = self.prior, len(samples)
        known = [(np.empty((len(prior.members), 0)), np.empty((n, 0)))]
        if plan is not None:
            controls = prior.require_controls()
            known.append((controls.scaled(controls.values), np.tile(controls.scaled(plan), (n, 1))))
        if (codes := self._scenario_codes) is not None and prior.scenarios is not None:
            choices = np.eye(len(prior.scenarios.names))[:, 1:]
            known.append((choices[prior.scenarios.codes], choices[codes]))
        of_members, of_samples = map(np.hstack, zip(*known, strict=True))
        return Link(
            members=prior.members,
            samples=self.simulated if plan is None else self._move(plan),
            real=samples,
            known=(of_members, of_samples),
            reference=(self.conditioned.task.prior.members, self.simulated),
            rng=self.rngs[3],
        )


def _past(table: ObservationTable) -> Array:
    """The observed columns, and all up to the last time of any."""
    layout = table.operator.layout
    past, end = np.zeros(layout.n_columns, dtype=bool), -np.inf
    for each in (table, *(limits for _, limits in table.limits)):
        operator = each.operator.subset(np.flatnonzero((each.calendar or each).present))
        # A step that a reading lies in has begun, so a plan cannot change it.
        past[operator.columns], end = True, np.fmax.reduce(operator.clock, initial=end)
    return past | (layout.clock <= end)
