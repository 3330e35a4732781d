import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import skdsi
from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    PCAHistogramTransformer,
    RecurrentAutoencoderTransformer,
    RejectionSampler,
    RMLSampler,
)
from skdsi.exceptions import InputError, InputWarning
from skdsi.metrics import crps_scorer, mahalanobis_scorer, percentile_scorer

SAMPLERS = [AutoSampler, ESMDARegressor, HybridSampler, RMLSampler, RejectionSampler]
SETTINGS = {"observed": [2, 8], "noise": 0.3, "random_state": 0}
SPLIT = ShuffleSplit(1, test_size=12, random_state=0)


def expected_failures(estimator):
    if not hasattr(estimator, "predict"):
        return {}
    return {"check_fit2d_predict1d": "A 1-D d_obs is one set of observations, not a mistake."}


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [
        AutoSampler(n_samples=4),
        LocalSampler(n_samples=4),
        ESMDARegressor(n_samples=4),
        HybridSampler(n_samples=4),
        RMLSampler(n_samples=2, max_iter=2),
        RejectionSampler(n_samples=4),
        PCAHistogramTransformer(),
    ],
    expected_failed_checks=expected_failures,
)
def test_follows_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.fixture
def cube():
    return np.random.default_rng(0).standard_normal((200, 2, 6)).cumsum(axis=2)


@pytest.fixture
def frame(cube):
    columns = pd.MultiIndex.from_product([["A", "B"], range(1, 7)], names=["series", "time"])
    return pd.DataFrame(cube.reshape(200, -1), columns=columns)


@pytest.mark.parametrize("kind", SAMPLERS)
def test_a_clone_has_the_settings_but_not_the_fit(kind, cube):
    noise = skdsi.CorrelatedNoise(skdsi.RelativeNoise(0.1, floor=1.0), length=3)
    sampler = kind(observed=skdsi.Observations([0.0, 1.0], [2, 3]), noise=noise, random_state=0)
    copy = clone(sampler.fit(cube))
    assert not hasattr(copy, "priors_")
    assert_allclose(copy.fit(cube).predict(), sampler.predict())


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize("kind", SAMPLERS)
def test_a_search_takes_a_cube_and_the_default_score(kind, cube):
    search = GridSearchCV(kind(**SETTINGS, n_samples=30), {"noise": [30.0, 0.5]}, cv=SPLIT).fit(
        cube
    )
    assert search.best_params_ == {"noise": 0.5}
    assert search.predict([0.0, 1.0]).shape == (30, 2, 6)


@pytest.mark.parametrize(
    "transformer",
    [
        PCAHistogramTransformer(),
        RecurrentAutoencoderTransformer(hidden_size=4, max_epochs=2, verbose=False),
    ],
    ids=["histogram", "autoencoder"],
)
def test_a_parallel_search_over_the_latent_dimension_equals_a_serial_one(transformer, cube):
    grid = {"transformer__n_components": [1, 8]}
    model = ESMDARegressor(transformer, **SETTINGS)
    search = GridSearchCV(model, grid, scoring=percentile_scorer, cv=SPLIT, error_score="raise")
    serial = clone(search).fit(cube).cv_results_["mean_test_score"]
    search.set_params(n_jobs=2).fit(cube)
    assert_allclose(search.cv_results_["mean_test_score"], serial, rtol=1e-4)
    assert serial[0] != serial[1]
    assert search.best_estimator_.transformer_.n_components_ == [1, 8][serial.argmax()]


def test_several_scorers_share_a_search(frame):
    scoring = {"crps": crps_scorer, "p": percentile_scorer, "m": mahalanobis_scorer}
    model = ESMDARegressor(PCA(), **SETTINGS)
    grid = {"transformer__n_components": [1, 10]}
    search = GridSearchCV(model, grid, scoring=scoring, refit="crps", cv=SPLIT).fit(frame)
    for name in scoring:
        assert search.cv_results_[f"rank_test_{name}"].tolist() == [2, 1]
    assert crps_scorer(search, frame[:5]) == search.best_estimator_.score(frame[:5])
    assert pickle.loads(pickle.dumps(search)).predict([0, 1]).equals(search.predict([0, 1]))


@pytest.mark.parametrize("kind", SAMPLERS)
def test_a_stock_pipeline_with_an_encoder_ahead_names_the_right_spelling(kind, frame):
    spelling = r"Sampler\(transformer=encoder\) or skdsi.make_pipeline"
    sampler = kind(**SETTINGS)
    for last in (sampler, make_pipeline(sampler), GridSearchCV(sampler, {"noise": [1.0]})):
        with pytest.raises(ValueError, match=spelling):
            make_pipeline(StandardScaler(), last).fit(frame)
    with pytest.raises(ValueError, match=spelling):
        cross_val_score(make_pipeline(PCA(), sampler), frame, scoring=crps_scorer)

    encoder = StandardScaler().fit(frame.to_numpy())
    assembled = make_pipeline(encoder, sampler.fit(encoder.transform(frame.to_numpy())))
    for use in (
        assembled.predict,
        assembled.score,
        lambda X: crps_scorer(assembled, X),
        lambda X: skdsi.diagnostics.calibration(assembled, X),
        lambda X: skdsi.diagnostics.conflict(assembled, X[0]),
    ):
        with pytest.raises(InputError, match=spelling):
            use(frame.to_numpy())


