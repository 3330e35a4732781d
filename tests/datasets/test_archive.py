import numpy as np
import pytest

from skdsi import datasets
from skdsi.datasets._archive import read_archive, write_archive


def test_runs_come_back_bit_for_bit(tmp_path):
    runs = np.random.default_rng(0).standard_cauchy((3, 2, 7)).astype(np.float32)
    runs[0, 0] = [0.0, -0.0, 1e-42, -3e38, 3e38, np.inf, np.nan]
    write_archive(tmp_path / "runs.npz", {"priors": runs}, series=["a", "b"])
    archive = read_archive(tmp_path / "runs.npz")
    assert archive["priors"].shape == runs.shape
    assert archive["priors"].tobytes() == runs.tobytes()
    assert archive["series"].tolist() == ["a", "b"]


@pytest.mark.parametrize("name", ["anticline", "channel", "pattern"])
def test_each_ensemble_has_its_own_description(name):
    assert name in getattr(datasets, f"load_{name}")().DESCR.splitlines()[0].lower()
