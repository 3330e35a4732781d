"""From (series, time) labels to the steps of the runs, for any number of labels at once."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import (
    fold,
    keyword_of,
    name_finder,
    owner_of,
    rates_among,
    split_name,
)
from skdsi._data.ensembles.times import describe_time, read_labels, read_time
from skdsi._data.ensembles.units import conversion
from skdsi._numerics.arrays import Array, blocks
from skdsi._support.messages import advice, closest
from skdsi.exceptions import InputError

# So many readings in a step are dense.
DENSE = 3
# Each search for the closest names reads all of them.
_MOST_HINTS = 20
_ROWS_AT_ONCE = 2**16
_FLOAT32_STEP = float(np.finfo(np.float32).eps)
_ONE_SECOND = 1 / 86400
# Runs and readings may date the same month by its last day or by the day after it.
_SLACK_OF_A_PERIOD = 0.04
# A first step of unknown length is taken to be at most this many times the second, as in January.
_FIRST_STEP = 31 / 28


class Steps:
    """The ensemble's columns in order of series and time. A step is a position in that order."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.columns = layout, np.lexsort((layout.clock, layout.codes))
        self.clock, codes = layout.clock[self.columns], layout.codes[self.columns]
        self.counts = np.bincount(codes)
        self.first = self.counts.cumsum() - self.counts
        # Columns with no time come last in their series.
        self.end = self.first + np.bincount(codes, ~np.isnan(self.clock)).astype(np.intp)
        self._moments = np.unique(self.clock)
        self._keys = self._key(codes, self.clock)

    def _key(self, codes: Array, clock: Array) -> Array:
        return codes * (len(self._moments) + 1) + np.searchsorted(self._moments, clock)

    def at(self, codes: Array, clock: Array) -> Array:
        """The step that each time lies in or ends, or else the series' first or last."""
        found = np.searchsorted(self._keys, self._key(codes, clock))
        return np.minimum(found, self.end[codes] - 1)

    def snapped(self, codes: Array, clock: Array, slack: Array) -> Array:
        """Simulators store elapsed time as float32. No tolerance reaches another step."""
        first, later = self.first[codes], self.at(codes, clock)
        earlier = np.maximum(later - 1, first)
        nearest = np.where(clock - self.clock[earlier] <= self.clock[later] - clock, earlier, later)
        time, layout = self.clock[nearest], self.layout
        elapsed = time - np.fmin(layout.start, self.clock[first]) if layout.dated else np.abs(time)
        tolerance = np.maximum(_FLOAT32_STEP * elapsed, 0.5 * _ONE_SECOND * layout.dated)
        tolerance = np.minimum(np.maximum(tolerance, slack), 0.1 * self._shorter_side[nearest])
        return np.where(np.abs(clock - time) <= tolerance, time, clock)

    @cached_property
    def _shorter_side(self) -> Array:
        lengths = np.r_[np.nan, np.diff(self.clock), np.nan]
        lengths[self.first] = np.nan
        return np.nan_to_num(np.fmin(lengths[:-1], lengths[1:]), nan=np.inf)

    @cached_property
    def is_shut(self) -> Array:
        return np.isin(self.columns, list(self.layout.shut))

    @cached_property
    def began(self) -> Array:
        """When each series' first step began. Without a known start, that is a guess."""
        if not np.isnan(self.layout.start):
            return np.full(len(self.first), self.layout.start)
        first = self.clock[self.first]
        second = self.clock[np.maximum(np.minimum(self.first + 1, self.end - 1), self.first)]
        return first - _FIRST_STEP * (second - first)

    def describe(self, step: Any) -> str:
        return describe_time(self.layout.times[self.columns[step]])


