"""NetCDF 4, compressed, by the CF conventions: a variable for each map, with all its labels."""

import json
import re
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._support.checks import require
from skdsi._support.messages import excerpt
from skdsi._version import __version__
from skdsi.exceptions import InputError
from skdsi.io._map_writing.named_maps import NamedMaps, Options

_LEGAL_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]*(?<!\s)")
_LONGEST_NAME = 200


def write(maps: NamedMaps, path: Path, options: Options) -> None:
    xarray = require("xarray", "Writing NetCDF")
    require("netCDF4", "Writing NetCDF")
    dataset = xarray.Dataset(attrs={"Conventions": "CF-1.9", "source": f"skdsi {__version__}"})
    arrays = {
        name: _beside(dataset, name, each, maps.view.dims) for name, each in maps.arrays.items()
    }
    shared = _place(dataset, maps, maps.crs(options.crs))
    for name, array in arrays.items():
        legal = _LEGAL_NAME.fullmatch(name) and len(name.encode()) <= _LONGEST_NAME
        if not legal or name in {*dataset.variables, *dataset.dims, *array.dims}:
            raise InputError(
                f"{options.path} cannot hold a map named {excerpt(name)!r}. In NetCDF a name is "
                "short, begins with a letter, has no slash, and is no coordinate's. Rename the map."
            )
        dataset[name] = array.dims, array.values, _attributes(array.attrs) | shared
        # xarray would name every scalar coordinate of the file, and so another map's time too.
        labels = " ".join(str(key) for key in array.coords if key not in array.dims)
        dataset[name].encoding["coordinates"] = labels or None
    for name, variable in dataset.variables.items():
        if variable.ndim and variable.dtype.kind == "f":
            variable.encoding.update(zlib=True, complevel=1, shuffle=True)
        if name not in arrays:
            variable.encoding["_FillValue"] = None
    try:
        dataset.to_netcdf(path.absolute(), engine="netcdf4")
    except (RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{options.path} cannot be written: {excerpt(error)}. Check the free space on the "
            "disk, and that the maps' coordinates are numbers, dates or text."
        ) from error


def _beside(dataset: Any, name: str, array: Any, plan: tuple[Any, ...]) -> Any:
    """Add a map's coordinates. An axis that differs from another map's gets a name of its own."""
    for key in dict.fromkeys([*array.dims, *array.coords]):
        known = key in dataset.dims or key in dataset.coords
        if known and key not in plan and not dataset[key].variable.equals(array[key].variable):
            array = array.rename({key: f"{key}_{re.sub(r'[^0-9A-Za-z]', '_', name)}"})
    for key in dict.fromkeys([*array.dims, *array.coords]):
        values = array[key].values if key in array.coords else np.arange(1, array.sizes[key] + 1)
        attributes = _attributes(array[key].attrs)
        if values.dtype.kind == "M":
            attributes["standard_name"] = "time"
        elif str(key).startswith("time") and array.attrs.get("time_unit"):
            attributes["units"] = array.attrs["time_unit"]
        dataset.coords[key] = array[key].dims, values, attributes
    return array


def _place(dataset: Any, maps: NamedMaps, crs: Any) -> dict[str, str]:
    """Describe where the cells lie, and return the attributes by which a map refers to that."""
    view, shared = maps.view, {}
    axes = {each.get("axis"): each for each in crs.cs_to_cf()} if crs else {}
    has_corners = any("corners" in each.attrs for each in maps.arrays.values())
    corners = _anticlockwise(view.polygons) if has_corners else None
    for index, name in enumerate("xy" * view.located):
        if name not in dataset.coords:
            dataset.coords[name] = view.dims, view.centres[:, index].reshape(view.shape)
        described = axes.get(name.upper(), {"standard_name": f"projection_{name}_coordinate"})
        dataset[name].attrs.update(described)
        if corners is not None:
            bounds = corners[..., index].reshape(*view.shape, -1)
            dataset[f"{name}_bounds"] = (*view.dims, "corner"), bounds
            dataset[f"{name}_bounds"].encoding["coordinates"] = None
            dataset[name].attrs["bounds"] = f"{name}_bounds"
    if "area" in dataset.coords:
        dataset["area"].attrs["standard_name"] = "cell_area"
        shared["cell_measures"] = "area: area"
    if crs:
        dataset["crs"] = (), np.int32(0), crs.to_cf()
        dataset["crs"].encoding["coordinates"] = None
        shared |= {"grid_mapping": "crs", "crs": crs.to_string()}
    return shared


def _anticlockwise(polygons: Any) -> Any:
    x, y = (polygons - polygons[:, :1]).T
    clockwise = (x[:-1] * y[1:] - x[1:] * y[:-1]).sum(axis=0) < 0
    return np.where(clockwise[:, None, None], polygons[:, ::-1], polygons)


def _attributes(attrs: dict[Any, Any]) -> dict[str, Any]:
    """NetCDF's attributes are text or numbers, so others, such as the wells, become JSON."""
    return {
        str(key): _attribute(value)
        for key, value in attrs.items()
        if key not in ("corners", "crs") and value is not None
    }


def _attribute(value: Any) -> Any:
    if isinstance(value, str | Real) and not isinstance(value, bool):
        return value
    if isinstance(value, dict):
        return json.dumps({str(key): np.asarray(value[key]).tolist() for key in value}, default=str)
    return np.ravel(value) if np.asarray(value).dtype.kind in "iuf" else str(value)
