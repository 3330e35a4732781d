"""Members that stand for the forecast, for work that needs a real simulation model."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi._support.checks import check_count, check_share
from skdsi._support.findings import notify, warns
from skdsi.diagnostics._quantities import Flow, Value, quantity_of
from skdsi.diagnostics._readings import as_measured, locate, readings_in
from skdsi.diagnostics._windows import history_end
from skdsi.exceptions import InputError

# A case will do within so many errors of the readings, and so many of the forecast's standard
# deviations of its target. Half of one keeps a low, a mid and a high case apart.
_MISFIT, _DISTANCE = 2.0, 0.5


@warns
def select_cases(
    posterior: Posterior,
    quantities: Any,
    n: int = 3,
    *,
    tolerance: float = 0.05,
    discount: float = 0.0,
) -> pd.DataFrame:
    """Pick runs that fit the history and represent the forecast, such as a low, mid and high case.

    Three cases aim at P10, P50 and P90. With any other number, the probability is cut into equal
    slices, and each case aims at the middle of one. If a further quantity falls as the first one
    rises, the low case aims at its high end.

    Parameters
    ----------
    posterior : Posterior
        The forecast. The cases are chosen among the runs of its prior.
    quantities : str, list or dict
        One or a list of them, each as the `series` of :func:`explain_change`. A dict gives them
        names. The first says which case is low and which is high.
    n : int, default=3
        The number of cases.
    tolerance : float, default=0.05
        How far a run's produced volume may be from the measured one, as a share of it.
    discount : float, default=0.0
        The yearly discount rate, for quantities that are given as prices.

    Returns
    -------
    DataFrame
        A row for each ``case``, with its ``member``, the percentile that is its ``target``, and its
        ``weight``, the share of the samples that lie nearest to it. Each quantity has a column for
        the run's value, and one for its percentile in the forecast. ``misfit`` is the root mean
        square of the run's distance from the observations, with each distance divided by the
        observation's error. ``produced_gap`` is how far the produced volume of the first flow lies
        above the measured one: 0.1 is 10 %. A case is ``suitable`` if that is within the
        `tolerance`, its misfit is at most 2, and it lies within half a standard deviation of its
        target. Otherwise ``note`` says why not.

    Warns
    -----
    InputWarning
        If no run is suitable for a case. The table then holds the best that there is.

    Examples
    --------
    >>> from skdsi import HybridSampler
    >>> from skdsi.datasets import load_anticline
    >>> from skdsi.diagnostics import select_cases
    >>> data = load_anticline()
    >>> posterior = HybridSampler(random_state=0).fit(data.priors).assimilate(data.observations)
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     cases = select_cases(posterior, "FOPT")
    >>> cases["target"].to_dict()
    {'low': 10.0, 'mid': 50.0, 'high': 90.0}
    """
    if not isinstance(posterior, Posterior):
        raise InputError(f"Give what assimilate returns, not a {type(posterior).__name__}.")
    if check_count(n, "n") > (size := len(posterior._prior)):
        raise InputError(f"n is {n}, but there are only {size:,} runs. Ask for fewer cases.")
    check_share(tolerance, "tolerance")
    named = _named(quantities, posterior, discount)
    samples, members = (
        np.column_stack([_values(each, runs, posterior) for each in named.values()])
        for runs in (posterior._samples, posterior._prior)
    )
    levels = np.array([10.0, 50, 90]) if n == 3 else 100 * (np.arange(n) + 0.5) / n
    targets, scale = _targets(samples, levels), _scale(samples, members)
    distance = cdist(targets / scale, members / scale) / np.sqrt(len(named))
    misfit, gap = _misfit(posterior), _produced_gap(posterior, list(named.values()))

    # Each criterion counts by how much of its allowance it uses up.
    used = np.nan_to_num(
        np.broadcast_arrays(distance / _DISTANCE, misfit / _MISFIT, gap / tolerance)
    )
    will_do = (np.abs(used) <= 1).all(axis=0)
    # Where no member fits the history, a less bad fit must not turn a high case into a low one.
    costs = used[0] ** 2 + np.log1p(used[1:] ** 2).sum(axis=0)
    cases, chosen = linear_sum_assignment(costs + n * len(used) * ~will_do)

    names = ["low", "mid", "high"] if n == 3 else [f"case {at + 1}" for at in cases]
    table = pd.DataFrame({"member": posterior.to_frame(prior=True).index[chosen], "target": levels})
    nearest = cdist(samples / scale, members[chosen] / scale)
    shares = nearest == nearest.min(axis=1, keepdims=True)
    table["weight"] = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)
    for name, ours, all_ in zip(named, members[chosen].T, samples.T, strict=True):
        ranks = np.mean(all_ < ours[:, None], axis=1) + np.mean(all_ <= ours[:, None], axis=1)
        table[name], table[f"{name} percentile"] = ours, 50 * ranks
    table = table.assign(
        misfit=misfit[chosen],
        produced_gap=gap[chosen],
        suitable=will_do[cases, chosen],
        note=[_faults(each, tolerance) for each in used[:, cases, chosen].T],
    ).set_axis(pd.Index(names, name="case"))
    table.attrs["units"] = {name: each.unit for name, each in named.items()}
    _notify_of_unsuitable(table)
    return table


def _named(given: Any, posterior: Posterior, discount: float) -> dict[str, Flow | Value]:
    def read(each: Any) -> Flow | Value:
        return quantity_of(each, posterior._layout, discount if isinstance(each, Mapping) else 0.0)

    if isinstance(given, Mapping) and not any(isinstance(each, Real) for each in given.values()):
        pairs = [(str(name), read(each)) for name, each in given.items()]
    else:
        pairs = [(q.name, q) for q in map(read, given if isinstance(given, list) else [given])]
    taken = {"member", "target", "weight", "misfit", "produced_gap", "suitable", "note"}
    if not pairs or len({name for name, _ in pairs} - taken) < len(pairs):
        raise InputError(
            'Give one or more quantities, each with a name of its own, as in {"oil": "WOPR:*"}.'
        )
    return dict(pairs)


def _values(quantity: Flow | Value, runs: Array, posterior: Posterior) -> Array:
    if isinstance(quantity, Flow):
        return runs @ quantity.weights(posterior._layout, history_end(posterior))
    return quantity.parts(runs, posterior._layout).sum(axis=1).to_numpy()


def _targets(samples: Array, levels: Array) -> Array:
    anomalies = samples - samples.mean(axis=0)
    rising, falling = (np.percentile(samples, each, axis=0) for each in (levels, 100 - levels))
    return np.where(anomalies[:, 0] @ anomalies >= 0, rising, falling)


def _scale(samples: Array, members: Array) -> Array:
    """The forecast's standard deviations, unless it has no spread."""
    return np.maximum(samples.std(axis=0), 1e-6 * np.abs(members).max(axis=0) + 1e-150)


