"""Finding regressors that are made from the series."""
