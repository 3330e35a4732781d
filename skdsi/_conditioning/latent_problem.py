"""Measurements as the latent variables see them: all together, or well by well."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from skdsi._conditioning.latent import Decoder, Groups, require_finite
from skdsi._conditioning.task import Task
from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.smoother import linear_esmda, principal_axes, signal_dof

# Latent vectors of the posterior, and their diagnostics.
Updated = tuple[Array, dict[str, Any]]
_Pose = Callable[[Measurements, Array], "LatentProblem"]
_Update = Callable[[Array, "LatentProblem", np.random.Generator], Updated]

_FEWEST_NEIGHBOURS = 20
# Another well speaks through the leading axes of its history, and only a few of all are heard.
_AXES, _MEMBERS_FOR_AN_AXIS = 3, 15
_MOST_INFLATION = 2.0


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
        loss = loss_near(self.measured.values, *pair)
        return replace(self, measured=self.measured.inflated(loss))

    def bent(self, simulated: Array) -> Array:
        """`simulated` on the tangent of the asinh transform at the measured values."""
        if (asinh := self.asinh) is None:
            return simulated
        values = self.measured.values
        return values + (asinh(simulated) - asinh(values)) / asinh.slope(values)

    def _rebuilt(self, latents: Array) -> Array:
        return self.measured.selection.blend(require_finite(self.decoder(latents)))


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


def update_by_group(task: Task, groups: Groups, pose: _Pose, update: _Update) -> Updated:
    """Update each well's latents. In the diagnostics, flags must hold for all, and sizes add up.

    A hundred members cannot take thousands of readings at once, but they can take one well's. Each
    well gets a linear step from what the other wells' readings tell of it beyond chance, and then
    the `update` from its own readings. Readings of sums over wells come last, and move all.
    """
    members, parents = task.latents, task.parents()
    measured, owners = task.measured, groups.owners[task.measured.selection.after]
    problems, of_owner = {}, {}
    for owner in np.unique(owners).tolist():
        own = measured.only(np.flatnonzero(owners == owner))
        simulated = task.simulated[:, np.isin(measured.used, own.used)]
        problems[owner] = problem = pose(own, simulated)
        of_owner[owner] = own.innovations(problem.bent(simulated))
    told = {key: _leading(each, task.rng) for key, each in of_owner.items() if key >= 0}

    latents, diagnostics = members[parents], dict[str, Array]()
    for owner, at in [*enumerate(groups.latents.values()), (-1, slice(None))]:
        used_up = 0.0
        if owner >= 0 and (heard := _heard(members[:, at], owner, told)) is not None:
            step = linear_esmda(heard, parents, np.ones(1), task.rng)
            latents[:, at], used_up = step.of(members[:, at]), heard.shape[1]
        if owner in problems and len((problem := problems[owner]).measured.used):
            part = replace(problem, decoder=_Part(problem.decoder, at, members.shape[1]))
            latents[:, at], report = update(latents[:, at], part, task.rng)
            for key, values in report.items():
                join = np.logical_and if values.dtype == bool else np.add
                diagnostics[key] = join(diagnostics[key], values) if key in diagnostics else values
            used_up += signal_dof(of_owner[owner])
        # The members that gave the regression miss it by less than the field will.
        mean, share = latents[:, at].mean(axis=0), used_up / len(members) * (owner >= 0)
        latents[:, at] = mean + (latents[:, at] - mean) / max(1 - share, 1 / _MOST_INFLATION)
    return latents, {key: values[: task.n_samples] for key, values in diagnostics.items()}


def _leading(innovations: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The innovations along their leading axes, and the members' noisy anomalies there."""
    leading = innovations @ principal_axes(innovations)[0][:, :_AXES]
    noisy = leading + rng.standard_normal(leading.shape)
    return leading, noisy - noisy.mean(axis=0)


def _heard(latents: Array, owner: int, told: dict[int, tuple[Array, Array]]) -> Array | None:
    """The innovations of other wells that best explain what the well's own leave of `latents`."""
    if not (others := [each for key, each in told.items() if key != owner and each[0].size]):
        return None
    innovations, candidates = (np.hstack(part) for part in zip(*others, strict=True))
    left, n, chosen = latents - latents.mean(axis=0), len(latents), list[int]()
    known = told[owner][1] if owner in told else left[:, :0]
    chance = chi2.isf(FALSE_ALARM_RATE / candidates.shape[1], latents.shape[1])
    while len(chosen) < n // _MEMBERS_FOR_AN_AXIS:
        basis = np.linalg.qr(np.hstack([known, candidates[:, chosen]]))[0]
        rest, fresh = (each - basis @ (basis.T @ each) for each in (left, candidates))
        axes, sizes, _ = np.linalg.svd(rest, full_matrices=False)
        shares = ((axes[:, sizes > 1e-9 * sizes[0]].T @ fresh) ** 2).sum(axis=0)
        shares /= (fresh**2).sum(axis=0) + 1e-300
        shares[chosen] = 0
        room = n - 2 - basis.shape[1] - latents.shape[1] / 2
        if -room * np.log1p(-min(shares.max(), 1 - 1e-12)) < chance:
            break
        chosen.append(int(shares.argmax()))
    return innovations[:, chosen] if chosen else None


@dataclass
class _Part:
    """A decoder of columns that depend only on the latents `at`, of `width` in all."""

    decoder: Decoder
    at: slice
    width: int

    def __call__(self, latents: Array) -> Array:
        return self.decoder(self._whole(latents))

    def with_pullback(self, latents: Array) -> tuple[Array, Callable[[Array], Array]]:
        values, pullback = self.decoder.with_pullback(self._whole(latents))
        return values, lambda gradient: pullback(gradient)[:, self.at]

    def _whole(self, latents: Array) -> Array:
        whole = np.zeros((len(latents), self.width))
        whole[:, self.at] = latents
        return whole
