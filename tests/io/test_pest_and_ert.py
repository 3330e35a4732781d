"""The files of PEST++, pyemu and ERT mean what those programs take them to mean."""

import struct

import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_observations

PEST = "obsnme,obsval,weight,obgnme"
SWEEP = "run_id,input_run_id,failed_flag,phi,meas_phi,regul_phi"


@pytest.fixture
def control_file(text_file):
    def read(table, settings="", keywords=""):
        text_file(table, "obs.csv")
        sections = f"* control data keyword\n{keywords}\n* observation data external"
        text = f"pcf version=2\n{sections}\nobs.csv {settings}\n"
        return read_observations(text_file(text, "case.pst"))

    return read


def test_the_columns_that_pyemu_takes_from_names_change_nothing(control_file, text_file):
    rows = "".join(f"oname:h_usecol:w1_time:{day},1,4,heads,h,w1,{day}\n" for day in (31, 62))
    table = f"{PEST},oname,usecol,time\n{rows}"
    for read in (control_file(table), read_observations(text_file(table))):
        assert read.observed == [("oname:h_usecol:w1", 31), ("oname:h_usecol:w1", 62)]


@pytest.mark.parametrize(
    "heading", ["i", "name", "site", "well", "value", "group", "key", "class", "restart", "remark"]
)
def test_other_columns_of_a_pest_table_are_notes(control_file, heading):
    read = control_file(f"{PEST},{heading}\na,1,4,heads,<3\nb,2,4,heads,less\n")
    assert (read.observed, read.values.tolist(), read.at_most) == (["a", "b"], [1, 2], None)


@pytest.mark.parametrize(("heading", "cell"), [("date", "2020-01-31"), ("unit", "%"), ("day", 3)])
def test_a_time_or_a_unit_that_pest_ignores_is_named(control_file, heading, cell):
    with pytest.warns(InputWarning, match=f"columns {heading} are not used"):
        read = control_file(f"{PEST},{heading}\na,1,4,heads,{cell}\n")
    assert (read.observed, read.units) == (["a"], None)


def test_readings_under_pests_headings_keep_their_times(text_file):
    read = read_observations(text_file(f"{PEST},day\na,1,4,heads,3\na,2,4,heads,6\n"))
    assert read.observed == [("a", 3), ("a", 6)]


@pytest.mark.parametrize(
    ("mark", "settings"),
    [
        (",", "missing_values 9999"),
        (",", "MISSING_VALUE 9999.0  # a note"),
        ("  ", "sep w missing_values=9999"),
        ("\t", "missing_values = '9999' sep=W"),
        (":", "sep : missing_values 9999"),
    ],
)
def test_the_settings_of_an_external_table(control_file, mark, settings):
    rows = 'a,1,2,heads,9999\n #b,1,2,3,4,5,"6\ntotal,2,2,heads,0.1\n'
    read = control_file(f"{PEST},standard_deviation\n{rows}".replace(",", mark), settings)
    assert (read.observed, read.noise.tolist()) == (["a", "total"], [0.5, 0.1])


def test_the_users_markers_count_in_a_pest_table(text_file):
    path = text_file(f"{PEST}\na,1,2,heads\nb,-77,2,heads\nc,dry,2,heads\n")
    with pytest.warns(InputWarning, match="marked as missing|have no value"):
        frame = read_observations(path, missing=[-77, "dry"]).to_frame().dropna(subset="value")
    assert frame["series"].tolist() == ["a"]


def test_an_unknown_setting_is_named(control_file):
    with pytest.warns(InputWarning, match="skiprows is not used"):
        control_file(f"{PEST}\na,1,2,heads\n", "skiprows 2")


@pytest.mark.parametrize("deviation", [0, -1])
def test_the_weight_stands_in_for_a_deviation_that_is_not_positive(control_file, deviation):
    with pytest.warns(InputWarning, match="so the weight is used"):
        read = control_file(f"{PEST},standard_deviation\na,1,2,heads,{deviation}\n")
    assert read.noise.tolist() == [0.5]


