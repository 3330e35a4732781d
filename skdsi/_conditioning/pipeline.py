"""The flat spelling of a sampler with its transformers."""

from dataclasses import replace
from inspect import signature
from typing import Any, Self

from sklearn import get_config, pipeline
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.forecast import Model
from skdsi._conditioning.latent import Steps, active
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.sampler import Sampler
from skdsi._conditioning.stock_pipeline import REFUSAL, sole_encoder
from skdsi._data.ensembles.ensemble import check_ensemble
from skdsi._data.measurements.table import Defaults
from skdsi._support.findings import warns
from skdsi._support.messages import listing
from skdsi._support.outlines import outline
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


class SamplerPipeline(Versioned, Pipeline):
    """A Pipeline whose earlier steps become the last one's `transformer`."""

    steps: Steps

    @warns
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit a copy of every step, as the sampler does its own transformer."""
        fitted = Pipeline(clone(self.steps, safe=False), memory=self.memory)
        *earlier, tables = _routed(fitted, params)
        fitted[-1]._fit(fitted, X, y, earlier, **tables)
        self.steps = fitted.steps
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_prior" in vars(last := self.steps[-1][1]) and last._prior.steps is not None

    def _upgrade(self, version: int) -> None:
        if version > 1:
            return
        *earlier, (_, sampler) = self.steps
        was_current = self.__dict__.pop("_is_current")
        if sampler.__dict__.pop("_earlier_steps", None) is not None and was_current:
            sampler._prior = replace(sampler._prior, steps=outline(earlier))

    def _sampler(self) -> Sampler:
        check_is_fitted(self)
        self[-1]._require_current_fit(self)
        return self[-1]

    @warns
    def predict(self, X: Any = None, *, controls: Any = None) -> Any:
        """Draw posterior samples. The measurements do not pass through the transformers."""
        return self._sampler().predict(X, controls=controls)

    @warns
    def assimilate(self, d_obs: Any = None, *, controls: Any = None) -> Any:
        """Return the :class:`~skdsi.Posterior`."""
        return self._sampler().assimilate(d_obs, controls=controls)

    @warns
    def score(self, X: Any, y: Any = None) -> float:
        """Score forecasts of the held-out members `X`."""
        return self._sampler().score(X)

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        if isinstance(index, slice) and not (part.steps and part.steps[-1] is self.steps[-1]):
            return Pipeline(part.steps, memory=self.memory, verbose=self.verbose)
        return part


def _routed(pipeline: Pipeline, params: dict[str, Any]) -> list[dict[str, Any]]:
    """The keywords of each step's fit. Those of the sampler need no prefix and no request."""
    routed: dict[str, dict[str, Any]] = {name: {} for name, _ in active(pipeline.steps)}
    last, requested = pipeline.steps[-1][0], {}
    tables = signature(Sampler.fit).parameters.keys() - {"self", "X", "y"}
    for key, value in params.items():
        step, _, name = key.partition("__") if "__" in key else (last, "", key)
        if step in routed and (step != last or name in tables):
            routed[step][name] = value
        elif get_config()["enable_metadata_routing"]:
            requested[key] = value
        else:
            raise InputError(
                f"No step of the pipeline takes {key}. The sampler takes "
                f"{listing(sorted(tables))}. Write any other keyword as step__name, where the "
                f"steps are {listing(routed)}."
            )
    if requested:
        asked = process_routing(pipeline, "fit", **requested)
        for step, own in routed.items():
            own |= asked[step].get("fit") or asked[step].get("fit_transform", {})
    return list(routed.values())


def _last_step(pipeline: Pipeline) -> Any:
    """That of a pipeline whose earlier steps can be decoded."""
    is_stock = not isinstance(pipeline, SamplerPipeline)
    if is_stock and active(pipeline.steps[:-1]) and sole_encoder(pipeline) is None:
        raise InputError(REFUSAL)
    return pipeline[-1]


def _unwrapped(estimator: Any) -> Any:
    """What a frozen estimator or a fitted search stands for."""
    if isinstance(estimator, FrozenEstimator):
        return _unwrapped(estimator.estimator)
    best = getattr(estimator, "best_estimator_", None)
    return estimator if best is None else _unwrapped(best)


def fitted_sampler(estimator: Any) -> Any:
    """The sampler inside a search or a pipeline. It may be another library's."""
    if isinstance(estimator := _unwrapped(estimator), SamplerPipeline):
        return estimator._sampler()
    if isinstance(estimator, Pipeline):
        sampler = fitted_sampler(last := _last_step(estimator))
        if isinstance(sampler, Sampler) and (sampler is last or active(estimator.steps[:-1])):
            sampler._require_current_fit(estimator)
        return sampler
    if isinstance(estimator, Sampler):
        estimator._require_current_fit()
    elif "observed" not in dir(estimator):
        raise InputError(f"A sampler is needed here, not {type(estimator).__name__}.")
    return estimator


def model_of(source: Any) -> Model:
    """That of a fitted sampler in any spelling, or of a bare ensemble."""
    if not isinstance(source, BaseEstimator):
        return Model(Prior.of(check_ensemble(source)), Defaults())
    if not isinstance(sampler := fitted_sampler(source), Sampler):
        raise InputError(f"A skdsi sampler is needed here, not {type(sampler).__name__}.")
    return sampler._model()


def unfitted_sampler(estimator: Any, seed: int | None = None) -> Sampler:
    """A new sampler with the settings of any spelling: earlier steps become its transformer.

    It gets the `seed` if it has none.
    """
    if isinstance(estimator := _unwrapped(estimator), Pipeline):
        sampler = unfitted_sampler(_last_step(estimator), seed)
        if ahead := active(estimator.steps[:-1]):
            transformer = clone(sampler._transformer(ahead), safe=False)
            memory = vars(sampler)["memory"] or estimator.memory
            sampler.__dict__.update(transformer=transformer, memory=memory)
        return sampler
    if not isinstance(estimator, Sampler):
        raise InputError(f"A sampler is needed here, not {type(estimator).__name__}.")
    sampler = clone(estimator)
    sampler.random_state = seed if sampler.random_state is None else sampler.random_state
    return sampler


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
