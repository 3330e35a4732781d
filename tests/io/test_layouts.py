"""From the files of agencies, loggers and databases to headings and cells."""

import datetime
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_observations
from skdsi.io._cells.spellings import date_array, read_number, read_plain_numbers
from skdsi.io._options import Options
from skdsi.io._tables import read_table
from tests.io.layouts import DIVER_END, DIVER_SETTINGS, DIVER_TABLE, LAYOUTS, SOLINST

NAN = np.nan
# The station, the heading of the values, and the values.
EXPECTED = {
    "daily.rdb": ("", "4411_72019_00003 [ft below land surface]", [18.4, 18.5]),
    "sites.rdb": ("", "4411_72019_00003 [ft below land surface]", [18.4, 18.5, 7.25]),
    "levels.txt": ("", "lev_va [ft below land surface]", [28.33, 28.91]),
    "solinst.csv": ("PZ4", "LEVEL [ft]", [60.412, 60.381]),
    "solinst_commas.csv": ("PZ4", "TEMPERATURE [°C]", [9.812, 9.795]),
    "solinst.lev": ("PZ4", "LEVEL [m]", [18.405, 18.37]),
    "diver.csv": ("PZ4", "Water head[cm]", [1840.5, 1837]),
    "diver_bare.csv": ("", "Water head[cm]", [1840.5, 1837]),
    "diver.MON": ("PZ4", "PRESSURE [cm]", [1840.5, 1837]),
    "campbell.dat": ("PZ4", "Level_Avg [m]", [18.4, NAN]),
    "heads.smp": ("", "value", [18.4, 17.9, 11.25]),
    "blocks.vol": ("", "DAYS [hours]", [24, 12, 24]),
    "columns.vol": ("", "OIL [Mstb]", [12.5, NAN]),
    "dino.csv": ("", "Stand (cm t.o.v. NAP)", [63, NAN, 57]),
    "wiski.csv": ("PZ4", "Value [mNAP]", [-0.607, -0.612]),
    "monthly.csv": ("", "Oil [Sm3]", [12400, NAN]),
}


@pytest.fixture
def table(text_file):
    def read(text, name="readings.csv", encoding="utf-8", **options):
        return read_table(text_file(text, name, encoding), Options(**options))

    return read


def values(table, heading):
    return table.numbers([table.headings.index(heading)])[:, 0].tolist()


def names(table, heading):
    return table.names(table.headings.index(heading), required=False)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read_with_no_warning(table, name, encoding):
    read, (site, heading, numbers) = table(LAYOUTS[name], name, encoding), EXPECTED[name]
    assert read.site == site
    np.testing.assert_array_equal(values(read, heading), numbers)


@pytest.mark.parametrize("name", ["heads.smp", "blocks.vol", "diver.MON", "sites.rdb"])
def test_a_layout_is_known_by_its_content(table, name):
    assert table(LAYOUTS[name], "export.txt").headings == table(LAYOUTS[name], name).headings


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "note", ["# note {}, by Kari", "Note {} is this, or that; see", "Key {}: 5"]
)
@pytest.mark.parametrize("time", ["2021-03-1", "3"])
def test_any_number_of_lines_may_stand_above(table, separator, note, time):
    notes = [note.format(line) for line in range(300)]
    rows = [
        separator.join(row) for row in (["time", "value"], [f"{time}5", "18.4"], [f"{time}6", "9"])
    ]
    read = table("\n".join(notes + rows))
    assert (read.headings, values(read, "value")) == (["time", "value"], [18.4, 9])
    assert [line for line, _ in read.above] == list(range(1, 301))


def test_settings_as_wide_as_the_table(table):
    settings = "".join(f"Setting {line};{line}\n" for line in range(60))
    read = table(f"{settings}Station;PZ4\nUnit;cm\nWhen;Level\n15.03.2021;5\n16.03.2021;6\n")
    assert (read.site, read.headings, len(read.above)) == ("PZ4", ["When", "Level [cm]"], 60)


def test_each_line_is_taken_or_left(table):
    read = table(SOLINST)
    assert read.taken == [
        "line 6: the station is PZ4",
        "line 8: LEVEL is in ft",
        "line 11: TEMPERATURE is in °C",
    ]
    left = ["Serial_number:", "7000123", "Project ID:", "Meadow", "Offset: 0.000000 ft"]
    assert [text for _, text in read.above] == left


