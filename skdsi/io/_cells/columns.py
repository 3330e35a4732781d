"""The cells of one column, worked on whole or once for each distinct cell."""

import datetime
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array, blocks
from skdsi.io._cells.spellings import MISSING, is_number

_NO_TEXT = MISSING | {"nat"}
_AT_ONCE = 2**14


def cell_text(cell: Any) -> str:
    """A cell as text on one line: empty for a gap, and 3 for 3.0."""
    if isinstance(cell, str):
        return " ".join(cell.split())
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, datetime.date):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).removesuffix(".0")


def is_text(cells: Array) -> bool:
    return cells.dtype.kind in "TU"


def as_list(cells: Array) -> list[Any]:
    return list(pd.Index(cells)) if cells.dtype.kind in "Mm" else cells.tolist()


def distinct_texts(cells: Array) -> tuple[Array, list[str]]:
    """For each row a place in a list, and that list: the text of each distinct cell."""
    if cells.dtype.kind not in "fiuMm":
        cells = cells.astype(object, copy=False)
        if pd.api.types.infer_dtype(cells, skipna=False) != "string":
            cells = np.array(list(map(cell_text, cells)), dtype=object)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if cells.dtype.kind == "M" and (distinct == distinct.astype("datetime64[s]")).all():
        texts = np.datetime_as_string(distinct, "s").tolist()
        return codes, [text.removesuffix("T00:00:00").replace("T", " ") for text in texts]
    return codes, list(map(cell_text, as_list(distinct)))


def are_filled(cells: Array) -> Array:
    if cells.dtype.kind in "fiuM":
        return ~pd.isna(cells)
    filled = np.zeros(len(cells), bool)
    if is_text(cells):
        filled = np.strings.str_len(np.strings.strip(cells)) > max(map(len, _NO_TEXT))
    codes, texts = distinct_texts(cells[~filled])
    filled[~filled] = np.array([text.lower() not in _NO_TEXT for text in texts], bool)[codes]
    return filled


def are_words(cells: Array) -> bool:
    """Whether there are words and no numbers, rather than numbers with a typing error."""
    if cells.dtype.kind == "M":
        return bool(are_filled(cells).any())
    if cells.dtype.kind in "fiub" or any(map(is_number, map(cell_text, cells[:10]))):
        return False
    # No number has a colon, and a million distinct times all do.
    has_colon = np.strings.find(cells, ":") >= 0 if is_text(cells) else np.zeros(len(cells), bool)
    texts = [text for text in distinct_texts(cells[~has_colon])[1] if text.lower() not in MISSING]
    return bool(texts or has_colon.any()) and not any(map(is_number, texts))


def could_show_decimals(cells: Array) -> Iterator[Any]:
    """The cells a few at a time, since the first few most often settle the decimal mark."""
    for rows in blocks(len(cells), 1, _AT_ONCE):
        part = cells[rows]
        yield from dict.fromkeys(part.tolist()) if is_text(part) else part.tolist()
