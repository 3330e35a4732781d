"""From a source to the files that hold a quantity, and the member that each belongs to."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._support.findings import collected, notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._ensembles.files import name_files
from skdsi.io._files import check_file, refusing_damage
from skdsi.io._grids import arrays, eclipse, modflow
from skdsi.io._grids.output import Output, Request
from skdsi.io._summary.discovery import (
    choose_iteration,
    expand,
    name_members,
    natural_order,
    place_of,
    spec_of,
    suffixes_beside,
)
from skdsi.io._summary.records import read_spec

# In a folder, the first that holds the quantity is read.
_FORMATS = modflow, eclipse, arrays
_OPTIONS_OF_OTHERS = {modflow: ["dims"], eclipse: ["dims", "inactive", "dry"], arrays: []}
_OF_A_CASE = re.compile(r"\.(f?egrid|data|f?unsmry)|", re.IGNORECASE)
_MF6_LISTING = "mfsim.lst"
# What a file holds, or else why it cannot be read, as the end of a sentence about its member.
Contents = list[Output] | str
Members = dict[str, tuple[Path, Output | str]]


@contextmanager
def blaming(path: Path, blame: Callable[[str], object]) -> Iterator[None]:
    """Hand a failure to read `path` to `blame`. Reports are handed on, so it names no folder."""
    try:
        with refusing_damage(path, "gridded output"), np.errstate(all="ignore"):
            yield
    except InputError as error:
        if isinstance(error.__cause__, ImportError):
            raise error.__cause__ from None
        blame(f"is unreadable ({str(error).replace(f'{path.parent}{os.sep}', '').rstrip('.')})")


class Source:
    """The gridded files among some paths and patterns, by format."""

    def __init__(self, source: Any, request: Request, without: Path | None = None) -> None:
        sources = list(source) if np.iterable(source) and not isinstance(source, str) else [source]
        if not sources or not all(isinstance(each, str | os.PathLike) for each in sources):
            raise InputError(
                f"The source must be a path or a list of paths, not {excerpt(source)}."
            )
        self.where, self.request = listing(sources), request
        self.folders: list[Path] = []
        found: dict[Any, dict[Path, Path]] = {module: {} for module in _FORMATS}
        for given in (path for each in sources for path in expand(os.path.expanduser(each))):
            path = Path(os.path.abspath(given))
            files = self._walk(path) if path.is_dir() else _named_by(path)
            if path == without:
                raise InputError(f"{option('cache')} would replace the source. Name another file.")
            for file in (file for file in files if file != without):
                known = (module for module in _FORMATS if module.SUFFIXES.fullmatch(file.suffix))
                # MODFLOW's output may have any suffix.
                if module := next(known, modflow if file == path else None):
                    found[module].setdefault(
                        file.with_suffix("") if module is eclipse else file, file
                    )
        self.files = {module: list(each.values()) for module, each in found.items() if each}
        self.n_alike = Counter(map(_pattern, found[arrays]))

    def _walk(self, top: Path) -> Iterator[Path]:
        seen = set()

        def refuse(error: OSError) -> None:
            raise InputError(f"{error.filename} cannot be searched: {error.strerror}.")

        for folder, inner, names in os.walk(top, onerror=refuse, followlinks=True):
            self.folders.append(Path(folder))
            inner[:] = sorted((name for name in inner if name[0] != "."), key=natural_order)
            # Links may lead in a circle.
            if (real := os.path.realpath(folder)) in seen:
                inner.clear()
                continue
            seen.add(real)
            yield from (
                Path(folder, name) for name in sorted(names, key=natural_order) if name[0] != "."
            )

    def contents(self, module: Any, path: Path) -> Contents:
        if not path.is_file() or (module is not eclipse and not path.stat().st_size):
            return f"is empty ({path.name})"
        faults: list[str] = []
        with blaming(path, faults.append):
            if module is arrays:
                return arrays.read(path, self.request, self.n_alike[_pattern(path)] == 1)
            return module.read(path, self.request)
        return faults[0]

    def members(self, quantity: str | None, iteration: Any, since: Any) -> Members:
        """Each member's file, and its output or its fault. For a drawdown that may be the head."""
        if not self.files:
            raise InputError(
                f"{self.where} holds no gridded output, such as .hds, .ucn, .UNRST, .INIT, .nc or "
                ".npy. Check the path, or name files with another suffix by a pattern."
            )
        held: list[str] = []
        faults: list[str] = []
        for module, paths in self.files.items():
            if iteration is not None or len(paths) > 1:
                paths = choose_iteration(paths, iteration, self.where)
            if module is eclipse:
                paths = _without_bases(paths)
            read = {path: self.contents(module, path) for path in paths}
            names = _quantities(list(read.values()))
            is_named_by_user = len(self.files) == len(names) == 1 and paths[0].suffix == ".npy"
            if chosen := names[0] if is_named_by_user else _choose(quantity, names, since):
                for name in _OPTIONS_OF_OTHERS[module]:
                    if getattr(self.request, name) is not None:
                        text = f"{option(name)} does not apply to these files, and is not used."
                        notify("unused-option", text)
                return self._named(module, read, chosen)
            held += names
            faults += [
                f"{path.name} {each}" for path, each in read.items() if isinstance(each, str)
            ]
        if faults and not held:
            reasons = listing(dict.fromkeys(faults), 2, str)
            raise InputError(f"{self.where} holds no maps that can be read: {reasons}.")
        if not held:
            raise InputError(f"{self.where} holds no maps. Ask for them with RPTRST or INIT.")
        held = _with_drawdown(held)
        problem = "holds several quantities" if quantity is None else f"has no {excerpt(quantity)}"
        also = f" Also, {faults[0]}." if faults else ""
        raise InputError(
            f"{self.where} {problem}. Choose from {listing(held, 80)}, as in "
            f"{option('quantity', held[0])}.{also}"
        )

    def _named(self, module: Any, read: dict[Path, Contents], quantity: str) -> Members:
        own = {
            path: [each for each in outputs if each.quantity == quantity]
            for path, outputs in read.items()
            if not isinstance(outputs, str) and quantity in _quantities([outputs])
        }
        first, lacking = next(iter(own)), f"has no file of {quantity}"
        found = self._failed(module, read, list(own), quantity)
        if all(outputs[0].member for outputs in own.values()):
            pairs = [(each.member, (path, each)) for path in own for each in own[path]]
            if twice := [name for name, n in Counter(name for name, _ in pairs).items() if n > 1]:
                raise InputError(
                    f"{self.where} has {quantity} of the runs {listing(twice)} more than once. "
                    "Name one file, or give the runs different names."
                )
            return {**dict(pairs), **{path.stem: (path, fault) for path, fault in found.items()}}
        if whole := [path for path in own if len(own[path]) > 1]:
            raise InputError(
                f"{whole[0]} has {quantity} for several runs, while other files each have it for "
                "one run. Name the files of one kind."
            )
        paths = sorted([*own, *found], key=lambda path: natural_order(str(path)))
        named = name_members(paths) if module is eclipse else name_files(paths)
        members = {name: (path, found.get(path) or own[path][0]) for name, path in named.items()}
        if all(place_of(path)[0] is not None for path in paths):
            numbers = {place_of(folder / "_")[0] for folder in self.folders} - {None}
            names = sorted({*members, *map(str, numbers)}, key=int)
            members = {name: members.get(name, (first, lacking)) for name in names}
        return members

    def _failed(
        self, module: Any, read: dict[Path, Contents], holders: list[Path], quantity: str
    ) -> dict[Path, str]:
        """The runs that should have had the quantity, like its `holders`, and their faults."""
        homes, patterns = Counter(path.parent for path in holders), set(map(_pattern, holders))
        first, failed = holders[0], {}
        if module is modflow and len(homes) > 1 and min(homes.values()) > 1:
            names = [path.name for path in holders if path.parent == first.parent]
            raise InputError(
                f"Each run has {quantity} in several files: {listing(names)}. Name one with a "
                f"pattern, such as '{os.path.commonpath(list(homes))}/**/{first.name}'."
            )
        for path in sorted(read.keys() - set(holders)):
            is_broken = isinstance(outputs := read[path], str)
            is_alike = _pattern(path) in patterns or (is_broken and path.suffix == first.suffix)
            if module is eclipse or (is_alike and (len(homes) == 1 or path.parent not in homes)):
                others = f", only {listing(held)}" if (held := _quantities([outputs])) else ""
                failed[path] = outputs if isinstance(outputs, str) else f"has no {quantity}{others}"
        # MODFLOW 6 may stop before it opens its output. A template that never ran has no listing.
        above = {folder for path in [*holders, *failed] for folder in path.parents}
        for folder in self.folders if module is modflow else ():
            has_run = folder not in above and (folder / _MF6_LISTING).is_file()
            if has_run and place_of(folder / first.name)[1] == place_of(first)[1]:
                failed[folder / first.relative_to(_run_folder(first))] = (
                    f"has no file of {quantity}"
                )
        return failed


