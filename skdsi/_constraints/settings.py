"""The user's choice of constraints, and what it comes to for one ensemble."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._constraints.identities import learn_identities, stated_identity
from skdsi._constraints.totals import learn_integrals, learn_monotone_runs
from skdsi._data.ensembles.bounds import physical_bounds, sign_bounds
from skdsi._data.ensembles.ensemble import Ensemble
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import series_kind
from skdsi._data.measurements.observations import labels_of
from skdsi._data.measurements.operator import match_entries
from skdsi._numerics.arrays import Array
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


@dataclass(eq=False)
class Constraints(Versioned):
    """What posterior samples must obey: constraints learned from the prior, and your own.

    A fitted sampler lists them in ``constraints_``. Series are named exactly or by a pattern
    such as ``"WOPR:*"``; in an array, by their position. Columns that are constant in the prior,
    such as a shut-in period, always stay constant.

    Parameters
    ----------
    signs : bool, default=True
        Learn which series never change sign.
    limits : bool, default=True
        Learn floors and caps. An extreme counts only where runs pile up on it, as on a well
        control, so a forecast can still leave the prior's range.
    totals : bool, default=True
        Learn which series never decrease, and which are the integral of another.
    identities : bool, default=True
        Learn linear identities among series, such as a field rate that is the sum of its wells.
    exempt : list, default=()
        Series of which nothing is learned.
    lower, upper : float, array-like of a run's shape, or dict, optional
        Your own bounds, which replace the learned ones. A dict maps series to a bound, and a
        Series is joined by label.
    increasing : list, default=()
        Series that must never decrease.
    equations : list of dict, default=()
        Sums that must be 0 at every time, as coefficients: ``{"FOPR": 1, "WOPR:*": -1}``.

    Examples
    --------
    >>> from skdsi import Constraints, HybridSampler
    >>> constraints = Constraints(limits=False, upper={"WOPR:*": 250.0})
    >>> sampler = HybridSampler(constraints=constraints)
    """

    _: KW_ONLY
    signs: bool = True
    limits: bool = True
    totals: bool = True
    identities: bool = True
    exempt: Any = ()
    lower: Any = None
    upper: Any = None
    increasing: Any = ()
    equations: Any = ()


def _read(setting: Any) -> Constraints:
    if isinstance(setting, Constraints):
        return setting
    if setting is None or isinstance(setting, bool | np.bool_):
        on = bool(setting)
        return Constraints(signs=on, limits=on, totals=on, identities=on)
    if isinstance(setting, str) and setting == "signs":
        return Constraints(limits=False, totals=False, identities=False)
    raise InputError(
        f'constraints must be True, False, "signs" or a skdsi.Constraints, not {setting!r}.'
    )


def learn_constraints(setting: Any, ensemble: Ensemble) -> ConstraintSet:
    """What the `setting` of a sampler's `constraints` asks of samples of this `ensemble`."""
    wanted, layout, matrix = _read(setting), ensemble.layout, ensemble.matrix
    constant = ensemble.low == ensemble.high
    learnable = ~np.isin(layout.codes, layout.find_series(wanted.exempt))
    hard = hard_constraints(wanted, layout, ensemble.low, ensemble.high)
    limits = hard.lower, hard.upper
    if wanted.limits:
        limits = physical_bounds(matrix, layout, (ensemble.low, ensemble.high), wanted.signs)

    def bound(name: str, limit: Array) -> Array:
        """Learned limits and constants, within the hard bounds. A stated bound replaces a limit."""
        is_learned = learnable & np.isnan(_stated(getattr(wanted, name), layout, name))
        values = np.where(constant, ensemble.low, np.where(is_learned, limit, getattr(hard, name)))
        return np.clip(values, hard.lower, hard.upper)

    found = ConstraintSet(bound("lower", limits[0]), bound("upper", limits[1]), constant, hard)
    if wanted.totals:
        found.rising, found.falling = learn_monotone_runs(ensemble, learnable)
        found.integrals = learn_integrals(matrix, layout, found.rising, learnable)
    if wanted.identities:
        found.identities = learn_identities(matrix, layout, learnable & ~constant, constant)
    found.rising += hard.rising
    found.identities += hard.identities
    return found


def hard_constraints(setting: Any, layout: Layout, low: Array, high: Array) -> ConstraintSet:
    """The signs, and all that `setting` states, given each column's extremes."""
    wanted = _read(setting)
    lower, upper = sign_bounds(low, high, layout)
    # A series that is 0 throughout shows no sign, but a rate's or a total's name does.
    unseen = np.flatnonzero(lower == upper)
    kinds = {code: series_kind(layout.names[code]) for code in set(layout.codes[unseen])}
    lower[unseen] = [-np.inf if kinds[code] == "state" else 0 for code in layout.codes[unseen]]
    upper[unseen] = np.inf
    unlearned = np.isin(layout.codes, layout.find_series(wanted.exempt)) | (not wanted.signs)
    lower[unlearned], upper[unlearned] = -np.inf, np.inf

    floor, cap = _stated(wanted.lower, layout, "lower"), _stated(wanted.upper, layout, "upper")
    if (floor > cap).any():
        where = layout.describe(int(np.argmax(floor > cap)))
        raise InputError(f"The lower bound lies above the upper bound in {where}.")
    lower, upper = np.where(np.isnan(floor), lower, floor), np.where(np.isnan(cap), upper, cap)
    hard = ConstraintSet(np.fmin(lower, cap), np.fmax(upper, floor), np.zeros(len(low), bool), None)
    for code in layout.find_series(wanted.increasing):
        if len(columns := layout.series_columns()[code]) < 2:
            raise InputError(f"{layout.describe(columns[0])} has no times, so it cannot increase.")
        hard.rising.append(columns)
    equations = [wanted.equations] if isinstance(wanted.equations, Mapping) else wanted.equations
    hard.identities = [stated_identity(equation, layout) for equation in equations]
    return hard


def _stated(bound: Any, layout: Layout, name: str) -> Array:
    """A bound for each column, and NaN where none was given."""
    values = np.full(layout.n_columns, np.nan)
    if (labels := labels_of(bound)) is not None and layout.form in ("frame", "plain"):
        if labels.nlevels == 1:
            return _stated(dict(zip(labels, np.ravel(bound), strict=True)), layout, name)
        values[match_entries(labels, layout).after] = np.ravel(bound)
        return values
    if isinstance(bound, Mapping):
        parts = [(np.isin(layout.codes, layout.find_series(key)), bound[key]) for key in bound]
    else:
        parts = [] if bound is None else [(np.ones(len(values), dtype=bool), bound)]
    for columns, value in parts:
        try:
            values[columns] = np.ravel(value)
        except (TypeError, ValueError):
            raise InputError(
                f"The {name} bound must be one number or {columns.sum()}, not {value!r}."
            ) from None
    return values
