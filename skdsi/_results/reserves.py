"""Produced and remaining volumes of each well in each sample, and the table of reserves."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.times import describe_time, read_time
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion, dimensions
from skdsi._numerics.arrays import Array
from skdsi._results.decline import LONGEST_STOP, LONGEST_TAIL, fit_decline
from skdsi._results.flow import Flow, produced_until
from skdsi._results.produced import produced, readings_of, unmatched_series
from skdsi._results.volumes import (
    DAYS_IN_A_YEAR,
    days_in_unit,
    first_edge,
    guessed_start,
    most_specific,
    volume_unit,
)
from skdsi._results.wells import Wells, groups_of
from skdsi._support.findings import notify
from skdsi._support.messages import listing, option, setting
from skdsi.exceptions import InputError

TOTAL, ARITHMETIC_SUM = "total", "arithmetic sum"
TERMINAL_DECLINE = 0.06
_VOLUMES = ("remaining", "produced", "ultimate")
_NOTES = {
    "spikes": "Outliers of {0} that downtime cannot explain do not count as produced.",
    "unmatched": (
        "Observations of {0} that lie outside the period of the runs do not count as produced."
    ),
    "no limit": "No economic limit is given for {0}.",
    "no tail": "These wells end before the runs do, and get no tail: {0}.",
    "flowing": (
        "The runs end while {0} may still flow. Later production is not counted; use {1} to add a "
        "decline."
    ),
}


@dataclass(frozen=True)
class Volumes:
    """Volumes of the series `names`. The last axis is the `years`, or has length 1 without them.

    Attributes
    ----------
    produced, filled : (wells, years). `filled` is the part of `produced` that no reading covers.
    remaining : (runs, wells, years), with the tail.
    tail : (wells, years), the mean over the runs of the tail's part.
    attrs : the unit, the window, the assumptions, and `notes` in sentences.
    """

    names: list[Any]
    years: Array | None
    produced: Array
    filled: Array
    remaining: Array
    tail: Array
    attrs: dict[str, Any]


def well_volumes(
    runs: Array,
    layout: Layout,
    observations: pd.DataFrame,
    series: Any,
    *,
    economic_limit: Any = None,
    tail: Any = False,
    licence_end: Any = None,
    after: Any = None,
    by_year: bool = False,
) -> Volumes:
    """The volumes behind `Posterior.reserves`, for its samples or for any other `runs`."""
    codes, every = _flowing_series(layout, series), layout.series_columns()
    names, readings = layout.names[codes].tolist(), readings_of(observations)
    unit, limits = volume_unit(layout, names), _limits(economic_limit, Wells(names))
    terminal = _terminal_decline(tail, economic_limit is not None or licence_end is not None)
    start = min(first_edge(layout, layout.clock[every[code]]) for code in codes)
    end = max(layout.clock[every[code][-1]] for code in codes)
    now = np.fmax.reduce(readings["clock"].to_numpy(float), initial=start)
    now = now if after is None else layout.clock_of(after, setting("after"))
    licence = np.inf if licence_end is None else layout.clock_of(licence_end, "The licence's end")
    for is_wrong, problem in (
        (after is not None and now > end, f"lies after the runs' end, {_spell(layout, end)}"),
        (licence < now, f"lies after the licence's end, {_spell(layout, min(licence, now))}"),
    ):
        if is_wrong:
            raise InputError(f"The date of the reserves, {_spell(layout, now)}, {problem}.")

    year = DAYS_IN_A_YEAR / days_in_unit(layout)
    horizon = min(licence, max(end, now) + (LONGEST_TAIL * year if terminal else 0))
    years, cuts = _years(layout, start, horizon) if by_year else (None, np.array([-np.inf, np.inf]))
    past, future = cuts.clip(start - 1, now), cuts.clip(now, horizon)
    by_series = dict(iter(readings.groupby("series", sort=False)))
    remaining = np.empty((len(runs), len(names), len(cuts) - 1))
    volume, filled, tails = np.empty((3, *remaining.shape[1:]))
    sources, flowing, ended = [], list[Any](), list[Any]()
    for at, code in enumerate(codes):
        flow = Flow.of(layout, runs, every[code])
        source, scale = _as_measured(flow, layout, runs, by_series)
        volume[at], filled[at] = scale * np.diff(produced(source, by_series.get(source.name), past))
        simulated, added, flows_on = _to_come(flow, future, year, limits.get(at), terminal)
        remaining[:, at], tails[at] = simulated + added, added.mean(axis=0)
        sources.append(source.name)
        if licence > flow.edges[-1]:
            (flowing if flows_on else ended).append(flow.name)

    gaps = zip(names, filled.sum(axis=1), volume.sum(axis=1), strict=True)
    shares = {name: float(part / whole) for name, part, whole in gaps if part > 1e-9 * whole > 0}
    named = {
        "spikes": readings.loc[readings["is_spike"] & readings["series"].isin(sources), "series"],
        "unmatched": unmatched_series(observations, sources),
        "no limit": [name for at, name in enumerate(names) if limits and at not in limits],
        "no tail" if terminal else "flowing": ended if terminal else flowing,
    }
    notes = [guessed_start(layout, codes), _filled_note(shares)] + [
        _NOTES[kind].format(listing(dict.fromkeys(own)), option("tail", True))
        for kind, own in named.items()
        if len(own)
    ]
    attrs = {
        "unit": unit or "",
        "after": layout.label(now),
        "runs_end": layout.label(end),
        "licence_end": None if licence_end is None else layout.label(licence),
        "economic_limit": {names[at]: limit for at, limit in sorted(limits.items())},
        "terminal_decline": terminal,
        "filled": shares,
        "notes": list(filter(None, notes)),
    }
    return Volumes(names, years, volume, filled, remaining, tails, attrs)


def _to_come(
    flow: Flow, times: Array, year: float, limit: float | None, terminal: float | None
) -> tuple[Array, Array, bool]:
    """The simulated volumes and the tail's between `times`, and whether any run flows on."""
    rates, least, years = flow.rates, (limit or 0) * flow.factor, flow.edges / year
    # A rate that equals the limit may have been rounded on its way through a volume.
    pays = rates > least * (1 - 1e-9)
    pays_later = np.logical_or.accumulate(pays[:, ::-1], axis=1)[:, ::-1]
    flows_on, added = pays[:, -1], np.zeros((len(rates), len(times) - 1))
    # Only the trend shows whether low rates in the very last steps are downtime.
    is_recent = pays[:, years[1:] >= years[-1] - LONGEST_STOP].any(axis=1)
    if terminal or (limit and (is_recent & ~flows_on).any()):
        decline = fit_decline(years, rates, -np.log1p(-(terminal or TERMINAL_DECLINE)))
        flows_on = is_recent & (decline.rate > least)
        if terminal:
            ahead = np.maximum(times / year - years[-1], 0)
            lives = decline.life(least) * flows_on
            added = np.diff(decline.volume(np.minimum(ahead, lives[:, None]))) * year
    volumes = flow.volumes * (pays_later | flows_on[:, None]) if limit else flow.volumes
    return np.diff(produced_until(flow.edges, volumes, times)), added, bool(flows_on.any())


