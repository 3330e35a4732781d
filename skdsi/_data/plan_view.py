"""A grid seen from above: its cells' polygons, the cell at a point, and a raster for images."""

from collections.abc import Mapping
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree, Voronoi

from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError

# (a, b, c, d, e, f), as in rasterio: x = a * column + b * row + c and y = d * column + e * row + f,
# where column and row count from 0 at the outer corner of the first pixel.
Affine = tuple[float, ...]

OUTSIDE = -1

_NOT_IN_PLAN = {"member", "sample", "percentile", "time", "layer"}
_SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
# As a share of a cell. Corners that were stored in single precision are this far off.
_EVEN_WITHIN = 1e-3
_CELLS_AT_ONCE = 50_000


class Raster(NamedTuple):
    """For each pixel, from the top left, the flat index of its cell or `OUTSIDE`."""

    cells: Array
    transform: Affine

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, as matplotlib's ``imshow`` takes them."""
        a, _, left, _, e, top = self.transform
        return left, left + a * self.cells.shape[1], top + e * self.cells.shape[0], top

    def image(self, values: Any) -> Array:
        """The values of one plan as an image, with NaN outside the grid."""
        return np.where(self.cells == OUTSIDE, np.nan, np.ravel(values)[self.cells])


class PlanView:
    """The plan of a labelled map (with dims, shape, coords and attrs), or of a plain shape.

    Cells are known by their flat index in `shape`. Without geometry, `located` is false, x is the
    number of the column and y that of the row, and the first row is on top. Where cells overlap,
    the first is seen.
    """

    def __init__(self, source: Any) -> None:
        sizes = tuple(getattr(source, "shape", source))
        names = tuple(getattr(source, "dims", None) or _plain_dims(len(sizes)))
        self._coords: Mapping[Any, Any] = getattr(source, "coords", None) or {}
        self.dims = _plan_dims(names, self._coords)
        self.shape = tuple(sizes[names.index(name)] for name in self.dims)
        if not self.dims or not prod(self.shape):
            raise InputError(
                f"A map with the axes {names} and the shape {sizes} cannot be seen from above. "
                "It needs rows and columns, or cells."
            )
        self._corners = (getattr(source, "attrs", None) or {}).get("corners")
        self._has_centres = "x" in self._coords and "y" in self._coords
        self.located = self._has_centres or self._corners is not None

    @cached_property
    def centres(self) -> Array:
        """Of shape (cells, 2)."""
        if self._has_centres:
            x, y = self._over_plan("x", -1), self._over_plan("y", 0)
        elif self.located:
            return self.polygons.mean(axis=1)
        else:
            x, y = self.numbers(-1), self.numbers(0)[:, None] if len(self.dims) == 2 else np.ones(1)
        both = [np.broadcast_to(each, self.shape).ravel() for each in (x, y)]
        return np.stack(both, axis=1, dtype=np.float64)

    @cached_property
    def polygons(self) -> Array:
        """Of shape (cells, corners, 2). A polygon with fewer corners repeats its last."""
        if self._corners is not None:
            return self._given_polygons()
        if self._scattered:
            return _voronoi_polygons(*self._sites, len(self.centres))
        return _polygons_between(self.centres.reshape(-1, self.shape[-1], 2))

    @cached_property
    def affine(self) -> Affine | None:
        """The transform that makes each cell one pixel, if rows and columns are evenly spaced."""
        if len(self.dims) != 2 or self._scattered or self.polygons.shape[1] != 4:
            return None
        first, (n_rows, n_columns) = self.polygons[0], self.shape
        middles = self.polygons[[0, n_columns - 1, -n_columns]].mean(axis=1)
        across, down = (middles[1:] - middles[0]) / np.maximum([[n_columns - 1], [n_rows - 1]], 1)
        # A single row or column takes its width from the side that does not run along it.
        sides = first[[1, 3]] - first[0]
        if n_columns == 1:
            across = sides[np.abs(sides @ down).argmin()]
        if n_rows == 1:
            down = sides[np.abs(sides @ across).argmin()]
        steps = np.array([across, down])
        if not np.isfinite(steps).all() or not np.linalg.det(steps):
            return None
        offsets = (self.polygons - middles[0]).reshape(-1, 2) @ np.linalg.inv(steps)
        offsets = offsets.reshape(-1, 4, 2) - np.indices(self.shape)[::-1].reshape(2, 1, -1).T
        if not (np.abs(np.abs(offsets) - 0.5) < _EVEN_WITHIN).all():
            return None
        return tuple(np.column_stack([across, down, middles[0] - (across + down) / 2]).ravel())

    @cached_property
    def bounds(self) -> Array:
        """The least x and y, and the greatest."""
        points = self._sites[0].data if self._scattered else self.polygons.reshape(-1, 2)
        if np.isfinite(points).all(axis=1).any():
            low, high = np.array([(np.nanmin(each), np.nanmax(each)) for each in points.T]).T
            if 0 < np.prod(high - low) < np.inf:
                return np.array([low, high])
        raise InputError("The map's cells cover no area. Check its x, y and corners.")

    def numbers(self, axis: int) -> Array:
        """The numbers, from 1, that the rows, columns or cells have in the whole grid."""
        name = self.dims[axis]
        if name in self._coords and (given := np.asarray(self._coords[name])).dtype.kind in "iu":
            return given.astype(np.int64)
        return np.arange(1, self.shape[axis] + 1)

    def cell_at(self, x: float, y: float) -> int | None:
        """The flat index of the cell that holds a point, or None if no cell does."""
        if not np.isfinite([x, y]).all():
            return None
        cell = int(self._cells_on(np.array([x]), np.array([y]))[0, 0])
        return None if cell == OUTSIDE else cell

    def raster(self, size: int = 800) -> Raster:
        """North up, with at most `size` pixels a side.

        An evenly spaced grid that is not rotated has a pixel for each cell, if that many are
        allowed. Otherwise pixels are square, and each shows the cell at its middle.
        """
        low, high = self.bounds
        pixel = np.full(2, (high - low).max() / size)
        counts = np.clip(np.ceil((high - low) / pixel - 1e-9), 1, size).astype(int)
        if self.affine is not None and max(self.shape) <= size:
            a, b, _, d, e, _ = np.abs(self.affine)
            if b * self.shape[0] < _EVEN_WITHIN * a and d * self.shape[1] < _EVEN_WITHIN * e:
                counts = np.array(self.shape[::-1])
                pixel = (high - low) / counts
        xs, ys = (low[i] + pixel[i] * (np.arange(counts[i]) + 0.5) for i in range(2))
        cells = self._cells_on(xs, ys)
        if not self.located:
            return Raster(cells, (pixel[0], 0.0, low[0], 0.0, pixel[1], low[1]))
        top = low[1] + pixel[1] * counts[1]
        return Raster(cells[::-1], (pixel[0], 0.0, low[0], 0.0, -pixel[1], top))

    def _cells_on(self, xs: Array, ys: Array) -> Array:
        """The cell at each crossing of ascending `xs` and `ys`, of shape (ys, xs)."""
        if self._scattered:
            tree, owners = self._sites
            return owners[tree.query(np.stack(np.meshgrid(xs, ys), axis=-1))[1]]
        n_cells = len(self.polygons)
        seen = np.full(len(ys) * len(xs), n_cells)
        first_rows, end_rows = np.searchsorted(ys, self._south_and_north)
        met = np.flatnonzero(end_rows > first_rows)
        for block in np.split(met, range(_CELLS_AT_ONCE, len(met), _CELLS_AT_ONCE)):
            which, rows = _ranges(first_rows[block], end_rows[block])
            cells = block[which]
            # A line is inside a polygon from each odd crossing of its sides to the next.
            columns = np.searchsorted(xs, _crossings(self.polygons[cells], ys[rows]))
            for start, end in zip(columns.T[::2], columns.T[1::2], strict=False):
                span, column = _ranges(start, end)
                np.minimum.at(seen, rows[span] * len(xs) + column, cells[span])
        return np.where(seen == n_cells, OUTSIDE, seen).reshape(len(ys), len(xs))

    @cached_property
    def _south_and_north(self) -> Array:
        y = np.ascontiguousarray(self.polygons[..., 1].T)
        return np.array([y.min(axis=0), y.max(axis=0)])

    @cached_property
    def _scattered(self) -> bool:
        """Whether a cell is only known as the ground that is nearest to its centre."""
        if self._corners is not None or not self.located:
            return False
        return len(self.dims) == 1 or not np.isfinite(self.centres).all()

    @cached_property
    def _sites(self) -> tuple[KDTree, Array]:
        return _fenced(self.centres)

    def _over_plan(self, name: str, usual_axis: int) -> Array:
        """A coordinate, with its axes arranged to broadcast over the plan."""
        coordinate = self._coords[name]
        values = np.asarray(coordinate, dtype=np.float64)
        usual = self.dims if values.ndim > 1 else (self.dims[usual_axis],)[: values.ndim]
        own = tuple(getattr(coordinate, "dims", usual))
        values = values.transpose([own.index(dim) for dim in self.dims if dim in own])
        return values[tuple(slice(None) if dim in own else None for dim in self.dims)]

    def _given_polygons(self) -> Array:
        corners = np.asarray(self._corners, dtype=np.float64)
        if self.dims == ("column", "row"):
            corners = corners.swapaxes(0, 1)
        indices = [self.numbers(axis) - 1 for axis in range(len(self.dims))]
        if (corners.ndim, corners.shape[-1:]) != (len(indices) + 2, (2,)) or any(
            index.min() < 0 or index.max() >= size
            for index, size in zip(indices, corners.shape, strict=False)
        ):
            raise InputError(
                f"The map's corners have the shape {corners.shape}, which does not fit its axes "
                f"{self.dims} of {self.shape}, numbered from 1. Give the corners of the whole grid."
            )
        return corners[np.ix_(*indices)].reshape(-1, *corners.shape[-2:])


