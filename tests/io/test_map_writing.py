import json
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from skdsi import AutoSampler, Observations
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_maps, write_maps

xr = pytest.importorskip("xarray")
rasterio = pytest.importorskip("rasterio")
netCDF4 = pytest.importorskip("netCDF4")

DATES = pd.to_datetime(["2024-01-01", "2025-07-01"]).to_numpy()
WEST, NORTH = 412_000.0, 5_634_000.0


def heads(widths=(10,) * 5, heights=(20,) * 4, degrees=0.0):
    x, y = np.meshgrid(np.append(0, np.cumsum(widths)), -np.append(0, np.cumsum(heights)))
    turned = (x + 1j * y) * np.exp(1j * np.radians(degrees))
    nodes = np.stack([turned.real + WEST, turned.imag + NORTH], axis=-1)
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    plan, (x, y) = ("row", "column"), np.moveaxis(corners.mean(axis=2), -1, 0)
    values = np.random.default_rng(0).normal(50, 5, (2, 3, *x.shape)).astype(np.float32)
    values[..., 1, 2] = np.nan
    axes = {"time": DATES, "layer": [1, 2, 3]}
    axes |= {name: np.arange(1, n + 1) for name, n in zip(plan, x.shape, strict=True)}
    area = np.abs(np.outer(heights, widths)).astype(float)
    coords = axes | {"x": (plan, x), "y": (plan, y), "area": (plan, area)}
    attrs = {"units": "m", "corners": corners, "crs": "EPSG:25832", "wells": {"Å 1": (WEST, 1.5)}}
    return xr.DataArray(values, coords, tuple(axes), "head", attrs)


def vertex_heads():
    grid = heads((30, 4, 9, 20, 7), degrees=15)
    coords = {name: ("cell", grid[name].values.ravel()) for name in "xy"}
    attrs = grid.attrs | {"corners": grid.corners.reshape(-1, 4, 2)}
    return xr.DataArray(grid.values.reshape(6, -1), coords, ("layer", "cell"), "head", attrs)


def at_centres(path, grid):
    with rasterio.open(path) as file:
        return np.array(
            list(file.sample(zip(grid.x.values.flat, grid.y.values.flat, strict=True)))
        ).T


def keywords(path):
    blocks = re.findall(r"^([A-Z]\S*)\n([^/]*)/$", path.read_text("utf-8"), re.MULTILINE)
    return {keyword: np.array(values.split(), float) for keyword, values in blocks}


@pytest.mark.parametrize("grid", [heads(degrees=30), vertex_heads()], ids=["rotated", "vertex"])
def test_netcdf_keeps_values_labels_and_geometry(tmp_path, grid):
    grid[..., 0] = -np.inf
    write_maps({"p10": grid, "p90": grid.copy(data=grid + 1)}, path := tmp_path / "maps.nc")
    with xr.open_dataset(path) as back:
        for key in grid.coords:
            np.testing.assert_array_equal(back["p10"][key], grid[key])
        np.testing.assert_array_equal(back["p90"], grid + 1)
        assert (back["p10"].dims, back["p10"].dtype) == (grid.dims, np.float32)
        corners = np.stack([back["x_bounds"], back["y_bounds"]], axis=-1)
        # CF wants them anticlockwise.
        np.testing.assert_array_equal(corners, grid.corners[..., ::-1, :])
    with netCDF4.Dataset(path) as file:
        assert file["p10"].filters()["zlib"]
        assert (file["p10"].units, file["x"].units, file["x"].bounds) == ("m", "metre", "x_bounds")
        assert file[file["p10"].grid_mapping].grid_mapping_name == "transverse_mercator"
        assert json.loads(file["p10"].wells) == {"Å 1": [WEST, 1.5]}


def test_read_maps_reads_what_was_written(tmp_path):
    runs = heads(degrees=30).expand_dims(member=[3, 7]).copy()
    runs[1] += 1
    runs[0, 0, 0, 0, 0] = -np.inf
    write_maps(runs, path := tmp_path / "runs.nc")
    back = read_maps(path)
    for key in ("member", "time", "layer", "x", "y"):
        np.testing.assert_array_equal(back[key], runs[key])
    np.testing.assert_array_equal(back, runs)
    assert (back.attrs["units"], back.attrs["crs"]) == ("m", "EPSG:25832")


def test_maps_of_different_times_keep_their_own_in_netcdf(tmp_path):
    grid = heads()
    maps = {"all": grid, "late": grid[1:], "last": grid[1], "rock": grid.isel(time=0, drop=True)}
    write_maps(maps, path := tmp_path / "maps.nc")
    with xr.open_dataset(path) as back:
        for name, each in maps.items():
            np.testing.assert_array_equal(back[name], each)
        assert back["time_late"].values == back["time_last"].values == DATES[1]
    np.testing.assert_array_equal(read_maps(path, "late", dims=grid.dims)[0], grid[1:])


