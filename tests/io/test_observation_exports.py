"""Observations as databases, ResInsight, simulators, fmuobs and PEST++ write them."""

import openpyxl
import pandas as pd
import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_observations

APRIL, MAY = pd.Timestamp("2021-04-01"), pd.Timestamp("2021-05-01")
EXPECTED = [
    ["WOPR:A", APRIL, 50, 5],
    ["WOPR:A", MAY, 40, 4],
    ["WOPR:B", APRIL, 30, 3],
    ["WOPR:B", MAY, 20, 2],
]
WITHOUT_ERRORS = {
    "wells.csv": "Well,Date,WOPR\nA,2021-04-01,50\nB,2021-04-01,30\nA,2021-05-01,40\n"
    "B,2021-05-01,20\n",
    "tabs.txt": "DATE\tWOPR\tWOPR\n\tSM3/DAY\tSM3/DAY\n\tA\tB\n1-APR-2021\t50\t30\n"
    "1-MAY-2021\t40\t20\n",
    "CASE.RSM": """1
 -------------------------------------
 SUMMARY OF RUN CASE
 -------------------------------------
 DATE         YEARS        WOPR
              YEARS        SM3/DAY
                           A
 -------------------------------------
  1-APR-2021  0.246407     50.00000
  1-MAY-2021  0.328542     40.00000
1
 -------------------------------------
 SUMMARY OF RUN CASE
 -------------------------------------
 DATE         WOPR
              SM3/DAY
              *10**3
              B
 -------------------------------------
  1-APR-2021  0.030000
  1-MAY-2021  0.020000
""",
}
WITH_ERRORS = {
    "resinsight.csv": "DATE;WOPR:A;ERR:WOPR:A;WOPR:B;ERR:WOPR:B\n2021-04-01;50;5;30;3\n"
    "2021-05-01;40;4;20;2\n",
    "long.csv": "date,well,keyword,value,error\n2021-04-01,A,WOPR,50,5\n2021-05-01,A,WOPR,40,4\n"
    "2021-04-01,B,WOPR,30,3\n2021-05-01,B,WOPR,20,2\n",
    "fmuobs.csv": "CLASS,LABEL,VALUE,ERROR,DATE,KEY,ERROR_MODE\n"
    "SUMMARY_OBSERVATION,a,50,5,2021-04-01,WOPR:A,\n"
    "SUMMARY_OBSERVATION,b,40,0.1,2021-05-01,WOPR:A,REL\n"
    "SUMMARY_OBSERVATION,c,30,3,2021-04-01,WOPR:B,ABS\n"
    "SUMMARY_OBSERVATION,d,20,0.1,2021-05-01,WOPR:B,RELMIN\n",
}
CONTROL = """pcf
* control data
restart estimation
2 5 1 0 4
* observation groups
head
* observation data
h1   12.5   4     head   # checked
h2   1.1d1  0     head
top  14     10    LESS_THAN_land
low  2      20    greaterflow
pref 0      1     regul_k
* model command line
run
++ies_num_reals(50)
"""


def rows(path, **options):
    return sorted(read_observations(path, **options).to_frame().round(9).to_numpy().tolist())


@pytest.mark.filterwarnings("ignore:obj.round has no effect")
@pytest.mark.parametrize("name", WITHOUT_ERRORS | WITH_ERRORS)
def test_every_export_gives_the_same_observations(text_file, name):
    options = {} if name in WITH_ERRORS else {"relative_error": 0.1}
    assert rows(text_file((WITHOUT_ERRORS | WITH_ERRORS)[name], name), **options) == EXPECTED


@pytest.mark.filterwarnings("ignore:obj.round has no effect")
def test_erts_bulk_summary(text_file):
    text_file(WITH_ERRORS["long.csv"], "rates.csv")
    assert rows(text_file("SUMMARY {\n  VALUES = rates.csv;\n};\n", "obs.txt")) == EXPECTED


@pytest.mark.parametrize(
    "months", [("2020-01", "2020-02"), ("Jan-20", "Feb-20"), ("Jan 2020", "February 2020")]
)
def test_a_month_stands_for_its_last_day(text_file, months):
    with pytest.warns(InputWarning, match="month"):
        read = read_observations(
            text_file("date,FOPR\n{},5\n{},4\n".format(*months)), error_floor=1
        )
    assert read.to_frame()["time"].tolist() == list(pd.to_datetime(["2020-01-31", "2020-02-29"]))


