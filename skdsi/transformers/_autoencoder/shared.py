"""One network for all wells of a kind, and a latent vector for each well.

A well's curves are asinh-transformed, and its own mean and spread are taken out, so that all wells
of a kind look alike. What the shared network then misses of one well, such as the answer to its
neighbour's shut-in, is left to a linear correction of that well's own.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skdsi._conditioning.latent import Decoder, Groups
from skdsi._data.ensembles.bounds import physical_bounds
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import well_of
from skdsi._numerics.arrays import Array
from skdsi._numerics.asinh import AsinhTransform
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError
from skdsi.transformers._autoencoder.sequences import scale_by_spread
from skdsi.transformers._autoencoder.sums import Owners, Sums

_MOST_CURVES = 12_000

OTHERS = "(others)"
# One latent vector describes a handful of wells, and their links, better than several do.
MANY_WELLS = 8


@dataclass(eq=False)
class Kind(Versioned):
    """Wells, their `columns` as (wells, entries), and the labels that those have in the network.

    `corrections` is (wells, 1 + latents, entries), and `start` the first well's first latent.
    """

    wells: list[Hashable]
    columns: Array
    labels: pd.MultiIndex
    network: Any = None
    corrections: Array | None = None
    start: int = 0

    def latents(self, well: int) -> slice:
        width = self.network.n_components_
        return slice(self.start + well * width, self.start + (well + 1) * width)


class SharedNetworks(Versioned):
    """Each kind is given a `network`, trained on its `curves`, and then `finish` is called."""

    def __init__(self, matrix: Array, layout: Layout, owners: Owners) -> None:
        self.sums = Sums(matrix, layout, owners)
        self.kinds = _find_kinds(owners, ~self.sums.is_computed, layout)
        transforms = [AsinhTransform.of(matrix[:, columns]) for columns in layout.series_columns()]
        self.asinh = AsinhTransform.joined(transforms).at(layout.codes)
        self.centre, self.scale = scale_by_spread(self.asinh(matrix), layout)
        self.lower, self.upper = physical_bounds(matrix, layout)

    def curves(self, matrix: Array, kind: Kind) -> pd.DataFrame:
        """What a network learns from: a row for each well of each member, up to a limit."""
        rows = np.vstack([self._scaled(matrix, columns) for columns in kind.columns])
        kept = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_CURVES])
        return pd.DataFrame(rows[kept], columns=kind.labels)

    def finish(self, matrix: Array) -> None:
        start = 0
        for kind in self.kinds:
            kind.start, corrections = start, []
            decoder = kind.network._decoder(np.arange(kind.columns.shape[1]))
            for columns in kind.columns:
                latents = kind.network._encode(scaled := self._scaled(matrix, columns))
                inputs = _with_one(latents)
                ridge = np.diag(np.r_[0, latents.var(axis=0) + 1e-12])
                lost = scaled - decoder(latents)
                corrections.append(np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ lost))
            kind.corrections, start = np.array(corrections), kind.latents(len(kind.wells) - 1).stop
        self.n_components = start

    def _scaled(self, matrix: Array, columns: Array) -> Array:
        transformed = self.asinh.at(columns)(matrix[:, columns])
        return (transformed - self.centre[columns]) / self.scale[columns]

    def groups(self) -> Groups:
        owners, latents = np.full(len(self.centre), -1), dict[Hashable, slice]()
        for kind in self.kinds:
            for at, well in enumerate(kind.wells):
                owners[kind.columns[at]], latents[well] = len(latents), kind.latents(at)
        return Groups(latents, owners, self.asinh)

    def encode(self, matrix: Array) -> Array:
        wells = [(kind.network, columns) for kind in self.kinds for columns in kind.columns]
        return np.hstack([net._encode(self._scaled(matrix, columns)) for net, columns in wells])

    def decode(self, latents: Array) -> Array:
        members = _WellDecoder(self, np.arange(len(self.centre)))(latents)
        self.sums.complete(members)
        return members

    def decoder(self, columns: Array) -> Decoder:
        matrix = self.sums.matrix(columns)
        matrix.eliminate_zeros()
        needed = np.unique(matrix.indices)
        return _Mapped(_WellDecoder(self, needed), matrix[:, needed])


def _with_one(latents: Array) -> Array:
    return np.column_stack([np.ones(len(latents)), latents])


class _WellDecoder:
    """Decodes those of the sorted `columns` that are some well's, and leaves the others 0."""

    def __init__(self, shared: SharedNetworks, columns: Array) -> None:
        self.lower, self.upper = shared.lower[columns], shared.upper[columns]
        self.centre, self.scale = shared.centre[columns], shared.scale[columns]
        self.asinh, self.parts = shared.asinh.at(columns), []
        for kind in shared.kinds:
            assert kind.corrections is not None
            is_asked = np.isin(kind.columns, columns)
            if len(entries := np.flatnonzero(is_asked.any(axis=0))):
                decoder = kind.network._decoder(entries)
            for well in np.flatnonzero(is_asked.any(axis=1)).tolist():
                own = is_asked[well, entries]
                places = np.searchsorted(columns, kind.columns[well, entries[own]])
                correction = kind.corrections[well][:, entries[own]]
                self.parts.append((decoder, kind.latents(well), own, places, correction))

    def __call__(self, latents: Array) -> Array:
        scaled = np.zeros((len(latents), len(self.centre)))
        for decoder, at, own, places, correction in self.parts:
            decoded = decoder(latents[:, at])
            scaled[:, places] = decoded[:, own] + _with_one(latents[:, at]) @ correction
        return self._unscaled(scaled)

    def with_pullback(self, latents: Array) -> tuple[Array, Callable[[Array], Array]]:
        scaled, pullbacks = np.zeros((len(latents), len(self.centre))), []
        for decoder, at, own, places, correction in self.parts:
            decoded, inner = decoder.with_pullback(latents[:, at])
            scaled[:, places] = decoded[:, own] + _with_one(latents[:, at]) @ correction
            pullbacks.append(inner)
        values = self._unscaled(scaled)
        is_free = (self.lower < values) & (values < self.upper)
        slopes = self.scale / self.asinh.slope(values) * is_free

        def pullback(gradient: Array) -> Array:
            result, gradient = np.zeros(latents.shape), gradient * slopes
            for (_, at, own, places, correction), inner in zip(self.parts, pullbacks, strict=True):
                padded = np.zeros((len(latents), len(own)))
                padded[:, own] = gradient[:, places]
                result[:, at] = inner(padded) + gradient[:, places] @ correction[1:].T
            return result

        return values, pullback

    def _unscaled(self, scaled: Array) -> Array:
        return np.clip(self.asinh.undo(self.centre + self.scale * scaled), self.lower, self.upper)


