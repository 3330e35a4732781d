"""Runs as a few numbers that tell of their field."""

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, take_columns
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.moments import principal_components

_MOST_COLUMNS = 4000


class Features:
    """The leading principal components of some columns, with every series warped and scaled.

    The first has unit variance. Those under the `least` share of its spread are left out: samples
    need not follow the members that finely.
    """

    def __init__(
        self, members: Array, columns: Array, layout: Layout, count: int, least: float
    ) -> None:
        columns = columns[np.ptp(members[:, columns], axis=0) > 0]
        self.columns = columns[:: -(-len(columns) // _MOST_COLUMNS) or 1]
        values = take_columns(members, self.columns)
        codes = np.unique(layout.codes[self.columns], return_inverse=True)[1]
        transforms = [
            AsinhTransform.of(values[:, codes == code]) for code in range(codes.max(initial=-1) + 1)
        ]
        self.asinh = AsinhTransform.joined(transforms).at(codes)
        transformed = self.asinh(values)
        self.centre = transformed.mean(axis=0)
        scale = np.sqrt(np.bincount(codes, transformed.var(axis=0)))[codes]
        self.axes = np.empty((0, 0))
        if len(codes):
            left, singular = principal_components(scaled := (transformed - self.centre) / scale)
            kept = np.flatnonzero(singular[:count] > least * singular[0])
            self.axes = scaled.T @ (left[:, kept] / singular[kept]) / scale[:, None]
            self.axes *= np.sqrt(len(members)) / singular[0]

    def __call__(self, runs: Array) -> Array:
        return (self.asinh(take_columns(runs, self.columns)) - self.centre) @ self.axes
