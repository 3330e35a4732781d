import numpy as np
import openpyxl
import pandas as pd
import pytest

from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.operator import match_entries
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_observations

NOVEMBER = pd.Timestamp("2019-11-02")


def rows(path, **options):
    return read_observations(path, **options).to_frame().to_numpy().tolist()


def ert(body, time="DAYS = 30;"):
    return f"SUMMARY_OBSERVATION A {{ KEY = FOPR; {time} {body} }};\n"


def test_resinsight_layout(text_file):
    path = text_file("DATE ;VECTOR ;VALUE ;ERROR\n2019-11-02;BPR:1,2,3;100.0;5.0\n")
    assert rows(path) == [["BPR:1,2,3", NOVEMBER, 100, 5]]


def test_errors_come_from_options_where_the_table_has_none(text_file):
    path = text_file("series,days,value\nFOPR,30,-1500\nFWPR,30,0\n")
    with pytest.raises(InputError, match=r"line 2: FOPR at 30 has no error.*`relative_error=0.1`"):
        read_observations(path)
    with pytest.raises(InputError, match=r"line 3: FWPR at 30 has an error of 0.*`error_floor=1`"):
        read_observations(path, relative_error=0.1)
    assert read_observations(path, relative_error=0.1, error_floor=5).noise.tolist() == [150, 5]
    assert read_observations(path, error_floor=5).noise.tolist() == [5, 5]
    with pytest.raises(InputError, match=r"`relative_error=-0\.1`"):
        read_observations(path, relative_error=-0.1)


def test_options_never_change_errors_of_the_file_in_silence(text_file):
    path = text_file("series,days,value,error\nFOPR,30,1500,2\n")
    with pytest.warns(InputWarning, match="is unused"):
        assert read_observations(path, relative_error=0.1).noise.tolist() == [2]
    with pytest.warns(InputWarning, match="raises 1 of the errors"):
        assert read_observations(path, error_floor=5).noise.tolist() == [5]


@pytest.mark.parametrize(
    ("heading", "cell"), [("error", "10 %"), ("Error (%)", "10"), ("relative_error", "0.1")]
)
def test_relative_errors_in_a_table(text_file, heading, cell):
    assert rows(text_file(f"series,days,value,{heading}\nFOPR,30,1500,{cell}\n"))[0][3] == 150


def test_an_error_that_a_sheet_shows_in_percent_is_relative(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["series", "days", "value", "error"])
    book.active.append(["FWCT", 30, 0.5, 0.1])
    book.active["D2"].number_format = "0%"
    book.save(path := tmp_path / "book.xlsx")
    assert rows(path)[0][3] == 0.05
    book.active["C2"].number_format = "0%"
    book.save(path)
    with pytest.raises(InputError, match="could be absolute or relative"):
        read_observations(path)


def test_an_empty_value_and_an_unknown_column_are_reported(text_file):
    with pytest.warns(InputWarning, match="switched off: FWPR at 30"):
        read = read_observations(text_file("series,days,value,error\nFOPR,30,1,1\nFWPR,30,,\n"))
    assert np.isnan(read.values).tolist() == [False, True]
    with pytest.warns(InputWarning, match="active is not used"):
        read_observations(text_file("series,days,value,error,active\nFOPR,30,1,1,no\n"))


def test_a_column_for_each_series(text_file):
    path = text_file("days,FOPR,FWPR\n30,10,\n60,20,5\n")
    assert rows(path, error_floor=1) == [
        ["FOPR", 30, 10, 1],
        ["FOPR", 60, 20, 1],
        ["FWPR", 60, 5, 1],
    ]


@pytest.mark.parametrize(
    ("shape", "table", "column"),
    [((2, 3, 4), "series,time,value\n2,1,0", 9), ((2, 5), "name,value\n3,0", 3)],
)
def test_a_table_can_name_the_entries_of_an_array(text_file, tmp_path, shape, table, column):
    np.save(tmp_path / "runs.npy", np.zeros(shape))
    priors = read_ensemble(tmp_path / "runs.npy")
    observed = read_observations(text_file(table), error_floor=1).observed
    assert match_entries(observed, Layout.of(priors, priors.shape)).after == [column]


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("VALUE = 1500; ERROR = 0.1;", 0.1),
        ("VALUE = 1500; ERROR = 0.1; ERROR_MODE = REL;", 150),
        ("VALUE = 0; ERROR = 0.1; ERROR_MODE = RELMIN; ERROR_MIN = 5;", 5),
        ("value=-1500; error=0,1; error_mode=relmin; error_min=5;", 150),
        ("VALUE = 1; ERROR = 2; LOCALIZATION { EAST = 5; };", 2),
    ],
)
def test_ert_error_modes(text_file, body, error):
    assert rows(text_file(ert(body), "obs.txt"))[0][3] == error


@pytest.mark.parametrize(
    ("time", "label"),
    [
        ("DATE = 02/11/2019;", NOVEMBER),
        ("DATE = 2019-11-02;", NOVEMBER),
        ("DAYS = 9.5;", 9.5),
        ("HOURS = 36;", 1.5),
    ],
)
def test_ert_times(text_file, time, label):
    assert rows(text_file(ert("VALUE = 1; ERROR = 1;", time), "obs.txt"))[0][1] == label


