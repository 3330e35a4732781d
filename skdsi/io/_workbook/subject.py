"""What a workbook is about: its key figures, and the series that its chart shows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import keyword_of
from skdsi._data.ensembles.times import describe_time
from skdsi._data.ensembles.units import CALENDAR_YEARS
from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi._results.volumes import common_unit, flow_weights, volume_unit
from skdsi._support.messages import counted
from skdsi.exceptions import InputError

LEVELS = [10, 50, 90]
CASES = ["Low (P10)", "Mid (P50)", "High (P90)"]
_FLUIDS = {"O": "oil", "G": "gas", "W": "water", "L": "liquid"}
_FLOW = re.compile(r"[FGW]([OGWL])([PI])[RT]")
_PRODUCTION = ("F{}PR", "W{}PR:*", "F{}PT", "W{}PT:*")
_MOST_FIGURES = 12


class Figure(NamedTuple):
    """`posterior` holds P10, P50 and P90. The report's headline has these attributes too."""

    name: str
    unit: str
    remark: str
    posterior: Sequence[float]


def unit_of(layout: Layout, name: Any) -> str:
    return str(layout.attrs.get("units", {}).get(name) or "")


def moment(layout: Layout, time: Any) -> str:
    if isinstance(time, pd.Timestamp) or layout.time_unit == CALENDAR_YEARS:
        return describe_time(time)
    return f"{time:,.10g} {layout.time_unit}" if layout.time_unit else f"time {time:,.10g}"


def is_flow(name: Any) -> bool:
    """Simulators count ratios such as WGOR among their rates, but those have no volume."""
    return bool(_FLOW.fullmatch(keyword_of(name).upper()))


def rank_of_flow(name: Any) -> tuple[bool, int]:
    """Oil comes first, and injection last."""
    keyword = str(name).upper()
    return keyword[2] == "I", list(_FLUIDS).index(keyword[1])


def fluid_of(names: Sequence[Any]) -> str:
    """The word oil for WOPR:P1 and its like, and else the keyword."""
    keyword = keyword_of(names[0])
    if match := _FLOW.fullmatch(keyword.upper()):
        return _FLUIDS[match[1]] + " injection" * (match[2] == "I")
    return keyword


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def charted_series(posterior: Posterior, headline: Any, reserves: list[pd.DataFrame]) -> list[Any]:
    """Series that add up: the headline, the reserves' wells, production, or a measured one."""
    layout, measured = posterior._layout, list(posterior.history_fit["series"])
    every = layout.series_columns()

    def usable(*choices: Any) -> Iterator[list[Any]]:
        for choice in choices:
            with suppress(InputError):
                columns = [every[code] for code in layout.find_series(choice)]
                layout.require_same_times(columns)
                common_unit(layout, choice)
                if len(columns[0]) > 1:
                    yield layout.names[layout.find_series(choice)].tolist()

    asked = [getattr(headline, "name", headline)] * (headline is not None)
    asked += [table.attrs["wells"] for table in reserves]
    for letter in "OG":
        production = usable(*(pattern.format(letter) for pattern in _PRODUCTION))
        asked += sorted(production, key=lambda names: set(names).isdisjoint(measured))
    return next(usable(*asked, *measured, *layout.names.tolist()), [])


def key_figures(
    posterior: Posterior, headline: Any, reserves: list[pd.DataFrame], charted: list[Any]
) -> list[Figure]:
    """The headline, then the reserves and the single numbers. Without volumes, every series."""
    layout = posterior._layout
    every = layout.series_columns()

    def at_the_end(code: int) -> Figure:
        name, clock = layout.names[code], layout.clock[column := every[code][-1]]
        remark = "" if np.isnan(clock) else f"at {moment(layout, layout.label(clock))}"
        return Figure(
            str(name), unit_of(layout, name), remark, _levels(posterior._samples[:, column])
        )

    figures = [each for table in reserves for each in _of_reserves(layout, table)]
    if not figures and not hasattr(headline, "remark"):
        figures = list(_still_to_come(posterior, charted))
    others = [code for code, columns in enumerate(every) if len(columns) == 1]
    if not figures and not (charted and is_flow(charted[0])):
        others = [*layout.find_series(charted[:1]), *others, *range(len(every))]
    figures += map(at_the_end, list(dict.fromkeys(others))[:_MOST_FIGURES])
    if hasattr(headline, "remark"):
        first = Figure(*(getattr(headline, field) for field in Figure._fields))
    elif headline is not None:
        if len(codes := layout.find_series(headline)) != 1:
            raise InputError(f"The headline {headline} stands for several series. Name one.")
        first = at_the_end(codes[0])
    else:
        first = figures[0] if figures else at_the_end(layout.find_series(charted)[0])
    return [first, *(each for each in figures if each.name != first.name)]


def _levels(values: Array) -> list[float]:
    return np.percentile(values, LEVELS).tolist()


def period_of(layout: Layout, facts: dict[Any, Any], volume: str) -> str:
    """The time that a volume of a table of reserves covers."""
    after, licence, end = moment(layout, facts["after"]), facts["licence_end"], facts["runs_end"]
    if facts["terminal_decline"]:
        until = "the economic limit" if licence is None else moment(layout, licence)
    else:
        until = moment(layout, end if licence is None else min(licence, end))
    first = after if volume == "remaining" else "the start"
    return f"from {first} to {after if volume == 'produced' else until}"


def _of_reserves(layout: Layout, table: pd.DataFrame) -> Iterator[Figure]:
    facts, total = table.attrs, table.loc["total"]
    levels, produced = total[["1P", "2P", "3P"]].to_numpy(float), np.full(3, total["produced"])
    volumes = {"produced": produced}
    if facts["volume"] != "produced":
        remaining = levels - produced * (facts["volume"] == "ultimate")
        volumes = {"remaining": remaining, **volumes, "ultimate": produced + remaining}
    for volume, values in volumes.items():
        name = f"{capital(volume)} {fluid_of(facts['wells'])}"
        remark = period_of(layout, facts, volume)
        if (
            volume == "produced"
            and abs(filled := total.get("filled", 0)) > 0.005 * abs(values[0]) > 0
        ):
            remark += f" ({filled / values[0]:.0%} of it not measured)"
        if (
            volume == "remaining" == facts["volume"]
            and (share := total.get("tail_share", 0)) > 0.005
        ):
            remark += f" ({share:.0%} of it extrapolated)"
        yield Figure(name, facts["unit"], remark, values.tolist())


def _still_to_come(posterior: Posterior, names: list[Any]) -> Iterator[Figure]:
    layout, after = posterior._layout, posterior.history_end
    if not names or after is None or not is_flow(names[0]):
        return
    weights = flow_weights(layout, dict.fromkeys(names, 1), 0.0, layout.clock_of(after))
    if weights.any():
        end = layout.label(layout.clock[weights != 0].max())
        remark = f"from {moment(layout, after)} to {moment(layout, end)}"
        remark += f", summed over {counted(len(names), 'well')}" * (len(names) > 1)
        name, unit = f"{capital(fluid_of(names))} still to come", volume_unit(layout, names)
        yield Figure(name, unit or "", remark, _levels(posterior._samples @ weights))
