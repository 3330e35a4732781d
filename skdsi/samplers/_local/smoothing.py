"""Taking out the wiggles that a sample inherits from the many members behind it."""

import numpy as np
from scipy.linalg import solveh_banded

from skdsi._numerics.arrays import Array, zero_columns
from skdsi.samplers._local.targets import Target

# A bend of the members' usual size is worth a move of this share of the samples' spread.
_MOVE = 0.3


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
    solved = solveh_banded(bands[: len(at)], excess.T, lower=True, check_finite=False).T
    return moves * np.diff(np.pad(solved, ((0, 0), (2, 2))), 2)