def _plain_dims(n_axes: int) -> tuple[str, ...]:
    return ("cell",) * n_axes if n_axes < 2 else ("",) * (n_axes - 2) + ("row", "column")


def _plan_dims(names: tuple[Any, ...], coords: Mapping[Any, Any]) -> tuple[Any, ...]:
    placed = {dim for name in "xy" if name in coords for dim in getattr(coords[name], "dims", ())}
    for plan in ({"row", "column"}, {"cell"}, placed):
        if 0 < len(plan) <= 2 and plan <= set(names):
            return tuple(name for name in names if name in plan)
    return tuple(name for name in names if name not in _NOT_IN_PLAN)[-2:]


def _ranges(starts: Array, ends: Array) -> tuple[Array, Array]:
    """All whole numbers from each start to its end, and before them which range they are of."""
    lengths = ends - starts
    which = np.repeat(np.arange(len(starts)), lengths)
    return which, np.arange(len(which)) + (ends - lengths.cumsum())[which]


def _crossings(polygons: Array, y: Array) -> Array:
    """The x at which each polygon's sides cross its `y`, in order, and then infinities."""
    following = np.roll(polygons, -1, axis=1)
    # Both neighbours follow a side from its lower end, so that rounding leaves no gap between them.
    rising = polygons[..., 1:] < following[..., 1:]
    x0, y0 = np.where(rising, polygons, following).T
    x1, y1 = np.where(rising, following, polygons).T
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.where((y0 <= y) & (y < y1), x0 + (y - y0) * (x1 - x0) / (y1 - y0), np.inf)
    return np.sort(x.T, axis=1)


