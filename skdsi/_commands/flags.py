"""The flags, in groups that mean the same in every subcommand that has them.

Each group is a function of a subcommand's parser and its name.
"""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from skdsi._commands import flag_values as values
from skdsi._methods import METHODS

# Repeated from skdsi.io, which --help must not import.
FORMATS = ("csv", "parquet", "xlsx")
MAP_FORMATS = ("nc", "tif", "grdecl")

SPELLINGS = ("encoding", "decimal", "dayfirst", "sheet")
# The keywords of read_observations that say what a file means.
MEANINGS = (
    *("columns", "name", "rename", "units", "volumes", "dated_by", "basis", "reference_level"),
    *("missing", "rejected"),
)
_SAME_NAME = (
    *SPELLINGS,
    *MEANINGS,
    *("start", "time_unit"),
    *("series", "dates", "frequency", "iteration", "incomplete", "transpose", "drop_invalid"),
    *("relative_error", "error_floor", "drop_unmatched"),
    *("constraints", "discrepancy", "device", "layout", "overwrite", "crs"),
    *("economic_limit", "tail", "licence_end"),
)
FLAGS_OF_KEYWORDS = {keyword: keyword.replace("_", "-") for keyword in _SAME_NAME} | {
    "columns": "column",
    "units": "unit",
    "groups": "group",
    "n_jobs": "jobs",
    "n_samples": "samples",
    "n_components": "components",
    "n_truths": "truths",
    "random_state": "seed",
    "until": "history",
}
# Both readers have a keyword such as `decimal`, but each file has its own flag.
FLAGS_OF_PRIORS = FLAGS_OF_KEYWORDS | {
    keyword: f"priors-{FLAGS_OF_KEYWORDS[keyword]}" for keyword in (*SPELLINGS, "units")
}
FLAGS_OF_WELLS = {keyword: f"wells-{keyword}" for keyword in ("encoding", "decimal", "sheet")}
FLAGS_OF_MAPS = FLAGS_OF_PRIORS | {
    **{keyword: f"map-{keyword}" for keyword in ("times", "layers", "dims")},
    **{keyword: keyword.replace("_", "-") for keyword in ("wells", "grid", "below_bottom")},
    **{keyword: f"{keyword}-value" for keyword in ("inactive", "dry")},
    **{"quantity": "maps", "since": "drawdown-since"},
}


def keywords_in(args: Namespace, keywords: Iterable[str], flags: dict[str, str]) -> dict[str, Any]:
    """Those of a reader's `keywords` that have a flag given, as the reader takes them."""
    given: dict[str, Any] = {key: vars(args).get(flags[key].replace("-", "_")) for key in keywords}
    given = {key: value for key, value in given.items() if value is not None}
    if pairs := given.get("columns"):
        given["columns"] = {role: [h for r, h in pairs if r == role] for role, _ in pairs}
    if "units" in given:
        given["units"] = dict(given["units"])
    for key in given.keys() & {"rename", "reference_level"}:
        given[key] = [dict([each]) if isinstance(each, tuple) else each for each in given[key]]
    return given


def _add(group: Any, usage: str, help: str, read: Any = None, **settings: Any) -> None:
    """`usage` is "--name VALUE", whose text goes through `read`, or "--name", or "--[no-]name"."""
    names, _, metavar = usage.partition(" ")
    if metavar or "choices" in settings:
        settings |= {"metavar": metavar or None, "type": read}
    else:
        settings["action"] = BooleanOptionalAction if "[no-]" in names else "store_true"
    group.add_argument(*names.replace("[no-]", "").split("/"), help=help, **settings)


def _group(parser: ArgumentParser, title: str) -> Callable[..., None]:
    return partial(_add, parser.add_argument_group(title))


