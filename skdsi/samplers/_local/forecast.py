"""The forecast of one curve, with the errors that the same steps make on held-out members."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skdsi._data.measurements.histories import Source, feature_map
from skdsi._numerics.arrays import Array
from skdsi._numerics.gaussian_process import kernel
from skdsi._numerics.inverse import invert
from skdsi._numerics.leave_one_out import held_out_means, held_out_weights
from skdsi._numerics.moments import centred
from skdsi.samplers._local.hyperparameters import N_FOLDS, Learned
from skdsi.samplers._local.targets import Target

# Among 100 members, a case has half the weight if this share of the others is more like the field.
_NEAREST = 0.15
# The cost grows with the cube of the size of the training set.
_MOST_IN_TRAINING = 400


@dataclass
class LeaveOneOut:
    """Cases in which a member stands in for the field, and is forecast from noisy readings.

    Case i is the member ``members[i]``, and one further case is the field itself. `exact` and
    `noisy` are the features of the training members and of the cases. `linear` holds each case's
    weights on those members under one Kalman update by all readings. Sample j takes after the
    case ``drawn[j]``. Nothing is fitted to the last `n_tested` of the members' cases.
    """

    n_members: int
    members: Array
    drawn: Array
    exact: Array
    noisy: Array
    linear: Array
    n_tested: int = 0

    @property
    def fitted(self) -> slice:
        return slice(len(self.members) - self.n_tested)

    @classmethod
    def of(cls, sources: list[Source], members: Array, drawn: Array) -> Self:
        exact, noisy, n = [], [], min(len(sources[0].history.members), _MOST_IN_TRAINING)
        for source in sources:
            anomalies = source.history.anomalies
            readings = np.vstack([anomalies[members] + source.noise, source.readings])
            to_features = feature_map(source.history, source.errors)
            exact.append(anomalies[:n] @ to_features)
            noisy.append(readings @ to_features)
        linear = held_out_weights(*_linear_kernel(sources, members, n), members)
        return cls(len(anomalies), members, drawn, np.array(exact), np.array(noisy), linear)


def _linear_kernel(sources: list[Source], members: Array, n: int) -> tuple[Array, Array]:
    """One Kalman update by the `sources`, as a kernel regression on the first `n` members.

    Return the cases' kernel with those members, and their precision.
    """
    gram, products = np.zeros((n, n)), np.zeros((len(members) + 1, n))
    for source in sources:
        anomalies = source.history.anomalies
        solved = invert(source.errors)[0] @ anomalies[:n].T / (n - 1)
        gram += anomalies[:n] @ solved
        products += np.vstack([anomalies[members] + source.noise, source.readings]) @ solved
    # The constant lets the mean be left out with its member.
    constant = 1 + gram.diagonal().mean()
    precision = invert(gram + constant + (1 + 1e-9 * constant) * np.eye(n))[0]
    return products + constant, precision


def forecast_curve(
    target: Target, learned: Learned, sources: list[Source], left_out: LeaveOneOut, bounds: Array
) -> tuple[Array, Array, Array]:
    """Transformed forecasts for every case, the field's last, and the errors of the fitted ones.

    The third array is each case's forecast of the physical sum over the future, made directly.
    """
    curve = target.curve
    transformed = curve.asinh(curve.values)
    mean, anomalies = centred(transformed)
    truths = transformed[left_out.members]
    level = curve.asinh(curve.values[:, target.future].mean(axis=1))
    scores = np.column_stack([anomalies @ learned.shapes.T, level - level.mean()])
    scores = _regress(scores, learned, left_out, target.future, sources)
    forecasts = mean + scores[:, :-1] @ learned.shapes
    for source in sources:
        forecasts += _meet_readings(source, forecasts, truths, target.future, left_out.fitted)
    forecasts = np.clip(forecasts, *curve.asinh(bounds))
    direct = curve.asinh.undo(level.mean() + scores[:, -1]) * target.future.sum()
    return forecasts, (truths - forecasts[:-1])[left_out.fitted], direct


def _regress(
    scores: Array, learned: Learned, left_out: LeaveOneOut, future: Array, sources: list[Source]
) -> Array:
    """Predict the members' `scores` in every case, and keep what held-out members bear out."""
    members, n = left_out.members, left_out.exact.shape[1]
    local = np.zeros((len(members) + 1, scores.shape[1]))
    for fold, hyper in enumerate(learned.by_fold):
        cases = np.append(np.flatnonzero(members % N_FOLDS == fold), -1)
        points = hyper.points(left_out.exact)
        queries = hyper.points(left_out.noisy, cases)
        products = kernel(np.vstack([points, queries]), points, hyper.amplitudes)
        precision = invert(products[:n] + hyper.amplitudes[2] * np.eye(n))[0]
        solved = precision @ scores[:n]
        local[cases] += held_out_means(products[n:], precision, solved, members[cases[:-1]])
    local[-1] /= N_FOLDS

    fitted, shapes = left_out.fitted, learned.shapes[:, future]
    truths, overlaps = scores[members[fitted]], shapes @ shapes.T

    def share_of(gap: Array) -> float:
        """How much of it brings the forecasts of the future nearest to the truths."""
        step = gap[fitted, :-1] @ overlaps
        size, errors = np.vdot(step, gap[fitted, :-1]), truths - local[fitted]
        return min(max(np.vdot(step, errors[:, :-1]) / size, 0), 1) if size > 0 else 0

    if sources:
        products, precision = _linear_kernel(sources, members, n)
        gap = held_out_means(products, precision, precision @ scores[:n], members) - local
        local += share_of(gap) * gap
    gap = left_out.linear @ scores[:n] - local
    # The update by all readings is the more easily misled, so it counts only once it is the better.
    blend = local + max(2 * share_of(gap) - 1, 0) * gap
    # Fine shapes that cannot be predicted would only add the wiggles of other members.
    return blend * share_of_best_fit(blend[fitted], truths, axis=0)