def _flowing_series(layout: Layout, series: Any) -> Array:
    if not len(codes := layout.find_series(series)):
        raise InputError("The list of series is empty.")
    names, units = layout.names[codes], layout.attrs.get("units", {})
    if len(untimed := np.intersect1d(codes, layout.codes[np.isnan(layout.clock)])):
        raise InputError(f"{layout.names[untimed[0]]} has no times to sum over.")
    flows = [name for name in names if series_kind(name) in ("rate", "total")]
    for name in set(names) - set(flows):
        kinds = dimensions(units[name]) if units.get(name) else ["?"]
        is_known = not any(kind.startswith("?") for kind in kinds)
        if series_kind(name) == "well pressure" or (is_known and "time" not in kinds[1:]):
            raise InputError(
                f"{name} is not a rate, and does not have the name of a total, such as WOPT:P1. "
                "Reserves need a rate or a total."
            )
    if len(keywords := sorted({keyword_of(name).upper() for name in flows})) > 1:
        raise InputError(
            f"Reserves of {listing(keywords)} together would count a volume twice, or mix fluids. "
            f"Ask for one of them, as in {keywords[-1]}{':*' * (keywords[-1][0] != 'F')}."
        )
    return codes


def _as_measured(
    flow: Flow, layout: Layout, runs: Array, readings: Mapping[Any, Any]
) -> tuple[Flow, float]:
    """A rate's readings serve for its total, and the reverse. The factor converts the volumes."""
    name = str(flow.name)
    if flow.name not in readings and series_kind(name) in ("rate", "total"):
        at = len(keyword_of(name)) - 1
        if (twin := name[:at] + "TR"[flow.is_total] + name[at + 1 :]) in readings:
            columns = layout.series_columns()[layout.find_series(twin)[0]]
            units = volume_unit(layout, twin), volume_unit(layout, name)
            return Flow.of(layout, runs, columns), conversion(*units) or 1.0
    return flow, 1.0


def _limits(given: Any, wells: Wells) -> dict[int, float]:
    if given is None:
        return {}
    stated = dict(given) if isinstance(given, Mapping | pd.Series) else {"*": given}
    for limit in stated.values():
        if isinstance(limit, bool) or not (isinstance(limit, Real) and 0 <= float(limit) < np.inf):
            raise InputError(f"An economic limit must be a rate of 0 or more, not {limit!r}.")
    matches = {key: wells.find(key, setting("economic_limit")) for key in stated}
    keys = most_specific(matches, stated, wells.names, "economic limit")
    return {at: float(stated[key]) for at, key in keys.items()}


