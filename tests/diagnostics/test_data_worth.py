import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdsi import ESMDARegressor, Observations, RelativeNoise, diagnostics
from skdsi.exceptions import InputError

PRIOR = np.minimum.outer(np.arange(1.0, 9), np.arange(1.0, 9))
EXISTING, PROPOSED, FORECAST = [0, 2, 3], [1, 5], [6, 7]
ERRORS = np.array([0.3, 0.6, 0.9, 0.5, 0.5])


@pytest.fixture(scope="module")
def priors():
    """Members whose covariance is exactly that of a random walk."""
    normal = np.random.default_rng(0).standard_normal((40, 8))
    white = np.linalg.qr(normal - normal.mean(axis=0))[0] * np.sqrt(39)
    return 10 + white.cumsum(axis=1)


def closed_form(rows, covariance):
    columns = np.array(EXISTING + PROPOSED)[rows]
    data = PRIOR[np.ix_(columns, columns)] + covariance[np.ix_(rows, rows)]
    posterior = PRIOR - PRIOR[:, columns] @ np.linalg.solve(data, PRIOR[columns])
    return np.sqrt(np.diag(posterior)[FORECAST].mean())


@pytest.mark.parametrize("correlation", [0.0, 0.7, -0.4])
def test_every_figure_has_its_linear_gaussian_closed_form(priors, correlation):
    covariance = np.diag(ERRORS**2)
    covariance[:3, :3] += correlation * (1 - np.eye(3)) * np.outer(ERRORS[:3], ERRORS[:3])
    observations = Observations([0.0] * 3, EXISTING, covariance[:3, :3])
    table = diagnostics.data_worth(
        priors, observations, FORECAST, proposed=PROPOSED, proposed_noise=0.5
    )
    assert table["kind"].tolist() == ["existing"] * 3 + ["proposed"] * 2
    assert_allclose(table["std_prior"], np.sqrt(7.5))
    for row, found in table.iterrows():
        others = [other for other in range(3) if other != row]
        expected = [closed_form(rows, covariance) for rows in ([row], others, [*others, row])]
        assert found[["std_alone", "std_without", "std_with"]].tolist() == pytest.approx(expected)
        assert found["worth"] == pytest.approx(1 - expected[2] / expected[1])


def test_a_forecast_is_a_series_labels_or_a_function(priors):
    columns = pd.MultiIndex.from_arrays([list("AAAAAABB"), range(8)])
    sampler = ESMDARegressor(observed=EXISTING, noise=0.5).fit(
        pd.DataFrame(priors, columns=columns)
    )
    expected = diagnostics.data_worth(sampler, [0.0] * 3, FORECAST)
    for forecast in ("B", ["B"], [("B", 6), ("B", 7)], lambda runs: runs["B"]):
        pd.testing.assert_frame_equal(diagnostics.data_worth(sampler, None, forecast), expected)


def test_a_missing_or_constant_measurement_is_worth_nothing(priors):
    observations = Observations([np.nan, 0.0, 10.0], EXISTING, 0.5)
    table = diagnostics.data_worth(priors * (np.arange(8) != 2), observations, FORECAST)
    assert table["worth"][:2].tolist() == [0, 0]
    assert table["std_without"][2] == pytest.approx(table["std_prior"][2])


def test_a_relative_error_of_a_proposal_applies_to_the_prior_mean(priors):
    table = diagnostics.data_worth(priors, None, 7, proposed=[3], proposed_noise=RelativeNoise(0.1))
    assert table["std_with"][0] == pytest.approx(np.sqrt(8 - 4**2 / (4 + 1)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "existing observations, or proposed"),
        ({"proposed": [1]}, "proposed_noise"),
        ({"proposed": [1], "proposed_noise": 0}, "error of 0"),
        ({"forecast": lambda runs: runs.mean(axis=0)}, "for every run"),
    ],
)
def test_an_incomplete_question_is_refused(priors, settings, message):
    with pytest.raises(InputError, match=message):
        diagnostics.data_worth(priors, None, **{"forecast": 7} | settings)
