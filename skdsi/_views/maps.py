"""What the figures and the report read from a Map: a frame for each time and layer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from skdsi._data.ensembles.times import describe_time, read_time
from skdsi._data.plan_view import PlanView
from skdsi._maps.grid import Grid
from skdsi._maps.map import Map
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing
from skdsi._views.panels import CHANCE, NARROWING, Frame, Ground, Panel, Scale
from skdsi.exceptions import InputError

# A position along each axis that is not in the plan.
Index = tuple[int, ...]
BAND = {"p10": "P10, low", "p50": "P50, middle", "p90": "P90, high"}


def spread_out(length: int, count: int, from_end: bool = True) -> list[int]:
    """`count` evenly spaced positions, among them the last, or else the first."""
    steps = np.arange(count) * length // count
    return (length - 1 - steps[::-1] if from_end else steps).tolist()


class Limit(NamedTuple):
    side: Literal["above", "below"]
    value: float

    def __str__(self) -> str:
        return f"{self.side} {self.value:,.7g}"

    @property
    def keywords(self) -> dict[str, Any]:
        return {self.side: self.value}


class MapView:
    """`axes` holds the labels along each axis that is not in the plan, such as time and layer."""

    def __init__(self, source: Map, limits: Iterable[Limit] = (), wells: Any = None) -> None:
        if not isinstance(source, Map):
            raise InputError(
                f"A Map is needed here, not {type(source).__name__}. A posterior has one for each "
                "map that `fit` was given, as in posterior.maps['head']."
            )
        self.map, self.limits, grid = source, list(dict.fromkeys(limits)), source._grid
        self.name, self.unit = str(source.name), source.unit
        self.since = f"since {grid.attrs['since']}" if "since" in grid.attrs else ""
        plan = plan_of(grid)
        self.ground = Ground(plan, grid.attrs.get("wells") if wells is None else wells)
        n_further = len(grid.shape) - len(plan.dims)
        dims = grid.dims or (*(f"axis {at + 1}" for at in range(n_further)), *plan.dims)
        self.axes = {
            dim: grid.coords[dim][1] if dim in grid.coords else np.arange(size)
            for dim, size in zip(dims, grid.shape, strict=True)
            if dim not in plan.dims
        }
        self._order = [dims.index(dim) for dim in (*self.axes, *plan.dims)]
        cells = source._positions().transpose(self._order)
        self._cells = cells.reshape(*cells.shape[:n_further], -1)
        self._areas: dict[tuple[Limit, Index], tuple[Array, Array]] = {}

    def spell(self, dim: str, label: Any) -> str:
        """A label as a reader wants it, such as "2030-01-01" or "layer 2"."""
        if isinstance(label, np.datetime64):
            return describe_time(label)
        if self.map.dims is None:
            return f"{dim} at {label}"
        unit = self.map._grid.attrs.get("time_unit") if dim == "time" else None
        return f"{describe_time(label)} {unit}" if unit else f"{dim} {describe_time(label)}"

    def labels(self, index: Index) -> dict[str, Any]:
        """The time and the layer, also where the map is a part that has only one."""
        coords = self.map._grid.coords
        fixed = {dim: coords[dim][1][()] for dim in ("time", "layer") if dim in coords}
        return fixed | {dim: self.axes[dim][at] for dim, at in zip(self.axes, index, strict=True)}

    def describe(self, index: Index) -> str:
        return ", ".join(self.spell(*each) for each in self.labels(index).items())

    def every_index(self) -> list[Index]:
        return list(np.ndindex(self._cells.shape[:-1]))

    def indices_at(self, time: Any = None, layer: Any = None) -> list[Index]:
        """Those with these labels. A plain array's layers are along its axis before the rows."""
        indices = self.every_index()
        for dim, wanted in {"time": time, "layer": layer}.items():
            if wanted is None:
                continue
            is_plain = dim == "layer" and self.map.dims is None and self.axes
            own = list(self.axes)[-1] if is_plain else dim
            if own not in self.labels(indices[0]):
                raise InputError(f"The map {self.name} has no axis {dim}. Leave out `{dim}`.")
            held = [self.labels(index)[own] for index in indices]
            indices = list(
                compress(indices, (read_time(each) == read_time(wanted) for each in held))
            )
            if not indices:
                choices = listing(dict.fromkeys(map(describe_time, held)), 20)
                raise InputError(f"The map {self.name} has no {dim} {wanted}. It has {choices}.")
        return indices

    def cells_of(self, field: Any, index: Index, role: str) -> Array:
        """The cells at `index` of a `field` that has the shape of a sample."""
        return self.map._grid.spread(field, role).transpose(self._order)[index].ravel()

    def latest(self, indices: Sequence[Index]) -> list[Index]:
        """Those at the last time, or all if the map has no times."""
        times = [dict(zip(self.axes, index, strict=True)).get("time", 0) for index in indices]
        last = max(times)
        return [index for index, time in zip(indices, times, strict=True) if time == last]

    def opening(self, indices: Sequence[Index]) -> Index:
        """The last time, in the layer where the first limit is passed most widely."""
        if len(latest := self.latest(indices)) == 1 or not self.limits:
            return latest[0]
        return max(latest, key=lambda index: self.areas(self.limits[0], index)[0].mean())

    def _part(self, cells: Array) -> Map:
        return replace(self.map, _part=(Grid(cells.shape), cells.ravel()))

    def frames(self, indices: Sequence[Index], seen: Array) -> list[Frame]:
        """Of the cells that are `seen`. All times of a layer have one scale."""
        part = self._part(np.array([self._cells[index][seen] for index in indices]))
        found = part.summary(**self.limits[0].keywords if self.limits else {})
        chances = [found["chance"]] if self.limits else []
        chances += [part.chance(**limit.keywords) for limit in self.limits[1:]]
        layers: dict[Index, list[int]] = {}
        for row, index in enumerate(indices):
            layer = tuple(at for dim, at in zip(self.axes, index, strict=True) if dim != "time")
            layers.setdefault(layer, []).append(row)
        frames = {}
        for rows in layers.values():
            scale = Scale.of(found[level][rows] for level in BAND)
            for row in rows:
                panels = [Panel(BAND[level], found[level][row], scale, True) for level in BAND]
                panels.append(Panel("Narrowing", found["narrowing"][row], NARROWING))
                for limit, chance in zip(self.limits, chances, strict=True):
                    panels.append(Panel(f"Chance {limit} {self.unit}".strip(), chance[row], CHANCE))
                label = self.describe(indices[row])
                frames[row] = Frame(panels, found["active"][row], found["dry"][row], label)
        return [frames[row] for row in range(len(indices))]

    @cached_property
    def _cell_areas(self) -> Array | None:
        dims, values = self.map._grid.coords.get("area", ((), None))
        plan = self.ground.plan
        if values is None or set(dims) != set(plan.dims):
            return None
        return values.transpose([dims.index(dim) for dim in plan.dims]).ravel()

    @property
    def area_unit(self) -> str:
        if self._cell_areas is None:
            return "cells"
        length = self.map._grid.attrs.get("length_unit")
        stated = self.map._grid.coord_attrs.get("area", {}).get("units")
        return str(stated or (f"{length}2" if length else "square grid units"))

    def areas(self, limit: Limit, index: Index) -> tuple[Array, Array]:
        """The area that is past the `limit` in each sample, and in each member."""
        if (limit, index) not in self._areas:
            part = self._part(self._cells[index])
            ours, prior = (
                each.area(**limit.keywords, weights=self._cell_areas) for each in (part, part.prior)
            )
            self._areas[limit, index] = ours.to_numpy(), prior.to_numpy()
        return self._areas[limit, index]

    def area_table(self, indices: Sequence[Index]) -> pd.DataFrame:
        """The distribution of the area past each limit, with a row for each of the `indices`."""
        rows = []
        for limit in self.limits:
            for index in indices:
                row = {"limit": f"{self.name} {limit}", **self.labels(index)}
                for prefix, areas in zip(("", "prior_"), self.areas(limit, index), strict=True):
                    band = zip(BAND, np.percentile(areas, [10, 50, 90]), strict=True)
                    row |= {f"{prefix}{level}": area for level, area in band}
                    row |= {f"{prefix}mean": areas.mean(), f"{prefix}anywhere": np.mean(areas > 0)}
                rows.append(row | {"unit": self.area_unit, "place": self.describe(index)})
        return pd.DataFrame(rows)


