"""What changed between two forecasts, on wells whose rates are constant and normal."""

import json

import numpy as np
import pandas as pd
import pytest

import skdsi
from skdsi.cli import main
from skdsi.datasets import load_pattern
from skdsi.diagnostics import explain_change
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_result

START = pd.Timestamp("2020-01-01")
DATES = pd.date_range(START, periods=13, freq="30D")[1:]
WELLS = ["WOPR:A", "WOPR:B", "WOPR:C"]

pytestmark = pytest.mark.filterwarnings("ignore")


def runs(wells=WELLS, dates=DATES, n=400, seed=0):
    """Rates of 100 +- 10, with exactly those moments."""
    white = np.random.default_rng(seed).normal(size=(n, len(wells)))
    white = np.linalg.qr(white - white.mean(axis=0))[0] * np.sqrt(n - 1)
    columns = pd.MultiIndex.from_product([wells, dates], names=["series", "time"])
    frame = pd.DataFrame((100 + 10 * white).repeat(len(dates), axis=1), columns=columns)
    frame.attrs = {"start": START.isoformat(), "units": dict.fromkeys(wells, "m3/day")}
    return frame


def readings(later=None):
    """Three readings of 100 in each well, and three more at the `later` rates."""
    rows = [(well, date, 100.0) for well in WELLS for date in DATES[:3]]
    for well, rate in zip(WELLS, later, strict=True) if later else ():
        rows += [(well, date, rate) for date in DATES[3:6]]
    table = pd.DataFrame(rows, columns=["series", "time", "value"]).assign(error=10.0)
    return table.sort_values(["series", "time"], ignore_index=True)


BEFORE, AFTER = readings(), readings([100.0, 86.0, 107.0])


@pytest.fixture(scope="module")
def sampler():
    return skdsi.ESMDARegressor(random_state=0).fit(runs())


@pytest.fixture(scope="module")
def forecasts(sampler):
    return sampler.assimilate(BEFORE), sampler.assimilate(AFTER)


def assert_adds_up(change):
    for table in (change.waterfall, change.window):
        assert table["value"].iloc[:-1].sum() == pytest.approx(table["value"].iloc[-1], rel=1e-10)


def test_the_parts_are_those_of_the_kalman_update(sampler):
    change = explain_change(sampler, BEFORE, AFTER, "WOPR:*")
    # Three of the seven equal opinions are new, and 180 days are left.
    expected = {"WOPR:B": -14 * 3 / 7 * 180, "WOPR:C": 7 * 3 / 7 * 180, "WOPR:A": 0}
    assert list(change.by_well.index) == list(expected)
    assert change.by_well.to_dict() == pytest.approx(expected, abs=10)
    assert change.waterfall.loc[WELLS, "within_noise"].tolist() == [True, False, False]
    assert change.period["produced"].tolist() == pytest.approx([9000, 7740, 9630])
    assert change.window.at["forecast for the period", "value"] == pytest.approx(-27000, abs=20)
    assert (change.start, change.end, change.unit) == (DATES[2], DATES[5], "m3")
    assert change.revised.empty
    assert not change.notes
    assert_adds_up(change)


def test_shared_draws_leave_less_noise(sampler, forecasts):
    more = pd.concat([AFTER.iloc[[3]], BEFORE])
    shared = explain_change(sampler, BEFORE, more, "WOPR:B").waterfall
    plain = explain_change(sampler, forecasts[0], more, "WOPR:B").waterfall
    assert shared.at["WOPR:B", "noise"] < plain.at["WOPR:B", "noise"] / 3
    assert not explain_change(sampler, AFTER, AFTER, "WOPR:*").by_well.any()


@pytest.mark.parametrize("rate", [0.0, 0.1])
def test_the_window_joins_the_two_headlines(forecasts, rate):
    prices = {"WOPR:*": 400, "WOPR:C": -20}
    change = explain_change(None, *forecasts, prices, discount=rate)
    for name, each in zip(["old headline", "new headline"], forecasts, strict=True):
        value = each.with_discounted_sum("NPV", prices, rate).samples["NPV"].to_numpy()
        assert change.window.at[name, "value"] == pytest.approx(value.mean())
        assert change.percentiles.at[name, "p50"] == pytest.approx(np.median(value))
    assert ("less discounting" in change.window.index) == bool(rate)
    assert_adds_up(change)


def test_totals_values_and_functions_move_as_the_rates_do(forecasts):
    both = [each.with_cumulative("FOPT", "WOPR:*") for each in forecasts]
    revision = explain_change(None, *both, "WOPR:*").by_well
    assert explain_change(None, *both, "FOPT").by_well["FOPT"] == pytest.approx(revision.sum())
    at_a_time = explain_change(None, *both, ("WOPR:*", DATES[8]))
    assert (180 * at_a_time.by_well).to_dict() == pytest.approx(revision.to_dict(), abs=1e-6)
    own = explain_change(None, *both, lambda samples: samples["WOPR:B"].iloc[:, -1])
    assert 180 * own.by_well.item() == pytest.approx(revision["WOPR:B"])
    assert_adds_up(own)


