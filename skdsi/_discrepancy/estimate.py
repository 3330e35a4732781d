"""From the stated observations to what the histories show: events, drift and discrepancy."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._data.ensembles.curves import find_curves
from skdsi._data.measurements.errors import Drift
from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.events import CHANGE, ORDINARY, Events, find_events, tell_from_gross
from skdsi._discrepancy.likelihood import Averages, Likelihood
from skdsi._discrepancy.process import NAMES, WHITE
from skdsi._discrepancy.series import FEWEST_READINGS, Series, find_series
from skdsi._discrepancy.suspects import borne_out, find_suspects
from skdsi._discrepancy.variances import LIKELY, NOTHING, Sizes, fit_drift, fit_sizes, weights_of
from skdsi._numerics.arrays import Array, at_most

# More members would add little to a mean and a covariance.
_MOST_MEMBERS = 500
# The drift is learned from so many series, and a kind's variances from so many of that kind.
_MOST_IN_TRAINING = 40
# The kernels of all series are kept only while they have this many entries.
_KEPT_ENTRIES = 3 * 2**23
# A kind may be too young to show that the simulator is wrong, as water is before breakthrough. So
# each has at least this share of the weight of any other.
_BY_ASSOCIATION = 0.25
# The correlation between two wells' discrepancies, until this many pairs have shown their own.
_LIKELY_CORRELATION, _PAIRS = 0.3, 10


@dataclass
class Fit:
    """One measured series. The means at its readings are transformed, and add up to its history.

    `covariance` is that of the discrepancy and the changes, among the averages.
    """

    averages: Averages
    sizes: Sizes
    simulation: Array
    discrepancy: Array
    changes: Array
    covariance: Array

    @classmethod
    def of(cls, likelihood: Likelihood, sizes: Sizes, drift: Drift | None) -> "Fit":
        means = likelihood.fitted(sizes.variances, drift)
        return cls(likelihood.averages, sizes, *means, likelihood.covariance(sizes.variances))


@dataclass
class Kind:
    """What the series of one quantity, such as WOPR, have in common."""

    sizes: Sizes
    correlation: float


@dataclass
class Estimate:
    """`kinds` is empty unless the field shows a discrepancy. Samples get it if it `is_carried`.

    If the samples hold a stated model error, then so do the `series` and the `stated` targets.
    """

    stated: Measurements
    holds_model_error: bool
    series: list[Series]
    fits: dict[Series, Fit]
    kinds: dict[str, Kind]
    drift: Drift | None
    is_carried: bool

    def sizes_of(self, series: Series) -> Sizes | None:
        """Those of the discrepancy in the samples, if any. A new well has that of its kind."""
        kind = self.kinds.get(series.quantity) if series.curve.name else None
        source = self.fits.get(series, kind)
        return source.sizes if self.is_carried and source and source.sizes.weights.any() else None

    @property
    def alters_samples(self) -> bool:
        has_events = any(fit.averages.events.labels.any() for fit in self.fits.values())
        return has_events or any(len(each.unplanned) or self.sizes_of(each) for each in self.series)


def estimate(
    stated: Measurements, runs: Array, constraints: ConstraintSet, is_carried: bool
) -> Estimate:
    """Unless the discrepancy `is_carried` into the samples, it is mere scatter of the readings."""
    if len(runs) > _MOST_MEMBERS:
        runs = runs[np.random.default_rng(0).permutation(len(runs))[:_MOST_MEMBERS]]
    if (known := stated.model_error_everywhere()) is not None:
        # The bias goes to the members, so that a reading of 0 is still a well that has stopped.
        runs, stated = runs + known[0], replace(stated, targets=stated.table.values)
        (constraints := constraints.surviving(runs)).enforce(runs, np.empty(0))
    parts = is_carried | (np.arange(len(NAMES)) == WHITE)
    everything = find_series(find_curves(runs, stated.operator.layout), stated)
    by_kind = _averages_by_kind(everything, stated)
    pool = _Pool([each for members in by_kind.values() for each in members])
    _review_changes(pool, everything, constraints, LIKELY * parts)

    # The meters get the first say, so that their drift is not taken for the simulator's error.
    training = [each for each in pool.members if len(each.kept()) >= FEWEST_READINGS]
    training = at_most([each for each in training if not each.is_suspect], _MOST_IN_TRAINING)
    drift = None
    if training and stated.errors.is_independent:
        drift = fit_drift(list(pool.of(training)), [NOTHING] * len(training))

    of_kinds, weights = _verdicts(pool, by_kind, LIKELY * parts, drift)
    if drift and is_carried:
        # Where the simulator is wrong, the two cannot be told apart. Only its error lasts.
        wrong = np.concatenate(list(weights.values())).mean()
        drift = replace(drift, share=round(drift.share * float(1 - wrong), 2))

    fits: dict[Series, Fit] = {}
    kinds = {}
    for name, members in by_kind.items():
        logs, own = _fit_kind(pool, members, np.outer(weights[name], parts), drift)
        if weight := of_kinds[name]:
            kinds[name] = Kind(Sizes.of_kind(logs, weight * parts), _correlation(own))
        fits |= {each.averages.series: each for each in own}
    return Estimate(stated, known is not None, everything, fits, kinds, drift, is_carried)


def _averages_by_kind(everything: list[Series], stated: Measurements) -> dict[str, list[Averages]]:
    """A kind is examined only if one of its series has a history."""
    long = [each for each in everything if len(each.rows) >= FEWEST_READINGS]
    events = dict(zip(long, find_events(long) if long else [], strict=True))
    by_kind, examined = defaultdict(list), {each.quantity for each in long}
    for each in everything:
        if each in events or (len(each.rows) and each.curve.name and each.quantity in examined):
            by_kind[each.quantity].append(each)
    averages = {}
    for name, members in by_kind.items():
        found = [events.get(each) or Events.none(len(each.rows)) for each in members]
        pairs = zip(members, tell_from_gross(found), strict=True)
        averages[name] = [Averages(*pair, stated) for pair in pairs]
    return averages


class _Pool:
    """The likelihoods of the `members`, which are made anew each time if they would fill memory."""

    def __init__(self, members: list[Averages]) -> None:
        sizes = (len(NAMES) * each.middle.size**2 + each.series.anomalies.size for each in members)
        self.members, is_small = members, sum(sizes) <= _KEPT_ENTRIES
        self.kept = {each: Likelihood(each) for each in members if is_small}

    def of(self, members: list[Averages]) -> Iterator[Likelihood]:
        return (self.kept.get(each) or Likelihood(each) for each in members)


def _review_changes(
    pool: _Pool, everything: list[Series], constraints: ConstraintSet, likely: Array
) -> None:
    """Judge each change by its own history, then by the other wells, and then by the balance."""
    amounts = {each.averages: each.refit(likely, None) for each in pool.of(pool.members)}
    suspects = find_suspects(pool.members)
    real = list(borne_out(constraints, everything, amounts, suspects))
    for each in pool.of(real):
        labels, each.averages.is_borne_out = each.averages.events.labels, True
        labels[labels == CHANGE] = ORDINARY
        each.linearise(likely, None)
    for each in pool.of([each for each in suspects if each not in real]):
        each.averages.is_suspect = True
        each.refit(likely, None)


def _verdicts(
    pool: _Pool, by_kind: dict[str, list[Averages]], likely: Array, drift: Drift | None
) -> tuple[dict[str, float], dict[str, Array]]:
    """The weight of a discrepancy in each kind, and in each of its series."""
    kinds, alone = {}, {}
    for name, members in by_kind.items():
        kinds[name], own = weights_of(pool.of(members), likely, drift)
        alone[name] = own * [not each.is_borne_out for each in members]
    least = _BY_ASSOCIATION * max(kinds.values(), default=0)
    kinds = {name: max(weight, least) for name, weight in kinds.items()}
    return kinds, {name: np.maximum(own, kinds[name]) for name, own in alone.items()}


def _fit_kind(
    pool: _Pool, members: list[Averages], weights: Array, drift: Drift | None
) -> tuple[Array, list[Fit]]:
    """The kind's log variances, and each series' fit. It has a row of `weights` for the parts."""
    logs, fits, chosen = np.log(LIKELY), [], np.flatnonzero(weights.any(axis=1))
    count = -(-len(chosen) // _MOST_IN_TRAINING)
    for turn in range(count):
        group = chosen[turn::count]
        likelihoods = list(pool.of([members[at] for at in group]))
        sizes = [Sizes.of_kind(logs, weights[at] > 0) for at in group]
        for _ in range(2):
            fit_sizes(likelihoods, sizes, logs, drift, is_known=turn > 0)
            for each, own in zip(likelihoods, sizes, strict=True):
                each.refit(own.variances, drift)
        for each, own, at in zip(likelihoods, sizes, group, strict=True):
            own.weights = weights[at]
            fits.append(Fit.of(each, own, drift))
    for each in pool.of([members[at] for at in np.flatnonzero(~weights.any(axis=1))]):
        each.linearise(NOTHING, drift)
        fits.append(Fit.of(each, Sizes.of_kind(logs, NOTHING), drift))
    return logs, fits


def _correlation(fits: list[Fit]) -> float:
    """The mean correlation of the discrepancies of two series, over the times that they share."""
    times, values = [], []
    for fit in fits:
        series = fit.averages.series
        steps, first = np.unique(series.place.after, return_index=True)
        times.append(series.curve.clock[steps])
        values.append(fit.discrepancy[first] / (np.sqrt(np.mean(fit.discrepancy**2)) or 1))
    moments = np.unique(np.concatenate(times), return_inverse=True)[1]
    scaled, counts = np.concatenate(values), np.bincount(moments)
    products = (np.bincount(moments, scaled) ** 2).sum() - scaled @ scaled
    pairs, prior = (counts * (counts - 1)).sum(), 2 * _PAIRS * len(counts)
    return float(np.clip((products + prior * _LIKELY_CORRELATION) / (pairs + prior), 0, 1))
