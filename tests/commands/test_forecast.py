import hashlib
import json
from argparse import Namespace
from pathlib import Path

import joblib
import numpy as np
import openpyxl
import pandas as pd
import pytest

from skdsi import CorrelatedNoise, ESMDARegressor, Observations, __version__
from skdsi._commands.checks import Checks, assimilate, why_not_calibrate
from skdsi._commands.console import Console
from skdsi._methods import METHODS, make_method
from skdsi.exceptions import InputWarning
from skdsi.io import read_ensemble, read_observations, write_ensemble


def record(folder="out"):
    return json.loads(Path(folder, "forecast.json").read_text())


def test_default_run_writes_a_whole_result_and_records_it(skdsi, priors):
    outcome = skdsi("forecast priors.csv obs.csv -o out")
    names = sorted(path.name for path in Path("out").iterdir())
    assert names == [
        *("calibration.csv", "discrepancy.csv", "forecast.json", "forecast.png"),
        *("observation_status.csv", "percentiles.csv", "report.html", "samples.csv"),
    ]
    assert all(name in outcome.out for name in names)
    assert outcome.err == ""
    header, first, *_ = Path("out/percentiles.csv").read_text().splitlines()
    assert header.startswith("series,time,p10,p50,p90,")
    assert first.startswith("WOPR:A,2020-01-01,")
    assert Path("out/forecast.png").read_bytes().startswith(b"\x89PNG")
    assert list(pd.read_csv("out/observation_status.csv")["status"]) == ["used"] * 3
    coverage = pd.read_csv("out/calibration.csv")["coverage"].iloc[-1]
    assert f"held {100 * coverage:.0f} %" in outcome.out

    facts = record()
    assert (facts["method"], facts["seed"], facts["files"]) == ("auto", 0, names)
    assert facts["versions"]["skdsi"] == __version__
    checksum = hashlib.sha256(Path("obs.csv").read_bytes()).hexdigest()
    assert facts["inputs"]["observations"]["sha256"] == checksum


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
@pytest.mark.parametrize("method", [name for name in METHODS if not name.startswith("rae")])
def test_samples_are_those_of_the_library(skdsi, forecast, method):
    skdsi(f"{forecast} -o out --method {method} --seed 7 --samples 40")
    sampler = make_method(method, n_samples=40, random_state=7).fit(read_ensemble("priors.csv"))
    np.testing.assert_allclose(
        read_ensemble("out/samples.csv"), sampler.predict(read_observations("obs.csv"))
    )
    assert record()["method"] == method


def test_help_offers_every_method():
    with pytest.raises(ValueError, match=f"Choose from {', '.join(METHODS)}\\."):
        make_method("?")


def test_reruns_agree_unless_the_seed_differs(skdsi, forecast):
    for name, flags in {"a": "", "b": "", "c": "--seed 1"}.items():
        skdsi(f"{forecast} -o {name} {flags}")
    a, b, c = (Path(name, "samples.csv").read_bytes() for name in "abc")
    assert a == b != c


def test_options_reach_the_sampler_and_the_errors(skdsi, forecast):
    Path("obs.csv").write_text("series,date,value\nWOPR:A,2020-02-01,100\nWOPR:A,2020-03-01,80\n")
    skdsi(
        f"{forecast} -o out --method esmda --localize --constraints "
        "--relative-error 5% --error-floor 4.5 --correlation-length 90"
    )
    labels = [("WOPR:A", "2020-02-01"), ("WOPR:A", "2020-03-01")]
    observations = Observations([100, 80], labels, CorrelatedNoise([5, 4.5], 90))
    sampler = ESMDARegressor(localization="correlation", constraints=True, random_state=0)
    expected = sampler.fit(read_ensemble("priors.csv")).predict(observations)
    np.testing.assert_allclose(read_ensemble("out/samples.csv"), expected)


def test_options_reach_the_reader_of_the_ensemble(skdsi, forecast):
    skdsi(f"{forecast} -o out --series '*:A' --series '*:B' --dates 2020-02-01,2020-03-01")
    table = pd.read_csv("out/percentiles.csv")
    assert list(table["series"]) == ["WOPR:A", "WOPR:A", "WOPR:B", "WOPR:B"]
    assert list(table["time"]) == ["2020-02-01", "2020-03-01"] * 2


def test_the_spelling_of_one_file_is_not_forced_on_the_other(skdsi, forecast):
    Path("obs.csv").write_text("series;date;value;error\nWOPR:A;02/03/2020;90,125;5\n")
    skdsi(f"{forecast} -o out --decimal , --dayfirst")
    (row,) = pd.read_csv("out/observation_status.csv").itertuples()
    assert (row.time, row.value, row.status) == ("2020-03-02", 90.125, "used")


