"""A series' name as the keyword, owner and number that an SMSPEC file holds."""

import re
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from resfo_utilities import SummaryKeyType

from skdsi._data.ensembles.names import keyword_of, owner_of

NO_OWNER = ":+:+:+:+"
WORD = 8
_LONGEST_OWNER = 99
_KEYWORD = re.compile(r"[A-Z][A-Z0-9_+-]{2,7}")
_OWNER, _COUNT = r":(?P<owner>\S(?:.*\S)?)", r"[1-9]\d{0,3}"
_NUMBER, _CELL = r":(?P<number>[1-9]\d{0,8})", rf":(?P<cell>{_COUNT},{_COUNT},[1-9]\d{{0,2}})"
_AFTER_KEYWORD = {
    SummaryKeyType.FIELD: "",
    SummaryKeyType.WELL: _OWNER,
    SummaryKeyType.GROUP: _OWNER,
    SummaryKeyType.REGION: _NUMBER,
    SummaryKeyType.AQUIFER: _NUMBER,
    SummaryKeyType.SEGMENT: _OWNER + _NUMBER,
    SummaryKeyType.BLOCK: _CELL,
    SummaryKeyType.COMPLETION: _OWNER + _CELL,
    SummaryKeyType.INTER_REGION: rf":(?P<source>{_COUNT})-(?P<target>{_COUNT})",
}


class Vector(NamedTuple):
    """`key` is the name that readers give it. A `cell` has its number only within a grid."""

    key: str
    owner: str = NO_OWNER
    number: int = 0
    cell: tuple[int, ...] = ()


def simulator_vector(name: str) -> Vector | None:
    """None if a simulator could not have written this name."""
    if not _KEYWORD.fullmatch(keyword := keyword_of(name)) or not name.isprintable():
        return None
    pattern = _AFTER_KEYWORD.get(SummaryKeyType.from_variable(keyword))
    if pattern is None or not (match := re.fullmatch(pattern, name[len(keyword) :], re.ASCII)):
        return None
    parts = match.groupdict()
    if len((owner := parts.get("owner", NO_OWNER)).encode()) > _LONGEST_OWNER:
        return None
    number = int(parts.get("number", 0))
    if "source" in parts:
        number = int(parts["source"]) + 2**15 * (int(parts["target"]) + 10)
    cell = tuple(map(int, parts["cell"].split(","))) if "cell" in parts else ()
    return Vector(name, owner, number, cell)


def vectors_of(names: Sequence[str]) -> list[Vector]:
    """Other names become quantities that a user defined, whose keywords begin with FU or WU."""
    vectors = {name: vector for name in names if (vector := simulator_vector(name))}
    taken = set(vectors)
    # All series of one quantity share their keyword, and no two quantities do.
    keywords = {(keyword_of(name), ""): keyword_of(name) for name in vectors}
    for name in names:
        if name in vectors:
            continue
        # PEST++ writes names in lower case.
        vector = simulator_vector(keyword_of(name).upper() + name[len(keyword_of(name)) :])
        if not (vector and _is_mnemonic(name) and vector.key not in taken):
            vector = _user_defined(name, keywords, taken)
        vectors[name] = vector
        taken.add(vector.key)
    return [vectors[name] for name in names]


def _is_mnemonic(name: str) -> bool:
    """Whether it is wopr, and not flux or gage."""
    return bool(re.fullmatch(r"[fgw]([owglv][pi][rt]|wct|gor|[bt]hp)h?|fpr", keyword_of(name)))


def _user_defined(name: str, keywords: dict[tuple[str, str], str], taken: set[str]) -> Vector:
    quantity, owner = keyword_of(name), owner_of(name).strip()
    if not owner and not re.fullmatch(r"\w{1,6}", name, re.ASCII):
        # Only a well's name has room for the whole of it.
        quantity, owner = "value", name.strip() or "blank"
    prefix = "WU" if owner else "FU"
    if (quantity, prefix) not in keywords:
        stem = prefix + re.sub(r"\W", "", quantity.upper(), flags=re.ASCII).ljust(1, "_")
        keywords[quantity, prefix] = _unused(stem, WORD, set(keywords.values()), "")
    keyword = keywords[quantity, prefix]
    if not owner:
        return Vector(keyword)
    printable = "".join(each if each.isprintable() else "_" for each in owner)
    owner = _unused(printable, _LONGEST_OWNER, taken, f"{keyword}:")
    return Vector(f"{keyword}:{owner}", owner)


def _unused(text: str, length: int, taken: set[str], before: str) -> str:
    """`text` in `length` bytes, ended by a number if it would otherwise be taken."""
    endings = (str(number) * (number > 1) for number in count(1))
    cuts = (text.encode()[: length - len(end)].decode(errors="ignore") + end for end in endings)
    return next(cut.strip() for cut in cuts if before + cut.strip() not in taken)
