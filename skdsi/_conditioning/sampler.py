"""The estimator interface that all samplers share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import asdict, field, replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.forecast import Forecast
from skdsi._conditioning.held_out import crps_ratio, held_out_forecasts
from skdsi._conditioning.inequalities import draw_within
from skdsi._conditioning.latent import active
from skdsi._conditioning.scenarios import Scenarios, log_likelihoods, read_scenarios
from skdsi._conditioning.stock_pipeline import REFUSAL, in_cross_val_predict, pipeline_around
from skdsi._conditioning.task import Draw, Method, Task, draw_by_group
from skdsi._constraints.settings import hard_constraints, learn_constraints
from skdsi._data.ensembles.ensemble import Ensemble, check_ensemble, record_features, warn_of_doubts
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.conversion import in_units_of
from skdsi._data.measurements.measurements import Measurements, give_errors
from skdsi._data.measurements.model_error import ModelError
from skdsi._data.measurements.noise import assumed_noise
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.reading import (
    check_own_observations,
    follow_entries,
    locate,
    read_observed,
)
from skdsi._decisions.controls import Controls
from skdsi._decisions.tables import join_by_member
from skdsi._discrepancy.estimate import Estimate, estimate
from skdsi._discrepancy.real_field import realise
from skdsi._discrepancy.screening import screened
from skdsi._numerics.arrays import Array
from skdsi._numerics.weights import systematic_resample
from skdsi._results.collapse import review_collapse
from skdsi._results.history_fit import review_fit
from skdsi._results.soundness import require_sound
from skdsi._results.status import review_limits, review_observations
from skdsi._support.checks import check_count, require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import advice
from skdsi._support.outlines import outline, require_unchanged
from skdsi._support.persistence import Cache, Versioned
from skdsi._support.threads import one_thread
from skdsi.exceptions import InputError

# A larger ensemble is referred to, because a copy would cost more than the forecast.
_COPIED_UP_TO_BYTES = 2**27
# Only `fit` reads these. Every other setting takes effect at the next `predict`.
_FITTED_SETTINGS = ("transformer", "constraints", "localization")


@estimator_class
class Sampler(Versioned, BaseEstimator, ABC):
    """A subclass adds its settings as fields, checks them in `_prepare`, and implements `_draw`."""

    observed: Any = None
    noise: Any = None
    n_samples: int | None = None
    constraints: Any = True
    model_error: ModelError | None = None
    discrepancy: bool = False
    drop_invalid: bool = False
    drop_unmatched: bool = False
    random_state: Any = None
    layout_: Layout = field(init=False)

    # Whether gross readings, downtime and lasting changes are sought even without `discrepancy`.
    _always_screens: ClassVar[bool] = False

    def _prepare(self) -> None:
        """Check further settings, and learn what needs no observations."""

    @abstractmethod
    def _draw(self, task: Task) -> Draw: ...

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        scenarios: Any = None,
        scenario_probabilities: Any = None,
        controls: Any = None,
        parameters: Any = None,
    ) -> Self:
        """Take in the prior ensemble, and fit the transformer if there is one.

        A later change to `transformer`, `constraints` or `localization` needs another fit. The
        observations, errors, number of samples and seed can change without one.

        Parameters
        ----------
        X : DataFrame or array of shape (n_members, n_columns) or (n_members, n_series, n_times)
            The prior ensemble. One that is memory-mapped or above 128 MiB is not copied, so
            leave it unchanged while the sampler is in use.
        y : None
            Not used: `X` holds the history and the forecast.
        scenarios : array-like of shape (n_members,) or Series, optional
            The geological scenario of each member. Each scenario is updated by itself and
            sampled in proportion to its posterior probability. A Series is joined by name.
        scenario_probabilities : dict, optional
            Each scenario's prior probability. By default, its share of the members.
        controls : DataFrame of shape (n_members, n_controls), optional
            What each member was run with after the history, such as pumping rates. `predict` can
            then forecast other plans. It is joined by member name, and needs no transformer.
        parameters : DataFrame of shape (n_members, n_parameters), optional
            The members' model parameters, joined by name, for ``Posterior.parameters``.

        Returns
        -------
        self
        """
        pipeline, X = pipeline_around(self, "fit", X)
        warn_of_target(y)
        self._fit_behind(pipeline, X, scenarios, scenario_probabilities, controls, parameters)
        return self

    def _fit_behind(
        self,
        pipeline: Pipeline | None,
        X: Any,
        scenarios: Any = None,
        scenario_probabilities: Any = None,
        controls: Any = None,
        parameters: Any = None,
    ) -> None:
        """Fit, as the last step of `pipeline` if there is one."""
        if pipeline is not None and active(pipeline.steps[:-1]):
            raise InputError(
                f"The last step must be a sampler that takes a transformer and has none of its "
                f"own, not {self!r}. With such a one, write Sampler(transformer=encoder) or "
                "skdsi.make_pipeline(encoder, sampler)."
            )
        ensemble = check_ensemble(X, drop_invalid=self.drop_invalid)
        self._check_settings(ensemble)
        warn_of_doubts(ensemble)
        groups = read_scenarios(scenarios, scenario_probabilities, X, ensemble.kept)
        if controls is not None:
            self._require_plans()
            controls = Controls(join_by_member(controls, X, ensemble.kept, "controls"))
        if parameters is not None:
            parameters = join_by_member(parameters, X, ensemble.kept, "parameters")
        constraints = learn_constraints(self.constraints, ensemble)
        matrix = ensemble.matrix
        is_small = matrix.nbytes <= _COPIED_UP_TO_BYTES and not isinstance(matrix, np.memmap)

        # This marks a sampler as fitted, so a failed fit leaves none half made.
        self.__dict__.pop("seed_", None)
        record_features(self, ensemble.layout)
        self.priors_ = np.array(matrix, order="C") if is_small else matrix
        self.dropped_ = {**ensemble.layout.attrs.get("dropped", {}), **ensemble.dropped}
        self._members = ensemble.members.to_numpy() if isinstance(X, pd.DataFrame) else None
        self._ranges = ensemble.high - ensemble.low
        self._scenarios, self._constraints = groups, constraints
        self._controls, self._parameters, self._cache = controls, parameters, Cache()
        self._prepare()
        self._note_settings(pipeline)
        self.seed_, self._seeded_by = self._new_seed(), self.random_state

    def _require_plans(self) -> None:
        """Refuse controls, if the sampler cannot draw from members that were moved."""

    def _note_settings(self, pipeline: Pipeline | None) -> None:
        settings = {name: value for name, value in vars(self).items() if name in _FITTED_SETTINGS}
        self._settings_at_fit = {name: outline(value) for name, value in settings.items()}
        self._steps_at_fit = None if pipeline is None else outline(pipeline.steps[:-1])

    def _upgrade(self, version: int) -> None:
        state = self.__dict__
        if version < 3:
            state["discrepancy"] = False
        if version > 1:
            return
        state.update(_controls=None, _parameters=None, _cache=Cache())
        are_current = state.pop("_fingerprints", {})
        if "_spread" in state:
            self._ranges = state.pop("_spread")
            self._note_settings(None)
            self._settings_at_fit |= {name: None for name, is_ in are_current.items() if not is_}
            self._seeded_by, low = self.random_state, self.priors_.min(axis=0).astype(float)
            self.layout_.note_shut_wells(low)
            constraints = self.constraints if are_current.get("constraints", True) else False
            self._constraints.hard = hard_constraints(
                constraints, self.layout_, low, self.priors_.max(axis=0)
            )

    def _require_current_fit(self, pipeline: Pipeline | None = None) -> None:
        check_is_fitted(self)
        for name, at_fit in self._settings_at_fit.items():
            require_unchanged(getattr(self, name), at_fit, f"`{name}`")
        if pipeline is not None and self._steps_at_fit is not None:
            require_unchanged(pipeline.steps[:-1], self._steps_at_fit, "A step of the pipeline")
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

    def _new_seed(self) -> int:
        return _seed_from(self.random_state)

    def _rng(self) -> np.random.Generator:
        """The same on every call, until `random_state` changes."""
        state = self.random_state
        is_new = isinstance(state, Integral) or (state is not None and state is not self._seeded_by)
        return np.random.default_rng(_seed_from(copy.deepcopy(state)) if is_new else self.seed_)

    def _check_settings(self, ensemble: Ensemble) -> None:
        """Fail before a transformer trains, not after."""
        if self.n_samples is not None:
            self._require_room(check_count(self.n_samples, "n_samples"), ensemble.matrix)
        self._check_model_error()
        check_own_observations(self.observed, self.noise, ensemble.layout, self.drop_unmatched)

    def _check_model_error(self) -> None:
        if not isinstance(self.discrepancy, bool | np.bool_):
            raise InputError(f"discrepancy must be True or False, not {self.discrepancy!r}.")
        if not isinstance(self.model_error, ModelError | None):
            raise InputError(f"model_error must be a skdsi.ModelError, not {self.model_error!r}.")

    @staticmethod
    def _require_room(n_samples: int, priors: Array) -> None:
        n_columns = priors.shape[1]
        require_memory(
            8.0 * n_samples * (n_columns + 2 * min(priors.shape)),
            f"Drawing {n_samples:,} samples of {n_columns:,} columns",
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "seed_")

    @property
    def constraints_(self) -> pd.DataFrame:
        """The constraints that samples obey, learned or given, as a table."""
        self._require_current_fit()
        return self._constraints.to_frame(self.layout_)

    def predict(self, X: Any = None, *, controls: Any = None) -> Any:
        """Draw posterior samples. The same fit and observations give the same samples.

        Parameters
        ----------
        X : Observations, or array-like of shape (n_observations,) or (n_cases, n_observations)
            The measurements, d_obs. A row may also be a full member, whose unobserved entries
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
        cases, names = self._read(X, "predict")
        plan = self._read_plan(controls)
        layout, n = self.layout_, self._sample_count()
        draws = [Forecast(self, stated, plan is not None).samples(plan) for stated in cases]
        if names is None:
            return layout.restore(draws[0], pd.RangeIndex(n, name="sample"))
        if layout.form in ("frame", "plain") and not in_cross_val_predict():
            index = pd.MultiIndex.from_product([names, range(n)], names=["case", "sample"])
            return layout.restore(np.vstack(draws), index)
        return np.reshape(draws, (len(draws), n, *layout.member_shape))

    def assimilate(self, d_obs: Any = None, *, controls: Any = None) -> Any:
        """Condition on measurements, and check them against the prior.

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
            If the posterior misses the history of a series, or the members are too few.
        """
        cases, names = self._read(d_obs)
        plan = self._read_plan(controls)
        posteriors = [Forecast(self, each, plan is not None).posterior(plan) for each in cases]
        return posteriors[0] if names is None else posteriors

    def score(self, X: Any, y: Any = None) -> float:
        """Score forecasts of held-out members, as :func:`skdsi.metrics.crps_scorer` does.

        Parameters
        ----------
        X : DataFrame or array
            Members that the sampler was not fitted on. They serve as truths.
        y : None
            Ignored.

        Returns
        -------
        float
            Minus the CRPS as a share of the prior's: 0 is perfect, and -1 no better than the prior.
        """
        pipeline, X = pipeline_around(self, "score", X)
        self._require_current_fit(pipeline)
        return -crps_ratio(held_out_forecasts(self, X))

    def _read(self, d_obs: Any, method: str = "") -> tuple[Iterator[Measurements], pd.Index | None]:
        """Each case as it was stated, and the names of the cases; None for a single one."""
        pipeline, d_obs = pipeline_around(self, method, d_obs)
        self._require_current_fit(pipeline)
        self._check_model_error()
        rows, names, operator, noise = read_observed(
            d_obs, self.observed, self.noise, self.layout_, self.drop_unmatched, type(self).__name__
        )
        self._require_room(len(rows) * self._sample_count(), self.priors_)
        if noise is None:
            noise = assumed_noise(operator(self.priors_))
        error = follow_entries(self.model_error, self.observed, operator)
        stated, limits = self.observed if d_obs is None else d_obs, []
        for sign, each in stated._limits() if isinstance(stated, Observations) else ():
            limits.append((sign, self._read_limits(in_units_of(each, self.layout_))))
        cases = (
            give_errors(row, operator, noise, self._ranges, self.priors_[0], error) for row in rows
        )
        return (replace(each, limits=tuple(limits)) for each in cases), names

    def _read_plan(self, controls: Any) -> Array | None:
        if controls is None:
            if self._controls is not None:
                notify(
                    "no-plan",
                    f"No plan is given with {advice('`controls`', '--plan')}, so the forecast "
                    "mixes the plans of all members.",
                )
            return None
        plan = self._fitted_controls().read(controls)
        self._fitted_controls().review(plan)
        return plan

    def _fitted_controls(self) -> Controls:
        if self._controls is None:
            way = advice("fit(priors, controls=table)", "--controls")
            raise InputError(f"A plan needs the controls of the members. Give them with {way}.")
        return self._controls

    def _read_limits(self, given: Observations) -> Measurements:
        operator, noise = locate(None, None, self.layout_, self.drop_unmatched, given)
        error = self.model_error
        # One that is known in every column is in the samples by the time that they are compared.
        if error is not None and (error._factor is not None or not error._is_uniform()):
            error = None
        return give_errors(given.values, operator, noise, self._ranges, self.priors_[0], error)

    def _stated_prior(self) -> Array | None:
        """Runs from the prior, if the scenarios' probabilities or a model error alter it."""
        runs, rng = self.priors_, np.random.default_rng(0)
        if self._scenarios is not None and (weights := self._scenarios.weights()) is not None:
            # Enough runs for the least likely members to appear, within reason.
            count = min(round(1 / weights[weights > 0].min()), 5 * len(runs))
            runs = runs[systematic_resample(weights, max(count, len(runs)), rng)]
        if self.model_error and (known := self.model_error._everywhere(self.layout_)) is not None:
            runs = runs + known[0] + rng.standard_normal((len(runs), len(known[1]))) @ known[1]
            self._constraints.surviving(runs).enforce(runs, np.empty(0))
        return None if runs is self.priors_ else runs

    def _with_members(self, members: Array) -> Self:
        """A copy that draws from other `members`, as they are."""
        other = copy.copy(self)
        other.priors_, other._ranges = members, np.ptp(members, axis=0)
        other._controls, other._parameters, other._cache = None, None, Cache()
        return other

    def _without(self, rows: Array) -> Self:
        """A copy that draws from the other members only."""
        kept = np.delete(np.arange(len(self.priors_)), rows)
        other = self._with_members(self.priors_[kept])
        if (scenarios := self._scenarios) is not None:
            other._scenarios = Scenarios(scenarios.names, scenarios.codes[kept], scenarios.prior)
        return other

    def _sample_count(self) -> int:
        if self.n_samples is None:
            return len(self.priors_)
        return check_count(self.n_samples, "n_samples")

    def _screen(self, stated: Measurements) -> tuple[Measurements, Estimate | None]:
        """The measurements as the algorithm is to take them, and what the histories show."""
        if not (self.discrepancy or self._always_screens):
            return stated, None
        with one_thread():
            found = estimate(stated, self.priors_, self._constraints, bool(self.discrepancy))
            return screened(stated, found), found

    def _method(self, task: Task) -> tuple[Method, dict[str, Any]]:
        """What draws the samples in every scenario, and the diagnostics that go with it."""
        return self._draw, {}

    def _has_collapsed(self, task: Task, samples: Array, is_localized: bool = False) -> bool:
        return review_collapse(task.measured, task.simulated, self.priors_, samples, is_localized)

    def _condition(
        self, stated: Measurements
    ) -> tuple[Draw, Task, Array, dict[str, Array], Estimate | None]:
        measured, found = self._screen(stated)
        simulated = measured.selection(self.priors_)
        conflicts = review_observations(measured, simulated)
        review_limits(measured, self.priors_)
        task = Task(measured, slice(None), simulated, self._sample_count(), self._rng())
        method, notes = self._method(task)
        draw = self._draw_within_limits(task, partial(self._draw_constrained, task, method, found))
        require_sound(draw.samples, measured)
        if found and found.drift:
            notes["drift"] = asdict(found.drift)
        draw.diagnostics |= {**notes, "collapsed": self._has_collapsed(task, draw.samples)}
        fit = review_fit(measured, conflicts, draw.samples, draw.holds_model_error)
        return draw, task, conflicts, fit, found

    def _draw_constrained(
        self, task: Task, method: Method, found: Estimate | None, n_samples: int
    ) -> Draw:
        """The learned laws are the simulator's, so they come before the model error."""
        task = replace(task, n_samples=n_samples)
        draw = method(task) if self._scenarios is None else self._draw_scenarios(task, method)
        self._enforce(draw, task)
        if (correction := task.measured.draw_model_error(draw.samples, task.rng)) is not None:
            draw.samples += correction
            draw.holds_model_error, draw.constraints = (
                True,
                self._constraints.surviving(draw.samples),
            )
            self._enforce(draw, task)
        if found is not None and found.alters_samples:
            constraints = draw.constraints or self._constraints
            with one_thread():
                real = realise(draw.samples, found, constraints, task.rng)
            draw.simulated, draw.samples = draw.samples, real.samples
            draw.constraints, draw.discrepancy = real.constraints, real.summary
            self._enforce(draw, task)
        return draw

    def _draw_within_limits(self, task: Task, draw: Callable[[int], Draw]) -> Draw:
        if not (limits := task.measured.limits):
            return draw(task.n_samples)
        drawn = draw_within(limits, draw, task.n_samples, self.priors_.shape, task.rng)
        self._enforce(drawn, task)
        return drawn

    def _enforce(self, draw: Draw, task: Task) -> None:
        (draw.constraints or self._constraints).enforce(
            draw.samples, task.measured.selection.columns
        )

    def _draw_scenarios(self, task: Task, method: Method) -> Draw:
        assert self._scenarios is not None
        names, prior = self._scenarios.names, self._scenarios.prior
        probabilities, drawn, draw = self._draw_groups(
            task, self._scenarios.members(), prior, method
        )
        draw.diagnostics["sample_scenarios"] = names[drawn]
        draw.diagnostics["scenarios"] = pd.DataFrame(
            {"prior": prior, "posterior": probabilities}, pd.Index(list(names), name="scenario")
        )
        return draw

    def _draw_groups(
        self, task: Task, groups: list[Array], prior: Array, draw: Method
    ) -> tuple[Array, Array, Draw]:
        """Update each group by itself; return their probabilities and each sample's group."""
        with np.errstate(divide="ignore"):
            probabilities = softmax(np.log(prior) + self._log_likelihoods(task, groups))
        drawn = task.rng.permutation(systematic_resample(probabilities, task.n_samples, task.rng))
        return probabilities, drawn, draw_by_group(task, groups, drawn, draw)

    def _log_likelihoods(self, task: Task, groups: list[Array]) -> list[float]:
        return log_likelihoods(task.innovations(), groups)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def warn_of_target(y: Any) -> None:
    if y is not None:
        notify(
            "target-unused",
            "y is not used: each row of X is a whole run, and samples are of X. Put the history "
            "and the forecast side by side in X, and say with `observed` which is measured.",
        )


def _seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))
