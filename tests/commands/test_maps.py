import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi import AutoSampler, io
from skdsi._commands import map_results, results
from skdsi._commands.subcommands import fit, forecast
from skdsi._maps import storage
from skdsi.datasets import load_aquifer
from tests.simulated_grids import (
    COLUMN_WIDTHS,
    PIEZOMETERS,
    ROW_WIDTHS,
    flow_ensemble,
    modflow_ensemble,
    needs_flow,
    needs_modflow,
)

xarray = pytest.importorskip("xarray")
QUICK = "--no-calibration --no-backtest"


@pytest.fixture
def no_pictures(blank_figure, monkeypatch):

    monkeypatch.setattr(map_results, "draw_map", results.plot_panels)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return modflow_ensemble(tmp_path_factory.mktemp("mf6") / "runs", 13, n_months=8, rate=1500)


@pytest.fixture
def runs(simulated, folder):
    """Twelve runs, and four months of readings of a thirteenth."""
    shutil.copytree(simulated, "runs")
    Path("runs/run_12").rename("truth")
    heads = pd.read_csv("truth/heads.csv")[1:5]
    heads["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(heads.pop("time"), "D")
    heads.melt("date", var_name="series").assign(error=0.05).to_csv("heads.csv", index=False)
    return f"forecast runs heads.csv {QUICK}"


@pytest.fixture
def gridded(priors, no_pictures):
    """A command line with a map of the members of priors.csv, on a grid with no position."""
    noise = np.random.default_rng(0).normal(0, 1, (60, 3, 4))
    np.save("k.npy", priors["WOPR:A"].to_numpy()[:, :1, None] + noise)
    return f"forecast priors.csv obs.csv {QUICK} --maps k=k.npy"


def opened(path):
    return xarray.load_dataset(path)


@needs_modflow
def test_one_forecast_on_modflow_runs_writes_the_maps_that_python_gives(skdsi, runs, blank_figure):
    out = skdsi(f"{runs} -o out --maps drawdown --limit 'drawdown>2' --map-format nc").out
    written = opened("out/map_drawdown.nc")
    assert "6 of the 8 saved times" in out
    assert written["time"][-1] == pd.Timestamp("2020-01-01") + pd.Timedelta(days=241)

    maps = {"drawdown": io.read_maps("runs", "drawdown", times=written["time"].values)}
    priors = io.read_ensemble("runs/*/heads.csv", start="2020-01-01", time_unit="days")
    sampler = AutoSampler(random_state=0).fit(priors, maps=maps)
    samples = np.asarray(sampler.assimilate(io.read_observations("heads.csv")).maps["drawdown"])
    lower = samples[:, :, 1]
    np.testing.assert_allclose(written["p90"][:, 1], np.percentile(lower, 90, axis=0))
    np.testing.assert_allclose(written["chance_above_2"][:, 1].fillna(0), (lower > 2).mean(axis=0))
    areas = ((lower[:, -1] > 2) * np.outer(ROW_WIDTHS, COLUMN_WIDTHS)).sum(axis=(1, 2))
    last = pd.read_csv("out/areas.csv").iloc[-1]
    assert (last["layer"], last["unit"], areas.std() > 0) == (2, "m2", True)
    assert list(last[["p10", "p50", "p90"]]) == pytest.approx(np.percentile(areas, [10, 50, 90]))

    assert Path("out/map_drawdown.png").read_bytes().startswith(b"\x89PNG")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<span>MW3</span>" in page
    assert "m, since 2020-01-02" in page


@needs_modflow
def test_wells_give_the_series_that_modflow_would_have_written(skdsi, runs, refusal, no_pictures):
    assert "add --maps drawdown" in skdsi(f"{runs} -o own").out
    Path("runs/run_3/heads.csv").unlink()
    assert "run_3 has no observation output" in refusal(f"{runs} -o out")
    for path in Path("runs").glob("*/heads.csv"):
        path.unlink()
    assert "--wells" in refusal(f"{runs} -o out --maps head")
    listed = skdsi("inspect runs", status=1).out
    assert "head, drawdown\nThe map head has 2 layers, 8 rows, 10 columns, at 9 times" in listed

    wells = pd.DataFrame(PIEZOMETERS, ["layer", "row", "column"]).T
    wells.rename_axis("name").to_csv("wells.csv")
    skdsi(f"{runs} -o out --wells wells.csv --maps head --map-times 31,last --map-layers 2")
    ours, own = (pd.read_csv(f"{each}/percentiles.csv") for each in ("out", "own"))
    pd.testing.assert_frame_equal(ours.drop(columns="unit"), own.drop(columns="unit"), rtol=1e-5)
    assert opened("out/map_head.nc")["p50"].shape == (2, 1, 8, 10)


@needs_modflow
def test_a_run_with_cut_heads_is_named_or_left_out_of_everything(skdsi, runs, refusal, no_pictures):
    (path := Path("runs/run_4/aq.hds")).write_bytes(path.read_bytes()[:5000])
    assert "--incomplete drop" in refusal(f"{runs} -o out --maps head")
    skdsi(f"{runs} -o out --maps head --incomplete drop")
    record = json.loads(Path("out/forecast.json").read_text())
    assert (record["members"], list(record["dropped_members"])) == (11, ["4"])
    assert record["maps"]["head"]["calibration"]["members"] == 11


@needs_modflow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--maps SWAT", "Choose from head, drawdown, as in --maps head"),
        ("--maps head --map-times 2020-02-02", "Choose --map-times from those saved"),
        ("--maps head --map-layers 3", "--map-layers from 1, 2"),
        ("--maps head --drawdown-since 31", "is for --maps drawdown"),
        ("--maps head --limit 'drawdown>2'", "The maps are head"),
        ("--maps head --crs nowhere", "--crs EPSG:25832"),
        ("--maps head --map-layers 2 --map-format grdecl", "map_head.grdecl would be a GRDECL"),
        ("--maps head --maps HEAD", "written to the same file"),
        ("--maps head --grid absent.grb", "absent.grb"),
        ("--map-format tif", "There are no maps"),
    ],
)
def test_mistakes_show_before_the_fit(refusal, runs, no_fitting, flags, message):
    assert message in refusal(f"{runs} -o out {flags}")


