"""Updating each well's latent vector from the observations that bear on it.

A hundred members cannot take thousands of readings at once, but they can take one well's. Each
well gets a linear step from what the other wells' readings tell of it beyond chance, and then the
sampler's own update from its own readings. Readings of sums over wells come last, and move all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from skdsi._conditioning.latent import Decoder, Groups
from skdsi._conditioning.latent_problem import LatentProblem, LatentUpdate
from skdsi._conditioning.task import Task
from skdsi._data.measurements.conflict import FALSE_ALARM_RATE
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import linear_esmda, principal_axes, signal_dof

# Another well speaks through the leading axes of its history, and only a few of all are heard.
_AXES, _MEMBERS_FOR_AN_AXIS = 3, 15
_MOST_INFLATION = 2.0

Pose = Callable[[Measurements, Array], LatentProblem]


def update_by_group(
    task: Task, groups: Groups, pose: Pose, update: LatentUpdate
) -> tuple[Array, list[tuple[Measurements, dict[str, Array]]]]:
    """Update the encoded members. Also return each update's errors and report."""
    members, parents = task.latents, task.parents()
    measured, owners = task.measured, groups.owners[task.measured.selection.after]
    problems, of_owner = {}, {}
    for owner in np.unique(owners).tolist():
        own = measured.only(np.flatnonzero(owners == owner))
        simulated = task.simulated[:, np.isin(measured.used, own.used)]
        problems[owner] = problem = pose(own, simulated)
        of_owner[owner] = own.innovations(problem.bent(simulated))
    told = {key: _leading(each, task.rng) for key, each in of_owner.items() if key >= 0}

    latents, reports = members[parents], []
    for owner, at in [*enumerate(groups.latents.values()), (-1, slice(None))]:
        used_up = 0.0
        if owner >= 0 and (heard := _heard(members[:, at], owner, told)) is not None:
            step = linear_esmda(heard, parents, np.ones(1), task.rng)
            latents[:, at], used_up = step.of(members[:, at]), heard.shape[1]
        if owner in problems and len((problem := problems[owner]).measured.used):
            part = replace(problem, decoder=_Part(problem.decoder, at, members.shape[1]))
            latents[:, at], report = update(latents[:, at], part)
            reports.append((problem.measured, report))
            used_up += signal_dof(of_owner[owner])
        # The members that gave the regression miss it by less than the field will.
        mean, share = latents[:, at].mean(axis=0), used_up / len(members) * (owner >= 0)
        latents[:, at] = mean + (latents[:, at] - mean) / max(1 - share, 1 / _MOST_INFLATION)
    return latents, reports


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
