"""A monotone map of each column towards a normal distribution, and back."""

import numpy as np
from scipy.special import ndtri

from skdsi._numerics.arrays import Array, at_most, last_not_above, take_columns
from skdsi._numerics.moments import leading_components

# Pure normal scores would stretch a dense cluster of values out of all proportion.
_LEAST_LINEAR_SHARE = 0.25
# Sampling alone puts a summed squared distance of about 2 between a normal column and its scores.
_NORMAL_DISTANCE = 8.0
_ANCHOR_SPACING = 0.6
_RANK_SHARE = 0.01
_GUIDE_COLUMNS = 128
_GUIDE_RANK = 8
# A step between neighbouring members that is this many standard deviations wide parts two modes.
_GAP = 0.5


def tie_guide(members: Array, varying: Array) -> Array:
    """The main patterns among members, by which tied values are put in order."""
    if not len(varying):
        return np.zeros((len(members), 0))
    values = take_columns(members, at_most(varying, _GUIDE_COLUMNS))
    anomalies = values - values.mean(axis=0)
    size = np.abs(anomalies).mean(axis=0)
    compressed = np.arcsinh(anomalies / np.where(size > 0, size, 1))
    return leading_components(compressed - compressed.mean(axis=0), _GUIDE_RANK)


class NormalScores:
    """A blend of normal scores and standardised values, for columns held as rows.

    The blend is linear where a column cannot be told from a normal one. Members on a point mass,
    such as a rate of 0, get distinct scores, high for those that resemble the members above it.
    """

    def __init__(self, values: Array, guide: Array) -> None:
        n = values.shape[1]
        normal = ndtri((np.arange(n) + 0.5) / n)
        order = np.argsort(values, axis=1)
        order += np.arange(0, values.size, n)[:, None]
        self.ordered = values.take(order)
        spacing = np.diff(self.ordered, axis=1)
        if len(tied := np.flatnonzero(~spacing.all(axis=1))):
            offsets = n * tied[:, None]
            order[tied] = _order_ties(order[tied] - offsets, spacing[tied], normal, guide) + offsets

        linear = _standardised_without_gaps(self.ordered, spacing)
        difference = linear - normal
        distance = np.maximum(np.einsum("ij,ij->i", difference, difference), _NORMAL_DISTANCE)
        share = np.maximum(_NORMAL_DISTANCE / distance, _LEAST_LINEAR_SHARE)
        self.is_normal = share > 0.5
        self.is_normal[tied] = False
        share[tied] = np.minimum(share[tied], 0.9)
        self.knots = _smooth_scores(linear, normal)
        self.knots += share[:, None] * (linear - self.knots)
        self.scores = np.empty(values.shape)
        self.scores.ravel()[order] = self.knots

    def values(self, scores: Array) -> Array:
        """Map back. Beyond the members, the map goes on at the slope of their outer twentieth."""
        knots, ordered = self.knots, self.ordered
        scores = np.ascontiguousarray(scores)
        inside = np.clip(scores, knots[:, :1], knots[:, -1:])
        piece = last_not_above(knots, np.arange(len(knots))[:, None], inside, knots.shape[1] - 1)
        slopes = np.diff(ordered.ravel()) / np.maximum(np.diff(knots.ravel()), 1e-12)
        values = inside - knots.take(piece)
        values *= slopes.take(piece)
        values += ordered.take(piece)

        reach = max(1, knots.shape[1] // 20)
        ends, inner = [0, -1], [reach, -1 - reach]
        tails = (ordered[:, ends] - ordered[:, inner]) / (knots[:, ends] - knots[:, inner])
        beyond = np.flatnonzero(scores != inside)
        excess = scores.take(beyond) - inside.take(beyond)
        values.ravel()[beyond] += excess * tails[beyond // scores.shape[1], (excess > 0) * 1]
        return values


def _standardised(ordered: Array) -> Array:
    anomalies = ordered - ordered[:, :1]
    anomalies -= anomalies.mean(axis=1, keepdims=True)
    deviation = np.sqrt(np.einsum("ij,ij->i", anomalies, anomalies) / ordered.shape[1])
    anomalies /= np.where(deviation > 0, deviation, 1)[:, None]
    return anomalies


def _standardised_without_gaps(ordered: Array, spacing: Array) -> Array:
    """Close any gap between modes, so that next to no score maps back into it."""
    linear = _standardised(ordered)
    margin = ordered.shape[1] // 20 + 5
    inner = spacing[:, margin:-margin]
    widest = _GAP * (ordered[:, -1] - ordered[:, 0]) / np.maximum(linear[:, -1] - linear[:, 0], 1)
    if len(gapped := np.flatnonzero(inner.max(axis=1, initial=0) > widest)):
        closed = spacing[gapped]
        closed[:, margin:-margin] *= inner[gapped] <= widest[gapped, None]
        linear[gapped] = _standardised(np.cumsum(np.pad(closed, ((0, 0), (1, 0))), axis=1))
    return linear


def _smooth_scores(ordered: Array, normal: Array) -> Array:
    """Normal scores at a few ranks, and straight lines between, which ignore chance spacings."""
    n = len(normal)
    levels = np.linspace(normal[0], normal[-1], int(np.ptp(normal) / _ANCHOR_SPACING) + 2)
    anchors = np.unique(np.abs(normal - levels[:, None]).argmin(axis=1))
    counts = np.diff(np.r_[anchors[:-1], n])
    rise, run = np.diff(normal[anchors]), np.diff(ordered[:, anchors], axis=1)
    is_flat = run <= 1e-9 * rise
    slopes = rise / np.where(is_flat, np.inf, run)
    scores = ordered - ordered[:, anchors[:-1]].repeat(counts, axis=1)
    scores *= slopes.repeat(counts, axis=1)
    # Ranks take over where values tie, and elsewhere keep the scores distinct.
    ranked = np.where(is_flat, 1.0, _RANK_SHARE).repeat(counts, axis=1)
    starts = normal[anchors[:-1]].repeat(counts)
    scores += ranked * (normal - starts - scores)
    scores += starts
    return scores


def _order_ties(order: Array, spacing: Array, normal: Array, guide: Array) -> Array:
    """Sort each run of equal values by what the main patterns predict for its members."""
    (count, n), flat = order.shape, order + order.shape[1] * np.arange(len(order))[:, None]
    starts = np.ones(order.shape, dtype=bool)
    np.greater(spacing, 0, out=starts[:, 1:])
    firsts, sums = np.flatnonzero(starts), np.r_[0, np.cumsum(normal)]
    lengths, places = np.diff(firsts, append=count * n), firsts % n
    scores, means = np.empty(order.shape), (sums[places + lengths] - sums[places]) / lengths
    scores.ravel()[flat.ravel()] = means.repeat(lengths)
    # Only the tied values are sorted again: by their run, the prediction, and the member.
    is_long = lengths > 1
    at = np.flatnonzero(is_long.repeat(lengths))
    members, predicted = order.take(at), (scores @ guide @ guide.T).take(flat.take(at))
    key = np.rint(1e6 * (1 + np.tanh(predicted / 4))).astype(np.int64) * n + members
    key += (np.arange(is_long.sum()) * (2_000_001 * n)).repeat(lengths[is_long])
    key.sort()
    order.ravel()[at] = key % n
    return order
