"""Samplers that can work in the latent space of a transformer."""

import copy
from dataclasses import field
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.by_group import update_by_group
from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent import (
    LatentSpace,
    active,
    fit_latent_space,
    require_finite,
)
from skdsi._conditioning.latent_problem import LatentProblem, LatentUpdate
from skdsi._conditioning.sampler import Sampler
from skdsi._conditioning.task import Draw, Task
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import starting_members
from skdsi._support.messages import advice
from skdsi.exceptions import InputError


@estimator_class
class LatentSampler(Sampler):
    """A subclass calls `_fit_transformer` in `_prepare`."""

    transformer: Any = field(default=None, kw_only=False)
    reconstruction_error: bool = True
    memory: Any = None
    _space: LatentSpace | None = field(init=False)

    def _fit_behind(self, pipeline: Pipeline | None, X: Any, *args: Any, **kwargs: Any) -> None:
        """The earlier steps are the transformer for this fit, and then show what it learned."""
        ahead = [] if pipeline is None else active(pipeline.steps[:-1])
        if pipeline is None or not ahead or self.transformer is not None:
            return super()._fit_behind(pipeline, X, *args, **kwargs)
        memory = self.memory
        self.transformer = ahead[0][1] if len(ahead) == 1 else Pipeline(ahead)
        self.memory = memory or pipeline.memory
        try:
            super()._fit_behind(None, X, *args, **kwargs)
        finally:
            self.transformer, self.memory = None, memory
        fitted = [self.transformer_] if len(ahead) == 1 else self.transformer_
        for at, (_, given) in enumerate(ahead):
            _show(fitted[at], given)
        self._note_settings(pipeline)

    def _require_plans(self) -> None:
        if self._needs_latents():
            raise InputError(
                f"{type(self).__name__} cannot take controls, since it works with a transformer. "
                f"Use {advice('AutoSampler', '--method auto')}."
            )

    def _needs_latents(self) -> bool:
        return self.transformer is not None and self.transformer != "passthrough"

    def _fit_transformer(self, transformer: Any) -> None:
        self._space = None
        if transformer is not None and transformer != "passthrough":
            # Without a seed of ours there is none to pass on, and `memory` still finds its entry.
            seed = None if self.random_state is None else self._new_seed()
            self._space = fit_latent_space(
                transformer, self.priors_, self.layout_, self.memory, seed
            )

    @property
    def transformer_(self) -> Any:
        """The fitted transformer, or None."""
        check_is_fitted(self)
        return None if self._space is None else self._space.transformer

    def _without(self, rows: Array) -> Self:
        other = super()._without(rows)
        if (space := self._space) is not None:
            latents = np.delete(space.latents, rows, axis=0)
            other._space = LatentSpace(space.transformer, latents, space.layout)
        return other

    def _pose(
        self, task: Task, measured: Measurements, simulated: Array, transformed: bool = False
    ) -> LatentProblem:
        """Some of the task's measurements, for which its members have `simulated`."""
        assert self._space is not None
        groups, selection = self._space.groups() if transformed else None, measured.selection
        asinh = None if groups is None else groups.asinh.at(selection.after)
        problem = LatentProblem(self._space.decoder(selection.columns), measured, asinh)
        if not self.reconstruction_error:
            return problem
        return problem.with_loss(simulated, self._space.latents[task.rows])

    def _update_groups(self, task: Task, update: LatentUpdate, transformed: bool) -> Draw | None:
        """Let `update` move each group of latents by itself, if the transformer has groups."""
        assert self._space is not None
        if (groups := self._space.groups()) is None:
            return None
        members, n = self._space.latents[task.rows], task.n_samples
        latents, done = update_by_group(
            task,
            groups,
            members,
            starting_members(len(members), n, task.rng),
            lambda measured, simulated: self._pose(task, measured, simulated, transformed),
            update,
        )
        merged: dict[str, Array] = {}
        for key, values in (pair for _, report in done for pair in report.items()):
            join = np.logical_and if values.dtype == bool else np.add
            merged[key] = join(merged[key], values[:n]) if key in merged else values[:n]
        return self._decoded(task, latents, merged, [measured for measured, _ in done])

    def _decoded(
        self, task: Task, latents: Array, diagnostics: dict[str, Any], taken: list[Measurements]
    ) -> Draw:
        """The draw that `latents` give, which have met the measurements as `taken`."""
        assert self._space is not None
        errors = np.full(len(task.measured.present), np.nan)
        for measured in taken:
            errors[measured.used] = measured.errors.total
        samples = require_finite(self._space.decode(latents[: task.n_samples]))
        return Draw(samples, diagnostics, errors=errors if self.reconstruction_error else None)

    def _has_collapsed(self, task: Task, samples: Array, is_localized: bool = False) -> bool:
        is_grouped = self._space is not None and self._space.groups() is not None
        return super()._has_collapsed(task, samples, is_localized or is_grouped)


def _show(fitted: Any, given: Any) -> None:
    """Fit `given` by copying, but leave it its seeds. Its refit cannot reach into the sampler."""
    if fitted is not given:
        settings = given.get_params() if isinstance(given, BaseEstimator) else {}
        given.__dict__ = vars(copy.deepcopy(fitted))
        if seeds := {key: value for key, value in settings.items() if key.endswith("random_state")}:
            given.set_params(**seeds)