def _run_folder(path: Path) -> Path:
    return next((each for each in path.parents[:3] if (each / _MF6_LISTING).is_file()), path.parent)


def _named_by(path: Path) -> list[Path]:
    """The file; or the results of the Eclipse case that it names, with or without a suffix."""
    for case in (path, path.with_name(f"{path.name}.DATA")):
        if _OF_A_CASE.fullmatch(case.suffix) and case.suffix and case.parent.is_dir():
            beside = (case.with_suffix(f".{suffix}") for suffix in suffixes_beside(case) if suffix)
            if results := [file for file in beside if eclipse.SUFFIXES.fullmatch(file.suffix)]:
                return results
    check_file(path)
    if path.suffix and _OF_A_CASE.fullmatch(path.suffix):
        raise InputError(f"{path} has no INIT or restart file beside it. Run the case first.")
    return [path]


def _pattern(path: Path) -> str:
    return re.sub(r"[0-9]+", "*", path.name)


def _without_bases(cases: list[Path]) -> list[Path]:
    """A case that others restart from is their history, as it is for `read_ensemble`."""
    bases = set()
    for case in cases:
        with blaming(case, lambda _: None), collected():
            spec = spec_of(case.with_suffix(".DATA"))
            if spec and (restart := read_spec(spec).restart.replace("\\", "/")):
                named = case.parent / restart
                base = spec_of(named) or (
                    named.name != case.stem and spec_of(case.parent / named.name)
                )
                bases.add(base and base.resolve().with_suffix(""))
    kept = [case for case in cases if case.resolve().with_suffix("") not in bases]
    if kept and (histories := [case.stem for case in cases if case not in kept]):
        text = f"The runs restart from {listing(histories)}, whose own maps are not read."
        notify("restart-bases", text, harmless=True)
    return kept or cases


