import numpy as np
import pandas as pd
import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_maps, write_maps
from tests.simulated_grids import modflow_ensemble, needs_modflow

xr = pytest.importorskip("xarray")


@pytest.fixture
def dataset():
    """Its axes are in another order than a map's, and its times run backwards."""
    values = np.random.default_rng(0).uniform(0, 9, (4, 2, 5, 3)).round(2)
    values[0, :, 0] = np.nan
    coords = {
        "x": 100 + 10.0 * np.arange(4),
        "time": pd.to_datetime(["2021-02-01", "2021-01-01"]),
        "y": 50 - 20.0 * np.arange(5),
        "realization": [3, 5, 8],
    }
    head = xr.DataArray(values, coords, list(coords), attrs={"units": "m", "grid_mapping": "proj"})
    return xr.Dataset({"head": head, "proj": ((), 0, {"crs_wkt": "EPSG:25832"})})


def as_map(dataset):
    return dataset["head"].sortby("time").transpose("realization", "time", "y", "x").values


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_one_netcdf_file_holds_all_members(dataset, tmp_path, kind):
    packed = {"head": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}}
    dataset.to_netcdf(path := tmp_path / "all.nc", format=kind, encoding=packed)
    maps = read_maps(path)
    assert maps.dims == ("member", "time", "row", "column")
    assert maps["member"].values.tolist() == [3, 5, 8]
    np.testing.assert_allclose(maps, as_map(dataset))
    assert (maps.attrs["units"], maps.attrs["crs"]) == ("m", "EPSG:25832")
    assert (maps["x"][4, 1], maps["y"][4, 1]) == (110, -30)
    np.testing.assert_allclose(maps["area"], 200)
    fall = read_maps(path, "drawdown")
    np.testing.assert_allclose(fall[:, 0], maps[:, 0] - maps[:, 1])
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(InputError, match=r"all\.nc"):
        read_maps(path)


def test_each_member_may_have_a_file(dataset, tmp_path):
    for member in 3, 5, 8:
        dataset.sel(realization=member, drop=True).to_netcdf(tmp_path / f"heads_{member}.nc")
    maps = read_maps(tmp_path, "HEAD", times="2021-02-01")
    assert maps["member"].values.tolist() == [3, 5, 8]
    np.testing.assert_array_equal(maps, as_map(dataset)[:, 1:])
    dataset.sel(realization=5, drop=True).rename(head="level").to_netcdf(tmp_path / "heads_5.nc")
    with pytest.raises(InputError, match="run 5 has no head, only level"):
        read_maps(tmp_path, "head")


def test_unusual_axes_must_be_named(dataset, tmp_path):
    dataset.rename(realization="draw", x="lon", y="lat").to_netcdf(path := tmp_path / "all.nc")
    with pytest.raises(InputError, match=r"no variable with the axes of a map.*draw.*dims="):
        read_maps(path)
    maps = read_maps(path, dims=["column", "time", "row", "member"])
    np.testing.assert_array_equal(maps, as_map(dataset))
    assert "x" in maps.coords
    # Square degrees would mislead.
    assert "area" not in maps.coords


def test_members_in_two_files_must_differ(dataset, tmp_path):
    dataset.isel(realization=[0, 1]).to_netcdf(tmp_path / "part_1.nc")
    dataset.isel(realization=[2]).to_netcdf(tmp_path / "part_2.nc")
    np.testing.assert_array_equal(read_maps(tmp_path), as_map(dataset))
    dataset.isel(realization=[1]).to_netcdf(tmp_path / "part_3.nc")
    with pytest.raises(InputError, match="runs 5 more than once"):
        read_maps(tmp_path)


def test_one_npy_file_is_mapped_and_not_copied(tmp_path):
    values = np.arange(120, dtype=np.float32).reshape(2, 3, 4, 5)
    np.save(path := tmp_path / "fields.npy", values)
    with pytest.warns(InputWarning, match="axes member, layer, row, column"):
        maps = read_maps(path, "log K")
    assert (maps.name, maps.data.filename) == ("log K", path)
    np.testing.assert_array_equal(maps, values)
    last = read_maps(path, dims=["member", "time", "column", "row"], times=3, inactive=119)
    np.testing.assert_array_equal(
        last, np.where(values == 119, np.nan, values)[:, 2:].swapaxes(2, 3)
    )
    with pytest.raises(InputError, match="would replace the source"):
        read_maps(path, cache=path)


@pytest.mark.parametrize(
    "values", [np.array([[{}]]), np.array([["a"]]), np.ones(3), np.ones((0, 2))]
)
def test_an_npy_file_of_anything_else_is_refused(tmp_path, values):
    np.save(path := tmp_path / "fields.npy", values, allow_pickle=True)
    with pytest.raises(InputError, match=r"fields\.npy"):
        read_maps(path)


@needs_modflow
def test_an_array_in_each_run_takes_the_models_grid(tmp_path):
    runs = modflow_ensemble(tmp_path, 2)
    for member in 0, 1:
        np.save(runs / f"run_{member}/logk.npy", np.full((8, 10), member))
    heads, logk = read_maps(runs), read_maps(runs, "logk", grid=runs / "run_0/aq.dis.grb")
    assert logk["member"].equals(heads["member"])
    assert logk["x"].equals(heads["x"])
    assert logk.mean(["row", "column"]).values.tolist() == [0, 1]
    np.save(runs / "other.npy", np.ones((2, 10, 8)))
    with pytest.raises(InputError, match="grid has 8 by 10 cells, but the values 10 rows"):
        read_maps(runs / "other.npy", grid=runs / "run_0/aq.dis.grb")


@needs_modflow
@pytest.mark.parametrize("grid", ["dis", "disv"])
def test_what_is_written_as_netcdf_is_read_back(tmp_path, grid):
    heads = read_maps(modflow_ensemble(tmp_path / "runs", 2, grid=grid), layers=2)
    write_maps({"head": heads}, tmp_path / "heads.nc")
    xr.testing.assert_allclose(back := read_maps(tmp_path / "heads.nc"), heads, rtol=1e-12)
    np.testing.assert_array_equal(*(np.sort(each.attrs["corners"], -2) for each in (back, heads)))
