"""Principal components with a histogram transformation."""

from collections.abc import Callable, Iterator
from dataclasses import field
from numbers import Integral

import numpy as np

from skdsi._conditioning.declaration import estimator_class
from skdsi._conditioning.latent import Decoder
from skdsi._numerics.arrays import Array, blocks, take_columns
from skdsi._numerics.moments import (
    column_moments,
    components_for_energy,
    components_of_gram,
    principal_components,
)
from skdsi._support.checks import check_count, check_share, require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import option, setting
from skdsi.exceptions import InputError
from skdsi.transformers._base import LatentTransformer
from skdsi.transformers._pca_histogram.histogram import HistogramMap


@estimator_class
class PCAHistogramTransformer(LatentTransformer):
    """Standard normal latents that decode to each column's prior distribution.

    Decoding follows the map of Sun et al. that Jiang and Durlofsky use: principal components give
    a Gaussian value in each column, which is replaced by the prior's value of the same
    probability. Signs, limits and point masses, such as rates at 0, carry over. Relations
    between columns, such as a mass balance, do not.

    Parameters
    ----------
    n_components : int or float, default=0.99
        The number of latent variables, or the share of the variance that they must hold.
    n_series : int, optional
        How many series lie end to end in a flat array. Each series is scaled by its own spread,
        so units do not matter. Without series, each column is.
    basis : {"scores", "data"}, default="scores"
        Whether to find the components from the runs' normal scores, or from their values. The paper
        takes the values, though without scaling each series. Only with scores does decoding undo
        encoding on skewed data.
    tails : bool, default=False
        Whether values may leave the prior's range. Signs, floors and caps still hold.

    Attributes
    ----------
    n_components_ : int
        The number of latent variables.
    components_ : ndarray of shape (n_components_, n_features_in_)
        Maps latent vectors to each column's normal score.
    explained_variance_ratio_ : ndarray of shape (n_components_,)
        The share of the variance that each component holds.
    n_features_in_ : int
        The number of entries in a run.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import PCAHistogramTransformer
    >>> rng = np.random.default_rng(0)
    >>> rates = np.maximum(rng.standard_normal((300, 2, 20)).cumsum(axis=2), 0)
    >>> transformer = PCAHistogramTransformer(n_components=8).fit(rates)
    >>> new = transformer.inverse_transform(rng.standard_normal((1000, 8)))
    >>> print(new.shape, new.min(), (new == 0).mean().round(1))
    (1000, 2, 20) 0.0 0.5
    """

    n_components: int | float = field(default=0.99, kw_only=False)
    n_series: int | None = None
    basis: str = "scores"
    tails: bool = False

    def _fit(self, matrix: Array) -> None:
        self._check_settings(*matrix.shape)
        self._histogram = HistogramMap(matrix, self.layout_, self.tails)
        self._on_scores = self.basis == "scores"
        deviation = column_moments(matrix)[1]
        scale = self.layout_.series_scale(deviation)
        self._weights = deviation / scale if self._on_scores else (deviation > 0) / scale
        left, singular = self._principal_components(matrix)
        count = self._count(singular)
        if not len(singular):
            left, singular = np.zeros((len(matrix), 1)), np.ones(1)
        require_memory(16 * count * matrix.shape[1], f"Keeping {count:,} components")

        axes, to_axes = np.empty((count, matrix.shape[1])), (left[:, :count] / singular[:count]).T
        for block, values in self._weighted_blocks(matrix):
            axes[:, block] = to_axes @ (values - self._mean[block])
        axes *= np.where(axes.max(axis=1) < -axes.min(axis=1), -1, 1)[:, None]
        spread = singular[:count, None] / np.sqrt(len(matrix) - 1)
        self._encoder = axes / spread
        axes *= spread
        size = np.sqrt(np.einsum("ij,ij->j", axes, axes))
        axes /= np.where(size > 0, size, 1)
        self.components_ = axes
        self.explained_variance_ratio_ = singular[:count] ** 2 / (singular @ singular)
        self.n_components_ = count

    def _check_settings(self, n_members: int, n_columns: int) -> None:
        if self.basis not in ("scores", "data"):
            raise InputError(f'basis must be "scores" or "data", not {self.basis!r}.')
        if not isinstance(self.n_components, Integral):
            check_share(self.n_components, f"{setting('n_components')}, if not a whole number,")
        elif check_count(self.n_components, "n_components") > min(n_members, n_columns):
            raise InputError(
                f"{option('n_components', self.n_components)} is more than {n_members} runs with "
                f"{n_columns} feature(s) can give. Use at most {min(n_members - 1, n_columns)}."
            )

    def _count(self, singular: Array) -> int:
        if not isinstance(self.n_components, Integral):
            return max(1, components_for_energy(singular, self.n_components))
        count = max(1, min(int(self.n_components), len(singular)))
        if count < self.n_components:
            notify(
                "fewer-components",
                f"The ensemble varies along {count} direction(s) only, so there are that many "
                f"components and not {self.n_components}.",
            )
        return count

    def _weighted_blocks(self, matrix: Array) -> Iterator[tuple[slice, Array]]:
        """Each pass works these out anew, so that a large ensemble is never copied whole."""
        for block in blocks(matrix.shape[1], len(matrix)):
            if self._on_scores:
                yield block, self._histogram.scores(matrix, block) * self._weights[block]
            else:
                yield block, take_columns(matrix, block) * self._weights[block]

    def _principal_components(self, matrix: Array) -> tuple[Array, Array]:
        """Find the weighted ensemble's mean too."""
        n, width = matrix.shape
        self._mean, summed = np.empty(width), np.zeros((n, min(n, width)))
        for block, values in self._weighted_blocks(matrix):
            self._mean[block] = values.mean(axis=0)
            values -= self._mean[block]
            if width < n:
                summed[:, block] = values
            else:
                summed += values @ values.T
        return principal_components(summed) if width < n else components_of_gram(summed)

    def _encode(self, matrix: Array) -> Array:
        latents = np.zeros((len(matrix), self.n_components_))
        for block, values in self._weighted_blocks(matrix):
            latents += (values - self._mean[block]) @ self._encoder[:, block].T
        return latents

    def _decode(self, latents: Array) -> Array:
        width = self.layout_.n_columns
        members = np.empty((len(latents), width))
        for block in blocks(width, len(latents), entries=2**16):
            members[:, block] = self._decoder(np.arange(block.start, block.stop))(latents)
        return members

    def _decoder(self, columns: Array) -> Decoder:
        return _ColumnDecoder(self.components_[:, columns], self._histogram, columns)


class _ColumnDecoder:
    def __init__(self, components: Array, histogram: HistogramMap, columns: Array) -> None:
        self.components, self.histogram, self.columns = components, histogram, columns

    def __call__(self, latents: Array) -> Array:
        return self.with_pullback(latents)[0]

    def with_pullback(self, latents: Array) -> tuple[Array, Callable[[Array], Array]]:
        values, slopes = self.histogram.values(latents @ self.components, self.columns)
        return values, lambda gradient: (gradient * slopes) @ self.components.T
