"""The search for the best plan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.stats import qmc

from skdsi._conditioning.forecast import Forecast
from skdsi._conditioning.pipeline import fitted_sampler, model_of
from skdsi._decisions.controls import Controls
from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi._support.checks import check_count
from skdsi._support.findings import recorded, warns
from skdsi._support.messages import listing
from skdsi._support.persistence import Versioned
from skdsi._support.progress import counting, one_thread
from skdsi.exceptions import InputError

Rule = Callable[[pd.Series, Any], Any]

_TRIALS_FOR_A_CONTROL, _FEWEST_TRIALS = 200, 300
_SHARE_FOR_POLISH = 0.25


@dataclass(eq=False)
class Plan(Versioned):
    """The plan that :func:`optimize_controls` found.

    Attributes
    ----------
    controls : Series
        The value of each control.
    objective : float
        The mean of the objective.
    risk : float
        The share of the samples that fail the requirement.
    posterior : Posterior
        The forecast under the plan.
    """

    controls: pd.Series
    objective: float
    risk: float
    posterior: Posterior


@warns
def optimize_controls(
    sampler: Any,
    observations: Any = None,
    *,
    objective: Rule,
    requirement: Rule | None = None,
    risk: float = 0.1,
    bounds: Any = None,
    n_trials: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """Find the plan with the best mean objective whose requirement fails with at most `risk`.

    The search uses differential evolution, and then the simplex method. The samples are drawn only
    once, and are adjusted to each plan that is tried. Confirm the result with a simulation.

    Parameters
    ----------
    sampler : sampler
        Fitted with `controls`. Its `random_state` seeds the search too.
    observations : Observations or array-like, optional
        As for the sampler's ``predict``.
    objective : callable
        Takes the controls as a Series, and the samples in the form of the priors. Returns a
        number, or one for each sample. The mean is maximised.
    requirement : callable, optional
        Takes the same, and returns True or False for each sample.
    risk : float, default=0.1
        The largest share of the samples that may fail the requirement.
    bounds : dict, optional
        (low, high) for any of the controls. If low equals high, the control is fixed. By default,
        the range that the runs cover.
    n_trials : int, optional
        About how many plans to try. By default, 200 for each control, and at least 300.
    progress : bool, optional
        Whether to show a progress bar. By default, on a terminal.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        If no feasible plan is found. The message gives the one with the least risk.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skdsi import AutoSampler, Observations, optimize_controls
    >>> random = np.random.default_rng(0)
    >>> per_rate, rate = random.uniform(1, 3, 100), random.uniform(0, 10, 100)
    >>> priors = pd.DataFrame({"tested": per_rate, "drawdown": per_rate * rate})
    >>> sampler = AutoSampler(random_state=0).fit(priors, controls={"rate": rate})
    >>> plan = optimize_controls(
    ...     sampler,
    ...     Observations([2.0], ["tested"], 0.05),
    ...     objective=lambda controls, samples: controls["rate"],
    ...     requirement=lambda controls, samples: samples["drawdown"] <= 10,
    ... )
    >>> print(plan.controls["rate"].round(), plan.risk)
    5.0 0.1
    """
    model = model_of(fitted_sampler(sampler))
    controls = model.prior.require_controls()
    if not (isinstance(risk, int | float | np.number) and 0 <= risk < 1):
        raise InputError(f"risk must be a share from 0 to below 1, such as 0.1, not {risk!r}.")
    if not callable(objective) or not (requirement is None or callable(requirement)):
        raise InputError("objective and requirement must be functions of (controls, samples).")
    low, high = _read_bounds(bounds, controls)
    usual = max(_TRIALS_FOR_A_CONTROL * int((low < high).sum()), _FEWEST_TRIALS)
    n_trials = usual if n_trials is None else check_count(n_trials, "n_trials")
    forecast = Forecast(model, model.resolve_one(observations), for_plans=True)

    with counting("Trying plans", n_trials, "plan", progress) as count, one_thread():
        search = _Search(forecast, low, high, objective, requirement, risk, n_trials, count)
        best = search.run(np.random.default_rng(model.seed))
    plan, (value, failing) = search.plan_at(best), search.judge(best)
    if failing > risk:
        each = listing(f"{name} = {at:.6g}" for name, at in zip(controls.names, plan, strict=True))
        raise InputError(
            f"No plan is feasible. Of the {len(search.tried):,} plans that were tried, the least "
            f"risk is {failing:.3g}, with {each}. Relax the requirement, the risk or the bounds."
        )
    with recorded() as findings:
        controls.review(plan)
    return Plan(pd.Series(plan, controls.names), value, failing, forecast.posterior(plan, findings))


def _read_bounds(bounds: Any, controls: Controls) -> tuple[Array, Array]:
    ends = np.column_stack([controls.low, controls.high])
    try:
        if bounds is not None and not isinstance(bounds, Mapping | pd.Series):
            bounds = dict(zip(controls.names, np.broadcast_to(bounds, ends.shape), strict=True))
        pairs = () if bounds is None else bounds.items()
        given = {name: np.reshape(np.array(pair, float), 2) for name, pair in pairs}
    except (TypeError, ValueError):
        raise InputError("bounds must map controls to (low, high).") from None
    for name, pair in given.items():
        at = controls.position(name)
        ends[at] = np.where(np.isnan(pair), ends[at], pair)
        if not np.isfinite(ends[at]).all() or ends[at, 0] > ends[at, 1]:
            raise InputError(
                f"The bounds of {name} must be finite, with the lower one first, unlike {ends[at]}."
            )
    return ends[:, 0], ends[:, 1]


@dataclass
class _Search:
    """Points lie in the unit cube of the controls that are free."""

    forecast: Forecast
    low: Array
    high: Array
    objective: Rule
    requirement: Rule | None
    risk: float
    n_trials: int
    count: Callable[[int, str], None]

    def __post_init__(self) -> None:
        self.tried: dict[tuple[float, ...], tuple[float, float]] = {}
        prior, samples = self.forecast.prior, self.forecast.samples()
        self.names = pd.Index(prior.require_controls().names)
        self.form = prior.layout.restore(samples, pd.RangeIndex(len(samples), name="sample"))

    def plan_at(self, point: Any) -> Array:
        plan, is_free = self.low.copy(), self.low < self.high
        plan[is_free] += np.multiply(point, (self.high - self.low)[is_free])
        return np.minimum(plan, self.high)

    def judge(self, point: Any) -> tuple[float, float]:
        """The mean objective, and the share of the samples that fail."""
        if (key := tuple(point)) not in self.tried:
            runs = self.forecast.samples(plan := self.plan_at(point))
            values = self._apply(self.objective, plan, runs, "objective")
            if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
                raise InputError(f"The objective must be finite, but is not for the plan {plan}.")
            flags = np.ones(1, bool)
            if self.requirement is not None:
                flags = self._apply(self.requirement, plan, runs, "requirement")
            if flags.dtype.kind != "b":
                raise InputError("The requirement must give True or False, as `head > 5` does.")
            self.tried[key] = float(values.mean()), float((~flags).mean())
            self.count(min(len(self.tried), self.n_trials), "")
        return self.tried[key]

    def _apply(self, rule: Rule, plan: Array, runs: Array, role: str) -> Array:
        if isinstance(form := self.form, pd.DataFrame):
            samples = pd.DataFrame(runs, form.index, form.columns, copy=True)
        else:
            samples = runs.reshape(form.shape).copy()
        result = np.asarray(rule(pd.Series(plan, self.names, copy=True), samples))
        if result.shape not in ((), (len(runs),), (len(runs), 1)):
            raise InputError(
                f"The {role} must give one value, or one for each of the {len(runs)} samples, not "
                f"the shape {result.shape}."
            )
        return result

    def best(self) -> tuple[float, ...]:
        tried = self.tried
        return min(tried, key=lambda point: (max(tried[point][1], self.risk), -tried[point][0]))

    def _loss(self, point: Any) -> float:
        value, failing = self.judge(point)
        return -value if failing <= self.risk else np.inf

    def run(self, rng: np.random.Generator) -> tuple[float, ...]:
        if not (width := int((self.low < self.high).sum())):
            return ()
        n_trials, cube = self.n_trials, [(0.0, 1.0)] * width
        size = min(max(5 * width, 12), max(n_trials // 10, 5))
        # Doing nothing, or all that one can, is often the only safe plan.
        corners = np.zeros(width), np.ones(width)
        start = np.vstack([*corners, qmc.Halton(width, seed=rng).random(size - 2)])
        is_safe = optimize.NonlinearConstraint(lambda at: self.judge(at)[1], -np.inf, self.risk)
        optimize.differential_evolution(
            lambda point: -self.judge(point)[0],
            cube,
            constraints=is_safe,
            init=start,
            maxiter=int((1 - _SHARE_FOR_POLISH) * n_trials / size),
            tol=0,
            polish=False,
            seed=rng,
        )
        if self.judge(best := np.array(self.best()))[1] <= self.risk:
            # The share of failures moves in steps, so no gradient can finish the search.
            simplex = np.vstack([best, best + 0.03 * np.diag(np.where(best > 0.5, -1, 1))])
            options = {"maxfev": int(_SHARE_FOR_POLISH * n_trials), "initial_simplex": simplex}
            optimize.minimize(self._loss, best, method="Nelder-Mead", bounds=cube, options=options)
        return self.best()
