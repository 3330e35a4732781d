"""How much each measurement narrows a forecast."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from skdsi._conditioning.sampler import Sampler
from skdsi._data.measurements.measurements import Measurements, give_errors
from skdsi._data.measurements.model_error import ModelError
from skdsi._data.measurements.noise import check_errors, standard_deviations
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import ObservationOperator, match_entries
from skdsi._data.measurements.reading import follow_entries, locate
from skdsi._numerics.arrays import Array, blocks
from skdsi._support.findings import notify
from skdsi.diagnostics._problem import forecast_values, holder_of, measurements_of
from skdsi.exceptions import InputError

# Shrinks the members' anomalies as the existing observations do.
_Conditioning = Callable[[Array], Array]


def data_worth(
    priors: Any,
    observations: Any,
    forecast: Any,
    *,
    proposed: Any = None,
    proposed_noise: Any = None,
) -> pd.DataFrame:
    """Measure how much each existing or proposed measurement narrows a forecast.

    The figures are those of the best linear estimate from the ensemble's covariances, so they
    need no measured value. They are exact for a Gaussian prior. Otherwise the true posterior is,
    on average, at least this narrow. With nearly as many informative observations as members,
    they are too optimistic.

    Parameters
    ----------
    priors : DataFrame, array or fitted sampler
        A sampler brings its own ``observed``, ``noise``, ``model_error`` and scenarios.
    observations : Observations or None
        The existing measurements. By default the sampler's own, at the prior mean if it has no
        values.
    forecast : str, label, a list of either, or callable
        What you want to know: series, some of their entries, or a function that maps the priors
        to a number, or a row, for each member.
    proposed : list, optional
        Entries that could be measured, as labels, positions or a mask.
    proposed_noise : float, array-like or RelativeNoise, optional
        Their standard deviations. A relative error applies to the prior mean.

    Returns
    -------
    DataFrame
        A row for each measurement: ``series``, ``time``, ``error`` and ``kind``, which is
        "existing" or "proposed". Then the forecast's standard deviation, as a root mean square
        if it has several entries: ``std_prior``; ``std_alone``, given only this measurement; and
        ``std_without`` and ``std_with`` it, given the other existing ones. ``worth`` is
        ``1 - std_with / std_without``.

    See Also
    --------
    skdsi.plotting.plot_data_worth : Draws the table.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import diagnostics
    >>> priors = np.random.default_rng(0).standard_normal((20_000, 10)).cumsum(axis=1)
    >>> table = diagnostics.data_worth(priors, None, 9, proposed=[0, 8], proposed_noise=0.01)
    >>> table["std_with"].round(1).tolist()
    [3.0, 1.0]
    """
    sampler = holder_of(priors)
    matrix, layout = sampler.priors_, sampler.layout_
    prior = _Prior(sampler)
    target = prior.anomalies(partial(forecast_values, forecast, layout=layout))
    target /= np.sqrt(target.shape[1])
    if target.shape[1] > len(target):
        target = linalg.qr(target.T, mode="r")[0][: len(target)].T
    tables = []
    conditioned: _Conditioning = np.copy
    if observations is None and not isinstance(sampler.observed, Observations | None):
        operator = match_entries(sampler.observed, layout, sampler.drop_unmatched)
        observations = operator(matrix).mean(axis=0)
    if observations is not None or sampler.observed is not None:
        measured = measurements_of(sampler, observations)
        table, conditioned = _existing(measured, prior, target)
        tables.append(table)
    if proposed is not None:
        tables.append(_proposed(proposed, proposed_noise, prior, target, conditioned))
    if not tables:
        raise InputError("Give existing observations, or proposed ones.")
    table = pd.concat(tables, ignore_index=True)
    table.insert(4, "std_prior", linalg.norm(target))
    return table.assign(worth=(1 - table["std_with"] / table["std_without"]).fillna(0.0))


class _Prior:
    """The members with their probabilities, and a model error if that is known everywhere."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, error, n = sampler, sampler.model_error, len(sampler.priors_)
        weights = None if sampler._scenarios is None else sampler._scenarios.weights()
        self.weights = np.full(n, 1 / n) if weights is None else weights
        self.known = None if error is None else error._everywhere(sampler.layout_)

    def anomalies(self, of: Callable[[Array], Array]) -> Array:
        """A, such that ``A.T @ A`` is the covariance of what `of` makes of runs."""
        runs, weights = self.sampler.priors_, self.weights
        values = of(runs if self.known is None else runs + self.known[0])
        shifted = values - values[0]
        rows = (shifted - weights @ shifted) * np.sqrt(weights / (1 - weights @ weights))[:, None]
        if self.known is None:
            return rows
        centre = weights @ runs + self.known[0]
        moved = of(np.vstack([centre, centre + self.known[1]]))
        return np.vstack([rows, moved[1:] - moved[0]])

    def errors_of(self, operator: ObservationOperator, deviations: Array) -> Array:
        """Measurement errors, with a model error that is not in the anomalies."""
        error = self.sampler.model_error
        if error is None or self.known is not None:
            return deviations
        try:
            variance = ModelError(covariance=error.covariance)
            stated = follow_entries(variance, self.sampler.observed, operator)
            if stated is None or not (self.sampler.observed is not None or variance._is_uniform()):
                raise InputError("The model error names no entries.")
            _, independent, factor = stated._at(operator)
        except InputError:
            notify(
                "model-error-unknown",
                "The model error is not known at the proposed entries, so they are given none.",
            )
            return deviations
        correlated = 0 if factor is None else (factor**2).sum(axis=0)
        return np.sqrt(deviations**2 + independent**2 + correlated)


