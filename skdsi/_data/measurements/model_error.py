"""The difference between reality and the simulator."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import check_ensemble, check_like
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.noise import check_symmetric, one_each
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._numerics.arrays import Array
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


class ModelError(Versioned):
    """Gaussian model error: reality is the simulated value plus `bias`, give or take.

    Given this way it describes the observed entries, and the forecast is of the simulator's
    output. From :meth:`from_pairs` it covers every entry, and corrects the forecast as well.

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
        """Estimate the error from geological models that were each run both ways.

        Parameters
        ----------
        coarse : DataFrame or array
            Runs of the simulator behind the prior ensemble, with the prior's columns.
        fine : DataFrame or array
            The same members from the better simulator. DataFrames are joined by member name.

        Returns
        -------
        ModelError
        """
        are_frames = isinstance(coarse, pd.DataFrame) and isinstance(fine, pd.DataFrame)
        if are_frames and not fine.index.equals(coarse.index):
            if len(alone := coarse.index.symmetric_difference(fine.index, sort=False)):
                raise InputError(f"Member {alone[0]} has only a coarse or only a fine run.")
            fine = fine.loc[coarse.index]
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

    def _is_uniform(self) -> bool:
        """Whether it is the same at any entry."""
        return all(np.isscalar(each) for each in (self.bias, self.covariance))

    def _everywhere(self, layout: Layout) -> tuple[Array, Array] | None:
        """The bias and a factor of the covariance in the ensemble's columns, if known there."""
        if self._factor is None or self._layout is None:
            return None
        pairs = self._layout.restore(np.vstack([self.bias, self._factor]))
        rows = check_like(pairs, layout, "the sampler")
        return rows[0], rows[1:]

    def _draw(
        self, operator: ObservationOperator, n: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw `n` errors in every column, which are 0 if unknown there, and where observed."""
        if (known := self._everywhere(operator.layout)) is not None:
            errors = known[0] + rng.standard_normal((n, len(known[1]))) @ known[1]
            return errors, operator(errors)
        bias, independent, factor = self._at(operator)
        errors = bias + independent * rng.standard_normal((n, len(bias)))
        if factor is not None:
            errors += rng.standard_normal((n, len(factor))) @ factor
        return np.zeros((n, 1)), errors

    def _at(self, operator: ObservationOperator) -> tuple[Array, Array, Array | None]:
        """The bias, independent standard deviations and a covariance factor, where observed."""
        n = len(operator)
        if (known := self._everywhere(operator.layout)) is not None:
            return operator(known[0][None])[0], np.zeros(n), operator(known[1])
        bias = one_each(self.bias, n, "The model error's bias")
        if not np.isfinite(bias).all():
            raise InputError("The model error's bias holds NaN or inf.")
        if np.ndim(self.covariance) < 2:
            variances = one_each(self.covariance, n, "The model error's variance")
            if not (np.isfinite(variances) & (variances >= 0)).all():
                raise InputError("The model error's variances must be finite and not negative.")
            return bias, np.sqrt(variances), None
        covariance = check_symmetric(self.covariance, n, "The model error's covariance")
        scale = np.sqrt(np.abs(np.diag(covariance)))
        scale[scale == 0] = 1
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        if variances[0] < -1e-8 * n:
            raise InputError("The model error's covariance is not positive semi-definite.")
        return bias, np.zeros(n), (axes * np.sqrt(np.maximum(variances, 0))).T * scale
