"""The parts of the benchmark. Each prints its tables, and keeps its files in `folder`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.speed import (
    cases,
    changes,
    commands,
    grids,
    loggers,
    primitives,
    report_page,
    startup,
    table,
)
from benchmarks.speed import memory as estimates
from benchmarks.speed.comparison import Tool, compare, measure_all
from benchmarks.speed.problem import Problem
from benchmarks.speed.processes import Measurement, NotMeasuredError, run_python

AUTO = Tool("skdsi auto", "ours:auto")
ESMDA = Tool("skdsi ESMDA", "ours:esmda")
HYBRID = Tool("skdsi hybrid", "ours:hybrid")
WITH_PCA = [
    Tool("skdsi PCA + histogram, ESMDA", "ours:pca_esmda"),
    Tool("skdsi PCA + histogram, RML", "ours:pca_rml"),
]
REJECTION = Tool("skdsi rejection", "ours:rejection")
SMOOTHER = Tool("iterative_ensemble_smoother", "ies:esmda")
PYEMU = Tool("pyemu DSI", "pyemu_dsi:linear")
_TURNS = 4


def _skbel(options: Namespace) -> list[Tool]:
    return [
        Tool("skbel, Gaussian", "skbel_bel:gaussian", options.skbel_python),
        Tool("skbel, transport map", "skbel_bel:transport_map", options.skbel_python),
    ]


def demo(folder: Path, options: Namespace) -> None:
    tools = [Tool("skdsi auto", "ours:demo"), Tool("AdaptiveESMDA", "ies:adaptive")]
    table.heading("The demo", "tool", "seconds", "x first row", "peak MiB")
    problem, best = cases.demo(folder), {}
    # In turns, so that a slow spell of the machine does not fall on one tool alone.
    for tool, (run,) in measure_all(_TURNS * tools, [problem], 8):
        best[tool.name] = min(run, best.get(tool.name, run), key=lambda each: each.seconds)
    _rows(best)


def change(folder: Path, options: Namespace) -> None:
    changes.report()


def many_wells(folder: Path, options: Namespace) -> None:
    problems = {f"{n:,}": cases.declining_wells(folder / str(n), n) for n in (250, 500, 1000)}
    _growing("100 members, with 50 observations in each series", "series", AUTO, problems)


def _daily_problems(folder: Path, *sizes: tuple[int, int]) -> dict[str, Problem]:
    return {
        f"{n} x {years}": cases.declining_wells(
            folder / f"{n}-{years}", n, 438 * years, 365 * years, downtime=0.05
        )
        for n, years in sizes
    }


def daily(folder: Path, options: Namespace) -> None:
    problems = _daily_problems(folder, (15, 5), (15, 10), (30, 10), (30, 20))
    title = "100 members with daily steps, read daily with 5 % downtime"
    _growing(title, "series x years", Tool("skdsi auto", "ours:oil_rates"), problems)


def _growing(title: str, size: str, tool: Tool, problems: dict[str, Problem]) -> None:
    table.heading(title, size, "seconds", "x first row", "peak MiB")
    for _, runs in measure_all([tool], list(problems.values())):
        _rows(dict(zip(problems, runs, strict=True)))


def _rows(runs: dict[str, Measurement]) -> None:
    for name, run in runs.items():
        times = map(table.figure, (run.seconds, run.seconds / next(iter(runs.values())).seconds))
        table.row(name, *times, table.mebibytes(run.peak))


def channel(folder: Path, options: Namespace) -> None:
    scores = Tool("pyemu DSI, normal scores", "pyemu_dsi:normal_scores")
    tools = [ESMDA, SMOOTHER, AUTO, HYBRID, *WITH_PCA, PYEMU, scores, *_skbel(options)]
    compare("Channel: 800 members x 800 columns, 12 observations", tools, cases.channel(folder))


def gaussian(folder: Path, options: Namespace) -> None:
    compare(
        "Linear-Gaussian: 500 members x 100,000 columns, 2,000 observations",
        [ESMDA, SMOOTHER, AUTO, HYBRID, PYEMU, *_skbel(options)],
        [cases.linear_gaussian(folder, (500, 200, 500), 2000)],
        repeat_for=5,
    )


def rml(folder: Path, options: Namespace) -> None:
    tools = [Tool("skdsi", "optimizers:batch"), Tool("SciPy's L-BFGS-B", "optimizers:scipy_loop")]
    columns = ("optimiser", "seconds", "x first row", "mean objective")
    table.heading("RML on the channel: 800 samples, 31 components", *columns)
    first = np.nan
    for tool, runs in measure_all(tools, cases.channel(folder)):
        seconds = float(np.mean([run.seconds for run in runs]))
        first = seconds if tool == tools[0] else first
        objective = f"{np.mean([run.output for run in runs]):.3f}"
        table.row(tool.name, table.figure(seconds), table.figure(seconds / first), objective)


def growth(folder: Path, options: Namespace) -> None:
    sizes = {
        "800 x 800 x 12": ((800, 8, 100), 12),
        "8,000 members": ((8000, 8, 100), 12),
        "8,000 columns": ((800, 80, 100), 12),
        "120 observations": ((800, 8, 100), 120),
    }
    problems = [cases.linear_gaussian(folder / name, *sizes[name], runs_dry=True) for name in sizes]
    autoencoder = Tool("skdsi autoencoder (5 epochs), ESMDA", "autoencoder:five_epochs")
    table.heading("Growth: seconds, and peak MiB", "tool", *sizes)
    tools = [ESMDA, HYBRID, *WITH_PCA, REJECTION, autoencoder]
    for tool, runs in measure_all(tools, problems, repeat_for=0.5):
        cells = (f"{table.figure(run.seconds)} s, {table.mebibytes(run.peak)} MiB" for run in runs)
        table.row(tool.name, *cells)


def field(folder: Path, options: Namespace) -> None:
    report = Tool("skdsi ESMDA and the report", "report:esmda")
    _at_field_scale(folder, 2000, [ESMDA, AUTO, HYBRID, *WITH_PCA, report])
    _at_field_scale(folder, 100, [Tool("skdsi ESMDA, localised", "ours:localized_esmda")])


def field_autoencoder(folder: Path, options: Namespace) -> None:
    _at_field_scale(folder, 2000, [Tool("skdsi autoencoder, ESMDA", "autoencoder:esmda")])


def _at_field_scale(folder: Path, count: int, tools: list[Tool]) -> None:
    problem = cases.linear_gaussian(folder / str(count), (1000, 200, 500), count, runs_dry=True)
    title = f"Field: 1,000 members x 200 series x 500 steps, {count:,} observations"
    compare(title, tools, [problem])


def command(folder: Path, options: Namespace) -> None:
    commands.on_the_demo(folder)


def daily_checks(folder: Path, options: Namespace) -> None:
    problems = _daily_problems(folder, (2, 10), (15, 10))
    commands.checks_of("The default checks of daily histories, series x years", problems)


def many_wells_command(folder: Path, options: Namespace) -> None:
    commands.on_many_wells(cases.declining_wells(folder, 1000))


def field_command(folder: Path, options: Namespace) -> None:
    commands.at_field_scale(cases.linear_gaussian(folder, (1000, 200, 500), 2000, runs_dry=True))


def report_opening(folder: Path, options: Namespace) -> None:
    report_page.report(folder)


def memory(folder: Path, options: Namespace) -> None:
    estimates.report(folder)


def dense(folder: Path, options: Namespace) -> None:
    loggers.report(folder)


def maps(folder: Path, options: Namespace) -> None:
    grids.report(folder)


def starting(folder: Path, options: Namespace) -> None:
    startup.report()


def sorting(folder: Path, options: Namespace) -> None:
    primitives.report()


def reading(folder: Path, options: Namespace) -> None:
    own = [options.summary_cases.resolve()] if options.summary_cases else []
    _show("Reading summary cases", "benchmarks.reading", *own)


def autoencoder(folder: Path, options: Namespace) -> None:
    without_paper = [] if options.paper_recipe else ["--paper-epochs=0"]
    _show("Training the autoencoder", "benchmarks.autoencoder", "--seeds=1", *without_paper)


def _show(title: str, module: str, *arguments: str | Path) -> None:
    table.heading(title)
    try:
        print(f"```text\n{run_python('-m', module, *arguments)}```", flush=True)
    except NotMeasuredError as reason:
        print(f"Not measured: {reason}.", flush=True)


PARTS: dict[str, Callable[[Path, Namespace], None]] = {
    part.__name__: part
    for part in (
        many_wells,
        demo,
        command,
        many_wells_command,
        daily_checks,
        report_opening,
        memory,
        change,
        daily,
        dense,
        maps,
        channel,
        gaussian,
        rml,
        starting,
        sorting,
        reading,
        autoencoder,
        growth,
        field,
        field_command,
        field_autoencoder,
    )
}
