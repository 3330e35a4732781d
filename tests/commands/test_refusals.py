import sys
from pathlib import Path

import numpy as np
import pytest

from skdsi._commands.console import one_line
from skdsi._commands.flags import FLAGS_OF_KEYWORDS
from skdsi._support.messages import option, spelled_as
from skdsi.cli import main
from skdsi.exceptions import InputError

HEADER = "series,date,value,error\n"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "required: -o"),
        ("-o ''", "it is empty"),
        ("-o out --method magic", "rae-esmda"),
        ("-o out --seed -1", "whole number from 0"),
        ("-o out --samples 1", "at least 2"),
        ("-o out --relative-error nan", "0.1 or 10%"),
        ("-o out --jobs 0", "-1 for every core"),
        ("-o out --overwrit", "Closest: --overwrite"),
        ("-o out more", "in quotes"),
        ("-o out --components 5", "applies to pca-esmda, pca-rml, rae-esmda, rae-rml"),
        ("-o out --method pca-esmda --localize", "not to pca-esmda"),
        ("-o out --device cpu", "applies to rae-esmda, rae-rml"),
        ("-o out --method rae-rml --components 0.9", "needs a count"),
    ],
)
def test_a_wrong_command_line(refusal, flags, words):
    assert words in refusal(f"forecast priors.csv obs.csv {flags}", status=2)


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (HEADER + "WOPR:C,2020-02-01,1,1", "", "Closest names: WOPR:"),
        (HEADER + "WOPR:A,2030-02-01,1,1", "", "Use --drop-unmatched"),
        (HEADER + "WOPR:C,2020-02-01,1,1", "--drop-unmatched", "No observation matches"),
        (HEADER + "WOPR:A,02/03/2020,1,1", "", "--dayfirst for 2020-03-02, or --no-dayfirst"),
        (HEADER + "WOPR:A,2020-02-01,0,10%", "", "--error-floor 1"),
        ("series,date,value\nWOPR:A,2020-02-01,1", "", "--relative-error 0.1"),
        ("", "", "obs.csv"),
    ],
)
def test_bad_observations_are_refused_before_training(refusal, forecast, table, flags, words):
    Path("obs.csv").write_text(table)
    assert words in refusal(f"{forecast} -o out --method rae-esmda {flags}")


@pytest.mark.usefixtures("no_fitting", "priors")
def test_bad_priors(refusal):
    assert "absent does not exist" in refusal("forecast absent obs.csv -o out")
    assert "--series 'X*' matches no" in refusal("forecast priors.csv obs.csv -o o --series 'X*'")
    Path("one.csv").write_text("REAL,DATE,FOPR\n0,2020-03-01,1\n0,2020-04-01,2\n")
    assert "only one run" in refusal("inspect one.csv")
    Path("doubt.csv").write_text("REAL,DATE,FOPR\n0,02/03/2020,1\n1,02/03/2020,2\n")
    assert "--no-priors-dayfirst" in refusal("forecast doubt.csv obs.csv -o out")


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize(("suffix", "package"), [("parquet", "pyarrow"), ("xlsx", "openpyxl")])
def test_a_missing_package_is_named_before_reading(refusal, monkeypatch, suffix, package):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in refusal(f"forecast absent absent -o out --format {suffix}")


@pytest.mark.usefixtures("no_fitting")
def test_results_that_cannot_be_written_are_refused_before_fitting(refusal, forecast):
    message = refusal(f"{forecast} -o out --format xlsx --layout fmu --samples 200000")
    assert "1,600,000 rows" in message
    np.save("wide.npy", np.random.default_rng(0).random((3, 17_000)))
    Path("obs.csv").write_text("series,value,error\n5,0.5,0.1\n")
    assert "17,001 columns" in refusal("forecast wide.npy obs.csv -o out --format xlsx")
    assert "Use --layout wide" in refusal("forecast wide.npy obs.csv -o out --layout fmu")
    assert "needs 5 runs" in refusal("forecast wide.npy obs.csv -o out --calibration")


def test_settings_that_the_library_refuses_are_named_as_flags(refusal, forecast):
    assert "GiB" in refusal(f"{forecast} -o out --samples {10**12}")
    assert "--components 99 " in refusal(f"{forecast} -o out --method pca-rml --components 99")
    assert "--device abacus " in refusal(f"{forecast} -o out --method rae-rml --device abacus")


def test_a_traceback_is_there_on_request(monkeypatch):
    monkeypatch.setenv("SKDSI_TRACEBACK", "1")
    with pytest.raises(InputError):
        main(["inspect", "absent"])


@pytest.mark.parametrize(
    ("keyword", "value", "in_python", "as_flag"),
    [
        ("decimal", ",", "`decimal=','`", "--decimal ','"),
        ("sheet", "Well data", "`sheet='Well data'`", "--sheet 'Well data'"),
        ("dates", ..., "`dates=...`", "--dates"),
        ("n_jobs", -1, "`n_jobs=-1`", "--jobs -1"),
        ("dayfirst", False, "`dayfirst=False`", "--no-dayfirst"),
        ("unknown", 1, "`unknown=1`", "`unknown=1`"),
    ],
)
def test_an_option_is_spelled_as_its_reader_types_it(keyword, value, in_python, as_flag):
    with spelled_as(FLAGS_OF_KEYWORDS):
        assert option(keyword, value) == as_flag
    assert option(keyword, value) == in_python


def test_a_message_is_one_line_that_cannot_steer_the_terminal():
    assert one_line("runs/n_samples is\n  odd \x1b[2J") == "runs/n_samples is odd \\x1b[2J"
