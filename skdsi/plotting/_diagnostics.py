"""A figure for each table of skdsi.diagnostics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.times import describe_time
from skdsi._numerics.arrays import Array
from skdsi._views import tables
from skdsi.diagnostics._parameters import by_strength
from skdsi.plotting import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 30
_LONGEST_NAME = 48
# For each score of a backtest: the legend's entry, the marker, and its colour.
_CONTENDERS = {
    "forecast_crps": ("Forecast", "o", _canvas.POSTERIOR),
    "prior_crps": ("Prior", "s", _canvas.PRIOR),
    "level_crps": ("Last observations carried forward", "D", _canvas.TRUTH),
}


def plot_conflict(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw how far each observation lies from the prior, and mark those in conflict.

    Parameters
    ----------
    table : DataFrame
        From :func:`skdsi.diagnostics.conflict`. Of more than 30 observations, those in conflict
        and then the farthest are drawn.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skdsi import datasets, diagnostics, plotting
    >>> data = datasets.load_anticline()
    >>> ax = plotting.plot_conflict(diagnostics.conflict(data.priors, data.observations))
    >>> len(ax.get_yticklabels())
    17
    """
    columns = ["series", "time", "status", "deviation", "p_value"]
    table = tables.check_table(table, "conflict", columns)
    is_joint = table["series"] == "(jointly)"
    single = table[~is_joint].assign(
        flagged=table["status"] == "conflict", distance=table["deviation"].abs()
    )
    rows = _leading(single, ["flagged", "distance"]).sort_index()
    ax = _canvas.one_axes(ax, (6.8, _height(len(rows))))
    at = _name_rows(ax, tables.entry_names(rows))
    flagged, deviation = rows["flagged"].to_numpy(bool), rows["deviation"].to_numpy(float)
    ax.axvspan(-2, 2, color=_canvas.PRIOR, alpha=0.15, lw=0)
    ax.axvline(0, color=_canvas.PRIOR, lw=0.8)
    ax.hlines(at, 0, deviation, color=np.where(flagged, _canvas.ALARM, _canvas.POSTERIOR), lw=1)
    ax.plot(deviation[~flagged], at[~flagged], "o", color=_canvas.POSTERIOR, markersize=5)
    if flagged.any():
        (mark,) = ax.plot(deviation[flagged], at[flagged], "X", color=_canvas.ALARM, markersize=8)
        _canvas.legend(ax, {"In conflict": mark})
    for row in np.flatnonzero(np.isnan(deviation)):
        status = rows["status"].iloc[row]
        remark = " an inequality" if status in ("limit", "conflict") else f" not used: {status}"
        ax.text(0, float(row), remark, va="center", fontsize="small")
    title = f"{single['flagged'].sum():,} of {len(single):,} in conflict"
    for joint in table[is_joint].itertuples():
        verdict = "in conflict" if joint.status == "conflict" else "no conflict"
        title += f"; jointly {verdict} (p = {joint.p_value:.2g})"
    _canvas.label(
        ax,
        title=title,
        x="Standard deviations from the prior mean",
        y=_selection_note(rows, single, "farthest"),
    )
    return ax


