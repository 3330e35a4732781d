"""The bundled runs: lossless, compact float32 in an ``.npz`` file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

DATA_FOLDER = Path(__file__).with_name("data")

_PACKED = "packed_"


def write_archive(path: Path, runs: Mapping[str, ArrayLike], **metadata: ArrayLike) -> None:
    """Store `runs`, each of shape (members, series, times), as float32, and `metadata` as given."""
    arrays: dict[str, Any] = {_PACKED + name: _pack(values) for name, values in runs.items()}
    arrays.update(metadata)
    np.savez_compressed(path, **arrays)


def read_archive(path: Path) -> dict[str, NDArray[Any]]:
    """Every array that `write_archive` was given, by name."""
    with np.load(path, allow_pickle=False) as file:
        return {
            key.removeprefix(_PACKED): _unpack(array) if key.startswith(_PACKED) else array
            for key, array in file.items()
        }


def _pack(runs: ArrayLike) -> NDArray[np.uint8]:
    # Along a smooth series the bit patterns change little, so the high bytes of their
    # differences repeat. Kept apart from the low bytes, they compress well.
    bits = np.asarray(runs, dtype="<f4").view("<i4").swapaxes(0, 1)
    steps = np.ascontiguousarray(np.diff(bits, prepend=np.int32(0)), dtype="<i4")
    return np.ascontiguousarray(np.moveaxis(steps[..., None].view(np.uint8), -1, 0))


def _unpack(planes: NDArray[np.uint8]) -> NDArray[np.float32]:
    steps = np.ascontiguousarray(np.moveaxis(planes, 0, -1)).view("<i4")[..., 0]
    return steps.cumsum(axis=-1, dtype=np.int32).view(np.float32).swapaxes(0, 1)
