from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.path import Path

from skdsi._data.plan_view import OUTSIDE, PlanView
from skdsi.exceptions import InputError

xr = pytest.importorskip("xarray")

ORIGIN = np.array([500_000.0, 6_200_000.0])


def structured(widths, heights, degrees=0.0, corners=True):
    x, y = np.meshgrid(np.append(0, np.cumsum(widths)), -np.append(0, np.cumsum(heights)))
    turned = (x + 1j * y) * np.exp(1j * np.radians(degrees))
    nodes = np.stack([turned.real, turned.imag], axis=-1) + ORIGIN
    cells = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    plan, (x, y) = ("row", "column"), np.moveaxis(cells.mean(axis=2), -1, 0)
    numbers = {name: np.arange(1, size + 1) for name, size in zip(plan, x.shape, strict=True)}
    return xr.DataArray(
        np.arange(x.size, dtype=float).reshape(x.shape),
        {"x": (plan, x), "y": (plan, y), **numbers},
        plan,
        attrs={"corners": cells} if corners else {},
    )


def vertex_grid():
    """An L, the square in its notch, a triangle, and a second layer beneath the L."""
    ell = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
    square, triangle = [(1, 1), (2, 1), (2, 2), (1, 2)], [(2, 0), (2, 2), (3.3, 1.1)]
    corners = [ring + ring[-1:] * (6 - len(ring)) for ring in (ell, square, triangle, ell)]
    return xr.DataArray(np.arange(4.0), dims="cell", attrs={"corners": np.array(corners, float)})


def scattered():
    x, y = (np.random.default_rng(0).uniform(0, 900, (60, 2)) + ORIGIN).T
    return xr.DataArray(np.arange(60.0), {"x": ("cell", x), "y": ("cell", y)}, "cell")


def middles_of_pixels(raster):
    a, b, c, d, e, f = raster.transform
    row, column = np.indices(raster.cells.shape).reshape(2, -1) + 0.5
    return np.column_stack([a * column + b * row + c, d * column + e * row + f])


GRIDS = {
    "even": lambda: structured([10] * 5, [20] * 4),
    "rotated": lambda: structured([10] * 5, [20] * 4, 31),
    "uneven": lambda: structured([50, 9, 2, 9, 70], [31, 3, 17], -112),
    "centres": lambda: structured([50, 9, 2, 9, 70], [31, 3, 17], 20, corners=False),
    "one row": lambda: structured([10] * 5, [10], 20, corners=False),
    "one column": lambda: structured([10], [10] * 3, corners=False),
    "one cell": lambda: structured([10], [10], corners=False),
    "vertex": vertex_grid,
    "scattered": scattered,
    "plain": lambda: (3, 4),
    "plain cells": lambda: (7,),
}


@pytest.mark.parametrize("name", GRIDS)
def test_pixels_and_points_lie_in_the_polygons_of_their_cells(name):
    view = PlanView(GRIDS[name]())
    raster = view.raster(97)
    points = middles_of_pixels(raster)
    expected = np.full(len(points), OUTSIDE)
    for cell, polygon in reversed(list(enumerate(view.polygons))):
        expected[Path(polygon).contains_points(points)] = cell
    np.testing.assert_array_equal(raster.cells.ravel(), expected)
    assert max(raster.cells.shape) <= 97
    assert (raster.transform[4] < 0) == view.located
    for point, cell in zip(points[::53], expected[::53], strict=True):
        assert view.cell_at(*point) == (None if cell == OUTSIDE else cell)
    assert view.cell_at(-1e7, 0) is view.cell_at(np.nan, 1) is None
    if name != "vertex":
        assert [view.cell_at(*at) for at in view.centres] == list(range(len(view.centres)))


def test_an_even_grid_is_its_own_image_with_north_up():
    grid = GRIDS["even"]()
    for turned in (grid, grid[::-1], grid[:, ::-1]):
        raster = PlanView(turned).raster()
        np.testing.assert_array_equal(raster.image(turned.values), grid)
        assert raster.extent == (500_000, 500_050, 6_199_920, 6_200_000)
    np.testing.assert_array_equal(PlanView((4, 5)).raster().image(grid.values), grid)


@pytest.mark.parametrize("shape", [(4, 5), (1, 5), (4, 1), (1, 1)])
def test_the_affine_transform_holds_the_rotation(shape):
    view = PlanView(structured([10] * shape[1], [20] * shape[0], 30))
    cos, sin = np.sqrt(3) / 2, 0.5
    expected = 10 * cos, 20 * sin, ORIGIN[0], 10 * sin, -20 * cos, ORIGIN[1]
    np.testing.assert_allclose(view.affine, expected, rtol=0, atol=1e-6)


def test_uneven_grids_and_slices_with_gaps_have_no_affine_transform():
    for grid in (GRIDS["uneven"](), GRIDS["even"]()[::2], vertex_grid(), scattered()):
        assert PlanView(grid).affine is None


def test_a_sliced_or_transposed_map_keeps_its_place():
    grid = GRIDS["uneven"]()
    part = grid.expand_dims(time=2).isel(row=[2, 0], column=slice(1, 4))
    for each in (part, part.transpose()):
        view = PlanView(each)
        np.testing.assert_allclose(view.polygons.mean(axis=1), view.centres, rtol=0, atol=1e-6)
        cell = view.cell_at(grid.x[2, 3].item(), grid.y[2, 3].item())
        assert each.isel(time=0).values.flat[cell] == grid[2, 3]


def test_centres_along_each_axis_give_the_cells():
    x, y = np.array([5.0, 15, 25]), np.array([10.0, 30])
    labelled = xr.DataArray(np.zeros((4, 2, 3)), {"x": x, "y": y}, ("run", "y", "x"))
    plain = SimpleNamespace(shape=(2, 3), dims=("row", "column"), coords={"x": x, "y": y})
    for source in (labelled, plain):
        raster = PlanView(source).raster()
        assert raster.cells.tolist() == [[3, 4, 5], [0, 1, 2]]
        assert raster.extent == (0, 30, 0, 40)


def test_cells_without_a_centre_are_not_seen():
    grid = structured([10] * 5, [10] * 4, corners=False)
    view = PlanView(grid.assign_coords(x=grid.x.where(grid != 7)))
    assert set(view.raster().cells.flat) - {OUTSIDE} == set(range(20)) - {7}


def test_a_large_rotated_grid_has_no_gaps():
    raster = PlanView(structured([10] * 400, [10] * 300, 45)).raster(500)
    share = 4000 * 3000 / (7000 / np.sqrt(2)) ** 2
    assert (raster.cells != OUTSIDE).mean() == pytest.approx(share, abs=0.003)
    entries = np.diff((raster.cells != OUTSIDE).astype(int), prepend=0) == 1
    assert entries.sum(axis=1).max() == 1


def test_what_has_no_plan_is_refused():
    with pytest.raises(InputError, match="cannot be seen from above"):
        PlanView(xr.DataArray(np.zeros((2, 3)), dims=("member", "time")))
    grid = GRIDS["even"]()
    with pytest.raises(InputError, match="corners of the whole grid"):
        PlanView(grid.assign_attrs(corners=grid.corners[:2])).raster()
    with pytest.raises(InputError, match="cover no area"):
        PlanView(grid.assign_attrs(corners=0 * grid.corners)).raster()
