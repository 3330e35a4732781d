import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi import io
from skdsi.cli import main
from skdsi.datasets import load_aquifer
from skdsi.exceptions import InputError, InputWarning
from tests.simulated_grids import needs_modflow

flopy = pytest.importorskip("flopy")


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valley")
    assert main(["demo", "--modflow", "--case", "aquifer", "-q", "-o", str(folder)]) == 0
    yield folder
    shutil.rmtree(folder)


def test_the_files_hold_the_bundled_aquifer(valley):
    aquifer, priors = (
        load_aquifer(),
        io.read_ensemble(valley / "runs/*/heads.csv", start="2019-12-31"),
    )
    expected = aquifer.priors["head:MW7"]
    np.testing.assert_allclose(priors["MW7"][expected.columns], expected)

    expected = aquifer.maps["drawdown"]
    drawdown = io.read_maps(valley / "runs", "drawdown", times=list(expected["time"].values))
    np.testing.assert_allclose(drawdown.squeeze("layer"), expected, atol=1e-5)
    for axis in ("x", "y"):
        np.testing.assert_allclose(drawdown[axis], expected[axis])

    logged = io.read_observations(
        valley / "loggers/MW3.csv",
        columns={"ignore": "TEMPERATURE"},
        reference_level=valley / "casings.csv",
        error_floor=0.05,
    ).to_frame()
    gaps = (logged.set_index("time")["value"] - aquifer.truth["head:MW3"]).dropna()
    assert len(gaps) == 36
    assert 0.03 < np.sqrt(np.mean(gaps**2)) < 0.07


def test_flopy_finds_the_observed_heads_in_the_head_file(valley):
    with flopy.utils.HeadFile(valley / "runs/run_5/valley.hds") as file:
        times, heads = file.get_ts((0, 11, 12)).T
    observed = pd.read_csv(valley / "runs/run_5/heads.csv", index_col="time")
    assert len(times) == 13
    np.testing.assert_allclose(heads, observed.loc[times, "MW1"])


@needs_modflow
def test_modflow_writes_the_same_grid_file(valley):
    simulation = flopy.mf6.MFSimulation()
    flopy.mf6.ModflowTdis(simulation, filename="valley.tdis")
    flopy.mf6.ModflowIms(simulation)
    flow = flopy.mf6.ModflowGwf(simulation, modelname="valley")
    for package in ("dis", "ic", "npf"):
        getattr(flopy.mf6, f"ModflowGwf{package}")(flow)
    simulation.write_simulation(silent=True)
    for name in ("valley.dis", "valley.tdis"):
        shutil.copy(valley / "runs/run_0" / name, name)
    subprocess.run(["mf6"], check=True, capture_output=True)
    ours, theirs = (
        flopy.mf6.utils.MfGrdFile(folder / "valley.dis.grb")._datadict
        for folder in (valley / "runs/run_0", Path())
    )
    np.testing.assert_equal(dict(ours), dict(theirs))


@pytest.mark.parametrize("flag", ["--daily", "--case pattern", "--seed 3", "--overwrite"])
def test_a_flag_that_would_do_nothing_is_refused(refusal, flag):
    assert f"Leave out {flag.split()[0]}" in refusal(f"demo --modflow -o out {flag}", 2)


def test_a_users_runs_are_never_replaced(refusal):
    Path("out/runs").mkdir(parents=True)
    assert "may be your own" in refusal("demo --modflow -o out")


def test_python_reads_the_folder_that_the_command_reads(valley):
    expected = io.read_ensemble(valley / "runs/*/heads.csv", start="2019-12-31")
    pd.testing.assert_frame_equal(io.read_ensemble(valley / "runs"), expected)
    later = io.read_ensemble(valley / "runs", start="2029-12-31", series="MW2")
    assert later.columns[0] == ("MW2", pd.Timestamp("2030-01-01"))


def test_a_run_without_observation_output_is_refused_or_dropped(valley):
    for run in range(3):
        shutil.copytree(valley / f"runs/run_{run}", f"runs/run_{run}")
    Path("runs/run_1/heads.csv").unlink()
    with pytest.raises(InputError, match=r"run_1.*no observation output"):
        io.read_ensemble("runs")
    with pytest.warns(InputWarning, match="run_1"):
        frame = io.read_ensemble("runs", incomplete="drop")
    assert (len(frame), len(frame.attrs["dropped"])) == (2, 1)
    for path in Path("runs").glob("*/heads.csv"):
        path.unlink()
    with pytest.raises(InputError, match="series_at_wells"):
        io.read_ensemble("runs")


def test_inspect_names_a_forgotten_datum_and_says_each_thing_once(skdsi, valley):
    found = skdsi(
        f"inspect {valley}/runs '{valley}/loggers/*.csv' --column value=LEVEL --error-floor 0.05"
    )
    assert "Together they conflict" in found.out
    assert "fall when those rise. If the values are depths" in found.out
    assert found.out.count("--reference-level") == 1
    assert "follows a level shift" not in found.out
    assert found.err.count("TEMPERATURE") == 1
    assert "MW1.csv, MW2.csv, MW3.csv and 7 more: the column TEMPERATURE" in found.err
    assert found.out.count("taken for") == 1
    assert "the site" not in found.out
    assert re.search(r"MW10.csv +the values of MW10, in m +the station is MW10", found.out)


@pytest.mark.parametrize("slip", [0, 12])
def test_inspect_names_one_wrong_casing(skdsi, valley, slip):
    casings = pd.read_csv(valley / "casings.csv", index_col=0)
    casings.loc["MW3"] += slip
    casings.to_csv("casings.csv")
    flags = "--column ignore=TEMPERATURE --error-floor 0.05 --reference-level casings.csv"
    out = skdsi(f"inspect {valley}/runs '{valley}/loggers/*.csv' {flags}").out
    named = re.findall(r"(\S+) would fit if lowered by (\d+\.\d).*--reference-level", out)
    assert [(name, round(float(size))) for name, size in named] == [("MW3", 12)] * bool(slip)
    assert ("agree with the prior" in out) == (not slip)
