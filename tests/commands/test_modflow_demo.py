import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi import io
from skdsi.cli import main
from skdsi.datasets import load_aquifer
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
