"""A text for each row, held as the distinct texts, so that work is done once for each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._numerics.arrays import Array
from skdsi.io._cells.spellings import MISSING
from skdsi.io._cells.table import Table, cell_text

_SAMPLE = 100


@dataclass(frozen=True)
class Texts:
    """`codes` has each row's place in `distinct`."""

    codes: Array
    distinct: list[Any]

    @classmethod
    def same(cls, text: str, n_rows: int) -> "Texts":
        return cls(np.zeros(n_rows, dtype=np.intp), [text])

    @classmethod
    def of(cls, table: Table, column: int | None, default: str = "") -> "Texts":
        """The cells of `column`, or `default` in every row if there is no such column."""
        return cls.same(default, len(table)) if column is None else cls(*table.distinct(column))

    def map(self, function: Callable[..., Any], *others: "Texts") -> "Texts":
        """Call `function` with a row's text in these and the `others`, once for each such set."""
        codes, kinds = self.codes, [(text,) for text in self.distinct]
        for other in others:
            if (size := len(other.distinct)) == 1:
                kinds = [(*kind, other.distinct[0]) for kind in kinds]
                continue
            codes, pairs = pd.factorize(codes * size + other.codes)
            kinds = [(*kinds[pair // size], other.distinct[pair % size]) for pair in pairs.tolist()]
        return Texts(codes, [function(*kind) for kind in kinds])

    def take(self, rows: Array) -> "Texts":
        codes, kept = pd.factorize(self.codes[rows])
        return Texts(codes, [self.distinct[at] for at in kept])

    def array(self, dtype: Any = object) -> Array:
        return np.fromiter(self.distinct, dtype, len(self.distinct))[self.codes]


def sample_of(table: Table, column: int) -> list[str]:
    """The text of some filled cells, from the top and from all over."""
    cells = table.columns[column]
    some = np.concatenate([cells[:_SAMPLE], cells[_SAMPLE :: len(cells) // _SAMPLE + 1]])
    texts = map(cell_text, pd.Index(some) if some.dtype.kind in "Mm" else some.tolist())
    if filled := [text for text in texts if text.lower() not in MISSING]:
        return filled
    return [text for text in table.distinct(column)[1] if text.lower() not in MISSING][:_SAMPLE]


def as_strings(cells: Array) -> Array:
    """Text or objects, for numpy's functions of whole columns."""
    return cells.astype(np.dtypes.StringDType(), copy=False)
