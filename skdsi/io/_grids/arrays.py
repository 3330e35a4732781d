"""NetCDF and npy files, which hold all members or one. Both are read as xarray's datasets."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._data.ensembles.units import is_time
from skdsi._data.plan_view import PlanView
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS, fold_heading
from skdsi.io._grids import modflow_model
from skdsi.io._grids.eclipse_files import Grid
from skdsi.io._grids.output import X_NAMES, Y_NAMES, Output, Plan, Remark, Request

SUFFIXES = re.compile(r"\.(nc4?|netcdf|cdf|npy)", re.IGNORECASE)
# In the order of a map's axes.
_AXES = {
    "member": (*HEADINGS["member"], "ens", "ensemble", "ensemblemember", "number"),
    "time": ("time", "times", "t", "date", "totim", "validtime"),
    "layer": ("layer", "layers", "lay", "k", "z", "nlay", "nz", "lev", "level", "depth"),
    "row": ("row", "rows", "nrow", "ny", *Y_NAMES),
    "column": ("column", "columns", "col", "ncol", "nx", *X_NAMES),
    "cell": ("cell", "cells", "node", "nodes", "ncpl", "icell2d", "face", "nmeshface"),
}
_ROLES = {name: role for role, names in _AXES.items() for name in names}
_USUAL = {1: "cell", 2: "row column", 3: "layer row column", 4: "time layer row column"}
_PLAN: tuple[str, ...] = "row", "column", "cell"
_CRS_KEYS = "crs", "crs_wkt", "spatial_ref", "wkt"


def read(path: Path, request: Request, is_alone: bool) -> list[Output]:
    """An npy file that `is_alone` holds all members, and one of several alike holds one."""
    if path.suffix.lower() == ".npy":
        return _read_npy(path, request, is_alone)
    require("netCDF4", "Reading NetCDF")
    opened = partial(
        require("xarray", "Reading maps").open_dataset,
        path,
        engine="netcdf4",
        decode_coords="all",
        decode_timedelta=False,
        cache=False,
    )
    _check_length(path)
    with opened() as dataset:
        outputs = [
            output
            for name, array in dataset.items()
            if (axes := _axes(array, request.dims or array.dims))
            for output in _outputs(dataset[name], axes, opened, request)
        ]
        if not outputs:
            held = listing(f"{name} {array.dims}" for name, array in dataset.items()) or "none"
            raise InputError(
                f"{path} has no variable with the axes of a map; it has {held}. Name them in "
                f"order, as in {option('dims', ['member', 'time', 'row', 'column'])}."
            )
    return outputs


def _check_length(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file, where scipy's reader fails."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            file.seek(0)
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, IndexError):
                raise InputError(f"{path} is cut or damaged. Write it again.") from None


def _read_npy(path: Path, request: Request, is_alone: bool) -> list[Output]:
    mapped = partial(np.lib.format.open_memmap, path, mode="r")
    values, name = mapped(), re.sub(r"[-_ .]*[0-9]+$", "", path.stem)
    name = name if name and name not in _AXES else "map"
    usual = ["member"] * is_alone + _USUAL.get(values.ndim - is_alone, "").split()
    if not (axes := _axes(values, request.dims or usual)):
        raise InputError(
            f"{path} holds {values.dtype} of shape {values.shape}. Save numbers, and name each "
            f"axis, as in {option('dims', ['member', 'time', 'row', 'column'])}."
        )
    axes = {role: role for role in axes}

    def opened() -> Any:
        return require("xarray", "Reading maps").Dataset({name: (list(axes), mapped())})

    outputs = _outputs(opened()[name], axes, opened, request)
    if request.dims is None and "layer" in axes:
        note = f"is taken to have the axes {', '.join(usual)}. Otherwise use {option('dims')}"
        outputs[0].notes.append(Remark(note))
    is_plain = values.dtype in (np.float32, np.float64) and request.inactive is request.dry is None
    if is_plain and "member" in axes and list(axes) == [role for role in _AXES if role in axes]:
        outputs[0].whole = values
    return outputs


def _axes(array: Any, names: Sequence[Any]) -> dict[str, Any]:
    """The array's own name for each axis of a map. Empty if it is no map."""
    roles = [_ROLES.get(fold_heading(name), "") for name in names]
    has_plan = set(_PLAN) & set(roles) in ({"row", "column"}, {"cell"})
    is_named = len(set(roles) - {""}) == len(roles) == array.ndim
    if not (has_plan and is_named and array.size and array.dtype.kind in "fiub"):
        return {}
    return dict(zip(roles, getattr(array, "dims", names), strict=True))


