"""The flags that say what measurements mean, and ``skdsi inspect`` on those."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi._commands.daily_demo import HISTORY, daily_tables
from skdsi.datasets import load_pattern
from skdsi.io import write_ensemble

QUICK = "-o out --no-calibration --no-backtest"
MEANING = "--column time=Prod --volumes month --rename Oil=WOPR --rename wells.csv"


@pytest.fixture
def quarters():
    """Monthly volumes of the well A, under other names. February is in both files."""
    heading = "Prod,well,Oil [Sm3]\n"
    Path("q1.csv").write_text(f"{heading}2020-01-01,15/9-A,2790\n2020-02-01,15/9-A,2320\n")
    Path("q2.csv").write_text(f"{heading}2020-02-01,15/9-A,2320\n2020-03-01,15/9-A,2170\n")
    Path("wells.csv").write_text("15/9-A,A\n")


@pytest.fixture
def heads(blank_figure):
    """A model that counts hours, and depths to water in feet."""
    for member, head in enumerate(np.random.default_rng(0).normal(18, 1, 30)):
        rows = "".join(f"{24 * day},{head - 0.01 * day * (1 + member % 3)}\n" for day in (1, 2, 3))
        Path(f"heads_{member}.csv").write_text(f"time,PZ4\n{rows}")
    Path("depths.csv").write_text("date,dip,note\n2021-01-02,41,\n2021-01-03,-1e9,\n")


@pytest.mark.usefixtures("priors", "quarters", "blank_figure")
@pytest.mark.parametrize("files", ["q1.csv q2.csv", "'q?.csv'", "q1.csv --seed 0 q2.csv"])
def test_a_forecast_from_several_files_of_volumes_records_them_all(skdsi, files):
    skdsi(f"forecast priors.csv {files} {QUICK} {MEANING} --relative-error 10%")
    used = pd.read_csv("out/observation_status.csv")
    assert used["time"].tolist() == ["2020-02-01", "2020-03-01", "2020-04-01"]
    assert used["value"].tolist() == pytest.approx([90, 80, 70])
    inputs = json.loads(Path("out/forecast.json").read_text())["inputs"]
    recorded = [*inputs["observations"]["files"], inputs["rename"]]
    assert [Path(each["path"]).name for each in recorded] == ["q1.csv", "q2.csv", "wells.csv"]
    assert len({each["sha256"] for each in recorded}) == 3


@pytest.mark.usefixtures("heads")
def test_dated_depths_meet_a_model_that_counts_hours(skdsi):
    model = "--start 2021-01-01 --time-unit hours --priors-unit PZ4=m"
    meaning = "--column value=dip --name PZ4 --unit PZ4=ft --missing -1e9 --error-floor 0.5"
    skdsi(f"fit 'heads_*.csv' -o model.joblib {model}")
    skdsi(f"predict model.joblib depths.csv {QUICK} {meaning} --reference-level PZ4=100")
    assert pd.read_csv("out/observation_status.csv")["value"][0] == pytest.approx(59 * 0.3048)


@pytest.mark.usefixtures("priors", "quarters", "no_fitting")
@pytest.mark.parametrize(
    ("flags", "status", "problem"),
    [
        ("q1.csv --column Prod", 2, "ROLE=HEADING"),
        ("q1.csv --reference-level A=high", 2, "WELL=NUMBER"),
        ("--history --volumes day", 2, "--volumes is for OBSERVATIONS"),
        ("q1.csv --missing a b", 2, "b is one argument too many"),
        ("q1.csv --column time=Prod --rename absent.csv", 1, "absent.csv does not exist"),
    ],
)
def test_a_refusal_spells_the_flag(refusal, flags, status, problem):
    assert problem in refusal(f"forecast priors.csv {flags} -o out", status)


def test_a_pattern_of_priors_that_the_shell_expanded_is_no_list_of_measurements(refusal):
    assert "in quotes" in refusal("forecast run_1.csv run_2.csv obs.csv -o out", status=2)


@pytest.mark.usefixtures("quarters")
def test_inspect_shows_measurements_alone_without_their_errors(skdsi):
    out = skdsi(f"inspect q1.csv q2.csv {MEANING}").out
    assert re.search(r"Prod +the date\n +well +the well\n", out)
    assert re.search(r"WOPR:A +Sm3/day +3 +2020-02-01 +2020-04-01 +70 +90\n", out)
    assert re.search(r"WOPR:A +2020-03-01 +80 +Sm3/day +29 ", out)


@pytest.mark.usefixtures("priors", "heads")
@pytest.mark.parametrize(
    ("source", "beginning"),
    [
        ("obs.csv", "Observation file: obs.csv"),
        ("heads_0.csv", "Observation file: heads_0.csv"),
        ("'part?.csv'", "Observation file: part1.csv, part2.csv"),
        ("'heads_*.csv'", "Runs: 30"),
        ("priors.csv", "Runs: 60"),
    ],
)
def test_inspect_tells_measurements_from_priors(skdsi, source, beginning):
    Path("part1.csv").write_text("date,PZ4\n2021-01-01,1\n2021-02-01,2\n")
    Path("part2.csv").write_text("date,PZ4\n2021-03-01,3\n2021-04-01,4\n")
    assert skdsi(f"inspect {source}").out.startswith(beginning)


@pytest.mark.usefixtures("priors", "quarters")
def test_inspect_says_what_cures_a_mismatch(skdsi):
    line = "inspect priors.csv q1.csv --column time=Prod --volumes month --rename Oil=WOPR"
    out = skdsi(line).out
    assert "Matched in full: 0 of 1 series" in out
    assert "Try --rename 15/9-A=A" in out
    assert "--relative-error" in out.splitlines()[-1]
    line += " --rename 15/9-A=A --error-floor 5"
    assert "Matched in full: 1 of 1 series" in skdsi(line).out
    out = skdsi(f"{line} --priors-unit WOPR=kg/day").out
    assert re.search(r"WOPR:A +2 +0 .* --unit", out)


@pytest.mark.usefixtures("heads")
def test_inspect_asks_for_the_start_of_a_model_that_counts(skdsi):
    out = skdsi("inspect 'heads_*.csv' depths.csv --rename dip=PZ4").out
    assert re.search(r"PZ4 +2 +0 .*--start", out)


@pytest.mark.usefixtures("quarters")
def test_inspect_shows_the_columns_of_a_file_that_is_refused(skdsi):
    outcome = skdsi("inspect q1.csv --column time=Day", status=1)
    assert re.search(r"Oil \[Sm3\] +2790", outcome.out)
    assert "--column time=Day" in outcome.err


def test_daily_volumes_with_downtime_give_the_forecast_of_their_monthly_means(skdsi, blank_figure):
    field, rng = load_pattern(), np.random.default_rng(0)
    write_ensemble(field.priors, "priors.csv", layout="fmu")
    daily = daily_tables(field.truth)[HISTORY].set_index(["Well", "Date"])
    # With the short stops that the table has already, this makes 10 % of the time.
    daily[rng.random(len(daily)) < 0.06] = 0
    daily.to_csv("daily.csv")
    daily.groupby(["Well", pd.Grouper(level="Date", freq="MS")]).sum().to_csv("monthly.csv")

    def oil(line):
        flags = "--rename Oil=WOPR --rename Water=WWPR --relative-error 10% --error-floor 1"
        said = skdsi(f"forecast priors.csv {line} {flags} {QUICK} --samples 400 --overwrite")
        assert re.search(r"on stream for (89|90) % of the time", said.err)
        return float(re.search(r"P50 ([\d,]+),", said.out)[1].replace(",", ""))

    expected = oil("monthly.csv --volumes month")
    assert oil("daily.csv --volumes day") == pytest.approx(expected, rel=0.03)
