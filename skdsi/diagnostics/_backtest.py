"""Forecasts of the later part of a real history from its earlier part."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.exceptions import NotFittedError

from skdsi._conditioning.held_out import quietly
from skdsi._conditioning.pipeline import fitted_sampler, model_of, unfitted_sampler
from skdsi._conditioning.prior import Prior
from skdsi._data.ensembles.ensemble import check_ensemble
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.times import describe_time
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.table import ObservationTable
from skdsi._numerics.arrays import Array, blocks, columns_as_rows
from skdsi._support.checks import check_count
from skdsi._support.findings import collected, warns
from skdsi._support.progress import counting, run_jobs
from skdsi.exceptions import InputError

FEWEST_TIMES = 4
# The median of five readings withstands two gross ones, and lags a trend by only two steps.
_PERSISTING_READINGS = 5
# An error of three standard deviations of the prior is as useless as any larger one.
_WORST_ERROR = 3.0
_DRAWS, _CACHED_ENTRIES = 1000, 2**16
# Equally likely quantiles stand for a distribution. P10 and P90 are among them.
_LEVELS, _P10, _P90 = (np.arange(45) + 0.5) / 45, 4, 40


@warns
def backtest(
    sampler: Any,
    priors: Any,
    observations: Observations | None = None,
    *,
    cuts: Any = 3,
    scenarios: Any = None,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: int = 0,
) -> pd.DataFrame:
    """Cut the measured history, forecast the later observations, and score that beside two rivals.

    One rival is the prior. The other carries each series forward at the median of its last five
    observations, and is the prior for a series that has none yet. All three include the stated
    observation error. Since the observations are real, this check can see a wrong simulator.

    Parameters
    ----------
    sampler : sampler
        A copy is fitted once, unless the sampler is fitted on `priors` already.
    priors : DataFrame or array
        The prior ensemble.
    observations : Observations, optional
        The history. By default, the sampler's ``observed``. Observations with no time are left out.
    cuts : int or list of times, default=3
        How many cuts to spread over the second half of the observations' times, or where to cut.
        A forecast uses the observations up to and at its cut, and is scored on all later ones.
    scenarios : array-like or Series, optional
        Each run's scenario, as for the sampler's ``fit``.
    n_jobs : int, optional
        Cuts to forecast at once, through joblib.
    progress : bool, default=False
        Whether to show a progress bar.
    random_state : int, default=0
        Seeds the noise, and a sampler that has no seed.

    Returns
    -------
    DataFrame
        For each ``cut``, a row for each ``series`` that has later ``readings``, then their mean,
        named "(all)". ``forecast_crps``, ``prior_crps`` and ``level_crps`` are errors, in units
        of the series' standard deviation in the prior with noise. Distances count up to 3 such
        units, which keeps the score proper and bounds the cost of an outlier.
        ``coverage`` is the share of the observations between the forecast's P10 and P90.

    Raises
    ------
    InputError
        If the observations have no times, or too few to cut.

    See Also
    --------
    skdsi.plotting.plot_backtest : Draws the table.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import ESMDARegressor, Observations, diagnostics
    >>> priors = np.random.default_rng(0).normal(size=(200, 1, 1)) * np.arange(20)
    >>> history = Observations(1.5 * np.arange(12), observed=range(12), noise=0.5)
    >>> table = diagnostics.backtest(ESMDARegressor(), priors, history)
    >>> table.query("series == '(all)'")["readings"].tolist()
    [6, 4, 2]
    >>> bool((table["forecast_crps"] < table["level_crps"]).all())
    True
    """
    check_count(random_state, "random_state", least=0)
    if not isinstance(observations, Observations | None):
        raise InputError("observations must be a skdsi.Observations.")
    with collected():
        model = model_of(fitted := _fitted(sampler, priors, scenarios, random_state))
        table = model.resolve_one(observations)
    # Forecasts are by calendar day, and so are scored against such readings.
    compared, table = table, table.calendar or table
    table.noise.checked(table.values, table.operator.describe)
    clock = np.where(np.isnan(table.values), np.nan, table.operator.clock)
    # Means alone are sent to the workers, without the readings behind them.
    compared, table = (each.only(~np.isnan(clock)) for each in (compared, table))
    history = _History(fitted, model.prior, compared, table, clock, random_state)
    calls = [(cut,) for cut in _cut_times(cuts, clock, model.prior.layout)]
    with counting("Backtesting", len(calls), "cut", progress) as count:
        return pd.concat(run_jobs(history.score, calls, n_jobs, count), ignore_index=True)


def _fitted(sampler: Any, priors: Any, scenarios: Any, seed: int) -> Any:
    labels = {} if scenarios is None else {"scenarios": scenarios}
    with suppress(NotFittedError, InputError):
        prior = model_of(fitted := fitted_sampler(sampler)).prior
        given = check_ensemble(priors, drop_invalid=fitted.drop_invalid)
        has_same_columns = given.layout.entries().equals(prior.layout.entries())
        if scenarios is None and has_same_columns and np.array_equal(given.matrix, prior.members):
            return fitted
    return unfitted_sampler(sampler, seed).fit(priors, **labels)


def _cut_times(cuts: Any, clock: Array, layout: Layout) -> Array:
    times = np.unique(clock[~np.isnan(clock)])
    if not len(times):
        raise InputError(
            "A backtest needs observations with times, and these have none. Give the ensemble as a "
            "DataFrame with (series, time) columns, or an array of shape (runs, series, times)."
        )
    if isinstance(cuts, Integral):
        count = min(check_count(cuts, "cuts"), len(times))
        if len(times) < FEWEST_TIMES:
            raise InputError(
                f"The history is too short for a backtest, which needs observations at "
                f"{FEWEST_TIMES} different times. There are {len(times)}."
            )
        return np.unique(times[len(times) * (count + np.arange(count)) // (2 * count) - 1])
    if isinstance(cuts, str) or not np.iterable(cuts) or not len(cuts := list(cuts)):
        raise InputError(f"cuts must be a count or a list of times, not {cuts!r}.")
    positions = []
    for cut in cuts:
        positions.append(layout.clock_of(cut, f"The cut {describe_time(cut)}"))
        if not times[0] <= positions[-1] < times[-1]:
            first, last = (describe_time(layout.label(time)) for time in times[[0, -1]])
            raise InputError(
                f"The cut {describe_time(cut)} needs observations on both sides. They run from "
                f"{first} to {last}."
            )
    return np.unique(positions)


@dataclass
class _History:
    """The readings as `compared` with the runs of the `prior`, and as a `table` to score on."""

    sampler: Any
    prior: Prior
    compared: ObservationTable
    table: ObservationTable
    clock: Array
    seed: int

    def score(self, cut: float) -> pd.DataFrame:
        """The backtest's rows for one cut."""
        table, operator, later = self.table, self.table.operator, np.flatnonzero(self.clock > cut)
        # This leaves out the inequalities too, which may have been learned after the cut.
        past = self.compared.only(is_past := self.clock <= cut)
        forecast = self._predictive(quietly(self.sampler.predict, past), later)
        runs = self.prior.runs(table.model_error.everywhere if table.model_error else None)
        held = self._persistence(np.where(is_past, table.values, np.nan))
        prior = self._predictive(runs, later)
        level = np.where(np.isnan(held[later]), prior, self._with_noise(held[None], later))

        codes, values, unit = operator.series[later], table.values[later], self._units(later)
        rivals = {"forecast_crps": forecast, "prior_crps": prior, "level_crps": level}
        crps = {name: _bounded_crps((each - values) / unit) for name, each in rivals.items()}
        is_inside = (forecast[_P10] <= values) & (values <= forecast[_P90])
        readings = pd.DataFrame({**crps, "coverage": is_inside}).groupby(codes)
        means, counts = readings.mean(), readings.size()
        names = pd.Series([*operator.layout.names[means.index].tolist(), "(all)"], dtype=object)
        scores = {name: np.r_[column, column.mean()] for name, column in means.items()}
        labels = {"cut": operator.layout.label(cut), "series": names}
        return pd.DataFrame({**labels, "readings": np.r_[counts, len(later)], **scores})

    def _persistence(self, past: Array) -> Array:
        """The persistence forecast of each observation; NaN if its series has no reading yet."""
        codes, order = self.table.operator.series, np.argsort(self.clock, kind="stable")
        readings = pd.Series(past[order], codes[order]).dropna()
        last = readings.groupby(level=0).tail(_PERSISTING_READINGS)
        return last.groupby(level=0).median().reindex(codes).to_numpy()

    def _units(self, rows: Array) -> Array:
        """For each of `rows`, the spread that the prior gives the readings of its series."""
        table, operator = self.table, self.table.operator.subset(rows)
        variance = pd.Series(operator(self.prior.members).var(axis=0)).groupby(operator.series)
        errors = pd.Series(table.noise.deviations(table.values)[rows]).groupby(operator.series)
        # A gross reading may come with a gross error, hence the median.
        return np.sqrt(variance.transform("mean") + errors.transform("median") ** 2).to_numpy()

    def _predictive(self, runs: Array, rows: Array) -> Array:
        """Quantiles of what would be read at `rows`, if the simulator gave one of `runs`."""
        exact, error = self.table.operator(runs), self.table.model_error
        # A model error that is known in every column is in the runs already.
        if error is None or error.everywhere is not None:
            return self._with_noise(exact, rows)
        return self._with_noise(exact + error.bias, rows, error.added_to(0.0))

    def _with_noise(self, exact: Array, rows: Array, further: Array | float = 0.0) -> Array:
        # A relative error is a share of the predicted value, or the reading would shape its band.
        errors = np.hypot(self.table.noise.deviations(exact), further)
        errors = np.broadcast_to(errors, exact.shape)
        turns = -(-_DRAWS // len(exact))
        count = turns * len(exact)
        normal = ndtri((np.random.default_rng(self.seed).permutation(count) + 0.5) / count)
        quantiles = np.empty((len(_LEVELS), len(rows)))
        for block in blocks(len(rows), count, _CACHED_ENTRIES):
            own, sizes = (columns_as_rows(each, rows[block])[:, None] for each in (exact, errors))
            draws = (own + sizes * normal.reshape(turns, -1)).reshape(len(own), count)
            draws.sort(axis=1)
            quantiles[:, block] = draws[:, (_LEVELS * count).astype(int)].T
        return quantiles


def _bounded_crps(errors: Array) -> Array:
    """E d(X, y) - E d(X, X') / 2 for each column of X - y, where d is a capped distance.

    The columns are sorted.
    """
    apart = np.zeros(errors.shape[1])
    for block in blocks(len(apart), len(errors), _CACHED_ENTRIES):
        for lag in range(1, len(errors)):
            gaps = errors[lag:, block] - errors[:-lag, block]
            apart[block] += np.minimum(gaps, _WORST_ERROR, out=gaps).sum(axis=0)
    return np.minimum(np.abs(errors), _WORST_ERROR).mean(axis=0) - apart / len(errors) ** 2
