"""``skdsi forecast``, and its two variants: ``demo`` and ``predict``."""

import os
import shlex
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from sklearn.exceptions import NotFittedError

from skdsi import io
from skdsi._commands import daily_demo
from skdsi._commands.console import Console
from skdsi._commands.inputs import read_inputs, read_observations
from skdsi._commands.map_inputs import MapInputs, hint_lines
from skdsi._commands.memory import require_room
from skdsi._commands.methods import build_samplers, fit_sampler
from skdsi._commands.modflow_demo import write_modflow_demo
from skdsi._commands.questions import read_member_tables
from skdsi._commands.record import recorded_files
from skdsi._commands.results import RECORD, Results
from skdsi._conditioning.pipeline import fitted_sampler, model_of
from skdsi._conditioning.sampler import Sampler
from skdsi._maps.grid import Grid
from skdsi._maps.storage import looking_in
from skdsi._support.persistence import DamagedError
from skdsi.datasets import load_aquifer, load_pattern
from skdsi.exceptions import InputError
from skdsi.io._scratch import clear_abandoned
from skdsi.io._writing import LAYOUTS

_PRIORS, _OBSERVATIONS = "priors.csv", "observations.csv"
_MAPS, _WELLS = "prior_maps.nc", "wells.csv"
_SHOWN_MAPS, _LIMIT = ("drawdown", "log10_k"), "drawdown>2"
# A pickle, or one of joblib's compressions: zlib, gzip, bz2, xz, lzma and lz4.
_BEGINNINGS = (
    *(b"\x80", b"x\x01", b"x^", b"x\x9c", b"x\xda"),
    *(b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"]\x00", b'\x04"M\x18'),
)
_REMEDY = "Make one with skdsi fit."


def forecast(args: Namespace, console: Console) -> None:
    sampler = build_samplers([args.method], args)[args.method]
    results = Results(args, console)
    tables = read_member_tables(args)
    asked = MapInputs(args)
    priors, observations = read_inputs(args, console)
    require_room(args, sampler, priors, observations)
    priors, maps = asked.read(priors, console)
    results.check(sampler, priors, observations, _grids_of(maps))
    fit_sampler(sampler, priors, console, **tables, maps=maps or None)
    results.deliver(sampler, observations, remarks=[*asked.lines, *hint_lines(args)])


def demo(args: Namespace, console: Console) -> None:
    if args.modflow:
        return write_modflow_demo(args, console)
    sampler = build_samplers([args.method], args)[args.method]
    is_aquifer = args.case == "aquifer"
    names = [_PRIORS, _OBSERVATIONS, *([_MAPS, _WELLS] if is_aquifer else [])]
    names += daily_demo.FILES if args.daily else ()
    paths = {name: args.output / name for name in names}
    clear_abandoned(args.output)
    for path in paths.values():
        # Users give their own input these names too, and --overwrite is not meant for that.
        if os.path.lexists(path) and path.name not in recorded_files(args.output / RECORD):
            raise InputError(f"{path} may be your own, and would be replaced. Choose another -o.")
    results = Results(args, console, extra_names=names)
    field = load_aquifer() if is_aquifer else load_pattern()
    readings = field.observations.to_frame().rename(columns={"time": "date"})
    inputs = {
        _PRIORS: partial(io.write_table, LAYOUTS["fmu"](field.priors)),
        _OBSERVATIONS: partial(io.write_table, readings),
    }
    if args.daily:
        daily = daily_demo.daily_tables(field.truth)
        inputs |= {name: partial(io.write_table, table) for name, table in daily.items()}
    words = ["skdsi", "forecast", str(paths[_PRIORS]), str(paths[_OBSERVATIONS]), "-o", "forecast"]
    maps = {}
    if is_aquifer:
        maps = {name: field.maps[name] for name in _SHOWN_MAPS}
        args.limit = args.limit or [_LIMIT]
        inputs[_MAPS] = partial(io.write_maps, maps)
        inputs[_WELLS] = partial(io.write_table, field.wells[["x", "y"]].reset_index())
        words += ["--maps", f"drawdown={paths[_MAPS]}", "--wells", str(paths[_WELLS])]
        words += ["--limit", _LIMIT]
    require_room(args, sampler, field.priors, field.observations)
    results.check(sampler, field.priors, field.observations, _grids_of(maps))
    fit_sampler(sampler, field.priors, console, maps=maps or None)
    results.deliver(sampler, field.observations, field.truth, inputs, field.get("true_maps"))
    console.summarise(f"To forecast from files, as you would from your own: {shlex.join(words)}")


def predict(args: Namespace, console: Console) -> None:
    results = Results(args, console)
    observations = read_observations(args)
    path = Path(args.model).expanduser()
    with console.stage("Loading the model"), looking_in(path.absolute().parent):
        model = _load(path)
    sampler = fitted_sampler(model)
    sampler.drop_unmatched = sampler.drop_unmatched or args.drop_unmatched
    sampler.n_samples = args.samples or sampler.n_samples
    sampler.random_state = sampler.random_state if args.seed is None else args.seed
    maps = model_of(model).prior.maps or {}
    for each in maps.values():
        # A map whose file is missing says so now.
        each.read(slice(0, 1))
    grids = {name: each.grid for name, each in maps.items()}
    require_room(args, sampler, priors := _labelled_priors(sampler), observations)
    results.check(sampler, priors, observations, grids)
    results.deliver(model, observations)


def _grids_of(maps: dict[str, Any]) -> dict[str, Grid]:
    return {name: Grid.of(each.isel(member=0, drop=True)) for name, each in maps.items()}


def _load(path: Path) -> Any:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a model. {_REMEDY}")
    with path.open("rb") as file:
        # Unpickling a table by mistake would take its text for instructions.
        if not file.read(8).startswith(_BEGINNINGS):
            raise InputError(f"{path} is not a model. {_REMEDY}")
    try:
        model = joblib.load(path)
    except DamagedError:
        raise InputError(
            f"{path} is damaged: its contents do not match the checksum that was saved with them. "
            "Restore it from a backup, or make it again with skdsi fit."
        ) from None
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        fault = f"needs code that is not installed, or is damaged: {error}"
        raise InputError(f"{path} {fault}. {_REMEDY}") from error
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not a model. {_REMEDY}") from error
    try:
        sampler = fitted_sampler(model)
    except NotFittedError:
        raise InputError(f"{path} holds a sampler that was never fitted. {_REMEDY}") from None
    except InputError:
        sampler = None
    if not isinstance(sampler, Sampler):
        raise InputError(f"{path} holds a {type(model).__name__}, not a skdsi sampler. {_REMEDY}")
    return model


def _labelled_priors(sampler: Sampler) -> pd.DataFrame:
    """A model from Python may have been fitted on an array."""
    layout = sampler.layout_
    if layout.is_labelled:
        return layout.restore(sampler.priors_)
    columns = layout.entries() if layout.timed else None
    return pd.DataFrame(sampler.priors_, columns=columns, copy=False)