def share_of_best_fit(predicted: Array, actual: Array, axis: int | None = None) -> Array:
    """The factor between 0 and 1 that brings `predicted` nearest to `actual`."""
    size, product = (predicted**2).sum(axis=axis), (predicted * actual).sum(axis=axis)
    return np.minimum(np.maximum(product / np.where(size > 0, size, np.inf), 0), 1)


def _meet_readings(
    source: Source, forecasts: Array, truths: Array, future: Array, fitted: slice
) -> Array:
    """A Kalman step of every case towards its own readings, with the covariance of the errors.

    Later times follow the last reading's alone. That joins them smoothly, and is all that so few
    members can tell.
    """
    history, errors = source.history, truths - forecasts[:-1]
    ahead, weights = forecasts[:, future], np.zeros(len(errors))
    near = likeness(ahead[fitted], ahead[-1:], len(history.members))[0]
    weights[fitted] = (near + 1 / len(near)) / 2
    seen = history.place(errors)
    covariance = errors.T @ (weights[:, None] * seen)
    deviation = np.sqrt(weights @ errors**2)
    unseen = history.persistence(history.curve.clock) / len(history.members)
    covariance += np.outer(deviation, history.place(deviation[None])[0]) * unseen
    counted = np.flatnonzero(history.covariance.diagonal() > 0)
    if not len(counted):
        return np.zeros(1)
    last = history.place.after[counted[-1]]
    at_readings = history.place(covariance.T)
    covariance[last:] = np.outer(_carried(errors[:, last:], weights), covariance[last])

    innovations = np.vstack([seen + source.noise, history.mean + source.readings])
    innovations[-1] -= history.place(forecasts[-1:])[0]
    return innovations @ np.linalg.solve((at_readings + source.errors).T, covariance.T)


def _carried(errors: Array, weights: Array) -> Array:
    """The regression of each column of `errors` on the first; 1 if that has none."""
    products = (weights * errors[:, 0]) @ errors
    return products / products[0] if products[0] else np.ones(len(products))


def likeness(forecasts: Array, of_fields: Array, n_members: int) -> Array:
    """Each field's weights on the cases, by the rank of their forecast's distance from its own."""
    gaps = forecasts - of_fields[:, None]
    order = np.vecdot(gaps, gaps).argsort(axis=1, kind="stable")
    rank = np.arange(len(forecasts)) / len(forecasts)
    # A smoother's best width shrinks with the fifth root of the members.
    by_rank = 1 / (1 + (rank / (_NEAREST * (n_members / 100) ** -0.2)) ** 2)
    weights = np.empty(order.shape)
    weights[np.arange(len(order))[:, None], order] = by_rank / by_rank.sum()
    return weights
