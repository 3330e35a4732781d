"""Outliers, the fit to the history, the choice of method, and the backtest."""

import copy
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from skdsi.exceptions import InputError
from skdsi.plotting import plot_backtest, plot_bands, plot_forecast


def backtest_table(forecast, prior=0.5, level=0.5, coverage=0.8):
    """Two cuts, with a series for each of the scores in `forecast`."""
    scores = {"forecast_crps": forecast, "prior_crps": prior, "level_crps": level}
    rows = pd.DataFrame({**scores, "coverage": coverage}).rename("<W{}>".format)
    rows.loc["(all)"] = rows.mean()
    rows = rows.assign(readings=500).reset_index(names="series")
    return pd.concat([rows.assign(cut=pd.Timestamp(year, 1, 1)) for year in (2020, 2021)])


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (backtest_table([0.2, 0.3] * 4), "None found"),
        (backtest_table([0.8, 0.9] * 4, level=1), "worse than the prior"),
        (backtest_table([0.8, 0.9] * 4, prior=1), "1.70 times as large. It did worse on <W"),
        (backtest_table([0.54, 0.55] * 4), "None found"),
        (backtest_table([0.2, 0.3, 2.5]), "Check <W2>"),
        (backtest_table([2.5], coverage=0.0), "Check <W0>"),
        (backtest_table([0.3] * 8, coverage=0.3), "bands are too narrow"),
        (backtest_table([0.3] * 3, coverage=0.3), "None found"),
        (backtest_table([0.3] * 900, coverage=0.7), "None found"),
    ],
)
def test_a_backtest_is_judged_by_series_not_by_readings(report, posterior, table, doubt):
    text = report(posterior, backtest=table)("doubts")
    assert doubt in text
    assert text.count("In the backtest") == (not doubt.startswith(("None found", "Check")))


def test_the_backtest_section_shows_the_cuts_and_the_worst_series(report, posterior):
    text = report(posterior, backtest=backtest_table([0.1] * 7 + [0.9], level=0.4))("backtest")
    assert "0.40 times the prior's and 0.50 times that of carrying the last observations" in text
    assert "2021-01-01 500 0.20 0.50 0.40 80 %" in text
    assert "Coverage <W7> 500 0.90" in text
    assert "5 worst of 8 series" in text
    assert "No backtest was run" in report(posterior)("doubts")
    with pytest.raises(InputError, match="Keep both"):
        report(posterior, backtest=backtest_table([0.1]).query("series == '(all)'"))


def test_the_backtest_figure_has_three_scores_for_each_cut_and_series():
    cuts, series = plot_backtest(backtest_table([0.1, 0.7], level=0.3))
    cuts.figure.canvas.draw()
    widths = [bar.get_width() for bar in cuts.patches]
    np.testing.assert_allclose(widths, np.repeat([0.4, 0.5, 0.3], 2))
    assert cuts.get_yticklabels()[0].get_text() == "2020-01-01\ncoverage 80 %"
    assert [text.get_text() for text in series.get_yticklabels()] == ["<W1>", "<W0>"]
    np.testing.assert_allclose(series.lines[0].get_xdata(), [0.7, 0.1])


def test_a_few_outliers_are_listed_and_many_are_a_doubt(report, with_outliers):
    part = report(with_outliers([1e6]))
    assert "None found" in part("doubts")
    assert "1 outlier among 30 observations, set aside: A at 2020-01-31" in part("fit")
    assert "Note A m3/d 2020-01-31 outlier 1,000,000" in part("observations")
    text = report(with_outliers([0.0] * 6))("doubts")
    assert "Outliers make up 20 % of the observations. These were set aside: A (6 " in text


def test_outliers_have_their_own_marks_and_leave_the_axis_alone(with_outliers):
    ax = plot_bands(with_outliers([1e6, 101.0, -1e6]), "A")
    assert 85 < min(ax.get_ylim()) < max(ax.get_ylim()) < 115
    marks = {each.get_label(): each.lines[0] for each in ax.containers}
    assert list(marks["Outlier"].get_ydata()) == [101.0]
    assert marks["Outlier, above the scale"].get_marker() == "^"
    assert marks["Outlier, below the scale"].get_marker() == "v"


def test_a_missed_series_is_named_once_and_drawn_first(report, with_outliers):
    posterior = with_outliers([])
    posterior.observations.loc[20:, "value"] = posterior.observations["p50"][20:] + 12
    posterior._fit = None
    part = report(posterior)
    assert part("doubts").count("D would fit if lowered by 1") == 1
    assert "Check D" not in part("doubts")
    assert "6.0 missed" in part("forecast")
    assert plot_forecast(posterior)[0].get_title() == "D"


def test_a_collapse_is_one_doubt_that_names_the_remedy(report, make_frame, condition):
    posterior, warned = condition(make_frame(["A", "B", "D"], n_members=12), range(20))
    assert any("too many" in each for each in warned)
    text = report(posterior, notes=warned)("doubts")
    assert text.count("too many") == 1
    assert "AutoSampler (--method auto)" in text


def test_the_choice_of_method_and_the_drift_are_shown(report, posterior):
    posterior = copy.deepcopy(posterior)
    posterior.diagnostics |= {
        "choice": "<local> scored best.",
        "drift": {"share": 0.4, "length": 271.3},
    }
    part = report(posterior)
    assert "<local> scored best." in part("method")
    assert "40 % of the variance of their errors persists, over about 271 days" in part("fit")


@pytest.mark.filterwarnings("ignore")
def test_a_posterior_of_the_first_release_has_a_report(report):
    saved = joblib.load(Path(__file__).parents[1] / "saved/format_1/posterior.joblib")
    assert "median misfit" in report(saved)("fit")