@pytest.mark.parametrize(
    ("suffix", "layout", "heading"),
    [("csv", "pest", "real_name"), ("parquet", "fmu", "REAL"), ("xlsx", "wide", "member")],
)
def test_formats_and_layouts_hold_the_same_samples(skdsi, forecast, suffix, layout, heading):
    skdsi(f"{forecast} -o out --format {suffix} --layout {layout}")
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel}[suffix]
    assert read(f"out/samples.{suffix}").columns[0] == heading
    medians = read_ensemble(f"out/samples.{suffix}").median()
    np.testing.assert_allclose(medians, pd.read_csv("out/percentiles.csv")["p50"])
    np.testing.assert_allclose(medians, read(f"out/percentiles.{suffix}")["p50"])


def test_names_stay_text(skdsi, priors):
    names = {"WOPR:B": "=1+1", "FOPR": "<script>$\\x$"}
    write_ensemble(priors.rename(columns=names), "priors.csv", overwrite=True)
    Path("obs.csv").write_text("series,date,value,error\n=1+1,2020-03-01,65,5\n")
    skdsi("forecast priors.csv obs.csv -o out --format xlsx --no-calibration")
    cell = openpyxl.load_workbook("out/observation_status.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert "\n'=1+1," in Path("out/percentiles.csv").read_text()
    assert "<script>$" not in Path("out/report.html").read_text(encoding="utf-8")


def test_warnings_are_printed_once_and_reach_the_report(skdsi, forecast):
    with open("obs.csv", "a") as file:
        file.write("FOPR,2020-03-15,150,9\n")
    outcome = skdsi("forecast priors.csv obs.csv -o out --quiet --error-floor 6")
    assert outcome.out == ""
    floor, between = outcome.err.splitlines()
    assert floor.startswith("skdsi: warning: --error-floor 6.0 raises 3")
    assert "FOPR at 2020-03-15" in between
    assert "--error-floor 6.0 raises 3" in Path("out/report.html").read_text(encoding="utf-8")
    assert len(record()["warnings"]) == 2


def test_a_conflict_is_in_the_summary(skdsi, forecast):
    Path("obs.csv").write_text("series,date,value,error\nWOPR:A,2020-02-01,9000,5\n")
    assert "1 conflict; the prior cannot explain" in skdsi(f"{forecast} -o out").out
    assert record()["conflict"] is True


def test_bad_members_and_observations_are_left_out_on_request(skdsi, refusal, forecast, priors):
    priors.iloc[4, 2] = -1e15
    write_ensemble(priors, "priors.csv", overwrite=True)
    with open("obs.csv", "a") as file:
        file.write("WOPR:C,2020-03-01,65,5\n")
    assert "Use --drop-unmatched" in refusal(f"{forecast} -o out")
    assert "Use --drop-invalid" in refusal(f"{forecast} -o out --drop-unmatched")
    outcome = skdsi("forecast priors.csv obs.csv -o out --drop-unmatched --drop-invalid")
    assert "59 runs (1 dropped)" in outcome.out
    assert record()["observations"] == {"used": 3, "missing": 1}
    assert Path("out/calibration.csv").exists()


def test_the_verdict_tells_of_a_method_that_fails():
    unrelated = np.random.default_rng(0).standard_normal((30, 1, 60))
    observations = Observations(np.zeros(22), range(22), noise=0.01)
    sampler = ESMDARegressor(random_state=0).fit(unrelated)
    with pytest.warns(InputWarning):
        solved = assimilate(sampler, observations, None)
    flags = Namespace(calibration=True, jobs=None)
    verdict = Checks(sampler, *solved, observations, flags, Console()).calibration().verdict
    assert "too narrow" in verdict
    assert "worse than the prior" in verdict


def test_the_report_says_when_calibration_was_not_run(skdsi, forecast):
    skdsi(f"{forecast} -o out")
    assert "not run, as it was switched off" in Path("out/report.html").read_text(encoding="utf-8")
    assert not Path("out/calibration.csv").exists()


@pytest.mark.parametrize(
    ("method", "shape", "n_observations", "by_default"),
    [
        ("hybrid", (1000, 100_000), 2000, True),
        ("local", (100, 100_000), 50_000, True),
        ("pca-rml", (50, 100), 3, True),
        ("hybrid", (10, 2400), 17, False),
        ("hybrid", (500, 2400), 0, False),
        ("rae-esmda", (50, 100), 3, False),
    ],
)
def test_no_input_is_too_large_for_the_calibration(method, shape, n_observations, by_default):
    assert (why_not_calibrate(make_method(method), shape[0], n_observations) is None) == by_default


@pytest.mark.parametrize(("method", "n_wells", "n_times"), [("local", 54, 6), ("esmda", 60, 300)])
def test_large_input_is_tested_on_a_sample(skdsi, blank_figure, method, n_wells, n_times):
    rng, wells = np.random.default_rng(0), [f"WBHP:P{number}" for number in range(n_wells)]
    runs = 200 + rng.normal(0, 10, (61, n_wells, 1)) + rng.normal(0, 1, (61, n_wells, n_times))
    np.savez("priors.npz", runs=runs[1:], series=wells, times=np.arange(n_times))
    seen = slice(None) if method == "local" else slice(2)
    readings = {"series": wells[seen], "time": 1, "value": runs[0, seen, 1], "error": 3}
    pd.DataFrame(readings).to_csv("obs.csv", index=False)
    outcome = skdsi(f"forecast priors.npz obs.csv -o out --method {method} --format parquet")
    table = pd.read_parquet("out/calibration.parquet")
    assert "on a sample of the ensemble" in " ".join(outcome.out.split())
    assert 40 < len(table) - 1 < n_wells
    assert table["coverage"].iloc[-1] == pytest.approx(0.8, abs=0.1)


def test_a_gap_in_the_priors_is_reported_once(skdsi, refusal, forecast, priors):
    priors.iloc[3, 2] = np.nan
    write_ensemble(priors, "priors.csv", overwrite=True)
    assert "run 3 holds NaN" in refusal(f"{forecast} -o out")
    (warning,) = skdsi(f"{forecast} -o out --drop-invalid").err.splitlines()
    assert "run 3 holds NaN" in warning


@pytest.mark.parametrize("spelling", ["my client/data", "./my client//data", "{}/my client/data"])
@pytest.mark.parametrize("name", ["priors.csv", "pri*.csv"])
def test_the_report_names_files_but_not_their_folders(skdsi, forecast, folder, spelling, name):
    private = folder / "my client" / "data"
    private.mkdir(parents=True)
    Path("priors.csv").rename(private / "priors.csv")
    (private / "obs.csv").write_bytes("Målinger\n".encode("cp1252") + Path("obs.csv").read_bytes())
    place = spelling.format(folder.as_posix())
    outcome = skdsi(f"forecast '{place}/{name}' '{place}/obs.csv' -o out --no-calibration")
    assert "my client" in outcome.err
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "obs.csv, line 1 is not UTF-8" in report
    assert name in report
    assert "my client" not in report
    assert folder.name not in report


@pytest.mark.parametrize(("flag", "count"), [("--history", 8), ("--history 2020-02-15", 4)])
def test_the_history_in_the_runs_needs_no_second_file(skdsi, priors, blank_figure, flag, count):
    measured = priors[["WOPR:A", "WOPR:B"]].iloc[[0] * len(priors)].set_axis(priors.index)
    measured.loc[:, measured.columns.get_level_values("time") > "2020-04-01"] = 0
    measured = measured.rename(columns=lambda name: name.replace(":", "H:"), level="series")
    write_ensemble(pd.concat([priors, measured], axis=1), "runs.csv", layout="fmu")
    skdsi(f"forecast runs.csv {flag} --relative-error 10% --no-calibration -o out")
    status = pd.read_csv("out/observation_status.csv")
    assert len(status) == count
    assert status["value"][0] == pytest.approx(priors["WOPR:A"].iloc[0, 0])
    assert set(pd.read_csv("out/percentiles.csv")["series"]) == {"WOPR:A", "WOPR:B", "FOPR"}


@pytest.mark.parametrize(("n_wells", "groups"), [(7, None), (8, "well")])
def test_the_autoencoder_takes_many_wells_one_by_one(skdsi, priors, n_wells, groups):
    rates = {f"WOPR:P{k}": priors["WOPR:A"].sample(12, random_state=k) for k in range(n_wells)}
    runs = pd.concat({k: v.reset_index(drop=True) for k, v in rates.items()}, axis=1)
    write_ensemble(runs, "wells.csv")
    skdsi("fit wells.csv --method rae-esmda --components 1 -o model.joblib")
    assert joblib.load("model.joblib").transformer_.groups == groups


@pytest.mark.parametrize(
    ("flags", "is_on"),
    [
        ("", True),
        ("--no-discrepancy", False),
        ("--method esmda", False),
        ("--method esmda --discrepancy", True),
    ],
)
def test_the_discrepancy_is_learned_for_auto_unless_a_flag_says_otherwise(
    skdsi, forecast, flags, is_on
):
    skdsi(f"{forecast} -o out {flags}")
    assert Path("out/discrepancy.csv").exists() is is_on
