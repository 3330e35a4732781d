"""The difference between reality and the simulator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import check_ensemble, check_like, rows_by_name
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.noise import check_symmetric, one_each, rearranged
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._numerics.arrays import Array
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


@dataclass(frozen=True, eq=False)
class MatchedModelError:
    """Its `bias` at each observation, its `independent` deviations, and a covariance `factor`.

    `everywhere` is the bias and the factor in every column, if it is known there. Then samples
    hold it. Otherwise they are of the simulator's output.
    """

    bias: Array
    independent: Array
    factor: Array | None = None
    everywhere: tuple[Array, Array] | None = None

    def added_to(self, deviations: Array | float) -> Array:
        """The standard deviations of its sum with independent errors."""
        correlated = 0.0 if self.factor is None else np.linalg.norm(self.factor, axis=0)
        return np.hypot(np.hypot(deviations, self.independent), correlated)


class ModelError(Versioned):
    """A known error of the simulator: reality is the simulated value plus a Gaussian error.

    If you give `bias` and `covariance` yourself, they apply only to the observed entries, and the
    forecast is still one of the simulator's output. A model error made by :meth:`from_pairs` covers
    every entry, so it corrects the forecast as well.

    Parameters
    ----------
    bias : float or array-like of shape (n_observations,), default=0
        The mean of reality minus simulation, in the order of the sampler's ``observed``. A Series
        or a dict is joined to the entries by label, or by series name.
    covariance : float, or array-like of shape (n_observations,) or (n_observations, n_observations)
        Variances, or a positive semi-definite matrix. By default 0.

    Examples
    --------
    >>> from skdsi import ESMDARegressor, ModelError
    >>> sampler = ESMDARegressor(model_error=ModelError(bias=-2.0, covariance=1.5**2))
    """

    def __init__(self, bias: Any = 0.0, covariance: Any = 0.0) -> None:
        self.bias = bias
        self.covariance = covariance
        self._factor: Array | None = None
        self._layout: Layout | None = None

    @classmethod
    def from_pairs(cls, coarse: Any, fine: Any) -> "ModelError":
        """Estimate the error from geological models that were run both coarsely and finely.

        Parameters
        ----------
        coarse : DataFrame or array
            Runs of the simulator behind the prior ensemble, with the prior's columns.
        fine : DataFrame or array
            Runs of the same models from the better simulator. DataFrames are joined by run name.

        Returns
        -------
        ModelError
        """
        are_frames = isinstance(coarse, pd.DataFrame) and isinstance(fine, pd.DataFrame)
        if are_frames and not fine.index.equals(coarse.index):
            rows = rows_by_name(coarse.index, fine.index, "fine runs")
            if len(alone := [*coarse.index[rows < 0], *fine.index.delete(rows[rows >= 0])]):
                raise InputError(f"Run {alone[0]} has only a coarse or only a fine run.")
            fine = fine.iloc[rows]
        rough = check_ensemble(coarse)
        better = check_like(fine, rough.layout, "ModelError")
        n = len(better)
        if n != len(rough.matrix):
            raise InputError(f"There are {len(rough.matrix)} coarse runs but {n} fine runs.")
        differences = better - rough.matrix
        error = cls(differences.mean(axis=0), None)
        # The factor 1 + 1/n allows for the bias being an estimate too.
        error._factor = (differences - error.bias) * np.sqrt((1 + 1 / n) / (n - 1))
        error._layout = rough.layout
        return error

    def __repr__(self) -> str:
        if self._factor is not None:
            return f"<ModelError from {len(self._factor)} pairs>"
        return f"ModelError(bias={self.bias!r}, covariance={self.covariance!r})"

    def _everywhere(self, layout: Layout) -> tuple[Array, Array] | None:
        """The bias and a factor of the covariance in the ensemble's columns, if known there."""
        if self._factor is None or self._layout is None:
            return None
        pairs = self._layout.restore(np.vstack([self.bias, self._factor]))
        rows = check_like(pairs, layout, "the sampler")
        return rows[0], rows[1:]

    def _at(
        self, operator: ObservationOperator, rows_of: Callable[[Any], Array | None]
    ) -> MatchedModelError:
        """`rows_of` the bias or the covariance says where each observation is in it."""
        n = len(operator)
        if (known := self._everywhere(operator.layout)) is not None:
            bias, factor = operator(known[0][None])[0], operator(known[1])
            return MatchedModelError(bias, np.zeros(n), factor, known)
        bias, covariance = (rearranged(each, rows_of) for each in (self.bias, self.covariance))
        bias = one_each(bias, n, "The model error's bias")
        if not np.isfinite(bias).all():
            raise InputError("The model error's bias holds NaN or inf.")
        if np.ndim(covariance) < 2:
            variances = one_each(covariance, n, "The model error's variance")
            if not (np.isfinite(variances) & (variances >= 0)).all():
                raise InputError("The model error's variances must be finite and not negative.")
            return MatchedModelError(bias, np.sqrt(variances))
        covariance = check_symmetric(covariance, n, "The model error's covariance")
        scale = np.sqrt(np.abs(np.diag(covariance)))
        scale[scale == 0] = 1
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        if variances.min(initial=0) < -1e-8 * n:
            raise InputError("The model error's covariance is not positive semi-definite.")
        factor = (axes * np.sqrt(np.maximum(variances, 0))).T * scale
        return MatchedModelError(bias, np.zeros(n), factor)
