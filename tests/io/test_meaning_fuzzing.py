"""Any mix of tables and options gives observations or an InputError."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest

from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io import read_observations

NAMES = ["WOPR", "WOPR", "Oil", "WWCT", "WBHP", "LEVEL", "WOPT", "FOPR"]
UNITS = ["", "", "Sm3", "Sm3/d", "bbl/month", "m3/year", "ft bgs", "m", "barg", "tonnes"]
VALUES = ["0", "0", "5", "410.5", "12", "-9999", "1e30", "1e308", "", "<3", "-2"]
HOURS = ["0", "12", "24", "24", "25", "", "700"]
OPTIONS = {
    "relative_error": [0.1, 0.1, 0],
    "error_floor": [1],
    "volumes": ["day", "month", "year"],
    "dated_by": ["start", "end"],
    "basis": ["calendar"],
    "rename": [{"Oil": "WOPR"}, {"A": "B"}, {"Oil": "FOPR", "LEVEL": ""}, {"A": ""}],
    "units": [{"WOPR": "Sm3"}, {"*": "m"}, {"[": "kg"}],
    "reference_level": [40, {"A": 3}, {"LEVEL": 1e308}],
}


def times(rng):
    count, first = rng.choice([1, 2, 3, 6]), rng.choice(["2020-01-31", "2020-03-01", "1900-01-01"])
    dates = pd.date_range(first, periods=count, freq=rng.choice(["D", "MS", "ME", "6h", "YS", "W"]))
    return rng.choice(
        [
            *[("date", dates.astype(str))] * 4,
            ("date", dates.strftime("%Y-%m")),
            ("year", dates.year),
            (rng.choice(["days", "hours", "time"]), np.arange(count) * rng.choice([1, 30, 1e300])),
        ]
    )


def table(rng):
    heading, labels = times(rng)
    names = [f"{n} [{rng.choice(UNITS)}]".removesuffix(" []") for n in rng.sample(NAMES, 2)]
    rows = [
        [well, time, *rng.choices(VALUES[: rng.choice([5, 5, 11])], k=2), rng.choice(HOURS)]
        for well in "AB"[: rng.randint(1, 2)]
        for time in [*labels, *labels[: rng.random() < 0.1]]
    ]
    frame = pd.DataFrame(rows, columns=["well", heading, *names, "on stream hours"])
    return frame.iloc[:, : rng.choice([3, 4, 5])]


@pytest.mark.parametrize("seed", range(3))
def test_any_tables_and_options_give_a_result_or_a_refusal(seed):
    rng, n_read = random.Random(seed), 0
    for _ in range(100):
        options = {key: rng.choice(each) for key, each in OPTIONS.items() if rng.random() < 0.25}
        tables = [table(rng) for _ in range(rng.choice([1, 1, 2, 3]))]
        with collected(), warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                frame = read_observations(tables, **{"relative_error": 0.1} | options).to_frame()
            except InputError:
                continue
        used, n_read = frame.dropna(subset="value"), n_read + 1
        assert np.isfinite(used["value"]).all()
        assert (used["error"] > 0).all()
    assert n_read > 5
