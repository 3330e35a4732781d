"""The result of conditioning on one set of observations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._maps.map import Map
from skdsi._numerics.arrays import Array
from skdsi._numerics.moments import check_levels, column_moments, column_percentiles
from skdsi._results import derived
from skdsi._results.by_series import DISCREPANCY_COLUMNS, fit_of_table
from skdsi._results.reserves import reserves_table, well_volumes
from skdsi._results.terms import record_terms
from skdsi._results.volumes import (
    common_unit,
    cumulative_unit,
    flow_weights,
    guessed_start,
    volume_unit,
)
from skdsi._support.findings import Finding, notify, warns
from skdsi._support.persistence import Versioned
from skdsi.exceptions import InputError


@dataclass(eq=False, repr=False)
class Posterior(Versioned):
    """Posterior samples, with their percentiles, derived quantities and diagnostics.

    A sampler's ``assimilate`` makes one. Each sample is one possible future, and together they are
    the forecast. P10 is the 10th percentile, the low value; reserves reports use the opposite
    convention.

    Attributes
    ----------
    observations : DataFrame
        A row for each observation: ``series``, ``time``, ``value``, ``error``, a ``status``
        ("used", "conflict", "outlier", "downtime", "no spread" or "missing"; "limit" for an
        inequality), a ``note``, and the prior's and the posterior's P10, P50 and P90 there. A
        conflict is an observation that no run comes near, and it is still used. An outlier is set
        aside as a gross error, and is not used. An observation in downtime counts only towards the
        share of the time that the well flows. With a transformer, ``widened_error`` is the error
        plus an allowance for the detail that the transformer loses. Observations that are more
        frequent than the report steps have the status and percentiles of their step's mean. If some
        rates are means over several steps, ``period`` gives their length of time.
    diagnostics : dict
        ``conflict`` says whether the prior fails to explain the observations, singly or together,
        and ``conflict_p_value`` is that of the joint test. ``collapsed`` says whether there are too
        many observations for the number of runs, so that the bands are too narrow.
        ``dropped_members`` maps the name of each run that was left out to the reason. With
        scenarios, ``scenarios`` is a table of their prior and posterior probabilities, and
        ``sample_scenarios`` labels the samples. ``controls`` is the plan, if there is one. Samplers
        add their own.

    Examples
    --------
    >>> from skdsi import HybridSampler
    >>> from skdsi.datasets import load_anticline
    >>> data = load_anticline()
    >>> posterior = HybridSampler(random_state=0).fit(data.priors).assimilate(data.observations)
    >>> posterior = posterior.with_water_cut("FWCT", water="WWPR:*", oil="WOPR:*")
    >>> table = posterior.percentiles()
    >>> list(table.columns)
    ['series', 'time', 'p10', 'p50', 'p90']
    >>> bool(table.query("series == 'FWCT'")["p90"].between(0, 1).all())
    True
    """

    _samples: Array
    _prior: Array
    _layout: Layout
    observations: pd.DataFrame
    diagnostics: dict[str, Any]
    _members: Array | None
    # Older formats lack some of these. The parameters are the members' and the samples'.
    _fit: dict[str, Array] | None = None
    _stated_prior: Array | None = None
    _parameters: tuple[pd.DataFrame, pd.DataFrame] | None = None
    _discrepancy: pd.DataFrame | None = None
    _findings: tuple[Finding, ...] = ()
    _step_means: pd.DataFrame | None = None
    _maps: dict[str, Map] | None = None

    def __repr__(self) -> str:
        return (
            f"<Posterior: {len(self._samples)} samples of {self._layout.n_columns} entries, "
            f"given {len(self.observations)} observations>"
        )

    @property
    def samples(self) -> Any:
        """The samples, in the form of the priors."""
        return self._layout.restore(self._samples, pd.RangeIndex(len(self._samples), name="sample"))

    @property
    def prior(self) -> Any:
        """The runs that were used, in the form they came in."""
        view = self._prior.view()
        view.flags.writeable = False
        return self._layout.restore(view, self._members)

    @property
    def _shown_prior(self) -> Array:
        """Runs that stand for the prior, with any scenario probabilities and model error."""
        return self._prior if self._stated_prior is None else self._stated_prior

    @property
    def compared(self) -> pd.DataFrame:
        """The table of ``observations``, as they were compared with the runs.

        Observations that are more frequent than the report steps share a row for each step, which
        holds their mean and its error. Without such observations, the two tables are the same.
        """
        return self.observations if self._step_means is None else self._step_means

    @property
    def history_fit(self) -> pd.DataFrame:
        """How closely the forecast follows the history of each observed series.

        A row for each ``series``, with its number of observations in ``readings``. ``misfit`` is
        the root mean square of their distance from P50, with each distance divided by the
        observation's error. It is near 1 for a good fit. ``missed`` is True where the misfit is
        larger than the errors can explain. Outliers and downtime do not count.
        """
        return pd.DataFrame(self._fit or fit_of_table(self.observations))

    @property
    def discrepancy(self) -> pd.DataFrame:
        """How each measured series differs from its simulation; empty unless ``discrepancy=True``.

        A row for each ``series``. ``simulated`` is the simulation's mean over the history, and
        ``bias`` is how far the real field lay above it, not counting downtime. ``size`` is the
        standard deviation of the gap about that bias. All three are in the unit of the series.
        ``memory`` is the time over which the gap's correlation falls to 1/e, in days if the times
        are dates. ``share`` is the part of the forecast's variance that would be left if the
        simulation were known exactly. ``uptime`` is the part of its rate that a well delivered in
        the history.
        """
        if self._discrepancy is None:
            return pd.DataFrame(columns=DISCREPANCY_COLUMNS, dtype=float)
        return self._discrepancy.copy()

    @property
    def history_end(self) -> Any:
        """The time of the last observation, or None if no observation has a time."""
        times = self.observations.loc[self.observations["status"] != "missing", "time"].dropna()
        distinct = times.nlargest(1) if times.dtype.kind in "fiM" else times.unique()
        clocks = [self._layout.clock_of(time) for time in distinct]
        return self._layout.label(max(clocks)) if clocks else None

    @property
    def parameters(self) -> pd.DataFrame:
        """The model parameters that go with each sample, if `fit` was given those of the runs.

        They stay within the range of the runs' values. :func:`skdsi.io.write_parameters` writes
        them for a confirming run.
        """
        if self._parameters is None:
            raise _NoParametersError(
                "There are no parameters. Give those of the runs with fit(priors, "
                "parameters=table)."
            )
        return self._parameters[1].copy()

    @property
    def maps(self) -> dict[str, Map]:
        """A :class:`Map` for each map that ``fit`` was given, with samples in the same order."""
        return dict(self._maps or {})

    def chance(
        self, series: Any, *, above: Any = None, below: Any = None, after: Any = None
    ) -> pd.DataFrame:
        """Return the chance that a quantity is past a limit at each time, and has been by then.

        Parameters
        ----------
        series : str or list
            Names or patterns. With several series, the limit is passed when any one of them passes
            it.
        above, below : float, optional
            The limit. With both, a value passes when it is outside the range between them.
        after : date or number, optional
            Count only later times, such as those after :attr:`history_end`.

        Returns
        -------
        DataFrame
            A row for each ``time``, with ``chance``, ``ever``, ``prior_chance`` and ``prior_ever``.
            ``chance`` is that of being past the limit at that time, and ``ever`` that of having
            passed it by then. The last ``ever`` is the chance that the limit is passed at all.
        """
        table = {}
        for prefix, runs in (("", self._samples), ("prior_", self._shown_prior)):
            columns, passes = derived.passing(runs, self._layout, series, (above, below), after)
            table[f"{prefix}chance"] = passes.mean(axis=0)
            table[f"{prefix}ever"] = np.logical_or.accumulate(passes, axis=1).mean(axis=0)
        return pd.DataFrame({"time": self._layout.times[columns], **table})

    def first_passage(
        self, series: Any, *, above: Any = None, below: Any = None, after: Any = None
    ) -> pd.Series:
        """Return the first time at which each sample is past a limit, as at water breakthrough.

        Parameters
        ----------
        series, above, below, after
            As for :meth:`chance`.

        Returns
        -------
        Series
            One of the ensemble's times for each sample, or NaT or NaN for never. pandas'
            ``quantile`` would skip the samples that never pass, so take percentiles from the
            ``ever`` of :meth:`chance`.
        """
        layout = self._layout
        columns, passes = derived.passing(self._samples, layout, series, (above, below), after)
        times = pd.Series(layout.times[columns[passes.argmax(axis=1)]], name="time")
        return times.where(passes.any(axis=1)).rename_axis("sample")

    def to_frame(self, prior: bool = False) -> pd.DataFrame:
        """Return the samples as a DataFrame, whatever form the priors had.

        :func:`skdsi.io.write_ensemble` exports it to CSV, Parquet, xlsx, FMU or PEST++.

        Parameters
        ----------
        prior : bool, default=False
            Return the runs of the prior instead.

        Returns
        -------
        DataFrame
            A row for each sample. The columns are ``(series, time)``, or plain names or
            positions if the ensemble has no times.
        """
        return self._as_frame(self.prior if prior else self.samples, None if prior else "sample")

    def _as_frame(self, runs: Any, index_name: str | None = None) -> pd.DataFrame:
        if isinstance(runs, pd.DataFrame):
            return runs
        columns = self._layout.entries() if self._layout.form == "cube" else None
        frame = pd.DataFrame(runs.reshape(len(runs), -1), columns=columns, copy=False)
        return frame.rename_axis(index_name)

    @warns
    def percentiles(self, levels: Sequence[float] = (10, 50, 90)) -> pd.DataFrame:
        """Return percentiles of every entry.

        Parameters
        ----------
        levels : sequence of float, default=(10, 50, 90)
            Between 0 and 100.

        Returns
        -------
        DataFrame
            A row for each entry, with the columns ``series``, ``time``, ``p10`` and so on.
        """
        return self._layout.entries().to_frame(index=False).assign(**_named(self._samples, levels))

    def summary(self) -> pd.DataFrame:
        """Return :meth:`percentiles` with the mean and standard deviation, and the prior's too.

        Returns
        -------
        DataFrame
            The columns are ``series``, ``time``, ``p10``, ``p50``, ``p90``, ``mean``, ``std``,
            ``prior_p10``, ``prior_p50``, ``prior_p90`` and ``unit``. The prior's allow for the
            scenarios' probabilities, and for a model error that covers the forecast.
        """
        table = self.percentiles()
        table["mean"], table["std"] = column_moments(self._samples)
        table = table.assign(**_named(self._shown_prior, (10, 50, 90), "prior_"))
        units = self._layout.attrs.get("units", {})
        return table.assign(unit=[units.get(series) or "" for series in table["series"]])

    def derive(
        self, name: str, function: Callable[[pd.DataFrame], Any], unit: str | None = None
    ) -> "Posterior":
        """Add a quantity that is computed from each sample, and from each run of the prior.

        Parameters
        ----------
        name : str
            The name of the new series.
        function : callable
            Takes runs as :meth:`to_frame` gives them. Returns a DataFrame with a column for each
            time, as ``runs["WOPR:P1"] + runs["WWPR:P1"]`` is, or one number for each run.
        unit : str, optional
            Shown in tables and figures.

        Returns
        -------
        Posterior
            A new one, whose samples are a DataFrame that includes the quantity.
        """
        return self._with(lambda runs: {name: function(runs.copy())}, {name: unit})

    def _with(
        self, quantities: Callable[[pd.DataFrame], dict[str, Any]], units: Mapping[str, str | None]
    ) -> "Posterior":
        frames = [self.to_frame(), self.to_frame(prior=True)]
        if self._stated_prior is not None:
            frames.append(self._as_frame(self._layout.restore(self._stated_prior)))
        samples, prior, *stated = (derived.append(runs, quantities(runs), units) for runs in frames)
        layout = Layout.of(samples, samples.shape)
        layout.counts_steps = self._layout.counts_steps
        runs = replace(self, _samples=samples.to_numpy(), _prior=prior.to_numpy(), _layout=layout)
        return replace(runs, _stated_prior=stated[0].to_numpy()) if stated else runs

    def _with_each(
        self, name: str, function: Callable[..., Any], unit: Callable[..., Any], *selections: Any
    ) -> "Posterior":
        """`function` and `unit` take the layout, and a new series' part of each selection."""
        parts = derived.for_each_well(name, layout := self._layout, *selections).items()
        return self._with(
            lambda runs: {each: function(runs, layout, *own) for each, own in parts},
            {each: unit(layout, *own) for each, own in parts},
        )

    def with_sum(self, name: str, series: Any) -> "Posterior":
        """Add the sum of some series, such as a field total.

        Parameters
        ----------
        name : str
            The name of the new series. ``"WLPR:*"`` makes a sum for each well.
        series : str or list
            Names, or patterns such as ``"WOPR:*"``. The series must share their times.

        Returns
        -------
        Posterior
        """
        return self._with_each(name, derived.total, common_unit, series)

    def with_water_cut(self, name: str, water: Any, oil: Any) -> "Posterior":
        """Add water / (water + oil), which is 0 where nothing flows.

        Parameters
        ----------
        name : str
            The name of the new series. ``"WWCT:*"`` makes one for each well.
        water, oil : str or list
            The rates, as names or patterns. Several are summed. All must be in one unit.

        Returns
        -------
        Posterior
        """
        return self._with_each(name, derived.water_cut, lambda *_: None, water, oil)

    @warns
    def with_cumulative(self, name: str, rate: Any) -> "Posterior":
        """Add the integral of a rate over time.

        A rate is taken to apply to the whole step that ends at its time, as in a simulator's
        output. Time is converted to the rate's unit if both units are known; otherwise dates count
        in days. The integral starts at time 0, or at the start of the simulations. If that is not
        known, the first step is taken to be as long as the second, with a warning. With calendar
        years for times, the first year counts in full.

        Parameters
        ----------
        name : str
            The name of the new series. ``"WOPT:*"`` makes one for each well.
        rate : str or list
            Names or patterns. Several are summed.

        Returns
        -------
        Posterior
        """
        added = self._with_each(
            name, derived.cumulative, lambda *own: cumulative_unit(*own)[0], rate
        )
        if text := guessed_start(self._layout, self._layout.find_series(rate)):
            notify("start-guessed", text, harmless=True)
        return added

    @warns
    def with_discounted_sum(
        self,
        name: str,
        prices: Any,
        rate: float = 0.0,
        *,
        after: Any = None,
        unit: str | None = None,
    ) -> "Posterior":
        """Add the value of what is still to flow, such as a net present value.

        Parameters
        ----------
        name : str
            The name of the new number.
        prices : dict, str or list
            The price of a unit of volume for each series or pattern, negative for a cost. If you
            give series without prices, the result is their volume. A series is taken to be a rate,
            unless it has the name of a total, such as ``FOPT``. Where two keys match a series, the
            more specific one is used.
        rate : float, default=0.0
            The yearly discount rate: 0.08 is 8 %. A rate of 1 or more gives a warning. Times
            without a unit are taken to be days.
        after : date or number, optional
            The time at which the sum begins, and to which it is discounted. By default,
            :attr:`history_end`.
        unit : str, optional
            Shown in tables and figures.

        Returns
        -------
        Posterior
        """
        layout, after = self._layout, self.history_end if after is None else after
        if not (is_priced := isinstance(prices, Mapping)):
            unit = unit or volume_unit(layout, prices)
            prices = dict.fromkeys(prices if isinstance(prices, list | tuple) else [prices], 1.0)
        start = np.nan if after is None else layout.clock_of(after)
        weights = flow_weights(layout, prices, rate, start)
        added = self.derive(name, lambda runs: runs.to_numpy() @ weights, unit)
        record_terms(added._layout, name, prices, rate, start, is_priced)
        return added

    @warns
    def reserves(
        self,
        series: Any,
        *,
        economic_limit: Any = None,
        volume: str = "remaining",
        groups: Any = None,
        by_year: bool = False,
        tail: bool | float | None = False,
        licence_end: Any = None,
        after: Any = None,
    ) -> pd.DataFrame:
        """Return the low, best and high volumes of each well, of groups, and of all together.

        1P is the low case, our P10, which reserves reports call P90. These are technical volumes,
        and not a classification of reserves.

        Parameters
        ----------
        series : str or list
            Rates or totals of one fluid, as names or patterns, such as ``"WOPR:*"``.
        economic_limit : float or dict, optional
            A well ends, in each sample, when its rate stays below this for good. It is in the unit
            of the rates, or per day if the series are totals. A dict gives it by well or pattern.
        volume : {"remaining", "produced", "ultimate"}, default="remaining"
            Which volume ``1P``, ``2P``, ``3P`` and ``mean`` describe. The produced volume comes
            from the observations, and the mean of the samples fills any gaps in them.
        groups : dict or DataFrame, optional
            The wells or patterns of each group, or a table with a column of wells and one or more
            columns of groups.
        by_year : bool, default=False
            Give a row for each name and year.
        tail : bool or float, default=False
            Extend each sample past the end of the runs with an Arps decline, until the economic
            limit or the end of the licence. A number is the slowest yearly decline that is allowed,
            and True stands for 0.06.
        licence_end : date or number, optional
            Production after this time is left out.
        after : date or number, optional
            Where the produced volume ends and the remaining begins. By default, the last
            observation.

        Returns
        -------
        DataFrame
            A row for each series, each group, the ``total`` of the summed samples, and the
            ``arithmetic sum`` of the wells' rows. After ``1P``, ``2P``, ``3P`` and ``mean`` come
            ``produced``, the part of it that is ``filled`` in, the ``ultimate`` 2P, the mean
            volume in the ``tail``, and the ``tail_share`` of the mean. ``attrs`` has the ``unit``,
            the assumptions, and ``notes`` to be read with the table.
        """
        volumes = well_volumes(
            self._samples,
            self._layout,
            self.observations,
            series,
            economic_limit=economic_limit,
            tail=tail,
            licence_end=licence_end,
            after=after,
            by_year=by_year,
        )
        return reserves_table(volumes, volume, groups)


class _NoParametersError(InputError, AttributeError):
    """So that tools which look at every attribute pass over it."""


def samples_of(runs: Any) -> Any:
    """Let a Posterior stand for its samples."""
    return runs.samples if isinstance(runs, Posterior) else runs


def _named(matrix: Array, levels: Sequence[float], prefix: str = "") -> dict[str, Array]:
    wanted = check_levels(levels)
    names = [f"{prefix}p{level:g}" for level in wanted]
    return dict(zip(names, column_percentiles(matrix, wanted), strict=True))
