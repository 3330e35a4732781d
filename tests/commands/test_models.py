import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn import pipeline
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator

from skdsi import ESMDARegressor, HybridSampler, PCAHistogramTransformer, make_pipeline
from skdsi.io import read_ensemble, read_observations

pytestmark = pytest.mark.usefixtures("priors", "blank_figure")


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


@pytest.mark.parametrize("method", ["hybrid", "rae-esmda --components 4 --device cpu"])
def test_fit_and_predict_give_the_numbers_of_forecast(skdsi, method):
    skdsi(f"forecast priors.csv obs.csv -o direct --method {method} --seed 3")
    skdsi(f"fit priors.csv -o models/m.joblib --method {method} --seed 3")
    outcome = skdsi("predict models/m.joblib obs.csv -o later")
    assert tables("later") == tables("direct")
    assert f"with {method.split()[0]}." in outcome.out

    model = joblib.load("models/m.joblib")
    samples = model.predict(read_observations("obs.csv"))
    np.testing.assert_allclose(read_ensemble("later/samples.csv"), samples)
    assert not model.get_params().get("transformer__verbose")
    assert samples["WOPR:A"].iloc[:, 2].median() == pytest.approx(90, abs=6)


def test_predict_takes_its_own_seed_count_and_leniency(skdsi):
    with open("obs.csv", "a") as file:
        file.write("WOPR:C,2020-03-01,65,5\n")
    flags = "--seed 5 --samples 30 --drop-unmatched --no-calibration"
    skdsi(f"forecast priors.csv obs.csv -o direct {flags}")
    skdsi("fit priors.csv -o m.joblib")
    skdsi(f"predict m.joblib obs.csv -o later {flags}")
    assert tables("later") == tables("direct")
    assert json.loads(Path("later/forecast.json").read_text())["seed"] == 5


def test_a_pipeline_from_python_serves(skdsi, priors):
    model = make_pipeline(PCA(5), ESMDARegressor()).fit(priors)
    joblib.dump(model, "m.joblib", compress=3)
    skdsi("predict m.joblib obs.csv -o out")
    expected = model.predict(read_observations("obs.csv"))
    np.testing.assert_allclose(read_ensemble("out/samples.csv"), expected)


def test_a_sampler_fitted_on_an_array_serves(skdsi, priors):
    cube = priors.to_numpy().reshape(60, 3, 8)
    joblib.dump(ESMDARegressor().fit(cube, scenarios=np.arange(60) % 2), "m.joblib")
    Path("obs.csv").write_text("series,time,value,error\n0,2,90,1\n")
    skdsi("predict m.joblib obs.csv -o out --layout fmu")
    assert pd.read_csv("out/percentiles.csv")["p50"][2] == pytest.approx(90, abs=1)
    assert Path("out/calibration.csv").exists()


def test_an_existing_model_is_replaced_only_on_request(skdsi, refusal):
    skdsi("fit priors.csv -o m.joblib")
    assert "--overwrite" in refusal("fit priors.csv -o m.joblib --method esmda")
    skdsi("fit priors.csv -o m.joblib --method esmda --overwrite")
    assert isinstance(joblib.load("m.joblib"), ESMDARegressor)


class Tripwire:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(("name", "words"), [("m.joblib", "skdsi predict"), ("m.npy", "m.npy")])
def test_priors_are_never_unpickled(refusal, name, words):
    Path(name).write_bytes(pickle.dumps(Tripwire()))
    assert words in refusal(f"forecast {name} obs.csv -o out")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is not a model"),
        (b"case,value\n1,2\n", "is not a model"),
        (pickle.dumps(HybridSampler())[:60], "is damaged"),
        (pickle.dumps({"a": 1}), "holds a dict"),
        (pickle.dumps(PCA()), "holds a PCA"),
        (pickle.dumps(HybridSampler()), "never fitted"),
        (pickle.dumps(PCA()).replace(b"sklearn.", b"unknown."), "not installed"),
    ],
    ids=["empty", "table", "cut", "dict", "estimator", "unfitted", "unknown class"],
)
def test_a_file_that_is_no_model(refusal, content, words):
    Path("m.joblib").write_bytes(content)
    assert words in refusal("predict m.joblib obs.csv -o out")


@pytest.mark.parametrize("chain", [make_pipeline, pipeline.make_pipeline])
def test_a_pipeline_is_named_and_checked_with_its_transformer(skdsi, chain):
    runs, encoder = read_ensemble("priors.csv"), PCAHistogramTransformer(2)
    nested, flat = ESMDARegressor(encoder), chain(encoder, ESMDARegressor())
    for name, model in (("nested", nested.fit(runs)), ("flat", FrozenEstimator(flat.fit(runs)))):
        joblib.dump(model, "m.joblib")
        assert "with pca-esmda." in skdsi(f"predict m.joblib obs.csv -o {name} --seed 4").out
    assert "calibration.csv" in tables("flat")
    assert tables("flat") == tables("nested")
    described = json.loads(Path("flat/forecast.json").read_text())["sampler"]
    assert described["transformer__n_components"] == 2


def test_a_model_that_is_no_file(refusal):
    assert "absent.joblib: No such file" in refusal("predict absent.joblib obs.csv -o out")
    assert "is a folder" in refusal("predict . obs.csv -o out")
