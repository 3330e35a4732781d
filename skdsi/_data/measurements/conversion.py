"""Observations in the units of an ensemble."""

from numbers import Real
from typing import Any

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.units import CALENDAR_YEARS, conversion, require_conversion
from skdsi._data.measurements.noise import rescaled
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import match_series
from skdsi._support.findings import notify


def in_units_of(given: Any, layout: Layout) -> Any:
    """Convert Observations that state their units. Anything else stays as it is."""
    if not isinstance(given, Observations) or not (given.units or given.time_unit):
        return given
    if not isinstance(given.observed, list) or not len(given):
        return given
    names, stated = [series for series, _ in given._labels()], dict(given.units or {})
    wanted, factor_of = layout.attrs.get("units", {}), {}
    for name, code in zip(stated, match_series(list(stated), layout), strict=True):
        unit = wanted.get(layout.names[code]) if code >= 0 else None
        factor_of[name] = require_conversion(
            stated[name], unit, f"The observed {name}", "in the ensemble"
        )
    changes = {"units": None, "time_unit": None, "observed": _in_time_unit(given, layout)}
    if (factors := np.array([factor_of.get(name, 1.0) for name in names])).min() != 1 or np.ptp(
        factors
    ):
        changes |= {"values": given.values * factors, "noise": rescaled(given.noise, factors)}
    return given._with(**changes)


def _in_time_unit(given: Observations, layout: Layout) -> Any:
    stated, observed = given.time_unit, list(given._entries())
    counts = [isinstance(each, tuple) and isinstance(each[1], Real) for each in observed]
    if not stated or not any(counts):
        return observed
    if layout.time_unit is None and stated != CALENDAR_YEARS and conversion(stated, "days") != 1:
        notify(
            "time-unit-assumed",
            f"The observations' times are in {stated}. The ensemble states no unit of time, so "
            f"its times are taken to be in {stated} too.",
        )
    factor = require_conversion(stated, layout.time_unit, "The observed time", "in the ensemble")
    return [
        (each[0], each[1] * factor) if is_count and factor != 1 else each
        for each, is_count in zip(observed, counts, strict=True)
    ]
