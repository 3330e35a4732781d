import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skdsi


def pytest_configure():
    # Set in the environment, so that the processes that tests start open no window either.
    os.environ["MPLBACKEND"] = "agg"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Give each worker one thread. BLAS and torch would otherwise take every core in each."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared are absent")
    return folder


@pytest.fixture
def wells():
    """Makes runs of six declining wells over 48 months. Neighbours share their rock."""

    def make(n_members=100, seed=0):
        rock = np.random.default_rng(seed).standard_normal((3, n_members, 7, 1))
        peak, speed, bend = (rock[:, :, 1:] + rock[:, :, :-1]) / np.sqrt(2)
        months = np.arange(1, 49)
        runs = np.exp(6 + 0.4 * peak) / (1 + np.exp(0.4 * speed - 3.5) * months) ** np.exp(bend / 3)
        names = [f"WOPR:P{well}" for well in range(6)]
        columns = pd.MultiIndex.from_product([names, months], names=["series", "time"])
        return pd.DataFrame(runs.reshape(n_members, -1), columns=columns)

    return make


@pytest.fixture
def read():
    """Measures the first 24 months of a run, with errors of 5 % of the reading and at least 5."""

    def measure(truth, seed=0, drift=0.0, change=None):
        exact, rng = truth[truth.index.get_level_values("time") <= 24], np.random.default_rng(seed)
        times = np.arange(24)
        correlation = drift * np.exp(-np.abs(times - times[:, None]) / 10) + (1 - drift) * np.eye(
            24
        )
        errors = rng.standard_normal((len(exact) // 24, 24)) @ np.linalg.cholesky(correlation).T
        values = exact + np.maximum(0.05 * exact, 5) * errors.ravel()
        if change is not None:
            series, months, factor = change
            values.loc[series, list(months)] *= factor
        return skdsi.Observations(
            values.to_numpy(), list(exact.index), np.fmax(0.05 * values.values, 5)
        )

    return measure