def _outputs(
    array: Any, axes: dict[str, Any], opened: Callable[[], Any], request: Request
) -> list[Output]:
    """An output for each member of `array`, whose dataset `opened` gives again."""
    name = array.name
    sizes = {role: array.sizes[axes[role]] for role in _PLAN if role in axes}
    plan_dims = [axes[role] for role in sizes]
    stated = ("units", "start", "time_unit")
    attrs = {key: str(array.attrs[key]) for key in stated if key in array.attrs}
    times, order, layers = None, np.zeros(1, int), None
    if "time" in axes:
        times = array[axes["time"]].to_numpy()
        if times.dtype.kind not in "Mfiu" or len(set(times)) < len(times) or np.isnan(times).any():
            raise InputError(
                f"The times of {name} repeat, have gaps or are not of the usual calendar. "
                "Save them as numbers or as dates."
            )
        order = times.argsort()
        times = times[order] if axes["time"] in array.coords else order + 1
        if is_time(unit := str(array[axes["time"]].attrs.get("units", "")).lower()):
            attrs["time_unit"] = unit
    if "layer" in axes:
        own = array[axes["layer"]].to_numpy()
        is_numbered = own.dtype.kind in "iu" and own[0] > 0 and (own[1:] > own[:-1]).all()
        layers = own.tolist() if is_numbered else list(range(1, len(own) + 1))
    dtype = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64

    def values(member: int, steps: Sequence[int], wanted: Sequence[int]) -> Iterator[Array]:
        with opened() as dataset:
            for step in steps:
                at = {"member": member, "time": order[step], "layer": list(wanted)}
                part = dataset.variables[name].isel({axes[k]: at[k] for k in at if k in axes})
                block = part.load().transpose(..., *plan_dims).to_numpy().astype(dtype)
                block = block.reshape(-1, *sizes.values())
                for where, meant in request.marks(block):
                    block[where] = meant
                yield block

    def plan() -> Plan | None:
        if (grid := request.grid) is not None:
            is_of_eclipse = grid.suffix.upper().endswith("EGRID")
            return Grid(grid).plan() if is_of_eclipse else modflow_model.read_plan(grid)
        with opened() as dataset:
            return _plan(dataset, name, plan_dims)

    members = array[axes["member"]].to_numpy().astype(str).tolist() if "member" in axes else [""]
    common = partial(Output, str(name), sizes, layers, times, dtype, plan=plan, attrs=attrs)
    return [common(partial(values, at), member=member) for at, member in enumerate(members)]


def _plan(dataset: Any, name: str, dims: list[Any]) -> Plan | None:
    array = dataset[name]
    coords = {
        fold_heading(key): each.variable
        for key, each in array.coords.items()
        if each.dims and set(each.dims) <= set(dims)
    }
    keys = [next((key for key in known if key in coords), "") for known in (X_NAMES, Y_NAMES)]
    if not all(keys):
        return None
    sizes = {dim: array.sizes[dim] for dim in dims}
    x, y = (coords[key].set_dims(sizes).to_numpy().astype(float) for key in keys)
    plan = Plan(
        x,
        y,
        in_degrees="degree" in coords[keys[0]].attrs.get("units", "") or keys[0].startswith("lon"),
    )
    bounds = [dataset.variables.get(coords[key].encoding.get("bounds")) for key in keys]
    if all(each is not None and each.dims[:-1] == tuple(dims) for each in bounds):
        plan.corners = np.stack([each.to_numpy() for each in bounds], axis=-1, dtype=float)
    elif len(dims) == 2:
        own = ["row", "column"]
        placed = require("xarray", "Reading maps").DataArray(x, {"x": (own, x), "y": (own, y)}, own)
        plan.corners = PlanView(placed).polygons.reshape(*x.shape, -1, 2)
    scalars = [each for each in dataset.variables.values() if not each.dims]
    holders = array, *scalars, dataset
    if crs := next(
        (each.attrs[key] for each in holders for key in _CRS_KEYS if key in each.attrs), None
    ):
        plan.attrs["crs"] = str(crs)
    return plan
