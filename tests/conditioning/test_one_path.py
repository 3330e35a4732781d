"""Units, model errors, members and callers are treated alike, however they are spelled."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import truncnorm
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

from skdsi import (
    AutoSampler,
    Constraints,
    ESMDARegressor,
    HybridSampler,
    ModelError,
    Observations,
    PCAHistogramTransformer,
    RejectionSampler,
    diagnostics,
)
from skdsi.exceptions import ConflictWarning, InputError, InputWarning

PSI, ENTRY = 14.503773773, ("WBHP:A", 3)
IN_PSI = {"units": {"WBHP:A": "psi"}}


def walks(n=60):
    steps = np.random.default_rng(0).standard_normal((n, 2, 6))
    columns = pd.MultiIndex.from_product([["WBHP:A", "WBHP:B"], range(1, 7)])
    frame = pd.DataFrame((100 + 5 * steps.cumsum(axis=2)).reshape(n, -1), columns=columns)
    frame.attrs = {"units": {"WBHP:A": "BARSA", "WBHP:B": "BARSA"}}
    return frame


@pytest.mark.parametrize(
    "d_obs",
    [
        Observations([104 * PSI], noise=PSI, **IN_PSI),
        Observations([104 * PSI], [2], PSI, **IN_PSI),
        Observations([104 * PSI], np.arange(12) == 2, [[PSI**2]], **IN_PSI),
        Observations([104 * PSI], ["WBHP:A@3"], PSI, **IN_PSI),
        Observations([104 * PSI], [ENTRY], PSI, units={"wbhp:a": "psi"}),
        Observations([104 * PSI], [ENTRY], **IN_PSI),
        Observations([104 * PSI], [ENTRY], PSI, **IN_PSI).to_frame(),
    ],
)
def test_stated_units_are_converted_in_every_spelling(d_obs):
    sampler = ESMDARegressor(observed=[ENTRY], noise=1.0).fit(walks())
    assert_allclose(sampler.assimilate(d_obs).observations[["value", "error"]], [[104, 1]])


def test_the_units_of_labelled_values_are_converted_and_named():
    values = pd.Series({ENTRY: 104 * PSI})
    values.attrs = IN_PSI
    with pytest.warns(InputWarning, match="WBHP:A are converted"):
        posterior = ESMDARegressor(noise=1.0).fit(walks()).assimilate(values)
    assert_allclose(posterior.observations["value"], 104)


def test_assumed_errors_belong_to_the_entries_that_are_given():
    entries, priors = [("WBHP:A", 1), ("WBHP:B", 6)], walks()
    sampler = ESMDARegressor(observed=entries[::-1]).fit(priors)
    with pytest.warns(InputWarning, match="No observation errors"):
        table = sampler.assimilate(Observations([100.0, 100.0], entries)).observations
    assert_allclose(table["error"], 0.1 * priors[entries].std(ddof=0))


def test_a_whole_member_replaces_values_that_have_no_entries():
    sampler = ESMDARegressor(observed=Observations([1.0, 2.0], noise=3.0)).fit(walks())
    table = sampler.assimilate(member := walks().to_numpy()[0]).observations
    assert_allclose(table[["value", "error"]], np.c_[member, np.full(12, 3)])


def test_the_checks_convert_units_too():
    sampler = ESMDARegressor(observed=[("WBHP:A", time) for time in range(1, 5)], random_state=0)
    values = np.array([101.0, 103, 104, 102])
    spellings = Observations(values, noise=1.0), Observations(values * PSI, noise=PSI, **IN_PSI)
    for check in (diagnostics.backtest, diagnostics.calibration):
        pd.testing.assert_frame_equal(*(check(sampler, walks(20), each) for each in spellings))


def test_a_limit_is_in_the_units_of_its_observations():
    seen = Observations([], [], at_most=Observations([95 * PSI], [ENTRY], 0.1), **IN_PSI)
    with pytest.warns(InputWarning, match="inequalities state no units"):
        assert ESMDARegressor(random_state=0).fit(walks()).predict(seen)[ENTRY].max() < 95.1


def test_a_unit_of_no_series_is_named():
    seen = Observations([104.0], [ENTRY], 1.0, units={"WBHP-A": "psi"})
    with pytest.warns(InputWarning, match="units of WBHP-A are not used"):
        ESMDARegressor().fit(walks()).predict(seen)


def at_most(limit):
    return Observations([], [], at_most=Observations([limit], [ENTRY], 0.01))


@pytest.mark.parametrize("kind", [RejectionSampler, ESMDARegressor, HybridSampler])
@pytest.mark.parametrize("is_everywhere", [True, False])
def test_a_limit_is_on_the_field_and_not_on_the_simulator(kind, is_everywhere):
    priors = walks(4000)
    error = ModelError(pd.Series({"WBHP:B": -3.0, "WBHP:A": 10.0}))
    if is_everywhere:
        error = ModelError.from_pairs(priors[:20], priors[:20] + 10)
    samples = kind(model_error=error, random_state=0).fit(priors).predict(at_most(105.0))[ENTRY]
    field, spread = samples + 10 * (not is_everywhere), 5 * np.sqrt(3)
    assert field.max() < 105.1
    assert field.mean() == pytest.approx(truncnorm.mean(-9, -5 / spread, 110, spread), abs=0.6)


def test_a_model_error_in_the_order_of_the_observations_reaches_a_limit_there():
    settings = {"observed": [("WBHP:B", 1), ENTRY], "model_error": ModelError([0.0, 10.0])}
    samples = RejectionSampler(**settings, random_state=0).fit(walks(400)).predict(at_most(105.0))
    assert 94 < samples[ENTRY].max() < 95.1


def test_a_model_error_of_every_column_reaches_a_limit():
    sampler = RejectionSampler(model_error=ModelError(10.0 * (np.arange(12) == 2)), random_state=0)
    assert 94 < sampler.fit(walks(400)).predict(at_most(105.0))[ENTRY].max() < 95.1


def test_a_limit_without_a_model_error_is_named():
    sampler = RejectionSampler(model_error=ModelError({"WBHP:B": 10.0}), random_state=0)
    with pytest.warns(InputWarning, match="model error is not known at the limits.*WBHP:A at 3"):
        assert 104 < sampler.fit(walks(400)).predict(at_most(105.0))[ENTRY].max() < 105.1


def test_a_limit_that_the_model_error_puts_out_of_reach_is_a_conflict():
    error = ModelError.from_pairs(walks(20), walks(20) + 60)
    with pytest.warns(ConflictWarning, match="no run comes near the limit"):
        ESMDARegressor(model_error=error).fit(walks()).predict(at_most(105.0))


@pytest.mark.filterwarnings("ignore:The rows of the")
@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("spell", [int, float, str])
def test_tables_are_joined_by_member(form, spell):
    priors = np.random.default_rng(0).standard_normal((61, 3))
    priors[30:] += 10
    priors[60, 1] = np.nan
    order = np.random.default_rng(1).permutation(60)
    labels = pd.Series(np.where(order < 30, "low", "high"), map(spell, order))
    sampler = ESMDARegressor(observed=[0], noise=0.5, drop_invalid=True, random_state=0)
    with pytest.warns(InputWarning, match="Dropped 1"):
        sampler.fit(form(priors), scenarios=labels, parameters=labels.to_frame("facies"))
    posterior = sampler.assimilate([10.0])
    assert posterior.diagnostics["scenarios"].loc["high", "posterior"] > 0.99
    assert set(posterior.parameters["facies"]) == {"high"}


@pytest.mark.parametrize(("first", "way"), [(0, "by their numbers"), (1, "in their order")])
def test_shuffled_labels_of_an_array_are_not_joined_in_silence(first, way):
    labels = pd.Series(["a", "b"] * 30, first + np.arange(60)[::-1])
    with pytest.warns(InputWarning, match=way):
        ESMDARegressor().fit(walks().to_numpy(), scenarios=labels)


def test_pairs_are_joined_by_the_same_rule():
    coarse = walks(5)
    fine = (coarse + 2).iloc[::-1].rename(index=str)
    assert_allclose(ModelError.from_pairs(coarse, fine).bias, 2)


def test_saving_keeps_the_types_and_attributes_of_tables():
    table = pd.DataFrame(
        {
            "facies": pd.Categorical(["sand", "shale"] * 30, ["shale", "silt", "sand"], True),
            "layers": pd.array(np.arange(60) % 4, "Int64"),
            "skin": np.linspace(0, 1, 60, dtype=np.float32),
            "fault": pd.Series(["open", "shut", "leaky"] * 20, dtype=object),
            "drilled": pd.date_range("2020-01-01", periods=60, tz="Europe/Oslo"),
        }
    )
    table.attrs = {"layout": "pest"}
    bounds = Constraints(lower=pd.Series({"WBHP:A": 0.0}))
    sampler = ESMDARegressor(observed=[ENTRY], noise=1.0, constraints=bounds, random_state=0)
    posterior = sampler.fit(walks(), parameters=table).assimilate([104.0])
    loaded, reopened = pickle.loads(pickle.dumps((sampler, posterior)))
    for each in (loaded.assimilate([104.0]), reopened):
        pd.testing.assert_frame_equal(each.parameters, posterior.parameters)
        pd.testing.assert_frame_equal(each.observations, posterior.observations)
        assert each.parameters.attrs == {"layout": "pest"}


def test_types_that_have_no_plain_name_are_saved_too():
    priors = walks().assign(STOIIP=np.arange(60.0)).rename(columns={"": None}, level=1)
    priors.columns = pd.MultiIndex.from_tuples(list(priors.columns))
    choices = pd.get_dummies(["a", "b"] * 30, sparse=True)
    sampler = ESMDARegressor(observed=[ENTRY], noise=0.1 * priors.std(), random_state=0)
    loaded = pickle.loads(pickle.dumps(sampler.fit(priors, parameters=choices)))
    assert_allclose(loaded.predict([104.0]), sampler.predict([104.0]))


def test_a_subclass_may_set_fitted_attributes():
    class Counting(ESMDARegressor):
        def fit(self, X, y=None):
            self.n_features_in_ = X.shape[1]
            return super().fit(X)

    assert Counting().fit(walks()).n_features_in_ == 12


def test_what_was_learned_cannot_be_changed():
    sampler = AutoSampler().fit(walks())
    for each in (sampler, pickle.loads(pickle.dumps(sampler))):
        with pytest.raises(ValueError, match="read-only"):
            each.priors_[0] = 0


def test_only_cross_val_predict_itself_gets_arrays():
    class Wrapper(BaseEstimator):
        def fit(self, X, y=None):
            self.sampler_ = ESMDARegressor(observed=[ENTRY], noise=0.01, random_state=0).fit(X)
            return self

        def predict(self, X):
            return self.sampler_.predict(X)

    def _fit_and_predict():
        return Wrapper().fit(walks()).predict([[104.0], [98.0]])

    assert isinstance(_fit_and_predict(), pd.DataFrame)
    samples = cross_val_predict(Wrapper(), walks(), cv=2)
    assert_allclose(samples[:, :, 2].mean(axis=1), walks()[ENTRY], atol=0.01)


def stock(encoder, memory=None, **settings):
    sampler = ESMDARegressor(observed=[ENTRY], noise=1.0, random_state=0, **settings)
    return make_pipeline(encoder, sampler, memory=memory)


@pytest.mark.filterwarnings("ignore:Dropped 1")
@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_cache_changes_nothing_in_a_stock_pipeline(tmp_path, is_frozen):
    priors, encoder = walks(), PCAHistogramTransformer(4)
    encoder = FrozenEstimator(encoder.fit(priors)) if is_frozen else encoder
    priors.iloc[7, 3] = np.nan
    plain, first, second = (
        stock(encoder, memory, drop_invalid=True).fit(priors).predict([104.0])
        for memory in (None, str(tmp_path), str(tmp_path))
    )
    assert len(plain) == 59
    assert_allclose(first, plain)
    assert_allclose(second, plain)


@pytest.mark.parametrize("is_frozen", [False, True])
def test_another_pipeline_finds_true_encodings_in_the_cache(tmp_path, is_frozen):
    encoder = PCAHistogramTransformer(4)
    encoder = FrozenEstimator(encoder.fit(walks())) if is_frozen else encoder
    before = stock(encoder, str(tmp_path), drop_invalid=True).fit(walks()).predict([104.0])
    clusters = make_pipeline(encoder, KMeans(2, n_init=1), memory=str(tmp_path)).fit(walks())
    assert clusters[-1].n_features_in_ == 4
    assert_allclose(stock(encoder, str(tmp_path)).fit(walks()).predict([104.0]), before)


def test_a_scenario_table_that_lacks_a_member_is_refused():
    with pytest.raises(InputError, match="scenarios lack the runs 59"):
        ESMDARegressor().fit(walks(), scenarios=pd.Series(["a", "b"] * 30)[:-1])
