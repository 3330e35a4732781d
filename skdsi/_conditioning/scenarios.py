"""Priors made of several groups of members, each updated by itself."""

from collections.abc import Mapping
from itertools import combinations
from math import isqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from skdsi._data.ensembles.ensemble import Ensemble, join_by_member
from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import principal_axes
from skdsi._numerics.weights import log_evidence
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


class Scenarios(Versioned):
    """`codes` gives each member's position in `names` and in `prior`, their probabilities."""

    def __init__(self, names: Array, codes: Array, prior: Array) -> None:
        self.names, self.codes, self.prior = names, codes, prior

    def members(self) -> list[Array]:
        return [np.flatnonzero(self.codes == code) for code in range(len(self.names))]

    def weights(self) -> Array | None:
        """Each member's prior probability, unless all have the same."""
        weights = (self.prior / np.bincount(self.codes))[self.codes]
        return weights if np.ptp(weights) > 1e-9 * weights.max() else None


def read_scenarios(labels: Any, probabilities: Any, ensemble: Ensemble) -> Scenarios | None:
    if labels is None:
        if probabilities is not None:
            raise InputError("scenario_probabilities needs `scenarios`, a label for each run.")
        return None
    if isinstance(labels, Mapping | pd.Series):
        table = pd.Series(labels, name="label")
    elif (table := np.asarray(labels, dtype=object)).shape != (shape := ensemble.kept.shape):
        raise InputError(f"There are {table.size} scenario labels for {shape[0]} runs.")
    else:
        table = {"label": table}
    joined = join_by_member(table, ensemble, "scenarios")
    codes, names = pd.factorize(joined["label"].to_numpy(object))
    if (codes < 0).any():
        raise InputError(f"Run {ensemble.members[codes.argmin()]} has no scenario label.")
    counts = np.bincount(codes)
    if counts.min() < 2:
        raise InputError(f"Scenario {names[counts.argmin()]} has one run, but needs several.")
    prior = counts if probabilities is None else _probabilities(dict(probabilities), names)
    return Scenarios(np.asarray(names, dtype=object), codes, prior / prior.sum())


def _probabilities(given: dict[Any, float], names: Array) -> Array:
    if set(given) != set(names):
        raise InputError(
            f"scenario_probabilities names {list(given)}, but the scenarios are {list(names)}."
        )
    prior = np.array([given[name] for name in names], dtype=np.float64)
    if not (np.isfinite(prior).all() and prior.min() >= 0 and prior.sum() > 0):
        raise InputError("scenario_probabilities must be finite, not negative, and not all 0.")
    return prior


def log_likelihoods(innovations: Array, groups: list[Array]) -> list[float]:
    """How well each group of members explains the observations."""
    if not innovations.shape[1]:
        return [0.0] * len(groups)
    # The noise in a fitted Gaussian's log density has a variance of about axes^2 / members.
    axes, variances = principal_axes(innovations)
    count = min(len(variances), isqrt(min(map(len, groups))))
    axes = axes[:, :count]
    if decisive := _decisive(innovations, groups):
        units = np.equal.outer(np.arange(innovations.shape[1]), decisive).astype(float)
        further, lengths, _ = np.linalg.svd(units - axes @ (axes.T @ units), full_matrices=False)
        axes = np.hstack([axes, further[:, lengths > 1e-6]])
    along, size = innovations @ axes, max(10.0 * axes.shape[1], 70)
    variances = np.maximum(along.var(axis=0, ddof=1), 1e-12)
    return [log_evidence(along[rows], variances, max(size, len(rows) / 5)) for rows in groups]


def _decisive(innovations: Array, groups: list[Array]) -> list[int]:
    """For each pair of groups, the observation that best tells them apart, if beyond chance."""
    parts = (innovations[rows] for rows in groups)
    moments = [(part.mean(axis=0), part.var(axis=0, ddof=1), len(part)) for part in parts]
    chosen: list[int] = []
    tests = innovations.shape[1] * len(groups) * (len(groups) - 1)
    for (mean, variance, n), (other, its_variance, m) in combinations(moments, 2):
        gap = np.abs(mean - other)
        chance = -stdtrit(min(n, m) - 1, FALSE_ALARM_RATE / tests)
        is_real = gap > chance * np.sqrt(variance / n + its_variance / m)
        apart = is_real * gap / np.sqrt(1 + (variance + its_variance) / 2)
        if apart.max() > 2 * apart[chosen].max(initial=0):
            chosen.append(int(apart.argmax()))
    return chosen
