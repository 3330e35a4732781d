import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi._commands.daily_demo import HISTORY, QUARTER, daily_tables
from skdsi.datasets import load_pattern
from skdsi.io import read_ensemble, read_observations, write_ensemble

QUICK = "--no-calibration --no-backtest --method esmda --start 2019-12-01"
DAYS = np.array([31, 31, 29, 31, 30, 31, 30, 31])


@pytest.fixture
def quarters(priors, blank_figure):
    """The command lines of a forecast with readings to February, and of one to April."""
    header = "series,date,value,error\n"
    old = {"A": [100, 88], "B": [90, 80]}
    new = {"A": [77, 68], "B": [55, 46]}
    for name, rates, first in (("old", old, 1), ("new", new, 3)):
        rows = (
            f"WOPR:{well},2020-0{first + at}-01,{rate},4\n"
            for well, own in rates.items()
            for at, rate in enumerate(own)
        )
        Path(f"{name}.csv").write_text(header + "".join(rows))
    return [f"forecast priors.csv {files} {QUICK}" for files in ("old.csv", "old.csv new.csv")]


def record(folder):
    return json.loads(Path(folder, "forecast.json").read_text())


def volumes(folder, series, first):
    return read_ensemble(f"{folder}/samples.csv")[series].iloc[:, first:] @ DAYS[first:]


def test_reserves_by_well_group_and_year(skdsi, quarters):
    flags = "--reserves 'WOPR:*' --economic-limit 0 --economic-limit B=1000"
    out = skdsi(f"{quarters[1]} {flags} --group 'Both=A, B' --group North=A -o out").out
    table = pd.read_csv("out/reserves.csv", index_col="name")
    assert list(table.index) == ["WOPR:A", "WOPR:B", "Both", "North", "total", "arithmetic sum"]
    left = np.percentile(volumes("out", "WOPR:A", 4), [10, 50, 90])
    produced = np.array([190, 168, 132, 114]) @ DAYS[:4]
    assert table.loc["total", ["1P", "2P", "3P"]].tolist() == pytest.approx(left)
    assert table.at["Both", "ultimate_1P"] == pytest.approx(produced + left[0])
    years = pd.read_csv("out/reserves_by_year.csv").query("name == 'total'").set_index("year")
    assert years["produced"].tolist() == pytest.approx([190 * 31, produced - 190 * 31])
    assert years["2P"].tolist() == pytest.approx([0, left[1]])
    assert record("out")["reserves"]["1P"] == pytest.approx(left[0])
    assert "Remaining oil from 2020-04-01 to 2020-08-01: 1P " in out


def test_a_tail_and_groups_from_a_file(skdsi, quarters):
    Path("groups.csv").write_text("Well;Platform;Zone\nA;North;Upper\nB;North;\n")
    flags = "--reserves 'WOPR:*' --tail --terminal-decline 10% --licence-end 2021-01-01"
    out = skdsi(f"{quarters[0]} {flags} --group groups.csv -o out").out
    table = pd.read_csv("out/reserves.csv", index_col="name")
    assert table.loc["North"].equals(table.loc["total"])
    assert table.loc["Upper"].equals(table.loc["WOPR:A"])
    simulated = volumes("out", "FOPR", 2).mean()
    assert table.at["total", "tail"] == pytest.approx(table.at["total", "mean"] - simulated, 0.01)
    assert f"makes up {100 * table.at['total', 'tail_share']:.0f} %" in out
    assert "sha256" in record("out")["inputs"]["group"]


