"""Progress of one stage of work, for a terminal or for a log."""

import shutil
import threading
import time
from typing import Self, TextIO

from skdsi._support.progress import LISTENER

# Quick stages stay silent, so a log holds only what took time.
FIRST_LOG_SECONDS = 3.0
_LOG_SECONDS = 15.0
_TERMINAL_SECONDS = 0.25


class Progress:
    """Reports a stage from a thread, with any count that the library gives it.

    A terminal gets one line that is redrawn. A log gets a whole line now and then.
    """

    def __init__(self, title: str, stream: TextIO) -> None:
        self._title, self._stream = title, stream
        self._on_terminal = stream.isatty()
        self._count = ""
        self._drawn = 0
        self._began = time.monotonic()
        self._lock = threading.RLock()
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._keep_reporting, daemon=True)

    def __enter__(self) -> Self:
        self._listening = LISTENER.set(self.count)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        LISTENER.reset(self._listening)
        self._finished.set()
        self._thread.join()
        self._erase()

    def count(self, done: int, total: int) -> None:
        left = (time.monotonic() - self._began) * (total - done) / max(done, 1)
        self._count = f"{done} of {total}, {_clock(left)} left, "

    def interrupt(self, line: str) -> None:
        """Print a line that stays."""
        with self._lock:
            self._erase()
            print(line, file=self._stream, flush=True)

    def report(self) -> None:
        line = f"{self._title}: {self._count}{_clock(time.monotonic() - self._began)} elapsed"
        with self._lock:
            if self._on_terminal:
                line = line[: shutil.get_terminal_size().columns - 1]
                print("\r" + line.ljust(self._drawn), end="", file=self._stream, flush=True)
                self._drawn = len(line)
            else:
                print(line, file=self._stream, flush=True)

    def _keep_reporting(self) -> None:
        pause = _TERMINAL_SECONDS if self._on_terminal else FIRST_LOG_SECONDS
        while not self._finished.wait(pause):
            try:
                self.report()
            except OSError:  # Nobody is listening, which is no reason to stop the work.
                return
            pause = _TERMINAL_SECONDS if self._on_terminal else _LOG_SECONDS

    def _erase(self) -> None:
        if self._drawn:
            print("\r" + " " * self._drawn + "\r", end="", file=self._stream, flush=True)
            self._drawn = 0


def _clock(seconds: float) -> str:
    return "{:02}:{:02}".format(*divmod(int(seconds), 60))
