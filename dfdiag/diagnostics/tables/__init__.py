"""Forecasts in a long table: many models, units and horizons at once."""

from dfdiag.diagnostics.tables.forecast_table import ForecastTable
from dfdiag.diagnostics.tables.results import GroupedResults

__all__ = ["ForecastTable", "GroupedResults"]
