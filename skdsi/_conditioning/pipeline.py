"""The flat spelling of a sampler with its transformers."""

from typing import Any, Self

from sklearn import pipeline
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.latent import Steps, active
from skdsi._conditioning.sampler import Sampler, warn_of_target
from skdsi._conditioning.stock_pipeline import REFUSAL, sole_encoder
from skdsi._support.outlines import outline
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


class SamplerPipeline(Versioned, Pipeline):
    """A Pipeline whose earlier steps become the last one's `transformer`."""

    steps: Steps

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit a copy of every step, as the sampler does its own transformer."""
        warn_of_target(y)
        name = self.steps[-1][0]
        fitted = Pipeline(clone(self.steps, safe=False), memory=self.memory)
        fitted[-1]._fit_behind(
            fitted, X, **{key.removeprefix(f"{name}__"): value for key, value in params.items()}
        )
        self.steps = fitted.steps
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return vars(self.steps[-1][1]).get("_steps_at_fit") is not None

    def _upgrade(self, version: int) -> None:
        if version > 1:
            return
        *earlier, (_, sampler) = self.steps
        was_current = self.__dict__.pop("_is_current")
        if sampler.__dict__.pop("_earlier_steps", None) is not None and was_current:
            sampler._steps_at_fit = outline(earlier)

    def _sampler(self) -> Sampler:
        check_is_fitted(self)
        self[-1]._require_current_fit(self)
        return self[-1]

    def predict(self, X: Any = None, *, controls: Any = None) -> Any:
        """Draw posterior samples. The measurements do not pass through the transformers."""
        return self._sampler().predict(X, controls=controls)

    def assimilate(self, d_obs: Any = None, *, controls: Any = None) -> Any:
        """Return the :class:`~skdsi.Posterior`."""
        return self._sampler().assimilate(d_obs, controls=controls)

    def score(self, X: Any, y: Any = None) -> float:
        """Score forecasts of the held-out members `X`."""
        return self._sampler().score(X)

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        if isinstance(index, slice) and not (part.steps and part.steps[-1] is self.steps[-1]):
            return Pipeline(part.steps, memory=self.memory, verbose=self.verbose)
        return part


def sampler_of(estimator: Any) -> Any:
    """The estimator itself, or its last step if it is a pipeline that can be decoded."""
    if not isinstance(estimator, Pipeline):
        return estimator
    is_stock = not isinstance(estimator, SamplerPipeline)
    if is_stock and active(estimator.steps[:-1]) and sole_encoder(estimator) is None:
        raise InputError(REFUSAL)
    return sampler_of(estimator[-1])


def fitted_sampler(estimator: Any) -> Any:
    """The sampler inside a search or a pipeline. It may be another library's."""
    if isinstance(estimator, SamplerPipeline):
        return estimator._sampler()
    if isinstance(estimator, Pipeline):
        sampler = fitted_sampler(sampler_of(estimator))
        if isinstance(sampler, Sampler) and (
            sampler is estimator[-1] or active(estimator.steps[:-1])
        ):
            sampler._require_current_fit(estimator)
        return sampler
    if isinstance(estimator, FrozenEstimator):
        return fitted_sampler(estimator.estimator)
    if isinstance(estimator, Sampler):
        estimator._require_current_fit()
    elif (best := getattr(estimator, "best_estimator_", None)) is not None:
        return fitted_sampler(best)
    elif "observed" not in dir(estimator):
        raise InputError(f"A sampler is needed here, not {type(estimator).__name__}.")
    return estimator


def make_pipeline(*steps: Any, memory: Any = None) -> Pipeline:
    """Chain transformers and a sampler, which then samples in their latent space.

    This gives the same samples as ``Sampler(transformer=...)``. So does scikit-learn's own
    Pipeline, but only with one of skdsi's transformers ahead of the sampler.

    Parameters
    ----------
    *steps : estimators
        Any number of transformers with ``inverse_transform``, then a sampler.
    memory : str or joblib.Memory, optional
        A cache for the fitted transformers.

    Returns
    -------
    Pipeline
        With ``fit``, ``predict``, ``assimilate`` and ``score``. Steps are named after their
        classes, in lower case.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.decomposition import PCA
    >>> from sklearn.preprocessing import StandardScaler
    >>> import skdsi
    >>> priors = np.random.default_rng(0).standard_normal((200, 30)).cumsum(axis=1)
    >>> sampler = skdsi.ESMDARegressor(observed=[4, 9], noise=0.5, random_state=0)
    >>> model = skdsi.make_pipeline(StandardScaler(), PCA(10), sampler).fit(priors)
    >>> model.predict([1.0, 2.0]).shape
    (200, 30)
    """
    if not steps or not isinstance(steps[-1], Sampler):
        raise InputError("The last step of skdsi.make_pipeline must be a sampler.")
    return SamplerPipeline(pipeline.make_pipeline(*steps).steps, memory=memory)
