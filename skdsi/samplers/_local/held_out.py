"""Forecasts of many held-out members at once, for about a third of the cost of one forecast.

A member is forecast with the field's entries and errors, and with what was learned for the field.
It has no part in its own hyperparameters, regression, blends, Kalman step or band. The last steps
of a forecast, which smooth the samples and balance their sums, are not taken.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skdsi._conditioning.task import Task
from skdsi._data.ensembles.curves import find_curves
from skdsi._data.measurements.histories import find_sources, paired_noise
from skdsi._numerics.arrays import Array
from skdsi._support.progress import one_thread
from skdsi.samplers._local.forecast import LeaveOneOut, forecast_curve
from skdsi.samplers._local.hyperparameters import N_FOLDS
from skdsi.samplers._local.sampler import count_cases, learn_targets, shuffled_members
from skdsi.samplers._local.spread import typical_errors
from skdsi.samplers._local.targets import find_targets


def forecast_held_out(
    task: Task, columns: Array, n_truths: int, n_samples: int
) -> Iterator[tuple[Array, Array, Array]]:
    """For each fold that it takes, give the other members, the truths and their samples.

    All are at the sorted `columns`. The samples have the shape (truths, samples, columns).
    """
    members, constraints = shuffled_members(task), task.prior.constraints
    curves = find_curves(members, task.prior.layout)
    cases = np.arange(count_cases(len(members))) % len(members)
    with one_thread():
        everything = find_sources(task.measured, curves, paired_noise(task.measured, len(cases)))
        targets = find_targets(curves, [source.history for source in everything])
        learned = learn_targets(targets, everything, task)
        for fold in range(N_FOLDS):
            if not len(tested := np.arange(fold, len(members), N_FOLDS)[:n_truths]):
                break
            n_truths -= len(tested)
            rows = np.r_[fitted := np.flatnonzero(cases % N_FOLDS != fold), tested]
            sources = [replace(each, noise=each.noise[rows]) for each in everything]
            left_out = LeaveOneOut.of(sources, cases[rows], np.arange(n_samples))
            others = np.unique(cases[fitted])
            left_out = replace(left_out, n_members=len(others), n_tested=len(tested))
            samples = np.empty((len(tested), n_samples, len(columns)))
            for target, own in zip(targets, learned[: len(targets)], strict=True):
                curve = target.curve
                if not (wanted := np.isin(curve.columns, columns)).any():
                    continue
                bounds = np.array([constraints.lower, constraints.upper])[:, curve.columns]
                bounds, near = np.maximum(bounds, curve.floor), [sources[at] for at in target.own]
                forecasts, errors, _ = forecast_curve(target, own, near, left_out, bounds)
                level, ahead = errors[:, target.future].mean(axis=1), forecasts[:-1, target.future]
                drawn = typical_errors(errors[:, wanted], level, ahead, left_out)
                drawn = curve.asinh.undo(forecasts[len(fitted) : -1, None, wanted] + drawn)
                at = np.searchsorted(columns, curve.columns[wanted])
                samples[..., at] = np.clip(drawn, *bounds[:, wanted])
            yield members[np.ix_(others, columns)], members[np.ix_(tested, columns)], samples
