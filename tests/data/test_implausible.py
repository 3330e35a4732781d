"""Members that are no true runs are named, and honest ones are not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from skdsi import ESMDARegressor, datasets
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble


def heads(level=35.0):
    rng, days = np.random.default_rng(7), np.arange(1.0, 11.0)
    values = rng.normal(level, 1, (80, 1)) - rng.uniform(0.05, 0.2, (80, 1)) * days
    return pd.DataFrame(values, columns=pd.MultiIndex.from_product([["head"], days]))


def assert_no_alarm(priors):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        assert ESMDARegressor(drop_invalid=True).fit(priors).priors_.shape[0] == len(priors)


@pytest.mark.parametrize("count", [1, 8, 50, 76])
@pytest.mark.parametrize("marker", [-1e30, 1e30, -999.99, -888, 999, -9999, 3.0e38, -99])
def test_dry_markers_are_refused_whatever_their_share(marker, count):
    priors = heads()
    priors.iloc[2 : 2 + count, -3:] = marker
    with pytest.raises(InputError, match="run 2 holds the fill value"):
        ESMDARegressor().fit(priors)
    with pytest.warns(InputWarning, match=f"Dropped {count} run"):
        sampler = ESMDARegressor(drop_invalid=True).fit(priors)
    assert sampler.priors_.min() > 25


def test_a_marker_in_all_members_is_named():
    priors = heads()
    priors.iloc[:, -1] = -999.99
    with pytest.warns(InputWarning, match="All runs hold the fill value -999.99 in head"):
        ESMDARegressor().fit(priors)


@pytest.mark.parametrize("count", [1, 10, 55])
@pytest.mark.parametrize("size", [4e3, -2e6])
def test_diverged_runs_are_named_and_can_be_dropped(size, count):
    priors = heads()
    priors.iloc[5 : 5 + count, -2:] = size * np.random.default_rng(0).uniform(1, 2, (count, 2))
    with pytest.warns(InputWarning, match="run 5 reaches .* far beyond the others"):
        ESMDARegressor().fit(priors)
    with pytest.warns(InputWarning, match=f"Dropped {count} run"):
        assert len(ESMDARegressor(drop_invalid=True).fit(priors).priors_) == 80 - count


def test_rows_of_statistics_are_named():
    priors = heads()
    with pytest.warns(InputWarning, match="run mean is named as a statistic"):
        ESMDARegressor().fit(pd.concat([priors, priors.describe().loc[["mean", "50%"]]]))
    assert_no_alarm(priors.rename(lambda row: f"P{row}"))


@pytest.mark.parametrize("level", [99, 999, -999])
def test_a_true_level_that_looks_like_a_marker_is_none(level):
    assert_no_alarm(heads(level).round())


@pytest.mark.parametrize("seed", range(8))
def test_skewed_ensembles_raise_no_alarm(seed):
    rng, days = np.random.default_rng(seed), np.arange(1.0, 31.0)
    arrival = rng.lognormal(4.2, 0.4, (100, 1))
    series = {
        "WWPR:A": np.maximum(days - arrival, 0) * 9,
        "WOPR:A": rng.lognormal(3, 2, (100, 1)) / (1 + days / 9),
        "tracer": np.exp(-(((days - arrival) / 12) ** 2)),
    }
    parts = {name: pd.DataFrame(values, columns=days) for name, values in series.items()}
    assert_no_alarm(pd.concat(parts, axis=1))


@pytest.mark.parametrize("name", ["anticline", "channel", "pattern"])
def test_the_bundled_ensembles_raise_no_alarm(name):
    priors = getattr(datasets, f"load_{name}")().priors
    for count in (12, 30, 100, None):
        assert_no_alarm(priors[:count])


@pytest.mark.parametrize(
    "name",
    [
        "pyemu-freyberg/freyberg6.0.obs.csv",
        "pyemu-xsec/pest.0.obs.csv",
        "skbel-tracer/X_train.npy",
        "webviz-long-table/smry.csv",
    ],
)
def test_published_ensembles_raise_no_alarm(shared, name):
    assert_no_alarm(read_ensemble(shared / "public" / name))


def test_published_oil_rates_raise_no_alarm(shared):
    structs = loadmat(shared / "public/quss-oil/Prior.mat", simplify_cells=True)
    cubes = [each["data"] for each in structs.values() if isinstance(each, dict)]
    assert cubes
    for cube in cubes:
        assert_no_alarm(np.atleast_3d(cube).transpose(0, 2, 1))


def front(name, height, trace, steepness=3):
    """Only three members break through."""
    times = np.arange(1.0, 25)
    arrival = np.r_[np.random.default_rng(0).uniform(30, 40, 57), 13, 14, 15][:, None]
    values = np.maximum(height * 10.0 ** (steepness * np.minimum(times - arrival, 0)), trace)
    return pd.DataFrame(values, columns=pd.MultiIndex.from_product([[name], times]))


@pytest.mark.parametrize("steepness", [1, 3, 40])
@pytest.mark.parametrize("trace", [0, 1e-30, 1e-12, 1e-4])
@pytest.mark.parametrize(
    ("name", "height"),
    [("WWCT:A", 0.4), ("cut", 99), ("plume", 35_000), ("WGPR:A", 1e6), ("WGPT:A", 3.21e10)],
)
def test_a_front_above_traces_is_no_fill_value(name, height, trace, steepness):
    priors = front(name, height, trace, steepness)
    others = heads().iloc[:60]
    for each in (pd.concat([priors, others], axis=1), np.hstack([priors, others])):
        assert_no_alarm(each)


@pytest.mark.parametrize("trace", [0, 1e-30])
@pytest.mark.parametrize("marker", [1e30, -1e30, 3e30, -1e10, -999, -9999, 9999, 9.96921e36])
def test_a_marker_among_traces_is_still_one(marker, trace):
    priors = front("WWCT:A", 0.4, trace)
    priors.iloc[2, 5] = marker
    with pytest.raises(InputError, match=r"run 2 holds the fill value \S+ in WWCT:A at 6\. Use"):
        ESMDARegressor().fit(priors)


@pytest.mark.parametrize("marker", [1e30, -1e30, 3e30, -999.99, -9999, -888])
def test_a_series_that_holds_only_a_marker_is_named(marker):
    priors = heads()
    priors["dry", 1.0] = priors["dry", 2.0] = marker
    with pytest.warns(InputWarning, match="All runs hold the fill value .* in dry at 1"):
        ESMDARegressor().fit(priors)
