"""Parameters that are a formula of the run itself: a copy of an entry, a function of one, a sum.

Tables of parameters often hold such results beside the inputs. A regression on whole runs blurs
them, so they are looked for, and the formula is applied to each sample.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy.stats import rankdata

from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.names import keyword_of
from skdsi._numerics.arrays import Array, at_most, blocks, take_columns

# A few runs are enough to find the candidates, which are then tested on all.
_FEWEST_RUNS, _MOST_RUNS, _VALUES_IN_SEARCH = 32, 128, 10**7
# With fewer, some quantity has the order of any parameter by chance.
_TOO_FEW_RUNS = 12
_CANDIDATES, _MOST_TERMS, _STRETCHES, _MOST_TIMES = 24, 8, 10, 500
# What a formula may leave unexplained, in the parameter's standard deviations. One term is allowed
# the rounding of a file. Several terms come near to almost anything, so they have to be exact.
_ROUNDED, _EXACT = 0.02, 1e-4
# How far the terms of a weighted sum may cancel, and so magnify any flaw of a sample.
_CANCELLING = 3.0
# Smooth series close in on any input term by term. A true formula is far off until its last term.
_NEEDED = 1000


@dataclass(frozen=True)
class Formula:
    """A `function` of some quantities, and what it leaves of the parameter in each run."""

    terms: list[int]
    function: Callable[[Array], Array]
    residuals: Array
    is_exact: bool = False


class Quantities:
    """Every entry and its sum over wells, their sums and integrals over time, and what each of
    these has still to gain."""

    def __init__(self, layout: Layout) -> None:
        every = layout.series_columns() if layout.timed else []
        every = [own for own in every if np.isfinite(layout.clock[own]).all()]
        kinds = defaultdict(list)
        for at, own in enumerate(every):
            name = layout.names[layout.codes[own[0]]]
            kinds[keyword_of(name), layout.clock[own].tobytes()].append(at)
        fields = [np.array([every[at] for at in own]) for own in kinds.values()]
        self._groups = [own[None] for own in every] + [own for own in fields if len(own) > 1]
        self._steps = []
        for columns in self._groups:
            clock = layout.clock[columns[0]]
            steps = np.diff(clock, prepend=np.fmin(layout.start if layout.dated else 0, clock[0]))
            self._steps.append(steps if np.ptp(steps) > 0 else None)

    def __call__(self, runs: Array) -> tuple[Array, Array, Array]:
        """The values, where each stretch of one quantity over time begins, and where each group.

        The entries are the first stretch.
        """
        groups = [[take_columns(runs, slice(None))]]
        groups += [self._of_group(runs, at) for at in range(len(self._groups))]
        parts = [part for group in groups for part in group]
        edges = np.cumsum([0, *(part.shape[1] for part in parts)])
        return np.hstack(parts), edges, edges[np.cumsum([0, *map(len, groups)])]

    def chosen(self, runs: Array, terms: Array, starts: Array) -> Array:
        """Only the `terms`, which are in rising order, given where the groups begin."""
        owners = np.searchsorted(starts, terms, "right") - 1
        parts = [take_columns(runs, terms[owners == 0])]
        for at in np.unique(owners[owners > 0]):
            parts.append(
                np.hstack(self._of_group(runs, at - 1))[:, terms[owners == at] - starts[at]]
            )
        return np.hstack(parts)

    def _of_group(self, runs: Array, at: int) -> list[Array]:
        columns, steps = self._groups[at], self._steps[at]
        total = reduce(np.add, (take_columns(runs, own) for own in columns))
        sums = [total.cumsum(axis=1)] + ([] if steps is None else [(total * steps).cumsum(axis=1)])
        to_come = [each[:, -1:] - each[:, :-1] for each in (total, *sums)]
        return [total] * (len(columns) > 1) + [each[:, 1:] for each in sums] + to_come


class Formulas:
    """What was `found` for the columns of `values`, which has a row for each of the `runs`.

    A parameter has several formulas if the runs cannot tell them apart. `turning` has the term that
    rises and falls with a parameter, if one does. That gives no formula, but a few choices.
    """

    def __init__(self, values: Array, runs: Array, layout: Layout) -> None:
        self.found: dict[int, list[Formula]] = {}
        self.turning: dict[int, int] = {}
        if len(runs) < _TOO_FEW_RUNS:
            return
        self._quantities = Quantities(layout)
        count = int(np.clip(_VALUES_IN_SEARCH // (6 * runs.shape[1]), _FEWEST_RUNS, _MOST_RUNS))
        rows = np.linspace(0, len(runs) - 1, min(count, len(runs))).round().astype(np.intp)
        searched, edges, self._starts = self._quantities(runs[rows])
        ranks = _ranks(searched)
        candidates = dict(_candidates(values[rows], searched, ranks, edges))
        turning = dict(_turning(values[rows], ranks))
        terms = [at for one, many in candidates.values() for at in one + many]
        self._terms = np.unique([*terms, *turning.values()]).astype(np.intp)
        self.turning = {at: int(self._terms.searchsorted(term)) for at, term in turning.items()}
        if not len(self._terms):
            return
        self.known = known = self.terms_of(runs)
        some = _unit_columns(at_most(searched.T, 4000).T)
        rank = np.linalg.matrix_rank(some, _EXACT * np.linalg.norm(some, 2) / 100)
        for at, own in candidates.items():
            singles, summed = (np.searchsorted(self._terms, each).tolist() for each in own)
            if found := _best(values[:, at], known, singles, summed, rank):
                self.found[at] = found

    def terms_of(self, runs: Array) -> Array:
        """The quantities that the formulas' `terms` are positions in."""
        return self._quantities.chosen(runs, self._terms, self._starts)


