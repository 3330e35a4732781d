"""From a file of logger readings to a forecast. ``loggers JOB FOLDER`` measures one job."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed import table
from benchmarks.speed.processes import run_python
from benchmarks.speed.worker import peak_bytes

_WELLS, _MEMBERS, _MONTHS = 4, 100, 60
_START = pd.Timestamp("2020-01-01")
_JOBS = {
    "pandas": "pandas.read_csv alone",
    "python": "skdsi, from the files to the posterior",
    "command": "skdsi forecast, with its checks and report",
}


def _heads(days: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
    level, fall, swing = rng.normal([[[20]], [[1]], [[0.5]]], [[[1]], [[0.3]], [[0.1]]], (3, n, 1))
    return level - fall * days / 600 + swing * np.sin(2 * np.pi * days / 365.25)


def write_files(folder: Path, n_readings: int) -> None:
    """Three years of heads in each well, at times that no two wells share."""
    rng, runs, readings = np.random.default_rng(0), {}, []
    steps = pd.date_range(_START, periods=_MONTHS, freq="MS")
    for well in range(_WELLS):
        days = np.sort(rng.uniform(0, 3 * 365, n_readings // _WELLS))
        heads = _heads(np.r_[(steps - _START).days, days], rng, 1)[0, _MONTHS:]
        members = _heads((steps - _START).days.to_numpy(), rng, _MEMBERS)
        runs |= {f"PZ{well}@{step:%Y-%m-%d}": members[:, at] for at, step in enumerate(steps)}
        times = (_START + pd.to_timedelta(days, "D")).floor("s")
        values = (heads + rng.normal(0, 0.01, len(days))).round(3)
        readings.append(pd.DataFrame({"well": f"PZ{well}", "date": times, "value": values}))
    pd.DataFrame(runs).rename_axis("member").to_csv(folder / "runs.csv")
    pd.concat(readings).to_csv(folder / "loggers.csv", index=False)


def report(folder: Path, n_readings: int = 10**6) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_files(folder, n_readings)
    title = f"{n_readings:,} logger readings in {_WELLS} wells, against monthly steps"
    table.heading(title, "work", "seconds", "x first row", "peak MiB of the process")
    first = None
    for job, name in _JOBS.items():
        printed = run_python("-m", "benchmarks.speed.loggers", job, folder)
        seconds, peak = map(float, printed.split()[-2:])
        first = first or seconds
        table.row(name, *map(table.figure, (seconds, seconds / first)), table.mebibytes(peak))


def _work(job: str, folder: Path) -> None:
    runs, readings = folder / "runs.csv", folder / "loggers.csv"
    if job == "pandas":
        pd.read_csv(readings, parse_dates=["date"])
    elif job == "python":
        import skdsi

        sampler = skdsi.AutoSampler(random_state=0).fit(skdsi.io.read_ensemble(runs))
        sampler.assimilate(skdsi.io.read_observations(readings, error_floor=0.05))
    else:
        from skdsi.cli import main

        flags = ["-o", folder / "out", "--overwrite", "--error-floor", 0.05, "--jobs", 1]
        if main(list(map(str, ["forecast", runs, readings, *flags]))):
            raise SystemExit("The command failed.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    began = time.process_time()
    _work(sys.argv[1], Path(sys.argv[2]))
    print(time.process_time() - began, peak_bytes())
