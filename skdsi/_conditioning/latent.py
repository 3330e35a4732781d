"""A sampler's view of any transformer: latent vectors in, matrices out."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_memory

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import Array, blocks
from skdsi._numerics.asinh import AsinhTransform
from skdsi._numerics.moments import column_moments
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

Steps = list[tuple[str, Any]]

_MEMBERS_IN_ROUND_TRIP = 64
# Large enough for decoders that compute in float32.
_DIFFERENCE_STEP = 1e-3


class Decoder(Protocol):
    """Decodes some columns only."""

    def __call__(self, latents: Array) -> Array: ...

    def with_pullback(self, latents: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Also return the map from a gradient in those columns to one in the latents."""
        ...


@dataclass
class Groups:
    """Groups of columns that have `latents` of their own, such as wells.

    `owners` gives each column's position among those, or -1 if it depends on several. In the
    units of the `asinh` transform, columns are nearer to linear in the latents.
    """

    latents: dict[Hashable, slice]
    owners: Array
    asinh: AsinhTransform


class Encoder(ABC):
    """One of our own transformers, which knows the forms of ensembles and its own derivatives."""

    layout_: Layout

    @abstractmethod
    def _decoder(self, columns: Array) -> Decoder: ...

    def _groups(self) -> Groups | None:
        return None


class LatentSpace(Versioned):
    """A fitted transformer, with the encoded priors."""

    def __init__(self, transformer: Any, latents: Array, layout: Layout) -> None:
        self.transformer, self.latents, self.layout = transformer, latents, layout

    def decode(self, latents: Array) -> Array:
        decoded = self.transformer.inverse_transform(latents)
        if isinstance(decoded, pd.DataFrame) and isinstance(leaves(self.transformer)[0], Encoder):
            positions = self.layout.positions_in(decoded.columns)
            decoded = decoded if positions is None else decoded.iloc[:, positions]
        matrix = np.asarray(decoded, dtype=np.float64).reshape(len(latents), -1)
        is_ours = matrix.flags.writeable and not np.may_share_memory(matrix, latents)
        return matrix if is_ours else matrix.copy()

    def decoder(self, columns: Array) -> Decoder:
        """Decodes `columns` only, with the transformer's own derivatives if it has them."""
        own = self._own()
        return _ForeignDecoder(self, columns) if own is None else own._decoder(columns)

    def groups(self) -> Groups | None:
        """Steps ahead of a grouped encoder are taken to keep its columns, as a scaler does."""
        last = leaves(self.transformer)[-1]
        if not isinstance(last, Encoder) or (groups := last._groups()) is None:
            return None
        if self._own() is not None:
            return groups
        if len(groups.owners) != self.layout.n_columns:
            return None
        ours, theirs, order = self.layout, last.layout_, np.arange(len(groups.owners))
        if ours.is_labelled and theirs.is_labelled:
            order = order if (found := ours.positions_in(theirs.columns())) is None else found
        ones = np.ones(len(order))
        straight = AsinhTransform(ones, ones, np.zeros(len(order), dtype=bool))
        return Groups(groups.latents, groups.owners[order], straight)

    def show_in(self, steps: list[Any]) -> None:
        """Fit a pipeline's `steps` by copying, so that their refit cannot reach the sampler."""
        for at, given in enumerate(steps):
            fitted = self.transformer if len(steps) == 1 else self.transformer[at]
            if fitted is not given:
                settings = given.get_params() if isinstance(given, BaseEstimator) else {}
                given.__dict__ = vars(copy.deepcopy(fitted))
                if seeds := {k: v for k, v in settings.items() if k.endswith("random_state")}:
                    given.set_params(**seeds)

    def _own(self) -> Encoder | None:
        """The transformer, if it is just one of ours, with the sampler's columns."""
        only, *others = leaves(self.transformer)
        if not isinstance(only, Encoder) or others:
            return None
        ours, theirs = self.layout, only.layout_
        labelled = ours.is_labelled and theirs.is_labelled
        return only if not labelled or ours.columns().equals(theirs.columns()) else None


class _ForeignDecoder:
    def __init__(self, space: LatentSpace, columns: Array) -> None:
        self.space, self.columns = space, columns
        self.steps = _DIFFERENCE_STEP * space.latents.std(axis=0)

    def __call__(self, latents: Array) -> Array:
        parts = blocks(len(latents), self.space.layout.n_columns, entries=2**23)
        return np.vstack([self.space.decode(latents[rows])[:, self.columns] for rows in parts])

    def with_pullback(self, latents: Array) -> tuple[Array, Callable[[Array], Array]]:
        def pullback(gradient: Array) -> Array:
            result = np.zeros_like(latents)
            for axis in np.flatnonzero(self.steps):
                shift = np.where(np.arange(len(self.steps)) == axis, self.steps, 0)
                change = self(latents + shift) - self(latents - shift)
                result[:, axis] = (change * gradient).sum(axis=1) / (2 * self.steps[axis])
            return result

        return self(latents), pullback


