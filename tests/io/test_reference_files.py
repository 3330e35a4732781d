"""Other people's files, against values that other programs read from them."""

import shutil

import numpy as np
import pandas as pd
import pytest

from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.operator import match_entries
from skdsi.exceptions import InputWarning
from skdsi.io import read_ensemble, read_observations, write_ensemble


@pytest.fixture
def public(shared):
    return shared / "public"


def test_the_anticline_runs_at_their_report_dates(shared):
    priors = read_ensemble(shared / "anticline")
    reference = np.load(shared / "benchmark/anticline.npz")
    assert priors.index.tolist() == list(range(500))
    days = (priors["FOPT"].columns - pd.Timestamp(priors.attrs["start"])).days
    np.testing.assert_array_equal(days, reference["days"])
    cube = np.stack([priors[name] for name in reference["names"]], axis=1)
    np.testing.assert_allclose(cube, reference["priors"], rtol=1e-6)
    observed = read_observations(shared / "anticline/observations.csv").observed
    assert not match_entries(observed, Layout.of(priors, priors.shape)).notes


@pytest.mark.parametrize(
    ("name", "series", "date", "value"),
    [
        ("opm-spe1/SPE1CASE1", "FOPR", "2019-11-30", 11209.39),
        ("opm-spe1/SPE1CASE1_RST60", "FOPR", "2019-11-30", 11209.39),
        ("opm-spe1/SPE1CASE1_RST60", "FOPR", "2022-07-30", 7538.3003),
        ("opm-spe1-formatted", "FOPR", "2024-12-29", 5560.6807),
        ("opm-misc/MODEL1_IX", "FOPR", "2000-06-01", 3025.7034),
        ("opm-misc/T1_STARTD", "FOPT", "2020-04-24 05:04:41", 117000),
        ("ert-snake-oil", "WOPR:OP1", "2010-12-26", 0.69607681),
        ("res2df/EIGHTCELLS_DUPES", "FOPR", "2000-01-03", 50),
        ("res2df/SHORT_STEP", "YEARS", "2003-01-02", 3.0034223),
        ("res2df/SHORT_STEP_LONG", "YEARS", "2301-01-05", 301.00479),
    ],
)
def test_summary_values(public, name, series, date, value):
    frame = read_ensemble(public / name, series=series)
    assert frame[series, pd.Timestamp(date)].item() == pytest.approx(value)


def test_a_prediction_without_its_history(public):
    with pytest.warns(InputWarning, match="DROGON-0, which is absent"):
        frame = read_ensemble(public / "ert-pred-run", dates=["2020-09-04 09:00", "2020-12-01"])
    assert frame["FOPR"].iloc[0, 0] == pytest.approx(5512.6592)
    assert frame["FOPT"].iloc[0, 1] == 8703162


def test_a_run_with_placeholders_and_odd_times(public, tmp_path):
    shutil.copy(public / "fmu-reek/2_R001_REEK-1.SMSPEC", tmp_path / "REEK.SMSPEC")
    shutil.copy(public / "fmu-reek/2_R001_REEK-1.UNSMRY-failed2000", tmp_path / "REEK.UNSMRY")
    frame = read_ensemble(tmp_path, dates=["2000-04-13 15:03:30", "2000-08-01"])
    assert frame["FOPR"].iloc[0, 0] == pytest.approx(8462.6084)
    assert frame["WOPR:OP_1"].iloc[0, 1] == pytest.approx(2251.1555)
    assert not [name for name in frame.columns.levels[0] if "+" in name]


def test_freyberg_from_its_own_files_and_back(public, tmp_path):
    source = public / "pyemu-freyberg/freyberg6.0.obs.csv"
    priors = read_ensemble(source)
    assert [len(priors), *priors.columns.levshape] == [50, 41, 25]
    assert priors["gage_1", "2017-12-31"].mean() == pytest.approx(1407.84146)
    observations = read_observations(source.with_name("freyberg6_run_ies.obs_data.csv"))
    assert (observations.values[0], 1 / observations.noise[0]) == pytest.approx(
        (1530.1, 0.0043570137028)
    )
    match = match_entries(observations.observed, Layout.of(priors, priors.shape))
    assert match(priors.to_numpy())[0, 0] == 1572.47
    write_ensemble(priors, tmp_path / "out.csv", layout="pest")
    assert (tmp_path / "out.csv").read_text().split()[0] == source.read_text().split()[0]


def test_xsec(public):
    folder = public / "pyemu-xsec"
    assert read_ensemble(folder / "pest.0.obs.csv")["h01_04"].mean() == pytest.approx(2.09902)
    assert read_ensemble(folder / "test.0.obs.bin").loc[39, "h01_04"] == 1.452
    with pytest.warns(InputWarning, match="obsgrp names an inequality") as caught:
        assert read_observations(folder / "pest.obs_data.csv").observed == ["h01_04", "h01_06"]
    assert len(caught) == 1


def test_webviz_and_skbel(public):
    frame = read_ensemble(public / "webviz-long-table/smry.csv")
    assert frame.shape == (40, 16 * 38)
    assert frame.attrs["start"] == "2000-01-01"
    assert frame["FOPR", "2002-01-01"][0] == pytest.approx(6719.430664)
    assert frame["FOPT", "2003-01-01"].mean() == pytest.approx(7827098.85)
    assert read_ensemble(public / "skbel-tracer/X_train.npy").loc[0, "50"] == pytest.approx(
        1.352022877e-4
    )


@pytest.mark.parametrize(
    ("name", "count", "row"),
    [
        ("fmu-reek/observations.yml", 21, ["FOPR", pd.Timestamp("2002-01-01"), 5448, 100]),
        (
            "ert-snake-oil/observations_loc.txt",
            6,
            ["WOPR:OP1", pd.Timestamp("2010-12-26"), 0.7, 0.07],
        ),
        ("subscript-obs/ert-doc.obs", 3, ["GOPR:NESS", 911, 213, 10]),
    ],
)
def test_observation_files_with_kinds_that_cannot_be_used(public, name, count, row):
    with pytest.warns(InputWarning, match="left out"):
        table = read_observations(public / name).to_frame()
    assert len(table) == count
    assert row in table.to_numpy().tolist()