@pytest.mark.parametrize("previous", ["q1", "old.csv"])
def test_the_move_is_over_the_same_window(skdsi, quarters, previous):
    skdsi(f"{quarters[0]} -o q1")
    out = skdsi(f"{quarters[1]} --reserves 'WOPR:*' --previous {previous} -o q2").out
    steps = pd.read_csv("q2/change.csv", index_col="step")["value"]
    produced = np.array([132, 114]) @ DAYS[2:4]
    assert steps.iloc[0] == pytest.approx(volumes("q1", "FOPR", 2).mean(), rel=0.02)
    assert steps.iloc[-1] == pytest.approx(produced + volumes("q2", "FOPR", 4).mean(), rel=0.02)
    assert steps.iloc[:-1].sum() == pytest.approx(steps.iloc[-1])
    assert steps.index[2] == "WOPR:B"
    assert pd.read_csv("q2/change_scores.csv").iloc[0][["series", "below"]].tolist() == [
        "WOPR:B",
        2,
    ]
    sentence = re.search(r"The 2P reserves.*", out)[0].replace("2P", "").replace(",", "")
    then, now, gone, revision = map(float, re.findall(r"[-+]?\d+", sentence))
    assert gone == pytest.approx(produced, rel=0.01)
    assert then == pytest.approx(volumes("q1", "FOPR", 2).median(), rel=0.03)
    assert then - gone + revision == pytest.approx(now, rel=0.02)


@pytest.mark.parametrize(
    ("flags", "name", "parts"),
    [
        ("", "the oil volume (up to 2020-08-01)", {"WOPR:A", "WOPR:B"}),
        ("--price 'WOPR:*=2' --discount 8% --layout fmu", "NPV (up to 2020-08-01)", {"WOPR:A"}),
        (
            "--cumulative FOPT=FOPR --headline FOPT --layout pest",
            "FOPT from the start to 2020-08-01",
            {"FOPT"},
        ),
    ],
)
def test_any_headline_is_explained(skdsi, quarters, flags, name, parts):
    skdsi(f"{quarters[0]} {flags} -o q1")
    skdsi(f"{quarters[1]} {flags} --previous q1 -o q2")
    change = record("q2")["change"]
    assert change["name"] == name
    for row, folder in (("old headline", "q1"), ("new headline", "q2")):
        assert change[row]["p50"] == pytest.approx(record(folder)["headline"]["p50"])
    assert parts <= set(pd.read_csv("q2/change.csv")["step"])


def test_cases_and_exports_follow_the_rules_of_the_folder(skdsi, refusal, quarters):
    openpyxl = pytest.importorskip("openpyxl")
    pytest.importorskip("pyarrow")
    exports = "--export workbook --export summary --export arrow"
    line = f"{quarters[0]} --samples 5 --reserves 'WOPR:*' --cases 2 --cases-by WOPR:B {exports}"
    assert "Cases: " in skdsi(f"{line} -o out").out
    runs, cases = read_ensemble("priors.csv"), pd.read_csv("out/cases.csv")
    chosen = runs["WOPR:B"].loc[cases["member"]].iloc[:, 2:] @ DAYS[2:]
    assert cases["WOPR:B"].tolist() == pytest.approx(chosen.tolist())
    assert {"Reserves", "Cases"} <= set(openpyxl.load_workbook("out/forecast.xlsx").sheetnames)
    middle = read_ensemble("out/summary/percentiles").loc["P50", "FOPR"]
    np.testing.assert_allclose(middle, read_ensemble("out/samples.csv")["FOPR"].median(), 1e-6)
    assert len(list(Path("out/summary/samples").rglob("*.arrow"))) == 5
    again = "forecast out/summary/percentiles old.csv -o out --overwrite"
    assert "is an input" in refusal(again)
    assert "is the earlier result" in refusal(f"{quarters[1]} --previous out -o out --overwrite")
    skdsi(f"{quarters[0]} -o out --overwrite")
    left = {path.name for path in Path("out").iterdir()}
    assert not left & {"summary", "forecast.xlsx", "reserves.csv", "cases.csv"}


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--price FOPR=1 --discount 8", 2, "8 would mean 800 %. Write 8% or 0.08"),
        ("--price FOPR=1 --price FOPR=2", 1, "twice"),
        ("--economic-limit 5", 2, "needs --reserves"),
        ("--reserves FOPR --economic-limit -5", 2, "a rate such as 15"),
        ("--reserves FOPR --terminal-decline 6%", 2, "needs --tail"),
        ("--reserves FOPR --tail", 1, "--economic-limit or --licence-end"),
        ("--reserves FOPR --licence-end 2020-01-15", 1, "after the licence's end"),
        ("--reserves 'WOPX:*'", 1, "No series matches"),
        ("--reserves 'WOPR:*' --group North=C", 1, "none of the wells"),
        ("--reserves 'WOPR:*' --group absent.csv", 1, "does not exist"),
        ("--reserves 'WOPR:*' --group North=A --group new.csv", 1, "lists or one file"),
        ("--reserves 'WOPR:*' --group bare.csv", 1, "begins with the well A"),
        ("--reserves 'WOPR:*' --group blank.csv", 1, "another of groups"),
        ("--previous .", 1, "has no forecast.json"),
        ("--previous new.csv", 1, "in order of time"),
        ("--cases 61", 1, "60 runs"),
        ("--cases 3 --cases-by WOPR:C", 1, "No series matches"),
    ],
)
def test_a_mistake_shows_before_the_fit(refusal, quarters, no_fitting, flags, status, words):
    Path("blank.csv").write_text("Well,Group\nA,\nB,\n")
    Path("bare.csv").write_text("A,North\nB,South\n")
    assert words in refusal(f"{quarters[0]} {flags} -o out", status)


