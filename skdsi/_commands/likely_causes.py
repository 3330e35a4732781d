"""What ``skdsi inspect`` says of series at the wrong level: the report's diagnosis, and a cure."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._report.causes.diagnosis import Diagnosis
from skdsi._report.causes.faults import Faults
from skdsi._report.causes.stakes import Stakes
from skdsi._report.headline import find_headline
from skdsi._results.posterior import Posterior
from skdsi._support.messages import listing, option
from skdsi._views.posterior import PosteriorView

# A series is named, even with no known cause, if this share of it has one of these statuses.
_MANY, _FAR = 0.25, ["conflict", "outlier"]


def likely_causes(sampler: Any, table: pd.DataFrame) -> list[str]:
    """`table` is that of `diagnostics.conflict`."""
    # A level is judged against the runs alone, so they can stand in for the samples.
    runs, table = sampler.priors_, table.assign(p50=table["value"])
    stand_in = Posterior(runs, runs, sampler.layout_, table, {}, None)
    view = PosteriorView(stand_in)
    diagnosis = Diagnosis(view, stand_in.discrepancy)
    faults = Faults(view, diagnosis, Stakes(view, find_headline(view)), table)
    curable = [each for each in faults if each.remedy]
    lines = [f"{each.headline} {each.remedy}" for each in curable]
    told = {history.name for each in curable for history in each.histories}
    rest = [
        each
        for each in diagnosis.histories
        if each.name not in told and np.isin(each.rows["status"], _FAR).mean() > _MANY
    ]
    if rest:
        heads = all(each.may_be_a_head for each in rest)
        datum = f", their datum ({option('reference_level')})" * heads
        lines.append(
            f"Many observations of {listing(each.name for each in rest)} are conflicts or "
            f"outliers. Check their values, their unit ({option('units')}){datum}, and whether the "
            "runs differ enough."
        )
    return lines
