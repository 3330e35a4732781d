"""Randomized maximum likelihood."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent import Steps
from skdsi._conditioning.latent_problem import LatentProblem, Updated
from skdsi._conditioning.latent_sampler import LatentSampler
from skdsi._conditioning.task import Draw, Task
from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array
from skdsi._numerics.lbfgs import minimize_batch
from skdsi._numerics.smoother import perturbations, starting_members
from skdsi._support.checks import check_count, check_share
from skdsi._support.findings import notify
from skdsi._support.messages import advice
from skdsi.transformers._pca_histogram.transformer import PCAHistogramTransformer

# The most that chance may start a sound sample again, and may have it called stuck in the end.
_SUSPECT, _STUCK = 0.2, 1e-3


def rml_objective(innovations: Array, shift: Array) -> Array:
    """What each sample minimises over the latent vector xi, in Jiang and Durlofsky's symbols:

        (H f(xi) - d_obs*)^T C_D^-1 (H f(xi) - d_obs*) / 2 + (xi - xi*)^T (xi - xi*) / 2

    f is the decoder, d_obs* a noisy copy of d_obs, and xi* a draw from the prior. `innovations` is
    C_D^-1/2 (d_obs* - H f(xi)), of the shape (samples, N_hm), and `shift` is xi - xi*, of the
    shape (samples, N_l).
    """
    return 0.5 * (np.vecdot(innovations, innovations) + np.vecdot(shift, shift))


class RMLProblems:
    """One problem a sample, in latent vectors whitened by the moments of the encoded members.

    So the latents need not be standard normal, and xi* is one of those members. The optimiser
    moves along axes in which the ensemble's Gauss-Newton Hessian is the identity.
    """

    def __init__(
        self, latents: Array, problem: LatentProblem, n_samples: int, rng: np.random.Generator
    ) -> None:
        n, self.problem = len(latents), problem
        self.mean = latents.mean(axis=0)
        scale = np.where(np.ptp(latents, axis=0) > 0, latents.std(axis=0), np.inf)
        left, singular, _ = np.linalg.svd((latents - self.mean) / scale, full_matrices=False)
        white = left[:, singular > 1e-7 * singular[0]] * np.sqrt(n - 1)

        innovations = problem.innovations(latents)
        sensitivity = white.T @ (innovations - innovations.mean(axis=0)) / (n - 1)
        curvature, axes = np.linalg.eigh(sensitivity @ sensitivity.T)
        white = white @ axes
        self.step_sizes = 1 / np.sqrt(1 + np.maximum(curvature, 0))
        self.to_latents = white.T @ (latents - self.mean) / (n - 1)
        self.anchors = white[starting_members(n, n_samples, rng)[:n_samples]]
        self.best_member = white[np.vecdot(innovations, innovations).argmin()] / self.step_sizes
        self.noise = rng.standard_normal((n_samples, innovations.shape[1]))
        if n_samples > 1:
            self.noise = perturbations(np.zeros_like(self.noise), rng)

    def latents(self, points: Array) -> Array:
        return self.mean + (points * self.step_sizes) @ self.to_latents

    def __call__(self, points: Array, rows: Array) -> tuple[Array, Array]:
        measured = self.problem.measured
        decoded, pullback = self.problem.decoder.with_pullback(self.latents(points))
        innovations = measured.innovations_at_columns(decoded) + self.noise[rows]
        shift = points * self.step_sizes - self.anchors[rows]
        pull = pullback(measured.descent(innovations)) @ self.to_latents.T
        return rml_objective(innovations, shift), (shift - pull) * self.step_sizes

    def solve(self, max_iter: int, tol: float) -> Updated:
        """Minimise from the anchors, and again from elsewhere for those that miss the data.

        On a flat part of the decoder, such as a rate of 0, the data exert no pull.
        """
        start = self.anchors / self.step_sizes
        points, objective, converged = minimize_batch(self, start, max_iter, tol)
        for turn, chance in enumerate((_SUSPECT, _STUCK)):
            if not (missed := self._misses(points, chance)).any():
                break
            rows, others = np.flatnonzero(missed), points[~missed]
            start = np.tile(self.best_member, (len(rows), 1))
            if len(others) and not turn:
                # Only the few samples that missed need this module, which is slow to import.
                from sklearn.metrics import pairwise_distances_argmin

                pair = self.anchors[rows], others * self.step_sizes
                start = others[pairwise_distances_argmin(*pair)]
            again = minimize_batch(partial(self._among, rows), start, max_iter, tol)
            better = again[1] < objective[rows]
            for kept, found in zip((points, objective, converged), again, strict=True):
                kept[rows[better]] = found[better]
        missed = self._misses(points, _STUCK)
        report = {"converged": converged & ~missed, "objective": objective, "met_data": ~missed}
        return self.latents(points), report

    def _among(self, rows: Array, points: Array, among: Array) -> tuple[Array, Array]:
        return self(points, rows[among])

    def _misses(self, points: Array, chance: float) -> Array:
        """At worst, what is left of each reading is its own error and the copy's."""
        squares = (self.problem.innovations(self.latents(points)) + self.noise) ** 2 / 2
        count = squares.shape[1]
        is_far = squares.max(axis=1) > chi2.isf(chance / count, 1)
        return is_far | (squares.sum(axis=1) > chi2.isf(chance, count))


