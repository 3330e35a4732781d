import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi._commands import progress, results
from skdsi.cli import main
from skdsi.io import write_ensemble


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SKDSI_TRACEBACK", raising=False)
    # What a test finds on stderr must not depend on the speed of the machine.
    monkeypatch.setattr(progress, "FIRST_LOG_SECONDS", 3600)
    return tmp_path


@pytest.fixture
def skdsi(capsys):
    """Run a command line, and expect it to succeed."""

    def run(line, status=0):
        outcome = Outcome(main(shlex.split(line)), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def listing(folder):
    """Everything under the working folder, with the content of files."""
    return lambda: {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def refusal(skdsi, listing):
    """Run a command line, expect one line of error and no trace on disk, and return the line."""

    def run(line, status=1):
        before = listing()
        outcome = skdsi(line, status)
        (message,) = outcome.err.splitlines()
        assert message.startswith("skdsi: error: ")
        assert "`" not in message
        assert outcome.out == ""
        assert listing() == before
        return message

    return run


@pytest.fixture
def priors(folder):
    """Two declining wells and their sum, as priors.csv, and three observations, as obs.csv."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("2020-01-01", periods=8, freq="MS")
    level, decline = rng.lognormal([[[4.6]], [[-2.0]]], 0.3, (2, 2, 60))[..., None]
    rates = level * np.exp(-decline * np.arange(8) + rng.normal(0, 0.02, (2, 60, 8)))
    series = {"WOPR:A": rates[0], "WOPR:B": rates[1], "FOPR": rates.sum(axis=0)}
    frames = {name: pd.DataFrame(values, columns=dates) for name, values in series.items()}
    frame = pd.concat(frames, axis=1, names=["series", "time"])
    write_ensemble(frame, "priors.csv", layout="fmu")
    Path("obs.csv").write_text(
        "series,date,value,error\n"
        "WOPR:A,2020-02-01,100.5,5\nWOPR:A,2020-03-01,90,5\nWOPR:B,2020-03-01,65,5\n"
    )
    return frame


@pytest.fixture
def blank_figure(monkeypatch):
    """Drawing takes most of the time of a small forecast."""
    from matplotlib.figure import Figure

    def plot(*_, **__):
        axes = Figure((0.5, 0.5)).subplots()
        axes.set_axis_off()
        return axes

    monkeypatch.setattr(results, "plot_panels", plot)


@pytest.fixture
def forecast(priors, blank_figure):
    """The beginning of a quick command line."""
    return "forecast priors.csv obs.csv --no-calibration"


@pytest.fixture
def no_fitting(monkeypatch):
    """For refusals that have to come before the long work."""
    monkeypatch.setattr(
        "skdsi._conditioning.sampler.Sampler.fit", lambda *_: pytest.fail("It fitted.")
    )
