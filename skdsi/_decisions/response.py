"""Runs as a few features of their field, and how they answer to the controls after a given past."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._decisions.controls import Controls
from skdsi._decisions.effect import Effect
from skdsi._numerics.arrays import Array, at_most, take_columns
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.moments import principal_components
from skdsi._support.progress import counting

_MOST_COLUMNS = 4000

_OF_THE_FIELD, _OF_THE_SERIES, _LEAST_SHARE = 5, 2, 0.01
_LATEST_TIMES = 6


class Features:
    """The leading principal components of some columns, with each series transformed and scaled.

    The first has unit variance. Those under the `least` share of its spread are left out: samples
    need not follow the members that finely.
    """

    def __init__(
        self, members: Array, columns: Array, layout: Layout, count: int, least: float
    ) -> None:
        columns = columns[np.ptp(members[:, columns], axis=0) > 0]
        self.columns = at_most(columns, _MOST_COLUMNS)
        values = take_columns(members, self.columns)
        series, codes = np.unique(layout.codes[self.columns], return_inverse=True)
        transforms = [AsinhTransform.of(values[:, codes == code]) for code in range(len(series))]
        self.asinh = AsinhTransform.joined(transforms).at(codes)
        transformed = self.asinh(values)
        self.centre = transformed.mean(axis=0)
        scale = np.sqrt(np.bincount(codes, transformed.var(axis=0)))[codes]
        self.axes = np.empty((0, 0))
        if len(codes):
            left, singular = principal_components(scaled := (transformed - self.centre) / scale)
            kept = np.flatnonzero(singular[:count] > least * singular[0])
            self.axes = scaled.T @ (left[:, kept] / singular[kept]) / scale[:, None]
            self.axes *= np.sqrt(len(members)) / singular[0]

    def __call__(self, runs: Array) -> Array:
        return (self.asinh(take_columns(runs, self.columns)) - self.centre) @ self.axes


class Response:
    """`members` are the priors as if all had been run with the `reference` plan.

    That is the most central member's. `codes` has each member's scenario, if there are any.
    """

    def __init__(
        self, priors: Array, layout: Layout, past: Array, controls: Controls, codes: Array | None
    ) -> None:
        self.controls, plans = controls, controls.scaled(controls.values)
        reference = plans[np.vecdot(plans, plans).argmin()]
        self.n_scenarios = 0 if codes is None else codes.max() + 1
        self.field = Features(priors, np.flatnonzero(past), layout, _OF_THE_FIELD, _LEAST_SHARE)
        shared, varies = self._shared(priors, codes), np.ptp(priors, axis=0) > 0
        self.changes_the_past = _are_related(plans, self.field(priors))
        self.members, self.parts = np.array(priors, dtype=np.float64), []
        order = np.random.default_rng(0).permutation(len(priors))
        with counting("Learning the controls", layout.n_series, "series", False) as count:
            for done, columns in enumerate(layout.series_columns(), start=1):
                if len(future := columns[varies[columns] & ~past[columns]]):
                    latest = columns[varies[columns] & past[columns]][-_LATEST_TIMES:]
                    own = Features(priors, latest, layout, _OF_THE_SERIES, _LEAST_SHARE)
                    features = np.hstack([shared, own(priors)])[order]
                    futures = take_columns(priors, future)[order]
                    effect = _best_effect(futures, features, plans[order], reference)
                    self.members[order[:, None], future] = effect.at_reference
                    self.parts.append((future, own, effect))
                count(done, "")

    def _shared(self, runs: Array, codes: Array | None) -> Array:
        codes = np.zeros(len(runs)) if codes is None else codes
        return np.hstack([self.field(runs), np.equal.outer(codes, np.arange(self.n_scenarios))])

    def mover(
        self, runs: Array, codes: Array | None, rng: np.random.Generator
    ) -> Callable[[Array], Array]:
        """The map from a plan to `runs`, which are under the reference plan, under that one."""
        shared = self._shared(runs, codes)
        n_training = max((len(effect.plans) for _, _, effect in self.parts), default=0)
        signs = rng.choice([-1.0, 1.0], (len(runs), n_training))
        moves = [
            (future, effect.mover(runs[:, future], np.hstack([shared, own(runs)]), signs))
            for future, own, effect in self.parts
        ]

        def move(plan: Array) -> Array:
            moved, scaled = runs.copy(), self.controls.scaled(plan)
            for future, each in moves:
                moved[:, future] = each(scaled)
            return moved

        return move


def _best_effect(futures: Array, features: Array, plans: Array, reference: Array) -> Effect:
    """Effects may add up or multiply. The units that forecast held-out members better are taken."""
    asinh = AsinhTransform.of(futures)
    transforms = [replace(asinh, bends=False), *[asinh] * asinh.bends]
    effects = [Effect(futures, each, features, plans, reference) for each in transforms]
    return min(effects, key=lambda each: np.abs(asinh(each.forecasts) - asinh(futures)).mean())


def _are_related(plans: Array, features: Array) -> bool:
    """Whether the controls explain more of any feature of the past than chance does."""
    (n, count), basis = plans.shape, np.linalg.qr(plans)[0]
    shares = ((basis.T @ features) ** 2).sum(axis=0) / (features**2).sum(axis=0)
    ratios = shares / np.maximum(1 - shares, 1e-12) * (n - count - 1) / count
    return bool((len(shares) * fdtrc(count, n - count - 1, ratios) < FALSE_ALARM_RATE**2).any())
