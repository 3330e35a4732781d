"""Damaged files give a result or a one-line InputError, and nothing else."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_observations, write_ensemble
from tests.io.layouts import LAYOUTS, NOTES

ROUNDS = 120
PIECES = [
    *(bytes([byte]) for byte in b",;\t\n\"'{}[]=:-.*&#%@ \x000179e\xff"),
    *[b"nan", b"inf", b"1e999", b"9" * 30, b"--", b"include ", b"date", b"real", b"value"],
    *[b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\0\0\0\0", b"\xef\xbb\xbf", b"\xc2\xb2"],
    *[b"2021-03-15", b" 24:00 pm", b"\n*NAME ", b"\n5s\t9d\t", b"\nUNIT: ", b"\nNoData: 0\n"],
]
TEXTS = {
    "long.csv": "ENSEMBLE,REAL,DATE,FOPR\na,0,2020-01-31,1.5\na,0,2020-02-29,2\na,1,2020-02-29,3\n",
    "tidy.csv": "real,days,series,value\n0,1,a,1.5\n0,2,a,2\n1,1,a,3\n1,2,a,3\n",
    "wide.csv": "real_name;a_20160131;a_20160229;b@3\n0;1,5;2;3\nbase;4;5;6\n",
    "pandas.csv": "series,a,a\ntime,1,2\nmember,,\n0,1,2\n1,3,4\n",
    "obs.csv": "T\nseries,date,value,error\nFOPR,31/01/2020,1.5,10%\nFWPR,1 Feb 2020 12:00,2,1\n",
    "obs_pest.csv": "obsnme,obsval,weight,obgnme\na_20160131,1.5,20,head\nb,2,0,less_than\n",
    "obs.txt": "SUMMARY_OBSERVATION A {\nKEY = FOPR; VALUE = 1; ERROR = 0.1; ERROR_MODE = REL;\n"
    "DATE = 02/11/2019; LOCALIZATION { EAST = 1; }; };\nHISTORY_OBSERVATION FOPR;\n",
    "obs.yml": "smry:\n- key: FOPR\n  observations:\n"
    "  - &a {value: 1, error: 2, date: 2001-01-01}\n"
    "  - {<<: *a}\n",
    "wells.csv": "REAL,Date,Well,WOPR [STB/DAY]\n0,2020-01-31,A,1\n0,2020-01-31,B,2\n"
    "1,2020-01-31,A,3\n1,2020-01-31,B,4\n",
    "sweep.csv": "run_id,input_run_id,failed_flag,phi,meas_phi,regul_phi,G,H1\n0,7,0,1,1,0,1,5\n"
    "1,base,0,2,2,0,2,6\n2,8,1,,,,,-1e10\n",
    "ert.csv": "Realization,Iteration,Date,Ensemble,K:X,FOPR\n0,0,2020-02-01,p,1,9\n1,0,,p,2,\n"
    "2,0,2020-02-01,p,3,8\n",
    "obs_wells.csv": "Date,Well,WOPR [STB/DAY],ERR:WOPR\nJan-20,A,10,1\nFeb-20,B,20,2\n",
    "obs_units.csv": "series,time [hours],value,error,unit\np,1,<5,1,bar\np,2,70,2,psi\n",
    "obs_fmu.csv": "CLASS,LABEL,VALUE,ERROR,DATE,KEY,DAYS,RESTART,ERROR_MODE\n"
    "SUMMARY_OBSERVATION,a,9,1,2020-02-01,FOPR,,,REL\nSUMMARY_OBSERVATION,b,8,1,,FOPR,60,,\n"
    "SUMMARY_OBSERVATION,c,8,1,,FOPR,,4,\nGENERAL_OBSERVATION,d,,,,,,,\n",
    "obs_tabs.txt": "DATE\tWOPR\tBPR\n\tSM3/DAY\tBARSA\n\tA\t1 2 3\n01-FEB-2020\t19\t40\n",
    "obs.RSM": "1\n ---\n SUMMARY OF RUN A\n ---\n TIME    FOPR     WOPR\n"
    " DAYS    SM3/DAY  SM3/DAY\n"
    "         *10**3\n                  A\n ---\n 31.0    1.5      7\n 60.0    1.4      6\n"
    "1\n TIME    FPR\n DAYS    BARSA\n 31.0    200\n 60.0    190\n",
    "obs.pst": "pcf\n* observation groups\nhead cov.mat\n* observation data\nh1 1.5 2 head\n"
    "h2 1d1 1 less_x # note\n* observation data external\n'more.csv' missing_values=x\n",
    "obs_bulk.txt": "SUMMARY {\nVALUES = rates.csv;\nWELL A { LOCALIZATION { EAST = 1; }; };\n};\n",
}


def mutate(data, generator):
    for _ in range(generator.randint(1, 3)):
        at, piece = generator.randint(0, len(data)), generator.choice(PIECES)
        skipped = generator.choice([0, len(piece), len(piece), generator.randint(1, 30), len(data)])
        data = data[:at] + generator.choice([piece, piece, b""]) + data[at + skipped :]
    return data


def fuzz(path, read):
    original, generator, refusals = path.read_bytes(), random.Random(path.name), []
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", InputWarning)
        read(path)
        for _ in range(ROUNDS):
            path.write_bytes(mutate(original, generator))
            try:
                read(path)
            except InputError as error:
                refusals.append(str(error))
    assert refusals
    assert [message for message in refusals if "\n" in message] == []


def read_readings(path):
    return read_observations(path, error_floor=0.1)


def read_leniently(path):
    return read_ensemble(path, incomplete="shut-in")


@pytest.mark.parametrize("name", TEXTS)
def test_text(text_file, name):
    text_file("obsnme,obsval,weight,obgnme\nh3,1,1,head\n", "more.csv")
    text_file("well,keyword,value,error,date\nA,WOPR,5,1,2020-02-01\n", "rates.csv")
    fuzz(text_file(TEXTS[name], name), read_readings if "obs" in name else read_leniently)


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_of_measurements(text_file, name):
    # Most damage would fall in the long notes.
    text = LAYOUTS[name].replace(NOTES, NOTES[:100].rpartition("\n")[0] + "\n")
    columns = {"value": "Stand (cm t.o.v. NAP)"} if name == "dino.csv" else None
    fuzz(
        text_file(text, name), lambda path: read_observations(path, error_floor=1, columns=columns)
    )


@pytest.mark.parametrize("piece", [" ", "*a ", "1", "1:", "1s\t", "#", "a=", ",", "d", " in "])
@pytest.mark.parametrize("name", ["solinst.csv", "sites.rdb", "blocks.vol"])
def test_a_very_long_line(text_file, name, piece):
    """An expression that backtracks would take hours over it."""
    lines = LAYOUTS[name].splitlines(keepends=True)
    for at in (0, len(lines) - 2):
        text = "".join([*lines[:at], piece * 30_000, "!\n", *lines[at:]])
        with collected():
            try:
                assert len(read_readings(text_file(text, name)).values)
            except InputError as error:
                assert len(str(error)) < 2000  # noqa: PT017


def test_a_table_among_those_of_other_members(text_file, tmp_path):
    paths = [text_file(f"time,A [m],B\n1,{k},2\n2,3,4\n", f"run_{k}.csv") for k in range(3)]
    fuzz(paths[1], lambda _: read_leniently(tmp_path / "*.csv"))


@pytest.mark.parametrize(
    "text",
    [
        "time,WELL,RUN\n1.5,-2.5,3.25\n2e3,-3.5,4.25\n",
        "Year,Month,Day,Hour,A\n2021,1,31,6,1.5\n2021,2,28,18,2.5\n",
    ],
)
def test_the_times_of_a_model_with_a_start(text_file, tmp_path, text):
    paths = [text_file(text, f"run_{k}.csv") for k in range(2)]
    fuzz(paths[1], lambda _: read_ensemble(tmp_path / "*.csv", start="2021-01-01"))


def test_a_table_that_another_file_names(text_file):
    control = text_file("pcf\n* observation data external\nh.csv missing_values 9\n", "case.pst")
    text = "obsnme,obsval,weight,obgnme,time\nh_time:3,1.5,2,head,3\n#c,1\nb,2,1,less,9\n"
    fuzz(text_file(text, "h.csv"), lambda _: read_readings(control))
    bulk = text_file("SUMMARY { VALUES = b.csv; };", "obs.txt")
    text = "keyword,name,number,nx,ny,value,error,date\nCOPR,A,7,2,2,5,1,2020-02-01\n"
    fuzz(text_file(text, "b.csv"), lambda _: read_readings(bulk))


def test_a_restart(case):
    case("PAST")
    restart = case("NEXT", days=(120, 150), restart=("PAST", 3))
    fuzz(restart, read_leniently)


@pytest.mark.parametrize("is_short", [False, True])
def test_sparse_binary_files(tmp_path, sparse_binary, is_short):
    path = tmp_path / "runs.jcb"
    path.write_bytes(sparse_binary(["a", "b"], ["0", "1"], np.ones((2, 2)), is_short))
    fuzz(path, read_leniently)


def test_arrow_files(tmp_path):
    pd.DataFrame({"REAL": [0, 1], "DAYS": 5, "FOPR": 1.5}).to_feather(tmp_path / "runs.arrow")
    fuzz(tmp_path / "runs.arrow", read_leniently)


@pytest.mark.parametrize("suffix", [".SMSPEC", ".UNSMRY", ".FSMSPEC", ".FUNSMRY"])
def test_summary_files(case, suffix):
    fuzz(case(formatted=suffix.startswith(".F")).with_suffix(suffix), read_leniently)


@pytest.mark.parametrize("suffix", [".bin", ".npy", ".npz", ".parquet", ".xlsx"])
def test_binary_files(tmp_path, dense_binary, suffix):
    path, values = tmp_path / f"runs{suffix}", np.ones((2, 2))
    if suffix == ".bin":
        path.write_bytes(dense_binary(["a_20160131", "b"], {"0": [1, 2], "base": [3, 4]}))
    elif suffix in (".npy", ".npz"):
        (np.save if suffix == ".npy" else np.savez)(path, values)
    else:
        write_ensemble(pd.DataFrame(values), path)
    fuzz(path, read_leniently)
