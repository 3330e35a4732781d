"""The columns of a run's table: which hold its time, and which only look as if they had a role."""

import re
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS, fold_heading
from skdsi.io._cells.spellings import MISSING, is_number
from skdsi.io._cells.table import Table
from skdsi.io._cells.time_columns import read_row_times

_TIMES = {*HEADINGS["date"], *HEADINGS["time"]}
# A model writes even a whole number with many decimals, or with an exponent.
_LABEL = re.compile(r"\d+(\.0)?")
_SAMPLE = 200


@dataclass
class _Output(Table):
    """The headings of its `results` have no role."""

    results: frozenset[str] = frozenset()

    @cached_property
    def folded(self) -> list[str]:
        return ["result" if each in self.results else fold_heading(each) for each in self.headings]


def with_results_known(table: Table) -> Table:
    """MODFLOW writes the time, then columns under any names, such as WELL, RUN or DATE.

    Those hold results, unless their cells could be such labels.
    """
    time = next((at for at, name in enumerate(table.folded) if name in ("time", "totim")), None)
    if time is None:
        return table
    times = table.distinct(time)[1]
    if 2 * len(times) <= len(table) or not all(map(is_number, times[:_SAMPLE])):
        return table
    results = set()
    for at, (heading, name) in enumerate(zip(table.headings, table.folded, strict=True)):
        if name.isalpha() and heading != table.headings[time]:
            cells = [cell for cell in table.distinct(at)[1] if cell.lower() not in MISSING]
            may_label = name in _TIMES or 2 * len(cells) <= len(table) or len(times) < len(table)
            is_label = may_label and all(map(_LABEL.fullmatch, cells[:_SAMPLE]))
            if not is_label and all(is_number(cell.strip("()-")) for cell in cells[:_SAMPLE]):
                results.add(heading)
    own = {field.name: getattr(table, field.name) for field in fields(table)}
    return _Output(**own, results=frozenset(results))


def with_one_time(table: Table) -> Table:
    """Join the columns that make up the time, such as a year and a month, or a date and an hour."""
    named = [at for at, name in enumerate(table.folded) if name in _TIMES or name.isalpha()]
    if len(named) < 2 or (table.find_time() is None and table.find("member") is None):
        return table
    try:
        times = read_row_times(table, named)
    except InputError as error:
        # Ensembles have no option that says which columns hold the time.
        fault, _, cure = str(error).rpartition(". ")
        if "columns" not in cure and "--column" not in cure:
            raise
        raise InputError(f"{fault}. Give the time in one column, named DATE or TIME.") from None
    if times is None or times.parts.keys() == {table.find_time()}:
        return table
    first, *others = sorted(times.parts)
    if not others and table.folded[first] not in _TIMES:
        return table
    if others and np.all(times.spans == "month"):
        spread = listing(table.headings[at] for at in (first, *others))
        text = f"The columns {spread} name months, and each is read as its last day."
        notify("month-as-date", text, harmless=True)
    counts = "time" if times.unit is None else f"time [{times.unit.split()[-1]}]"
    headings, columns = list(table.headings), list(table.columns)
    headings[first] = "date" if times.values.dtype.kind == "M" else counts
    columns[first] = times.values
    return replace(table, headings=headings, columns=columns).without(others)
