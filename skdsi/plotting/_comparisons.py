"""Ensembles side by side: how their entries vary together, and what a transformer keeps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdsi._data.measurements.operator import match_entries
from skdsi._numerics.arrays import Array
from skdsi._support.findings import warns
from skdsi._views.runs import Runs, labelled_runs
from skdsi.exceptions import InputError
from skdsi.metrics import mahalanobis_distance
from skdsi.plotting import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 5000
_MOST_MEMBERS = 5
_ROUNDING = 1e-9


@warns
def plot_cross(
    ensembles: Any, x: Any, y: Any, *, truth: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw one entry against another, with a point for each run.

    Parameters
    ----------
    ensembles : dict, Posterior, DataFrame or array
        Ensembles or posteriors by label. A Posterior by itself is drawn with its prior. Of a
        large ensemble, 5,000 evenly spaced runs are drawn.
    x, y : tuple, str or int
        Each is ``(series, time)``, the name of a series with one value, or a column's position.
    truth : Series or array, optional
        One run, drawn as a star.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skdsi import datasets, plotting
    >>> priors = datasets.load_anticline().priors
    >>> end = priors["FOPT"].columns[-1]
    >>> plotting.plot_cross({"Prior": priors}, ("FOPT", end), ("FWPR", end)).get_xlabel()
    'FOPT at ... (SM3)'
    """
    labelled = labelled_runs(ensembles)
    first = next(iter(labelled.values()))
    points = {name: _pair(runs, x, y, repr(name)) for name, runs in labelled.items()}
    star = None if truth is None else _pair(Runs.of_one(truth, "`truth`", first), x, y, "`truth`")
    ax = _canvas.one_axes(ax, (5.4, 4.8))
    entries: dict[str, Any] = {}
    for name, colour in _canvas.colours(labelled).items():
        across, up = points[name][:, :: -(-points[name].shape[1] // _MOST_POINTS)]
        entries[name] = ax.scatter(across, up, 12, colour, alpha=0.55, lw=0, label=name)
    if star is not None:
        entries["Truth"] = ax.scatter(
            star[0], star[1], 230, _canvas.INK, marker="*", edgecolors="white", lw=0.7
        )
    _canvas.label(ax, x=_entry_name(first, x), y=_entry_name(first, y))
    _canvas.plain_values(ax)
    _canvas.legend(ax, entries)
    return ax


def plot_correlation(
    ensembles: Any, first: Any, second: Any, *, covariance: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the correlation between two series at each time that they share.

    The line has a gap where either series has no spread, as during a shut-in.

    Parameters
    ----------
    ensembles : dict, Posterior, DataFrame or array
        Ensembles or posteriors by label. A Posterior by itself is drawn with its prior.
    first, second : str, int or slice
        The series, as for :func:`plot_bands`. One with a single value, such as a final volume,
        is compared with the other at every time.
    covariance : bool, default=False
        Draw the covariance instead.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skdsi import datasets, plotting
    >>> priors = datasets.load_anticline().priors
    >>> plotting.plot_correlation({"Prior": priors}, "WOPR:P1", "WWPR:P1").get_title()
    'WOPR:P1 and WWPR:P1'
    """
    lines = {}
    for name, runs in labelled_runs(ensembles).items():
        try:
            one, other = runs.find_one(first), runs.find_one(second)
        except InputError as error:
            raise InputError(f"In {name!r}: {error}") from None
        if len(runs.matrix) < 2:
            raise InputError(f"{name!r} has one run, but a correlation needs several.")
        left, right = runs.values(one), runs.values(other)
        along = other if one.is_scalar else one
        clock = along.clock
        if not (one.is_scalar or other.is_scalar):
            # Slices of a flat array have no times, and are paired from their starts.
            shift = one.clock[0] - other.clock[0] if one.axis == "Column" else 0.0
            clock, ours, theirs = np.intersect1d(clock, other.clock + shift, return_indices=True)
            if not len(clock):
                raise InputError(f"{one.name} and {other.name} share no time. Resample them.")
            left, right = left[:, ours], right[:, theirs]
        at = np.zeros(1) if along.is_scalar else along.positions(clock)
        lines[name] = at, _covariation(left, right, covariance)

    ax = _canvas.one_axes(ax)
    ax.axhline(0, color=_canvas.PRIOR, lw=0.8)
    marker = "o" if len(clock) < 3 else ""
    entries = {
        name: ax.plot(*lines[name], color=colour, marker=marker, label=name)[0]
        for name, colour in _canvas.colours(lines).items()
    }
    if along.is_scalar:
        ax.set_xticks([])
    if not covariance:
        ax.set_ylim(-1.05, 1.05)
    unit = f"{one.unit} \N{MULTIPLICATION SIGN} {other.unit}" if one.unit and other.unit else ""
    _canvas.label(
        ax,
        title=f"{one.name} and {other.name}",
        x="" if along.is_scalar else _canvas.time_axis(ax, along),
        y=_canvas.with_unit("Covariance", unit) if covariance else "Correlation",
    )
    _canvas.legend(ax, entries)
    return ax


def plot_mahalanobis(
    ensembles: Any, reference: Any, *, energy: float = 0.99, ax: Axes | None = None
) -> Axes:
    """Draw the CDF of each ensemble's Mahalanobis distances to a reference posterior.

    Good samples follow the reference's own line. Those to its right are too wide, shifted or
    wrongly correlated, and those to its left too narrow.

    Parameters
    ----------
    ensembles : dict, Posterior, DataFrame or array
        Ensembles or posteriors by label. A Posterior by itself is drawn with its prior.
    reference : DataFrame, array or Posterior
        Samples of the reference posterior. Its entries are the ones compared.
    energy : float, default=0.99
        The share of the reference's variance whose principal components count.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    skdsi.metrics.mahalanobis_distance, skdsi.metrics.mahalanobis_gap

    Examples
    --------
    >>> import numpy as np
    >>> from skdsi import plotting
    >>> reference, samples = np.random.default_rng(0).standard_normal((2, 200, 5))
    >>> ax = plotting.plot_mahalanobis({"Right": samples, "Too wide": 2 * samples}, reference)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Right', 'Too wide', 'Reference']
    """
    labelled = labelled_runs(ensembles)
    exact = Runs.of(reference, "`reference`", next(iter(labelled.values())))
    target = exact.layout.restore(exact.matrix)
    distances = {
        name: np.sort(mahalanobis_distance(runs.layout.restore(runs.matrix), target, energy))
        for name, runs in (labelled | {"Reference": labelled.get("Reference", exact)}).items()
    }
    ax = _canvas.one_axes(ax)
    entries = {}
    for name, colour in _canvas.colours(distances).items():
        ordered = distances[name]
        (entries[name],) = ax.step(
            np.r_[ordered[0], ordered],
            np.linspace(0, 1, len(ordered) + 1),
            where="post",
            color=colour,
            linestyle="--" if name == "Reference" else "-",
            label=name,
        )
    # A few far runs of a prior would otherwise squeeze the curves that matter against the axis.
    ax.set_xlim(0, 1.05 * max(np.percentile(each, 98) for each in distances.values()))
    _canvas.label(ax, x="Mahalanobis distance to the reference", y="Share of samples")
    _canvas.legend(ax, entries, loc="lower right")
    return ax


def plot_reconstruction(
    transformer: Any, members: Any, series: Any, *, ax: Axes | None = None
) -> Axes:
    """Draw runs beside their reconstructions, after a transformer has encoded and decoded them.

    Parameters
    ----------
    transformer : transformer
        Anything fitted that has ``transform`` and ``inverse_transform``.
    members : DataFrame or array
        The first five are drawn. Those that the transformer has not seen are the fair test.
    series : str, int or slice
        The series to show, as for :func:`plot_bands`.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skdsi import PCAHistogramTransformer, datasets, plotting
    >>> data = datasets.load_anticline()
    >>> transformer = PCAHistogramTransformer(n_components=10).fit(data.priors[:100])
    >>> len(plotting.plot_reconstruction(transformer, data.truths[:3], "WWPR:P1").lines)
    6
    """
    from matplotlib.lines import Line2D

    if not (hasattr(transformer, "transform") and hasattr(transformer, "inverse_transform")):
        raise InputError(
            f"{type(transformer).__name__} cannot encode and decode. Give a fitted transformer, "
            "such as a sampler's `transformer_`."
        )
    runs = Runs.of(members, "`members`")
    profile = runs.find_one(series)
    is_frame = isinstance(members, pd.DataFrame)
    shown = members.iloc[:_MOST_MEMBERS] if is_frame else runs.matrix[:_MOST_MEMBERS]
    decoded = Runs.of(transformer.inverse_transform(transformer.transform(shown)), "It", runs)
    originals = runs.matrix[:_MOST_MEMBERS, profile.columns]
    rebuilt = decoded.values(decoded.counterpart(profile) or profile)

    ax = _canvas.one_axes(ax)
    solid: dict[str, Any] = {"lw": 2.6, "alpha": 0.4}
    dashed: dict[str, Any] = {"lw": 1.3, "linestyle": "--"}
    if profile.is_scalar:
        solid |= {"marker": "o", "markersize": 10, "linestyle": ""}
        dashed |= {"marker": "x", "linestyle": ""}
    for row, colour in enumerate(_canvas.colours(map(str, range(len(originals)))).values()):
        at = np.array([row]) if profile.is_scalar else profile.positions()
        ax.plot(at, originals[row], color=colour, **solid)
        ax.plot(at, rebuilt[row], color=colour, **dashed)
    if profile.is_scalar:
        ax.set_xticks(range(len(originals)))
    _canvas.label_profile(ax, profile, "Run")
    styles = {"Run": solid, "Reconstruction": dashed}
    _canvas.legend(ax, {k: Line2D([], [], color=_canvas.INK, **v) for k, v in styles.items()})
    return ax


def _pair(runs: Runs, x: Any, y: Any, role: str) -> Array:
    pair = [match_entries([each], runs.layout, drop_unmatched=True) for each in (x, y)]
    for entry in pair:
        if entry.unmatched:
            raise InputError(f"In {role}: {entry.describe(0)} {entry.unmatched[0]}")
    return np.array([entry(runs.matrix)[:, 0] for entry in pair])


def _entry_name(runs: Runs, entry: Any) -> str:
    match = match_entries([entry], runs.layout)
    profile = runs.find_one([runs.layout.names[match.series[0]]])
    name = match.describe(0)
    if runs.layout.form == "cube" and match.labels is not None:
        name = f"series {name}"
    return _canvas.with_unit(name, profile.unit)


def _covariation(left: Array, right: Array, covariance: bool) -> Array:
    # Subtracting a run first leaves constant columns with no spread at all.
    left, right = (shifted - shifted.mean(axis=0) for shifted in (left - left[0], right - right[0]))
    product = (left * right).sum(axis=0)
    if covariance:
        return product / (len(left) - 1)
    return product / (_spread(left) * _spread(right))


def _spread(anomalies: Array) -> Array:
    """NaN where a series only holds a simulator's rounding, whose correlation means nothing."""
    spread = np.linalg.norm(anomalies, axis=0)
    return np.where(spread > _ROUNDING * spread.max(), spread, np.nan)
