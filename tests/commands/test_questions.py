import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi.io import read_ensemble, read_parameters, write_ensemble, write_parameters


@pytest.fixture
def planned(priors, blank_figure):
    """From April, well A is choked to a share of its rate."""
    choke = np.random.default_rng(1).uniform(0.2, 1, len(priors))
    runs = priors[["WOPR:A", "WOPR:B"]].copy()
    runs.iloc[:, 3:8] *= choke[:, None]
    write_ensemble(runs, "runs.csv", layout="fmu")
    table = pd.DataFrame({"choke": choke, "level": priors["WOPR:A"].iloc[:, 0]})
    write_parameters(table[["choke"]], "chokes.csv")
    write_parameters(table, "case", layout="fmu")
    write_parameters(table[["level"]], "case.0.par.csv", layout="pest")
    return "forecast runs.csv obs.csv --no-calibration"


def record(folder="out"):
    return json.loads(Path(folder, "forecast.json").read_text())


def test_a_plan_from_files_or_from_a_saved_model(skdsi, planned):
    skdsi(f"{planned} --controls chokes.csv --plan choke=0.9 -o out")
    skdsi("fit runs.csv --controls chokes.csv -o model.joblib")
    skdsi("predict model.joblib obs.csv --plan choke=0.3 --no-calibration -o low")
    high, low = (read_ensemble(f"{name}/samples.csv")["WOPR:A"] for name in ("out", "low"))
    assert (high / low).median().tolist() == pytest.approx([1] * 3 + [3] * 5, rel=0.1)
    assert "choke = 0.9" in Path("out/report.html").read_text()
    skdsi(f"{planned} --controls case --plan CHOKE=0.9 -o fmu")
    assert record("fmu")["headline"] == pytest.approx(record()["headline"])


def test_parameters_go_back_in_their_own_form(skdsi, planned):
    skdsi(f"{planned} --parameters case -o out")
    drawn = read_parameters("out/parameters")
    assert drawn.attrs["layout"] == "fmu"
    first = read_ensemble("out/samples.csv")["WOPR:A"].iloc[:, 0]
    assert drawn["level"].corr(first) > 0.75
    assert pd.read_csv("out/parameter_influence.csv")["parameter"][0] == "choke"
    skdsi(f"{planned} --parameters case.0.par.csv -o out --overwrite")
    assert not Path("out/parameters").exists()
    assert Path("out/parameters.csv").read_text().startswith("real_name,level\n")


def test_totals_values_limits_and_the_headline(skdsi, planned):
    flags = "--sum FOPR=WOPR:A+WOPR:B --cumulative FOPT=FOPR --limit 'FOPR<50' --title 'North <1>'"
    out = skdsi(f"{planned} {flags} -o out").out
    samples = read_ensemble("out/samples.csv")
    left = samples["FOPT"].iloc[:, -1] - samples["FOPT"].iloc[:, 2]
    assert out.startswith("Oil still to come from 2020-03-01 to 2020-08-01: P10 ")
    assert record()["headline"]["p50"] == pytest.approx(left.median())
    ever = (samples["FOPR"].iloc[:, 3:] < 50).any(axis=1).mean()
    assert 0 < pd.read_csv("out/chances.csv")["ever"].iloc[-1] == pytest.approx(ever)
    assert "<h1>North &lt;1&gt;</h1>" in Path("out/report.html").read_text()
    skdsi(f"{planned} --price 'WOPR:*=2' --discount 0% -o out --overwrite")
    assert (record()["headline"]["name"], record()["headline"]["p50"]) == (
        "NPV",
        pytest.approx(2 * left.median()),
    )
    page = Path("out/report.html").read_text()
    for text in ("Net present value (NPV)", "WOPR:* earns 2 per", "not discounted", "Oil still to"):
        assert text in page
    assert not Path("out/chances.csv").exists()
    skdsi(f"{planned} --headline wopr:b -o out --overwrite")
    assert record()["headline"]["p50"] == pytest.approx(samples["WOPR:B"].iloc[:, -1].median())


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--plan choke=1", 2, "--plan needs --controls"),
        ("--controls chokes.csv --plan choke", 2, "NAME=VALUE"),
        ("--discount 8%", 2, "needs a --price"),
        ("--limit WOPR:A=5", 1, "A limit is written as"),
        ("--limit 'WOPR:C>5'", 1, "No series matches WOPR:C"),
        ("--headline 'WOPR:*'", 1, "several series"),
        ("--sum WOPR:A=WOPR:B", 1, "already"),
        ("--parameters absent.csv", 1, "does not exist"),
    ],
)
def test_a_faulty_question_is_refused_before_the_fit(
    refusal, planned, no_fitting, flags, status, words
):
    assert words in refusal(f"{planned} {flags} -o out", status)
