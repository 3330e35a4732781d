"""The report blames the well that is at fault, and says what is likely wrong with it."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from skdsi import AutoSampler, ESMDARegressor, Observations, datasets, diagnostics, io
from skdsi._discrepancy.joint import Joint
from skdsi._report.report import Report
from skdsi.plotting import write_report

pytestmark = pytest.mark.filterwarnings(
    "ignore::skdsi.exceptions.InputWarning", "ignore::skdsi.exceptions.ConflictWarning"
)

BARRELS = "would fit if divided by 6.29, barrels for cubic metres."


def spoiled(table, pattern, times=1.0, plus=0.0, after=None):
    """A wrong unit scales the errors too, but a shut-in leaves them."""
    table, rows = table.copy(), table["series"].str.fullmatch(pattern)
    if after is not None:
        rows &= table["time"] > after
    table.loc[rows, "value"] = table.loc[rows, "value"] * times + plus
    table.loc[rows, "error"] *= abs(times) or 1
    return table


def doubts_of(sampler, table, **options):
    return Report(sampler.assimilate(table), **options).doubts


@pytest.fixture(scope="module")
def demo():
    data = datasets.load_pattern()
    return data.priors, data.observations.to_frame()


@pytest.fixture(scope="module")
def two_faults(demo):
    table = spoiled(spoiled(demo[1], ".*:P1", 6.29), ".*:P2", 0, after="2021-05-31")
    return AutoSampler(random_state=0).fit(demo[0]).assimilate(table)


@pytest.fixture(scope="module")
def aquifer():
    data = datasets.load_aquifer()
    return ESMDARegressor(random_state=0).fit(data.priors), data.observations.to_frame()


@pytest.fixture(scope="module")
def flood():
    """Four producers, and two injectors that replace what they take. The last run is the field."""
    rng, months = np.random.default_rng(0), pd.date_range("2020-01-01", periods=36, freq="MS")
    size, decline, split = np.exp(0.25 * rng.standard_normal((3, 101, 4, 1)))
    oil = size * [[400], [300], [200], [100]] * np.exp(-0.02 * decline * np.arange(36))
    water = oil.sum(axis=1, keepdims=True) * split[:, :2] / split[:, :2].sum(axis=1, keepdims=True)
    names = ["WWIR:I1", "WWIR:I2", "WOPR:P1", "WOPR:P2", "WOPR:P3", "WOPR:P4"]
    columns = pd.MultiIndex.from_product([names, months], names=["series", "time"])
    runs = pd.DataFrame(np.hstack([water, oil]).reshape(101, -1), columns=columns)
    runs.attrs["units"] = dict.fromkeys(names, "SM3/DAY")
    table = runs.iloc[-1].rename("value").reset_index().query("time < '2022'").copy()
    table["error"] = 0.05 * table["value"]
    table["value"] += table["error"] * rng.standard_normal(len(table))
    return runs.iloc[:-1], table


@pytest.fixture(scope="module", params=[AutoSampler, ESMDARegressor])
def sampler(request, flood):
    return request.param(random_state=0).fit(flood[0])


def test_the_two_faulty_wells_come_first_with_their_causes(two_faults):
    first, second = Report(two_faults).doubts
    assert first.headline == f"P1 {BARRELS}"
    assert second.headline.startswith("P2 has read 0 since June 2021, and the forecast assumes")
    never = (two_faults.samples["WOPR:P2"].loc[:, "2022-02":] == 0).all(axis=1).mean()
    said = int(re.search(r"In (\d+)\s% of the samples it is still shut", second.explanation)[1])
    assert said == pytest.approx(100 * never, abs=5)
    volume = two_faults.reserves("WOPR:P1").loc["total", "2P"]
    said = re.search(r"counts on about ([\d,]+) SM3", first.explanation)[1]
    assert float(said.replace(",", "")) == pytest.approx(volume, rel=0.15)


@pytest.mark.parametrize("well", ["I1", "I2", "P1", "P2", "P3", "P4"])
def test_a_fault_in_any_well_is_blamed_on_that_well_alone(sampler, flood, well):
    faults = {
        BARRELS: spoiled(flood[1], f".*:{well}", 6.29),
        "if multiplied by 6.29": spoiled(flood[1], f".*:{well}", 1 / 6.29),
        "has read 0 since June 2021": spoiled(flood[1], f".*:{well}", 0, after="2021-05-31"),
    }
    for words, table in faults.items():
        doubts = doubts_of(sampler, table)
        assert words in doubts[0].headline
        assert [each.subject for each in doubts if each.subject] == [well]


def test_a_clean_history_accuses_nobody(sampler, flood):
    assert not doubts_of(sampler, flood[1])


def test_faults_are_ranked_by_their_effect_on_the_headline(sampler, flood):
    table = spoiled(flood[1], ".*:(I1|P1|P4)", 0, after="2021-05-31")
    assert [each.subject for each in doubts_of(sampler, table)[:3]] == ["P1", "P4", "I1"]
    assert doubts_of(sampler, table, headline="WOPR:P4")[0].subject == "P4"


def test_a_whole_kind_in_a_wrong_unit_is_one_doubt(sampler, flood):
    doubts = doubts_of(sampler, spoiled(flood[1], "WOPR.*", 30.44))
    assert "WOPR would fit if divided by 30.4, a volume per month" in doubts[0].headline
    assert not any(each.subject for each in doubts[1:])


def test_a_factor_that_is_no_conversion_is_not_given_a_name(sampler, flood):
    headline = doubts_of(sampler, spoiled(flood[1], ".*:P1", 90))[0].headline
    factor = re.fullmatch(r"P1 would fit if divided by about ([\d.]+)\.", headline)[1]
    assert float(factor) == pytest.approx(90, rel=0.2)


def test_a_workover_is_dated_and_sized(sampler, flood):
    headline = doubts_of(sampler, spoiled(flood[1], ".*:P3", 2, after="2020-12-31"))[0].headline
    factor = re.match(r"WOPR:P3 rose to ([\d.]+) times .* around January 2021", headline)[1]
    assert float(factor) == pytest.approx(2, rel=0.1)


def test_level_shifts_that_have_ended_share_the_last_doubt(flood):
    table = spoiled(flood[1], ".*:P[12]", 4, after="2020-06-30")
    table = spoiled(table, ".*:P[12]", 1 / 4, after="2021-02-28")
    table = spoiled(table, ".*:P4", 0, after="2021-05-31")
    shut, past = doubts_of(AutoSampler(random_state=0).fit(flood[0]), table)[:2]
    assert shut.subject == "P4"
    assert re.fullmatch("WOPR:P[12], WOPR:P[12] had a level shift that has ended.", past.headline)
    assert past.explanation.count("from July 2020 to February 2021") == 2


@pytest.fixture(scope="module")
def wet(flood):
    """P1 makes water too, in every run from the first year on."""
    runs, table = flood[0].copy(), flood[1]
    arrivals = np.random.default_rng(1).uniform(0, 8, (len(runs), 1))
    for time, column in zip(
        runs["WOPR:P1"], np.maximum(np.arange(36) - arrivals, 0).T, strict=True
    ):
        runs["WWPR:P1", time] = 5 * column
    water = table.query("series == 'WOPR:P1'").assign(series="WWPR:P1", error=4.0)
    water["value"] = 5 * np.maximum(np.arange(len(water)) - 4.0, 0)
    return AutoSampler(random_state=0).fit(runs), pd.concat([table, water], ignore_index=True)


def test_water_that_has_not_broken_through_is_no_stop(wet):
    sampler, table = wet
    doubts = doubts_of(sampler, spoiled(table, "WWPR:P1", 0))
    assert not any("read 0" in each.headline or "shut" in str(each) for each in doubts)


@pytest.mark.parametrize(
    ("pattern", "after", "seen", "remedy"),
    [
        ("WOPR:P1", "2021-05-31", "WOPR:P1 has read 0 since June 2021 while the well", "the meter"),
        ("WOPR:P1", None, "WOPR:P1 has read 0 from the start while the well", "the meter"),
        (".*:P1", "2021-05-31", "P1 has read 0 since June 2021, and", "shut for good"),
        (".*:P1", None, "P1 has read 0 from the start, and", "not yet drilled"),
    ],
)
def test_a_well_is_shut_only_if_none_of_its_rates_flows(wet, pattern, after, seen, remedy):
    first = doubts_of(wet[0], spoiled(wet[1], pattern, 0, after=after))[0]
    assert first.headline.startswith(seen)
    assert remedy in first.explanation


def test_a_shut_in_that_the_runs_have_too_is_no_doubt(flood):
    runs, table = flood[0].copy(), spoiled(flood[1], ".*:P4", 0, after="2021-05-31")
    runs.loc[
        :, [name == "WOPR:P4" and time > pd.Timestamp("2021-05-31") for name, time in runs]
    ] = 0
    assert not doubts_of(AutoSampler(random_state=0).fit(runs), table)


def test_depths_given_for_heads_are_not_said_to_fit(aquifer):
    sampler, table = aquifer
    casings = table.groupby("series")["value"].transform("max") + 3
    first = doubts_of(sampler, table.assign(value=casings - table["value"]))[0]
    assert "fall when those rise" in first.headline
    assert "`reference_level=...`" in first.explanation
    assert "would fit" not in str(first)


@pytest.mark.parametrize("scatter", [0, 3, 6])
def test_an_offset_that_is_said_to_fit_does(aquifer, scatter):
    """With `scatter`, each well has a datum of its own, so that no one offset suits them all."""
    sampler, table = aquifer
    wells = pd.factorize(table["series"])[0]
    table = table.assign(value=table["value"] - 1234.5 + scatter * (wells % 3 - 1))
    said = re.search(r"Every .* raised by ([\d,.]+) m", doubts_of(sampler, table)[0].headline)
    assert said or scatter
    if said:
        mended = table.assign(value=table["value"] + float(said[1].replace(",", "")))
        assert (diagnostics.conflict(sampler, mended)["status"] == "conflict").mean() < 0.1


def test_daily_zeros_date_a_shut_in(flood):
    days = pd.date_range("2020-01-02", "2021-12-01")
    daily = flood[1].pivot(index="time", columns="series", values="value").reindex(days).bfill()
    table = daily.rename_axis("time").melt(ignore_index=False).reset_index().assign(error=10.0)
    table["value"] += 10 * np.random.default_rng(0).standard_normal(len(table))
    table = spoiled(table, ".*:P2", 0, after="2021-06-10")
    first = doubts_of(AutoSampler(random_state=0).fit(flood[0]), table)[0]
    assert first.headline.startswith("P2 has read 0 since June 2021")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"times": 1 / 0.3048}, r"MW3 would fit if divided by 3.28, feet for metres"),
        ({"plus": -10}, r"MW3 would fit if raised by (9\.[5-9]|10\.[0-5])\d? m"),
        ({"times": 0, "plus": 52.7, "after": "2021-10-01"}, r"MW3 has read exactly 52.7 m since"),
    ],
)
def test_faults_of_a_head_are_named(aquifer, fault, words):
    sampler, table = aquifer
    first, *rest = doubts_of(sampler, spoiled(table, "head:MW3", **fault))
    assert re.search(words, first.headline)
    assert not any(each.subject for each in rest)


def test_a_step_in_a_head_is_not_taken_for_a_wrong_datum(aquifer):
    sampler, table = aquifer
    step = {"plus": 0.7, "after": "2021-10-01"}
    first = doubts_of(sampler, spoiled(table, "head:MW7", **step))[0]
    assert re.match(r"head:MW7 rose by 0\.[67]\d* m around November 2021", first.headline)
    # Some runs have a like step at MW3, at another level.
    doubts = doubts_of(sampler, spoiled(table, "head:MW3", **step))
    assert not any("would fit" in each.headline for each in doubts)


def test_a_producer_that_reads_too_low_is_not_blamed_on_an_injector(demo):
    table = spoiled(demo[1], ".*:P7", 1 / 6.29)
    posterior = AutoSampler(random_state=0).fit(demo[0]).assimilate(table)
    assert (
        not posterior.observations.query("status == 'conflict'")["series"].str.contains(":I").any()
    )
    assert [each.subject for each in Report(posterior).doubts if each.subject] == ["P7"]


@pytest.mark.parametrize("run", [3, 5])
def test_a_weak_injector_is_not_put_down_to_a_unit(demo, run):
    """These two runs each have an injector that takes a fifth or less of what the rest suggest."""
    runs, table = demo
    values = runs.iloc[run][pd.MultiIndex.from_frame(table[["series", "time"]])].to_numpy()
    table = table.assign(value=values, error=np.maximum(0.1 * values, 1))
    assert not doubts_of(AutoSampler(random_state=0).fit(runs.iloc[15:]), table)


def test_no_promise_is_made_where_a_wrong_unit_could_pass(report, flood):
    runs, table = flood
    wide = runs.copy()
    wide["WOPR:P4"] *= np.exp(1.5 * np.random.default_rng(0).standard_normal((100, 1)))
    part = report(AutoSampler(random_state=0).fit(wide).assimilate(table))
    assert "None found" not in part("doubts") + part("key-points")
    assert re.search(r"could pass unseen in 1 of the 6 .* WOPR:P4\.", part("doubts"))
    assert "None found" in report(AutoSampler(random_state=0).fit(runs).assimilate(table))("doubts")


def test_the_first_sentence_counts_only_what_the_forecast_agrees_with(two_faults, tmp_path):
    write_report(two_faults, tmp_path / "report.html")
    text = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    counts = two_faults.observations["status"].value_counts()
    agreeing = int(re.search(r"agrees with ([\d,]+) of", text)[1].replace(",", ""))
    assert 0 <= counts["used"] + counts["no spread"] - agreeing < 20
    assert f"{counts['conflict']} are in conflict with the runs" in text
    assert f"{counts['outlier']} are set aside as outliers" in text


def test_ordinary_outliers_put_no_warning_on_a_workbook(flood, tmp_path):
    pytest.importorskip("openpyxl")
    table = flood[1].copy()
    table.iloc[10, table.columns.get_loc("value")] *= 10
    posterior = AutoSampler(random_state=0).fit(flood[0]).assimilate(table)
    io.write_workbook(posterior, tmp_path / "forecast.xlsx")
    sheets = pd.read_excel(tmp_path / "forecast.xlsx", sheet_name=["Summary", "Notes"])
    assert "Read with care" not in sheets["Summary"].to_csv()
    assert "set aside as outliers" in sheets["Notes"].to_csv()


def test_a_run_that_is_left_out_scores_as_if_it_were_the_field():
    """With more means than runs, where a run that stays in the covariance would hide."""
    table = np.vstack([np.full(200, 0.05), np.random.default_rng(1).standard_normal((31, 200))])
    joint, others = Joint(table), table[3:] / 0.05
    anomalies = (others - others.mean(axis=0)) / np.sqrt(len(others))
    gap = (joint.values[1] - joint.centre) * 30 / 29
    expected = np.linalg.solve(anomalies.T @ anomalies + np.eye(200), gap)
    np.testing.assert_allclose(joint.solved[1], expected, atol=1e-6)


def test_every_faulty_well_shows_on_screen_and_in_print(two_faults, make_frame, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    executable = shutil.which("chromium") or shutil.which("google-chrome")
    if not (executable and shutil.which("pdftotext")):
        pytest.skip("Chromium or pdftotext is not on PATH")
    runs = make_frame([f"WOPR:W{well}x" for well in range(14)])
    entries = [each for each in runs.columns if each[1].month <= 8]
    values = [100.0 * (time.month <= 4) for _, time in entries]
    many = ESMDARegressor(random_state=0).fit(runs).assimilate(Observations(values, entries, 5.0))
    expected = {
        two_faults: [f"P1 {BARRELS}", "P2 has read 0 since June 2021"],
        many: [f"W{well}x" for well in range(14)],
    }
    quiet = ["--disable-background-networking", "--disable-quic", "--disable-gpu"]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=quiet)
        page = browser.new_context(offline=True).new_page()
        for posterior, phrases in expected.items():
            write_report(posterior, tmp_path / "report.html", overwrite=True)
            page.goto((tmp_path / "report.html").as_uri())
            page.pdf(path=tmp_path / "report.pdf", page_ranges="1-2")
            command = ["pdftotext", tmp_path / "report.pdf", "-"]
            printed = " ".join(subprocess.check_output(command, text=True).split())
            printed = printed[
                printed.index("Faults in the") : printed.index("is how far its meter")
            ]
            for text in (page.inner_text("#doubts"), printed):
                assert [phrase for phrase in phrases if phrase not in text] == []
                assert "Check I" not in text
        browser.close()
