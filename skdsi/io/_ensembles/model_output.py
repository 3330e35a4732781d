"""A run's own table, as MODFLOW writes it: the time, then columns that the modeller has named."""

import re
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from skdsi.io._cells.headings import HEADINGS, fold_heading
from skdsi.io._cells.spellings import is_number
from skdsi.io._cells.table import Table

# A model writes even a whole number with many decimals, or with an exponent.
_LABEL = re.compile(r"\d+(\.0)?")
_SAMPLE = 1000


@dataclass
class _Output(Table):
    """The headings of its `results` have no role."""

    results: frozenset[str] = frozenset()

    @cached_property
    def folded(self) -> list[str]:
        return ["result" if each in self.results else fold_heading(each) for each in self.headings]


def with_results_known(table: Table) -> Table:
    """A column named WELL, RUN or DATE holds results, unless its cells could be such labels."""
    if table.folded[0] not in ("time", "totim"):
        return table
    sample = table.take(np.arange(min(len(table), _SAMPLE)))
    times = sample.names(0, required=False)
    if not all(map(is_number, times)) or 2 * len(set(times)) <= len(times):
        return table
    results = set()
    for at in range(1, len(table.headings)):
        if table.folded[at].isalpha() and table.headings[at] != table.headings[0]:
            cells = set(sample.names(at, required=False))
            is_date = table.folded[at] in (*HEADINGS["date"], *HEADINGS["time"])
            could_be = is_date or len(cells) == 1 or len(set(times)) < len(times)
            is_label = could_be and all(map(_LABEL.fullmatch, cells))
            if not is_label and all(map(is_number, cells - {"", "NaN"})):
                results.add(table.headings[at])
    own = {field.name: getattr(table, field.name) for field in fields(table)}
    return _Output(**own, results=frozenset(results))
