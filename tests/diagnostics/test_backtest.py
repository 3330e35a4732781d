import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.decomposition import PCA

from skdsi import (
    CorrelatedNoise,
    ESMDARegressor,
    ModelError,
    Observations,
    RelativeNoise,
    make_pipeline,
)
from skdsi.diagnostics import backtest, calibration
from skdsi.exceptions import InputError

SCORES = ["forecast_crps", "prior_crps", "level_crps"]
DATES = pd.date_range("2020-01-01", periods=16, freq="MS")
LABELS = [(name, date) for name in "AB" for date in DATES[:12]]


def walks(n_members, n_series=2, seed=0):
    return np.random.default_rng(seed).standard_normal((n_members, n_series, 16)).cumsum(axis=2)


def overall(table):
    return table[table["series"] == "(all)"].reset_index(drop=True)


@pytest.fixture(scope="module")
def priors():
    columns = pd.MultiIndex.from_product([["A", "B"], DATES], names=["series", "time"])
    frame = pd.DataFrame(50 + walks(200).reshape(200, -1), columns=columns)
    frame.attrs["start"] = DATES[0]
    return frame


@pytest.fixture
def values():
    return 50 + walks(1, seed=1)[0, :, :12].ravel()


def run(priors, values, noise=0.5, labels=LABELS, cuts=3, **settings):
    history = Observations(values, labels, noise)
    return backtest(ESMDARegressor(**settings), priors, history, cuts=cuts)


def gaussian_crps(mean, deviation, value):
    z = (value - mean) / deviation
    return deviation * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def test_scores_are_those_of_the_linear_gaussian_closed_form():
    values = np.array([0.4, 1.0, 0.2, 1.5, 2.4, 2.0, 3.1, 1.2, 2.2, 5.9])
    history = Observations(values, range(10), noise=1.0)
    row = backtest(ESMDARegressor(), walks(8000, 1), history, cuts=[5]).iloc[0]

    covariance = np.minimum.outer(*[np.arange(1.0, 11)] * 2) + np.eye(10)
    gain = np.linalg.solve(covariance[:6, :6], covariance[:6, 6:]).T
    before = np.diag(covariance)[6:]
    mean, deviation = gain @ values[:6], np.sqrt(before - np.diag(gain @ covariance[:6, 6:]))
    rivals = (mean, deviation), (0, np.sqrt(before)), (np.median(values[1:6]), 1.0)
    expected = [gaussian_crps(*each, values[6:]).mean() / before.mean() ** 0.5 for each in rivals]
    np.testing.assert_allclose(row[SCORES].to_numpy(float), expected, rtol=0.04)
    assert row["coverage"] == np.mean(np.abs(values[6:] - mean) < 1.2816 * deviation) == 0.75


def test_it_sees_a_wrong_simulator_that_calibration_does_not():
    rng = np.random.default_rng(0)
    heights, decline = rng.normal(100, 10, (301, 8, 1)), np.exp(-0.06 * np.arange(16))
    priors, observed = heights[1:] * decline, np.ones((8, 16), bool)
    right, wrong = (
        Observations((heights[0] * shape + rng.normal(0, 2, (8, 16))).ravel(), observed, 2.0)
        for shape in (decline, np.maximum(decline, decline[4]))
    )
    sound, faulty = (overall(backtest(ESMDARegressor(), priors, each)) for each in (right, wrong))
    assert (sound["forecast_crps"] < 0.8 * sound[SCORES[1:]].min(axis=1)).all()
    assert sound["coverage"].mean() == pytest.approx(0.8, abs=0.12)
    assert (faulty["forecast_crps"] > 3 * faulty["level_crps"]).all()
    assert faulty["coverage"].max() < 0.1
    unseen = calibration(ESMDARegressor(), priors, wrong, n_truths=30).iloc[-1]
    assert unseen["coverage"] == pytest.approx(0.8, abs=0.1)


def test_nothing_after_a_cut_reaches_its_forecast(priors, values, monkeypatch):
    seen, predict = [], ESMDARegressor.predict

    def spy(self, history):
        seen.append(predict(self, history))
        return seen[-1]

    monkeypatch.setattr(ESMDARegressor, "predict", spy)
    is_later = np.tile(np.arange(12) > 5, 2)
    run(priors, values + 30 * is_later, RelativeNoise(0.01), cuts=[DATES[5]])
    early = [label for label, later in zip(LABELS, is_later, strict=True) if not later]
    sampler = ESMDARegressor(random_state=0).fit(priors)
    expected = predict(sampler, Observations(values[~is_later], early, RelativeNoise(0.01)))
    pd.testing.assert_frame_equal(*seen, expected)


def test_the_table_has_each_series_and_their_mean_at_each_cut(priors, values):
    table = run(priors, values)
    assert list(table.columns) == ["cut", "series", "readings", *SCORES, "coverage"]
    assert list(table["series"]) == ["A", "B", "(all)"] * 3
    assert list(overall(table)["cut"]) == list(DATES[[5, 7, 9]])
    assert list(table["readings"]) == [6, 6, 12, 4, 4, 8, 2, 2, 4]
    np.testing.assert_allclose(table[SCORES][:2].mean(), table[SCORES].iloc[2])
    pd.testing.assert_frame_equal(run(priors, values, cuts=["2020-10-01", DATES[7], 152]), table)