def test_a_location_that_was_left_empty(table):
    assert table(SOLINST.replace("PZ4", "")).site == table(SOLINST.replace("PZ4\n", "")).site == ""


def test_a_sheet_has_settings_too(tmp_path):
    book = openpyxl.Workbook()
    notes = [[f"Remark number {line}"] for line in range(60)]
    readings = [[datetime.datetime(2021, 3, day), day / 2] for day in (15, 16)]
    for row in [*notes, ["Well:", "PZ4"], ["Unit", "ft"], ["Date", "Head"], *readings]:
        book.active.append(row)
    book.create_sheet("Notes", 0).append(["Nothing here"])
    book.save(tmp_path / "book.xlsx")
    read = read_table(tmp_path / "book.xlsx", Options())
    assert (read.site, values(read, "Head [ft]"), len(read.above)) == ("PZ4", [7.5, 8], 60)


@pytest.mark.parametrize(
    ("description", "unit"),
    [
        ("Discharge, cubic feet per second (Mean)", " [ft3/s]"),
        ("Groundwater level above NAVD 1988, feet", " [ft NAVD88]"),
        ("Water level elevation above NGVD 1929, in meters", " [m NGVD29]"),
        ("Water level, depth below measuring point, feet", " [ft below measuring point]"),
        ("Temperature, water, degrees Celsius (Maximum)", " [°C]"),
        ("Chloride, water, filtered, milligrams per liter", " [mg/l]"),
        ("Specific conductance, microsiemens per centimeter at 25 degrees Celsius", ""),
    ],
)
def test_units_in_the_words_of_usgs(table, description, unit):
    read = table(f"#  01  00060  {description}\ndatetime\t01_00060\n20d\t14n\n2021-03-15\t5\n")
    assert read.headings[1] == f"01_00060{unit}"
    assert bool(read.above) == (not unit)


@pytest.mark.parametrize(
    "line", ["Unit: Upper aquifer", "# PZ4, top of casing in ft", "# PZ4 is 3 feet from the wall"]
)
def test_a_remark_is_not_taken_for_a_unit(table, line):
    read = table(f"{line}\ndate,PZ4\n2021-03-15,5\n")
    assert (read.headings, len(read.above)) == (["date", "PZ4"], 1)


def test_a_stated_marker_for_no_data(table):
    read = table("# NoData value: -999\n# Head in ft\nday,Head\n-999,5\n2,-999.0\n")
    np.testing.assert_array_equal(
        [values(read, "day"), values(read, "Head [ft]")], [[-999, 2], [5, NAN]]
    )


def test_a_second_station_is_not_given_the_name_of_the_first(table):
    with pytest.raises(InputError, match="several stations, A, B"):
        table("# Station: A\ndate,head\n2021-03-15,5\n# Station: B\ndate,head\n2021-03-15,6\n")


def test_the_sites_of_an_rdb_file_keep_their_rows_and_lines(table):
    read = table(LAYOUTS["sites.rdb"])
    assert names(read, "site_no") == ["0900100", "0900100", "0900200"]
    assert LAYOUTS["sites.rdb"].split("\n")[read.lines[2] - 1].endswith("7.25\tP")


def test_the_other_table_of_a_dino_file_is_left_above(table):
    assert [line for line, _ in table(LAYOUTS["dino.csv"]).above] == [1, 2, 3, 5, 6, 7]


def test_a_second_table_of_readings_does_not_replace_the_first(table):
    read = table("date,A\n2021-03-15,5\n2021-03-16,6\n\ndate,B\n2021-03-15,7\n")
    with pytest.raises(InputError, match=r"line 5.*not a date"):
        read.times(0)


def test_a_logger_file_that_ends_early(table):
    with pytest.warns(InputWarning, match="announces 2 observations, but the file has 1"):
        table(DIVER_SETTINGS + DIVER_TABLE.rsplit("\n", 2)[0] + "\n" + DIVER_END)


def test_a_sample_file_marks_readings_that_are_not_to_be_used(table):
    read = table(LAYOUTS["heads.smp"])
    assert (names(read, "site"), names(read, "flag")) == (["PZ4", "PZ4", "17"], ["", "x", ""])