class Places:
    """Where each label lies: its last column `after`, its `clock`, and its `weights` on columns.

    `weights` is None if each is a single column. `unmatched` holds, by row, the end of a sentence
    that begins with the observation's name. Those that are `excused` need not be refused.
    """

    def __init__(
        self, labels: Sequence[tuple[Any, Any]], layout: Layout, periods: Array | None
    ) -> None:
        self.labels, self.layout, self.steps, n = labels, layout, Steps(layout), len(labels)
        self.unmatched: dict[int, str] = {}
        self.is_open, self.excused = np.ones(n, bool), np.zeros(n, bool)
        self.after, self.weights = np.zeros(n, np.intp), None
        self.clock, self.is_date = read_labels([time for _, time in labels])
        self._find_series()
        self._place_untimed()
        self._to_clock()
        days = np.zeros(n) if periods is None else np.nan_to_num(periods)
        self._place(days * (conversion("days", layout.time_unit) or 0))
        self.clock[list(self.unmatched)] = np.nan
        self.unmatched = dict(sorted(self.unmatched.items()))

    def _refuse(self, rows: Array, keys: Array, reason: Callable[[Any], str]) -> None:
        """Rows with the same key share their `reason`."""
        if len(rows):
            positions, distinct = pd.factorize(keys)
            reasons = np.array([reason(key) for key in distinct], dtype=object)
            self.unmatched.update(zip(rows.tolist(), reasons[positions].tolist(), strict=True))
            self.is_open[rows] = False

    def _find_series(self) -> None:
        known = self.layout.names.tolist()
        names = np.fromiter((name for name, _ in self.labels), object, len(self.labels))
        spellings, distinct = pd.factorize(names, use_na_sentinel=False)
        code_of = name_finder(known)
        codes = np.array(list(map(code_of, distinct)), np.intp)
        by_owner = np.array([code_of(owner_of(name)) for name in distinct], np.intp)
        # MODFLOW names a head by its well alone, and a table with a column of heads does not.
        is_head = np.array([fold(keyword_of(name)) in ("head", "heads") for name in distinct])
        self.codes = np.where((codes < 0) & is_head, by_owner, codes)[spellings]
        if len(unknown := np.flatnonzero(self.codes < 0)):
            self._respell(unknown, code_of)
        unknown = np.flatnonzero(self.codes < 0)
        hinted = set(pd.unique(spellings[unknown])[:_MOST_HINTS])

        def reason(at: int) -> str:
            hint = f" {closest(distinct[at], known)}" if at in hinted else ""
            if by_owner[at] >= 0:
                heading = keyword_of(distinct[at])
                way = advice(f"columns={{'value': {heading!r}}}", f"--column 'value={heading}'")
                hint += f" To name the observations by their wells alone, read them with {way}."
            return f"has no series in the ensemble.{hint}"

        self._refuse(unknown, spellings[unknown], reason)

    def _respell(self, rows: Array, code_of: Callable[[Any], int]) -> None:
        """A name that holds its time may be taken apart on one side only."""
        parts = enumerate(split_name(str(name)) for name in self.layout.names)
        whole = {
            (fold(name), *read_time(time)): code for code, (name, time) in parts if time is not None
        }
        for row in rows if whole else rows[np.isnan(self.clock[rows])]:
            name, time = self.labels[row]
            if time is None and (pair := split_name(str(name)))[1] is not None:
                self.codes[row] = code_of(pair[0])
                self.clock[row], self.is_date[row] = read_time(pair[1])
            elif (key := (fold(name), self.clock[row], self.is_date[row])) in whole:
                self.codes[row], self.clock[row] = whole[key], np.nan

    def _place_untimed(self) -> None:
        steps, codes, is_untimed = self.steps, self.codes, np.isnan(self.clock)
        counts, n_timed = steps.counts[codes], (steps.end - steps.first)[codes]
        for is_wrong, reason in (
            (
                is_untimed & (counts > 1) & (counts - n_timed != 1),
                "has no time, but its series has several.",
            ),
            (~is_untimed & (n_timed == 0), "has a time, but its series has none in the ensemble."),
        ):
            rows = np.flatnonzero(is_wrong & self.is_open)
            self._refuse(rows, np.full(len(rows), reason, object), str)
        rows = np.flatnonzero(is_untimed & self.is_open)
        self.after[rows] = steps.columns[(steps.first + steps.counts - 1)[codes[rows]]]
        self.clock[rows], self.is_open[rows] = self.layout.clock[self.after[rows]], False

    def _to_clock(self) -> None:
        if len(rows := np.flatnonzero(self.is_open & (self.is_date != self.layout.dated))):
            try:
                self.clock[rows] = self.layout.from_other_kind(self.clock[rows], "has a time that")
            except InputError as reason:
                self._refuse(rows, np.full(len(rows), str(reason), object), str)

    def _place(self, lengths: Array) -> None:
        """A reading at a moment has the length 0. Blocks of rows bound the memory."""
        steps, rows = self.steps, np.flatnonzero(self.is_open)
        used, is_rate = np.unique(self.codes[rows]), np.zeros(self.layout.n_series, bool)
        is_rate[used] = rates_among(self.layout.names[used])
        codes, begins = self.codes[rows], np.full(len(lengths), np.nan)
        for own in (rows[block] for block in blocks(len(rows), 1, _ROWS_AT_ONCE)):
            slack = _SLACK_OF_A_PERIOD * lengths[own]
            self.clock[own] = ends = steps.snapped(self.codes[own], self.clock[own], slack)
            begins[own] = steps.snapped(self.codes[own], ends - lengths[own], slack)

        # A rate holds backwards over the first step too, where any other series has no value.
        ends, first = self.clock[rows], steps.clock[steps.first][codes]
        middles, is_late = (begins[rows] + ends) / 2, ends > steps.clock[steps.end - 1][codes]
        is_early = (middles > steps.began[codes]) & (middles < first)
        is_dense = (np.bincount(codes, is_early, len(is_rate)) >= DENSE)[codes] | (
            lengths[rows] > 0
        )
        is_held = (is_rate[codes] & (is_dense | ~np.isnan(self.layout.start))) | (ends >= first)
        is_outside = ((middles < first) & ~(is_early & is_held)) | is_late
        self.excused[rows] = is_outside & is_early & is_dense
        self._refuse(rows[is_outside], 2 * codes[is_outside] + is_late[is_outside], self._outside)

        rows = rows[~is_outside]
        self.after[rows] = steps.columns[steps.at(self.codes[rows], self.clock[rows])]
        is_between = self.clock < self.layout.clock[self.after]
        is_mixed = self.is_open & ((begins < self.clock) | (is_between & ~is_rate[self.codes]))
        if is_mixed.any():
            parts = blocks(len(begins), 1, _ROWS_AT_ONCE)
            matrix = sparse.vstack(
                [self._weights(each, is_mixed, begins, is_rate) for each in parts], "csr"
            )
            self.weights = matrix if matrix.nnz > len(begins) else None

    def _outside(self, key: int) -> str:
        (code, is_late), steps = divmod(key, 2), self.steps
        ends = [steps.describe(step) for step in (steps.first[code], steps.end[code] - 1)]
        return (
            f"lies outside its series, which runs from {ends[0]} to {ends[1]}. "
            f"Closest time: {ends[is_late]}."
        )

    def _weights(self, block: slice, is_mixed: Array, begins: Array, is_rate: Array) -> Any:
        """Cut each period at the steps. Within a step a series is linear, or else constant."""
        steps, after = self.steps, self.after[block]
        rows, others = np.flatnonzero(is_mixed[block]), np.flatnonzero(~is_mixed[block])
        codes, begins, ends = (each[block][rows] for each in (self.codes, begins, self.clock))
        lowest, highest = steps.at(codes, begins), steps.at(codes, ends)
        lowest += (steps.clock[lowest] == begins) & (lowest < highest)
        counts = highest - lowest + 1
        of = np.repeat(np.arange(len(rows)), counts)
        step = np.arange(len(of)) + np.repeat(lowest - counts.cumsum() + counts, counts)
        is_first = step == steps.first[codes[of]]
        earlier = step - ~is_first
        start = np.where(step == lowest[of], begins[of], steps.clock[earlier])
        stop = np.minimum(ends[of], steps.clock[step])
        shares = np.divide(
            stop - start, (ends - begins)[of], np.ones(len(of)), where=counts[of] > 1
        )

        # A shut well's pressure of 0 is no value to interpolate from.
        is_linear = ~(is_rate[codes[of]] | is_first | steps.is_shut[step] | steps.is_shut[earlier])
        left = steps.clock[step] - (start + stop) / 2
        length = steps.clock[step] - steps.clock[earlier]
        backwards = np.divide(left, length, np.zeros(len(of)), where=is_linear)

        weights = np.r_[shares * backwards, shares * (1 - backwards), np.ones(len(others))]
        columns = np.r_[steps.columns[earlier], steps.columns[step], after[others]]
        where, shape = (np.r_[rows[of], rows[of], others], columns), (len(after), len(steps.clock))
        (matrix := sparse.csr_array((weights, where), shape)).eliminate_zeros()
        return matrix
