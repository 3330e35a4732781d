"""Models that count time and state no units, and the steps that readings add."""

import numpy as np
import pandas as pd
import pytest

from skdsi import Observations
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, write_ensemble

START = pd.Timestamp("2021-01-01")
IN_DAYS = {"start": "2021-01-01", "time_unit": "days"}


def long_runs(times, heading="time"):
    rows = [(run, time, run + time) for run in (0, 1) for time in times]
    return pd.DataFrame(rows, columns=["REAL", heading, "MW1"])


def wide_runs(times, name="MW1@{}"):
    return pd.DataFrame([times, np.add(times, 1)], columns=[name.format(each) for each in times])


def times_of(frame):
    return frame.columns.unique(1).tolist()


@pytest.mark.parametrize("runs", [long_runs, wide_runs])
@pytest.mark.parametrize(("unit", "per_day"), [("days", 1), ("Hours", 24), ("seconds", 86400)])
def test_counts_become_dates_before_they_are_resampled(runs, unit, per_day):
    table = runs([per_day * day for day in (1, 41, 61)])
    frame = read_ensemble(table, start=START, time_unit=unit, frequency="monthly")
    assert times_of(frame) == [pd.Timestamp("2021-02-01"), pd.Timestamp("2021-03-01")]
    assert frame.iloc[0].tolist() == pytest.approx([31 * per_day, 59 * per_day])
    assert frame.attrs["start"] == "2021-01-01"
    assert "time_unit" not in frame.attrs


def test_members_on_their_own_steps_get_dates(tmp_path):
    for run, days in enumerate([(10, 30, 60), (15, 45, 60)]):
        (tmp_path / f"run_{run}.csv").write_text("time,MW1\n" + "".join(f"{d},{d}\n" for d in days))
    frame = read_ensemble(tmp_path / "run_*.csv", frequency=30, **IN_DAYS)
    assert times_of(frame) == [pd.Timestamp("2021-01-31"), pd.Timestamp("2021-03-02")]
    assert frame.to_numpy().tolist() == [[30, 60], [30, 60]]


def test_days_are_assumed_aloud_unless_the_file_says():
    with pytest.warns(InputWarning, match="taken to be days"):
        assert times_of(read_ensemble(long_runs([2]), start=START)) == [pd.Timestamp("2021-01-03")]
    in_hours = read_ensemble(long_runs([2], "hours"), start=START)
    assert times_of(in_hours) == [pd.Timestamp("2021-01-01 02:00")]
    assert read_ensemble(wide_runs([2]), time_unit="hours").attrs["time_unit"] == "hours"


@pytest.mark.parametrize("spelling", ["{:.17g}", "{:.9g}", "{:.7g}"])
def test_float32_times_land_on_the_hour(spelling):
    hours = np.arange(100_000, 100_050)
    days = [float(spelling.format(day)) for day in (hours / 24).astype(np.float32)]
    frame = read_ensemble(long_runs(days), **IN_DAYS)
    assert times_of(frame) == list(START + pd.to_timedelta(hours, "h"))


@pytest.mark.parametrize("runs", [long_runs, wide_runs])
def test_short_steps_stay_apart_down_to_a_second(runs):
    days = [10_000.0, 10_000.000001, 10_000 + 30 / 86400]
    with pytest.warns(InputWarning, match="1 of the model's times"):
        frame = read_ensemble(runs(days), **IN_DAYS)
    assert [time.second for time in times_of(frame)] == [0, 30]
    assert frame.iloc[0].tolist() == [days[0], days[2]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (long_runs([1], "hours"), {"time_unit": "days"}, "counts hours"),
        (long_runs([2020], "year"), {"start": START}, "calendar years"),
        (long_runs([1]), {"time_unit": "m"}, "no unit of time"),
        (long_runs([1]), {"start": "soon"}, "not a date"),
        (long_runs([1e9]), IN_DAYS, "is no date"),
        (wide_runs([1], "MW{}@2020-01-01"), {"start": START}, "dates of its own"),
        (pd.DataFrame({"a": [1.5, 2.5]}), {"start": START}, "has no times"),
        (long_runs([1]), {"units": {"PZ*": "m"}}, "matches no series.*MW1"),
        (wide_runs([5], "MW1@{} [ft]"), {"units": {"*": "m"}}, "has MW1 in ft"),
    ],
)
def test_options_that_the_runs_contradict_are_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        read_ensemble(table, **options)


def test_the_start_of_summary_cases_can_only_be_confirmed(case):
    path = case("RUN", [10], [[1.0]], vectors={"FOPR": ""})
    assert read_ensemble(path, start="2020-01-01").attrs["start"] == "2020-01-01"
    with pytest.raises(InputError, match="start on 2020-01-01"):
        read_ensemble(path, start="2019-01-01")


def test_pest_names_outlast_the_dates(tmp_path):
    runs = wide_runs([31.0], "oname:hds_usecol:w1_time:{}")
    write_ensemble(read_ensemble(runs, **IN_DAYS), tmp_path / "out.csv", layout="pest")
    assert pd.read_csv(tmp_path / "out.csv").columns[1:].tolist() == runs.columns.tolist()


def test_readings_that_count_no_unit_are_doubted_against_hours():
    given = Observations([1], [("MW1", 24)], 1.0)
    with pytest.warns(InputWarning, match="will count days"):
        read_ensemble(long_runs([24]), start=START, time_unit="hours", observations=given)


def test_the_most_specific_unit_counts():
    runs = pd.DataFrame([[1.5] * 4], columns=["MW1@1", "MW2@1", "river@1", "WOPR:A@1"])
    units = {"mw2": "ft", "*": "m3/day", "MW*": "m", "WOPR": "SM3/DAY"}
    expected = {"MW1": "m", "MW2": "ft", "river": "m3/day", "WOPR:A": "SM3/DAY"}
    assert read_ensemble(runs, units=units).attrs["units"] == expected


def steps_with(times, runs=long_runs, **options):
    given = Observations(np.ones(len(times)), [("MW1", time) for time in times], 1.0)
    return times_of(read_ensemble(runs(range(1, 1097)), observations=given, **options, **IN_DAYS))


@pytest.mark.parametrize("step", ["h", "D"])
def test_dense_readings_add_no_steps_to_months(step):
    times = pd.date_range("2021-02-25", "2022-03-04", freq=step)
    months = pd.date_range("2021-02-01", "2024-01-01", freq="MS")
    assert steps_with(times, frequency="monthly") == list(months)


def test_dense_readings_add_a_step_a_month_to_years():
    steps = steps_with(pd.date_range("2021-02-01", "2021-12-01", freq="h"), frequency="yearly")
    assert steps[0] <= pd.Timestamp("2021-02-01")
    assert 13 <= len(steps) <= 17


def test_monthly_readings_before_the_chosen_dates_keep_their_times():
    times = list(pd.date_range("2021-02-15", periods=24, freq="30D"))
    assert steps_with(times, dates=["2024-01-01"]) == [*times, pd.Timestamp("2024-01-01")]
