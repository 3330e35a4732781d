"""Names and units that the user states, depths to water, and markers that nobody states."""

import numpy as np
import pandas as pd
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_observations

FIELD = "well,date,Oil,Water\n15/9-F-12,2021-03-01,400,9\n15/9-F-14,2021-03-01,300,8\n"
NAMES = {"Oil": "WOPR", "Water": "WWPR", "15/9-F-12": "F12", "15/9-F-14": "F14"}
RENAMED = ["WOPR:F12", "WOPR:F14", "WWPR:F12", "WWPR:F14"]
DEPTHS = "well,date,value [ft bgs]\nPZ4,2021-03-01,12\nPZ5,2021-03-01,20\n"


@pytest.fixture
def read(text_file):
    return lambda text, **options: read_observations(
        text_file(text), **{"error_floor": 1} | options
    )


def series(observations):
    return observations.to_frame()["series"].tolist()


@pytest.mark.parametrize(
    ("rename", "expected"),
    [
        (NAMES, RENAMED),
        ({" OIL": "WOPR", "water [Sm3]": "WWPR", "15/9 -f-12": "F12", "15/9-F-14": "F14"}, RENAMED),
        (NAMES | {"Oil:15/9-F-12": "X"}, ["X", *RENAMED[1:]]),
        (NAMES | {"Oil": ""}, ["F12", "F14", *RENAMED[2:]]),
    ],
)
def test_names_quantities_and_wells_are_renamed(read, rename, expected):
    assert series(read(FIELD, rename=rename)) == expected


def test_a_fields_vector_loses_its_well_and_a_connection_keeps_its_place(read):
    text = "series,date,value\nOil:TROLL,2021-03-01,4\nCOPR:P1:4,2021-03-01,3\n"
    assert series(read(text, rename={"Oil": "FOPR", "P1": "A"})) == ["FOPR", "COPR:A:4"]


def test_case_counts_where_it_tells_two_series_apart(read):
    assert series(read("date,pz,PZ\n2021-03-01,1,2\n", rename={"pz": "A"})) == ["A", "PZ"]


@pytest.mark.parametrize(
    "layout",
    [
        "{}",
        "old,new\n{}",
        "# Our names\n\nName in the file,Name in the model\n{}",
    ],
)
@pytest.mark.parametrize("separator", [",", ";", "\t", " ", " = "])
def test_names_come_from_a_file_with_or_without_headings(read, text_file, layout, separator):
    rows = "\n".join(map(",".join, NAMES.items()))
    text = layout.replace(" the ", "_").replace("Name in", "Name").format(rows)
    path = text_file(text.replace(",", separator), "names.txt")
    assert series(read(FIELD, rename=path)) == RENAMED


@pytest.mark.parametrize("header", [True, False])
def test_names_come_from_a_workbook(read, tmp_path, header):
    table = pd.DataFrame(NAMES.items(), columns=["from", "to"])
    table.to_excel(path := tmp_path / "names.xlsx", index=False, header=header)
    assert series(read(FIELD, rename=path)) == RENAMED


def test_a_key_that_matches_nothing_is_named(read):
    with pytest.warns(InputWarning, match="match nothing in the observations: Oli. Closest.* Oil"):
        read(FIELD, rename={"Oli": "WOPR"})
    with pytest.warns(InputWarning, match=r"units=.*match nothing in the observations: G\*"):
        read(FIELD, units={"G*": "Sm3"})


def test_two_series_merge_only_at_different_times(read):
    rename = {"15/9-F-12": "F", "15/9-F-14": "F"}
    with pytest.raises(InputError, match="makes Oil:15/9-F-12 and Oil:15/9-F-14 both Oil:F at"):
        read(FIELD, rename=rename)
    assert series(read(FIELD.replace("01,300", "02,300"), rename=rename))[:2] == ["Oil:F"] * 2


@pytest.mark.parametrize(
    ("option", "text", "problem"),
    [
        ("rename", "Oil,WOPR,x\n", "needs two"),
        ("rename", "Oil,WOPR\nOil,WWPR\n", "second value"),
        ("rename", "\n", "is empty"),
        ("reference_level", "PZ4,40\nPZ5,high\n", "not a number"),
        ("reference_level", "well,level [bar]\nPZ4,40\n", "no unit of length"),
    ],
)
def test_a_faulty_table_of_pairs_is_refused(read, text_file, option, text, problem):
    with pytest.raises(InputError, match=problem):
        read(DEPTHS, **{option: text_file(text, "pairs.csv")})


def test_units_go_by_names_quantities_and_patterns_in_either_spelling(read):
    units = {"Oil": "stb/d", "WOPR:F14": "Sm3/d", "ww*": "m3/d"}
    found = read(FIELD, rename=NAMES, units=units).units
    assert found == dict(zip(RENAMED, ["stb/d", "Sm3/d", "m3/d", "m3/d"], strict=True))


def test_a_unit_that_overrides_the_files_is_named(read):
    with pytest.warns(InputWarning, match="unit of PZ4: it is taken to be m, not ft"):
        assert read("date,PZ4 [ft]\n2021-03-01,5\n", units={"PZ4": "m"}).units == {"PZ4": "m"}


