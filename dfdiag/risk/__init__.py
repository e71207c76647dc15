"""Backtests of value at risk and expected shortfall, and the monitor of forecasts in use."""

from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.risk.backtests import backtest
from dfdiag.risk.desks import DeskResults
from dfdiag.risk.forecasts import backtest_diagnostics
from dfdiag.risk.monitoring import Monitor, monitor
from dfdiag.risk.results import BacktestResult

DiagnosticResults.backtest = backtest_diagnostics

__all__ = ["BacktestResult", "DeskResults", "Monitor", "backtest", "monitor"]
