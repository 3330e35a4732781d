"""What ``skdsi inspect`` says of series at the wrong level: the report's diagnosis, and a cure."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.units import dimensions, is_known
from skdsi._report.causes.correction import Correction
from skdsi._report.causes.diagnosis import Diagnosis
from skdsi._report.causes.faults import Faults
from skdsi._report.causes.histories import History
from skdsi._report.causes.stakes import Stakes
from skdsi._report.headline import find_headline
from skdsi._results.posterior import Posterior
from skdsi._support.messages import listing, option
from skdsi._views.posterior import PosteriorView

# The correlation over time below which observations mirror the runs, as a depth does a head.
_OPPOSED = -0.5
# A series is named, even with no known cause, if this share of it has one of these statuses.
_MANY, _FAR = 0.25, ["conflict", "outlier"]


def likely_causes(
    sampler: Any, table: pd.DataFrame, units: Mapping[Any, str], args: Namespace
) -> list[str]:
    """`table` is that of `diagnostics.conflict`, and `units` are those of the observations."""
    # A level is judged against the runs alone, so they can stand in for the samples.
    runs, table = sampler.priors_, table.assign(p50=table["value"])
    stand_in = Posterior(runs, runs, sampler.layout_, table, {}, None)
    view = PosteriorView(stand_in)
    diagnosis = Diagnosis(view, stand_in.discrepancy)
    faults = list(Faults(view, diagnosis, Stakes(view, find_headline(view)), table))
    headlines = {tuple(fault.histories): fault.headline for fault in faults}
    shifts = [fault for fault in faults if fault.cause == "level shift"]
    lines = [
        " ".join(_sentences(each, headlines[tuple(each.histories)], units, args))
        for each in diagnosis.corrections
    ]
    lines += [f"{each.headline} Look for a workover, or a new unit or datum." for each in shifts]
    told = {history.name for each in diagnosis.corrections for history in each.histories}
    told |= {history.name for each in shifts for history in each.histories}
    rest = [
        each
        for each in diagnosis.histories
        if each.name not in told and np.isin(each.rows["status"], _FAR).mean() > _MANY
    ]
    if rest:
        heads = all(_may_be_a_head(each, units) for each in rest)
        datum = f", their datum ({option('reference_level')})" * heads
        lines.append(
            f"Many observations of {listing(each.name for each in rest)} are conflicts or "
            f"outliers. Check their values, their unit ({option('units')}){datum}, and whether the "
            "runs differ enough."
        )
    return lines


def _sentences(
    found: Correction, headline: str, units: Mapping[Any, str], args: Namespace
) -> Iterator[str]:
    is_head = all(_may_be_a_head(each, units) for each in found.histories)
    if is_upside_down := is_head and _moves_against_the_runs(found.histories):
        # No factor or offset undoes that, so its size would mislead.
        names = listing(each.name for each in found.histories)
        headline = f"The observations of {names} lie far from the runs, and fall when those rise."
    yield headline
    if is_head and args.reference_level is not None:
        yield (
            f"Check the levels in {option('reference_level')}, and that the values are depths "
            "below them and not heads already."
        )
    elif is_upside_down or (is_head and not (found.conversions and found.fits)):
        yield (
            "If the values are depths to water, give the level that they are measured from with "
            f"{option('reference_level')}. If they are heads, check their datum."
        )
    elif not found.is_factor:
        yield "Check the datum and the depth of the gauge, and correct the values in the file."
    if found.is_factor and not is_upside_down:
        name, ours = found.lead.name, option("units", {found.lead.name: "UNIT"})
        yield f"If the unit is wrong, state the one that the values are in, as in {ours}."
        if not found.lead.profile.unit:
            yield f"The runs state no unit for {name}, so give --priors-unit too."


def _moves_against_the_runs(histories: list[History]) -> bool:
    ours, theirs = (
        np.concatenate([each.rows[name] - each.rows[name].mean() for each in histories])
        for name in ("value", "prior_p50")
    )
    return bool(ours @ theirs < _OPPOSED * np.linalg.norm(ours) * np.linalg.norm(theirs))


def _may_be_a_head(history: History, units: Mapping[Any, str]) -> bool:
    if is_known(unit := history.profile.unit or units.get(history.profile.series, "")):
        return dimensions(unit) == ["length"]
    return not history.is_flow and series_kind(history.name) != "well pressure"
