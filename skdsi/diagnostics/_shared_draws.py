"""Two forecasts from the same random draws, so that their difference is that of the readings."""

from dataclasses import replace
from typing import Any

from skdsi._conditioning.forecast import Forecast, Model
from skdsi._results.posterior import Posterior
from skdsi._support.findings import collected

# The local method picks fewer samples than this from its cases by their values, so that other
# readings would pick other cases. Drawing all of them costs it little more.
_ALL_CASES = 400


def forecast_both(model: Model, before: Any, after: Any, controls: Any) -> list[Posterior]:
    """Only the findings of the later one are passed on."""
    method = model.method
    assert method is not None
    if method.screens:
        method = replace(method, n_samples=max(method.n_samples, _ALL_CASES))
    model = replace(model, method=method)
    with collected():
        old = forecast_one(model, before, controls)
    return [old, forecast_one(model, after, controls)]


def forecast_one(model: Model, readings: Any, controls: Any) -> Posterior:
    """Without maps and parameters, which no headline needs."""
    model = replace(model, prior=replace(model.prior, maps=None, parameters=None))
    table, plan = model.resolve_one(readings), model.read_plan(controls)
    return Forecast(model, table, plan is not None).posterior(plan)