def test_a_cumulative_for_each_well_has_its_first_month_and_its_window(skdsi, quarters):
    line = quarters[0].replace(" --start 2019-12-01", "")
    done = skdsi(f"{line} --cumulative 'oil:*=WOPR:*' --headline oil:B -o out")
    totals = read_ensemble("out/samples.csv")["oil:B"].iloc[:, -1]
    np.testing.assert_allclose(totals, volumes("out", "WOPR:B", 0))
    assert "apply from 2019-12-01" in done.err
    assert done.out.startswith("oil:B from the start to 2020-08-01: ")


@pytest.mark.parametrize("layout", ["wide", "fmu", "pest"])
def test_the_value_has_its_window_and_is_in_every_layout(skdsi, quarters, layout):
    prices = "--price 'WOPR:*=2' --price WOPR:A=5"
    out = skdsi(f"{quarters[0]} {prices} --layout {layout} -o out").out
    assert out.startswith("NPV from 2020-02-01 to 2020-08-01, not discounted: ")
    value = 5 * volumes("out", "WOPR:A", 2) + 2 * volumes("out", "WOPR:B", 2)
    assert pd.read_csv("out/samples.csv")["NPV"].mean() == pytest.approx(value.mean())


def test_a_head_has_its_unit_of_time_and_moves_in_metres(skdsi, blank_figure):
    columns = pd.MultiIndex.from_product([["MW1"], [10.0, 20.0]])
    heads = np.random.default_rng(0).normal(350, 1, (60, 1)) - [0, 1]
    write_ensemble(pd.DataFrame(heads, columns=columns), "heads.csv", layout="fmu")
    Path("obs.csv").write_text("series,time,value,error\nMW1,10,351,0.1\n")
    flags = "--time-unit days --priors-unit MW1=m --no-calibration"
    assert skdsi(f"forecast heads.csv obs.csv {flags} -o out").out.startswith("MW1 (m) at 20 days")
    assert re.search(r"P50 moved by\s+\+[01]\.\d+ m\.", Path("out/report.html").read_text())


def test_the_demos_daily_volumes_are_its_true_rates_while_on_stream():
    truth = load_pattern().truth
    tables = daily_tables(truth)
    assert tables[HISTORY]["Date"].max() + pd.Timedelta(days=1) == tables[QUARTER]["Date"].min()
    options = {"volumes": "day", "rename": {"Oil": "WOPR", "Water": "WWPR"}, "error_floor": 1}
    rows = read_observations(tables[QUARTER], **options).to_frame().query("series == 'WOPR:P1'")
    expected = truth["WOPR:P1"]["2021-11-01":"2022-01-01"].mean()
    assert rows["value"].sum() / rows["uptime"].sum() == pytest.approx(expected, rel=0.03)


def test_a_relative_error_of_10_is_warned_of(skdsi, quarters):
    assert "If you meant 10 %, write 10%" in skdsi(f"{quarters[0]} -o out --relative-error 10").err
