import pickle
import shutil
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import skdsi
from skdsi._maps import storage
from skdsi.exceptions import InputError, InputWarning
from tests.maps.fields import SHAPE, aquifer, forecast, readings, smooth_fields

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
PRIORS, HEADS = aquifer(40)
OBSERVED = readings(aquifer(1, seed=1)[0].iloc[0])
DATES = pd.to_datetime(["2030-01-01", "2031-01-01", "2032-01-01"])
AREA = np.outer(np.arange(1.0, SHAPE[0] + 1), np.ones(SHAPE[1]))


def labelled():
    values = np.stack([HEADS[:, 9::10], HEADS[:, 9::10] - 1], axis=2)
    values[..., 0, 0], values[::3, ..., 1, 1] = np.nan, np.nan
    coords = {"member": range(40), "time": DATES, "layer": [1, 2], "area": (("y", "x"), AREA)}
    return xr.DataArray(values, coords, ("member", "time", "layer", "y", "x"), attrs={"units": "m"})


@pytest.fixture(scope="module")
def maps():
    porosity = 0.2 + 0.02 * smooth_fields(40, seed=5)
    given = {"head": labelled(), "porosity": xr.DataArray(porosity, dims=("member", "y", "x"))}
    return forecast(PRIORS, OBSERVED, given).maps


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("of_prior", [False, True])
def test_statistics_are_those_of_the_samples(maps, of_prior):
    head = maps["head"].prior if of_prior else maps["head"]
    samples, summary = np.asarray(head), head.summary(above=48)
    active = 1 - np.isnan(samples).mean(axis=0)
    expected = {
        "mean": (head.mean(), np.nanmean(samples, axis=0)),
        "std": (head.std(), np.nanstd(samples, axis=0, ddof=1)),
        "p10": (head.percentiles()[0], np.nanpercentile(samples, 10, axis=0)),
        "chance": (head.chance(above=48), np.where(active, (samples > 48).mean(axis=0), np.nan)),
        "active": (head.active(), active),
        "prior_p90": (head.prior.percentiles(90), np.nanpercentile(labelled(), 90, axis=0)),
    }
    for name, (ours, theirs) in expected.items():
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
        np.testing.assert_allclose(summary[name], theirs, rtol=1e-12)
    widths = summary["p90"] - summary["p10"], summary["prior_p90"] - summary["prior_p10"]
    np.testing.assert_allclose(summary["narrowing"], 1 - widths[0] / widths[1], atol=1e-12)


def test_results_keep_the_coordinates_and_the_unit(maps):
    found = maps["head"].percentiles()
    assert found.dims == ("percentile", "time", "layer", "y", "x")
    assert found.indexes["time"].equals(DATES)
    assert (found["area"] == AREA).all()
    assert (found.attrs["units"], maps["head"].chance(below=1).attrs["units"]) == ("m", "1")


def test_a_part_has_the_samples_of_the_whole(maps):
    head, whole = maps["head"], np.asarray(maps["head"])
    part = head.sel(time="2031-01-01").isel(layer=1, x=slice(2, 5))
    np.testing.assert_allclose(part, whole[:, 1, 1, :, 2:5], atol=1e-3)
    np.testing.assert_allclose(head[3], whole[3], atol=1e-3)
    np.testing.assert_allclose(head[[1, 2], ..., 4, 5], whole[[1, 2], ..., 4, 5], atol=1e-3)
    with pytest.raises(InputError, match=r"has no part .* layer 1 to 2"):
        head.sel(layer=3)


def test_sums_and_areas_are_those_of_the_samples(maps):
    head = maps["head"].sel(layer=1)
    samples, porosity, west = np.asarray(head), np.asarray(maps["porosity"]), np.arange(18) < 6
    volume = head.sum(xr.DataArray(west, dims="x"), weights=maps["porosity"])
    assert volume.columns.equals(DATES)
    expected = np.nansum((samples * porosity[:, None])[..., west], axis=(2, 3))
    np.testing.assert_allclose(volume, expected, rtol=1e-5)
    area = head.isel(time=-1).area(below=47)
    np.testing.assert_allclose(
        area, ((samples[:, -1] < 47) * AREA).sum(axis=(1, 2)), atol=AREA.max()
    )
    assert area.std() > 0


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda head: head.area(above=1), "several layers"),
        (lambda head: head.chance(), "Give a number"),
        (lambda head: head.chance(above=1, below=2), "must be the lower"),
        (lambda head: head.percentiles([120]), "between 0 and 100"),
        (lambda head: head.sum(np.ones((3, 3), bool)), r"region has the shape \(3, 3\)"),
        (lambda head: head.sum(AREA), "True or False"),
        (lambda head: head.sum(weights=AREA * np.nan), "weights have no value"),
        (lambda head: head.sum(weights=head.prior), "same posterior"),
    ],
)
def test_a_wrong_question_is_refused(maps, question, message):
    with pytest.raises(InputError, match=message):
        question(maps["head"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (HEADS, "must be a dict"),
        ({"head": HEADS[:30]}, "maps of head have 30 rows for 40 runs"),
        ({"head": HEADS[:, 0, 0, 0]}, "at least one more axis"),
        ({"head": "runs/"}, "read_maps"),
        ({"head": [np.ones(3)] * 39 + [np.ones(4)]}, "not all of one shape"),
        ({"head": labelled().drop_sel(member=7)}, "lack the runs 7"),
        ({"head": labelled().where(labelled().member != 5)}, "no value in the runs 5"),
    ],
)
def test_wrong_maps_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        skdsi.AutoSampler().fit(PRIORS, maps=given)


