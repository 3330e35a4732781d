"""The subcommands and their help."""

import difflib
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from textwrap import fill
from typing import Any, NoReturn

from skdsi._commands import flag_values, flags
from skdsi._commands.failures import UsageError
from skdsi._version import __version__

_TRUST = "A model is a pickle, which can run any code: load one only from a source that you trust."
_OVERVIEW = """\
examples:
  skdsi demo -o demo
  skdsi inspect demo/priors.csv demo/observations.csv
  skdsi forecast demo/priors.csv demo/observations.csv -o forecast

Each command has its own --help."""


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
    return build_parser().parse_args(argv or ["--help"])


def build_parser() -> ArgumentParser:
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
    for add_command in (_demo, _forecast, _inspect, _compare, _fit, _predict):
        flags.add_running(add_command(commands))
    return parser


def _command(commands: Any, usage: str, summary: str, details: str, *examples: str) -> Any:
    name = usage.split()[0]
    return commands.add_parser(
        name,
        help=summary,
        usage=f"skdsi {usage} [options]",
        description=fill(f"{summary[0].upper()}{summary[1:]}. {details}", 79),
        epilog="examples:" + "".join(f"\n  skdsi {name} {example}" for example in examples),
    )


def _demo(commands: Any) -> ArgumentParser:
    parser = _command(
        commands,
        "demo -o DIR",
        "forecast from a bundled oil field",
        "It has 26 wells, 100 runs and four years of imperfect monthly readings, and the figure "
        "shows the truth. The input is left beside the results, as priors.csv and "
        "observations.csv.",
        "-o demo",
        "-o demo-esmda --method esmda",
    )
    flags.add_forecast_output(parser)
    flags.add_questions(parser, with_plan=False)
    flags.add_method(parser)
    return parser


def _forecast(commands: Any) -> ArgumentParser:
    parser = _command(
        commands,
        "forecast PRIORS (OBSERVATIONS | --history) -o DIR",
        "condition an ensemble on observations",
        "Writes report.html, forecast.png, percentiles.csv, the samples, the status of every "
        "observation, and a record of the run. P10 is the 10th percentile, the low value.",
        "runs/ observations.csv -o out",
        "runs/ --history --relative-error 10% -o out",
        "runs/ observations.csv -o out --method rae-esmda --seed 1",
        "smry.csv rates.xlsx -o out --relative-error 10% --error-floor 5",
        "case.0.obs.csv case.pst -o out --layout pest --parameters case.0.par.csv",
        "runs/ heads.csv -o out --controls rates.csv --plan Q1=900,Q2=400 --limit 'head:*<12'",
    )
    flags.add_forecast_output(parser)
    flags.add_questions(parser)
    flags.add_member_tables(parser)
    flags.add_method(parser)
    flags.add_priors(parser)
    flags.add_observations(parser)
    return parser


def _inspect(commands: Any) -> ArgumentParser:
    parser = _command(
        commands,
        "inspect PRIORS [OBSERVATIONS]",
        "show how the input is read, and what is wrong with it",
        "Lists members, series, learned constraints and the status of each observation. Members "
        "and observations that a forecast would refuse are listed too. Writes nothing.",
        "runs/",
        "runs/ observations.csv --series 'WOPR:*' --all",
    )
    parser.add_argument("--all", action="store_true", help="do not shorten long lists")
    flags.add_priors(parser)
    flags.add_observations(parser)
    return parser


def _compare(commands: Any) -> ArgumentParser:
    parser = _command(
        commands,
        "compare PRIORS (OBSERVATIONS | --history) [-o DIR]",
        "rank the methods on your own ensemble",
        "Each forecasts held-out members, measured where and as well as your observations are. "
        "The observed values play no part.",
        "runs/ observations.csv",
        "runs/ observations.csv --method auto --method rae-esmda -o ranking",
    )
    output = flags.add_output(parser, "DIR", "a folder for the table and its plot", required=False)
    flags.add_format(output)
    flags.add_method(parser, repeated=True).add_argument(
        "--truths",
        type=flag_values.several,
        default=100,
        metavar="N",
        help="the most held-out members to forecast (default: 100)",
    )
    flags.add_priors(parser)
    flags.add_observations(parser)
    return parser


def _fit(commands: Any) -> ArgumentParser:
    parser = _command(
        commands,
        "fit PRIORS -o MODEL",
        "read and learn an ensemble once, for predict",
        f"MODEL is a joblib dump of the fitted sampler, with the ensemble in it. {_TRUST}",
        "runs/ -o model.joblib --method rae-esmda",
    )
    flags.add_output(parser, "MODEL", "the file for the model, such as model.joblib")
    flags.add_member_tables(parser)
    flags.add_method(parser)
    flags.add_priors(parser)
    return parser


def _predict(commands: Any) -> ArgumentParser:
    parser = _command(
        commands,
        "predict MODEL OBSERVATIONS -o DIR",
        "forecast from a fitted model, as new data come",
        f"Writes the same files and numbers as forecast does. {_TRUST}",
        "model.joblib march.csv -o march",
    )
    parser.add_argument("model", metavar="MODEL", help="from skdsi fit, or a sampler from Python")
    flags.add_forecast_output(parser)
    flags.add_questions(parser)
    flags.add_sampling(parser.add_argument_group("method"), default_seed=None)
    flags.add_observations(parser, with_history=False)
    return parser