def test_a_stock_pipeline_with_nothing_ahead_is_the_sampler(frame):
    sampler = ESMDARegressor(PCA(5), **SETTINGS)
    pipeline = Pipeline([("skip", "passthrough"), ("sampler", clone(sampler))]).fit(frame)
    assert pipeline.predict([0.0, 1.0]).equals(sampler.fit(frame).predict([0.0, 1.0]))
    assert crps_scorer(pipeline, frame[:5]) == sampler.score(frame[:5])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [None, list("abcdefghijkl")])
@pytest.mark.parametrize(
    "transformer",
    [
        PCAHistogramTransformer(5),
        PCA(5),
        make_pipeline(StandardScaler(), PCA(5)),
        make_pipeline(PCAHistogramTransformer(5), StandardScaler()),
        make_pipeline(StandardScaler(), PCAHistogramTransformer(5)),
    ],
    ids=["ours", "pca", "scaler-pca", "ours-scaler", "scaler-ours"],
)
def test_pandas_output_changes_no_sample(transformer, frame, names):
    frame = frame if names is None else frame.set_axis(names, axis=1)
    expected = ESMDARegressor(transformer, **SETTINGS).fit(frame).predict([0.0, 1.0])
    local = ESMDARegressor(clone(transformer).set_output(transform="pandas"), **SETTINGS)
    assert_allclose(local.fit(frame).predict([0.0, 1.0]), expected, atol=1e-9)
    with config_context(transform_output="pandas"):
        samples = ESMDARegressor(transformer, **SETTINGS).fit(frame).predict([0.0, 1.0])
    assert_allclose(samples, expected, atol=1e-9)


def test_feature_names_are_those_of_the_last_fit(frame):
    sampler = ESMDARegressor().fit(frame.set_axis(list("abcdefghijkl"), axis=1))
    assert "".join(sampler.feature_names_in_) == "abcdefghijkl"
    assert not hasattr(sampler.fit(frame), "feature_names_in_")
    assert sampler.n_features_in_ == 12


def test_the_nested_spelling_runs_from_search_to_saved_model(tmp_path):
    priors = skdsi.datasets.load_channel().priors.iloc[:50]
    priors = priors.loc[:, priors.columns.get_level_values("time") <= 450]
    model = ESMDARegressor(
        transformer=RecurrentAutoencoderTransformer(n_components=31),
        observed=[("WOPR:P3", 180), ("WOPR:P3", 360)],
        noise=[40.0, 25.0],
        random_state=0,
    ).set_params(transformer__max_epochs=1, transformer__hidden_size=4, transformer__verbose=False)
    assert model.fit(priors).predict([412.0, 260.0]).shape == priors.shape

    grid = {"transformer__n_components": [8, 16]}
    search = GridSearchCV(model, grid, scoring=percentile_scorer, cv=[(range(48), [48, 49])])
    joblib.dump(search.fit(priors).best_estimator_, tmp_path / "model.joblib")
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    loaded = joblib.load(tmp_path / "model.joblib")
    assert loaded.predict([412.0, 260.0]).equals(search.predict([412.0, 260.0]))


def test_files_go_to_a_posterior_in_three_lines(shared):
    priors = skdsi.io.read_ensemble(shared / "anticline/realization-1??")
    observations = skdsi.io.read_observations(shared / "anticline/observations.csv")
    posterior = skdsi.HybridSampler().fit(priors).assimilate(observations)
    assert posterior.samples.columns.equals(priors.columns)
    assert len(posterior.observations) == len(observations)


@pytest.mark.parametrize("kind", [AutoSampler, ESMDARegressor, HybridSampler, RMLSampler])
def test_a_grid_on_a_transformer_that_is_not_there_says_so(kind, cube):
    search = GridSearchCV(kind(**SETTINGS), {"transformer__n_components": [2]}, cv=SPLIT)
    with pytest.raises(InputError, match=f"this {kind.__name__} has no transformer"):
        search.fit(cube)


def test_a_grid_may_set_the_transformer_and_its_size_together(cube):
    grid = {"transformer": [PCAHistogramTransformer()], "transformer__n_components": [3]}
    search = GridSearchCV(ESMDARegressor(**SETTINGS), grid, cv=SPLIT).fit(cube)
    assert search.best_estimator_.transformer_.n_components_ == 3


@pytest.mark.parametrize(
    ("lacking", "said"), [("observed", "every value"), ("noise", "10 % of the prior's")]
)
def test_a_search_says_what_it_assumed(lacking, said, cube):
    sampler = ESMDARegressor(**SETTINGS | {lacking: None})
    with pytest.warns(InputWarning, match=said):
        GridSearchCV(sampler, {"steps": [1]}, cv=SPLIT).fit(cube)