def test_members_are_joined_by_name_on_any_axis(maps):
    shuffled = labelled().isel(member=np.random.default_rng(0).permutation(40))
    found = forecast(PRIORS, OBSERVED, {"head": shuffled.transpose(..., "member")}).maps["head"]
    np.testing.assert_array_equal(found, maps["head"])


def test_a_dropped_member_leaves_the_maps_too():
    priors = PRIORS.copy()
    priors.iloc[4, 7] = np.nan
    found = forecast(priors, OBSERVED, {"head": HEADS}, drop_invalid=True).maps["head"]
    np.testing.assert_array_equal(found.prior, np.delete(HEADS, 4, axis=0))


def test_masks_and_the_markers_of_modflow_mean_no_value():
    heads, inactive = HEADS[:, -1].copy(), np.zeros(HEADS[:, -1].shape, bool)
    heads[:, 0, 0], heads[:, 0, 1], inactive[:, 0, 2] = 1e30, -1e30, True
    with pytest.warns(InputWarning, match="80 values of 1e29 or more"):
        found = forecast(PRIORS, OBSERVED, {"head": np.ma.array(heads, mask=inactive)}).maps["head"]
    assert found.active()[0, :4].tolist() == [0, 1, 0, 1]
    assert found.dry()[0, :4].tolist() == [0, 1, 0, 0]
    assert np.nanmax(np.abs(found)) < 60


def test_a_saved_model_and_posterior_hold_their_maps():
    sampler = skdsi.AutoSampler(random_state=0).fit(PRIORS, maps={"head": labelled()})
    posterior, stored = sampler.assimilate(OBSERVED), pickle.dumps(sampler)
    assert b"xarray" not in stored
    for again in (pickle.loads(stored).assimilate(OBSERVED), pickle.loads(pickle.dumps(posterior))):
        xr.testing.assert_identical(again.maps["head"].samples(), posterior.maps["head"].samples())


@pytest.fixture
def large(tmp_path, monkeypatch):
    """A model whose map counts as large and is a strided view of a file, and its samples."""
    monkeypatch.setattr(storage, "COPIED_UP_TO_BYTES", 0)
    np.save(tmp_path / "heads.npy", HEADS)
    heads = np.load(tmp_path / "heads.npy", mmap_mode="r")[:, 5::3, ::-1]
    sampler = skdsi.AutoSampler(random_state=0).fit(PRIORS, maps={"head": heads})
    joblib.dump(sampler, tmp_path / "model.joblib")
    np.testing.assert_array_equal((head := sampler.assimilate(OBSERVED).maps["head"]).prior, heads)
    return np.asarray(head)


def test_a_moved_model_names_its_file_and_finds_it_again(large, tmp_path, monkeypatch):
    (other := tmp_path / "other").mkdir()
    shutil.move(tmp_path / "heads.npy", other)
    head = joblib.load(tmp_path / "model.joblib").assimilate(OBSERVED).maps["head"]
    with pytest.raises(InputError, match=r"needs the file .*heads\.npy .* not there"):
        head.mean()
    monkeypatch.setenv("SKDSI_MAPS", str(other))
    np.testing.assert_array_equal(head, large)


def test_a_file_with_other_values_is_refused(large, tmp_path):
    np.save(tmp_path / "heads.npy", HEADS[::-1])
    with pytest.raises(InputError, match="holds other values"):
        joblib.load(tmp_path / "model.joblib").assimilate(OBSERVED).maps["head"].mean()


def test_percentiles_never_hold_all_samples():
    heads = np.tile(HEADS[:, -1].astype(np.float32), (1, 30, 30))
    head = forecast(PRIORS, OBSERVED, {"head": heads}).maps["head"]
    tracemalloc.start()
    found = head.percentiles()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * 8 * heads.size
    np.testing.assert_allclose(found[:, :14, :18], found[:, -14:, -18:], atol=1e-3)
