"""One network for all wells of a kind."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from skorch.callbacks import Callback

from skdsi import (
    ESMDARegressor,
    HybridSampler,
    Observations,
    RecurrentAutoencoderTransformer,
    RMLSampler,
)
from skdsi.exceptions import InputError

DAYS = 30.0 * np.arange(1, 13)
WELLS = [f"P{number}" for number in range(10)]
pytestmark = pytest.mark.filterwarnings("ignore:The forecast does not follow")


def field(n=60, seed=0):
    """Independent producers, but for the last, which is the twin of the one before it."""
    peak, decline, water, injection = np.random.default_rng(seed).standard_normal((4, 10, n, 1))
    peak[-1], decline[-1] = peak[-2], decline[-2]
    series = {"WWIR:I1": 500 * np.exp(injection[0] / 4 + DAYS / 2000)}
    for at, well in enumerate(WELLS):
        series[f"WOPR:{well}"] = np.exp(5 + peak[at] / 2 - DAYS / 400 * np.exp(decline[at] / 3))
        series[f"WWPR:{well}"] = np.exp(water[at] / 2) * DAYS / 9
    series["WLPR:P0"] = series["WOPR:P0"] + series["WWPR:P0"]
    series["GOPR:NORTH"] = sum(series[f"WOPR:{well}"] for well in WELLS[:3])
    series["FOPR"] = sum(series[f"WOPR:{well}"] for well in WELLS)
    series["FOPT"] = 30 * series["FOPR"].cumsum(axis=1)
    series["FPR"] = 250 - np.exp(injection[1] / 4) * DAYS / 10
    frames = {name: pd.DataFrame(values, columns=DAYS) for name, values in series.items()}
    return pd.concat(frames, axis=1, names=["series", "time"])


def small(**settings):
    defaults = {"groups": "well", "hidden_size": 4, "max_epochs": 2, "random_state": 0}
    return RecurrentAutoencoderTransformer(3, **{"device": "cpu"} | defaults | settings)


@pytest.fixture(scope="module")
def shared():
    return small().fit(field())


def history(truth, names):
    exact = truth[names]
    exact = exact[exact.index.get_level_values("time") <= 240]
    noise = 0.03 * exact.to_numpy()
    return Observations(
        exact + noise * np.random.default_rng(truth.name).standard_normal(len(exact)), noise=noise
    )


def test_each_well_has_latents_of_its_own_from_a_network_of_its_kind(shared):
    assert set(shared.groups_) == {*WELLS, "I1", "(others)"}
    assert sum(name.endswith("to_values.weight") for name in shared.weights_) == 3
    latents = shared.transform(field(5, seed=1))
    assert latents.shape == (5, 36) == (5, len(shared.get_feature_names_out()))
    moved = latents.copy()
    moved[:, shared.groups_["P4"]] += 1
    change = (shared.inverse_transform(moved) - shared.inverse_transform(latents)).abs().max()
    assert set(change[change > 0].index.unique("series")) == {"WOPR:P4", "WWPR:P4", "FOPR", "FOPT"}


def test_new_members_are_rebuilt_better_than_by_one_vector_of_the_same_length(shared):
    single = small(groups=None).set_params(n_components=20).fit(field(21))
    grouped = small().fit(field(21))
    assert -grouped.score(field(seed=1)) < 0.3 * -single.score(field(seed=1))
    assert -shared.score(field(seed=1)) < 0.08


def test_sums_and_totals_are_those_of_the_wells_for_any_latents(shared):
    runs = shared.inverse_transform(4 * np.random.default_rng(0).standard_normal((20, 36)))
    assert runs.min(axis=None) >= 0
    assert_allclose(runs["FOPR"], sum(runs[f"WOPR:{well}"] for well in WELLS))
    assert_allclose(runs["GOPR:NORTH"], sum(runs[f"WOPR:{well}"] for well in WELLS[:3]))
    assert_allclose(runs["WLPR:P0"], runs["WOPR:P0"] + runs["WWPR:P0"])
    assert_allclose(runs["FOPT"], 30 * runs["FOPR"].cumsum(axis=1))


def test_a_partial_decoder_and_its_pullback(shared):
    entries = [("FOPT", 90), ("WWPR:P2", 60), ("WLPR:P0", 330), ("FPR", 30), ("WWPR:P2", 60)]
    columns, rng = field().columns.get_indexer(entries), np.random.default_rng(0)
    decoder, latents = shared._decoder(columns), shared.transform(field(2, seed=1))
    values, pullback = decoder.with_pullback(latents)
    assert_allclose(values, shared.inverse_transform(latents).to_numpy()[:, columns])
    gradient, way = rng.standard_normal(values.shape), 1e-6 * rng.standard_normal(latents.shape)
    slope = (gradient * (decoder(latents + way) - decoder(latents - way))).sum() / 2
    assert (pullback(gradient) * way).sum() == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("kind", [ESMDARegressor, RMLSampler, HybridSampler])
def test_many_wells_neither_collapse_nor_miss(shared, kind):
    sampler, inside, gains = kind(FrozenEstimator(shared), random_state=0).fit(field()), [], []
    names = [f"{rate}:{well}" for rate in ("WOPR", "WWPR") for well in WELLS]
    for _, truth in field(2 if kind is RMLSampler else 6, seed=1).iterrows():
        posterior = sampler.assimilate(history(truth, names))
        assert not posterior.diagnostics["collapsed"]
        last, true = (each[names].T.xs(360, level="time").T for each in (posterior.samples, truth))
        inside.append((last.quantile(0.1) < true) & (true < last.quantile(0.9)))
        gains.append(np.abs(np.log(last.median() / true)))
    assert 0.55 < np.mean(inside) < 0.97
    assert np.mean(gains) < 0.04


@pytest.mark.parametrize("kind", [ESMDARegressor, RMLSampler])
def test_readings_reach_the_wells_that_they_bear_on_and_no_others(shared, kind):
    truth, priors = field(1, seed=2).iloc[0], field()
    sampler = kind(FrozenEstimator(shared), n_samples=70, random_state=0).fit(priors)
    samples = sampler.predict(history(truth, ["WOPR:P8"]))
    narrowing = (samples.std() / priors.std()).xs(240, level="time")
    assert narrowing["WOPR:P9"] < 0.35
    assert narrowing[[f"WOPR:{well}" for well in WELLS[:8]]].min() > 0.85
    total = sampler.predict(history(truth, ["FOPR", "WOPR:P0"]))["FOPR", 120]
    assert np.abs(total / truth["FOPR", 120] - 1).mean() < 0.04


def test_a_mapping_serves_where_names_do_not_tell():
    priors = field(20)[["WOPR:P1", "WWPR:P1", "WOPR:P2", "WWPR:P2"]]
    by_name = small().fit(priors)
    cube = priors.to_numpy().reshape(20, 4, 12)
    by_position = small(groups={0: "P1", 1: "P1", 2: "P2", 3: "P2"}).fit(cube)
    by_pattern = small(groups={"*:P1": "P1", "*:P2": "P2"}).fit(priors)
    assert_allclose(by_position.transform(cube), by_name.transform(priors))
    assert_allclose(by_pattern.transform(priors), by_name.transform(priors))
    for groups, message in [
        ("well", "needs series with names"),
        ("wells", "must be"),
        ({9: 1}, "9"),
    ]:
        with pytest.raises(InputError, match=message):
            small(groups=groups).fit(cube)


def test_pipelines_searches_and_pickles():
    priors = field(24)[["WOPR:P1", "WOPR:P2", "WOPR:P3"]]
    given = history(priors.iloc[0], ["WOPR:P1"])
    settings = {"observed": given, "random_state": 0}
    nested = ESMDARegressor(small(), **settings).fit(priors)
    flat = Pipeline([("encode", small()), ("sample", ESMDARegressor(**settings))]).fit(priors)
    assert flat.predict(given).equals(nested.predict())
    assert pickle.loads(pickle.dumps(nested)).predict().equals(nested.predict())
    search = GridSearchCV(nested, {"transformer__n_components": [1, 2]}, cv=[(range(20), [20, 21])])
    assert np.isfinite(search.fit(priors).cv_results_["mean_test_score"]).all()
    chain = make_pipeline(StandardScaler(), small(n_series=3, groups={0: "a", 1: "b", 2: "c"}))
    samples = ESMDARegressor(chain, **settings).fit(priors).predict()
    assert samples["WOPR:P1", 120].std() < 0.2 * priors["WOPR:P1", 120].std()


class InterruptOnce(Callback):
    def __init__(self, armed=True):
        self.armed = armed

    def on_epoch_begin(self, net, **_):
        if self.armed and len(net.history) == 2:
            self.armed = False
            raise KeyboardInterrupt


def test_an_interrupted_fit_is_usable_and_goes_on():
    priors = field(20)[["WOPR:P1", "WOPR:P2", "WWIR:I1"]]
    model = small(max_epochs=4, callbacks=[InterruptOnce()])
    with pytest.raises(KeyboardInterrupt, match="warm_start"):
        model.fit(priors)
    assert -model.score(priors) < 0.1
    assert (
        len(model.set_params(warm_start=True, callbacks=None).fit(priors).history_["train_loss"])
        >= 4
    )
    with pytest.raises(InputError, match="groups have changed"):
        model.set_params(groups=None).fit(priors)
