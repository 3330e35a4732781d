"""SMSPEC and UNSMRY files, as both resdata and opm-common want them."""

import io
import math
from pathlib import Path

import numpy as np
import resfo

from skdsi._data.ensembles.names import keyword_of
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing, option
from skdsi.exceptions import InputError
from skdsi.io._assembly.time_axis import DAY, from_clock
from skdsi.io._summary_writing.steps import Steps
from skdsi.io._summary_writing.vectors import WORD, Vector, vectors_of

# Where the numbers lie among the 4-byte words of a step. Each 1,000 values have 2 words between.
_REPORT, _MINISTEP, _FIRST_VALUE, _BLOCK = 7, 16, 25, 1000
# Fortran writes this many texts in a record.
_TEXTS = 105


class SmspecWriter:
    """All runs have the same specification, and steps that differ only in their values."""

    FOLDER = "eclipse/model"

    def __init__(self, steps: Steps) -> None:
        vectors = vectors_of(steps.series)
        keys = [vector.key for vector in vectors]
        renamed = {a: b for a, b in zip(steps.series, keys, strict=True) if a != b}
        if renamed:
            pairs = listing(f"{name} is {key}" for name, key in renamed.items())
            text = f"Summary files hold only a simulator's names, so {pairs}. See vectors.csv."
            notify("summary-names", text, renamed, harmless=True)
        # resdata ignores the hour of the start.
        midnight = steps.start // DAY * DAY
        self._spec = _specification([Vector("TIME"), *vectors], ["DAYS", *_units(steps)], midnight)

        days = ((steps.clock - midnight) / DAY).astype(np.float32)
        if not np.diff(days).all():
            raise InputError(
                f"An UNSMRY file cannot tell the times near day {days[np.diff(days).argmin()]:g} "
                f"apart. Read the ensemble with a coarser {option('frequency')}."
            )
        one, slots = np.zeros(1, np.int32), np.arange(len(vectors) + 1)
        step = _packed(SEQHDR=one, MINISTEP=one, PARAMS=np.zeros(len(slots), np.float32))
        self._words = np.tile(np.frombuffer(step, ">i4"), (len(days), 1))
        self._words[:, _MINISTEP] = np.arange(len(days))
        self._words[:, _REPORT] = np.arange(len(days)) + 1
        self._words.view(">f4")[:, _FIRST_VALUE] = days
        self._places = (_FIRST_VALUE + slots + 2 * (slots // _BLOCK))[1:]

    def write(self, table: Array, stem: Path) -> None:
        self._words.view(">f4")[:, self._places] = table
        Path(f"{stem}.SMSPEC").write_bytes(self._spec)
        Path(f"{stem}.UNSMRY").write_bytes(self._words.tobytes())


def _units(steps: Steps) -> list[str]:
    """A unit that is cut short could mislead, so one that does not fit is left blank."""
    fits = [len(unit.encode()) <= WORD for unit in steps.units]
    if long := [name for name, does in zip(steps.series, fits, strict=True) if not does]:
        text = f"The units of {listing(long)} are too long for SMSPEC, and are only in vectors.csv."
        notify("summary-units", text, long, harmless=True)
    return [unit * does for unit, does in zip(steps.units, fits, strict=True)]


def _specification(vectors: list[Vector], units: list[str], midnight: float) -> bytes:
    # The grid is not known, but any that holds the cells gives them their names.
    shape = np.max([each.cell or (1, 1, 1) for each in vectors], axis=0).tolist()
    if math.prod(shape) >= 2**31:
        raise InputError(f"SMSPEC cannot number the cells of a grid of {shape}. Rename the series.")
    numbers = [
        np.ravel_multi_index(np.array(each.cell) - 1, shape, order="F") + 1
        if each.cell
        else each.number
        for each in vectors
    ]
    owners = [each.owner for each in vectors]
    start = from_clock(midnight, True).item()
    return _packed(
        RESTART=[""] * 9,
        DIMENS=np.array([len(vectors), *shape, 0, -1], np.int32),
        KEYWORDS=[keyword_of(each.key) for each in vectors],
        **{"NAMES" if any(len(each.encode()) > WORD for each in owners) else "WGNAMES": owners},
        NUMS=np.array(numbers, np.int32),
        UNITS=units,
        STARTDAT=np.array([start.day, start.month, start.year], np.int32),
    )


def _packed(**arrays: Array | list[str]) -> bytes:
    stream = io.BytesIO()
    for keyword, values in arrays.items():
        if isinstance(values, list):
            stream.write(_packed_texts(keyword.ljust(WORD), values))
        else:
            resfo.write(stream, [(keyword.ljust(WORD), values)])
    return stream.getvalue()


def _packed_texts(keyword: str, texts: list[str]) -> bytes:
    """resfo writes only ASCII, but a well may have any letters, and the readers take UTF-8."""
    width = max(WORD, *(len(text.encode()) for text in texts))
    kind = "CHAR" if width == WORD else f"C{width:03}"
    cells = [text.encode().ljust(width) for text in texts]
    records = [keyword.encode() + len(cells).to_bytes(4) + kind.encode()]
    records += [b"".join(cells[at : at + _TEXTS]) for at in range(0, len(cells), _TEXTS)]
    return b"".join(len(each).to_bytes(4) + each + len(each).to_bytes(4) for each in records)
