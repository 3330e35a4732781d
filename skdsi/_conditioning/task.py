"""A request for samples, its answer, and the method that leads from one to the other."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy.special import softmax

from skdsi._conditioning.latent import LatentSpace
from skdsi._conditioning.prior import Prior
from skdsi._conditioning.scenarios import log_likelihoods
from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array
from skdsi._numerics.smoother import starting_members
from skdsi._numerics.weights import systematic_resample


@dataclass(frozen=True)
class Task:
    """Draw `n_samples` given `measured`, from the members `rows`, whose H d is `simulated`."""

    prior: Prior
    measured: Measurements
    rows: Array | slice
    simulated: Array
    n_samples: int
    rng: np.random.Generator

    @property
    def members(self) -> Array:
        return self.prior.members[self.rows]

    @property
    def positions(self) -> Array:
        """The `rows`, as an array."""
        return np.arange(len(self.prior.members))[self.rows]

    @property
    def space(self) -> LatentSpace:
        assert self.prior.space is not None
        return self.prior.space

    @property
    def latents(self) -> Array:
        return self.space.latents[self.rows]

    def parents(self) -> Array:
        """The members to start from. The first `n_samples` of them stand for all."""
        return starting_members(len(self.simulated), self.n_samples, self.rng)

    def innovations(self) -> Array:
        """C_D^-1/2 (d_obs - H d) for each member."""
        return self.measured.innovations(self.simulated)

    def log_likelihoods(self, groups: list[Array]) -> list[float]:
        return log_likelihoods(self.innovations(), groups)


@dataclass
class Draw:
    """New samples, which the caller may write to, and what there is to report about them."""

    samples: Array
    diagnostics: dict[str, Any] = field(default_factory=dict)
    # The constraints that the samples obey, where those are not all of the members'.
    constraints: ConstraintSet | None = None
    # The samples as the simulator would give them, if a discrepancy or events were added.
    simulated: Array | None = None
    # What was added to each series, by its code, as rows of `Posterior.discrepancy`.
    discrepancy: dict[int, dict[str, float]] = field(default_factory=dict)
    # Each observation's error with what a transformer loses, where that was added.
    errors: Array | None = None


Algorithm = Callable[[Task], Draw]


@dataclass(frozen=True)
class Method:
    """A sampler's algorithm and settings, as conditioning takes them."""

    draw: Algorithm
    n_samples: int
    discrepancy: bool
    # Whether gross readings, downtime and lasting changes are sought even without `discrepancy`.
    screens: bool = False
    # Picks the algorithm in place of `draw`, once for all scenarios, and says why in diagnostics.
    choose: Callable[[Task], tuple[Algorithm, dict[str, Any]]] | None = None
    # A method that fits all observations at once can collapse, and a localized one less readily.
    collapse: Literal["possible", "localized", "never"] = "possible"
    # Whether `draw` and `log_likelihoods` allow for inequalities on the members by themselves.
    meets_limits: bool = False
    log_likelihoods: Callable[[Task, list[Array]], list[float]] = Task.log_likelihoods

    @property
    def examines(self) -> bool:
        """Whether the histories are examined before the draw."""
        return self.discrepancy or self.screens


def draw_by_group(
    task: Task, groups: list[Array], chances: Array, log_likelihoods: list[float], draw: Algorithm
) -> tuple[Draw, Array, Array]:
    """Update each group of the task's members by itself, given its prior `chances`.

    Also return the groups' posterior probabilities, and each sample's group.
    """
    with np.errstate(divide="ignore"):
        probabilities = softmax(np.log(chances) + log_likelihoods)
    drawn = task.rng.permutation(systematic_resample(probabilities, task.n_samples, task.rng))
    whole = Draw(np.empty((task.n_samples, task.prior.layout.n_columns)))
    commonest = np.bincount(drawn).argmax()
    for code in np.unique(drawn):
        group, here = groups[code], drawn == code
        rows, simulated = task.positions[group], task.simulated[group]
        part = draw(replace(task, rows=rows, simulated=simulated, n_samples=int(here.sum())))
        whole.samples[here] = part.samples
        whole.errors = part.errors if code == commonest else whole.errors
        # Arrays hold a value for each sample, and sizes add up.
        for key, value in part.diagnostics.items():
            if isinstance(value, np.ndarray):
                whole.diagnostics.setdefault(key, np.zeros(len(here), value.dtype))[here] = value
            else:
                whole.diagnostics[key] = whole.diagnostics.get(key, 0) + value
    return whole, probabilities, drawn
