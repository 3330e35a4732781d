"""Forecasts of the later part of a real history from its earlier part."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.exceptions import NotFittedError

from skdsi._conditioning.held_out import quiet_predict
from skdsi._conditioning.pipeline import fitted_sampler
from skdsi._data.ensembles.ensemble import check_ensemble
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.times import describe_time, read_time
from skdsi._data.measurements.conversion import in_units_of
from skdsi._data.measurements.noise import standard_deviations
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._numerics.arrays import Array, blocks
from skdsi._support.checks import check_count
from skdsi._support.progress import counting, run_jobs
from skdsi.diagnostics._cross_validation import fit_with_scenarios, seeded_copy
from skdsi.exceptions import InputError, InputWarning

FEWEST_TIMES = 4
# The median of five readings withstands two gross ones, and lags a trend by only two steps.
_HELD_READINGS = 5
# A miss of three standard deviations of the prior is as useless as any larger one.
_WORST_MISS = 3.0
_DRAWS = 1000
# Equally likely quantiles stand for a distribution. P10 and P90 are among them.
_LEVELS, _P10, _P90 = (np.arange(45) + 0.5) / 45, 4, 40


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
    """Cut the measured history, forecast the later readings, and score that beside two rivals.

    One rival is the prior. The other holds each series level at the median of its last five
    readings, and is the prior for a series that has none yet. All three include the stated
    measurement error. Since the readings are real, this check can see a wrong simulator.

    Parameters
    ----------
    sampler : sampler
        A copy is fitted once, unless the sampler is fitted on `priors` already.
    priors : DataFrame or array
        The prior ensemble.
    observations : Observations, optional
        The history. By default, the sampler's ``observed``. Readings with no time are left out.
    cuts : int or list of times, default=3
        How many cuts to spread over the second half of the readings' times, or where to cut.
        A forecast uses the readings up to and at its cut, and is scored on all later ones.
    scenarios : array-like or Series, optional
        Each member's scenario, as for the sampler's ``fit``.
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
        units, which keeps the score proper and bounds the cost of a gross reading.
        ``coverage`` is the share of the readings between the forecast's P10 and P90.

    Raises
    ------
    InputError
        If the readings have no times, or too few to cut.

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        fitted = _fitted(sampler, priors, scenarios, random_state)
        stated = next(fitted._read(observations)[0])
    given = Observations(stated.given_values) if observations is None else observations
    # An inequality may have been learned after the cut.
    given = in_units_of(given, fitted.layout_)._with(at_most=None, at_least=None)
    clock = np.where(np.isnan(given.values), np.nan, stated.operator.clock)
    history = _History(
        fitted, given, stated.operator, stated.noise, stated.model_error, clock, random_state
    )
    calls = [(cut,) for cut in _cut_times(cuts, clock, fitted.layout_)]
    with counting("Backtesting", len(calls), "cut", progress) as count:
        return pd.concat(run_jobs(history.score, calls, n_jobs, count), ignore_index=True)


def _fitted(sampler: Any, priors: Any, scenarios: Any, seed: int) -> Any:
    with suppress(NotFittedError, InputError):
        fitted = fitted_sampler(sampler)
        given = check_ensemble(priors, drop_invalid=fitted.drop_invalid)
        has_same_columns = given.layout.entries().equals(fitted.layout_.entries())
        if scenarios is None and has_same_columns and np.array_equal(given.matrix, fitted.priors_):
            return fitted
    return fit_with_scenarios(seeded_copy(sampler, seed), priors, scenarios)


