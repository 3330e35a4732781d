"""``skdsi demo``."""

import os
import shlex
from argparse import Namespace

from skdsi._commands.console import Console
from skdsi._commands.methods import build_samplers, fit_sampler
from skdsi._commands.record import recorded_files
from skdsi._commands.results import RECORD, Results
from skdsi.datasets import load_pattern
from skdsi.exceptions import InputError
from skdsi.io._writing import LAYOUTS

_PRIORS, _OBSERVATIONS = "priors.csv", "observations.csv"


def run(args: Namespace, console: Console) -> None:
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
