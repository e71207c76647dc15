"""Forecasts made elsewhere: `evaluate`, its routes and their nulls."""
