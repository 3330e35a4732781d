"""One time from several columns."""

import numpy as np
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io._cells.time_columns import read_row_times
from skdsi.io._options import Options
from skdsi.io._tables import read_table


@pytest.fixture
def read(text_file):
    def times_of(text, **keywords):
        lines = [f"{line},{'v' if at == 0 else 5}" for at, line in enumerate(text.split("|"))]
        with collected():
            return read_row_times(read_table(text_file("\n".join(lines)), Options()), **keywords)

    return times_of


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Year,Month|2020,2|2021,12", "2020-02-29 2021-12-31"),
        ("Month,Year|Feb,2020|December,2021", "2020-02-29 2021-12-31"),
        ("prfYear,prfMonth|2020,2|2021,12", "2020-02-29 2021-12-31"),
        ("Year,Month,Days|2020,2,12|2021,12,31", "2020-02-29 2021-12-31"),
        ("Month,Hours|2020-02,600|2021-12,744", "2020-02-29 2021-12-31"),
        ("Month,Day|2020-02,3|2021-12,4", "2020-02-03 2021-12-04"),
        ("year,month,day|2020,2,3|2021,12,4", "2020-02-03 2021-12-04"),
        ("year,doy|2020,60|2021,365", "2020-02-29 2021-12-31"),
        ("year,month,day,hour,minute|2020,2,3,7,30|2020,2,3,24,0", "2020-02-03T07:30 2020-02-04"),
        ("year,month,day,time|2020,2,3,0730|2020,2,3,1300", "2020-02-03T07:30 2020-02-03T13:00"),
        ("date,hour|2020-02-03,1|2020-02-03,13", "2020-02-03T01:00 2020-02-03T13:00"),
        ("date,time|2020-02-03,730|2020-02-03,2400", "2020-02-03T07:30 2020-02-04"),
        ("date,time|2020-02-03,7:30 pm|2020-02-03,24:00", "2020-02-03T19:30 2020-02-04"),
        ("date,time|2020-02-03,0.25|2020-02-03,0.5", "2020-02-03T06:00 2020-02-03T12:00"),
        ("date,time,min|2020-02-03,06:00,5|2020-02-04,,7", "2020-02-03T06:00 2020-02-04"),
        ("Date,Time,ms|2020/02/03,06:00:00,999", "2020-02-03T06:00:01"),
        ("lev_dt,lev_tm|2020-02-03,09:22|2020-03-03,", "2020-02-03T09:22 2020-03-03"),
        ("datetime,hour|2020-02-03 07:00,7|2020-02-03 08:00,8", "2020-02-03T07 2020-02-03T08"),
        ("DATE,TIME|2020-01-01,100|2020-04-10,200", "2020-01-01 2020-04-10"),
        ("Sample date,x|2020-02-03,1|,2", "2020-02-03 NaT"),
    ],
)
def test_dates_from_their_parts(read, text, expected):
    np.testing.assert_array_equal(read(text).values, np.array(expected.split(), "datetime64[s]"))


@pytest.mark.parametrize(
    ("text", "expected", "unit"),
    [
        ("Year,Days|2020,366|2021,300", [2020, 2021], "calendar years"),
        ("prfYear,x|2020,1|2021,1", [2020, 2021], "calendar years"),
        ("Month,Days|1,31|2,28|3,31", [1, 2, 3], "month"),
        ("Month,Days|1,31|2,59|3,90", [31, 59, 90], "days"),
        ("Year,Days|2020,31|2020,60", [31, 60], "days"),
        ("year,day|2020,300|2021,400", [300, 400], "day"),
        ("day,hour|1,6|1,12", [1.25, 1.5], "day"),
        ("TIME,DAY,MONTH,YEAR|31,1,2,2020|60,1,3,2020", [31, 60], None),
    ],
)
def test_times_that_count(read, text, expected, unit):
    times = read(text)
    assert (times.values.tolist(), times.unit) == (expected, unit)


def test_a_time_may_name_a_whole_period(read):
    assert read("Year,Month|2020,2").spans == "month"
    assert read("Year,x|2020,2").spans == "year"
    assert read("date,x|2020-02,1|2020-03-31,1").spans.tolist() == ["month", ""]


def test_columns_that_repeat_the_date_are_told_from_days_on_stream(read):
    assert read("date,days,year|2020-01-31,30,2020|2020-02-29,59,2020").repeats == [1, 2]
    assert read("date,days|2020-01-31,31|2020-02-29,20").repeats == []


def test_stated_columns_need_no_known_heading(read):
    times = read("Tag,Stunde|2020-02-03,7", among=[0, 1], is_stated=True)
    assert times.values == np.datetime64("2020-02-03T07")
    times = read("J,M,T,S,N|2020,2,3,7,30", among=range(5), is_stated=True)
    assert times.values == np.datetime64("2020-02-03T07:30")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,Month|2020,13", "line 2, column Month: '13' is not a valid month"),
        ("year,month,day|2021,2,29", "'29' is not a valid day"),
        ("Year,Month|21,3|21,4", "no calendar year"),
        ("date,time|2020-02-03,06:00|2020-02-03,noon", "'noon' is not a valid time of day"),
        ("Start date,End date|2020-02-03,2020-02-04", "Say which is the time"),
    ],
)
def test_a_time_that_cannot_be_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"{message}.*columns="):
        read(text)