def _terminal_decline(tail: Any, has_an_end: bool) -> float | None:
    if tail is None or (isinstance(tail, bool | np.bool_) and not tail):
        return None
    share = TERMINAL_DECLINE if isinstance(tail, bool | np.bool_) else tail
    if not (isinstance(share, Real) and 0 < float(share) < 1):
        raise InputError(
            f"The tail's terminal decline must be a yearly share, such as 0.06, not {tail!r}."
        )
    if not has_an_end:
        raise InputError(
            f"A tail needs an end. Give {setting('economic_limit')} or {setting('licence_end')}."
        )
    return float(share)


def _years(layout: Layout, start: float, end: float) -> tuple[Array, Array]:
    """The years, and their edges on the clock. With no date to go by, they count from 1."""
    origin, is_dated = (0.0, True) if layout.dated else read_time(layout.attrs.get("start"))
    days = days_in_unit(layout)
    if is_dated and layout.time_unit != CALENDAR_YEARS:
        first, last = (np.datetime64(int(origin + at * days // 1), "D") for at in (start, end))
        dates = np.arange(first.astype("M8[Y]"), last.astype("M8[Y]") + 2)
        years, edges = dates.astype(int) + 1970, (dates.astype("M8[D]").astype(int) - origin) / days
        years = years[:-1]
    else:
        length = DAYS_IN_A_YEAR / days
        counts = np.arange(int(start // length), int(end // length) + 2)
        years, edges = counts[1:], counts * length
    return years, np.r_[-np.inf, edges[1:]]


def _spell(layout: Layout, clock: float) -> str:
    return describe_time(layout.label(clock))


def _filled_note(shares: Mapping[Any, float]) -> str:
    each = listing(
        sorted(shares, key=lambda name: -shares[name]),
        spell=lambda name: f"{name} ({100 * shares[name]:.3g} %)",
    )
    text = "Where no observation covers the history, the mean of the samples fills the gap"
    return f"{text}. It makes up part of the produced volume of {each}." * bool(shares)


def reserves_table(volumes: Volumes, volume: str = "remaining", groups: Any = None) -> pd.DataFrame:
    """Percentiles of each well, and of the summed samples of each group and of all wells."""
    if volume not in _VOLUMES:
        raise InputError(f"{setting('volume')} must be one of {listing(_VOLUMES)}, not {volume!r}.")
    names, left_out = volumes.names, list[str]()
    grouped = groups_of(groups, Wells(names), left_out)
    labels = pd.Index([*names, *grouped, TOTAL, ARITHMETIC_SUM], dtype=object, name="name")
    if labels.has_duplicates:
        raise InputError(f"Two rows would be named {labels[labels.duplicated()][0]}. Rename one.")
    for text in left_out:
        notify("groups", text)
    if volume != "remaining" and (shares := volumes.attrs["filled"]):
        notify("produced-filled", _filled_note(shares), shares, harmless=True)

    has_past, has_future = volume != "remaining", volume != "produced"
    rows = []
    for own in [*([at] for at in range(len(names))), *grouped.values(), list(range(len(names)))]:
        past, future = volumes.produced[own].sum(axis=0), volumes.remaining[:, own].sum(axis=1)
        levels = np.vstack([np.percentile(future, [10, 50, 90], axis=0), future.mean(axis=0)])
        filled, tail = volumes.filled[own].sum(axis=0), volumes.tail[own].sum(axis=0)
        asked = has_past * past + has_future * levels
        rows.append(np.vstack([asked, past, filled, past + levels[1], has_future * tail]).T)
    values = np.array([*rows, np.sum(rows[: len(names)], axis=0)])
    if volumes.years is not None:
        is_used = np.flatnonzero(values[..., :4].any(axis=(0, 2)))
        span = slice(is_used[0], is_used[-1] + 1) if len(is_used) else slice(-1, None)
        values = values[:, span]
        labels = pd.MultiIndex.from_product([labels, volumes.years[span]], names=["name", "year"])
    columns = ["1P", "2P", "3P", "mean", "produced", "filled", "ultimate", "tail"]
    table = pd.DataFrame(values.reshape(len(labels), -1), labels, columns)
    table["tail_share"] = table["tail"] / table["mean"].where(table["mean"] != 0, np.inf)
    table.attrs = volumes.attrs | {
        "volume": volume,
        "wells": names,
        "groups": {group: [names[at] for at in own] for group, own in grouped.items()},
        "notes": volumes.attrs["notes"] + left_out,
    }
    return table
