"""Limits as users write them, and whether each is of series or of a map."""

import math
import re
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from skdsi._support.messages import excerpt, listing
from skdsi._views.maps import Limit
from skdsi._views.posterior import PosteriorView
from skdsi.exceptions import InputError

_LIMIT = re.compile(r"(.+?)\s*([<>])=?\s*([^<>=]+)")


def read_limit(text: Any) -> tuple[str, Limit]:
    match = _LIMIT.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match or not math.isfinite(value := pd.to_numeric(match[3], errors="coerce")):
        raise InputError(f"A limit is written as 'WWPR:P1>50' or 'head<12', not {excerpt(text)}.")
    return match[1], Limit("above" if match[2] == ">" else "below", float(value))


def map_named(name: str, maps: Collection[Any]) -> Any:
    """The map of that name in any letter case, or None."""
    alike = (each for each in maps if str(each).casefold() == name.casefold())
    return name if name in maps else next(alike, None)


def sort_limits(
    texts: Iterable[Any], maps: Collection[Any], view: PosteriorView
) -> tuple[list[tuple[str, Limit]], dict[Any, list[Limit]]]:
    """Those of series, and those of each map. A name that both have stands for both."""
    of_series, of_maps = [], {name: list[Limit]() for name in maps}
    for name, limit in map(read_limit, texts):
        if (own := map_named(name, maps)) is not None:
            of_maps[own].append(limit)
        try:
            view.samples.find(name)
            of_series.append((name, limit))
        except InputError as error:
            if own is None:
                also = f" The maps are {listing(maps)}." if maps else ""
                raise InputError(f"{error}{also}") from None
    return of_series, of_maps
