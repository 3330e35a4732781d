"""The mistakes of unit that engineers make, by the factor that undoes them."""

from dataclasses import dataclass
from functools import lru_cache

from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.units import conversion, dimensions, is_known

_LIQUID = {"m3": "cubic metres", "bbl": "barrels"}
_GAS = {"m3": "cubic metres", "mscf": "Mscf", "scf": "cubic feet", "mmscf": "MMscf"}
_WATER = {"m3": "cubic metres", "ft3": "cubic feet", "gal": "gallons", "l": "litres"}
_RATIOS = {"sm3/sm3": "Sm3/Sm3", "scf/stb": "scf/stb", "mscf/stb": "Mscf/stb"}
_CUSTOMARY = {
    "pressure": {"bar": "bar", "psi": "psi", "kpa": "kPa", "mpa": "MPa", "pa": "Pa"},
    "length": {"m": "metres", "ft": "feet", "cm": "centimetres", "mm": "millimetres"},
    "time": {"day": "day", "month": "month", "year": "year"},
    "share": {"fraction": "a fraction", "percent": "per cent"},
}
_GAUGED = {"m3/d": "cubic metres a day", "l/s": "litres a second", "gpm": "gallons a minute"}
_GAUGED |= {"m3/s": "cubic metres a second", "ft3/s": "cubic feet a second"}
_GAUGED |= {"m3/h": "cubic metres an hour"}


@dataclass(frozen=True)
class Conversion:
    """The observations are this many `times` what they should be, if the mistake is `name`."""

    times: float
    name: str


@lru_cache(maxsize=256)
def _of_keyword(keyword: str, unit: str) -> tuple[Conversion, ...]:
    kind = series_kind(f"{keyword}:")
    is_flow, parts = kind in ("rate", "total"), dimensions(unit) if is_known(unit) else []
    found: list[Conversion] = []
    if is_flow:
        volume, _, time = unit.partition("/") if parts[:1] == ["volume"] else ("", "", "")
        found += _among(_GAS if keyword[1:2].upper() == "G" else _LIQUID, volume)
        if kind == "rate":
            found += _among(_CUSTOMARY["time"], time or "day", per=True)
    elif parts == ["volume", "time"]:
        volume, _, time = unit.partition("/")
        found += _among(_GAUGED, unit) + _among(_WATER, volume)
        found += _among(_CUSTOMARY["time"], time, per=True)
    elif keyword.upper().endswith(("GOR", "GLR")):
        found += _among(_RATIOS, unit if parts else "")
    elif keyword.upper().endswith("WCT"):
        found += _among(_CUSTOMARY["share"], unit if parts == ["share"] else "fraction")
    elif len(parts) == 1 and parts[0] in _CUSTOMARY:
        found += _among(_CUSTOMARY[parts[0]], unit)
    elif kind == "well pressure":
        found += _among(_CUSTOMARY["pressure"], "")
    elif not parts and "head" in keyword.casefold():
        found += _among(_CUSTOMARY["length"], "")
    thousands = (
        Conversion(1e-3, "as for values that count thousands"),
        Conversion(1e3, "as for runs that count thousands"),
    )
    return (*found, *thousands, Conversion(-1.0, "the opposite sign"))


def _among(names: dict[str, str], unit: str, per: bool = False) -> list[Conversion]:
    """Each of the `names` in place of `unit`. If that is not known, it is one of the first two."""
    found, twice = [], []
    for wanted in [unit] if unit else list(names)[:2]:
        sizes = {each: conversion(wanted, each) for each in names}
        own = next((names[each] for each in names if _is_one(sizes[each])), wanted)
        for each, size in sizes.items():
            if size and not _is_one(size):
                name = f"{names[each]} for {own}"
                if per:
                    name = f"a volume per {each} for one per {own.lower()}"
                found.append(Conversion(1 / size if per else size, name))
                if not per:
                    twice.append(
                        Conversion(1 / size, f"{own} converted as if they were {names[each]}")
                    )
    return found + twice


def _is_one(size: float | None) -> bool:
    return size is not None and abs(size - 1) < 1e-9


def conversions_for(series: str, unit: str) -> tuple[Conversion, ...]:
    """The commonest come first."""
    return _of_keyword(keyword_of(series).rstrip("0123456789"), unit)