def _polygons_between(centres: Array) -> Array:
    """Cells that meet halfway between the centres, which have the shape (rows, columns, 2)."""
    nodes = centres
    for axis in (0, 1):
        lines = nodes.swapaxes(0, axis)
        if len(lines) > 1:
            lines = np.concatenate(
                [2 * lines[:1] - lines[1:2], lines, 2 * lines[-1:] - lines[-2:-1]]
            )
        else:
            # A single row is as wide as its cells are long.
            along = (lines[0, -1] - lines[0, 0]) / max(lines.shape[1] - 1, 1)
            width = along[::-1] * [1, -1] if along.any() else np.array([0.0, -1.0])
            lines = np.concatenate([lines - width, lines, lines + width])
        nodes = ((lines[1:] + lines[:-1]) / 2).swapaxes(0, axis)
    corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return np.stack(corners, axis=2).reshape(-1, 4, 2)


def _fenced(centres: Array) -> tuple[KDTree, Array]:
    """The distinct centres and a fence of points around them, and the cell that each is of."""
    known = np.flatnonzero(np.isfinite(centres).all(axis=1))
    if not len(known):
        raise InputError("The map's x and y hold no numbers. Give each cell's centre, or neither.")
    owners = known[np.unique(centres[known] @ [1, 1j], return_index=True)[1]]
    points = centres[owners]
    gaps = KDTree(points).query(points, k=[2])[0] if len(points) > 1 else np.ones((1, 1))
    around = (points[:, None] + gaps[:, None] * _SQUARE).reshape(-1, 2)
    hull = around[ConvexHull(around - points[0]).vertices]
    hull = np.concatenate([hull, hull[:1]])
    walked = np.append(0, np.hypot(*np.diff(hull, axis=0).T).cumsum())
    n_posts = min(round(walked[-1] / np.median(gaps)), 8 * len(points))
    posts = np.union1d(walked[:-1], np.linspace(0, walked[-1], n_posts, endpoint=False))
    fence = np.column_stack([np.interp(posts, walked, each) for each in hull.T])
    return KDTree(np.concatenate([points, fence])), np.append(owners, [OUTSIDE] * len(fence))


def _voronoi_polygons(tree: KDTree, owners: Array, n_cells: int) -> Array:
    origin = tree.data[0]
    diagram = Voronoi(tree.data - origin)
    inside = owners != OUTSIDE
    rings = [diagram.regions[region] for region in diagram.point_region[inside]]
    most = max(map(len, rings))
    polygons = np.full((n_cells, most, 2), np.nan)
    padded = [ring + ring[-1:] * (most - len(ring)) for ring in rings]
    polygons[owners[inside]] = diagram.vertices[padded] + origin
    return polygons
