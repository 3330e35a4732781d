"""Conversion among the units of simulators, gauges and agencies."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from skdsi._support.messages import excerpt
from skdsi.exceptions import InputError

CALENDAR_YEARS = "calendar years"

_BARREL, _CUBIC_FOOT, _GALLON, _PSI = (
    0.158987294928,
    0.028316846592,
    0.003785411784,
    0.0689475729316836,
)
_ATMOSPHERE = 1.01325
# Each dimension's spellings, with their size. A plain volume may be at either conditions.
_SIZES: dict[str, dict[str, float]] = {
    "time": {
        "day days d": 1,
        "hour hours hr hrs h": 1 / 24,
        "minute minutes min": 1 / 1440,
        "second seconds sec s": 1 / 86400,
        "week weeks": 7,
        "month months mon mo": 365.25 / 12,
        "year years yr yrs y": 365.25,
    },
    "volume at surface": {
        "sm3": 1,
        "scc": 1e-6,
        "ksm3": 1e3,
        "millsm3 millionsm3": 1e6,
        "billsm3 billionsm3": 1e9,
        "stb": _BARREL,
        "mstb": 1e3 * _BARREL,
        "mmstb": 1e6 * _BARREL,
        "scf": _CUBIC_FOOT,
        "mscf mcf": 1e3 * _CUBIC_FOOT,
        "mmscf mmcf": 1e6 * _CUBIC_FOOT,
        "bscf bcf": 1e9 * _CUBIC_FOOT,
    },
    "volume in reservoir": {"rm3": 1, "rcc": 1e-6, "rb": _BARREL, "rft3": _CUBIC_FOOT},
    "volume": {
        "m3": 1,
        "e3m3": 1e3,
        "l litre litres liter liters": 1e-3,
        "cc cm3": 1e-6,
        "bbl bbls": _BARREL,
        "mbbl": 1e3 * _BARREL,
        "mmbbl": 1e6 * _BARREL,
        "ft3": _CUBIC_FOOT,
        "gal gallon gallons": _GALLON,
        "mgal": 1e6 * _GALLON,
        "acre-ft acre-feet ac-ft": 43560 * _CUBIC_FOOT,
    },
    "pressure": {
        "barsa bara bars bar barg barsg": 1,
        "psia psi psig": _PSI,
        "atma atm": _ATMOSPHERE,
        "pa": 1e-5,
        "mbar hpa": 1e-3,
        "kpa kpaa kpag": 1e-2,
        "mpa mpaa mpag": 10,
        "mh2o": 0.0980665,
        "cmh2o": 0.000980665,
    },
    "length": {
        "m metre metres meter meters": 1,
        "cm": 0.01,
        "mm": 0.001,
        "ft feet foot": 0.3048,
        "inch inches": 0.0254,
    },
    "mass": {"kg": 1, "g gm": 1e-3, "mg": 1e-6, "ug \u03bcg": 1e-9, "ng": 1e-12, "lb": 0.45359237},
    "share": {"fraction frac": 1, "% percent pct": 0.01, "ppm": 1e-6, "ppb": 1e-9},
    "temperature": {"degc \u00b0c \u00b0celsius celsius c kelvin k": 1, "degf \u00b0f f": 5 / 9},
}
_UNITS = {
    spelling: (dimension, size)
    for dimension, sizes in _SIZES.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}
# What 0 in a unit is in bar absolute, or in degrees Celsius.
_ZEROS = {
    **dict.fromkeys(("barg", "barsg", "psig", "kpag", "mpag"), _ATMOSPHERE),
    **dict.fromkeys(("kelvin", "k"), -273.15),
    **dict.fromkeys(("degf", "\u00b0f", "f"), -160 / 9),
}
_ALIASES = {
    **dict.fromkeys(("bopd", "bwpd", "blpd", "stbd", "stbpd"), "stb/d"),
    **dict.fromkeys(("mscfd", "mcfd", "mscfpd"), "mscf/d"),
    **dict.fromkeys(("mmscfd", "mmcfd"), "mmscf/d"),
    **{"bpd": "bbl/d", "scfd": "scf/d", "cfs": "ft3/s", "cfd": "ft3/d"},
    **{"gpm": "gal/min", "gpd": "gal/d", "mgd": "mgal/d"},
}
# Older readers kept the heading "time" as the unit of its column.
_UNSTATED = ("", "-", "none", "nan", "time")
# In brackets after a name, such a letter is more often a label than a temperature.
_LETTERS = ("c", "f", "k")
_BELOW = "bgs|bgl|bls|blsd|btoc|bmp|mp|mv|maaiveld"
_DATUMS = "navd88|navd|ngvd29|ngvd|nap|a?msl|asl|a?od|ahd|nhn|nn|taw|ngf"
_LEVEL = re.compile(
    rf"(m|cm|mm|ft|feet|met(?:re|er)s?),?(?:(?:above|t\.?o\.?v\.?|\+)?({_DATUMS})"
    rf"|(below[a-z]+|(?:t\.?o\.?v\.?|-)?(?:{_BELOW})))"
)
_DEPTH = "depth"
_SAME_DATUM = {"navd": "navd88", "ngvd": "ngvd29", "amsl": "msl", "asl": "msl", "aod": "od"}


class _Unit(NamedTuple):
    """The dimension and the size of each part between slashes, and where the scale begins."""

    parts: list[tuple[str, float]]
    zero: float
    datum: str
    plain: str


@lru_cache(maxsize=1024)
def _parse(unit: str) -> _Unit:
    text, datum = re.sub(r"[\s^*()]", "", unicodedata.normalize("NFKC", unit).casefold()), ""
    if level := _LEVEL.fullmatch(text):
        text, datum = level[1], _DEPTH if level[3] else _SAME_DATUM.get(level[2], level[2])
    parts = [_UNITS.get(part, (f"?{part}", 1.0)) for part in _ALIASES.get(text, text).split("/")]
    return _Unit(parts, _ZEROS.get(text, 0.0), datum, text)


def is_stated(unit: str | None) -> bool:
    return unit is not None and unit.casefold() not in _UNSTATED


@lru_cache(maxsize=1024)
def rescaling(stated: str | None, wanted: str | None) -> tuple[float, float] | None:
    """The factor and then the offset that take a value from one unit to another.

    They change nothing if either unit is not stated, and are None if there is no way. A gauge
    pressure counts from one standard atmosphere. Levels above two datums cannot be converted.
    """
    if stated is None or wanted is None or not (is_stated(stated) and is_stated(wanted)):
        return 1.0, 0.0
    ours, theirs, factor = _parse(stated), _parse(wanted), 1.0
    datums = {ours.datum, theirs.datum}
    if len(datums) > 1 and ("" not in datums or _DEPTH in datums):
        return None
    one, other = (_as_share(each.parts) for each in (ours, theirs))
    if len(ours.parts) == len(theirs.parts):
        one, other = ours.parts, theirs.parts
    if len(one) != len(other):
        return None
    for at, ((kind, size), (wanted_kind, wanted_size)) in enumerate(zip(one, other, strict=True)):
        if kind != wanted_kind and sorted((kind[:7], wanted_kind[:7])) != ["volume", "volume "]:
            return None
        factor *= wanted_size / size if at else size / wanted_size
    return factor, (ours.zero - theirs.zero) / other[0][1]


def _as_share(parts: list[tuple[str, float]]) -> list[tuple[str, float]]:
    """SM3/SM3 is a fraction."""
    is_ratio = len(parts) == 2 and parts[0][0] == parts[1][0]
    return [("share", parts[0][1] / parts[1][1])] if is_ratio else parts


def conversion(stated: str | None, wanted: str | None) -> float | None:
    """The factor from one unit to another, or None if no factor alone will do."""
    found = rescaling(stated, wanted)
    return None if found is None or found[1] else found[0]


def require_rescaling(
    stated: str | None, wanted: str | None, what: object, where: str, cure: str = ""
) -> tuple[float, float]:
    """`what` is in the unit `stated`, but in `wanted` in the place `where`."""
    if (found := rescaling(stated, wanted)) is None:
        raise _refusal(stated, wanted, what, where, cure)
    return found


def require_conversion(stated: str | None, wanted: str | None, what: object, where: str) -> float:
    """The same, where only a factor can be applied."""
    if (factor := conversion(stated, wanted)) is None:
        raise _refusal(stated, wanted, what, where, "")
    return factor


def _refusal(stated: object, wanted: object, what: object, where: str, cure: str) -> InputError:
    return InputError(
        f"{excerpt(what, 500)} is in {excerpt(stated)}, but in {excerpt(wanted)} {where}. "
        f"skdsi cannot convert these: {cure or 'convert the values, or spell the units alike'}."
    )


def dimensions(unit: str) -> list[str]:
    """["volume", "time"] for Sm3/d. A part that is not known stands for itself, after a ?."""
    return ["volume" if kind.startswith("volume") else kind for kind, _ in _parse(unit).parts]


def is_time(unit: str) -> bool:
    return dimensions(unit) == ["time"]


def is_depth(unit: str) -> bool:
    """Whether it counts downwards, as "ft bgs" and "m below ground" do."""
    return _parse(unit).datum == _DEPTH


def absolute(unit: str) -> str:
    """bara for barg, and any unit that is no gauge pressure as it is."""
    return f"{parsed.plain[:-1]}a" if (parsed := _parse(unit)).zero == _ATMOSPHERE else unit


def without_datum(unit: str) -> str:
    return parsed.plain if (parsed := _parse(unit)).datum else unit


def is_known(unit: str) -> bool:
    return _parse(unit).plain not in _LETTERS and all(each in _SIZES for each in dimensions(unit))