def _std_given_each(target: Array, seen: Array, errors: Array) -> Array:
    explained = ((seen.T @ target) ** 2).sum(axis=1) / ((seen**2).sum(axis=0) + errors**2)
    return np.sqrt(np.maximum((target**2).sum() - explained, 0))


def _existing(
    measured: Measurements, prior: _Prior, target: Array
) -> tuple[pd.DataFrame, _Conditioning]:
    if prior.known is not None:
        # The model error is in the anomalies, and must not count twice.
        stated = measured.operator, measured.noise, np.ones(len(measured.ranges)), measured.member
        values = np.where(measured.outliers | measured.downtime, np.nan, measured.given_values)
        measured = replace(give_errors(values, *stated, None), given_errors=measured.given_errors)
    seen = prior.anomalies(measured.selection)
    axes, signal, patterns = np.linalg.svd(measured.errors.whiten(seen), full_matrices=False)

    def conditioned(anomalies: Array) -> Array:
        return anomalies - (axes * (1 - 1 / np.sqrt(1 + signal**2))) @ (axes.T @ anomalies)

    variance = (conditioned(target) ** 2).sum()

    # Leaving out observation j adds gain_j^2 / (C^-1)_jj, with C the covariance of the data.
    count = len(measured.used)
    added = np.empty(count)
    pull = (signal / (1 + signal**2))[:, None] * (axes.T @ target)
    for block in blocks(count, count):
        units = measured.errors.whiten(np.eye(block.stop - block.start, count, block.start))
        along = units @ patterns.T
        precision = ((units - along @ patterns) ** 2).sum(axis=1) + along**2 @ (1 / (1 + signal**2))
        added[block] = ((along @ pull) ** 2).sum(axis=1) / precision

    table = measured.to_frame()[["series", "time", "error"]].assign(
        kind="existing",
        std_alone=linalg.norm(target),
        std_without=np.sqrt(variance),
        std_with=np.sqrt(variance),
    )
    table.loc[measured.used, "std_alone"] = _std_given_each(target, seen, measured.errors.total)
    table.loc[measured.used, "std_without"] = np.sqrt(variance + added)
    return table, conditioned


def _proposed(
    proposed: Any, noise: Any, prior: _Prior, target: Array, conditioned: _Conditioning
) -> pd.DataFrame:
    if noise is None:
        raise InputError("Give the errors of the proposed measurements, as `proposed_noise`.")
    operator, noise = locate(proposed, noise, prior.sampler.layout_, False)
    mean = prior.weights @ operator(prior.sampler.priors_)
    stated = standard_deviations(noise, mean)
    check_errors(stated, mean, operator.describe)
    seen, errors = prior.anomalies(operator), prior.errors_of(operator, stated)
    remaining = conditioned(target)
    return operator.to_frame().assign(
        error=stated,
        kind="proposed",
        std_alone=_std_given_each(target, seen, errors),
        std_without=linalg.norm(remaining),
        std_with=_std_given_each(remaining, conditioned(seen), errors),
    )
