"""What every gridded format is reduced to, and what the user asked of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError

X_NAMES = "x", "easting", "east", "xcoord", "xcoordinate", "utmx", "xutme", "lon", "longitude"
Y_NAMES = "y", "northing", "north", "ycoord", "ycoordinate", "utmy", "yutmn", "lat", "latitude"


class Remark(str):
    """A note that tells how a file was read, and casts no doubt."""


@dataclass(frozen=True)
class Request:
    """The keywords of `read_maps` that a format acts on."""

    grid: Path | None = None
    dims: tuple[str, ...] | None = None
    inactive: float | None = None
    dry: float | None = None
    below_bottom: str = "dry"

    def __post_init__(self) -> None:
        if self.below_bottom not in ("dry", "keep"):
            choices = " or ".join(option("below_bottom", each) for each in ("dry", "keep"))
            raise InputError(f"{self.below_bottom!r} is no choice of below_bottom. Use {choices}.")
        for name in ("inactive", "dry"):
            if not isinstance(value := getattr(self, name), int | float | np.number | None):
                example = option(name, -999.0)
                raise InputError(f"{name} must be a number, as in {example}, not {excerpt(value)}.")

    def marks(self, values: Array) -> list[tuple[Array, float]]:
        """Where `values` are the user's markers, and what stands for each in a map."""
        pairs = (self.inactive, np.nan), (self.dry, -np.inf)
        return [(is_marker(values, marker), meant) for marker, meant in pairs if marker is not None]


def is_marker(values: Array, marker: float) -> Array:
    """A model may hold a marker in single precision, and write it in double."""
    return np.isclose(values, marker, rtol=1e-7, atol=0)


@dataclass
class Plan:
    """A grid from above, in world coordinates. `corners` has the axes of `x`, then (k, 2)."""

    x: Array
    y: Array
    corners: Array | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    in_degrees: bool = False

    @classmethod
    def of_mesh(cls, nodes: Array) -> "Plan":
        """From the crossings of the grid lines, of shape (rows + 1, columns + 1, 2)."""
        corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
        return cls(corners[..., 0].mean(axis=-1), corners[..., 1].mean(axis=-1), corners)

    def area(self) -> Array | None:
        if self.corners is None:
            return None
        # Relative to a corner, since products of map coordinates lose the digits that matter.
        x, y = (self.corners[..., at] - self.corners[..., :1, at] for at in (0, 1))
        return np.abs((x[..., :-1] * y[..., 1:] - x[..., 1:] * y[..., :-1]).sum(axis=-1)) / 2


@dataclass
class Output:
    """One quantity of one member, of which only the headers have been read.

    Attributes
    ----------
    sizes : the axes of the plan, which are row and column, or cell.
    layers : the numbers of the layers, if it has that axis.
    times : increasing dates or counts, if it has that axis.
    read : given positions in `times` and in `layers`, yields (layers, *plan) for each time. An
        axis that it lacks is asked for as [0].
    plan : reads the geometry, if that is known.
    wells : given the plan, the position of each well.
    member : its name, if the file holds several.
    attrs : units, start and time_unit, where the files state them.
    damage, notes : as in a `Run`. Reading may add to the notes.
    whole : the values of all members, if they already lie in a file as a map holds them.
    """

    quantity: str
    sizes: dict[str, int]
    layers: list[int] | None
    times: Array | None
    dtype: Any
    read: Callable[[Sequence[int], Sequence[int]], Iterator[Array]]
    plan: Callable[[], Plan | None] = lambda: None
    wells: Callable[[Plan], dict[str, tuple[float, float]]] = lambda _: {}
    member: str = ""
    attrs: dict[str, Any] = field(default_factory=dict)
    damage: str = ""
    notes: list[str] = field(default_factory=list)
    whole: Array | None = None


def current_steps(times: Array, notes: list[str]) -> Array:
    """The positions of the times that nothing written later supersedes."""
    is_current = np.r_[times[:-1] < np.minimum.accumulate(times[::-1])[::-1][1:], True]
    if not is_current.all():
        notes.append("has a time twice, or goes back in time; what was written last is kept")
    return np.flatnonzero(is_current)
