"""Declaring an estimator: its settings as fields, and the docstring parts that samplers share."""

from dataclasses import dataclass, field
from textwrap import indent
from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)

_PARTS = {
    "observations": """\
observed : array-like or Observations, optional
    The measured entries: positions in the flattened run, a mask, column names, or
    ``(series, time)`` labels. Not needed if ``predict`` is given an :class:`Observations`.
    By default, every entry.
noise : float, array-like, RelativeNoise or CorrelatedNoise, optional
    The observation errors: one standard deviation, one each, or a covariance matrix. Without
    any, a tenth of the prior's standard deviation is assumed, with a warning. Errors in a
    labelled Series or DataFrame are joined to the entries by label.""",
    "latent": """\
reconstruction_error : bool, default=True
    Whether to add what the transformer cannot reconstruct near each measured value to its error.
    Without it, many precise observations collapse the posterior.
memory : str or joblib.Memory, optional
    A cache for the fitted transformer, so that a search over other settings trains it once.""",
    "n_samples": """\
n_samples : int, optional
    By default, as many as there are runs.""",
    "constraints": """\
constraints : bool, "signs" or Constraints, default=True
    By default, samples obey the signs, limits, totals and linear identities that every
    run obeys. False enforces nothing.""",
    "n_jobs": """\
n_jobs : int, optional
    The number of joblib jobs among which the series are shared. It changes no result.""",
    "common": """\
model_error : ModelError, optional
    What is known beforehand of how reality differs from the simulator.
discrepancy : bool
    Whether to learn from the history how the field differs from its simulator, beyond any
    `model_error`, and to add that and its downtime to the samples. Only :class:`AutoSampler`
    does so by default.
drop_invalid : bool, default=False
    Whether to drop runs that hold NaN or a fill value, with a warning, or refuse them.
drop_unmatched : bool, default=False
    Whether to go on without observations whose series or time the ensemble lacks.
random_state : int, RandomState or Generator, optional
    Seeds the samples, and a transformer that has no seed of its own.""",
    "attributes": """\
Attributes
----------
priors_ : ndarray of shape (n_runs, n_features_in_)
    The runs in use.
dropped_ : dict
    The runs that were left out, with the reason for each.
n_features_in_ : int
    The number of entries in a run.""",
}


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
def estimator_class(cls: _Class) -> _Class:
    """Make the fields keywords of ``__init__``, and fill in docstring lines such as {common}."""
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        margin, _, name = line.partition("{")
        lines.append(indent(_PARTS[name[:-1]], margin) if name[:-1] in _PARTS else line)
    cls.__doc__ = "\n".join(lines)
    return dataclass(eq=False, repr=False, kw_only=True)(cls)  # type: ignore[return-value]
