"""Series that a table names in several cells: a quantity and a well, or a row's unit."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
from resfo_utilities import InvalidSummaryKeyError, make_summary_key

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.units import require_conversion
from skdsi._numerics.arrays import Array
from skdsi._support.messages import excerpt
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._cells.texts import Texts

_OF_THE_FIELD = re.compile(r"F[A-Z]{2,5}")
_OF_A_WELL = re.compile(r"[WG][A-Z]{2,5}\d?|[wg][owgl][pi][rt]|w[bt]hp|wwct|wgor")
_RATIO = re.compile(r"[WGF](?:WCT|GOR|GLR|OGR|WGR|PR|PI|[OGW]IP)H?")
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
    return series_in_column(table, column, Texts.of(table, well)).array().tolist()


def series_in_column(
    table: Table, column: int, wells: Texts, quantities: Collection[str] = ()
) -> Texts:
    """The names in `column`, each with its well if it needs one, as those in `quantities` do."""
    names = filled_texts(table, column)
    if table.folded[column] == "keyword" and table.find("number") is not None:
        keys = _summary_keys(table, names.array().tolist(), wells.array().tolist())
        return Texts(np.arange(len(table)), keys)
    n_wells = Counter(name for name, _ in set(names.map(lambda *pair: pair, wells).distinct))

    def whole(name: str, well: str) -> str:
        # A name that is complete by itself may have its well beside it as a remark.
        is_quantity = name.casefold() in quantities and well not in name
        is_partial = n_wells[name] > 1 or is_quantity or _OF_A_WELL.fullmatch(name)
        return of_well(name, well) if is_partial else name

    return names.map(whole, wells)


def filled_texts(table: Table, column: int) -> Texts:
    if "" in (texts := Texts.of(table, column)).distinct:
        row = texts.map(bool).array(bool).argmin()
        raise InputError(f"{table.where(row, column)} is empty. Fill it in.")
    return texts


def is_mnemonic(quantity: str) -> bool:
    """Whether it is a simulator's name for a quantity. GWL and WATER only look like one."""
    return series_kind(f"{quantity}:") != "state" or bool(_RATIO.fullmatch(quantity.upper()))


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
