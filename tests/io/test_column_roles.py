"""Each column of a table of readings is used or named. All data are made up."""

import datetime
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import skdsi
from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io._observations.table import read_rows
from skdsi.io._options import Options
from skdsi.io._tables import read_table

NAN = np.nan


@pytest.fixture
def read(text_file):
    """The readings of a table whose lines are set apart by bars, and the findings by their code."""

    def readings_of(text, *, site="", above=(), **options):
        with collected() as findings:
            table = read_table(text_file(text.replace("|", "\n")), Options(**options))
            readings = read_rows(replace(table, site=site, above=above))
        return readings, {each.code: each for each in sorted(findings, key=lambda f: -f.harmless)}

    return readings_of


def same(actual, expected):
    np.testing.assert_allclose(actual, expected)


TWO_WELLS = "Well,Date,Oil,Gas|A,2021-03-31,5,50|B,2021-03-31,6,60"
LOGGER = "Date,Time,ms,LEVEL [ft],TEMPERATURE [C]|2021/03/15,06:00:00,0,60.41,9.8"


@pytest.mark.parametrize(
    ("text", "options", "series"),
    [
        (TWO_WELLS, {}, "Oil:A Oil:B Gas:A Gas:B"),
        (TWO_WELLS, {"columns": {"value": "oil"}}, "A B"),
        (TWO_WELLS, {"columns": {"value": ["Gas", "Oil"]}}, "Oil:A Oil:B Gas:A Gas:B"),
        (TWO_WELLS, {"columns": {"ignore": "Gas"}}, "Oil:A Oil:B"),
        (TWO_WELLS, {"columns": {"value": "Oil"}, "rename": {"Oil": "WOPR"}}, "Oil:A Oil:B"),
        (TWO_WELLS, {"columns": {"value": "Oil"}, "name": "WOPR"}, "WOPR:A WOPR:B"),
        (TWO_WELLS.replace("Oil", "WOPR"), {"columns": {"value": "WOPR"}}, "WOPR:A WOPR:B"),
        (TWO_WELLS.replace("Oil", "GWL"), {"columns": {"value": "GWL"}}, "A B"),
        (TWO_WELLS.replace("Well", "Name"), {}, "Oil:A Oil:B Gas:A Gas:B"),
        ("well,date,FOPR,FLOW|A,2021-03-31,5,1|B,2021-03-31,5,2", {}, "FOPR FLOW:A FLOW:B"),
        ("series,well,days,value|Oil,A,1,5", {}, "Oil"),
        ("series,well,days,value|Oil,A,1,5", {"rename": {"Oil": "WOPR"}}, "Oil:A"),
        ("a,b,c,d|X,1,2021-03-31,5", {"columns": {"well": ["a", "b"], "time": "c"}}, "d:X-1"),
        ("date,value|2021-03-31,5", {"name": "PZ4"}, "PZ4"),
        ("date,value|2021-03-31,5", {"site": "PZ4"}, "PZ4"),
        ("date,Head (A),Head (B)|2021-03-31,5,6", {}, "Head_(A) Head_(B)"),
        ("date,PZ1,PZ2|2021-03-31,5,6", {"site": "Meadow"}, "PZ1 PZ2"),
        ("date,WOPR,FPR|2021-03-31,5,6", {"site": "A"}, "WOPR:A FPR"),
        (LOGGER, {}, "LEVEL TEMPERATURE"),
        (LOGGER, {"site": "PZ4"}, "PZ4 TEMPERATURE:PZ4"),
        (LOGGER, {"site": "PZ4", "name": "w4"}, "w4 TEMPERATURE:w4"),
        ("TIMESTAMP,RECORD,Lvl_m,BattV|2021-03-31,7,5,12", {"site": "S"}, "S BattV:S"),
        ("No,date,PZ4|1,2021-03-31,5|2,2021-04-30,6", {}, "PZ4 PZ4"),
        ("date,PZ4,location|2021-03-31,5,north", {}, "PZ4"),
        ("date,1_10001,10002|2021-03-31,5,6", {}, "1_10001 10002"),
        (TWO_WELLS, {"columns": {"value": "Oil"}, "name": "FOPR"}, "FOPR:A FOPR:B"),
        ("date,quality|2021-03-31,5", {}, "quality"),
        ("date,WOPR,WELL_NAME,date|2021-03-01,410,K7,2021-03-01", {}, "WOPR:K7"),
    ],
)
def test_names_of_series(read, text, options, series):
    assert [name.replace(" ", "_") for name in read(text, **options)[0].series] == series.split()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TWO_WELLS, {"columns": {"valeu": "Oil"}}, "no role.*time, well, value"),
        (TWO_WELLS, {"columns": {"value": "Water"}}, "headings are Well, Date, Oil, Gas"),
        (TWO_WELLS, {"columns": {"value": "Oil", "error": "Oil"}}, "two roles"),
        (TWO_WELLS, {"columns": {"unit": ["Oil", "Gas"]}}, "several columns for the unit"),
        (TWO_WELLS.replace("Well", "Slot"), {}, "would merge.*columns={'well': 'Slot'}"),
        ("Slot,series,days,value|A,WOPR,1,5|B,WOPR,1,6", {}, "would merge"),
        ("date,value|2021-03-31,5", {}, "name='PZ4'"),
        ("a,b|1,2", {}, "no column named time.*columns="),
        ("date,A,B,error|2021-03-31,5,6,1", {}, "ERR:A.*columns="),
        ("date,A,ERR:B|2021-03-31,5,6", {}, "no column of its values"),
        ("date,A|2021-03-31,5|2021-04-30,oops", {}, "line 3, column A.*missing='oops'"),
        ("date,date,A|2021-03-31,2021-04-30,5", {}, "2 columns named date"),
        ("days,up (%),A|3,90,5|17,80,5", {"columns": {"hours": "up"}}, "volumes="),
    ],
)
def test_a_refusal_names_its_cure(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_the_account_has_every_column_and_line(read):
    text = "Well,Year,Month,Days,WOPR (bopd),Note,ERR:WOPR|A,2021,3,30,5,hello,1"
    readings, findings = read(text, above=[(1, "Monthly report")])
    assert readings.account == [
        ("Well", "the well"),
        ("Year", "the year"),
        ("Month", "the month, read as its last day"),
        ("Days", "the time on stream, in days"),
        ("WOPR (bopd)", "the values of WOPR:A, in bopd"),
        ("Note", "not used: remarks"),
        ("ERR:WOPR", "the error of WOPR (bopd)"),
        ("line 1", "not used: Monthly report"),
    ]
    assert not findings


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("date,PZ4,Comment|2021-03-31,5,dry", "'flag': 'Comment'"),
        ("date,On Stream,A|2021-03-03,2,5|2021-03-17,3,5", "'hours': 'On Stream'"),
        ("date,PZ4,Comment|2021-03-31,5,the well was dry", "'flag': 'Comment'"),
        ("date,PZ4,Read at|2021-03-31,5,09:30", "'time': ['date', 'Read at']"),
        ("Date,PZ4,Date.1,PZ5|2021-03-31,5,2021-03-15,6", "a file of their own"),
        ("date,PZ4,Scale|2021-03-31,5,ft", "'unit': 'Scale'"),
        ("date,time,PZ4|2021-03-31,7,5|2021-03-31,9,5", "'time': ['date', 'time']"),
        ("days,Slot,Oil|1,A,5|2,A,5|3,B,5|4,B,5", "'well': 'Slot'"),
        ("site,days,tube,value|A,1,deep,5|A,1,top,6", "'well': ['site', 'tube']"),
    ],
)
def test_an_unused_column_that_may_matter_is_no_harmless_one(read, text, cure):
    finding = read(text)[1]["unused-columns"]
    assert cure in finding.text
    assert not finding.harmless


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("days,Slot,Oil|1,7,5|1,8,6|2,7,4|2,8,3", "'well': 'Slot'"),
        ("Well,Screen,days,Head|A,1,1,5|A,2,1,6|A,1,2,5|A,2,2,6", "'well': ['Well', 'Screen']"),
        ("date,Hour ending,A|2021-03-31,7,5.1|2021-03-31,9,5.2", "'time': ['date', 'Hour ending']"),
        ("date,Hours,PZ4|2021-03-31,7,5|2021-03-31,9,5", "'time': ['date', 'Hours']"),
    ],
)
def test_numbers_that_tell_rows_apart_are_doubted(read, text, cure):
    assert cure in read(text)[1]["repeated-times"].text


