"""The end of a long table of observations, packed for tables.js to make rows of on demand.

A browser takes many seconds over a page that spells out tens of thousands of rows.
"""

import base64
from typing import Any

import pandas as pd

from skdsi._data.ensembles.times import describe_time
from skdsi._report.outlook import Outlook
from skdsi._report.wording import NOTHING

WRITTEN_ROWS = 200
_NUMBERS = ["value", "error", "prior_p10", "prior_p90", "p10", "p90"]


def observation_data(rows: pd.DataFrame, outlooks: list[Outlook]) -> dict[str, Any]:
    """Each column of text is its distinct values, and the position of each row's among them."""
    charted = {each.profile.series: each for each in outlooks}

    def series(name: Any) -> tuple[str, str, int | None]:
        if (own := charted.get(name)) is None:
            return str(name), "", None
        return own.profile.name, own.profile.unit, own.position

    def time(label: Any) -> str:
        return NOTHING if pd.isna(label) else describe_time(label)

    texts = {}
    for column, spell in {"series": series, "time": time, "status": str, "note": str}.items():
        codes, distinct = pd.factorize(rows[column], use_na_sentinel=False)
        texts[column] = list(map(spell, distinct)), codes.tolist()
    numbers = rows[_NUMBERS].to_numpy("<f8").tobytes()
    return {**texts, "numbers": base64.b64encode(numbers).decode("ascii")}