def require_finite(decoded: Array) -> Array:
    if not np.isfinite(decoded).all():
        raise InputError(
            "The transformer's inverse_transform gave NaN or inf for updated latent vectors. "
            "Use a transformer that can decode any vector."
        )
    return decoded


def fit_latent_space(
    transformer: Any,
    matrix: Array,
    layout: Layout,
    memory: Any,
    seed: int | None,
    params: Sequence[dict[str, Any]] = (),
) -> LatentSpace:
    """Fit a copy of `transformer`. Its unset seeds take the value `seed`.

    `params` has the keywords of the fit of each step that it stands for.
    """
    for step in leaves(transformer):
        methods = ("fit", "transform", "inverse_transform")
        lacks = [name for name in methods if not hasattr(step, name)]
        if isinstance(step, FunctionTransformer) and step.func and not step.inverse_func:
            lacks.append("inverse_func")
        if lacks:
            raise InputError(
                f"The transformer {step!r} has no {lacks[0]}. A sampler needs fit, transform and "
                "an inverse_transform that undoes transform."
            )
    transformer = clone(transformer, safe=False)
    if seed is not None and isinstance(transformer, BaseEstimator):
        settings = transformer.get_params().items()
        unset = [key for key, value in settings if key.endswith("random_state") and value is None]
        transformer.set_params(**dict.fromkeys(unset, seed))

    knows_forms = isinstance(leaves(transformer)[0], Encoder)
    # Other transformers may work in place, and must not see an array of three dimensions.
    values = np.array(matrix, dtype=np.float64, copy=None if knows_forms else True)
    X = layout.restore(values) if knows_forms or layout.form != "cube" else values
    fitted, latents = check_memory(memory).cache(_fit_and_encode)(transformer, X, params)
    if not np.isfinite(latents).all():
        raise InputError("The transformer's transform gave NaN or inf for the prior ensemble.")
    space = LatentSpace(fitted, latents, layout)
    if not knows_forms or len(leaves(fitted)) > 1:
        _check_round_trip(space, matrix)
    return space


def _fit_and_encode(
    transformer: Any, X: Any, params: Sequence[dict[str, Any]]
) -> tuple[Any, Array]:
    if any(params):
        steps, values = [transformer] if len(params) == 1 else list(transformer), copy.deepcopy(X)
        for step, own in zip(steps, params, strict=True):
            values = step.fit(values, None, **own).transform(values)
    else:
        transformer.fit(X, None)
    return transformer, np.array(transformer.transform(X), dtype=np.float64).reshape(len(X), -1)


def of_kept(params: dict[str, Any], kept: Array) -> dict[str, Any]:
    """Keywords of a fit, such as sample_weight, without the entries of dropped members."""
    is_array = (np.ndarray, pd.Series, pd.DataFrame, list, tuple)
    own = [key for key, each in params.items() if isinstance(each, is_array) and not kept.all()]
    return params | {
        key: np.asarray(params[key])[kept] for key in own if len(params[key]) == len(kept)
    }


def leaves(transformer: Any) -> list[Any]:
    """The transformers inside any nest of pipelines and frozen estimators."""
    if isinstance(transformer, FrozenEstimator):
        return leaves(transformer.estimator)
    if isinstance(transformer, Pipeline):
        steps = active(transformer.steps)
        return [inner for _, step in steps for inner in leaves(step)] or [transformer]
    return [transformer]


def active(steps: Steps) -> Steps:
    return [(name, step) for name, step in steps if step not in (None, "passthrough")]


def _check_round_trip(space: LatentSpace, matrix: Array) -> None:
    rows = slice(None, None, max(1, len(matrix) // _MEMBERS_IN_ROUND_TRIP))
    decoded, members = space.decode(space.latents[rows]), matrix[rows]
    if decoded.shape == members.shape:
        variance = column_moments(matrix)[1] ** 2
        varies = variance > 0
        lost = ((decoded - members) ** 2).mean(axis=0)[varies]
        # A lossy transformer still does about as well as the prior mean, in one metric or other.
        if lost.sum() <= 1.5 * variance.sum() or np.median(lost / variance[varies]) <= 1:
            return
    raise InputError(
        "The transformer fails the round trip: inverse_transform(transform(priors)) is not close "
        "to the priors. Check that every step has a true inverse."
    )
