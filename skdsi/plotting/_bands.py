"""Prior and posterior bands, with the observations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from skdsi._data.ensembles.times import describe_entry
from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi.exceptions import InputError
from skdsi.plotting import _canvas
from skdsi.plotting._forecast import Forecast
from skdsi.plotting._runs import Curve, Runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_PANELS = 12
_PANELS_PER_SUMMARY = 4
_MOST_PANELS = 100
_CROWDED = 40


@dataclass(frozen=True)
class _Layer:
    name: str
    runs: Runs
    colour: str
    opacity: float

    @property
    def entry(self) -> str:
        return f"{self.name} P10\N{EN DASH}P90, P50"


# For each kind of observation: the legend's entry, the marker, its size, colour and filling.
_MARKS = {
    "used": ("Observed", "o", 3.8, _canvas.INK, _canvas.INK),
    "no spread": ("Observed, not used", "o", 3.8, _canvas.INK, "white"),
    "limit": ("Limit", "s", 4.5, _canvas.INK, "white"),
    "conflict": ("Observed, in conflict", "X", 7, _canvas.ALARM, _canvas.ALARM),
    "outlier": ("Outlier", "D", 6, _canvas.OUTLIER, "white"),
    "downtime": ("Downtime", "o", 4.5, _canvas.OUTLIER, "white"),
    "above": ("Outlier, above the scale", "^", 7, _canvas.OUTLIER, _canvas.OUTLIER),
    "below": ("Outlier, below the scale", "v", 7, _canvas.OUTLIER, _canvas.OUTLIER),
}


def plot_bands(
    posterior: Posterior,
    series: Any,
    *,
    truth: Any = None,
    reference: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one series' prior and posterior P10-P90 bands and medians, with its observations.

    Error bars are one standard deviation, and an observation in conflict is a red cross. An
    outlier is a purple diamond, or a triangle at the edge if it is off the scale. A series with
    one value, such as a derived number, is drawn as ranges side by side.

    Parameters
    ----------
    posterior : Posterior
        From a sampler's ``assimilate``.
    series : str, int or slice
        A name, or a position in an array. In a flat array, a slice of columns makes a curve.
    truth : Series or array, optional
        One run, drawn as a line where it has the series.
    reference : DataFrame, array or Posterior, optional
        Samples to compare with, whose percentiles are drawn as dashed lines.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    plot_forecast : A grid of these panels.

    Examples
    --------
    >>> from skdsi import ESMDARegressor, datasets, plotting
    >>> data = datasets.load_anticline()
    >>> posterior = ESMDARegressor(random_state=0).fit(data.priors).assimilate(data.observations)
    >>> plotting.plot_bands(posterior, "WOPR:P1", truth=data.truth).get_ylabel()
    'SM3/DAY'
    """
    panels = _Panels(posterior, truth, reference)
    curve = panels.forecast.samples.find_one(series)
    ax = _canvas.one_axes(ax)
    _canvas.legend(ax, panels.draw(ax, curve))
    return ax


