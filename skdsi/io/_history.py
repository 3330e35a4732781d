"""The measured history that a simulator carries in vectors such as WOPRH."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import keyword_of, owner_of, series_kind
from skdsi._data.ensembles.times import describe_time, on_clock
from skdsi._data.measurements.observations import Observations
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify, warns
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._options import Options

_HISTORY = re.compile(r"([WGF](?:[OWGL][PI][RT]|WCT|GOR|GLR|WGR|OGR|[BT]HP))H(:.*)?", re.IGNORECASE)
# What the simulator computes each of these from.
_PARTS = {
    "LPR": ("OPR", "WPR"),
    "WCT": ("OPR", "WPR"),
    "GOR": ("OPR", "GPR"),
    "OGR": ("OPR", "GPR"),
    "WGR": ("WPR", "GPR"),
    "GLR": ("OPR", "WPR", "GPR"),
}
# Without a floor, a value below this share of its series' usual size has the error of that share.
_SMALL = 0.1
_SAME, _STILL, _ROUNDING = 1e-3, 1e-4, 2e-5
# Targets hold this many times as long as the values of a history, which needs as many to show it.
_LONGER = 3


@warns
def split_history(
    priors: pd.DataFrame,
    *,
    until: Any = None,
    relative_error: float | None = None,
    error_floor: float | None = None,
) -> tuple[pd.DataFrame, Observations]:
    """Take the history vectors out of an ensemble, and return them as observations.

    The summary vector ``WOPRH:P1`` gives the observations of ``WOPR:P1``. The simulator computes
    some history vectors from others, such as a field rate, a total or a water cut. Using both would
    count the same data twice, so a computed one is used only if those others are absent. A pressure
    of 0 means that none was measured.

    Parameters
    ----------
    priors : DataFrame
        From :func:`read_ensemble`, with the history vectors.
    until : date or number, optional
        The last time to take. By default, the history ends where it turns to 0, or where it becomes
        constant, since OPM Flow reports a prediction's targets as history. Where a well flows in
        the runs but has no history of any phase, nothing was measured. The same holds where the
        history repeats each run's own results, as it does in newer versions of OPM Flow.
    relative_error : float, optional
        The error as a share of the value: 0.1 is 10 %.
    error_floor : float, optional
        The smallest error. By default, the relative error times a tenth of the mean of the series'
        values above 0.

    Returns
    -------
    priors : DataFrame
        Without the history vectors.
    observations : Observations

    Warns
    -----
    InputWarning
        If the runs controlled a well by the very rate that is observed, so that the observations
        say little about them.

    Examples
    --------
    >>> import pandas as pd
    >>> from skdsi.io import split_history
    >>> columns = pd.MultiIndex.from_product([["WOPR:P1", "WOPRH:P1"], [30, 60, 90]])
    >>> runs = pd.DataFrame([[90, 80, 70, 100, 85, 0], [110, 95, 80, 100, 85, 0]], columns=columns)
    >>> priors, observations = split_history(runs, relative_error=0.1)
    >>> observations.to_frame()
        series  time  value  error
    0  WOPR:P1    30  100.0   10.0
    1  WOPR:P1    60   85.0    8.5
    """
    Options(relative_error=relative_error, error_floor=error_floor)
    if not relative_error and not error_floor:
        raise InputError(
            "The runs' history vectors come without observation errors. Give those, as in "
            f"{option('relative_error', 0.1)}."
        )
    if not isinstance(priors, pd.DataFrame):
        raise InputError(f"priors must be a DataFrame, not {type(priors).__name__}.")
    layout, matrix = Layout.of(priors, priors.shape), priors.to_numpy(np.float64)
    columns = dict(zip(layout.names, layout.series_columns(), strict=True))
    found = {name: _HISTORY.fullmatch(str(name)) for name in columns if layout.form == "frame"}
    twins = {name: match[1] + (match[2] or "") for name, match in found.items() if match}
    parts = [
        _readings(twin, columns[name], columns[twin], matrix, layout)
        for name, twin in twins.items()
        if twin in columns
    ]
    table = _with_predictions(pd.concat(parts, ignore_index=True)) if parts else None
    if table is None or not table.loc[~table["is_copy"], "value"].any():
        raise InputError(
            "The runs hold no history. skdsi looks for a summary vector such as WOPRH that has "
            "values above 0, stands beside its WOPR, and is not a copy of it. Add both to the "
            "SUMMARY section, or give a file of observations."
        )
    table = _independent(_measured(table, _end(table, until, layout)))
    _note_doubts(table)
    observed = list(zip(table["series"], pd.Index(layout.times[table["column"]]), strict=True))
    errors = _errors(table, relative_error or 0.0, error_floor)
    rest = priors.loc[:, ~priors.columns.isin(list(twins), level=0)]
    rest.columns = rest.columns.remove_unused_levels()
    rest.attrs["units"] = {k: v for k, v in priors.attrs.get("units", {}).items() if k not in twins}
    return rest, Observations(table["value"].to_numpy(), observed, errors)


def _readings(
    series: str, history: Array, own: Array, matrix: Array, layout: Layout
) -> pd.DataFrame:
    clocks = layout.clock[history], layout.clock[own]
    clock, at, own_at = np.intersect1d(*clocks, return_indices=True)
    copies, simulated = matrix[:, history[at]], matrix[:, own[own_at]]
    value = np.ma.median(np.ma.masked_invalid(copies), axis=0).filled(np.nan)
    is_own, varies = _follows_the_runs(copies, simulated, series_kind(series) == "total")
    mnemonic = keyword_of(series).upper()
    return pd.DataFrame(
        {
            "series": series,
            "level": mnemonic[0],
            "quantity": mnemonic[1:],
            "owner": owner_of(series).upper(),
            "is_state": series_kind(series) == "well pressure",
            "is_rate": series_kind(series) == "rate",
            "column": own[own_at],
            "clock": clock,
            "value": value,
            "differs": (np.abs(copies - value) > _SAME * np.abs(value)).any(axis=0),
            "is_met": (np.abs(simulated - value) <= _SAME * np.abs(value)).mean(axis=0) > 0.5,
            "is_own": is_own,
            "varies": varies,
            "flows": (simulated != 0).mean(axis=0) > 0.5,
        }
    ).dropna()


def _follows_the_runs(copies: Array, simulated: Array, is_total: bool) -> tuple[Array, Array]:
    """At each time, whether each member's history is its own result, and whether those differ."""
    slack = _ROUNDING * np.maximum(np.abs(copies), np.abs(simulated))
    if is_total:
        copies, simulated = (np.diff(each, prepend=0) for each in (copies, simulated))
    # A member in which the well is shut has a history of 0.
    flowing = np.ma.masked_where(~(np.abs(copies) > slack), copies)
    spread = (flowing.max(axis=0) - flowing.min(axis=0)).filled(0)
    is_own = ~(np.abs(copies - simulated) > slack).any(axis=0)
    return is_own, spread > 5 * np.fmax.reduce(slack)


