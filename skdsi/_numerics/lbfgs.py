"""L-BFGS for many small, independent problems at once."""

from collections.abc import Callable

import numpy as np

from skdsi._numerics.arrays import Array, blocks

# Maps points, and the problems that they belong to, to values and gradients.
Objective = Callable[[Array, Array], tuple[Array, Array]]

_HISTORY = 8
_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-10
_QUIET_STEPS = 3


class _Curvature:
    """The last few steps and changes of gradient of each problem, oldest first."""

    def __init__(self, n: int) -> None:
        self.pairs: list[tuple[Array, Array, Array]] = []
        self.scale = np.ones(n)

    def add(self, step: Array, change: Array) -> None:
        """A pair that shows no positive curvature gets the weight 0, and so has no effect."""
        change = np.where(np.isfinite(change), change, 0)
        product, size = np.vecdot(step, change), np.vecdot(change, change)
        convex = product > 1e-10 * np.sqrt(np.vecdot(step, step) * size)
        weight = np.divide(1, product, out=np.zeros(len(step)), where=convex)
        self.pairs = [*self.pairs[1 - _HISTORY :], (step, change, weight)]
        np.divide(product, size, out=self.scale, where=convex)

    def keep(self, rows: Array) -> None:
        self.pairs = [(s.take(rows, 0), c.take(rows, 0), w.take(rows)) for s, c, w in self.pairs]
        self.scale = self.scale[rows]

    def descent(self, gradient: Array) -> Array:
        """The two-loop recursion."""
        direction, along = -gradient, []
        for step, change, weight in reversed(self.pairs):
            along.append(weight * np.vecdot(step, direction))
            direction -= along[-1][:, None] * change
        direction *= self.scale[:, None]
        for step, change, weight in self.pairs:
            direction += (along.pop() - weight * np.vecdot(change, direction))[:, None] * step
        return direction


def minimize_batch(
    objective: Objective, start: Array, max_iter: int, tol: float
) -> tuple[Array, Array, Array]:
    """Return each problem's minimiser, its value, and whether it converged.

    A problem has converged when several steps in a row gain less than `tol`, or when no step
    lowers it, as at a kink. Each iteration evaluates every open problem once, so one that has
    to shorten its step does not hold up the others.
    """
    n, width = start.shape
    points, values, converged = start.copy(), np.empty(n), np.ones(n, dtype=bool)
    for block in blocks(n, width, entries=2**17):
        rows = np.arange(block.start, block.stop)
        converged[_descend(objective, rows, points, values, max_iter, tol)] = False
    return points, values, converged & np.isfinite(values)


def _descend(
    objective: Objective, rows: Array, points: Array, values: Array, max_iter: int, tol: float
) -> Array:
    """Improve `points` and `values` at `rows` in place; return the rows that are still open."""
    values[rows], gradient = objective(points[rows], rows)
    curvature, step, quiet = _Curvature(len(rows)), -gradient, np.zeros(len(rows), dtype=int)
    lengths = np.ones(len(rows))
    for _ in range(max_iter):
        trial, slope = points[rows] + step, np.vecdot(gradient, step)
        trial_values, trial_gradient = objective(trial, rows)
        gain = values[rows] - trial_values
        accepted = gain >= -_SUFFICIENT_DECREASE * slope

        # A step that overshoots still shows the curvature, and at a kink it is the one that does.
        curvature.add(step, trial_gradient - gradient)
        points[rows[accepted]], values[rows[accepted]] = trial[accepted], trial_values[accepted]
        gradient = np.where(accepted[:, None], trial_gradient, gradient)
        shortening = _shortening(slope, gain)
        step = np.where(accepted[:, None], curvature.descent(gradient), shortening[:, None] * step)
        lengths = np.where(accepted, 1, lengths * shortening)

        quiet = np.where(accepted, (quiet + 1) * (gain < tol), quiet)
        hopeless = ~accepted & ((-slope < 1e-3 * tol) | (lengths < _SHORTEST_STEP))
        still_open = np.flatnonzero((quiet < _QUIET_STEPS) & ~hopeless)
        if len(still_open) < len(rows):
            curvature.keep(still_open)
            state = rows, gradient, step, lengths, quiet
            rows, gradient, step, lengths, quiet = (each.take(still_open, 0) for each in state)
        if not len(rows):
            break
    return rows


def _shortening(slope: Array, gain: Array) -> Array:
    """The share of a failed step that reaches the lowest point of the parabola through it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(np.fmax(slope / (2 * (gain + slope)), 0.1), 0.5)
