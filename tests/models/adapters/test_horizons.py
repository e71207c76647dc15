"""Forecasts several rows ahead agree with each adapter's own paths from one origin."""

import numpy as np
import pytest
from arch import arch_model
from statsmodels.tsa.api import SARIMAX, VARMAX
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.vector_ar.vecm import VECM

import dfdiag

PATHS = 4000


def gappy(series):
    return series.mask(np.isin(np.arange(len(series)), [101, 102, 150]))


def at_start(model):
    return model.filter(model.start_params)


EXACT = {
    "gaps": lambda d: SARIMAX(gappy(d.level), d.x, order=(1, 1, 0)).filter([1, 0, 0.6, 2]),
    "differences": lambda d: SARIMAX(
        d.level, order=(1, 1, 0), seasonal_order=(0, 1, 0, 3), simple_differencing=True
    ).filter([0.5, 2]),
    "varmax": lambda d: at_start(VARMAX(d.pair, d.x, order=(1, 0))),
    "ets": lambda d: ETSModel(d.level, trend="add").smooth([0.7, 0.2, 500, 1]),
    "vecm": lambda d: VECM(d.pair.cumsum(), deterministic="co").fit(),
}


def assert_same_moments(paths, mean, variance, runs=1):
    errors = (paths - mean) / np.sqrt(variance)
    assert np.abs(errors.mean(axis=0)).max() < 4 * np.sqrt(runs / PATHS)
    fourth = np.mean(errors**4, axis=0)
    assert (np.abs(errors.var(axis=0) - 1) < 4 * np.sqrt(runs * (fourth - 1) / PATHS)).all()


@pytest.mark.parametrize("fit", EXACT.values(), ids=EXACT)
def test_exact_forecasts(data, fit):
    results = dfdiag.from_results(fit(data))
    model, params = results.model, results.params.to_numpy()
    paths = model.simulate_paths(params, 5, PATHS, np.random.default_rng(0), 99)
    for cumulative, ends in ((False, paths[:, -1]), (True, paths.sum(axis=1))):
        rows = model.predictive_ahead(params, np.array([50, 99, 250]), 5, cumulative)
        assert_same_moments(ends, rows.means()[1], rows.variances()[1])
    means, covariances = model.forecast_moments(params, 5, 99)
    assert_same_moments(paths, means, np.einsum("hii->hi", covariances))


def test_arch_paths_from_many_origins(data):
    fitted = arch_model(data.y, mean="AR", lags=1, o=1).fix([1, 0.6, 0.2, 0.1, 0.2, 0.6])
    model, params = dfdiag.from_results(fitted).model, fitted.params.to_numpy()
    paths = model.paths_from(params, np.array([97, 99, 100]), 4, PATHS, np.random.default_rng(0))
    single = model.simulate_paths(params, 4, PATHS, np.random.default_rng(1), 99)
    assert_same_moments(paths[1], single.mean(axis=0), single.var(axis=0), runs=2)
