"""What lies beside MODFLOW's heads: the grid file, the start, the units and the wells."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._data.ensembles.units import is_time
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import read_date
from skdsi.io._files import refusing_damage
from skdsi.io._grids.output import Plan

_LENGTHS = {"meters": "m", "feet": "ft", "centimeters": "cm"}
_OBSERVATION = re.compile(
    r"(?im)^[ \t]*(\"[^\"\n]+\"|'[^'\n]+'|[^\s#!]+)[ \t]+"
    r"(?:head|drawdown|concentration|temperature)((?:[ \t]+[0-9]{1,9}){1,3})(?!\S)"
)
_LONGEST_INPUT = 2**22


def _nearest(path: Path, suffix: str) -> Path | None:
    """The file with this suffix that is named most like `path`.

    It lies beside it, or in the simulation's folder if the output goes to one below that.
    """
    own, above = f"{path.stem}.", path.parent.parent
    for folder in [path.parent, above][: 1 + (above / "mfsim.nam").is_file()]:
        if names := sorted(name for name in os.listdir(folder) if name.lower().endswith(suffix)):
            alike = max(names, key=lambda name: len(os.path.commonprefix([name, own])))  # noqa: RUF071
            return folder / alike
    return None


def _input_text(path: Path | None) -> str:
    if path is None or not path.is_file():
        return ""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(_LONGEST_INPUT)


def _setting(text: str, keyword: str) -> str:
    match = re.search(rf"(?im)^[ \t]*{keyword}[ \t]+('[^'\n]+'|\"[^\"\n]+\"|\S+)", text)
    return match[1].strip("'\"") if match else ""


def _named_in(path: Path | None, keyword: str) -> Path | None:
    return path and path.parent / _setting(_input_text(path), keyword).replace("\\", "/")


def find_grid(path: Path) -> Path | None:
    return _nearest(path, ".grb")


def _is_older_code(grid: Path) -> bool:
    """MODFLOW-2005 and NWT write no grid file, so the user names the model's name file."""
    return grid.suffix.lower() == ".nam"


def grid_type(grid: Path) -> str:
    if _is_older_code(grid):
        return "DIS"
    with refusing_damage(grid, "a MODFLOW 6 grid"), grid.open("rb") as file:
        words = file.read(50).decode("latin-1").split()
    if words[:2] not in (["GRID", kind] for kind in ("DIS", "DISV", "DISU")):
        raise InputError(
            f"{grid} is no grid of the type DIS, DISV or DISU. Name one with {option('grid')}."
        )
    return words[1]


def length_unit(grid: Path) -> str | None:
    """The grid file is named after the input file that states the unit."""
    return _LENGTHS.get(_setting(_input_text(grid.with_suffix("")), "length_units").lower())


def stated_times(path: Path) -> dict[str, Any]:
    """The start and the unit in TDIS. The simulation's name file says which file that is."""
    homes = (folder for folder in path.parents[:2] if (folder / "mfsim.nam").is_file())
    if home := next(homes, None):
        text = _input_text(_named_in(home / "mfsim.nam", "tdis6"))
    else:
        text = _input_text(_nearest(path, ".tdis"))
    unit, start = _setting(text, "time_units").lower(), _setting(text, "start_date_time").upper()
    stated = {"time_unit": unit} if is_time(unit) else {}
    # MODFLOW takes any text for the start, and only a date that begins with the year is sure.
    if stated and re.match(r"\d{4}-", start) and (date := read_date(start, False)):
        stated["start"] = str(np.datetime64(date, "s")).removesuffix("T00:00:00")
    return stated


