"""What became of the observations, each and together, and the findings that go with that."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.measurements.conflict import joint_conflict, single_conflicts
from skdsi._data.measurements.measurements import Measurements, first_copies
from skdsi._data.measurements.step_means import ORDINARY_SHARE_OF_OUTLIERS
from skdsi._numerics.arrays import Array, at_most, take_columns
from skdsi._numerics.leave_one_out import residual_maker
from skdsi._numerics.moments import centred
from skdsi._numerics.smoother import signal_dof
from skdsi._results.each_reading import with_periods
from skdsi._support.findings import notify
from skdsi._support.messages import advice
from skdsi.exceptions import ConflictWarning, InputWarning

# Degrees of freedom for signal, as shares of the members. In the linear-Gaussian case the variance
# comes out about (1 - share)^2 times the squared error.
SUSPECT, _HOPELESS = 0.2, 0.5
# With half the spread that it should have, P10 to P90 holds under half of the truths.
_LEAST_SPREAD = 0.5
_COLUMNS = 64
_REACH = 3.0
_NOTABLY_WIDER = 1.5
_CANNOT = "Prior-data conflict: the prior cannot explain {}."
_CHECK = "Check their values, units and errors, or widen the prior."
_TEXTS = {
    "unmatched": "These observations match nothing in the ensemble, and are left out: {}.",
    "interpolated": "These observations lie between two steps, and are interpolated: {}.",
    "repeated": "These observations are repeated with the same value and error, and count "
    "twice: {}.",
    "outliers": "These observations are set aside as outliers: {}.",
    "downtime": "These observations are taken to be downtime. They count for the uptime, but "
    "not for the rate while the well flows: {}.",
    "conflict": f"{_CANNOT} They are used, so the forecast extrapolates. {_CHECK}",
    "suspect-conflict": f"{_CANNOT} The other wells rule out their level, so the forecast may not "
    "follow them. Check their unit and their datum.",
    "flat-conflict": f"{_CANNOT} All runs agree there, so the forecast cannot follow. {_CHECK}",
    "limit-conflict": "Prior-data conflict: no run comes near the limit on {}. The forecast "
    "extrapolates to meet it, if it can. Check its value, or widen the prior.",
}


def _notify_of(kind: str, measured: Measurements, rows: Any) -> None:
    if len(rows):
        notify(
            kind.removeprefix("flat-").removeprefix("suspect-"),
            _TEXTS[kind].format(measured.operator.listing(rows)),
            measured.operator.names(rows),
            category=ConflictWarning if kind.endswith("conflict") else InputWarning,
            harmless=_is_ordinary(kind, measured, rows),
        )


def _is_ordinary(kind: str, measured: Measurements, rows: Any) -> bool:
    """A few outliers cast no doubt on a forecast, and nor does downtime that has ended."""
    if kind == "outliers":
        return bool(len(rows) <= ORDINARY_SHARE_OF_OUTLIERS * measured.present.sum())
    if kind == "downtime":
        operator, last = measured.operator, np.full(measured.operator.layout.n_series, -np.inf)
        np.fmax.at(last, operator.series[measured.present], operator.clock[measured.present])
        return bool((operator.clock[rows] < last[operator.series[rows]]).all())
    return kind == "interpolated"


def review_observations(measured: Measurements, simulated: Array) -> Array:
    """Name observations that are left out, moved or in conflict; return those in conflict."""
    operator, conflicts = measured.operator, single_conflicts(simulated, measured)[1]
    originals = first_copies(operator, measured.table.values, measured.given_errors)
    out_of_reach = measured.flat & ~measured.level_shifts
    suspects = np.zeros(len(operator), bool) if measured.suspects is None else measured.suspects
    _notify_of("unmatched", measured, list(operator.unmatched))
    _notify_of(
        "interpolated", measured, np.setdiff1d(operator.between, list(operator.remarks)).astype(int)
    )
    for kind, mask in (
        ("repeated", measured.present & (originals != np.arange(len(operator)))),
        ("outliers", measured.outliers),
        ("downtime", measured.downtime),
        ("conflict", conflicts & ~out_of_reach & ~suspects),
        ("suspect-conflict", conflicts & ~out_of_reach & suspects),
        ("flat-conflict", conflicts & out_of_reach),
    ):
        _notify_of(kind, measured, np.flatnonzero(mask))
    if measured.flat.any() and not len(measured.used) and not conflicts.any():
        text = "All observations fall where the prior has no spread, so they change nothing."
        notify("no-information", text)
    unobserved = np.delete(measured.ranges, measured.selection.after)
    if len(unobserved) and not unobserved.any():
        text = "The forecast has no spread: all runs are equal wherever nothing is observed."
        notify("no-spread", text)
    return np.flatnonzero(conflicts)


def review_limits(measured: Measurements, runs: Array) -> None:
    """Name inequalities that are left out, or that none of the prior's `runs` comes near."""
    for sign, each in measured.limits:
        _notify_of("unmatched", each, list(each.operator.unmatched))
        _notify_of("limit-conflict", each, np.flatnonzero(_out_of_reach(sign, each, runs)))


