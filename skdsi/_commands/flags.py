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
    add("--overwrite", "replace an earlier result; other files in the folder are kept")
    if command != "fit":
        add(
            "--format",
            "the file format of the tables (default: csv)",
            choices=FORMATS,
            default="csv",
        )
    if command in ("fit", "compare"):
        return
    layouts = "a row for each sample (default), FMU's long table, or a PEST++ ensemble"
    add(
        "--layout",
        f"how the samples are written: {layouts}",
        choices=("wide", "fmu", "pest"),
        default="wide",
    )
    add(
        "--export",
        "also write an Excel workbook, summary files for ResInsight, or FMU's Arrow files; "
        "repeatable",
        choices=("workbook", "summary", "arrow"),
        action="append",
    )
    add(
        "--[no-]calibration",
        "the calibration check: forecast held-out runs, to see whether the bands from P10 to P90 "
        "hold (default: yes, on a part of the input if that is large)",
    )
    add(
        "--[no-]backtest",
        "the backtest: cut the history, forecast the rest of it, and compare that with what was "
        "observed (default: yes, unless it would be slow)",
    )


def members(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "what else is known about the runs")
    source = "a table with a row for each run, or an FMU folder with parameters.txt"
    add(
        "--controls PATH",
        f"the controls, such as pumping rates, that each run used after the history: {source}",
    )
    add(
        "--parameters PATH",
        "the model parameters of each run, given as for --controls or as a PEST par.csv",
    )


def questions(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "what to report")
    repeatable = partial(add, action="append")
    if command != "demo":
        help = "forecast under these values of the --controls"
        add("--plan A=1,B=2", help, values.plan, action="extend")
    for usage, help in (
        ("--sum NAME=SERIES", "add a series that is the sum of others, as in 'FOPR=WOPR:*'"),
        (
            "--cumulative NAME=RATE",
            "add the cumulative of a rate, as in FOPT=FOPR or 'WOPT:*=WOPR:*'",
        ),
    ):
        repeatable(usage, f"{help}; repeatable", values.named_series)
    repeatable(
        "--price SERIES=PRICE",
        "the price of a unit of volume, as in FOPR=400, or a cost if negative. This adds the net "
        "present value (NPV) of what is still to flow; repeatable",
        values.price,
    )
    add(
        "--discount SHARE",
        "the yearly discount rate of the NPV, such as 8%% (default: 0)",
        values.discount,
    )
    repeatable(
        "--limit TEXT",
        "report the chance of passing a limit, such as 'WWPR:P1>50'. For a map, as in "
        "'drawdown>2', also report the area that is past the limit; repeatable",
    )
    add(
        "--headline SERIES",
        "the quantity that the report opens with (default: the NPV if there are prices, or else "
        "the oil still to come)",
    )
    add("--title TEXT", "the title of the report")


def routine(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "reserves")
    add(
        "--reserves SERIES",
        "report the low, best and high volumes (1P, 2P and 3P) of these rates or totals, such as "
        "'WOPR:*'",
    )
    add(
        "--economic-limit RATE",
        "stop counting a well once its rate stays below this. Write WELL=RATE to set the limit of "
        "one well; repeatable",
        values.rate_limit,
        action="append",
    )
    help = (
        "also report the reserves of a group of wells, as in North=P1,P2; repeatable. Or give a "
        "file with a table of wells and their groups"
    )
    add("--group NAME=WELLS", help, values.group, action="append")
    help = (
        "extend each well past the end of the runs with an Arps decline, until the economic limit "
        "or the end of the licence"
    )
    add("--tail", help, default=None)
    add(
        "--terminal-decline SHARE",
        "the slowest yearly decline that --tail may use (default: 6%%)",
        values.decline,
    )
    add("--licence-end DATE", "leave production after this date out of the reserves")
    add = _group(parser, "changes since an earlier forecast, and representative runs")
    add(
        "--previous PATH",
        "explain what changed since an earlier forecast. Give its result folder, or the "
        "observations that it was made from; repeat the flag for several files",
        values.not_empty,
        action="append",
    )
    add(
        "--cases N",
        "choose N runs that fit the history and span the forecast, for further simulation; 3 "
        "gives a low, a mid and a high case",
        values.count,
    )
    help = (
        "a quantity to choose the cases by (default: the series of --reserves, or else the "
        "headline); repeatable"
    )
    add("--cases-by SERIES", help, action="append")


