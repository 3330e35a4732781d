"""NetCDF and npy files, which hold all members or one."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._data.ensembles.units import is_time
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS, fold_heading
from skdsi.io._grids import modflow_model
from skdsi.io._grids.eclipse_files import Grid
from skdsi.io._grids.output import Output, Plan, Request

SUFFIXES = re.compile(r"\.(nc4?|netcdf|cdf|npy)", re.IGNORECASE)
_X, _Y = ("x", "lon", "longitude", "easting", "xc"), ("y", "lat", "latitude", "northing", "yc")
# In the order of a map's axes.
_AXES = {
    "member": (*HEADINGS["member"], "ens", "ensemble", "ensemblemember", "number"),
    "time": ("time", "times", "t", "date", "totim", "validtime"),
    "layer": ("layer", "layers", "lay", "k", "z", "nlay", "nz", "lev", "level", "depth"),
    "row": ("row", "rows", "nrow", "ny", *_Y),
    "column": ("column", "columns", "col", "ncol", "nx", *_X),
    "cell": ("cell", "cells", "node", "nodes", "ncpl", "icell2d", "face", "nmeshface"),
}
_ROLES = {name: role for role, names in _AXES.items() for name in names}
_USUAL = (
    ("cell",),
    ("row", "column"),
    ("layer", "row", "column"),
    ("time", "layer", "row", "column"),
)


def read(path: Path, request: Request, is_alone: bool) -> list[Output]:
    xarray = require("xarray", "Reading maps")
    if path.suffix.lower() == ".npy":
        array, notes = _npy(path, request, is_alone)
        outputs = _outputs(array, lambda: _npy(path, request, is_alone)[0], request, notes)
        is_plain = array.dtype in (np.float32, np.float64) and not request.marks(np.empty(0))
        if is_plain and is_alone and list(array.dims) == sorted(array.dims, key=list(_AXES).index):
            outputs[0].whole = array.data
        return outputs

    def opened(name: Any = None) -> Any:
        dataset = xarray.open_dataset(
            path, decode_coords="all", decode_timedelta=False, cache=False
        )
        if name is None:
            return dataset
        array = _with_roles(dataset[name], request, path)
        array.attrs = {"crs": dataset.attrs.get("crs")} | array.attrs
        array.set_close(dataset.close)
        return array

    with opened() as dataset:
        variables = {name: each for name, each in dataset.items() if each.dtype.kind in "fiub"}
        arrays = {name: _with_roles(each, request, path) for name, each in variables.items()}
        outputs = [
            output
            for name, array in arrays.items()
            if array is not None
            for output in _outputs(array, partial(opened, name), request, [])
        ]
    if not outputs:
        axes = listing(f"{name} {each.dims}" for name, each in variables.items())
        raise InputError(
            f"{path} has no variable whose axes are known as those of a map, among {axes}. Name "
            f"them in order, as in {option('dims', ['member', 'time', 'row', 'column'])}."
        )
    return outputs


def _npy(path: Path, request: Request, is_alone: bool) -> tuple[Any, list[str]]:
    values = np.lib.format.open_memmap(path, mode="r")
    if values.dtype.kind not in "fiub" or not 0 < values.ndim - is_alone <= len(_USUAL):
        raise InputError(
            f"{path} holds {values.dtype} of shape {values.shape}. Save numbers, with an axis for "
            "the members if the file has them all, and then one to four more."
        )
    usual = ("member",) * is_alone + _USUAL[values.ndim - is_alone - 1]
    name = re.sub(r"[-_ .]*[0-9]+$", "", path.stem) or "map"
    array = require("xarray", "Reading maps").DataArray(values, dims=usual, name=name)
    if (named := _with_roles(array, request, path)) is None:
        raise InputError(
            f"{path} has the shape {values.shape}, which {option('dims')} does not describe. "
            f"Name each axis, as in {option('dims', list(usual))}."
        )
    is_guess = request.dims is None and "layer" in usual
    note = f"is taken to have the axes {', '.join(usual)}. Otherwise use {option('dims')}"
    return named, [note] * is_guess


def _with_roles(array: Any, request: Request, path: Path) -> Any:
    """The array with its axes named as a map's, or None if it is no map."""
    roles = [_ROLES.get(fold_heading(name), "") for name in request.dims or array.dims]
    plan = {"row", "column", "cell"} & set(roles)
    if not len(set(roles) - {""}) == len(roles) == array.ndim:
        return None
    if plan not in ({"row", "column"}, {"cell"}) or not array.size:
        return None
    names = dict(zip(array.dims, roles, strict=True))
    coords = {
        names[name] if names.get(name) in ("member", "time", "layer") else name: (
            [names[dim] for dim in each.dims],
            each.variable.data if each.ndim == 1 else each.variable,
            each.attrs,
        )
        for name, each in array.coords.items()
        if name not in _AXES or name in names
    }
    named = array.drop_vars(list(array.coords)).rename(names)
    return named.assign_coords(
        {key: (dims, np.asarray(data), attrs) for key, (dims, data, attrs) in coords.items()}
    )


