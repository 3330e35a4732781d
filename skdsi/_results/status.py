"""What became of each observation, and the warnings that go with it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skdsi._data.measurements.conflict import joint_conflict, single_conflicts
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import ConflictWarning

_REACH = 3.0
_NOTABLY_WIDER = 1.5
_REMARKS = {
    "unmatched": "match nothing in the ensemble, and are left out",
    "interpolated": "lie between two steps, and are interpolated",
    "repeated": "are repeated with the same value and error, and count twice",
    "outliers": "are outliers, and are given no weight",
    "downtime": "are taken for downtime, and count for the uptime alone",
}


def review_observations(measured: Measurements, simulated: Array) -> Array:
    """Warn of observations that are left out, moved or in conflict; return those in conflict."""
    operator = measured.operator
    repeated = np.flatnonzero(measured.originals() != np.arange(len(operator)))
    rows_of: dict[str, Sequence[int] | Array] = {
        "unmatched": list(operator.unmatched),
        "interpolated": list(operator.notes),
        "repeated": repeated,
        "outliers": np.flatnonzero(measured.outliers),
        "downtime": np.flatnonzero(measured.downtime),
    }
    for code, rows in rows_of.items():
        if len(rows):
            text = f"These observations {_REMARKS[code]}: {listing(rows, spell=operator.describe)}."
            notify(code, text, harmless=code == "interpolated")
    conflicts = single_conflicts(simulated, measured)[1]
    out_of_reach = measured.flat & ~measured.level_shifts
    for mask, result in (
        (conflicts & ~out_of_reach, "They are used, so the forecast extrapolates"),
        (conflicts & out_of_reach, "All members agree there, so the forecast cannot follow"),
    ):
        if len(rows := np.flatnonzero(mask)):
            names = listing(rows, spell=operator.describe)
            notify(
                "conflict",
                f"Prior-data conflict: the prior cannot explain {names}. "
                f"{result}. Check their values, units and errors, or widen the prior.",
                category=ConflictWarning,
            )
    if measured.flat.any() and not len(measured.used) and not conflicts.any():
        notify(
            "no-information",
            "All observations fall where the prior has no spread, so they change nothing.",
        )
    unobserved = np.delete(measured.ranges, measured.selection.after)
    if len(unobserved) and not unobserved.any():
        notify(
            "no-spread",
            "The forecast has no spread: all members are equal wherever nothing is observed.",
        )
    return np.flatnonzero(conflicts)


def review_limits(measured: Measurements, members: Array) -> None:
    """Warn of inequalities that are left out, or that no member comes near."""
    for sign, each in measured.limits:
        if rows := list(each.operator.unmatched):
            names = listing(rows, spell=each.operator.describe)
            notify(
                "unmatched",
                f"These observations match nothing in the ensemble, and are left out: {names}.",
            )
        if len(rows_out := np.flatnonzero(_out_of_reach(sign, each, members))):
            names = listing(rows_out, spell=each.operator.describe)
            notify(
                "limit-conflict",
                f"Prior-data conflict: no member comes near the limit on {names}. The forecast "
                "extrapolates to meet it, if it can. Check its value, or widen the prior.",
                category=ConflictWarning,
            )


def _out_of_reach(sign: int, limits: Measurements, members: Array) -> Array:
    best = (sign * (limits.targets - limits.operator(members))).max(axis=0)
    return limits.present & (best < -_REACH * limits.deviations)


def review_jointly(
    measured: Measurements, simulated: Array, already_warned: bool
) -> tuple[float, bool]:
    """Return the p-value of all observations together, and whether they conflict."""
    if not len(measured.used):
        return 1.0, False
    p_value, conflicts = joint_conflict(simulated, measured)
    if conflicts and not already_warned:
        notify(
            "joint-conflict",
            "Prior-data conflict: each observation is plausible, but no member comes close to "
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
    tables[0].loc[conflicts, "status"] = "conflict"
    for sign, each in measured.limits:
        table = each.to_frame()
        table.loc[each.present, ["status", "note"]] = (
            "limit",
            f"at {'most' if sign > 0 else 'least'}",
        )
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