def plot_calibration(table: pd.DataFrame, *, ax: Any = None) -> Array:
    """Draw each series' coverage, and the rank histogram of all series together.

    Coverage is the share of true values inside the band from P10 to P90. It should be 80 %, within
    its bars of two standard errors. The histogram shows where the true values fall among the
    samples, and should be flat. A U means that the bands are too narrow, a hump that they are too
    wide, and a slope that the forecast is biased.

    Parameters
    ----------
    table : DataFrame
        From :func:`skdsi.diagnostics.calibration`. Of more than 30 series, those farthest from
        80 % are drawn.
    ax : matplotlib Axes or pair of them, optional
        Axes for each panel, or one whose place they take. By default, a new figure.

    Returns
    -------
    ndarray of matplotlib Axes, of shape (2,)
        The coverage, and the histogram.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import ESMDARegressor, diagnostics, plotting
    >>> priors = np.random.default_rng(0).standard_normal((200, 3, 20)).cumsum(axis=2)
    >>> table = diagnostics.calibration(ESMDARegressor(observed=[4], noise=0.5), priors)
    >>> coverage, ranks = plotting.plot_calibration(table)
    >>> len(ranks.patches)
    10
    """
    verdict = tables.CalibrationVerdict(table)
    series, pooled = verdict.series, verdict.pooled
    rows = _leading(series, ["poor", "gap"]).sort_index()
    axes = _canvas.axes_grid(ax, 2, 2, (10.0, max(_height(len(rows) + 1), 3.4)))
    left, right = axes

    at = _name_rows(left, ["All series", *map(str, rows["series"])])
    left.get_yticklabels()[0].set_fontweight("bold")
    left.axvline(100 * tables.NOMINAL_COVERAGE, color=_canvas.INK, lw=1, linestyle="--")
    coverage, error, poor = (
        np.r_[pooled[name], rows[name]] for name in ("coverage", "coverage_error", "poor")
    )
    for chosen, marker, colour in ((poor == 0, "o", _canvas.POSTERIOR), (poor, "X", _canvas.ALARM)):
        if chosen.any():
            bars = {"xerr": 200 * error[chosen], "fmt": marker, "color": colour, "elinewidth": 1}
            mark = left.errorbar(100 * coverage[chosen], at[chosen], **bars)
    if poor.any():
        _canvas.legend(left, {"Off by more than chance": mark})
    left.set_xlim(0, 102)
    _canvas.label(
        left,
        title="Coverage",
        x="True values in the band (%), \N{PLUS-MINUS SIGN} 2 standard errors",
        y=_selection_note(rows, series, "worst"),
    )

    shares = 100 * verdict.rank_shares
    width = 100 / len(shares)
    centres = width * (np.arange(len(shares)) + 0.5)
    right.bar(centres, shares, 0.92 * width, color=_canvas.POSTERIOR, alpha=0.75)
    right.axhline(width, color=_canvas.INK, lw=1, linestyle="--")
    right.set_xlim(0, 100)
    _canvas.label(
        right,
        title="Rank histogram",
        x="Percentile of the true value in its forecast",
        y="True values (%)",
    )
    return axes


def plot_backtest(table: pd.DataFrame, *, ax: Any = None) -> Array:
    """Draw the error of the forecast beside those of its two rivals, by cut and by series.

    The rivals are the prior, and carrying the last observations forward (the persistence
    forecast). The forecast should have the lowest error, and a coverage near 80 %.

    Parameters
    ----------
    table : DataFrame
        From :func:`skdsi.diagnostics.backtest`. Of more than 30 series, those where the forecast
        does worst against its better rival are drawn.
    ax : matplotlib Axes or pair of them, optional
        Axes for each panel, or one whose place they take. By default, a new figure.

    Returns
    -------
    ndarray of matplotlib Axes, of shape (2,)
        The cuts, and the series.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import ESMDARegressor, Observations, diagnostics, plotting
    >>> runs = np.random.default_rng(0).standard_normal((200, 3, 20)).cumsum(axis=2)
    >>> history = Observations(runs[0].ravel(), noise=0.5)
    >>> table = diagnostics.backtest(ESMDARegressor(), runs[1:], history)
    >>> cuts, series = plotting.plot_backtest(table)
    >>> len(cuts.patches)
    9
    """
    verdict = tables.BacktestVerdict(table)
    cuts, rows = verdict.cuts, verdict.series.head(_MOST_ROWS)
    axes = _canvas.axes_grid(ax, 2, 2, (10.0, max(_height(max(len(rows), 2 * len(cuts))), 3.4)))
    left, right = axes
    names = [
        f"{describe_time(row.cut)}\ncoverage {100 * row.coverage:.0f} %"
        for row in cuts.itertuples()
    ]
    at_cut, at_series = _name_rows(left, names), _name_rows(right, list(map(str, rows["series"])))
    entries = {}
    for shift, (score, (name, marker, colour)) in enumerate(_CONTENDERS.items(), start=-1):
        left.barh(at_cut + 0.2 * shift, cuts[score], 0.18, color=colour, alpha=0.8)
        style = {"color": colour, "markersize": 5, "zorder": 3 - shift}
        (entries[name],) = right.plot(rows[score], at_series, marker, **style)
    scores = rows[list(_CONTENDERS)]
    right.hlines(at_series, scores.min(axis=1), scores.max(axis=1), color=_canvas.PRIOR, lw=0.6)
    right.set_xlim(left=0)
    unit = "Forecast error (CRPS), in standard deviations of the prior"
    _canvas.label(left, title="Error after each cut", x=unit)
    note = _selection_note(rows, verdict.series, "worst")
    _canvas.label(right, title="Error of each series", x=unit, y=note)
    if ax is None:
        _canvas.legend(left.figure, entries, loc="outside lower center", ncols=len(entries))
    else:
        _canvas.legend(right, entries)
    return axes


