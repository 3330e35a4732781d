"""Accuracy beside the peers, and as the ensemble shrinks and the observations multiply.

python -m benchmarks.accuracy [--truths N] [--yardstick FILE | --fieldstick FILE]
"""

import argparse
import runpy
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import linprog
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from benchmarks.pattern.case import SERIES
from benchmarks.pattern.history import measure
from benchmarks.peers import PEERS, forecast_by_peer
from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    Observations,
    RecurrentAutoencoderTransformer,
    optimize_controls,
)
from skdsi.datasets import load_anticline, load_channel, load_pattern
from skdsi.exceptions import InputError, InputWarning
from skdsi.metrics import coverage, crps, percentile_error

SAMPLERS = {
    "auto": AutoSampler(random_state=0),
    "hybrid": HybridSampler(random_state=0),
    "esmda": ESMDARegressor(random_state=0),
    "esmda, localized": ESMDARegressor(localization="correlation", random_state=0),
    "autoencoder": ESMDARegressor(RecurrentAutoencoderTransformer(groups="well"), random_state=0),
}
Row = dict[str, Any]


def blind_scores(
    sampler: Any,
    priors: pd.DataFrame,
    truths: pd.DataFrame,
    observed: Any,
    forecast: Any,
    floor: float,
) -> Row:
    """CRPS as a share of the prior's, and coverage, with errors of 10 % and at least `floor`."""
    rng, ours, prior, inside = np.random.default_rng(0), 0, 0, []
    for _, truth in truths.iterrows():
        errors = np.maximum(0.1 * truth.iloc[observed].abs().to_numpy(), floor)
        values = truth.iloc[observed].to_numpy() + errors * rng.standard_normal(len(errors))
        samples = sampler.predict(Observations(values, observed, errors)).loc[:, forecast]
        ours += crps(samples, truth[forecast]).groupby(level=0).sum()
        prior += crps(priors.loc[:, forecast], truth[forecast]).groupby(level=0).sum()
        inside.append(coverage(samples, truth[forecast]))
    # A mean of ratios would be all one series, which sits on its control in nearly every run.
    spread = pd.concat([priors, truths]).loc[:, forecast].std().groupby(level=0).sum()
    return {"crps": (ours / spread).sum() / (prior / spread).sum(), "coverage": np.mean(inside)}


def long_histories(
    n_truths: int,
    sizes: tuple[int, ...] = (100, 50, 30),
    names: tuple[str, ...] = ("auto", "autoencoder", "hybrid", "esmda", *PEERS),
) -> Iterator[Row]:
    """The pattern flood, with four years of imperfect readings of each held-out run."""
    data = load_pattern()
    truths = data.truths[:n_truths]
    cubes = [np.stack([runs[name] for name in SERIES], axis=1) for runs in (truths, data.priors)]
    tables = [measure(run, cubes[1], seed) for seed, run in enumerate(cubes[0])]
    now, end = tables[0]["date"].max(), data.priors["FOPT"].columns[-1]
    series, times = (data.priors.columns.get_level_values(level) for level in (0, 1))
    forecast = series.isin(SERIES) & (times > now)
    weights = 1 / data.priors.loc[:, forecast].std().groupby(level=0).sum()

    def scores(runs: pd.DataFrame, truth: pd.Series) -> list[float]:
        rates = runs.loc[:, forecast], truth[forecast]
        oil = [np.array(each["FOPT", end] - each["FOPT", now]) for each in (runs, truth)]
        oil[0] = oil[0][:, None]
        loss = crps(*rates).groupby(level=0).sum() @ weights
        return [loss, coverage(*rates), crps(*oil)[0], coverage(*oil)]

    prior = np.mean([scores(data.priors, truth) for _, truth in truths.iterrows()], axis=0)
    for size, name in [*product(sizes[:1], names), *product(sizes[1:], ["auto"])]:
        found, began = [], time.process_time()
        try:
            for (_, truth), table in zip(truths.iterrows(), tables, strict=True):
                labels = list(zip(table["series"], table["date"], strict=True))
                readings = Observations(
                    table["value"].to_numpy(), labels, table["error"].to_numpy()
                )
                found.append((forecast_by(name, data.priors[:size], readings, not found), truth))
        except ModuleNotFoundError as error:
            print(f"{name} is left out, as {error.name} is not installed.")
            continue
        seconds = (time.process_time() - began) / len(found)
        shares = np.mean([scores(*pair) for pair in found], axis=0) / [prior[0], 1, prior[2], 1]
        figures = dict(zip(("crps", "coverage", "oil_crps", "oil_coverage"), shares, strict=True))
        yield {"members": size, "method": name, **figures, "seconds": seconds}


def forecast_by(name: str, priors: pd.DataFrame, readings: Observations, is_first: bool) -> Any:
    """Fit and forecast. The network is trained only once, and a peer's negative rates become 0."""
    if name in SAMPLERS:
        if is_first or name != "autoencoder":
            SAMPLERS[name].fit(priors)
        return SAMPLERS[name].predict(readings)
    observed = priors.columns.get_indexer(readings.observed)
    by_position = Observations(readings.values, observed, readings.noise)
    samples = forecast_by_peer(name, priors.to_numpy(), by_position)
    return pd.DataFrame(np.maximum(samples, 0), columns=priors.columns)