def output(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "output")
    kind, help = {
        "fit": ("MODEL", "the file for the model, such as model.joblib"),
        "compare": ("DIR", "a folder for the table and its plot"),
    }.get(command, ("DIR", "the folder for the results"))
    add(f"-o/--output {kind}", help, values.output_path, required=command != "compare")
    add("--overwrite", "replace an earlier result; other files stay")
    if command != "fit":
        add("--format", "of the tables (default: csv)", choices=FORMATS, default="csv")
    if command in ("fit", "compare"):
        return
    layouts = "a row each (default), FMU's long table, or a PEST++ ensemble"
    add("--layout", f"of the samples: {layouts}", choices=("wide", "fmu", "pest"), default="wide")
    add(
        "--export",
        "also write an Excel workbook, summary files for ResInsight, or FMU's Arrow files; "
        "repeatable",
        choices=("workbook", "summary", "arrow"),
        action="append",
    )
    add(
        "--[no-]calibration",
        "test the bands on held-out members (default: on a sample, if the input is large)",
    )
    add(
        "--[no-]backtest",
        "forecast the later readings from the earlier ones (default: unless that is slow)",
    )


def members(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "what else is known of the members")
    source = "a table with a row for each member, or an FMU folder with parameters.txt"
    add("--controls PATH", f"what each was run with after the history: {source}")
    add("--parameters PATH", "their model parameters, likewise, or a PEST par.csv")


def questions(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "what to report")
    repeatable = partial(add, action="append")
    if command != "demo":
        help = "forecast under these values of the --controls"
        add("--plan A=1,B=2", help, values.plan, action="extend")
    for usage, help in (
        ("--sum NAME=SERIES", "add the sum of some series, as 'FOPR=WOPR:*'"),
        ("--cumulative NAME=RATE", "add the integral of rates, as FOPT=FOPR or 'WOPT:*=WOPR:*'"),
    ):
        repeatable(usage, f"{help}; repeatable", values.named_series)
    repeatable(
        "--price SERIES=PRICE",
        "add NPV, the value of what is still to flow; repeatable, and negative for a cost",
        values.price,
    )
    add("--discount SHARE", "of NPV, a year, such as 8%% (default: 0)", values.discount)
    repeatable(
        "--limit TEXT",
        "give the chance of passing it, as 'WWPR:P1>50'; for a map, as 'drawdown>2', also the "
        "area past it; repeatable",
    )
    add(
        "--headline SERIES",
        "what the report opens with (default: NPV, or else the oil still to come)",
    )
    add("--title TEXT", "of the report")


def routine(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "reserves")
    add("--reserves SERIES", "give 1P, 2P and 3P of these rates or totals, as 'WOPR:*'")
    add(
        "--economic-limit RATE",
        "a well ends when its rate stays below this; WELL=RATE is for one well; repeatable",
        values.rate_limit,
        action="append",
    )
    help = "add up these wells, as North=P1,P2; repeatable. Or a table of wells and their groups"
    add("--group NAME=WELLS", help, values.group, action="append")
    help = "extend the wells past the end of the runs with a decline, to the limit or the licence"
    add("--tail", help, default=None)
    add("--terminal-decline SHARE", "the tail's slowest, a year (default: 6%%)", values.decline)
    add("--licence-end DATE", "nothing later counts")
    add = _group(parser, "what changed, and cases to carry on with")
    add(
        "--previous PATH",
        "say what changed since then: an earlier result folder, or the readings that it was made "
        "from; repeat it for several files",
        values.not_empty,
        action="append",
    )
    add("--cases N", "choose so many members; 3 gives a low, a mid and a high one", values.count)
    help = (
        "a quantity to choose them by (default: the reserves' series or the headline); repeatable"
    )
    add("--cases-by SERIES", help, action="append")


def case(parser: ArgumentParser, command: str) -> None:
    help = "the oil field (default), or a pumped aquifer with maps"
    _add(parser, "--case", help, choices=("pattern", "aquifer"))
    help = "also leave the oil field's daily volumes of two quarters, and a table of groups"
    _add(parser, "--daily", help, default=None)
    help = "make no forecast, but write the aquifer as MODFLOW 6 runs and logger files"
    _add(parser, "--modflow", help, default=None)


