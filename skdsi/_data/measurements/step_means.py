"""Readings that are denser than the report steps, as one mean for each step."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from skdsi._data.ensembles.names import rates_among
from skdsi._data.measurements.model_error import MatchedModelError
from skdsi._data.measurements.noise import LASTING_ERROR, Noise, relative_errors
from skdsi._data.measurements.operator import ObservationOperator
from skdsi._data.measurements.placing import DENSE
from skdsi._numerics.arrays import Array
from skdsi._support.findings import notify
from skdsi._support.messages import listing

# A reading is judged by the others of its step, which have to outvote it.
_FEWEST_TO_VOTE = 5
# It is an outlier beyond the rest by so many times their range, and by so many errors.
_RANGES, _ERRORS = 2.0, 10.0
# Of a series that the ensemble lacks, more readings than this share a row.
_MOST_UNMATCHED = 1000
# Any real history has some outliers. Up to this share of the observations, they are no doubt.
ORDINARY_SHARE_OF_OUTLIERS = 0.05


@dataclass(frozen=True, eq=False)
class StepMeans:
    """Reading i of the `source` went into the row ``rows[i]`` of the `operator`.

    It has the share `weights` there, which is 0 for `outliers` and for readings with no value.
    A row that `is_mean` stands for a step of a dense series, and any other for one reading.
    """

    source: ObservationOperator
    operator: ObservationOperator
    rows: Array
    weights: Array
    outliers: Array
    is_mean: Array

    def of(self, values: Array, weights: Array | None = None) -> Array:
        """The mean in each row, or NaN if nothing has weight there."""
        weights = np.where(np.isnan(values), 0, self.weights if weights is None else weights)
        sums = np.bincount(self.rows, np.where(weights > 0, values, 0) * weights)
        with np.errstate(invalid="ignore"):
            return sums / np.bincount(self.rows, weights)

    def noise(self, noise: Noise, values: Array, weights: Array) -> Noise:
        """The error of each mean. Only what scatters from reading to reading averages out.

        The rest of the stated variance is shared by the readings of a step, as a meter's bias is.
        Shut days scatter more than any meter, and add to the error. Scatter is pooled over a
        series, so that a step's weight does not depend on what happened in it.
        """
        if not self.is_mean.any():
            return noise
        stated, is_counted = noise.deviations(values), weights > 0
        known = np.where(self.is_mean[self.rows] & is_counted, values, np.nan)
        means = self.operator.series, self.of(values, weights)
        errors = relative_errors(self.source.series, known, stated, *means)
        errors = np.where(np.isnan(errors), self.of(stated, weights), errors)
        steady, whole = self._scatter(values, np.flatnonzero(is_counted), errors)
        lasting = np.maximum(1 - steady, LASTING_ERROR**2)
        if noise.length is not None:
            times = pd.Series(np.where(is_counted, self.source.clock, np.nan)).groupby(self.rows)
            span = np.maximum((times.max() - times.min()).to_numpy() / noise.length, 1e-4)
            lasting = np.maximum(lasting, 2 * (span + np.expm1(-span)) / span**2)
        inverse_count = self.of(weights, weights) / np.maximum(
            np.bincount(self.rows, weights), 1e-300
        )
        variance = lasting + np.maximum(whole, 1 - lasting) * inverse_count
        first = np.unique(self.rows, return_index=True)[1]
        widening = np.where(self.is_mean & ~np.isnan(variance), np.sqrt(variance), 1)
        floor = np.where(self.is_mean, errors * widening, noise.floor[first])
        relative = None if noise.relative is None else noise.relative[first] * ~self.is_mean
        return replace(noise, floor=floor, relative=relative, widening=widening)

    def _scatter(self, values: Array, counted: Array, errors: Array) -> tuple[Array, Array]:
        """For each row, its series' variance about the trend, over that of the `errors`.

        The first is from the median, which ignores shut days, and the second from the mean.
        """
        counted = counted[np.lexsort((self.source.clock[counted], self.rows[counted]))]
        rows, series = self.rows[counted], self.operator.series
        bends = np.diff(values[counted], 2) ** 2 / 6 / errors[rows[2:]] ** 2
        is_flowing = np.bincount(rows, values[counted] != 0, len(errors)) > 0
        is_within = (rows[2:] == rows[:-2]) & is_flowing[rows[2:]]
        squares, rows = pd.Series(bends[is_within]), rows[2:][is_within]
        steady = squares.groupby(series[rows]).median() / ndtri(0.75) ** 2
        by_step = squares.groupby(rows).mean()
        whole = by_step.groupby(series[by_step.index]).median()
        return steady.reindex(series, fill_value=0).to_numpy(), whole.reindex(
            series, fill_value=0
        ).to_numpy()

    def uptime(self, values: Array, is_every_zero: bool = False) -> Array | None:
        """0 in each shut-in that a dense rate shows, and 1 elsewhere in such rates; None if none.

        Shut days here and there belong to a step's mean. But a shut-in of half a step or more
        would look like a wild swing of the rate in the steps where it begins and ends. A user
        who says that the runs have rates on stream has every shut day counted.
        """
        source, is_counted = self.source, self.is_mean[self.rows] & (self.weights > 0)
        rates = np.flatnonzero(is_counted & rates_among(source.layout.names)[source.series])
        rates = rates[np.lexsort((source.clock[rates], source.series[rates]))]
        rows, flows = self.rows[rates], pd.Series(values[rates] != 0)
        by_series = flows.groupby(codes := source.series[rates])
        usual = pd.Series(np.bincount(rows)[rows]).groupby(codes).transform("median")
        flowed = by_series.cumsum()
        spell = (~flows).groupby([codes, flowed]).transform("sum")
        is_long = is_every_zero | (spell >= np.maximum(usual / 2, DENSE))
        if not (is_shut := ~flows & (flowed > 0) & is_long).any():
            return None
        uptime = np.full(len(values), np.nan)
        uptime[rates] = ~is_shut
        return uptime

    def model_error(self, error: MatchedModelError) -> MatchedModelError:
        """A simulator's error does not average out within one of its steps."""
        mean = _mean_matrix(self.rows, self.weights)
        factor = None if error.factor is None else (mean @ error.factor.T).T
        return replace(
            error, bias=mean @ error.bias, independent=mean @ error.independent, factor=factor
        )


