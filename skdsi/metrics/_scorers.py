"""Scorers with the signature ``(estimator, X, y=None)``. Higher is better."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skdsi._conditioning.held_out import Trials, crps_ratio, held_out_forecasts
from skdsi._conditioning.pipeline import fitted_sampler, model_of
from skdsi._conditioning.sampler import Sampler
from skdsi._data.ensembles.scoring import pinball_loss, share_of_prior
from skdsi._numerics.moments import column_moments, column_percentiles
from skdsi._support.findings import collected, warns
from skdsi.metrics._reference import mahalanobis_gap, percentile_error, whitening_map

_LEVELS = np.array([10, 50, 90])
_MOST_COMPONENTS = 20
# Noise, as a share of the prior's variance, that keeps a posterior of low rank measurable.
_BLUR = 1e-3


def _trials(estimator: Any, X: Any) -> Trials:
    sampler = fitted_sampler(estimator)
    model = model_of(sampler) if isinstance(sampler, Sampler) else None
    return held_out_forecasts(sampler, model, X)


@warns
def crps_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score a sampler by the CRPS of its forecasts of held-out runs.

    The CRPS is the forecast error of :func:`crps`. Up to 50 runs of `X` stand in for the real
    field, as truths. Each is observed as the sampler's ``observed`` and ``noise`` say, with random
    errors from a fixed seed. The entries after the last observation are scored, or the unobserved
    ones if there are none.

    Parameters
    ----------
    estimator : sampler
        Fitted.
    X : DataFrame or array
        Runs that it was not fitted on.
    y : None
        Ignored.

    Returns
    -------
    float
        Minus the CRPS as a share of the prior's: 0 is perfect, and -1 no better than the prior.
        Each series counts in units of its standard deviation in the prior.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skdsi import ESMDARegressor, PCAHistogramTransformer
    >>> from skdsi.metrics import crps_scorer
    >>> priors = np.random.default_rng(0).standard_normal((200, 12)).cumsum(axis=1)
    >>> model = ESMDARegressor(PCAHistogramTransformer(), observed=[2, 5], noise=0.1)
    >>> grid = {"transformer__n_components": [1, 8]}
    >>> search = GridSearchCV(model.set_params(random_state=0), grid, scoring=crps_scorer, cv=2)
    >>> search.fit(priors).best_params_
    {'transformer__n_components': 8}
    """
    return -crps_ratio(_trials(estimator, X))


@warns
def percentile_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score a sampler by its P10, P50 and P90 for held-out runs.

    The loss is the pinball loss, which the true percentiles minimise. Truths are made as for
    :func:`crps_scorer`.

    Parameters
    ----------
    estimator : sampler
        Fitted.
    X : DataFrame or array
        Runs that it was not fitted on.
    y : None
        Ignored.

    Returns
    -------
    float
        Minus the loss as a share of the prior's, with series weighted as for :func:`crps_scorer`.
    """
    trials = _trials(estimator, X)
    prior_levels = column_percentiles(trials.priors, _LEVELS)
    loss, prior_loss = np.zeros((2, trials.layout.n_columns))
    for truth, samples in trials:
        loss += pinball_loss(column_percentiles(samples, _LEVELS), _LEVELS, truth)
        prior_loss += pinball_loss(prior_levels, _LEVELS, truth)
    return -share_of_prior(loss, prior_loss, trials.weights)


@warns
def mahalanobis_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score a sampler by the Mahalanobis distance from held-out runs to their posteriors.

    The distance alone rewards any inflation of the spread, so the log-determinant of the
    posterior covariance is added (the Dawid-Sebastiani score). Both are taken in the prior's
    principal components that hold 99 % of its variance, at most 20. Truths are made as for
    :func:`crps_scorer`.

    Parameters
    ----------
    estimator : sampler
        Fitted.
    X : DataFrame or array
        Runs that it was not fitted on.
    y : None
        Ignored.

    Returns
    -------
    float
        Minus the score per component. The prior scores about -1.
    """
    trials = _trials(estimator, X)
    mean, deviation = column_moments(trials.priors)
    weights = trials.scored / trials.layout.series_scale(deviation)
    to_components = whitening_map((trials.priors - mean) * weights, 0.99)[:, :_MOST_COMPONENTS]
    to_components *= weights[:, None]
    scores = []
    for truth, samples in trials:
        misses = (samples - truth) @ to_components
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(misses.T, ddof=len(misses) > 1)))
        variances += _BLUR
        # The truth gets the same blur, in expectation, so that the true posterior still wins.
        distance = ((misses.mean(axis=0) @ axes) ** 2 + _BLUR) / variances
        scores.append(np.mean(distance + np.log(variances)))
    return -float(np.mean(scores))


class _ReferenceScorer:
    def __init__(
        self, measure: Callable[..., float], reference: Any, d_obs: Any, **options: Any
    ) -> None:
        self.measure, self.d_obs, self.options = measure, d_obs, options
        self.reference = reference

    def __call__(self, estimator: Any, X: Any = None, y: Any = None) -> float:
        with collected():
            samples = fitted_sampler(estimator).predict(self.d_obs)
        return -self.measure(samples, self.reference, **self.options)


def make_mahalanobis_scorer(
    reference: Any, d_obs: Any, energy: float = 0.99
) -> Callable[..., float]:
    """Make a scorer of minus :func:`mahalanobis_gap` to a reference posterior.

    Parameters
    ----------
    reference : DataFrame, array or Posterior
        Samples of the exact posterior, such as :class:`~skdsi.RejectionSampler` gives.
    d_obs : Observations or array-like
        What the reference is conditioned on.
    energy : float, default=0.99
        The share of the reference's variance whose principal components count.

    Returns
    -------
    callable
        A scorer. It ignores the held-out runs.
    """
    return _ReferenceScorer(mahalanobis_gap, reference, d_obs, energy=energy)


def make_percentile_scorer(
    reference: Any, d_obs: Any, n_series: int | None = None
) -> Callable[..., float]:
    """Make a scorer of minus :func:`percentile_error` against a reference posterior.

    Parameters
    ----------
    reference : DataFrame, array or Posterior
        Samples of the exact posterior, such as :class:`~skdsi.RejectionSampler` gives.
    d_obs : Observations or array-like
        What the reference is conditioned on.
    n_series : int, optional
        How many series lie end to end in a flat array.

    Returns
    -------
    callable
        A scorer. It ignores the held-out runs.
    """
    return _ReferenceScorer(percentile_error, reference, d_obs, n_series=n_series)
