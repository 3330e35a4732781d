"""The members' model parameters, and those that go with posterior samples.

The readings depend on the parameters only through the run. So each sample gets the parameters
that its run suggests, by a regression over the members, plus what that misses of one of them.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from skdsi._data.ensembles.layout import Layout
from skdsi._decisions.response import Features
from skdsi._numerics.arrays import Array
from skdsi._numerics.leave_one_out import leverages
from skdsi._numerics.smoother import starting_members

_MOST_IN_TRAINING, _MOST_FEATURES, _LEAST_SHARE = 1000, 200, 0.003
# In the members' mean variance. A smaller one would trust detail that samples do not have.
_RIDGES = np.geomspace(1e-3, 1e4, 15)


def draw_parameters(
    table: pd.DataFrame, members: Array, samples: Array, layout: Layout, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each of the `samples`, within the range that `table` has for the `members`."""
    features = Features(members, np.arange(layout.n_columns), layout, _MOST_FEATURES, _LEAST_SHARE)
    known, wanted = features(members), features(samples)
    # A choice, such as a facies model, is that of the member whose run is most like the sample.
    drawn = table.iloc[cdist(wanted, known, "sqeuclidean").argmin(axis=1)].reset_index(drop=True)
    numbers = table.select_dtypes("number")
    numbers = numbers.loc[:, numbers.min() < numbers.max()]
    if numbers.shape[1]:
        values, n = numbers.to_numpy(np.float64), len(table)
        means, residuals = _regress(ndtri((rankdata(values, axis=0) - 0.5) / n), known, wanted, rng)
        rows = rng.permutation(starting_members(len(residuals), len(samples), rng))[: len(samples)]
        places = np.clip(n * ndtr(means + residuals[rows]) - 0.5, 0, n - 1)
        found = pd.DataFrame(_at_ranks(np.sort(values, axis=0), places), columns=numbers.columns)
        choices = drawn.drop(columns=numbers.columns)
        drawn = pd.concat([choices, found.astype(numbers.dtypes)], axis=1)
    drawn = drawn[table.columns].rename_axis("sample")
    drawn.attrs = dict(table.attrs)
    return drawn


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
