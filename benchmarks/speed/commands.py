"""The whole command, from files to files, in a process of its own."""

import json
import os
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed import cases, table
from benchmarks.speed.problem import Problem
from benchmarks.speed.processes import measure, run_python

_FORMATS = (("parquet", "--no-calibration"), ("csv", "--no-calibration"), ("parquet",))
_UNCHECKED = ("--no-calibration", "--no-backtest")
_REPEATS = 3


def write_inputs(problem: Problem) -> list[Path]:
    """The runs and the observations as files, with each series named as a well's oil rate."""
    names = np.array([f"WOPR:P{at}" for at in range(problem.shape[1])])
    paths = [problem.folder / "runs.npz", problem.folder / "observations.csv"]
    np.savez(paths[0], runs=problem.cube(), series=names, times=np.arange(problem.shape[2]) + 1)
    series, steps = np.divmod(problem.observed, problem.shape[2])
    rows = {"series": names[series], "time": steps + 1, "value": problem.values}
    pd.DataFrame(rows).assign(error=problem.noise).to_csv(paths[1], index=False)
    return paths


def _line(inputs: list[Path], *flags: str) -> list[str]:
    output = inputs[0].parent / "out"
    return ["-m", "skdsi", "forecast", *map(str, inputs), "-o", str(output), "--overwrite", *flags]


def _on_one_thread(inputs: list[Path], *flags: str) -> float:
    """CPU seconds, from the start of the interpreter."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run_python(*_line(inputs, "--jobs", "1", *flags))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _on_every_core(inputs: list[Path], *flags: str) -> tuple[float, int]:
    """Wall seconds, and the most resident bytes that it and its workers held together."""
    import psutil

    began, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([sys.executable, *_line(inputs, *flags)], **quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"The command failed on {inputs[0]}.")
    return time.perf_counter() - began, peak


def on_the_demo(folder: Path) -> None:
    run_python("-m", "skdsi", "demo", "-o", folder / "demo", *_UNCHECKED)
    inputs = [folder / "demo" / name for name in ("priors.csv", "observations.csv")]
    forecast = measure("ours:demo", cases.demo(folder / "problem"), repeat_for=5).seconds
    table.heading("The command on the demo", "work", "seconds", "x first row")
    table.row("one forecast in Python", table.figure(forecast), 1)
    for name, flags in (("without its checks", _UNCHECKED), ("with its checks", ())):
        seconds = min(_on_one_thread(inputs, *flags) for _ in range(_REPEATS))
        table.row(f"the command, {name}", *map(table.figure, (seconds, seconds / forecast)))


def checks_of(title: str, problems: dict[str, Problem]) -> None:
    """What the default checks add to the command, beside one forecast."""
    table.heading(title, "problem", "forecast, seconds", "checks, seconds", "x forecast")
    for name, problem in problems.items():
        inputs, forecast = write_inputs(problem), measure("ours:oil_rates", problem).seconds
        added = _on_one_thread(inputs) - _on_one_thread(inputs, *_UNCHECKED)
        table.row(name, *map(table.figure, (forecast, added, added / forecast)))


def on_many_wells(problem: Problem) -> None:
    title = f"The command on {problem.shape[1]:,} series, with {os.cpu_count()} cores"
    table.heading(title, "flags", "wall seconds", "x first row", "peak MiB, with workers")
    inputs, first = write_inputs(problem), None
    for flags in ((), ("--jobs", "1")):
        seconds, peak = _on_every_core(inputs, *flags)
        times = map(table.figure, (seconds, seconds / (first := first or seconds)))
        table.row(" ".join(flags) or "none", *times, table.mebibytes(peak))


def at_field_scale(problem: Problem) -> None:
    title = "The command on {:,} runs x {:,} series x {:,} steps".format(*problem.shape)
    table.heading(title, "flags", "wall seconds", "x first row", "calibration")
    inputs, first = write_inputs(problem), None
    for flags in _FORMATS:
        seconds, _ = _on_every_core(inputs, "--format", *flags)
        record = json.loads((problem.folder / "out/forecast.json").read_text())
        times = map(table.figure, (seconds, seconds / (first := first or seconds)))
        table.row(f"--format {' '.join(flags)}", *times, record["calibration"])