@estimator_class
class RMLSampler(LatentSampler):
    """Posterior samples by randomized maximum likelihood (RML).

    Each sample is the latent vector that best fits both a randomly perturbed copy of the
    observations and one encoded run. All are optimised in one batch, with the decoder's own
    derivatives for skdsi's transformers and finite differences for any other.

    ``Posterior.diagnostics`` holds ``converged``, ``met_data`` and ``objective``, with one entry
    for each sample. A sample that ends far from the data is started again from elsewhere. If it
    stays far, it has not converged. Such samples are kept, with a ``ConvergenceWarning``.

    Parameters
    ----------
    transformer : object, optional
        Anything with ``fit``, ``transform`` and ``inverse_transform``. By default,
        :class:`PCAHistogramTransformer`.
    {observations}
    {n_samples}
    max_iter : int, default=500
        The most evaluations of each sample's objective.
    tol : float, default=1e-4
        A sample has converged when three steps in a row lower its objective, which is half a
        chi-square, by less than this.
    constraints : "signs", bool or Constraints, default="signs"
        By default, series keep the sign they always have in the prior. True enforces all that
        the prior obeys, and False nothing.
    {latent}
    {common}

    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import RMLSampler
    >>> priors = np.random.default_rng(0).standard_normal((5_000, 1))
    >>> sampler = RMLSampler(observed=[0], noise=1.0, random_state=0).fit(priors)
    >>> posterior = sampler.assimilate([1.0])
    >>> print(posterior.samples.mean().round(1), posterior.diagnostics["converged"].all())
    0.5 True
    """

    max_iter: int = 500
    tol: float = 1e-4
    constraints: Any = "signs"

    def _check(self, layout: Layout, transformer: Any) -> None:
        check_count(self.max_iter, "max_iter")
        check_share(self.tol, "tol")

    def _transformer(self, ahead: Steps) -> Any:
        return PCAHistogramTransformer() if (own := super()._transformer(ahead)) is None else own

    def _draw(self, task: Task) -> Draw:
        draw = self._draw_latents(task, in_asinh=False)
        draw.diagnostics = _at_rest(task.n_samples) | draw.diagnostics
        self._review(draw.diagnostics["converged"], draw.diagnostics["met_data"])
        return draw

    def _update(
        self, latents: Array, problem: LatentProblem, rng: np.random.Generator, n: int = 0
    ) -> Updated:
        """Solve for `n` samples; by default, for one from each of the `latents`."""
        n = n or len(latents)
        if not len(problem.measured.used) or not np.ptp(latents, axis=0).any():
            return latents[starting_members(len(latents), n, rng)[:n]], _at_rest(n)
        return RMLProblems(latents, problem, n, rng).solve(self.max_iter, self.tol)

    def _update_all(self, task: Task, problem: LatentProblem) -> Updated:
        return self._update(task.latents, problem, task.rng, task.n_samples)

    def _review(self, converged: Array, met_data: Array) -> None:
        if converged.all():
            return
        remedy = 'Raise max_iter, or see Posterior.diagnostics["converged"].'
        remedy = advice(remedy, "Try fewer --components.")
        if not met_data.all():
            remedy = (
                f"{(~met_data).sum()} are far from the observations: check those and their errors, "
                f"or use {advice('AutoSampler', '--method auto')}."
            )
        notify(
            "not-converged",
            f"{(~converged).sum()} of {len(converged)} samples did not converge in {self.max_iter} "
            f"iterations. {remedy}",
            category=ConvergenceWarning,
        )


def _at_rest(n: int) -> dict[str, Array]:
    return {"converged": np.ones(n, bool), "objective": np.zeros(n), "met_data": np.ones(n, bool)}
