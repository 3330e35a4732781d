"""What a series' name says: how it behaves between two time steps, and whose it is."""

import re
from functools import lru_cache
from typing import Literal

Kind = Literal["rate", "total", "well pressure", "state"]

# What Eclipse's mnemonics spell: an owner (well, group, field, ...), a phase, its way, and R.
_FLOW = "(?:[OWGLVNCSTE]|G[MLV]|[OWL]V|M[MOU])[PIF]"
_RATE = re.compile(
    rf"(?:L?[WC]|[FGRS]){_FLOW}R(?:[HSF+-]|L_*\d*)?|(?:[FA][AN]Q|[FG]G[SC])R[GH]?|[FGW]GLIR"
)
_WELL_PRESSURE = re.compile(r"L?W(?:[BT]HPH?|BP\d?)")


def series_kind(name: object) -> Kind:
    """Classify a summary vector such as ``WOPR:P1``. Any other name is a state.

    A rate holds backwards over its step, and the rest is linear within it. But a well's pressure
    is 0 while it is shut, and that is no value to interpolate from.
    """
    return _kind(keyword_of(name).strip().upper(), ":" in str(name))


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