def _cut_times(cuts: Any, clock: Array, layout: Layout) -> Array:
    times = np.unique(clock[~np.isnan(clock)])
    if not len(times):
        raise InputError(
            "A backtest needs readings with times, and these have none. Give the ensemble as a "
            "DataFrame with (series, time) columns, or an array of shape (members, series, times)."
        )
    if isinstance(cuts, Integral):
        count = min(check_count(cuts, "cuts"), len(times))
        if len(times) < FEWEST_TIMES:
            raise InputError(
                f"The history is too short for a backtest, which needs readings at {FEWEST_TIMES} "
                f"different times. There are {len(times)}."
            )
        return np.unique(times[len(times) * (count + np.arange(count)) // (2 * count) - 1])
    if isinstance(cuts, str) or not np.iterable(cuts) or not len(cuts := list(cuts)):
        raise InputError(f"cuts must be a count or a list of times, not {cuts!r}.")
    positions = []
    for cut in cuts:
        position, is_date = read_time(cut)
        if is_date and not layout.dated:
            raise InputError(f"The cut {cut} is a date, but the ensemble's times are numbers.")
        positions.append(position + (layout.start if layout.dated and not is_date else 0))
        if not times[0] <= positions[-1] < times[-1]:
            first, last = (describe_time(layout.label(time)) for time in times[[0, -1]])
            raise InputError(
                f"The cut {describe_time(cut)} needs readings on both sides. They run from "
                f"{first} to {last}."
            )
    return np.unique(positions)


@dataclass
class _History:
    """Observations, as `given` and as the fitted `sampler` reads them."""

    sampler: Any
    given: Observations
    operator: ObservationOperator
    noise: Any
    model_error: Any
    clock: Array
    seed: int

    def score(self, cut: float) -> pd.DataFrame:
        """The table's rows for one cut."""
        operator, later = self.operator, np.flatnonzero(self.clock > cut)
        # NaN switches a reading off, and leaves every kind of error lined up with the rest.
        past = self.given._with(values=np.where(self.clock <= cut, self.given.values, np.nan))
        samples = np.asarray(quiet_predict(self.sampler, past), dtype=np.float64)
        forecast = self._predictive(samples.reshape(len(samples), -1), later)
        stated = self.sampler._stated_prior()
        prior = self._predictive(self.sampler.priors_ if stated is None else stated, later)
        held = self._held_levels(past.values)
        level = np.where(np.isnan(held[later]), prior, self._with_noise(held[None], later))

        codes, values = operator.series[later], self.given.values[later]
        unit = self._units(later)
        readings = pd.DataFrame(
            {
                "forecast_crps": _bounded_crps((forecast - values) / unit),
                "prior_crps": _bounded_crps((prior - values) / unit),
                "level_crps": _bounded_crps((level - values) / unit),
                "coverage": (forecast[_P10] <= values) & (values <= forecast[_P90]),
            }
        ).groupby(codes)
        means, counts = readings.mean(), readings.size()
        names = pd.Series([*operator.layout.names[means.index].tolist(), "(all)"], dtype=object)
        scores = {name: np.r_[column, column.mean()] for name, column in means.items()}
        labels = {"cut": operator.layout.label(cut), "series": names}
        return pd.DataFrame({**labels, "readings": np.r_[counts, len(later)], **scores})

    def _held_levels(self, past: Array) -> Array:
        """For each observation, the level of its series; NaN if that has no reading yet."""
        codes, order = self.operator.series, np.argsort(self.clock, kind="stable")
        readings = pd.Series(past[order], codes[order]).dropna()
        last = readings.groupby(level=0).tail(_HELD_READINGS)
        return last.groupby(level=0).median().reindex(codes).to_numpy()

    def _units(self, rows: Array) -> Array:
        """For each of `rows`, the spread that the prior gives the readings of its series."""
        operator = self.operator
        simulated = operator.subset(rows)(self.sampler.priors_)
        variance = pd.Series(simulated.var(axis=0)).groupby(operator.series[rows]).transform("mean")
        # A gross reading may come with a gross error, hence the median.
        errors = pd.Series(standard_deviations(self.noise, self.given.values)[rows])
        return np.sqrt(
            variance + errors.groupby(operator.series[rows]).transform("median") ** 2
        ).values

    def _predictive(self, runs: Array, rows: Array) -> Array:
        """Quantiles of what would be read at `rows`, if the simulator gave one of `runs`."""
        operator, error = self.operator, self.model_error
        exact = operator(runs)
        # A model error that is known in every column is in the runs already.
        if error is None or error._factor is not None:
            return self._with_noise(exact, rows)
        bias, deviation, factor = error._at(operator)
        if factor is not None:
            deviation = np.hypot(deviation, np.linalg.norm(factor, axis=0))
        return self._with_noise(exact + bias, rows, deviation)

    def _with_noise(self, exact: Array, rows: Array, further: Array | float = 0.0) -> Array:
        # A relative error is a share of the predicted value, or the reading would shape its band.
        errors = np.hypot(standard_deviations(self.noise, exact), further)
        errors = np.broadcast_to(errors, exact.shape)
        runs = np.tile(np.arange(len(exact)), -(-_DRAWS // len(exact)))
        normal = ndtri((np.random.default_rng(self.seed).permutation(len(runs)) + 0.5) / len(runs))
        quantiles = np.empty((len(_LEVELS), len(rows)))
        for block in blocks(len(rows), len(runs)):
            where = np.ix_(runs, rows[block])
            draws = np.sort(exact[where] + errors[where] * normal[:, None], axis=0)
            quantiles[:, block] = draws[(_LEVELS * len(runs)).astype(int)]
        return quantiles


def _bounded_crps(misses: Array) -> Array:
    """E d(X, y) - E d(X, X') / 2 for each column of X - y, where d is a capped distance."""
    apart = [np.minimum(np.abs(misses - row), _WORST_MISS).mean(axis=0) for row in misses]
    return np.minimum(np.abs(misses), _WORST_MISS).mean(axis=0) - np.mean(apart, axis=0) / 2
