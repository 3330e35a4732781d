"""How much each measurement narrows a forecast."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from skdsi._conditioning.condition import examine
from skdsi._conditioning.forecast import Model
from skdsi._conditioning.pipeline import model_of
from skdsi._data.measurements.measurements import Measurements, measure
from skdsi._data.measurements.model_error import ModelError
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.table import Defaults, locate, model_error_beside
from skdsi._numerics.arrays import Array, blocks
from skdsi._results.derived import forecast_values
from skdsi._support.findings import warns
from skdsi.exceptions import InputError

# Shrinks the members' anomalies as the existing observations do.
_Conditioning = Callable[[Array], Array]


@warns
def data_worth(
    priors: Any,
    observations: Any,
    forecast: Any,
    *,
    proposed: Any = None,
    proposed_noise: Any = None,
) -> pd.DataFrame:
    """Measure how much each existing or proposed observation narrows a forecast.

    The figures are those of the best linear estimate from the ensemble's covariances, so they need
    no measured value. They are exact for a Gaussian prior. Otherwise the true posterior is, on
    average, at least this narrow. With nearly as many informative observations as runs, they are
    too optimistic.

    Parameters
    ----------
    priors : DataFrame, array or fitted sampler
        A sampler brings its own ``observed``, ``noise``, ``model_error`` and scenarios.
    observations : Observations or None
        The existing observations. By default they are the sampler's own. If the sampler has no
        values for them, the prior mean is used.
    forecast : str, label, a list of either, or callable
        What you want to know: series, some of their entries, or a function that maps the priors to
        a number, or a row, for each run.
    proposed : list, optional
        Entries that could be measured, as labels, positions or a mask.
    proposed_noise : float, array-like or RelativeNoise, optional
        Their standard deviations. A relative error applies to the prior mean.

    Returns
    -------
    DataFrame
        A row for each observation: ``series``, ``time``, ``error`` and ``kind``, which is
        "existing" or "proposed". Then the forecast's standard deviation, as a root mean square if
        it has several entries: ``std_prior``; ``std_alone``, given only this observation; and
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
    prior = _Covariance(model := model_of(priors))
    matrix, layout, own = model.prior.members, model.prior.layout, model.defaults.observed
    target = prior.anomalies(partial(forecast_values, forecast, layout=layout))
    target /= np.sqrt(target.shape[1])
    if target.shape[1] > len(target):
        target = linalg.qr(target.T, mode="r")[0][: len(target)].T
    tables = []
    conditioned: _Conditioning = np.copy
    if observations is None and not isinstance(own, Observations | None):
        observations = locate(model.defaults, layout, None).operator(matrix).mean(axis=0)
    if observations is not None or own is not None:
        measured = examine(model.prior, model.resolve_one(observations), model.method)[0]
        table, conditioned = _existing(measured, prior, target)
        tables.append(table)
    if proposed is not None:
        tables.append(_proposed(proposed, proposed_noise, prior, target, conditioned))
    if not tables:
        raise InputError("Give existing observations, or proposed ones.")
    table = pd.concat(tables, ignore_index=True)
    table.insert(4, "std_prior", linalg.norm(target))
    return table.assign(worth=(1 - table["std_with"] / table["std_without"]).fillna(0.0))


class _Covariance:
    """The members with their probabilities, and a model error if that is known everywhere."""

    def __init__(self, model: Model) -> None:
        self.model, error, n = model, model.defaults.model_error, len(model.prior.members)
        self.weights = np.full(n, 1 / n) if (weights := model.prior.weights) is None else weights
        self.known = None if error is None else error._everywhere(model.prior.layout)

    def anomalies(self, of: Callable[[Array], Array]) -> Array:
        """A, such that ``A.T @ A`` is the covariance of what `of` makes of runs."""
        runs, weights = self.model.prior.members, self.weights
        values = of(runs if self.known is None else runs + self.known[0])
        shifted = values - values[0]
        rows = (shifted - weights @ shifted) * np.sqrt(weights / (1 - weights @ weights))[:, None]
        if self.known is None:
            return rows
        centre = weights @ runs + self.known[0]
        moved = of(np.vstack([centre, centre + self.known[1]]))
        return np.vstack([rows, moved[1:] - moved[0]])


def _std_given_each(target: Array, seen: Array, errors: Array) -> Array:
    explained = ((seen.T @ target) ** 2).sum(axis=1) / ((seen**2).sum(axis=0) + errors**2)
    return np.sqrt(np.maximum((target**2).sum() - explained, 0))


def _existing(
    measured: Measurements, prior: _Covariance, target: Array
) -> tuple[pd.DataFrame, _Conditioning]:
    if prior.known is not None:
        # The model error is in the anomalies, and must not count twice.
        values = np.where(measured.outliers | measured.downtime, np.nan, measured.table.values)
        bare, ranges = replace(measured.table, values=values, model_error=None), measured.ranges
        without = measure(bare, np.ones(len(ranges)), measured.member)
        measured = replace(without, given_errors=measured.given_errors)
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
    proposed: Any, noise: Any, prior: _Covariance, target: Array, conditioned: _Conditioning
) -> pd.DataFrame:
    if noise is None:
        raise InputError("Give the errors of the proposed observations, as `proposed_noise`.")
    members, defaults = prior.model.prior.members, prior.model.defaults
    table = locate(Defaults(proposed, noise), prior.model.prior.layout, None)
    operator, error = table.operator, defaults.model_error
    errors = stated = table.noise.checked(prior.weights @ operator(members), operator.describe)
    if error is not None and prior.known is None:
        # A bias narrows nothing, so it need not be known there.
        spread = ModelError(covariance=error.covariance)
        matched = model_error_beside(spread, defaults.observed, operator, "proposed entries")
        errors = matched.added_to(stated)
    seen = prior.anomalies(operator)
    remaining = conditioned(target)
    return operator.to_frame().assign(
        error=stated,
        kind="proposed",
        std_alone=_std_given_each(target, seen, errors),
        std_without=linalg.norm(remaining),
        std_with=_std_given_each(remaining, conditioned(seen), errors),
    )
