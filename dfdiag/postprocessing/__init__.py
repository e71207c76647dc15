"""Better forecasts from given ones, learnt as the outcomes arrive."""
