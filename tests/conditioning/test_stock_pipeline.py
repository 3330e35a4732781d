"""scikit-learn's own Pipeline, with one of our transformers ahead of a sampler."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    Observations,
    PCAHistogramTransformer,
    RecurrentAutoencoderTransformer,
    RejectionSampler,
    RMLSampler,
    diagnostics,
)
from skdsi.exceptions import InputError, InputWarning
from skdsi.metrics import crps_scorer, percentile_scorer

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SETTINGS = {"observed": [("A", 2), ("B", 4)], "noise": 3.0, "random_state": 0}
VALUES = [105.0, 90.0]
SPLIT = ShuffleSplit(1, test_size=4, random_state=0)
ENCODERS = {
    "histogram": PCAHistogramTransformer(4),
    "autoencoder": RecurrentAutoencoderTransformer(4, hidden_size=4, max_epochs=1),
}
NAMES_THE_WAY = r"skdsi\.make_pipeline"
both_encoders = pytest.mark.parametrize("encoder", ENCODERS.values(), ids=ENCODERS)


@pytest.fixture
def priors():
    walks = 100 + 10 * np.random.default_rng(0).standard_normal((39, 2, 6)).cumsum(axis=2)
    columns = pd.MultiIndex.from_product([["A", "B"], range(1, 7)], names=["series", "time"])
    return pd.DataFrame(walks.reshape(39, -1), columns=columns)


def both_forms(encoder=ENCODERS["histogram"], kind=ESMDARegressor, **settings):
    settings = SETTINGS | settings
    flat = Pipeline([("encode", clone(encoder)), ("sample", kind(**settings))])
    return flat, kind(clone(encoder), **settings)


@both_encoders
@pytest.mark.parametrize("kind", [ESMDARegressor, HybridSampler, RMLSampler])
def test_it_gives_the_numbers_of_the_nested_form(encoder, kind, priors, tmp_path):
    flat, nested = (each.fit(priors) for each in both_forms(encoder, kind))
    expected = nested.predict(VALUES)
    assert expected["A", 2].mean() == pytest.approx(105, abs=8)
    assert flat.predict(VALUES).equals(expected)
    assert flat.predict(Observations(VALUES, SETTINGS["observed"])).equals(expected)
    assert flat.predict(priors[:2]).equals(nested.predict(priors[:2]))
    assert flat.score(priors[:2]) == nested.score(priors[:2])
    joblib.dump(flat, tmp_path / "model.joblib")
    assert joblib.load(tmp_path / "model.joblib").predict(VALUES).equals(expected)


@both_encoders
def test_the_observations_may_come_only_with_predict(encoder, priors):
    flat, nested = both_forms(encoder, observed=None, noise=None)
    seen = Observations(VALUES, SETTINGS["observed"], 3.0)
    assert flat.fit(priors).predict(seen).equals(nested.fit(priors).predict(seen))


@both_encoders
@pytest.mark.parametrize("scoring", [None, percentile_scorer])
def test_a_search_gives_the_scores_of_the_nested_form(encoder, scoring, priors):
    first, second = (
        GridSearchCV(model, {f"{step}__n_components": [1, 6]}, scoring=scoring, cv=SPLIT)
        for model, step in zip(both_forms(encoder), ("encode", "transformer"), strict=True)
    )
    scores = first.fit(priors).cv_results_["mean_test_score"]
    assert_array_equal(scores, second.fit(priors).cv_results_["mean_test_score"])
    assert np.isfinite(scores).all()
    assert scores[0] != scores[1]
    assert first.predict(VALUES).equals(second.predict(VALUES))


def test_an_array_of_three_dimensions_passes_too(priors):
    cube = priors.to_numpy().reshape(-1, 2, 6)
    flat, nested = (each.fit(cube) for each in both_forms(observed=[1, 9]))
    assert_array_equal(flat.predict(VALUES), nested.predict(VALUES))


def test_the_encoder_still_encodes_by_itself(priors):
    flat, nested = (each.fit(priors) for each in both_forms())
    latents = nested.transformer_.transform(priors)
    for encoder in (flat["encode"], flat[:-1]):
        assert type(encoder.transform(priors)) is np.ndarray
        assert_array_equal(encoder.transform(priors), latents)
    assert flat[-1].assimilate(VALUES).samples.equals(nested.predict(VALUES))


def test_ahead_of_another_estimator_the_encoder_is_an_ordinary_step(priors):
    scaled = make_pipeline(PCAHistogramTransformer(4), StandardScaler()).fit_transform(priors)
    assert scaled.shape == (39, 4)


def test_pandas_output_and_a_cache_change_no_sample(priors, tmp_path):
    flat, nested = both_forms()
    expected = nested.fit(priors).predict(VALUES)
    assert_allclose(
        clone(flat).set_output(transform="pandas").fit(priors).predict(VALUES), expected
    )
    with config_context(transform_output="pandas"):
        assert_allclose(clone(flat).fit(priors).predict(VALUES), expected)
    for _ in range(2):
        cached = clone(flat).set_params(memory=str(tmp_path))
        assert cached.fit(priors).predict(VALUES).equals(expected)


def test_a_frozen_encoder_keeps_its_own_fit(priors):
    frozen = FrozenEstimator(PCAHistogramTransformer(4).fit(priors[:20]))
    flat, nested = (each.fit(priors) for each in both_forms(frozen))
    assert flat.predict(VALUES).equals(nested.predict(VALUES))
    assert not flat.predict(VALUES).equals(both_forms()[1].fit(priors).predict(VALUES))


def test_scenarios_and_invalid_members_reach_the_sampler(priors):
    priors.iloc[3, 0], labels = np.nan, ["a", "b", "c"] * 13
    flat, nested = both_forms(drop_invalid=True)
    with pytest.warns(InputWarning, match="Dropped 1 run"):
        flat.fit(priors, sample__scenarios=labels)
    with pytest.warns(InputWarning, match="Dropped 1 run"):
        nested.fit(priors, scenarios=labels)
    assert flat.predict(VALUES).equals(nested.predict(VALUES))


def test_diagnostics_take_it(priors):
    first, second = (diagnostics.calibration(each, priors, n_truths=5) for each in both_forms())
    assert first.equals(second)


@pytest.mark.parametrize("change", [2, "passthrough", StandardScaler()], ids=repr)
def test_a_changed_step_never_runs_on_the_old_fit(priors, change):
    flat = both_forms()[0].fit(priors)
    flat.set_params(**{"encode__n_components" if change == 2 else "encode": change})
    for use in (flat.predict, flat.score, lambda X: crps_scorer(flat, X)):
        with pytest.raises((NotFittedError, InputError)):
            use(priors[:1])


@pytest.mark.parametrize(
    "ahead",
    [
        [PCA(4)],
        [FunctionTransformer(np.log, np.exp)],
        [StandardScaler(), PCAHistogramTransformer(4)],
        [PCAHistogramTransformer(4), StandardScaler()],
        [PCAHistogramTransformer(4), PCAHistogramTransformer(2)],
        [make_pipeline(PCAHistogramTransformer(4))],
    ],
    ids=repr,
)
def test_a_chain_that_cannot_be_decoded_is_refused(ahead, priors):
    with pytest.raises(InputError, match=NAMES_THE_WAY):
        make_pipeline(*ahead, ESMDARegressor(observed=[1], noise=1.0)).fit(priors.to_numpy())


@pytest.mark.parametrize(
    "last",
    [
        AutoSampler(),
        RejectionSampler(),
        ESMDARegressor(PCA(2)),
        make_pipeline(ESMDARegressor()),
        GridSearchCV(ESMDARegressor(), {"steps": [1]}, error_score="raise"),
    ],
    ids=["auto", "rejection", "own-transformer", "nested", "search"],
)
def test_a_last_step_that_cannot_take_the_encoder_is_refused(last, priors):
    with pytest.raises(InputError, match=NAMES_THE_WAY):
        make_pipeline(PCAHistogramTransformer(4), last).fit(priors)


def test_steps_that_were_fitted_apart_are_refused(priors):
    encoder = PCAHistogramTransformer(4).fit(priors)
    sampler = ESMDARegressor(observed=[1], noise=1.0).fit(encoder.transform(priors))
    assembled = make_pipeline(encoder, sampler)
    for use in (assembled.predict, assembled.score, lambda X: crps_scorer(assembled, X)):
        with pytest.raises(InputError, match=NAMES_THE_WAY):
            use(priors[:1])
