"""The estimate by which a job is refused, against the real peak of resident memory.

Each job has a process of its own: ``python -m benchmarks.speed.memory PROBLEM SAMPLES WORDS...``.
"""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.speed import cases, table
from benchmarks.speed.problem import Problem
from benchmarks.speed.processes import run_python
from benchmarks.speed.worker import peak_bytes

_METHODS = ("auto", "local", "esmda", "localized", "hybrid", "pca-esmda", "pca-rml", "rejection")
_COMMANDS = (
    "--method auto",
    "--method esmda --format parquet",
    "--method esmda --format parquet --layout fmu",
)
# Runs, series, times, observed times and samples.
_SIZES = {
    "20,000 samples": (100, 20, 100, 5, 20_000),
    "60,000 columns": (100, 60, 1000, 10, 400),
    "4,000 runs": (4000, 10, 200, 10, 4000),
    "12,000 observations": (300, 40, 400, 300, 300),
}


def report(folder: Path) -> None:
    problems = {}
    for name, (n_runs, n_series, n_times, n_read, _) in _SIZES.items():
        arguments = n_series, n_times, n_read, 0.05
        problems[name] = _with_runs(cases.declining_wells(folder / name, *arguments), n_runs)
    table.heading("Memory: the estimate over the real peak, and that peak in MiB", "job", *_SIZES)
    for job in (*_METHODS, *(f"forecast {flags}" for flags in _COMMANDS)):
        cells = []
        for name, problem in problems.items():
            words = problem.folder, str(_SIZES[name][-1]), *job.split()
            estimate, peak = map(float, run_python("-m", __name__, *words).split()[-2:])
            cells.append(f"{estimate / peak:.2f}, {table.mebibytes(peak)}")
        table.row(job, *cells)


def _with_runs(problem: Problem, count: int) -> Problem:
    """The problem with `count` runs, each a blend of two of its own with a little scatter."""
    rng, runs = np.random.default_rng(0), problem.cube()
    share = rng.random((count, 1, 1))
    first, second = (runs[rng.integers(len(runs), size=count)] for _ in range(2))
    blends = first**share * second ** (1 - share) * rng.normal(1, 0.003, first.shape)
    names = ("observed", "values", "noise", "scored", "exact")
    arrays = {name: getattr(problem, name) for name in names}
    return Problem.write(problem.folder / "blends", blends, **arrays)


def _of_sampler(problem: Problem, n_samples: int, method: str) -> tuple[float, int]:
    """The peak is that beyond the imports."""
    from skdsi import ESMDARegressor
    from skdsi._conditioning.memory import Job
    from skdsi._methods import make_method

    is_localized = method == "localized"
    sampler = ESMDARegressor(localization="correlation") if is_localized else make_method(method)
    sampler.set_params(observed=problem.observed, noise=problem.noise, n_samples=n_samples)
    before = peak_bytes()
    names = [f"WOPR:P{at}" for at in range(problem.shape[1])]
    columns = pd.MultiIndex.from_product([names, np.arange(1.0, problem.shape[2] + 1)])
    priors = pd.DataFrame(problem.matrix(), columns=columns, copy=False)
    with patch.object(Job, "require") as require:
        sampler.set_params(random_state=0).fit(priors).assimilate(problem.values)
    return require.call_args.args[0], peak_bytes() - before


def _of_command(problem: Problem, n_samples: int, *flags: str) -> tuple[float, int]:
    """The peak is that of the whole process, without the checks and their workers."""
    from skdsi._commands import memory
    from skdsi.cli import main

    series, times = np.divmod(problem.observed, problem.shape[2])
    seen = {"series": series, "time": times, "value": problem.values, "error": problem.noise}
    pd.DataFrame(seen).to_csv(path := problem.folder / "observations.csv", index=False)
    line = ["forecast", problem.folder / "priors.npy", path, "-o", problem.folder / "out"]
    line += ["--samples", n_samples, "--overwrite", "--no-calibration", "--no-backtest", *flags]
    with patch.object(memory, "fits_in_memory") as fits:
        if status := main(list(map(str, line))):
            sys.exit(status)
    return fits.call_args.args[0], peak_bytes()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    place, samples, name, *rest = sys.argv[1:]
    given = Problem(Path(place)), int(samples)
    print(*(_of_command(*given, *rest) if name == "forecast" else _of_sampler(*given, name)))