@pytest.mark.parametrize(
    "text",
    [
        "series,time [hours],value,error,unit\nFOPR,48,100,5,STB/DAY\n",
        "series,hours,value [STB/DAY],error\nFOPR,48,100,5\n",
        "hours,FOPR [STB/DAY],ERR:FOPR\n48,100,5\n",
    ],
)
def test_stated_units_are_kept(text_file, text):
    read = read_observations(text_file(text))
    assert (read.units, read.time_unit) == ({"FOPR": "STB/DAY"}, "hours")


def test_an_error_in_another_unit_than_its_value(text_file):
    assert rows(text_file("name,value [bar],error [kPa]\np,200,50\n"))[0][2:] == [200, 0.5]
    with pytest.raises(InputError, match="the error is in m, but in bar"):
        rows(text_file("name,value [bar],error [m]\np,200,50\n"))


def test_a_value_below_the_detection_limit_is_an_inequality(text_file):
    with pytest.warns(InputWarning, match="inequalities"):
        read = read_observations(text_file("name,day,value,std\nc,1,<0.5,0.1\nc,2,3,0.2\n"))
    assert (read.values.tolist(), read.at_most.values.tolist()) == ([3], [0.5])


def test_a_percent_sign_that_is_only_printed(tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "value", "error"], ["a", 300, 4], ["b", 300, 0.04]):
        book.active.append(row)
    book.active["C2"].number_format, book.active["C3"].number_format = '0"%"', "0%"
    book.save(tmp_path / "obs.xlsx")
    assert read_observations(tmp_path / "obs.xlsx").noise.tolist() == [12, 12]


def test_a_control_file(text_file):
    with pytest.warns(InputWarning) as caught:
        read = read_observations(text_file(CONTROL, "case.pst"))
    assert "regularisation" in str(caught[0].message)
    for part, expected in [
        (read, ["h1", 12.5, 0.25]),
        (read.at_most, ["top", 14, 0.1]),
        (read.at_least, ["low", 2, 0.05]),
    ]:
        assert [*part.observed, *part.values, *part.noise] == expected


def test_a_control_file_with_external_tables(text_file):
    text_file("obsnme,obsval,weight,obgnme,standard_deviation\nh1,12.5,4,head,0.3\n", "a.csv")
    text_file("name value weight group\nh2 11 2 head\nh3 9 0 head\n", "b.dat")
    path = text_file("pcf version=2\n* observation data external\na.csv\nb.dat sep=w\n", "case.pst")
    assert read_observations(path).noise.tolist() == [0.3, 0.5]
    path.with_name("b.dat").unlink()
    with pytest.raises(InputError, match=r"line 4 names .*b\.dat"):
        read_observations(path)


@pytest.mark.parametrize("heading", ["std", "error", "noise", "sigma"])
def test_in_a_pest_table_other_columns_are_only_notes(text_file, heading):
    path = text_file(f"obsnme,obsval,weight,obgnme,{heading}\nh1,12.5,4,head,9\n")
    assert read_observations(path).noise.tolist() == [0.25]


def test_weights_count_in_any_table(text_file):
    read = read_observations(text_file("series,day,value,weight\nh,1,12,4\nh,2,13,0\n"))
    assert (read.observed, read.noise.tolist()) == ([("h", 1)], [0.25])


def test_yaml_entries_timed_by_restart_alone_are_counted(text_file):
    text = (
        "smry:\n- key: FOPR\n  observations:\n"
        "  - {date: 2021-04-01, restart: 3, value: 5, error: 1}\n"
        "  - {days: 9, value: 4, error: 1, label: x, comment: y}\n"
        "  - {restart: 4, value: 3, error: 1}\n"
    )
    with pytest.warns(InputWarning, match="1 timed by RESTART"):
        assert read_observations(text_file(text, "obs.yml")).observed == [
            ("FOPR", APRIL),
            ("FOPR", 9),
        ]


def test_a_column_of_remarks_is_left_out(text_file):
    with pytest.warns(InputWarning, match="Checked by holds text|inequalities"):
        read = read_observations(text_file("day,a,b,Checked by\n1,5,<2,lab\n"), error_floor=1)
    assert (read.observed, read.at_most.observed) == ([("a", 1)], [("b", 1)])
