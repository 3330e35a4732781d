"""Finding the files of summary cases on disk, and naming the members after them."""

import os
import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from skdsi._support.messages import listing, warn
from skdsi.exceptions import InputError
from skdsi.io._options import pick_iteration

_SUFFIX = re.compile(r"\.(f?smspec|f?unsmry|[sa]\d{4}|esmry)", re.IGNORECASE)
_REALIZATION = re.compile(r"reali[sz]ation[-_](\d+)", re.IGNORECASE)
_ITERATION = re.compile(r"iter[-_]\d+", re.IGNORECASE)
_NUMBER = re.compile(r"([0-9]+)")
_SPECS = (".smspec", ".fsmspec")
_MAX_DEPTH = 12
_TWINS = "the case is both binary and formatted, and the newer is read."
# A folder's time stamp can be this coarse, so a younger one may hide a further change.
_SETTLED_SECONDS = 2
# Copying a folder shuffles the times of its files by about this much at most.
_SAME_RUN_SECONDS = 60


@dataclass
class Found:
    """The specification file of every case, and every FMU realization folder, empty or not."""

    specs: list[Path]
    realizations: set[int]


def find_cases(paths: Iterable[Path]) -> Found:
    """Look in folders, and beside any file or base name of a case."""
    specs: dict[str, str] = {}
    realizations: set[int] = set()
    twins: list[str] = []
    seen: set[str] = set()

    def add(spec: str) -> None:
        if (other := specs.setdefault(stem := os.path.splitext(spec)[0], spec)) != spec:
            # A binary case wins over its formatted copy, unless it is left from an earlier run.
            binary, formatted = sorted(
                (spec, other), key=lambda name: name.lower().endswith(_SPECS[1])
            )
            is_stale = is_older(binary, formatted)
            specs[stem] = formatted if is_stale else binary
            if is_stale or is_older(formatted, binary):
                twins.append(os.path.basename(specs[stem]))

    def note_realization(folder: str) -> None:
        if match := _REALIZATION.fullmatch(folder):
            realizations.add(int(match[1]))

    def walk(folder: str, real: str, depth: int) -> None:
        note_realization(os.path.basename(folder))
        # Links may lead in a circle.
        if real in seen:
            return
        seen.add(real)
        for entry in sorted(os.scandir(folder), key=os.DirEntry.is_symlink):
            if entry.name.startswith("."):
                continue
            if entry.name.lower().endswith(_SPECS):
                add(entry.path)
            elif depth < _MAX_DEPTH and entry.is_dir():
                inner = f"{real}{os.sep}{entry.name}"
                walk(
                    entry.path, os.path.realpath(inner) if entry.is_symlink() else inner, depth + 1
                )

    for path in map(os.path.abspath, paths):
        for folder in path.split(os.sep):
            note_realization(folder)
        try:
            if os.path.isdir(path):
                walk(path, os.path.realpath(path), 0)
            elif spec := spec_of(Path(path)):
                add(str(spec))
        except OSError as error:
            raise InputError(f"{error.filename} cannot be searched: {error.strerror}.") from error
    if twins:
        warn(f"{listing(twins)}: {_TWINS}")
    return Found([Path(spec) for spec in sorted(specs.values(), key=natural_order)], realizations)


def is_summary_file(path: Path) -> bool:
    return _SUFFIX.fullmatch(path.suffix) is not None


def spec_of(path: Path) -> Path | None:
    """The specification file of the case that `path` names, with or without a suffix."""
    if path.suffix.lower() in _SPECS:
        return path if path.is_file() else None
    if path.suffix.upper() == ".DATA" or is_summary_file(path):
        stem, formatted = path.with_suffix(""), path.suffix[1] in "FfAa"
    elif os.path.isfile(path):
        return None
    else:
        stem, formatted = path, False
    suffixes = _SPECS[::-1] if formatted else _SPECS
    spellings = [f"{stem}{each}" for suffix in suffixes for each in (suffix.upper(), suffix)]
    if specs := list(filter(os.path.isfile, spellings)):
        if is_summary_file(path) or not is_older(specs[0], specs[-1]):
            return Path(specs[0])
        warn(f"{os.path.basename(specs[-1])}: {_TWINS}")
        return Path(specs[-1])
    # A case that has results but no specification is a broken member, not an absent one.
    return Path(f"{stem}.SMSPEC") if is_summary_file(path) and path.is_file() else None


def natural_order(text: str) -> list[Any]:
    """A key that puts CASE-2 before CASE-10."""
    parts: list[Any] = _NUMBER.split(text)
    parts[1::2] = map(int, parts[1::2])
    return parts


@lru_cache(maxsize=4096)
def place_of(spec: Path) -> tuple[int | None, str]:
    """The realization and the iteration that a case's folders name."""
    folders = spec.parts[:-1]
    iteration = next((name for name in folders[::-1] if _ITERATION.fullmatch(name)), "")
    for at in reversed(range(len(folders))):
        if match := _REALIZATION.fullmatch(folders[at]):
            # FMU keeps predictions in folders such as realization-0/pred.
            below = folders[at + 1 : at + 2]
            return int(match[1]), iteration or "".join(below)
    return None, iteration


def choose_iteration(found: Found, wanted: Any, where: str) -> Found:
    iterations = [place_of(spec)[1] for spec in found.specs]
    chosen = pick_iteration(sorted(set(iterations), key=natural_order), wanted, where)
    specs = [spec for spec, each in zip(found.specs, iterations, strict=True) if each == chosen]
    return Found(specs, found.realizations)


def name_members(specs: Sequence[Path], realizations: set[int]) -> dict[str, Path | None]:
    """Realization numbers in an FMU tree; otherwise the shortest names that tell cases apart."""
    numbers = [place_of(spec)[0] for spec in specs]
    if None not in numbers:
        by_number: dict[Any, Path] = {}
        for number, spec in zip(numbers, specs, strict=True):
            if (other := by_number.setdefault(number, spec)) != spec:
                raise InputError(
                    f"Realization {number} has more than one case: {other} and {spec}. Name one "
                    "file for each realization with a pattern: 'realization-*/iter-0/MODEL*'."
                )
        return {
            str(number): by_number.get(number) for number in sorted({*by_number, *realizations})
        }
    root = os.path.commonpath([spec.parent for spec in specs])
    names = [spec.stem for spec in specs]
    if len(set(names)) < len(specs):
        names = [spec.parent.relative_to(root).as_posix() for spec in specs]
    if len(set(names)) < len(specs):
        names = [spec.with_suffix("").relative_to(root).as_posix() for spec in specs]
    return dict(zip(names, specs, strict=True))


def is_older(file: str | Path, other: str | Path) -> bool:
    """Whether `file` was written clearly before `other`."""
    return os.stat(file).st_mtime < os.stat(other).st_mtime - _SAME_RUN_SECONDS


def suffixes_beside(file: Path) -> list[str]:
    """The suffixes, in order, of all that shares the folder and the stem of `file`."""
    folder = os.path.dirname(file) or "."
    status = os.stat(folder)
    is_settled = time.time() - status.st_mtime > _SETTLED_SECONDS
    listing = _by_stem if is_settled else _by_stem.__wrapped__
    return listing(folder, (status.st_dev, status.st_ino, status.st_ctime_ns)).get(file.stem, [])


@lru_cache(maxsize=4)
def _by_stem(folder: str, version: tuple[int, ...]) -> dict[str, list[str]]:
    suffixes: dict[str, list[str]] = {}
    for name in sorted(os.listdir(folder)):
        stem, _, suffix = name.rpartition(".")
        suffixes.setdefault(stem, []).append(suffix)
    return suffixes
