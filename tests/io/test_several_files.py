"""Measurements in several files, as each quarter adds one."""

import pandas as pd
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io import read_observations


@pytest.fixture
def read(text_file):
    """The observations in some tables, as a frame, and the text of the findings by their codes."""

    def call(*texts, **options):
        paths = [text_file(t.replace(" / ", "\n"), f"q{at}.csv") for at, t in enumerate(texts, 1)]
        with collected() as findings:
            frame = read_observations(paths, error_floor=1, **options).to_frame()
        return frame, {finding.code: finding.text for finding in findings}

    return call


def daily(heading, first, last, value):
    return " / ".join([heading, *(f"{d:%Y-%m-%d},{value}" for d in pd.date_range(first, last))])


def test_a_pattern_is_sorted_naturally_and_a_file_of_that_name_wins(text_file, tmp_path):
    for number in (2, 10):
        text_file(f"days,A\n1,{number}\n", f"q{number}.csv")
    text_file("days,A\n1,7\n", "q[2].txt")
    with collected():
        assert read_observations(tmp_path / "q*.csv", error_floor=1).values.tolist() == [10]
    assert read_observations(tmp_path / "q[2].txt", error_floor=1).values.tolist() == [7]
    with pytest.raises(InputError, match="No file matches"):
        read_observations(tmp_path / "r*.csv")


def test_formats_mix(text_file):
    ert = "SUMMARY_OBSERVATION O { KEY=FOPR; DATE=2021-02-01; VALUE=4; ERROR=1; };"
    table = pd.DataFrame({"date": pd.to_datetime(["2021-02-01", "2021-03-01"]), "FOPR": [4, 5]})
    with collected():
        found = read_observations([text_file(ert, "obs.txt"), table], error_floor=1)
    assert found.values.tolist() == [4, 5]


def test_an_overlap_counts_once_and_a_revision_is_reported(read):
    frame, said = read("days,PZ4 / 1,18.1 / 2,18.2 / 3,18.3", "days,pz4 / 2,18.2 / 3,18.4 / 4,19")
    assert frame["value"].tolist() == [18.1, 18.2, 18.4, 19]
    assert set(frame["series"]) == {"PZ4"}
    assert "revises 1 observation" in said["revised"]
    assert all(each in said["revised"] for each in ("from 18.3 (", "q1.csv", "to 18.4 (", "q2.csv"))


@pytest.mark.parametrize(
    ("later", "is_revised"),
    [
        ("days,A [m] / 1,18.4", False),
        ("days,A [ft] / 1,60.5", False),
        ("hours,A [cm] / 24,1843.7", False),
        ("days,A [m] / 1,18.45", True),
        ("days,A [m] / 1,18", True),
        ("days,A [m] / 1,<18.44", True),
    ],
)
def test_rounding_and_another_unit_are_no_revision(read, later, is_revised):
    frame, said = read("days,A [m] / 0.5,18.1 / 1,18.44", later)
    assert len(frame) == 2 - ("<" in later)
    assert ("revised" in said) == is_revised


def test_an_empty_cell_does_not_withdraw_a_reading(read):
    frame, said = read("series,days,value / A,1,5", "series,days,value / A,1, / A,2,6")
    assert frame["value"].tolist() == [5, 6]
    assert said.keys() == {"earlier-value-kept"}


def test_repeats_within_a_file_stay(read):
    frame, said = read("series,days,value / A,1,5 / A,1,6", "series,days,value / A,1,5 / A,1,6")
    assert frame["value"].tolist() == [5, 6]
    assert "revised" not in said


MONTHS = "date,FOPR [Sm3] / 2021-01-01,310 / 2021-02-01,280 / 2021-03-01,310"


@pytest.mark.parametrize("options", [{}, {"volumes": "month"}, {"volumes": "day"}])
def test_days_replace_only_the_months_that_they_fill(read, options):
    frame, said = read(MONTHS, daily("date,FOPR [Sm3]", "2021-02-20", "2021-04-02", 10), **options)
    assert frame["period_days"].tolist() == [31, 28] + [1] * 33
    assert set(frame["value"].round(9)) == {10}
    assert "revised" not in said


def test_a_later_month_replaces_its_days_and_later_days_can_revise_a_month(read):
    days = daily("date,FOPR [Sm3]", "2021-03-01", "2021-04-02", 12)
    assert read(days, MONTHS)[0]["period_days"].tolist() == [1, 1, 31, 28, 31]
    assert "from 10 (310 in" in read(MONTHS, days)[1]["revised"]


def test_years_that_are_numbers_meet_months_that_are_dates(read):
    months = [f"{month},31" for month in pd.period_range("2020-01", "2021-01", freq="M")]
    years = "year,FOPR [Sm3] / 2019,365 / 2020,372"
    frame, said = read(years, " / ".join(["date,FOPR [Sm3]", *months]))
    assert frame["period_days"].tolist()[:3] == [365, 31, 29]
    assert (len(frame), "revised" in said) == (14, False)


def test_monthly_and_daily_rates_do_not_count_twice(read):
    months = "date,FOPR / 2021-02-01,10 / 2021-03-01,10 / 2021-04-01,10"
    frame, said = read(months, daily("date,FOPR", "2021-03-02", "2021-04-02", 10))
    assert len(frame) == 2 + 32
    assert "revised" not in said


def test_a_file_of_one_month_takes_its_spacing_from_the_others(read):
    frame, _ = read(*(f"date,FOPR / 2021-0{month}-01,9" for month in (1, 2, 3)), dated_by="start")
    assert frame["period_days"].tolist() == [31, 28, 31]


def test_an_empty_file_among_others_is_named(read):
    frame, said = read("days,A / 1,5", "days,A")
    assert len(frame) == 1
    assert "q2.csv" in said["empty-file"]


def test_a_later_rejection_withdraws_a_reading(read):
    later = "series,days,value,flag / A,1,5,bad / A,2,6,"
    frame, said = read("series,days,value / A,1,5", later, rejected="bad")
    assert frame["value"].dropna().tolist() == [6]
    assert "to rejected (" in said["revised"]


def test_each_file_takes_the_columns_that_it_has(read):
    texts = "Tag,A / 2021-01-01,5", "When,A / 2021-01-02,6", "date,A / 2021-01-03,7"
    frame, _ = read(*texts, columns={"time": ["Tag", "When"]})
    assert frame["time"].dt.day.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"None of .* has a column for .*Whn"):
        read(*texts, columns={"time": ["Tag", "When"], "ignore": "Whn"})


def test_a_finding_that_several_files_share_is_given_once(text_file):
    extras = ["temp", "temp", "salt", "temp"]
    paths = [
        text_file(f"days,W{at},{extra}\n1,5,9\n2,6,8\n", f"q{at}.csv")
        for at, extra in enumerate(extras)
    ]
    with collected() as findings:
        read_observations(paths, error_floor=1, columns={"value": ["W0", "W1", "W2", "W3"]})
    assert [each.text for each in findings] == [
        f"{paths[0]}, q1.csv, q3.csv: the column temp is not used.",
        f"{paths[2]}: the column salt is not used.",
    ]
