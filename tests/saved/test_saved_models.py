import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from skdsi import HybridSampler, PCAHistogramTransformer
from skdsi._support import persistence
from skdsi.exceptions import InputError

FORMATS = sorted(Path(__file__).parent.glob("format_*"))
MODELS = [
    path
    for folder in FORMATS
    for path in sorted(folder.glob("*.joblib"))
    if path.stem != "posterior"
]
LEVELS = ["p10", "p50", "p90"]

every_model = pytest.mark.parametrize(
    "path", MODELS, ids=lambda path: f"{path.parent.name}-{path.stem}"
)

PREDICT_ALL = """
import sys, joblib, numpy
models = joblib.load(sys.argv[1])
numpy.save(sys.argv[2], [model.predict(None) for model in models])
"""


def expected(folder, name):
    with np.load(folder / "percentiles.npz") as archive:
        return archive[name]


def last_step(model):
    return model[-1] if isinstance(model, Pipeline) else model


def test_every_format_has_its_fixtures():
    assert len(FORMATS) == persistence.FORMAT_VERSION
    assert len(MODELS) >= 8 * len(FORMATS)


@every_model
def test_a_stored_model_forecasts_as_it_did(path):
    samples, before = joblib.load(path).predict(None), expected(path.parent, path.stem)
    found = samples.quantile([0.1, 0.5, 0.9]).to_numpy().T
    # Another linear algebra library may flip an axis, and with it which random numbers go where.
    width = before[:, [2]] - before[:, [0]]
    assert (np.abs(found - before) / width).mean() < 0.04


@every_model
def test_a_stored_model_can_be_saved_again(path, tmp_path):
    model = joblib.load(path)
    joblib.dump(model, tmp_path / "model.joblib")
    again = joblib.load(tmp_path / "model.joblib")
    pd.testing.assert_frame_equal(again.predict(None), model.predict(None))
    pd.testing.assert_frame_equal(last_step(again).constraints_, last_step(model).constraints_)


@every_model
def test_a_stored_model_has_its_fitted_attributes(path):
    model, priors = joblib.load(path), joblib.load(path.with_stem("posterior")).prior
    sampler = last_step(model)
    np.testing.assert_array_equal(sampler.priors_, priors)
    assert sampler.dropped_ == {}
    assert model.n_features_in_ == sampler.n_features_in_ == 24
    # Rejection returns members as they are, so it learns no constraints.
    assert ("FOPR >= 0" in sampler.constraints_["rule"].tolist()) == (path.stem != "rejection")
    if isinstance(model, Pipeline) or getattr(model, "transformer", None) is not None:
        latents = sampler.transformer_.transform(priors)
        assert sampler.transformer_.inverse_transform(latents).shape == priors.shape


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_stored_posterior_opens_whole(folder):
    posterior = joblib.load(folder / "posterior.joblib")
    np.testing.assert_allclose(posterior.percentiles()[LEVELS], expected(folder, "scenarios"))
    assert posterior.observations["status"].tolist() == ["used", "used"]
    assert posterior.diagnostics["scenarios"].index.tolist() == ["a", "b"]
    assert posterior.prior.shape == (80, 24)
    assert len(posterior.discrepancy) == (0 if folder in FORMATS[:2] else 2)
    assert posterior.samples.attrs["units"] == {"FOPR": "SM3/DAY"}


def test_a_fresh_process_without_a_gpu_predicts_the_same(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    priors = joblib.load(FORMATS[0] / "posterior.joblib").prior
    models = [joblib.load(path).fit(priors) for path in MODELS]
    joblib.dump(models, tmp_path / "models.joblib")
    files = [tmp_path / "models.joblib", tmp_path / "samples.npy"]
    subprocess.run([sys.executable, "-c", PREDICT_ALL, *files], check=True)
    np.testing.assert_allclose(
        np.load(files[1]), [model.predict(None) for model in models], rtol=1e-7
    )


@every_model
def test_saved_state_holds_no_objects_of_torch_or_pandas(path):
    stored = pickle.dumps(joblib.load(path))
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert "format_version" in words
    assert not [word for word in words if word.startswith(("torch", "skorch", "pandas", "scipy"))]


@pytest.mark.parametrize("name", ["pca_rml", "pipeline"])
def test_a_parameter_added_by_a_later_release_does_not_unfit_a_model(name, monkeypatch):
    def migrate(self, state):
        persistence.Versioned.__setstate__(self, {**state, "added_later": 1})

    monkeypatch.setattr(PCAHistogramTransformer, "__setstate__", migrate)
    assert joblib.load(FORMATS[0] / f"{name}.joblib").predict().shape == (200, 24)


def test_a_model_that_needed_a_refit_still_does_when_loaded():
    model = joblib.load(FORMATS[0] / "hybrid.joblib").set_params(constraints=False)
    with pytest.raises(NotFittedError, match="has changed since the fit"):
        pickle.loads(pickle.dumps(model)).predict()


def test_a_model_from_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(persistence, "FORMAT_VERSION", persistence.FORMAT_VERSION + 1)
        stored = pickle.dumps(HybridSampler())
    with pytest.raises(InputError, match="Upgrade skdsi"):
        pickle.loads(stored)


@pytest.mark.parametrize("folder", [each / "maps" for each in FORMATS[3:]])
def test_stored_maps_open_whole(folder):
    before = np.load(folder / "samples.npy")
    head = joblib.load(folder / "posterior.joblib").maps["head"]
    np.testing.assert_allclose(head, before, atol=1e-3)
    assert (head.unit, head.dims) == ("m", ("sample", "row", "column"))
    again = joblib.load(folder / "model.joblib").assimilate().maps["head"]
    assert np.abs(again.mean() - np.nanmean(before, axis=0)).max() < 0.05
