"""From a path or a pattern to an ensemble.

Each format's module has ``accepts(path)`` and ``read(path, options) -> DataFrame``. The caller
selects series and times from the frame. A file that no module accepts is read as a table.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import keyword_of
from skdsi._data.ensembles.times import describe_entry
from skdsi._data.ensembles.units import conversion, is_known, is_stated
from skdsi._data.measurements.observations import Observations
from skdsi._support.findings import notify, warns
from skdsi._support.messages import closest, excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._alike import said_once
from skdsi.io._assembly.resampling import resample_frame
from skdsi.io._ensembles.files import read_files, read_frame
from skdsi.io._ensembles.modflow_runs import model_times, observation_output
from skdsi.io._grids.discovery import Source as GriddedSource
from skdsi.io._grids.output import Request
from skdsi.io._options import Options, check_patterns, is_wanted
from skdsi.io._summary.cases import read_cases
from skdsi.io._summary.discovery import choose_iteration, expand, find_cases

Source = str | os.PathLike[str]


@warns
def read_ensemble(
    source: Source | Iterable[Source] | pd.DataFrame,
    *,
    series: str | Iterable[str] | None = None,
    dates: Any = None,
    frequency: str | float | None = None,
    iteration: str | int | None = None,
    incomplete: Literal["raise", "drop", "shut-in"] = "raise",
    n_jobs: int | None = None,
    progress: bool | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    transpose: bool | None = None,
    observations: Observations | None = None,
    start: Any = None,
    time_unit: str | None = None,
    units: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read simulation runs, in whichever format they are.

    The formats are Eclipse and OPM summary cases; long and wide tables in CSV, Parquet, Arrow and
    xlsx, or one table for each run; npy, npz and MATLAB arrays; and the ensembles of PESTPP-IES and
    PESTPP-SWP. Nothing is ever unpickled.

    Parameters
    ----------
    source : path, glob pattern, a list of them, or a DataFrame
        A folder is searched for summary cases, or else for MODFLOW 6 runs. Their series are the
        CSV files of the OBS package, with the start date and the unit of time from TDIS. Several
        tables are joined by run name. A DataFrame is read as its file would be.
    series : str or list of str, optional
        Names or patterns such as ``"WOPR:*"``, in any letter case. By default, all.
    dates : list of dates or numbers, optional
        The times to resample to. A rate is taken to apply to the whole step that ends at its time,
        as in a simulator's output. Anything else is interpolated linearly. By default, the report
        dates.
    frequency : str or float, optional
        In place of `dates`: ``"daily"``, ``"weekly"``, ``"monthly"``, ``"quarterly"``,
        ``"yearly"``, a pandas alias, or a step as a number (of days, if the times are dates).
    iteration : str or int, optional
        Which iteration or ensemble to read, when `source` holds several.
    incomplete : {"raise", "drop", "shut-in"}, default="raise"
        What to do with a run that stops early, is empty or is damaged. ``"shut-in"`` sets its rates
        to 0 and keeps its other series at their last value; a run with no values at all is dropped.
    n_jobs : int, optional
        The number of joblib workers that read summary cases. -1 uses every core, which is also the
        default if one core would need over ten seconds.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.
    encoding : str, optional
        The encoding of a text file. UTF-8, UTF-16 and UTF-32 are recognised.
    decimal : {".", ","}, optional
        The decimal mark, if the file does not settle it.
    dayfirst : bool, optional
        Whether 02/11/2019 is in November, if the file does not settle it.
    sheet : str, optional
        The sheet of a workbook, or the array of an npz or MATLAB file, if there are several.
    transpose : bool, optional
        Whether the runs are columns of a table, or the last axis of an array.
    observations : Observations, optional
        Where an observation falls between two of the chosen times, and the simulator wrote steps of
        its own there, its time is added to the ensemble. A sampler would otherwise have to
        interpolate. Frequent observations, such as daily ones, add at most one step a month.
    start : date, optional
        The date on which the runs start, for a model whose times are numbers, as MODFLOW's are. The
        times become dates before `dates`, `frequency` and `observations` act.
    time_unit : str, optional
        The unit of times that are numbers, if the file does not say: ``"seconds"``, ``"minutes"``,
        ``"hours"``, ``"days"``, ``"weeks"``, ``"months"`` or ``"years"``. A year has 365.25 days,
        and a month a twelfth of that. With `start`, the default is days.
    units : dict, optional
        The units that the files do not state, by name, keyword or pattern, as in ``{"MW*": "m"}``.
        If several keys match a series, the most specific one is used. Observations are converted to
        these units.

    Returns
    -------
    DataFrame of shape (n_runs, n_columns)
        float64, indexed by run name. The columns are ``(series, time)``, or plain names if the file
        has no times. ``attrs["units"]`` maps series to units, ``attrs["dropped"]`` maps runs that
        were left out to the reason, and ``attrs["start"]``, if it is known, is the start of the
        simulations as ISO text. ``attrs["time_unit"]`` is the unit of the times, if they are
        numbers and the file says so.

    Raises
    ------
    InputError
        If the files are damaged, inconsistent or ambiguous.

    See Also
    --------
    read_observations, write_ensemble

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skdsi.io import read_ensemble
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "runs.csv")
    ...     _ = path.write_text("REAL,DAYS,FOPT\\n0,30,90\\n0,60,150\\n1,30,80\\n1,60,120\\n")
    ...     read_ensemble(path, dates=[45, 60])["FOPT"]
    time       45     60
    member
    0       120.0  150.0
    1       100.0  120.0
    """
    series = None if series is None else tuple(map(str, _listed(series)))
    dates = None if dates is None else _listed(dates)
    options = Options.among(locals())
    if not isinstance(observations, Observations | None):
        raise InputError("observations must be a skdsi.Observations.")
    if isinstance(source, pd.DataFrame):
        frame = _select(read_frame(source, options), "The table", options)
    else:
        frame = _read_paths(_listed(source), options)
    if units:
        frame.attrs["units"] = _with_units(frame, units)
    dropped = frame.attrs.get("dropped", {})
    numbered = frame.index.dtype.kind == "i"
    frame.attrs["dropped"] = {
        int(name) if numbered and name.isdecimal() else name: why for name, why in dropped.items()
    }
    gaps = np.isnan(frame.to_numpy())
    if (members := gaps.any(axis=1)).any():
        label = frame.columns[gaps[members.argmax()].argmax()]
        column = excerpt(describe_entry(*label) if isinstance(label, tuple) else label)
        notify(
            "empty-cells",
            f"Runs {listing(frame.index[members])} have empty cells or NaN, which are kept as "
            f"NaN. The first is in {column}.",
        )
    return frame


