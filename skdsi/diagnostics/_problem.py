"""An ensemble or a fitted sampler, with one set of observations."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skdsi._conditioning.pipeline import fitted_sampler
from skdsi._conditioning.sampler import Sampler
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.patterns import find_series
from skdsi._data.measurements.measurements import Measurements
from skdsi._data.measurements.operator import match_entries
from skdsi._numerics.arrays import Array, take_columns
from skdsi.exceptions import InputError
from skdsi.samplers._esmda.sampler import ESMDARegressor


def holder_of(priors: Any) -> Sampler:
    """A fitted sampler that holds `priors`, which may be one already."""
    if isinstance(priors, BaseEstimator):
        return fitted_sampler(priors)
    return ESMDARegressor(constraints=False, random_state=0).fit(priors)


def measurements_of(sampler: Sampler, observations: Any) -> Measurements:
    cases, names = sampler._read(observations)
    if names is not None and len(names) > 1:
        raise InputError(f"Give one set of observations, not {len(names)}.")
    return sampler._screen(next(cases))[0]


def forecast_values(forecast: Any, matrix: Array, layout: Layout) -> Array:
    """What a series, some entries or a function stands for, with a row for each run."""
    if callable(forecast):
        values = np.asarray(forecast(layout.restore(matrix.copy())), dtype=np.float64)
        if values.shape[:1] != matrix.shape[:1] or not np.isfinite(values).all():
            raise InputError("The forecast function must return finite values for every member.")
        return values.reshape(len(matrix), -1)
    listed = forecast if isinstance(forecast, list) and forecast else [forecast]
    if all(isinstance(each, str) for each in listed):
        return take_columns(matrix, np.isin(layout.codes, find_series(forecast, layout)))
    return match_entries(forecast, layout)(matrix)
