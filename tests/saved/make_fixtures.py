"""Save a small model of each kind in the current format: python tests/saved/make_fixtures.py

Run it once for a new format version. The fixtures of a released version are never replaced.
"""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import xarray
from sklearn.pipeline import make_pipeline

import skdsi
from skdsi._support.persistence import FORMAT_VERSION


def runs(n, seed):
    rates = np.exp(np.random.default_rng(seed).standard_normal((2, n, 6)).cumsum(axis=2) / 4)
    series = {"WOPR:A": rates[0], "WOPR:B": rates[1], "FOPR": rates.sum(axis=0)}
    series["FOPT"] = 30 * series["FOPR"].cumsum(axis=1)
    dates = pd.date_range("2020-01-31", periods=6, freq="30D")
    frames = {name: pd.DataFrame(values, columns=dates) for name, values in series.items()}
    frame = pd.concat(frames, axis=1, names=["series", "time"])
    frame.attrs = {"units": {"FOPR": "SM3/DAY"}, "start": "2020-01-01"}
    return frame


def models(priors):
    noise = skdsi.CorrelatedNoise(skdsi.RelativeNoise(0.3, floor=0.01), 60)
    seen = skdsi.Observations([1.2, 0.9], list(priors.columns[[1, 8]]), noise)
    shared = {"observed": seen, "n_samples": 200, "random_state": 0}
    coarse = runs(8, seed=1)
    autoencoder = skdsi.RecurrentAutoencoderTransformer(4, hidden_size=4, max_epochs=2)
    paper = skdsi.RecurrentAutoencoderTransformer(
        4, architecture="paper", hidden_size=4, max_epochs=2
    )
    samplers = {
        "esmda": skdsi.ESMDARegressor(
            localization=skdsi.DistanceLocalization({"A": (0, 0), "B": (1, 0)}, 2),
            constraints=skdsi.Constraints(upper={"WOPR:*": 5}),
            model_error=skdsi.ModelError.from_pairs(coarse, 1.02 * coarse),
            **shared,
        ),
        "auto": skdsi.AutoSampler(**shared),
        "local": skdsi.LocalSampler(**shared),
        "hybrid": skdsi.HybridSampler(**shared),
        "rejection": skdsi.RejectionSampler(weighted=True, **shared),
        "pca_rml": skdsi.RMLSampler(skdsi.PCAHistogramTransformer(6, tails=True), **shared),
        "autoencoder_esmda": skdsi.ESMDARegressor(autoencoder, **shared),
        "paper_autoencoder_esmda": skdsi.ESMDARegressor(paper, **shared),
        "grouped_autoencoder_esmda": skdsi.ESMDARegressor(
            skdsi.RecurrentAutoencoderTransformer(3, hidden_size=4, max_epochs=2, groups="well"),
            **shared,
        ),
        "pipeline": skdsi.make_pipeline(
            skdsi.PCAHistogramTransformer(6), skdsi.ESMDARegressor(**shared)
        ),
        "stock_pipeline": make_pipeline(
            skdsi.PCAHistogramTransformer(6), skdsi.ESMDARegressor(**shared)
        ),
    }
    fitted = {name: sampler.fit(priors) for name, sampler in samplers.items()}
    hybrid = skdsi.HybridSampler(discrepancy=True, **shared)
    fitted["scenarios"] = hybrid.fit(priors, scenarios=["a", "b"] * 40)
    history = skdsi.Observations([1.0, 1.1, 0.0, 0.0, 1.2], list(priors.columns[:5]), 0.05)
    fitted["discrepancy"] = skdsi.AutoSampler(**shared | {"observed": history}).fit(priors)
    causes = pd.DataFrame({"skin": np.log(priors.iloc[:, 0])})
    fitted["parameters"] = skdsi.AutoSampler(**shared).fit(priors, parameters=causes)
    return fitted


def model_with_maps(priors):
    """Its map has a front, a dry cell, and a cell that only some members have."""
    values = np.log(priors.iloc[:, :12].to_numpy()).clip(-0.2).reshape(-1, 3, 4)
    values[::4, 2, 3], values[values > 0.9] = np.nan, -np.inf
    labelled = xarray.DataArray(values, {"row": [1, 2, 3]}, ("member", "row", "column"))
    seen = skdsi.Observations([1.2, 0.9], list(priors.columns[[1, 8]]), 0.1)
    sampler = skdsi.AutoSampler(observed=seen, n_samples=200, random_state=0)
    return sampler.fit(priors, maps={"head": labelled.assign_attrs(units="m")})


def save_maps(folder):
    folder.mkdir()
    model = model_with_maps(runs(80, seed=0))
    joblib.dump(model, folder / "model.joblib", compress=3)
    joblib.dump(posterior := model.assimilate(), folder / "posterior.joblib", compress=3)
    np.save(folder / "samples.npy", np.asarray(posterior.maps["head"], np.float32))


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    folder.mkdir()
    fitted, expected = models(runs(80, seed=0)), {}
    for name, model in fitted.items():
        joblib.dump(model, folder / f"{name}.joblib", compress=3)
        expected[name] = np.percentile(model.predict(None), [10, 50, 90], axis=0).T
    joblib.dump(fitted["scenarios"].assimilate(), folder / "posterior.joblib", compress=3)
    np.savez_compressed(folder / "percentiles.npz", **expected)
    save_maps(folder / "maps")
