"""How many of the observations the forecast agrees with, and what became of the others."""

import numpy as np
import pandas as pd

from skdsi._discrepancy.series import BEYOND_ERROR

# What is said of one, and of several.
_FATES = {
    "conflict": ("is in conflict with the runs", "are in conflict with the runs"),
    "far": ("lies far from the forecast", "lie far from the forecast"),
    "downtime": ("was taken in downtime", "were taken in downtime"),
    "outlier": ("is set aside as an outlier", "are set aside as outliers"),
    "missing": ("could not be used", "could not be used"),
}


class Agreement:
    """An observation agrees if it was used, and lies within a few errors of the band."""

    def __init__(self, observations: pd.DataFrame) -> None:
        status, value = observations["status"], observations["value"]
        reach, is_limit = BEYOND_ERROR * observations["error"].fillna(0), status == "limit"
        low, high = (observations.get(name, observations["p50"]) for name in ("p10", "p90"))
        is_far = (value < low - reach) & ~(is_limit & (observations["note"] == "at least"))
        is_far |= (value > high + reach) & ~(is_limit & (observations["note"] == "at most"))
        fates = status.where(status.isin(_FATES), np.where(is_far, "far", "agrees")).value_counts()
        self.n_given, self.n_agreeing = len(observations), int(fates.get("agrees", 0))
        self.others = [
            f"{count:,} {words[count > 1]}"
            for fate, words in _FATES.items()
            if (count := int(fates.get(fate, 0)))
        ]
