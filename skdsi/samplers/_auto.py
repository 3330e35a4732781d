"""The sampler that chooses a method."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.task import Algorithm, Draw, Method, Task
from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._numerics.arrays import Array, at_most, take_columns
from skdsi._numerics.smoother import inflation_factors, linear_esmda, signal_dof
from skdsi._results.status import SUSPECT
from skdsi.samplers._hybrid.sampler import draw_by_modes, draw_members
from skdsi.samplers._local import LocalSampler

# The hybrid keeps the nearest quarter of the members. Only with this many in all, and this many
# for each degree of freedom for signal, are those near enough to beat a regression.
_FEWEST_TO_WEIGHT, _MEMBERS_PER_DOF = 280, 16
_COLUMNS_TESTED = 64


@estimator_class
class AutoSampler(LocalSampler):
    """Posterior samples by the method that suits the ensemble and the observations.

    Start with this sampler. It examines the histories as :class:`LocalSampler` does, and learns
    from them how the real field differs from its simulator. Then it chooses a method by the degrees
    of freedom for signal, which count how many separate things the observations tell about the
    runs:

    - ESMDA, if there are five runs for each degree of freedom, and the runs' values are close to
      normally distributed.
    - The method of :class:`HybridSampler`, if there are as many runs but only the observed values
      are close to normal, or if there are hundreds of runs and few observations.
    - The method of :class:`LocalSampler` in every other case, and whenever some observations lie
      beyond all the runs.

    The first two methods give bands that are a little too narrow, so their bands are widened.

    ``Posterior.diagnostics`` holds the ``method`` ("local", "hybrid" or "esmda"), the ``choice``
    with its reason, and the ``drift`` of the meters.

    Parameters
    ----------
    {observations}
    {n_samples}
    {constraints}
    {n_jobs}
    {common}

    {attributes}

    Examples
    --------
    >>> from skdsi import AutoSampler
    >>> from skdsi.datasets import load_anticline
    >>> data = load_anticline()
    >>> posterior = AutoSampler(random_state=0).fit(data.priors).assimilate(data.observations)
    >>> posterior.diagnostics["method"]
    'hybrid'
    >>> posterior.samples["FOPT"].shape
    (500, 100)
    """

    discrepancy: bool = True

    def _method(self, prior: Prior) -> Method:
        return replace(super()._method(prior), choose=self._choose)

    def _choose(self, task: Task) -> tuple[Algorithm, dict[str, Any]]:
        name, choice = _best_suited(task)
        hybrid = partial(draw_by_modes, draw=_draw_mode)
        algorithms: dict[str, Algorithm] = {"hybrid": hybrid, "esmda": _draw_linear}
        return algorithms.get(name, self._draw), {"method": name, "choice": choice}


def _best_suited(task: Task) -> tuple[str, str]:
    """The name of a method, and the reason for it."""
    prior, measured, (n, m) = task.prior, task.measured, task.simulated.shape
    if measured.level_shifts.any():
        return "local", "The local method, since some observations lie beyond all the runs."
    if prior.scenarios is not None:
        n //= len(prior.scenarios.names)
    dof = signal_dof(task.innovations())
    counts = f"There are {n:,} runs for {dof:.1f} degrees of freedom for signal."
    if dof <= SUSPECT * n and _look_normal(prior, measured.selection.columns):
        if _look_normal(prior, np.arange(prior.layout.n_columns)):
            return "esmda", f"ESMDA, since the runs are many, and normally distributed. {counts}"
        return "hybrid", f"The hybrid, since only the observed values are normal. {counts}"
    if n >= max(_FEWEST_TO_WEIGHT, _MEMBERS_PER_DOF * dof, 2 * m):
        return "hybrid", f"The hybrid, since many runs lie near the observations. {counts}"
    return "local", f"The local method, since too few runs lie near the observations. {counts}"


def _look_normal(prior: Prior, columns: Array) -> bool:
    """Whether the mean Jarque-Bera statistic of some of the `columns` is within chance."""
    if not len(columns := columns[prior.ranges[columns] > 0]):
        return True
    columns = at_most(columns, _COLUMNS_TESTED)
    values = take_columns(prior.members, columns)
    values = (values - values.mean(axis=0)) / prior.ranges[columns]
    values /= values.std(axis=0)
    skew, excess = (values**3).mean(axis=0), (values**4).mean(axis=0) - 3
    statistic = len(values) / 6 * np.mean(skew**2 + excess**2 / 4)
    return bool(statistic <= chdtri(2, FALSE_ALARM_RATE))


def _draw_linear(task: Task) -> Draw:
    update = linear_esmda(task.innovations(), task.parents(), inflation_factors(1), task.rng)
    samples = update.rows(slice(task.n_samples)).of(task.members)
    return _inflated(Draw(samples), task, len(task.simulated))


def _draw_mode(task: Task) -> Draw:
    draw = draw_members(task)
    # The weights take a part of the likelihood, so the smoother fits about half of the signal.
    return _inflated(draw, task, 2 * draw.diagnostics["effective_sample_size"])


def _inflated(draw: Draw, task: Task, n_members: float) -> Draw:
    """Restore the spread that a linear update loses by fitting the signal to `n_members`."""
    used_up, mean = signal_dof(task.innovations()) / n_members, draw.samples.mean(axis=0)
    draw.samples -= mean
    draw.samples /= 1 - min(used_up, SUSPECT)
    draw.samples += mean
    return draw
