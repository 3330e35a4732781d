import numpy as np
import pandas as pd
import pytest

from skdsi import AutoSampler, ESMDARegressor, Observations, diagnostics
from skdsi.exceptions import ConflictWarning, InputError

SHAPES = {
    "normal": lambda walks: walks,
    "skewed": np.exp,
    "mostly zero": lambda walks: np.maximum(walks - 1, 0),
}


def walks(n, rng, width=6):
    return rng.standard_normal((n, width)).cumsum(axis=1)


def alarms(table):
    flagged = table["status"] == "conflict"
    return flagged[:-1].any(), flagged.iloc[-1]


@pytest.mark.parametrize(("shape", "width"), [*((shape, 6) for shape in SHAPES), ("skewed", 80)])
def test_held_out_members_raise_false_alarms_at_the_stated_rate(shape, width):
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        runs = SHAPES[shape](walks(60, rng, width) * np.sqrt(6 / width))
        observations = Observations(runs[0] + 0.2 * rng.standard_normal(width), noise=0.2)
        found.append(alarms(diagnostics.conflict(runs[1:], observations, alpha=0.2)))
    # Three standard errors of 200 trials.
    assert np.mean(found, axis=0) == pytest.approx([0.2, 0.2], abs=0.085)


def test_one_bad_reading_is_found_and_named():
    rng = np.random.default_rng(0)
    sampler = ESMDARegressor(noise=0.2).fit(rng.standard_normal((500, 6)))
    for values in rng.standard_normal((10, 6)).clip(-2, 2):
        values[3] = 5.5
        table = diagnostics.conflict(sampler, values)
        assert table["status"][:-1].tolist() == ["used"] * 3 + ["conflict"] + ["used"] * 2
    assert table["deviation"][3] == pytest.approx(5.5 / np.hypot(1, 0.2), rel=0.1)


def test_readings_that_are_only_impossible_together_fail_the_joint_test():
    priors = walks(500, np.random.default_rng(0))
    observations = Observations([3.0, -3.0], [4, 5], 0.2)
    assert alarms(diagnostics.conflict(priors, observations)) == (False, True)
    with pytest.warns(ConflictWarning, match="no run comes close to them together"):
        assert ESMDARegressor().fit(priors).assimilate(observations).diagnostics["conflict"]


def test_a_drift_is_no_conflict_if_the_errors_are_known_to_drift():
    priors = 0.1 * np.random.default_rng(0).standard_normal((500, 20))
    independent, drifting = (
        alarms(diagnostics.conflict(priors, Observations(np.full(20, 1.8), noise=noise)))[1]
        for noise in (1.0, 0.9 + 0.1 * np.eye(20))
    )
    assert (independent, drifting) == (True, False)


def test_a_handful_of_members_flags_gross_misses_only():
    priors = np.random.default_rng(0).standard_normal((8, 2))
    table = diagnostics.conflict(priors, Observations([priors[:, 0].max() + 0.5, 50], noise=0.1))
    assert table["status"][:2].tolist() == ["used", "conflict"]


def test_observations_that_cannot_be_tested_keep_their_status():
    priors = walks(50, np.random.default_rng(0), 3) * [1, 0, 1]
    table = diagnostics.conflict(priors, Observations([np.nan, 0.0, 0.0], noise=1.0))
    assert table["status"].tolist() == ["missing", "no spread", "used", "used"]
    assert table["p_value"].isna().tolist() == [True, False, False, False]


def test_several_cases_are_refused():
    priors = walks(50, np.random.default_rng(0))
    with pytest.raises(InputError, match="one set of observations"):
        diagnostics.conflict(ESMDARegressor(noise=1.0).fit(priors), priors[:2])


@pytest.mark.parametrize("since", [0, 12])
def test_a_level_that_a_sampler_takes_out_still_counts(since):
    rng = np.random.default_rng(0)
    columns = pd.MultiIndex.from_product([["A", "B"], range(30)])
    runs = pd.DataFrame(50 + 0.1 * walks(121, rng, 60) + rng.normal(size=(121, 1)), columns=columns)
    values = runs.iloc[0][columns.get_level_values(1) < 24] + rng.normal(0, 0.05, 48)
    values.iloc[since:24] -= 8 if since else 45
    sampler, runs = AutoSampler(random_state=0).fit(runs[1:]), runs[1:][values.index]
    table = diagnostics.conflict(sampler, given := Observations(values, noise=0.05))
    expected = (values - runs.mean()) / np.hypot(runs.std(), 0.05)
    np.testing.assert_allclose(table["deviation"][:-1], expected)
    assert table["status"].iloc[-1] == "conflict"
    assert (table["p_value"].iloc[[*range(since, 24), -1]] < 0.01).all()
    assert ("follows a level shift" in table["note"][since]) == bool(since)
    with pytest.warns(ConflictWarning):
        assert sampler.assimilate(given).diagnostics["conflict_p_value"] < 0.01
