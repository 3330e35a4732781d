"""The greedy search for the cells whose readings explain most of a forecast, and its check.

A cell's `signals` are a few combinations of its readings with independent errors of unit variance,
in the shape (signals, samples). The `target` has a row for each sample.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from skdsi._numerics.arrays import Array

N_FOLDS = 10

# Yields the flat positions of some cells, and their signals.
Candidates = Callable[[], Iterator[tuple[Array, Array]]]


@dataclass
class Search:
    """A choice of cells that sees only the samples in `rows`."""

    target: Array
    rows: Array
    cells: list[int] = field(default_factory=list)
    signals: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._axes, self._signal = np.empty((len(self.rows), 0)), np.empty(0)
        self._best: tuple[float, int, Array] | None = None

    def _anomalies(self, values: Array) -> Array:
        own = values[..., self.rows]
        return (own - own.mean(axis=-1, keepdims=True)) / np.sqrt(len(self.rows) - 1)

    def _remaining(self, values: Array) -> Array:
        """The anomalies, shrunk as the readings of the chosen cells would shrink them."""
        flat = self._anomalies(values).reshape(-1, len(self.rows))
        flat -= (flat @ self._axes * (1 - 1 / np.hypot(1, self._signal))) @ self._axes.T
        return flat.reshape(*values.shape[:-1], -1)

    def offer(self, cells: Array, signals: Array) -> Array:
        """Keep the best of these cells in mind; return the variance that each would leave."""
        seen, target = self._remaining(signals), self._remaining(self.target.T)
        variances, axes = np.linalg.eigh(seen @ seen.mT)
        variances = np.maximum(variances, 0)
        explained = ((axes.mT @ (seen @ target.T)) ** 2).sum(axis=2) / (1 + variances)
        fitted = np.maximum((target**2).sum() - explained.sum(axis=1), 0)
        # Generalised cross-validation: the error of a fit that leaves each sample out.
        spent = (variances / (1 + variances)).sum(axis=1)
        spent += (self._signal**2 / (1 + self._signal**2)).sum()
        left = fitted / np.maximum(1 - spent / (len(self.rows) - 1), 1e-3) ** 2
        left[np.isin(cells, self.cells)] = np.inf
        if left[best := left.argmin()] < (self._best[0] if self._best else np.inf):
            self._best = left[best], int(cells[best]), signals[best].copy()
        return left

    def choose(self) -> None:
        """Take the best cell that was offered since the last choice."""
        assert self._best is not None
        self.cells.append(self._best[1])
        self.signals.append(self._best[2])
        seen, self._best = self._anomalies(np.vstack(self.signals)), None
        self._axes, self._signal, _ = np.linalg.svd(seen.T, full_matrices=False)

    def errors(self, held: Array) -> Array:
        """The expected squared error in the `held` samples, with none of the cells, one, two..."""
        signals, target = np.vstack(self.signals), self.target.T
        seen, wanted = self._anomalies(signals), self._anomalies(target)
        signals, target = (
            each[:, held] - each[:, self.rows].mean(axis=1, keepdims=True)
            for each in (signals, target)
        )
        errors = []
        for count in range(0, len(seen) + 1, len(self.signals[0])):
            some = seen[:count]
            gain = np.linalg.solve(some @ some.T + np.eye(count), some @ wanted.T)
            errors.append(((target - gain.T @ signals[:count]) ** 2).sum(axis=0) + (gain**2).sum())
        return np.array(errors)


def search_sites(
    candidates: Candidates, n_cells: int, target: Array, n_sites: int
) -> tuple[Array, list[int], Array, Array]:
    """Each cell's worth alone, the best cells, and their cumulative worth with its standard error.

    The best of thousands of cells owes part of its lead to chance. So the whole search is repeated
    without each fold of the samples, and its choice is scored on that fold.
    """
    everything = np.arange(len(target))
    folds = [everything[fold::N_FOLDS] for fold in range(N_FOLDS)]
    main, checks = (
        Search(target, everything),
        [Search(target, np.delete(everything, f)) for f in folds],
    )
    left = np.full(n_cells, np.nan)
    for site in range(n_sites):
        count = 0
        for cells, signals in candidates():
            count, alone = count + len(cells), main.offer(cells, signals)
            if not site:
                left[cells] = alone
            for check in checks:
                check.offer(cells, signals)
        if count <= site:
            break
        for search in (main, *checks):
            search.choose()
    worth = np.maximum(1 - left / target.var(axis=0, ddof=1).sum(), 0)
    if not main.cells:
        return worth, [], np.empty(0), np.empty(0)
    errors = np.hstack([check.errors(held) for check, held in zip(checks, folds, strict=True)])
    before, after = errors[0], errors[1:]
    shares = after.sum(axis=1) / before.sum()
    doubt = np.linalg.norm(after - shares[:, None] * before, axis=1) / before.sum()
    # One more well can always be ignored, so the worth never falls.
    return worth, main.cells, np.maximum.accumulate(np.maximum(1 - shares, 0)), doubt
