"""Bootstrap diagnostics for density forecasts."""
