"""``skdsi compare``."""

from argparse import Namespace

import pandas as pd

from skdsi import diagnostics, io, plotting
from skdsi._commands.console import Console
from skdsi._commands.inputs import check_observations, read_inputs
from skdsi._commands.methods import build_samplers, suit_to
from skdsi._commands.record import describe_inputs, describe_sampler, write_record
from skdsi._commands.result_files import reserve, save_plot
from skdsi._commands.text_table import table_lines
from skdsi._methods import QUICK_METHODS

_RECORD, _FIGURE = "comparison.json", "comparison.png"
_LEGEND = (
    "crps: the forecast error (CRPS) as a share of the prior's; lower is better.",
    "coverage: the share of true values inside the band from P10 to P90; 0.8 is right.",
)


def compare(args: Namespace, console: Console) -> None:
    samplers = build_samplers(args.method or QUICK_METHODS, args)
    destination = args.output and reserve(args, _RECORD, fixed=[_FIGURE], tables=["comparison"])
    priors, observations = read_inputs(args, console)
    check_observations(observations, priors, args.drop_unmatched)
    for sampler in samplers.values():
        suit_to(priors, sampler)
    with console.stage("Cross-validating"):
        options = {"n_truths": args.truths, "n_jobs": args.jobs, "random_state": args.seed}
        table = diagnostics.compare(priors, observations, samplers, **options)
    if destination:
        facts = {
            "seed": args.seed,
            "inputs": describe_inputs(args, priors),
            "samplers": {name: describe_sampler(each) for name, each in samplers.items()},
            "warnings": list(console.findings),
        }
        with destination.drafting() as draft:
            io.write_table(table, draft / f"comparison.{args.format}")
            save_plot(lambda: plotting.plot_comparison(table), draft / _FIGURE, console)
            write_record(draft / _RECORD, args, facts)

    console.show(*table_lines(table.round(3)))
    console.summarise("", *_LEGEND, _verdict(table))
    if destination:
        console.summarise(f"Wrote to {args.output}: comparison.{args.format}, {_FIGURE}, {_RECORD}")


def _verdict(table: pd.DataFrame) -> str:
    others = table.iloc[1:]
    tied = others.loc[others["behind"] <= 2 * others["behind_error"], "method"]
    caveat = f" Too close to it to be told apart: {', '.join(tied)}." if len(tied) else ""
    if table["crps"].iloc[0] >= 1:
        caveat += " But none scores better than the prior; more runs may help."
    return f"Best: --method {table['method'].iloc[0]}.{caveat}"
