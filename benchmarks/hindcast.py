"""Score the methods on real histories: forecast from each cut, and compare with later readings.

FOLDER holds one .npz file for each problem, with these arrays:

    priors    (members, columns)
    series    the name of each column's series
    time      each column's time, in days
    measured  each column's reading, or NaN
    error     the standard deviation of that reading
    cuts      the times up to which the readings are given to a method
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks.peers import PEERS, forecast_by_peer
from skdsi import AutoSampler, ESMDARegressor, Observations, RecurrentAutoencoderTransformer
from skdsi.exceptions import InputWarning
from skdsi.metrics import coverage, crps

SAMPLERS = {
    "auto": AutoSampler(),
    "auto-no-discrepancy": AutoSampler(discrepancy=False),
    "esmda": ESMDARegressor(),
    "esmda-discrepancy": ESMDARegressor(discrepancy=True),
    "autoencoder-discrepancy": ESMDARegressor(RecurrentAutoencoderTransformer(), discrepancy=True),
}
_METHODS = ("prior", *SAMPLERS, *PEERS)
_USUAL = ("auto", "auto-no-discrepancy", "esmda-discrepancy", "esmda", "AdaptiveESMDA", "prior")
_ARRAYS = ("priors", "series", "time", "measured", "error", "cuts")
# A series is scored if it has this many readings on each side of the cut. Past zeros do not count.
_FEWEST_READINGS = 6
# The forecast to beat needs no simulator: its samples are this many of the latest readings.
_LATEST = 24


@dataclass
class History:
    """`readings` has a row for each column of the `priors`."""

    priors: pd.DataFrame
    readings: pd.DataFrame
    cuts: np.ndarray

    @classmethod
    def read(cls, path: Path) -> "History":
        with np.load(path) as file:
            if missing := [name for name in _ARRAYS if name not in file]:
                raise SystemExit(f"{path} lacks the array {missing[0]!r}.")
            readings = pd.DataFrame({name: file[name] for name in _ARRAYS[1:-1]})
            readings = readings.astype(dict.fromkeys(["time", "measured", "error"], float))
            columns = pd.MultiIndex.from_frame(readings[["series", "time"]])
            return cls(pd.DataFrame(file["priors"], None, columns, float), readings, file["cuts"])

    def up_to(self, cut: float) -> Observations:
        past = self.readings[self.readings["time"] <= cut].dropna(subset="measured")
        return Observations(past["measured"].values, past.index.values, past["error"].values)


def forecasts(method: str, history: History, seed: int, n_samples: int) -> Iterator[np.ndarray]:
    """The samples at each cut."""
    if sampler := SAMPLERS.get(method):
        sampler.set_params(random_state=seed, n_samples=n_samples).fit(history.priors)
    for readings in map(history.up_to, history.cuts):
        if method in PEERS:
            yield forecast_by_peer(method, history.priors.to_numpy(), readings)
        else:
            yield (sampler.predict(readings) if sampler else history.priors).to_numpy()


def score_series(
    history: History, cut: float, samples: np.ndarray, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """Samples stand for the real field, so they get the meter's error before they are compared."""
    varies = np.ptp(history.priors.to_numpy(), axis=0) > 0
    for _, rows in history.readings.dropna(subset="measured").groupby("series"):
        past = rows.loc[rows["time"] <= cut, "measured"].to_numpy()
        later = rows[(rows["time"] > cut) & varies[rows.index]]
        if min(np.count_nonzero(past), len(later)) < _FEWEST_READINGS:
            continue
        own, truth = samples[:, later.index], later["measured"].to_numpy()
        read = rng.normal(own, later["error"])
        latest = np.repeat(past[-_LATEST:, None], len(later), axis=1)
        yield {
            "cut": cut,
            "crps": crps(read, truth).mean() / crps(latest, truth).mean(),
            "coverage": coverage(read, truth),
            "volume": coverage(read.mean(axis=1, keepdims=True), truth.mean(keepdims=True)),
            "squares": ((own.mean(axis=0) - truth) ** 2).sum(),
            "count": len(later),
        }


def score(method: str, history: History, seed: int, n_samples: int) -> dict[str, float]:
    began, rng = time.process_time(), np.random.default_rng(0)
    drawn = zip(history.cuts, forecasts(method, history, seed, n_samples), strict=True)
    rows = pd.DataFrame([row for pair in drawn for row in score_series(history, *pair, rng)])
    if rows.empty:
        raise SystemExit(f"No series has {_FEWEST_READINGS} readings on each side of a cut.")
    last = rows[rows["cut"] == rows["cut"].max()]
    return {
        "crps": np.exp(np.log(rows["crps"]).mean()),
        "coverage": rows["coverage"].mean(),
        "volume": rows["volume"].mean(),
        "worst": rows["crps"].max(),
        "rmse": np.sqrt(last["squares"].sum() / last["count"].sum()),
        "seconds": (time.process_time() - began) / len(history.cuts),
    }


def table(history: History, options: argparse.Namespace) -> pd.DataFrame:
    rows = {}
    for method in options.methods:
        seeds = range(options.seeds if method in SAMPLERS else 1)
        try:
            scores = [score(method, history, seed, options.samples) for seed in seeds]
        except ModuleNotFoundError as error:
            print(f"{method} is left out, as {error.name} is not installed.")
        else:
            rows[method] = pd.DataFrame(scores).mean()
    return pd.DataFrame(rows).T


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="by default, every file")
    parser.add_argument("--methods", nargs="+", choices=_METHODS, default=_USUAL)
    parser.add_argument("--seeds", type=int, default=1, help="how many to average over")
    parser.add_argument("--samples", type=int, default=400, help="in each of skdsi's forecasts")
    options = parser.parse_args(arguments)
    files = {path.stem: path for path in sorted(options.folder.glob("*.npz"))}
    if not files or (set(options.problems or ()) - set(files)):
        parser.error(f"{options.folder} holds these problems: {', '.join(files) or 'none'}")
    with warnings.catch_warnings(action="ignore", category=InputWarning), threadpool_limits(1):
        for name in options.problems or files:
            scores = table(History.read(files[name]), options)
            print(f"{name}\n{scores.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
