"""Backtests of value at risk and expected shortfall."""
