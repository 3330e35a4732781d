"""Prior and posterior bands, with the observations."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi._views.posterior import PosteriorView
from skdsi._views.runs import Profile, Runs
from skdsi.exceptions import InputError
from skdsi.plotting import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_PANELS = 12
_PANELS_PER_SUMMARY = 4
_MOST_PANELS = 100
_CROWDED = 40
# The colour and opacity of each band. One without opacity is drawn as dashed lines.
_BANDS = {
    "Prior": (_canvas.PRIOR, 0.25),
    "Posterior": (_canvas.POSTERIOR, 0.33),
    "Reference": (_canvas.REFERENCE, 0.0),
}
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

    Error bars are one standard deviation, and an observation in conflict is a red cross. An outlier
    is a purple diamond, or a triangle at the edge if it is off the scale. A series with one value,
    such as a derived number, is drawn as bands side by side.

    Parameters
    ----------
    posterior : Posterior
        From a sampler's ``assimilate``.
    series : str, int or slice
        A name, or a position in an array. In a flat array, a slice of columns stands for a series.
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
    profile = panels.view.samples.find_one(series)
    ax = _canvas.one_axes(ax)
    _canvas.legend(ax, panels.draw(ax, profile))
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
        Names, or patterns such as ``"WOPR:*"``, for at most 100 panels. By default up to 12 series
        on which the runs differ: observed ones first, with up to three panels kept for derived
        numbers and field series such as ``FOPT``.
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
    profiles = _chosen(panels.view, series, ax)
    n_across = len(profiles) if len(profiles) <= 3 else int(np.ceil(np.sqrt(len(profiles))))
    n_down = -(-len(profiles) // n_across)
    size = (max(3.4 * n_across, 6.8), max(2.5 * n_down + 0.5, 3.6))
    axes = _canvas.axes_grid(ax, len(profiles), n_across, size)
    entries: dict[str, Any] = {}
    for each, profile in zip(axes, profiles, strict=True):
        entries |= panels.draw(each, profile)
    if ax is None:
        n_columns = min(len(entries), 7 if n_across > 3 else min(n_across + 2, 4))
        _canvas.legend(axes[0].figure, entries, loc="outside lower center", ncols=n_columns)
    else:
        _canvas.legend(axes[0], entries)
    return axes


def _chosen(view: PosteriorView, series: Any, ax: Any) -> list[Profile]:
    if series is None:
        count = min(np.size(ax), _MOST_PANELS) if np.ndim(ax) else _DEFAULT_PANELS
        return _default_profiles(view, max(count, 1))
    profiles = view.samples.find(series)
    if len(profiles) > _MOST_PANELS:
        raise InputError(
            f"{len(profiles)} series are too many for one figure. Choose at most {_MOST_PANELS}, "
            "or use `write_report`, which holds them all."
        )
    return profiles


def _default_profiles(view: PosteriorView, count: int) -> list[Profile]:
    def uncertain(profiles: Iterable[Profile], most: int) -> list[Profile]:
        varying = (each for each in profiles if np.ptp(view.prior.values(each), axis=0).any())
        return list(islice(varying, most))

    ranked = view.by_interest(view.samples.profiles())
    # Field totals are what a forecast is for, so observed wells must not crowd them out.
    totals = uncertain(view.summaries(ranked), count // _PANELS_PER_SUMMARY)
    others = uncertain((each for each in ranked if each not in totals), count - len(totals))
    return sorted(totals + others, key=ranked.index) or ranked[:count]


class _Panels:
    """Draws profiles of one forecast. Each method returns the legend's entries for what it drew."""

    def __init__(self, posterior: Posterior, truth: Any, reference: Any) -> None:
        self.view = PosteriorView(posterior)
        samples = self.view.samples
        self.truth = None if truth is None else Runs.of_one(truth, "`truth`", samples)
        self.ensembles = {"Prior": self.view.prior, "Posterior": samples}
        if reference is not None:
            self.ensembles["Reference"] = Runs.of(reference, "`reference`", samples)

    def draw(self, ax: Axes, profile: Profile) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        slots: list[str] = []
        for name, runs in self.ensembles.items():
            if (own := runs.counterpart(profile)) is not None:
                at, band = own.positions(), runs.band(own)
                if profile.is_scalar:
                    at, band = len(slots) + np.array([-0.3, 0.3]), band[:, [-1, -1]]
                entries[f"{name} P10\N{EN DASH}P90, P50"] = _draw_band(ax, at, band, name)
                slots.append(name)
        entries |= self._draw_truth(ax, profile)
        marks = self._draw_observations(ax, profile, len(slots))
        if profile.is_scalar:
            slots += ["Observed"] * bool(marks)
            ax.set_xticks(range(len(slots)), slots)
            ax.set_xlim(-0.6, len(slots) - 0.4)
            ax.grid(False, axis="x")
        _canvas.label_profile(ax, profile)
        return entries | marks

    def _draw_truth(self, ax: Axes, profile: Profile) -> dict[str, Any]:
        if self.truth is None or (own := self.truth.counterpart(profile)) is None:
            return {}
        values = self.truth.values(own)[0]
        style: dict[str, Any] = {"color": _canvas.TRUTH, "lw": 1.4, "zorder": 3, "label": "Truth"}
        if profile.is_scalar:
            return {"Truth": ax.axhline(values[-1], **style)}
        return {"Truth": ax.plot(own.positions(), values, **style)[0]}

    def _draw_observations(self, ax: Axes, profile: Profile, slot: int) -> dict[str, Any]:
        table = self.view.observed(profile)
        weight = 0.6 if len(table) > _CROWDED else 1.0
        entries = {}
        is_off = [table["value"] > table["drawn"], table["value"] < table["drawn"]]
        kinds = np.select(is_off, ["above", "below"], table["status"])
        for kind, (name, marker, size, colour, filling) in _MARKS.items():
            if len(rows := table[kinds == kind]):
                clock = rows["clock"]
                entries[name] = ax.errorbar(
                    np.full(len(rows), slot) if profile.is_scalar else profile.positions(clock),
                    rows["drawn"],
                    None if colour == _canvas.OUTLIER else rows["error"],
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


def _draw_band(ax: Axes, at: Array, band: Array, name: str) -> Any:
    (low, median, high), (colour, opacity) = band, _BANDS[name]
    if not opacity:
        ax.plot(at, np.c_[low, high], color=colour, lw=1.0, linestyle="--")
        return ax.plot(at, median, color=colour, lw=1.6, linestyle="--", label=f"{name} P50")[0]
    area = ax.fill_between(at, low, high, color=colour, alpha=opacity, lw=0)
    return area, ax.plot(at, median, color=colour, lw=1.5, label=f"{name} P50")[0]
