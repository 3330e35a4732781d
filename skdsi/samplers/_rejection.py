"""Rejection sampling from a large bank of simulations."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.inequalities import log_likelihood
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.sampler import Sampler
from skdsi._conditioning.task import Draw, Method, Task
from skdsi._numerics.arrays import Array
from skdsi._numerics.weights import effective_size, systematic_resample
from skdsi._support.findings import notify
from skdsi._support.messages import advice

_DEFAULT_SAMPLES = 10_000
_DEFAULT_ENTRIES = 2**23
_TOO_FEW_MEMBERS = 20


@estimator_class
class RejectionSampler(Sampler):
    """The exact posterior, as a selection from a very large number of runs.

    The chance that a run is accepted is its likelihood divided by the largest likelihood of any
    run. No value is changed, so this is the reference for the other samplers, but even a dozen
    observations need some hundred thousand runs. The ensemble may be a ``numpy.memmap``.

    ``Posterior.diagnostics`` holds ``effective_sample_size``, which is the number accepted or else
    Kish's size of the weights, and ``members``, the row of each sample in the ensemble.

    Parameters
    ----------
    {observations}
    n_samples : int, optional
        If fewer runs are accepted, they are repeated equally often. By default the number of runs,
        but at most 10,000, or as few as 1,000 if the runs have many columns.
    weighted : bool, default=False
        Whether to resample all runs by their likelihood instead. This converges to the same
        posterior and wastes no run, so its effective sample size is larger.
    constraints : bool or Constraints, default=False
        The runs already obey what can be learned from them, so only constraints of your own have
        any effect.
    {common}

    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import RejectionSampler
    >>> bank = np.random.default_rng(0).standard_normal((50_000, 1))
    >>> sampler = RejectionSampler(observed=[0], noise=1.0, random_state=0).fit(bank)
    >>> posterior = sampler.assimilate([1.0])
    >>> print(posterior.samples.mean().round(1), posterior.samples.var().round(1))
    0.5 0.5
    >>> posterior.diagnostics["effective_sample_size"] > 20_000
    True
    """

    weighted: bool = False
    constraints: Any = False

    def _method(self, prior: Prior) -> Method:
        method, (n, width) = super()._method(prior), prior.members.shape
        count = self.n_samples or min(n, _DEFAULT_SAMPLES, max(1000, _DEFAULT_ENTRIES // width))
        return replace(method, n_samples=count, meets_limits=True, log_likelihoods=_of_groups)

    def _draw(self, task: Task) -> Draw:
        weights = softmax(_of_members(task))
        if not self.weighted:
            accepted = task.rng.random(len(weights)) * weights.max() <= weights
            weights = accepted / accepted.sum()
        size = effective_size(weights)
        if size < min(_TOO_FEW_MEMBERS, task.n_samples):
            notify(
                "few-effective-members",
                f"The effective sample size is only {size:.1f} of {len(weights):,} runs, so the "
                "spread is unreliable. Use many more runs, or "
                + advice("AutoSampler.", "--method auto."),
            )
        drawn = systematic_resample(weights, task.n_samples, task.rng)
        members = task.positions[task.rng.permutation(drawn)]
        samples = np.asarray(task.prior.members[members], dtype=np.float64)
        return Draw(samples, {"effective_sample_size": round(size, 6), "members": members})


def _of_members(task: Task) -> Array:
    """The log likelihood of each member, inequalities included."""
    within = log_likelihood(task.measured.limits, task.prior.members)[task.rows]
    return within - 0.5 * (task.innovations() ** 2).sum(axis=1)


def _of_groups(task: Task, groups: list[Array]) -> list[float]:
    each = _of_members(task)
    return [logsumexp(each[rows]) - np.log(len(rows)) for rows in groups]
