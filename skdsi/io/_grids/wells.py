"""Where wells lie in a grid, and the series that a map has there."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdsi._data.plan_view import PlanView
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify, warns
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import frame_of_cube, member_index
from skdsi.io._cells.headings import HEADINGS
from skdsi.io._files import check_file
from skdsi.io._grids.output import X_NAMES, Y_NAMES
from skdsi.io._options import Options
from skdsi.io._tables import read_table

if TYPE_CHECKING:
    import xarray

_NAMES = ("name", "well", "wellname", *HEADINGS["well"], "piezometer", "obsname", "series", "id")
_COLUMNS = {
    "x": X_NAMES,
    "y": Y_NAMES,
    "row": ("row",),
    "column": ("column", "col"),
    "cell": ("cell", "node", "icell2d"),
    "layer": ("layer", "lay", "k"),
}
_PLACES = ["row", "column"], ["cell"], ["x", "y"]


@warns
def read_wells(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read where the wells are.

    Parameters
    ----------
    source : path or DataFrame
        A table with a row for each well. Its columns are ``name``; ``x`` and ``y``, or ``row`` and
        ``column``, or ``cell``; and optionally ``layer``. The last four are numbered from 1.
    encoding, decimal, sheet : str, optional
        As in `read_ensemble`.

    Returns
    -------
    DataFrame
        Indexed by name, with those of the columns above that the table has. They are floats, and
        NaN where a well has no value.

    Raises
    ------
    InputError
        If a well has no location, or two.

    Examples
    --------
    >>> import pandas as pd
    >>> from skdsi.io import read_wells
    >>> read_wells(pd.DataFrame({"Well": ["MW1"], "Easting": [250.0], "Northing": [120.0]}))
              x      y
    name
    MW1   250.0  120.0
    """
    options = Options.among(locals())
    if isinstance(source, pd.DataFrame):
        has_names = source.index.name is not None or source.index.dtype.kind not in "iu"
        table = read_table(
            source.rename_axis("name").reset_index()
            if has_names and "name" not in source
            else source,
            options,
        )
    else:
        check_file(path := Path(source).expanduser())
        table = read_table(path, options)

    def find(spellings: tuple[str, ...]) -> int | None:
        return next((table.find(each) for each in spellings if each in table.folded), None)

    named = next((table.folded.index(each) for each in _NAMES if each in table.folded), None)
    columns = {role: at for role in _COLUMNS if (at := find(_COLUMNS[role])) is not None}
    places = [place for place in _PLACES if set(place) <= columns.keys()]
    if named is None or not places:
        unsure = (
            " MODFLOW's i is a row and Eclipse's a column, so columns headed i and j are not used."
        )
        raise InputError(
            f"{table.path} has the columns {listing(table.headings, 10)}. A table of wells needs "
            f"name, and then x and y, or row and column, or cell.{unsure * ('i' in table.folded)}"
        )
    if others := sorted(set(range(len(table.headings))) - {named, *columns.values()}):
        unused = listing(table.headings[at] for at in others)
        notify("unused-columns", f"{table.path}: the columns {unused} are not used.", harmless=True)
    index = pd.Index(table.names(named), name="name")
    wells = pd.DataFrame(table.numbers(list(columns.values())), index, list(columns))
    for role, numbers in wells.items():
        is_sound = np.isfinite(numbers) & (
            (role in ("x", "y")) | ((numbers >= 1) & (numbers % 1 == 0))
        )
        if (is_wrong := (numbers.notna() & ~is_sound).to_numpy()).any():
            wanted = "a coordinate" if role in ("x", "y") else "a whole number, counted from 1"
            place = table.where(row := is_wrong.argmax(), columns[str(role)])
            raise InputError(f"{place}: {numbers.iloc[row]:g} is no {role}. Give {wanted}.")
    is_placed = np.any([wells[place].notna().all(axis=1) for place in places], axis=0)
    if not is_placed.all():
        row, needed = is_placed.argmin(), " and ".join(places[0])
        raise InputError(
            f"{table.where(row)}: {excerpt(index[row])} has no location. Give its {needed}."
        )
    is_copy = wells.reset_index().duplicated().to_numpy()
    if (is_twice := index.duplicated() & ~is_copy).any():
        row = is_twice.argmax()
        raise InputError(
            f"{table.where(row)}: {excerpt(index[row])} is in two places. Give each screen a name "
            "of its own."
        )
    return wells[~is_copy]


