"""From samples of the rates on stream to rates by calendar day, given the measured uptime."""

import copy
from collections import defaultdict

import numpy as np

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._constraints.identities import learn_identities
from skdsi._data.ensembles.curves import find_curves
from skdsi._data.ensembles.names import keyword_of, owner_of
from skdsi._data.measurements.measurements import Measurements
from skdsi._discrepancy.draws import Uniforms
from skdsi._discrepancy.real_field import RealField
from skdsi._discrepancy.series import Series, find_series
from skdsi._discrepancy.suspects import pass_on
from skdsi._discrepancy.uptime import add_downtime, measured_uptime
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing


def by_calendar_day(
    on_stream: Array,
    calendar: Measurements,
    shares: Array,
    runs: Array,
    constraints: ConstraintSet,
    rng: np.random.Generator,
) -> RealField:
    """Each reading's `shares` of uptime go into the history, and are repeated in the forecast."""
    samples, n, layout = on_stream.copy(), len(on_stream), calendar.operator.layout
    by_well: dict[object, Uniforms] = defaultdict(lambda: Uniforms.stratified(n, rng))
    everything = find_series(find_curves(runs, layout), calendar)
    uptimes = {
        series: measured_uptime(series, shares[series.rows], by_well[series.well])
        for series in everything
        if not np.isnan(shares[series.rows]).all()
    }
    # Readings that have no hours beside them are by calendar day, and so are their samples.
    affected = [series for series in everything if series in uptimes or not len(series.rows)]
    constraints = constraints.allowing_stops(add_downtime(samples, affected, uptimes, True, rng))
    # A field's rate has to follow its wells, even under a method that enforces no such sum.
    sums, is_constant = copy.copy(constraints), calendar.ranges == 0
    sums.identities = sums.identities or learn_identities(runs, layout, ~is_constant, is_constant)
    pass_on(sums, on_stream, samples, np.hstack([[], *(each.curve.columns for each in uptimes)]))
    _slow_totals(affected, everything, on_stream, samples)
    _name_unchanged(affected, on_stream, samples)
    codes = calendar.operator.series
    summary = {codes[series.rows[0]]: {"uptime": own.mean} for series, own in uptimes.items()}
    return RealField(samples, constraints, summary)


def _slow_totals(
    affected: list[Series], everything: list[Series], before: Array, after: Array
) -> None:
    """In each step, a total such as WOPT gains as much less as its rate has lost."""
    rates = {_stem(each, "R"): each.curve for each in everything if each.kind == "rate"}
    for total in (each for each in affected if each.kind == "total"):
        rate, columns = rates.get(_stem(total, "T")), total.curve.columns
        if rate is not None and np.array_equal(rate.clock, total.curve.clock):
            whole, left = before[:, rate.columns], after[:, rate.columns]
            kept = np.divide(left, whole, np.ones(whole.shape), where=whole > 0)
            after[:, columns] = (np.diff(before[:, columns], prepend=0) * kept).cumsum(axis=1)


def _stem(series: Series, letter: str) -> tuple[str, ...]:
    """What the names of a rate and of its total have in common."""
    start, _, end = keyword_of(series.curve.name).upper().rpartition(letter)
    return start, end, owner_of(series.curve.name)


def _name_unchanged(affected: list[Series], before: Array, after: Array) -> None:
    names = [
        each.curve.name
        for each in affected
        if each.kind in ("rate", "total")
        and not len(each.rows)
        and before[:, each.curve.columns].any()
        and np.array_equal(before[:, each.curve.columns], after[:, each.curve.columns])
    ]
    if names and not np.array_equal(before, after):
        notify(
            "without-downtime",
            f"The forecast of {listing(names)} has no downtime, since the runs do not tie it to "
            "a rate that has hours on stream.",
            names,
        )
