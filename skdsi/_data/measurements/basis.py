"""Whether a simulator's rates are by calendar day, or those of a well while it is on stream."""

from itertools import product

import numpy as np
from scipy import linalg

from skdsi._data.measurements.operator import ObservationOperator
from skdsi._numerics.arrays import Array, at_most
from skdsi._support.findings import notify
from skdsi._support.messages import option

# These bound the cost.
_MOST_SERIES, _MOST_READINGS, _MOST_MEMBERS = 40, 120, 500
# Each series gets the best of these multiples of its errors, and of these relative discrepancies.
_ERRORS, _DISCREPANCIES = (0.1, 0.3, 1.0, 3.0), (0.0, 0.05, 0.3)
# Calendar rates need no assumption about future downtime, so others must be 20 times likelier.
_LOG_ODDS = 3.0


def choose_basis(
    stated: str | None,
    operator: ObservationOperator,
    on_stream: Array,
    errors: Array,
    uptime: Array,
    members: Array,
) -> str:
    """The `stated` one, or else the one that fits the runs, given the rates `on_stream`."""
    rows = np.flatnonzero((uptime > 0) & ~np.isnan(on_stream))
    members = members[at_most(np.arange(len(members)), _MOST_MEMBERS)]
    support = 0.0
    for code in at_most(np.unique(operator.series[rows[uptime[rows] < 1]]), _MOST_SERIES):
        own = rows[operator.series[rows] == code]
        own = own[np.argsort(operator.clock[own])][-_MOST_READINGS:]
        runs, shares = operator.subset(own)(members), uptime[own]
        readings = on_stream[own] * shares, errors[own] * shares
        support += _log_likelihood(*readings, runs * shares) - _log_likelihood(*readings, runs)
    basis = stated or ("on-stream" if support > _LOG_ODDS else "calendar")
    _tell(basis, stated is not None, support, float(np.nanmean(uptime)))
    return basis


def _log_likelihood(values: Array, errors: Array, runs: Array) -> float:
    """A wrong simulator misses a level or a trend. So what counts is mostly each month's dip."""
    mean = runs.mean(axis=0) / errors
    anomalies, gaps = runs / errors - mean, values / errors - mean
    lags = np.abs(np.subtract.outer(*[np.arange(len(gaps))] * 2))
    simulated = anomalies.T @ anomalies / max(len(runs) - 1, 1)
    smooth, best = np.outer(mean, mean) * np.exp(-lags / len(gaps)), -np.inf
    for error, size in product(_ERRORS, _DISCREPANCIES):
        covariance = simulated + size**2 * smooth
        covariance += np.diag(error**2 + 1e-10 * covariance.diagonal())
        root = linalg.cholesky(covariance, lower=True)
        scaled = linalg.solve_triangular(root, gaps, lower=True)
        # Student's tails, so that one gross reading does not decide.
        best = max(best, -3 * np.log1p(scaled**2 / 5).sum() - np.log(root.diagonal()).sum())
    return float(best)


def _tell(basis: str, is_stated: bool, support: float, uptime: float) -> None:
    other = "calendar" if basis == "on-stream" else "on-stream"
    text = f"The wells were on stream for {100 * uptime:.0f} % of the time. "
    text += "The runs are compared with "
    if basis == "on-stream":
        text += "the measured rates per hour on stream, "
    else:
        text += "the measured rates per calendar day, "
    is_clear, fits = abs(support) > _LOG_ODDS, (support > 0) == (basis == "on-stream")
    if is_stated:
        text += "as asked" + ", although the other kind fits better" * (is_clear and not fits)
    else:
        text += "which fit them better" if is_clear else "since neither kind fits them better"
    text += ". The forecast is of rates per calendar day"
    text += ", and assumes that the measured downtime goes on." if basis == "on-stream" else "."
    text += f" Use {option('basis', other)} to compare them with the other kind." * (not is_stated)
    notify("basis", text, harmless=fits or not is_clear)
