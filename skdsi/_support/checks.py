"""Refusals that come before any work: of a setting, for lack of memory, or of a package."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType
from typing import Any

from skdsi._support.messages import setting
from skdsi.exceptions import InputError

_DISTRIBUTIONS = {"yaml": "PyYAML"}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_WHEN_UNKNOWN = 2**40


@cache
def _memory_limit() -> int:
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes))
        return 1024 * kibibytes.value or _WHEN_UNKNOWN
    import resource

    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (OSError, ValueError):
        return _WHEN_UNKNOWN
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(file).read_text()))
    # As `ulimit -v` and some batch systems set it.
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(limit, allowed) if allowed > 0 else limit


def fits_in_memory(n_bytes: float) -> bool:
    return n_bytes <= _memory_limit()


def require_memory(
    n_bytes: float, what: str, remedy: str = "Use fewer samples, series or times."
) -> None:
    """Refuse `what` before it starts if it needs more memory than the machine has."""
    if not fits_in_memory(n_bytes):
        raise InputError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB of memory, but this machine has "
            f"{_memory_limit() / 2**30:,.1f} GiB. {remedy}"
        )


def require_samples(n_samples: int, members: Any) -> None:
    """Refuse samples that would not fit by themselves, whatever method is to draw them."""
    n_columns = members.shape[1]
    work = f"Drawing {n_samples:,} samples of {n_columns:,} columns"
    require_memory(8.0 * n_samples * n_columns, work)


def check_count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        wanted = f"a whole number of at least {least}"
        raise InputError(f"{setting(name)} must be {wanted}, not {value!r}.")
    return int(value)


def check_share(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{setting(name)} must lie between 0 and 1, not {value!r}.")
    return float(value)


def require(module: str, purpose: str) -> ModuleType:
    """Import `module`, or say what it is needed for and how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        top = module.partition(".")[0]
        package = _DISTRIBUTIONS.get(top, top)
        message = f"{purpose} needs {package}. Install it with: pip install {package}"
        raise ImportError(message) from error
