"""`calibration` and `compare`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from skdsi import ESMDARegressor, Observations, diagnostics, io
from skdsi.exceptions import InputError, InputWarning

WHERE = Observations([0.0, 0.0], [("A", 2), ("A", 4)], [0.3, 0.5])


@pytest.fixture(scope="module")
def priors():
    """A is observed, B is independent of it, and C is constant."""
    walks = np.random.default_rng(0).standard_normal((400, 3, 6)).cumsum(axis=2)
    walks[:, 2] = 1
    columns = pd.MultiIndex.from_product([list("ABC"), range(1, 7)])
    return pd.DataFrame(walks.reshape(400, -1), columns=columns)


class Rescaled(ESMDARegressor):
    def __init__(self, spread=1.0, observed=None, noise=None, random_state=None):
        super().__init__(observed=observed, noise=noise, random_state=random_state)
        self.spread = spread

    def predict(self, X):
        samples = super().predict(X).to_numpy()
        return samples.mean(axis=0) + self.spread * (samples - samples.mean(axis=0))


def test_an_exact_sampler_is_calibrated_and_gains_what_theory_says(priors):
    table = diagnostics.calibration(ESMDARegressor(), priors, WHERE, n_truths=300)
    table = table.set_index("series")
    assert table.index.tolist() == ["A", "B", "(all)"]
    assert (np.abs(table["coverage"] - 0.8) < 3 * table["coverage_error"]).all()
    assert table["coverage_error"].between(0.01, np.sqrt(0.16 / 300) * 1.2).all()
    assert_allclose(table.filter(like="rank_").iloc[-1], 0.1, atol=0.04)

    at_day_4 = 1 / (1 / (2 + 1 / (1 / 2 + 1 / 0.3**2)) + 1 / 0.5**2)
    share = np.sqrt(at_day_4 + np.array([1, 2])).sum() / np.sqrt([5, 6]).sum()
    assert_allclose(table["crps"], [share, 1, (share + 1) / 2], atol=0.06)


@pytest.mark.parametrize(("spread", "coverage"), [(0.5, 0.478), (2.0, 0.990)])
def test_wrong_spread_shows_in_coverage_and_ranks(priors, spread, coverage):
    overall = diagnostics.calibration(Rescaled(spread), priors, WHERE).iloc[-1]
    assert overall["coverage"] == pytest.approx(coverage, abs=0.08)
    assert overall["rank_1"] + overall["rank_10"] == pytest.approx(1 - overall["coverage"])


@pytest.mark.parametrize("noise", [3.0, 1e3])
def test_rates_at_zero_that_the_data_hardly_move_stay_calibrated(priors, noise):
    rates = priors.clip(lower=0)
    sampler = ESMDARegressor(observed=[("A", 1)], noise=noise)
    overall = diagnostics.calibration(sampler, rates.mask(rates < 0.5, 0), n_truths=200).iloc[-1]
    assert overall["coverage"] == pytest.approx(0.8, abs=0.05)


def test_the_samplers_errors_follow_the_observations_order(priors):
    sampler = ESMDARegressor(observed=WHERE.observed[::-1], noise=[0.5, 0.3])
    first, second = (
        diagnostics.calibration(sampler, priors, where, n_truths=5)
        for where in (WHERE, Observations(WHERE.values, WHERE.observed))
    )
    assert first.equals(second)


def test_invalid_members_are_dropped_once_and_scenarios_follow_them(priors):
    spoilt, labels = priors.copy(), pd.Series(["a", "b"] * 200)
    spoilt.iloc[3, 0] = np.nan
    options = {"scenarios": labels, "n_truths": 5}
    with pytest.warns(InputWarning, match="Dropped 1 run") as caught:
        table = diagnostics.calibration(ESMDARegressor(drop_invalid=True), spoilt, WHERE, **options)
    assert len(caught) == 1
    assert table.equals(diagnostics.calibration(ESMDARegressor(), priors.drop(3), WHERE, **options))


def test_compare_ranks_the_exact_sampler_first_on_common_truths(priors):
    methods = {
        "wide": Rescaled(3),
        "exact": Rescaled(),
        "twin": Rescaled(),
        "narrow": Rescaled(0.1),
    }
    table = diagnostics.compare(priors, WHERE, methods, n_truths=50).set_index("method")
    assert table.index[:2].tolist() == ["exact", "twin"]
    assert (table.loc["twin", ["behind", "behind_error"]] == 0).all()
    assert (table["behind"] > 2 * table["behind_error"])[["wide", "narrow"]].all()
    alone = diagnostics.calibration(Rescaled(), priors, WHERE, n_truths=50).iloc[-1]
    assert table.loc["exact", "crps"] == pytest.approx(alone["crps"])


def test_compare_knows_the_quick_methods_by_default(priors):
    table = diagnostics.compare(priors[:60], WHERE, cv=2, n_truths=2)
    assert set(table["method"]) == {"auto", "hybrid", "esmda", "pca-esmda", "pca-rml"}
    assert table["crps"].is_monotonic_increasing


def test_compare_refuses_samplers_that_would_forecast_different_things(priors):
    methods = {name: ESMDARegressor(observed=[at], noise=1.0) for name, at in (("a", 0), ("b", 4))}
    with pytest.raises(InputError, match="different entries to forecast"):
        diagnostics.compare(priors, methods=methods, n_truths=2)


def test_a_flux_that_is_nearly_always_zero_does_not_decide_freybergs_score(shared):
    folder = shared / "public/pyemu-freyberg"
    priors = io.read_ensemble(folder / "freyberg6.0.obs.csv")
    observations = io.read_observations(folder / "freyberg6_run_ies.obs_data.csv")
    table = diagnostics.calibration(ESMDARegressor(), priors, observations, n_truths=25)
    crps = table.set_index("series")["crps"]
    assert crps["in_ghb_flx"] > 5
    assert crps["(all)"] == pytest.approx(crps.median(), abs=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"observations": None}, "Give `observations`"),
        ({"observations": [1.0, 2.0]}, "must be a skdsi.Observations"),
        ({"methods": []}, "no methods"),
        ({"methods": ["magic"]}, "Choose from auto"),
        ({"methods": [PCA()]}, "A sampler is needed"),
        ({"random_state": None}, "random_state must be"),
        ({"cv": 1}, "cv must be"),
        ({"cv": 401}, "too few"),
    ],
)
def test_senseless_requests_are_refused(priors, settings, message):
    with pytest.raises(InputError, match=message):
        diagnostics.compare(priors, **{"observations": WHERE} | settings)


def test_no_member_is_forecast_by_a_sampler_that_has_seen_it():
    # Among its own members, precise readings would single out the truth and give a CRPS of 0.
    unrelated = np.random.default_rng(0).standard_normal((40, 1, 70))
    where = Observations(np.zeros(60), range(60), 1e-3)
    alone = diagnostics.calibration(ESMDARegressor(), unrelated, where, n_truths=20)
    ranked = diagnostics.compare(unrelated, where, ["esmda"], n_truths=20)
    assert alone["crps"].iloc[-1] > 1
    assert ranked["crps"].iloc[0] > 1
    assert ESMDARegressor(observed=where).fit(unrelated).score(unrelated[:5]) < -1