def _outputs(
    array: Any, opened: Callable[[], Any], request: Request, notes: list[str]
) -> list[Output]:
    """An output for each member of `array`, which `opened` gives again once its file is closed."""
    sizes = {dim: array.sizes[dim] for dim in ("row", "column", "cell") if dim in array.dims}
    attrs = {
        key: str(array.attrs[key]) for key in ("units", "start", "time_unit") if key in array.attrs
    }
    times = order = layers = None
    if "time" in array.dims:
        times = (
            array["time"].to_numpy() + 1 if "time" not in array.coords else array["time"].to_numpy()
        )
        if times.dtype.kind not in "Mfiu" or len(set(times)) < len(times) or np.isnan(times).any():
            raise InputError(
                f"The times of {array.name} repeat, have gaps or are not of the usual calendar. "
                "Save them as numbers or as dates."
            )
        times = times[order := times.argsort()]
        if is_time(unit := str(array["time"].attrs.get("units", "")).lower()):
            attrs["time_unit"] = unit
    if "layer" in array.dims:
        own = array["layer"].to_numpy()
        is_numbered = own.dtype.kind in "iu" and own[0] > 0 and (own[1:] > own[:-1]).all()
        layers = own.tolist() if is_numbered else list(range(1, len(own) + 1))
    dtype = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64

    def values(member: int, steps: Sequence[int], wanted: Sequence[int]) -> Iterator[Array]:
        with opened() as whole:
            for step in steps:
                at = {
                    "member": member,
                    "time": 0 if order is None else order[step],
                    "layer": list(wanted),
                }
                part = whole.variable.isel(at, missing_dims="ignore").load().transpose(..., *sizes)
                block = part.to_numpy().astype(dtype).reshape(-1, *sizes.values())
                for where, meant in request.marks(block):
                    block[where] = meant
                yield block

    def plan() -> Plan | None:
        if (grid := request.grid) is not None:
            is_of_modflow = grid.suffix.lower() == ".grb"
            return modflow_model.read_plan(grid) if is_of_modflow else Grid(grid).plan()
        with opened() as whole:
            return _plan(whole, tuple(sizes))

    members = array["member"].to_numpy().astype(str).tolist() if "member" in array.dims else [""]
    return [
        Output(
            *(str(array.name), sizes, layers, times, dtype, partial(values, at), plan),
            member=member,
            attrs=attrs,
            notes=notes,
        )
        for at, member in enumerate(members)
    ]


def _plan(array: Any, dims: tuple[str, ...]) -> Plan | None:
    coords = {
        fold_heading(name): each
        for name, each in array.coords.items()
        if each.dims and set(each.dims) <= set(dims)
    }
    names = [next((name for name in known if name in coords), "") for known in (_X, _Y)]
    if not all(names):
        return None
    sizes = {dim: array.sizes[dim] for dim in dims}
    x, y = (coords[name].variable.set_dims(sizes).to_numpy().astype(float) for name in names)
    plan = Plan(x, y, in_degrees=names[0].startswith("lon"))
    if len(dims) == 2 and min(x.shape) > 1:
        # The grid lines run halfway between the centres.
        wider = np.pad(
            np.stack([x, y], -1), [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd"
        )
        nodes = (wider[:-1, :-1] + wider[:-1, 1:] + wider[1:, :-1] + wider[1:, 1:]) / 4
        plan.corners = Plan.of_mesh(nodes).corners
    stated = [
        each.attrs.get(key)
        for each in array.coords.values()
        for key in ("crs_wkt", "spatial_ref", "wkt")
    ]
    if crs := next(filter(None, [array.attrs.get("crs"), *stated]), None):
        plan.attrs["crs"] = str(crs)
    return plan
