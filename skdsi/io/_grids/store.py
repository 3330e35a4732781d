"""Where the members' values go as they are read: into memory, or into an npy file."""

import io
import math
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._files import drafting

IN_MEMORY_BYTES = 2**28


class Store(ExitStack):
    """Members are written one after another, so that no more than one time is ever in memory."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, cache: Path | None) -> None:
        super().__init__()
        self.shape, self.dtype, self.cache, self.count = shape[1:], np.dtype(dtype), cache, 0
        self.member_bytes = math.prod(self.shape) * self.dtype.itemsize
        self.file: IO[bytes] = io.BytesIO()
        if cache is not None:
            self.file = self.enter_context(self.enter_context(drafting(cache, True)).open("w+b"))
        elif shape[0] * self.member_bytes > IN_MEMORY_BYTES:
            # It has no name, so the system removes it with the last array that maps it.
            self.file = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self.offset = self._write_header()

    def _write_header(self) -> int:
        """Its length does not depend on the count of members."""
        self.file.seek(0)
        header = {
            "descr": self.dtype.str,
            "fortran_order": False,
            "shape": (self.count, *self.shape),
        }
        np.lib.format.write_array_header_1_0(self.file, header)
        return self.file.tell()

    def write(self, blocks: Iterable[Array]) -> None:
        """Write the next member, or the same again if it was not kept."""
        self.file.seek(self.offset + self.count * self.member_bytes)
        for block in blocks:
            try:
                self.file.write(np.ascontiguousarray(block, self.dtype).data)
                self.file.flush()
            except OSError as error:
                raise InputError(
                    f"The maps cannot be stored: {excerpt(error.strerror)}. Name a place with "
                    f"room, as in {option('cache', 'maps.npy')}, or read fewer times."
                ) from error

    def keep(self) -> None:
        self.count += 1

    def finish(self) -> Array:
        self.file.truncate(self.offset + self.count * self.member_bytes)
        self._write_header()
        self.file.flush()
        shape = (self.count, *self.shape)
        if isinstance(self.file, io.BytesIO):
            self.file.seek(0)
            return np.load(self.file)
        if self.cache is None:
            return np.memmap(self.file, self.dtype, "r", self.offset, shape)
        self.close()
        return np.load(self.cache, mmap_mode="r")