def test_rows_in_gauge_pressure_are_converted_and_their_errors_only_scaled(read):
    text = "series,days,value,error,unit\nP,1,200,2,bara\nP,2,19900,300,kPag\n"
    frame = read(text).to_frame()
    assert frame["value"].tolist() == pytest.approx([200, 200.01325])
    assert frame["error"].tolist() == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("levels", "heads"),
    [
        (100, [88, 80]),
        ({"pz4": 100, "B": 50}, [88, 30]),
        ("PZ4,100\nPZ5,50\n", [88, 30]),
        (",well,top_m\n,A,30.48\n,B,15.24\n", [88, 30]),
        ("well;top [m NAP]\nA;30,48\nB;15,24\n", [88, 30]),
    ],
)
def test_a_head_is_the_level_less_the_depth(read, text_file, levels, heads):
    levels = text_file(levels, "levels.csv") if isinstance(levels, str) else levels
    options = {"rename": {"PZ4": "A", "PZ5": "B"}, "relative_error": 0.1}
    frame = read(DEPTHS, reference_level=levels, **options).to_frame()
    assert frame["value"].tolist() == pytest.approx(heads)
    assert frame["error"].tolist() == pytest.approx([1.2, 2])
    assert frame.attrs["units"] == {"A": "ft", "B": "ft"}


def test_levels_may_come_before_their_wells(read, text_file):
    levels = text_file("level,well\n40,PZ4\n50,PZ5\n", "levels.csv")
    assert read(DEPTHS, reference_level=levels).values.tolist() == [28, 30]


def test_a_file_of_names_with_only_headings_is_refused(read, text_file):
    with pytest.raises(InputError, match="holds no pair"):
        read(FIELD, rename=text_file("old,new\n", "names.csv"))


def test_deeper_than_a_depth_is_at_most_a_head(read):
    with pytest.warns(InputWarning, match="inequalities"):
        observations = read(DEPTHS.replace(",20\n", ",>20\n"), reference_level=100)
    assert observations.at_most.values.tolist() == [80]
    assert observations.at_least is None


@pytest.mark.parametrize("levels", [40, {"PZ4": 40}, {"LEVEL": 40}])
@pytest.mark.parametrize("headings", ["LEVEL [m],TEMPERATURE [degC]", "LEVEL,TEMPERATURE"])
def test_a_level_is_never_for_a_loggers_temperature(read, headings, levels):
    text = f"well,date,{headings}\nPZ4,2021-03-01,12,9.5\n"
    assert read(text, reference_level=levels).values.tolist() == [28, 9.5]


def test_depths_without_a_level_are_named(read):
    with pytest.warns(InputWarning, match="depths to water.*PZ4, PZ5.*reference_level"):
        assert read(DEPTHS).values.tolist() == [12, 20]
    with pytest.raises(InputError, match="no reference level: PZ5"):
        read(DEPTHS, reference_level={"PZ4": 100})


def test_a_well_that_may_be_forgotten_is_named(read):
    with pytest.warns(InputWarning, match="no reference level, and are not converted to heads: B"):
        found = read("date,A,B\n2021-03-01,1,2\n", reference_level={"A": 40})
    assert found.values.tolist() == [39, 2]


def test_titles_above_the_names_are_named_and_the_new_ones_may_come_first(read, text_file):
    path = text_file("Our names,\nNew name,Old name\nWOPR,Oil\n", "names.csv")
    with pytest.warns(InputWarning, match="left out"):
        assert series(read(FIELD, rename=path))[0] == "WOPR:15/9-F-12"


def test_a_level_is_refused_if_no_series_or_several_could_be_meant(read):
    with pytest.raises(InputError, match="none of PZ4 is one"):
        read("date,PZ4 [m NAP]\n2021-03-01,1\n", reference_level=40)
    with pytest.raises(InputError, match="any of A:PZ4, B:PZ4 could be"):
        read("well,date,A [m],B [m]\nPZ4,2021-03-01,1,2\n", reference_level=40)


@pytest.mark.parametrize(
    ("name", "values", "markers"),
    [
        *(("PZ4", [18.1, 17.9, 18.0], [m, m]) for m in (-999, -999.25, -999999, 9999, 1e30, -99)),
        ("PZ4", [18.1], [-9999, -999, 3.4028235e38]),
        ("PZ4", [], [-9999, -9999]),
        ("FGPR", [0, 2e6, 1e6], [-999]),
        ("FOPR", [950, 999, 1020], []),
        ("FOPR", [400, 999], []),
        ("FOPR", [0, 0, 9999], []),
        ("FGPR", [2e6, 9999, 1e6], []),
        ("FOPR", [999], []),
        ("PZ4", [-97.5, -99, -101], []),
    ],
)
def test_markers_are_switched_off_only_where_they_are_unlike_the_readings(name, values, markers):
    table = pd.DataFrame({name: [*values, *markers], "other": 1.0}).rename_axis("days")
    with collected() as findings:
        frame = read_observations(table, error_floor=1).to_frame().query("series == @name")
    np.testing.assert_equal(frame["value"].to_numpy(), [*values, *[np.nan] * len(markers)])
    assert [finding.code for finding in findings] == ["no-data-markers"] * bool(markers)


def test_a_column_of_levels_need_state_each_only_once(read):
    text = "well,date,value,top\nA,2021-03-01,2,40\nA,2021-04-01,3,\nB,2021-03-01,4,50\n"
    assert read(text, columns={"reference_level": "top"}).values.tolist() == [38, 37, 46]
