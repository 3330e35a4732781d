import numpy as np
import pytest

from benchmarks.hindcast import History, main, score_series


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


def test_each_method_gets_a_row(folder, capsys):
    main([str(folder), "--methods", "esmda", "prior"])
    name, heading, esmda, prior = map(str.split, capsys.readouterr().out.strip().splitlines())
    assert (name, heading[0], esmda[0], prior[0]) == (["rising"], "crps", "esmda", "prior")
    assert float(esmda[1]) < 0.1 * float(prior[1])


def test_an_unknown_problem_is_refused(folder, capsys):
    with pytest.raises(SystemExit):
        main([str(folder), "--problems", "falling"])
    assert "holds these problems: rising" in capsys.readouterr().err
