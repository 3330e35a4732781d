"""Which parameters the observations constrain, and which drive a forecast."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv
from scipy.stats import rankdata

from skdsi._decisions.parameters import normal_scores, varying_numbers
from skdsi._numerics.arrays import Array, blocks, take_columns
from skdsi._results.derived import forecast_values
from skdsi._results.posterior import Posterior
from skdsi._support.findings import warns
from skdsi.exceptions import InputError

_HIGHEST_DEGREE, _FALSE_ALARM = 8, 0.01


@warns
def parameter_influence(posterior: Posterior, forecast: Any) -> pd.DataFrame:
    """Show which parameters the observations constrain, and which drive a forecast.

    Parameters
    ----------
    posterior : Posterior
        From a sampler that was fitted with `parameters`.
    forecast : str, list of entries, or callable
        A series, which stands for its last value; an entry such as ``[("FOPT", date)]``; or a
        function that gives one number for each run.

    Returns
    -------
    DataFrame
        A row for each ``parameter`` that is a number and varies. Those that still drive the
        forecast come first, and then those that drove it in the prior. ``attrs["constant"]`` and
        ``attrs["text"]`` name the parameters that have no row.

        ``p10``, ``p50``, ``p90``
            The parameter's percentiles in the samples.
        ``narrowing``, ``shift``
            The share of its standard deviation that the observations remove, and the move of its
            mean in standard deviations of the prior. Both are in normal scores.
        ``share``
            How much of the forecast's variation among the samples this parameter explains by
            itself, from 0 to 1. It is the adjusted R-squared of a smooth curve from the
            parameter's ranks to the forecast's, so the effect may rise and fall. The shares of
            parameters that vary together can add up to more than 1.
        ``share_noise``
            The sampling noise: in 99 tables of 100, no unrelated parameter has a larger share.
        ``correlation``
            The rank correlation with the forecast, which gives the direction of a steady effect.

        Columns that begin with ``prior_`` hold the same for the runs.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skdsi import ESMDARegressor, Observations, diagnostics
    >>> causes = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 2)), columns=["k", "s"])
    >>> priors = pd.DataFrame({"past": causes["k"], "future": causes["k"] + causes["s"]})
    >>> sampler = ESMDARegressor(random_state=0).fit(priors, parameters=causes)
    >>> posterior = sampler.assimilate(Observations([0.5], ["past"], 0.1))
    >>> table = diagnostics.parameter_influence(posterior, "future")
    >>> table[["parameter", "prior_share", "share"]].round(1)
      parameter  prior_share  share
    0         s          0.5    1.0
    1         k          0.5    0.0
    """
    if not isinstance(posterior, Posterior):
        raise InputError(f"A Posterior is needed here, not {type(posterior).__name__}.")
    layout, runs = posterior._layout, (posterior._prior, posterior._samples)
    if isinstance(forecast, str) and len(codes := layout.find_series(forecast)) == 1:
        last = layout.series_columns()[codes[0]][-1:]
        before, after = (take_columns(each, last) for each in runs)
    else:
        before, after = (forecast_values(forecast, each, layout) for each in runs)
    if before.shape[1] > 1:
        raise InputError("The forecast must be one series, one entry, or one number for each run.")
    return influence_on(posterior, before[:, 0], after[:, 0])


def influence_on(posterior: Posterior, in_members: Array, in_samples: Array) -> pd.DataFrame:
    """The table, for a forecast that has these values."""
    drawn = posterior.parameters
    assert posterior._parameters is not None
    known = varying_numbers(given := posterior._parameters[0])
    before, after = known.to_numpy(np.float64), drawn[known.columns].to_numpy(np.float64)
    scores = normal_scores(before)
    later = np.empty(after.shape)
    for at, order in enumerate(before.argsort(axis=0).T):
        later[:, at] = np.interp(after[:, at], before[order, at], scores[order, at])
    table = pd.DataFrame({"parameter": known.columns})
    for prefix, values in (("", after), ("prior_", before)):
        for level in (10, 50, 90):
            table[f"{prefix}p{level}"] = np.percentile(values, level, axis=0) if values.size else []
    table = table.assign(
        narrowing=1 - later.std(axis=0) / scores.std(axis=0),
        shift=(later.mean(axis=0) - scores.mean(axis=0)) / scores.std(axis=0),
        correlation=_rank_correlation(after, in_samples),
        prior_correlation=_rank_correlation(before, in_members),
    )
    # Samples are made from the runs, so more of them than runs are no further evidence.
    count = min(len(before), len(np.unique(np.column_stack([in_samples, after]), axis=0)))
    table["share"], table["share_noise"] = _shares(after, in_samples, count)
    table["prior_share"], table["prior_share_noise"] = _shares(before, in_members, len(before))
    order = np.lexsort((-table["prior_share"], -_beyond_noise(table, "share")))
    table = table.iloc[order].reset_index(drop=True)
    others = given.drop(columns=known.columns)
    is_constant = (others.nunique() == 1).to_numpy(bool)
    table.attrs = {"constant": list(others.columns[is_constant])}
    table.attrs["text"] = list(others.columns[~is_constant])
    return table


def by_strength(table: pd.DataFrame) -> pd.DataFrame:
    """Those that drove or drive the forecast come first, and then those that are narrowed most."""
    drives = np.maximum(_beyond_noise(table, "share"), _beyond_noise(table, "prior_share"))
    return table.iloc[np.lexsort((-table["narrowing"], -drives))]


def _beyond_noise(table: pd.DataFrame, share: str) -> Array:
    return np.where(table[share] > table[f"{share}_noise"], table[share], 0.0)


def _shares(values: Array, forecast: Array, count: int) -> tuple[Array, Array]:
    """What a polynomial in each column's ranks explains of the forecast's, and what chance can.

    The rows are worth `count` independent ones.
    """
    n, width = values.shape
    target = rankdata(forecast) - (n + 1) / 2
    target /= np.linalg.norm(target) + 1e-300
    degree = int(np.clip(np.sqrt(count) / 2, 1, _HIGHEST_DEGREE))
    explained, terms = np.empty((2, width))
    for block in blocks(width, n * degree):
        places = (2 * rankdata(values[:, block], axis=0).T - 1) / n - 1
        basis = np.polynomial.legendre.legvander(places, degree)[..., 1:]
        axes, sizes, _ = np.linalg.svd(basis - basis.mean(axis=1)[:, None], full_matrices=False)
        is_kept = sizes > 1e-9
        explained[block], terms[block] = ((target @ axes) ** 2 * is_kept).sum(1), is_kept.sum(1)
    terms = np.maximum(terms, 1)
    free = np.maximum(count - 1 - terms, 0.5)
    by_chance = betaincinv(terms / 2, free / 2, 1 - _FALSE_ALARM / max(width, 1))
    share, noise = (
        np.clip(1 - (1 - r2) * (1 + terms / free), 0, 1) for r2 in (explained, by_chance)
    )
    return share, noise


def _rank_correlation(values: Array, forecast: Array) -> Array:
    ranks = rankdata(np.column_stack([forecast, values]), axis=0)
    ranks = ranks - ranks.mean(axis=0)
    ranks /= np.linalg.norm(ranks, axis=0) + 1e-300
    return ranks[:, 0] @ ranks[:, 1:]