@pytest.mark.parametrize(
    ("line", "what"),
    [
        ("Sand Bar meter, spring 2021", None),
        ("Exported 16/03/2021 09:12 UTC", None),
        ("Offset: 0.000 m", None),
        ("Offset: 0.35 m", "an offset"),
        ("All values in thousands", "a factor"),
        ("UNIT: ft", "a unit"),
        ("Levels in feet", "a unit"),
        ("Oil rate, Sm3/d", "a unit"),
        ("Instrument number =UTC+1", "a time zone"),
        ("Times are in CET", "a time zone"),
        ("Missing values are -1", "a marker"),
    ],
)
def test_a_line_above_warns_only_if_it_changes_the_meaning(read, line, what):
    findings = read("days,PZ4|1,5", above=[(1, line)])[1]
    assert what in findings["lines-above"].text if what else not findings


@pytest.mark.parametrize(
    "text", ["series,days,value,id,comment|A,1,5,7,checked", "days,A,B,label|1,5,,x1|2,6,,x2"]
)
def test_remarks_and_empty_columns_give_no_warning(read, text):
    assert not read(text)[1]


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        ("days,A,A|1,5,6", {}, "same-headings"),
        ("days,A,valid|1,5,0", {}, "flagged-readings"),
        ("Date (GMT-05:00),A|2021-03-31,5", {}, "time-zone"),
        ("days,A (ells)|1,5", {"rename": {"A (ells)": "A"}}, "unused-unit"),
    ],
)
def test_what_a_heading_says_is_not_lost_in_silence(read, text, options, code):
    assert read(text, **options)[1].keys() == {code}


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("Year,Quarter,A|2021,Q2,5", "2021-06-30"),
        ("Year,Week,A|2021,1,5", datetime.date.fromisocalendar(2021, 1, 7)),
        ("Year,Week,A|2015,53,5", datetime.date.fromisocalendar(2015, 53, 7)),
        ("Jahr,Monat,Tag,A|2021,3,15,5", "2021-03-15"),
        ("Sample Date,Sample Time,A|2021-03-15,09:30,5", "2021-03-15 09:30"),
        ("Date,Time,100 ms,A|2021-03-15,09:30:00,9,5", "2021-03-15 09:30:01"),
    ],
)
def test_further_parts_of_a_time_are_no_series(read, text, time):
    readings, findings = read(text)
    assert (readings.series.tolist(), findings) == (["A"], {})
    assert readings.times[0] == pd.Timestamp(time)


