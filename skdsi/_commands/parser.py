"""The subcommands and their help."""

import difflib
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from textwrap import fill
from typing import Any, NamedTuple, NoReturn

from skdsi._commands import flags
from skdsi._commands.failures import UsageError
from skdsi._version import __version__

_TRUST = "A model is a pickle, which can run any code: load one only from a source that you trust."
_OVERVIEW = """\
examples:
  skdsi demo -o demo
  skdsi inspect demo/priors.csv demo/observations.csv
  skdsi forecast demo/priors.csv demo/observations.csv -o forecast

Each command has its own --help."""
_INPUTS = [flags.priors, flags.observations]


class Command(NamedTuple):
    """The `module` in `subcommands` has a function with the command's name, which runs it."""

    module: str
    usage: str
    summary: str
    details: str
    examples: list[str]
    flags: list[Callable[[ArgumentParser, str], None]]


COMMANDS = {
    "demo": Command(
        "forecast",
        "-o DIR",
        "forecast from a bundled oil field",
        "It has 26 wells, 100 runs and four years of imperfect monthly readings, and the figure "
        "shows the truth. The input is left beside the results, as priors.csv and "
        "observations.csv.",
        ["-o demo", "-o demo-esmda --method esmda"],
        [flags.output, flags.questions, flags.method],
    ),
    "forecast": Command(
        "forecast",
        "PRIORS (OBSERVATIONS | --history) -o DIR",
        "condition an ensemble on observations",
        "Writes report.html, forecast.png, percentiles.csv, the samples, the status of every "
        "observation, and a record of the run. P10 is the 10th percentile, the low value.",
        [
            "runs/ observations.csv -o out",
            "runs/ --history --relative-error 10% -o out",
            "runs/ observations.csv -o out --method rae-esmda --seed 1",
            "smry.csv rates.xlsx -o out --relative-error 10% --error-floor 5",
            "case.0.obs.csv case.pst -o out --layout pest --parameters case.0.par.csv",
            "runs/ heads.csv -o out --controls rates.csv --plan Q1=900,Q2=400 --limit 'head:*<12'",
        ],
        [flags.output, flags.questions, flags.members, flags.method, *_INPUTS],
    ),
    "inspect": Command(
        "inspect",
        "PRIORS [OBSERVATIONS]",
        "show how the input is read, and what is wrong with it",
        "Lists members, series, learned constraints and the status of each observation. Members "
        "and observations that a forecast would refuse are listed too. Writes nothing.",
        ["runs/", "runs/ observations.csv --series 'WOPR:*' --all"],
        [flags.lists, *_INPUTS],
    ),
    "compare": Command(
        "compare",
        "PRIORS (OBSERVATIONS | --history) [-o DIR]",
        "rank the methods on your own ensemble",
        "Each forecasts held-out members, measured where and as well as your observations are. "
        "The observed values play no part.",
        [
            "runs/ observations.csv",
            "runs/ observations.csv --method auto --method rae-esmda -o ranking",
        ],
        [flags.output, flags.method, *_INPUTS],
    ),
    "fit": Command(
        "fit",
        "PRIORS -o MODEL",
        "read and learn an ensemble once, for predict",
        f"MODEL is a joblib dump of the fitted sampler, with the ensemble in it. {_TRUST}",
        ["runs/ -o model.joblib --method rae-esmda"],
        [flags.output, flags.members, flags.method, flags.priors],
    ),
    "predict": Command(
        "forecast",
        "MODEL OBSERVATIONS -o DIR",
        "forecast from a fitted model, as new data come",
        f"Writes the same files and numbers as forecast does. {_TRUST}",
        ["model.joblib march.csv -o march"],
        [flags.model, flags.output, flags.questions, flags.method, flags.observations],
    ),
}


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **settings
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See {self.prog} --help.")

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse leftovers in the subcommand, which knows what may have been meant."""
        parsed, leftovers = super().parse_known_args(*args, **kwargs)
        # argparse settles an optional positional at the first flag, so it may come as a leftover.
        if getattr(parsed, "observations", "") is None and leftovers and leftovers[0][:1] != "-":
            parsed.observations = leftovers.pop(0)
        if unknown := [each.partition("=")[0] for each in leftovers if each.startswith("-")]:
            close = difflib.get_close_matches(unknown[0], self._option_string_actions, n=1)
            self.error(f"There is no flag {unknown[0]}" + "".join(f". Closest: {c}" for c in close))
        if leftovers:
            self.error(
                f"{leftovers[0]} is one argument too many. Put a pattern such as 'runs/*' in "
                "quotes, and repeat a flag for each of its values"
            )
        given = [vars(parsed).get(name) is not None for name in ("observations", "history")]
        if all(given):
            self.error("Give either OBSERVATIONS or --history, not both")
        if self.prog.endswith(("forecast", "compare")) and not any(given):
            self.error("the following arguments are required: OBSERVATIONS, or else --history")
        if vars(parsed).get("discount") is not None and not parsed.price:
            self.error("--discount needs a --price")
        if vars(parsed).get("plan") and vars(parsed).get("controls", "") is None:
            self.error("--plan needs --controls, the table of what each member was run with")
        return parsed, leftovers


def parse(argv: list[str]) -> Namespace:
    parser = _Parser(
        prog="skdsi",
        description="Forecast from an ensemble of simulations and your measurements, by data-space"
        "\ninversion: no further simulation is run.",
        epilog=_OVERVIEW,
    )
    parser.add_argument("--version", action="version", version=f"skdsi {__version__}")
    commands = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for name, command in COMMANDS.items():
        own = commands.add_parser(
            name,
            help=command.summary,
            usage=f"skdsi {name} {command.usage} [options]",
            description=fill(f"{command.summary.capitalize()}. {command.details}", 79),
            epilog="examples:" + "".join(f"\n  skdsi {name} {each}" for each in command.examples),
        )
        for add_flags in command.flags:
            add_flags(own, name)
        flags.running(own)
    return parser.parse_args(argv or ["--help"])
