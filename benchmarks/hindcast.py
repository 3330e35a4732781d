"""Score the methods on real histories: forecast from each cut, and compare with what followed.

FOLDER holds one .npz file for each problem, with these arrays:

    priors    (runs, columns)
    series    the name of each column's series, as QUANTITY:WELL
    time      each column's time, in days
    measured  each column's observation, or NaN
    error     the standard deviation of that observation
    cuts      the times up to which the observations are given to a method

Each method gets a row with these columns:

    crps      the CRPS as a share of that of carrying the last observations forward
    coverage  the share of later observations between P10 and P90
    volume    the share of series whose sum after the cut lies between its P10 and P90
    worst     the highest crps of any series at any cut
    rmse      the root mean square error of the samples' mean, after the last cut
    seconds   of processor time for each cut

--details adds, for each method that it names: counts of the failures, the coverage by the time
since the cut, each quantity's total over all wells, and the series with the lowest coverage. There,
"rank" is the share of the samples whose sum lies below the measured one.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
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
# The details give the coverage up to each of these numbers of days after the cut.
_HORIZONS = {"year 1": 366, "years 2 and 3": 1096, "later": np.inf}
_WORST_SERIES = 8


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

    def after(self, cut: float) -> pd.DataFrame:
        """The later observations, but for those where all runs agree and leave nothing open."""
        varies = np.ptp(self.priors.to_numpy(), axis=0) > 0
        return self.readings[(self.readings["time"] > cut) & varies].dropna(subset="measured")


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
    for name, later in history.after(cut).groupby("series"):
        rows = history.readings[history.readings["series"] == name]
        past = rows.loc[rows["time"] <= cut, "measured"].dropna().to_numpy()
        if min(np.count_nonzero(past), len(later)) < _FEWEST_READINGS:
            continue
        own, truth = samples[:, later.index], later["measured"].to_numpy()
        read = rng.normal(own, later["error"])
        latest = np.repeat(past[-_LATEST:, None], len(later), axis=1)
        low, high = np.percentile(read, [10, 90], axis=0)
        yield {
            "series": name,
            "cut": cut,
            "crps": crps(read, truth).mean() / crps(latest, truth).mean(),
            "coverage": coverage(read, truth),
            "volume": coverage(read.mean(axis=1, keepdims=True), truth.mean(keepdims=True)),
            "squares": ((own.mean(axis=0) - truth) ** 2).sum(),
            "count": len(later),
            "ahead": later["time"].to_numpy() - cut,
            "side": 1 * (truth > high) - (truth < low),
            **_against_measured(read.sum(axis=1), truth.sum()),
        }


def score_totals(
    history: History, cut: float, samples: np.ndarray, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """Each quantity's sum over later times and over all wells, with those too young to score."""
    later = history.after(cut)
    for quantity, rows in later.groupby(later["series"].str.partition(":")[0]):
        sums = rng.normal(samples[:, rows.index], rows["error"]).sum(axis=1)
        yield {"quantity": quantity, "cut": cut, **_against_measured(sums, rows["measured"].sum())}


def _against_measured(sums: np.ndarray, measured: float) -> dict[str, float]:
    """Percentiles as multiples of the `measured` sum, and the share of `sums` that lie below it."""
    shares = np.percentile(sums, [10, 50, 90]) / (measured or np.nan)
    return dict(zip(("P10", "P50", "P90"), shares, strict=True), rank=(sums < measured).mean())