@pytest.mark.parametrize("line", ["{} file.csv", "++ies_num_reals(9) ++{}(file.csv)"])
@pytest.mark.parametrize(
    "keyword", ["ies_weights_en", "IES_WEIGHT_ENSEMBLE", "ies_obs_en", "obscov_filename"]
)
def test_other_sources_of_errors_are_named(control_file, line, keyword):
    with pytest.warns(InputWarning, match=f"not from {keyword}"):
        control_file(f"{PEST}\na,1,2,heads\n", keywords=line.format(keyword))


@pytest.mark.parametrize("phi", [2e2, 2e6, 2e18])
def test_a_sweep_keeps_observations_however_small_beside_phi(text_file, phi):
    rows = "".join(
        f"{run},{run},0,{own:.15g},{own:.15g},0,{own / 3:.15g},{2 * own / 3:.15g},0,1e-3,7,8\n"
        for run, own in enumerate([phi, 1.7 * phi])
    )
    path = text_file(f"{SWEEP},head,flow,forecast,h1,phi,iter\n{rows}")
    assert read_ensemble(path).columns.tolist() == ["h1", "phi", "iter"]


def test_a_failed_run_of_a_binary_sweep_is_incomplete(tmp_path):
    rows = [struct.pack("<icd", 1, b"%d" % at, each) for at, each in enumerate([5, -1e100, 7])]
    (path := tmp_path / "out.bin").write_bytes(
        struct.pack("<4ic", 0, -1, -1, 1, b"h") + b"".join(rows)
    )
    with pytest.raises(InputError, match="run 1 failed"):
        read_ensemble(path)
    with pytest.warns(InputWarning, match="Dropped 1 of 3"):
        assert read_ensemble(path, incomplete="drop")["h"].to_dict() == {0: 5, 2: 7}


@pytest.fixture
def bulk(text_file):
    def read(headings, *rows):
        lines = "".join(f"{row},1,0.1,2020-01-01\n" for row in rows)
        text_file(f"{headings},value,error,date\n{lines}", "values.csv")
        read = read_observations(text_file("SUMMARY{VALUES=values.csv;};", "obs.txt"))
        return [series for series, _ in read.observed]

    return read


@pytest.mark.parametrize(
    ("headings", "cells", "key"),
    [
        ("keyword,name", "GOPR,NORTH", "GOPR:NORTH"),
        ("keyword,well", "WTPCSEA,P1", "WTPCSEA:P1"),
        ("keyword,well", "FOPR,P1", "FOPR"),
        ("keyword,well", "head,MW1", "head:MW1"),
        ("keyword,number", "RPR,3", "RPR:3"),
        ("keyword,name,number", "SOFR,P1,3", "SOFR:P1:3"),
        ("keyword,number,nx,ny", "BPR,7,2,2", "BPR:1,2,2"),
        ("keyword,name,number,nx,ny", "COPR,P1,7,2,2", "COPR:P1:1,2,2"),
        ("keyword,lgr_name,li,lj,lk", "LBPR,FINE,1,2,3", "LBPR:FINE:1,2,3"),
        ("keyword,name,lgr_name", "LWOPR,P1,FINE", "LWOPR:FINE:P1"),
    ],
)
def test_a_bulk_table_spells_its_keys_in_columns(bulk, headings, cells, key):
    assert bulk(headings, cells) == [key]


@pytest.mark.parametrize("cells", ["RPR,", "RPR,1.5", "WOPR,1"])
def test_a_bulk_row_that_names_no_vector_is_refused(bulk, cells):
    with pytest.raises(InputError, match="line 3 names no vector"):
        bulk("keyword,number", "FOPR,", cells)


@pytest.mark.parametrize("opening", ["{", "\n{", " a--1{", " -- of the field\n{"])
def test_ert_needs_no_name_and_has_comments_only_between_words(text_file, opening):
    text = f"SUMMARY_OBSERVATION{opening}KEY=WOPR:A--1;--note\nVALUE=1;ERROR=1;DAYS=9;}};"
    assert read_observations(text_file(text, "obs.txt")).observed == [("WOPR:A--1", 9)]
