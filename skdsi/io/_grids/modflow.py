"""The binary heads and concentrations of MODFLOW 6, its forerunners, MODFLOW-USG and MT3D.

The records are indexed here, since flopy's readers do not tell where a file is cut or damaged.
"""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from skdsi._numerics.arrays import Array
from skdsi._support.messages import option
from skdsi.exceptions import InputError
from skdsi.io._grids import modflow_model
from skdsi.io._grids.output import Output, Remark, Request, current_steps, is_marker

SUFFIXES = re.compile(r"\.(hds|hed|head|heads|bhd|ddn|bdn|ucn|con|conc|tem)", re.IGNORECASE)
# Each gives the time, the text and three integers. In single precision MT3D's is as MODFLOW's.
_LAYOUTS = {"<12xf16s3i": "<f4", "<16xd16s3i": "<f8", "<12xd16s3i": "<f8"}
_TEXT = re.compile(rb" *[A-Za-z][ -~]*")
_USG = {"headu": "head", "drawdownu": "drawdown", "concu": "concentration"}
_HUGE, _HNOFLO = 1e29, -999.99
_BELOW_BOTTOM = (
    "has heads below the bottom of their cells, which are read as dry. To keep them, use {}"
)
_LIKE_MARKER = re.compile(r"-?([6-9])\1\1+(\.0|\.\1+)")


class _Record(NamedTuple):
    """`shape` is (rows, columns), or for MODFLOW-USG its first and last node."""

    offset: int
    shape: tuple[int, int]


def read(path: Path, request: Request) -> list[Output]:
    with path.open("rb", buffering=0) as file:
        records, dtype, is_cut = _index(file, path)
    outputs = [_output(path, text, records[text], dtype, is_cut, request) for text in records]
    if not outputs:
        raise InputError(f"{path} is cut in its first record. Run the model again.")
    return outputs


def _index(file: BinaryIO, path: Path) -> tuple[dict[str, dict], str, bool]:
    """The whole records by text, time and layer; their type; and whether anything else follows."""
    size, first = path.stat().st_size, file.read(64).ljust(64, b"\0")
    layout = next(
        (one for one in _LAYOUTS if _TEXT.fullmatch(struct.unpack_from(one, first)[1])), ""
    )
    if not layout or first[:16].strip().replace(b" ", b"").isdigit():
        raise InputError(
            f"{path} does not begin as binary heads or concentrations do; text, budgets and "
            "files with Fortran's record markers are not supported. Save it as DATA(BINARY)."
        )
    header, dtype = struct.Struct(layout), _LAYOUTS[layout]
    records: dict[str, dict] = defaultdict(lambda: defaultdict(dict))
    offset = 0
    while offset + header.size <= size:
        file.seek(offset)
        time, text, one, two, layer = header.unpack(file.read(header.size))
        if not (_TEXT.fullmatch(text) and math.isfinite(time) and min(one, two) > 0):
            break
        if layer == -1 and not offset:
            raise InputError(f"{path} is of an XSECTION, which is not supported. Use rows.")
        name = text.decode().strip().lower()
        # USG-Transport has one text for both kinds of grid. Nodes begin at 1.
        if name == "conc" and ("concu" in records or (one == 1 and name not in records)):
            name = "concu"
        count, shape = (two - one + 1, (one, two)) if name in _USG else (one * two, (two, one))
        end = offset + header.size + count * np.dtype(dtype).itemsize
        if min(count, layer) < 1 or end > size:
            break
        records[name][time][layer] = _Record(offset + header.size, shape)
        offset = end
    return records, dtype, offset < size


def _output(
    path: Path, text: str, by_time: dict, dtype: str, is_cut: bool, request: Request
) -> Output:
    shapes = [{layer: each.shape for layer, each in one.items()} for one in by_time.values()]
    n_whole = next((at for at, each in enumerate(shapes) if each != shapes[0]), len(shapes))
    notes: list[str] = []
    steps = current_steps(times := np.array(list(by_time))[:n_whole], notes)
    saved = [by_time[time] for time in times[steps]]
    layers, grid = sorted(shapes[0]), request.grid or modflow_model.find_grid(path)
    kind = grid and modflow_model.grid_type(grid)
    ranges = [shapes[0][layer] for layer in layers]
    rows, columns = ranges[0]
    if text in _USG:
        if [first for first, _ in ranges] != [1, *(last + 1 for _, last in ranges[:-1])]:
            raise InputError(f"{path} lacks some layers of its unstructured grid. Save them all.")
        kind, sizes = "DISU", {"cell": ranges[-1][1]}
    elif len(set(ranges)) > 1:
        raise InputError(f"{path} has layers of different sizes. Run the model again.")
    else:
        is_flat = rows == 1 and kind != "DIS"
        sizes = {"cell": columns} if is_flat else {"row": rows, "column": columns}
    quantity, shape = _USG.get(text, text), tuple(sizes.values())
    quantity = "concentration" if quantity == "conc" else quantity

    def values(steps: Sequence[int], wanted: Sequence[int]) -> Iterator[Array]:
        numbers = layers if text in _USG else [layers[at] for at in wanted]
        bottoms = None
        if grid and quantity == "head" and request.below_bottom == "dry":
            bottoms = modflow_model.dry_levels(grid, shape, numbers)
        with path.open("rb") as file:
            for step in steps:
                parts = []
                for offset, (one, two) in (saved[step][number] for number in numbers):
                    file.seek(offset)
                    parts.append(
                        np.fromfile(file, dtype, two - one + 1 if text in _USG else one * two)
                    )
                block = _unmarked(np.concatenate(parts).reshape(-1, *shape), request, notes)
                if (
                    bottoms is not None
                    and (is_below := np.isfinite(block) & (block < bottoms)).any()
                ):
                    block[is_below] = -np.inf
                    notes.append(Remark(_BELOW_BOTTOM.format(option("below_bottom", "keep"))))
                if quantity == "drawdown":
                    block[np.isinf(block)] = np.inf
                yield block

    if not grid:
        cure = "" if text in _USG else f". Name one with {option('grid')}"
        notes.append(Remark(f"has no grid file that is read, so its cells have no position{cure}"))
    attrs = modflow_model.stated_times(path)
    if grid and quantity in ("head", "drawdown") and (unit := modflow_model.length_unit(grid)):
        attrs["units"] = unit
    return Output(
        quantity,
        sizes,
        None if kind == "DISU" else layers,
        times[steps],
        dtype,
        values,
        plan=lambda: modflow_model.read_plan(grid) if grid else None,
        wells=partial(modflow_model.observed_cells, path),
        attrs=attrs,
        damage="is cut in mid-record or damaged" if is_cut or n_whole < len(shapes) else "",
        notes=notes,
    )


def _unmarked(values: Array, request: Request, notes: list[str]) -> Array:
    """With NaN for inactive cells and -inf for dry ones. The user's markers come last, and win."""
    with np.errstate(invalid="ignore"):
        marks = [
            ((values > _HUGE) | is_marker(values, _HNOFLO), np.nan),
            (values < -_HUGE, -np.inf),
            *request.marks(values),
        ]
    for where, meant in marks:
        values[where] = meant
    if (known := values[np.isfinite(values)]).size:
        for extreme in (known.min(), known.max()):
            if _LIKE_MARKER.fullmatch(text := str(np.float32(extreme))) or abs(extreme) >= 1e9:
                notes.append(
                    f"has the value {text}, which is kept. If it marks cells, use "
                    f"{option('inactive', float(text))} or {option('dry', float(text))}"
                )
    return values
