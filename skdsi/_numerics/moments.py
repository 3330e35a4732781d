"""Column statistics and principal axes that never form a columns x columns matrix."""

from collections.abc import Sequence

import numpy as np

from skdsi._numerics.arrays import Array, blocks, columns_as_rows, take_columns
from skdsi._support.findings import notify
from skdsi.exceptions import InputError


def centred(values: Array) -> tuple[Array, Array]:
    """The members' mean and anomalies. Those of a constant column are exactly 0."""
    mean = values[0] + (values - values[0]).mean(axis=0)
    return mean, values - mean


def median(values: Array) -> float:
    """Of some finite values. For short ones it takes a tenth of the time of ``np.median``."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def column_moments(matrix: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation."""
    mean, deviation = np.empty((2, matrix.shape[1]))
    for block in blocks(matrix.shape[1], len(matrix)):
        values = take_columns(matrix, block)
        # Subtracting a member first leaves constant columns with no spread at all.
        shifted = values - values[0]
        mean[block] = values[0] + shifted.mean(axis=0)
        deviation[block] = shifted.std(axis=0, ddof=min(1, len(matrix) - 1))
    return mean, deviation


def principal_components(anomalies: Array) -> tuple[Array, Array]:
    """The left singular vectors and singular values that stand above rounding, largest first."""
    n, width = anomalies.shape
    if width <= n:
        left, singular, _ = np.linalg.svd(anomalies, full_matrices=False)
        kept = singular > 1e-10 * singular[0]
        return left[:, kept], singular[kept]
    return components_of_gram(anomalies @ anomalies.T)


def leading_components(anomalies: Array, count: int) -> Array:
    """The first `count` left singular vectors, more quickly than all can be had."""
    n, width = anomalies.shape
    if width > n:
        return principal_components(anomalies)[0][:, :count]
    right, singular = components_of_gram(anomalies.T @ anomalies)
    return anomalies @ (right[:, :count] / singular[:count])


def components_of_gram(gram: Array) -> tuple[Array, Array]:
    """`principal_components`, from the members' inner products."""
    energies, left = np.linalg.eigh(gram)
    kept = np.flatnonzero(energies > 1e-13 * energies[-1])[::-1]
    return left[:, kept], np.sqrt(energies[kept])


def components_for_energy(singular: Array, energy: float) -> int:
    """How many leading components hold the share `energy` of the variance."""
    if not len(singular):
        return 0
    held = np.cumsum(singular**2)
    return min(int(np.searchsorted(held, energy * held[-1])) + 1, len(singular))


def check_levels(levels: Sequence[float]) -> Array:
    wanted = np.atleast_1d(np.asarray(levels, dtype=np.float64))
    if not ((wanted >= 0) & (wanted <= 100)).all():
        raise InputError(f"Percentiles must lie between 0 and 100, not {levels!r}.")
    if ((wanted > 0) & (wanted < 1)).any() and wanted.max() <= 1:
        text = f"The levels {levels!r} are read in percent. For P10 give 10, not 0.1."
        notify("levels-in-percent", text)
    return wanted


def column_percentiles(matrix: Array, levels: Array) -> Array:
    """``np.percentile`` down the columns, by one sort of each block."""
    position = np.asarray(levels, dtype=np.float64) / 100 * (len(matrix) - 1)
    below = np.floor(position).astype(np.intp)
    above = np.minimum(below + 1, len(matrix) - 1)
    result = np.empty((len(position), matrix.shape[1]))
    for block in blocks(matrix.shape[1], len(matrix)):
        ordered = columns_as_rows(matrix, block)
        ordered.sort(axis=1)
        low = ordered[:, below]
        result[:, block] = (low + (position - below) * (ordered[:, above] - low)).T
    return result
