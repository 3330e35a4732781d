"""The estimator interface that all samplers share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import field, replace
from functools import lru_cache
from numbers import Integral
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.forecast import Forecast, Model
from skdsi._conditioning.held_out import crps_ratio, held_out_forecasts
from skdsi._conditioning.latent import Steps, active, fit_latent_space, of_kept
from skdsi._conditioning.memory import FOR_A_MODEL_ERROR, FOR_A_PLAN, FOR_SCENARIOS, Job
from skdsi._conditioning.prior import Prior, take_older_prior
from skdsi._conditioning.stock_pipeline import REFUSAL, in_cross_val_predict, pipeline_around
from skdsi._conditioning.task import Draw, Method, Task
from skdsi._data.ensembles.ensemble import check_ensemble
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.errors import check_noise
from skdsi._data.measurements.model_error import ModelError
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.table import Defaults, ObservationTable, locate
from skdsi._numerics.arrays import Array
from skdsi._support.checks import check_count
from skdsi._support.findings import notify, recorded, warns
from skdsi._support.messages import advice
from skdsi._support.outlines import outline, require_unchanged
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

# Only `fit` reads these. Every other setting takes effect at the next `predict`.
_FITTED_SETTINGS = ("transformer", "constraints", "localization")


class _Learned:
    """A public attribute that shows a part of the sampler's Prior. A subclass may set its own."""

    def __init__(self, path: str, meaning: str) -> None:
        self.read, self.__doc__ = attrgetter(path), meaning

    def __get__(self, sampler: "Sampler | None", owner: type) -> Any:
        if sampler is None:
            return self
        check_is_fitted(sampler)
        return self.read(sampler._prior)