@pytest.mark.parametrize(
    ("text", "headings"),
    [
        ("2021-03-15,18.4\n2021-03-16,18.5\n", ["date", "value"]),
        ("2021-03-15,dry\n2021-03-16,18.5\n", ["date", "value"]),
        ("Heads\nPZ4;15.03.2021;18,4\nPZ4;16.03.2021;18,5\n", ["site", "date", "value"]),
        ("2021-03-15 06:00 1 2\n2021-03-16 06:00 1 2\n", ["date", "time", "column 3", "column 4"]),
    ],
)
def test_the_first_reading_is_never_taken_for_headings(table, text, headings):
    with pytest.warns(InputWarning, match="has no headings"):
        read = table(text)
    assert (read.headings, len(read)) == (headings, 2)


@pytest.mark.parametrize("units", ["Sm3,hrs,", "Sm3,hrs,dd.mm.yyyy", "[Sm3],[hrs],-"])
def test_a_row_of_units_may_begin_with_one(table, units):
    assert table(f"Oil,On,Date\n{units}\n5,24,15.03.2021\n").headings == [
        "Oil [Sm3]",
        "On [hrs]",
        "Date",
    ]


def test_readings_with_no_dates_and_no_headings(table):
    with pytest.warns(InputWarning, match="has no headings"):
        read = table("30,18.4\n60,18.5\n", columns={"time": "column 1"})
    assert values(read, "column 2") == [18.4, 18.5]


def test_one_heading_over_a_date_and_its_clock(table):
    read = table("Date/time Level\n2021-03-15 06:00 5\n2021-03-15 07:00 6\n")
    assert (names(read, "time"), values(read, "Level")) == (["06:00", "07:00"], [5, 6])


def test_the_unit_of_a_channel_that_has_no_column(table):
    read = table("Level\nUNIT: m\nTemperature\nUNIT: C\nDate,Level\n2021-03-15,1.2\n")
    assert read.headings == ["Date", "Level [m]"]


@pytest.mark.parametrize(
    "text",
    [
        "*WELL *OIL *DATE\nA 5 2021-03-01\n",
        "*DATE OIL\n*NAME A\n01 MAR 2021 5\n",
        "*Date\t*Oil\t\n*Name\tA\t\n20210301\t5,0\t\n",
    ],
)
def test_spellings_of_ofm(table, text):
    read = table(text, "wells.vol")
    assert (names(read, "well"), values(read, "OIL")) == (["A"], [5])
    assert read.times(read.find("date"))[0] == pd.Timestamp("2021-03-01")


@pytest.mark.parametrize(
    ("name", "series", "unit", "numbers"),
    [
        ("daily.rdb", "0900100", "ft below land surface", [18.4, 18.5]),
        ("sites.rdb", "0900200", "ft below land surface", [7.25]),
        ("solinst.csv", "PZ4", "ft", [60.412, 60.381]),
        ("diver.csv", "PZ4", "cm", [1840.5, 1837]),
        ("diver.MON", "PZ4", "cm", [1840.5, 1837]),
        ("wiski.csv", "PZ4", "mNAP", [-0.607, -0.612]),
        ("heads.smp", "17", None, [11.25]),
    ],
)
def test_a_file_gives_observations_with_no_option(text_file, name, series, unit, numbers):
    with collected():
        read = read_observations(text_file(LAYOUTS[name], name), error_floor=0.05)
    frame = read.to_frame()
    assert frame["value"][frame["series"] == series].tolist() == numbers
    assert (read.units or {}).get(series) == unit


def test_a_well_with_a_number_sign_is_no_comment(table):
    assert names(table("#well;date;value\n#1;2021-03-15;5,5\n#2;2021-03-16;6\n"), "#well") == [
        "#1",
        "#2",
    ]


def test_headings_in_a_comment(table):
    assert table("# made by savetxt\n# time W1 W2\n1 5 6\n2 7 8\n").headings == ["time", "W1", "W2"]


