"""The choice of method, and the warnings that every sampler gives."""

import numpy as np
import pandas as pd
import pytest

from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    ModelError,
    RejectionSampler,
    RMLSampler,
    diagnostics,
)
from skdsi.datasets import load_channel
from skdsi.exceptions import ConflictWarning, InputWarning

GLOBAL = [ESMDARegressor, HybridSampler, RMLSampler, RejectionSampler]


def messages(sampler, readings):
    with pytest.warns(InputWarning) as caught:
        posterior = sampler.assimilate(readings)
    return posterior, "\n".join(str(each.message) for each in caught)


def test_many_members_and_few_readings_get_the_hybrid():
    data = load_channel()
    readings = data.references[0].observations
    posterior = AutoSampler(random_state=0).fit(data.priors).assimilate(readings)
    assert posterior.diagnostics["method"] == "hybrid"
    assert "800 runs" in posterior.diagnostics["choice"]
    expected = HybridSampler(random_state=0).fit(data.priors).predict(readings)
    assert 1 < (posterior.samples.std() / expected.std()).median() < 1.1
    assert ((posterior.samples.mean() - expected.mean()) / expected.std()).abs().median() < 0.02


def test_few_members_and_long_histories_get_the_local_method(wells, read):
    readings = read(wells(1, seed=1).iloc[0])
    posterior = AutoSampler(random_state=0).fit(wells()).assimilate(readings)
    assert (posterior.diagnostics["method"], posterior.diagnostics["collapsed"]) == ("local", False)
    expected = LocalSampler(discrepancy=True, random_state=0).fit(wells()).predict(readings)
    pd.testing.assert_frame_equal(posterior.samples, expected)


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
def test_a_normal_ensemble_gets_esmda_with_an_honest_spread():
    rng, held, methods = np.random.default_rng(0), [], []
    for _ in range(80):
        runs = rng.standard_normal((101, 38)) @ rng.standard_normal((38, 48))
        sampler = AutoSampler(observed=range(18), noise=0.5, random_state=0).fit(runs[1:])
        posterior = sampler.assimilate(runs[0, :18] + 0.5 * rng.standard_normal(18))
        low, high = np.percentile(posterior.samples, [10, 90], axis=0)
        held.append(((low < runs[0]) & (runs[0] < high))[18:])
        methods.append(posterior.diagnostics["method"])
    assert methods.count("esmda") > 70
    assert np.mean(held) == pytest.approx(0.8, abs=0.04)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", GLOBAL)
def test_too_many_observations_are_warned_of_with_the_remedy(kind, wells, read):
    posterior, said = messages(kind(random_state=0).fit(wells(15)), read(wells(1, seed=1).iloc[0]))
    assert posterior.diagnostics["collapsed"]
    assert "too many for 15 runs" in said
    assert "Use AutoSampler" in said


def test_many_observations_of_few_facts_are_no_collapse():
    rng = np.random.default_rng(0)
    runs = rng.standard_normal((101, 3)) @ rng.standard_normal((3, 500))
    sampler = ESMDARegressor(observed=range(400), noise=1.0, random_state=0).fit(runs[1:])
    assert not sampler.assimilate(runs[0]).diagnostics["collapsed"]


def test_a_missed_series_is_named_by_predict_too(wells, read):
    readings = read(wells(1, seed=1).iloc[0], change=("WOPR:P2", range(10, 15), 0.3))
    sampler = ESMDARegressor(random_state=0).fit(wells(400))
    posterior, said = messages(sampler, readings)
    assert "does not follow the history of WOPR:P2 (" in said
    table = posterior.observations.query("series == 'WOPR:P2'")
    fit = posterior.history_fit.set_index("series")
    squares = ((table["value"] - table["p50"]) / table["error"]) ** 2
    assert fit.loc["WOPR:P2", "misfit"] == pytest.approx(np.sqrt(squares.mean()))
    assert fit.index[fit["missed"]].tolist() == ["WOPR:P2"]
    with pytest.warns(InputWarning) as caught:
        sampler.predict(readings)
    assert any("does not follow the history" in str(each.message) for each in caught)


@pytest.mark.parametrize("from_pairs", [False, True])
@pytest.mark.parametrize("kind", [ESMDARegressor, LocalSampler])
def test_a_stated_bias_is_no_miss(kind, from_pairs, wells, read):
    priors, readings = wells(400), read(wells(1, seed=1).iloc[0] + 200)
    error = ModelError.from_pairs(priors[:9], priors[:9] + 200) if from_pairs else ModelError(200)
    posterior = kind(model_error=error, random_state=0).fit(priors).assimilate(readings)
    assert posterior.history_fit["misfit"].max() < 1.5


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize("kind", [AutoSampler, *GLOBAL])
def test_a_value_far_from_what_all_members_agree_on_is_a_conflict(kind):
    priors = np.random.default_rng(0).standard_normal((300, 3)) * [1, 0, 1]
    sampler = kind(observed=[0, 1], noise=1.0, random_state=0).fit(priors)
    assert not sampler.assimilate([0.2, 1.5]).diagnostics["conflict"]
    with pytest.warns(InputWarning) as caught:
        posterior = sampler.assimilate([0.2, 8.0])
    assert caught[0].category is ConflictWarning
    assert posterior.observations["status"].tolist() == ["used", "conflict"]
    assert diagnostics.conflict(sampler, [0.2, 8.0])["status"][1] == "conflict"
