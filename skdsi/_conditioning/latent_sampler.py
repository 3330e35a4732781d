"""Samplers that can work in the latent space of a transformer."""

from abc import abstractmethod
from dataclasses import field, replace
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent import Steps, require_finite
from skdsi._conditioning.latent_problem import LatentProblem, Updated, update_by_group
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.sampler import Sampler
from skdsi._conditioning.task import Draw, Method, Task
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array


@estimator_class
class LatentSampler(Sampler):
    """A subclass implements `_update`, and calls `_draw_latents` if the Prior has a `space`."""

    transformer: Any = field(default=None, kw_only=False)
    reconstruction_error: bool = True
    memory: Any = None

    @property
    def transformer_(self) -> Any:
        """The fitted transformer, or None."""
        check_is_fitted(self)
        return self._prior.space and self._prior.space.transformer

    def _transformer(self, ahead: Steps) -> Any:
        if ahead and self.transformer is None:
            return ahead[0][1] if len(ahead) == 1 else Pipeline(ahead)
        super()._transformer(ahead)
        return None if self.transformer == "passthrough" else self.transformer

    def _method(self, prior: Prior) -> Method:
        is_grouped = prior.space is not None and prior.space.groups() is not None
        return replace(super()._method(prior), collapse="localized" if is_grouped else "possible")

    @abstractmethod
    def _update(self, latents: Array, problem: LatentProblem, rng: np.random.Generator) -> Updated:
        """Move a sample of latent vectors, or of one group of them, to the posterior."""

    def _update_all(self, task: Task, problem: LatentProblem) -> Updated:
        """At least `n_samples` latent vectors, for a transformer that has no groups."""
        return self._update(task.latents[task.parents()], problem, task.rng)

    def _draw_latents(self, task: Task, in_asinh: bool = True) -> Draw:
        """`in_asinh` compares the readings of a transformer that has groups in its own units."""
        groups, errors = task.space.groups(), np.full(len(task.measured.present), np.nan)

        def pose(measured: Measurements, simulated: Array) -> LatentProblem:
            asinh = groups.asinh.at(measured.selection.after) if groups and in_asinh else None
            problem = LatentProblem(task.space.decoder(measured.selection.columns), measured, asinh)
            if self.reconstruction_error:
                problem = problem.with_loss(simulated, task.latents)
                errors[measured.used] = problem.measured.errors.total
            return problem

        if groups is None:
            latents, diagnostics = self._update_all(task, pose(task.measured, task.simulated))
        else:
            latents, diagnostics = update_by_group(task, groups, pose, self._update)
        samples = require_finite(task.space.decode(latents[: task.n_samples]))
        return Draw(samples, diagnostics, errors=errors if self.reconstruction_error else None)