@needs_flow
def test_saturation_from_flow_runs_goes_to_resinsight_and_a_gis(skdsi, no_pictures):
    rasterio = pytest.importorskip("rasterio")
    flow_ensemble("runs", 10, n_months=2)
    Path("obs.csv").write_text("series,date,value,error\nWOPR:P1,2020-01-31,140,20\n")
    formats = "--map-format grdecl --map-format tif --crs EPSG:25832"
    out = skdsi(
        f"forecast runs obs.csv -o out {QUICK} --maps SWAT --limit 'SWAT>0.4' {formats}"
    ).out
    assert "Area with SWAT above 0.4 (m2), 2020-03-01" in out
    assert "SWAT p50, 2020-03-01" in Path("out/map_SWAT.grdecl").read_text()
    with rasterio.open("out/map_SWAT.tif") as file:
        median = file.read(file.descriptions.index("p50, 2020-03-01, layer 1") + 1)
        assert file.crs.to_epsg() == 25832
    assert 0.19 < np.nanmin(median) < 0.3 < 0.7 < np.nanmax(median) < 0.81
    assert not Path("out/map_SWAT.nc").exists()


def test_the_files_of_maps_follow_the_rules_of_the_folder(skdsi, gridded, refusal, folder):
    assert "cannot hold a grid without a position" in refusal(f"{gridded} -o out --map-format tif")
    assert "is one table" in refusal(f"{gridded} -o out --maps head")
    assert "needs --maps" in refusal("forecast priors.csv obs.csv -o out --map-layers 1", 2)
    Path("out").mkdir()
    Path("out/map_k.nc").write_text("mine")
    assert "map_k.nc already exists" in refusal(f"{gridded} -o out")
    skdsi(f"{gridded} -o out --overwrite --limit 'k<100' --maps '../a b={folder}/k.npy'")
    record = json.loads(Path("out/forecast.json").read_text())
    assert {"areas.csv", "map_k.nc", "map__a_b.png"} < set(record["files"])
    assert record["inputs"]["maps"]["files"][0]["sha256"]
    assert str(folder) not in Path("out/report.html").read_text(encoding="utf-8")

    Path("out/map_mine.nc").touch()
    skdsi(f"forecast priors.csv obs.csv {QUICK} -o out --overwrite")
    assert [path.name for path in Path("out").glob("[am]*")] == ["map_mine.nc"]


