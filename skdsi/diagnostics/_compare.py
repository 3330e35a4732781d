"""Ranking methods on the user's own ensemble."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.measurements.observations import Observations
from skdsi._methods import QUICK_METHODS, make_method
from skdsi._support.findings import warns
from skdsi.diagnostics._cross_validation import (
    coverage_table,
    cross_validate,
    overall_crps,
    standard_error,
)
from skdsi.exceptions import InputError


@warns
def compare(
    priors: Any,
    observations: Observations | None = None,
    methods: Any = QUICK_METHODS,
    *,
    scenarios: Any = None,
    cv: int = 5,
    n_truths: int = 100,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: int = 0,
) -> pd.DataFrame:
    """Rank methods by how well they forecast held-out members of your ensemble.

    All methods get the same folds, truths and noise, as in :func:`calibration`.

    Parameters
    ----------
    priors : DataFrame or array
        The prior ensemble.
    observations : Observations, optional
        Says which entries are measured and how well; the values are not used. By default, each
        sampler's ``observed`` and ``noise``.
    methods : list of str, or dict of samplers
        Any of "auto", "hybrid", "esmda", "pca-esmda", "pca-rml", "local", "rae-esmda", "rae-rml"
        and "rejection"; by default the first five. Or your own samplers, by name.
    scenarios : array-like or Series, optional
        Each member's scenario, as for a sampler's ``fit``.
    cv : int, default=5
        The number of folds.
    n_truths : int, default=100
        The most members to forecast, over all folds.
    n_jobs : int, optional
        Fits to run at once, through joblib.
    progress : bool, default=False
        Whether to show a progress bar.
    random_state : int, default=0
        Seeds the folds and the noise.

    Returns
    -------
    DataFrame
        A row for each ``method``, best first. ``crps`` is a share of the prior's. ``behind`` is
        the gap to the best, and means little unless it is twice ``behind_error``. ``coverage``
        should be 0.8, give or take twice ``coverage_error``.

    See Also
    --------
    skdsi.plotting.plot_comparison : Draws the table.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import Observations, diagnostics
    >>> priors = np.exp(np.random.default_rng(0).standard_normal((300, 1, 8)).cumsum(axis=2))
    >>> where = Observations([1.0, 1.0], observed=[2, 4], noise=0.01)
    >>> sorted(diagnostics.compare(priors, where, ["hybrid", "esmda"], n_truths=10)["method"])
    ['esmda', 'hybrid']
    """
    named = _named_samplers(methods)
    folds = scenarios, cv, n_truths, n_jobs, progress, random_state
    tallies, _ = cross_validate(list(named.values()), priors, observations, *folds)
    for name, tally in zip(named, tallies, strict=True):
        if not np.array_equal(tally.weights, tallies[0].weights):
            raise InputError(
                f"{next(iter(named))} and {name} have different entries to forecast, so their "
                "scores cannot be compared. Give both the same `observations`."
            )
    scores = [overall_crps(tally) for tally in tallies]
    best, best_contributions = min(scores, key=lambda score: score[0])
    rows = []
    for name, tally, (crps, contributions) in zip(named, tallies, scores, strict=True):
        bands = coverage_table(tally.ranks.sum(axis=1, keepdims=True)).iloc[0]
        error = float(standard_error(contributions - best_contributions))
        rows.append((name, crps, crps - best, error, bands["coverage"], bands["coverage_error"]))
    columns = ["method", "crps", "behind", "behind_error", "coverage", "coverage_error"]
    return pd.DataFrame(rows, columns=columns).sort_values("crps", kind="stable", ignore_index=True)


def _named_samplers(methods: Any) -> dict[str, Any]:
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) else list(methods)
        methods = {each if isinstance(each, str) else repr(each): each for each in listed}
    if not methods:
        raise InputError("There are no methods to compare.")
    return {
        name: make_method(each) if isinstance(each, str) else each for name, each in methods.items()
    }
