"""Files of rows and columns, whatever they hold.

Each format's module has ``accepts(path)``, ``read(path, options) -> Table``
and ``write(frame, path)``.
"""

from pathlib import Path

import pandas as pd

from skdsi.io._cells.table import Table
from skdsi.io._files import find_format
from skdsi.io._options import Options
from skdsi.io._tables import delimited
from skdsi.io._tables.typed import table_of_frame


def read_table(source: Path | pd.DataFrame, options: Options) -> Table:
    """Read a table; one with an unknown suffix is taken for text."""
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source, options)
    return (find_format("_tables", source) or delimited).read(source, options)
