"""The ensemble smoother with multiple data assimilation."""

from dataclasses import replace
from typing import Any

import numpy as np

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent_problem import LatentProblem, Updated
from skdsi._conditioning.latent_sampler import LatentSampler
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.task import Draw, Method, Task
from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import esmda, inflation_factors, linear_esmda
from skdsi.exceptions import InputError
from skdsi.samplers._esmda.local_analysis import local_analysis
from skdsi.samplers._esmda.localization import check_localization, taper_of


@estimator_class
class ESMDARegressor(LatentSampler):
    """Posterior samples by the ensemble smoother with multiple data assimilation (ESMDA).

    Each step moves every run along the ensemble's regression on the observed entries. It is
    exact for a Gaussian prior, and the quickest sampler here.

    With a very large ensemble and many observations, the differences between runs are combined in
    single precision, unless the observations are too exact for that. This rounds a sample by about
    a millionth of the range of the runs. The samples are always float64.

    Parameters
    ----------
    transformer : object, optional
        Anything with ``fit``, ``transform`` and ``inverse_transform``. The steps then update the
        encoded runs. By default they update the data themselves.
    {observations}
    n_samples : int, optional
        By default, as many as there are runs. Beyond that, runs are used several times,
        each time with observation errors that are drawn anew.
    steps : int or sequence of float, default=4
        The number of steps, or each step's inflation factor. Their reciprocals must sum to 1.
        A number gives equal factors, or with a transformer falling ones.
    localization : DistanceLocalization or "correlation", optional
        Damps the spurious correlations that collapse a small ensemble under many observations.
        It applies to the data themselves, so not with a transformer. The steps are linear, and
        are then taken as one.
    constraints : "signs", bool or Constraints, default="signs"
        By default, samples are truncated so that series keep the sign they always have in the
        prior. True enforces all that the prior obeys, and False nothing. Give your own bounds
        with :class:`Constraints`.
    {latent}
    {common}

    {attributes}

    See Also
    --------
    AutoSampler : More accurate on most ensembles.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import ESMDARegressor
    >>> priors = np.random.default_rng(0).standard_normal((20_000, 1))
    >>> samples = ESMDARegressor(observed=[0], noise=1.0, random_state=0).fit(priors).predict([1.0])
    >>> print(samples.mean().round(1), samples.var().round(1))
    0.5 0.5
    """

    steps: Any = 4
    localization: Any = None
    constraints: Any = "signs"

    def _check(self, layout: Layout, transformer: Any) -> None:
        inflation_factors(self.steps)
        if self.localization is not None and transformer is not None:
            raise InputError(
                "Localization acts on the data, and latent variables have no place or time. "
                "Give either a transformer or a localization."
            )
        check_localization(self.localization, layout)
        self._steps_fall = True

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 2:
            self._steps_fall = False

    def _method(self, prior: Prior) -> Method:
        method = super()._method(prior)
        return method if self.localization is None else replace(method, collapse="localized")

    def _draw(self, task: Task) -> Draw:
        if task.prior.space is not None:
            return self._draw_latents(task)
        alphas, parents = inflation_factors(self.steps), task.parents()
        if self.localization is not None and len(task.measured.used):
            taper = taper_of(self.localization, task)
            return Draw(local_analysis(task, parents, taper, alphas))
        innovations = task.innovations()
        update = linear_esmda(innovations, parents, alphas, task.rng).rows(slice(task.n_samples))
        return Draw(update.of_members(task.members, task.prior.ranges, innovations))

    def _update(self, latents: Array, problem: LatentProblem, rng: np.random.Generator) -> Updated:
        alphas = inflation_factors(self.steps, self._steps_fall)
        return esmda(latents, problem.innovations, alphas, rng)[0], {}
