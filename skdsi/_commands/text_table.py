"""Tables as aligned lines of text."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._commands.console import printable
from skdsi._data.ensembles.times import describe_time


def table_lines(table: pd.DataFrame, most: int | None = None) -> list[str]:
    """Indented lines with numbers to the right. Beyond `most` rows, the rest are counted."""
    shown = table if most is None else table.head(most)
    columns = []
    for heading, column in shown.items():
        spell = describe_time if heading in ("time", "first", "last") else _spell
        cells = ["" if pd.isna(cell) else printable(spell(cell)) for cell in column]
        if any(cells):
            width = max(map(len, [str(heading), *cells]))
            align = str.rjust if column.dtype.kind in "iuf" else str.ljust
            columns.append([align(cell, width) for cell in (str(heading), *cells)])
    lines = [f"  {'  '.join(row)}".rstrip() for row in zip(*columns, strict=True)]
    if hidden := len(table) - len(shown):
        lines.append(f"  ... and {hidden:,} more; --all lists them")
    return lines


def _spell(cell: Any) -> str:
    if isinstance(cell, float | np.floating) and 1e5 <= abs(float(cell)) < 1e12:
        return f"{cell:,.0f}"
    # Adding 0 turns -0.0 into 0.0.
    return f"{cell + 0:.5g}" if isinstance(cell, float | np.floating) else str(cell)
