"""The estimator."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.sampler import Sampler
from skdsi._conditioning.task import Draw, Method, Task
from skdsi._constraints.constraint_set import reconcile
from skdsi._data.ensembles.curves import Curve, find_curves
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.histories import Source, error_levels, find_sources, paired_noise
from skdsi._numerics.arrays import Array, as_slice
from skdsi._numerics.smoother import starting_members
from skdsi._numerics.weights import thin
from skdsi._support.progress import one_thread, run_jobs
from skdsi.exceptions import InputError
from skdsi.samplers._local.forecast import LeaveOneOut
from skdsi.samplers._local.hyperparameters import MOST_IN_TUNING, Learned, learn, nominal_folds
from skdsi.samplers._local.spread import Outcome, calibrate_total, draw_curves, smooth
from skdsi.samplers._local.targets import Target, find_targets, find_totals, future_sums

_FEWEST_CASES, _MOST_MEMBERS = 400, 4000
# Many targets are cut into jobs of about this size, so that idle cores can join in.
_TARGETS_PER_JOB = 48
# Up to this size every case gives a sample, so that few samples stand for as good a posterior.
_SPARE_ENTRIES = 2**23


@estimator_class
class LocalSampler(Sampler):
    """Posterior samples for few runs and long histories, one series at a time.

    The runs show which few histories tell most about each series. A Gaussian process forecasts the
    series from those, and the forecast is then made to pass through the series' own observations.
    The width of the band comes from the errors that the same steps make on held-out runs, so it
    does not collapse however many observations there are. :class:`AutoSampler` takes this method
    where it is the best.

    The histories are examined first. An observation with a gross error gets the status "outlier",
    and is set aside. One in "downtime" says nothing of the rate while the well flows. Observations
    after a level shift that no run has get the status "conflict", and the forecast follows them.
    ``Posterior.diagnostics["drift"]`` holds the ``share`` of the error variance that is put down to
    drifting meters, and its correlation ``length``, unless the errors were stated as correlated.

    A second forecast is quicker if it has observations of the same series at the same times, with
    errors of a similar size, since it reuses what the first one learned.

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
    >>> import numpy as np
    >>> from skdsi import LocalSampler
    >>> runs = np.random.default_rng(0).standard_normal((61, 1, 30)).cumsum(axis=2)
    >>> readings = runs[0, 0, :20].copy()
    >>> readings[7] = 40
    >>> sampler = LocalSampler(observed=range(20), noise=0.5, random_state=0).fit(runs[1:])
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     table = sampler.assimilate(readings).observations
    >>> table.index[table["status"] == "outlier"].tolist()
    [7]
    """

    n_jobs: int | None = None

    # Off in models of older formats, whose seed also draws the noise of the left-out cases.
    _thins = True
    # Off in models whose samples stand for the sums of each kind, but not for each series.
    _thins_by_series = True

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 3:
            self._thins = False
        if version < 5:
            self._thins_by_series = False

    def _check(self, layout: Layout, transformer: Any) -> None:
        if not isinstance(self.n_jobs, Integral | None) or self.n_jobs == 0:
            raise InputError(f"n_jobs must be a count, or -1 for all cores, not {self.n_jobs!r}.")

    def _method(self, prior: Prior) -> Method:
        return replace(super()._method(prior), screens=True, collapse="never")

    def _draw(self, task: Task) -> Draw:
        members, rng = shuffled_members(task), task.rng
        if not len(task.measured.used):
            parents = starting_members(len(members), task.n_samples, rng)[: task.n_samples]
            return Draw(members[parents].astype(np.float64))
        with one_thread():
            targets, outcomes = self._draw_targets(find_curves(members, task.prior.layout), task)
            samples = _joined(targets, outcomes, task)
        if not self._thins:
            return Draw(rng.permutation(samples)[: task.n_samples])
        by_kind, by_series = future_sums(targets, samples)
        sums = [by_kind, by_series] if self._thins_by_series else [by_kind]
        return Draw(samples[thin(sums, task.n_samples, rng)])

    def _left_out(self, curves: list[Curve], task: Task) -> tuple[list[Source], LeaveOneOut]:
        turns = -(-_FEWEST_CASES // (n := len(curves[0].values)))
        if self._thins:
            count = count_cases(n)
            spare = count if count * task.prior.layout.n_columns <= _SPARE_ENTRIES else n
            noise = paired_noise(task.measured, count)
        else:
            count, spare, noise = n * turns, n, task.measured.errors.draw(n * turns, task.rng)
        sources = find_sources(task.measured, curves, noise)
        drawn = np.arange(max(spare, task.n_samples)) % count
        return sources, LeaveOneOut.of(sources, np.arange(count) % n, drawn)

    def _draw_targets(self, curves: list[Curve], task: Task) -> tuple[list[Target], list[Outcome]]:
        sources, left_out = self._left_out(curves, task)
        targets = find_targets(curves, [source.history for source in sources])
        totals = find_totals(targets)
        everything = targets + [total for total, _ in totals]
        learned = learn_targets(targets, sources, task, self.n_jobs)
        bounds = np.array([task.prior.constraints.lower, task.prior.constraints.upper])
        limits = [bounds[:, target.curve.columns] for target in targets]
        limits += [np.array([[-np.inf], [np.inf]])] * len(totals)
        jobs = [
            (target, by_fold, [sources[at] for at in target.own], limit)
            for target, by_fold, limit in zip(everything, learned, limits, strict=True)
        ]
        outcomes = _in_parts(draw_curves, jobs, self.n_jobs, left_out)
        for (_, terms), direct in zip(totals, outcomes[len(targets) :], strict=True):
            calibrate_total(direct.sums, [(targets[at], outcomes[at]) for at in terms], left_out)
        return targets, outcomes[: len(targets)]


def count_cases(n_members: int) -> int:
    """With an even number of turns, each member gets both of a pair of opposite draws."""
    turns = -(-_FEWEST_CASES // n_members)
    return n_members * (turns + turns % 2 if turns > 1 else 1)


def learn_targets(
    targets: list[Target], sources: list[Source], task: Task, n_jobs: int | None = None
) -> list[Learned]:
    """What is learned for the `targets`, and then for their totals."""
    histories = [source.history for source in sources]
    errors: Iterable[Array]
    # A discrepancy is this field's own, so what is learned with it serves no other readings.
    if task.measured.is_inflated:
        errors = [source.errors for source in sources]
        sizes = np.concatenate([each.sum(axis=0) for each in errors])
    else:
        sizes = error_levels(histories, task.measured)
        pairs = zip(histories, sizes, strict=True)
        errors = (level**2 * np.eye(len(each.rows)) for each, level in pairs)

    def learned() -> list[Learned]:
        everything = targets + [total for total, _ in find_totals(targets)]
        return _in_parts(learn, everything, n_jobs, nominal_folds(histories, errors))

    entries = [np.r_[each.curve.columns[0], each.clock] for each in histories]
    key = tuple(each.tobytes() for each in (task.positions, sizes, *entries))
    return task.prior.cache.recall(key, learned)


def shuffled_members(task: Task) -> Array:
    """Where not all can serve for tuning, they are shuffled, since they may be sorted."""
    if len(task.simulated) <= MOST_IN_TUNING:
        return task.members
    return task.prior.members[np.random.default_rng(0).permutation(task.positions)[:_MOST_MEMBERS]]


def _joined(targets: list[Target], outcomes: list[Outcome], task: Task) -> Array:
    """Whole runs that nearly obey the constraints."""
    constraints, n_columns = task.prior.constraints, task.prior.layout.n_columns
    samples = np.empty((len(outcomes[0].samples), n_columns))
    for target, outcome in zip(targets, outcomes, strict=True):
        samples[:, as_slice(target.curve.columns)] = outcome.samples
    is_observed = np.isin(np.arange(n_columns), task.measured.selection.columns)
    if reconcile(constraints, samples, is_observed):
        # A balance hands each series some wiggles of the others.
        for target in targets:
            columns = as_slice(target.curve.columns)
            samples[:, columns] = smooth(samples[:, columns], target)
        reconcile(constraints, samples, is_observed)
    return samples


def _in_parts(work: Callable[..., Any], items: list[Any], n_jobs: int | None, *shared: Any) -> Any:
    """``work(items, *shared)``, with a part of the items and one thread for each job."""
    size = -(-len(items) // max(effective_n_jobs(n_jobs), len(items) // _TARGETS_PER_JOB)) or 1
    calls = [(work, items[at : at + size], *shared) for at in range(0, len(items), size)]
    return [each for part in run_jobs(_on_one_thread, calls, n_jobs) for each in part]


@one_thread()
def _on_one_thread(work: Callable[..., Any], *arguments: Any) -> Any:
    return work(*arguments)
