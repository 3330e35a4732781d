"""One series as the volumes of its steps, whether it is a rate or a total."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import series_kind
from skdsi._numerics.arrays import Array
from skdsi._results.volumes import days_in_unit, first_edge, in_time_unit_of


@dataclass(frozen=True)
class Flow:
    """`volumes` has a row for each run, and a column for each step between two `edges`.

    A rate in the series' own unit, or by day for a total, times `factor` is a volume for each unit
    of the layout's clock.
    """

    name: Any
    edges: Array
    volumes: Array
    factor: float
    is_total: bool

    @classmethod
    def of(cls, layout: Layout, runs: Array, columns: Array) -> Self:
        name, clock = layout.names[layout.codes[columns[0]]], layout.clock[columns]
        edges, values = np.r_[first_edge(layout, clock), clock], runs[:, columns].astype(np.float64)
        if series_kind(name) == "total":
            return cls(name, edges, np.diff(values, prepend=0), days_in_unit(layout), True)
        factor = in_time_unit_of(layout.attrs.get("units", {}).get(name), layout) or 1.0
        return cls(name, edges, values * np.diff(edges) * factor, factor, False)

    @property
    def rates(self) -> Array:
        """Volumes for each unit of the clock. A step of no length has none."""
        lengths = np.diff(self.edges)
        return self.volumes / np.where(lengths > 0, lengths, np.inf)

    def mean_until(self, times: Array) -> Array:
        """What the mean of the runs has produced by each time."""
        return produced_until(self.edges, self.volumes.mean(axis=0, keepdims=True), times)[0]


def produced_until(edges: Array, volumes: Array, times: Array) -> Array:
    """The sum of each row of `volumes` up to each time. A step flows evenly."""
    steps = np.clip(np.searchsorted(edges, times, "right") - 1, 0, len(edges) - 2)
    lengths, ahead = np.diff(edges)[steps], edges[steps + 1] - times
    to_come = np.divide(ahead, lengths, 1.0 * (ahead > 0), where=lengths > 0).clip(0, 1)
    return volumes.cumsum(axis=1)[:, steps] - volumes[:, steps] * to_come
