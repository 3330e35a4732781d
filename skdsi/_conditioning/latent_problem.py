"""Measurements as the latent variables see them: through the decoder, and with what it loses."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skdsi._conditioning.latent import Decoder, require_finite
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._numerics.asinh import AsinhTransform

_FEWEST_NEIGHBOURS = 20


@dataclass
class LatentProblem:
    """`decoder` gives the columns that are `measured`. They are compared in any `asinh` units."""

    decoder: Decoder
    measured: Measurements
    asinh: AsinhTransform | None = None

    def innovations(self, latents: Array) -> Array:
        """C_D^-1/2 (d_obs - H f(xi)), for each row xi of `latents`."""
        if not len(self.measured.used):
            return np.empty((len(latents), 0))
        return self.measured.innovations(self.bent(self._rebuilt(latents)))

    def with_loss(self, simulated: Array, latents: Array) -> "LatentProblem":
        """Add to the errors what is lost by the members that have `simulated` and `latents`."""
        if not len(self.measured.used):
            return self
        pair = self.bent(simulated), self.bent(self._rebuilt(latents))
        return replace(
            self, measured=self.measured.inflated(loss_near(self.measured.values, *pair))
        )

    def bent(self, simulated: Array) -> Array:
        """`simulated` on the tangent of the asinh transform at the measured values."""
        if (asinh := self.asinh) is None:
            return simulated
        values = self.measured.values
        return values + (asinh(simulated) - asinh(values)) / asinh.slope(values)

    def _rebuilt(self, latents: Array) -> Array:
        return self.measured.selection.blend(require_finite(self.decoder(latents)))


# Moves a sample of latent vectors from the prior to the posterior, and reports on each.
LatentUpdate = Callable[[Array, LatentProblem], tuple[Array, dict[str, Array]]]


def loss_near(values: Array, simulated: Array, rebuilt: Array) -> Array:
    """A factor of the covariance of what the round trip loses, for runs that are near `values`.

    A member at 400 may lose 40, which says nothing of one at 15. So each member's loss is taken
    relative to that of its neighbours in the entry, and given the size that it has at the value.
    """
    lost, n = simulated - rebuilt, len(rebuilt)
    order, width = rebuilt.argsort(axis=0), min(n, max(_FEWEST_NEIGHBOURS, round(n**0.55)))
    sums = np.cumsum(np.take_along_axis(lost, order, axis=0) ** 2, axis=0)
    sums = np.vstack([np.zeros_like(sums[:1]), sums])
    sizes = np.sqrt((sums[width:] - sums[:-width]) / width)

    def size_at(ranks: Array) -> Array:
        return np.take_along_axis(sizes, np.clip(ranks - width // 2, 0, n - width), axis=0)

    own = size_at(order.argsort(axis=0))
    relative = lost / np.where(own > 0, own, 1)
    norms = np.linalg.norm(relative, axis=0)
    return relative / np.where(norms > 0, norms, 1) * size_at((rebuilt < values).sum(axis=0)[None])
