"""Arrow files as res2df writes them, which Webviz reads."""

import json
import unicodedata
from pathlib import Path

import numpy as np

from skdsi._data.ensembles.names import keyword_of, series_kind
from skdsi._data.ensembles.times import describe_time
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi.exceptions import InputError
from skdsi.io._assembly.time_axis import from_clock
from skdsi.io._summary_writing.steps import Steps
from skdsi.io._summary_writing.vectors import NO_OWNER, Vector, simulator_vector

_IN_ASCII = str.maketrans({"\N{DEGREE SIGN}": "deg", "\N{GREEK SMALL LETTER MU}": "u"})


class ArrowWriter:
    FOLDER = "share/results/unsmry"

    def __init__(self, steps: Steps) -> None:
        arrow = self._arrow = require("pyarrow", "Writing Arrow")
        if taken := {"DATE", "REAL"}.intersection(steps.series):
            raise InputError(f"FMU's Arrow files have their own {min(taken)}. Rename that series.")
        fields = [
            arrow.field(name, arrow.float32(), metadata=_metadata(name, unit))
            for name, unit in zip(steps.series, steps.units, strict=True)
        ]
        start = describe_time(from_clock(steps.start, True)).replace(" ", "T")
        self._schema = arrow.schema(
            [arrow.field("DATE", arrow.timestamp("ms")), *fields],
            {"PANDAS_ATTRS": json.dumps({"start": start})},
        )
        self._dates = np.rint(1000 * steps.clock).astype(np.int64).astype("datetime64[ms]")

    def write(self, table: Array, stem: Path) -> None:
        stored = self._arrow.table([self._dates, *table.T.copy()], schema=self._schema)
        with self._arrow.ipc.new_file(f"{stem}.arrow", self._schema) as file:
            file.write_table(stored)


def _metadata(name: str, unit: str) -> dict[str, bytes]:
    """Webviz needs the first five, and decodes all as ASCII."""
    kind, keyword = series_kind(name), keyword_of(name)
    vector = simulator_vector(name) or Vector("")
    facts = {
        "unit": unit,
        "is_total": kind == "total",
        "is_rate": kind == "rate",
        "is_historical": bool(vector.key) and keyword.endswith("H"),
        "keyword": keyword,
        "wgname": None if vector.owner == NO_OWNER else vector.owner,
        **({"get_num": vector.number} if vector.number else {}),
    }
    plain = (unicodedata.normalize("NFKC", str(f)).translate(_IN_ASCII) for f in facts.values())
    return {key: text.encode("ascii", "replace") for key, text in zip(facts, plain, strict=True)}
