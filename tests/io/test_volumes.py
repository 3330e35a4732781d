"""Volumes for a period, dates that begin theirs, and hours on stream."""

import numpy as np
import pandas as pd
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io import read_observations


@pytest.fixture
def read(text_file):
    """The observations in a table, as a frame, and the text of the findings by their codes."""

    def call(text, **options):
        options = {"relative_error": 0.1, **options}
        with collected() as findings:
            frame = read_observations(text_file(text.replace(" / ", "\n")), **options).to_frame()
        return frame, {finding.code: finding.text for finding in findings}

    return call


def days(frame):
    return [f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00") for time in frame["time"]]


@pytest.mark.parametrize(
    ("dates", "dated_by"),
    [
        (("2020-01", "2020-02", "2020-03"), None),
        (("2020-01-01", "2020-02-01", "2020-03-01"), None),
        (("2020-01-01", "2020-02-01", "2020-03-01"), "start"),
        (("2020-01-15", "2020-02-15", "2020-03-15"), None),
        (("2020-01-31", "2020-02-28", "2020-03-31"), None),
        (("2020-01-31", "2020-02-29", "2020-03-31"), "end"),
        (("2020-02-01", "2020-03-01", "2020-04-01"), "end"),
    ],
)
def test_a_months_volume_is_divided_by_its_real_length(read, dates, dated_by):
    rows = " / ".join(f"FOPR,{date},8990,899" for date in dates)
    text = f"series,date,value [Sm3],error / {rows}"
    frame, said = read(text, volumes="month", dated_by=dated_by, relative_error=None)
    assert days(frame) == ["2020-02-01", "2020-03-01", "2020-04-01"]
    assert frame["value"].tolist() == pytest.approx([290, 310, 290])
    assert frame["error"].tolist() == pytest.approx([29, 31, 29])
    assert frame["period_days"].tolist() == [31, 29, 31]
    assert frame.attrs["units"] == {"FOPR": "Sm3/day"}
    assert said.keys() <= {"month-as-date"}


@pytest.mark.parametrize(
    ("date", "dated_by", "end"),
    [
        ("2021-03-15", None, "2021-03-16"),
        ("2021-03-15 06:00", None, "2021-03-16"),
        ("2021-03-15 06:00", "start", "2021-03-16 06:00"),
        ("2021-03-15 06:00", "end", "2021-03-15 06:00"),
    ],
)
def test_a_days_volume_is_dated_by_the_end_of_the_day(read, date, dated_by, end):
    frame, said = read(f"date,FOPR / {date},400", volumes="day", dated_by=dated_by)
    assert (days(frame), frame["value"][0], frame["period_days"][0]) == ([end], 400, 1)
    assert not said


def test_years_have_their_leap_days_and_the_floor_is_a_rate(read):
    text = "year,FOPR [mill Sm3] / 2019,0.365 / 2020,0.366"
    frame, _ = read(text, volumes="year", relative_error=None, error_floor=1e-4)
    assert days(frame) == ["2020-01-01", "2021-01-01"]
    assert frame["value"].tolist() == pytest.approx([1e-3, 1e-3])
    assert frame["error"].tolist() == [1e-4, 1e-4]
    assert frame.attrs["units"] == {"FOPR": "mill Sm3/day"}


def test_totals_pressures_and_ratios_are_no_volumes_of_a_period(read):
    headings = "date,WOPR:A,PUMP [m3],WOPT:A [Sm3],FOIP [Sm3],WBHP:A,WWCT:A,WGOR:A [Sm3/Sm3],Gas"
    frame, said = read(f"{headings} / 2021-04-01,30,30,30,30,30,30,30,30", volumes="month")
    assert frame["value"].tolist() == [1, 1, 30, 30, 30, 30, 30, 30]
    assert days(frame) == [f"2021-0{month}-01" for month in "55444554"]
    assert "leaves Gas as it is" in said["not-volumes"]


def test_a_rate_beside_volumes_is_dated_as_they_are(read):
    text = "date,FOPR [Sm3],FWPR [Sm3/d] / 2021-03-01,310,5 / 2021-04-01,300,6"
    frame, _ = read(text, volumes="month")
    assert frame["value"].tolist() == [10, 10, 5, 6]
    assert days(frame) == ["2021-04-01", "2021-05-01"] * 2


def test_a_unit_by_the_month_needs_no_option(read):
    frame, said = read("date,FOPR [Sm3/month] / 2020-02-01,290 / 2021-02-01,280")
    assert frame["value"].tolist() == pytest.approx([10, 10])
    assert frame.attrs["units"] == {"FOPR": "Sm3/day"}
    assert "dated_by='end'" in said["volumes"]


def test_a_daily_rate_in_a_unit_by_the_year_stays_a_rate(read):
    frame, said = read("date,FOPR [Sm3/year] / 2020-02-01,290 / 2020-02-02,280")
    assert (frame["value"].tolist(), frame.attrs["units"]) == ([290, 280], {"FOPR": "Sm3/year"})
    assert not said


@pytest.mark.parametrize(
    ("dates", "period", "lengths"),
    [
        (("2021-01-01", "2021-01-02", "2021-01-04"), "day", [1, 1, 1]),
        (("2021-01-31", "2021-02-28", "2021-04-30"), "month", [31, 28, 30]),
        (("2021-01-01", "2021-04-01", "2021-07-01"), "quarter", [90, 91, 92]),
    ],
)
def test_the_spacing_of_dates_settles_the_period_of_a_volume(read, dates, period, lengths):
    frame, said = read("date,FOPR [Sm3] / " + " / ".join(f"{date},100" for date in dates))
    assert frame["value"].tolist() == pytest.approx(100 / np.array(lengths))
    assert f"volume of each {period}" in said["volumes"]


@pytest.mark.parametrize(
    ("text", "options", "cure"),
    [
        ("date,FOPR [Sm3] / 2021-01-05,1 / 2021-01-16,1 / 2021-03-01,1", {}, "volumes='month'"),
        ("date,FOPR [Sm3] / 2021-01-05,1", {}, "volumes='month'"),
        (
            "date,FOPR [Sm3] / 2021-01-01,31 / 2021-02-01,28 / 2021-03-01,1 / 2021-03-02,1 / "
            "2021-03-03,1 / 2021-03-04,1 / 2021-03-05,1",
            {},
            "volumes='month'",
        ),
        ("date,Oil / 2021-01-05,1", {"volumes": "day"}, "rename={'Oil': 'WOPR'}"),
        ("date,FOPR [Sm3/d] / 2021-01-05,1", {"volumes": "month"}, "units={'FOPR': 'Sm3'}"),
        ("date,PZ4 [m] / 2021-01-05,1", {"dated_by": "start"}, "applies to no series"),
        ("date,FOPR / 2021-01-05,1", {"dated_by": "start"}, "only observation"),
        ("date,FOPR / 2021-01-05,1 / 2021-01-06,1", {"volumes": "month"}, "volumes='day'"),
        ("date,FOPR / 2021-01-05,1 / 2021-01-05,2", {"volumes": "day"}, "second volume"),
        ("days,FOPR / 31,1 / 59,1", {"volumes": "month"}, "Give dates"),
        ("days,FOPR / 0,1 / 1,1", {"volumes": "day"}, "dated_by='start'"),
        ("series,value / FOPR,1", {"volumes": "day"}, "has no time"),
        ("date,FOPR / 9999-12-01,1", {"volumes": "month"}, "too far"),
    ],
)
def test_a_period_is_never_guessed(read, text, options, cure):
    with pytest.raises(InputError) as refusal:
        read(text, **options)
    assert cure in str(refusal.value)


@pytest.mark.parametrize(("day", "dated_by"), [((31, 28), None), ((31, 28), "end"), ((1, 1), None)])
def test_a_last_month_that_is_only_begun_is_switched_off(read, day, dated_by):
    text = "date,FOPR / 2021-01-{:02},310 / 2021-02-{:02},280 / 2021-03-12,120".format(*day)
    frame, said = read(text, volumes="month", dated_by=dated_by)
    assert frame["value"].tolist() == pytest.approx([10, 10, np.nan], nan_ok=True)
    assert "FOPR at 2021-03-12" in said["period-begun"]


def test_a_sharp_fall_of_every_rate_in_the_last_month_is_named(read):
    text = "date,FOPR,FWPR / 2021-01-01,310,31 / 2021-02-01,280,28 / 2021-03-01,120,{}"
    assert "falls sharply" in read(text.format(12), volumes="month")[1]["period-begun"]
    assert not read(text.format(31), volumes="month")[1]


def test_the_same_volume_twice_counts_once(read):
    frame, said = read("date,FOPR / 2021-01-05,7 / 2021-01-05,7", volumes="day")
    assert frame["value"].count() == 1
    assert "twice" in said["repeated-volumes"]


def test_dates_that_contradict_the_period_are_named(read):
    text = "date,FOPR / 2021-01-01,1 / 2021-02-01,1 / 2021-03-01,1"
    assert "each month" in read(text, volumes="day")[1]["other-period"]


@pytest.mark.parametrize(
    ("starts", "ends"),
    [
        ("2021-01-01 2021-02-01 2021-04-01", "2021-02-01 2021-03-01 2021-05-01"),
        ("2021-01-30 2021-02-28 2021-03-30", "2021-02-28 2021-03-30 2021-04-30"),
        ("2021-01-04 2021-01-11 2021-01-18", "2021-01-11 2021-01-18 2021-01-25"),
        ("2019-10-01 2020-10-01 2021-10-01", "2020-10-01 2021-10-01 2022-10-01"),
        ("2021-01-01 2021-01-11 2021-01-31", "2021-01-11 2021-01-31 2021-02-15"),
    ],
)
def test_rates_dated_by_the_start_move_to_the_end(read, starts, ends):
    rows = " / ".join(f"{date},400,250" for date in starts.split())
    frame, said = read(f"date,FOPR,FPR / {rows}", dated_by="start")
    assert days(frame) == ends.split() + starts.split()
    assert frame["value"].tolist() == [400] * 3 + [250] * 3
    lengths = (pd.to_datetime(ends.split()) - pd.to_datetime(starts.split())).days
    assert frame["period_days"].dropna().tolist() == lengths.tolist()
    assert ("last-period" in said) == ends.endswith("15")


def test_rates_of_named_months_keep_their_last_day(read):
    frame, _ = read("date,FOPR / 2021-02,400 / 2021-03,390")
    assert days(frame) == ["2021-02-28", "2021-03-31"]


def test_times_that_count_are_moved_in_their_own_unit(read):
    frame, _ = read("hours,FOPR / 0,5 / 24,6 / 48,7", volumes="day", dated_by="start")
    assert frame["time"].tolist() == [24, 48, 72]
    frame, _ = read("days,FOPR / 0,5 / 30,6 / 60,7", dated_by="start")
    assert (frame["time"].tolist(), set(frame["period_days"])) == ([30, 60, 90], {30})


def test_a_shut_day_gets_the_error_of_the_days_around_it(read):
    text = "date,WOPR:A,WWPR:A / 2021-01-01,400,0 / 2021-01-02,0,0 / 2021-01-03,400,0"
    frame, said = read(text, volumes="day")
    assert frame["error"].tolist() == pytest.approx([40] * 6)
    assert "error_floor" in said["errors-of-zeros"]
    assert read(text, volumes="day", error_floor=2)[0]["error"][1] == 2


def test_named_months_move_to_their_end_only_on_request(read):
    frame, _ = read("date,FOPR / 2021-02,400 / 2021-03,390", dated_by="start")
    assert (days(frame), frame["period_days"].tolist()) == (["2021-03-01", "2021-04-01"], [28, 31])
    with pytest.raises(InputError, match="volumes='month'"):
        read("date,FOPR / 2021-02,400 / 2021-03,390", volumes="day")


def test_hours_become_the_uptime_of_rates_alone(read):
    rows = ["2021-10-29,12,200,0.2,250", "2021-10-30,0,0,0,260", "2021-10-31,25,410,0.2,250"]
    text = " / ".join(["date,ON_STREAM_HRS,WOPR:A,WWCT:A,WBHP:A", *rows])
    frame, said = read(text, volumes="day", basis="on-stream")
    assert frame["uptime"].tolist() == pytest.approx([0.5, 0, 1] + [np.nan] * 6, nan_ok=True)
    assert frame["value"].tolist()[:3] == [200, 0, 410]
    assert frame.attrs["basis"] == "on-stream"
    assert said.keys() == {"errors-of-zeros"}


@pytest.mark.parametrize(
    ("heading", "cells", "options"),
    [
        ("Downtime", "0 24 6", {}),
        ("Days down", "0 1 0.25", {}),
        ("Downtime (%)", "0 100 25", {}),
        ("Lost", "0 24 6", {"columns": {"downtime": "Lost"}}),
        ("Uptime %", "100 0 75", {}),
        ("Open", "24:00 0:00 18:00", {"columns": {"hours": "Open"}}),
    ],
)
def test_downtime_is_uptime_and_a_shut_days_gap_is_zero(read, heading, cells, options):
    rows = map("2021-03-0{},{},{},{},".format, "123", cells.split(), [400, "", 300], [250, "", 240])
    text = " / ".join([f"date,{heading},WOPR:A,WBHP:A,WWIR:A", *rows])
    frame, said = read(text, volumes="day", **options)
    assert frame["value"].tolist() == [400, 0, 300, 250, 240]
    assert frame["uptime"].tolist()[:3] == [1, 0, 0.75]
    assert said.keys() == {"shut-periods", "errors-of-zeros"}


def test_a_months_downtime_may_be_hours_or_days(read):
    text = "date,Downtime,FOPR / 2021-03-01,0,310 / 2021-04-01,3,300"
    assert "'downtime': 'Downtime'" in read(text, volumes="month")[1]["unused-columns"]
    frame, _ = read(text, volumes="month", columns={"downtime": "Downtime"})
    assert frame["uptime"].tolist() == pytest.approx([1, 1 - 3 / 720])


def test_days_with_no_volume_are_named(read):
    text = "date,FOPR / 2021-03-01,5 / 2021-03-02,5 / 2021-03-04,5"
    assert read(text, volumes="day")[1].keys() == {"days-without-volume"}


def test_a_basis_needs_no_hours(read):
    assert read("date,FOPR / 2021-01-05,1", basis="calendar")[0].attrs["basis"] == "calendar"


@pytest.mark.parametrize("units", ["", "*METRIC / "])
def test_ofm_says_what_period_its_volumes_are_of(read, units):
    text = f"{units}*MONTHLY / *DATE *OIL *DAYS / *NAME A / 2021-02-01 280 14 / 2021-03-01 620 31"
    frame, said = read(text, rename={"OIL": "WOPR"})
    assert (days(frame), said) == (["2021-03-01", "2021-04-01"], {})
    assert (frame["value"].tolist(), frame["uptime"].tolist()) == ([10, 20], [0.5, 1])
    daily = read(text, rename={"OIL": "WOPR"}, volumes="day", columns={"ignore": "DAYS"})
    assert "*MONTHLY" in daily[1]["ofm-keyword"]


def test_a_year_with_no_month_is_left_out_aloud(read):
    frame, said = read("prfYear,prfMonth,FOPR / 2020,0,900 / 2020,1,31", volumes="month")
    assert (frame["value"].tolist(), said.keys()) == ([1], {"partial-dates"})


def test_rates_beside_days_on_stream_are_by_calendar_day(read):
    frame, said = read("Well,Month,Days,WOPR / A,2021-02,14,200 / A,2021-03,31,390")
    assert days(frame) == ["2021-02-28", "2021-03-31"]
    assert frame["value"].tolist() == [200, 390]
    assert (frame["uptime"].tolist(), frame["period_days"].tolist()) == ([0.5, 1], [28, 31])
    assert "calendar day" in said["rates-by-calendar-day"]


@pytest.mark.parametrize("hours", [30, -1])
def test_impossible_hours_are_refused(read, hours):
    text = f"date,on,FOPR / 2021-01-01,24,5 / 2021-01-02,{hours},5"
    with pytest.raises(InputError, match="line 3"):
        read(text, volumes="day", columns={"hours": "on"})


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("2021-01-01,24,5 / 2021-01-02,0,5", "flow-without-hours"),
        ("2021-01-01,24,5 / 2021-01-12,24,5 / 2021-02-02,24,5", "unused-hours"),
        ("2021-02-01,672,5 / 2021-03-01,744,5", "hours-of-next-month"),
    ],
)
def test_doubtful_hours_are_named(read, rows, code):
    assert code in read(f"date,on,FOPR / {rows}", columns={"hours": "on"})[1]
