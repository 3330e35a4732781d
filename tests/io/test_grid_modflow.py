import shutil
import struct

import numpy as np
import pandas as pd
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_maps
from skdsi.io._grids import grid_quantities
from tests.simulated_grids import (
    COLUMN_WIDTHS,
    PIEZOMETERS,
    ROW_WIDTHS,
    SHAPE,
    modflow_ensemble,
    needs_modflow,
    run_modflow,
)

flopy = pytest.importorskip("flopy")
# A layer of the simulated model, with its header.
RECORD = 52 + 8 * SHAPE[1] * SHAPE[2]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    if not shutil.which("mf6"):
        pytest.skip(needs_modflow.kwargs["reason"])
    return modflow_ensemble(tmp_path_factory.mktemp("modflow"), 3, transport=True)


@pytest.fixture
def runs(made, tmp_path):
    return shutil.copytree(made, tmp_path / "runs")


def by_flopy(path, kind="HeadFile", **settings):
    with getattr(flopy.utils, kind)(path, **settings) as file:
        return np.array([file.get_data(totim=time) for time in file.get_times()])


def read_unplaced(*arguments, **settings):
    with pytest.warns(InputWarning, match="cells have no position"):
        return read_maps(*arguments, **settings)


def write_records(path, values, real="f", text="HEAD", times=(10.0, 20.0), is_mt3d=False):
    with open(path, "wb") as file:
        for step, (time, layers) in enumerate(zip(times, values, strict=True), 1):
            for layer, cells in enumerate(layers, 1):
                first = (f"<3i{real}", 7, step, 1) if is_mt3d else (f"<2i2{real}", step, 1, time)
                file.write(struct.pack(*first, time) + text.rjust(16).encode())
                file.write(struct.pack("<3i", *cells.shape[::-1], layer))
                file.write(cells.astype(real).tobytes())
    return path


@needs_modflow
@pytest.mark.parametrize("grid", ["dis", "disv", "disu"])
def test_heads_and_cells_are_those_of_flopy(tmp_path, grid):
    heads = read_maps(modflow_ensemble(tmp_path, 2, grid=grid))
    plan = {"dis": ("layer", "row", "column"), "disv": ("layer", "cell"), "disu": ("cell",)}[grid]
    assert heads.dims == ("member", "time", *plan)
    assert (heads.name, heads.attrs["units"], heads.attrs["start"]) == ("head", "m", "2020-01-01")
    days = pd.to_timedelta(1 + 30 * np.arange(7), "D")
    assert list(heads["time"].values) == list(pd.Timestamp("2020-01-01") + days)
    for member in 0, 1:
        folder = tmp_path / f"run_{member}"
        model = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0).get_model()
        is_active = model.modelgrid.idomain.ravel() > 0
        expected = np.where(is_active, by_flopy(folder / "aq.hds").reshape(7, -1), np.nan)
        np.testing.assert_array_equal(heads.sel(member=member).values.reshape(7, -1), expected)
    cells = model.modelgrid
    np.testing.assert_allclose(heads["x"], cells.xcellcenters, rtol=0, atol=1e-6)
    np.testing.assert_allclose(heads["y"], cells.ycellcenters, rtol=0, atol=1e-6)
    areas = np.outer(ROW_WIDTHS, COLUMN_WIDTHS).ravel()
    np.testing.assert_allclose(heads["area"].values.ravel()[:80], areas)
    corners = heads.attrs["corners"].reshape(-1, 4, 2)
    np.testing.assert_allclose(corners[37], cells.get_cell_vertices(37)[:4], rtol=0, atol=1e-6)


def test_the_shared_run_agrees_with_its_own_observations(shared):
    heads = read_maps(shared / "modflow")
    np.testing.assert_array_equal(
        np.nan_to_num(heads[0], nan=1e30), by_flopy(shared / "modflow/aq.hds")
    )
    observed = pd.read_csv(shared / "modflow/obs.csv", index_col=0).loc[heads["time"].values]
    cells = heads.values[0].reshape(len(observed), -1)
    for well in observed:
        assert np.nanmin(np.abs(cells.T - observed[well].to_numpy()).max(axis=1)) < 1e-12


