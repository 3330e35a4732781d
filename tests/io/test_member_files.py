"""Ensembles as ERT, FMU, MODFLOW 6 and PEST++ leave them on disk."""

import numpy as np
import pandas as pd
import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, write_ensemble

DATES = pd.to_datetime(["2021-04-01", "2021-05-01"]).as_unit("ms")
WRITERS = {
    ".csv": lambda table, path: table.to_csv(path, index=False),
    ".parquet": lambda table, path: table.to_parquet(path),
    ".arrow": lambda table, path: table.to_feather(path),
}


def own_table(member):
    return pd.DataFrame({"DATE": DATES, "FWPT": [10.0 + member, 20], "WBHP:A": [200.0, 190]})


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("name", ["realization-{}/iter-0/tables/smry", "smry_{}", "run{}/smry"])
def test_one_table_for_each_member(tmp_path, suffix, name):
    for member in (2, 10, 11):
        (path := tmp_path / f"{name.format(member)}{suffix}").parent.mkdir(
            parents=True, exist_ok=True
        )
        WRITERS[suffix](own_table(member), path)
    frame = read_ensemble(tmp_path / f"{name.format('*')}{suffix}")
    assert frame["FWPT", DATES[0]].to_dict() == {2: 12, 10: 20, 11: 21}
    assert frame.shape == (3, 4)


def test_heads_and_flows_of_modflow_are_joined_by_their_number(text_file, tmp_path):
    for member in range(3):
        text_file(f"time,W1\n1.0E+00,{member}.5\n3.2E+01,7\n", f"heads_{member}.csv")
        text_file(f"time,RIV\n1.0E+00,-{member}\n3.2E+01,-9\n", f"flows_{member}.csv")
    frame = read_ensemble(tmp_path / "*.csv")
    assert frame.loc[2].to_dict() == {
        ("RIV", 1): -2,
        ("RIV", 32): -9,
        ("W1", 1): 2.5,
        ("W1", 32): 7,
    }


def test_iterations_of_such_tables_are_never_mixed(tmp_path):
    for member, iteration in np.ndindex(2, 2):
        (folder := tmp_path / f"realization-{member}/iter-{iteration}").mkdir(parents=True)
        own_table(member + 5 * iteration).to_csv(folder / "smry.csv", index=False)
    with pytest.raises(InputError, match="iteration"):
        read_ensemble(tmp_path / "*/*/smry.csv")
    assert read_ensemble(tmp_path / "*/*/smry.csv", iteration=1).iloc[:, 0].tolist() == [15, 16]


@pytest.mark.parametrize("text", ["", "DATE,FWPT,WBHP:A\n", "DATE,FWPT,WBHP:A\n2021-04-01,1,2\n"])
def test_the_table_of_a_failed_member_is_named(text_file, tmp_path, text):
    for member in (0, 2):
        own_table(member).to_csv(tmp_path / f"smry_{member}.csv", index=False)
    text_file(text, "smry_1.csv")
    with pytest.raises(InputError, match="incomplete="):
        read_ensemble(tmp_path / "*.csv")
    with pytest.warns(InputWarning):
        assert read_ensemble(tmp_path / "*.csv", incomplete="drop").index.tolist() == [0, 2]


def test_erts_own_storage(tmp_path):
    for member in (4, 6):
        (folder := tmp_path / f"realization-{member}").mkdir()
        rows = own_table(member).melt("DATE", var_name="response_key", value_name="values")
        rows = rows.rename(columns={"DATE": "time"}).assign(realization=np.uint16(member))
        rows.to_parquet(folder / "summary.parquet")
    frame = read_ensemble(tmp_path / "*/summary.parquet")
    assert frame["FWPT"].to_numpy().tolist() == [[14, 20], [16, 20]]


def test_erts_export_with_parameters_and_a_failed_realization(text_file):
    path = text_file(
        "Realization,Iteration,Date,Ensemble,PERM:X,FWPR\n0,0,2021-04-01,prior,0.5,3\n"
        "0,0,2021-05-01,prior,0.5,4\n1,0,,prior,0.7,\n"
        "2,0,2021-04-01,prior,0.9,5\n2,0,2021-05-01,prior,0.9,6\n"
    )
    with pytest.warns(InputWarning, match="PERM:X never change|Dropped|dropped"):
        frame = read_ensemble(path, incomplete="drop")
    assert frame["FWPR"].to_numpy().tolist() == [[3, 4], [5, 6]]
    assert list(frame.attrs["dropped"]) == [1]


def test_a_table_with_a_well_column(text_file):
    rows = [
        f"{m},2021-04-01,{well},{m + at},{10 * at}" for m in (0, 1) for at, well in enumerate("AB")
    ]
    frame = read_ensemble(text_file("\n".join(["REAL,Date,Well,WOPR,WWPR", *rows])))
    assert frame.loc[1].droplevel("time").to_dict() == {
        "WOPR:A": 1,
        "WOPR:B": 2,
        "WWPR:A": 0,
        "WWPR:B": 10,
    }


SWEEP = (
    "run_id,input_run_id,failed_flag,phi,meas_phi,regul_phi,HEAD,FLUX,H1,Q1\n"
    "0,12,0,3.5,3.5,0,3,0.5,20.5,-4\n1,base,0,2,2,0,1.25,0.75,21,-5\n"
)


def test_a_sweep_without_its_books(text_file):
    frame = read_ensemble(text_file(SWEEP))
    assert frame.rename(str).to_dict("index") == {
        "12": {"H1": 20.5, "Q1": -4},
        "base": {"H1": 21, "Q1": -5},
    }
    failed = text_file(f"{SWEEP}2,13,1,,,,,,-1e10,-1e10\n")
    with pytest.raises(InputError, match="13 failed"):
        read_ensemble(failed)
    with pytest.warns(InputWarning, match="13"):
        assert read_ensemble(failed, incomplete="drop").equals(frame)


