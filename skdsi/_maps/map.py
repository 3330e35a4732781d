"""The samples of one map, which are computed only when asked for and never held all at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skdsi._maps import statistics
from skdsi._maps.grid import Grid
from skdsi._maps.members import MemberMaps
from skdsi._numerics.arrays import Array, blocks
from skdsi._numerics.moments import check_levels
from skdsi._support.checks import require_memory
from skdsi._support.findings import warns
from skdsi._support.persistence import Versioned
from skdsi._support.progress import one_thread
from skdsi.exceptions import InputError

# Small enough for the processor's cache.
_ENTRIES = 2**16
_BAND = np.array([10.0, 50.0, 90.0])


class _Sampler(Protocol):
    def __len__(self) -> int: ...

    def read(self, cells: Array | slice) -> Array: ...


@dataclass(frozen=True, eq=False, repr=False)
class Map(Versioned):
    """Samples of a gridded quantity, such as the head or the saturation in every cell.

    ``Posterior.maps`` holds one for each map that ``fit`` was given. Its samples are in the same
    order as those of the series and of the other maps, so sample i is the same possible future in
    all of them. Results are computed in blocks of cells. They are xarray arrays if the runs' maps
    were, and NaN marks a cell with no value.

    ``np.asarray(map)`` gives all samples, with the shape (samples, ...), and ``map[i]`` gives one.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import AutoSampler
    >>> heads = np.random.default_rng(0).standard_normal((100, 8, 12)).cumsum(axis=2)
    >>> sampler = AutoSampler(observed=[0], noise=0.1, random_state=0)
    >>> head = sampler.fit(heads[:, 3, [5]], maps={"head": heads}).assimilate([3.0]).maps["head"]
    >>> head.percentiles([10, 50, 90]).shape
    (3, 8, 12)
    >>> float(head.chance(above=2.0)[3, 5])
    1.0
    """

    _members: MemberMaps
    # The prior has no sampler. A part of a map has its own grid, and its cells' flat positions.
    _sampler: _Sampler | None = None
    _calibration: dict[str, float] | None = None
    _part: tuple[Grid, Array] | None = None

    def __repr__(self) -> str:
        kind = "runs" if self._sampler is None else "samples"
        return f"<Map {self.name}: {len(self)} {kind} of the shape {self.shape[1:]}>"

    def __len__(self) -> int:
        return len(self._members.cells.rows if self._sampler is None else self._sampler)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.samples(), dtype)

    def __getitem__(self, key: Any) -> Any:
        rows, *others = key if isinstance(key, tuple) else (key,)
        if rows is Ellipsis:
            rows, others = slice(None), [rows, *others]
        part = self
        if others:
            cells = self._positions()[tuple(others)]
            part = replace(self, _part=(Grid(cells.shape), np.ravel(cells)))
        return part.samples(rows)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.samples())

    @property
    def _grid(self) -> Grid:
        return self._members.grid if self._part is None else self._part[0]

    @property
    def name(self) -> str:
        """The name that it was given."""
        return self._members.name

    @property
    def unit(self) -> str:
        """The unit of its values, or an empty text if none was stated."""
        return str(self._members.grid.attrs.get("units") or "")

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of samples, and then the shape of one."""
        return len(self), *self._grid.shape

    @property
    def dims(self) -> tuple[str, ...] | None:
        """The names of the axes of :attr:`shape`, or None for a plain array."""
        return None if self._grid.dims is None else ("sample", *self._grid.dims)

    @property
    def prior(self) -> "Map":
        """The runs' own maps, with the same methods."""
        return replace(self, _sampler=None, _calibration=None)

    @property
    def calibration(self) -> dict[str, float]:
        """How the forecast does when each run in turn is held out and stands for the field.

        This is the map's calibration check. ``members`` is the number of held-out runs. Their
        forecast errors, multiplied by ``widening``, give the spread of the samples. ``coverage`` is
        the share of their true values that then lie in the band from P10 to P90. ``crps`` is the
        forecast error as a share of the prior's. The map of the prior has none of these.
        """
        return dict(self._calibration or {})

    def sel(self, **labels: Any) -> "Map":
        """Return a part of the map, chosen by its coordinates as in xarray.

        Parameters
        ----------
        **labels
            Such as ``time="2030-01-01"`` and ``layer=1``.

        Returns
        -------
        Map
        """
        return self._select("sel", labels)

    def isel(self, **positions: Any) -> "Map":
        """Return a part of the map, chosen by positions from 0 as in xarray.

        Parameters
        ----------
        **positions
            Such as ``time=-1``.

        Returns
        -------
        Map
        """
        return self._select("isel", positions)

    def _positions(self) -> Array:
        flat = np.arange(self._grid.size) if self._part is None else self._part[1]
        return flat.reshape(self._grid.shape)

    def _select(self, method: str, choices: dict[str, Any]) -> "Map":
        if self._grid.dims is None:
            raise InputError(
                f"The map {self.name} was given as a plain array, whose axes have no names. Index "
                "it, as in map[:, 0], or give it as an xarray array."
            )
        try:
            part = getattr(self._grid.label(self._positions()), method)(**choices)
        except (KeyError, ValueError, IndexError, TypeError) as error:
            grid = self._grid
            axes = [
                f"{dim} {grid.coords[dim][1][0]} to {grid.coords[dim][1][-1]}"
                for dim in grid.dims or ()
                if dim in grid.coords
            ]
            has = ", ".join(axes or grid.dims or ())
            raise InputError(f"The map {self.name} has no part {choices}. It has {has}.") from error
        return replace(self, _part=(Grid.of(part), part.to_numpy().ravel()))

    def _read(self, at: Array | slice) -> Array:
        """A row of samples for each of these flat positions in this part."""
        cells = at if self._part is None else self._part[1][at]
        with one_thread():
            return (self._members if self._sampler is None else self._sampler).read(cells)

    def _slices(self, size: int | None = None, depth: int = 1) -> Iterator[slice]:
        width = depth * max(len(self), len(self._members.cells.rows))
        return blocks(self._grid.size if size is None else size, width, max(_ENTRIES, 64 * width))

    def _by_time(self) -> Array:
        """The flat positions, with a row for each time."""
        grid = self._grid
        flat = np.arange(grid.size).reshape(grid.shape)
        if not grid.length_of("time"):
            return flat.reshape(1, -1)
        return np.moveaxis(flat, (grid.dims or ()).index("time"), 0).reshape(len(grid.times()), -1)

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        """Cells of one time's map, and their samples as (samples, times, cells), NaN if absent."""
        positions = self._by_time()
        for block in self._slices(positions.shape[1], len(positions)):
            values = statistics.without_infinities(self._read(positions[:, block].ravel()))
            yield block, values.T.reshape(len(self), len(positions), -1)

    def _each_cell(self, count: int, statistic: Callable[[Array], Any]) -> Array:
        result = np.empty((count, self._grid.size))
        for block in self._slices():
            result[:, block] = statistic(self._read(block))
        return result

    def _label(self, values: Array, is_share: bool = False, **leading: Any) -> Any:
        grid = self._grid
        grid = replace(grid, attrs=grid.attrs | {"units": "1"}) if is_share else grid
        return grid.label(values, self.name, **leading)

    def samples(self, rows: Any = None) -> Any:
        """Return whole fields.

        Parameters
        ----------
        rows : int, slice or list of int, optional
            The samples that are wanted. By default, all.

        Returns
        -------
        array of shape (n_samples, ...)
        """
        rows = np.arange(len(self))[slice(None) if rows is None else rows]
        require_memory(8 * rows.size * self._grid.size, f"Holding the samples of {self.name}")
        drawn = self._each_cell(rows.size, lambda v: statistics.without_infinities(v[:, rows]).T)
        return self._label(drawn, sample=rows) if rows.ndim else self._label(drawn)

    def mean(self) -> Any:
        """Return each cell's mean, over the samples in which it has a value.

        Returns
        -------
        array
        """
        return self._label(self._each_cell(1, lambda values: statistics.moments(values)[0]))

    def std(self) -> Any:
        """Return each cell's standard deviation, over the samples in which it has a value.

        Returns
        -------
        array
        """
        return self._label(self._each_cell(1, lambda values: statistics.moments(values)[1]))

    @warns
    def percentiles(self, levels: Sequence[float] = (10, 50, 90)) -> Any:
        """Return each cell's percentiles, over the samples in which it is active.

        Parameters
        ----------
        levels : sequence of float, default=(10, 50, 90)
            Between 0 and 100. P10 is the low value. A percentile at which the cell is dry is NaN.

        Returns
        -------
        array of shape (n_levels, ...)
        """
        wanted = check_levels(levels)
        found = self._each_cell(len(wanted), lambda values: statistics.percentiles(values, wanted))
        return self._label(found, percentile=wanted) if np.ndim(levels) else self._label(found)

    def chance(self, *, above: float | None = None, below: float | None = None) -> Any:
        """Return the chance that each cell is past a limit.

        Parameters
        ----------
        above, below : float, optional
            The limit. With both, a value passes when it is outside the range between them. A dry
            cell is below any head and above any drawdown, and an inactive one passes no limit.

        Returns
        -------
        array
        """
        limits = statistics.check_limits(above, below)
        return self._label(self._each_cell(1, lambda v: statistics.chance(v, limits)), True)

    def active(self) -> Any:
        """Return the share of the samples in which each cell is active, whether wet or dry.

        Returns
        -------
        array
        """
        return self._label(self._each_cell(1, lambda values: 1 - np.isnan(values).mean(1)), True)

    def dry(self) -> Any:
        """Return the share of the samples in which each cell is dry.

        Returns
        -------
        array
        """
        return self._label(self._each_cell(1, lambda values: np.isinf(values).mean(axis=1)), True)

    def summary(self, *, above: float | None = None, below: float | None = None) -> dict[str, Any]:
        """Return the usual statistics, computed in one pass.

        Parameters
        ----------
        above, below : float, optional
            A limit, as for :meth:`chance`.

        Returns
        -------
        dict of arrays
            ``p10``, ``p50``, ``p90``, ``mean``, ``std``, ``prior_p10``, ``prior_p50``,
            ``prior_p90``, ``narrowing``, ``active`` and ``dry``; with a limit, also ``chance`` and
            ``prior_chance``. The narrowing is the share of the prior's width from P10 to P90 that
            the observations removed.
        """
        names = ["p10", "p50", "p90", "mean", "std", "prior_p10", "prior_p50", "prior_p90"]
        shares, limits = ["narrowing", "active", "dry"], None
        if above is not None or below is not None:
            limits = statistics.check_limits(above, below)
            shares += ["chance", "prior_chance"]
        found, prior = np.empty((len(names) + len(shares), self._grid.size)), self.prior
        for block in self._slices():
            both = values, _ = self._read(block), prior._read(block)
            band, before = (statistics.percentiles(each, _BAND) for each in both)
            found[:, block] = [
                *band,
                *statistics.moments(values),
                *before,
                statistics.narrowing(band, before),
                1 - np.isnan(values).mean(axis=1),
                np.isinf(values).mean(axis=1),
                *([statistics.chance(each, limits) for each in both] if limits else []),
            ]
        pairs = zip(names + shares, found, strict=True)
        return {name: self._label(values, name in shares) for name, values in pairs}

    def sum(self, region: Any = None, *, weights: Any = None) -> pd.Series | pd.DataFrame:
        """Return each sample's sum over a region, such as the oil in place.

        Parameters
        ----------
        region : array of bool, optional
            Marks the cells that count. By default, all that have a value.
        weights : number, array or Map, optional
            A factor for each cell, such as its pore volume. With another map of the same
            posterior, each sample has its own.

        Returns
        -------
        Series or DataFrame
            A row for each sample, and a column for each time if the map has times.
        """
        return self._total(lambda values: np.where(np.isfinite(values), values, 0), region, weights)

    def area(
        self,
        region: Any = None,
        *,
        above: float | None = None,
        below: float | None = None,
        weights: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the area that is past a limit in each sample.

        Parameters
        ----------
        region : array of bool, optional
            Marks the cells that count. By default, all.
        above, below : float, optional
            The limit, as for :meth:`chance`.
        weights : number, array or Map, optional
            Each cell's area, or its volume. By default, the coordinate ``area``. If the map has
            none, the cells are counted.

        Returns
        -------
        Series or DataFrame
            As for :meth:`sum`.
        """
        limits, grid = statistics.check_limits(above, below), self._grid
        if weights is None and "area" in grid.coords:
            if grid.length_of("layer") > 1:
                raise InputError(
                    f"The map {self.name} has several layers, whose areas would be added up. "
                    "Choose one, as in sel(layer=1), or give the cells' volumes as `weights`."
                )
            weights = grid.label(np.broadcast_to(0, grid.size)).coords["area"]
        return self._total(lambda values: statistics.passes(values, limits), region, weights)

    def _total(
        self, term: Callable[[Array], Array], region: Any, weights: Any
    ) -> pd.Series | pd.DataFrame:
        grid, factor = self._grid, self._factor(1.0 if weights is None else weights)
        inside = grid.spread(True if region is None else region, "region")
        if inside.dtype != bool and not np.isin(inside, (0, 1)).all():
            raise InputError("The region must be True or False in each cell, as `zones == 2` is.")
        totals, inside = [], inside.astype(bool).ravel()
        for positions in self._by_time():
            positions, total = positions[inside[positions]], np.zeros(len(self))
            for block in self._slices(len(positions)):
                terms, factors = term(self._read(positions[block])), factor(positions[block])
                if ((terms != 0) & ~(is_known := np.isfinite(factors))).any():
                    raise InputError(
                        f"The weights have no value in some cells where {self.name} has one. "
                        "Give them 0 there, or leave those cells out of the region."
                    )
                total += (terms * np.where(is_known, factors, 0)).sum(axis=0)
            totals.append(total)
        index = pd.RangeIndex(len(self), name="sample")
        if grid.length_of("time"):
            return pd.DataFrame(np.transpose(totals), index, grid.times())
        return pd.Series(totals[0], index, name=self.name)

    def _factor(self, weights: Any) -> Callable[[Array], Array]:
        """The `weights` at some flat positions, with a row for each."""
        if not isinstance(weights, Map):
            values = self._grid.spread(weights, "array of weights")
            return lambda at: np.asarray(values.flat[at], np.float64)[:, None]
        if len(weights) != len(self) or (weights._sampler is None) != (self._sampler is None):
            raise InputError("The weights must be a map of the same posterior, or of its prior.")
        places = weights._grid.label(np.arange(weights._grid.size))
        places = self._grid.spread(places, f"map {weights.name}")
        # Each map draws its own inactive cells, and a cell that either lacks adds nothing.
        return lambda at: np.nan_to_num(weights._read(places.flat[at]), posinf=0, neginf=0)
