"""Every way to fail, as one sentence and an exit status."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from skdsi.exceptions import InputError


class UsageError(InputError):
    """The command line itself is wrong."""


class _Terminated(KeyboardInterrupt):
    """Has the number of SIGTERM, as from a job scheduler, or of SIGHUP, as from a lost terminal."""


@contextmanager
def termination_as_exception() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind as Ctrl-C does, so that drafts are removed."""

    def terminate(number: int, _: object) -> None:
        raise _Terminated(number)

    numbers = [signal.SIGTERM]
    # Under nohup, SIGHUP is meant to be ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    may_handle = threading.current_thread() is threading.main_thread()
    previous = {each: signal.signal(each, terminate) for each in numbers if may_handle}
    try:
        yield
    finally:
        for each, handler in previous.items():
            signal.signal(each, handler or signal.SIG_DFL)


def explain(failure: BaseException) -> tuple[str, int]:
    """The message and the exit status for `failure`."""
    if isinstance(failure, KeyboardInterrupt):
        is_signal = isinstance(failure, _Terminated)
        return ("Terminated.", 128 + failure.args[0]) if is_signal else ("Interrupted.", 130)
    if isinstance(failure, BrokenPipeError):
        return "The output was closed before all of it was printed.", 141
    if isinstance(failure, InputError | ImportError):
        return str(failure), 2 if isinstance(failure, UsageError) else 1
    if _is_out_of_memory(failure):
        return (
            "Out of memory. Ask for less: fewer --series, a longer step with --frequency, fewer "
            "--samples or fewer --jobs."
        ), 1
    if isinstance(failure, OSError):
        place = f"{failure.filename}: " if failure.filename else ""
        return f"{place}{failure.strerror or failure}.", 1
    return (
        f"Unexpected {type(failure).__name__}: {str(failure)[:300].rstrip('.')}. This is a fault "
        "in skdsi; set SKDSI_TRACEBACK=1 to see where."
    ), 1


def _is_out_of_memory(failure: BaseException) -> bool:
    # torch raises a RuntimeError for it.
    phrases = ("out of memory", "can't allocate memory", "not enough memory")
    says_so = isinstance(failure, RuntimeError) and any(each in str(failure) for each in phrases)
    return says_so or isinstance(failure, MemoryError)
