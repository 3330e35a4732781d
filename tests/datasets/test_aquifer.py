import shutil

import numpy as np
import pandas as pd
import pytest

from skdsi._data.plan_view import PlanView
from skdsi.datasets import _aquifer_model as model
from skdsi.datasets import load_aquifer

pytest.importorskip("xarray")


@pytest.fixture(scope="module")
def aquifer():
    return load_aquifer()


@pytest.mark.skipif(shutil.which("mf6") is None, reason="MODFLOW 6 is not installed")
def test_the_solver_agrees_with_modflow(tmp_path):
    flopy = pytest.importorskip("flopy")
    mf6, drawn = flopy.mf6, model.draw_aquifer(np.random.RandomState(5))
    days = np.diff(model.DATES) / np.timedelta64(1, "D")
    simulation = mf6.MFSimulation(sim_ws=tmp_path, verbosity_level=0)
    mf6.ModflowTdis(simulation, nper=73, perioddata=[(each, 1, 1) for each in (1, *days)])
    mf6.ModflowIms(simulation, outer_dvclose=1e-9, inner_dvclose=1e-10, inner_maximum=500)
    flow = mf6.ModflowGwf(simulation, modelname="valley")
    mf6.ModflowGwfdis(
        flow, nrow=40, ncol=56, delr=100, delc=100, top=30, botm=0, idomain=model.ACTIVE.astype(int)
    )
    mf6.ModflowGwfic(flow, strt=50)
    mf6.ModflowGwfnpf(flow, k=10**drawn.log10_conductivity)
    mf6.ModflowGwfsto(flow, ss=drawn.storage / 30, steady_state={0: True}, transient={1: True})
    mf6.ModflowGwfrcha(flow, recharge=dict(enumerate(drawn.recharge * np.r_[1, model.seasons()])))
    river = [
        ((0, row, column), model.RIVER_STAGE[row, column], drawn.conductance, 1.0)
        for row, column in np.argwhere(model.RIVER)
    ]
    mf6.ModflowGwfriv(flow, stress_period_data=river, save_flows=True)
    cells = {name: (0, row - 1, column - 1) for name, (row, column) in model.PUMPING_WELLS.items()}
    pumped = {
        month: [(cells[name], -rate) for name, rate in rates.items()]
        for month, rates in enumerate(model.pumping().to_dict("records"), 1)
    }
    mf6.ModflowGwfwel(flow, stress_period_data=pumped)
    saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
    mf6.ModflowGwfoc(flow, head_filerecord="a.hds", budget_filerecord="a.cbc", saverecord=saved)
    simulation.write_simulation(silent=True)
    assert simulation.run_simulation(silent=True)[0]

    heads = model.simulate(drawn, model.monthly_stresses())
    with flow.output.head() as file:
        expected = file.get_alldata()[:, 0]
    np.testing.assert_allclose(heads, np.where(expected == 1e30, np.nan, expected), 0, 1e-5)
    with flow.output.budget() as file:
        into_river = [-step["q"].sum() for step in file.get_data(text="RIV")]
    np.testing.assert_allclose(model.baseflow(drawn, heads), into_river, 0, 1e-2)


def test_the_maps_agree_with_the_wells_and_with_each_other(aquifer):
    head, drawdown = aquifer.maps["head"], aquifer.maps["drawdown"]
    assert head.dims == ("member", "time", "row", "column")
    assert list(head.member) == list(aquifer.priors.index)
    view, dates = PlanView(head), head.indexes["time"]
    for name in aquifer.wells.query("kind == 'monitoring'").index:
        row, column = np.unravel_index(view.cell_at(*head.attrs["wells"][name]), view.shape)
        assert [row + 1, column + 1] == aquifer.wells.loc[name, ["row", "column"]].tolist()
        runs, truth = aquifer.priors[f"head:{name}"], aquifer.truth[f"head:{name}"]
        np.testing.assert_allclose(head[..., row, column], runs[dates], rtol=1e-6)
        np.testing.assert_allclose(aquifer.true_maps["head"][:, row, column], truth[dates], 1e-6)
    start = (head + drawdown).to_numpy()
    np.testing.assert_allclose(start[:, 0], start[:, -1], atol=1e-4)
    for each in aquifer.maps.values():
        assert (np.isfinite(each) == model.ACTIVE).all()


def test_the_readings_are_noisy_heads_of_a_further_run(aquifer):
    table = aquifer.observations.to_frame()
    assert table["time"].max() == pd.Timestamp("2023-01-01")
    true = aquifer.truth[list(zip(table["series"], table["time"], strict=True))]
    assert np.std(table["value"] - true.to_numpy()) == pytest.approx(0.05, rel=0.1)
    assert (aquifer.priors - aquifer.truth).abs().max(axis=1).min() > 1
    assert aquifer.truth.between(aquifer.priors.min(), aquifer.priors.max()).all()


def test_the_area_drawn_down_by_two_metres_is_uncertain(aquifer):
    shares = (aquifer.maps["drawdown"][:, -1] > 2).sum(["row", "column"]) / model.ACTIVE.sum()
    low, high = np.percentile(shares, [10, 90])
    assert 0 < low < high / 2 < 0.4


def test_every_machine_loads_the_same_runs(aquifer):
    assert aquifer.priors["head:MW3"].iloc[-1, -1] == pytest.approx(51.285963, abs=1e-6)