def case(parser: ArgumentParser, command: str) -> None:
    help = (
        "which example: an oil field with a pattern waterflood (default), or a pumped aquifer with "
        "maps"
    )
    _add(parser, "--case", help, choices=("pattern", "aquifer"))
    help = (
        "also write the oil field's daily volumes for two quarters, and a table of groups of "
        "wells, to practise with"
    )
    _add(parser, "--daily", help, default=None)
    help = "make no forecast, but write the aquifer as MODFLOW 6 runs and logger files"
    _add(parser, "--modflow", help, default=None)


def maps(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "maps")
    if command in ("forecast", "fit"):
        add(
            "--maps QUANTITY",
            "forecast this quantity in every cell of the grid. Name one that the runs hold, such "
            "as drawdown or SWAT, or write NAME=FILE for a NetCDF file, an npy file or a folder "
            "of runs; repeatable",
            values.map_source,
            action="append",
        )
        help = (
            "the times to map: dates or times that the runs saved, or first, last or all (default: "
            "up to 6, ending with the last)"
        )
        add("--map-times A,B,...", help, values.times)
        add(
            "--map-layers A,B,...",
            "the layers to map, numbered from 1 (default: all)",
            values.layers,
        )
        add(
            "--drawdown-since TIME",
            "the saved time from which drawdown is counted (default: the first)",
        )
    if command != "fit":
        help = (
            "the file format of the maps: NetCDF (default), GeoTIFF, or GRDECL for ResInsight; "
            "repeatable"
        )
        add("--map-format", help, choices=MAP_FORMATS, action="append")
        add("--crs NAME", "the coordinate system that the grid is in, such as EPSG:25832")
        add = _group(parser, "where to measure next")
        help = (
            "show where a new well that measures this map's quantity every month would narrow the "
            "forecast most, and choose three sites"
        )
        add("--new-well MAP", help)
        help = (
            "choose the sites that best narrow the area past this limit, such as 'drawdown>2' "
            "(default: a map's --limit, if there is no --headline or --price; else the headline)"
        )
        add("--new-well-for LIMIT", help)
        help = (
            "the observation error of the new well (default: the median error of the existing "
            "observations in the same unit)"
        )
        add("--new-well-error ERROR", help, values.positive)
        add(
            "--new-well-until TIME",
            "the time of the new well's last observation (default: the map's last time)",
        )


def grids(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "how gridded output is read")
    add(
        "--wells FILE",
        "a table with each well's name, its x and y or its row and column, and its layer. The "
        "wells are marked on the maps. If the runs wrote no series, these are taken from the "
        "wells' cells",
    )
    _spellings(add, "wells-", has_dates=False)
    add(
        "--grid FILE",
        "the grid, for runs that have no grid file: a .grb, EGRID or MODFLOW name file",
    )
    add(
        "--map-dims A,B,...",
        "the axes of an npy file in order, as in member,time,row,column",
        values.axes,
    )
    add("--inactive-value NUMBER", "another value that marks inactive cells, such as HNOFLO", float)
    add("--dry-value NUMBER", "another value that marks dry cells, such as HDRY", float)
    help = "whether a head below the bottom of its cell is read as dry (default), or is kept"
    add("--below-bottom", help, choices=("dry", "keep"))


