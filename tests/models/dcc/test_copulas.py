"""Margins with their own shapes, copulas, regressors in the variance, and nu from moments."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import dfdiag
from dfdiag import DCCModel
from dfdiag.exceptions import DataError, OptionError
from dfdiag.models.dcc.joint import Joint
from dfdiag.models.dcc.problem import Problem
from dfdiag.transforms.noise import Noise

TRUTH = {"alpha": 0.12, "skew": -0.2, "copula": 6.0, "variance": 0.3}
CASES = {
    "skewt-t": ({"dist": "skewt", "correlation": "adcc"}, {}),
    "ged-gaussian": ({"dist": "ged", "copula": "gaussian"}, {"nu": 1.5}),
    "jsu-constant": ({"dist": "jsu", "correlation": "constant"}, {"nu": 2.0}),
    "normal-t": ({"copula": "t"}, {}),
}


def regressor(nobs):
    return np.random.default_rng(9).normal(1, 2, nobs)


@pytest.fixture(params=CASES)
def case(request, simulated):
    options, truth = CASES[request.param]
    return lambda nobs, **more: simulated(nobs, 2, 0, TRUTH | truth, **options, **more)


@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_parameters_are_recovered(case, method):
    model, truth = case(3000, variance_exog=regressor(3000))
    results = model.fit(method=method)
    errors = ((results.params - truth) / results.bse).drop(results.model.folded_params())
    errors = errors.drop(results.model.on_bound(results.params.to_numpy()), errors="ignore")
    assert results.converged and errors.notna().all()
    assert errors.abs().max() < stats.norm.isf(0.0005 / 150)


def test_scores_and_the_estimator_s_gradient_equal_differences(case):
    model, params = case(200, variance_exog=regressor(200), variance_targeting=True)
    params = params.to_numpy()
    numerical = approx_fprime(params, model.loglikeobs, 1e-6, centered=True)
    assert_allclose(model.score_obs(params), numerical, rtol=1e-4, atol=1e-4)
    problem = Problem(model._layout, model._window(), model._unpack(np.nan * params), True)
    joint, values = Joint(problem), model._unpack(params)
    x = np.append(problem.to_internal(values.margins), values.dynamics)
    joint.evaluate(x)
    free = joint.region().free
    numerical = approx_fprime(
        x[free], lambda v: joint.evaluate(placed(x, free, v)), 1e-6, centered=True
    )
    assert_allclose(joint(x)[1]()[0][free], numerical, rtol=1e-4, atol=1e-3)


def placed(x, free, values):
    x = x.copy()
    x[free] = values
    return x


def test_the_t_copula_s_likelihood_equals_scipy_s(simulated):
    model, truth = simulated(150, truth=TRUTH | {"nu.y2": 4.0}, dist="t", copula="t")
    rows = model.predictive(truth.to_numpy())
    z, sd = (model.endog - rows.means()) / np.sqrt(rows.variances()), np.sqrt(rows.variances())
    nu = np.array([8.0, 4.0])
    margin, own = stats.t(nu, scale=np.sqrt(1 - 2 / nu)), stats.t(6, scale=np.sqrt(4 / 6))
    x = own.ppf(margin.cdf(z))
    expected = (margin.logpdf(z) - np.log(sd) - own.logpdf(x)).sum(axis=1)
    q = qbar = np.array([[1, 0.5], [0.5, 1]])
    for t, row in enumerate(x):
        corr = q / np.sqrt(np.outer(q.diagonal(), q.diagonal()))
        expected[t] += stats.multivariate_t.logpdf(row, [0, 0], corr * 4 / 6, df=6)
        q = 0.07 * qbar + 0.05 * np.outer(row, row) + 0.88 * q
    assert_allclose(model.loglikeobs(truth), expected, rtol=1e-8)


def test_normal_margins_under_a_gaussian_copula_are_the_joint_normal(simulated):
    y = simulated(600)[0].endog
    joint, copula = DCCModel(y).fit(), DCCModel(y, copula="gaussian").fit()
    assert_allclose(copula.params, joint.params, rtol=1e-6)
    assert_allclose(copula.bse, joint.bse, rtol=1e-4)


@pytest.mark.parametrize("nseries", [1, 2])
def test_empirical_innovations_roll_are_saved_and_are_drawn_again(nseries):
    returns = dfdiag.datasets.equity_returns().iloc[:900, :nseries]
    model, file = DCCModel(returns, vol="gjr", dist="empirical"), io.BytesIO()
    results = model.fit(holdout=100, scheme="rolling", refit_every=50)
    results.save(file)
    assert_array_equal(dfdiag.load(io.BytesIO(file.getvalue())).pit(), results.pit())
    assert np.isfinite(results.experiment().draw(Noise(0)).z("rosenblatt")).all()
    gaussian = DCCModel(returns, vol="gjr").fit(holdout=100)
    assert_allclose(results.params[:"beta.sp500"], gaussian.params[:"beta.sp500"], atol=1e-7)
    # A normal sample's median has the standard error 1.25 / sqrt(n), and 0.76 about its mean.
    assert 0.4 < results.bse["q50.sp500"] * np.sqrt(800) < 1.25
    with pytest.raises(OptionError, match="two-step"):
        model.fit(method="joint")


def test_a_variance_regressor_multiplies_the_variance_in_any_units(simulated):
    x = regressor(1000)
    model, _ = simulated(1000, 1, truth=TRUTH, variance_exog=x)
    results = model.fit(holdout=100)
    const, omega, alpha, beta, effect = results.params
    factor, h = np.exp(effect * x[900:]), results.predictive.variances()[:, 0]
    squares = (model.endog[900:, 0] - const) ** 2
    assert_allclose((h / factor)[1:], (omega + (alpha * squares + beta * h) / factor)[:-1])
    other = DCCModel(100 * model.endog, variance_exog=500 - 20 * x).fit(holdout=100)
    assert_allclose(other.pit(), results.pit(), atol=1e-6)
    low, high = (results.forecast(2, variance_exog=[v, v], rng=0) for v in (0.0, 1.0))
    assert_allclose(high.variance / low.variance, np.exp(effect))
    assert_allclose(high.paths - const, (low.paths - const) * np.exp(effect / 2))
    with pytest.raises(DataError, match="variance_exog"):
        DCCModel(model.endog, variance_exog=np.ones(1000)).fit()


def test_the_moment_estimate_of_nu_is_the_mean_over_series(simulated):
    model, _ = simulated(4000, truth={"nu": 12.0, "alpha": 0.1}, dist="t")
    results, gaussian = model.fit(method="moments"), DCCModel(model.endog).fit()
    z = gaussian.quantile_residuals("marginal")
    assert_allclose(results.params["nu"], np.mean(4 + 6 / ((z**4).mean() / (z**2).mean() ** 2 - 3)))
    pd.testing.assert_series_equal(results.params.drop("nu"), gaussian.params)
    assert_allclose(results.bse.drop("nu"), gaussian.bse, rtol=1e-6)
    assert abs(results.params["nu"] - 12) < 3.3 * results.bse["nu"] < 10
    assert "moments" not in gaussian.model.methods
