"""The codes by which the U.S. Geological Survey says what was measured."""

import re
from typing import NamedTuple

from skdsi.io._cells.headings import split_unit
from skdsi.io._cells.table import Table

DEPTH_CODES = ("72019", "61055", "30210")
_UNITS = {
    "ft": "72019 61055 62610 62611 72020 72150 00065 63160 62614 62615",
    "m": "30210 62612 62613 30207",
    "ft3/s": "00060",
    "degC": "00010",
}
UNIT_OF_CODE = {code: unit for unit, codes in _UNITS.items() for code in codes.split()}
CODE_OF_DATUM = {"NGVD29": "62610", "NAVD88": "62611"}

# A sensor, a parameter, and for daily values a statistic. A sensor's number may have five digits.
_CODED = re.compile(r"(?:(\d{1,9}|X)_)?(\d{5})(?:_(\d{5}))?")
_STATISTIC = re.compile(r"0000[1-9]|3[0-2]\d00")


class Coded(NamedTuple):
    sensor: str
    parameter: str
    statistic: str
    unit: str


def coded_heading(table: Table, column: int) -> Coded | None:
    """What ``12345_72019_00003`` or ``lev_va`` stands for. A level's code depends on its datum."""
    if (name := table.folded[column]) in ("levva", "sllevva"):
        return Coded("", "72019" if name == "levva" else "", "", "ft")
    if not (match := _CODED.fullmatch(split_unit(table.headings[column])[0])):
        return None
    if {"siteno", f"{name}cd"}.isdisjoint(table.folded):
        return None  # Such a number could be the name of a well.
    sensor, parameter, statistic = match.groups("")
    if len(sensor) == 5 and not statistic and _STATISTIC.fullmatch(parameter):
        sensor, parameter, statistic = "", sensor, parameter
    return Coded(sensor, parameter, statistic, UNIT_OF_CODE.get(parameter, ""))


def whole_code(text: str) -> str:
    """A sheet drops the leading zeros of 00060."""
    return text.zfill(5) if text.isdigit() else text
