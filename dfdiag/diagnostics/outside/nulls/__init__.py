"""How a draw is made from forecasts that have nothing to refit."""
