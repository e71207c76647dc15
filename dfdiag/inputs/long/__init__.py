"""Long tables of forecasts."""