def test_ert_includes_comments_and_unusable_kinds(text_file):
    text_file("ERROR = 4; -- VALUE = 9;\n", "errors.txt")
    text_file(ert('VALUE = 1; include "errors.txt";'), "wells.obs")
    text = (
        "-- it's a comment\ninclude wells.obs\n"
        "HISTORY_OBSERVATION FOPR;\nHISTORY_OBSERVATION FWPR\n"
        "GENERAL_OBSERVATION G { INDEX_LIST = 1, 2; };\n" + ert("VALUE = 1;", "RESTART = 4;")
    )
    with pytest.warns(
        InputWarning, match="2 HISTORY_OBSERVATION, 1 GENERAL_OBS.*1 SUMMARY.*RESTART"
    ):
        assert rows(text_file(text, "obs.txt", "utf-16")) == [["FOPR", 30, 1, 4]]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("VALUE = 1; ERROR = 1; SCALE = 2;", "line 1: the key SCALE is unknown"),
        ("VALUE = 1; ERROR = 1; ERROR_MODE = PCT;", "mode PCT is unknown"),
        ("VALUE = 1; VALUE = 2;", "VALUE is given twice"),
        ("VALUE = 1; DATE = 2019-11-02;", "exactly one of"),
        ("VALUE = 1 ERROR = 1;", "expected ';'"),
        ("ERROR = 1;", "has no VALUE"),
        ("include obs.txt;", "leads back to itself"),
        ("include absent.txt;", "is not a file"),
        ("A {" * 5000, "20 levels"),
    ],
    ids=lambda text: text[:25],
)
def test_ert_mistakes(text_file, body, message):
    with pytest.raises(InputError, match=message):
        read_observations(text_file(ert(body), "obs.txt"))


@pytest.mark.parametrize(
    ("copies", "levels", "message"), [(1, 30, "20 levels"), (10, 9, "10,000 includes")]
)
def test_ert_includes_are_limited(text_file, copies, levels, message):
    path = text_file("", "0.obs")
    for level in range(levels):
        path = text_file(f'include "{level}.obs";\n' * copies, f"{level + 1}.obs")
    with pytest.raises(InputError, match=message):
        read_observations(path)


def test_fmu_yaml_with_anchors_and_other_sections(text_file):
    text = """
smry:
  - key: WOPR:OP_1
    comment: tested
    observations:
      - &first {value: 1e3, error: 4, date: 2019-11-02}
      - {<<: *first, Value: 7}
rft: [{well: A}, {well: B}]
"""
    with pytest.warns(InputWarning, match="2 under rft"):
        read = rows(text_file(text, "observations.yml"))
    assert read == [["WOPR:OP_1", NOVEMBER, 1000, 4], ["WOPR:OP_1", NOVEMBER, 7, 4]]


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{level + 1}: &a{level + 1} [{f'*a{level}, ' * 10}]\n" for level in range(12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIAS_BOMB, "past the limit"),
        ("smry: &a [*a]", "past the limit"),
        ("smry: " + "[" * 30 + "]" * 30, "past the limit"),
        (
            "smry: [{key: A, observations: [{value: 1, scale: 2}]}]",
            "line 1: the key scale is unknown",
        ),
        ("smry:\n  - key: A\n - key: B", "line 3 is not valid YAML"),
        ("smry: !!python/object/apply:list []", "holds no measured value"),
        ("rft: []", "no smry section"),
    ],
    ids=lambda text: text[:20],
)
def test_yaml_mistakes_and_limits(text_file, text, message):
    with pytest.raises(InputError, match=message):
        read_observations(text_file(text, "observations.yml"))


@pytest.mark.filterwarnings("error")
def test_pest_weights_and_names_in_any_case(text_file):
    text = """\
obsnme,obsval,weight,obgnme,standard_deviation
GAGE_1_20160131,1.5,20,gage,
Gage_1_20160229,2.5,1,gage,0.05
gage_1_20160331,3.5,0,gage,0.05
"""
    observations = read_observations(text_file(text))
    assert observations.noise.tolist() == [0.05, 0.05]
    priors = read_ensemble(text_file("real_name,gage_1_20160229,gage_1_20160131\n0,1,2\n"))
    match = match_entries(observations.observed, Layout.of(priors, priors.shape))
    assert match.after.tolist() == [1, 0]


@pytest.mark.parametrize("cells", ["less_than_head,", "GREATER_THAN,", "l_head,", "head,3"])
def test_a_pest_inequality_is_never_an_equality(text_file, cells):
    text = f"obsnme,obsval,weight,obgnme,less_than\na,1,1,level,\nb,2,1,{cells}\n"
    with pytest.warns(InputWarning, match="as inequalities, not as measured values: b"):
        observations = read_observations(text_file(text))
    assert observations.observed == ["a"]
    limit = observations.at_least if "GREATER" in cells else observations.at_most
    assert (limit.observed, limit.values.tolist()) == (["b"], [3 if "3" in cells else 2])