def _unit_columns(values: Array) -> Array:
    centred = values - values[0]
    centred -= centred.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0) + np.finfo(centred.dtype).tiny
    return centred


def _ranks(values: Array) -> Array:
    """As unit columns. In blocks, since ranking takes several times the memory of its input."""
    ranks = np.empty(values.shape, np.float32)
    for block in blocks(values.shape[1], len(values)):
        ranks[:, block] = _unit_columns(rankdata(values[:, block], axis=0))
    return ranks


def _turning(values: Array, ranks: Array) -> Iterator[tuple[int, int]]:
    """Parameters whose bends explain most of the variation in some quantity's `ranks`."""
    n, width = ranks.shape
    least = max(0.5, 1 - (1e4 * width) ** (-2 / (n - 8)))
    for block in blocks(values.shape[1], 5 * width, _VALUES_IN_SEARCH):
        places = (2 * rankdata(values[:, block], axis=0).T - 1) / n - 1
        bends = np.linalg.qr(np.polynomial.legendre.legvander(places, 4))[0][..., 2:].astype(
            np.float32
        )
        shares = (
            ((bends.transpose(0, 2, 1).reshape(-1, n) @ ranks) ** 2).reshape(-1, 3, width).sum(1)
        )
        for at in np.flatnonzero(shares.max(axis=1) > least):
            if len(np.unique(places[at])) > n / 2:
                yield block.start + at, int(shares[at].argmax())


def _candidates(
    values: Array, known: Array, ranks: Array, edges: Array
) -> Iterator[tuple[int, tuple[list[int], list[int]]]]:
    """For each parameter that has any: quantities that it may be a function of, and a sum of."""
    n, width = known.shape
    units, bends = _unit_columns(known), _unit_columns(ranks**2)
    means, sizes = known.mean(axis=0), known.std(axis=0)
    # The best of `width` unrelated quantities seldom explains a larger share than this.
    chance = 1 - (100.0 * width) ** (-2 / n)
    for block in blocks(values.shape[1], 5 * width, _VALUES_IN_SEARCH):
        own = values[:, block]
        order, scaled = _ranks(own), _unit_columns(own)
        linear, curved = scaled.T @ units, (order.T @ ranks) ** 2 + (order.T @ bends) ** 2
        for at in np.flatnonzero(np.maximum(linear**2, curved).max(axis=1) > chance):
            mean, size = own[:, at].mean(), own[:, at].std()
            distances = (means - mean) ** 2 + sizes**2 - 2 * size * sizes * linear[at]
            singles = [int(distances.argmin()), int(np.abs(linear[at]).argmax())]
            if curved[at].max() > 0.5:
                singles += np.argpartition(-curved[at], min(_CANDIDATES, width) - 1)[
                    :_CANDIDATES
                ].tolist()
            period = _period(scaled[:, at], units, linear[at] ** 2, edges)
            yield block.start + at, (singles, period or _stepwise(scaled[:, at], units, chance))


def _period(target: Array, units: Array, shares: Array, edges: Array) -> list[int]:
    """Two times of one running sum that give `target` exactly. Neither need resemble it."""
    stretches = np.flatnonzero(np.diff(edges))[1:]
    best = np.maximum.reduceat(shares, edges[stretches]) if len(stretches) else np.empty(0)
    for at in stretches[np.argsort(-best)[:_STRETCHES]]:
        terms = at_most(np.arange(edges[at], edges[at + 1]), _MOST_TIMES)
        along, overlaps = target @ units[:, terms], units[:, terms].T @ units[:, terms]
        gains = (along - along[:, None] * overlaps) ** 2 / np.maximum(1 - overlaps**2, 1e-10)
        if (explained := along[:, None] ** 2 + gains).max() > 1 - _EXACT**2:
            return terms[list(divmod(explained.argmax(), len(terms)))].tolist()
    return []


