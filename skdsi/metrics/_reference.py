"""Agreement of samples with a reference: a posterior, or one true run."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

from skdsi._data.ensembles.ensemble import check_like, to_array
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.scoring import column_crps
from skdsi._numerics.arrays import Array
from skdsi._numerics.moments import column_percentiles, components_for_energy, principal_components
from skdsi._results.posterior import samples_of
from skdsi._support.checks import check_share
from skdsi.exceptions import InputError


def _matrices(
    samples: Any, reference: Any, n_series: int | None = None
) -> tuple[Array, Array, Layout]:
    samples, reference = samples_of(samples), samples_of(reference)
    layout = Layout.of(reference, to_array(reference, min_rows=2).shape, n_series)
    ours, theirs = (check_like(each, layout, "the reference") for each in (samples, reference))
    return ours, theirs, layout


def whitening_map(anomalies: Array, energy: float) -> Array:
    """Maps anomalies to their leading principal components, each with unit variance."""
    left, singular = principal_components(anomalies)
    count = components_for_energy(singular, energy)
    if not count:
        raise InputError("All runs are equal, so there is no distance to measure.")
    return anomalies.T @ left[:, :count] * (np.sqrt(len(anomalies) - 1) / singular[:count] ** 2)


def mahalanobis_distance(samples: Any, reference: Any, energy: float = 0.99) -> Array:
    """Return each sample's Mahalanobis distance to a reference posterior, as in the paper.

    Parameters
    ----------
    samples, reference : DataFrame, array or Posterior
        Samples of the same entries. They are compared in their own units.
    energy : float, default=0.99
        The share of the reference's variance whose principal components count.

    Returns
    -------
    ndarray of shape (n_samples,)

    Examples
    --------
    >>> from skdsi.metrics import mahalanobis_distance
    >>> mahalanobis_distance([[0.0], [3.0]], reference=[[-1.0], [0.0], [1.0]]).round(6)
    array([0., 3.])
    """
    ours, theirs, _ = _matrices(samples, reference)
    mean = theirs.mean(axis=0)
    to_components = whitening_map(theirs - mean, check_share(energy, "energy"))
    return np.linalg.norm((ours - mean) @ to_components, axis=1)


def mahalanobis_gap(samples: Any, reference: Any, energy: float = 0.99) -> float:
    """Return the largest gap between the CDFs of :func:`mahalanobis_distance`.

    One CDF is that of the samples, and the other that of the reference itself.

    Parameters
    ----------
    samples, reference : DataFrame, array or Posterior
        Samples of the same entries.
    energy : float, default=0.99
        The share of the reference's variance whose principal components count.

    Returns
    -------
    float
        From 0, for the same distribution of distances, to 1.
    """
    ours, theirs, _ = _matrices(samples, reference)
    distances = mahalanobis_distance(np.vstack([ours, theirs]), theirs, energy).round(9)
    # Only the statistic is wanted, and the exact p-value is slow.
    return float(ks_2samp(*np.split(distances, [len(ours)]), method="asymp").statistic)


def percentile_error(samples: Any, reference: Any, n_series: int | None = None) -> float:
    """Return the error in P10, P50 and P90, as a share of the reference's P10-P90 width.

    Error and width are averaged within each series, and their ratio over the series. A series
    that is nearly certain counts as 1 % of its own size wide.

    Parameters
    ----------
    samples, reference : DataFrame, array or Posterior
        Samples of the same entries.
    n_series : int, optional
        How many series lie end to end in a flat array. Without it, each column is a series.

    Returns
    -------
    float
        0 for the same percentiles.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi.metrics import percentile_error
    >>> reference = np.linspace(0, 100, 101)[:, None]
    >>> round(percentile_error(reference + 8, reference), 6)
    0.1
    """
    ours, theirs, layout = _matrices(samples, reference, n_series)
    found, wanted = (column_percentiles(each, np.array([10, 50, 90])) for each in (ours, theirs))
    total = partial(np.bincount, layout.codes)
    error = total(np.abs(found - wanted).mean(axis=0))
    width = np.maximum(total(wanted[2] - wanted[0]), 0.01 * total(np.abs(wanted[1])))
    # Where the reference is 0 throughout, only the samples can give a scale.
    width = np.where(width > 0, width, total(np.abs(found).max(axis=0)))
    return float(np.mean(error[width > 0] / width[width > 0])) if width.any() else 0.0


def _with_truth(samples: Any, truth: Any) -> tuple[Array, Array, Layout]:
    samples = samples_of(samples)
    layout = Layout.of(samples, to_array(samples).shape)
    row = truth.to_frame().T if isinstance(truth, pd.Series) else truth
    if not isinstance(row, pd.DataFrame):
        is_shaped = np.ndim(row) == 2 and len(row) > 1 and layout.form == "cube"
        row = np.asarray(row)[None] if is_shaped else np.reshape(row, (1, -1))
    elif len(row) != 1:
        raise InputError(f"The truth must be one run, not {len(row)}.")
    return check_like(samples, layout, "the score"), check_like(row, layout, "the score"), layout


def crps(samples: Any, truth: Any) -> Any:
    """Return the continuous ranked probability score of each entry, in that entry's unit.

    Lower is better, and the true distribution has the lowest expected score. For samples with no
    spread it is the absolute error.

    Parameters
    ----------
    samples : DataFrame, array or Posterior
        The forecast.
    truth : Series or array of a run's shape
        What happened.

    Returns
    -------
    Series or ndarray of a run's shape

    Examples
    --------
    >>> from skdsi.metrics import crps
    >>> crps([[0.0], [2.0]], truth=[1.0])
    array([0.5])
    """
    matrix, row, layout = _with_truth(samples, truth)
    scores = layout.restore(column_crps(matrix, row), ["crps"])
    return scores.iloc[0] if isinstance(scores, pd.DataFrame) else scores[0]


def coverage(samples: Any, truth: Any, probability: float = 0.8) -> float:
    """Return the share of true values inside the central band, where that band has any width.

    Parameters
    ----------
    samples : DataFrame, array or Posterior
        The forecast.
    truth : Series or array of a run's shape
        What happened.
    probability : float, default=0.8
        The band's probability: 0.8 is P10 to P90.

    Returns
    -------
    float
        Over many truths, a calibrated forecast averages `probability`. An entry that is certain
        counts only if it is wrong.
    """
    matrix, row, _ = _with_truth(samples, truth)
    half = 50 * check_share(probability, "probability")
    low, high = column_percentiles(matrix, np.array([50 - half, 50 + half]))
    inside = (low <= row[0]) & (row[0] <= high)
    counted = (high > low) | ~inside
    return float(inside[counted].mean()) if counted.any() else 1.0