def test_wells_may_stand_above_headings_that_repeat(read):
    readings, _ = read(",P1,,P2,|date,WOPR (bopd),WWCT,WOPR (bopd),WWCT|2021-03-31,5,0.1,7,0.2")
    assert readings.series.tolist() == ["WOPR:P1", "WWCT:P1", "WOPR:P2", "WWCT:P2"]
    assert readings.units.tolist() == ["bopd", "", "bopd", ""]


def test_wiski_states_its_unit_in_a_comment(read):
    text = "#station_name;PZ4|#ts_unitsymbol;cm|#Timestamp;Value|2021-03-15T00:00:00;18.4"
    assert read(text, site="PZ4")[0].units.tolist() == ["cm"]


@pytest.mark.parametrize(
    ("text", "options", "hours"),
    [
        ("Month,Days,WOPR|2021-03,31,5|2021-04,22,5", {}, [744, 528]),
        ("Month,Hours,WOPR|2021-03,700,5|2021-04,20,5", {}, [700, 20]),
        ("Year,Month,On Stream,Oil|2021,3,700,5|2021,4,20,5", {}, [700, 20]),
        ("Year,Month,On Stream,Oil|2021,3,30,5|2021,4,20,5", {}, [720, 480]),
        ("DATEPRD,ON_STREAM_HRS,Oil|2021-03-01,24,5|2021-03-02,6,5", {}, [24, 6]),
        ("date,DAYS [hours],Oil|2021-03-01,24,5|2021-03-02,6,5", {}, [24, 6]),
        ("date,Producing days,Oil|2021-03-31,2,5", {}, [48]),
        ("date,Uptime (%),Oil|2021-03-01,100,5|2021-03-02,50,5", {}, [24, 12]),
        ("Month,uptime,Oil|2021-03,1,5|2021-04,0.5,5", {}, [744, 360]),
        ("date,x,Oil|2021-03-31,2,5", {"columns": {"days": "x"}}, [48]),
        ("date,x (min),Oil|2021-03-31,90,5", {"columns": {"hours": "x"}}, [1.5]),
        ("date,DAYS,Oil|2021-03-01,24,5", {"columns": {"hours": "DAYS"}}, [24]),
        ("date,days,Oil|2021-03-01,1,5|2021-03-02,2,5", {}, [NAN, NAN]),
        ("date,days,Oil|2021-03-01,400,5|2021-03-02,900,5", {}, [NAN, NAN]),
    ],
)
def test_time_on_stream_is_no_time_and_no_series(read, text, options, hours):
    readings, _ = read(text, **options)
    assert readings.times.dtype == "datetime64[s]"
    same(readings.hours, hours)


