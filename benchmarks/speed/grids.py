"""The cost of maps. ``grids JOB FOLDER [CELLS]`` measures one job."""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import maps
from benchmarks.speed import table
from benchmarks.speed.processes import run_python
from benchmarks.speed.worker import peak_bytes
from skdsi import AutoSampler

_CASES = {"drawdown": maps.aquifer, "saturation": maps.waterflood}
_FEW_CELLS = 2000


def report(folder: Path, sizes: tuple[int, ...] = (10**4, 10**5, 10**6)) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    columns = "map", "wells alone", "the map beyond that", "AdaptiveESMDA", "x as long as the map"
    table.heading(f"Seconds for all samples of {_FEW_CELLS:,} active cells", *columns)
    for name in _CASES:
        wells, cells, peer = _measure("small", name)
        table.row(name, *map(table.figure, (wells, cells, peer, peer / cells)))
    columns = "map", "cells", "seconds", "microseconds a cell", "peak MiB of the process"
    table.heading("Fit, forecast and percentiles, from a memory-mapped file", *columns)
    for name in _CASES:
        for size in sizes:
            seconds, peak = _measure("large", name, str(size), folder)
            figures = map(table.figure, (seconds, 1e6 * seconds / size))
            table.row(name, f"{size:,}", *figures, table.mebibytes(peak))


def _measure(*arguments: str | Path) -> list[float]:
    printed = run_python("-m", "benchmarks.speed.grids", *arguments)
    return list(map(float, printed.splitlines()[-1].split()))


def _best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def _small(problem: maps.Problem, name: str) -> tuple[float, ...]:
    cells = problem.maps[name].reshape(len(problem.runs), -1)
    active = np.resize(np.flatnonzero(np.isfinite(cells[0])), _FEW_CELLS)
    problem = replace(problem, maps={name: cells[:, active]})
    readings, runs = problem.readings(maps.N_MEMBERS), problem.runs[: maps.N_MEMBERS]
    sampler = AutoSampler(observed=problem.observed, noise=problem.error, random_state=0).fit(runs)
    ours, peer = maps.with_maps(problem, name), maps.with_adaptive_esmda(problem, name)
    wells = _best_time(lambda: sampler.assimilate(readings))
    return wells, _best_time(lambda: ours(readings)) - wells, _best_time(lambda: peer(readings), 2)


def _large(problem: maps.Problem, name: str, size: int, path: Path) -> tuple[float, ...]:
    """The map is repeated to fill the cells. Nothing in the work gains from that."""
    shape = maps.N_MEMBERS, size
    file = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    for row, run in zip(file, problem.maps[name], strict=False):
        row[:] = np.resize(run, size)
    del file, row
    sampler = AutoSampler(observed=problem.observed, noise=problem.error, random_state=0)

    def work() -> None:
        sampler.fit(problem.runs[: maps.N_MEMBERS], maps={name: np.load(path, mmap_mode="r")})
        sampler.assimilate(problem.readings(maps.N_MEMBERS)).maps[name].percentiles()

    return _best_time(work, 1), peak_bytes()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, quantity, *more = sys.argv[1:]
    case = _CASES[quantity](maps.N_MEMBERS + 1)
    if job == "small":
        print(*_small(case, quantity))
    else:
        print(*_large(case, quantity, int(more[0]), Path(more[1], "cells.npy")))