def plot_comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each method's forecast error (CRPS), best first, with its coverage beside it.

    A method whose error bar reaches the dashed line cannot be told from the best.

    Parameters
    ----------
    table : DataFrame
        From :func:`skdsi.diagnostics.compare`.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import Observations, diagnostics, plotting
    >>> priors = np.random.default_rng(0).standard_normal((100, 1, 8)).cumsum(axis=2)
    >>> where = Observations([0.0], observed=[4], noise=0.1)
    >>> table = diagnostics.compare(priors, where, ["hybrid", "esmda"], n_truths=10)
    >>> len(plotting.plot_comparison(table).patches)
    2
    """
    columns = ["method", "crps", "behind", "behind_error", "coverage"]
    rows = tables.check_table(table, "compare", columns).sort_values("crps", kind="stable")
    ax = _canvas.one_axes(ax, (7.2, _height(1.8 * len(rows))))
    at = _name_rows(ax, [str(name) for name in rows["method"]])
    crps, margin = rows["crps"].to_numpy(float), 2 * rows["behind_error"].to_numpy(float)
    colours = np.where(rows["behind"] <= margin, _canvas.POSTERIOR, _canvas.PRIOR)
    ax.barh(at, crps, 0.6, color=colours, alpha=0.8)
    ax.errorbar(crps[1:], at[1:], xerr=margin[1:], fmt="none", color=_canvas.INK, lw=1, capsize=3)
    ax.axvline(crps[0], color=_canvas.INK, lw=0.8, linestyle="--")
    for row, score, coverage in zip(at, crps, rows["coverage"], strict=True):
        text = f"{score:.3f}, coverage {100 * coverage:.0f} %"
        ax.annotate(text, (1.02, row), xycoords=ax.get_yaxis_transform(), va="center", size="small")
    _canvas.label(
        ax,
        title="Forecast error on held-out runs",
        x="CRPS as a share of the prior's (bars: 2 standard errors of the gap to the best)",
    )
    return ax


def plot_data_worth(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw how much each observation narrows the forecast, beside the others and by itself.

    One that is worth much alone and little beside the others repeats what they say.

    Parameters
    ----------
    table : DataFrame
        From :func:`skdsi.diagnostics.data_worth`. The 30 that are worth most are drawn.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import diagnostics, plotting
    >>> priors = np.random.default_rng(0).standard_normal((500, 10)).cumsum(axis=1)
    >>> table = diagnostics.data_worth(priors, None, 9, proposed=[0, 8], proposed_noise=0.1)
    >>> [text.get_text() for text in plotting.plot_data_worth(table).get_yticklabels()]
    ['8', '0']
    """
    columns = ["series", "time", "kind", "worth", "std_alone", "std_prior"]
    table = tables.check_table(table, "data_worth", columns)
    rows = _leading(table, ["worth"])
    ax = _canvas.one_axes(ax, (6.8, max(_height(len(rows)), 2.6)))
    at = _name_rows(ax, tables.entry_names(rows))
    entries: dict[str, Any] = {}
    for kind, colour in (("existing", _canvas.POSTERIOR), ("proposed", _canvas.TRUTH)):
        if (chosen := (rows["kind"] == kind).to_numpy()).any():
            bars = ax.barh(at[chosen], 100 * rows["worth"][chosen], 0.65, color=colour, alpha=0.8)
            entries[f"{kind.capitalize()}, beside the others"] = bars
    alone = 100 * (1 - rows["std_alone"] / rows["std_prior"]).fillna(0.0)
    (entries["By itself"],) = ax.plot(alone, at, "D", color=_canvas.INK, markersize=4)
    ax.set_xlim(left=0)
    _canvas.label(
        ax,
        title="Worth of each observation",
        x="Reduction in the forecast's standard deviation (%)",
        y=_selection_note(rows, table, "best"),
    )
    _canvas.legend(ax, entries, loc="lower right")
    return ax


