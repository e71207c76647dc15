"""Backtests of value at risk and expected shortfall, and the monitor of forecasts in use."""

from dfdiag.moved import lazy_exports
from dfdiag.risk.backtesting.backtests import backtest
from dfdiag.risk.backtesting.basel_counts import BaselResults, basel
from dfdiag.risk.backtesting.desks import DeskResults
from dfdiag.risk.backtesting.results import BacktestResult
from dfdiag.risk.monitoring.watch import Monitor, monitor

__getattr__ = lazy_exports(__name__)
__all__ = [
    "BacktestResult",
    "BaselResults",
    "DeskResults",
    "Monitor",
    "backtest",
    "basel",
    "monitor",
]
