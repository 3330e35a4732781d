"""The model parameters of the runs, and those that go with posterior samples.

The observations depend on the parameters only through the run. So each sample gets the parameters
that its series suggest, by a regression over the runs, plus what that leaves of one of them. That
stays within the runs' range. A parameter that is a formula of the series follows the formula.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from skdsi._data.ensembles.layout import Layout
from skdsi._decisions.formulas import Formula, Formulas
from skdsi._decisions.response import Features
from skdsi._numerics.arrays import Array
from skdsi._numerics.leave_one_out import leverages
from skdsi._numerics.smoother import starting_members

_MOST_IN_TRAINING, _MOST_FEATURES, _LEAST_SHARE = 1000, 200, 0.003
# In the members' mean variance. A smaller one would trust detail that samples do not have.
_RIDGES = np.geomspace(1e-3, 1e4, 15)
_AGREEING, _NEIGHBOURS = 0.05, 6
# A regression that leaves less of the variance is kept: it averages over the flaws of a sample.
_WELL_KNOWN = 0.05
# A formula is the best of thousands, which flatters it beside the regression's held-out residuals.
_CLEARLY_BETTER = 2.0


def draw_parameters(
    table: pd.DataFrame,
    members: Array,
    samples: Array,
    layout: Layout,
    rng: np.random.Generator,
    shown: tuple[Array, Array] | None = None,
) -> pd.DataFrame:
    """A row for each of the `samples`, like those that `table` has for the `members`.

    Both are as simulated, under one plan. `shown` holds them as the user sees them, if that
    differs: the runs under their own plans, and the samples with their discrepancy.
    """
    features = Features(members, np.arange(layout.n_columns), layout, _MOST_FEATURES, _LEAST_SHARE)
    known, wanted = features(members), features(samples)
    # A choice, such as a facies model, is that of the run which is most like the sample.
    drawn = table.iloc[cdist(wanted, known, "sqeuclidean").argmin(axis=1)].reset_index(drop=True)
    numbers = varying_numbers(table)
    if numbers.shape[1]:
        values, n = numbers.to_numpy(np.float64), len(table)
        means, residuals = _regress(scores := normal_scores(values), known, wanted, rng)
        rows = rng.permutation(starting_members(len(residuals), len(samples), rng))[: len(samples)]
        places = np.clip(n * ndtr(means + residuals[rows]) - 0.5, 0, n - 1)
        found = _at_ranks(np.sort(values, axis=0), places)
        runs, real = shown or (members, samples)
        formulas = Formulas(values, runs, layout)
        if formulas.found or formulas.turning:
            terms = formulas.terms_of(real), formulas.terms_of(samples)
            for at, term in formulas.turning.items():
                if (left := residuals[:, at].var()) > _WELL_KNOWN:
                    near = _nearest(formulas.known[:, term], terms[1][:, term])
                    found[:, at] = values[_likely(near, scores[:, at], means[:, at], left, rng), at]
            for at, own in formulas.found.items():
                left = residuals[:, at].var()
                if (better := _by_formula(own, values[:, at], terms, left, rng)) is not None:
                    found[:, at] = better
        is_whole = [dtype.kind in "iu" for dtype in numbers.dtypes]
        found[:, is_whole] = found[:, is_whole].round()
        typed = pd.DataFrame(found, columns=numbers.columns).astype(numbers.dtypes)
        drawn = pd.concat([drawn.drop(columns=numbers.columns), typed], axis=1)
    drawn = drawn[table.columns].rename_axis("sample")
    drawn.attrs = dict(table.attrs)
    return drawn


def varying_numbers(table: pd.DataFrame) -> pd.DataFrame:
    numbers = table.select_dtypes("number")
    return numbers.loc[:, numbers.min() < numbers.max()]


def normal_scores(values: Array) -> Array:
    return ndtri((rankdata(values, axis=0) - 0.5) / len(values))


def _nearest(in_runs: Array, in_samples: Array) -> Array:
    """For each sample, the runs that are next to it in the order of these values."""
    order = in_runs.argsort()
    first = np.searchsorted(in_runs[order], in_samples) - _NEIGHBOURS // 2
    return order[np.clip(first, 0, len(order) - _NEIGHBOURS)[:, None] + np.arange(_NEIGHBOURS)]


def _likely(
    near: Array, scores: Array, means: Array, left: float, rng: np.random.Generator
) -> Array:
    """Draw one run from each row, by how much likelier the regression makes it than the prior.

    Where an effect rises and falls, a regression's mean lies between the values that fit.
    """
    odds = scores[near] ** 2 / 2 - (scores[near] - means[:, None]) ** 2 / (2 * left)
    return near[np.arange(len(near)), (odds + rng.gumbel(size=near.shape)).argmax(axis=1)]


def _by_formula(
    formulas: list[Formula],
    values: Array,
    terms: tuple[Array, Array],
    left: float,
    rng: np.random.Generator,
) -> Array | None:
    """The samples' values, or None if the regression, which has the variance `left`, will do.

    `terms` are those of the real field, and those of the simulation.
    """
    real, simulated = (np.array([f.function(own[:, f.terms]) for f in formulas]) for own in terms)
    first, levels = formulas[0], np.unique(values)
    if first.is_exact and np.ptp(real, axis=0).mean() < _AGREEING * values.std():
        found = real[0]
    elif first.is_exact:
        # Entries that each give it, and that the discrepancy sets apart, have it as their cause.
        found = np.clip(np.median(simulated, axis=0), levels[0], levels[-1])
    elif left > max(_WELL_KNOWN, _CLEARLY_BETTER * first.residuals.var() / values.var()):
        found = simulated[0] + rng.choice(first.residuals, simulated.shape[1])
        found = np.clip(found, levels[0], levels[-1])
    else:
        return None
    # A copy keeps what its entry has, even if that is 0 in most runs.
    if first.function is np.ravel or len(levels) > len(values) / 2:
        return found
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, found)]


def _regress(
    scores: Array, known: Array, wanted: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The means at `wanted`, and the members' held-out residuals.

    Each parameter takes the kernel, linear or curved, and the ridge that do best on those.
    """
    training = rng.permutation(len(known))[:_MOST_IN_TRAINING]
    scores, points, n = scores[training], np.vstack([known[training], wanted]), len(training)
    points = points / (np.sqrt(known.var(axis=0).sum()) or 1)
    linear, centre = points @ points[:n].T, scores.mean(axis=0)
    curved = linear + np.exp(-cdist(points, points[:n], "sqeuclidean") / 2)
    means, residuals = np.tile(centre, (len(wanted), 1)), (scores - centre) * n / (n - 1)
    for kernel in (linear + 1, curved + 1):
        sizes, axes = np.linalg.eigh(kernel[:n])
        along, reach = axes.T @ scores, kernel[n:] @ axes
        for ridge in _RIDGES:
            inverse = 1 / (np.maximum(sizes, 0) + ridge)
            missed = axes @ (inverse[:, None] * along) / leverages(axes, inverse)[:, None]
            better = (missed**2).sum(axis=0) < (residuals**2).sum(axis=0)
            residuals[:, better] = missed[:, better]
            means[:, better] = reach @ (inverse[:, None] * along[:, better])
    return means, residuals


def _at_ranks(ordered: Array, places: Array) -> Array:
    """Interpolate between sorted values, unless they are whole numbers or a few levels."""
    is_discrete = (ordered % 1 == 0).all(axis=0) | ((np.diff(ordered, axis=0) == 0).mean(0) > 0.5)
    places = np.where(is_discrete, places.round(), places)
    below = np.take_along_axis(ordered, np.floor(places).astype(np.intp), axis=0)
    above = np.take_along_axis(ordered, np.ceil(places).astype(np.intp), axis=0)
    return below + places % 1 * (above - below)
