"""The maps of a result: their files, and what the summary and the record say of them."""

import re
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi import io
from skdsi._commands.console import Console
from skdsi._commands.flags import MAP_FORMATS
from skdsi._commands.map_inputs import file_stems
from skdsi._commands.result_files import save_plot
from skdsi._maps.grid import Grid
from skdsi._report.wording import number, percent
from skdsi._support.findings import collected, pass_on
from skdsi._views.maps import MapView, plan_of
from skdsi._views.panels import Ground
from skdsi.exceptions import InputError
from skdsi.io._scratch import temporary_folder
from skdsi.plotting._maps import draw_map

# What an earlier result may have had, whatever its maps were called.
MAP_FILES = re.compile(rf"(map_[\w-]+|new_wells)\.({'|'.join([*MAP_FORMATS, 'png'])})")
_LARGER_UNITS = {"m2": ("km2", 1e6), "ft2": ("acres", 43_560.0)}


def formats_of(args: Namespace) -> list[str]:
    return list(dict.fromkeys(args.map_format or MAP_FORMATS[:1]))


def check_maps(args: Namespace, grids: Mapping[Any, Grid]) -> list[str]:
    """The names of the files. Writing one time finds a grid that cannot be drawn or held."""
    if not grids and (args.map_format or args.crs):
        raise InputError("There are no maps for --map-format or --crs. Ask for one with --maps.")
    names = []
    for name, stem in file_stems(grids).items():
        Ground(plan_of(grids[name]))
        field = grids[name].label(np.broadcast_to(np.float32(0), grids[name].size))
        field = field.isel(time=[0]) if grids[name].length_of("time") else field
        with temporary_folder() as folder, collected():
            for suffix in formats_of(args):
                _write({"p50": field}, name, Path(folder, f"map_{stem}.{suffix}"), args)
        names += [f"map_{stem}.{suffix}" for suffix in (*formats_of(args), "png")]
    return names


def _write(fields: Mapping[str, Any], name: Any, path: Path, args: Namespace) -> None:
    """Messages name the file as it will be called."""
    if path.suffix == ".grdecl":
        # ResInsight lists the keywords of all files together.
        fields = {f"{name} {key}": each for key, each in fields.items()}
    try:
        with collected() as findings:
            io.write_maps(fields, path, crs=args.crs)
    except InputError as error:
        raise InputError(str(error).replace(str(path), path.name)) from error
    pass_on(replace(each, text=each.text.replace(str(path), path.name)) for each in findings)


def write_fields(fields: Mapping[str, Any], name: Any, stem: Path, args: Namespace) -> None:
    for suffix in formats_of(args):
        _write(fields, name, stem.with_suffix(f".{suffix}"), args)


def write_maps(
    views: list[MapView], truths: Mapping[str, Any], draft: Path, args: Namespace, console: Console
) -> None:
    stems = file_stems(view.name for view in views)
    for view in views:
        with console.stage(f"Writing the map {view.name}"):
            stem, index = draft / f"map_{stems[view.name]}", view.opening(view.every_index())
            write_fields(_fields(view), view.name, stem, args)
            plot = partial(draw_map, view, index, truths.get(view.name))
            save_plot(plot, stem.with_suffix(".png"), console)


def _fields(view: MapView) -> dict[str, Any]:
    fields = view.map.summary(**view.limits[0].keywords if view.limits else {})
    for limit in view.limits:
        for key, each in {"chance": view.map, "prior_chance": view.map.prior}.items():
            found = fields.pop(key) if key in fields else each.chance(**limit.keywords)
            fields[f"{key}_{limit.side}_{limit.value:.12g}"] = found
    return fields


def area_table(views: list[MapView]) -> pd.DataFrame | None:
    if not (tables := [view.area_table(view.every_index()) for view in views if view.limits]):
        return None
    table = pd.concat(tables, ignore_index=True).drop(columns="place")
    if "layer" in table:
        table["layer"] = table["layer"].convert_dtypes()
    first = [name for name in ("limit", "time", "layer") if name in table]
    return table[[*first, *table.columns.drop(first)]]


def _opening_areas(view: MapView) -> list[dict[str, Any]]:
    return view.area_table([view.opening(view.every_index())]).to_dict("records")


def map_facts(views: list[MapView]) -> dict[str, Any]:
    """For the record."""
    return {
        view.name: {
            "unit": view.unit,
            **{dim: [view.spell(dim, at) for at in labels] for dim, labels in view.axes.items()},
            "calibration": view.map.calibration,
            "areas": _opening_areas(view),
        }
        for view in views
    }


def _printed_unit(unit: str, area: float) -> tuple[str, float]:
    """A larger unit in place of millions, and its size."""
    return _LARGER_UNITS.get(unit, (unit, 1.0)) if area >= 1e6 else (unit, 1.0)


def map_lines(views: list[MapView]) -> Iterator[str]:
    for view in views:
        for row in _opening_areas(view):
            unit, size = _printed_unit(row["unit"], row["p90"])
            what = ", ".join(filter(None, [f"{row['limit']} ({unit})", row["place"]]))
            areas = [row[level] / size for level in ("p10", "p50", "p90")]
            band = (number(area, areas[2] - areas[0]) for area in areas)
            yield f"Area with {what}: " + "P10 {}, P50 {}, P90 {}.".format(*band)
        found = view.map.calibration
        held, miss = (" ".join(percent(found[key]).split()) for key in ("coverage", "crps"))
        yield (
            f"Map {view.name}: in held-out runs, the band from P10 to P90 held {held} of the true "
            f"values, and the forecast error was {miss} of the prior's."
        )