def test_units_do_not_matter(priors, values):
    factor = np.repeat([1, 1e6], 12)
    scaled = run(priors * np.repeat([1, 1e6], 16), values * factor, 0.5 * factor)
    pd.testing.assert_frame_equal(scaled, run(priors, values))


@pytest.mark.filterwarnings("error")
def test_a_gross_reading_has_a_bounded_cost_and_leaves_the_level(priors, values):
    values[:12] = 50.0
    clean = run(priors, values, cuts=[DATES[5]]).iloc[0]
    values[5] = 5e3
    assert run(priors, values, cuts=[DATES[5]])["level_crps"][0] == clean["level_crps"]
    values[[5, 8]] = 50.0, 5e9
    gross = run(priors, values, cuts=[DATES[5]]).iloc[0]
    assert (gross[SCORES] - clean[SCORES]).between(0, 3 / 6).all()


@pytest.mark.parametrize(
    "noise",
    [np.full(24, 0.5), 0.25 * np.eye(24), RelativeNoise(0.0, 0.5), CorrelatedNoise(0.5, 1e-3)],
)
def test_every_way_to_state_the_same_errors_gives_the_same_table(priors, values, noise):
    pd.testing.assert_frame_equal(run(priors, values, noise), run(priors, values))


def test_a_relative_error_is_a_share_of_the_prediction_not_of_the_reading(priors, values):
    values[6:12] = 400.0
    assert run(priors, values, RelativeNoise(0.9), cuts=[DATES[5]])["coverage"][0] == 0


def test_a_known_model_error_is_allowed_for(priors, values):
    plain = run(priors, values)
    for error in (ModelError(bias=7.0), ModelError.from_pairs(priors[:5], priors[:5] + 7.0)):
        shifted = run(priors, values + 7, model_error=error)
        np.testing.assert_allclose(shifted[SCORES], plain[SCORES], rtol=1e-6)
    values[10:12] += 6
    for covariance in (100.0, 100 * np.eye(24)):
        assert run(priors, values, model_error=ModelError(0, covariance))["coverage"].min() == 1


def test_readings_may_be_absent_unmatched_between_steps_or_start_late(priors, values):
    values[12:19] = np.nan
    labels = [*LABELS, ("Z", DATES[14]), ("A", "2020-07-15")]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = run(priors, [*values, 1, 50], labels=labels, cuts=[DATES[5]], drop_unmatched=True)
    assert list(table["readings"]) == [7, 5, 12]
    assert table["level_crps"][1] == table["prior_crps"][1]
    assert table.notna().all(axis=None)


def test_a_cube_gives_the_scores_of_its_frame(priors, values):
    mask = np.tile(np.arange(16) < 12, (2, 1))
    table = run(priors.to_numpy().reshape(-1, 2, 16), values, labels=mask)
    assert list(table["cut"].unique()) == [5, 7, 9]
    np.testing.assert_allclose(table[SCORES], run(priors, values)[SCORES])


def test_a_fit_is_reused_only_if_it_is_of_these_priors(priors, values, monkeypatch):
    history, expected = Observations(values, LABELS, 0.5), run(priors, values)
    other = ESMDARegressor(random_state=0).fit(priors + 9)
    pd.testing.assert_frame_equal(backtest(other, priors, history), expected)
    assert other.priors_.mean() > 55
    fitted = ESMDARegressor(observed=history, random_state=0).fit(priors)
    monkeypatch.setattr(ESMDARegressor, "fit", lambda *_: pytest.fail("It fitted."))
    pd.testing.assert_frame_equal(backtest(fitted, priors), expected)


def test_pipelines_scenarios_and_jobs(priors, values):
    history, labels = Observations(values, LABELS, 0.5), np.arange(200) % 2
    expected = backtest(ESMDARegressor(PCA(8)), priors, history, scenarios=labels)
    pipeline = make_pipeline(PCA(8), ESMDARegressor(random_state=0))
    pd.testing.assert_frame_equal(backtest(pipeline, priors, history, scenarios=labels), expected)
    pipeline.fit(priors, scenarios=labels)
    pd.testing.assert_frame_equal(backtest(pipeline, priors, history, n_jobs=2), expected)


@pytest.mark.parametrize(
    ("cuts", "words"),
    [
        (0, "at least 1"),
        ([], "a count or a list"),
        ("2020-03-01", "a count or a list"),
        ([DATES[11]], "both sides. They run from 2020-01-01 to 2020-12-01"),
        (["2019-01-01"], "both sides"),
    ],
)
def test_unusable_cuts_are_refused(priors, values, cuts, words):
    with pytest.raises(InputError, match=words):
        run(priors, values, cuts=cuts)


def test_a_history_that_cannot_be_cut_is_refused(priors, values):
    with pytest.raises(InputError, match=r"too short.*There are 3"):
        run(priors, values[:3], labels=LABELS[:3])
    with pytest.raises(InputError, match="needs observations with times"):
        run(priors.to_numpy(), values, labels=range(24))
    with pytest.raises(InputError, match="is a date"):
        run(walks(20), values[:9], labels=range(9), cuts=["2020-01-01"])
    with pytest.raises(InputError, match="A sampler is needed"):
        backtest(PCA(), priors, Observations(values, LABELS, 0.5))
