"""Where a new well would narrow a forecast most."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skdsi._data.ensembles.times import (
    describe_time,
    on_clock,
    read_duration,
    read_time,
    read_times,
)
from skdsi._data.ensembles.units import conversion
from skdsi._maps.forecast import CellSampler
from skdsi._maps.grid import Grid
from skdsi._maps.map import Map
from skdsi._numerics.arrays import Array
from skdsi._results.derived import forecast_values
from skdsi._results.posterior import Posterior
from skdsi._support.checks import check_count, require_memory
from skdsi._support.findings import warns
from skdsi._support.messages import listing, option
from skdsi._support.progress import one_thread
from skdsi.diagnostics._site_search import N_FOLDS, search_sites
from skdsi.exceptions import InputError

_DAYS_IN_A_MONTH = 365.25 / 12
# A well's history is told by this many of its principal components.
_MOST_SIGNALS = 4


@warns
def site_worth(
    posterior: Posterior,
    measured: str | Map,
    forecast: Any,
    *,
    noise: float,
    period: tuple[Any, Any] | None = None,
    every: Any = None,
    n_sites: int = 3,
    allowed: Any = None,
) -> Bunch:
    """Map how much a new well in each cell would narrow a forecast, and choose the best sites.

    The worth is the share of the forecast's present variance that the well's observations would
    remove, by the best linear estimate from the posterior's samples. It allows for chance
    correlations among the samples, so a map that tells nothing is worth about 0.

    Parameters
    ----------
    posterior : Posterior
        The forecast from the existing observations, with at least 20 samples.
    measured : str or Map
        The map of what the well would measure, such as the head, by its name. Or a part of it, such
        as ``posterior.maps["head"].sel(layer=2)``. A map with no axis ``time`` is observed once.
    forecast : label, str, list, array-like or callable
        What you want to know: an entry such as ``("baseflow", "2026-01-01")``, a number for each
        sample such as :meth:`skdsi.Map.area` gives, or a function that maps the samples to such
        numbers. With several entries or columns, their variances are added up.
    noise : float
        The error of one observation, as a standard deviation in the map's unit. Errors are
        independent.
    period : (time, time), optional
        The times of the well's first observation and of its latest. By default, all of the map's
        times after the existing observations. The map is interpolated linearly between its times.
    every : float or timedelta, optional
        The time between observations, in days if the times are dates. By default, a month.
    n_sites : int, default=3
        How many sites to choose. Each is the site that adds most to those chosen before it.
    allowed : array of bool, optional
        Marks the cells in which a well may be drilled. By default, all.

    Returns
    -------
    Bunch
        With these attributes:

        map : array
            The worth of one well in each cell, from 0 to 1, with the map's axes but ``time``. It
            is NaN where no well is allowed, or no sample has a value.
        sites : DataFrame
            A row for each site, numbered from 1. It has the cell's coordinates, such as ``x``,
            ``y``, ``layer``, ``row`` and ``column``, or for a plain array its ``position``.
            ``worth`` is that of this site and those before it together, on samples that took no
            part in the choice, and ``worth_error`` is its standard error.
        readings : int
            The number of observations of each new well.
        period : (time, time) or None
            The times of the first and the last of them.

    See Also
    --------
    data_worth : The worth of entries of the series.

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import AutoSampler, diagnostics
    >>> heads = np.random.default_rng(0).standard_normal((100, 8, 12))
    >>> sampler = AutoSampler(observed=[0], noise=0.1, random_state=0)
    >>> posterior = sampler.fit(heads[:, 0, :1], maps={"head": heads}).assimilate([0.5])
    >>> at_the_spring = posterior.maps["head"][:, 3, 5]
    >>> found = diagnostics.site_worth(posterior, "head", at_the_spring, noise=0.1, n_sites=1)
    >>> found.sites.loc[1, "position"]
    (3, 5)
    """
    whole, n_sites = _map_of(posterior, measured), check_count(n_sites, "n_sites")
    if not (isinstance(noise, Real) and 0 < float(noise) < np.inf):
        raise InputError(f"The error of an observation must be a positive number, not {noise!r}.")
    target = _target(posterior, forecast, whole)
    read, grid, weights = whole, whole._grid, np.ones((1, 1))
    if grid.length_of("time"):
        period, weights = _schedule(whole, posterior, period, every)
        needed = np.flatnonzero(weights.any(axis=0))
        read, weights = whole.isel(time=needed), weights[:, needed]
        grid = whole.isel(time=0, drop=True)._grid
    elif period is not None or every is not None:
        raise InputError(
            f"The map {whole.name} has no axis `time`, so it cannot be observed over a period."
        )
    mask = grid.spread(True if allowed is None else allowed, "mask of allowed cells").ravel()
    if not np.isin(mask, (0, 1)).all():
        raise InputError("The mask of allowed cells must be True or False in each cell.")
    # However many the readings, they tell no more than one combination for each of the map's times.
    root = np.linalg.qr(weights, mode="r") / noise

    def candidates() -> Iterator[tuple[Array, Array]]:
        for block, values in read._blocks():
            values = values[: len(target)].T
            cells = np.flatnonzero(mask[block].astype(bool) & ~np.isnan(values).all(axis=(1, 2)))
            if len(cells):
                yield block.start + cells, _signals(values[cells], root)

    with one_thread():
        worth, cells, together, errors = search_sites(candidates, grid.size, target, n_sites)
    if not cells:
        raise InputError(f"The map {whole.name} has no value in any cell where a well is allowed.")
    return Bunch(
        map=replace(grid, attrs=grid.attrs | {"units": "1"}).label(worth, "worth"),
        sites=_places(grid, cells).assign(worth=together, worth_error=errors),
        readings=len(weights),
        period=period,
    )


def _map_of(posterior: Any, measured: Any) -> Map:
    if not isinstance(posterior, Posterior):
        raise InputError("Give a Posterior, from fit(priors, maps=...).assimilate(observations).")
    found = posterior.maps.get(measured) if isinstance(measured, str) else measured
    if not isinstance(found, Map):
        raise InputError(
            f"The posterior has no map {measured if isinstance(measured, str) else 'like this'}. "
            + (f"It has {listing(posterior.maps)}." if posterior.maps else "Give `maps` to fit.")
        )
    if not any(found._sampler is each._sampler for each in posterior.maps.values()):
        raise InputError(f"The map {found.name} must be this posterior's own, and not its prior.")
    return found


def _target(posterior: Posterior, forecast: Any, measured: Map) -> Array:
    """The forecast's anomalies, with a row for each sample that is of use."""
    if getattr(forecast, "ndim", 0):
        values = np.asarray(forecast)
        if len(values) != len(measured) or values.dtype.kind not in "fiub":
            raise InputError(
                f"The forecast must have a number for each of the {len(measured):,} samples, but "
                f"has the shape {values.shape} and the type {values.dtype}."
            )
    else:
        values = forecast_values(forecast, posterior._samples, posterior._layout)
    if not np.isfinite(values).all():
        raise InputError("The forecast has no value in some samples. Give one in each.")
    # Further samples repeat the members' errors, and would pass their chance off as a finding.
    count = min(len(values), len(cast(CellSampler, measured._sampler).rows))
    if count < 2 * N_FOLDS:
        raise InputError(
            f"Choosing sites needs at least {2 * N_FOLDS} runs and as many samples, not {count}."
        )
    values = values[:count].reshape(count, -1).astype(np.float64)
    if not np.ptp(values, axis=0).any():
        raise InputError("The forecast is the same in every sample, so no well can narrow it.")
    left, singular, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    return left * singular / singular[0]


