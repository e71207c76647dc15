import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.api import VAR

import dfdiag
from dfdiag.models.estimation.optimize import maximize


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("with_exog", [False, True])
def test_estimates_likelihood_and_forecasts_equal_statsmodels(var_data, trend, with_exog):
    y = var_data.to_numpy()
    x = np.random.default_rng(1).normal(size=(len(y) + 4, 2))
    past, future = (x[:-4], x[-4:]) if with_exog else (None, None)
    ours = dfdiag.VARModel(y, past, lags=3, trend=trend).fit()
    theirs = VAR(y, past).fit(3, trend=trend)
    count = theirs.params.size
    np.testing.assert_allclose(ours.params[:count], theirs.params.T.ravel(), rtol=1e-8)
    np.testing.assert_allclose(ours.params[count:], theirs.sigma_u_mle[np.triu_indices(2)], 1e-8)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-8)
    np.testing.assert_allclose(ours.resid, theirs.resid, atol=1e-8)
    shrink = theirs.df_resid / theirs.nobs
    np.testing.assert_allclose(ours.bse[:count], theirs.stderr.T.ravel() * np.sqrt(shrink), 1e-7)
    forecast = ours.forecast(4, exog=future, rng=0)
    np.testing.assert_allclose(forecast.mean, theirs.forecast(y[-3:], 4, future), rtol=1e-8)
    np.testing.assert_allclose(forecast.cov, theirs.mse(4) * shrink, rtol=1e-8)


def test_parameter_names(var_data):
    assert dfdiag.VARModel(var_data, lags=[2], dist="t").param_names == [
        *("const.a", "L2.a.a", "L2.b.a", "const.b", "L2.a.b", "L2.b.b"),
        *("cov.a.a", "cov.a.b", "cov.b.b", "nu"),
    ]


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_derivatives_equal_finite_differences(dist):
    model = dfdiag.VARModel(dfdiag.datasets.macro(), dist=dist)
    params = model.start_params * 1.03
    numerical = approx_fprime(params, model.loglikeobs, centered=True)
    np.testing.assert_allclose(model.score_obs(params), numerical, rtol=1e-5, atol=1e-6)
    numerical = approx_fprime(params, model.score, centered=True)
    np.testing.assert_allclose(model.hessian(params), numerical, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("nu", [2.5, 5, 30])
def test_the_t_estimator_reaches_the_maximum_and_the_truth(var_data, nu):
    model = dfdiag.VARModel(var_data, dist="t")
    truth = np.append(model.start_params[:-1], nu)
    results = dfdiag.VARModel(model.filter(truth).simulate(3000, rng=0), dist="t").fit()
    assert results.converged
    assert (np.abs(results.params - truth) < 4 * results.bse).all()
    polished = maximize(results.model, results.params.to_numpy(), {})
    assert results.model.loglike(polished.params) - results.llf < 1e-4


def test_thin_tails_put_nu_on_its_bound():
    results = dfdiag.VARModel(np.random.default_rng(0).uniform(size=(500, 2)), dist="t").fit()
    assert results.converged
    assert np.isnan(results.bse["nu"])
    assert "on bound" in results.summary().as_text()


def test_df_and_fixed_hold_nu_alike(var_data):
    by_df = dfdiag.VARModel(var_data, dist="t", df=5).fit()
    by_fixed = dfdiag.VARModel(var_data, dist="t").fit(fixed={"nu": 5})
    pd.testing.assert_series_equal(by_df.params, by_fixed.params)
    assert (by_df.params["nu"], by_df.df_model) == (5, 9)


def test_a_fixed_coefficient_gives_the_restricted_regression(var_data):
    held = dfdiag.VARModel(var_data["a"], lags=2).fit(fixed={"L1.a.a": 0})
    assert held.llf == pytest.approx(dfdiag.VARModel(var_data["a"], lags=[2]).fit().llf, abs=1e-4)


def test_multistep_means_are_forecasts_from_each_origin(var_data):
    results = dfdiag.VARModel(var_data, lags=2, trend="ct").fit()
    weights = np.array([1.0, -2.0])
    means, _ = results.model.multistep_moments(results.params.to_numpy(), 3, weights, 0)
    direct = results.apply(var_data[:100]).forecast(3, rng=0).mean @ weights
    np.testing.assert_allclose([means[h, 100 + h] for h in range(3)], direct)
    assert np.isnan(means).sum(axis=1).tolist() == [2, 3, 4]


def test_simulated_paths_have_the_forecast_moments(var_data):
    forecast = dfdiag.VARModel(var_data, lags=2).fit().forecast(3, paths=20_000, rng=0)
    sd = np.sqrt(forecast.variance)
    assert (np.abs(forecast.paths.mean(axis=0) - forecast.mean) < 4.5 * sd / 141).all(axis=None)
    assert (
        np.abs(forecast.quantile(0.05) - forecast.mean + 1.645 * sd) < 4.5 * 2.11 * sd / 141
    ).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "t"}, "'ct'"),
        ({"dist": "skew"}, "'normal'"),
        ({"df": 5}, "dist"),
        ({"dist": "t", "df": 2}, "above 2"),
        ({"lags": -1}, "lags"),
        ({"lags": 200}, "Too few rows"),
    ],
)
def test_bad_options_are_refused(var_data, options, message):
    with pytest.raises(ValueError, match=message):
        dfdiag.VARModel(var_data, **options).fit()
