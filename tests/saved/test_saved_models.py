import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from skdsi import HybridSampler, PCAHistogramTransformer
from skdsi._conditioning.pipeline import fitted_sampler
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

PREDICT_ALL = """
import sys, joblib, numpy
models = joblib.load(sys.argv[1])
numpy.save(sys.argv[2], [model.predict(None) for model in models])
"""


def expected(folder, name):
    with np.load(folder / "percentiles.npz") as archive:
        return archive[name]


def test_every_format_has_its_fixtures():
    assert len(FORMATS) == persistence.FORMAT_VERSION
    assert len(MODELS) >= 8 * len(FORMATS)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_forecasts_as_it_did(path):
    found, before = (
        fitted_sampler(joblib.load(path)).assimilate().percentiles()[LEVELS],
        expected(path.parent, path.stem),
    )
    # Another linear algebra library may flip an axis, and with it which random numbers go where.
    width = before[:, [2]] - before[:, [0]]
    assert (np.abs(found.to_numpy() - before) / width).mean() < 0.04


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
    models = [joblib.load(path) for path in MODELS]
    models = [model.fit(fitted_sampler(model).assimilate().prior) for model in models]
    joblib.dump(models, tmp_path / "models.joblib")
    files = [tmp_path / "models.joblib", tmp_path / "samples.npy"]
    subprocess.run([sys.executable, "-c", PREDICT_ALL, *files], check=True)
    np.testing.assert_allclose(
        np.load(files[1]), [model.predict(None) for model in models], rtol=1e-7
    )


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}-{path.stem}")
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
