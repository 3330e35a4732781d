"""Which files make up a result, whether they can be written, and the saving of its figures."""

import os
import re
from argparse import Namespace
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Literal

import matplotlib
import numpy as np
import pandas as pd

from skdsi import io, plotting
from skdsi._commands.console import Console
from skdsi._commands.destination import Destination
from skdsi._commands.flags import FORMATS
from skdsi._commands.record import recorded_files, sources_of
from skdsi._results.posterior import Posterior
from skdsi._support.findings import notify
from skdsi.exceptions import InputError
from skdsi.io._scratch import clear_abandoned, temporary_folder

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384
# The margins of a panel, in inches.
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.9, 0.25, 0.32, 0.27


def reserve(
    args: Namespace,
    record: str,
    fixed: Collection[str],
    tables: Collection[str],
    optional: Collection[str] = (),
    optional_like: re.Pattern[str] | None = None,
) -> Destination:
    """Claim the `fixed` names, and the `tables` in the chosen format, in the output folder.

    The `optional` names, and those `optional_like` a pattern, are those that
    an earlier result may have had too.
    """
    # A killed command may have moved the record aside.
    clear_abandoned(args.output)
    # A check that is switched off writes no table.
    wanted = [table for table in tables if vars(args).get(table) is not False]
    names = [*fixed, *(f"{table}.{args.format}" for table in wanted), record]
    variants = [f"{table}.{suffix}" for table in tables for suffix in FORMATS]
    listed = recorded_files(args.output / record)
    earlier = [name for name in (*variants, *optional) if name in listed]
    earlier += filter(optional_like.fullmatch, map(str, listed)) if optional_like else ()
    inputs = sources_of(args)
    destination = Destination(args.output, names, args.overwrite, inputs, earlier)
    _try_writing(pd.DataFrame({"series": [0.0]}), args.format, "wide")
    for name in variants:
        if name not in (*names, *listed) and os.path.lexists(args.output / name):
            message = f"{args.output / name} is no part of this result, and is left as it is."
            notify("other-file", message, harmless=True)
    return destination


def save_plot(plot: Callable[[], Any], path: Path, console: Console) -> None:
    """`plot` draws a new figure, and returns its axes."""
    matplotlib.use("agg")
    from matplotlib import pyplot

    # A name such as "$x" is no formula, and a letter that the font lacks is no fault in a forecast.
    with matplotlib.rc_context({"text.parse_math": False}), console.ignoring_libraries():
        figure = np.ravel(plot())[0].figure
        try:
            figure.savefig(path, dpi=130)
        finally:
            pyplot.close(figure)


def plot_panels(posterior: Posterior, truth: pd.Series | None) -> Any:
    """The forecast's panels, with set margins. Measuring all their text would double the time."""
    with matplotlib.rc_context({"axes.titley": 1.0}):
        axes = plotting.plot_forecast(posterior, truth=truth)
    figure = axes[0].figure
    n_down, n_across = axes[0].get_gridspec().get_geometry()
    width, height = figure.get_size_inches()
    legend = figure.legends[0].get_window_extent().height / figure.dpi + _ABOVE
    below = _BELOW * (2 if any(each.get_xlabel() for each in axes) else 1)
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=_LEFT / width,
        right=1 - _RIGHT / width,
        bottom=(legend + below) / height,
        top=1 - _ABOVE / height,
        wspace=_LEFT / ((width - _RIGHT) / n_across - _LEFT),
        hspace=(_ABOVE + below) / ((height - legend) / n_down - _ABOVE - below),
    )
    return axes


def check_samples_fit(args: Namespace, priors: pd.DataFrame, n_samples: int) -> None:
    """Refuse a format or a layout that cannot hold samples of `priors`."""
    if args.format == "xlsx":
        _check_sheet(priors.columns, n_samples, args.layout)
    if (args.format, args.layout) != ("csv", "wide"):
        _try_writing(priors.iloc[:1], args.format, args.layout)


def _check_sheet(columns: pd.Index, n_samples: int, layout: str) -> None:
    shape = n_samples, len(columns) + 1
    if layout == "fmu":
        n_series, n_times = (columns.get_level_values(level).nunique() for level in (0, -1))
        shape = n_samples * n_times, n_series + 2
    for table, (n_rows, n_columns) in (("samples", shape), ("percentiles", (len(columns), 1))):
        if n_rows > _SHEET_ROWS or n_columns > _SHEET_COLUMNS:
            size = f"{n_rows:,} rows" if n_rows > _SHEET_ROWS else f"{n_columns:,} columns"
            raise InputError(
                f"The {table} need {size}, but xlsx holds {_SHEET_ROWS:,} rows by "
                f"{_SHEET_COLUMNS:,} columns. Use --format parquet or csv, or fewer --series."
            )


def _try_writing(frame: pd.DataFrame, suffix: str, layout: Literal["wide", "fmu", "pest"]) -> None:
    """Writing one row finds a missing package, or a name that the format cannot hold."""
    with temporary_folder() as folder:
        io.write_ensemble(frame, Path(folder, f"samples.{suffix}"), layout=layout)
