"""The user's skorch callbacks: whether they can run, and how they are saved."""

import copy
import io
import pickle
from contextlib import suppress
from typing import Any

from skdsi._support.messages import option
from skdsi.exceptions import InputError


def check_callbacks(callbacks: Any, validation_fraction: float) -> None:
    from skorch.callbacks import Callback, InputShapeSetter

    for each in callbacks:
        callback = each[-1] if isinstance(each, tuple) and each else each
        kind = callback if isinstance(callback, type) else type(callback)
        if not issubclass(kind, Callback) and not hasattr(callback, "on_epoch_end"):
            raise InputError(f"callbacks must hold skorch callbacks, not {each!r}.")
        if issubclass(kind, InputShapeSetter):
            raise InputError(
                "The network is sized already. Take InputShapeSetter out of callbacks."
            )
        monitor = getattr(kind() if callback is kind else callback, "monitor", None)
        if isinstance(monitor, str) and monitor.startswith("valid") and not validation_fraction:
            raise InputError(
                f"{kind.__name__} watches {monitor}, but no run is kept out of training. Set "
                f"{option('validation_fraction', 0.1)}, or give it "
                f"monitor={monitor.replace('valid', 'train', 1)!r}."
            )


def without_tensors(callback: Any) -> Any:
    """A copy that has forgotten optimisers and weights, which might not load without their GPU."""
    if isinstance(callback, tuple):
        return tuple(map(without_tensors, callback))
    if isinstance(callback, type) or not hasattr(callback, "__dict__"):
        return callback
    bare = copy.copy(callback)
    vars(bare).update({name: None for name, value in vars(bare).items() if _holds_tensors(value)})
    return bare


class _TensorFinder(pickle.Pickler):
    found = False

    def persistent_id(self, value: Any) -> int | None:
        is_tensor = hasattr(type(value), "__torch_function__")
        self.found |= is_tensor
        return 0 if is_tensor else None


def _holds_tensors(value: Any) -> bool:
    finder = _TensorFinder(io.BytesIO())
    # Whether it can be saved is for the real pickler to say.
    with suppress(AttributeError, TypeError, pickle.PicklingError):
        finder.dump(value)
    return finder.found
