"""The subcommands and their help."""

import difflib
import os
import re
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
_NEEDS = {
    **dict.fromkeys(["map_times", "map_layers", "drawdown_since"], "maps"),
    **dict.fromkeys(["new_well_for", "new_well_error", "new_well_until"], "new_well"),
    **dict.fromkeys(["economic_limit", "group", "tail", "licence_end"], "reserves"),
    **{"terminal_decline": "tail", "cases_by": "cases"},
}
_INPUTS = [flags.priors, flags.grids, flags.observations]
_RESULTS = [flags.output, flags.questions, flags.routine, flags.maps]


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
        "make a forecast from example data that come with skdsi",
        "The example is a simulated oil field with 26 wells, 100 runs and four years of imperfect "
        "monthly observations. The figure also shows the true future, so that you can judge the "
        "forecast. The input is written beside the results, as priors.csv and observations.csv. "
        "With --case aquifer, the example is a pumped aquifer with 10 monitoring wells, and maps "
        "of drawdown and conductivity.",
        ["-o demo", "-o demo-esmda --method esmda", "-o aquifer --case aquifer"],
        [flags.case, *_RESULTS, flags.method],
    ),
    "forecast": Command(
        "forecast",
        "PRIORS (OBSERVATIONS ... | --history) -o DIR",
        "make a forecast from your runs and your observations",
        "PRIORS is an ensemble of simulation runs that cover both the history and the future. "
        "OBSERVATIONS are the values that were measured in the field. The forecast is a set of "
        "samples, each one a possible future. Open report.html in DIR first. DIR also gets "
        "forecast.png, percentiles.csv, the samples, the status of every observation, and a "
        "record of the inputs and settings. P10 is the 10th percentile, the low value.",
        [
            "runs/ observations.csv -o out",
            "runs/ --history --relative-error 10% -o out",
            "runs/ observations.csv -o out --method rae-esmda --seed 1",
            "smry.csv rates.xlsx -o out --relative-error 10% --error-floor 5",
            "runs/ q1.csv q2.csv -o out --volumes day --rename names.csv --relative-error 10%",
            "runs/ rates.csv -o q2 --reserves 'WOPR:*' --previous q1 --cases 3 --export workbook",
            "case.0.obs.csv case.pst -o out --layout pest --parameters case.0.par.csv",
            "runs/ heads.csv -o out --controls rates.csv --plan Q1=900,Q2=400 --limit 'head:*<12'",
            "runs/ heads.csv -o out --maps drawdown --limit 'drawdown>2' --map-format tif",
        ],
        [*_RESULTS, flags.members, flags.method, *_INPUTS],
    ),
    "inspect": Command(
        "inspect",
        "[PRIORS] [OBSERVATIONS ...]",
        "show how the input is read, and what is wrong with it",
        "For PRIORS, it lists the runs, their series and maps, and the constraints that all runs "
        "obey. For OBSERVATIONS, it shows what each column is taken to mean, and the first "
        "observations as they were understood. Given both, it says which observations match the "
        "runs, and whether a forecast would be refused. It writes no files.",
        [
            "runs/",
            "logger.csv",
            "production.csv --volumes day --rename Oil=WOPR",
            "runs/ observations.csv --series 'WOPR:*' --all",
        ],
        [flags.lists, *_INPUTS],
    ),
    "compare": Command(
        "compare",
        "PRIORS (OBSERVATIONS ... | --history) [-o DIR]",
        "rank the methods on your own ensemble",
        "Some runs are held out in turn and stand in for the real field. Each is observed at the "
        "series and times of your observations, with their errors, and every method forecasts it "
        "from the other runs. The methods are ranked by their forecast error. Your measured "
        "values themselves play no part.",
        [
            "runs/ observations.csv",
            "runs/ observations.csv --method auto --method rae-esmda -o ranking",
        ],
        [flags.output, flags.method, *_INPUTS],
    ),
    "fit": Command(
        "fit",
        "PRIORS -o MODEL",
        "prepare the runs once, and save them as a model for skdsi predict",
        "This saves time when you forecast from the same runs again and again. MODEL is a joblib "
        "file that holds the fitted sampler and the runs. A large map goes into an npy file "
        f"beside it. {_TRUST}",
        ["runs/ -o model.joblib --method rae-esmda"],
        [flags.output, flags.maps, flags.members, flags.method, flags.priors, flags.grids],
    ),
    "predict": Command(
        "forecast",
        "MODEL OBSERVATIONS ... -o DIR",
        "make a forecast from a saved model and your latest observations",
        f"It writes the same files, with the same numbers, as skdsi forecast does. {_TRUST}",
        ["model.joblib march.csv -o march"],
        [flags.model, *_RESULTS, flags.method, flags.observations],
    ),
}


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **settings
        )
        # Markers such as -1e30 are values too.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See {self.prog} --help.")

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse leftovers in the subcommand, which knows what may have been meant."""
        parsed, leftovers = super().parse_known_args(*args, **kwargs)
        if unknown := [each.partition("=")[0] for each in leftovers if each.startswith("-")]:
            close = difflib.get_close_matches(unknown[0], self._option_string_actions, n=1)
            self.error(f"There is no flag {unknown[0]}" + "".join(f". Closest: {c}" for c in close))
        if isinstance(files := vars(parsed).get("observations"), list):
            # argparse settles the positionals at the first flag, so more may come as leftovers.
            files = [*files, *leftovers]
            priors = "" if self.prog.endswith("inspect") else vars(parsed).get("priors", "")
            leftovers = [each for each in files if len(files) > 1 and _is_stray(each, priors)]
            parsed.observations = files if len(files) > 1 else next(iter(files), None)
        if leftovers:
            self.error(
                f"{leftovers[0]} is one argument too many. Put a pattern such as 'runs/*' in "
                "quotes, and repeat a flag for each of its values"
            )
        given = [vars(parsed).get(name) is not None for name in ("observations", "history")]
        if all(given):
            self.error("Give either OBSERVATIONS or --history, not both")
        meanings = flags.keywords_in(parsed, flags.MEANINGS, flags.FLAGS_OF_KEYWORDS)
        if meanings and given[1]:
            flag = flags.FLAGS_OF_KEYWORDS[next(iter(meanings))]
            self.error(f"--{flag} is for OBSERVATIONS, and does nothing with --history")
        if self.prog.endswith(("forecast", "compare")) and not any(given):
            self.error("the following arguments are required: OBSERVATIONS, or else --history")
        if vars(parsed).get("discount") is not None and not parsed.price:
            self.error("--discount needs a --price")
        for flag, needed in _NEEDS.items():
            if vars(parsed).get(flag) and not vars(parsed)[needed]:
                self.error(f"--{flag} needs --{needed}".replace("_", "-"))
        if vars(parsed).get("daily") and parsed.case == "aquifer":
            self.error("--daily is for the oil field, not for --case aquifer")
        if vars(parsed).get("plan") and vars(parsed).get("controls", "") is None:
            self.error("--plan needs --controls, a table of the controls that each run used")
        return parsed, leftovers


def _is_stray(source: str, priors: str) -> bool:
    """The shell may have expanded a pattern for PRIORS, or a flag may have got two values."""
    if source.upper().endswith(("SMSPEC", "UNSMRY")) or os.path.isdir(source):
        return True
    if re.sub(r"\d+", "0", source) == re.sub(r"\d+", "0", priors):
        return True
    return not (os.path.exists(source) or re.search(r"[*?[/\\]|\.[A-Za-z]", source))


def parse(argv: list[str]) -> Namespace:
    parser = _Parser(
        prog="skdsi",
        description="Forecast from an ensemble of simulation runs and your observations, by"
        "\ndata-space inversion. No further simulation is needed.",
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
