"""Keeping linear algebra to one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
# An entry for each block that is running. The first holds what restores the thread pools.
_RUNNING: list[Any] = []


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads only slow down small matrices, and NumPy's and SciPy's wait on each other.

    The limit is the whole process's, so it is lifted only by the last thread to leave.
    """
    with _LOCK:
        _RUNNING.append(None if _RUNNING else _thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            if (limit := _RUNNING.pop()) is not None:
                limit.restore_original_limits()
