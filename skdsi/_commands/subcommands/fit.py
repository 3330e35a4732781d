"""``skdsi fit``."""

from argparse import Namespace

import joblib

from skdsi._commands.console import Console
from skdsi._commands.destination import Destination
from skdsi._commands.inputs import read_priors
from skdsi._commands.map_inputs import MapInputs, file_stems, hint_lines
from skdsi._commands.methods import build_samplers, fit_sampler
from skdsi._commands.questions import read_member_tables
from skdsi._commands.record import sources_of
from skdsi._conditioning.pipeline import model_of
from skdsi._numerics.arrays import COPIED_UP_TO_BYTES
from skdsi._support.messages import counted, listing


def fit(args: Namespace, console: Console) -> None:
    sampler = build_samplers([args.method], args)[args.method]
    path = args.output
    destination = Destination(path.parent, [path.name], args.overwrite, sources_of(args))
    tables = read_member_tables(args)
    asked = MapInputs(args)
    large = file_stems(each.name for each in asked.inputs if each.n_bytes > COPIED_UP_TO_BYTES)
    beside = {name: f"{path.stem}.{stem}.npy" for name, stem in large.items()}
    destination.claim(beside.values())
    priors = read_priors(args, console)
    with destination.drafting() as draft:
        priors, maps = asked.read(priors, console, {k: draft / v for k, v in beside.items()})
        fit_sampler(sampler, priors, console, **tables, maps=maps or None)
        # An open file cannot be moved on Windows.
        maps.clear()
        for name, each in (model_of(sampler).prior.maps or {}).items():
            if name in beside:
                each.cells.move_to(path.with_name(beside[name]))
        with console.stage("Saving the model"):
            joblib.dump(sampler, draft / path.name)
    if beside:
        asked.lines.append(f"Keep {listing(beside.values())} beside the model, which needs it.")
    console.summarise(
        f"Fitted {args.method} to {counted(len(sampler.priors_), 'run')} of "
        f"{counted(sampler.layout_.n_series, 'series')}.",
        *asked.lines,
        *hint_lines(args),
        f"Wrote {path}, for skdsi predict.",
    )
