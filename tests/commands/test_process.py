import io
import os
import subprocess
import sys
import threading

import pytest

from skdsi import __version__
from skdsi._commands import progress
from skdsi._commands.console import Console
from skdsi._commands.progress import Progress
from skdsi._support.progress import counting


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "skdsi", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "skdsi.cli" in loaded
    assert not loaded & {"torch", "matplotlib", "sklearn", "pandas", "numpy"}
    assert "skdsi demo -o demo" in done.stdout


@pytest.mark.parametrize("command", ["demo", "forecast", "inspect", "compare", "fit", "predict"])
def test_every_command_has_help_with_examples(skdsi, command):
    out = skdsi(f"{command} --help").out
    assert f"examples:\n  skdsi {command} " in out
    assert ("trust" in out) == (command in ("fit", "predict"))


def test_version_and_no_arguments(skdsi):
    assert skdsi("--version").out == f"skdsi {__version__}\n"
    assert skdsi("").out == skdsi("--help").out


def test_a_closed_pipe_is_one_line(priors):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "skdsi", "inspect", "priors.csv", "--quiet"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.returncode == 141
    assert done.stderr == "skdsi: error: The output was closed before all of it was printed.\n"


def test_names_survive_a_console_that_lacks_their_letters(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    Console().show("WOPR:Å")
    assert sys.stdout.buffer.getvalue().strip() == b"WOPR:\\xc5"


def test_a_log_gets_whole_lines_with_the_librarys_count():
    log = io.StringIO()
    with Progress("Training", log) as stage, counting("Epochs", 4, "epoch", True) as count:
        count(3, "")
        with counting("Work within it", 9, "step", False) as inner:
            inner(8, "")
        stage.report()
        stage.interrupt("a warning")
    line, warning = log.getvalue().split("\n")[:-1]
    assert line.startswith("Training: 3 of 4, ")
    assert "\r" not in line
    assert warning == "a warning"


def test_a_terminal_gets_one_line_that_is_erased():
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    with Progress("Reading", terminal) as stage:
        stage.report()
    *_, drawn, blank, rest = terminal.getvalue().split("\r")
    assert drawn.startswith("Reading: ")
    assert (blank, rest) == (" " * len(drawn), "")


def test_a_stage_reports_by_itself_while_it_lasts(monkeypatch):
    reported = threading.Event()
    monkeypatch.setattr(progress, "FIRST_LOG_SECONDS", 0)
    monkeypatch.setattr(Progress, "report", lambda _: reported.set())
    with Console().stage("Reading"):
        assert reported.wait(60)