def _misfit(posterior: Posterior) -> Array:
    rows = readings_in(posterior.compared)
    if not len(rows := rows[rows["status"].isin(["used", "conflict"])]):
        return np.full(len(posterior._prior), np.nan)
    gaps = locate(rows, posterior._layout)(posterior._prior) - rows["value"].to_numpy()
    return np.sqrt(np.mean((gaps / rows["error"].to_numpy()) ** 2, axis=1))


def _produced_gap(posterior: Posterior, quantities: list[Flow | Value]) -> Array:
    """Under prices, the volume is that of what is sold."""
    end, members = history_end(posterior), posterior._prior
    for flow in quantities:
        if isinstance(flow, Flow) and not np.isnan(end):
            sold = Flow("", "", {name: max(price, 0) for name, price in flow.prices.items()})
            weights = sold.weights(posterior._layout, np.nan, end)
            if measured := as_measured(posterior, weights, np.nan, end)["produced"].sum():
                return members @ weights / measured - 1
    return np.full(len(members), np.nan)


def _faults(shares: Array, tolerance: float) -> str:
    """The `shares` are those of what is allowed."""
    distance, misfit, gap = shares
    way = "much" if gap > 0 else "little"
    texts = {
        f"has already produced {100 * abs(gap) * tolerance:.1f} % too {way}": gap,
        f"is {misfit * _MISFIT:,.1f} errors away from the observations": misfit,
        f"lies {distance * _DISTANCE:,.1f} standard deviations from its target": distance,
    }
    return " and ".join(text for text, used in texts.items() if abs(used) > 1)


def _notify_of_unsuitable(table: pd.DataFrame) -> None:
    if len(bad := table[~table["suitable"]]):
        each = [f"For {case}, run {row.member} {row.note}." for case, row in bad.iterrows()]
        notify(
            "no-suitable-member",
            f"No run is suitable for {len(bad)} of the {len(table)} cases, so the table lists the "
            f"nearest runs. {' '.join(each[:3])} Use the forecast's own percentiles for volumes, "
            "and history-match these runs before you use them further.",
        )