def test_new_readings_are_scored_against_the_old_bands(sampler, forecasts):
    scores = explain_change(sampler, forecasts[0], readings([100, 80, 116]), "WOPR:*").scores
    assert list(scores.index) == ["WOPR:B", "WOPR:C", "WOPR:A"]
    assert scores[["below", "above", "inside"]].to_numpy().tolist() == (3 * np.eye(3)).tolist()
    # The forecast's standard deviation is 5, and a reading's is 10.
    assert scores.at["WOPR:B", "gap"] == pytest.approx(-20 / np.hypot(5, 10), abs=0.1)


def test_revised_readings_are_named(sampler):
    after = AFTER.drop(index=6)
    after.loc[0, "value"] = 95
    with pytest.warns(InputWarning, match=r"WOPR:A at 2020-01-31 \(100 to 95\).*\(withdrawn\)"):
        change = explain_change(sampler, BEFORE, after, "WOPR:*")
    assert change.revised["series"].tolist() == ["WOPR:A", "WOPR:B"]


def test_other_runs_with_a_new_well_and_a_later_end(forecasts):
    longer = runs([*WELLS, "WOPR:D"], pd.date_range(DATES[0], periods=15, freq="30D"), 300, 1) + 1
    sampler = skdsi.ESMDARegressor(random_state=0).fit(longer)
    change = explain_change(sampler, forecasts[0], AFTER, "WOPR:*")
    assert change.by_well["WOPR:D"] == pytest.approx(101 * 180, rel=0.01)
    assert change.window.at["another end of the runs", "value"] == pytest.approx(36000, rel=0.02)
    assert "runs have changed" in str(change)
    assert "WOPR:D, so the new forecast's estimate" in str(change)
    assert_adds_up(change)


def test_daily_readings_with_downtime_count_as_measured(sampler):
    days = pd.date_range(START, periods=171)[1:]
    values = np.random.default_rng(0).normal(100, 3, len(days))
    values[120:140] = 0
    table = pd.DataFrame({"series": "WOPR:A", "time": days, "value": values, "error": 5.0})
    change = explain_change(sampler, table[:80], table, "WOPR:A")
    assert change.period["produced"].item() == pytest.approx(values[80:].sum())
    assert change.revised.empty
    assert_adds_up(change)


@pytest.mark.parametrize(
    ("order", "series", "keywords", "message"),
    [
        (-1, "WOPR:*", {}, "order of time"),
        (1, "WGPR:*", {}, "No series matches"),
        (1, ("WOPR:A", DATES[8]), {"discount": 0.1}, "not a rate or a total"),
        (1, lambda samples: 1.0, {}, "for each of the 400"),
    ],
)
def test_refusals(forecasts, order, series, keywords, message):
    with pytest.raises(InputError, match=message):
        explain_change(None, *forecasts[::order], series, **keywords)


def test_readings_at_the_old_p50_leave_the_demo_alone_and_a_halved_well_leads():
    data = load_pattern()
    sampler = skdsi.AutoSampler(random_state=0).fit(data.priors)
    before = data.observations.to_frame()
    old = sampler.assimilate(before)
    new = old.percentiles().query("'2022-01-01' < time <= '2022-04-01'")
    new = new[new["series"].isin(before["series"])].rename(columns={"p50": "value"})
    floors = new["series"].map(before.groupby("series")["error"].min())

    def change_with(values):
        more = new[["series", "time"]].assign(value=values, error=np.maximum(values / 10, floors))
        return explain_change(sampler, old, pd.concat([before, more]), "WOPR:*")

    levels = change_with(new["value"]).percentiles["p50"]
    assert abs(levels["change"]) < 0.005 * levels["before"]
    halved = change_with(new["value"].where(new["series"] != "WOPR:P9", new["value"] / 2))
    assert halved.by_well.index[0] == halved.scores.index[0] == "WOPR:P9"


def forecast_into(folder, *flags):
    skdsi.io.write_ensemble(runs(n=60), folder / "runs.csv")
    BEFORE.to_csv(folder / "readings.csv", index=False)
    words = ["forecast", folder / "runs.csv", folder / "readings.csv", "-o", folder / "out"]
    words += ["--method", "esmda", "--start", "2020-01-01", "--no-calibration", "--no-backtest"]
    assert not main([*map(str, words), *flags])
    return folder / "out"


@pytest.mark.parametrize("layout", ["wide", "fmu", "pest"])
def test_a_result_folder_gives_its_own_headline(tmp_path, sampler, layout):
    folder = forecast_into(tmp_path, "--layout", layout)
    change = explain_change(sampler, read_result(folder), AFTER, "WOPR:*")
    headline = json.loads((folder / "forecast.json").read_text())["headline"]
    assert change.percentiles.at["old headline", "p50"] == pytest.approx(headline["p50"])
    assert change.by_well.index[0] == "WOPR:B"
    assert change.scores["readings"].tolist() == [3, 3, 3]
    assert change.revised.empty

    lines = (folder / "samples.csv").read_text().splitlines(keepends=True)
    (folder / "samples.csv").write_text("".join(lines[:25]))
    with pytest.raises(InputError, match="but 60 were drawn"):
        read_result(folder)
    with pytest.raises(InputError, match=r"has no forecast\.json"):
        read_result(tmp_path)
