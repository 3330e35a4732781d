import copy
import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator

import skdsi
from skdsi._maps import storage
from skdsi._support import persistence
from skdsi._support.checksums import Checksums, array_checksum
from skdsi.cli import main
from skdsi.exceptions import InputError

HERE = Path(__file__).parent
PRIORS = joblib.load(HERE / "format_1" / "posterior.joblib").prior
SEEN = skdsi.Observations([1.2, 0.9], list(PRIORS.columns[[1, 8]]), 0.1)
SHARED = {"observed": SEEN, "n_samples": 10, "random_state": 0}


def predictions(model):
    return model.predict(None)


# What is saved, and what is then read from it.
SAVED = {
    "sampler": (lambda: skdsi.HybridSampler(**SHARED).fit(PRIORS), predictions),
    "pipeline": (
        lambda: skdsi.make_pipeline(PCA(6), skdsi.ESMDARegressor(**SHARED)).fit(PRIORS),
        predictions,
    ),
    "autoencoder": (lambda: joblib.load(HERE / "format_4/autoencoder_esmda.joblib"), predictions),
    "transformer": (
        lambda: skdsi.PCAHistogramTransformer(4).fit(PRIORS),
        lambda model: model.inverse_transform(model.transform(PRIORS)),
    ),
    "posterior": (
        lambda: joblib.load(HERE / "format_4/posterior.joblib"),
        lambda posterior: posterior.samples,
    ),
}
WAYS = {
    "joblib": (joblib.dump, joblib.load),
    "compressed": (lambda model, path: joblib.dump(model, path, compress=3), joblib.load),
    "mapped": (joblib.dump, lambda path: joblib.load(path, mmap_mode="r")),
    "pickle": (
        lambda model, path: path.write_bytes(pickle.dumps(model)),
        lambda path: pickle.loads(path.read_bytes()),
    ),
}


def zeroed(data, start, size):
    return (data[:start] + bytes(size) + data[start + size :])[: len(data)]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", SAVED)
def test_a_zeroed_block_is_noticed_or_changes_nothing(kind, way, tmp_path):
    (make, read), (dump, load) = SAVED[kind], WAYS[way]
    dump(model := make(), path := tmp_path / "model")
    data, expected, rng = path.read_bytes(), read(model), np.random.default_rng(0)
    np.testing.assert_array_equal(read(load(path)), expected)
    failures = []
    for start in rng.integers(len(data), size=25):
        path = tmp_path / f"at-{start}"
        path.write_bytes(zeroed(data, start, rng.choice([64, 512, 4096])))
        try:
            loaded = load(path)
        except Exception as error:
            # Where the block holds pickle's own instructions, the error is pickle's.
            failures.append(error)
        else:
            np.testing.assert_array_equal(read(loaded), expected)
    assert len(failures) > 15
    assert way == "compressed" or any(isinstance(each, InputError) for each in failures)


@pytest.mark.parametrize("part", ["runs", "components", "error"])
def test_one_flipped_bit_is_noticed(part):
    model = skdsi.ESMDARegressor(PCA(6), observed=[1], noise=0.123).fit(PRIORS)
    needle = {
        "runs": model.priors_[40, 3].tobytes(),
        "components": model.transformer_.components_[2, 3].tobytes(),
        "error": np.array(0.123, ">f8").tobytes(),
    }[part]
    data = bytearray(pickle.dumps(model))
    data[data.index(needle) + 3] ^= 1
    with pytest.raises(InputError, match="is damaged"):
        pickle.loads(data)


def test_the_command_names_a_damaged_model(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    skdsi.io.write_ensemble(PRIORS, "priors.csv")
    skdsi.io.write_table(SEEN.to_frame(), "seen.csv")
    assert main(["fit", "priors.csv", "-o", "m.joblib"]) == 0
    data = Path("m.joblib").read_bytes()
    start = data.index(joblib.load("m.joblib").priors_[9].tobytes())
    Path("m.joblib").write_bytes(zeroed(data, start, 4096))
    assert main(["predict", "m.joblib", "seen.csv", "-o", "out"]) == 1
    assert "m.joblib is damaged: its contents do not match" in capsys.readouterr().err


def test_one_changed_cell_in_the_file_of_a_map_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "COPIED_UP_TO_BYTES", 0)
    np.save(path := tmp_path / "heads.npy", np.random.default_rng(0).random((20, 5000)))
    stored = pickle.dumps(storage.Cells("head", np.load(path, "r"), np.arange(20)))
    assert pickle.loads(stored).read(slice(2)).all()
    np.load(path, "r+")[7, 1] = 0
    with pytest.raises(InputError, match=r"heads\.npy holds other values, or is damaged"):
        pickle.loads(stored).read(slice(2))


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2", "?", "M8[s]", "U3"])
@pytest.mark.parametrize("shape", [(3, 4), (300, 20, 15)])
def test_the_checksum_is_of_values_however_they_lie_in_memory(shape, dtype):
    values = np.random.default_rng(0).integers(3, size=shape).astype(dtype)
    strided = np.repeat(values, 2, axis=1)[:, ::2]
    for same in (np.asfortranarray(values), strided, values.astype(values.dtype.newbyteorder())):
        assert array_checksum(same) == array_checksum(values)
    for other in (values[::-1], values[:, ::-1], values.reshape(shape[::-1])):
        assert array_checksum(other) != array_checksum(values)


def test_checksums_are_those_that_saved_files_hold():
    model = PCA.__new__(PCA)
    model.mean_ = np.arange(3.0)
    large, names = np.arange(90_000.0).reshape(300, -1), np.array(["\u00f8", 1.5, None], object)
    state = {"b": [large, names, np.float32(2)], "a": ({3, 1}, b"x", model)}
    assert Checksums(state) == {2987284509: 549870178, 0: 748142220}


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_loads(protocol):
    model = SAVED["pipeline"][0]()
    again = pickle.loads(pickle.dumps(model, protocol))
    np.testing.assert_array_equal(again.predict(None), model.predict(None))
    assert joblib.hash(again[-1].observed) == joblib.hash(copy.deepcopy(again[-1].observed))


class Forgetful:
    def __getstate__(self):
        return {}


class Scaler(BaseEstimator, Forgetful):
    def __init__(self, factor=1):
        self.factor = factor


def test_a_library_that_changes_its_objects_on_loading_raises_no_alarm(monkeypatch):
    joblib.dump([skdsi.ESMDARegressor(each) for each in (PCA(3), Scaler())], file := io.BytesIO())
    monkeypatch.setattr(PCA, "__setstate__", lambda self, _: vars(self).update(renamed=3))
    file.seek(0)
    assert [vars(each.transformer) for each in joblib.load(file)] == [{"renamed": 3}, {}]


def test_an_object_that_refers_to_its_sampler_raises_no_alarm():
    sampler = skdsi.ESMDARegressor(encoder := PCA())
    encoder.owners = [sampler, encoder]
    assert len(pickle.loads(pickle.dumps(encoder)).owners) == 2
    again = pickle.loads(pickle.dumps(sampler))
    assert again.transformer.owners[0] is again


def test_copies_are_made_without_checksums(monkeypatch):
    model = SAVED["sampler"][0]()
    monkeypatch.delattr(persistence, "Checksums")
    for twin in (copy.copy(model), copy.deepcopy(model)):
        np.testing.assert_array_equal(twin.predict(None), model.predict(None))
    assert not np.shares_memory(twin.priors_, model.priors_)
    assert isinstance(copy.deepcopy(FrozenEstimator(model)), FrozenEstimator)