@dataclass
class _Mapped:
    """A linear map of what `decoder` gives."""

    decoder: Decoder
    matrix: sparse.csr_array

    def __call__(self, latents: Array) -> Array:
        return self.decoder(latents) @ self.matrix.T

    def with_pullback(self, latents: Array) -> tuple[Array, Callable[[Array], Array]]:
        values, pullback = self.decoder.with_pullback(latents)
        return values @ self.matrix.T, lambda gradient: pullback(gradient @ self.matrix)


def owners_of(groups: Any, layout: Layout) -> Owners:
    """What the setting `groups` makes of each series."""
    owners: Owners
    if isinstance(groups, str) and groups == "well":
        if not any(owners := [well_of(name) for name in layout.names]):
            raise InputError(
                'groups="well" needs series with names such as WOPR:P1. For others, give groups '
                "a mapping from series to their well."
            )
        return owners
    if not isinstance(groups, Mapping | pd.Series) or not len(groups):
        raise InputError(f'groups is {groups!r}; it must be "well" or map series to groups.')
    owners = [None] * layout.n_series
    for pattern, group in groups.items():
        if not isinstance(group, Hashable):
            raise InputError(f"groups maps each series to one group, not {pattern} to {group!r}.")
        for code in layout.find_series([pattern]):
            owners[code] = group if owners[code] is None else owners[code]
    return owners


def _find_kinds(owners: Owners, modelled: Array, layout: Layout) -> list[Kind]:
    """Groups with the same quantities at the same times."""
    columns, members = layout.series_columns(), dict[Hashable, list[int]]()
    for code in np.flatnonzero(modelled).tolist():
        members.setdefault(OTHERS if owners[code] is None else owners[code], []).append(code)
    kinds: dict[Hashable, dict[Hashable, list[Array]]] = {}
    for group, codes in members.items():
        quantities = {code: str(layout.names[code]).rpartition(":")[0] for code in codes}
        codes = sorted(codes, key=quantities.__getitem__)
        key = tuple((quantities[code], layout.clock[columns[code]].tobytes()) for code in codes)
        kinds.setdefault(key, {})[group] = [columns[code] for code in codes]
    found = []
    for wells in kinds.values():
        first, table = next(iter(wells.values())), np.array([*map(np.concatenate, wells.values())])
        series = np.repeat(np.arange(len(first)), list(map(len, first)))
        labels = pd.MultiIndex.from_arrays([series, layout.clock[table[0]]])
        found.append(Kind(list(wells), table, labels))
    return found
