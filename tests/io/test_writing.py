import numpy as np
import openpyxl
import pandas as pd
import pytest

from skdsi.exceptions import InputError
from skdsi.io import read_ensemble, write_ensemble, write_table
from skdsi.io._tables import delimited

SUFFIXES = [".csv", ".parquet", ".xlsx"]
DATES = np.array(["2020-01-31", "2020-02-29T06:30", "2400-01-01"], dtype="datetime64[s]")


def ensemble(times):
    """Series on different time axes, with names that a spreadsheet would run."""
    series = ["=1+1", "=1+1", "BPR:1,2,3", "'@a", "'@a"]
    columns = pd.MultiIndex.from_arrays([series, times[[0, 1, 1, 0, 2]]], names=["series", "time"])
    values = np.random.default_rng(0).normal(size=(3, 5)) * [1e-30, 1, 1e10, 1, 1]
    return pd.DataFrame(values, pd.Index(["7", "base", "-x"], name="member"), columns)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("layout", ["wide", "fmu", "pest"])
@pytest.mark.parametrize("times", [DATES, np.array([0.5, 30, 20200131])], ids=["dates", "numbers"])
def test_an_ensemble_round_trips(tmp_path, suffix, layout, times):
    write_ensemble(ensemble(times), path := tmp_path / f"samples{suffix}", layout=layout)
    tolerance = 1e-15 if suffix == ".xlsx" else 0
    pd.testing.assert_frame_equal(read_ensemble(path), ensemble(times), rtol=tolerance, atol=0)


def test_parquet_keeps_units_and_start(tmp_path):
    frame = ensemble(DATES)
    frame.attrs = {"units": {"=1+1": "BARSA"}, "start": "2020-01-01", "dropped": {}}
    write_ensemble(frame, tmp_path / "samples.parquet")
    assert read_ensemble(tmp_path / "samples.parquet").attrs == frame.attrs


@pytest.mark.parametrize(
    "names",
    ["gage_1_20160131,flux", "h01_04,h01_05", "a_2016-01-31,b_20160131", "a_totim:31,a_time:3.5"],
)
def test_the_pest_layout_gives_back_the_original_names(text_file, tmp_path, names):
    text = f"real_name,{names}\nbase,1.5,2.5\n"
    write_ensemble(read_ensemble(text_file(text)), tmp_path / "out.csv", layout="pest")
    assert (tmp_path / "out.csv").read_text() == text


def test_the_fmu_layout(text_file, tmp_path):
    text = "REAL,DATE,FOPR,FOPT\n0,2020-01-31,1.0,2.0\n0,2020-02-29,3.0,4.0\n"
    write_ensemble(read_ensemble(text_file(text)), tmp_path / "out.csv", layout="fmu")
    assert (tmp_path / "out.csv").read_text() == text
    with pytest.raises(InputError, match="`layout='wide'`"):
        write_ensemble(pd.DataFrame({"a": [1.0]}), tmp_path / "plain.csv", layout="fmu")


def test_formulas_stay_text(tmp_path):
    table = pd.DataFrame({"=A1": ["=1+1", "@x", "-3"], "p50": [-1.5, np.nan, 2]})
    write_table(table, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "'=A1,p50\n'=1+1,-1.5\n'@x,\n-3,2.0\n"
    write_table(table, tmp_path / "table.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "table.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["=A1", "=1+1", "@x", "-3"]
    assert {cell.data_type for cell in cells} == {"s"}
    assert table.iloc[0, 0] == "=1+1"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_table_keeps_a_meaningful_index_and_mixed_cells(tmp_path, suffix):
    table = pd.DataFrame({"time": [pd.Timestamp("2020-01-31"), 30], "p50": [1.5, np.inf]})
    write_table(
        table.set_axis(pd.Index(["a", "b"], name="series")), path := tmp_path / f"new/t{suffix}"
    )
    read = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".xlsx": pd.read_excel}[suffix](path)
    assert read.columns.tolist() == ["series", "time", "p50"]
    assert read.astype(str).iloc[1].tolist() == ["b", "30", "inf"]


def test_nothing_is_overwritten_unless_asked_for(text_file):
    path = text_file("precious")
    with pytest.raises(InputError, match="`overwrite=True`"):
        write_table(pd.DataFrame({"a": [1]}), path)
    assert path.read_text() == "precious"
    write_table(pd.DataFrame({"a": [1]}), path, overwrite=True)
    assert path.read_text() == "a\n1\n"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(text_file, tmp_path, monkeypatch):
    def fill_the_disk(frame, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    path = text_file("precious")
    monkeypatch.setattr(delimited, "write", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        write_table(pd.DataFrame({"a": [1]}), path, overwrite=True)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {path.name: "precious"}


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (pd.DataFrame(np.zeros((1, 16_385))), "t.xlsx", "does not fit in xlsx"),
        (pd.DataFrame(np.zeros((1_048_576, 1))), "t.xlsx", "does not fit in xlsx"),
        (pd.DataFrame({"a": ["bell\a"]}), "t.xlsx", "control character"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "t.parquet", "two columns named a"),
        (pd.DataFrame({"a": [1]}), "t.pickle", "no known format"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, table, name, message):
    with pytest.raises(InputError, match=message):
        write_table(table, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
def test_a_large_table_reads_back_as_a_small_one_does(tmp_path, suffix):
    texts = ["=1+1", 'a "b", c', "two\nlines", "", "Å\tb", "-5"]
    numbers = [1 / 3, np.nan, -np.inf, 1e-300, 2.0**70, 1500000.0]
    table = pd.DataFrame({"@name": texts, "x": numbers, "y,z": numbers[::-1], "n": range(6)})
    table = table.assign(date=DATES.repeat(2), last=numbers, flag=True)

    def read_back(part):
        write_table(part, path := tmp_path / f"table{suffix}", overwrite=True)
        return pd.read_csv(path, sep=",\t"[suffix == ".tsv"], float_precision="round_trip")

    # A few million cells are written in several parts, which must keep their order.
    rows = np.random.default_rng(0).integers(len(table), size=400_000)
    for part in table, table[["x"]]:
        expected = read_back(part).take(rows).reset_index(drop=True)
        large = read_back(part.take(rows).reset_index(drop=True))
        pd.testing.assert_frame_equal(large, expected, check_exact=True)
    assert read_back(table)["'@name"][0] == "'=1+1"


@pytest.mark.parametrize("character", ["\x0b", "\ud800", "\ufffe", "\uffff"])
@pytest.mark.parametrize("place", ["cell", "heading", "index"])
def test_text_that_xml_forbids_is_refused(tmp_path, character, place):
    texts = {"cell": "a", "heading": "b", "index": "c"} | {place: f"P1{character}"}
    cell, heading, index = (pd.Index([text], dtype=object) for text in texts.values())
    frame = pd.DataFrame([list(cell)], index, heading, dtype=object)
    with pytest.raises(InputError, match="cannot hold"):
        write_table(frame, tmp_path / "table.xlsx")
    assert not list(tmp_path.iterdir())
