import html
import re
import warnings
from types import SimpleNamespace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from skdsi import ESMDARegressor, Observations, diagnostics
from skdsi.plotting import write_report

matplotlib.use("Agg")

DATES = pd.date_range("2020-01-31", periods=10, freq="ME")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def _walks(n_members, n_series, n_times=10):
    steps = np.random.default_rng(0).standard_normal((n_members, n_series, n_times))
    return 100 + steps.cumsum(axis=2)


def _frame(names, times=DATES, n_members=60):
    columns = pd.MultiIndex.from_product([names, times], names=["series", "time"])
    values = _walks(n_members, len(names), len(times)).reshape(n_members, -1)
    frame = pd.DataFrame(values, columns=columns)
    frame.attrs["units"] = dict.fromkeys(names, "m3/d")
    return frame


def _condition(priors, observed, values=None, sampler=None, noise=0.5, **fit):
    """The posterior, and the warnings on the way to it."""
    observations = Observations(values or [100.0] * len(observed), observed, noise)
    sampler = sampler or ESMDARegressor(drop_invalid=True, drop_unmatched=True, random_state=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = sampler.fit(priors, **fit).assimilate(observations)
    return posterior, [str(each.message) for each in caught]


@pytest.fixture(scope="session")
def make_frame():
    return _frame


@pytest.fixture(scope="session")
def condition():
    return _condition


@pytest.fixture(scope="session")
def priors():
    """Three wells, of which C is held at a target."""
    frame = _frame(["A", "C", "B"])
    frame.loc[:, "C"] = 7.0
    return frame


@pytest.fixture(scope="session")
def posterior(priors):
    return _condition(priors, [("B", DATES[2]), ("B", DATES[6])], [101.0, 102.5])[0]


@pytest.fixture
def report(tmp_path):
    """Write a report, and return a function that gives the text of a part of it."""

    def write(posterior, **options):
        write_report(posterior, tmp_path / "report.html", overwrite=True, **options)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")

        def part(name):
            markup = re.search(rf'<(section|dl) id="{name}">(.*?)</\1>', page, re.DOTALL)[2]
            return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())

        return part

    return write


@pytest.fixture
def with_outliers():
    """A posterior of 30 readings, of which the first get the given values and become outliers."""

    def make(values):
        priors = _frame(["A", "B", "D"])
        posterior = _condition(priors, range(30), list(priors.mean()), noise=2.0)[0]
        posterior.diagnostics["collapsed"], posterior._findings = False, ()
        for row, value in enumerate(values):
            posterior.observations.loc[row, ["value", "status"]] = value, "outlier"
        return posterior

    return make


def _in_form(form):
    """Priors, the entry that is observed, and the name of its series."""
    if form == "cube":
        return _walks(60, 2), 13, 1
    if form == "flat":
        return _walks(60, 2).reshape(60, -1), 13, slice(10, 20)
    if form == "narrow":
        return _walks(60, 1, 3)[:, 0], 1, 1
    if form == "plain":
        return pd.DataFrame(_walks(60, 1, 3)[:, 0], columns=["A", "B", "C"]), "B", "B"
    times = {
        "dated": DATES,
        "hourly": pd.date_range("2020-01-01", periods=10, freq="h"),
        "numeric": np.arange(10) * 0.25,
        "one time": DATES[:1],
    }[form]
    return _frame(["A", "B"], times), ("B", times[len(times) // 3]), "B"


@pytest.fixture(
    params=["dated", "hourly", "numeric", "one time", "plain", "cube", "flat", "narrow"],
)
def form(request):
    priors, entry, series = _in_form(request.param)
    posterior = _condition(priors, [entry], [100.25])[0]
    truth = priors.iloc[0] if isinstance(priors, pd.DataFrame) else priors[0]
    return SimpleNamespace(priors=priors, series=series, posterior=posterior, truth=truth)


@pytest.fixture(scope="session")
def mapped(priors):
    """A posterior with a map of 3 times, 2 layers, 4 rows from the south and 6 columns of 100 m.

    The first row of the first layer begins with an inactive cell, a dry one, one that is dry in
    some members, and one that only some have.
    """
    xarray = pytest.importorskip("xarray")
    noise = np.random.default_rng(1).normal(0, 0.3, (60, 3, 2, 4, 6))
    level = priors["B"].to_numpy()[:, :3, None, None, None]
    heads = level + noise + np.linspace(-2, 2, 48).reshape(2, 4, 6)
    heads[:, :, 0, 0, :2] = np.nan, -np.inf
    heads[::4, :, 0, 0, 2], heads[::2, :, 0, 0, 3] = -np.inf, np.nan
    x, y = np.meshgrid(1050 + 100 * np.arange(6), 5050 + 100 * np.arange(4))
    plan = {"x": x, "y": y, "area": np.full((4, 6), 100.0**2)}
    coords = {"time": DATES[:3], "layer": [1, 2], "row": np.arange(1, 5), "column": np.arange(1, 7)}
    head = xarray.DataArray(heads, coords, ["member", *coords])
    head = head.assign_coords({name: (("row", "column"), each) for name, each in plan.items()})
    head.attrs = {"units": "m", "wells": {"B": (1450, 5150)}}
    return _condition(priors, [("B", DATES[1])], [100.5], maps={"head": head})[0]


@pytest.fixture(scope="session")
def quarter():
    """A posterior of these wells, with keywords for its reserves, its change and its cases."""

    def make(wells):
        names = [f"WOPR:{well}" for well in wells]
        priors = _frame(names)
        observed = [[(name, date) for name in names for date in DATES[:n]] for n in (3, 6)]
        before, after = (_condition(priors, each, noise=0.3)[0] for each in observed)
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            parts = {
                "reserves": after.reserves("WOPR:*", groups={wells[0]: names}),
                "change": diagnostics.explain_change(None, before, after, "WOPR:*"),
                "cases": diagnostics.select_cases(after, {wells[0]: "WOPR:*"}),
            }
        return after, parts | {"notes": notes}

    return make
