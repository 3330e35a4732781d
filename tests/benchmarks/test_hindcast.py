import numpy as np
import pandas as pd
import pytest

from benchmarks.hindcast import History, Scores, main, score_series, score_totals


@pytest.fixture
def folder(tmp_path):
    """One well that rises by 1 a day, which the runs do too, each from its own level."""
    time = np.arange(20.0)
    arrays = {"series": ["HEAD:A"] * 20, "measured": time, "error": np.full(20, 1e-3), "cuts": [9]}
    priors = time + np.random.default_rng(0).standard_normal((40, 1))
    np.savez(tmp_path / "rising.npz", priors=priors, time=time, **arrays)
    return tmp_path


def test_a_forecast_that_is_off_by_one_gets_the_scores_worked_out_by_hand(folder):
    history, samples = History.read(folder / "rising.npz"), np.tile(np.arange(1.0, 21), (50, 1))
    (row,) = score_series(history, 9, samples, np.random.default_rng(0))
    # The readings 0 to 9 lie 10 below the later ones on average, and 3.3 from each other.
    assert row["crps"] == pytest.approx(1 / (10 - 3.3 / 2), rel=0.03)
    assert (row["coverage"], row["volume"], row["squares"]) == (0, 0, 10)


def test_a_total_counts_every_well_of_its_quantity_and_only_later_observations():
    readings = pd.DataFrame(
        {
            "series": ["OIL:A"] * 3 + ["OIL:B"] * 3 + ["GAS:A"] * 3,
            "time": [1, 2, 3] * 3,
            "measured": [9, 1, 2, np.nan, np.nan, 2, 9, 10, 10],
            "error": 0.0,
        }
    )
    samples = np.arange(11.0)[:, None] * np.ones(9)
    history = History(pd.DataFrame(samples), readings, np.array([1]))
    gas, oil = score_totals(history, 1, samples, np.random.default_rng(0))
    # Three later oil observations add up to 5, and sample k gives 3 k for them.
    assert [oil[key] for key in ("P10", "P50", "P90")] == pytest.approx([3 / 5, 15 / 5, 27 / 5])
    assert (oil["rank"], gas["rank"], gas["P50"]) == (2 / 11, 10 / 11, 0.5)


def test_coverage_is_split_by_the_time_since_the_cut_and_by_side():
    time = np.arange(-5, 9) * 200.0
    measured = np.select([time <= 0, time < 366, time < 1096], [time / 1e4 + 0.2, 0, 5], -5)
    readings = pd.DataFrame({"series": "HEAD:A", "time": time, "measured": measured, "error": 0.1})
    runs = pd.DataFrame(np.linspace(-1, 1, 21)[:, None] * np.ones(len(time)))
    scores = Scores.of("prior", History(runs, readings, np.array([0])), 0, 0)
    assert scores.by_horizon().idxmax(axis=1).to_dict() == {
        "year 1": "inside",
        "years 2 and 3": "above",
        "later": "below",
    }


def test_details_follow_for_the_method_that_is_named(folder, capsys):
    main([str(folder), "--methods", "prior", "--details", "esmda"])
    printed = capsys.readouterr().out
    assert "rising, esmda: totals" in printed
    assert "HEAD:A" in printed
    assert "rising, prior" not in printed


def test_each_method_gets_a_row(folder, capsys):
    main([str(folder), "--methods", "esmda", "prior"])
    name, heading, esmda, prior = map(str.split, capsys.readouterr().out.strip().splitlines())
    assert (name, heading[0], esmda[0], prior[0]) == (["rising"], "crps", "esmda", "prior")
    assert float(esmda[1]) < 0.1 * float(prior[1])


def test_an_unknown_problem_is_refused(folder, capsys):
    with pytest.raises(SystemExit):
        main([str(folder), "--problems", "falling"])
    assert "holds these problems: rising" in capsys.readouterr().err
