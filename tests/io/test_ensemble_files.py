from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from skdsi import Observations
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble

LONG = """\
REAL,DATE,FOPR,FOPT
2,2020-03-01,0,40
0,2020-01-31,1,10
2,2020-01-31,3,30
0,2020-03-01,2,20
"""
PEST = """\
real_name,gage_1_20160131,gage_1_20160229
3,1.5,2.5
base,3.5,4.5
0,5.5,6.5
"""
JANUARY, FEBRUARY = pd.Timestamp("2016-01-31"), pd.Timestamp("2016-02-29")


@pytest.mark.parametrize("text", [LONG, LONG.replace("\n2,", "\n2.0,")])
def test_a_long_table_in_any_order(text_file, text):
    frame = read_ensemble(text_file(text))
    assert frame.index.tolist() == [0, 2]
    assert frame.to_numpy().tolist() == [[1, 2, 10, 20], [3, 0, 30, 40]]
    assert frame.columns[1] == ("FOPR", pd.Timestamp("2020-03-01"))


@pytest.mark.parametrize("method", ["to_parquet", "to_excel", "to_csv"])
def test_tables_as_pandas_saves_them(text_file, tmp_path, method):
    path = tmp_path / f"saved.{method[3:].replace('excel', 'xlsx')}"
    expected = read_ensemble(text_file(LONG))
    getattr(pd.read_csv(text_file(LONG), parse_dates=["DATE"]), method)(path)
    pd.testing.assert_frame_equal(read_ensemble(path), expected)
    getattr(expected, method)(path)
    pd.testing.assert_frame_equal(read_ensemble(path), expected)


def test_a_table_with_a_row_for_each_value(text_file):
    tidy = (
        pd.read_csv(text_file(LONG)).melt(["REAL", "DATE"], var_name="VECTOR").to_csv(index=False)
    )
    expected = read_ensemble(text_file(LONG))
    pd.testing.assert_frame_equal(read_ensemble(text_file(tidy)), expected)


def test_tables_are_selected_and_resampled_like_summary_cases(text_file):
    frame = read_ensemble(text_file(LONG), series="fop?", dates=["2020-02-15"])
    assert frame.to_numpy().tolist() == [[2, 15], [0, 35]]
    frame = read_ensemble(text_file(PEST), frequency="monthly")
    np.testing.assert_allclose(frame.iloc[0], [1.5 + 1 / 29])
    with pytest.raises(InputError, match="2021-01-01 lies outside"):
        read_ensemble(text_file(LONG), dates=["2021-01-01"])


def test_long_members_with_their_own_steps_are_aligned(text_file):
    path = text_file("real,days,head\na,0,0\na,5,5\na,10,10\nb,0,0\nb,10,20\n")
    assert read_ensemble(path, frequency=5).to_numpy().tolist() == [[0, 5, 10], [0, 10, 20]]


@pytest.mark.parametrize("last_row", ["", "0,2020-03-01,,\n"])
def test_a_long_member_that_stops_early(text_file, last_row):
    path = text_file(LONG.replace("0,2020-03-01,2,20\n", last_row))
    with pytest.raises(InputError, match="run 0 stops at 2020-01-31"):
        read_ensemble(path)
    with pytest.warns(InputWarning, match="shut in"):
        assert read_ensemble(path, incomplete="shut-in").loc[0].tolist() == [1, 0, 10, 10]


def test_a_repeated_row_must_agree(text_file):
    assert read_ensemble(text_file(LONG + "0,2020-01-31,1,10\n")).shape == (2, 4)
    with pytest.raises(InputError, match=r"line 3: .* line 6, with different values"):
        read_ensemble(text_file(LONG + "0,2020-01-31,1,11\n"))


def test_a_repeated_column_or_member_must_agree(text_file):
    assert read_ensemble(text_file("real,a,a\n0,1,1\n0,1,1\n1,2,2\n")).shape == (2, 1)
    with pytest.raises(InputError, match="column a more than once"):
        read_ensemble(text_file("real,a,a\n0,1,2\n"))
    with pytest.raises(InputError, match="run 0 more than once"):
        read_ensemble(text_file("real,a\n0,1\n0,2\n"))


