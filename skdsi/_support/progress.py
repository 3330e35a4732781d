"""Long work: its count, on a bar or to whoever is listening, its jobs and its threads."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from skdsi._support.findings import Finding, assigned, collected, pass_on
from skdsi._support.messages import FLAGS, spelled_as

# The command sets this to a function of what is done and the total, and then no bar is drawn.
LISTENER: ContextVar[Callable[[int, int], None] | None] = ContextVar("listener", default=None)
# With this set, jobs with no `n_jobs` start in this process, and go to every core if they are long.
USES_IDLE_CORES: ContextVar[bool] = ContextVar("uses_idle_cores", default=False)
# A worker takes a second or two to start, so the first jobs are timed to tell how many will pay.
_TIMED_SECONDS, _SECONDS_PER_WORKER = 0.5, 2.0
_LOCK = threading.Lock()
# An entry for each block that is running. The first holds what restores the thread pools.
_RUNNING: list[Any] = []


@contextmanager
def counting(
    title: str, total: int, unit: str, shown: bool | None
) -> Iterator[Callable[[int, str], None]]:
    """Give a function of the count and a remark. `shown=None` means on a terminal only."""
    from tqdm.auto import tqdm

    listener, hidden = LISTENER.get(), None if shown is None else not shown
    bar = tqdm(desc=title, total=total, unit=unit, leave=False, disable=bool(listener) or hidden)

    def count(done: int, remark: str) -> None:
        bar.update(done - bar.n)
        bar.set_postfix_str(remark, refresh=bool(remark))
        if listener:
            listener(done, total)

    # Work within this work is not counted.
    with bar, assigned(LISTENER, None):
        yield count


def run_jobs(
    function: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    count: Callable[[int, str], None] = lambda *_: None,
) -> list[Any]:
    """Call `function` with each tuple of arguments, through joblib."""
    results = []
    for result, findings in _results(function, calls, n_jobs):
        pass_on(findings)
        results.append(result)
        count(len(results), "")
    return results


def _results(
    function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[tuple[Any, Sequence[Finding]]]:
    from joblib.parallel import cpu_count, effective_n_jobs, get_active_backend
    from sklearn.utils.parallel import Parallel, delayed

    backend, done = get_active_backend()[0], 0
    if effective_n_jobs(n_jobs) == 1 and type(backend).__module__ == "joblib._parallel_backends":
        most = cpu_count() if n_jobs is None and USES_IDLE_CORES.get() else 1
        began, n_jobs = time.perf_counter(), 1
        while n_jobs < 2 and done < len(calls):
            # Passing on the settings takes longer than reading a small case.
            yield function(*calls[done]), ()
            done, spent = done + 1, time.perf_counter() - began
            if spent > _TIMED_SECONDS:
                left = len(calls) - done
                n_jobs = min(most, left, int(spent / done * left / _SECONDS_PER_WORKER))
    if jobs := [delayed(_call)(FLAGS.get(), function, *arguments) for arguments in calls[done:]]:
        kind = "generator" if backend.supports_return_generator else "list"
        yield from Parallel(n_jobs=n_jobs, return_as=kind)(jobs)


def release_workers() -> None:
    """End joblib's processes, which otherwise keep their memory for minutes."""
    from multiprocessing import active_children

    from joblib.externals.loky import get_reusable_executor

    if active_children():
        get_reusable_executor(reuse=True).shutdown()


def _call(flags: Any, function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[Finding]]:
    with spelled_as(flags), collected() as findings:
        return function(*arguments), findings


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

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