def method(parser: ArgumentParser, command: str) -> None:
    add = _group(parser, "method")
    if command == "predict":
        add("--seed N", "the seed of all random draws (default: the model's)", values.seed)
        add(
            "--samples N",
            "how many samples (possible futures) to draw (default: the model's)",
            values.several,
        )
        return
    default, settings = "auto", {"default": "auto"}
    if command == "compare":
        default, settings = "the first five; repeat the flag for each", {"action": "append"}
    names = (
        f"how the samples are drawn: {', '.join(METHODS)} (default: {default}). auto chooses a "
        "method that suits your runs and observations. The pca methods first compress the runs "
        "to principal components, and the rae methods compress them with an autoencoder"
    )
    add("--method NAME", names, choices=METHODS, **settings)
    add("--seed N", "the seed of all random draws (default: 0)", values.seed, default=0)
    add(
        "--samples N",
        "how many samples (possible futures) to draw (default: as many as there are runs)",
        values.several,
    )
    add(
        "--components N",
        "how many latent variables a pca or rae method compresses each run to. For pca, a number "
        "below 1 is the share of the variance to keep",
        values.components,
    )
    add(
        "--localize",
        "for the esmda methods: damp weak correlations, which are mostly chance when there are "
        "few runs",
    )
    add(
        "--[no-]constraints",
        "make the samples obey the signs, limits, totals and mass balances that all runs obey "
        "(default: all of these for auto, local and hybrid, and only the signs for other methods)",
    )
    add(
        "--[no-]discrepancy",
        "learn from the history how the real field differs from every run, and allow for that in "
        "the forecast (default: only for the method auto)",
    )
    add("--device NAME", "where the autoencoder is trained: auto (default), cpu, cuda or mps")
    if command == "compare":
        help = "the most held-out runs to forecast (default: 100)"
        add("--truths N", help, values.several, default=100)


def model(parser: ArgumentParser, command: str) -> None:
    _add(
        parser,
        "model MODEL",
        "a file written by skdsi fit, or a fitted sampler saved from Python with joblib",
    )


def lists(parser: ArgumentParser, command: str) -> None:
    _add(parser, "--all", "do not shorten long lists")


def priors(parser: ArgumentParser, command: str) -> None:
    _add(
        parser,
        "priors PRIORS",
        "the ensemble of simulation runs: a folder of Eclipse, OPM or MODFLOW runs, a table (CSV, "
        "Parquet, Arrow, xlsx), a PEST++ ensemble, an npy, npz or mat file, or a file pattern in "
        "quotes",
    )
    add = _group(parser, "how PRIORS is read")
    add("--series PATTERN", "read only these series, such as 'WOPR:*'; repeatable", action="append")
    add("--dates A,B,...", "resample the runs to these dates or days", values.times)
    add(
        "--frequency STEP",
        "resample the runs to a regular step: daily, weekly, monthly, quarterly, yearly, or a "
        "number",
    )
    add("--iteration NAME", "which iteration or ensemble to read, if there are several")
    add(
        "--incomplete",
        "what to do with runs that stop early: leave them out, or set their rates to 0 from then "
        "on (default: stop with an error)",
        choices=("drop", "shut-in"),
    )
    add("--drop-invalid", "leave out runs that hold NaN or fill values, or that have diverged")
    add("--[no-]transpose", "whether the runs are the columns of the table, and not its rows")
    add(
        "--start DATE", "the date on which the runs start, if their times are numbers and not dates"
    )
    add(
        "--time-unit UNIT",
        "the unit of the runs' times, such as seconds (default with --start: days)",
    )
    add(
        "--priors-unit NAME=UNIT",
        "the unit of series whose files state none, as in 'MW*=m'; repeatable",
        values.named_unit,
        action="append",
    )
    _spellings(add, "priors-")


