"""Runs that hold gridded output: where it lies, what it holds, and the series that go with it."""

import os
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from skdsi import io
from skdsi._commands.flags import FLAGS_OF_MAPS, FLAGS_OF_WELLS, keywords_in
from skdsi._commands.record import sources_of
from skdsi._support.findings import collected, notify
from skdsi._support.messages import listing, spelled_as
from skdsi.exceptions import InputError
from skdsi.io._ensembles import gridded
from skdsi.io._ensembles.modflow_runs import model_times, observation_output
from skdsi.io._files import check_file
from skdsi.io._grids import grid_quantities
from skdsi.io._grids.discovery import Source
from skdsi.io._grids.output import Request
from skdsi.io._summary.discovery import expand, find_cases

_OF_GRIDS = (
    *("iteration", "incomplete", "start", "time_unit", "dayfirst"),
    *("grid", "dims", "inactive", "dry", "below_bottom"),
)
_OF_FRAMES = ("series", "dates", "frequency", "units", "observations", "dayfirst")


def grid_options(args: Namespace) -> dict[str, Any]:
    """The keywords of `read_maps` that hold for every map."""
    options = keywords_in(args, _OF_GRIDS, FLAGS_OF_MAPS)
    if "grid" in options:
        options["grid"] = Path(options["grid"]).expanduser().absolute()
        check_file(options["grid"])
    return options


def read_wells(args: Namespace) -> pd.DataFrame:
    with spelled_as(FLAGS_OF_WELLS):
        return io.read_wells(args.wells, **keywords_in(args, FLAGS_OF_WELLS, FLAGS_OF_WELLS))


def grid_source(args: Namespace) -> list[str]:
    """PRIORS, or the folders of its files if it is a pattern. Nothing, if it is one table."""
    paths = expand(os.path.expanduser(args.priors))
    if all(path.is_dir() or gridded.accepts(path) for path in paths):
        return [args.priors]
    return list(dict.fromkeys(str(path.parent) for path in paths)) if len(paths) > 1 else []


def quantities_in(source: list[str]) -> list[str]:
    """For advice, which must not fail."""
    with suppress(InputError, ImportError), collected():
        return grid_quantities(source)
    return []


def read_series(args: Namespace, options: dict[str, Any]) -> pd.DataFrame:
    """PRIORS with the `options` of `read_ensemble`, or else the series in the cells of --wells."""
    source, paths = grid_source(args), expand(os.path.expanduser(args.priors))
    is_gridded = source == [args.priors] and not find_cases(paths)[0]
    found = Source(source, Request()) if is_gridded or (source and vars(args).get("maps")) else None
    if found:
        options = model_times(found) | options
    if not (found and found.files and is_gridded):
        _note_unused_wells(args)
        return io.read_ensemble(args.priors, progress=False, **options)
    # The observations may lie in a run's folder, and look like its output.
    given = {
        path.resolve() for each in sources_of(args) for path in expand(os.path.expanduser(each))
    }
    tables, dropped = observation_output(found, args.iteration, args.incomplete or "raise", given)
    if tables:
        _note_unused_wells(args)
        frame = io.read_ensemble(tables, progress=False, **options)
        frame.attrs["dropped"] |= dropped
        return frame
    if args.wells is None:
        raise InputError(
            f"{args.priors} holds gridded output, but no series to compare the observations with, "
            "such as MODFLOW's observation output. Give the wells' locations with --wells, and the "
            "series are taken from their cells."
        )
    of_frames = {key: options[key] for key in options.keys() & _OF_FRAMES}
    return io.read_ensemble(_series_at_wells(args), **of_frames)


def _note_unused_wells(args: Namespace) -> None:
    if args.wells and not vars(args).get("maps"):
        text = "The runs have series of their own, so --wells only marks wells on --maps."
        notify("unused-wells", text, harmless=True)


def _series_at_wells(args: Namespace) -> pd.DataFrame:
    wells, held = read_wells(args), quantities_in([args.priors])
    asked = [each for each in vars(args).get("maps") or () if each in held]
    if len(held) > 1 and "head" not in held and not asked:
        raise InputError(
            f"{args.priors} holds no heads for --wells, only {listing(held)}. Give the quantity "
            "that the wells measure as the first --maps."
        )
    quantity = asked[0] if asked and "head" not in held else None
    with spelled_as(FLAGS_OF_MAPS):
        heads = io.read_maps(args.priors, quantity, progress=False, **grid_options(args))
        return io.series_at_wells(heads, wells)