def test_concentrations_are_those_observed(made):
    plume = read_maps(made, "Concentration")
    observed = read_ensemble(made / "*/plume.csv")
    assert list(plume["member"].values) == list(observed.index)
    assert observed["MW4"].to_numpy().max() > 0.01
    for name, (layer, row, column) in PIEZOMETERS.items():
        np.testing.assert_allclose(plume.sel(layer=layer, row=row, column=column), observed[name])
    assert grid_quantities(made) == ["head", "concentration", "drawdown"]
    assert grid_quantities(made / "*/heads.csv") == grid_quantities(made / "absent") == []


def test_drawdown_counts_from_the_first_time_or_a_chosen_one(made):
    heads = read_maps(made).values
    np.testing.assert_array_equal(read_maps(made, "drawdown"), heads[:, :1] - heads[:, 1:])
    later = read_maps(made, "drawdown", since="2020-02-01", times="last", layers=2)
    np.testing.assert_array_equal(later[:, 0, 0], heads[:, 1, 1] - heads[:, -1, 1])
    assert (later.name, later.attrs["since"]) == ("drawdown", "2020-02-01")


@pytest.mark.parametrize("times", [["last", 31], ["2020-06-30", np.datetime64("2020-02-01")]])
def test_times_and_layers_select(made, times):
    chosen = read_maps(made, times=times, layers="last")
    assert chosen.equals(read_maps(made).isel(time=[1, 6], layer=[1]))
    assert chosen.equals(read_maps(made, times=chosen["time"], layers=chosen["layer"][0]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantity": "SWAT"}, "has no SWAT. Choose from head, concentration, drawdown"),
        ({"times": "2020-02-02"}, "No run has a map at 2020-02-02.*run 0 has.*2020-02-01"),
        ({"times": "soon"}, "times="),
        ({"times": []}, "is empty"),
        ({"layers": 0}, "no layer 0.*from 1.* 1, 2"),
        ({"quantity": "drawdown", "times": "first"}, "needs a later time"),
        ({"since": 31}, "drawdown"),
        ({"start": "2021-01-01"}, "start on 2020-01-01"),
        ({"time_unit": "hours"}, "counts days"),
        ({"iteration": 1}, "no iterations"),
        ({"cache": "maps.nc"}, "must end in .npy"),
        ({"below_bottom": "wet"}, "below_bottom='keep'"),
        ({"dry": "-888"}, "must be a number"),
    ],
)
def test_what_cannot_be_had_is_refused(made, settings, message):
    with pytest.raises(InputError, match=message):
        read_maps(made, **settings)


def test_times_are_numbers_without_a_start(runs):
    for tdis in runs.glob("*/aq.tdis"):
        tdis.write_text(tdis.read_text().replace("START_DATE_TIME", "#").replace("days", "hours"))
    heads = read_maps(runs, times=[31, 61])
    assert (heads["time"].values.tolist(), heads.attrs["time_unit"]) == ([31, 61], "hours")
    dated = read_maps(runs, times="last", start="2022-03-01")
    assert dated["time"].values[0] == np.datetime64("2022-03-08T13:00")


@needs_modflow
def test_dry_cells_are_dry_under_either_formulation(tmp_path):
    plain, newton = (
        run_modflow(tmp_path / str(each), 0, rate=9000, newton=each) for each in (0, 1)
    )
    is_dry = by_flopy(plain / "aq.hds") == -1e30
    assert is_dry.any()
    np.testing.assert_array_equal(read_maps(plain)[0] == -np.inf, is_dry)
    np.testing.assert_array_equal(read_maps(plain, "drawdown")[0] == np.inf, is_dry[1:])
    raw = by_flopy(newton / "aq.hds")
    with pytest.warns(InputWarning, match="below the bottom.*below_bottom='keep'"):
        heads = read_maps(newton)[0]
    assert (raw[:, 0] < 40).any()
    np.testing.assert_array_equal(heads[:, 0] == -np.inf, raw[:, 0] < 40)
    assert not np.isinf(heads[:, 1]).any()
    assert read_maps(newton, below_bottom="keep").min() == raw.min()


@pytest.mark.parametrize(
    "folders",
    [
        ["run_10", "run_2", "run_007"],
        ["wet", "dry", "base"],
        ["a/1", "a/2", "b/1"],
        ["realization-4/iter-0", "realization-11/iter-0", "realization-0/iter-0"],
    ],
)
def test_members_are_named_as_their_series_are(made, tmp_path, folders):
    for number, folder in enumerate(folders):
        shutil.copytree(made / f"run_{number}", (runs := tmp_path) / folder)
    series = read_ensemble(runs / "**/heads.csv")["MW1"]
    for source in runs, runs / "**/aq.hds":
        heads = read_maps(source).sel(layer=1, row=3, column=4)
        assert heads["member"].values.tolist() == series.index.tolist()
        np.testing.assert_allclose(heads, series)