def _stepwise(target: Array, units: Array, chance: float) -> list[int]:
    """Add the term that explains most of what is left, while that is more than `chance`."""

    def next_term(terms: list[int]) -> tuple[int, float, float]:
        basis = np.linalg.qr(units[:, terms])[0]
        left = target - basis @ (basis.T @ target)
        products = np.vstack([left, basis.T]) @ units
        gains = products[0] ** 2 / np.maximum(1 - (products[1:] ** 2).sum(axis=0), 1e-10)
        return int(gains.argmax()), gains.max(), left @ left

    terms: list[int] = []
    while len(terms) < _MOST_TERMS:
        term, gain, left = next_term(terms)
        if left < _EXACT**2 or gain < chance * left:
            break
        terms.append(term)
        # The first choices were compromises, such as the middle of a period for both its ends.
        for _ in range(3 * (1 < len(terms) < 5)):
            before = set(terms)
            for _ in before:
                terms = [*terms[1:], next_term(terms[1:])[0]]
            if set(terms) == before:
                break
    return terms


def _best(
    values: Array, known: Array, singles: list[int], summed: list[int], rank: int
) -> list[Formula]:
    size = values.std()

    def error(formula: Formula) -> float:
        return float(np.abs(formula.residuals).mean() / size)

    copies = [Formula([at], np.ravel, values - known[:, at], True) for at in singles]
    if error(copy := min(copies, key=error)) < _EXACT:
        return [copy]
    total = _sum(values, known, summed, rank) if summed else None
    curves = [_function_of_one(values, known, at) for at in dict.fromkeys(singles)]
    if (least := min(map(error, curves))) > _EXACT and total and total.is_exact:
        return [total]
    if least < _ROUNDED:
        return [each for each in curves if error(each) <= 2 * least + _EXACT]
    return [total] if total else []


def _linear(values: Array, terms: Array) -> tuple[Array, Callable[[Array], Array]]:
    centre, sizes = terms.mean(axis=0), terms.std(axis=0) + 1e-300
    weights = np.linalg.lstsq((terms - centre) / sizes, values - values.mean())[0] / sizes
    return weights, lambda given: values.mean() + (given - centre) @ weights


def _sum(values: Array, known: Array, terms: list[int], rank: int) -> Formula | None:
    shares = np.abs(_linear(values, known[:, terms])[0]) * known[:, terms].std(axis=0)
    is_needed = shares > _EXACT * values.std()
    if not (terms := np.compress(is_needed, terms).tolist()):
        return None
    weights, function = _linear(values, known[:, terms])
    residuals = values - function(known[:, terms])
    is_plain = len(terms) > 1 and np.allclose(np.abs(weights / weights[0]), 1, atol=10 * _EXACT)
    if not is_plain and shares.sum() > _CANCELLING * values.std():
        return None
    # As many terms as the runs have dimensions make up any input of a linear model.
    is_telling = is_plain or 1 < len(terms) < rank
    is_exact = is_telling and residuals.std() < _EXACT * values.std()
    if is_exact and not is_plain:
        fewer = (known[:, np.delete(terms, at)] for at in range(len(terms)))
        left = min((values - _linear(values, own)[1](own)).std() for own in fewer)
        is_exact = left > _NEEDED * residuals.std()
    return Formula(terms, function, residuals, bool(is_exact))


def _function_of_one(values: Array, known: Array, term: int) -> Formula:
    """A straight line, or else the curve through the runs. Each run tests that of the others."""
    line = _linear(values, known[:, [term]])[1]
    straight = Formula([term], line, values - line(known[:, [term]]), True)
    order = np.lexsort((values, known[:, term]))
    x, y = known[order, term], values[order]
    # Between a few levels, or from a few, no curve can be told from chance.
    if min(len(np.unique(x)), len(np.unique(y))) < len(x) / 2:
        return straight
    place = (x[1:-1] - x[:-2]) / np.maximum(x[2:] - x[:-2], 1e-300)
    missed = np.pad(y[1:-1] - y[:-2] - place * (y[2:] - y[:-2]), 1, "edge")
    if np.abs(straight.residuals).mean() <= 2 * np.abs(missed).mean() + _EXACT * y.std():
        return straight
    is_monotone = (np.diff(y) >= 0).all() or (np.diff(y) <= 0).all()
    return Formula([term], partial(_through, x, y), missed * (not is_monotone), True)


def _through(x: Array, y: Array, given: Array) -> Array:
    return np.interp(given[:, 0], x, y)
