"""The estimator."""

import numpy as np

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent_problem import LatentProblem
from skdsi._conditioning.latent_sampler import LatentSampler
from skdsi._conditioning.task import Algorithm, Draw, Task, draw_by_group
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import esmda
from skdsi.samplers._hybrid.modes import find_modes
from skdsi.samplers._hybrid.update import INFLATION, move_members, resample


@estimator_class
class HybridSampler(LatentSampler):
    """Posterior samples from the members nearest the data, moved the rest of the way.

    It suits many members and few observations. Members are weighted by as much of the likelihood
    as the ensemble can bear, and an ensemble smoother assimilates the rest, so that its linear
    relation has to hold only near the data. Skewed columns are updated in normal scores, and well
    separated modes each by themselves. It has nothing to tune, is exact in the linear-Gaussian
    limit, and leaves all to the smoother when members are few or observations many.

    ``Posterior.diagnostics`` holds ``effective_sample_size``, the number of members behind the
    samples.

    Parameters
    ----------
    transformer : object, optional
        Anything with ``fit``, ``transform`` and ``inverse_transform``. The smoother then updates
        the encoded members. It is rarely needed.
    {observations}
    n_samples : int, optional
        By default, as many as there are members.
    constraints : bool, "signs" or Constraints, default=True
        By default, samples obey the signs, limits, totals and linear identities that every
        member obeys. False enforces nothing.
    {latent}
    {common}

    Attributes
    ----------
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

    def _draw_latents(self, task: Task) -> Draw:
        def smooth(latents: Array, problem: LatentProblem) -> tuple[Array, dict[str, Array]]:
            return esmda(latents, problem.innovations, INFLATION, task.rng)[0], {}

        # Weights would choose other members for each well, and so tear the wells apart.
        if (draw := self._update_groups(task, smooth, in_asinh=True)) is not None:
            draw.diagnostics["effective_sample_size"] = float(len(task.simulated))
            return draw
        latents, problem = task.latents, self._pose(task, task.measured, task.simulated)
        drawn = resample(problem.innovations(latents), task.n_samples, task.rng)
        latents, _ = esmda(
            latents[drawn.parents],
            lambda latents: problem.innovations(latents) @ drawn.to_remainder,
            INFLATION,
            task.rng,
        )
        report = {"effective_sample_size": drawn.effective_size}
        return self._decoded(task, latents, report, [problem.measured])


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
    members, varying = task.members, np.flatnonzero(task.prior.ranges)
    samples = move_members(members, varying, task.measured, drawn, task.n_samples, task.rng)
    return Draw(samples, {"effective_sample_size": drawn.effective_size})
