"""From gridded output to a labelled array of maps.

Each format's module has ``SUFFIXES``, and a ``read`` that gives an `Output` for each quantity.
"""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from skdsi._support.checks import require
from skdsi._support.findings import warns
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._files import check_file
from skdsi.io._grids.discovery import Source, grid_quantities
from skdsi.io._grids.output import Request
from skdsi.io._grids.stacking import Stack
from skdsi.io._options import Options

if TYPE_CHECKING:
    import xarray

__all__ = ["grid_quantities", "read_maps"]

PathLike = str | os.PathLike[str]


@warns
def read_maps(
    source: PathLike | Iterable[PathLike],
    quantity: str | None = None,
    *,
    times: Any = None,
    layers: int | str | Iterable[int | str] | None = None,
    since: Any = None,
    iteration: str | int | None = None,
    incomplete: Literal["raise", "drop", "shut-in"] = "raise",
    start: Any = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
    grid: PathLike | None = None,
    dims: Sequence[str] | None = None,
    inactive: float | None = None,
    dry: float | None = None,
    below_bottom: Literal["dry", "keep"] = "dry",
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> "xarray.DataArray":
    """Read one quantity in every cell of every run.

    The formats are MODFLOW's and MT3D's binary heads and concentrations, the INIT and restart files
    of Eclipse and OPM, NetCDF and npy. Nothing is ever unpickled. It needs the extra ``maps``.

    Parameters
    ----------
    source : path, glob pattern, or a list of them
        A folder of runs, a file for each run, or one NetCDF or npy file for all. The runs are named
        as `read_ensemble` names them.
    quantity : str, optional
        Such as ``"head"``, ``"drawdown"``, ``"concentration"``, ``"PRESSURE"``, ``"SOIL"``,
        ``"PERMX"`` or a NetCDF variable, in any letter case. By default the head, or the only one.
    times : date, number, "first", "last" or a list of them, optional
        Which of the saved times to read; maps are never interpolated. If the runs have dates, a
        number counts days from the start. By default, all that the runs share.
    layers : int, "first", "last" or a list of them, optional
        Which layers to read, numbered from 1. By default, all.
    since : date or number, optional
        The saved time whose heads a drawdown counts from. By default, the first.
    iteration : str or int, optional
        Which iteration to read, when `source` holds several.
    incomplete : {"raise", "drop", "shut-in"}, default="raise"
        What to do with a run that stops early, lacks the quantity or is damaged. ``"shut-in"``
        repeats its last map; a run with no map at all is dropped.
    start : date, optional
        The date on which the runs start, if their times are numbers and no TDIS file gives it.
    time_unit : str, optional
        The unit of those numbers, as in `read_ensemble`.
    dayfirst : bool, optional
        Whether 02/11/2019 in `times`, `since` or `start` is in November.
    grid : path, optional
        One grid for all runs, in place of their own: a ``.grb`` or EGRID file, or the name file of
        a MODFLOW-2005 or NWT model.
    dims : list of str, optional
        The axes of an npy file, or of a NetCDF variable with unusual names, in order. They are
        among ``"member"``, ``"time"``, ``"layer"``, ``"row"``, ``"column"`` and ``"cell"``.
    inactive, dry : float, optional
        Further values that mark such cells, such as an older model's HNOFLO and HDRY.
    below_bottom : {"dry", "keep"}, default="dry"
        What to make of a head below the bottom of a convertible cell, as the Newton formulation
        of MODFLOW 6 writes it.
    cache : path, optional
        An npy file to write the values to, which replaces any file of that name. The array is then
        memory-mapped from that file. Without it, maps of over 256 MiB go to a temporary file.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.

    Returns
    -------
    xarray.DataArray
        Its axes are ``member``; ``time`` and ``layer``, if the quantity has them; and ``row`` and
        ``column``, or ``cell``. All but the first two are numbered from 1. An inactive cell is NaN,
        and a dry one is -inf, or +inf in a drawdown. If the grid is known, the coordinates ``x``,
        ``y`` and ``area`` and ``attrs["corners"]`` describe it. ``attrs["dropped"]`` maps runs that
        were left out to the reason.

    Raises
    ------
    InputError
        If the files are damaged, their grids differ, or they lack the quantity or a time.

    See Also
    --------
    read_ensemble, series_at_wells

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from skdsi.io import read_maps
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for run in range(3):
    ...         np.save(pathlib.Path(folder, f"logk_{run}.npy"), np.full((4, 5), run / 2))
    ...     logk = read_maps(folder)
    >>> logk.name, dict(logk.sizes)
    ('logk', {'member': 3, 'row': 4, 'column': 5})
    """
    options = Options.among(locals())
    require("xarray", "Reading maps")
    if not isinstance(quantity, str | None):
        raise InputError(f"quantity must be one name, such as 'head', not {excerpt(quantity)}.")
    is_drawdown = (quantity or "").casefold() == "drawdown"
    if since is not None and not is_drawdown:
        raise InputError(
            f"{option('since')} is for {option('quantity', 'drawdown')}. Leave it out."
        )
    grid, cache = (
        None if each is None else Path(each).expanduser().absolute() for each in (grid, cache)
    )
    if grid is not None:
        check_file(grid)
    if cache is not None and cache.suffix != ".npy":
        raise InputError(f"{option('cache', cache.name)} must end in .npy.")
    request = Request(grid, None if dims is None else tuple(dims), inactive, dry, below_bottom)
    found = Source(source, request, without=cache)
    stack = Stack(found.members(quantity, iteration, since), options)
    name = stack.example.quantity
    if is_drawdown and name.casefold() == "head":
        name, since = "drawdown", "first" if since is None else since
    elif quantity is not None and quantity.casefold() != name.casefold():
        name = quantity
    stack.select(times, layers, since)
    return stack.read(name, cache)