def _with_predictions(table: pd.DataFrame) -> pd.DataFrame:
    """Mark where the history is a copy of the results, as newer simulators write a prediction."""
    keys = [table[name] for name in ("level", "owner", "clock")]
    # A history that was perturbed also varies, but then a well meets only the rate that steers it.
    is_own = (table["is_own"] | table["is_state"]).groupby(keys).transform("all")
    varies = table["is_own"] & table["varies"]
    is_copy = (varies & table["is_state"]) | (is_own & varies.groupby(keys).transform("any"))
    # A total keeps what a prediction has added to it.
    is_total = ~table["is_rate"] & ~table["is_state"]
    return table.assign(is_copy=is_copy | (is_total & is_copy.groupby(table["series"]).cummax()))


def _end(table: pd.DataFrame, until: Any, layout: Layout) -> float:
    """In a prediction the history's rates and pressures are 0, and its totals stand still.

    Or else they copy the simulated ones, while the other vectors may go on with targets.
    """
    is_total = ~table["is_rate"] & ~table["is_state"]
    growth = table["value"] - table.groupby("series")["value"].shift(fill_value=0) * is_total
    is_measured = (growth != 0) & ~table["is_copy"]
    first, end = table.loc[is_measured, "clock"].agg(["min", "max"])
    copied = table.loc[table["is_copy"] & table["varies"] & table["is_own"], "quantity"]
    if (telling := is_measured & table["quantity"].isin(copied)).any():
        end = table.loc[telling, "clock"].max()
    if (is_left := table["is_copy"] & (growth != 0)).any():
        names, since = table.loc[is_left, "series"].unique(), table.loc[is_left, "clock"].min()
        notify(
            "simulated-history",
            f"From {describe_time(layout.label(since))}, the history of {listing(names)} repeats "
            "each run's own results, as in a prediction. Those values are left out.",
            names,
            harmless=True,
        )
    history = table[(table["clock"] <= end) & ~table["is_copy"]]
    still = _last_before_targets(history, growth, is_total)
    if until is None:
        keyword = option("until")
        if still < end:
            notify(
                "history-end",
                f"The history is taken to end at {describe_time(layout.label(still))}. After that "
                "its values stay constant, like the targets of a prediction. If it ends later, "
                f"say when, with {keyword}.",
            )
        elif end >= np.nanmax(layout.clock):
            notify(
                "no-forecast",
                "The history runs to the end of the simulations, so nothing is left to forecast. "
                f"If it ends earlier, say when, with {keyword}.",
            )
        return still
    time = on_clock(until, layout.dated, layout.start, asked := option("until", until))
    if not time >= first:
        begin = describe_time(layout.label(first))
        raise InputError(f"{asked} leaves no history, which begins at {begin}. Give a later time.")
    if time > end and ((table["clock"] > end) & (table["clock"] <= time)).any():
        text = f"The history ends at {describe_time(layout.label(end))}, before {asked}."
        notify("history-end", text)
    if ((table["clock"] > still) & (table["clock"] <= min(time, end))).any():
        notify(
            "history-of-targets",
            f"The history stays constant after {describe_time(layout.label(still))}, like the "
            f"targets of a prediction. It is still taken as measured up to {asked}.",
        )
    return min(time, end)