def test_ensembles_in_one_table_are_never_mixed(text_file):
    path = text_file("ENSEMBLE,ITER,REAL,DAYS,FOPR\nlow,0,0,1,5\nlow,1,0,1,6\nhigh,0,1,1,7\n")
    with pytest.raises(InputError, match="low/0, low/1, high/0, as in `iteration='low/0'`"):
        read_ensemble(path)
    with pytest.raises(InputError, match="more than one iteration 0"):
        read_ensemble(path, iteration=0)
    assert read_ensemble(path, iteration="high").to_numpy().tolist() == [[7]]
    assert read_ensemble(path, iteration="iter-1").to_numpy().tolist() == [[6]]


def test_columns_of_text_are_left_out_but_a_typing_error_is_refused(text_file):
    with pytest.warns(InputWarning, match="SENSNAME hold text"):
        assert read_ensemble(text_file("REAL,DAYS,SENSNAME,FOPR\n0,1,seed,5\n")).shape == (1, 1)
    with pytest.warns(InputWarning, match="remarks hold text"):
        assert read_ensemble(text_file("real,a,remarks\n0,1,checked\n")).shape == (1, 1)
    with pytest.raises(InputError, match="line 5, column FOPT: '2O' is not a number"):
        read_ensemble(text_file(LONG.replace("2,20\n", "2,2O\n")))


def test_empty_cells_are_kept_as_nan_and_reported(text_file):
    with pytest.warns(InputWarning, match="Runs base have empty cells.*gage_1 at 2016-02-29"):
        frame = read_ensemble(text_file(PEST.replace(",4.5", "")))
    assert frame.isna().sum().tolist() == [0, 1]


def test_units_in_headings(text_file):
    frame = read_ensemble(text_file(LONG.replace("FOPR", "FOPR [SM3/DAY]")), series="FOPR")
    assert frame.attrs["units"] == {"FOPR": "SM3/DAY"}


def test_a_long_table_with_dates_after_2262(text_file):
    frame = read_ensemble(text_file(LONG.replace("2020", "2400")))
    assert frame.columns[0][1].year == 2400


@pytest.mark.parametrize(
    "text",
    [
        PEST,
        PEST.replace("\n", ",\n"),
        PEST.replace("5\n", "5,\n"),
        PEST.replace("real_name", ""),
        "var_name,3,base,0\ngage_1_20160131,1.5,3.5,5.5\ngage_1_20160229,2.5,4.5,6.5\n",
        "real_name,3,base,0\ngage_1_20160131,1.5,3.5,5.5\ngage_1_20160229,2.5,4.5,6.5\n",
    ],
)
def test_pest_tables_keep_member_names_and_recover_dates(text_file, text):
    frame = read_ensemble(text_file(text))
    assert frame.index.tolist() == ["3", "base", "0"]
    assert frame.columns.tolist() == [("gage_1", JANUARY), ("gage_1", FEBRUARY)]
    assert frame.to_numpy().tolist() == [[1.5, 2.5], [3.5, 4.5], [5.5, 6.5]]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("trgw_2_2_9_20160131", ("trgw_2_2_9", JANUARY)),
        ("well_2016-01-31", ("well", JANUARY)),
        ("oname:h_usecol:a_time:31.5", ("oname:h_usecol:a", 31.5)),
        ("WOPR:P1@30", ("WOPR:P1", 30)),
        ("h01_04", "h01_04"),
        ("cell_20161345", "cell_20161345"),
    ],
)
def test_names_split_only_where_they_hold_a_time(text_file, name, label):
    assert read_ensemble(text_file(f"real_name,{name}\n0,1\n")).columns.tolist() == [label]


