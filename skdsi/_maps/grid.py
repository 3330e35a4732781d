"""The axes and labels of one member's map, kept as plain arrays so that saved models last."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi._support.messages import listing
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


def is_labelled(array: Any) -> bool:
    """Whether it is an xarray array, without importing xarray."""
    return hasattr(array, "dims") and hasattr(array, "coords")


@dataclass(frozen=True, eq=False)
class Grid(Versioned):
    """`dims` is None for a plain array. `coords` holds the dims and the values of each."""

    shape: tuple[int, ...]
    dims: tuple[str, ...] | None = None
    coords: dict[str, tuple[tuple[str, ...], Array]] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    coord_attrs: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, labelled: Any) -> Self:
        own = labelled.coords.items()
        coords = {name: (each.dims, each.to_numpy()) for name, each in own}
        details = {name: dict(each.attrs) for name, each in own if each.attrs}
        return cls(labelled.shape, labelled.dims, coords, dict(labelled.attrs), details)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def length_of(self, dim: str) -> int:
        """0 if there is no such axis."""
        return dict(zip(self.dims or (), self.shape, strict=False)).get(dim, 0)

    def label(self, values: Array, name: str | None = None, **leading: Any) -> Any:
        """Give flat `values` this shape and these labels, after any `leading` axis."""
        values = values.reshape((*map(len, leading.values()), *self.shape))
        if self.dims is None:
            return values
        xarray = require("xarray", "A map with coordinates")
        coords = {k: (*each, self.coord_attrs.get(k)) for k, each in self.coords.items()}
        return xarray.DataArray(values, coords | leading, (*leading, *self.dims), name, self.attrs)

    def spread(self, given: Any, role: str) -> Array:
        """A view of `given` with a value for each cell. Labelled axes are matched by name."""
        try:
            if is_labelled(given) and self.dims is not None:
                given = self._aligned(given)
            return np.broadcast_to(np.asarray(given), self.shape)
        except (ValueError, KeyError):
            raise InputError(
                f"The {role} has the shape {np.shape(given)}, and does not lie on the map's grid, "
                f"which has the shape {self.shape}"
                + (f" and the axes {listing(self.dims)}." if self.dims else ".")
            ) from None

    def _aligned(self, given: Any) -> Array:
        assert self.dims is not None
        shared = {dim: self.coords[dim][1] for dim in given.indexes if dim in self.coords}
        given = given.sel(shared)
        absent = [dim for dim in self.dims if dim not in given.dims]
        return given.expand_dims(absent).transpose(*self.dims).to_numpy()

    def times(self) -> pd.Index:
        known = self.coords.get("time")
        return pd.Index(known[1] if known else range(self.length_of("time")), name="time")