def maps(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "maps")
    if command in ("forecast", "fit"):
        add(
            "--maps QUANTITY",
            "forecast it in every cell: one that the runs hold, such as drawdown or SWAT, or "
            "NAME=FILE for NetCDF, npy or a folder of runs; repeatable",
            values.map_source,
            action="append",
        )
        help = "saved dates or times, first, last, or all (default: up to 6, ending with the last)"
        add("--map-times A,B,...", help, values.times)
        add("--map-layers A,B,...", "numbered from 1 (default: all)", values.layers)
        add("--drawdown-since TIME", "the saved time that it counts from (default: the first)")
    if command != "fit":
        help = "NetCDF (default), GeoTIFF, or GRDECL for ResInsight; repeatable"
        add("--map-format", help, choices=MAP_FORMATS, action="append")
        add("--crs NAME", "the coordinate system that the grid is in, such as EPSG:25832")
        add = _group(parser, "where to measure next")
        help = "map the worth of a new well that reads this map monthly, and choose three sites"
        add("--new-well MAP", help)
        help = "judge it by the area past a limit, as 'drawdown>2' (default: a map's --limit)"
        add("--new-well-for LIMIT", help)
        help = "of its readings (default: the median of the present ones in that unit)"
        add("--new-well-error ERROR", help, values.positive)
        add("--new-well-until TIME", "its last reading (default: at the map's last time)")


def grids(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "reading gridded output")
    add(
        "--wells FILE",
        "a table of name, x and y or row and column, and layer. They are marked on the maps, "
        "and give the series if the runs wrote none",
    )
    _spellings(add, "wells-", has_dates=False)
    add("--grid FILE", "a .grb, EGRID or MODFLOW name file for runs that have none")
    add("--map-dims A,B,...", "the axes of an npy file, as member,time,row,column", values.axes)
    add("--inactive-value NUMBER", "a further marker of inactive cells, such as HNOFLO", float)
    add("--dry-value NUMBER", "a further marker of dry cells, such as HDRY", float)
    help = "what to make of a head below the bottom of its cell (default: dry)"
    add("--below-bottom", help, choices=("dry", "keep"))


def method(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "method")
    if command == "predict":
        add("--seed N", "of all random draws (default: the model's)", values.seed)
        add("--samples N", "how many to draw (default: the model's)", values.several)
        return
    default, settings = "auto", {"default": "auto"}
    if command == "compare":
        default, settings = "the first five; repeat the flag for each", {"action": "append"}
    names = f"{', '.join(METHODS)} (default: {default}). The rae methods train an autoencoder"
    add("--method NAME", names, choices=METHODS, **settings)
    add("--seed N", "of all random draws (default: 0)", values.seed, default=0)
    add("--samples N", "how many to draw (default: one a member)", values.several)
    add(
        "--components N",
        "latent variables of a pca or rae method; for pca, also a share of the variance",
        values.components,
    )
    add("--localize", "esmda: damp weak correlations, for few members")
    add(
        "--[no-]constraints",
        "make samples obey the signs, limits, totals and identities of the prior "
        "(default: all of them for auto, local and hybrid; else signs)",
    )
    add(
        "--[no-]discrepancy",
        "learn from the history how the field differs from its simulator, and allow for that "
        "in the forecast (default: only for auto)",
    )
    add("--device NAME", "where rae trains: auto (default), cpu, cuda or mps")
    if command == "compare":
        help = "the most held-out members to forecast (default: 100)"
        add("--truths N", help, values.several, default=100)


def model(parser: ArgumentParser, command: str) -> None:
    _add(parser, "model MODEL", "from skdsi fit, or a sampler from Python")


def lists(parser: ArgumentParser, command: str) -> None:
    _add(parser, "--all", "do not shorten long lists")