@estimator_class
class Sampler(Versioned, BaseEstimator, ABC):
    """A subclass adds its settings as fields, checks them in `_check`, and implements `_draw`."""

    observed: Any = None
    noise: Any = None
    n_samples: int | None = None
    constraints: Any = True
    model_error: ModelError | None = None
    discrepancy: bool = False
    drop_invalid: bool = False
    drop_unmatched: bool = False
    random_state: Any = None
    _prior: Prior = field(init=False)

    priors_ = _Learned("members", "The runs in use.")
    dropped_ = _Learned("dropped", "The runs that were left out, with the reason for each.")
    layout_ = _Learned("layout", "The series and the time of each column.")
    seed_ = _Learned("seed", "The seed that was drawn at the fit.")
    n_features_in_ = _Learned("layout.n_columns", "The number of entries in a run.")
    feature_names_in_ = _Learned("layout.feature_names", "The columns, if they have plain names.")

    @abstractmethod
    def _draw(self, task: Task) -> Draw: ...

    def _check(self, layout: Layout, transformer: Any) -> None:
        """Refuse further settings, before anything is learned."""

    def _method(self, prior: Prior) -> Method:
        count = len(prior.members) if self.n_samples is None else self.n_samples
        return Method(self._draw, check_count(count, "n_samples"), bool(self.discrepancy))

    def _transformer(self, ahead: Steps) -> Any:
        """What the sampler works through, if anything, given the steps `ahead` in a pipeline."""
        if ahead:
            raise InputError(
                f"The last step must be a sampler that takes a transformer and has none of its "
                f"own, not {self!r}. With such a one, write Sampler(transformer=encoder) or "
                "skdsi.make_pipeline(encoder, sampler)."
            )

    @warns
    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        scenarios: Any = None,
        scenario_probabilities: Any = None,
        controls: Any = None,
        parameters: Any = None,
        maps: Any = None,
    ) -> Self:
        """Take in the prior ensemble, and fit the transformer if there is one.

        A later change to `transformer`, `constraints` or `localization` needs another fit. The
        observations, errors, number of samples and seed can change without one.

        Parameters
        ----------
        X : DataFrame or array of shape (n_runs, n_columns) or (n_runs, n_series, n_times)
            The prior ensemble. One that is memory-mapped or above 128 MiB is not copied, so
            leave it unchanged while the sampler is in use.
        y : None
            Not used: `X` holds the history and the forecast.
        scenarios : array-like of shape (n_runs,) or Series, optional
            The geological scenario of each run. Each scenario is updated by itself and
            sampled in proportion to its posterior probability. A Series is joined by name.
        scenario_probabilities : dict, optional
            Each scenario's prior probability. By default, its share of the runs.
        controls : DataFrame of shape (n_runs, n_controls), optional
            The settings of each run after the history, such as pumping rates. `predict` can
            then forecast other plans. It is joined by the runs' names, and needs no transformer.
        parameters : DataFrame of shape (n_runs, n_parameters), optional
            The runs' model parameters, joined by name, for ``Posterior.parameters``.
        maps : dict of arrays of shape (n_runs, ...), optional
            Gridded results or properties by name, for ``Posterior.maps``. NaN marks an inactive
            cell, and minus infinity a dry one. xarray arrays are joined by name, and keep
            their coordinates. A map above 128 MiB is not copied, so leave it unchanged.

        Returns
        -------
        self
        """
        pipeline, X = pipeline_around(self, "fit", X)
        tables = {"scenarios": scenarios, "controls": controls, "parameters": parameters}
        tables |= {"scenario_probabilities": scenario_probabilities, "maps": maps}
        self._fit(pipeline, X, y, **tables)
        return self

    def _fit(
        self, pipeline: Pipeline | None, X: Any, y: Any, step_params: Any = (), **tables: Any
    ) -> None:
        """Fit, as the last step of `pipeline` if there is one. The others take `step_params`."""
        if y is not None:
            notify(
                "target-unused",
                "y is not used: each row of X is a whole run, and samples are of X. Put the "
                "history and the forecast side by side in X, and say with `observed` which is "
                "measured.",
            )
        ahead = [] if pipeline is None else active(pipeline.steps[:-1])
        transformer = self._transformer(ahead)
        ensemble = check_ensemble(X, drop_invalid=self.drop_invalid)
        self._check(ensemble.layout, transformer)
        self._check_shared(ensemble.layout, ensemble.matrix, transformer is not None)
        if transformer is not None and tables.get("controls") is not None:
            raise InputError(
                f"{type(self).__name__} cannot take controls, since it works with a transformer. "
                f"Use {advice('AutoSampler', '--method auto')}."
            )
        prior, space = Prior.of(ensemble, self.constraints, **tables), None
        self.__dict__.pop("_prior", None)
        if transformer is not None:
            # Without a seed of ours there is none to pass on, and `memory` still finds its entry.
            seed = None if self.random_state is None else _seed_from(self.random_state)
            memory = vars(self).get("memory") or (pipeline.memory if pipeline and ahead else None)
            params = [of_kept(each, ensemble.kept) for each in step_params]
            space = fit_latent_space(transformer, prior.members, prior.layout, memory, seed, params)
            space.show_in([step for _, step in ahead])
        self._prior = replace(
            prior,
            space=space,
            seed=_seed_from(self.random_state),
            seeded_by=self.random_state,
            settings=self._outlines(),
            steps=None if pipeline is None else outline(pipeline.steps[:-1]),
        )

    def _outlines(self) -> dict[str, Any]:
        return {name: outline(vars(self)[name]) for name in _FITTED_SETTINGS if name in vars(self)}

    def _check_shared(self, layout: Layout, members: Array, is_latent: bool) -> None:
        """Fail before a transformer trains, as far as that needs no measured value."""
        defaults, n_observations = replace(self._defaults(), model_error=None), 0
        has_only_limits = isinstance(self.observed, Observations) and not self.observed
        if defaults.has_entries and not has_only_limits:
            table = locate(defaults, layout, None)
            check_noise(table.noise, table.values, table.operator.describe)
            # Those within one step may yet be averaged.
            n_observations = len(np.unique(table.operator.after))
        if self.n_samples is not None:
            count = check_count(self.n_samples, "n_samples")
            job = Job(members, layout, n_observations, count, is_latent=is_latent)
            job.require(job.peak_bytes(self))

    def _job(self, runs: Array, layout: Layout, n_observations: int, n_samples: int) -> Job:
        """The sizes of a forecast, whether or not the sampler is fitted yet."""
        prior = vars(self).get("_prior")
        is_latent = (self._transformer([]) if prior is None else prior.space) is not None
        return Job(runs, layout, n_observations, n_samples, is_latent=is_latent)

    def _resolve(
        self, model: Model, d_obs: Any, controls: Any, stacks: bool
    ) -> tuple[list[ObservationTable], pd.Index | None, Array | None]:
        """The cases, their names and the plan, if there is room for their samples."""
        assert model.method is not None
        prior, count = model.prior, model.method.n_samples
        # The model would refuse too, but only with the size of the bare samples.
        tables, names = replace(model, method=None).resolve(d_obs)
        plan = model.read_plan(controls)
        most = max(int((~np.isnan(table.values)).sum()) for table in tables)
        job = replace(self._job(prior.members, prior.layout, most, count), n_cases=len(tables))
        further: float = len(tables) * (stacks and names is not None) + FOR_A_PLAN * (
            plan is not None
        )
        further += FOR_A_MODEL_ERROR * (self.model_error is not None)
        further += FOR_SCENARIOS * (prior.scenarios is not None)
        job.require(replace(job, further_copies=further).peak_bytes(self))
        return tables, names, plan

    def _defaults(self) -> Defaults:
        if not isinstance(self.discrepancy, bool | np.bool_):
            raise InputError(f"discrepancy must be True or False, not {self.discrepancy!r}.")
        if not isinstance(self.model_error, ModelError | None):
            raise InputError(f"model_error must be a skdsi.ModelError, not {self.model_error!r}.")
        return Defaults.of(self)

    def _model(self, pipeline: Pipeline | None = None) -> Model:
        """The fit with the present settings. Its seed stays until `random_state` changes."""
        self._require_current_fit(pipeline)
        prior, state = self._prior, self.random_state
        is_new = isinstance(state, Integral) or (state is not None and state is not prior.seeded_by)
        seed = _seed_from(copy.deepcopy(state)) if is_new else prior.seed
        return Model(prior, self._defaults(), self._method(prior), seed)

    def _upgrade(self, version: int) -> None:
        if version < 3:
            self.discrepancy = False
        if version < 4 and (prior := take_older_prior(self.__dict__, self._outlines())):
            self._prior = prior

    def _require_current_fit(self, pipeline: Pipeline | None = None) -> None:
        check_is_fitted(self)
        for name, at_fit in self._prior.settings.items():
            require_unchanged(getattr(self, name), at_fit, f"`{name}`")
        if pipeline is not None and self._prior.steps is not None:
            require_unchanged(pipeline.steps[:-1], self._prior.steps, "A step of the pipeline")
        elif pipeline is not None and active(pipeline.steps[:-1]):
            raise InputError(REFUSAL)

    def set_params(self, **params: Any) -> Self:
        """Set the sampler's parameters, and with ``transformer__`` those of its transformer."""
        transformer = params.get("transformer", vars(self).get("transformer"))
        inner = [name for name in params if name.startswith("transformer__")]
        if inner and transformer in (None, "passthrough"):
            name = type(self).__name__
            example = name if "transformer" in vars(self) else "ESMDARegressor"
            raise InputError(
                f"{inner[0]} cannot be set, since this {name} has no transformer. Give a sampler "
                f"one, as in {example}(PCAHistogramTransformer())."
            )
        return super().set_params(**params)

    def __sklearn_is_fitted__(self) -> bool:
        return "_prior" in vars(self)

    @property
    def constraints_(self) -> pd.DataFrame:
        """The constraints that samples obey, learned or given, as a table."""
        self._require_current_fit()
        return self._prior.constraints.to_frame(self._prior.layout)

    @warns
    def predict(self, X: Any = None, *, controls: Any = None) -> Any:
        """Draw posterior samples. The same fit and observations give the same samples.

        Parameters
        ----------
        X : Observations, or array-like of shape (n_observations,) or (n_cases, n_observations)
            The observations, d_obs. A row may also be a full run, whose unobserved entries
            are ignored. NaN switches an observation off. By default, the values in `observed`.
        controls : dict or Series, optional
            A plan: a value for each of the controls given to `fit`. Sample i is the same field
            under every plan, so two forecasts can be subtracted.

        Returns
        -------
        DataFrame or ndarray
            Samples in the form of the priors. Several cases add a leading axis, which in a
            DataFrame is the outer level of the index. ``cross_val_predict`` gets arrays.
        """
        model = self._model(pipeline_around(self, "predict", X)[0])
        tables, names, plan = self._resolve(model, X, controls, stacks=True)
        draws = [Forecast(model, table, plan is not None).samples(plan) for table in tables]
        layout, n = model.prior.layout, len(draws[0])
        if names is None:
            return layout.restore(draws[0], pd.RangeIndex(n, name="sample"))
        if layout.is_labelled and not in_cross_val_predict():
            index = pd.MultiIndex.from_product([names, range(n)], names=["case", "sample"])
            return layout.restore(np.vstack(draws), index)
        return np.reshape(draws, (len(draws), n, *layout.member_shape))

    @warns
    def assimilate(self, d_obs: Any = None, *, controls: Any = None) -> Any:
        """Condition on observations, and check them against the prior.

        Parameters
        ----------
        d_obs : Observations or array-like
            As for :meth:`predict`.
        controls : dict or Series, optional
            As for :meth:`predict`.

        Returns
        -------
        Posterior
            The samples of :meth:`predict`, with percentiles and diagnostics. Several cases give
            a list.

        Warns
        -----
        ConflictWarning
            If the prior cannot explain an observation, or all of them together.
        InputWarning
            If the posterior misses the history of a series, or the runs are too few.
        """
        model = self._model(pipeline_around(self, "assimilate", d_obs)[0])
        with recorded() as findings:
            tables, names, plan = self._resolve(model, d_obs, controls, stacks=False)
        forecasts = (Forecast(model, table, plan is not None) for table in tables)
        posteriors = [each.posterior(plan, findings) for each in forecasts]
        return posteriors[0] if names is None else posteriors

    @warns
    def score(self, X: Any, y: Any = None) -> float:
        """Score forecasts of held-out runs, as :func:`skdsi.metrics.crps_scorer` does.

        Parameters
        ----------
        X : DataFrame or array
            Runs that the sampler was not fitted on. They serve as truths.
        y : None
            Ignored.

        Returns
        -------
        float
            Minus the CRPS as a share of the prior's: 0 is perfect, and -1 no better than the prior.
        """
        model = self._model(pipeline_around(self, "score", X)[0])
        return -crps_ratio(held_out_forecasts(self, model, X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    if type(random_state) is int:
        return _seed_from_number(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


@lru_cache
def _seed_from_number(number: int) -> int:
    """Remembered, since seeding a RandomState is slow beside a small forecast."""
    return _seed_from(np.random.RandomState(number))
