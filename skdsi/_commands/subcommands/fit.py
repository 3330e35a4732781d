"""``skdsi fit``."""

from argparse import Namespace

import joblib

from skdsi._commands.console import Console
from skdsi._commands.destination import Destination
from skdsi._commands.inputs import read_priors
from skdsi._commands.methods import build_samplers, fit_sampler
from skdsi._commands.questions import read_member_tables
from skdsi._commands.record import sources_of
from skdsi._support.messages import counted


def fit(args: Namespace, console: Console) -> None:
    sampler = build_samplers([args.method], args)[args.method]
    path = args.output
    destination = Destination(path.parent, [path.name], args.overwrite, sources_of(args))
    tables = read_member_tables(args)
    fit_sampler(sampler, read_priors(args, console), console, **tables)
    with console.stage("Saving the model"), destination.drafting() as draft:
        joblib.dump(sampler, draft / path.name)
    console.summarise(
        f"Fitted {args.method} to {counted(len(sampler.priors_), 'member')} of "
        f"{counted(sampler.layout_.n_series, 'series')}.",
        f"Wrote {path}, for skdsi predict.",
    )
