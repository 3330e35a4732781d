"""A table's errors, as standard deviations in the unit of its values."""

import numpy as np

from skdsi._data.ensembles.units import is_known, require_rescaling, without_datum
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import split_brackets, split_unit
from skdsi.io._cells.spellings import is_percentage
from skdsi.io._cells.table import Table
from skdsi.io._cells.texts import Texts

_ERT_ERROR_MIN = 0.1


def in_percent(table: Table, column: int) -> Array:
    """Which cells are such as 45%, and so have been read as fractions."""
    if (cells := table.columns[column]).dtype.kind not in "OTU":
        return np.zeros(len(table), dtype=bool)
    if cells.dtype.kind != "O":
        return np.strings.find(cells, "%") >= 0
    return np.fromiter(map(is_percentage, cells.tolist()), bool, len(table))


def in_units_of_values(table: Table, column: int, numbers: Array, units: Texts, what: str) -> Array:
    """The `numbers` of a column of differences or levels, which take a factor but no offset."""
    heading = table.headings[column]
    stated = split_unit(heading)[1] or split_brackets(heading)[1]
    is_unit = bool(split_unit(heading)[1]) or is_known(stated)
    if stated and not (all(units.distinct) if is_unit else set(units.distinct) == {stated}):
        text = f"{table.path}: {excerpt(heading)} is taken to be in the unit of its values"
        notify("unused-unit", f"{text}, whatever {excerpt(stated)} means.", harmless=is_unit)

    def factor(unit: str) -> float:
        pair = without_datum(stated), without_datum(unit)
        return require_rescaling(*pair, f"{table.path}: {what}", "for the value")[0]

    return numbers * units.map(factor).array(float) if is_unit else numbers


def read_errors(
    table: Table, column: int, errors: Array, values: Array, units: Texts, is_share: Array
) -> Array:
    """Standard deviations, from errors that may be in percent or have one of ERT's modes."""
    is_relative, percent = table.folded[column] == "relativeerror", in_percent(table, column)
    if "%" in table.headings[column]:
        errors, percent = np.where(percent, errors, errors / 100), np.full(len(table), True)
    elif not is_relative:
        errors = np.where(
            percent, errors, in_units_of_values(table, column, errors, units, "the error")
        )
    if not is_relative and (both := percent & is_share).any():
        raise InputError(
            f"{table.where(both.argmax())}: the value and its error are both in percent, so the "
            "error could be absolute or relative. Write both as plain numbers."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = errors * np.abs(values)
    if "errormode" not in table.folded:
        return np.where(is_relative | percent, scaled, errors)
    modes = np.char.upper(table.optional_names("errormode"))
    if (unknown := ~np.isin(modes, ["", "ABS", "REL", "RELMIN"])).any():
        raise InputError(
            f"{table.where(unknown.argmax())}: the error mode {listing(modes[unknown], 1)} is "
            "unknown. Use ABS, REL or RELMIN."
        )
    errors = np.where(is_relative | percent | np.isin(modes, ["REL", "RELMIN"]), scaled, errors)
    floors = np.nan_to_num(table.optional_numbers("errormin"), nan=_ERT_ERROR_MIN, posinf=np.inf)
    return np.where((modes == "RELMIN") & (errors >= 0), np.maximum(errors, floors), errors)