def _out_of_reach(sign: int, limits: Measurements, members: Array) -> Array:
    best = (sign * (limits.targets - limits.operator(members))).max(axis=0)
    return limits.present & (best < -_REACH * limits.deviations)


def review_jointly(
    measured: Measurements, simulated: Array, already_found: bool
) -> tuple[float, bool]:
    """Return the p-value of all observations together, and whether they conflict."""
    if not len(measured.used):
        return 1.0, False
    p_value, conflicts = joint_conflict(simulated, measured)
    if conflicts and not already_found:
        notify(
            "joint-conflict",
            "Prior-data conflict: each observation is plausible, but no run comes close to "
            f"them together (p = {p_value:.2g}). The errors may be too small, or the prior too "
            "narrow.",
            category=ConflictWarning,
        )
    return p_value, conflicts


def status_table(
    measured: Measurements,
    conflicts: Array,
    prior: Array,
    samples: Array | None,
    inflated: Array | None = None,
) -> pd.DataFrame:
    """Every observation with its status, beside the prior's and the posterior's percentiles."""
    tables = [measured.to_frame()]
    if measured.table.means is None:
        tables[0] = with_periods(tables[0], measured.operator)
    tables[0].loc[conflicts, "status"] = "conflict"
    for sign, each in measured.limits:
        table = each.to_frame()
        note = "at most" if sign > 0 else "at least"
        table.loc[each.present, ["status", "note"]] = "limit", note
        table.loc[_out_of_reach(sign, each, prior), "status"] = "conflict"
        tables.append(table)
    for table, each in zip(tables, [measured, *(each for _, each in measured.limits)], strict=True):
        for name, runs in (("prior_p", prior), ("p", samples)):
            if runs is not None:
                table[[f"{name}{level}" for level in (10, 50, 90)]] = each.percentiles(runs)
    if inflated is not None:
        tables[0]["widened_error"] = inflated
        for row in np.flatnonzero(inflated > _NOTABLY_WIDER * measured.deviations):
            note = f"error widened to {inflated[row]:.3g} by what the transformer loses"
            tables[0].loc[row, "note"] = "; ".join(filter(None, [tables[0]["note"][row], note]))
    return pd.concat(filter(len, tables), ignore_index=True) if measured.limits else tables[0]


def review_collapse(
    measured: Measurements, simulated: Array, priors: Array, samples: Array, is_localized: bool
) -> bool:
    """Whether the observations were too many for a method that fits all of them at once."""
    n, m = simulated.shape
    if m <= SUSPECT * n:
        return False
    innovations = measured.innovations(simulated)
    if (dof := signal_dof(innovations)) <= SUSPECT * n:
        return False
    unobserved = np.setdiff1d(np.flatnonzero(measured.ranges), measured.selection.columns)
    columns = at_most(unobserved, _COLUMNS)
    is_hopeless = dof > _HOPELESS * n and not is_localized
    if not is_hopeless:
        if not len(columns) or len(samples) < 2:
            return False
        errors = _held_out_errors(innovations, take_columns(priors, columns))
        if np.median(samples[:, columns].std(axis=0, ddof=1) / errors) >= _LEAST_SPREAD:
            return False
    notify(
        "collapse",
        f"The observations are too many for {n:,} runs: they pin down about {dof:.0f} separate "
        "quantities. This method then fits chance correlations, and its bands become too narrow "
        "or misleading. Use " + advice("AutoSampler.", "--method auto."),
    )
    return True


def _held_out_errors(innovations: Array, values: Array) -> Array:
    """The RMS error of each column's linear update, on members that are left out in turn."""
    left, singular, _ = np.linalg.svd(innovations - innovations.mean(axis=0), full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    residual, factors = residual_maker(left[:, kept], singular[kept])
    return np.sqrt(factors**2 @ (residual @ centred(values)[1]) ** 2 / len(values)) + 1e-300
