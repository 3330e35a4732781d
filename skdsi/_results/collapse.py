"""Whether the observations are too many for a method that fits all of them at once."""

import numpy as np

from skdsi._data.measurements.measurements import Measurements
from skdsi._numerics.arrays import Array, at_most, take_columns
from skdsi._numerics.leave_one_out import residual_maker
from skdsi._numerics.moments import centred
from skdsi._numerics.smoother import signal_dof
from skdsi._support.findings import notify
from skdsi._support.messages import advice

# Degrees of freedom for signal, as shares of the members. In the linear-Gaussian case the variance
# comes out about (1 - share)^2 times the squared error.
SUSPECT, _HOPELESS = 0.2, 0.5
# With half the spread that it should have, P10 to P90 holds under half of the truths.
_LEAST_SPREAD = 0.5
_COLUMNS = 64


def review_collapse(
    measured: Measurements, simulated: Array, priors: Array, samples: Array, is_localized: bool
) -> bool:
    """Warn if the spread has collapsed, and return whether it has."""
    n, m = simulated.shape
    if m <= SUSPECT * n:
        return False
    innovations = measured.innovations(simulated)
    if (dof := signal_dof(innovations)) <= SUSPECT * n:
        return False
    unobserved = np.setdiff1d(np.flatnonzero(measured.ranges), measured.selection.columns)
    columns = at_most(unobserved, _COLUMNS)
    is_hopeless = dof > _HOPELESS * n and not is_localized
    if not is_hopeless:
        if not len(columns) or len(samples) < 2:
            return False
        errors = _held_out_errors(innovations, take_columns(priors, columns))
        if np.median(samples[:, columns].std(axis=0, ddof=1) / errors) >= _LEAST_SPREAD:
            return False
    notify(
        "collapse",
        f"The observations are too many for {n:,} members: they use up {dof:.0f} of them. This "
        "method then fits chance, and its spread collapses or misleads. Use "
        + advice("AutoSampler.", "--method auto."),
    )
    return True


def _held_out_errors(innovations: Array, values: Array) -> Array:
    """The RMS error of each column's linear update, on members that are left out in turn."""
    left, singular, _ = np.linalg.svd(innovations - innovations.mean(axis=0), full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    residual, factors = residual_maker(left[:, kept], singular[kept])
    return np.sqrt(factors**2 @ (residual @ centred(values)[1]) ** 2 / len(values)) + 1e-300
