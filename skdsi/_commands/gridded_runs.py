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
from skdsi.io._assembly.runs import settle_incomplete
from skdsi.io._ensembles import gridded
from skdsi.io._files import check_file, peek_text
from skdsi.io._grids import grid_quantities, modflow
from skdsi.io._grids.discovery import Source
from skdsi.io._grids.modflow_model import stated_times
from skdsi.io._grids.output import Request
from skdsi.io._summary.discovery import choose_iteration, expand, find_cases, natural_order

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
    """PRIORS with the `options` of `read_ensemble`, also if it is a folder of MODFLOW runs."""
    source, paths = grid_source(args), expand(os.path.expanduser(args.priors))
    is_gridded = source == [args.priors] and not find_cases(paths)[0]
    files = {}
    if source and (is_gridded or vars(args).get("maps")):
        files = (found := Source(source, Request())).files
    if modflow in files:
        # MODFLOW's tables count time as its heads do, but only the model says from when.
        options = stated_times(files[modflow][0]) | options
    if not (files and is_gridded):
        _note_unused_wells(args)
        return io.read_ensemble(args.priors, progress=False, **options)
    runs = choose_iteration(files[modflow], args.iteration, args.priors) if modflow in files else []
    tables = _observation_output(runs, found.folders, args)
    if any(tables.values()):
        _note_unused_wells(args)
        faults = {str(run): "has no observation output" for run in tables if not tables[run]}
        dropped = settle_incomplete(faults, set(), args.incomplete or "raise", len(tables))
        every = [path for own in tables.values() for path in own]
        frame = io.read_ensemble(every, progress=False, **options)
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


def _observation_output(
    heads: list[Path], folders: list[Path], args: Namespace
) -> dict[Path, list[Path]]:
    """The tables of MODFLOW 6's observations in each run's folder, or in one within it."""
    homes = {_home_of(path) for path in heads}
    tables = {home: list[Path]() for home in sorted(homes, key=lambda h: natural_order(str(h)))}
    given = {
        path.resolve() for each in sources_of(args) for path in expand(os.path.expanduser(each))
    }
    for folder in folders:
        if home := next((each for each in (folder, *folder.parents) if each in homes), None):
            for path in sorted(folder.glob("*.csv"), key=lambda p: natural_order(p.name)):
                headings = peek_text(path).partition("\n")[0]
                is_budget = "TOTAL_IN" in headings
                if headings.startswith("time,") and not is_budget and path.resolve() not in given:
                    tables[home].append(path)
    return tables


def _home_of(heads: Path) -> Path:
    return next((at for at in heads.parents[:2] if (at / "mfsim.nam").is_file()), heads.parent)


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
