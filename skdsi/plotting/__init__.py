"""Figures of forecasts and diagnostics, and a report to hand on."""

from skdsi._report.report import write_report
from skdsi.plotting._bands import plot_bands, plot_forecast
from skdsi.plotting._comparisons import (
    plot_correlation,
    plot_cross,
    plot_mahalanobis,
    plot_reconstruction,
)
from skdsi.plotting._diagnostics import (
    plot_backtest,
    plot_calibration,
    plot_comparison,
    plot_conflict,
    plot_data_worth,
    plot_parameter_influence,
)
from skdsi.plotting._maps import plot_map

__all__ = [
    "plot_backtest",
    "plot_bands",
    "plot_calibration",
    "plot_comparison",
    "plot_conflict",
    "plot_correlation",
    "plot_cross",
    "plot_data_worth",
    "plot_forecast",
    "plot_mahalanobis",
    "plot_map",
    "plot_parameter_influence",
    "plot_reconstruction",
    "write_report",
]