@pytest.mark.parametrize(
    ("size", "fault"),
    [
        (None, "has no file of head"),
        (0, "is empty"),
        (30, "is unreadable"),
        (RECORD, "stops in its first time"),
        (4 * RECORD, "stops at 2020-02-01, before 2020-06-30"),
        (5 * RECORD, "is cut in mid-record or damaged and stops at 2020-02-01"),
        (14 * RECORD - 1, "is cut"),
    ],
)
def test_a_failed_run_is_named_or_dropped(runs, size, fault):
    whole, path = read_maps(runs), runs / "run_1/aq.hds"
    path.unlink() if size is None else path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=f"1 of 3 runs are incomplete: run 1 {fault}"):
        read_maps(runs)
    with pytest.warns(InputWarning, match="Dropped 1 of 3"):
        rest = read_maps(runs, incomplete="drop")
    assert rest.equals(whole.sel(member=[0, 2]))
    assert rest.attrs["dropped"][1].startswith(fault)


def test_a_run_that_stops_early_can_hold_its_last_map(runs):
    whole, path = read_maps(runs), runs / "run_1/aq.hds"
    path.write_bytes(path.read_bytes()[: 4 * RECORD])
    with pytest.warns(InputWarning, match="run 1 stops at"):
        held = read_maps(runs, incomplete="shut-in")
    np.testing.assert_array_equal(held[1], whole[1, [0, 1, 1, 1, 1, 1, 1]])


def test_a_member_that_lacks_a_time_is_named(runs):
    data = (path := runs / "run_2/aq.hds").read_bytes()
    path.write_bytes(data[: 2 * RECORD] + data[4 * RECORD :])
    with pytest.raises(InputError, match=r"run 2 has no map at 2020-02-01 \(it has 2020-01-02"):
        read_maps(runs, times="2020-02-01")
    with pytest.warns(InputWarning, match="the 6 that all have"):
        assert read_maps(runs).sizes["time"] == 6


def test_grids_that_differ_are_refused(runs):
    dis = runs / "run_2/aq.dis.grb"
    dis.write_bytes(dis.read_bytes().replace(struct.pack("<d", 5e5), struct.pack("<d", 500_200)))
    with pytest.raises(InputError, match="cells of run 2 lie up to 200 from those of run 0"):
        read_maps(runs)
    assert read_maps(runs, grid=runs / "run_0/aq.dis.grb").sizes["member"] == 3
    write_records(runs / "run_0/aq.hds", np.ones((2, 2, 8, 11)))
    with pytest.raises(InputError, match="run 0 has 2 layers by 8 rows by 11 columns, and"):
        read_maps(runs)


def test_two_files_of_heads_in_each_run_need_a_pattern(runs):
    for run in runs.iterdir():
        shutil.copy(run / "aq.hds", run / "initial.hds")
    with pytest.raises(InputError, match=r"several files: aq\.hds, initial\.hds.*\*\*/aq\.hds"):
        read_maps(runs)


def test_output_in_a_folder_of_its_own_finds_its_model(runs):
    whole = read_maps(runs)
    for run in runs.iterdir():
        (run / "out").mkdir()
        shutil.move(run / "aq.hds", run / "out/aq.hds")
    moved = read_maps(runs)
    assert moved.equals(whole)
    assert moved.attrs["wells"] == whole.attrs["wells"]


def test_a_cache_holds_the_members_that_were_kept(runs, tmp_path):
    whole, cache = read_maps(runs), tmp_path / "cache/heads.npy"
    (grid := runs / "run_1/aq.dis.grb").write_bytes(grid.read_bytes()[:2500])
    with pytest.raises(InputError, match=r"run 1 is unreadable \(aq\.dis\.grb"):
        read_maps(runs, cache=cache)
    assert not list(cache.parent.iterdir())
    with pytest.warns(InputWarning, match="Dropped 1"):
        heads = read_maps(runs, cache=cache, incomplete="drop")
    assert isinstance(heads.data, np.memmap)
    assert heads.data.filename == cache
    np.testing.assert_array_equal(np.load(cache), whole[[0, 2]])