def _schedule(
    measured: Map, posterior: Posterior, period: Any, every: Any
) -> tuple[tuple[Any, Any], Array]:
    """The first and last time of reading, and each reading's weights on the map's times."""
    grid = measured._grid
    clock, dated = read_times(grid.times().to_numpy())
    origin = read_time(grid.attrs.get("start"))[0]

    def label(time: float) -> Any:
        return pd.Timestamp(round(time * 86400), unit="s") if dated else float(time)

    earliest, latest = clock.min(), clock.max()
    span = f"{describe_time(label(earliest))} to {describe_time(label(latest))}"
    if period is None:
        now = on_clock(posterior.history_end, dated, origin, "The time of the last observation")
        first, last = np.fmax(now, earliest), latest
        if first > last:
            raise InputError(
                f"The map {measured.name} has the times {span}, before the last observation. A new "
                "well needs a map of later times."
            )
    else:
        if not isinstance(period, tuple | list) or len(period) != 2:
            raise InputError(f"The period must be a first and a last time, not {period!r}.")
        first, last = (on_clock(each, dated, origin, "") for each in period)
        if not earliest <= first <= last <= latest:
            raise InputError(
                f"The period from {' to '.join(map(describe_time, period))} must run forwards, "
                f"within the times of the map {measured.name}, {span}."
            )
    unit = grid.attrs.get("time_unit") or (
        None if posterior._layout.dated else posterior._layout.time_unit
    )
    day = 1.0 if dated else conversion("days", unit) if unit else None
    if day is None and not isinstance(every, Real):
        raise InputError(
            f"The times of the map {measured.name} have no known unit. Give the time between "
            f"observations as a number, with {option('every')}."
        )
    step = (
        _DAYS_IN_A_MONTH if every is None else read_duration(every, "The time between observations")
    )
    step *= 1 if isinstance(every, Real) else day or 1
    count = np.round((last - first) / step) + 1
    require_memory(8 * count * len(clock), f"Taking {count:,.0f} observations")
    times, order = np.linspace(first, last, int(count)), np.argsort(clock)
    weights = [np.interp(times, clock[order], each[order]) for each in np.eye(len(clock))]
    return (label(times[0]), label(times[-1])), np.transpose(weights)


def _signals(values: Array, root: Array) -> Array:
    """From cells' values, as (cells, times, samples), to what their readings tell, in errors."""
    values, known = values.astype(np.float64), ~np.isnan(values)
    means = np.nansum(values, axis=2, keepdims=True) / np.maximum(known.sum(2, keepdims=True), 1)
    # Where a sample is dry or inactive, the well is taken to tell nothing.
    signals = root @ np.where(known, values - means, 0)
    if len(root) <= _MOST_SIGNALS:
        return signals
    return np.linalg.eigh(signals @ signals.mT)[1][:, :, -_MOST_SIGNALS:].mT @ signals


def _places(grid: Grid, cells: list[int]) -> pd.DataFrame:
    index = pd.RangeIndex(1, len(cells) + 1, name="site")
    at = np.unravel_index(cells, grid.shape or (1,))
    along = dict(zip(grid.dims or (), at, strict=False))
    columns: dict[str, Any] = {
        name: values[tuple(along[dim] for dim in dims)]
        for name in dict.fromkeys(["x", "y", "layer", *along])
        for dims, values in [grid.coords.get(name, ((), None))]
        if values is not None
    }
    if not along or not along.keys() <= columns.keys():
        columns["position"] = list(map(tuple, np.transpose(at).tolist()))
    return pd.DataFrame(columns, index)
