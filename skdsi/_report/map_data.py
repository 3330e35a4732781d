"""The maps of a report: as much of each as fits in a file to hand on, as maps.js reads it."""

import base64
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from itertools import product
from math import isqrt, prod
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.plan_view import OUTSIDE, Raster
from skdsi._numerics.arrays import Array
from skdsi._report.wording import number
from skdsi._support.messages import listing
from skdsi._views.maps import MapView, NewWells, spread_out
from skdsi._views.panels import DRY, INACTIVE, NAMED_WELLS, Frame, Ground

_NO_VALUE = 2**16 - 1
# Of all maps, frames and panels together. Each takes 2.7 bytes.
_MOST_VALUES = 1_800_000
_PIXELS_A_SIDE, _FEWEST_PIXELS = 480, 60
# A grid is drawn more coarsely before it has fewer frames than this.
_FRAMES_KEPT, _MOST_FRAMES = 6, 240


class Sheet:
    """Frames of one plan with the same panels. `choices` has the options along each axis."""

    def __init__(self, ground: Ground, most_cells: int) -> None:
        n_cells, most_cells = prod(ground.plan.shape), min(most_cells, _NO_VALUE)
        size = _PIXELS_A_SIDE if n_cells <= most_cells else max(isqrt(most_cells), _FEWEST_PIXELS)
        self.ground, (self._raster, self.seen) = ground, ground.pixels(size)
        self.frames: list[Frame] = []
        self.choices: dict[str, tuple[list[str], int]] = {}
        self.sites: Mapping[str, tuple[float, float]] = {}
        width, height = map(number, np.ptp(ground.plan.bounds, axis=0))
        size_in_words = f"North is up, and the picture spans {width} in x and {height} in y."
        self.remarks = [size_in_words if ground.plan.located else "The first row is on top."]
        if ground.is_stretched:
            self.remarks.append("The picture is stretched, since the grid is narrow.")
        if len(self.seen) < n_cells:
            self.remarks.append(
                f"The picture shows {len(self.seen):,} of {n_cells:,} cells: the others are "
                "smaller than its pixels, or lie under these."
            )
        if len(ground.wells) > NAMED_WELLS:
            self.remarks.append("Point at a well for its name.")
        if ground.astray:
            self.remarks.append(f"These wells are not on the grid: {listing(ground.astray)}.")

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """The wells and the sites, with their places as shares of the picture."""
        left, right, bottom, top = self._raster.extent
        return [
            {
                "name": name,
                "kind": kind,
                "is_named": len(points) <= NAMED_WELLS,
                "across": round((x - left) / (right - left), 4),
                "down": round((top - y) / (top - bottom), 4),
            }
            for kind, points in {"well": self.ground.wells, "site": self.sites}.items()
            for name, (x, y) in points.items()
        ]

    def data(self) -> dict[str, Any]:
        plan, (height, width) = self.ground.plan, self._raster.cells.shape
        scales = list(dict.fromkeys(each.scale for frame in self.frames for each in frame.panels))
        places = enumerate(np.unravel_index(self.seen, plan.shape))
        numbers = {plan.dims[axis]: plan.numbers(axis)[at] for axis, at in places}
        return {
            **{"width": width, "height": height, "runs": _run_lengths(self._raster)},
            "aspect": self.ground.aspect,
            "extent": list(map(float, self._raster.extent)) if plan.located else None,
            "numbers": [[dim, *map(_words, divmod(each, 2**16))] for dim, each in numbers.items()],
            "wells": self.points,
            "colours": [INACTIVE, DRY],
            "canBeDry": [each.can_be_dry for each in self.frames[0].panels],
            "scales": list(map(asdict, scales)),
            "frames": [
                {
                    "label": frame.label,
                    "marks": [kind for kind, cells in frame.marks().items() if cells.any()],
                    "scales": [scales.index(each.scale) for each in frame.panels],
                    "fields": [
                        *map(_packed, (frame.active, frame.dry)),
                        *(_packed(each.values, each.scale.is_log) for each in frame.panels),
                    ],
                }
                for frame in self.frames
            ],
        }


class MapSheet(Sheet):
    """One of `n_maps`. `areas` is the table of its limits at the last time."""

    def __init__(self, view: MapView, n_maps: int) -> None:
        sizes = {dim: len(labels) for dim, labels in view.axes.items()}
        room = _MOST_VALUES // (n_maps * (6 + len(view.limits)))
        super().__init__(view.ground, room // min(prod(sizes.values()), _FRAMES_KEPT))
        kept = _thinned(sizes, int(np.clip(room // len(self.seen), 1, _MOST_FRAMES)))
        indices = list(product(*kept.values()))
        self.view, self.frames = view, view.frames(indices, self.seen)
        for dim, at in zip(kept, view.opening(indices), strict=True):
            options = [view.spell(dim, label) for label in view.axes[dim][kept[dim]]]
            self.choices[dim] = options, kept[dim].index(at)
            if len(options) < sizes[dim]:
                self.remarks.append(
                    f"To keep this file small, it has {len(options):,} of the {sizes[dim]:,} "
                    f"choices of {dim}."
                )
        self.areas: pd.DataFrame = view.area_table(view.latest(indices))


def sheet_of_new_wells(new: NewWells) -> Sheet:
    sheet = Sheet(new.ground, _NO_VALUE)
    sheet.frames, sheet.sites = [new.frame(sheet.seen)], new.sites
    return sheet


def _thinned(sizes: Mapping[str, int], most: int) -> dict[str, list[int]]:
    """Positions along each axis, for at `most` so many frames. Times are given up first."""
    counts = dict(sizes)
    for dim in sorted(sizes, key=lambda dim: dim != "time"):
        others = prod(counts.values()) // counts[dim]
        counts[dim] = int(np.clip(most // others, 1, counts[dim]))
    return {dim: spread_out(sizes[dim], counts[dim], dim == "time") for dim in sizes}


def _words(numbers: Array) -> str:
    return base64.b64encode(numbers.astype("<u2").tobytes()).decode("ascii")


def _packed(values: Array, is_log: bool = False) -> dict[str, Any]:
    """Each value as one of 65,535 steps from the least to the greatest."""
    values = np.log(values) if is_log else values
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    steps = np.rint((values - low) / (high - low or 1) * (_NO_VALUE - 1))
    words = _words(np.where(np.isfinite(values), steps, _NO_VALUE))
    return {"words": words, "low": low, "high": high, "isLog": is_log}


def _run_lengths(raster: Raster) -> str:
    """Pairs of a cell and its count of pixels. No run passes the end of a line."""
    cells = np.where(raster.cells == OUTSIDE, _NO_VALUE, raster.cells)
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    return _words(np.column_stack([cells.flat[starts], np.diff(starts, append=cells.size)]))
