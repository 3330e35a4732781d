"""Samplers in the latent space of any transformer."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer, StandardScaler

from skdsi import ESMDARegressor, HybridSampler, PCAHistogramTransformer, RMLSampler
from skdsi.exceptions import InputError, InputWarning
from skdsi.metrics import crps_scorer

VALUES = [1.0, 2.0]


@pytest.fixture(params=[ESMDARegressor, HybridSampler, RMLSampler])
def sampler(request):
    return request.param(observed=[2, 5], noise=0.5, random_state=0)


@pytest.fixture
def priors():
    return np.random.default_rng(0).standard_normal((150, 8)).cumsum(axis=1)


class Doubler:
    """Has the three methods, and nothing else of scikit-learn."""

    def fit(self, X, y):
        return self

    def transform(self, X):
        X *= 2
        return X

    def inverse_transform(self, X):
        return X / 2


def test_any_object_with_the_three_methods_serves_even_in_place(sampler, priors):
    expected = sampler.set_params(transformer=FunctionTransformer()).fit(priors).predict(VALUES)
    before = priors.copy()
    assert_allclose(sampler.set_params(transformer=Doubler()).fit(priors).predict(VALUES), expected)
    assert_array_equal(priors, before)


def test_a_logarithm_makes_a_lognormal_prior_exact_for_precise_data():
    logs = np.random.default_rng(0).standard_normal((2000, 2)).cumsum(axis=1)
    sampler = RMLSampler(FunctionTransformer(np.log, np.exp), observed=[0], noise=0.02)
    samples = np.log(sampler.set_params(random_state=0).fit(np.exp(logs)).predict([np.e]))
    assert_allclose(samples.mean(axis=0), [1, 1], atol=0.07)
    assert samples[:, 1].std() == pytest.approx(1, abs=0.05)


def test_the_given_transformer_is_left_unfitted(sampler, priors):
    transformer = PCA(4)
    sampler.set_params(transformer=transformer).fit(priors)
    assert not hasattr(transformer, "components_")
    assert transformer.random_state is None
    assert sampler.transformer_.n_components_ == 4


@pytest.mark.parametrize("transformer", [PCA(4), PCAHistogramTransformer(4)], ids=repr)
def test_a_frozen_transformer_is_not_fitted_again(sampler, priors, transformer):
    fitted = clone(transformer).fit(priors)
    components = fitted.components_.copy()
    expected = sampler.set_params(transformer=transformer).fit(priors).predict(VALUES)
    sampler = clone(sampler.set_params(transformer=FrozenEstimator(fitted)))
    assert_allclose(sampler.fit(priors).predict(VALUES), expected, atol=1e-8)
    sampler.fit(priors[:50])
    assert_array_equal(fitted.components_, components)


def test_a_transformer_frozen_on_reordered_columns_decodes_by_name(priors):
    frame = pd.DataFrame(priors, columns=list("abcdefgh"))
    first, second = (
        ESMDARegressor(FrozenEstimator(PCAHistogramTransformer(5).fit(each)), random_state=0)
        .set_params(observed=["c", "f"], noise=0.5)
        .fit(frame)
        .predict(VALUES)
        for each in (frame, frame.iloc[:, ::-1])
    )
    pd.testing.assert_frame_equal(first, second, atol=1e-8)


def test_finite_differences_agree_with_the_decoders_own_derivatives(priors):
    own = PCAHistogramTransformer(6, tails=True)
    first, second = (
        RMLSampler(each, observed=[2, 5], noise=0.5, n_samples=60, random_state=0)
        .fit(priors)
        .predict(VALUES)
        for each in (own, make_pipeline(own, FunctionTransformer()))
    )
    assert np.median(np.abs(first - second)) < 0.02


@pytest.mark.parametrize(
    ("transformer", "message"),
    [
        (Normalizer(), "has no inverse_transform"),
        (FunctionTransformer(np.exp), "has no inverse_func"),
        (make_pipeline(FunctionTransformer(np.exp), PCA()), "has no inverse_func"),
        (FunctionTransformer(np.exp, np.exp, check_inverse=False), "fails the round trip"),
        (FunctionTransformer(np.log, np.exp, check_inverse=False), "gave NaN or inf"),
        (FunctionTransformer(np.sinh, np.tanh, check_inverse=False), "fails the round trip"),
        ("pca", "has no fit"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_transformer_with_no_true_inverse_is_refused(priors, transformer, message):
    sampler = ESMDARegressor(transformer)
    with pytest.raises(InputError, match=message):
        sampler.fit(priors + 5)
    with pytest.raises(NotFittedError):
        sampler.predict(priors[0])


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.ConflictWarning")
def test_reconstruction_error_keeps_precise_data_from_collapsing_the_posterior(sampler):
    runs = np.random.default_rng(0).standard_normal((410, 60)).cumsum(axis=1)
    sampler.set_params(transformer=PCA(4), observed=range(40), noise=0.01, n_samples=100)
    sampler.fit(runs[10:])

    def misses_in_deviations():
        samples = sampler.predict(runs[:10])[:, :, 45:]
        return np.median(np.abs(samples.mean(axis=1) - runs[:10, 45:]) / samples.std(axis=1))

    assert misses_in_deviations() < 2
    sampler.set_params(reconstruction_error=False)
    assert misses_in_deviations() > 20


class CountedPCA(PCA):
    fits = 0

    def fit(self, X, y=None):
        CountedPCA.fits += 1
        return super().fit(X)


@pytest.mark.parametrize("seed", [0, None])
def test_memory_trains_once_for_each_ensemble_and_transformer(sampler, priors, tmp_path, seed):
    CountedPCA.fits = 0
    sampler.set_params(transformer=CountedPCA(4), memory=str(tmp_path), random_state=seed)
    sampler.fit(priors)
    clone(sampler).set_params(noise=2.0, memory=joblib.Memory(str(tmp_path), verbose=0)).fit(priors)
    assert CountedPCA.fits == 1
    sampler.fit(priors[1:]).set_params(transformer__n_components=3).fit(priors)
    assert CountedPCA.fits == 3
    assert sampler.transformer_.n_components_ == 3


@pytest.mark.parametrize(
    "change",
    [
        lambda sampler: sampler.set_params(transformer=None),
        lambda sampler: sampler.set_params(transformer=PCAHistogramTransformer(4)),
        lambda sampler: sampler.set_params(transformer__pca__n_components=2),
        lambda sampler: sampler.transformer.set_params(standardscaler="passthrough"),
        lambda sampler: setattr(sampler, "transformer", PCA(4)),
    ],
)
def test_a_changed_transformer_needs_a_refit(sampler, priors, change):
    change(sampler.set_params(transformer=make_pipeline(StandardScaler(), PCA(4))).fit(priors))
    for use in (sampler.predict, sampler.assimilate, lambda X: crps_scorer(sampler, X)):
        with pytest.raises(NotFittedError, match="`transformer` has changed since the fit"):
            use(priors[:1])


def test_refitting_a_frozen_transformer_is_a_change_but_fitting_a_template_is_not(sampler, priors):
    transformer = PCA(4)
    expected = sampler.set_params(transformer=transformer).fit(priors).predict(VALUES)
    transformer.fit(priors[:50])
    assert_array_equal(sampler.predict(VALUES), expected)
    sampler.set_params(transformer=FrozenEstimator(transformer)).fit(priors)
    transformer.fit(priors[50:])
    with pytest.raises(NotFittedError, match="has changed"):
        sampler.predict(VALUES)


def test_a_warning_from_fit_transform_points_at_the_callers_line():
    copies = np.tile(np.random.default_rng(0).standard_normal((4, 20)), (3, 1))
    with pytest.warns(InputWarning) as caught:
        PCAHistogramTransformer(8).fit_transform(copies)
    assert {each.filename for each in caught} == {__file__}
