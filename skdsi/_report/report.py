"""What a report says of a forecast, and the writing of its page."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from importlib.resources import files
from inspect import getmembers, isfunction
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from skdsi._data.ensembles.times import describe_time
from skdsi._report import discrepancy, wording
from skdsi._report.chart_data import chart_data
from skdsi._report.doubts import Doubt, Review
from skdsi._report.headline import Headline, companions, find_headline
from skdsi._report.limits import sort_limits
from skdsi._report.map_data import MapSheet, sheet_of_new_wells
from skdsi._report.observation_data import WRITTEN_ROWS, observation_data
from skdsi._report.outlook import Outlook, main_outlooks, outlooks_of, series_checks
from skdsi._report.routine import CasesSheet, ChangeSheet, ReservesSheet
from skdsi._results.posterior import Posterior
from skdsi._support.findings import Finding
from skdsi._version import __version__
from skdsi._views import panels, tables
from skdsi._views.maps import MapView, NewWells, plan_of
from skdsi._views.posterior import PosteriorView
from skdsi.diagnostics._parameters import by_strength, influence_on
from skdsi.exceptions import InputError
from skdsi.io._files import check_free, drafting

_SCORES = ("misfit", "skill", "backtest")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("skdsi._report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
_TEMPLATES.filters.update(getmembers(wording, isfunction), describe_time=describe_time)
_TEMPLATES.tests.update(finite=math.isfinite, missing=pd.isna)
_TEMPLATES.globals.update(
    static=lambda name: (files("skdsi._report") / "static" / name).read_text(encoding="utf-8"),
    amount=discrepancy.amount,
    remedy=discrepancy.remedy,
    by_strength=by_strength,
    sheet_of_new_wells=sheet_of_new_wells,
    panels=panels,
    nan=math.nan,
    NOTHING=wording.NOTHING,
    NOMINAL_COVERAGE=tables.NOMINAL_COVERAGE,
    version=__version__,
)


def write_report(
    posterior: Posterior,
    path: str | os.PathLike[str],
    *,
    calibration: pd.DataFrame | None = None,
    backtest: pd.DataFrame | None = None,
    reserves: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    change: Any = None,
    cases: pd.DataFrame | None = None,
    title: str | None = None,
    headline: Any = None,
    limits: Iterable[str] = (),
    wells: Any = None,
    notes: Iterable[object] = (),
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a forecast as one HTML file that works offline.

    It opens with the headline, which is one forecast quantity beside its prior. The chances of
    passing limits and any reasons for doubt come next, and then any reserves, change, cases and
    maps. The rest has interactive charts and a table of every series, the parameters, the
    discrepancy, the checks and every observation. The file holds percentiles and a few samples.

    Parameters
    ----------
    posterior : Posterior
        From a sampler's ``assimilate``.
    path : path
        The file, which appears only once it is complete. Missing folders are made.
    calibration : DataFrame, optional
        The table from :func:`skdsi.diagnostics.calibration`.
    backtest : DataFrame, optional
        The table from :func:`skdsi.diagnostics.backtest`.
    reserves : DataFrame or list of them, optional
        Tables from :meth:`skdsi.Posterior.reserves`. Of one by year, the total is shown.
    change : optional
        What :func:`skdsi.diagnostics.explain_change` returns.
    cases : DataFrame, optional
        The table from :func:`skdsi.diagnostics.select_cases`.
    title : str, optional
        The heading of the page.
    headline : str, optional
        The series to open with, at its last time. By default it is a net present value from
        :meth:`skdsi.Posterior.with_discounted_sum`, or else the oil or gas still to come, or else a
        series that is not in conflict. The value and the volume stand beside any other headline.
    limits : list of str, default=()
        Limits to give the chances of, such as ``"WWPR:P1>50"``. One that names a map, as
        ``"drawdown>2"`` may, gives the chance in each cell and the area that is past it.
    wells : DataFrame or dict, optional
        The wells to mark on the maps, as for :func:`plot_map`.
    notes : list of str or warnings, default=()
        Further reasons for doubt, such as a reader's warnings. The posterior brings its own.
        A warning of something that the report finds by itself is not repeated, and one on how
        the input was read goes to the end. Any other text is shown as it is.
    settings : dict, optional
        Settings, seed and versions to record at the end. It may be nested.
    overwrite : bool, default=False
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the file exists or cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skdsi import ESMDARegressor, datasets, plotting
    >>> data = datasets.load_anticline()
    >>> posterior = ESMDARegressor(random_state=0).fit(data.priors).assimilate(data.observations)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     plotting.write_report(posterior, path, title="Anticline")
    ...     "<h1>Anticline</h1>" in path.read_text(encoding="utf-8")
    True
    """
    routine = {"reserves": reserves, "change": change, "cases": cases}
    report = Report(posterior, calibration, backtest, headline, limits, notes, wells, **routine)
    report.write(path, title, settings, overwrite)