def _last_before_targets(table: pd.DataFrame, growth: pd.Series, is_total: pd.Series) -> float:
    """The last time before the values begin to hold for far longer than they did."""
    growth, is_total = growth[table.index], is_total[table.index]
    rates = (growth / table.groupby("series")["clock"].diff()).where(is_total, growth)
    kept = table.assign(value=rates)[~is_total | is_total.all()]
    wide = kept.pivot_table("value", "clock", "series").ffill().bfill()
    values = wide.to_numpy()
    has_changed = ~np.isclose(values[1:], values[:-1], rtol=_STILL, atol=0).all(axis=1)
    starts = np.flatnonzero(np.r_[True, has_changed])
    lengths = np.diff(starts, append=len(values))
    for at in range(_LONGER, len(starts)):
        if min(lengths[at], lengths[at:].mean()) >= _LONGER * np.median(lengths[:at]):
            return wide.index[starts[at] - 1]
    return table["clock"].max()


def _measured(table: pd.DataFrame, end: float) -> pd.DataFrame:
    """Leave out the zeros that stand for no measurement."""
    table = table[(table["clock"] <= end) & ~table["is_copy"]]
    keys = [table[name] for name in ("level", "owner", "clock")]
    has_rate = (table["is_rate"] & (table["value"] != 0)).groupby(keys).transform("any")
    is_open = (table["is_rate"] & table["flows"]).groupby(keys).transform("any")
    # A well that has no history of any phase, yet flows, is under other controls. Before its
    # last rate, a lone phase of 0 is more likely water that has not come yet.
    last = table["clock"].where(has_rate).groupby(keys[:2]).transform("max")
    n_rates = table["is_rate"].groupby(keys).transform("sum")
    is_water = (n_rates == 1) & (table["quantity"].isin(["WPR", "WCT"])) & ~(table["clock"] > last)
    is_predicted = ~has_rate & is_open & ~table["is_state"] & ~is_water
    is_blank = ~table.groupby("series")["value"].transform("any") & ~table["is_rate"]
    return table[~is_predicted & ~is_blank & ~(table["is_state"] & (table["value"] == 0))]


def _independent(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what the simulator has computed from the rest."""
    keys = list(table[["level", "quantity", "owner"]].itertuples(index=False, name=None))
    present = set(keys)

    def is_derived(level: str, quantity: str, owner: str) -> bool:
        rate = f"{quantity[:2]}R" if quantity[1:] in ("PT", "IT") else quantity
        below = "WGF"[: "WGF".index(level)]
        if any(each in below and what in (quantity, rate) for each, what, _ in present):
            return True
        # A total is made of its rate.
        parts = [(level, each, owner) for each in _PARTS.get(quantity, {rate} - {quantity})]
        return bool(parts) and all(part in present or is_derived(*part) for part in parts)

    derived = {key for key in present if is_derived(*key)}
    return table[[key not in derived for key in keys]]


def _note_doubts(table: pd.DataFrame) -> None:
    if len(names := table.loc[table["differs"], "series"].unique()):
        text = f"The runs differ in their history of {listing(names)}. The median is taken."
        notify("different-histories", text, names)
    shares = table[table["value"] != 0].groupby("series", sort=False)["is_met"].mean()
    if len(names := shares.index[shares > 0.5]):
        notify(
            "steered-runs",
            f"The runs were steered by the history of {listing(names)}: most of them meet it "
            "exactly, because it was their control. These observations only count against the "
            "runs that could not reach it, and a good fit to them proves nothing.",
            names,
        )


def _errors(table: pd.DataFrame, relative: float, floor: float | None) -> Array:
    size = table["value"].abs()
    if floor:
        return np.maximum(relative * size, floor).to_numpy()
    usual = size.where(size > 0).groupby(table["series"]).transform("mean")
    # A series that is 0 throughout borrows from the same quantity in other wells, or from any rate.
    usual = usual.fillna(usual.groupby(table["quantity"]).transform("median")).fillna(usual.min())
    return (relative * np.maximum(size, _SMALL * usual)).to_numpy()
