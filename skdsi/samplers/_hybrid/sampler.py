"""The estimator."""

import numpy as np

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent_problem import LatentProblem, Updated
from skdsi._conditioning.latent_sampler import LatentSampler
from skdsi._conditioning.task import Algorithm, Draw, Task, draw_by_group
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import esmda
from skdsi.samplers._hybrid.modes import find_modes
from skdsi.samplers._hybrid.update import INFLATION, move_members, resample


@estimator_class
class HybridSampler(LatentSampler):
    """Posterior samples from the runs nearest the observations, adjusted to fit them.

    It suits many runs and few observations. First the runs are weighted by how well they fit the
    observations, but only so strongly that enough runs keep some weight. Then an ensemble smoother
    assimilates the rest of the information, so its linear relation has to hold only near the
    observations. Skewed columns are transformed to a normal distribution for the update, and
    clearly separate clusters of runs are each updated by themselves. The method has nothing to
    tune, and is exact in the linear-Gaussian limit. With few runs or many observations, the
    smoother does all the work.

    ``Posterior.diagnostics`` holds ``effective_sample_size``, the number of runs behind the
    samples.

    Parameters
    ----------
    transformer : object, optional
        Anything with ``fit``, ``transform`` and ``inverse_transform``. The smoother then updates
        the encoded runs. It is rarely needed.
    {observations}
    {n_samples}
    {constraints}
    {latent}
    {common}

    {attributes}

    Examples
    --------
    >>> from skdsi import HybridSampler
    >>> from skdsi.datasets import load_anticline
    >>> data = load_anticline()
    >>> sampler = HybridSampler(random_state=0).fit(data.priors)
    >>> samples = sampler.predict(data.observations)
    >>> samples["FOPT"].shape
    (500, 100)
    >>> bool(samples["FOPT"].iloc[:, -1].std() < data.priors["FOPT"].iloc[:, -1].std())
    True
    """

    def _draw(self, task: Task) -> Draw:
        return draw_by_modes(task, draw_members if task.prior.space is None else self._draw_latents)

    def _draw_latents(self, task: Task, in_asinh: bool = True) -> Draw:
        draw = super()._draw_latents(task, in_asinh)
        draw.diagnostics.setdefault("effective_sample_size", float(len(task.simulated)))
        return draw

    def _update(self, latents: Array, problem: LatentProblem, rng: np.random.Generator) -> Updated:
        # Weights would choose other members for each well, and so tear the wells apart.
        return esmda(latents, problem.innovations, INFLATION, rng)[0], {}

    def _update_all(self, task: Task, problem: LatentProblem) -> Updated:
        drawn = resample(problem.innovations(task.latents), task.n_samples, task.rng)

        def remainder(latents: Array) -> Array:
            return problem.innovations(latents) @ drawn.to_remainder

        latents, _ = esmda(task.latents[drawn.parents], remainder, INFLATION, task.rng)
        return latents, {"effective_sample_size": drawn.effective_size}


def draw_by_modes(task: Task, draw: Algorithm) -> Draw:
    """Let `draw` update each well separated group of members by itself."""
    varying = np.flatnonzero(task.prior.ranges)
    modes = find_modes(task.prior.members, task.rows, varying, task.innovations())
    if len(modes) == 1:
        return draw(task)
    sizes = np.array([len(mode) for mode in modes])
    return draw_by_group(task, modes, sizes / sizes.sum(), task.log_likelihoods(modes), draw)[0]


def draw_members(task: Task) -> Draw:
    """The hybrid, on the data themselves."""
    drawn = resample(task.innovations(), task.n_samples, task.rng)
    return Draw(move_members(task, drawn), {"effective_sample_size": drawn.effective_size})
