"""GRDECL: a keyword for each map and time, with a value for every cell, as ResInsight adds them."""

import re
from collections import Counter
from collections.abc import Iterator
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from skdsi._support.messages import excerpt, listing, setting
from skdsi.exceptions import InputError
from skdsi.io._map_writing.named_maps import NamedMaps, Options, fields

_AXES = ("layer", "row", "column")
_KEYWORD_LENGTH = 8
# Eclipse reads 132 characters of a line.
_VALUES_A_LINE = 8
_COMMENT_LENGTH = 110
# These describe the grid or steer the reader, so a property of that name would not be loaded.
_RESERVED = {"ACTNUM", "COORD", "ZCORN", "SPECGRID", "MAPAXES", "MAPUNITS", "GRIDUNIT", "GDORIENT"}
_RESERVED |= {"ECHO", "NOECHO", "INC", "DEC", "FAULTS", "INCLUDE", "PATHS", "END"}


def write(maps: NamedMaps, path: Path, options: Options) -> None:
    fill = options.fill
    if not isinstance(fill, Real) or not np.isfinite(fill):
        raise InputError(f"{setting('fill')} must be a finite number, not {fill!r}.")
    arrays = {name: _whole_grid(name, each, options.path) for name, each in maps.arrays.items()}
    if len(shapes := {each.shape[-3:] for each in arrays.values()}) > 1:
        raise InputError(
            f"The maps for {options.path} have different numbers of layers, but GRDECL holds one "
            "grid. Write each to a file of its own."
        )
    parts = list(_keywords(arrays))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        size = " x ".join(map(str, shapes.pop()[::-1]))
        file.write(f"-- {size} cells (i, j, k), with i running fastest. ")
        file.write(f"Cells without a value hold {fill:.7g}.\n")
        for keyword, title, _ in parts:
            file.write(f"-- {keyword:<9} {excerpt(title, _COMMENT_LENGTH)}\n")
        for keyword, _, values in parts:
            file.write(f"\n{keyword}\n")
            numbers = np.where(np.isfinite(values), values, fill).ravel().tolist()
            for start in range(0, len(numbers), _VALUES_A_LINE):
                line = numbers[start : start + _VALUES_A_LINE]
                file.write(" ".join(map("{:.7g}".format, line)) + "\n")
            file.write("/\n")
    maps.report_dry_cells(options.path, f"{fill:.7g}")


def _whole_grid(name: str, array: Any, path: Path) -> Any:
    refusal = f"{path} would be a GRDECL file, which cannot hold {excerpt(name)}"
    if not {"row", "column"} <= set(array.dims):
        raise InputError(
            f"{refusal}: it has the axes {listing(array.dims)}, but needs row and column. Write a "
            "vertex or unstructured grid as NetCDF (.nc) or GeoTIFF (.tif)."
        )
    if "layer" not in array.dims:
        array = array.expand_dims("layer")
    plan = np.shape(array.attrs.get("corners"))[:2] or (0, 0)
    for axis, least in zip(_AXES, (0, *plan), strict=True):
        if axis in array.coords and not array.indexes[axis].is_monotonic_increasing:
            array = array.sortby(axis)
        whole = np.arange(1, max(least, array.sizes[axis]) + 1)
        if axis in array.coords and not np.array_equal(array[axis], whole):
            raise InputError(
                f"{refusal}: it has only the {axis}s {listing(array[axis].values)}. Give every "
                f"{axis} of the grid, numbered from 1, or write NetCDF (.nc)."
            )
    return array.transpose(..., *_AXES)


def _keywords(arrays: dict[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Each field's keyword, title and values. The fields of one map are numbered in their order."""
    taken, counts = set(_RESERVED), Counter[str]()
    for name, whole in arrays.items():
        unit = f" [{whole.attrs['units']}]" if whole.attrs.get("units") else ""
        for stem, array in _by_percentile(name, whole):
            n_fields = prod(array.shape[:-3])
            for title, values in fields(name, array, _AXES):
                keyword = _shortened(stem, _KEYWORD_LENGTH) if n_fields == 1 else None
                while keyword is None or keyword in taken:
                    counts[stem] += 1
                    number = f"_{counts[stem]:0{len(str(n_fields))}}"
                    keyword = _shortened(stem, _KEYWORD_LENGTH - len(number)) + number
                taken.add(keyword)
                yield keyword, title + unit, values


def _by_percentile(name: str, array: Any) -> list[tuple[str, Any]]:
    """ResInsight shows only the keyword, so that should tell P10 from P90."""
    if "percentile" not in array.indexes:
        return [(name, array)]
    return [
        (f"{name} P{each.percentile.item()}".removesuffix(".0"), each)
        for each in array.transpose("percentile", ...)
    ]


def _shortened(name: str, length: int) -> str:
    """Letters go from the end of the longest word first, so that "prior_p10" keeps its digits."""
    words = re.findall(r"[A-Z]+|[0-9]+", name.upper())
    if not words or words[0].isdigit():
        words.insert(0, "MAP")
    while len("".join(words)) > length:
        longest = max(reversed(range(len(words))), key=lambda i: len(words[i]) * words[i].isalpha())
        if len(words[longest]) == 1:
            break
        words[longest] = words[longest][:-1]
    return "".join(words)[:length]