def test_a_forecast_is_written_in_every_format(tmp_path):
    shifts = np.random.default_rng(1).normal(size=(30, 1))
    runs = heads(degrees=10).expand_dims(member=range(30)).copy()
    runs += shifts[..., None, None, None]
    sampler = AutoSampler(random_state=0).fit(shifts * [1, 2], maps={"head": runs})
    forecast = sampler.assimilate(Observations([0.5], [0], [0.3])).maps["head"]
    for suffix in ("nc", "tif", "grdecl"):
        write_maps(forecast, tmp_path / f"samples.{suffix}")
        write_maps(forecast.summary(above=50), tmp_path / f"summary.{suffix}")
        write_maps(forecast.percentiles([10, 90]), tmp_path / f"bands.{suffix}")
    np.testing.assert_array_equal(read_maps(tmp_path / "samples.nc"), forecast)
    p90 = np.reshape(forecast.percentiles([90]).values, (6, -1))
    np.testing.assert_allclose(at_centres(tmp_path / "bands.tif", runs)[6:], p90)
    for name, keyword in (("bands", "HEAP90_2"), ("summary", "P90_2")):
        written = keywords(tmp_path / f"{name}.grdecl")[keyword]
        np.testing.assert_allclose(written, np.nan_to_num(p90[3:]).ravel(), rtol=1e-6)
    assert "PRIP10_2" in keywords(tmp_path / "summary.grdecl")


def test_plain_arrays_and_counted_times_are_written_to_netcdf(tmp_path):
    values = np.arange(48).reshape(2, 2, 3, 4)
    write_maps({"zone": values, "wet": values[0, 0] > 3}, path := tmp_path / "plain.nc")
    with xr.open_dataset(path) as back:
        assert back["zone"].dims == ("axis_0", "layer", "row", "column")
        np.testing.assert_array_equal(back["wet"], values[0, 0] > 3)
    counted = heads().assign_coords(time=[0.5, 30]).assign_attrs(time_unit="days")
    write_maps(counted, path, overwrite=True)
    with netCDF4.Dataset(path) as file:
        assert (file["time"].units, file["time"][:].tolist()) == ("days", [0.5, 30])


@pytest.mark.parametrize("heights", [(20,) * 4, (-20,) * 4], ids=["from north", "from south"])
@pytest.mark.parametrize("degrees", [0, 30])
@pytest.mark.filterwarnings("error::skdsi.exceptions.InputWarning")
def test_an_even_grid_is_a_geotiff_with_a_pixel_for_each_cell(tmp_path, heights, degrees):
    grid = heads(heights=heights, degrees=degrees)
    write_maps(grid.transpose(), path := tmp_path / "head.TIF")
    with rasterio.open(path) as file:
        assert (file.shape, file.crs.to_epsg(), file.units[0]) == ((4, 5), 25832, "m")
        assert np.isnan(file.nodata)
        assert file.transform.determinant == pytest.approx(-200)
        assert file.descriptions[1] == "head, layer 1, 2025-07-01"
    expected = grid.transpose("layer", "time", ...).values.reshape(6, -1)
    np.testing.assert_array_equal(at_centres(path, grid), expected)


def test_a_reader_without_gdal_finds_the_same_place(tmp_path):
    grid = heads()[0, 0]
    write_maps(grid, path := tmp_path / "head.tif", crs=32632)
    with Image.open(path) as image:
        scale, tie_point, keys = (image.tag_v2[tag] for tag in (33550, 33922, 34735))
        np.testing.assert_array_equal(image, grid)
    assert (scale[:2], tie_point[3:5]) == ((10, 20), (WEST, NORTH))
    assert 32632 in keys


@pytest.mark.parametrize("grid", [heads((90, 1, 3, 40, 7), degrees=-20), vertex_heads()])
def test_other_grids_are_resampled_and_say_so(tmp_path, grid):
    with pytest.warns(InputWarning, match=r"resampled to pixels.*its middle\.$"):
        write_maps(grid, path := tmp_path / "head.tif")
    np.testing.assert_array_equal(at_centres(path, grid), grid.values.reshape(6, -1))
    with rasterio.open(path) as file:
        assert "resampled" in file.tags()["TIFFTAG_IMAGEDESCRIPTION"]
        area = np.isfinite(file.read(1)).sum() * file.res[0] ** 2
    if "area" in grid.coords:
        assert area == pytest.approx(float(grid["area"].sum() - grid["area"][1, 2]), rel=0.01)


def test_cells_that_no_pixel_shows_are_counted(tmp_path):
    with pytest.warns(InputWarning, match="leaves out 4 cells of 16"):
        write_maps(heads((900, 1e-6, 900, 77))[0, 0], tmp_path / "head.tif")