def test_members_that_could_be_rows_or_columns_need_the_option(text_file):
    path = text_file(",0,1,2\nh1,1,2,3\nh2,4,5,6\n")
    with pytest.raises(InputError, match="`transpose=True`"):
        read_ensemble(path)
    assert read_ensemble(path, transpose=True).loc[2].to_dict() == {"h1": 3, "h2": 6}
    assert read_ensemble(path, transpose=False).loc["h2"].tolist() == [4, 5, 6]


def test_one_series_with_a_column_for_each_member(text_file):
    path = text_file("date,low,high\n2016-01-31,1,2\n2016-02-29,3,4\n", "head.csv")
    with pytest.raises(InputError, match="`transpose=True`"):
        read_ensemble(path)
    assert read_ensemble(path, transpose=True).loc["high", ("head", FEBRUARY)] == 4


def test_a_table_without_member_names_loses_no_column(text_file):
    assert read_ensemble(text_file("a,b\n1.5,2\n3,4\n")).to_dict("list") == {
        "a": [1.5, 3],
        "b": [2, 4],
    }
    with pytest.raises(InputError, match="begins with numbers"):
        read_ensemble(text_file("1.5,2\n3,4\n"))


def test_tables_are_joined_by_member_name(text_file):
    history = text_file(PEST, "history.csv")
    forecast = text_file("real_name,gage_1_20170131\n0,10\n3,30\n", "forecast.csv")
    with pytest.raises(InputError, match=r"run base is not in forecast\.csv"):
        read_ensemble([history, forecast])
    with pytest.warns(InputWarning, match="Dropped 1"):
        frame = read_ensemble([history, forecast], incomplete="drop")
    assert frame["gage_1"].T.to_dict("list") == {3: [1.5, 2.5, 30], 0: [5.5, 6.5, 10]}


def test_batches_of_members_are_stacked_but_iterations_are_not(text_file, tmp_path):
    text_file("real,a,b\n0,1,2\n", "case.0.obs.csv")
    text_file("real,b,a\n1,4,3\n", "case.1.obs.csv")
    assert read_ensemble(tmp_path / "*.csv").to_numpy().tolist() == [[1, 2], [3, 4]]
    text_file("real,a,b\n0,5,6\n", "case.2.obs.csv")
    with pytest.raises(InputError, match="run 0 more than once"):
        read_ensemble(tmp_path / "*.csv")


def test_dense_binary_equals_csv_and_a_cut_member_is_named(text_file, tmp_path, dense_binary):
    members = {"3": [1.5, 2.5], "base": [3.5, 4.5], "0": [5.5, 6.5]}
    data = dense_binary(["gage_1_20160131", "gage_1_20160229"], members)
    (path := tmp_path / "case.0.obs.bin").write_bytes(data)
    pd.testing.assert_frame_equal(read_ensemble(path), read_ensemble(text_file(PEST)))
    path.write_bytes(data[:-3])
    with pytest.raises(InputError, match="run 0 is cut"):
        read_ensemble(path)
    with pytest.warns(InputWarning, match="Dropped 1 of 3"):
        assert read_ensemble(path, incomplete="drop").index.tolist() == ["3", "base"]


def test_arrays_are_labelled_by_position(tmp_path):
    cube = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    np.save(tmp_path / "cube.npy", cube)
    np.save(tmp_path / "matrix.npy", cube[0])
    assert read_ensemble(tmp_path / "cube.npy").loc[1, (2, 1)] == cube[1, 2, 1]
    assert read_ensemble(tmp_path / "matrix.npy").loc[2, "1"] == cube[0, 2, 1]
    assert read_ensemble(tmp_path / "matrix.npy", transpose=True).shape == (4, 3)


def test_an_npz_file_brings_its_labels(tmp_path):
    path, cube = tmp_path / "runs.npz", np.arange(8.0).reshape(2, 2, 2)
    labels = {"series": ["a", "b"], "dates": ["2016-01-31", "2016-02-29"], "members": ["x", "y"]}
    np.savez(path, first=cube, second=-cube, **labels)
    with pytest.raises(InputError, match=r"first, second.*`sheet='first'`"):
        read_ensemble(path)
    assert read_ensemble(path, sheet="second").loc["y", ("b", JANUARY)] == -6
    np.savez(path, first=cube, days=[1, 2, 3])
    with pytest.raises(InputError, match=r"days has the shape \(3,\)"):
        read_ensemble(path)


