"""NumPy's and MATLAB's files: an array of values, and perhaps some of labels. Never pickles."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat, matlab, whosmat

from skdsi._numerics.arrays import Array
from skdsi._support.checks import require_memory
from skdsi._support.findings import notify
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._assembly.frames import entry_columns, frame_of_cube, frame_of_names, member_index
from skdsi.io._cells.spellings import read_dates
from skdsi.io._files import refusing_damage, unpacked_size
from skdsi.io._options import Options

_HDF5_VERSION = 2
_ENSEMBLE_KEYS = ("priors", "prior", "ensemble", "data", "values")
_LABEL_KEYS = {
    "members": ("members", "realizations"),
    "series": ("series", "names", "columns"),
    "times": ("times", "time", "dates", "days"),
}


def accepts(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz", ".mat")


def read(path: Path, options: Options) -> pd.DataFrame:
    if path.suffix.lower() == ".mat":
        with refusing_damage(path, "a MATLAB file"):
            return _frame_of_arrays(_load_matlab(path, options.sheet), path, options)
    with refusing_damage(path, "NumPy arrays of numbers, without pickles"):
        return _frame_of_arrays(_load_numpy(path), path, options)


def _load_numpy(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        if file.read(6) == b"\x93NUMPY":
            return {"values": np.load(path, mmap_mode="r", allow_pickle=False)}
    require_memory(unpacked_size(path), f"Reading {path}")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return {key: np.asarray(archive[key]) for key in archive.files}


def _load_matlab(path: Path, wanted: str | None) -> dict[str, Array]:
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == _HDF5_VERSION:
            raise InputError(f"{path} is in MATLAB's format 7.3. Save it again with -v7.")
        variables = whosmat(file)
        structs = [name for name, _, kind in variables if kind == "struct"]
        names = [name for name, _, kind in variables if kind != "struct"]
        # A struct may be the ensemble, so no array beside it is taken unless it is asked for.
        if structs and wanted not in names:
            raise InputError(
                f"{path} holds the structs {listing(structs)}, but only plain arrays are read. "
                'Follow the recipe under "MATLAB files" in the manual\'s page on files.'
            )
        size = sum(np.prod(shape, dtype=float) for _, shape, _ in variables)
        require_memory(8.0 * size, f"Reading {path}")
        stored = loadmat(file, variable_names=names)
        return {name: _plain(stored[name]) for name in names}


def _plain(array: Array) -> Array:
    """MATLAB has no vectors, and keeps lists of names in cells or pads them with spaces."""
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.dtype.kind == "O" and all(np.shape(cell) == (1,) for cell in array.flat):
        array = np.array([cell[0] for cell in array.flat])
    return np.char.rstrip(array) if array.dtype.kind == "U" else array


def _frame_of_arrays(arrays: Mapping[str, Array], path: Path, options: Options) -> pd.DataFrame:
    values = arrays[_choose_array(arrays, path, options.sheet)]
    if values.ndim not in (2, 3) or values.dtype.kind not in "fiu" or not values.size:
        raise InputError(
            f"{path} holds {values.dtype} of shape {values.shape}. Save numbers of shape (runs, "
            "columns) or (runs, series, times)."
        )
    require_memory(8.0 * values.size, f"Reading {path}")
    # With `transpose`, the members are on the last axis.
    values = np.moveaxis(values, -1, 0) if options.transpose else values
    values = np.array(values, dtype=np.float64, order="C")
    members = _labels(arrays, "members", len(values), path).tolist()
    series = _labels(arrays, "series", values.shape[1], path).tolist()
    if values.ndim == 2 and arrays.keys().isdisjoint(_LABEL_KEYS["times"]):
        return frame_of_names(values, members, list(map(str, series)))
    times = _labels(arrays, "times", values.shape[-1], path)
    if times.dtype.kind == "U":
        dates = read_dates(times.tolist(), options.dayfirst, lambda _: f"{path}, times")
        times = np.array(dates, dtype="datetime64[s]")
    times = times.astype("datetime64[s]" if times.dtype.kind == "M" else np.float64)
    if values.ndim == 3:
        return frame_of_cube(values, members, series, times)
    if arrays.keys().isdisjoint(_LABEL_KEYS["series"]):
        series = [path.stem] * len(times)
    return pd.DataFrame(values, member_index(members), entry_columns(series, times))


def _choose_array(arrays: Mapping[str, Array], path: Path, wanted: str | None) -> str:
    candidates = [key for key, array in arrays.items() if array.ndim > 1] or list(arrays)
    if wanted in arrays:
        return str(wanted)
    if wanted is None:
        if len(candidates) == 1:
            return candidates[0]
        if usual := [key for key in _ENSEMBLE_KEYS if key in candidates]:
            text = f"{path} holds {listing(candidates)}. Reading {option('sheet', usual[0])}."
            notify("chosen-array", text)
            return usual[0]
    raise InputError(
        f"{path} holds the arrays {listing(candidates, 20)}. Choose one, as in "
        f"{option('sheet', candidates[0])}."
    )


def _labels(arrays: Mapping[str, Array], axis: str, length: int, path: Path) -> Array:
    for key in _LABEL_KEYS[axis]:
        if key in arrays:
            if arrays[key].shape != (length,):
                raise InputError(
                    f"{path}: {key} has the shape {arrays[key].shape}, but the ensemble has "
                    f"{length} {axis.replace('members', 'runs')}. Save it as (runs, series, times)."
                )
            return arrays[key].astype(str) if arrays[key].dtype.kind == "S" else arrays[key]
    return np.arange(length)