def test_ofm_blocks_with_other_headings_are_joined(table):
    read = table(
        "*METRIC\n*MSM3 GAS\n*DATE *OIL *GAS\n*KEYNAME A\n20210301 5 7\n*READOFF\n20210302 6 8\n"
        "*READON\n*DATE *WINJ\n*NAME B\n20210301 9\n"
    )
    assert read.headings == ["well", "DATE", "OIL [Sm3]", "GAS [kSm3]", "WINJ [Sm3]"]
    assert (names(read, "well"), names(read, "WINJ [Sm3]")) == (["A", "B"], ["", "9"])
    assert read.above == [(7, "20210302 6 8")]


def test_ofm_faults(table):
    with pytest.raises(InputError, match="line 3 has 2 cells under 3 headings"):
        table("*DATE *OIL *GAS\n*NAME A\n01.03.2021 5\n")
    with pytest.warns(InputWarning, match=r"\*CUMULATIVE changes what the values mean"):
        table("*CUMULATIVE\n*DATE *OIL\n*NAME A\n01.03.2021 5\n")


def test_settings_do_not_rename_the_columns_of_an_ensemble(text_file):
    assert list(read_ensemble(text_file("Unit: m\nreal,h1\n0,5\n1,6\n")).columns) == ["h1"]


def test_equal_copies_of_a_column_count_once(table):
    assert table("date,a,Date\n2021-03-15,5,2021-03-15\n").find("date") == 0
    with pytest.raises(InputError, match="2 columns named date, which differ"):
        table("date,a,Date\n2021-03-15,5,2021-03-16\n").find("date")


@pytest.mark.parametrize(
    ("cells", "last", "codes"),
    [
        (["3/15/2021 12:05:00 AM"], "2021-03-15 00:05", []),
        (["3/15/2021 1:05 p.m."], "2021-03-15 13:05", []),
        (["2021/03/15 06:00:01.7"], "2021-03-15 06:00:02", []),
        (["2021-03-15 24:00"], "2021-03-16", []),
        (["2021-03-14", "2021-03-15T06:00Z"], "2021-03-15 06:00", []),
        (["2021-03-15 06:00 EST"], "2021-03-15 06:00", ["time-zone"]),
        (["2021-03-15 06:00:00 UTC+1"], "2021-03-15 06:00", ["time-zone"]),
        (["202102", "202103"], "2021-03-31", ["month-as-date"]),
        (["Mar-2021"], "2021-03-31", ["month-as-date"]),
        (["1951-03-15", "1951-04-15", "1950"], "1950-12-31", ["year-as-date"]),
    ],
)
def test_dates_as_loggers_and_agencies_write_them(table, cells, last, codes):
    with collected() as findings:
        times = table("date,a\n" + "".join(f"{cell},1\n" for cell in cells)).times(0)
    assert (times[-1], [each.code for each in findings]) == (pd.Timestamp(last), codes)


def test_a_count_of_seconds_is_not_a_month(table):
    assert table("time,a\n202103,1\n").times(0).tolist() == [202103]


@pytest.mark.parametrize(
    "form", ["%Y/%m/%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S", "%d-%b-%YT%H:%M:%S"]
)
def test_many_times_read_as_they_were_written(form):
    times = pd.date_range("2021-01-01", periods=5000, freq="4001s")
    assert (date_array(times.strftime(form).tolist(), None, str) == times).all()


@pytest.mark.parametrize("decimal", [".", ","])
def test_the_quick_way_to_a_number_agrees_with_the_careful_one(decimal):
    generator = random.Random(0)
    texts = {
        "".join(generator.choices("0019.,-+e _", k=generator.randint(1, 7))) for _ in range(9000)
    }
    numbers = read_plain_numbers(np.array([*texts], np.dtypes.StringDType()), decimal)
    quick = {text: each for text, each in zip(texts, numbers, strict=True) if not np.isnan(each)}
    assert len(quick) > 200
    assert quick == {text: read_number(text, decimal) for text in quick}


def test_a_long_file_keeps_the_line_of_each_row(table):
    rows = [f"PZ{row % 7};{row};{row},5" for row in range(100_000)]
    rows[70_000:70_000] = ["", "# the battery was changed", ";;", "well;day;value"]
    read = table("well;day;value\n" + "\n".join(rows))
    assert values(read, "value") == [row + 0.5 for row in range(100_000)]
    assert (read.lines[69_999], read.lines[70_000]) == (70_001, 70_006)
    assert read.above == [(70_003, "# the battery was changed")]
