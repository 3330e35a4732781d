"""A forecast as the command left it in a folder."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._results.posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class StoredResult:
    """The `samples`, the table of `observations` as they were compared, and the run's `record`."""

    samples: pd.DataFrame
    observations: pd.DataFrame
    record: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Result: {len(self.samples)} samples, given {len(self.observations)} observations>"

    def _as_posterior(self) -> Posterior:
        """A folder has no runs, so the samples stand in for them."""
        matrix, table = self.samples.to_numpy(np.float64), self.observations
        layout = Layout.of(self.samples, matrix.shape)
        return Posterior(matrix, matrix, layout, table, {}, None, _step_means=table)