def priors(parser: ArgumentParser, command: str) -> None:
    _add(
        parser,
        "priors PRIORS",
        "the simulated ensemble: a folder of Eclipse, OPM or MODFLOW runs, a table (CSV, "
        "Parquet, Arrow, xlsx), a PEST++ ensemble, npy, npz or mat, or a pattern in quotes",
    )
    add = _group(parser, "reading PRIORS")
    add("--series PATTERN", "only these, as 'WOPR:*'; repeatable", action="append")
    add("--dates A,B,...", "resample to these dates or days", values.times)
    add(
        "--frequency STEP",
        "resample: daily, weekly, monthly, quarterly, yearly, or a step as a number",
    )
    add("--iteration NAME", "which iteration or ensemble, if there are several")
    add(
        "--incomplete",
        "go on although members stop early: leave them out, or set their rates to 0",
        choices=("drop", "shut-in"),
    )
    add("--drop-invalid", "leave out members with NaN or fill values, or diverged")
    add("--[no-]transpose", "whether members are the columns")
    add("--start DATE", "when the simulations start, for a model that counts time")
    add("--time-unit UNIT", "what its times count, such as seconds (default with --start: days)")
    add(
        "--priors-unit NAME=UNIT",
        "a unit that the files do not state, as 'MW*=m'; repeatable",
        values.named_unit,
        action="append",
    )
    _spellings(add, "priors-")


def observations(parser: ArgumentParser, command: str) -> None:
    has_runs = command != "predict"
    _add(
        parser,
        "observations OBSERVATIONS",
        "the measurements: a table of series, date, value and error (one standard deviation), "
        "a production table, a logger's or an agency's file, an ERT file, FMU's observations.yml, "
        "or a PEST table or control file. Of several files, the later one wins",
        nargs="*" if has_runs else "+",
    )
    add = _group(parser, "reading OBSERVATIONS")
    if has_runs:
        help = "in place of a file, take the runs' WOPRH and its kin, up to DATE or to their end"
        add("--history DATE", help, nargs="?", const=True)
    add(
        "--relative-error SHARE",
        "the error of observations that have none, such as 0.1 or 10%%",
        values.share,
    )
    add("--error-floor ERROR", "the smallest error", values.not_negative)
    add(
        "--correlation-length TIME",
        "errors within a series drift over this time; in days if the times are dates",
        values.positive,
    )
    add("--drop-unmatched", "leave out those that the ensemble lacks")
    _spellings(add, "")
    _meanings(_group(parser, "what OBSERVATIONS mean"))


def _meanings(add: Callable[..., None]) -> None:
    def repeatable(usage: str, help: str, read: Any = None) -> None:
        add(usage, f"{help}; repeatable", read, action="append")

    roles = "time, well, series, value, error, unit, flag, hours, days, downtime, reference_level"
    roles += " or ignore"
    repeatable("--column ROLE=HEADING", f"what a column is for: {roles}", values.role)
    add("--name NAME", "of the series, if a file has only one")
    repeatable(
        "--rename OLD=NEW",
        "the ensemble's name for a series, a quantity or a well; or a file of two columns",
        values.pair_or_file,
    )
    help = "a unit that the file leaves out or has wrong, as 'WOPR=Sm3'"
    repeatable("--unit NAME=UNIT", help, values.named_unit)
    help = "the values are volumes for such a period; turn them into rates"
    add("--volumes", help, choices=("day", "month", "year"))
    help = "whether a date begins or ends the period of its rate or volume"
    add("--dated-by", help, choices=("start", "end"))
    add(
        "--basis",
        "whether the simulated rates include downtime, or are those of a flowing well; needs "
        "hours on stream (default: the one that fits the runs)",
        choices=("calendar", "on-stream"),
    )
    repeatable(
        "--reference-level LEVEL",
        "turn depths to water into heads: a number, WELL=NUMBER, or a file of two columns",
        values.level,
    )
    repeatable("--missing MARKER", "a further text or number that stands for no reading")
    repeatable("--rejected FLAG", "a further flag that rejects a reading")


def _spellings(add: Callable[..., None], prefix: str, has_dates: bool = True) -> None:
    add(f"--{prefix}sheet NAME", "the sheet of a workbook")
    add(f"--{prefix}encoding NAME", "of a text file, such as cp1251")
    add(f"--{prefix}decimal MARK", "the decimal mark: . or ,", choices=(".", ","))
    if has_dates:
        add(f"--[no-]{prefix}dayfirst", "whether 02/11/2019 is in November")


def running(parser: ArgumentParser) -> None:
    add = _group(parser, "running")
    add(
        "--jobs N",
        "processes for reading, the local method and checks; -1 is every core "
        "(default: 1, or all for a long read)",
        values.jobs,
    )
    add("-q/--quiet", "print no progress and no summary")
