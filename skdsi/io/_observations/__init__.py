"""From a file to observations.

Each format's module has ``accepts(path)`` and ``read(path, options) -> Readings``. A file that no
module accepts is read as a table, unless it begins as ERT's files do.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from skdsi._data.measurements.observations import Observations
from skdsi._support.findings import warns
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._alike import said_once
from skdsi.io._observations.files import File, list_files, name_of, read_files
from skdsi.io._observations.meaning import understand
from skdsi.io._observations.meaning.completion import to_observations
from skdsi.io._observations.meaning.names import new_names
from skdsi.io._observations.meaning.understood import Understood
from skdsi.io._options import Options

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Account: TypeAlias = tuple[File, list[tuple[str, str]]]


@warns
def read_observations(
    source: Source | Iterable[Source],
    *,
    relative_error: float | None = None,
    error_floor: float | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    name: str | None = None,
    rename: Mapping[str, str] | str | os.PathLike[str] | None = None,
    units: Mapping[str, str] | None = None,
    volumes: Literal["day", "month", "year"] | None = None,
    dated_by: Literal["start", "end"] | None = None,
    basis: Literal["calendar", "on-stream"] | None = None,
    reference_level: float | Mapping[str, float] | str | os.PathLike[str] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    rejected: str | Sequence[str] | None = None,
) -> Observations:
    """Read observations and their errors, in whichever format they are.

    The formats are tables in CSV, xlsx, Parquet and Arrow, with a row for each value (``series``,
    ``date``, ``value``, ``error``), for each time, or for each well and time; ResInsight's and RSM
    tables; ERT observation files; what fmuobs writes; and PEST's tables and control files.

    Parameters
    ----------
    source : path, glob pattern, DataFrame, or a list of them
        The files, or tables that are laid out as a file would be. An observation that is in several
        files counts once. The later file is used, and a warning says so if its value differs.
    relative_error : float, optional
        The error of an observation that has none, as a share of its value: 0.1 is 10 %.
    error_floor : float, optional
        The smallest error of any observation. Without `relative_error`, it is also the error of
        observations that have none.
    encoding : str, optional
        The encoding of a text file. UTF-8, UTF-16 and UTF-32 are recognised.
    decimal : {".", ","}, optional
        The decimal mark, if the file does not settle it.
    dayfirst : bool, optional
        Whether 02/11/2019 is in November, if the file does not settle it.
    sheet : str, optional
        The sheet of a workbook, if there are several.
    columns : dict, optional
        The heading, or the list of headings, of the columns whose role is not clear from the file.
        The roles are "time", "well", "series", "value", "error", "unit", "flag", "hours" or "days"
        (on stream), "downtime" (in hours), "reference_level" and "ignore".
    name : str, optional
        The name of the series, if the file holds one and does not name it.
    rename : dict or path, optional
        Maps the file's names of series, quantities or wells to the ensemble's, as in
        ``{"Oil": "WOPR", "15/9-F-12": "F12"}``. A file has two columns, the old and the new.
    units : dict, optional
        The unit of a series, a quantity or a pattern, if the file leaves it out or has it wrong.
    volumes : {"day", "month", "year"}, optional
        Says that the values are volumes for each day, month or year. Each becomes a rate, by the
        real length of its period, and is dated by the period's end. Totals, pressures and ratios
        stay as they are.
    dated_by : {"start", "end"}, optional
        "start" moves a rate that is dated by the start of its period to the end. "end" says that
        the date of a volume is the moment that its period ends; by default it lies within it.
    basis : {"calendar", "on-stream"}, optional
        Whether the simulator's rates include the downtime, or are those of a well while it flows.
        The downtime is taken from the hours on stream, or else from the zeros among daily rates.
        By default, a sampler picks the one that fits the runs.
    reference_level : float, dict or path, optional
        The level that depths to water are measured down from: one for all, one for each well or
        series, or a file of those in two columns. The head is the level less the depth.
    missing : str, float or list, optional
        Further markers for a missing value.
    rejected : str or list, optional
        Further quality flags that mark an observation as not to be used.

    Returns
    -------
    Observations
        Labelled by ``(series, time)``, or by name where there is no time, with their errors as
        standard deviations in ``noise``. Times that are numbers stay numbers. Units that the file
        states are kept, and a sampler converts to the ensemble's. Inequalities are in ``at_most``
        and ``at_least``.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or an observation has no usable error.

    See Also
    --------
    read_ensemble

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skdsi.io import read_observations
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rates.csv")
    ...     _ = path.write_text("series;date;value\\nFOPR;31.01.2020;412,5\\nFWPR;31.01.2020;0\\n")
    ...     read_observations(path, relative_error=0.1, error_floor=2).to_frame()
      series       time  value  error
    0   FOPR 2020-01-31  412.5  41.25
    1   FWPR 2020-01-31    0.0   2.00
    """
    options = Options.among(locals())
    return to_observations(read_understood(source, options), options)


def read_understood(
    source: Any, options: Options, accounts: list[Account] | None = None
) -> Understood:
    """All but the errors. `accounts` gets each file that is read, with `Readings.account`."""
    files, parts = list_files(source), []
    options = replace(options, rename=new_names(options) or None)
    with said_once(map(name_of, files)):
        for file, readings in read_files(files, options):
            parts += [readings] * bool(len(readings))
            if accounts is not None:
                accounts.append((file, readings.account))
        if any(not np.isnan(readings.values).all() for readings in parts):
            understood = understand(parts, options)
            if not np.isnan(understood.values).all():
                return understood
    raise InputError(
        f"{listing(map(name_of, files))} holds no measured value of a series at a time, or none "
        "with a positive weight. Check the file."
    )