@pytest.mark.parametrize(
    ("flag", "value", "side"),
    [
        *((sign, 5, 1) for sign in ("<", "<=", "less than", "LT", "ND", "A:<")),
        *((sign, 5, -1) for sign in (">", "\u2265", "Greater Than")),
        *((word, NAN, 0) for word in ("Rejected", "dry", "droog", "P Ice", "['EQUIP']", "x")),
        *((word, 5, 0) for word in ("A:e", "not dry", "R")),
    ],
)
@pytest.mark.parametrize("headings", ["site,date,remark,value", "well,date,qualifier,NO3"])
def test_what_a_flag_does(read, headings, flag, value, side):
    readings, findings = read(f"{headings}|P,2021-03-15,{flag},5|P,2021-06-15,,7.5")
    same(readings.values, [value, 7.5])
    assert readings.sides.tolist() == [side, 0]
    assert readings.is_rejected.tolist() == [np.isnan(value), False]
    if not side:
        code = "rejected-readings" if np.isnan(value) else "flagged-readings"
        assert f"{flag} (1)" in findings[code].text


@pytest.mark.parametrize(
    "text",
    [
        "days,A,A_cd,B,B_cd|1,5,<,6,>",
        "days,A,B,flag B,flag A|1,5,6,>,<",
        "days,A,flag,B,flag|1,5,<,6,>",
        "days,remark,A,remark,B|1,<,5,>,6",
    ],
)
def test_a_flag_for_each_value(read, text):
    readings, findings = read(text)
    assert (readings.series.tolist(), readings.sides.tolist()) == (["A", "B"], [1, -1])
    assert not findings


def test_a_flag_is_for_all_values_of_its_name(read):
    readings, findings = read("site,days,A [m],A_cd,A [ft]|P,1,5,,|Q,1,,<,6")
    assert (readings.sides.tolist(), findings) == ([0, 1], {})


def test_one_sign_for_several_values_is_doubted(read):
    assert "shared-flag" in read("days,remark,A,B|1,<,5,6")[1]
    assert not read("days,remark,A,B|1,<,5,|2,,5,6")[1]


def test_the_users_own_markers_and_flags(read):
    text = "site,days,value,QC|P,1,-99.0,|P,2,gone,|P,3,5,3|P,4,6,1|P,5,Eqp,"
    readings, findings = read(text, missing=[-99, "Gone"], rejected="3")
    same(readings.values, [NAN, NAN, NAN, 6, NAN])
    assert "2 cells" in findings["missing-markers"].text
    assert (
        "2 observations switched off by a flag: Eqp (1), 3 (1)"
        in findings["rejected-readings"].text
    )


@pytest.mark.parametrize(
    ("heading", "unit", "is_depth"),
    [
        ("value (barg)", "barg", False),
        ("value (ft NAVD88)", "ft NAVD88", False),
        ("value (m bgs)", "m bgs", True),
        ("value \uff08m\uff09", "m", False),
        ("value (pH)", "pH", False),
        ("Water head[cm]", "cm", False),
        ("Depth to water (ft)", "ft", True),
        ("dtw_ft", "ft", True),
        ("oil_sm3_d", "sm3/d", False),
        ("prfPrdOilNetMillSm3", "millsm3", False),
    ],
)
def test_the_unit_of_a_heading_is_kept(read, heading, unit, is_depth):
    readings, _ = read(f"well,days,{heading}|P,1,5", columns={"value": heading})
    assert (*readings.series, *readings.units, *readings.is_depth) == ("P", unit, is_depth)