def observations(parser: ArgumentParser, command: str) -> None:
    has_runs = command != "predict"
    _add(
        parser,
        "observations OBSERVATIONS",
        "the measured values: a table of series, date, value and error (one standard deviation), "
        "a production table, a logger's or an agency's file, an ERT file, FMU's observations.yml, "
        "or a PEST table or control file. If several files hold the same observation, the later "
        "file is used",
        nargs="*" if has_runs else "+",
    )
    add = _group(parser, "how OBSERVATIONS are read")
    if has_runs:
        help = (
            "in place of a file, take the observations from the runs' history vectors (WOPRH, "
            "WWPRH and so on), up to DATE or to the end of the history"
        )
        add("--history DATE", help, nargs="?", const=True)
    add(
        "--relative-error SHARE",
        "the error (one standard deviation) of observations that have none, as a share of their "
        "value, such as 0.1 or 10%%",
        values.share,
    )
    add(
        "--error-floor ERROR",
        "the smallest error that any observation may have, in its own unit",
        values.not_negative,
    )
    add(
        "--correlation-length TIME",
        "treat the errors within a series as correlated over this length of time, as from a "
        "drifting meter; in days if the times are dates",
        values.positive,
    )
    add("--drop-unmatched", "leave out observations at series or times that the runs do not have")
    _spellings(add, "")
    _meanings(_group(parser, "what OBSERVATIONS mean"))


def _meanings(add: Callable[..., None]) -> None:
    def repeatable(usage: str, help: str, read: Any = None) -> None:
        add(usage, f"{help}; repeatable", read, action="append")

    roles = "time, well, series, value, error, unit, flag, hours, days, downtime, reference_level"
    roles += " or ignore"
    repeatable(
        "--column ROLE=HEADING",
        f"say what a column holds, as in time=DATEPRD. The roles are {roles}",
        values.role,
    )
    add("--name NAME", "the name of the series, for a file that holds only one")
    repeatable(
        "--rename OLD=NEW",
        "change the name of a series, a quantity or a well to the one that the runs use, as in "
        "Oil=WOPR. Or give a file of old and new names",
        values.pair_or_file,
    )
    help = "a unit that the file leaves out or has wrong, as in 'WOPR=Sm3'"
    repeatable("--unit NAME=UNIT", help, values.named_unit)
    help = "the values are volumes for each day, month or year, and are to be turned into rates"
    add("--volumes", help, choices=("day", "month", "year"))
    help = "whether a date begins or ends the period of its rate or volume"
    add("--dated-by", help, choices=("start", "end"))
    add(
        "--basis",
        "whether the simulated rates include downtime (calendar), or are those of a well while it "
        "flows (on-stream). This needs the hours on stream (default: whichever fits the runs "
        "better)",
        choices=("calendar", "on-stream"),
    )
    repeatable(
        "--reference-level LEVEL",
        "turn depths to water into heads, given the level that they are measured from: a number, "
        "WELL=NUMBER, or a file of two columns",
        values.level,
    )
    repeatable(
        "--missing MARKER", "another text or number that marks a missing value, such as -999"
    )
    repeatable(
        "--rejected FLAG", "another quality flag that marks an observation as not to be used"
    )


def _spellings(add: Callable[..., None], prefix: str, has_dates: bool = True) -> None:
    add(f"--{prefix}sheet NAME", "which sheet of a workbook to read")
    add(f"--{prefix}encoding NAME", "the encoding of a text file, such as cp1251")
    add(f"--{prefix}decimal MARK", "the decimal mark: . or ,", choices=(".", ","))
    if has_dates:
        add(
            f"--[no-]{prefix}dayfirst",
            "whether the day comes first in dates, so that 02/11/2019 is in November",
        )


def running(parser: ArgumentParser) -> None:
    add = _group(parser, "processes and progress")
    add(
        "--jobs N",
        "how many processes to use for reading the runs, the local method and the checks; -1 is "
        "every core. By default every core is used, unless the work takes only a few seconds",
        values.jobs,
    )
    add("-q/--quiet", "print no progress and no summary")