def test_large_maps_go_to_a_file_that_leaves_nothing_behind(made, tmp_path, monkeypatch):
    whole = read_maps(made)
    monkeypatch.setattr("skdsi.io._grids.store.IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    heads = read_maps(made)
    assert isinstance(heads.data, np.memmap)
    assert heads.equals(whole)
    del heads
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("real", ["f", "d"])
@pytest.mark.parametrize("is_mt3d", [False, True])
def test_older_codes_are_read_in_both_precisions(tmp_path, real, is_mt3d):
    values = np.random.default_rng(0).uniform(10, 20, (2, 3, 4, 5))
    values[:, 0, 0, :3] = 1e30, np.float32(-999.99), -1e30
    text = "CONCENTRATION" if is_mt3d else "HEAD"
    path = write_records(tmp_path / "model.out", values, real, text, is_mt3d=is_mt3d)
    precision = {"f": "single", "d": "double"}[real]
    expected = by_flopy(path, "UcnFile" if is_mt3d else "HeadFile", precision=precision)
    expected[:, 0, 0, :3] = np.nan, np.nan, -np.inf
    maps = read_unplaced(path)
    np.testing.assert_array_equal(maps[0], expected, strict=True)
    assert (maps.name, maps["time"].values.tolist()) == (text.lower(), [10, 20])


def test_a_marker_of_the_modellers_own_is_pointed_out(tmp_path):
    values = np.full((2, 1, 2, 3), 5.0)
    values[..., 0, :2] = -888, 999.99
    path = write_records(tmp_path / "model.hds", values)
    with collected() as findings:
        read_maps(path)
    assert all(f"dry={marker}" in str(findings) for marker in (-888.0, 999.99))
    heads = read_unplaced(path, dry=-888, inactive=999.99)
    np.testing.assert_array_equal(heads[0, 0, 0, 0], [-np.inf, np.nan, 5])
    write_records(path, values, text="DRAWDOWN")
    assert read_unplaced(path, "drawdown", dry=-888, inactive=999.99)[0, 0, 0, 0, 0] == np.inf


def test_an_older_models_name_file_places_its_cells(tmp_path):
    model = flopy.modflow.Modflow("old", exe_name=None, model_ws=tmp_path)
    flopy.modflow.ModflowDis(model, 1, 2, 3, delr=[10, 20, 40], delc=5)
    flopy.modflow.ModflowBas(model)
    model.modelgrid.set_coord_info(xoff=1000, yoff=2000, angrot=15)
    model.write_input()
    path = write_records(tmp_path / "old.hds", np.ones((2, 1, 2, 3)))
    heads = read_maps(path, grid=tmp_path / "old.nam")
    np.testing.assert_allclose([heads["x"], heads["y"]], model.modelgrid.xyzcellcenters[:2])


@pytest.mark.parametrize("text", ["HEADU", "CONC"])
def test_modflow_usg_has_one_axis_of_nodes(tmp_path, text):
    values = np.arange(14, dtype="f").reshape(2, 7)
    with open(path := tmp_path / "usg.hds", "wb") as file:
        for step, row in enumerate(values, 1):
            for layer, (first, last) in enumerate([(1, 4), (5, 7)], 1):
                head = step, 1, step, step, text.encode().rjust(16), first, last, layer
                file.write(struct.pack("<2i2f16s3i", *head) + row[first - 1 : last].tobytes())
    heads = read_unplaced(path)
    assert heads.dims == ("member", "time", "cell")
    with flopy.utils.HeadUFile(path, text=text.lower()) as file:
        np.testing.assert_array_equal(heads[0, 1], np.concatenate(file.get_data(totim=2)))


def test_other_files_are_named_for_what_they_are(made, tmp_path):
    with pytest.raises(InputError, match="text, budgets and files with Fortran's record markers"):
        read_maps(made / "*/heads.csv")
    with pytest.raises(InputError, match="holds no gridded output"):
        read_maps(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read_maps(tmp_path / "aq.hds")


def test_read_ensemble_points_to_read_maps(made):
    with pytest.raises(InputError, match=r"aq\.hds holds.*every cell.*read_maps.*--maps"):
        read_ensemble(made / "*/aq.hds")
