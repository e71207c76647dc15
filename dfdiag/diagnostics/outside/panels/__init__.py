"""Forecasts that overlap in time, or of many units that may be dependent."""
