"""What is told of a run: a JSON record that is enough to repeat it, and less in the report."""

import datetime
import hashlib
import json
import os
import platform
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import metadata
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._commands.flag_values import name_and_file
from skdsi._version import __version__
from skdsi.io._observations.files import list_files

_INPUT_ROLES = (
    "priors",
    "model",
    "observations",
    "controls",
    "parameters",
    "rename",
    "reference_level",
    "maps",
    "wells",
    "grid",
    "group",
    "previous",
)
_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "joblib", "matplotlib", "resfo-utilities")
_PACKAGES_IF_USED = ("torch", "skorch", "pyarrow", "openpyxl", "xarray", "flopy", "rasterio")


def sources_by_role(args: Namespace) -> dict[str, list[str]]:
    """The paths or patterns of each input that was given."""
    given = {role: vars(args).get(role) for role in _INPUT_ROLES}
    given["maps"] = [name_and_file(each)[1] or None for each in given["maps"] or ()]
    listed = {role: each if isinstance(each, list) else [each] for role, each in given.items()}
    paths = {role: [one for one in each if isinstance(one, str)] for role, each in listed.items()}
    return {role: each for role, each in paths.items() if each}


def sources_of(args: Namespace) -> list[str]:
    return [source for sources in sources_by_role(args).values() for source in sources]


def folder_remover(args: Namespace) -> Callable[[str], str]:
    """A function that deletes from a text the inputs' folders, since a report is handed on."""
    folders = set()
    for source in sources_of(args):
        folders.add(os.path.dirname(os.fspath(source).rstrip("/" + os.sep)))
        path = Path(os.path.expanduser(source))
        fixed = Path(*takewhile(lambda part: not re.search(r"[*?[]", part), path.parent.parts))
        for folder in (path.parent, fixed):
            for spelling in (folder, folder.absolute(), folder.resolve()):
                # Files that an input includes may lie higher up.
                folders.update(str(each) for each in (spelling, *spelling.parents) if each.name)
    if not (longest_first := sorted(filter(None, folders), key=len, reverse=True)):
        return str
    pattern = re.compile(rf"(?<![^\s(\"'=])(?:{'|'.join(map(re.escape, longest_first))})[/\\]")
    return lambda text: pattern.sub("", text)


def describe_inputs(args: Namespace, priors: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Where each input is, with a checksum. That of a folder or a pattern is of its values."""
    inputs: dict[str, dict[str, Any]] = {}
    for role, sources in sources_by_role(args).items():
        files = list(
            map(_describe_file, list_files(sources) if role == "observations" else sources)
        )
        inputs[role] = files[0] if len(files) == 1 else {"files": files}
        if role == "priors" and "sha256" not in inputs[role]:
            checksum = hashlib.sha256()
            for member in priors.to_numpy():
                checksum.update(np.asarray(member, "<f8").tobytes())
            inputs[role]["sha256_of_values"] = checksum.hexdigest()
    return inputs


def _describe_file(source: Any) -> dict[str, str]:
    if not os.path.isfile(path := os.path.abspath(os.path.expanduser(source))):
        return {"path": path}
    with open(path, "rb") as file:
        return {"path": path, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def describe_sampler(sampler: Any) -> dict[str, Any]:
    """Every parameter, defaults too, since a later version may have others."""
    parameters = {
        name: type(value).__name__ if hasattr(value, "get_params") else value
        for name, value in sampler.get_params().items()
    }
    return {"class": type(sampler).__name__, **parameters}


def write_record(path: Path, args: Namespace, facts: Mapping[str, Any]) -> None:
    """Write it last: it lists the files beside it."""
    record = {
        "command": args.command,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **facts,
        "settings": {name: value for name, value in vars(args).items() if name != "command"},
        "versions": _versions(),
        "files": sorted({path.name, *(each.name for each in path.parent.iterdir())}),
    }
    path.write_text(json.dumps(record, indent=2, default=str) + "\n", encoding="utf-8")


def recorded_files(path: Path) -> list[Any]:
    """The files that the record at `path` lists; none if it is absent or is something else."""
    try:
        return list(json.loads(path.read_bytes())["files"]) if path.is_file() else []
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _versions() -> dict[str, str]:
    versions = {"skdsi": __version__, "python": platform.python_version()}
    for package in (*_PACKAGES, *(name for name in _PACKAGES_IF_USED if name in sys.modules)):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