@pytest.mark.parametrize("is_short", [False, True])
def test_sparse_binary_ensembles(tmp_path, sparse_binary, is_short):
    values = np.array([[1.5, 0, -2], [0, 4, 8.25]])
    data = sparse_binary(
        ["H_20210401", "H_20210501", "Q_20210401"], ["3", "BASE"], values, is_short
    )
    (tmp_path / "case.0.obs.jcb").write_bytes(data)
    frame = read_ensemble(tmp_path / "case.0.obs.jcb")
    assert frame["h"].rename(str).to_dict("split")["data"] == [[1.5, 0], [0, 4]]
    assert frame["q", DATES[0]].rename(str).to_dict() == {"3": -2, "base": 8.25}


def test_rows_of_statistics_are_left_out(text_file):
    with pytest.warns(InputWarning, match="Average, P90, St. dev are named as statistics"):
        frame = read_ensemble(text_file("run,a@1\n4,1\n5,2\n6,6\nAverage,3\nP90,5\nSt. dev.,2\n"))
    assert frame.index.tolist() == [4, 5, 6]


@pytest.mark.parametrize("index", [pd.RangeIndex(3, 6), pd.RangeIndex(0, 9, 3, name="member")])
def test_parquet_keeps_a_range_as_the_members(tmp_path, index):
    pd.DataFrame({"a@1": [0.5, 1.5, 2.5], "a@2": 7.0}, index).to_parquet(tmp_path / "runs.parquet")
    assert read_ensemble(tmp_path / "runs.parquet").index.tolist() == list(index)


@pytest.mark.parametrize("suffix", WRITERS)
def test_dates_with_a_zone_keep_their_day(tmp_path, suffix):
    table = pd.concat(
        own_table(m).assign(REAL=m, DATE=DATES.tz_localize("Asia/Tokyo")) for m in (0, 1)
    )
    WRITERS[suffix](table.reset_index(drop=True), path := tmp_path / f"runs{suffix}")
    with pytest.warns(InputWarning, match="time zone is ignored"):
        assert read_ensemble(path)["FWPT"].columns.tolist() == DATES.tolist()


def test_members_in_other_units_of_time_and_volume(text_file, tmp_path):
    text_file("TIME [days],FOPT [SM3]\n1,10\n2,20\n", "run_0.csv")
    text_file("TIME [days],FOPT [SM3]\n1,11\n2,22\n", "run_1.csv")
    text_file("TIME [hours],FOPT [STB]\n24,62.89811\n48,125.79622\n", "run_2.csv")
    with pytest.warns(InputWarning, match="2 are in other units"):
        frame = read_ensemble(tmp_path / "*.csv")
    assert frame.loc[2, "FOPT"].to_dict() == pytest.approx({1: 10, 2: 20})


@pytest.mark.parametrize("name", ["FWGPR", "FSGR", "WOMR:A", "AAQR:1", "ROFR+:1-2", "ROPR_ZON:1"])
def test_every_rate_of_the_simulator_holds_backwards(text_file, name):
    path = text_file(f"REAL,DAYS,{name},FPR\n0,10,8,8\n0,20,2,2\n")
    assert read_ensemble(path, dates=[15]).iloc[0].tolist() == [2, 5]


def test_the_pest_layout_has_only_what_pestpp_reads(tmp_path):
    columns = pd.MultiIndex.from_product([["BPR:4,5,6", 'the "old" well'], [31.0]])
    frame = pd.DataFrame([[1e-320, 2], [3, 4]], ["run 1", "base"], columns)
    write_ensemble(frame, tmp_path / "obs.csv", layout="pest")
    rows = [line.split(",") for line in (tmp_path / "obs.csv").read_text().splitlines()]
    assert [len(row) for row in rows] == [3, 3, 3]
    assert not set("".join(map("".join, rows))) & set(" \"'")
    assert float(rows[1][1]) == 0
    assert read_ensemble(tmp_path / "obs.csv").columns.tolist() == columns.tolist()
    with pytest.raises(InputError, match="letter case"):
        write_ensemble(
            pd.DataFrame([[1, 2]], columns=["Q", "q"]), tmp_path / "b.csv", layout="pest"
        )


@pytest.mark.parametrize("cells", [("-10.5", "-20.5"), ("3.000000000000", "3.000000000000")])
@pytest.mark.parametrize(
    "names", ["WELL,RIVER", "NAME,VALUE", "RUN,CASE", "DATE,UNIT", "ITER,SITE", "YEAR,MONTH"]
)
def test_a_modeller_may_give_an_observation_any_name(tmp_path, names, cells):
    for run in range(3):
        rows = "".join(f"{day}.0,{cell},{run}.25\n" for day, cell in enumerate(cells, start=1))
        (tmp_path / f"flows_{run}.csv").write_text(f"time,{names}\n{rows}")
    frame = read_ensemble(tmp_path / "flows_*.csv")
    assert frame.columns.tolist() == [(name, day) for name in names.split(",") for day in (1, 2)]
    assert frame.loc[2].tolist() == [*map(float, cells), 2.25, 2.25]


def test_whole_numbers_after_the_time_may_still_be_labels(tmp_path):
    for run in (4, 7):
        rows = f"1,{run},101,2.5\n2,{run},101,3.5\n"
        (tmp_path / f"{'ab'[run == 7]}.csv").write_text(f"time,REAL,WELL,head\n{rows}")
    frame = read_ensemble(tmp_path / "*.csv")
    assert (frame.index.tolist(), frame.columns.unique(0).tolist()) == ([4, 7], ["head:101"])
