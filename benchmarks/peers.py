"""A forecast by another tool, from the same members and readings as skdsi gets."""

from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np

from skdsi import Observations

PEERS = {"AdaptiveESMDA": "ies:adaptive", "pyemu DSI": "pyemu_dsi:linear"}


def forecast_by_peer(name: str, priors: np.ndarray, readings: Observations) -> np.ndarray:
    """The `readings` are observed by position. A sample is cut off at 0 if no member is below."""
    observed = np.asarray(readings.observed)
    varies = np.ptp(priors[:, observed], axis=0) > 0
    problem = SimpleNamespace(
        matrix=priors.copy,
        shape=np.array(priors.shape),
        observed=observed[varies],
        values=readings.values[varies],
        noise=readings.noise[varies],
    )
    samples = resolve_name(f"benchmarks.speed.tools.{PEERS[name]}")(problem)()
    return np.maximum(samples, 0) if priors.min() >= 0 else samples