def test_a_word_that_ends_a_heading_may_be_no_unit(read):
    text = "well,days,AVG_PRESSURE,Oil,Oil unit|P,1,5,6,bopd"
    assert read(text, rename={"AVG_PRESSURE": "WBHP"})[0].units.tolist() == ["", "bopd"]


def test_a_loggers_pressure_may_be_no_head(read):
    assert "logger-pressure" in read("Date/time,Pressure[cm]|2021-03-15,1840", site="PZ4")[1]


def test_other_text_in_brackets_is_named(read):
    readings, findings = read("well,days,value (corrected)|P,1,5")
    assert readings.units.tolist() == [""]
    assert "corrected" in findings["unused-unit"].text
    assert "2 sigma" in read("well,days,value,error (2 sigma)|P,1,5,1")[1]["unused-unit"].text


def test_errors_and_reference_levels_take_the_factor_alone(read):
    same(read("well,days,value (barg),error (kPa)|P,1,5,50")[0].errors, [0.5])
    text = "well,days,value,unit,error (cm),top (m NAP)|P,1,5,ft bgs,30.48,3.048|Q,1,5,m bgs,10,4"
    readings, _ = read(text, columns={"reference_level": "top"})
    same([readings.errors, readings.reference_levels], [[1, 0.1], [10, 4]])


def test_the_unnamed_index_of_a_frame_may_be_its_time():
    frame = pd.DataFrame({"PZ4": [5.0, 6.0]}, pd.to_datetime(["2021-03-15", "2021-03-16"]))
    assert read_rows(read_table(frame, Options())).times.tolist() == list(frame.index)


def test_a_sheet_has_typed_dates_and_clocks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "PZ4"])
    book.active.append([datetime.date(2021, 3, 15), datetime.time(7, 30), 5.5])
    book.save(path := tmp_path / "heads.xlsx")
    assert read_rows(read_table(path, Options())).times == np.datetime64("2021-03-15T07:30")


# Agencies and operators


def test_daily_values_of_the_usgs(read):
    readings, findings = read(
        "agency_cd,site_no,datetime,501_72019_00003,501_72019_00003_cd"
        "|USGS,0123,2021-03-15,12.5,A|USGS,0123,2021-03-16,Eqp,P|USGS,0123,2021-03-17,12.7,P:e"
    )
    assert (set(readings.series), set(readings.units)) == ({"0123"}, {"ft"})
    assert readings.is_depth.all()
    same(readings.values, [12.5, NAN, 12.7])
    assert [code for code, each in findings.items() if not each.harmless] == ["rejected-readings"]


@pytest.mark.parametrize(
    ("headings", "series"),
    [
        ("1_72019,2_00010", ["72019:01", "00010:01"]),
        ("1_72019_00001,2_72019_00003", ["72019_00001:01", "72019_00003:01"]),
        ("72019_00003,69928_00060", ["72019:01", "00060:01"]),
        ("1_72019,2_72019", ["1_72019:01", "2_72019:01"]),
    ],
)
def test_parameters_statistics_and_sensors_are_kept_apart(read, headings, series):
    readings, _ = read(f"site_no,datetime,tz_cd,{headings}|01,2021-03-15 06:00,EST,5,6")
    assert readings.series.tolist() == series


VISITS = (
    "site_no,lev_dt,lev_tm,lev_va,sl_lev_va,sl_datum_cd,lev_status_cd,parameter_cd"
    "|01,1965,,9.5,,,1,72019|01,1970-04,,9.6,,,1,72019|01,2021-03-15,09:22,,91.5,NGVD29,1,62610"
    "|01,2021-03-15,09:22,,90.3,NAVD88,1,62611|01,2021-03-15,09:22,9.7,,,1,72019"
    "|01,2021-08-15,10:00,,,,D,72019"
)


def test_a_visit_has_a_row_for_each_parameter(read):
    readings, findings = read(VISITS)
    assert list(
        zip(readings.series, readings.values, readings.units, readings.is_depth, strict=True)
    ) == [
        ("72019:01", 9.6, "ft", True),
        ("72019:01", 9.7, "ft", True),
        ("62610:01", 91.5, "ft NGVD29", False),
        ("62611:01", 90.3, "ft NAVD88", False),
    ]
    assert readings.times[:2].astype(str).tolist() == ["1970-04-30T00:00:00", "2021-03-15T09:22:00"]
    assert "dry (1)" in findings["rejected-readings"].text
    assert "1 row dated by a year alone" in findings["partial-dates"].text
    assert read(VISITS, columns={"value": "lev_va"})[0].series.tolist() == ["01", "01"]


