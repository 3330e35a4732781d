"""Cases, where the right members are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import skdsi
from skdsi.diagnostics import select_cases
from skdsi.exceptions import InputError, InputWarning

COLUMNS = pd.MultiIndex.from_product([["WOPR:A", "WWPR:A"], [100.0, 200.0]])
READING = skdsi.Observations([100.0], [("WOPR:A", 100.0)], noise=3.0)
LEVELS = [10, 30, 50, 70, 90]


def posterior(planted):
    """The future does not depend on the past, and water falls as oil rises.

    Only the `planted` members have the measured past. Each has a twin with the wrong water.
    """
    rng = np.random.default_rng(0)
    oil = norm.ppf((np.arange(200) + 0.5) / 200).repeat(2)
    past = 100 + np.tile([-1, 1], 200) * rng.uniform(20, 30, 200).repeat(2)
    rows = dict(enumerate(np.c_[past, 50 + 5 * oil, 0 * oil, 50 - 5 * oil]))
    for level in planted:
        z = norm.ppf(level / 100)
        rows[f"wet {level}"] = [100, 50 + 5 * z, 0, 65 - 5 * z]
        rows[f"at {level}"] = [101, 50.1 + 5 * z, 0, 50 - 5 * z]
    priors = pd.DataFrame(list(rows.values()), list(map(str, rows)), COLUMNS)
    return skdsi.ESMDARegressor(random_state=0).fit(priors).assimilate(READING)


def test_the_planted_members_are_found():
    table = select_cases(posterior(LEVELS), {"oil": "WOPR:*", "water": "WWPR:*"})
    assert table["member"].to_dict() == {"low": "at 10", "mid": "at 50", "high": "at 90"}
    assert table["oil percentile"].tolist() == pytest.approx([10, 50, 90], abs=3)
    assert table["water percentile"].tolist() == pytest.approx([90, 50, 10], abs=3)
    tail = norm.cdf(norm.ppf(0.1) / 2)
    assert table["weight"].tolist() == pytest.approx([tail, 1 - 2 * tail, tail], abs=0.03)
    assert table["misfit"].tolist() == pytest.approx([1 / 3] * 3)
    assert table["produced_gap"].tolist() == pytest.approx([0.01] * 3)
    assert table["suitable"].all()


def test_any_number_of_cases():
    table = select_cases(posterior(LEVELS), ["WOPR:*", ("WWPR:A", 200)], 5)
    assert table["member"].tolist() == [f"at {level}" for level in LEVELS]
    assert table["weight"].sum() == pytest.approx(1)


def test_it_says_when_no_member_will_do():
    with pytest.warns(InputWarning, match="No run is suitable for 1 of the 3.*For high"):
        table = select_cases(posterior([10, 50]), "WOPR:*")
    assert table["suitable"].tolist() == [True, True, False]
    assert table.at["high", "WOPR:* percentile"] > 75
    assert abs(table.at["high", "produced_gap"]) >= 0.2
    assert "has already produced" in table.at["high", "note"]


@pytest.mark.parametrize(
    ("quantities", "n", "message"),
    [("WOPR:*", 401, "only 400"), ([], 3, "one or more"), (["WOPR:A"] * 2, 3, "of its own")],
)
def test_refusals(quantities, n, message):
    with pytest.raises(InputError, match=message):
        select_cases(posterior([]), quantities, n)
