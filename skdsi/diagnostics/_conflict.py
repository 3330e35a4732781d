"""Prior-data conflict."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._conditioning.condition import examine
from skdsi._conditioning.pipeline import model_of
from skdsi._data.measurements.conflict import FALSE_ALARM_RATE, joint_conflict, single_conflicts
from skdsi._results.status import status_table
from skdsi._support.checks import check_share
from skdsi._support.findings import warns


@warns
def conflict(
    priors: Any, observations: Any = None, alpha: float = FALSE_ALARM_RATE
) -> pd.DataFrame:
    """Test whether the prior ensemble could have produced the observations.

    A conflict is an observation that no run comes near. Random errors are added to each run, and
    the observations are ranked among the results, so the rate of false alarms is right whatever the
    shape of the prior. No rank is rarer than 1 in ``n_runs + 1``, so that is the rate if `alpha` is
    smaller. With fewer than 19 runs, only observations that are very far from the runs are flagged.

    Parameters
    ----------
    priors : DataFrame, array or fitted sampler
        A sampler brings its own ``observed``, ``noise`` and ``model_error``.
    observations : Observations
        Or whatever else the sampler's ``predict`` takes.
    alpha : float, default=0.01
        The false-alarm rate, both of any single observation being flagged and of the joint test.

    Returns
    -------
    DataFrame
        A row for each observation: ``series``, ``time``, ``value``, ``error``, ``status``
        (as in :class:`skdsi.Posterior`), ``note``, ``prior_p10``, ``prior_p50``, ``prior_p90``,
        ``deviation`` from the prior mean in standard deviations of prior and error together,
        and ``p_value``, adjusted for the number of observations. The last row, named
        "(jointly)", tests them all together. It can pass although a few single ones conflict,
        but not if a series is at a level that no run has. ``deviation`` is always that of the value
        and the error that were given. The tests allow for the sampler's discrepancy, unless there
        is such a series.

    See Also
    --------
    skdsi.plotting.plot_conflict : Draws the table.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import Observations, diagnostics
    >>> priors = np.random.default_rng(0).standard_normal((500, 2))
    >>> diagnostics.conflict(priors, Observations([0.3, 9.0], noise=0.5))["status"].tolist()
    ['used', 'conflict', 'conflict']
    """
    check_share(alpha, "alpha")
    model = model_of(priors)
    measured = examine(model.prior, model.resolve_one(observations), model.method)[0]
    simulated = measured.selection(model.prior.members)
    p_values, flagged = single_conflicts(simulated, measured, alpha)
    runs = model.prior.runs(measured.model_error_everywhere())
    table = status_table(measured, np.flatnonzero(flagged), runs, None)
    given = measured if measured.fitted is None else measured.as_given()
    at_given = simulated if given is measured else given.selection(model.prior.members)
    if (is_shifted := measured.level_shifts).any():
        measured, simulated = given, at_given
        p_values[is_shifted] = single_conflicts(simulated, measured, alpha)[0][is_shifted]
    table = table.assign(deviation=np.nan, p_value=pd.Series(p_values, dtype=float))
    if len(given.used):
        spread = np.hypot(at_given.std(axis=0, ddof=1), given.errors.total)
        table.loc[given.used, "deviation"] = (given.values - at_given.mean(axis=0)) / spread
    p_value, jointly = 1.0, False
    if len(measured.used):
        p_value, jointly = joint_conflict(simulated, measured, alpha)
    table = table.astype({"series": object}).reindex(range(len(table) + 1))
    # Among many series, the rank can overlook a few that are wrong throughout.
    note = "some series are at a level that no run has" * bool(is_shifted.any() and not jointly)
    last = ["(jointly)", "conflict" if jointly or note else "used", note, p_value]
    table.loc[len(table) - 1, ["series", "status", "note", "p_value"]] = last
    return table