@warns
def series_at_wells(
    maps: "xarray.DataArray",
    wells: pd.DataFrame | Mapping[str, tuple[float, float]] | None = None,
) -> pd.DataFrame:
    """The ensemble of series in the cells of some wells, for runs that wrote none.

    Parameters
    ----------
    maps : xarray.DataArray
        As `read_maps` gives it.
    wells : DataFrame or dict, optional
        As `read_wells` gives it, or the x and y of each name. If a well has a row and column, or a
        cell, those are used in place of its x and y. If `maps` has several layers, each well needs
        one. By default, the wells that the runs' files name.

    Returns
    -------
    DataFrame of shape (n_runs, n_wells * n_times)
        As from `read_ensemble`, with a series named after each well. It has the value of the
        cell, not one interpolated to the well, and NaN where the cell is dry or inactive.

    Raises
    ------
    InputError
        If a well lies outside the grid, or in a cell that is never active.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from skdsi.io import series_at_wells
    >>> heads = xr.DataArray(
    ...     np.arange(12.0).reshape(2, 2, 3), {"time": [30, 60]}, ["member", "time", "cell"]
    ... )
    >>> series_at_wells(heads, pd.DataFrame({"name": ["MW1"], "cell": [3]}))["MW1"]
    time     30    60
    member
    0       2.0   5.0
    1       8.0  11.0
    """
    if "member" not in getattr(maps, "dims", ()):
        raise InputError("The maps have no axis named `member`. Read them with read_maps.")
    view = PlanView(maps)
    if others := set(maps.dims) - {"member", "time", "layer", *view.dims}:
        raise InputError(f"The maps have the further axes {listing(others)}. Select one of each.")
    if not len(wells := maps.attrs.get("wells", {}) if wells is None else wells):
        raise InputError(f"No wells are known. Give their locations with {option('wells')}.")
    if isinstance(wells, Mapping):
        wells = pd.DataFrame(wells.values(), pd.Index(list(wells), name="name"), ["x", "y"])
    table, series = read_wells(wells), []
    for name, well in table.iterrows():
        given = well.dropna().to_dict()
        at = _cell_of(name, given, view) | _layer_of(name, given, maps)
        series.append(maps.variable.isel(at).transpose("member", ...).to_numpy())
        if np.isnan(series[-1]).all():
            raise InputError(
                f"Well {excerpt(name)} lies in a cell that is inactive in every run. Check its "
                "location and its layer."
            )
    return _ensemble(np.stack(series, axis=1, dtype=np.float64), list(table.index), maps)


def _ensemble(cube: Array, names: list[str], maps: Any) -> pd.DataFrame:
    members = maps["member"].to_numpy()
    if (is_gap := ~np.isfinite(cube)).any():
        cube[is_gap] = np.nan
        rows, columns = map(np.unique, is_gap.nonzero()[:2])
        lacking = [names[at] for at in columns]
        notify(
            "empty-cells",
            f"The cells of {listing(lacking)} are dry or inactive in runs "
            f"{listing(members[rows])}, and are NaN there.",
            lacking,
        )
    if "time" in maps.coords or "time" in maps.dims:
        frame = frame_of_cube(cube, members, names, np.ravel(maps["time"]))
    else:
        frame = pd.DataFrame(cube, member_index(members), names)
    stated = {
        key: maps.attrs[key] for key in ("start", "time_unit", "dropped") if key in maps.attrs
    }
    unit = maps.attrs.get("units")
    frame.attrs = stated | {"units": dict.fromkeys(names, unit) if unit else {}}
    return frame


def _cell_of(name: Any, well: dict[str, float], view: PlanView) -> dict[str, int]:
    """The position of a well along each axis of the plan."""
    who = f"Well {excerpt(name)}"
    if all(dim in well for dim in view.dims):
        found = {
            dim: np.flatnonzero(view.numbers(at) == well[dim]) for at, dim in enumerate(view.dims)
        }
        for at, dim in enumerate(view.dims):
            if not len(found[dim]):
                first, last = view.numbers(at)[[0, -1]]
                raise InputError(
                    f"{who} is in {dim} {well[dim]:.0f}, but the maps have {dim}s {first} to "
                    f"{last}. Check its location."
                )
        return {dim: int(each[0]) for dim, each in found.items()}
    own = " and ".join(view.dims)
    if not (view.located and {"x", "y"} <= well.keys()):
        cure = (
            "or its x and y" if view.located else f"or name the grid's file with {option('grid')}"
        )
        raise InputError(f"{who} cannot be placed in these maps. Give its {own}, {cure}.")
    if (cell := view.cell_at(well["x"], well["y"])) is None:
        (west, south), (east, north) = view.bounds
        raise InputError(
            f"{who} at {well['x']:.10g}, {well['y']:.10g} lies outside the grid, which is within x "
            f"{west:.7g} to {east:.7g} and y {south:.7g} to {north:.7g}. Use its coordinates."
        )
    if len(view.dims) == 1 and (view.centres == view.centres[cell]).all(axis=1).sum() > 1:
        raise InputError(f"{who} lies in several cells, one above another. Give its cell.")
    return dict(zip(view.dims, map(int, np.unravel_index(cell, view.shape)), strict=True))


def _layer_of(name: Any, well: dict[str, float], maps: Any) -> dict[str, int]:
    if "layer" in maps.coords:
        layers = np.ravel(maps["layer"]).tolist()
    else:
        layers = list(range(1, maps.sizes.get("layer", 0) + 1))
    if (
        layers
        and (layer := well.get("layer", layers[0] if len(layers) == 1 else None)) not in layers
    ):
        problem = "has no layer" if layer is None else f"is in layer {layer:.0f}"
        raise InputError(
            f"Well {excerpt(name)} {problem}, and the maps have the layers {listing(layers, 20)}. "
            f"Give each well its layer, and read those with {option('layers')}."
        )
    return {"layer": layers.index(layer)} if "layer" in maps.dims else {}
