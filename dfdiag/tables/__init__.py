"""Forecasts in a long table: many models, units and horizons at once."""

from dfdiag.tables.forecast_table import ForecastTable
from dfdiag.tables.results import GroupedResults

__all__ = ["ForecastTable", "GroupedResults"]
