"""Finding the files of summary cases on disk, and naming the members after them."""

import glob
import os
import re
import time
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._options import pick_iteration

_SUFFIX = re.compile(r"\.(f?smspec|f?unsmry|[sa]\d{4}|esmry)", re.IGNORECASE)
_REALIZATION = re.compile(r"reali[sz]ation[-_](\d+)", re.IGNORECASE)
_ITERATION = re.compile(r"iter[-_]\d+", re.IGNORECASE)
_NUMBER = re.compile(r"([0-9]+)")
_SPECS = (".smspec", ".fsmspec")
_BINARY, _FORMATTED = re.compile(r"(?i)(unsmry)|s\d{4}"), re.compile(r"(?i)(funsmry)|a\d{4}")
_MAX_DEPTH = 12
_CLOCK_SECONDS = 2
_TWINS = "the case is both binary and formatted, and the newer is read."
# A folder's time stamp can be this coarse, so a younger one may hide a further change.
_SETTLED_SECONDS = 2
# Copying a folder shuffles the times of its files by about this much at most.
_SAME_RUN_SECONDS = 60


def expand(source: str) -> list[Path]:
    if os.path.exists(source) or not any(character in source for character in "*?["):
        return [Path(source)]
    if not (matches := glob.glob(source, recursive=True)):
        raise InputError(f"No file matches {source}. Check the pattern.")
    return [Path(match) for match in sorted(matches, key=natural_order)]


def find_cases(paths: Iterable[Path]) -> tuple[list[Path], set[int]]:
    """Each case's specification file, and every FMU realization folder, empty or not.

    They are looked for in folders, and beside any file or base name of a case.
    """
    specs: dict[str, str] = {}
    folders: set[str] = set()
    twins: list[str] = []
    seen: set[str] = set()

    def add(spec: str) -> None:
        if (other := specs.setdefault(stem := os.path.splitext(spec)[0], spec)) != spec:
            # A binary case wins over its formatted copy, unless it is left from an earlier run.
            binary, formatted = sorted((spec, other), key=is_formatted)
            is_stale = is_older(binary, formatted)
            specs[stem] = formatted if is_stale else binary
            if is_stale or is_older(formatted, binary):
                twins.append(os.path.basename(specs[stem]))

    def walk(folder: str, real: str, depth: int) -> None:
        folders.add(os.path.basename(folder))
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
                inner = os.path.realpath(inner) if entry.is_symlink() else inner
                walk(entry.path, inner, depth + 1)

    for path in map(os.path.abspath, paths):
        folders.update(path.split(os.sep))
        try:
            if os.path.isdir(path):
                walk(path, os.path.realpath(path), 0)
            elif spec := spec_of(Path(path)):
                add(str(spec))
        except OSError as error:
            raise InputError(f"{error.filename} cannot be searched: {error.strerror}.") from error
    if twins:
        notify("twin-cases", f"{listing(twins)}: {_TWINS}")
    realizations = {int(match[1]) for match in map(_REALIZATION.fullmatch, folders) if match}
    return [Path(spec) for spec in sorted(specs.values(), key=natural_order)], realizations


def is_formatted(file: str | Path) -> bool:
    """Of any file of a case: FSMSPEC, FUNSMRY and A0001 are text."""
    return os.path.splitext(file)[1][1:2].lower() in ("f", "a")


def spec_of(path: Path) -> Path | None:
    """The specification file of the case that `path` names, with or without a suffix."""
    if path.suffix.lower() in _SPECS:
        return path if path.is_file() else None
    if (is_result := _SUFFIX.fullmatch(path.suffix)) or path.suffix.upper() == ".DATA":
        stem, formatted = path.with_suffix(""), is_formatted(path)
    elif os.path.isfile(path):
        return None
    else:
        stem, formatted = path, False
    suffixes = _SPECS[::-1] if formatted else _SPECS
    spellings = [f"{stem}{each}" for suffix in suffixes for each in (suffix.upper(), suffix)]
    if specs := list(filter(os.path.isfile, spellings)):
        if is_result or not is_older(specs[0], specs[-1]):
            return Path(specs[0])
        notify("twin-cases", f"{os.path.basename(specs[-1])}: {_TWINS}")
        return Path(specs[-1])
    # A case that has results but no specification is a broken member, not an absent one.
    return Path(f"{stem}.SMSPEC") if is_result and path.is_file() else None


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


