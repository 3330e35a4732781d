"""How a sampler and its encoder learn that scikit-learn's own Pipeline is calling them.

A Pipeline would push d_obs through the encoder, and never show the sampler the decoder. It tells
its steps nothing, so only the call stack shows it. Our encoders then stand aside, and the sampler
takes them as its `transformer`. No other step can stand aside, so any other chain is refused.
"""

import inspect
from collections.abc import Iterator
from types import FrameType
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skdsi._conditioning.latent import Encoder, active
from skdsi.exceptions import InputError

MARK = "_cloned_ahead_of_sampler"
REFUSAL = (
    "In this scikit-learn Pipeline the sampler would see only transformed data, and never the "
    "decoder. Write Sampler(transformer=encoder) or skdsi.make_pipeline(encoder, sampler). A "
    "Pipeline serves for one of skdsi's own transformers, fitted together with the sampler."
)


def sole_encoder(pipeline: Pipeline) -> Encoder | None:
    """Our encoder, if it is all that stands ahead of the last step."""
    if len(ahead := active(pipeline.steps[:-1])) != 1:
        return None
    step = ahead[0][1]
    step = step.estimator if isinstance(step, FrozenEstimator) else step
    return step if isinstance(step, Encoder) else None


def stands_aside(encoder: Encoder, kind: type[Any], must: bool = False) -> bool:
    """Whether a Pipeline that ends in a sampler of `kind` is calling `encoder` as its sole one.

    With `memory`, it calls a clone, which was marked as it was made. The mark also keeps the
    clone's result apart from true encodings in the cache. A frozen encoder is not cloned, so there
    it still encodes, for other pipelines that share the cache, unless it `must` stand aside.
    """
    for frame in _frames():
        # A frozen encoder is shared with the sampler, whose own calls are meant.
        if frame.f_globals.get("__name__") == Encoder.__module__:
            return False
        if (pipeline := _pipeline_in(frame)) is not None:
            last, sole = pipeline.steps[-1][1], sole_encoder(pipeline)
            if sole is None or not isinstance(last, kind):
                return False
            is_cached = pipeline.memory is not None and frame.f_code.co_name == "_fit"
            return MARK in vars(encoder) or (sole is encoder and (must or not is_cached))
    return False


def pipeline_around(sampler: BaseEstimator, method: str, X: Any) -> tuple[Pipeline | None, Any]:
    """The Pipeline whose `method` calls that of `sampler`, if any, and its own `X`."""
    found = None, X
    for frame in _frames():
        if (pipeline := _pipeline_in(frame)) is None:
            continue
        last, is_alone = pipeline.steps[-1][1], not active(pipeline.steps[:-1])
        if last is sampler and (is_alone or sole_encoder(pipeline) is not None):
            if frame.f_code.co_name == method:
                found = pipeline, frame.f_locals["X"]
        elif not is_alone and _holds(last, type(sampler)):
            raise InputError(REFUSAL)
    return found


def in_cross_val_predict() -> bool:
    """It reorders the rows of a prediction as if each were one member's."""
    callers = ((frame.f_globals.get("__name__"), frame.f_code.co_name) for frame in _frames())
    return ("sklearn.model_selection._validation", "_fit_and_predict") in callers


def _frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        yield frame
        frame = frame.f_back


def _pipeline_in(frame: FrameType) -> Pipeline | None:
    if frame.f_globals.get("__name__") != Pipeline.__module__:
        return None
    return pipeline if isinstance(pipeline := frame.f_locals.get("self"), Pipeline) else None


def _holds(step: Any, kind: type) -> bool:
    """Whether `step` is of `kind`, or wraps one, as a search or a nested pipeline does."""
    inner = step.get_params().values() if isinstance(step, BaseEstimator) else ()
    return any(isinstance(each, kind) for each in (step, *inner))