def step_means(
    source: ObservationOperator, values: Array, noise: Noise, periods: Array | None, members: Array
) -> StepMeans:
    """A mean is compared with the same mean of each run, whatever part of its step it covers."""
    n, layout = len(source), source.layout
    is_matched = np.ones(n, bool)
    is_matched[list(source.unmatched)] = False
    present = is_matched & ~np.isnan(values)
    is_rate = rates_among(layout.names)
    is_dense = _dense_series(source, present, is_rate)[source.series] & is_matched
    # Each step needs the errors of its own readings, but a covariance matrix links all of them.
    is_dense &= noise.covariance is None
    keys = np.where(is_dense, source.after, layout.n_columns + np.arange(n))
    if len(source.unmatched) > _MOST_UNMATCHED and noise.covariance is None:
        lost = list(source.unmatched)
        names = pd.Series(source.names(lost), dtype=object)
        reasons = pd.Series(list(source.unmatched.values()), dtype=object)
        keys[lost] = -1 - names.groupby([names, reasons], sort=False, dropna=False).ngroup()
    rows = pd.factorize(keys)[0]
    is_mean = np.bincount(rows, is_dense | (keys < 0)) > 0
    if not is_mean.any():
        return StepMeans(source, source, rows, 1.0 * ~np.isnan(values), is_dense, is_mean)

    # A rate's shut days say nothing of what it may be while it flows.
    judged = np.flatnonzero(is_dense & present & ~(is_rate[source.series] & (values == 0)))
    outliers, highest = np.zeros(n, bool), members.max(axis=0)[source.after[judged]]
    highest[~is_rate[source.series[judged]]] = np.nan
    errors = noise.deviations(values)[judged]
    outliers[judged] = _are_gross(values[judged], errors, rows[judged], highest)
    lengths = np.ones(n) if periods is None else np.nan_to_num(periods, nan=1.0)
    weights = lengths * (~np.isnan(values) & ~outliers)
    operator = _operator(source, rows, weights, is_mean, is_rate)
    if len(dense := np.flatnonzero(is_dense & present)):
        series = layout.names[np.unique(source.series[dense])].tolist()
        notify(
            "step-means",
            f"The observations of {listing(series)} are more frequent than the report steps of "
            "the runs, so they are averaged over each step. The runs are compared with "
            f"{len(np.unique(rows[dense])):,} means of {len(dense):,} observations.",
            series,
            harmless=True,
        )
    if len(gross := np.flatnonzero(outliers)):
        text = (
            "These observations are far from the others in their report step, and are left out of "
            "its mean"
        )
        text += f": {source.listing(gross)}."
        are_few = len(gross) <= ORDINARY_SHARE_OF_OUTLIERS * len(judged)
        notify("outliers-in-steps", text, source.names(gross), harmless=are_few)
    return StepMeans(source, operator, rows, weights, outliers, is_mean)


