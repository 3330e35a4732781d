"""What a name such as ``WOPR:P1@2020-01-31`` says: its series, its owner, its kind and its time."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdsi._data.ensembles.times import describe_time
from skdsi._numerics.arrays import Array

Time = datetime | float | None
Kind = Literal["rate", "total", "well pressure", "state"]

# What Eclipse's mnemonics spell: an owner (well, group, field, ...), a phase, its way, and R.
_FLOW = "(?:[OWGLVNCSTE]|G[MLV]|[OWL]V|M[MOU])[PIF]"
_RATE = re.compile(
    rf"(?:L?[WC]|[FGRS]){_FLOW}R(?:[HSF+-]|L_*\d*)?|(?:[FA][AN]Q|[FG]G[SC])R[GH]?|[FGW]GLIR"
)
_WELL_PRESSURE = re.compile(r"L?W(?:[BT]HPH?|BP\d?)")
_DATE = r"[12]\d{3}(?:-\d\d-\d\d|\d{4})(?:[t ]?\d\d:?\d\d:?\d\d)?"
_NUMBER = r"-?\d+(?:\.\d*)?(?:e[+-]?\d+)?"
# pyemu writes names such as oname:hds_otype:lst_usecol:gage_1_time:31.0, and more may follow.
_TAGGED = re.compile(
    rf"(.+?)_(?:(?:time|totim):({_NUMBER})|(?:date|datetime|time):({_DATE}))(_[^:]+:.*)?", re.I
)
_PLAIN = re.compile(rf"(.+?)(?:@({_NUMBER})|[_@: ]({_DATE}))()", re.I)
_YEARS = range(1800, 3000)
_LONGEST = 500
# PEST++ splits at commas and spaces and knows no quotes, and a spreadsheet would run a formula.
_NOT_IN_PEST = re.compile(r"""[ \t\r\n,"'#]|^[=+@]|^-(?!\d+$)""")
_ESCAPED = re.compile(r"(?i)%(0[9AD]|2[0237BCD]|3D|40)")


def fold(name: Any) -> str:
    return str(name).strip().casefold()


def name_finder(names: Iterable[Any]) -> Callable[[Any], int]:
    """A name's position among `names`, or -1. Case counts only where it tells two apart."""
    exact = {name: code for code, name in enumerate(names)}
    folded: dict[str, int] = {}
    for name, code in exact.items():
        folded[fold(name)] = -1 if fold(name) in folded else code
    return lambda name: exact[name] if name in exact else folded.get(fold(name), -1)


def series_kind(name: object) -> Kind:
    """Classify a summary vector such as ``WOPR:P1``. Any other name is a state.

    A rate holds backwards over its step, and the rest is linear within it. But a well's pressure
    is 0 while it is shut, and that is no value to interpolate from.
    """
    return _kind(keyword_of(name).strip().upper(), ":" in str(name))


def rates_among(names: Iterable[Any]) -> Array:
    return np.array([series_kind(name) == "rate" for name in names], dtype=bool)


def keyword_of(name: object) -> str:
    """WOPR of ``WOPR:P1``, and the whole of a name that has no owner."""
    return str(name).partition(":")[0]


def owner_of(name: object) -> str:
    """All that follows the keyword: a well, a connection, a group, a region or a block."""
    return str(name).partition(":")[2]


def well_of(name: object) -> str | None:
    """The well in a name such as ``WOPR:P1``. Groups, regions and blocks are no wells."""
    keyword = keyword_of(name)
    is_wider = keyword.isupper() and keyword[0] in "FGRBA"
    return None if is_wider or ":" not in str(name) else keyword_of(owner_of(name))


def quantity_of(name: str) -> str:
    """What precedes a name's colon, or its number: WOPR of WOPR:P1, and head of head12."""
    return re.sub(r":.*|\d+$", "", name)


@lru_cache(maxsize=4096)
def _kind(mnemonic: str, has_owner: bool) -> Kind:
    if _is_rate(mnemonic, has_owner):
        return "rate"
    # A total is spelled as its rate is, with T for R.
    places = [at for at, letter in enumerate(mnemonic[:6]) if letter == "T" and at > 2]
    if any(_is_rate(f"{mnemonic[:at]}R{mnemonic[at + 1 :]}", has_owner) for at in places):
        return "total"
    return "well pressure" if _WELL_PRESSURE.fullmatch(mnemonic) else "state"


def _is_rate(mnemonic: str, has_owner: bool) -> bool:
    if _RATE.fullmatch(mnemonic):
        return True
    # The manual's rule goes by the beginning alone, and would take COPPER for a rate.
    if not 3 < len(mnemonic) <= 8 or not (has_owner or mnemonic[0] == "F"):
        return False
    from resfo_utilities import is_rate

    return is_rate(mnemonic)


def split_names(names: Sequence[str]) -> tuple[list[str], list[Time]]:
    """The series and time of each name; a name that holds no time is a series to itself."""
    pairs = [split_name(name) for name in names]
    if any(isinstance(time, datetime) for _, time in pairs):
        # One ensemble has one kind of time.
        pairs = [
            (name, None) if isinstance(pair[1], float) else pair
            for name, pair in zip(names, pairs, strict=True)
        ]
    return [series for series, _ in pairs], [time for _, time in pairs]


def split_name(name: str) -> tuple[str, Time]:
    name = unescape_pest(name)
    if len(name) > _LONGEST or not (match := _TAGGED.fullmatch(name) or _PLAIN.fullmatch(name)):
        return name, None
    time = float(match[2]) if match[2] else _date(match[3])
    return (name, None) if time is None else (match[1] + (match[4] or ""), time)


@lru_cache(maxsize=4096)
def _date(text: str) -> datetime | None:
    try:
        date = datetime.strptime(re.sub(r"\D", "", text).ljust(14, "0"), "%Y%m%d%H%M%S")
    except ValueError:
        return None
    return date if "-" in text or date.year in _YEARS else None


def wide_name(series: Any, time: Any) -> str:
    if pd.isna(time):
        return str(series)
    if isinstance(time, float):
        return f"{series}@{str(time).removesuffix('.0')}"
    return f"{series}@{describe_time(time).replace(' ', 'T')}"


def escape_for_pest(name: str) -> str:
    """``BPR:1,2`` as ``BPR:1%2C2``, which PEST++ can read and we can take back."""
    return _NOT_IN_PEST.sub(lambda match: f"%{ord(match[0]):02X}", name)


def unescape_pest(name: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), name) if "%" in name else name


def pest_name(series: Any, time: Any) -> str:
    if pd.isna(time):
        return str(series)
    if isinstance(time, datetime):
        return f"{series}_{time:%Y%m%dT%H%M%S}".removesuffix("T000000")
    return f"{series}_time:{float(time)}"
