"""Why a headline moved from one forecast to the next."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._conditioning.pipeline import model_of
from skdsi._data.ensembles.names import fold
from skdsi._data.ensembles.times import describe_entry, describe_time
from skdsi._results.posterior import Posterior
from skdsi._results.stored import StoredResult
from skdsi._support.findings import collected, notify, warns
from skdsi._support.messages import counted, listing
from skdsi.diagnostics._quantities import quantity_of, wells_of
from skdsi.diagnostics._readings import (
    paired,
    revised_in,
    runs_differ,
    scores_of,
)
from skdsi.diagnostics._shared_draws import forecast_both, forecast_one
from skdsi.diagnostics._windows import Windows, split
from skdsi.exceptions import InputError

_STANDARD_ERRORS = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Change:
    """What `explain_change` returns, and describes."""

    name: str
    unit: str
    start: Any
    end: Any
    by_well: pd.Series
    waterfall: pd.DataFrame
    window: pd.DataFrame
    percentiles: pd.DataFrame
    period: pd.DataFrame
    scores: pd.DataFrame
    revised: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(self.sentences())

    def sentences(self) -> list[str]:
        """Say what changed, in plain words."""
        levels, steps = self.percentiles, self.waterfall
        before, after, move = (levels.loc[row] for row in ("before", "after", "change"))
        digits = _digits(max(before["p90"] - before["p10"], abs(move["p50"])))

        def spell(value: float, sign: str = "") -> str:
            value = round(value, digits) + 0
            return f"{value:{sign if value else ''},.{max(digits, 0)}f} {self.unit}".strip()

        def judged(row: pd.Series) -> str:
            return spell(row["value"], "+") + " (within sampling error)" * bool(row["within_noise"])

        since = f" from {describe_time(self.start)} on" * bool(len(self.period))
        whole = {"value": move["mean"], "within_noise": steps["within_noise"].iloc[-1]}
        lines = [
            f"The P50 of {self.name}{since} went from {spell(before['p50'])} to "
            f"{spell(after['p50'])}, a move of {spell(move['p50'], '+')}. The mean moved by "
            f"{judged(pd.Series(whole))}."
        ]
        if len(self.period):
            forecast, produced = self.period[["forecast", "produced"]].sum()
            lines += [
                f"The period up to {describe_time(self.end)} gave {spell(produced)}, against a "
                f"forecast of {spell(forecast)}. The forecast for the time after that was revised "
                f"by {judged(self.window.loc['revision of the future'])}.",
                f"The new headline, with a P50 of {spell(levels.at['new headline', 'p50'])}, "
                "leaves that period out, so it cannot be compared with the old one.",
            ]
        wells = steps[(steps["kind"] == "revision") & ~steps["within_noise"]].head(3)
        if len(wells) and len(self.by_well) > 1:
            each = (f"{name} {spell(value, '+')}" for name, value in wells["value"].items())
            lines.append(f"The largest revisions are {', '.join(each)}.")
        if count := self.scores["readings"].sum():
            share = 100 * self.scores["inside"].sum() / count
            lines.append(
                f"The earlier band from P10 to P90 holds {share:.0f} % of "
                f"{counted(count, 'new observation')}, allowing for their errors. About 80 % is "
                "right."
            )
        return [*lines, *self.notes]


def _digits(size: float) -> int:
    return 2 - int(np.floor(np.log10(size))) if size > 0 else 2


@warns
def explain_change(
    sampler: Any,
    before: Any,
    after: Any,
    series: Any,
    *,
    discount: float = 0.0,
    controls: Any = None,
) -> Change:
    """Explain why the headline changed between two forecasts, well by well.

    The change is split into two parts: how production between the two dates differed from its
    forecast, and how the forecast of the later time was revised. Both forecasts are taken over the
    same window, which begins at the last observation of the earlier one. The parts are changes of
    the mean, since those add up and changes of a P50 do not.

    Parameters
    ----------
    sampler : fitted sampler or None
        It is needed only to forecast from observations.
    before, after : Observations, Posterior, or what :func:`skdsi.io.read_result` returns
        The whole history as it was known then and as it is known now, or the forecasts from it. Two
        sets of observations are forecast from the same random draws.
    series : str, list, tuple, dict or callable
        The headline. Rates or totals, such as ``"WOPR:*"``, stand for their volume still to come,
        and other series for their last value. ``(series, time)`` is the value at that time. A
        dict holds prices, as in :meth:`skdsi.Posterior.with_discounted_sum`. A function takes the
        samples, and returns a number for each, or a table of parts that add up to it.
    discount : float, default=0.0
        The yearly discount rate: 0.08 is 8 %.
    controls : dict or Series, optional
        The plan to assume, when `before` or `after` are observations.

    Returns
    -------
    change
        Printing it, or its ``sentences()``, says what changed. It has these attributes:

        ``by_well``
            A Series of revisions to the future, largest in size first.
        ``waterfall``
            The earlier forecast, production against its forecast, and each revision. Their
            ``value`` adds up to the last row, the new forecast over the same window. ``noise`` is
            two standard errors of sampling, and ``within_noise`` marks a change that is no larger
            than that, and so may be chance. In the last row, those two describe the whole change.
        ``window``
            The same kind of table, from the old headline to the new one, which begins later.
        ``percentiles``
            P10, P50, P90 and the mean, ``before`` and ``after`` over the same window, their
            ``change``, and the ``old headline`` and ``new headline`` over their own windows.
        ``period``
            By well, what was ``forecast`` and ``produced`` between ``start`` and ``end``, and the
            ``measured_share`` of that time. The rest is the new forecast's estimate.
        ``scores``
            By series, how many new observations fell ``below``, ``inside`` and ``above`` the
            earlier P10 to P90, and their mean ``gap`` from P50 in standard deviations, largest
            first.
        ``revised``
            The earlier observations that were changed, withdrawn or added since.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skdsi import ESMDARegressor, Observations
    >>> from skdsi.diagnostics import explain_change
    >>> columns = pd.MultiIndex.from_product([["WOPR:A", "WOPR:B"], [30.0, 60.0, 90.0]])
    >>> rates = np.random.default_rng(0).normal(100, 10, (200, 2)).repeat(3, axis=1)
    >>> sampler = ESMDARegressor(random_state=0).fit(pd.DataFrame(rates, columns=columns))
    >>> before = Observations([100, 100], columns[[0, 3]], noise=5)
    >>> after = Observations([100, 100, 100, 88], columns[[0, 3, 1, 4]], noise=5)
    >>> explain_change(sampler, before, after, "WOPR:*").by_well.index[0]
    'WOPR:B'
    """
    sides = [_forecast_in(each) for each in (before, after)]
    if None in sides:
        if sampler is None or (model := model_of(sampler)).method is None:
            raise InputError(
                "Give a fitted sampler, which is needed to forecast from observations."
            )
        series = quantity_of(series, model.prior.layout, discount)
        if sides == [None, None]:
            sides = list(forecast_both(model, before, after, controls))
        with collected():
            sides[0] = sides[0] or forecast_one(model, model.resolve_one(before), controls)
        sides[1] = sides[1] or forecast_one(model, model.resolve_one(after), controls)
    return change_between(sides[0], sides[1], series, discount)


def _forecast_in(given: Any) -> Posterior | None:
    if isinstance(given, str | os.PathLike):
        raise InputError(
            f"Read {given} first: a result folder with skdsi.io.read_result, or observations with "
            "skdsi.io.read_observations."
        )
    if isinstance(given, StoredResult):
        return given._as_posterior()
    return given if isinstance(given, Posterior) else None


def change_between(before: Any, after: Any, series: Any, discount: float = 0.0) -> Change:
    """`explain_change` for two forecasts that exist. `series` may be a `Flow` or a `Value`."""
    old, new = _forecast_in(before), _forecast_in(after)
    assert old is not None
    assert new is not None
    quantity = quantity_of(series, new._layout, discount)
    parts = split(old, new, quantity)
    both = paired(old, new, parts.start)
    revised = revised_in(both)
    wells = _revisions(parts)
    how = {"forecast": "sum", "produced": "sum", "measured_share": "mean"}
    period = parts.period.groupby(pd.Index(wells_of(list(parts.period.index))), sort=False).agg(how)
    label = new._layout.label
    start, end = (None if np.isnan(each) else label(each) for each in (parts.start, parts.end))
    waterfall, window, percentiles = _tables(parts, wells)
    return Change(
        quantity.name,
        quantity.unit,
        start,
        end,
        wells["value"].rename("revision").rename_axis("well"),
        waterfall,
        window,
        percentiles,
        period.rename_axis("well"),
        scores_of(old, new, parts.start),
        revised,
        _notes(parts.period, revised, runs_differ(both)),
    )


def _by_well(table: pd.DataFrame) -> pd.DataFrame:
    wells = pd.Index(wells_of(table.columns.tolist()), dtype=object)
    return table.T.groupby(wells, sort=False).sum().T


def _step(kind: str, old: Any, new: Any) -> dict[str, Any]:
    """The move of the mean from the samples `old` to `new`. Samples of one number may be a pair."""
    old, new = np.asarray(old, np.float64), np.asarray(new, np.float64)
    variance = old.var() / len(old) + new.var() / len(new)
    if len(old) == len(new):
        variance = (new - old).var() / len(new)
    value, noise = new.mean() - old.mean(), _STANDARD_ERRORS * np.sqrt(variance)
    is_noise = abs(value) <= noise + 1e-9 * abs(old.mean())
    return {"kind": kind, "value": value, "noise": noise, "within_noise": bool(is_noise)}


def _level(value: float) -> dict[str, Any]:
    return {"kind": "level", "value": value, "noise": np.nan, "within_noise": False}


def _revisions(parts: Windows) -> pd.DataFrame:
    """A well that one forecast lacks has nothing to come in it."""
    # Some layouts of a result folder change the case of the names.
    spelled = {fold(name): name for name in parts.new_future}
    old = parts.old_future.rename(columns=lambda name: spelled.get(fold(name), name))
    old, new = map(_by_well, old.align(parts.new_future, axis=1, fill_value=0.0))
    rows = {name: _step("revision", old[name], new[name]) for name in new}
    table = pd.DataFrame(list(rows.values()), list(rows), list(_level(0)))
    return table.sort_values("value", key=lambda values: -values.abs(), kind="stable")


def _tables(parts: Windows, wells: pd.DataFrame) -> list[pd.DataFrame]:
    """The waterfall, the window's shift and the percentiles."""
    old_future, new_future = parts.old_future.sum(axis=1), parts.new_future.sum(axis=1)
    produced = parts.period["produced"].sum()
    before, after = parts.old_period + old_future, produced + new_future

    steps = [("earlier forecast", _level(before.mean()))]
    if len(parts.period):
        steps += [("production against forecast", _step("period", parts.old_period, [produced]))]
    steps += [(name, row.to_dict()) for name, row in wells.iterrows()]
    steps += [("new forecast", _step("level", before, after) | {"value": after.mean()})]

    shift = [("old headline", _level(parts.old_headline.mean()))]
    moves = {"forecast for the period": -parts.old_period.mean()} if len(parts.period) else {}
    shift += [(name, _level(value) | {"kind": "period"}) for name, value in moves.items()]
    shift += [("revision of the future", _step("revision", old_future, new_future))]
    shift += [(name, _level(value) | {"kind": "other"}) for name, value in parts.others.items()]
    shift += [("new headline", _level(parts.new_headline.mean()))]

    spreads = {"before": before, "after": after}
    spreads |= {"old headline": parts.old_headline, "new headline": parts.new_headline}
    rows = [[*np.percentile(each, [10, 50, 90]), each.mean()] for each in spreads.values()]
    levels = pd.DataFrame(rows, list(spreads), ["p10", "p50", "p90", "mean"])
    levels.loc["change"] = levels.loc["after"] - levels.loc["before"]
    tables = [
        pd.DataFrame([row for _, row in each], pd.Index([name for name, _ in each], name="step"))
        for each in (steps, shift)
    ]
    return [*tables, levels.iloc[[0, 1, 4, 2, 3]]]


def _notes(period: pd.DataFrame, revised: pd.DataFrame, has_other_runs: bool) -> tuple[str, ...]:
    notes = {}
    if len(revised):
        named = listing(revised.itertuples(index=False), spell=_describe_revision)
        notes["revised-readings"] = f"Earlier observations have been revised: {named}."
    if has_other_runs:
        notes["other-runs"] = (
            "The runs have changed since the earlier forecast, so the revisions include the effect "
            "of the new runs as well as that of the new observations."
        )
    for code, text in notes.items():
        notify(code, text, harmless=True)
    if len(estimated := period.index[period["measured_share"] < 0.999]):
        notes["estimated"] = (
            f"The observations do not cover the whole period for {listing(estimated)}, so the new "
            "forecast's estimate fills the gaps."
        )
    return tuple(notes.values())


def _describe_revision(row: Any) -> str:
    what = f"{row.before:.6g} to {row.after:.6g}"
    what = "added" if np.isnan(row.before) else "withdrawn" if np.isnan(row.after) else what
    return f"{describe_entry(row.series, row.time)} ({what})"