def test_the_water_data_csv(read):
    top = (
        "x,y,time_series_id,monitoring_location_id,parameter_code,statistic_id,time,value,"
        "unit_of_measure,approval_status,qualifier,last_modified"
    )
    row = "|-90.1,40.2,ab,USGS-01,{},00003,2021-03-15,6.5,{},Approved,,2022-01-01 10:00:00"
    readings, findings = read(top + row.format("62611", "ft"))
    assert (*readings.series, *readings.units) == ("USGS-01", "ft")
    assert all(each.harmless for each in findings.values())
    readings, _ = read(top + row.format("72019", "ft") + row.format("60", "ft^3/s"))
    assert readings.series.tolist() == ["72019:USGS-01", "00060:USGS-01"]
    assert readings.is_depth.tolist() == [True, False]
    frozen = row.format("00060", "ft^3/s").replace("Approved,", "Approved,ICE")
    assert len(set(read(top + row.format("72019", "ft") + frozen)[0].series)) == 2


def test_dino_has_three_levels_to_choose_from(read):
    text = (
        "Locatie,Filternummer,Peildatum,Stand (cm t.o.v. MP),Stand (cm t.o.v NAP),Bijzonderheid"
        "|B01A0001,002,15-03-2021,49,62,|B01A0001,002,15-08-2021,177,-66,D"
    )
    with pytest.raises(InputError, match=r"one series.*'value': 'Stand \(cm t.o.v NAP\)'"):
        read(text)
    readings, _ = read(text, columns={"value": "Stand (cm t.o.v. NAP)"})
    assert (set(readings.series), set(readings.units)) == ({"B01A0001-002"}, {"cm t.o.v NAP"})
    same(readings.values, [62, NAN])
    assert set(read(text, columns={"value": "Stand (cm t.o.v. MP)"}, name="w")[0].series) == {"w"}


@pytest.mark.parametrize(
    ("text", "series"),
    [
        (
            "DATEPRD,WELL_BORE_CODE,NPD_WELL_BORE_CODE,NPD_WELL_BORE_NAME,ON_STREAM_HRS,"
            "BORE_OIL_VOL,FLOW_KIND|2021-03-31,NO 1/2-A-3 H,71,1/2-A-3,24,5,production",
            "BORE_OIL_VOL:1/2-A-3",
        ),
        ("Wellbore name,NPDCode,Year,Month,On Stream,Oil|1/2-A-3,71,2021,3,700,5", "Oil:1/2-A-3"),
        (
            "prfInformationCarrier,prfYear,prfMonth,prfPrdOilNetMillSm3,"
            "prfNpdidInformationCarrier|ALFA,2021,3,0.5,71",
            "prfPrdOilNetMillSm3:ALFA",
        ),
    ],
)
def test_norwegian_tables_of_production(read, text, series):
    readings, findings = read(text)
    assert (*readings.series, *readings.times) == (series, np.datetime64("2021-03-31"))
    assert all(each.harmless for each in findings.values())


def test_a_column_of_heads_matches_runs_that_name_only_the_well(tmp_path):
    columns = pd.MultiIndex.from_product([["MW1", "MW2"], [30.0, 60.0]])
    runs = pd.DataFrame(np.random.default_rng(0).normal(50, 1, (30, 4)), columns=columns)
    sampler, path = skdsi.ESMDARegressor(random_state=0).fit(runs), tmp_path / "readings.csv"
    path.write_text("well,time,Head\nMW2,30,50.5\n")
    samples = sampler.predict(skdsi.io.read_observations(path, error_floor=0.01))
    assert samples["MW2", 30.0].mean() == pytest.approx(50.5, abs=0.02)
    path.write_text("well,time,chloride\nMW2,30,50.5\n")
    with pytest.raises(InputError, match=r"columns=.*value.*chloride"):
        sampler.predict(skdsi.io.read_observations(path, error_floor=0.01))
