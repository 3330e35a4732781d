"""Series that a table names in several cells: a quantity and a well, or a row's unit."""

import re

import numpy as np
import pandas as pd
from resfo_utilities import InvalidSummaryKeyError, make_summary_key

from skdsi._data.ensembles.units import require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table

_OF_THE_FIELD = re.compile(r"F[A-Z]{2,5}")
_OF_A_WELL = re.compile(r"[WG][A-Z]{2,5}\d?|[wg][owgl][pi][rt]|w[bt]hp|wwct|wgor")
_KEY_PARTS = {"number": "number", "nx": "nx", "ny": "ny", "i": "li", "j": "lj", "k": "lk"}


def of_well(quantity: str, well: str) -> str:
    """``WOPR:P1``. A field's vector is the same in the row of any well."""
    is_whole = not well or _OF_THE_FIELD.fullmatch(quantity) or quantity.endswith(f":{well}")
    return quantity if is_whole else f"{quantity}:{well}"


def series_of_rows(table: Table) -> list[str] | None:
    """The series of each row in a table of single values, if its columns name them."""
    column, well = table.find("series"), table.find("well")
    if column is None:
        return None if well is None else table.names(well)
    names = table.names(column)
    wells = table.optional_names("well")
    if table.folded[column] == "keyword" and table.find("number") is not None:
        return _summary_keys(table, names, wells)
    owners: dict[str, set[str]] = {}
    for name, owner in set(zip(names, wells, strict=True)):
        owners.setdefault(name, set()).add(owner)
    # A name that is complete by itself may have its well beside it as a remark.
    partial = {name for name in owners if len(owners[name]) > 1 or _OF_A_WELL.fullmatch(name)}
    return [of_well(n, w) if n in partial else n for n, w in zip(names, wells, strict=True)]


def _summary_keys(table: Table, keywords: list[str], wells: list[str]) -> list[str]:
    """ERT spells a block or a region in columns of their own."""
    parts = {key: table.optional_numbers(heading) for heading, key in _KEY_PARTS.items()}
    grids, keys = table.optional_names("lgrname"), []
    for row, keyword in enumerate(keywords):
        given = {key: int(cells[row]) for key, cells in parts.items() if np.isfinite(cells[row])}
        try:
            name = wells[row] or None
            keys.append(make_summary_key(keyword, name=name, lgr_name=grids[row] or None, **given))
        except (InvalidSummaryKeyError, ArithmeticError) as error:
            raise InputError(f"{table.where(row)} names no vector: {excerpt(error)}.") from None
    return keys


def in_first_units(
    series: list[str], units: list[str], where: object
) -> tuple[Array, dict[str, str]]:
    """The factor that takes each row to the first unit that its series has, and those units."""
    pairs, first = list(zip(series, units, strict=True)), dict[str, str]()
    codes, distinct = pd.factorize(np.fromiter(pairs, object, len(pairs)))
    factors = [
        require_conversion(unit, first.setdefault(name, unit), f"{where}: {name}", "in another row")
        if unit
        else 1.0
        for name, unit in distinct
    ]
    return np.array(factors)[codes], first
