"""Noticing that a setting which shaped a fit has changed since."""

import dataclasses
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator

from skdsi._support.persistence import DETAILS, to_plain

_WITHOUT_EFFECT = {"verbose", "n_jobs", "memory"}


def outline(value: Any, frozen: bool = False) -> Any:
    """A setting as strings, lists and dicts. What a frozen estimator has learned is part of it."""
    if isinstance(value, np.generic | np.ndarray):
        if value.ndim and value.dtype.kind in "fiub":
            return repr((value.shape, zlib.crc32(np.ascontiguousarray(value).tobytes())))
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, BaseEstimator) or dataclasses.is_dataclass(value):
        frozen = frozen or isinstance(value, FrozenEstimator)
        return {"": type(value).__name__} | {
            name: outline(each, frozen)
            for name, each in vars(value).items()
            if name[0] != "_" and name not in _WITHOUT_EFFECT and (frozen or name[-1] != "_")
        }
    if isinstance(value, Mapping):
        return [[str(key), outline(each, frozen)] for key, each in value.items() if key != DETAILS]
    if isinstance(value, list | tuple):
        return [outline(each, frozen) for each in value]
    if (plain := to_plain(value)) is not value:
        return outline(plain, frozen)
    return getattr(value, "__name__", type(value).__name__)


def require_unchanged(setting: Any, at_fit: Any, name: str) -> None:
    if not _agree(outline(setting), at_fit):
        raise NotFittedError(f"{name} has changed since the fit. Call fit again to use it.")


def _agree(now: Any, then: Any) -> bool:
    """A parameter that only one has came with a later release, and is no change."""
    if isinstance(now, dict) and isinstance(then, dict):
        return all(_agree(now[name], then[name]) for name in now.keys() & then.keys())
    if isinstance(now, list) and isinstance(then, list):
        return len(now) == len(then) and all(map(_agree, now, then))
    return bool(now == then)
