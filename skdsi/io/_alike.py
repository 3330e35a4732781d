"""What holds for several files is said once."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from skdsi._support.findings import Finding, collected, pass_on
from skdsi._support.messages import listing

_FILES_NAMED = 3


def files_in_short(names: Sequence[str]) -> str:
    """The first few of them. A folder that all of them share is given once."""
    if len(set(map(os.path.dirname, names))) == 1:
        names = [names[0], *map(os.path.basename, names[1:])]
    return listing(names, _FILES_NAMED)


@contextmanager
def said_once(files: Iterable[object]) -> Iterator[None]:
    """Merge the findings of a block that differ only in which of the `files` they begin with."""
    try:
        with collected() as findings:
            yield
    finally:
        pass_on(_merged(findings, set(map(str, files))))


def _merged(findings: list[Finding], files: set[str]) -> Iterator[Finding]:
    alike: dict[Finding, dict[str, Finding]] = {}
    for each in findings:
        heads = (each.text[:at] for at, mark in enumerate(each.text) if mark in ":,")
        file = next(filter(files.__contains__, heads), "")
        rest = replace(each, text=each.text.removeprefix(file), series=() if file else each.series)
        alike.setdefault(rest, {})[file] = each
    for rest, own in alike.items():
        series = dict.fromkeys(name for each in own.values() for name in each.series)
        yield replace(rest, text=files_in_short(list(own)) + rest.text, series=tuple(series))