def plot_parameter_influence(table: pd.DataFrame, *, ax: Any = None) -> Array:
    """Draw which parameters the observations constrain, and which drive the forecast.

    The grey bars show what drove it in the prior, and the blue bars what still does. A parameter
    with a long blue bar is worth measuring. A bar that ends before the dashed line is within
    sampling noise.

    Parameters
    ----------
    table : DataFrame
        From :func:`skdsi.diagnostics.parameter_influence`. The 30 that stand out most are drawn.
    ax : matplotlib Axes, or two of them, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    ndarray of two matplotlib Axes
    """
    columns = ["parameter", "narrowing", "share", "share_noise", "prior_share", "prior_share_noise"]
    table = tables.check_table(table, "parameter_influence", columns)
    rows = by_strength(table).head(_MOST_ROWS)
    left, right = axes = _canvas.axes_grid(ax, 2, 2, (8.6, max(_height(1.2 * len(rows)), 2.8)))
    names = list(map(str, rows["parameter"]))
    at, _ = _name_rows(left, names), _name_rows(right, [""] * len(names))
    left.barh(at, 100 * rows["narrowing"], 0.65, color=_canvas.POSTERIOR, alpha=0.8)
    left.set_xlim(right=100)
    note = _selection_note(rows, table, "strongest")
    _canvas.label(left, title="Narrowed by the observations", x="Narrowing (%)", y=note)
    now = right.barh(at + 0.19, 100 * rows["share"], 0.36, color=_canvas.POSTERIOR)
    then = right.barh(at - 0.19, 100 * rows["prior_share"], 0.36, color=_canvas.PRIOR)
    noise = 100 * rows[["share_noise", "prior_share_noise"]].max(axis=1)
    (edge,) = right.step(
        np.r_[noise, noise.iloc[-1]], np.r_[at, len(at)] - 0.5, "--", color=_canvas.INK, lw=0.9
    )
    right.set_xlim(0, 100)
    _canvas.label(right, title="Drives the forecast", x="Variation that it explains alone (%)")
    entries = {"In the prior": then, "In the forecast": now, "Sampling noise": edge}
    if ax is None:
        _canvas.legend(left.figure, entries, loc="outside lower center", ncols=len(entries))
    else:
        _canvas.legend(right, entries, loc="lower right")
    return axes


def _leading(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    return table.sort_values(by, ascending=False, kind="stable").head(_MOST_ROWS)


def _selection_note(rows: pd.DataFrame, table: pd.DataFrame, which: str) -> str:
    return f"The {len(rows)} {which} of {len(table):,}" if len(rows) < len(table) else ""


def _height(n_rows: float) -> float:
    return 1.3 + 0.21 * n_rows


def _name_rows(ax: Axes, names: Sequence[str]) -> Array:
    """Label a row for each name, from the top down, and return their positions."""
    half = _LONGEST_NAME // 2
    short = [n if len(n) <= _LONGEST_NAME else f"{n[:half]}\u2026{n[-half:]}" for n in names]
    at = np.arange(len(names))
    ax.set_yticks(at, short, parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(False, axis="y")
    return at
