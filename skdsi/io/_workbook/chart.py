"""The chart of P10, P50, P90 and the history, and the sheet that holds its numbers."""

from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.names import series_kind
from skdsi._data.ensembles.times import read_times
from skdsi._numerics.arrays import Array
from skdsi._results.posterior import Posterior
from skdsi._support.checks import require
from skdsi._support.messages import counted
from skdsi.io._workbook.page import BLUE, GREY, Page, decimals_for, format_for, printable
from skdsi.io._workbook.subject import CASES, LEVELS, capital, fluid_of, is_flow, unit_of

# The day from which Excel counts, in days from 1970, and the first that it can show rightly.
_EXCEL_ZERO, _EXCEL_FIRST = -25569, -25202
_POINT = 12700
_LINES = {CASES[0]: ("5B9BD5", 1.25, "dash"), CASES[1]: (BLUE, 2.25, "solid")}
_LINES |= {CASES[2]: ("5B9BD5", 1.25, "solid"), "Last observation": (GREY, 0.75, "sysDot")}
_MARKERS = {"Measured": "D55E00", "Measured in some wells": "F0A030"}


def draw(book: Any, posterior: Posterior, names: list[Any]) -> Any:
    """Add the sheet of the sum of `names`, and return the chart of it."""
    layout, every = posterior._layout, posterior._layout.series_columns()
    columns = np.array([every[code] for code in layout.find_series(names)])
    clock, unit = layout.clock[columns[0]], unit_of(layout, names[0])
    band = np.percentile(sum(posterior._samples[:, own] for own in columns), LEVELS, axis=0)
    means = posterior._samples.mean(axis=0)[columns]
    history = _measured(posterior, names, clock, means)
    title = str(names[0])
    whose = title if len(names) == 1 else f"sum of {counted(len(names), 'well')}"
    if is_amount := is_flow(title):
        title = f"{capital(fluid_of(names))} {series_kind(title)}, {whose}"
    elif len(names) > 1:
        title = f"{fluid_of(names)}, {whose}"

    shown = np.concatenate([band.ravel(), *history.values()])
    low, high = _ticks(min(shown.min(), 0) if is_amount else shown.min(), shown)
    # Each block has rows of its own, so that no line has gaps for Excel to interpret.
    blocks = [(clock, dict(zip(CASES, band, strict=True)))]
    blocks += [(own.index.to_numpy(), {name: own.to_numpy()}) for name, own in history.items()]
    if (end := posterior.history_end) is not None:
        blocks.append(
            (np.full(2, layout.clock_of(end)), {"Last observation": np.array([low, high])})
        )

    charts = require("openpyxl.chart", "Writing xlsx")
    chart, page = charts.ScatterChart("lineMarker", False), Page(book, "Chart data", title)
    page.text(f"The numbers behind the chart{f', in {unit}' * bool(unit)}.", "remark")
    is_dated = layout.dated and min(times.min() for times, _ in blocks) >= _EXCEL_FIRST
    axis = "Date" if is_dated else f"Time, {'days from 1970' if layout.dated else layout.time_unit}"
    axis, code = axis.removesuffix(", None"), format_for(band, np.median(band[2] - band[0]))
    for at, (times, lines) in enumerate(blocks):
        page.headings([axis, *lines], frozen=not at)
        top = page.row
        for time, *values in zip(times, *lines.values(), strict=True):
            label = layout.label(time) if is_dated else time
            page.line([label, *values], ["General", *[code] * len(values)])
        for column, name in enumerate(lines, 2):
            x, y = (charts.Reference(page.sheet, c, top + 1, c, page.row) for c in (1, column))
            chart.series.append(_styled(charts.Series(y, x, title=name), name))
    page.finish()

    chart.title, chart.y_axis.title = printable(title), printable(unit) or None
    chart.x_axis.title, chart.legend.position = None if is_dated else printable(axis), "b"
    chart.y_axis.scaling.min, chart.y_axis.scaling.max = low, high
    chart.y_axis.number_format = format_for(100) if high - low >= 10 else "General"
    chart.x_axis.majorGridlines = None
    if is_dated:
        _date_axis(chart.x_axis, min(times.min() for times, _ in blocks), clock[-1])
    shapes = require("openpyxl.chart.shapes", "Writing xlsx")
    chart.y_axis.majorGridlines.spPr = shapes.GraphicalProperties()
    chart.y_axis.majorGridlines.spPr.line.solidFill = "D9D9D9"
    for each in (chart.x_axis, chart.y_axis):
        # Excel hides an axis unless it is told not to.
        each.delete, each.crosses = False, "min"
    for each in filter(None, (chart.title, chart.x_axis.title, chart.y_axis.title)):
        each.overlay = False
        each.tx.rich.p[0].pPr.defRPr.sz = 1200 if each is chart.title else 1000
    chart.width, chart.height, chart.roundedCorners = 23, 10.5, False
    return chart


def _measured(
    posterior: Posterior, names: list[Any], clock: Array, means: Array
) -> dict[str, pd.Series]:
    """The sum of the readings, with the mean of the samples for a well that lacks one."""
    rows = posterior.compared
    rows = rows[rows["series"].isin(names) & ~rows["status"].isin(["missing", "limit", "outlier"])]
    if rows.empty:
        return {}
    rows = rows.assign(clock=read_times(rows["time"].to_numpy())[0])
    table = rows.pivot_table("value", "clock", "series").reindex(columns=names)
    steps = clock.searchsorted(table.index).clip(max=len(clock) - 1)
    filled = np.where(table.isna(), means[:, steps].T, 0)
    sums, is_part = table.sum(axis=1) + filled.sum(axis=1), filled.any(axis=1)
    parts = zip(_MARKERS, (sums[~is_part], sums[is_part]), strict=True)
    return {name: own for name, own in parts if len(own)}


def _ticks(least: float, values: Array) -> tuple[float, float]:
    """Round ends for the axis, which the line of the last reading runs between."""
    span = values.max() - least or abs(least) or 1.0
    step = 10.0 ** np.floor(np.log10(span))
    step /= 2 if span < 3 * step else 1
    ends = np.floor(least / step) * step, (np.floor(values.max() / step) + 1) * step
    digits = decimals_for(step)
    return round(float(ends[0]), digits), round(float(ends[1]), digits)


def _date_axis(axis: Any, first: float, last: float) -> None:
    if (years := (last - first) / 365.25) < 3:
        axis.number_format = "yyyy-mm-dd"
        axis.scaling.min = float(np.floor(first)) - _EXCEL_ZERO
        return
    # A tick a year, which leap days must not push back into the December before.
    january = np.datetime64(int(first), "D").astype("M8[Y]").astype("M8[D]").astype(int)
    axis.scaling.min, axis.scaling.max = int(january) + 1 - _EXCEL_ZERO, last + 30 - _EXCEL_ZERO
    axis.number_format, axis.majorUnit = "yyyy", 365.25 * np.ceil(years / 12)


def _styled(series: Any, name: str) -> Any:
    line, marker = series.graphicalProperties.line, series.marker
    series.smooth = False
    if name in _MARKERS:
        line.noFill, marker.symbol, marker.size = True, "circle", 5
        marker.graphicalProperties.solidFill = marker.graphicalProperties.line.solidFill = _MARKERS[
            name
        ]
    else:
        line.solidFill, width, line.dashStyle = _LINES[name]
        line.width, marker.symbol = int(width * _POINT), "none"
    return series
