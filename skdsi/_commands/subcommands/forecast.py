"""``skdsi forecast``, and its two variants: ``demo`` and ``predict``."""

import os
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from sklearn.exceptions import NotFittedError

from skdsi._commands.console import Console
from skdsi._commands.inputs import read_inputs, read_observations
from skdsi._commands.methods import build_samplers, fit_sampler
from skdsi._commands.questions import read_member_tables
from skdsi._commands.record import recorded_files
from skdsi._commands.results import RECORD, Results
from skdsi._conditioning.pipeline import fitted_sampler
from skdsi._conditioning.sampler import Sampler
from skdsi.datasets import load_pattern
from skdsi.exceptions import InputError
from skdsi.io._writing import LAYOUTS

_PRIORS, _OBSERVATIONS = "priors.csv", "observations.csv"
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
    priors, observations = read_inputs(args, console)
    results.check(sampler, priors, observations)
    fit_sampler(sampler, priors, console, **tables)
    results.deliver(sampler, observations)


def demo(args: Namespace, console: Console) -> None:
    sampler = build_samplers([args.method], args)[args.method]
    paths = [args.output / name for name in (_PRIORS, _OBSERVATIONS)]
    for path in paths:
        # Users give their own input these names too, and --overwrite is not meant for that.
        if os.path.lexists(path) and path.name not in recorded_files(args.output / RECORD):
            raise InputError(f"{path} may be your own, and would be replaced. Choose another -o.")
    results = Results(args, console, extra_names=[_PRIORS, _OBSERVATIONS])
    field = load_pattern()
    results.check(sampler, field.priors, field.observations)
    fit_sampler(sampler, field.priors, console)
    inputs = {
        _PRIORS: LAYOUTS["fmu"](field.priors),
        _OBSERVATIONS: field.observations.to_frame().rename(columns={"time": "date"}),
    }
    results.deliver(sampler, field.observations, field.truth, inputs)
    command = shlex.join(["skdsi", "forecast", *map(str, paths), "-o", "forecast"])
    console.summarise(f"To forecast from files, as you would from your own: {command}")


def predict(args: Namespace, console: Console) -> None:
    results = Results(args, console)
    observations = read_observations(args)
    with console.stage("Loading the model"):
        model = _load(Path(args.model).expanduser())
    sampler = fitted_sampler(model)
    sampler.drop_unmatched = sampler.drop_unmatched or args.drop_unmatched
    sampler.n_samples = args.samples or sampler.n_samples
    sampler.random_state = sampler.random_state if args.seed is None else args.seed
    results.check(sampler, _labelled_priors(sampler), observations)
    results.deliver(model, observations)


def _load(path: Path) -> Any:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a model. {_REMEDY}")
    with path.open("rb") as file:
        # Unpickling a table by mistake would take its text for instructions.
        if not file.read(8).startswith(_BEGINNINGS):
            raise InputError(f"{path} is not a model. {_REMEDY}")
    try:
        model = joblib.load(path)
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f"{path} needs code that is not installed: {error}. {_REMEDY}") from error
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
