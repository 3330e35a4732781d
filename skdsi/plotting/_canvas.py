"""Axes, colours and labels that all figures share. Matplotlib loads when one is drawn."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skdsi._data.ensembles.times import describe_entry
from skdsi._numerics.arrays import Array
from skdsi._views.runs import Profile
from skdsi.exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PRIOR, POSTERIOR, INK, ALARM = "#8a94a0", "#1668b3", "#1c232b", "#c8321e"
TRUTH, REFERENCE, OUTLIER = "#e08a00", "#00876c", "#9a3fb0"
_GRID = "#e6e9ed"
_CYCLE = (POSTERIOR, TRUTH, "#b4508f", "#56b4e9", ALARM, "#6b4fbb", "#8c6d31")
_RESERVED = {"prior": PRIOR, "reference": REFERENCE}


def colours(labels: Iterable[str]) -> dict[str, str]:
    """A colour for each label. The prior and the reference look the same in every figure."""
    chosen, taken = {}, 0
    for label in labels:
        chosen[label] = _RESERVED.get(label.casefold(), _CYCLE[taken % len(_CYCLE)])
        taken += label.casefold() not in _RESERVED
    return chosen


def one_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    return axes_grid(ax, 1, 1, size)[0]


def axes_grid(ax: Any, count: int, n_across: int, size: tuple[float, float]) -> Array:
    """`count` axes: the given ones, a grid in the place of a single one, or a new figure's."""
    from matplotlib.axes import Axes
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    n_down = -(-count // n_across)
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.09, w_pad=0.09))
        axes = [figure.add_subplot(n_down, n_across, at + 1) for at in range(count)]
    elif isinstance(ax, Axes) and count > 1 and (place := ax.get_subplotspec()) is not None:
        cells = place.subgridspec(n_down, n_across)
        axes = [ax.figure.add_subplot(cells[at]) for at in range(count)]
        ax.remove()
    else:
        axes = list(np.ravel(np.asarray(ax, dtype=object)))
        if not all(isinstance(each, Axes) for each in axes):
            raise InputError(f"`ax` must be matplotlib axes, not {type(ax).__name__}.")
        if len(axes) < count:
            raise InputError(f"There are {count} panels but {len(axes)} axes. Give one for each.")
    for each in axes[:count]:
        _style(each)
    return np.array(axes[:count], dtype=object)


def _style(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(PRIOR)
    ax.tick_params(color=PRIOR, labelsize="small", length=3)
    ax.grid(color=_GRID, linewidth=0.7)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("small")


def label(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    """Name the axes with text that is never read as mathematics."""
    ax.set_title(title, fontsize="medium", fontweight="bold", parse_math=False)
    ax.set_xlabel(x, fontsize="small", parse_math=False)
    ax.set_ylabel(y, fontsize="small", parse_math=False)


def time_axis(ax: Axes, profile: Profile) -> str:
    """Set the ticks for `profile`'s times, and return the label that they need."""
    from matplotlib import dates, ticker

    ax.margins(x=0.015)
    if profile.axis == "Date":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        # Over a longer span the ticks name the years themselves.
        is_brief = bool(np.ptp(profile.clock) < 366)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=is_brief))
        return ""
    if profile.axis != "Time":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return profile.axis


def label_profile(ax: Axes, profile: Profile, x_of_scalar: str = "") -> None:
    """Name axes that show the values of `profile`."""
    if profile.is_scalar:
        label(ax, title=describe_entry(profile.name, profile.end), x=x_of_scalar, y=profile.unit)
    else:
        label(ax, title=profile.name, x=time_axis(ax, profile), y=profile.unit)
    plain_values(ax)


def plain_values(ax: Axes) -> None:
    """Spell values in full, so that a head of 34.02 does not read as 0.02 with an offset."""
    from matplotlib.ticker import ScalarFormatter

    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)
        formatter.set_powerlimits((-4, 7))


def legend(owner: Any, entries: Mapping[str, Any], **placement: Any) -> None:
    """Add a legend to axes or a figure, with labels exactly as given."""
    style = {"fontsize": "small", "edgecolor": "none", "framealpha": 0.8} | placement
    # Matplotlib may drop a label that starts with an underscore, so the text goes in afterwards.
    box = owner.legend(list(entries.values()), ["-"] * len(entries), **style)
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