def plot_forecast(
    posterior: Posterior,
    series: Any = None,
    *,
    truth: Any = None,
    reference: Any = None,
    ax: Any = None,
) -> Array:
    """Draw a grid of :func:`plot_bands` panels with one legend.

    Parameters
    ----------
    posterior : Posterior
        From a sampler's ``assimilate``.
    series : str or list, optional
        Names, or patterns such as ``"WOPR:*"``, for at most 100 panels. By default up to 12
        series on which the prior's members differ: observed ones first, with up to three panels
        kept for derived numbers and field vectors such as ``FOPT``.
    truth : Series or array, optional
        One run, drawn as a line where it has the series.
    reference : DataFrame, array or Posterior, optional
        Samples to compare with, whose percentiles are drawn as dashed lines.
    ax : matplotlib Axes or array of them, optional
        Axes for each panel, or one whose place the grid takes. By default, a new figure.

    Returns
    -------
    ndarray of matplotlib Axes, of shape (n_panels,)
        ``axes[0].figure`` is the figure.

    Examples
    --------
    >>> from skdsi import ESMDARegressor, datasets, plotting
    >>> data = datasets.load_anticline()
    >>> posterior = ESMDARegressor(random_state=0).fit(data.priors).assimilate(data.observations)
    >>> [ax.get_title() for ax in plotting.plot_forecast(posterior, "WWIR:*")]
    ['WWIR:I1', 'WWIR:I2', 'WWIR:I3']
    """
    panels = _Panels(posterior, truth, reference)
    curves = _chosen(panels.forecast, series, ax)
    n_across = len(curves) if len(curves) <= 3 else int(np.ceil(np.sqrt(len(curves))))
    n_down = -(-len(curves) // n_across)
    size = (max(3.4 * n_across, 6.8), max(2.5 * n_down + 0.5, 3.6))
    axes = _canvas.axes_grid(ax, len(curves), n_across, size)
    entries: dict[str, Any] = {}
    for each, curve in zip(axes, curves, strict=True):
        entries |= panels.draw(each, curve)
    if ax is None:
        n_entries_across = (
            min(len(entries), 7) if n_across > 3 else min(len(entries), n_across + 2, 4)
        )
        _canvas.legend(axes[0].figure, entries, loc="outside lower center", ncols=n_entries_across)
    else:
        _canvas.legend(axes[0], entries)
    return axes


def _chosen(forecast: Forecast, series: Any, ax: Any) -> list[Curve]:
    if series is None:
        count = min(np.size(ax), _MOST_PANELS) if np.ndim(ax) else _DEFAULT_PANELS
        return _default_curves(forecast, max(count, 1))
    curves = forecast.samples.find(series)
    if len(curves) > _MOST_PANELS:
        raise InputError(
            f"{len(curves)} series are too many for one figure. Choose at most {_MOST_PANELS}, "
            "or use `write_report`, which holds them all."
        )
    return curves


def _default_curves(forecast: Forecast, count: int) -> list[Curve]:
    ranked = forecast.by_interest(forecast.samples.curves())
    # Field totals are what a forecast is for, so observed wells must not crowd them out.
    totals = forecast.uncertain(forecast.summaries(ranked), count // _PANELS_PER_SUMMARY)
    rest = (curve for curve in ranked if curve not in totals)
    others = forecast.uncertain(rest, count - len(totals))
    return sorted(totals + others, key=ranked.index) or ranked[:count]


class _Panels:
    """Draws curves of one forecast. Each method returns the legend's entries for what it drew."""

    def __init__(self, posterior: Posterior, truth: Any, reference: Any) -> None:
        self.forecast = Forecast(posterior)
        samples = self.forecast.samples
        self.truth = None if truth is None else Runs.of_one(truth, "`truth`", samples)
        self.layers = [
            _Layer("Prior", self.forecast.prior, _canvas.PRIOR, 0.25),
            _Layer("Posterior", samples, _canvas.POSTERIOR, 0.33),
        ]
        if reference is not None:
            runs = Runs.of(reference, "`reference`", samples)
            self.layers.append(_Layer("Reference", runs, _canvas.REFERENCE, 0.0))

    def draw(self, ax: Axes, curve: Curve) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        slots: list[str] = []
        for layer in self.layers:
            if (own := layer.runs.counterpart(curve)) is not None:
                at = own.positions()
                band = layer.runs.band(own)
                if curve.is_scalar:
                    at, band = len(slots) + np.array([-0.3, 0.3]), band[:, [-1, -1]]
                entries[layer.entry] = _draw_band(ax, at, band, layer)
                slots.append(layer.name)
        entries |= self._draw_truth(ax, curve)
        marks = self._draw_observations(ax, curve, len(slots))
        if curve.is_scalar:
            slots += ["Observed"] * bool(marks)
            ax.set_xticks(range(len(slots)), slots)
            ax.set_xlim(-0.6, len(slots) - 0.4)
            ax.grid(False, axis="x")
            _canvas.label(ax, title=describe_entry(curve.name, curve.when()), y=curve.unit)
        else:
            _canvas.label(ax, title=curve.name, x=_canvas.time_axis(ax, curve), y=curve.unit)
        _canvas.plain_values(ax)
        return entries | marks

    def _draw_truth(self, ax: Axes, curve: Curve) -> dict[str, Any]:
        if self.truth is None or (own := self.truth.counterpart(curve)) is None:
            return {}
        values = self.truth.values(own)[0]
        style: dict[str, Any] = {"color": _canvas.TRUTH, "lw": 1.4, "zorder": 3, "label": "Truth"}
        if curve.is_scalar:
            return {"Truth": ax.axhline(values[-1], **style)}
        return {"Truth": ax.plot(own.positions(), values, **style)[0]}

    def _draw_observations(self, ax: Axes, curve: Curve, slot: int) -> dict[str, Any]:
        table = self.forecast.observed(curve)
        weight = 0.6 if len(table) > _CROWDED else 1.0
        entries = {}
        beyond = table["value"] - table["drawn"]
        kinds = table["status"].mask(beyond > 0, "above").mask(beyond < 0, "below")
        for kind, (name, marker, size, colour, filling) in _MARKS.items():
            if len(rows := table[kinds == kind]):
                clock = rows["clock"].to_numpy()
                entries[name] = ax.errorbar(
                    np.full(len(rows), slot) if curve.is_scalar else curve.positions(clock),
                    rows["drawn"].to_numpy(),
                    None if colour == _canvas.OUTLIER else rows["error"].to_numpy(),
                    fmt=marker,
                    color=colour,
                    markerfacecolor=filling,
                    markersize=size * weight,
                    markeredgewidth=0.8 * weight,
                    elinewidth=weight,
                    capsize=2 * weight,
                    zorder=4,
                    label=name,
                )
        return entries


def _draw_band(ax: Axes, at: Array, band: Array, layer: _Layer) -> Any:
    low, median, high = band
    name = f"{layer.name} P50"
    if not layer.opacity:
        ax.plot(at, np.c_[low, high], color=layer.colour, lw=1.0, linestyle="--")
        return ax.plot(at, median, color=layer.colour, lw=1.6, linestyle="--", label=name)[0]
    area = ax.fill_between(at, low, high, color=layer.colour, alpha=layer.opacity, lw=0)
    return area, ax.plot(at, median, color=layer.colour, lw=1.5, label=name)[0]
