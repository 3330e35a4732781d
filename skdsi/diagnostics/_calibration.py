"""Calibration by cross-validation."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.measurements.observations import Observations
from skdsi._support.findings import warns
from skdsi.diagnostics._cross_validation import (
    coverage_table,
    cross_validate,
    overall_crps,
    ratio,
    standard_error,
)


@warns
def calibration(
    sampler: Any,
    priors: Any,
    observations: Observations | None = None,
    *,
    scenarios: Any = None,
    cv: int = 5,
    n_truths: int = 100,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: int = 0,
) -> pd.DataFrame:
    """Measure how often a sampler's bands hold the truth, on members it has not seen.

    Each held-out member is observed with noise, forecast, and compared with itself after the
    last observation. This tests the method on your ensemble; it cannot test the simulator.

    Parameters
    ----------
    sampler : sampler
        A copy is fitted on each fold.
    priors : DataFrame or array
        The prior ensemble.
    observations : Observations, optional
        Says which entries are measured and how well; the values are not used. By default, the
        sampler's ``observed`` and ``noise``.
    scenarios : array-like or Series, optional
        Each member's scenario, as for the sampler's ``fit``.
    cv : int, default=5
        The number of folds.
    n_truths : int, default=100
        The most members to forecast, over all folds.
    n_jobs : int, optional
        Folds to run at once, through joblib.
    progress : bool, default=False
        Whether to show a progress bar.
    random_state : int, default=0
        Seeds the folds and the noise.

    Returns
    -------
    DataFrame
        A row for each series that has a forecast, then one named "(all)". ``coverage`` is the
        share of true values between P10 and P90, and should be 0.8 give or take twice
        ``coverage_error``. ``crps`` is a share of the prior's, so 1 means that the data did not
        help; in "(all)", each series counts in units of its standard deviation in the prior.
        ``rank_1`` to ``rank_10`` are the rank histogram, and should each be 0.1.

    See Also
    --------
    skdsi.plotting.plot_calibration : Draws the table.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import ESMDARegressor, diagnostics
    >>> priors = np.random.default_rng(0).standard_normal((400, 1, 20)).cumsum(axis=2)
    >>> table = diagnostics.calibration(ESMDARegressor(observed=[4, 9], noise=0.5), priors)
    >>> print(table["coverage"].iloc[-1].round(1))
    0.8
    """
    (tally,), layout = cross_validate(
        [sampler], priors, observations, scenarios, cv, n_truths, n_jobs, progress, random_state
    )
    pooled = tally.ranks.sum(axis=1, keepdims=True)
    table = coverage_table(np.concatenate([tally.ranks, pooled], axis=1))
    shares, contributions = ratio(tally.crps, tally.prior_crps)
    overall, overall_contributions = overall_crps(tally)
    table.insert(0, "series", pd.Series([*layout.names.tolist(), "(all)"], dtype=object))
    table.insert(3, "crps", np.r_[shares, overall])
    table.insert(4, "crps_error", standard_error(np.c_[contributions, overall_contributions]))
    return table[table["crps"].notna()].reset_index(drop=True)
