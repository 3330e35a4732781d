"""From forecasts to smooth samples, by the errors of held-out members that resemble the field."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from skdsi._data.measurements.histories import Source
from skdsi._numerics.arrays import Array, zero_columns
from skdsi.samplers._local.forecast import LeaveOneOut, forecast_curve, likeness, share_of_best_fit
from skdsi.samplers._local.hyperparameters import Learned
from skdsi.samplers._local.targets import Target, total_of

# The blends and the last Kalman step are fitted to the cases, which flatters their errors. With
# this many members it halves their variance, as measured at 30 to 100 members.
_FLATTERED = 20
# A bend of the members' usual size is worth a move of this share of the samples' spread.
_MOVE = 0.3


@dataclass
class Outcome:
    """A curve's physical `samples`, and the `sums` over the future of each case's forecast."""

    samples: Array
    sums: Array


def draw_curves(
    jobs: list[tuple[Target, Learned, list[Source], Array]], left_out: LeaveOneOut
) -> list[Outcome]:
    """A job also holds the target's own sources, and its lower and upper bounds."""
    outcomes = []
    for target, learned, sources, bounds in jobs:
        curve, future = target.curve, target.future
        bounds = np.maximum(bounds, curve.floor)
        forecasts, errors, direct = forecast_curve(target, learned, sources, left_out, bounds)
        level = errors[:, future].mean(axis=1)
        errors = typical_errors(errors, level, forecasts[:, future], left_out)[0]
        samples = np.clip(smooth(curve.asinh.undo(forecasts[-1] + errors), target), *bounds)
        outcome = Outcome(samples, curve.asinh.undo(forecasts[:, future]).sum(axis=1))
        if future.sum() > 1:
            outcome.sums = calibrate_total(direct, [(target, outcome)], left_out)
        outcomes.append(outcome)
    return outcomes


def calibrate_total(
    direct: Array, terms: list[tuple[Target, Outcome]], left_out: LeaveOneOut
) -> Array:
    """Move the samples of the `terms`, so that their sum misses as held-out members' sums do.

    Wells that compete for the same oil err in opposite ways, which no single well's forecast
    shows. The sum's own, `direct` forecast counts as far as held-out members bear it out. The
    result is each case's forecast of the sum.
    """
    curve = total_of([target for target, _ in terms])
    truths = curve.asinh(curve.values[left_out.members, 0])
    summed = curve.asinh(np.sum([outcome.sums for _, outcome in terms], axis=0))
    gap = curve.asinh(direct) - summed
    forecasts = summed + share_of_best_fit(gap[:-1], truths - summed[:-1]) * gap
    errors = truths - forecasts[:-1]
    wanted = forecasts[-1] + typical_errors(errors, errors, forecasts[:, None], left_out)[0]

    sums = np.sum([target.future_sum(outcome.samples) for target, outcome in terms], axis=0)
    shift = curve.asinh.undo(np.sort(wanted))[sums.argsort(kind="stable").argsort()] - sums
    anomalies = sums - sums[0] - (sums - sums[0]).mean()
    regression = anomalies / (anomalies @ anomalies or np.inf)
    for _, outcome in terms:
        outcome.samples += np.outer(shift, regression @ (outcome.samples - outcome.samples[0]))
    return curve.asinh.undo(forecasts)


def typical_errors(errors: Array, level: Array, forecasts: Array, left_out: LeaveOneOut) -> Array:
    """An error for each field and sample, from the cases whose `forecasts` resemble the field's.

    The fields' forecasts follow those of the cases. Each sample keeps its own case's rank by
    `level`, which keeps the series correlated.
    """
    weights = likeness(forecasts[: len(errors)], forecasts[len(errors) :], left_out.n_members)
    order = np.argsort(level, kind="stable")
    rank = level[left_out.drawn].argsort(kind="stable").argsort()
    shares = (rank + 0.5) / len(rank)
    picks = [np.searchsorted(each, shares) for each in weights[:, order].cumsum(axis=1)]
    picked = order[np.minimum(picks, len(order) - 1)]
    return _variance_inflation(weights[0], left_out.n_members) * errors[picked]


def _variance_inflation(weights: Array, n_members: int) -> float:
    """A spread that is estimated from k members must be wider than theirs, as Student's t is."""
    k = max(n_members / len(weights) / (weights @ weights), 3)
    return float(np.sqrt((k + 1) / (k - 1)) * np.hypot(1, min(_FLATTERED / n_members, 1)))


def smooth(samples: Array, target: Target) -> Array:
    """Take `samples` the further towards smooth ones, the rougher they are than the members."""
    curve, future = target.curve, target.future
    if future.sum() < 3:
        return samples
    ours, usual = (np.abs(np.diff(each[:, future], 2)).mean() for each in (samples, curve.values))
    if ours <= usual:
        return samples
    transformed = curve.asinh(samples)
    transformed -= (1 - (usual / ours) ** 4) * _wiggles(transformed, curve.asinh(curve.values))
    return curve.asinh.undo(transformed)


def _wiggles(samples: Array, members: Array) -> Array:
    """What a Whittaker smoother takes out, if it is stiff where all `members` bend alike.

    It is a Kalman step towards the members' mean second difference. So a jump in the schedule
    stays, as does a stretch that is rough in every member, and a narrow band hardly moves.
    """
    bends, moves = np.diff(members, 2), _MOVE**2 * samples.var(axis=0)
    before, at, after = moves[:-2], moves[1:-1], moves[2:]
    bands = np.array([before + 4 * at + after, -2 * (at + after), after])
    bands[0] = (1 + 1e-9) * bands[0] + bends.var(axis=0) + 1e-30
    excess = np.diff(samples, 2) - bends.mean(axis=0)
    # A well that is far above the members falls further than they do when it is shut.
    excess *= np.diff(zero_columns(members).astype(np.int8), 2) == 0

    def step(rows: Array) -> Array:
        solved = np.zeros((len(rows), len(moves) + 2))
        solved[:, 2:-2] = solveh_banded(bands[: len(at)], rows.T, lower=True, check_finite=False).T
        return moves * np.diff(solved, 2)

    # The solver takes one row at a time, so for many samples its matrix is the quicker.
    return excess @ step(np.eye(len(at))) if len(excess) > 2 * len(at) else step(excess)