def test_resdata_finds_each_value_in_its_cell(tmp_path):
    cwrap, resfile = pytest.importorskip("cwrap"), pytest.importorskip("resdata.resfile")
    box = pytest.importorskip("resdata.grid").GridGenerator.create_rectangular((5, 4, 3), (1, 1, 1))
    grid = heads()
    write_maps(grid[:, ::-1].transpose(), path := tmp_path / "head.grdecl", fill=-1)
    assert "-- HEAD_2    head, 2025-07-01 [m]\n" in path.read_text()
    with cwrap.open(str(path)) as file:
        read = resfile.ResdataKW.read_grdecl(file, "HEAD_2")
    assert len(read) == box.get_global_size()
    for (k, j, i), value in np.ndenumerate(grid[1].fillna(-1)):
        assert read[box.get_global_index(ijk=(i, j, k))] == pytest.approx(value, rel=1e-6)


def test_keywords_are_short_distinct_and_explained(tmp_path):
    names = ["prior_p10", "prior_p50", "drawdown_a", "drawdown-A", "2 m", "水", "coord", "a\nB\n/"]
    maps = {name: np.full((2, 3), -1e-30 * number) for number, name in enumerate(names)}
    bands = np.zeros((2, 2, 3))
    maps["soil"] = xr.DataArray(bands, {"percentile": [10, 90]}, ("percentile", "row", "column"))
    write_maps(maps, path := tmp_path / "maps.GRDECL")
    found = keywords(path)
    assert list(found) == [
        *("PRIORP10", "PRIORP50", "DRAWDOWA", "DRAWDA_1", "MAP2M", "MAP", "COORD_1", "AB"),
        *("SOILP10", "SOILP90"),
    ]
    assert found["DRAWDA_1"].tolist() == [-3e-30] * 6
    assert all(f"\n-- {keyword} " in path.read_text("utf-8") for keyword in found)


def test_dry_cells_are_reported_where_they_look_inactive(tmp_path):
    grid = heads()[0]
    grid[0, 0, 0] = -np.inf
    for name in ("head.tif", "head.grdecl"):
        with pytest.warns(InputWarning, match="dry or infinite cells of head"):
            write_maps(grid, tmp_path / name)
    assert np.isnan(at_centres(tmp_path / "head.tif", grid)[0, 0])
    assert keywords(tmp_path / "head.grdecl")["HEAD"][0] == 0


@pytest.mark.parametrize(
    ("maps", "name", "options", "message"),
    [
        (heads(), "a.png", {}, "no known format"),
        ({}, "a.nc", {}, "at least one map"),
        ({"a": {"b": heads()}}, "a.nc", {}, "map a is no array of numbers"),
        ([[1, 2], [3]], "a.nc", {}, "no array of numbers"),
        (heads().isel(row=0, column=0), "a.nc", {}, "cannot be seen from above"),
        ({"a": heads(), "b": heads(degrees=1)}, "a.tif", {}, "a, b are on different grids"),
        ({"a": heads(), "b": vertex_heads()}, "a.nc", {}, "different grids"),
        ({"a": heads(), "b": heads().assign_attrs(crs=4326)}, "a.nc", {}, "different coordinate"),
        (heads(), "a.tif", {"crs": "local"}, "coordinate system is unknown"),
        ({"oil/water": heads()}, "a.nc", {}, "named 'oil/water'"),
        ({"area": heads()}, "a.nc", {}, "named 'area'"),
        ({"\udcff": heads()}, "a.tif", {}, "no valid text"),
        (np.ones((3, 4)), "a.tif", {}, "GeoTIFF, which cannot hold a grid without a position"),
        (heads().expand_dims(sample=11_000), "a.tif", {}, "66,000 bands"),
        (vertex_heads(), "a.grdecl", {}, "GRDECL file, which cannot hold head.*vertex"),
        (heads().sel(layer=2), "a.grdecl", {}, "only the layers 2"),
        (heads().isel(row=[0, 1]), "a.grdecl", {}, "only the rows 1, 2"),
        ({"a": heads(), "b": heads().sum("layer")}, "a.grdecl", {}, "different numbers of layers"),
        (heads(), "a.grdecl", {"fill": np.nan}, "finite number"),
    ],
)
def test_what_cannot_be_written_is_refused_and_leaves_the_old_file(
    tmp_path, maps, name, options, message
):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=message):
        write_maps(maps, path, overwrite=True, **options)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_file_is_not_replaced_unasked(tmp_path):
    write_maps(heads(), path := tmp_path / "new" / "a.nc")
    with pytest.raises(InputError, match="already exists"):
        write_maps(heads(), path)
