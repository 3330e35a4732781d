"""What our transformers share: ensemble forms, validation and feature names."""

from abc import abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.latent import Encoder
from skdsi._conditioning.sampler import Sampler
from skdsi._conditioning.stock_pipeline import MARK, stands_aside
from skdsi._data.ensembles.ensemble import check_ensemble, check_like, record_features, to_array
from skdsi._data.ensembles.scoring import score_weights, share_of_prior
from skdsi._numerics.arrays import Array
from skdsi._numerics.moments import column_moments
from skdsi._support.checks import require_memory
from skdsi._support.findings import warns
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


class LatentTransformer(
    Versioned, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, Encoder
):
    """A subclass stores `n_series`, sets `n_components_` in `_fit`, and sees only matrices."""

    n_series: int | None
    n_components_: int
    # The moments and the size of the prior. Format 1 has none.
    _prior: tuple[tuple[Array, Array], int] | None = None

    @abstractmethod
    def _fit(self, matrix: Array) -> None: ...

    @abstractmethod
    def _encode(self, matrix: Array) -> Array: ...

    @abstractmethod
    def _decode(self, latents: Array) -> Array: ...

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    @warns
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the parameterisation from a prior ensemble.

        Parameters
        ----------
        X : DataFrame or array of shape (n_runs, n_columns) or (n_runs, n_series, n_times)
            The prior ensemble.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        ensemble = check_ensemble(X, self.n_series)
        require_memory(16 * ensemble.matrix.size, f"Fitting {type(self).__name__}")
        before = dict(self.__dict__)
        try:
            record_features(self, ensemble.layout)
            self._fit(np.asarray(ensemble.matrix, dtype=np.float64))
        except Exception:
            # Otherwise an earlier fit would decode into the new ensemble's columns.
            self.__dict__ = before
            raise
        self._prior = column_moments(ensemble.matrix), len(ensemble.matrix)
        return self

    def transform(self, X: Any) -> Any:
        """Encode runs.

        Parameters
        ----------
        X : DataFrame or array
            Runs with the columns of the fitted ensemble.

        Returns
        -------
        ndarray of shape (n_runs, n_components_)
        """
        check_is_fitted(self, "n_components_")
        return self._encode(check_like(X, self.layout_, type(self).__name__))

    def inverse_transform(self, X: Any) -> Any:
        """Decode latent vectors.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_components_)
            The latent vectors.

        Returns
        -------
        DataFrame or ndarray
            Runs in the form of the fitted ensemble.
        """
        check_is_fitted(self, "n_components_")
        latents = np.asarray(to_array(X), dtype=np.float64)
        if latents.shape[1:] != (self.n_components_,):
            raise InputError(
                f"Latent vectors have the shape {latents.shape}, but this {type(self).__name__} "
                f"has {self.n_components_} components."
            )
        if not np.isfinite(latents).all():
            raise InputError("The latent vectors hold NaN or inf.")
        require_memory(8 * len(latents) * self.layout_.n_columns, f"Decoding {len(latents):,} rows")
        index = X.index if isinstance(X, pd.DataFrame) else None
        return self.layout_.restore(self._decode(latents), index)

    def score(self, X: Any, y: Any = None) -> float:
        """Score the reconstruction of held-out runs.

        Parameters
        ----------
        X : DataFrame or array
            Runs that the transformer was not fitted on.
        y : None
            Ignored.

        Returns
        -------
        float
            Minus the absolute error as a share of the prior mean's: 0 is perfect, and -1 no better
            than that mean. Each series counts in units of its standard deviation in the prior.
        """
        check_is_fitted(self, "n_components_")
        members = check_like(X, self.layout_, type(self).__name__)
        moments, n = self._prior or (column_moments(members), len(members))
        weights = score_weights(moments, n, members, self.layout_, moments[1] > 0)
        loss, prior_loss = (
            np.abs(guess - members).sum(axis=0)
            for guess in (self._decode(self._encode(members)), moments[0])
        )
        return -share_of_prior(loss, prior_loss, weights)

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if stands_aside(self, Sampler, must=True):
            setattr(twin, MARK, True)
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _standing_aside(method: Callable[..., Any]) -> Callable[..., Any]:
    """Ahead of a sampler in a stock Pipeline, pass the input on. See `stock_pipeline`."""

    @wraps(method)
    def wrapped(self: Encoder, X: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return X if stands_aside(self, Sampler) else method(self, X, *args, **kwargs)
        except InputError:
            if stands_aside(self, Sampler, must=True):
                return X
            raise

    return warns(wrapped)


# Done afterwards, to get outside the wrappers by which `set_output` labels the result as latents.
for _name in ("transform", "fit_transform"):
    setattr(LatentTransformer, _name, _standing_aside(getattr(LatentTransformer, _name)))
