import numpy as np
import pandas as pd
import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_maps, read_wells, series_at_wells
from tests.simulated_grids import PIEZOMETERS, modflow_ensemble, needs_modflow

xr = pytest.importorskip("xarray")


def table(tmp_path, text):
    (path := tmp_path / "wells.csv").write_text(text)
    return path


@pytest.fixture
def heads():
    """The value tells the member, time, layer, row and column. Cells are 10 m, north up."""
    values = np.tensordot(10.0 ** np.arange(4, -1, -1), np.indices((3, 2, 2, 3, 4)) + 1, 1)
    x, y = np.meshgrid([5.0, 15, 25, 35], [25.0, 15, 5])
    plan = "row", "column"
    coords = {"time": [30.0, 60.0], "layer": [1, 2], "x": (plan, x), "y": (plan, y)}
    coords |= {"row": [1, 2, 3], "column": [1, 2, 3, 4]}
    return xr.DataArray(values, coords, ["member", "time", "layer", *plan], attrs={"units": "m"})


def test_headings_may_be_spelled_in_the_usual_ways(tmp_path):
    path = table(tmp_path, "Well;Easting [m];Northing [m];Lay;Owner\n007;12,5;3,25;2;x\nB;1;2;;y\n")
    with pytest.warns(InputWarning, match="Owner are not used"):
        wells = read_wells(path)
    expected = {"x": [12.5, 1], "y": [3.25, 2], "layer": [2, np.nan]}
    pd.testing.assert_frame_equal(
        wells, pd.DataFrame(expected, pd.Index(["007", "B"], name="name"))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,i,j\nA,1,2\n", "i and j are not used"),
        ("x,y\n1,2\n", "needs name"),
        ("name,x,y\nA,1,2\nB,3,\n", "line 3: B has no location"),
        ("name,row,column\nA,0,2\n", "line 2, column row: 0 is no row.*from 1"),
        ("name,cell,layer\nA,4,1.5\n", "1.5 is no layer"),
        ("name,x,y\nA,inf,1\n", "is no x"),
        ("name,x,y\nA,1,2\nA,1,2\nA,1,3\n", "line 4: A is in two places"),
        ("name,x,y\nA,east,2\n", "not a number"),
    ],
)
def test_a_faulty_table_is_refused_at_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_wells(table(tmp_path, text))


def test_a_well_is_found_by_its_point_or_its_cell_even_in_a_slice(heads, tmp_path):
    wells = read_wells(table(tmp_path, "name,x,y,row,col,layer\nA,29,1,,,2\nB,,,2,4,1\n"))
    for maps in heads, heads.sel(row=[2, 3], column=[3, 4]):
        series = series_at_wells(maps, wells)
        assert series.loc[2].to_dict() == {
            ("A", 30): 31233,
            ("A", 60): 32233,
            ("B", 30): 31124,
            ("B", 60): 32124,
        }
        assert series.attrs["units"] == {"A": "m", "B": "m"}
    still = series_at_wells(heads.isel(time=0, drop=True).sel(layer=2), {"A": (29, 1)})
    assert still["A"].tolist() == [11233, 21233, 31233]


@pytest.mark.parametrize(
    ("well", "message"),
    [
        ({"x": 41, "y": 5, "layer": 1}, "outside the grid, which is within x 0 to 40"),
        ({"row": 4, "column": 1, "layer": 1}, "row 4, but the maps have rows 1 to 3"),
        ({"row": 2, "column": 2}, "has no layer"),
        ({"row": 2, "column": 2, "layer": 3}, "is in layer 3"),
        ({"cell": 2, "layer": 1}, "Give its row and column"),
        ({"row": 1, "column": 1, "layer": 1}, "inactive in every run"),
    ],
)
def test_a_well_that_cannot_be_placed_is_named(heads, well, message):
    heads[..., 0, 0] = np.nan
    with pytest.raises(InputError, match=f"Well A .*{message}"):
        series_at_wells(heads, pd.DataFrame(well, index=["A"]))


def test_a_dry_cell_gives_a_gap_and_a_warning(heads):
    heads[1, 1] = -np.inf
    with pytest.warns(InputWarning, match="A are dry or inactive in runs 1"):
        series = series_at_wells(heads.sel(layer=[1]), {"A": (5, 5)})
    assert series.isna().to_numpy().tolist() == [[False, False], [False, True], [False, False]]


@needs_modflow
@pytest.mark.parametrize("grid", ["dis", "disv", "disu"])
def test_the_series_are_those_that_modflow_observes(tmp_path, grid):
    heads = read_maps(runs := modflow_ensemble(tmp_path, 3, grid=grid))
    wells = pd.DataFrame(heads.attrs["wells"], index=["x", "y"]).T
    wells["layer"] = [layer for layer, _, _ in PIEZOMETERS.values()]
    if grid == "disu":
        with pytest.raises(InputError, match="one above another"):
            series_at_wells(heads, wells)
        wells["cell"] = [(k - 1) * 80 + (j - 1) * 10 + i for k, j, i in PIEZOMETERS.values()]
    observed = read_ensemble(runs / "*/heads.csv", start="2020-01-01", time_unit="days")
    pd.testing.assert_frame_equal(series_at_wells(heads, wells), observed, rtol=1e-12)
