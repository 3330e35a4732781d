"""What it costs to write the report of a large field, and to open it in Chromium."""

import shutil
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.speed import table

if TYPE_CHECKING:
    from skdsi import Posterior

_RUNS, _TIMES, _OBSERVED, _OPENINGS = 100, 100, 50, 3
# The second frame begins when the first has been painted.
_PAINTED = """() => new Promise((done) =>
    requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now()))))"""


def posterior_of(n_series: int) -> "Posterior":
    """Declining wells with monthly observations. ESMDA is quick, and the page is no smaller."""
    import skdsi

    rng = np.random.default_rng(0)
    shared = rng.normal(0, 0.01, (_RUNS + 1, 8)) @ rng.standard_normal((8, n_series))
    rates = 100 * np.exp((shared[..., None] / 5 - 0.01) * np.arange(_TIMES) + 5 * shared[..., None])
    names = [f"WOPR:P{number + 1}" for number in range(n_series)]
    dates = pd.date_range("2015-01-01", periods=_TIMES, freq="MS")
    columns = pd.MultiIndex.from_product([names, dates], names=["series", "time"])
    priors = pd.DataFrame(rates[1:].reshape(_RUNS, -1), columns=columns)
    observed = np.flatnonzero(np.arange(len(columns)) % _TIMES < _OBSERVED)
    values = rates[0].ravel()[observed] + rng.normal(0, 3, len(observed))
    with warnings.catch_warnings(action="ignore"):
        sampler = skdsi.ESMDARegressor(random_state=0).fit(priors)
        return sampler.assimilate(skdsi.Observations(values, observed, 3.0))


def seconds_to_open(path: Path) -> float | None:
    """By the clock, until the page is painted with its charts. None if there is no browser."""
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        return None
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    if (executable := next(filter(None, found), None)) is None:
        return None
    quiet, times = ["--disable-background-networking", "--disable-quic", "--disable-gpu"], []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=quiet)
        for _ in range(_OPENINGS):
            page = browser.new_context(offline=True).new_page()
            page.goto(path.resolve().as_uri())
            times.append(page.evaluate(_PAINTED) / 1000)
            page.wait_for_selector("#chart .median", state="attached")
            page.close()
        browser.close()
    return min(times)


def report(folder: Path) -> None:
    from skdsi.plotting import write_report

    columns = "series", "observations", "MiB", "seconds to write", "seconds to open, by the clock"
    table.heading("The report of a large field", *columns)
    for n_series in (40, 1000):
        posterior, path = posterior_of(n_series), folder / f"{n_series}.html"
        began = time.process_time()
        with threadpool_limits(1):
            write_report(posterior, path)
        written, opened = time.process_time() - began, seconds_to_open(path)
        table.row(
            f"{n_series:,}",
            f"{len(posterior.observations):,}",
            table.mebibytes(path.stat().st_size),
            table.figure(written),
            "needs Chromium and Playwright" if opened is None else table.figure(opened),
        )