def _arrays(grid: Path) -> dict[str, Any]:
    status = grid.stat()
    return _read_arrays(grid, (status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=1)
def _read_arrays(grid: Path, version: tuple[int, int]) -> dict[str, Any]:
    if _is_older_code(grid):
        return _read_older_code(grid)
    reader = require("flopy.mf6.utils", "Reading a MODFLOW grid").MfGrdFile
    with refusing_damage(grid, "a MODFLOW 6 grid"):
        # ICELLTYPE and DISU's vertices have no public names.
        file = reader(grid)
        for name, (_, n_axes, shape) in file._recorddict.items():
            if n_axes and name != "CRS" and np.size(file._datadict[name]) != np.prod(shape):
                raise ValueError(f"it is cut in {name}")
        return file._datadict


def _read_older_code(names: Path) -> dict[str, Any]:
    """As a grid file would have it. The position is in a comment, if flopy wrote the model."""
    load = require("flopy.modflow", "Reading a MODFLOW grid").Modflow.load
    with refusing_damage(names, "the name file of MODFLOW-2005 or NWT"):
        # flopy warns if it finds no such program, though it runs none.
        model = load(
            names.name, exe_name=None, model_ws=names.parent, load_only=["dis"], check=False
        )
        grid = model.modelgrid
        return {
            **{"NLAY": grid.nlay, "NROW": grid.nrow, "NCOL": grid.ncol, "BOTM": grid.botm.ravel()},
            **{"DELR": grid.delr.astype(float), "DELC": grid.delc.astype(float)},
            **{"XORIGIN": grid.xoffset, "YORIGIN": grid.yoffset, "ANGROT": grid.angrot},
        }


def dry_levels(grid: Path, shape: tuple[int, ...], layers: list[int]) -> Array:
    """The bottom of each cell in `layers`, or -inf where it is confined and never runs dry."""
    arrays = _arrays(grid)
    bottoms = arrays["BOTM" if "BOTM" in arrays else "BOT"]
    own = [int(arrays[key]) for key in ("NROW", "NCOL", "NCPL", "NODES") if key in arrays]
    if np.prod(own) != np.prod(shape) or max(layers) > arrays.get("NLAY", max(layers)):
        raise InputError(
            f"{grid} describes another grid than the heads have. Name theirs with {option('grid')}."
        )
    levels = np.where(arrays.get("ICELLTYPE", 0) != 0, bottoms, -np.inf).reshape(-1, *shape)
    return levels if "NLAY" not in arrays else levels[np.array(layers) - 1]


def read_plan(grid: Path) -> Plan | None:
    arrays = _arrays(grid)
    with refusing_damage(grid, "a MODFLOW 6 grid"):
        turn = np.exp(1j * np.radians(arrays["ANGROT"]))

        def in_world(x: Array, y: Array) -> Array:
            points = (x + 1j * y) * turn + complex(arrays["XORIGIN"], arrays["YORIGIN"])
            return np.stack([points.real, points.imag], axis=-1)

        if "DELR" in arrays:
            east, south = (np.r_[0, arrays[key].cumsum()] for key in ("DELR", "DELC"))
            plan = Plan.of_mesh(in_world(east, (south[-1] - south)[:, None]))
        elif "VERTICES" in arrays:
            vertices = in_world(*arrays["VERTICES"].reshape(-1, 2).T)
            first, numbers = arrays["IAVERT"] - 1, arrays["JAVERT"] - 1
            # MODFLOW closes each polygon with its first vertex.
            last = first[1:] - 1 - (numbers[first[1:] - 1] == numbers[first[:-1]])
            places = first[:-1, None] + np.arange((last - first[:-1]).max() + 1)
            x, y = in_world(arrays["CELLX"], arrays["CELLY"]).T
            plan = Plan(x, y, vertices[numbers[np.minimum(places, last[:, None])]])
        else:
            return None
    stated = {"crs": str(arrays.get("CRS", "")).strip(), "length_unit": length_unit(grid)}
    plan.attrs = {key: value for key, value in stated.items() if value}
    return plan


def observed_cells(path: Path, plan: Plan) -> dict[str, tuple[float, float]]:
    """The centres of the cells that the model's OBS file names, in capitals as MODFLOW writes."""
    wells, text = {}, _input_text(_named_in(_nearest(path, ".nam"), "obs6"))
    for name, numbers in _OBSERVATION.findall(text):
        cell = tuple(int(number) - 1 for number in numbers.split()[-plan.x.ndim :])
        if len(cell) == plan.x.ndim and min(cell) >= 0 and np.less(cell, plan.x.shape).all():
            wells[name.strip("'\"").upper()] = float(plan.x[cell]), float(plan.y[cell])
    return wells
