"""Score forecasts of maps against runs that were held out. Run `python -m benchmarks.maps`."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import spsolve

from benchmarks.speed import table
from benchmarks.speed.tools import ies
from skdsi import AutoSampler, ESMDARegressor
from skdsi.datasets import _aquifer, _aquifer_model
from skdsi.metrics import crps

N_MEMBERS, _MONTHS_READ = 100, 36
_SIDE = 45


@dataclass
class Problem:
    """Runs as (runs, wells, months), and their `maps`. The first `N_MEMBERS` are the prior."""

    runs: np.ndarray
    maps: dict[str, np.ndarray]
    error: float

    @property
    def observed(self) -> np.ndarray:
        return np.arange(self.runs[0].size).reshape(self.runs[0].shape)[:, :_MONTHS_READ].ravel()

    def readings(self, run: int) -> np.ndarray:
        return np.random.default_rng(run).normal(self.runs[run].ravel()[self.observed], self.error)


def aquifer(n_runs: int) -> Problem:
    """The bundled aquifer, with other runs."""
    rng, stresses = np.random.RandomState(7), _aquifer_model.monthly_stresses()
    runs = [_aquifer._run(_aquifer_model.draw_aquifer(rng), stresses) for _ in range(n_runs)]
    maps = {
        "drawdown": np.array([run["drawdown"][-1] for run in runs], float),
        "log K": np.array([run["log10_k"] for run in runs], float),
    }
    return Problem(np.array([run["at_wells"][:-1] for run in runs]), maps, 0.05)


def waterflood(n_runs: int) -> Problem:
    """A line of 3 injectors between two lines of 4 producers, with their rates and water cuts."""
    noise = np.random.default_rng(0).standard_normal((n_runs, _SIDE + 30, _SIDE + 30))
    fields = 14 * gaussian_filter(noise, (0, 3, 5))[:, 15:-15, 15:-15]
    runs, saturations = map(np.array, zip(*map(_flood, np.exp(fields)), strict=True))
    return Problem(runs, {"saturation": saturations, "log K": fields}, 0.02)


def _flood(permeability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Buckley and Leverett's profile along the time of flight of one steady flow."""
    cells, k = np.arange(_SIDE**2).reshape(_SIDE, _SIDE), permeability.ravel()
    injectors, producers = cells[22, 7::15], cells[[2, 42], 4::12].ravel()
    one = np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()]
    other = np.r_[cells[1:].ravel(), cells[:, 1:].ravel()]
    links = sparse.csr_array((2 / (1 / k[one] + 1 / k[other]), (one, other)), (k.size, k.size))
    links, wells = links + links.T, np.r_[injectors, producers]
    index, held = k * np.isin(cells.ravel(), wells), np.isin(cells.ravel(), injectors)
    pressure = spsolve(sparse.diags_array(links.sum(axis=1) + index) - links, index * held)
    rates, links = index * (held - pressure), links.tocoo()
    flows = links.data * np.maximum(pressure[links.col] - pressure[links.row], 0)
    inflow = sparse.csr_array((flows, (links.row, links.col)), links.shape)
    total = rates[injectors].sum()
    through = sparse.diags_array(inflow.sum(axis=1) + np.maximum(rates, 0) + 1e-12)
    flight = spsolve((through - inflow).tocsr(), np.full(k.size, total / k.size))

    wet = np.linspace(1, np.sqrt(1 / 3), 200)
    cut = wet**2 / (wet**2 + (1 - wet) ** 2 / 2)
    speeds, injected = np.gradient(cut, wet), np.linspace(0, 0.5, 61)[1:]
    cuts = np.interp(flight[producers, None] / injected, speeds, cut, right=0)
    saturation = 0.2 + 0.6 * np.interp(flight / injected[-1], speeds, wet, right=0)
    shares = np.abs(rates[wells, None]) / total * np.ones(len(injected))
    return np.vstack([cuts, shares]), saturation.reshape(cells.shape)


Forecast = Callable[[np.ndarray], np.ndarray]


def with_maps(problem: Problem, name: str) -> Forecast:
    sampler = AutoSampler(observed=problem.observed, noise=problem.error, random_state=0)
    sampler.fit(problem.runs[:N_MEMBERS], maps={name: problem.maps[name][:N_MEMBERS]})
    return lambda readings: np.asarray(sampler.assimilate(readings).maps[name])


def _as_columns(problem: Problem, name: str, update: Callable[..., np.ndarray]) -> Forecast:
    """Update the cells as further columns of the readings, and clip them to the runs' range."""
    runs = problem.maps[name][:N_MEMBERS]
    read = problem.runs[:N_MEMBERS].reshape(N_MEMBERS, -1)[:, problem.observed]
    varies, active = np.ptp(read, axis=0) > 0, np.isfinite(runs[0])
    members, count = np.hstack([read[:, varies], runs[:, active]]), varies.sum()

    def forecast(readings: np.ndarray) -> np.ndarray:
        samples = runs.copy()
        samples[:, active] = update(members, readings[varies], problem.error)[:, count:]
        return np.clip(samples, np.nanmin(runs), np.nanmax(runs))

    return forecast


def with_esmda(problem: Problem, name: str) -> Forecast:
    def update(members: np.ndarray, values: np.ndarray, error: float) -> np.ndarray:
        sampler = ESMDARegressor(observed=range(len(values)), noise=error, random_state=0)
        return sampler.fit(members).predict(values)

    return _as_columns(problem, name, update)


def with_adaptive_esmda(problem: Problem, name: str) -> Forecast:
    def update(members: np.ndarray, values: np.ndarray, error: float) -> np.ndarray:
        observed, noise = np.arange(len(values)), np.full(len(values), error)
        case = SimpleNamespace(matrix=members.copy, observed=observed, values=values, noise=noise)
        return ies.adaptive(case)()

    return _as_columns(problem, name, update)


METHODS = {"AutoSampler": with_maps, "ESMDA": with_esmda, "AdaptiveESMDA": with_adaptive_esmda}


def score(problem: Problem, name: str, forecast: Forecast) -> tuple[float, float, float]:
    """The CRPS and the roughness as shares of the prior's, and the coverage of P10 to P90."""
    prior, rows = problem.maps[name][:N_MEMBERS], []
    active = np.isfinite(prior[0])
    for run in range(N_MEMBERS, len(problem.runs)):
        samples, truth = forecast(problem.readings(run)), problem.maps[name][run][active]
        low, high = np.percentile(samples[:, active], [10, 90], axis=0)
        # A value on a limit, as in an unswept cell, is inside any band that reaches the limit.
        is_open = ~(prior[:, active] == truth).any(axis=0)
        errors = [np.mean(crps(each[:, active], truth)) for each in (samples, prior)]
        bends = [np.nanmean(np.abs(np.diff(each, 2))) for each in (samples, prior)]
        rows.append([*errors, ((low <= truth) & (truth <= high))[is_open].mean(), *bends])
    error, before, coverage, bend, usual = np.mean(rows, axis=0)
    return error / before, coverage, bend / usual


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.maps", description=__doc__)
    parser.add_argument("--truths", type=int, default=40)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    table.heading("CRPS, coverage and roughness", "map", *options.methods)
    for make in (aquifer, waterflood):
        problem = make(N_MEMBERS + options.truths)
        for name in problem.maps:
            scores = (score(problem, name, METHODS[m](problem, name)) for m in options.methods)
            cells = (", ".join(f"{figure:.2f}" for figure in each) for each in scores)
            table.row(f"{make.__name__}, {name}", *cells)


if __name__ == "__main__":
    main()