def test_a_failure_among_the_maps_leaves_nothing(gridded, refusal, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(map_results, "draw_map", fail)
    assert "Out of memory" in refusal(f"{gridded} -o out")


@pytest.mark.parametrize("is_large", [False, True])
def test_a_model_carries_its_maps_to_another_folder(skdsi, gridded, refusal, monkeypatch, is_large):
    for module in (fit, storage) if is_large else ():
        monkeypatch.setattr(module, "COPIED_UP_TO_BYTES", 0)
    skdsi(f"{gridded} -o direct")
    skdsi("fit priors.csv --maps k=k.npy -o here/model.joblib")
    Path("k.npy").unlink()
    Path("here").rename("there")
    assert Path("there/model.k.npy").exists() == is_large
    skdsi(f"predict there/model.joblib obs.csv {QUICK} -o later")
    xarray.testing.assert_equal(opened("later/map_k.nc"), opened("direct/map_k.nc"))
    if is_large:
        Path("there/model.k.npy").unlink()
        message = refusal(f"predict there/model.joblib obs.csv {QUICK} -o again")
        assert str(Path("here/model.k.npy")) in message


def test_the_aquifer_demo_can_be_repeated_from_its_files(skdsi, no_pictures, monkeypatch):
    aquifer = load_aquifer()
    aquifer.priors = aquifer.priors[:15]
    aquifer.maps = {name: each[:15, ..., ::4, ::4] for name, each in aquifer.maps.items()}
    monkeypatch.setattr(forecast, "load_aquifer", lambda: aquifer)
    settings = f"{QUICK} --method esmda"
    out = skdsi(f"demo --case aquifer -o demo {settings}").out
    assert "Area with drawdown above 2 (m2), 2026-01-01" in out
    skdsi(f"{out.splitlines()[-1].partition(': skdsi ')[2]} {settings}")
    ours, again = (opened(f"{each}/map_drawdown.nc") for each in ("demo", "forecast"))
    np.testing.assert_allclose(again["p50"], ours["p50"], atol=1e-3)


def test_without_the_extra_the_error_says_what_to_install(skdsi, gridded, refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    for line in (gridded, "demo --case aquifer"):
        assert "Install it with: pip install" in refusal(f"{line} -o out")
    skdsi(f"forecast priors.csv obs.csv {QUICK} -o out")


@pytest.fixture
def sited(priors, no_pictures):
    """A head map that is noise, but for one cell that follows the last rate of well B."""
    rates = priors["WOPR:B"]
    heads = np.random.default_rng(0).normal(0, 10, (60, 8, 2, 3, 4))
    heads[:, :, 1, 2, 0] = rates.iloc[:, -1:]
    axes = {"member": range(60), "time": rates.columns, "layer": [1, 2]}
    axes |= {"y": [250.0, 150.0, 50.0], "x": [50.0, 150.0, 250.0, 350.0]}
    xarray.DataArray(heads, axes, list(axes), "level", {"units": "m"}).to_netcdf("level.nc")
    return f"forecast priors.csv obs.csv {QUICK} --maps level.nc --headline WOPR:B"


def test_the_new_well_goes_where_the_map_tells_of_the_headline(skdsi, sited):
    asked = "--new-well level --new-well-error 0.5"
    out = skdsi(f"{sited} -o out {asked} --new-well-until 2020-06-01").out
    assert "A new well at x 50, y 50, layer 2, row 3, column 1 would remove" in out
    sites, worth = pd.read_csv("out/new_wells.csv"), opened("out/new_wells.nc")["worth"]
    assert (len(sites), sites["worth"][0] > 0.7) == (3, True)
    assert worth[1, 2, 0] == worth.max()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "4 times, monthly from 2020-03-01 to 2020-06-01, with an error of 0.500 m" in page
    assert page.count('class="site') == 3
    assert "may be due to chance" not in out + page
    assert "may be due to chance" in skdsi(f"{sited} -o upper {asked} --map-layers 1").out

    outcome = skdsi(f"{sited} -o out --overwrite {asked} --new-well-for 'level>1e6'")
    assert "No site was chosen for the area with level above 1,000,000" in outcome.err
    assert not list(Path("out").glob("new_wells*"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--new-well head", "add it with --maps head"),
        ("--new-well level", "--new-well-error"),
        ("--new-well level --new-well-error 1 --new-well-for 'FOPR>1'", "needs a map FOPR"),
        ("--new-well level --new-well-error 1 --new-well-until 2031-01-01", "ends at 2020-08-01"),
        ("--new-well level --new-well-error 1 --map-times first", "later time in --map-times"),
        ("--new-well level --samples 10", "needs at least 20 runs"),
    ],
)
def test_a_new_well_that_cannot_be_judged_shows_at_once(refusal, sited, no_fitting, flags, message):
    assert message in refusal(f"{sited} -o out {flags}")


def test_a_limit_of_a_map_is_the_default_aim_and_a_well_at_the_site_is_named(skdsi, sited):
    Path("wells.csv").write_text("name,x,y\nOLD,50,50\n")
    asked = f"{sited} --new-well level --new-well-error 0.5 --limit 'level>5' --wells wells.csv"
    assert "is where OLD is" in skdsi(f"{asked} -o out").out
    out = skdsi(f"{asked.replace('--headline WOPR:B', '')} -o area").out
    assert "of the variance of the area with level above 5" in out


@pytest.mark.parametrize(
    ("unit", "scale", "printed"),
    [
        ("m2", 1e6, "(km2): P10 5.00, P50 6.28, P90 7.00"),
        ("m2", 100, "(m2): P10 500, P50 628, P90 700"),
        ("ft2", 4_356_000, "(acres): P10 500, P50 628, P90 700"),
        ("cells", 1e6, "(cells): P10 5,000,000"),
    ],
)
def test_a_large_area_is_printed_in_a_larger_unit(monkeypatch, unit, scale, printed):
    row = {"p10": 5 * scale, "p50": 6.28 * scale, "p90": 7 * scale, "limit": "h", "place": ""}
    monkeypatch.setattr(map_results, "_opening_areas", lambda _: [row | {"unit": unit}])
    assert printed in next(map_results.map_lines([None]))
