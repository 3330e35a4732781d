"""Maps of a forecast, and of where to measure next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from skdsi._data.plan_view import OUTSIDE, Raster
from skdsi._maps.map import Map
from skdsi._maps.statistics import check_limits
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify, warns
from skdsi._support.messages import listing
from skdsi._views.maps import Index, Limit, MapView, NewWells
from skdsi._views.panels import DRY, INACTIVE, LEGEND, NAMED_WELLS, Frame, Ground, Panel, Scale
from skdsi.plotting import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS_A_SIDE = 500
_MARKS: dict[str, dict[str, Any]] = {
    "inactive": {"facecolor": INACTIVE},
    "dry": {"facecolor": DRY},
    "partly dry": {"facecolor": "none", "edgecolor": DRY, "hatch": "//////"},
    "partly active": {"facecolor": "none", "edgecolor": INACTIVE, "hatch": "\\" * 6},
}
_NAME: dict[str, Any] = {
    "textcoords": "offset points",
    "va": "center",
    "fontsize": 6.5,
    "parse_math": False,
    "bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.6},
}
_WELL = {"marker": "o", "markersize": 3.5, "markerfacecolor": "white", "color": _canvas.INK}
_SITE = {"marker": "D", "markersize": 6, "markeredgecolor": "white", "color": _canvas.ALARM}


@warns
def plot_map(
    map: Map,
    *,
    time: Any = None,
    layer: int | None = None,
    above: float | None = None,
    below: float | None = None,
    wells: Any = None,
    truth: Any = None,
    ax: Any = None,
) -> Array:
    """Draw a map's P10, P50 and P90 on one scale, its narrowing, and the chance of passing a limit.

    Inactive cells are grey and dry ones brown. A cell that is so in only some samples is hatched.

    Parameters
    ----------
    map : Map
        One of ``Posterior.maps``. The last two axes of a plain array are its rows and columns.
    time : date or number, optional
        One of the map's times. By default, the last.
    layer : int, optional
        One of its layers. By default the first, or the one where the limit is passed most widely.
        Of a plain array, it is the position along the axis before the rows.
    above, below : float, optional
        Each adds a panel with the chance of passing it.
    wells : DataFrame or dict, optional
        As :func:`skdsi.io.read_wells` gives them, or the x and y of each name; in a map with no
        position, the column and the row from 1. By default, those that the map's files named.
    truth : array, optional
        A field with the shape of one sample, which gets a panel on the scale of the percentiles.
    ax : Axes or array of Axes, optional
        One for each panel, or a single one to divide.

    Returns
    -------
    ndarray of matplotlib Axes, of shape (n_panels,)
        ``axes[0].figure`` is the figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import AutoSampler, plotting
    >>> heads = np.random.default_rng(0).standard_normal((100, 8, 12)).cumsum(axis=2)
    >>> sampler = AutoSampler(observed=[0], noise=0.1, random_state=0)
    >>> head = sampler.fit(heads[:, 3, [5]], maps={"head": heads}).assimilate([3.0]).maps["head"]
    >>> [ax.get_title() for ax in plotting.plot_map(head, above=2, wells={"MW1": (6, 4)})]
    ['P10, low', 'P50, middle', 'P90, high', 'Narrowing', 'Chance above 2']
    """
    limits = [] if above is None else [Limit("above", above)]
    limits += [] if below is None else [Limit("below", below)]
    for limit in limits:
        check_limits(limit.value, None)
    view = MapView(map, limits, wells)
    if view.ground.astray:
        notify("wells-astray", f"These wells are not on the grid: {listing(view.ground.astray)}.")
    return draw_map(view, view.opening(view.indices_at(time, layer)), truth, ax)


def draw_map(view: MapView, index: Index, truth: Any = None, ax: Any = None) -> Array:
    raster, seen = view.ground.pixels(_PIXELS_A_SIDE)
    (frame,) = view.frames([index], seen)
    if truth is not None:
        values = view.cells_of(truth, index, "truth")[seen]
        frame.panels.append(replace(frame.panels[0], title="Truth", values=values))
    title = ", ".join(filter(None, [_canvas.with_unit(view.name, view.unit), frame.label]))
    title += f" ({view.since})" if view.since else ""
    return _draw(frame, view.ground, raster, title, view.unit, {}, ax)


def draw_new_wells(new: NewWells) -> Array:
    raster, seen = new.ground.pixels(_PIXELS_A_SIDE)
    title = fill(f"For {new.target}", 60)
    return _draw(new.frame(seen), new.ground, raster, title, "", new.sites, None)


def _draw(
    frame: Frame,
    ground: Ground,
    raster: Raster,
    title: str,
    unit: str,
    sites: Mapping[str, tuple[float, float]],
    ax: Any,
) -> Array:
    count = len(frame.panels)
    n_across, side = (3, 3.0) if count > 1 else (1, 5.5)
    # In inches, with room for the labels and the bars.
    size = (
        n_across * (side + 0.8) + 0.7,
        -(-count // n_across) * (side * ground.aspect + 0.8) + 0.7,
    )
    axes, entries = _canvas.axes_grid(ax, count, n_across, size), dict[str, Any]()
    for at, (each, panel) in enumerate(zip(axes, frame.panels, strict=True)):
        image = each.imshow(
            raster.image(panel.values),
            extent=raster.extent,
            interpolation="nearest",
            **_colouring(panel.scale),
        )
        _frame_plan(each, ground, panel.title, is_first=at % n_across == 0)
        _colour_bar(each, image, panel.scale, unit)
        entries |= _draw_marks(each, raster, frame, panel)
        entries |= _draw_points(each, ground.wells, "Well", _WELL)
        entries |= _draw_points(each, sites, "Proposed site", _SITE)
    owner = axes[0].figure if ax is None else axes[0]
    if ax is None:
        owner.suptitle(title, fontweight="bold", parse_math=False)
    if entries:
        below = {"loc": "outside lower center", "ncols": len(entries)}
        _canvas.legend(owner, entries, **below if ax is None else {})
    return axes


def _colouring(scale: Scale) -> dict[str, Any]:
    from matplotlib import colors

    norm = (colors.LogNorm if scale.is_log else colors.Normalize)(scale.low, scale.high)
    return {"cmap": colors.LinearSegmentedColormap.from_list("", scale.colours), "norm": norm}


def _frame_plan(ax: Axes, ground: Ground, title: str, is_first: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    plan = ground.plan
    names = ("", "") if plan.located else (plan.dims[-1], "".join(plan.dims[:-1]))
    _canvas.label(ax, title=title, x=names[0], y=names[1] * is_first)
    ax.set(aspect="auto", box_aspect=ground.aspect, autoscale_on=False)
    ax.grid(False)
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.tick_params(labelsize="x-small", labelleft=is_first)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=not plan.located, min_n_ticks=1))


def _colour_bar(ax: Axes, image: Any, scale: Scale, unit: str) -> None:
    from matplotlib.ticker import PercentFormatter

    below, above = scale.beyond
    place = ax.inset_axes((1.03, 0, 0.04, 1))
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = ax.figure.colorbar(image, cax=place, extend=extend)
    bar.outline.set_visible(False)
    place.tick_params(labelsize="x-small", length=2)
    if scale.is_share:
        place.yaxis.set_major_formatter(PercentFormatter(1, decimals=0, symbol=" %"))
    else:
        place.set_ylabel(unit, fontsize="x-small", parse_math=False)
        _canvas.plain_values(place)


def _draw_marks(ax: Axes, raster: Raster, frame: Frame, panel: Panel) -> dict[str, Any]:
    from matplotlib.patches import Patch, PathPatch

    entries, marks = {}, frame.marks()
    marks["dry"] &= np.isnan(panel.values) & panel.can_be_dry
    for kind, cells in marks.items():
        if cells.any():
            outline = _outline(raster, cells[raster.cells] & (raster.cells != OUTSIDE))
            ax.add_artist(PathPatch(outline, linewidth=0, antialiased=False, **_MARKS[kind]))
            backed: dict[str, Any] = {"facecolor": "#277f8e"} if "hatch" in _MARKS[kind] else {}
            entries[LEGEND[kind]] = Patch(linewidth=0, **_MARKS[kind] | backed)
    return entries


def _outline(raster: Raster, is_marked: Array) -> Any:
    """A path with a rectangle for each run of marked pixels."""
    from matplotlib.path import Path

    rows, columns = np.nonzero(np.diff(is_marked, prepend=False, append=False))
    top, left, right = rows[::2], columns[::2], columns[1::2]
    corners = np.array([[left, top], [right, top], [right, top + 1], [left, top + 1]])
    a, _, c, _, e, f = raster.transform
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1) * [a, e] + [c, f])


def _draw_points(
    ax: Axes, points: Mapping[str, tuple[float, float]], kind: str, style: Mapping[str, Any]
) -> dict[str, Any]:
    if not points:
        return {}
    left, right = ax.get_xlim()
    for name, point in points.items() if len(points) <= NAMED_WELLS else ():
        side = -1 if (point[0] - left) / (right - left) > 0.8 else 1
        text = ax.annotate(name, point, (side * (style["markersize"] + 1), 0), **_NAME)
        text.set(ha="left" if side > 0 else "right", color=style["color"], in_layout=False)
    x, y = np.transpose(list(points.values()))
    return {kind: ax.plot(x, y, linestyle="", markeredgewidth=0.7, **style)[0]}