def _quantities(contents: Sequence[Contents]) -> list[str]:
    readable = (outputs for outputs in contents if not isinstance(outputs, str))
    return list(dict.fromkeys(each.quantity for outputs in readable for each in outputs))


def _with_drawdown(names: list[str]) -> list[str]:
    return list(dict.fromkeys([*names, *["drawdown"] * ("head" in map(str.casefold, names))]))


def _choose(quantity: str | None, names: list[str], since: Any) -> str | None:
    folded = {name.casefold(): name for name in names}
    if quantity is None:
        return names[0] if len(names) == 1 else folded.get("head")
    if (wanted := quantity.casefold()) == "drawdown" and (
        since is not None or wanted not in folded
    ):
        return folded.get("head")
    return quantity if quantity in names else folded.get(wanted)


def grid_quantities(source: Any) -> list[str]:
    """What `read_maps` could read, judged by a few files of each kind. Empty if there is nothing.

    An npy file is not counted, since nothing in it tells a map from series.
    """
    try:
        found = Source(source, Request())
    except InputError:
        return []
    contents, tried = [], Counter[str]()
    for module, paths in found.files.items():
        for path in paths:
            tried[kind := path.suffix.lower()] += 1
            if tried[kind] <= 3 and kind != ".npy":
                contents.append(found.contents(module, path))
    return _with_drawdown(_quantities(contents))
