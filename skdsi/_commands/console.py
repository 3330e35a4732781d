"""All that the command prints: results on stdout; progress, warnings and errors on stderr."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TextIO

from skdsi._commands.progress import Progress
from skdsi._support.findings import Finding, listening


class Console:
    """`findings` holds all that were shown, by their text, for the report and the record."""

    def __init__(self) -> None:
        self.quiet = False
        self.findings: dict[str, Finding] = {}
        self._hears_libraries = True
        self._stage: Progress | None = None

    def show(self, *lines: str) -> None:
        """Print what the user asked to see."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        for line in lines:
            print(printable(line).encode(encoding, "backslashreplace").decode(encoding))

    def summarise(self, *lines: str) -> None:
        if not self.quiet:
            self.show(*lines)

    def warn(self, finding: Finding) -> None:
        if (text := one_line(finding.text)) not in self.findings:
            self.findings[text] = replace(finding, text=text)
            self._tell(f"skdsi: warning: {text}")

    def fail(self, message: str) -> None:
        self._tell(f"skdsi: error: {one_line(message)}")
        try:
            print(end="", flush=True)
        except OSError:
            _discard(sys.stdout)

    @contextmanager
    def showing_findings(self, owns_process: bool) -> Iterator[None]:
        """Other libraries' warnings are shown alike, unless we run within someone's program."""
        before = warnings.showwarning
        if owns_process:
            warnings.showwarning = self._hear_library
        try:
            with listening(self.warn):
                yield
        finally:
            if owns_process:
                warnings.showwarning = before

    @contextmanager
    def ignoring_libraries(self) -> Iterator[None]:
        self._hears_libraries = False
        try:
            yield
        finally:
            self._hears_libraries = True

    def _hear_library(self, message: object, category: type, *_: object, **__: object) -> None:
        # These speak to programmers, and say nothing about the forecast.
        if self._hears_libraries and not issubclass(category, DeprecationWarning | FutureWarning):
            self.warn(Finding.of(message))

    @contextmanager
    def stage(self, title: str) -> Iterator[None]:
        """Report progress under `title` for as long as the block runs."""
        if self.quiet or sys.stderr is None:
            yield
            return
        try:
            with Progress(title, sys.stderr) as self._stage:
                yield
        finally:
            self._stage = None

    def _tell(self, line: str) -> None:
        try:
            if self._stage is None:
                print(line, file=sys.stderr, flush=True)
            else:
                self._stage.interrupt(line)
        except OSError:
            _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Python flushes its streams on exit, and would complain of a closed one again."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def one_line(message: object) -> str:
    return printable(" ".join(filter(None, map(str.strip, str(message).split("\n")))))


def printable(text: str) -> str:
    """Names come from users' files, and must not break lines or steer the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