def by_members(n_truths: int, sizes: tuple[int, ...] = (100, 800)) -> Iterator[Row]:
    """The channel case, with its 12 observations."""
    data = load_channel()
    labels = data.references[0].observations.observed
    observed = data.priors.columns.get_indexer(labels)
    forecast = data.priors.columns.get_level_values("time") > max(day for _, day in labels)
    for size in sizes:
        for name in ("auto", "hybrid", "esmda"):
            sampler = SAMPLERS[name].fit(data.priors[:size])
            errors = [
                percentile_error(sampler.predict(r.observations), r.samples)
                for r in data.references
            ]
            scores = blind_scores(
                sampler, data.priors, data.truths[:n_truths], observed, forecast, 10
            )
            yield {"members": size, "method": name, "percentile": np.mean(errors), **scores}


def by_observations(n_truths: int, counts: tuple[int, ...] = (10, 100, 2000)) -> Iterator[Row]:
    """The anticline, observed at random in its first 90 steps and scored in the last 10."""
    data = load_anticline()
    times = data.priors.columns.get_level_values("time")
    forecast = times > times.unique()[89]
    candidates = np.random.default_rng(0).permutation(np.flatnonzero(~forecast))
    for size in (500, 50):
        for count in counts:
            for name in ("auto", "hybrid", "esmda", *["esmda, localized"] * (size == 50)):
                sampler = SAMPLERS[name].fit(data.priors[:size])
                truths, observed = data.truths[:n_truths], candidates[:count]
                scores = blind_scores(sampler, data.priors, truths, observed, forecast, 2)
                yield {"members": size, "observations": count, "method": name, **scores}


def planning(n_truths: int) -> Iterator[Row]:
    """The gallery's pit: how often the best plan fails in the simulator, and what it costs."""
    with redirect_stdout(None):
        pit = runpy.run_path(str(Path(__file__).parents[1] / "examples/plot_dewatering.py"))
    rows = []
    for aquifer in pit["draw_aquifers"](2 * n_truths):
        began = time.process_time()
        try:
            plan = optimize_controls(
                pit["sampler"],
                pit["measure"](aquifer),
                objective=lambda controls, _: -controls.sum(),
                requirement=pit["is_dry"],
                progress=False,
            )
        except InputError:
            continue
        seconds = time.process_time() - began
        # Drawdown is linear in the rates, so a linear programme finds the least.
        ends = [
            pit["simulate"](aquifer, rates).loc[["pit:NE", "pit:SW"], 70].to_numpy()
            for rates in (np.zeros(3), *np.eye(3))
        ]
        effect = np.transpose(ends[1:] - ends[0])
        best = linprog(np.ones(3), -effect, ends[0] - 4, bounds=(0, 1500))
        fails = (ends[0] + effect @ plan.controls < 4).any()
        rows.append((fails, plan.controls.sum() / (best.fun or np.nan), seconds))
    means = zip(("failed", "pumping_over_least", "seconds"), np.nanmean(rows, axis=0), strict=True)
    yield {"aquifers": 2 * n_truths, "with_a_plan": len(rows), **dict(means)}


def on_problems(file: Path, sampler: Any, variants: list[Row]) -> Iterator[Row]:
    """Score on a module that offers NAMES, load(name, **variant) and score(problem, sample)."""
    sys.path.append(str(file.parent))
    module = runpy.run_path(str(file))
    for name, variant in product(module["NAMES"], variants):
        problem, seconds = module["load"](name, **variant), []
        columns = pd.MultiIndex.from_arrays([problem.series, problem.time])
        sampler.fit(pd.DataFrame(problem.priors, columns=columns))

        def sample(observed: Any, values: Any, noise: Any, log: Any = seconds) -> Any:
            start = time.process_time()
            samples = sampler.predict(Observations(values, observed, noise))
            log.append(time.process_time() - start)
            return samples.to_numpy()

        scores = module["score"](problem, sample)
        yield {"problem": name, **variant, **scores, "seconds": np.mean(seconds)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=24, help="held-out runs to forecast")
    parser.add_argument("--yardstick", type=Path, help="score on this module's problems instead")
    parser.add_argument("--fieldstick", type=Path, help="or on this module's long histories")
    parser.add_argument("--members", type=int, default=100, help="of the fieldstick's priors")
    parser.add_argument("--method", choices=SAMPLERS, default="auto", help="for either module")
    parser.add_argument("--seed", type=int, default=0, help="of that method")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    threadpool_limits(1)
    torch.set_num_threads(1)
    sampler = clone(SAMPLERS[arguments.method]).set_params(random_state=arguments.seed)
    if arguments.yardstick:
        tables = [on_problems(arguments.yardstick, sampler, [{}])]
    elif arguments.fieldstick:
        histories = [{"members": arguments.members, "history": each} for each in ("clean", "real")]
        tables = [on_problems(arguments.fieldstick, sampler, histories)]
    else:
        tables = [
            each(arguments.truths)
            for each in (long_histories, by_members, by_observations, planning)
        ]
    for rows in tables:
        print(pd.DataFrame(rows).round(3).to_string(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
