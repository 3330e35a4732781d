"""``skdsi forecast``."""

from argparse import Namespace

from skdsi._commands.console import Console
from skdsi._commands.inputs import read_inputs
from skdsi._commands.methods import build_samplers, fit_sampler
from skdsi._commands.questions import read_member_tables
from skdsi._commands.results import Results


def run(args: Namespace, console: Console) -> None:
    sampler = build_samplers([args.method], args)[args.method]
    results = Results(args, console)
    tables = read_member_tables(args)
    priors, observations = read_inputs(args, console)
    results.check(sampler, priors, observations)
    fit_sampler(sampler, priors, console, **tables)
    results.deliver(sampler, observations)
