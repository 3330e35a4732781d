"""From the units that observations state to those of the ensemble."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import name_finder, series_kind
from skdsi._data.ensembles.units import (
    CALENDAR_YEARS,
    absolute,
    conversion,
    dimensions,
    is_depth,
    is_stated,
    require_conversion,
    require_rescaling,
)
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import advice, listing, option

# A simulator's fraction may pass 1 by rounding.
_LARGEST_FRACTION = 1.01


def entries_of(given: Any, layout: Layout) -> Any:
    """Positions, a mask or labels, with times that are numbers in the ensemble's unit."""
    if not isinstance(given, Observations):
        return given
    unit, observed = given.time_unit, given.observed
    labels = observed if unit and isinstance(observed, list) else []
    if not any(counts := [isinstance(e, tuple) and isinstance(e[1], Real) for e in labels]):
        return observed
    if layout.time_unit is None and unit != CALENDAR_YEARS and conversion(unit, "days") != 1:
        notify(
            "time-unit-assumed",
            f"The observations' times are in {unit}. The ensemble states no unit of time, so "
            f"its times are taken to be in {unit} too.",
        )
    factor = require_conversion(unit, layout.time_unit, "The observed time", "in the ensemble")
    return [
        (each[0], each[1] * factor) if is_count and factor != 1 else each
        for each, is_count in zip(labels, counts, strict=True)
    ]


def rescalings(
    source: Any, operator: ObservationOperator, members: Array | None
) -> tuple[Array, Array]:
    """Each row's factor and offset, from the unit that Observations or a frame state for it."""
    is_own, layout, n = isinstance(source, Observations), operator.layout, len(operator)
    units = source.units if is_own else getattr(source, "attrs", {}).get("units")
    if not isinstance(units, Mapping) or not units:
        return np.ones(n), np.zeros(n)
    code_of, wanted = name_finder(layout.names.tolist()), layout.attrs.get("units", {})
    by_code, codes = {code_of(name): name for name in units}, operator.series
    # A name that holds its time is spelled otherwise in the ensemble.
    spelled = layout.names[codes] if operator.labels is None else (e for e, _ in operator.labels)
    spellings, names = pd.factorize(np.fromiter(spelled, object, n), use_na_sentinel=False)
    codes[list(operator.unmatched)] = -1
    rows, pairs = pd.factorize((codes + 1) * len(names) + spellings)
    found, assumed = np.tile([1.0, 0.0], (len(pairs), 1)), {}
    for at, (code, spelling) in enumerate(divmod(pair - len(names), len(names)) for pair in pairs):
        key = names[spelling] if names[spelling] in units else by_code.get(code)
        if code < 0 or key is None or not is_stated(unit := units[key]):
            continue
        if not is_stated(theirs := wanted.get(name := layout.names[code])):
            if not is_own:
                continue
            theirs = assumed[name] = _likely_unit(unit, code, layout, members)
        found[at] = require_rescaling(
            unit, theirs, f"The observed {key}", "in the ensemble", _cure(unit, name)
        )
    if not is_own and (converted := np.flatnonzero((found != [1, 0]).any(axis=1)[rows])).size:
        # pandas keeps `attrs` through arithmetic, so they may be out of date.
        series = list(dict.fromkeys(operator.names(converted)))
        text = f"The values of {listing(series)} are converted from the units in their `attrs`."
        notify("units-from-attrs", text, series)
    strays = {name for name in units if code_of(name) < 0} - set(names)
    if is_own and wanted and strays and not set(names) <= set(units):
        named = listing(sorted(map(str, strays)))
        notify("units-unused", f"The units of {named} are not used: no series has such a name.")
    if assumed and members is not None:
        _name_assumed(assumed)
    return found[rows, 0], found[rows, 1]


def _likely_unit(unit: str, code: int, layout: Layout, members: Array | None) -> str:
    """That of a series for which the ensemble states none, if its readings are in `unit`."""
    if members is not None and conversion(unit, "%") in (1, 100) and dimensions(unit) == ["share"]:
        return "fraction" if members[:, layout.codes == code].max() <= _LARGEST_FRACTION else "%"
    return absolute(unit) if series_kind(layout.names[code]) == "well pressure" else unit


def _name_assumed(assumed: dict[Any, str]) -> None:
    name, unit = next(iter(assumed.items()))
    way = advice(f"read_ensemble(units={{{name!r}: {unit!r}}})", f"--priors-unit '{name}={unit}'")
    notify(
        "units-assumed",
        "The observations state their units, but the ensemble does not. The ensemble is taken to "
        f"have {listing(f'{each} in {own}' for each, own in assumed.items())}. If that is not so, "
        f"state its units, as in {way}.",
        assumed,
        harmless=True,
    )


def _cure(unit: str, name: Any) -> str:
    if is_depth(unit):
        return f"turn the depths into heads with {option('reference_level')}"
    if dimensions(unit) == ["volume"] and series_kind(name) == "rate":
        return f"turn the volumes into rates, as in {option('volumes', 'month')}"
    return f"convert the values, or state their unit with {option('units')}"