@dataclass
class Scores:
    """One method with one seed. The frames have a row for each cut and series, or quantity."""

    series: pd.DataFrame
    totals: pd.DataFrame
    seconds: float

    @classmethod
    def of(cls, method: str, history: History, seed: int, n_samples: int) -> "Scores":
        began = time.process_time()
        drawn = list(zip(history.cuts, forecasts(method, history, seed, n_samples), strict=True))
        seconds = (time.process_time() - began) / len(drawn)

        def at_every_cut(score: Callable[..., Iterator[dict[str, Any]]]) -> pd.DataFrame:
            rng = np.random.default_rng(0)
            return pd.DataFrame([row for pair in drawn for row in score(history, *pair, rng)])

        if (series := at_every_cut(score_series)).empty:
            raise SystemExit(f"No series has {_FEWEST_READINGS} observations each side of a cut.")
        return cls(series, at_every_cut(score_totals), seconds)

    def summary(self) -> dict[str, float]:
        rows = self.series
        last = rows[rows["cut"] == rows["cut"].max()]
        return {
            "crps": np.exp(np.log(rows["crps"]).mean()),
            "coverage": rows["coverage"].mean(),
            "volume": rows["volume"].mean(),
            "worst": rows["crps"].max(),
            "rmse": np.sqrt(last["squares"].sum() / last["count"].sum()),
            "seconds": self.seconds,
        }

    def by_horizon(self) -> pd.DataFrame:
        """The shares of all later observations that lie below, inside and above their bands."""
        ahead, side = (np.concatenate(self.series[name].tolist()) for name in ("ahead", "side"))
        places = pd.DataFrame({"below": side < 0, "inside": side == 0, "above": side > 0})
        horizons = pd.cut(ahead, [0, *_HORIZONS.values()], labels=list(_HORIZONS))
        return places.groupby(horizons, observed=True).mean()

    def details(self) -> dict[str, pd.DataFrame]:
        rows = self.series
        outside = rows.loc[rows["volume"] == 0, "rank"]
        counts = {
            "forecasts": len(rows),
            "volume below P10": (outside < 0.5).sum(),
            "volume above P90": (outside > 0.5).sum(),
            "coverage under a half": (rows["coverage"] < 0.5).sum(),
            "crps over 1": (rows["crps"] > 1).sum(),
        }
        worst = rows.nsmallest(_WORST_SERIES, "coverage").set_index(["series", "cut"])
        return {
            "counts of series and cuts": pd.DataFrame([counts], [""]),
            "observations, by the time since the cut": self.by_horizon(),
            "totals, over the measured one": self.totals.set_index(
                ["quantity", "cut"]
            ).sort_index(),
            "the lowest coverage, with volumes over the measured one": worst[
                ["coverage", "crps", "P10", "P50", "P90", "rank"]
            ],
        }


def tables(history: History, options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """The methods side by side, under an empty title, and then any details, from the first seed."""
    rows, details = {}, {}
    for method in dict.fromkeys([*options.methods, *options.details]):
        seeds = range(options.seeds if method in SAMPLERS else 1)
        try:
            scores = [Scores.of(method, history, seed, options.samples) for seed in seeds]
        except ModuleNotFoundError as error:
            print(f"{method} is left out, as {error.name} is not installed.")
            continue
        rows[method] = pd.DataFrame([each.summary() for each in scores]).mean()
        if method in options.details:
            details |= {f", {method}: {key}": each for key, each in scores[0].details().items()}
    return {"": pd.DataFrame(rows).T, **details}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="by default, every file")
    parser.add_argument("--methods", nargs="+", choices=_METHODS, default=_USUAL)
    parser.add_argument("--details", nargs="+", choices=_METHODS, default=(), metavar="METHOD")
    parser.add_argument("--seeds", type=int, default=1, help="how many to average over")
    parser.add_argument("--samples", type=int, default=400, help="in each of skdsi's forecasts")
    options = parser.parse_args(arguments)
    files = {path.stem: path for path in sorted(options.folder.glob("*.npz"))}
    if not files or (set(options.problems or ()) - set(files)):
        parser.error(f"{options.folder} holds these problems: {', '.join(files) or 'none'}")
    with warnings.catch_warnings(action="ignore", category=InputWarning), threadpool_limits(1):
        for name in options.problems or files:
            for title, table in tables(History.read(files[name]), options).items():
                print(f"{name}{title}\n{table.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
