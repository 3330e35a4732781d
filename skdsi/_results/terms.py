"""What a discounted sum was made from, which travels with its column as a unit does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdsi._data.ensembles.layout import Layout


@dataclass(frozen=True)
class Terms:
    """`start` and `end` are on the clock, with None for the start of the runs.

    A sum that is not `priced` is a volume, and its `prices` are all 1.
    """

    prices: list[list[Any]]
    rate: float
    start: float | None
    end: float
    priced: bool


def record_terms(
    layout: Layout, name: str, prices: Mapping[Any, float], rate: float, start: float, priced: bool
) -> None:
    """Keep them as plain values, since a frame's attrs are saved as JSON in some formats."""
    pairs = [[np.asarray(key).tolist(), float(price)] for key, price in prices.items()]
    end = layout.clock[np.isin(layout.codes, layout.find_series(list(prices)))].max()
    terms = Terms(pairs, float(rate), None if np.isnan(start) else float(start), float(end), priced)
    layout.attrs["sums"] = layout.attrs.get("sums", {}) | {name: vars(terms)}


def terms_of(layout: Layout, name: Any) -> Terms | None:
    kept = layout.attrs.get("sums", {}).get(name)
    return Terms(**kept) if kept else None
