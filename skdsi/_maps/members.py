"""The members' maps: checked, joined to the ensemble, and surveyed in one pass."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.ensemble import Ensemble, join_by_member
from skdsi._maps.grid import Grid, is_labelled
from skdsi._maps.storage import Cells
from skdsi._numerics.arrays import Array, blocks
from skdsi._support.findings import notify
from skdsi._support.messages import counted, listing
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

# Simulators write 1e30 in an inactive cell, and -1e30 in a dry one.
_MARKER = 1e29
# All that a map needs is learned from so many of its cells.
_CELLS_IN_TRAINING = 500
_FEWEST_MEMBERS = 10
_MOST_LEVELS = 12
_MEMBER_AXES = ("member", "realization", "realisation", "real", "sample", "run")


@dataclass(frozen=True, eq=False)
class MemberMaps(Versioned):
    """One quantity in every member. `training` has a row for each of some cells that vary.

    `low` and `high` are the extremes anywhere. A map of classes, such as facies, has `levels`.
    """

    name: str
    grid: Grid
    cells: Cells
    training: Array
    low: float
    high: float
    levels: Array | None
    has_markers: bool

    def read(self, cells: Array | slice, members: Array | slice = slice(None)) -> Array:
        """A row for each cell, with NaN where it is inactive and an infinity where it is dry."""
        values = self.cells.read(cells, members)
        return _unmarked(values) if self.has_markers else values


def check_maps(maps: Any, ensemble: Ensemble) -> dict[str, MemberMaps]:
    if not isinstance(maps, Mapping):
        raise InputError(
            f"`maps` must be a dict of arrays by name, as in {{'head': array}}, not "
            f"{type(maps).__name__}. skdsi.io.read_maps reads one from files."
        )
    if maps and len(ensemble.members) < _FEWEST_MEMBERS:
        raise InputError(
            f"{len(ensemble.members)} runs are too few for maps, whose bands come from the "
            f"forecast errors of held-out runs. Give at least {_FEWEST_MEMBERS} runs, and "
            "preferably 100."
        )
    return {name: _survey(name, *_join(name, maps[name], ensemble), ensemble) for name in maps}


def _join(name: str, given: Any, ensemble: Ensemble) -> tuple[Grid, Cells]:
    grid, names = None, None
    if is_labelled(given) and given.ndim:
        axis = next((dim for dim in given.dims if str(dim).lower() in _MEMBER_AXES), given.dims[0])
        names, given = given.indexes.get(axis), given.transpose(axis, ...)
        grid = Grid.of(given.isel({axis: 0}, drop=True)) if len(given) else None
    elif isinstance(given, pd.DataFrame):
        names = given.index
    array = _as_numbers(name, given)
    positions = np.arange(len(array))
    table = positions if names is None else pd.Series(positions, names)
    rows = join_by_member(table, ensemble, f"maps of {name}").to_numpy()[:, 0]
    return grid or Grid(array.shape[1:]), Cells(name, array, rows)


def _as_numbers(name: str, given: Any) -> Array:
    try:
        if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
            given = np.ma.stack(given)
        array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else given
        array = np.asarray(array)
    except (TypeError, ValueError):
        raise InputError(f"The runs' maps of {name} are not all of one shape.") from None
    if array.dtype.kind not in "fiub" or array.ndim < 2 or not array.size:
        raise InputError(
            f"The map {name} must be numbers of the shape (runs, ...), with at least one more "
            f"axis, not {array.dtype} of the shape {array.shape}. skdsi.io.read_maps reads files."
        )
    return array


def _survey(name: str, grid: Grid, cells: Cells, ensemble: Ensemble) -> MemberMaps:
    n, n_markers = len(cells.rows), 0
    low, high = np.full(n, np.inf), np.full(n, -np.inf)
    spread = np.empty(grid.size, np.float32)
    for block in blocks(grid.size, n, 2**18):
        values, gaps = cells.read(block), np.zeros(1)
        if not (values.min() > -_MARKER and values.max() < _MARKER):
            absent = ~(np.abs(values) < _MARKER)
            n_markers += int(np.isfinite(values[absent]).sum())
            values[absent], gaps = np.nan, absent.mean(axis=1)
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
        ranges = np.nan_to_num(np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))
        # A cell that only some members have varies, even if their values agree.
        spread[block] = np.where((ranges == 0) & (gaps % 1 > 0), 1e-30, ranges)
    if (is_empty := np.isinf(low)).any():
        raise InputError(
            f"The map {name} has no value in the runs {listing(ensemble.members[is_empty])}. Leave "
            "failed runs out of the priors."
        )
    if n_markers:
        text = f"The map {name} has {counted(n_markers, 'value')} of 1e29 or more in size. Those "
        notify("map-markers", text + "above 0 are taken for inactive cells, and the rest for dry.")
    training = _unmarked(cells.read(_training_cells(spread)))
    levels = np.unique(training[np.isfinite(training)])
    classes = levels if 1 < len(levels) <= _MOST_LEVELS and not (levels % 1).any() else None
    extremes = float(low.min()), float(high.max())
    return MemberMaps(name, grid, cells, training, *extremes, classes, n_markers > 0)


def _training_cells(spread: Array) -> Array:
    """Drawn by the root of their spread, so that a small plume is not lost in a large grid."""
    varying = np.flatnonzero(spread)
    if len(varying) <= _CELLS_IN_TRAINING:
        return varying
    waits = np.random.default_rng(0).exponential(size=len(varying)) / np.sqrt(spread[varying])
    return np.sort(varying[np.argpartition(waits, _CELLS_IN_TRAINING)[:_CELLS_IN_TRAINING]])


def _unmarked(values: Array) -> Array:
    values[(values >= _MARKER) & (values < np.inf)] = np.nan
    values[values <= -_MARKER] = -np.inf
    return values
