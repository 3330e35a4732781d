"""Where the members' cells lie: in memory, or in a file that a saved model refers to."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from skdsi._numerics.arrays import COPIED_UP_TO_BYTES, Array
from skdsi._support.checksums import array_checksum
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError

_FOLDERS = "SKDSI_MAPS"
_CELLS_IN_DIGEST = 512
_LOOKING_IN: ContextVar[tuple[Path, ...]] = ContextVar("looking_in", default=())


@contextmanager
def looking_in(folder: Path) -> Iterator[None]:
    """Models that are loaded within look for the files of their maps in this `folder` too."""
    token = _LOOKING_IN.set((folder,))
    try:
        yield
    finally:
        _LOOKING_IN.reset(token)


class Cells(Versioned):
    """An array of the shape (members, ...), of which the members in `rows` are in use."""

    def __init__(self, name: str, array: Array, rows: Array) -> None:
        self.name, self.rows = name, rows
        self.file: dict[str, Any] | None = None
        if array.nbytes <= COPIED_UP_TO_BYTES:
            array, self.rows = np.ascontiguousarray(array[rows]), np.arange(len(rows))
        else:
            self.file = _reference_to(array)
        self.array: Array | None = array
        self.folders: tuple[Path, ...] = ()

    def read(self, cells: Array | slice, members: Array | slice = slice(None)) -> Array:
        """A new float64 matrix, with a row for each of the flat positions `cells`."""
        if self.array is None:
            self.array = self._open()
        return np.array(_take(self.array, cells)[self.rows[members]].T, np.float64, order="C")

    def move_to(self, path: Path) -> None:
        """Refer to the file by the name that it is about to get."""
        if self.file:
            self.file["path"], self.array = str(path.absolute()), None

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__() | {"folders": ()}
        if self.file and (self.array is None or os.path.exists(self.file["path"])):
            return state | {"array": None}
        return state | {"array": np.asarray(self.array), "file": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.folders = _LOOKING_IN.get()

    def _open(self) -> Array:
        assert self.file is not None
        file: dict[str, Any] = self.file
        # This takes both kinds of slash, since the model may come from another system.
        name = PureWindowsPath(file["path"]).name
        listed = filter(None, os.environ.get(_FOLDERS, "").split(os.pathsep))
        folders = [*self.folders, *map(Path, listed), Path()]
        paths = [Path(file["path"]), *(folder / name for folder in folders)]
        found = [path for path in paths if path.is_file()]
        for path in found:
            if path.stat().st_size == file["bytes"]:
                array = np.ndarray(buffer=np.memmap(path, mode="r"), **file["view"])
                if _digest(array) == file["digest"] and _is_whole(array, file):
                    self.file = file | {"path": str(path.resolve())}
                    return array
        fault = f"{found[0]} holds other values, or is damaged" if found else "it is not there"
        raise InputError(
            f"The map {self.name} needs the file {file['path']} ({file['bytes']:,} bytes), but "
            f"{fault}. Put {name} as it was at the fit in the current folder, or name its folder "
            f"in the environment variable {_FOLDERS}."
        )


def _take(array: Array, cells: Array | slice) -> Array:
    if array[0].flags.c_contiguous:
        return array.reshape(len(array), -1)[:, cells]
    # Reshaping would copy the whole.
    positions = np.r_[cells] if isinstance(cells, slice) else cells
    return np.moveaxis(array, 0, -1)[np.unravel_index(positions, array.shape[1:])].T


def _digest(array: Array) -> str:
    cells = np.linspace(0, array[0].size - 1, _CELLS_IN_DIGEST).astype(np.intp)
    return hashlib.sha256(_take(array, cells).tobytes()).hexdigest()


def _is_whole(array: Array, file: dict[str, Any]) -> bool:
    """Older models know the digest alone, which is of a few cells."""
    return "checksum" not in file or array_checksum(array) == file["checksum"]


def _reference_to(array: Array) -> dict[str, Any] | None:
    """How to find `array` again, if it is a view of a file."""
    root = array
    while isinstance(root.base, np.ndarray):
        root = root.base
    if not isinstance(root, np.memmap) or root.mode == "c" or not root.filename:
        return None
    if not os.path.exists(path := os.path.abspath(root.filename)):
        return None
    offset = root.offset + array.ctypes.data - root.ctypes.data
    view = {"shape": array.shape, "dtype": array.dtype.str, "strides": array.strides}
    facts = {"path": path, "bytes": os.path.getsize(path), "digest": _digest(array)}
    return facts | {"checksum": array_checksum(array), "view": view | {"offset": offset}}
