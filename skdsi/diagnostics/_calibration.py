"""The calibration of one method, and the ranking of several, by cross-validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.observations import Observations
from skdsi._methods import QUICK_METHODS, make_method
from skdsi._numerics.arrays import Array
from skdsi._support.findings import warns
from skdsi.diagnostics._cross_validation import RANK_BINS, Tally, cross_validate
from skdsi.exceptions import InputError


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
    """Measure how often a sampler's bands hold the truth, on runs it has not seen.

    Each held-out run is observed with noise, forecast, and compared with itself after the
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
        Each run's scenario, as for the sampler's ``fit``.
    cv : int, default=5
        The number of folds.
    n_truths : int, default=100
        The most runs to forecast, over all folds.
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
    return calibration_table(tally, layout)


def calibration_table(tally: Tally, layout: Layout) -> pd.DataFrame:
    pooled = tally.ranks.sum(axis=1, keepdims=True)
    table = _coverage_table(np.concatenate([tally.ranks, pooled], axis=1))
    shares, contributions = _ratio(tally.crps, tally.prior_crps)
    overall, overall_contributions = _overall_crps(tally)
    table.insert(0, "series", pd.Series([*layout.names.tolist(), "(all)"], dtype=object))
    table.insert(3, "crps", np.r_[shares, overall])
    table.insert(4, "crps_error", _standard_error(np.c_[contributions, overall_contributions]))
    return table[table["crps"].notna()].reset_index(drop=True)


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
    """Rank methods by how well they forecast held-out runs of your ensemble.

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
        Each run's scenario, as for a sampler's ``fit``.
    cv : int, default=5
        The number of folds.
    n_truths : int, default=100
        The most runs to forecast, over all folds.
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
    scores = [_overall_crps(tally) for tally in tallies]
    best, best_contributions = min(scores, key=lambda score: score[0])
    rows = []
    for name, tally, (crps, contributions) in zip(named, tallies, scores, strict=True):
        bands = _coverage_table(tally.ranks.sum(axis=1, keepdims=True)).iloc[0]
        error = float(_standard_error(contributions - best_contributions))
        rows.append((name, crps, crps - best, error, bands["coverage"], bands["coverage_error"]))
    columns = ["method", "crps", "behind", "behind_error", "coverage", "coverage_error"]
    return pd.DataFrame(rows, columns=columns).sort_values("crps", kind="stable", ignore_index=True)


def _named_samplers(methods: Any) -> dict[str, Any]:
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) else list(methods)
        methods = {each if isinstance(each, str) else repr(each): each for each in listed}
    if not methods:
        raise InputError("There are no methods to compare.")
    samplers = (make_method(each) if isinstance(each, str) else each for each in methods.values())
    return dict(zip(methods, samplers, strict=True))


def _ratio(numerators: Array, denominators: Array) -> tuple[Array, Array]:
    """The ratio of sums over truths, and each truth's contribution to its error."""
    total = denominators.sum(axis=0)
    total = np.where(total > 0, total, np.nan)
    value = numerators.sum(axis=0) / total
    return value, (numerators - value * denominators) / total


def _standard_error(contributions: Array) -> Array:
    n = len(contributions)
    return np.sqrt((contributions**2).sum(axis=0) * n / max(n - 1, 1))


def _overall_crps(tally: Tally) -> tuple[float, Array]:
    """The CRPS of all series as a share of the prior's, and its error by truth."""
    crps, prior = ((each * tally.weights).sum(axis=1) for each in (tally.crps, tally.prior_crps))
    share, contributions = _ratio(crps, prior)
    if np.isnan(share):
        raise InputError("The forecast has no spread in the prior, so there is nothing to score.")
    return float(share), contributions


def _coverage_table(ranks: Array) -> pd.DataFrame:
    """Coverage of P10-P90 and the rank histogram, from ranks of shape (truths, series, bins)."""
    counts = ranks.sum(axis=2)
    inside, contributions = _ratio(ranks[:, :, 1:-1].sum(axis=2), counts)
    table = pd.DataFrame({"coverage": inside, "coverage_error": _standard_error(contributions)})
    for at in range(RANK_BINS):
        table[f"rank_{at + 1}"] = _ratio(ranks[:, :, at], counts)[0]
    return table
