"""Which parameters the data constrain, and which drive a forecast."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from skdsi._numerics.arrays import Array, take_columns
from skdsi._results.derived import forecast_values
from skdsi._results.posterior import Posterior
from skdsi._support.findings import warns
from skdsi.exceptions import InputError


@warns
def parameter_influence(posterior: Posterior, forecast: Any) -> pd.DataFrame:
    """Show which parameters the data constrain, and which drive a forecast.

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
        A row for each ``parameter`` that is a number and varies, the strongest driver first. It
        has ``p10``, ``p50`` and ``p90``, and the same with ``prior_``. ``narrowing`` is the share
        of the standard deviation that the data remove, and ``shift`` the move of the mean in the
        prior's; both are in normal scores. ``correlation`` is the rank correlation with the
        forecast in the samples, and ``prior_correlation`` that in the members.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skdsi import ESMDARegressor, Observations, diagnostics
    >>> causes = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 2)), columns=["k", "s"])
    >>> priors = pd.DataFrame({"past": causes["k"], "future": causes["k"] + causes["s"]})
    >>> sampler = ESMDARegressor(random_state=0).fit(priors, parameters=causes)
    >>> posterior = sampler.assimilate(Observations([0.5], ["past"], 0.1))
    >>> table = diagnostics.parameter_influence(posterior, "future")
    >>> table.set_index("parameter")[["narrowing", "correlation"]].abs().round(1).to_numpy()
    array([[0. , 1. ],
           [0.9, 0.1]])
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
    known = posterior._parameters[0].select_dtypes("number")
    known = known.loc[:, known.min() < known.max()]
    before, after = known.to_numpy(np.float64), drawn[known.columns].to_numpy(np.float64)
    scores = ndtri((rankdata(before, axis=0) - 0.5) / len(before))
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
    return table.sort_values("correlation", key=np.abs, ascending=False, ignore_index=True)


def _rank_correlation(values: Array, forecast: Array) -> Array:
    ranks = rankdata(np.column_stack([forecast, values]), axis=0)
    ranks = ranks - ranks.mean(axis=0)
    ranks /= np.linalg.norm(ranks, axis=0) + 1e-300
    return ranks[:, 0] @ ranks[:, 1:]