def choose_iteration(paths: Sequence[Path], wanted: Any, where: object) -> list[Path]:
    iterations = [place_of(path.absolute())[1] for path in paths]
    chosen = pick_iteration(sorted(set(iterations), key=natural_order), wanted, where)
    return [path for path, each in zip(paths, iterations, strict=True) if each == chosen]


def name_members(specs: Sequence[Path]) -> dict[str, Path]:
    """Realization numbers in an FMU tree; otherwise the shortest names that tell cases apart."""
    numbers = [place_of(spec)[0] for spec in specs]
    if None not in numbers:
        by_number: dict[Any, Path] = {}
        for number, spec in zip(numbers, specs, strict=True):
            if (other := by_number.setdefault(number, spec)) != spec:
                raise InputError(
                    f"Run {number} has more than one case: {other} and {spec}. Name one file for "
                    "each run with a pattern: 'realization-*/iter-0/MODEL*'."
                )
        return {str(number): by_number[number] for number in sorted(by_number)}
    root = os.path.commonpath([spec.parent for spec in specs])
    names = [spec.stem for spec in specs]
    if len(set(names)) < len(specs):
        names = [spec.parent.relative_to(root).as_posix() for spec in specs]
    if len(set(names)) < len(specs):
        names = [spec.with_suffix("").relative_to(root).as_posix() for spec in specs]
    return dict(zip(names, specs, strict=True))


def find_result_files(
    spec: Path, first_report: int, pattern: re.Pattern[str] | None = None
) -> tuple[list[Path], list[str]]:
    """The unified file or the split files of the latest run, and notes on what else is there."""
    pattern = pattern or (_FORMATTED if is_formatted(spec) else _BINARY)
    stem = os.path.splitext(spec)[0]
    kinds: dict[bool, list[Path]] = {True: [], False: []}
    for suffix in suffixes_beside(spec):
        if (match := pattern.fullmatch(suffix)) and os.path.isfile(f"{stem}.{suffix}"):
            kinds[bool(match[1])].append(spec.with_suffix(f".{suffix}"))
    whole, parts, stale = kinds[True][:1], kinds[False], []
    if first_report and any(int(file.suffix[2:]) > first_report for file in parts):
        stale = [file for file in parts if 0 < int(file.suffix[2:]) <= first_report]
        parts = [file for file in parts if file not in stale]
    if len(parts) > 1:
        # A shorter rerun leaves the later files of the run before it.
        written = np.array([file.stat().st_mtime for file in parts])
        latest_after = np.maximum.accumulate(written[::-1])[::-1]
        is_end = np.minimum.accumulate(written)[:-1] > latest_after[1:] + _CLOCK_SECONDS
        count = int(is_end.argmax()) + 1 if is_end.any() else len(parts)
        parts, stale = parts[:count], stale + parts[count:]
    files = whole or parts
    if whole and parts:
        older, files = sorted((parts, whole), key=lambda files: files[-1].stat().st_mtime)
        stale += older
    notes = []
    if stale:
        names = listing(file.suffix for file in stale)
        notes.append(f"has files that seem left from an earlier run, which are not read: {names}")
    if files and is_older(files[-1], spec):
        notes.append("has results that are older than its SMSPEC file, as if from an earlier run")
    return files, notes


def is_older(file: str | Path, other: str | Path) -> bool:
    """Whether `file` was written clearly before `other`."""
    return os.stat(file).st_mtime < os.stat(other).st_mtime - _SAME_RUN_SECONDS


def suffixes_beside(file: Path) -> list[str]:
    """The suffixes, in order, of all that shares the folder and the stem of `file`."""
    folder = os.path.dirname(file) or "."
    status = os.stat(folder)
    is_settled = time.time() - status.st_mtime > _SETTLED_SECONDS
    by_stem = _by_stem if is_settled else _by_stem.__wrapped__
    return by_stem(folder, (status.st_dev, status.st_ino, status.st_ctime_ns)).get(file.stem, [])


@lru_cache(maxsize=4)
def _by_stem(folder: str, version: tuple[int, ...]) -> dict[str, list[str]]:
    suffixes: dict[str, list[str]] = {}
    for name in sorted(os.listdir(folder)):
        stem, _, suffix = name.rpartition(".")
        suffixes.setdefault(stem, []).append(suffix)
    return suffixes