class Marker:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(
    ("save", "name"), [(np.save, "a.npy"), (np.savez, "a.npz"), (None, "a.npy")]
)
def test_reading_never_unpickles(tmp_path, save, name):
    array = np.array([[Marker(tmp_path / "unpickled")]])
    save(tmp_path / name, array) if save else array.dump(tmp_path / name)
    with pytest.raises(InputError, match="without pickles"):
        read_ensemble(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def test_a_repeated_column_without_a_unit_keeps_the_stated_one(tmp_path):
    rows = "".join(f"{member},{day},{day},{day}\n" for member in (0, 1) for day in (1, 2))
    (tmp_path / "runs.csv").write_text(f"REAL,DAYS,A [m],A\n{rows}")
    assert read_ensemble(tmp_path / "runs.csv").attrs["units"] == {"A": "m"}


def test_the_time_of_a_limit_is_kept_in_the_unit_of_its_observations(tmp_path):
    rows = "".join(f"{member},{day},{day + member}\n" for member in (0, 1) for day in (1, 30, 60))
    (tmp_path / "runs.csv").write_text(f"REAL,DAYS,FPR\n{rows}")
    limit = Observations([1], [("FPR", 48)], 1.0)
    seen = Observations([1], [("FPR", 720)], 1.0, time_unit="hours", at_most=limit)
    runs = read_ensemble(tmp_path / "runs.csv", dates=[30, 60], observations=seen)
    assert runs["FPR"].columns.tolist() == [2, 30, 60]


@pytest.mark.parametrize(
    ("headings", "rows", "times"),
    [
        ("Year,Month", ["2021,1", "2021,2"], ["2021-01-31", "2021-02-28"]),
        ("Year,Month", ["2021,Dec", "2022,Dec"], ["2021-12-31", "2022-12-31"]),
        ("year,month,day", ["2021,1,15", "2021,2,16"], ["2021-01-15", "2021-02-16"]),
        ("date,hour", ["2021-01-01,6", "2021-01-01,18"], ["2021-01-01 06:00", "2021-01-01 18:00"]),
        (
            "date,time",
            ["2021-01-01,0730", "2021-01-02,0800"],
            ["2021-01-01 7:30", "2021-01-02 8:00"],
        ),
        ("Month,Days", ["2021-01,31", "2021-02,22"], ["2021-01-31", "2021-02-28"]),
    ],
)
def test_a_time_may_be_spread_over_columns(tmp_path, headings, rows, times):
    lines = [[f"{row},{run}.{at + 1}\n" for at, row in enumerate(rows)] for run in (0, 1)]
    long = "".join(f"{run},{line}" for run in (0, 1) for line in lines[run])
    (tmp_path / "long.csv").write_text(f"REAL,{headings},FOPR\n{long}")
    for run in (0, 1):
        (tmp_path / f"run_{run}.csv").write_text(f"{headings},FOPR\n{''.join(lines[run])}")
    for name in ("long.csv", "run_*.csv"):
        with pytest.warns(InputWarning, match="last day") if "Month" in headings else nullcontext():
            rates = read_ensemble(tmp_path / name)["FOPR"]
        assert rates.columns.tolist() == list(map(pd.Timestamp, times))
        assert rates.to_numpy().tolist() == [[0.1, 0.2], [1.1, 1.2]]


def test_a_month_that_is_none_is_refused_with_a_cure_that_ensembles_have():
    table = pd.DataFrame({"REAL": [0, 1], "Year": 2021, "Month": [1, 13], "FOPR": 1.5})
    with pytest.raises(
        InputError, match=r"'13' is not a valid month\. Give the time in one column"
    ):
        read_ensemble(table)
