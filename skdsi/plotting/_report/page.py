"""Filling the template of the report."""

import os
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd

from skdsi._results.posterior import Posterior
from skdsi._version import __version__
from skdsi.exceptions import InputError
from skdsi.io._common.atomic import check_free, drafting
from skdsi.plotting._backtest_verdict import BacktestVerdict
from skdsi.plotting._forecast import Forecast
from skdsi.plotting._report import decisions, discrepancy, history, opening, records
from skdsi.plotting._report.chart_data import chart_data
from skdsi.plotting._report.doubts import find_doubts, is_harmless
from skdsi.plotting._report.headline import find_headline
from skdsi.plotting._report.markup import Html, join
from skdsi.plotting._report.outlook import main_positions, outlooks_of
from skdsi.plotting._report.series_table import series_checks, series_table
from skdsi.plotting._tables import judged_calibration

_SCRIPTS = ("scales.js", "chart.js", "report.js")


def write_report(
    posterior: Posterior,
    path: str | os.PathLike[str],
    *,
    calibration: pd.DataFrame | None = None,
    backtest: pd.DataFrame | None = None,
    title: str | None = None,
    headline: Any = None,
    limits: Iterable[str] = (),
    notes: Iterable[str] = (),
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a forecast as one HTML file that works offline.

    It opens with one quantity beside its prior, the chances of passing limits, and any reason for
    doubt. Interactive charts and a sortable table of every series follow, then the parameters,
    where the simulator is wrong, the checks and every observation. It holds percentiles, and a few
    samples.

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
    title : str, optional
        The heading of the page.
    headline : str, optional
        The series to open with, at its last time. By default the oil or gas still to come, or
        else a series that is not in conflict.
    limits : list of str, default=()
        Limits to give the chances of, such as ``"WWPR:P1>50"``.
    notes : list of str, default=()
        Further reasons for doubt, such as the warnings of a run. A warning of something that
        the report finds by itself is not repeated, and one on how a file was read goes to the end.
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
    parts = report_parts(posterior, calibration, backtest, headline, limits, notes)[0]
    if not isinstance(settings, Mapping | None):
        raise InputError(f"`settings` must be a dict, not {type(settings).__name__}.")
    target = Path(os.path.expanduser(path))
    check_free(target, overwrite)
    fill_report(parts, target, title, settings, overwrite)


def fill_report(
    parts: Mapping[str, Any],
    target: Path,
    title: str | None,
    settings: Mapping[str, Any] | None,
    overwrite: bool = False,
) -> None:
    parts = {
        **parts,
        "title": title or "Forecast report",
        "settings": records.settings_section(settings),
        "version": __version__,
        "style": _asset("report.css"),
        "script": join(map(_asset, _SCRIPTS)),
    }
    page = Template(_asset("report.html")).substitute({k: join([v]) for k, v in parts.items()})
    with drafting(target, overwrite) as draft:
        # A path in a note or a setting can hold bytes that are not text.
        draft.write_bytes(page.encode("utf-8", errors="replace"))


def report_parts(
    posterior: Posterior,
    calibration: pd.DataFrame | None,
    backtest: pd.DataFrame | None,
    headline: Any,
    limits: Iterable[str],
    notes: Iterable[str],
) -> tuple[dict[str, Any], int]:
    """The template's parts that tell of the forecast, and the number of doubts among them."""
    forecast = Forecast(posterior)
    judged = None if calibration is None else judged_calibration(calibration)
    verdict = None if backtest is None else BacktestVerdict.of(backtest)
    diagnostics, outlooks = posterior.diagnostics, outlooks_of(forecast)
    main = main_positions(forecast, outlooks)
    notes = [notes] if isinstance(notes, str) else list(map(str, notes))
    lead, checks = find_headline(forecast, headline), series_checks(forecast, judged, verdict)
    doubts = find_doubts(forecast, diagnostics, outlooks, judged, verdict, checks, notes)
    parts = {
        "basis": opening.basis(forecast, len(outlooks)),
        "plan": decisions.plan_line(diagnostics.get("controls")),
        "headline": opening.headline_card(lead, forecast),
        "key_points": opening.key_points(lead, forecast, doubts),
        "chances": decisions.chance_section(decisions.chances_of(posterior, limits)),
        "doubts": opening.doubt_list(doubts, judged is not None, verdict is not None),
        "scenarios": opening.scenario_section(diagnostics.get("scenarios")),
        "series": series_table(forecast, outlooks, main, checks),
        "parameters": decisions.parameter_section(decisions.influence_of(posterior, lead), lead),
        "discrepancy": discrepancy.discrepancy_section(forecast, posterior.discrepancy, outlooks),
        "fit": history.fit_section(forecast, diagnostics.get("drift")),
        "backtest": history.backtest_section(verdict, outlooks),
        "statuses": records.status_options(forecast.observations),
        "observations": records.observation_table(forecast.observations, outlooks),
        "calibration": records.calibration_section(judged),
        "method": records.method_section(diagnostics.get("choice")),
        "notes": records.note_section([n for n in notes if is_harmless(n) and "font" not in n]),
        "data": chart_data(forecast, outlooks, main),
    }
    return parts, len(doubts)


def _asset(name: str) -> Html:
    return Html(files("skdsi.plotting._report").joinpath(name).read_text(encoding="utf-8"))
