"""What `fit` learns."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skdsi._conditioning.latent import LatentSpace
from skdsi._conditioning.scenarios import Scenarios, read_scenarios
from skdsi._constraints.constraint_set import ConstraintSet
from skdsi._constraints.settings import hard_constraints, learn_constraints
from skdsi._data.ensembles.ensemble import Ensemble, complete_table, review_ensemble
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.measurements import Measurements, measure
from skdsi._data.measurements.table import ObservationTable
from skdsi._decisions.controls import Controls
from skdsi._maps.members import MemberMaps, check_maps
from skdsi._numerics.arrays import COPIED_UP_TO_BYTES, Array, empty_matrix
from skdsi._numerics.weights import systematic_resample
from skdsi._support.messages import advice
from skdsi._support.persistence import Cache, Versioned
from skdsi.exceptions import InputError

# Before format 4, a sampler held each field of its Prior as an attribute.
_FORMER_ATTRIBUTES = {
    **{name: f"_{name}" for name in ("ranges", "constraints", "scenarios", "controls", "space")},
    **{name: f"{name}_" for name in ("layout", "dropped", "seed")},
    **{name: f"_{name}_at_fit" for name in ("settings", "steps")},
    "members": "priors_",
    "names": "_members",
    "parameters": "_parameters",
    "seeded_by": "_seeded_by",
}


@dataclass(frozen=True, eq=False)
class Prior(Versioned):
    """The `members` as rows, with all that needs no observations. It never changes.

    `names` are the members', if they came in a DataFrame, and `ranges` are each column's.
    `seed` was drawn from `seeded_by`. `settings` and `steps` are outlines of what shaped the fit.
    `cache` holds only what can be computed again from the rest.
    """

    members: Array
    layout: Layout
    ranges: Array
    constraints: ConstraintSet
    names: Array | None
    dropped: dict[str, str]
    scenarios: Scenarios | None = None
    controls: Controls | None = None
    parameters: pd.DataFrame | None = None
    space: LatentSpace | None = None
    seed: int = 0
    seeded_by: Any = None
    settings: dict[str, Any] = field(default_factory=dict)
    steps: Any = None
    maps: dict[str, MemberMaps] | None = None
    cache: Cache = field(default_factory=Cache)

    def __post_init__(self) -> None:
        vars(self)["members"] = view = self.members.view()
        view.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()

    @classmethod
    def of(
        cls,
        ensemble: Ensemble,
        constraints: Any = False,
        scenarios: Any = None,
        scenario_probabilities: Any = None,
        controls: Any = None,
        parameters: Any = None,
        maps: Any = None,
    ) -> Self:
        review_ensemble(ensemble)
        matrix, layout = ensemble.matrix, ensemble.layout
        groups = read_scenarios(scenarios, scenario_probabilities, ensemble)
        if controls is not None:
            controls = Controls(complete_table(controls, ensemble, "controls"))
        if parameters is not None:
            parameters = complete_table(parameters, ensemble, "parameters")
        if matrix.nbytes <= COPIED_UP_TO_BYTES and not isinstance(matrix, np.memmap):
            matrix = empty_matrix(matrix.shape, matrix.dtype)
            matrix[:] = ensemble.matrix
        return cls(
            members=matrix,
            layout=layout,
            ranges=ensemble.high - ensemble.low,
            constraints=learn_constraints(constraints, ensemble),
            names=ensemble.members.to_numpy() if layout.is_labelled else None,
            dropped={**layout.attrs.get("dropped", {}), **ensemble.dropped},
            scenarios=groups,
            controls=controls,
            parameters=parameters,
            maps=None if maps is None else check_maps(maps, ensemble),
        )

    @property
    def scenario_codes(self) -> Array | None:
        return None if self.scenarios is None else self.scenarios.codes

    @property
    def weights(self) -> Array | None:
        """Each member's probability, unless all have the same."""
        return None if self.scenarios is None else self.scenarios.weights()

    def require_controls(self) -> Controls:
        if self.controls is None:
            way = advice("fit(priors, controls=table)", "--controls")
            raise InputError(f"A plan needs the controls of the runs. Give them with {way}.")
        return self.controls

    def measure(self, table: ObservationTable) -> Measurements:
        return measure(table, self.ranges, self.members[0])

    def with_members(self, members: Array) -> Self:
        """The same members with other values, as under another plan."""
        return replace(self, members=members, ranges=np.ptp(members, axis=0), cache=Cache())

    def without(self, rows: Array) -> Self:
        """The other members, with no controls, parameters or maps."""
        kept = np.delete(np.arange(len(self.members)), rows)
        groups, space = self.scenarios, self.space
        return replace(
            self.with_members(self.members[kept]),
            names=None,
            scenarios=groups and Scenarios(groups.names, groups.codes[kept], groups.prior),
            controls=None,
            parameters=None,
            maps=None,
            space=space and LatentSpace(space.transformer, space.latents[kept], space.layout),
        )

    def runs(self, model_error: tuple[Array, Array] | None) -> Array:
        """Runs that stand for the prior: the members, unless probabilities or an error alter it."""
        runs, rng = self.members, np.random.default_rng(0)
        if (weights := self.weights) is not None:
            # Enough runs for the least likely members to appear, within reason.
            count = min(round(1 / weights[weights > 0].min()), 5 * len(runs))
            runs = runs[systematic_resample(weights, max(count, len(runs)), rng)]
        if model_error is not None:
            bias, factor = model_error
            runs = runs + bias + rng.standard_normal((len(runs), len(factor))) @ factor
            self.constraints.surviving(runs).enforce(runs, np.empty(0))
        return runs


def take_older_prior(state: dict[str, Any], outlines: dict[str, Any]) -> Prior | None:
    """Take the fit out of the attributes of a sampler that was saved before format 4."""
    are_current = state.pop("_fingerprints", {})
    if "_spread" in state:
        stale = {name: None for name, is_current in are_current.items() if not is_current}
        members, layout = state["priors_"], state["layout_"]
        layout.note_shut_wells(low := members.min(axis=0).astype(float))
        wanted = False if "constraints" in stale else state["constraints"]
        state["_constraints"].hard = hard_constraints(wanted, layout, low, members.max(axis=0))
        state["_ranges"], state["_seeded_by"] = state.pop("_spread"), state["random_state"]
        state["_settings_at_fit"] = outlines | stale
    fields = {name: state.pop(former, None) for name, former in _FORMER_ATTRIBUTES.items()}
    for name in ("n_features_in_", "feature_names_in_", "_cache"):
        state.pop(name, None)
    return None if fields["seed"] is None else Prior(**fields)
