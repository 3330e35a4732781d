"""Samplers that can work in the latent space of a transformer."""

from dataclasses import field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.by_group import update_by_group
from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent import Steps, require_finite
from skdsi._conditioning.latent_problem import LatentProblem, LatentUpdate
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.sampler import Sampler
from skdsi._conditioning.task import Draw, Method, Task
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array


@estimator_class
class LatentSampler(Sampler):
    """A subclass draws latent vectors if the Prior has a `space`."""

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

    def _pose(
        self, task: Task, measured: Measurements, simulated: Array, in_asinh: bool = False
    ) -> LatentProblem:
        """Some of the task's measurements, for which its members have `simulated`."""
        space, selection = task.space, measured.selection
        groups = space.groups() if in_asinh else None
        asinh = None if groups is None else groups.asinh.at(selection.after)
        problem = LatentProblem(space.decoder(selection.columns), measured, asinh)
        return problem.with_loss(simulated, task.latents) if self.reconstruction_error else problem

    def _update_groups(self, task: Task, update: LatentUpdate, in_asinh: bool) -> Draw | None:
        """Let `update` move each group of latents by itself, if the transformer has groups."""
        if (groups := task.space.groups()) is None:
            return None
        pose, n = partial(self._pose, task, in_asinh=in_asinh), task.n_samples
        latents, done = update_by_group(task, groups, pose, update)
        merged: dict[str, Array] = {}
        for key, values in (pair for _, report in done for pair in report.items()):
            join = np.logical_and if values.dtype == bool else np.add
            merged[key] = join(merged[key], values[:n]) if key in merged else values[:n]
        return self._decoded(task, latents, merged, [measured for measured, _ in done])

    def _decoded(
        self, task: Task, latents: Array, diagnostics: dict[str, Any], taken: list[Measurements]
    ) -> Draw:
        """The draw that `latents` give, which have met the measurements as `taken`."""
        errors = np.full(len(task.measured.present), np.nan)
        for measured in taken:
            errors[measured.used] = measured.errors.total
        samples = require_finite(task.space.decode(latents[: task.n_samples]))
        return Draw(samples, diagnostics, errors=errors if self.reconstruction_error else None)
