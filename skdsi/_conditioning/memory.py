"""The memory that a forecast will take at its peak, known from sizes alone.

The counts of copies are measured. ``python -m benchmarks.speed memory`` compares the estimate with
real peaks, and should be run whenever a method gains or loses a large array.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skdsi._data.ensembles.layout import Layout
from skdsi._numerics.arrays import COPIED_UP_TO_BYTES, Array
from skdsi._numerics.smoother import inflation_factors
from skdsi._support.checks import require_memory
from skdsi._support.messages import advice, counted, setting


class _Copies(NamedTuple):
    """How many arrays of each kind a method holds at once."""

    of_samples: float
    # Of the observed entries of the samples, and of those of the runs.
    of_observed: float = 0
    of_simulated: float = 0
    # The steps that its smoother takes.
    steps: int = 0


# By the class of the sampler, or of its nearest ancestor. A transformer's row goes before these.
_COPIES = {
    "ESMDARegressor": _Copies(1, 0, 4, steps=4),
    "HybridSampler": _Copies(1, 6, 6, steps=3),
    "LocalSampler": _Copies(2.4, 0.5, 6),
    "Sampler": _Copies(1),
}
_LOCALIZED, _LATENT = _Copies(1, 4.5, 4.5), _Copies(1, 12, 2)
# The checks of the observations hold this many copies of the runs' observed entries.
_IN_CHECKS = 8
# With a discrepancy there are this many copies of all samples. It and the local method work on a
# series at a time, of whose samples they hold several more.
_WITH_DISCREPANCY, _OF_A_SERIES = 2.6, 5
# The local method works on this many runs at least and at most. AutoSampler mostly leaves it for
# the hybrid if there are many runs, and twice as many as observations.
_LOCAL_RUNS, _MANY_RUNS = (400, 4000), 280
# It draws a sample from each of those, if that takes no more entries than this.
_SPARE_ENTRIES = 2**23
# The share of a method's working arrays that is still held when the samples are made.
_OVERLAP = 0.35
# Further copies of the samples.
FOR_A_PLAN, FOR_A_MODEL_ERROR, FOR_SCENARIOS = 4, 1, 0.5
_ENTRIES_IN_BLOCKS = 5 * 2**20


@dataclass(frozen=True)
class Job:
    """To draw `n_samples` from the `runs`, given `n_observations`, for each of `n_cases`.

    `further_copies` are of one case's samples, and are held once the method has drawn them.
    """

    runs: Array
    layout: Layout
    n_observations: int
    n_samples: int
    n_cases: int = 1
    is_latent: bool = False
    further_copies: float = 0

    @property
    def bytes_of_runs(self) -> int:
        """Runs in a file take none, and a small ensemble is copied by the fit."""
        root = self.runs
        while not isinstance(root, np.memmap) and isinstance(root.base, np.ndarray):
            root = root.base
        size = 0 if isinstance(root, np.memmap) and root.filename else self.runs.nbytes
        return size * (2 if size <= COPIED_UP_TO_BYTES else 1)

    @property
    def bytes_of_samples(self) -> float:
        return 8.0 * self.n_samples * self.layout.n_columns

    def peak_bytes(self, sampler: Any) -> float:
        """All that is held at the peak, the runs included."""
        (n, width), m, count = self.runs.shape, self.n_observations, float(self.n_samples)
        name, moved = self._method_of(sampler), max(count, n)
        copies, longest = _COPIES[name], int(np.bincount(self.layout.codes).max())
        if self.is_latent:
            copies = _LATENT
        elif getattr(sampler, "localization", None) is not None:
            copies = _LOCALIZED
        elif name == "ESMDARegressor":
            copies = copies._replace(steps=len(inflation_factors(sampler.steps)))

        def by_series(n_copies: float) -> float:
            return max(n_copies * width, (n_copies - 1) * width + _OF_A_SERIES * longest)

        results, used = copies.of_samples * count * width, n
        if name == "LocalSampler":
            used = int(np.clip(n, *_LOCAL_RUNS))
            moved, drawn = max(count, used), max(count, min(n, used))
            drawn = moved if moved * width < _SPARE_ENTRIES else drawn
            results = drawn * by_series(copies.of_samples) + 1.5 * min(n, used) * width
        if sampler.discrepancy:
            results = max(results, count * by_series(_WITH_DISCREPANCY))
        results += (self.n_cases - 1) * count * width
        results = max(results, (self.n_cases + self.further_copies) * count * width)

        work = (copies.of_observed * moved + copies.of_simulated * used) * m
        work = max(work + moved * _held_by_smoother(copies.steps, n, m), _IN_CHECKS * n * m)
        entries = max(results, work) + _OVERLAP * min(results, work)
        if self.is_latent:
            # Fitting the transformer takes a singular value decomposition, or else a Gram matrix.
            entries = max(entries, 4 * min(n, width) ** 2 + 4 * n * width * (width <= n))
        blocks = min(results / 10 + work / 4 + n * width / 2, _ENTRIES_IN_BLOCKS)
        return self.bytes_of_runs + 8 * (entries + blocks)

    def _method_of(self, sampler: Any) -> str:
        names = [kind.__name__ for kind in type(sampler).__mro__]
        if "AutoSampler" in names and len(self.runs) >= max(_MANY_RUNS, 2 * self.n_observations):
            return "HybridSampler"
        return next(name for name in names if name in _COPIES)

    def require(self, n_bytes: float, purpose: str = "") -> None:
        """Refuse the job if the machine has less than `n_bytes`."""
        cases = f" for each of {self.n_cases:,} cases" if self.n_cases > 1 else ""
        given = f" and {counted(self.n_observations, 'observation')}" * bool(self.n_observations)
        work = (
            f"Drawing {counted(self.n_samples, 'sample')} of {self.layout.n_columns:,} columns"
            f"{cases} from {len(self.runs):,} runs{given}{purpose}"
        )
        remedy = (
            f"Lower {setting('n_samples')}, keep fewer series or times"
            f"{advice('', ' (--series)')}, or use fewer runs or observations."
        )
        require_memory(n_bytes, work, remedy)


def _held_by_smoother(steps: int, n_runs: int, n_observations: int) -> int:
    """The entries for each sample in the steps' factors, and in the update that joins them."""
    rank = min(n_runs, n_observations) if steps else 0
    return (2 * steps + 3) * rank + (3 * n_runs if 2 * steps * rank > n_runs else 2 * steps * rank)
