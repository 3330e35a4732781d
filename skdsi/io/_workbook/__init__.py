"""One Excel workbook of a forecast, for a reader who runs nothing."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi._results.posterior import Posterior
from skdsi._support.checks import require
from skdsi._support.findings import Finding
from skdsi._support.messages import counted
from skdsi.exceptions import InputError
from skdsi.io._files import check_free, drafting
from skdsi.io._workbook import chart, subject, tables, volumes
from skdsi.io._workbook.notes import write_notes
from skdsi.io._workbook.page import Page, decimals_for, format_for

_WARNINGS_ON_TOP = 3
_ROWS_OF_CHART = 22
_CUTS = ("economic_limit", "terminal_decline", "licence_end")


def write_workbook(
    posterior: Posterior,
    path: str | os.PathLike[str],
    *,
    reserves: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    change: Any = None,
    cases: pd.DataFrame | None = None,
    headline: Any = None,
    title: str | None = None,
    notes: Iterable[object] = (),
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a forecast as one Excel workbook that a manager can open.

    It has a summary with a chart, yearly profiles, percentiles and notes, and a sheet for each of
    the reserves, the change and the cases if they are given. The file appears only once it is
    complete. This needs openpyxl. See :doc:`/handover`.

    Parameters
    ----------
    posterior : Posterior
        From a sampler's ``assimilate``.
    path : path
        Ends in ``.xlsx``. Missing folders are made.
    reserves : DataFrame or list of them, optional
        From this posterior's :meth:`~skdsi.Posterior.reserves`, such as one for oil and one for
        gas. The yearly profiles are made with the same assumptions, unless one is by year.
    change : optional
        From :func:`skdsi.diagnostics.explain_change`.
    cases : DataFrame, optional
        From :func:`skdsi.diagnostics.select_cases`.
    headline : str, optional
        The series to open with, at its last time, and to draw. By default the reserves, or else
        the oil or gas still to come, or else the first series that is measured.
    title : str, optional
        The heading of the summary.
    notes : list of str or warnings, default=()
        Further reasons for doubt; the posterior brings its own.
    settings : dict, optional
        Assumptions, such as prices, to record in the notes.
    overwrite : bool, default=False
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the file exists or cannot be written.

    See Also
    --------
    write_summary, write_table

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> from skdsi import HybridSampler, datasets, io
    >>> data = datasets.load_aquifer()
    >>> posterior = HybridSampler(random_state=0).fit(data.priors).assimilate(data.observations)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write_workbook(posterior, path := pathlib.Path(folder, "forecast.xlsx"))
    ...     list(pd.read_excel(path, sheet_name=None))
    ['Summary', 'Yearly', 'Percentiles', 'Notes', 'Chart data']
    """
    if not isinstance(posterior, Posterior):
        raise InputError(f"A workbook needs a Posterior, not {type(posterior).__name__}.")
    if not isinstance(settings, Mapping | None):
        raise InputError(f"`settings` must be a dict, not {type(settings).__name__}.")
    if (target := Path(os.path.expanduser(path))).suffix.lower() != ".xlsx":
        raise InputError(f"{target} is no name for a workbook. End it in .xlsx.")
    check_free(target, overwrite)
    layout, given = posterior._layout, _reserves(reserves)
    whole = [table for table in given if table.index.nlevels == 1]
    charted = subject.charted_series(posterior, headline, given)
    figures = subject.key_figures(posterior, headline, whole, charted)
    listed = [notes] if isinstance(notes, str | Warning) else notes or ()
    findings = [*map(Finding.of, listed), *posterior._findings]
    findings = list({each.text: each for each in findings}.values())

    book = require("openpyxl", "Writing xlsx").Workbook()
    book.remove(book.active)
    book.properties.creator = "skdsi"
    summary = Page(book, "Summary", str(title or "Forecast"))
    if whole:
        volumes.write_reserves(book, layout, whole)
    volumes.write_years(book, posterior, given)
    moved = None if change is None else tables.write_change(book, change)
    if moved and any(each.attrs[key] for each in whole for key in _CUTS):
        moved = f"Without any economic limit, tail or end of licence: {moved}"
    if cases is not None:
        tables.write_cases(book, cases)
    tables.write_percentiles(book, posterior)
    write_notes(book, layout, given, findings, settings or {})
    _write_summary(summary, posterior, figures, moved, findings)
    if charted:
        summary.sheet.add_chart(chart.draw(book, posterior, charted), f"A{summary.row + 2}")
        summary.row += _ROWS_OF_CHART
    summary.finish(one_page=True)
    with drafting(target, overwrite) as draft:
        book.save(draft)


def _reserves(given: Any) -> list[pd.DataFrame]:
    listed = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    for table in listed:
        if not (isinstance(table, pd.DataFrame) and "wells" in table.attrs):
            raise InputError(
                "`reserves` must be a table from Posterior.reserves, or a list of them."
            )
        rows = {"total", *table.attrs["wells"], *table.attrs["groups"]}
        if not (
            rows <= set(table.index.unique(0)) and {"1P", "2P", "3P", "produced"} <= set(table)
        ):
            raise InputError("`reserves` lacks rows or columns. Give the whole table.")
    return listed


def _write_summary(
    page: Page,
    posterior: Posterior,
    figures: list[subject.Figure],
    moved: str | None,
    findings: list[Finding],
) -> None:
    end, samples = posterior.history_end, counted(len(posterior._samples), "sample")
    readings = (
        "" if end is None else f" and observations up to {subject.moment(posterior._layout, end)}"
    )
    page.text(f"{samples}, from {counted(len(posterior._prior), 'run')}{readings}.", "remark")
    name, unit, remark, levels = figures[0]
    digits = decimals_for(levels, levels[2] - levels[0])
    low, mid, high = (f"{round(each, digits):,.{max(digits, 0)}f}" for each in levels)
    page.row += 1
    lead = f"{name} {remark}".strip() + f": {mid} {unit}".rstrip()
    page.text(f"{lead}, with an 80 % chance of lying between {low} and {high}.", "lead")
    if moved:
        page.text(moved)
    if warnings := [each.text for each in findings if not each.harmless]:
        page.text(
            f"Read with care: the sheet Notes has {counted(len(warnings), 'warning')}.", "warning"
        )
        for text in warnings[:_WARNINGS_ON_TOP]:
            page.text(text, "remark")
    page.headings(["Quantity", "When", "Unit", *subject.CASES], n_labels=3)
    for at, (name, unit, remark, levels) in enumerate(figures):
        alike = [each.posterior for each in figures if unit and each.unit == unit] or [levels]
        code = format_for(levels, float(np.median(np.ptp(alike, axis=1))))
        page.line(
            [name, remark, unit, *levels], code, "plain" if at else "strong", range(6 * (not at))
        )
