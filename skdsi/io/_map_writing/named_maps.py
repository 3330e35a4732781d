"""What every format starts from: labelled maps of one grid, by name."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdsi._data.plan_view import PlanView
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError


class Options(NamedTuple):
    """`path` is the name that the file will have, for messages."""

    path: Path
    crs: Any
    fill: float


class NamedMaps(NamedTuple):
    """DataArrays whose last axes are those of `view`."""

    arrays: dict[str, Any]
    view: PlanView

    def crs(self, given: Any) -> Any:
        """The coordinate system as pyproj's CRS, or None if there is none."""
        stated = [each.attrs.get("crs") for each in self.arrays.values()]
        stated = [each for each in (stated if given is None else [given]) if each is not None]
        if not stated:
            return None
        pyproj = require("pyproj", "Writing a coordinate system")
        advice = f"Name the one that x and y are in, as in {option('crs', 'EPSG:25832')}."
        try:
            first, *others = map(pyproj.CRS.from_user_input, stated)
        except pyproj.exceptions.CRSError as error:
            raise InputError(
                f"The coordinate system is unknown: {excerpt(error)}. {advice}"
            ) from None
        if any(other != first for other in others):
            names = listing(dict.fromkeys(each.name for each in [first, *others]))
            raise InputError(f"The maps have different coordinate systems: {names}. {advice}")
        return first

    def report_dry_cells(self, path: Path, written_as: str) -> None:
        if names := [name for name, each in self.arrays.items() if np.isinf(each.values).any()]:
            notify(
                "dry-cells-written",
                f"The dry or infinite cells of {listing(names)} are written to {path} as "
                f"{written_as}, like inactive ones. NetCDF keeps them apart.",
            )


def named_maps(maps: Any) -> NamedMaps:
    if not isinstance(maps, Mapping):
        maps = {getattr(maps, "name", None) or "map": maps}
    arrays = {str(name): _labelled(each, excerpt(name)) for name, each in maps.items()}
    if not arrays or len(arrays) < len(maps):
        raise InputError("There must be at least one map to write, and each needs its own name.")
    first = max(arrays, key=lambda name: "corners" in arrays[name].attrs)
    # Rows come before columns in every format.
    view = PlanView(arrays[first].transpose(..., "row", "column", missing_dims="ignore"))
    for name, each in arrays.items():
        if not set(view.dims) <= set(each.dims) or not _same_plan(
            view, PlanView(each.transpose(..., *view.dims))
        ):
            raise InputError(
                f"The maps {listing([first, name])} are on different grids, or only one has its "
                "cells' x and y. Write each to a file of its own."
            )
    return NamedMaps({name: each.transpose(..., *view.dims) for name, each in arrays.items()}, view)


def fields(name: str, array: Any, dims: tuple[Any, ...]) -> Iterator[tuple[str, Array]]:
    """Each part of a map that has only the axes `dims`, with a title such as "head, layer 2"."""
    array = array.transpose(..., *dims)
    leading, values = array.dims[: -len(dims)], array.values
    chosen = [_label(key, each.values[()]) for key, each in array.coords.items() if not each.ndim]
    labels = [
        [
            _label(dim, each)
            for each in (array[dim].values if dim in array.coords else range(1, n + 1))
        ]
        for dim, n in zip(leading, array.shape, strict=False)
    ]
    for index in np.ndindex(*map(len, labels)):
        along = [each[position] for each, position in zip(labels, index, strict=True)]
        yield ", ".join([name, *chosen, *along]), values[index]


def _label(dim: Any, value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    return f"P{text}" if dim == "percentile" else f"{dim} {text}"


def _labelled(given: Any, name: str) -> Any:
    xarray = require("xarray", "Writing maps")
    if not isinstance(given, xarray.DataArray | pd.DataFrame) and hasattr(given, "samples"):
        given = given.samples()
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "biuf" or not values.ndim or not values.size:
        raise InputError(
            f"The map {name} is no array of numbers, or is empty. Give an array with a value for "
            "each cell, or a dict of such arrays."
        )
    values = values.astype(np.result_type(values, np.float32), copy=False)
    if isinstance(given, xarray.DataArray):
        return given.copy(deep=False, data=values)
    further = [f"axis_{axis}" for axis in range(values.ndim - 3)]
    dims = [*further, "layer", "row", "column"][-values.ndim :] if values.ndim > 1 else ["cell"]
    return xarray.DataArray(values, dims=dims)


def _same_plan(one: PlanView, other: PlanView) -> bool:
    if (one.shape, one.located) != (other.shape, other.located):
        return False
    return np.array_equal(one.centres, other.centres, equal_nan=True)