def _listed(items: Any) -> list[Any]:
    return list(items) if np.iterable(items) and not isinstance(items, str) else [items]


def _with_units(frame: pd.DataFrame, given: Mapping[str, str]) -> dict[str, str]:
    """The file's units, and the user's for the series that it gives none that we know."""
    names, stated = list(frame.columns.unique(level=0)), frame.attrs.get("units", {})
    chosen: dict[str, tuple[str, str]] = {}
    for key in sorted(
        given, key=lambda key: len(str(key).replace("*", "")) - ("*" in str(key)) / 2
    ):
        asked, pattern = option("units", {key: given[key]}), [str(key)]
        if not isinstance(given[key], str) or not given[key].strip():
            raise InputError(f"{asked} gives no unit. Write it as text, such as m or m3/day.")
        own = [
            name
            for name in names
            if is_wanted(name, pattern) or is_wanted(keyword_of(name), pattern)
        ]
        if not own:
            raise InputError(f"{asked} matches no series that was read. {closest(key, names)}")
        chosen |= dict.fromkeys(own, (given[key].strip(), asked))
    for name, (unit, asked) in chosen.items():
        if not is_stated(own_unit := stated.get(name)) or conversion(own_unit, unit) == 1:
            continue
        conflict = f"The ensemble has {excerpt(name)} in {excerpt(own_unit)}"
        if is_known(own_unit):
            raise InputError(f"{conflict}, against {asked}. Name only the series that lack a unit.")
        notify("replaced-unit", f"{conflict}, which is read as {unit}.", [name], harmless=True)
    return stated | {name: unit for name, (unit, _) in chosen.items()}


def _read_paths(sources: list[Any], options: Options) -> pd.DataFrame:
    if not sources or not all(isinstance(each, str | os.PathLike) for each in sources):
        raise InputError(f"The source must be a path or a list of paths, not {excerpt(sources)}.")
    paths = [path for each in sources for path in expand(os.path.expanduser(each))]
    specs, realizations = find_cases(paths)
    if specs:
        specs = choose_iteration(specs, options.iteration, listing(sources))
        return read_cases(specs, realizations, options)
    dropped: dict[str, str] = {}
    where = listing(paths)
    if folder := next((path for path in paths if path.is_dir()), None):
        found = GriddedSource([path for path in paths if path.is_dir()], Request())
        tables, dropped = observation_output(found, options.iteration, options.incomplete)
        if not tables:
            raise InputError(_refusal(folder, bool(found.files)))
        paths = tables + [path for path in paths if not path.is_dir()]
        stated = model_times(found).items()
        options = replace(options, **{k: v for k, v in stated if getattr(options, k) is None})
    with said_once(paths):
        frame = read_files(list(dict.fromkeys(paths)), options)
    frame.attrs["dropped"] = frame.attrs.get("dropped", {}) | dropped
    return _select(frame, where, options)


def _refusal(folder: Path, is_gridded: bool) -> str:
    files = sorted(path.name for path in folder.iterdir() if path.is_file())
    advice = f"Name one of its files, or a pattern for several: {listing(files)}."
    if not files:
        advice = f"For a table in each run's folder, give a pattern: '{folder}/*/heads.csv'."
    if is_gridded:
        advice += " For series from its gridded output, use read_maps and then series_at_wells."
    return (
        f"{folder} holds no summary cases (.SMSPEC or .FSMSPEC), and no MODFLOW 6 runs with "
        f"observation output. {advice}"
    )


def _select(frame: pd.DataFrame, where: str, options: Options) -> pd.DataFrame:
    if not frame.shape[1]:
        raise InputError(f"{where} holds no values. Check that it is an ensemble.")
    if options.series:
        names = frame.columns.get_level_values(0)
        check_patterns(options.series, list(names.unique()))
        wanted = [name for name in names.unique() if is_wanted(name, options.series)]
        frame = frame.loc[:, names.isin(wanted)]
    if options.dates is not None or options.frequency is not None:
        frame = resample_frame(frame, options)
    if frame.columns.nlevels == 2:
        frame.columns = frame.columns.remove_unused_levels()
    present, units = set(frame.columns.unique(level=0)), frame.attrs.get("units", {})
    frame.attrs["units"] = {name: unit for name, unit in units.items() if name in present}
    return frame