@dataclass
class _Coordinate:
    """As much of xarray's as a `PlanView` reads."""

    dims: tuple[str, ...]
    values: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.values, dtype)


def plan_of(grid: Grid) -> PlanView:
    coords = {name: _Coordinate(*each) for name, each in grid.coords.items()}
    return PlanView(SimpleNamespace(**vars(grid) | {"coords": coords}))


@dataclass
class NewWells:
    """The `worth` of a new well in each cell of the `ground`, for the forecast named `target`.

    `best` is the table of sites from `site_worth`. If it `has_layers`, each cell shows its best.
    """

    target: str
    readings: str
    ground: Ground
    worth: Array
    best: pd.DataFrame
    has_layers: bool

    @property
    def sites(self) -> dict[str, tuple[float, float]]:
        return Ground(self.ground.plan, self.best.set_index("site")).wells

    @property
    def doubt(self) -> str:
        """A sentence, if no worth is two standard errors above 0, or the best site has a well."""
        if not (self.best["worth"] > 2 * self.best["worth_error"]).any():
            return (
                "These samples do not show that any site helps: the worth that is shown may be due "
                "to chance."
            )
        cell_at = self.ground.plan.cell_at
        first = [cell_at(*place) for place in self.sites.values()][:1]
        there = [name for name, place in self.ground.wells.items() if cell_at(*place) in first]
        return f"The first site is where {there[0]} is, so that well may serve." if there else ""

    def place_of(self, row: int) -> str:
        site = self.best.iloc[row].drop(["site", "worth", "worth_error"])
        return ", ".join(f"{name} {_spell_place(value)}" for name, value in site.items())

    def frame(self, seen: Array) -> Frame:
        worth = self.worth.ravel()[seen]
        panel = Panel("Worth of one new well", worth, Scale.of_worth(self.worth))
        return Frame([panel], 1.0 * np.isfinite(worth), np.zeros(len(seen)))


def _spell_place(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)