def _dense_series(source: ObservationOperator, present: Array, is_rate: Array) -> Array:
    """A few readings of a state can be interpolated, but a rate has one value in a step."""
    codes, clock, after = source.series[present], source.clock[present], source.after[present]
    order = np.lexsort((clock, after))
    is_new_step = np.diff(after[order], prepend=-1) != 0
    is_new_time = is_new_step | (np.diff(clock[order], prepend=np.nan) > 0)
    steps, times = (
        np.bincount(codes[order], each, len(is_rate)) for each in (is_new_step, is_new_time)
    )
    return (times >= np.where(is_rate, 2, DENSE) * steps) & (steps > 0)


def _are_gross(values: Array, errors: Array, rows: Array, highest: Array) -> Array:
    """Spikes and dropouts. A rate may be anything from 0 to the `highest` in the runs."""
    steps = pd.Series(values).groupby(rows)
    low = steps.transform("quantile", 0.1, interpolation="higher").to_numpy()
    high = steps.transform("quantile", 0.9, interpolation="lower").to_numpy()
    low, high = np.fmin(low, 0 * highest), np.fmax(high, highest)
    usual = pd.Series(errors).groupby(rows).transform("median").to_numpy()
    reach = np.maximum(_RANGES * (high - low), _ERRORS * usual)
    is_far = (values < low - reach) | (values > high + reach)
    return is_far & (np.bincount(rows)[rows] >= _FEWEST_TO_VOTE)


def _mean_matrix(rows: Array, weights: Array) -> sparse.csr_array:
    """A row in which nothing has weight takes all of its readings alike."""
    weights = np.where(np.bincount(rows, weights)[rows] > 0, weights, 1.0)
    shares = weights / np.bincount(rows, weights)[rows]
    return sparse.csr_array((shares, (rows, np.arange(len(rows)))))


def _operator(
    source: ObservationOperator, rows: Array, weights: Array, is_mean: Array, is_rate: Array
) -> ObservationOperator:
    """A rate is dated by the end of what it covers, and any other mean by its middle."""
    mean, first = _mean_matrix(rows, weights), np.unique(rows, return_index=True)[1]
    after, counts = source.after[first], np.bincount(rows, weights > 0).astype(int)
    last = pd.Series(source.clock).groupby(rows).max().to_numpy()
    clock = np.where(is_rate[source.series[first]] | ~is_mean, last, mean @ source.clock)
    blend = None if source.weights is None else sparse.csr_array(mean @ source.weights)
    labels, remarks, unmatched = [], {}, {}
    for row, reading in enumerate(first.tolist()):
        name, time = (source.labels or [])[reading]
        if reading in source.unmatched:
            others = f" The same holds for {counts[row] - 1:,} more observations." * bool(
                counts[row] > 1
            )
            unmatched[row] = source.unmatched[reading] + others
        elif is_mean[row]:
            time = source.layout.label(clock[row])
            remarks[row] = f"the mean of {counts[row]:,} observations" * bool(counts[row] > 1)
        labels.append((name, time))
    return ObservationOperator(source.layout, after, clock, blend, labels, remarks, unmatched)
