"""Forecasts beyond the data use closed forms where there are any."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dfdiag
from dfdiag.exceptions import DataError

MACRO = dfdiag.datasets.macro()


@pytest.mark.parametrize("dist", ["t", "skewt"])
def test_one_step_quantiles_are_those_of_the_next_predictive_row(dist):
    results = dfdiag.VARModel(MACRO[:-1], dist=dist).fit()
    row = results.append(MACRO[-1:]).predictive[-1:]
    expected = [row.quantile(0.01, weights[None])[0] for weights in np.eye(3)]
    for seed in (0, 1):
        assert_allclose(results.forecast(3, paths=9, rng=seed).quantile(0.01).iloc[0], expected)


@pytest.mark.parametrize("cumulative", [False, True])
def test_gaussian_quantiles_are_exact_at_every_horizon(cumulative):
    results, weights = dfdiag.VARModel(MACRO, lags=2).fit(), np.array([1, -2, 0.3])
    exact = results.forecast(5, paths=2, rng=0).quantile(0.05, weights, cumulative).to_numpy()
    paths = results.forecast(5, paths=40_000, rng=1).paths @ weights
    shares = np.mean((paths.cumsum(axis=1) if cumulative else paths) < exact, axis=0)
    assert_allclose(shares, 0.05, atol=4 * np.sqrt(0.05 * 0.95 / 40_000))


def test_a_users_model_gets_its_exact_one_step_moments():
    class Walk(dfdiag.DensityModel):
        param_names, start_params, burn = ("variance",), (1.0,), 1

        def predictive(self, params):
            return dfdiag.Normal(np.roll(self.endog, 1, axis=0), params[0])

        def simulate(self, params, nobs, rng, start):
            return self.endog[start - 1] + rng.normal(0, params[0] ** 0.5, (nobs, 1)).cumsum(axis=0)

    forecast = Walk(MACRO["gdp"]).filter([4.0]).forecast(2, paths=10, rng=0)
    assert_allclose([forecast.mean.iloc[0, 0], forecast.cov[0, 0, 0]], [MACRO["gdp"].iloc[-1], 4])


def test_quantiles_of_counts_are_whole():
    counts = np.random.default_rng(0).poisson(30, (120, 1))
    forecast = dfdiag.CountCopulaModel(counts).fit().forecast(6, paths=20, rng=0)
    for cumulative in (False, True):
        assert (forecast.quantile(0.33, cumulative=cumulative) % 1 == 0).all(axis=None)


def test_variances_by_row_and_series_are_diagonal_covariances():
    rng = np.random.default_rng(0)
    mean, variances, y = rng.normal(size=(9, 3)), rng.uniform(1, 2, (9, 3)), rng.normal(size=(9, 3))
    short = dfdiag.StudentT(mean, variances, 5)[2:]
    full = dfdiag.StudentT(mean, variances[:, :, None] * np.eye(3), 5)[2:]
    assert_allclose(short.quantile(0.1, y[2:]), full.quantile(0.1, y[2:]))
    assert_allclose(*(d.sample(2, np.random.default_rng(1)) for d in (short, full)))
    assert_allclose(short.rosenblatt(y[2:]), full.rosenblatt(y[2:]))


def test_a_square_table_is_variances_only_if_its_labels_say_so():
    variances = np.array([[1.0, 2], [3, 4]])
    with pytest.raises(DataError, match="variances by row"):
        dfdiag.Normal(np.zeros((2, 2)), variances)
    frame = pd.DataFrame(variances, pd.date_range("2020", periods=2), ["a", "b"])
    assert_allclose(dfdiag.Normal(0 * frame, frame).variances(), variances)


def test_the_tail_mean_of_a_mixture():
    pool = dfdiag.Mixture([dfdiag.Normal(-1.0, 4.0), dfdiag.Normal(1.0, 1.0)], [0.2, 0.8])
    one = np.ones((1, 1))
    tail = integrate.quad(
        lambda x: x * (0.2 * stats.norm.pdf(x, -1, 2) + 0.8 * stats.norm.pdf(x, 1)),
        -np.inf,
        pool.quantile(0.1, one)[0],
    )
    assert_allclose(pool.tail_mean(0.1, one), tail[0] / 0.1)


def test_an_order_too_large_to_list_is_refused():
    with pytest.raises(dfdiag.exceptions.OptionError, match="limit"):
        dfdiag.VARModel(dfdiag.datasets.macro(), lags=10**9)


@pytest.mark.parametrize("dated", [True, False])
def test_the_fan_opens_from_the_last_outcome_to_the_quantiles(dated):
    from matplotlib.figure import Figure

    y = dfdiag.datasets.macro() if dated else dfdiag.datasets.equity_returns()[-300:]
    forecast, name = dfdiag.VARModel(y).fit().forecast(4, rng=0), y.columns[1]
    (ax,) = forecast.plot(name, coverages=[0.9], history=7, fig=Figure()).axes
    median, past = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(past, y[name][-7:])
    np.testing.assert_allclose(median, [past[-1], *forecast.mean[name]])
    edges = [past[-1], *forecast.quantile(0.05)[name], *forecast.quantile(0.95)[name]]
    drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(drawn), np.sort(edges))
