"""A table's errors, as standard deviations in the unit of its values."""

import numpy as np

from skdsi._data.ensembles.units import require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_unit
from skdsi.io._cells.spellings import is_percentage
from skdsi.io._cells.table import Table

_ERT_ERROR_MIN = 0.1


def read_errors(table: Table, column: int | None, values: Array, value_column: int) -> Array:
    """Standard deviations, from errors that may be in percent or have one of ERT's modes."""
    relative = np.full(len(table), column is None)
    if column is None and (column := table.find("relativeerror")) is None:
        return np.full(len(table), np.nan)
    errors = table.numbers([column])[:, 0]
    percent = np.array([is_percentage(cell) for cell in table.columns[column]])
    if "%" in table.headings[column]:
        errors, percent = np.where(percent, errors, errors / 100), np.full(len(table), True)
    elif not relative.any():
        stated, wanted = (split_unit(table.headings[at])[1] for at in (column, value_column))
        factor = require_conversion(stated, wanted, f"{table.path}: the error", "for the value")
        errors = np.where(percent, errors, errors * factor)
    value_in_percent = np.array([is_percentage(cell) for cell in table.columns[value_column]])
    value_in_percent |= "%" in table.headings[value_column]
    if (both := percent & ~relative & value_in_percent).any():
        raise InputError(
            f"{table.where(both.argmax())}: the value and its error are both in percent, so the "
            "error could be absolute or relative. Write both as plain numbers."
        )
    modes = np.char.upper(table.optional_names("errormode"))
    if (unknown := ~np.isin(modes, ["", "ABS", "REL", "RELMIN"])).any():
        raise InputError(
            f"{table.where(unknown.argmax())}: the error mode {listing(modes[unknown], 1)} is "
            "unknown. Use ABS, REL or RELMIN."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = errors * np.abs(values)
    errors = np.where(relative | percent | np.isin(modes, ["REL", "RELMIN"]), scaled, errors)
    floors = np.nan_to_num(table.optional_numbers("errormin"), nan=_ERT_ERROR_MIN, posinf=np.inf)
    return np.where((modes == "RELMIN") & (errors >= 0), np.maximum(errors, floors), errors)
