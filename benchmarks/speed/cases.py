"""The problems that are measured, with the exact posterior where it is known."""

from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks.speed.problem import LEVELS, Problem
from skdsi.datasets import load_channel, load_pattern

_FACTORS = 40
_SPREAD = 10.0
_JITTER = 0.5
_NOISE = 5.0
_MOST_SCORED = 2000
_UNSCORED = {"scored": np.empty(0, dtype=int), "exact": np.empty((3, 0))}


def channel(folder: Path) -> list[Problem]:
    """The bundled waterflood, once for each of its three reference posteriors."""
    data = load_channel()
    columns = data.priors.columns
    priors = data.priors.to_numpy().reshape(len(data.priors), len(columns.unique("series")), -1)
    return [
        Problem.write(
            folder / str(number),
            priors,
            observed=columns.get_indexer(reference.observations.observed),
            values=reference.observations.values,
            noise=reference.observations.noise,
            scored=np.arange(len(columns)),
            exact=np.percentile(reference.samples, LEVELS, axis=0),
        )
        for number, reference in enumerate(data.references)
    ]


def demo(folder: Path) -> Problem:
    """The bundled pattern flood, without the readings that no member varies at."""
    data = load_pattern()
    priors, readings = data.priors.to_numpy(), data.observations
    observed = data.priors.columns.get_indexer(readings.observed)
    kept = np.ptp(priors[:, observed], axis=0) > 0
    arrays = {"observed": observed, "values": readings.values, "noise": readings.noise}
    cube = priors.reshape(len(priors), len(data.priors.columns.unique("series")), -1)
    return Problem.write(folder, cube, **{k: v[kept] for k, v in arrays.items()}, **_UNSCORED)


def declining_wells(
    folder: Path, n_series: int, n_steps: int = 100, n_read: int = 50, downtime: float = 0
) -> Problem:
    """100 members, measured in their first steps. Neighbours share their rock.

    With `downtime`, that share of the readings is 0, and the field wanders away from its run.
    """
    rng = np.random.default_rng(0)
    rock = rng.standard_normal((3, 101, n_series + 2, 1))
    peak, speed, bend = (rock[:, :, :-2] + rock[:, :, 1:-1] + rock[:, :, 2:]) / np.sqrt(3)
    power = 1.5 * np.exp(0.3 * bend)
    age = np.linspace(0, 99, n_steps)
    runs = np.exp(6 + 0.4 * peak) / (1 + np.exp(0.4 * speed - 3.5) * age) ** power
    observed = np.flatnonzero(np.arange(n_steps * n_series) % n_steps < n_read)
    values = runs[0].ravel()[observed] * (1 + 0.1 * rng.standard_normal(len(observed)))
    noise = 0.1 * values
    if downtime:
        wander = rng.normal(0, 0.3 / np.sqrt(n_read), (n_series, n_read)).cumsum(axis=1)
        values *= np.exp(wander.ravel()) * (rng.random(len(values)) > downtime)
    readings = {"observed": observed, "values": values, "noise": noise}
    return Problem.write(folder, runs[1:], **readings, **_UNSCORED)


def linear_gaussian(
    folder: Path, shape: tuple[int, int, int], n_observations: int, runs_dry: bool = False
) -> Problem:
    """Smooth Gaussian series, observed in the first fifth of the period and scored on the rest.

    With `runs_dry`, late values decline and stop at zero, as rates do. That keeps their order and
    leaves the observed ones alone, so the percentiles still have a closed form.
    """
    n_members, n_series, n_times = shape
    rng = np.random.default_rng(0)
    time = np.tile(np.linspace(0, 1, n_times), n_series)
    loadings = _loadings(time, n_series, rng)
    level = 10 * _SPREAD * (np.minimum(1, 2.2 - 2 * time) - 0.1 if runs_dry else np.ones(len(time)))
    runs = rng.standard_normal((n_members + 1, _FACTORS)) @ loadings
    for run in runs:
        run += level + _JITTER * rng.standard_normal(len(time))
    floor = 0 if runs_dry else -np.inf
    np.maximum(runs, floor, out=runs)

    observed = np.sort(rng.choice(np.flatnonzero(time < 0.2), n_observations, replace=False))
    future = np.flatnonzero(time >= 0.2)
    scored = np.sort(rng.choice(future, min(len(future), _MOST_SCORED), replace=False))
    values = runs[0, observed] + _NOISE * rng.standard_normal(n_observations)
    shift, deviation = _posterior(
        loadings[:, observed], values - level[observed], loadings[:, scored]
    )
    exact = level[scored] + shift + ndtri(np.array(LEVELS) / 100)[:, None] * deviation
    return Problem.write(
        folder,
        runs[1:].reshape(shape),
        observed=observed,
        values=values,
        noise=np.full(n_observations, _NOISE),
        scored=scored,
        exact=np.maximum(exact, floor),
    )


def _loadings(time: np.ndarray, n_series: int, rng: np.random.Generator) -> np.ndarray:
    """Each factor is a wave in each series. Later factors are weaker and change faster."""
    order = np.arange(1, _FACTORS + 1)[:, None]
    phase = np.repeat(rng.uniform(0, 2 * np.pi, (_FACTORS, n_series)), len(time) // n_series, 1)
    waves = np.cos(np.sqrt(order) * np.pi * time + phase) / order
    return _SPREAD * waves / np.linalg.norm(waves, axis=0)


def _posterior(
    observed: np.ndarray, surprise: np.ndarray, scored: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The change of mean, and the standard deviation, of columns with the loadings `scored`."""
    variance = _NOISE**2 + _JITTER**2
    covariance = np.linalg.inv(np.eye(_FACTORS) + observed @ observed.T / variance)
    factors = covariance @ observed @ surprise / variance
    return factors @ scored, np.sqrt((scored * (covariance @ scored)).sum(axis=0) + _JITTER**2)
