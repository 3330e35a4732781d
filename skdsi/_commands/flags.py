"""The flags, in groups that mean the same in every subcommand that has them."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

from skdsi._commands import flag_values as values
from skdsi._methods import METHODS

# Repeated from the samplers, which --help must not import.
FORMATS = ("csv", "parquet", "xlsx")

_SPELLINGS = ("encoding", "decimal", "dayfirst", "sheet")
_SAME_NAME = (
    *_SPELLINGS,
    *("series", "dates", "frequency", "iteration", "incomplete", "transpose", "drop_invalid"),
    *("relative_error", "error_floor", "drop_unmatched"),
    *("constraints", "discrepancy", "device", "layout", "overwrite"),
)
FLAGS_OF_KEYWORDS = {keyword: keyword.replace("_", "-") for keyword in _SAME_NAME} | {
    "n_jobs": "jobs",
    "n_samples": "samples",
    "n_components": "components",
    "n_truths": "truths",
    "random_state": "seed",
    "until": "history",
}
# Both readers have a keyword such as `decimal`, but each file has its own flag.
FLAGS_OF_PRIORS = FLAGS_OF_KEYWORDS | {keyword: f"priors-{keyword}" for keyword in _SPELLINGS}


def add_output(parser: ArgumentParser, metavar: str, help: str, required: bool = True) -> Any:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("-o", "--output", type=values.output_path, metavar=metavar, required=required, help=help)
    add("--overwrite", action="store_true", help="replace an earlier result; other files stay")
    return group


def add_format(group: Any) -> None:
    group.add_argument(
        "--format", choices=FORMATS, default="csv", help="of the tables (default: csv)"
    )


def add_forecast_output(parser: ArgumentParser) -> None:
    group = add_output(parser, "DIR", "the folder for the results")
    add_format(group)
    group.add_argument(
        "--layout",
        choices=("wide", "fmu", "pest"),
        default="wide",
        help="of the samples: a row each (default), FMU's long table, or a PEST++ ensemble",
    )
    group.add_argument(
        "--calibration",
        action=BooleanOptionalAction,
        help="test the bands on held-out members (default: on a sample, if the input is large)",
    )
    group.add_argument(
        "--backtest",
        action=BooleanOptionalAction,
        help="forecast the later readings from the earlier ones (default: unless that is slow)",
    )


def add_member_tables(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what else is known of the members").add_argument
    source = "a table with a row for each member, or an FMU folder with parameters.txt"
    add("--controls", metavar="PATH", help=f"what each was run with after the history: {source}")
    add("--parameters", metavar="PATH", help="their model parameters, likewise, or a PEST par.csv")


def add_questions(parser: ArgumentParser, with_plan: bool = True) -> None:
    add = parser.add_argument_group("what to report").add_argument
    if with_plan:
        add(
            "--plan",
            type=values.plan,
            action="extend",
            metavar="A=1,B=2",
            help="forecast under these values of the --controls",
        )
    for flag, metavar, help in (
        ("--sum", "NAME=SERIES", "add the sum of some series, as 'FOPR=WOPR:*'"),
        ("--cumulative", "NAME=RATE", "add the integral of rates, as FOPT=FOPR"),
    ):
        repeatable = f"{help}; repeatable"
        add(flag, type=values.named_series, action="append", metavar=metavar, help=repeatable)
    add(
        "--price",
        type=values.price,
        action="append",
        metavar="SERIES=PRICE",
        help="add NPV, the value of what is still to flow; repeatable, and negative for a cost",
    )
    add("--discount", type=values.share, metavar="SHARE", help="of NPV, a year (default: 0)")
    add(
        "--limit",
        action="append",
        metavar="TEXT",
        help="give the chance of passing it, as 'WWPR:P1>50' or 'head<12'; repeatable",
    )
    add(
        "--headline",
        metavar="SERIES",
        help="what the report opens with (default: NPV, or else the oil still to come)",
    )
    add("--title", metavar="TEXT", help="of the report")


def add_sampling(group: Any, default_seed: int | None = 0) -> None:
    seed, samples = ("the model's",) * 2 if default_seed is None else (default_seed, "one a member")
    add = group.add_argument
    add(
        "--seed",
        type=values.seed,
        default=default_seed,
        metavar="N",
        help=f"of all random draws (default: {seed})",
    )
    add(
        "--samples", type=values.several, metavar="N", help=f"how many to draw (default: {samples})"
    )


def add_method(parser: ArgumentParser, repeated: bool = False) -> Any:
    group = parser.add_argument_group("method")
    add = group.add_argument
    default = "the first five; repeat the flag for each" if repeated else "auto"
    add(
        "--method",
        choices=METHODS,
        action="append" if repeated else "store",
        default=None if repeated else "auto",
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: {default}). The rae methods train an autoencoder",
    )
    add_sampling(group)
    add(
        "--components",
        type=values.components,
        metavar="N",
        help="latent variables of a pca or rae method; for pca, also a share of the variance",
    )
    add("--localize", action="store_true", help="esmda: damp weak correlations, for few members")
    add(
        "--constraints",
        action=BooleanOptionalAction,
        help="make samples obey the signs, limits, totals and identities of the prior "
        "(default: all of them for auto, local and hybrid; else signs)",
    )
    add(
        "--discrepancy",
        action=BooleanOptionalAction,
        help="learn from the history how the field differs from its simulator, and allow for that "
        "in the forecast (default: only for auto)",
    )
    add("--device", metavar="NAME", help="where rae trains: auto (default), cpu, cuda or mps")
    return group


def add_priors(parser: ArgumentParser) -> None:
    parser.add_argument(
        "priors",
        metavar="PRIORS",
        help="the simulated ensemble: a folder of Eclipse or OPM cases, a table (CSV, Parquet, "
        "Arrow, xlsx), a PEST++ ensemble, npy, npz or mat, or a pattern in quotes",
    )
    group = parser.add_argument_group("reading PRIORS")
    add = group.add_argument
    add("--series", action="append", metavar="PATTERN", help="only these, as 'WOPR:*'; repeatable")
    add("--dates", type=values.times, metavar="A,B,...", help="resample to these dates or days")
    add(
        "--frequency",
        metavar="STEP",
        help="resample: daily, weekly, monthly, quarterly, yearly, or a step as a number",
    )
    add("--iteration", metavar="NAME", help="which iteration or ensemble, if there are several")
    add(
        "--incomplete",
        choices=("drop", "shut-in"),
        help="go on although members stop early: leave them out, or set their rates to 0",
    )
    add(
        "--drop-invalid",
        action="store_true",
        help="leave out members with NaN or fill values, or diverged",
    )
    add("--transpose", action=BooleanOptionalAction, help="whether members are the columns")
    _add_spellings(group, "--priors-")


def add_observations(parser: ArgumentParser, with_history: bool = True) -> None:
    parser.add_argument(
        "observations",
        metavar="OBSERVATIONS",
        nargs="?" if with_history else None,
        help="the measurements: a table of series, date, value and error (one standard "
        "deviation), an ERT file, FMU's observations.yml, or a PEST table or control file",
    )
    group = parser.add_argument_group("reading OBSERVATIONS")
    add = group.add_argument
    if with_history:
        add(
            "--history",
            nargs="?",
            const=True,
            metavar="DATE",
            help="in place of a file, take the runs' WOPRH and its kin, up to DATE or to their end",
        )
    add(
        "--relative-error",
        type=values.share,
        metavar="SHARE",
        help="the error of observations that have none, such as 0.1 or 10%%",
    )
    add("--error-floor", type=values.not_negative, metavar="ERROR", help="the smallest error")
    add(
        "--correlation-length",
        type=values.positive,
        metavar="TIME",
        help="errors within a series drift over this time; in days if the times are dates",
    )
    add("--drop-unmatched", action="store_true", help="leave out those that the ensemble lacks")
    _add_spellings(group, "--")


def _add_spellings(group: Any, prefix: str) -> None:
    add = group.add_argument
    add(f"{prefix}sheet", metavar="NAME", help="the sheet of a workbook")
    add(f"{prefix}encoding", metavar="NAME", help="of a text file, such as cp1251")
    add(f"{prefix}decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add(f"{prefix}dayfirst", action=BooleanOptionalAction, help="whether 02/11/2019 is in November")


def add_running(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add(
        "--jobs",
        type=values.jobs,
        metavar="N",
        help="processes for reading, the local method and checks; -1 is every core "
        "(default: 1, or all for a long read)",
    )
    add("-q", "--quiet", action="store_true", help="print no progress and no summary")
