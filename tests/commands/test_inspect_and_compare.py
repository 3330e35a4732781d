import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi import diagnostics
from skdsi.io import read_ensemble, read_observations, write_ensemble


def test_inspect_describes_the_ensemble_and_writes_nothing(skdsi, priors, listing):
    priors["WBHP:A", pd.Timestamp("2020-01-01")] = 100.0
    priors.attrs["units"] = {"FOPR": "SM3/DAY"}
    write_ensemble(priors, "priors.parquet")
    before = listing()
    out = skdsi("inspect priors.parquet").out
    assert "Runs: 60 " in out
    assert "Times: 8, from 2020-01-01 to 2020-08-01" in out
    assert "Columns: 25, of which 1 " in out
    assert re.search(r"FOPR +SM3/DAY +8 ", out)
    assert "FOPR = WOPR:A + WOPR:B" in out
    assert "Observations" not in out
    assert listing() == before


def test_inspect_lists_what_a_forecast_would_refuse(skdsi, priors):
    priors.iloc[4, 2] = -1e15
    write_ensemble(priors, "priors.csv", layout="fmu", overwrite=True)
    lines = Path("priors.csv").read_text().splitlines()
    Path("priors.csv").write_text("\n".join(lines[:-3]))
    with open("obs.csv", "a") as file:
        file.write("WOPR:C,2020-03-01,65,5\nFOPR,2020-03-01,9000,5\n")
    out = skdsi("inspect priors.csv obs.csv").out
    assert "Left out: 2; a forecast needs --incomplete drop and --drop-invalid" in out
    assert re.search(r"4 +holds the fill value", out)
    assert "needs --drop-unmatched for 1 observation." in out
    assert "Together they conflict" in out
    rows = out.splitlines()[-5:]
    assert re.match(r" +FOPR .* conflict", rows[0])
    assert re.match(r" +WOPR:C .* missing .*Closest names", rows[1])


def test_inspect_stays_short_with_500_series(skdsi):
    names = [f"{kind}:W{well}" for kind in ("WOPR", "WBHP") for well in range(250)]
    columns = pd.MultiIndex.from_product([names, [30, 60]])
    values = np.random.default_rng(0).random((20, 1000))
    write_ensemble(pd.DataFrame(values, columns=columns), "many.parquet")
    out = skdsi("inspect many.parquet").out
    assert len(out.splitlines()) < 50
    assert re.search(r"WBHP:\* +250 ", out)
    assert re.search(r"WBHP:W249 +2 ", skdsi("inspect many.parquet --all").out)


def test_inspect_takes_columns_without_times(skdsi):
    np.save("flat.npy", np.random.default_rng(0).random((20, 100)))
    out = skdsi("inspect flat.npy").out
    assert "Times: none" in out
    assert "and 70 more" in out


def test_compare_prints_and_saves_the_ranking_of_the_library(skdsi, refusal, priors):
    line = "compare priors.csv obs.csv --method esmda --method pca-esmda --truths 10 --seed 2"
    out = skdsi(f"{line} -o out").out
    inputs = read_ensemble("priors.csv"), read_observations("obs.csv")
    expected = diagnostics.compare(*inputs, ["esmda", "pca-esmda"], n_truths=10, random_state=2)
    saved = pd.read_csv("out/comparison.csv")
    np.testing.assert_allclose(saved["crps"], expected["crps"])
    assert f"Best: --method {expected['method'][0]}." in out
    assert Path("out/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in refusal(f"{line} -o out")


def test_compare_gives_each_flag_to_the_methods_that_take_it(skdsi, priors, listing):
    before = listing()
    out = skdsi("compare priors.csv obs.csv --truths 5 --components 3 --localize --quiet").out
    methods = {line.split()[0] for line in out.splitlines()[1:]}
    assert methods == {"auto", "hybrid", "esmda", "pca-esmda", "pca-rml"}
    assert listing() == before


def test_inspect_names_a_wrong_unit_and_its_flag(skdsi, priors):
    history = priors.iloc[0].drop("FOPR").rename("value").reset_index()
    history.loc[history["series"] == "WOPR:A", "value"] *= 1000
    history.to_csv("obs.csv", index=False)
    out = skdsi("inspect priors.csv obs.csv --relative-error 5%").out
    assert re.search(r"A would fit if divided by 1,000.* --unit WOPR:A=UNIT", out)
    assert "agree with" not in out
    assert "--reference-level" not in out


def test_files_that_are_read_differently_are_shown_apart(skdsi):
    for name, heading in {"a": "A,note", "b": "A,note", "c": "C,note"}.items():
        Path(f"{name}.csv").write_text(f"date,{heading}\n2020-01-01,1,ok\n2020-01-02,2,ok\n")
    out = skdsi("inspect '?.csv' --error-floor 1").out
    assert re.findall("Observation file: (.*)", out) == ["a.csv, b.csv", "c.csv"]
    assert "differ" not in out


@pytest.mark.parametrize(("jump", "said"), [(8, "A fell by"), (45, "Many observations of A ")])
def test_inspect_names_a_series_whose_datum_changes(skdsi, jump, said):
    rng = np.random.default_rng(0)
    columns = pd.MultiIndex.from_product([["A", "B"], range(30)], names=["series", "days"])
    heads = 50 + 0.1 * rng.standard_normal((121, 60)).cumsum(axis=1) + rng.normal(size=(121, 1))
    write_ensemble(pd.DataFrame(heads[1:], columns=columns), "priors.csv")
    history = pd.Series(heads[0] + rng.normal(0, 0.05, 60), columns, name="value")
    history.iloc[12:30] -= jump
    history.reset_index().query("days < 24").to_csv("obs.csv", index=False)
    out = skdsi("inspect priors.csv obs.csv --error-floor 0.05").out
    assert said in out
    assert "agree with" not in out
