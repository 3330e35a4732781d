"""Checks that say when to trust a forecast. Each returns a table that can be plotted."""

from skdsi.diagnostics._backtest import backtest
from skdsi.diagnostics._calibration import calibration, compare
from skdsi.diagnostics._cases import select_cases
from skdsi.diagnostics._change import explain_change
from skdsi.diagnostics._conflict import conflict
from skdsi.diagnostics._data_worth import data_worth
from skdsi.diagnostics._parameters import parameter_influence
from skdsi.diagnostics._site_worth import site_worth

__all__ = [
    "backtest",
    "calibration",
    "compare",
    "conflict",
    "data_worth",
    "explain_change",
    "parameter_influence",
    "select_cases",
    "site_worth",
]