class Report:
    """The arguments are those of `write_report`. Each answer is computed when it is first read."""

    def __init__(
        self,
        posterior: Posterior,
        calibration: pd.DataFrame | None = None,
        backtest: pd.DataFrame | None = None,
        headline: Any = None,
        limits: Iterable[str] = (),
        notes: Iterable[object] = (),
        wells: Any = None,
        reserves: Any = None,
        change: Any = None,
        cases: Any = None,
    ) -> None:
        self._posterior, self.view = posterior, PosteriorView(posterior)
        self._calibration = None if calibration is None else tables.CalibrationVerdict(calibration)
        self._backtest = None if backtest is None else tables.BacktestVerdict(backtest)
        self._checks = series_checks(self.view, self._calibration, self._backtest)
        self._chosen, self._wells = headline, wells
        self._limits, self._of_maps = sort_limits(_listed(limits), posterior.maps, self.view)
        self.new_wells: NewWells | None = None
        self._findings = _distinct([*map(Finding.of, _listed(notes)), *posterior._findings])
        given = reserves if isinstance(reserves, list | tuple | None) else [reserves]
        self.reserves = [ReservesSheet(each, posterior._layout) for each in given or ()]
        self.change = None if change is None else ChangeSheet(change)
        self.cases = None if cases is None else CasesSheet(cases)
        # These say nothing against the forecast, and have their place in those sections.
        told = {"groups": self.reserves, "no-suitable-member": self.cases}
        self._findings = [each for each in self._findings if not told.get(each.code)]

    @cached_property
    def headline(self) -> Headline:
        return find_headline(self.view, self._chosen)

    @cached_property
    def chances(self) -> dict[str, pd.DataFrame]:
        """The table of each limit after the history, under a name such as "WWPR:P1 above 50"."""
        found, posterior = {}, self._posterior
        for series, limit in self._limits:
            table = posterior.chance(series, **limit.keywords, after=posterior.history_end)
            found[f"{series} {limit.side} {wording.exact(limit.value)}"] = table
        return found

    @cached_property
    def maps(self) -> list[MapView]:
        return [
            MapView(each, self._of_maps[name], self._wells)
            for name, each in self._posterior.maps.items()
            if name not in self._undrawn
        ]

    @cached_property
    def _undrawn(self) -> dict[Any, str]:
        """The reason for each map that has no plan. The rest of the report stands without it."""
        reasons = {}
        for name, each in self._posterior.maps.items():
            try:
                panels.Ground(plan_of(each._grid))
            except InputError as error:
                reasons[name] = str(error)
        return reasons

    @cached_property
    def influence(self) -> pd.DataFrame | None:
        """That of each parameter on the headline, or None if there are none that vary."""
        return found if (found := self._influence) is not None and len(found) else None

    @cached_property
    def _influence(self) -> pd.DataFrame | None:
        if (posterior := self._posterior)._parameters is None:
            return None
        values = map(self.headline.of, (posterior._prior, posterior._samples))
        return influence_on(posterior, *values)

    @cached_property
    def review(self) -> Review:
        evidence = self._outlooks, self._calibration, self._backtest, self._checks, self._findings
        return Review(self._posterior, self.view, self.headline, *evidence)

    @property
    def doubts(self) -> list[Doubt]:
        return self.review.doubts

    @cached_property
    def _outlooks(self) -> list[Outlook]:
        return outlooks_of(self.view)

    def write(
        self,
        path: str | os.PathLike[str],
        title: str | None = None,
        settings: Mapping[str, Any] | None = None,
        overwrite: bool = False,
    ) -> None:
        if not isinstance(settings, Mapping | None):
            raise InputError(f"`settings` must be a dict, not {type(settings).__name__}.")
        target = Path(os.path.expanduser(path))
        check_free(target, overwrite)
        page = _TEMPLATES.get_template("report.html").render(
            self._contents(), title=title, settings=list(_flattened(settings or {}))
        )
        with drafting(target, overwrite) as draft:
            # A path in a note or a setting can hold bytes that are not text.
            draft.write_bytes(page.encode("utf-8", errors="replace"))

    def _contents(self) -> dict[str, Any]:
        """The names that the templates read."""
        view, outlooks, found = self.view, self._outlooks, self._posterior.discrepancy
        main = main_outlooks(view, outlooks)
        observations = tables.sorted_by_status(view.observations)
        return {
            "view": view,
            "diagnostics": view.diagnostics,
            "headline": self.headline,
            "companions": companions(view, self.headline),
            "chances": self.chances,
            "reserves": self.reserves,
            "change": self.change,
            "cases": self.cases,
            "maps": [MapSheet(each, len(self.maps)) for each in self.maps],
            "undrawn": self._undrawn,
            "new_wells": self.new_wells,
            "influence": self._influence,
            "doubts": self.doubts,
            "notes": [each.text for each in self._findings if each.harmless],
            "calibration": self._calibration,
            "backtest": self._backtest,
            "checks": self._checks,
            # A check that was not run has no column.
            "scores": [key for key in _SCORES if any(key in own for own in self._checks.values())],
            # The main series come first.
            "outlooks": {each.profile.series: each for each in main + outlooks},
            "ends_differ": len({each.profile.end for each in outlooks} - {None}) > 1,
            "observations": observations,
            "written_observations": observations[:WRITTEN_ROWS],
            "by_status": dict(list(observations.groupby("status", sort=False))),
            "review": self.review,
            "discrepancy": found,
            "wrong": discrepancy.wrong_series(view, found),
            "chart_data": chart_data(view, outlooks, main)
            | {"moreObservations": observation_data(observations[WRITTEN_ROWS:], outlooks)},
        }


def _listed(items: Iterable[Any]) -> list[Any]:
    return [items] if isinstance(items, str) else list(items)


def _distinct(findings: list[Finding]) -> list[Finding]:
    """One for each text. A plain note that has the text of a finding is that finding."""
    coded = {each.text: each for each in findings if each.code != "note"}
    return list(({each.text: each for each in findings if each.text} | coded).values())


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is None or isinstance(value, bool | list | tuple):
            yield f"{prefix}{name}", json.dumps(value, default=str, ensure_ascii=False)
        else:
            yield f"{prefix}{name}", str(value)
