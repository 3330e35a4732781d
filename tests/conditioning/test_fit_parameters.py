"""A pipeline hands the keywords of its fit to its steps, as scikit-learn's does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from skdsi import ESMDARegressor, make_pipeline
from skdsi.exceptions import InputError, InputWarning

RUNS, WEIGHTS = np.random.default_rng(0).normal(size=(60, 8)).cumsum(axis=1), np.arange(1.0, 61)
MEAN = np.average(RUNS, axis=0, weights=WEIGHTS)


def sampler(**settings):
    return ESMDARegressor(observed=[1, 3], noise=0.5, random_state=0, **settings)


@pytest.mark.parametrize("others", [[], ["passthrough", PCA(6)]])
def test_a_prefix_names_the_step(others, tmp_path):
    model = make_pipeline(StandardScaler(), *others, sampler(), memory=str(tmp_path)).fit(RUNS)
    model.fit(RUNS, standardscaler__sample_weight=WEIGHTS, scenarios=np.arange(60) % 2)
    assert_allclose(model[0].mean_, MEAN)
    assert list(model[-1]._prior.scenario_codes[:3]) == [0, 1, 0]


@pytest.mark.parametrize(("alias", "key"), [(True, "sample_weight"), ("trust", "trust")])
def test_metadata_goes_where_it_is_requested(alias, key):
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=alias)
        last = sampler().set_fit_request(scenarios="geology")
        model = make_pipeline(scaler, PCA(6), last)
        model.fit(RUNS, geology=np.arange(60) % 2, **{key: WEIGHTS})
        assert list(model[-1]._prior.scenario_codes[:3]) == [0, 1, 0]
    assert_allclose(model[0].mean_, MEAN)


def test_a_dropped_member_takes_its_weight_along():
    model = make_pipeline(StandardScaler(), sampler(drop_invalid=True))
    with pytest.warns(InputWarning, match="Dropped 1"):
        model.fit(np.vstack([[np.nan] * 8, RUNS]), standardscaler__sample_weight=[9, *WEIGHTS])
    assert_allclose(model[0].mean_, MEAN)


@pytest.mark.parametrize("key", ["sample_weight", "scaler__sample_weight", "esmdaregressor__w"])
def test_a_keyword_that_no_step_takes_is_refused(key):
    with pytest.raises(InputError, match=f"No step of the pipeline takes {key}"):
        make_pipeline(StandardScaler(), sampler()).fit(RUNS, **{key: WEIGHTS})
