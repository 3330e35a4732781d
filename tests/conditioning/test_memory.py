import re
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    ModelError,
    PCAHistogramTransformer,
    RejectionSampler,
    RMLSampler,
)
from skdsi._conditioning.memory import Job
from skdsi.exceptions import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLERS = {
    "esmda": ESMDARegressor,
    "localized": lambda: ESMDARegressor(localization="correlation", steps=1),
    "hybrid": HybridSampler,
    "pca-esmda": lambda: ESMDARegressor(PCAHistogramTransformer(5)),
    "pca-rml": lambda: RMLSampler(PCAHistogramTransformer(5), max_iter=5),
    "rejection": RejectionSampler,
}


@contextmanager
def traced():
    memory = SimpleNamespace()
    tracemalloc.start()
    try:
        yield memory
        memory.peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def walks(*shape):
    return np.random.default_rng(0).standard_normal(shape).cumsum(axis=-1)


def forecast(name, priors, n_observations, **settings):
    """Return the samples, and the peak of what fitting and assimilating allocate."""
    observed = np.linspace(0, priors[0].size - 1, n_observations).astype(int)
    sampler = SAMPLERS[name]().set_params(observed=observed, noise=5.0, random_state=0, **settings)
    with traced() as memory:
        samples = sampler.fit(priors).assimilate(priors[0].ravel()[observed]).samples
    return samples, memory.peak


@pytest.fixture(scope="module")
def large():
    """Many times the size of a block, with values that float32 holds exactly."""
    return walks(1000, 20, 800).astype(np.float32).astype(np.float64)


@pytest.mark.parametrize("name", SAMPLERS)
def test_no_square_matrix_of_columns_or_of_observations_is_formed(name):
    _, peak = forecast(name, walks(20, 10, 600), 5000)
    assert peak < 8 * 5000**2 / 3


@pytest.mark.parametrize("name", ["esmda", "hybrid", "pca-esmda", "pca-rml", "rejection"])
def test_no_square_matrix_of_members_is_formed_for_few_observations(name):
    _, peak = forecast(name, walks(6000, 2, 10), 3)
    assert peak < 8 * 6000**2 / 3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["esmda", "rejection"])
def test_a_mapped_ensemble_is_read_in_blocks_and_gives_the_same_samples(
    name, dtype, large, tmp_path
):
    np.save(tmp_path / "priors.npy", large.astype(dtype))
    samples, peak = forecast(name, np.load(tmp_path / "priors.npy", "r"), 10, n_samples=20)
    assert peak < large.nbytes / 4
    np.testing.assert_allclose(samples, forecast(name, large, 10, n_samples=20)[0], atol=1e-9)


def test_the_histogram_pca_reads_a_mapped_ensemble_in_blocks(large, tmp_path):
    np.save(tmp_path / "priors.npy", large)
    _, peak = forecast("pca-esmda", np.load(tmp_path / "priors.npy", "r"), 10, n_samples=20)
    assert peak < 0.75 * large.nbytes


def test_esmda_needs_no_more_than_its_own_priors_and_the_samples(large):
    _, peak = forecast("esmda", large, 100)
    assert peak < 2.4 * large.nbytes


@pytest.mark.parametrize("name", SAMPLERS)
def test_too_many_samples_are_refused_at_once_with_the_size(name):
    sampler = SAMPLERS[name]().set_params(n_samples=10**12)
    with traced() as memory, pytest.raises(InputError, match=r"needs [\d,.]+ GiB"):
        sampler.fit(walks(20, 2, 10))
    assert memory.peak < 2**22


def test_too_many_steps_are_refused_with_the_size(monkeypatch):
    monkeypatch.setattr("skdsi._support.checks._memory_limit", lambda: 2**27)
    with pytest.raises(InputError, match=r"200 samples .* needs 0\.3 GiB"):
        forecast("esmda", walks(200, 2, 10), 20, steps=5000)


ESTIMATED = SAMPLERS | {"local": LocalSampler, "auto": AutoSampler}
# Runs, series, times, observed times and samples.
SIZES = {"samples": (40, 8, 60, 4, 6000), "observations": (150, 4, 300, 280, 150)}


@pytest.fixture
def estimates(monkeypatch):
    found = []
    monkeypatch.setattr(Job, "require", lambda _, n_bytes: found.append(n_bytes))
    return found


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", ESTIMATED)
def test_the_estimate_is_within_half_again_of_the_peak(name, size, estimates):
    n_runs, n_series, n_times, n_seen, n_samples = SIZES[size]
    runs = np.exp(0.1 * walks(n_runs + 1, n_series, n_times))
    observed = np.flatnonzero(np.arange(runs[0].size) % n_times < n_seen)
    sampler = ESTIMATED[name]().set_params(observed=observed, noise=0.1, n_samples=n_samples)
    values = (runs[0] * np.linspace(1.5, 0.5, n_times)).ravel()[observed]
    with traced() as memory:
        sampler.set_params(random_state=0).fit(runs[1:]).assimilate(values)
    peak = memory.peak + runs.nbytes
    # A block or two, whose size is fixed, are nothing in a job that could fill a machine.
    assert (peak - 2**23) / 1.5 < estimates[-1] < 1.5 * peak


@pytest.mark.parametrize("extra", ["cases", "plan", "scenarios", "model error"])
def test_the_estimate_counts_what_else_is_asked_for(extra, estimates):
    runs, fitted, asked, values = walks(60, 8, 100), {}, {}, [0.0]
    sampler = ESMDARegressor(observed=[0], noise=1.0, n_samples=8000, random_state=0)
    if extra == "cases":
        values = np.zeros((3, 1))
    elif extra == "plan":
        fitted["controls"] = pd.DataFrame({"rate": np.linspace(0, 1, 60)})
        asked["controls"] = {"rate": 0.5}
    elif extra == "scenarios":
        fitted["scenarios"] = np.arange(60) % 2
    else:
        sampler.set_params(model_error=ModelError.from_pairs(runs[:8], 1.1 * runs[:8]))
    with traced() as memory:
        sampler.fit(runs, **fitted).predict(values, **asked)
    assert 1 / 1.5 < estimates[-1] / memory.peak < 1.5


def test_observations_that_do_not_fit_are_refused_before_any_work(monkeypatch):
    sampler = HybridSampler(observed=range(2000), noise=1.0).fit(runs := walks(1000, 2000))
    monkeypatch.setattr("skdsi._support.checks._memory_limit", lambda: 2**27)
    words = "1,000 samples of 2,000 columns from 1,000 runs and 2,000 observations needs 0."
    with traced() as memory, pytest.raises(InputError, match=re.escape(words)):
        sampler.predict(runs[0])
    assert memory.peak < 2**22
