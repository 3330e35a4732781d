"""A plan as the figures and the report draw it: its colours, its panels and its wells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skdsi._data.plan_view import OUTSIDE, PlanView, Raster
from skdsi._numerics.arrays import Array
from skdsi.exceptions import InputError

INACTIVE, DRY = "#d3d7dc", "#c9925a"
NAMED_WELLS = 40
_VALUES = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
_BLUES = ("#fbfaf4", "#b9d8ec", "#5ea4d2", "#1668b3", "#0a2f63")
_REDS = ("#fff8ec", "#fbc9b9", "#f2779f", "#b81f83", "#560a66")
# In percent. The few cells around a pumped well would take all the colours.
_CLIPPED = 0.5
# A positive quantity gets a logarithmic scale if it spans this ratio, and mostly lies low in it.
_LOG_RATIO, _LOG_MEDIAN = 30, 0.2
_FLATTEST, _TALLEST = 0.2, 1.6


@dataclass(frozen=True)
class Scale:
    """Evenly spaced `colours`. `beyond` says whether values pass the low end, and the high."""

    colours: tuple[str, ...]
    low: float
    high: float
    is_share: bool = False
    is_log: bool = False
    beyond: tuple[bool, bool] = (False, False)

    @classmethod
    def of(cls, fields: Iterable[Array]) -> Self:
        values = np.concatenate([each[np.isfinite(each)] for each in fields])
        if not len(values):
            return cls(_VALUES, 0.0, 1.0)
        least, low, median, high, most = np.percentile(
            values.astype(np.float64), [0, _CLIPPED, 50, 100 - _CLIPPED, 100]
        ).tolist()
        if low == high:
            room = 0 if least < most else abs(low) / 10 or 1
            low, high = least - room, most + room
        is_log = least > 0 and high > _LOG_RATIO * low and median < _LOG_MEDIAN * high
        return cls(_VALUES, low, high, is_log=is_log, beyond=(least < low, most > high))

    @classmethod
    def of_worth(cls, shares: Array) -> Self:
        most = np.fmax.reduce(shares, axis=None, initial=0.01)
        return cls(_BLUES, 0.0, float(np.ceil(20 * most) / 20), is_share=True)


CHANCE = Scale(_REDS, 0.0, 1.0, is_share=True)
NARROWING = Scale(("#cf8fc4", *_BLUES), -0.25, 1.0, is_share=True, beyond=(True, False))


@dataclass(frozen=True)
class Panel:
    """A value for each cell of the plan. Where `can_be_dry`, an active cell without one is dry."""

    title: str
    values: Array
    scale: Scale
    can_be_dry: bool = False


@dataclass(frozen=True)
class Frame:
    """The panels of one time and layer, and the shares of samples with each cell active and dry."""

    panels: list[Panel]
    active: Array
    dry: Array
    label: str = ""

    def marks(self) -> dict[str, Array]:
        """The cells of each kind that a legend has to explain."""
        gaps = [np.isnan(each.values) for each in self.panels if each.can_be_dry]
        return {
            "inactive": self.active == 0,
            "dry": (self.dry > 0) & np.any(gaps, axis=0),
            "partly dry": self.dry > 0,
            "partly active": (self.active > 0) & (self.active < 1),
        }


LEGEND = {
    "inactive": "Inactive",
    "dry": "Dry at this percentile",
    "partly dry": "Dry in some or all samples",
    "partly active": "Active in only some samples",
}


class Ground:
    """A plan, with the x and y of the `wells` on it. Those that are not on it are `astray`."""

    def __init__(self, plan: PlanView, wells: Any = None) -> None:
        low, high = plan.bounds
        points = dict(_well_points(plan, {} if wells is None else wells))
        self.plan = plan
        self.wells = {name: xy for name, xy in points.items() if ((low <= xy) & (xy <= high)).all()}
        self.astray = [name for name in points if name not in self.wells]
        width, height = high - low
        # Height over width, as drawn.
        self.aspect = float(np.clip(height / width, _FLATTEST, _TALLEST))
        self.is_stretched = self.aspect != height / width

    def pixels(self, size: int) -> tuple[Raster, Array]:
        """A raster whose pixels hold positions among the cells that are seen, and those cells."""
        raster = self.plan.raster(size)
        seen = np.unique(raster.cells[raster.cells != OUTSIDE])
        among = np.where(raster.cells == OUTSIDE, OUTSIDE, seen.searchsorted(raster.cells))
        return raster._replace(cells=among), seen


def _well_points(plan: PlanView, wells: Any) -> Iterator[tuple[str, tuple[float, float]]]:
    """As in `series_at_wells`, the numbers of a cell count before x and y."""
    try:
        if not isinstance(wells, pd.DataFrame):
            yield from ((str(name), (float(x), float(y))) for name, (x, y) in wells.items())
            return
        for name, well in (wells.set_index("name") if "name" in wells else wells).iterrows():
            place = (well.get("x"), well.get("y")) if plan.located else (None, None)
            if pd.notna(numbers := [well.get(dim) for dim in plan.dims]).all():
                at = [np.flatnonzero(plan.numbers(i) == each) for i, each in enumerate(numbers)]
                centres = plan.centres.reshape(*plan.shape, 2)[np.ix_(*at)].reshape(-1, 2)
                place = centres[0] if len(centres) else (None, None)
            x, y = np.array(place, dtype=float).tolist()
            yield str(name), (x, y)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "`wells` must give the x and y of each name, as in {'MW1': (250, 120)}, or be a table "
            "from skdsi.io.read_wells."
        ) from None
