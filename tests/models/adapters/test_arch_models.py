import numpy as np
import pytest
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from scipy.integrate import quad

import dfdiag


@pytest.fixture(scope="module")
def returns():
    return dfdiag.datasets.equity_returns().iloc[2000:2500, 0]


def build(y, mean="ConstantMean", process="GARCH", errors="Normal", shape=(), **options):
    if not (hasattr(univariate, mean) and hasattr(univariate, process)):
        pytest.skip("this version of arch lacks the model")
    volatility, distribution = getattr(univariate, process)(*shape), getattr(univariate, errors)()
    return getattr(univariate, mean)(y, volatility=volatility, distribution=distribution, **options)


CASES = {
    "garch": {},
    "constant": {"process": "ConstantVariance"},
    "gjr-t": {"shape": (1, 1, 1), "errors": "StudentsT"},
    "tarch-ged": {"shape": (1, 1, 1, 1.0), "errors": "GeneralizedError", "mean": "ZeroMean"},
    "ar-egarch-skewt": {
        "mean": "ARX",
        "lags": [1, 3],
        "process": "EGARCH",
        "shape": (1, 1, 1),
        "errors": "SkewStudent",
    },
    "har-harch": {"mean": "HARX", "lags": [1, 5], "process": "HARCH", "shape": ([1, 5],)},
    "rotated": {"mean": "HARX", "lags": [1, 5], "use_rotated": True, "hold_back": 9},
    "in-mean": {"mean": "ARCHInMean", "lags": 1, "form": "var"},
    "log-in-mean": {"mean": "ARCHInMean", "form": "log"},
    "ma": {"mean": "MAMean", "lags": 2},
    "aparch": {"process": "APARCH"},
    "figarch": {"process": "FIGARCH", "shape": (1, 1, 2.0, 100)},
    "ewma": {"process": "EWMAVariance"},
    "riskmetrics": {"process": "RiskMetrics2006"},
    "midas": {"process": "MIDASHyperbolic"},
    "ngarch": {"process": "NGARCH"},
}


@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_likelihood_and_simulation(returns, agrees, options):
    fitted = build(returns, **options).fit(disp="off")
    results = agrees(fitted, fitted.loglikelihood)
    # Before arch 9, the volatility reported for an in-mean model is not its likelihood's.
    if options.get("mean") != "ARCHInMean":
        expected = fitted.conditional_volatility.dropna() ** 2
        assert_allclose(results.predictive.variances()[:, 0], expected, rtol=1e-8)

    # Filtering a simulated continuation must give back the shocks that drove it.
    params = results.params.to_numpy()
    model = results.model.filter(params, holdout=100).model
    rows = model.simulate(params, 100, np.random.default_rng(0), 400)
    twin = model.clone(np.vstack([model.endog[:400], rows]))
    forecasts = twin.filter(params, holdout=100).predictive
    shocks = forecasts[:1].sample(100, np.random.default_rng(0))[0] - forecasts.means()[0]
    recovered = (rows - forecasts.means()) / np.sqrt(forecasts.variances())
    assert_allclose(recovered, shocks / np.sqrt(forecasts.variances()[0]), atol=1e-8)


@pytest.mark.parametrize("case", ["ar-egarch-skewt", "in-mean"])
def test_conformance(returns, case):
    results = dfdiag.from_results(build(returns, **CASES[case]).fit(disp="off"))
    dfdiag.check_model(results.model, results.params)


@pytest.mark.parametrize("dist", ["normal", "t", "skewt", "ged"])
def test_rows_after_last_obs_are_held_out(returns, agrees, dist):
    x = np.cos(np.arange(500.0))
    model = arch_model(returns, x, mean="ARX", lags=1, o=1, dist=dist)
    fitted = model.fit(disp="off", first_obs=20, last_obs=returns.index[400])
    results = agrees(fitted, fitted.loglikelihood)
    forecast = fitted.forecast(start=399, x=np.roll(x, -1)[:, None])
    mean, sd = forecast.mean.to_numpy()[:-1, 0], np.sqrt(forecast.variance.to_numpy()[:-1, 0])
    shape = fitted.params.to_numpy()[len(fitted.params) - model.distribution.num_params :]
    pits = model.distribution.cdf((returns.to_numpy()[400:] - mean) / sd, shape)
    assert results.pit().index.equals(returns.index[400:])
    assert_allclose(np.ravel(results.pit()), pits, atol=1e-8)
    expected = mean + sd * model.distribution.ppf(0.05, shape)
    assert_allclose(np.ravel(results.value_at_risk(0.05)), expected, atol=1e-6)


def test_rescaled_fits_forecast_in_the_users_units(returns):
    percent = arch_model(returns[:400], dist="t").fit(disp="off")
    decimal = arch_model(returns[:400] / 100, dist="t", rescale=True).fit(disp="off")
    assert decimal.scale == 100
    expected = dfdiag.from_results(percent, returns[400:])
    results = dfdiag.from_results(decimal, returns[400:] / 100)
    assert_allclose(results.pit(), expected.pit(), atol=1e-3)
    assert_allclose(results.simulate(5, rng=0), expected.simulate(5, rng=0) / 100, rtol=1e-2)
    assert results.llf == pytest.approx(decimal.loglikelihood + 400 * np.log(100))


def test_multistep_moments_are_archs(returns):
    fitted = arch_model(returns, mean="AR", lags=2, p=2, o=1, q=1).fit(disp="off")
    results = dfdiag.from_results(fitted)
    means, variances = results.model.multistep_moments(fitted.params.to_numpy(), 4, np.ones(1), 300)
    forecast = fitted.forecast(horizon=4, start=2, align="target", reindex=True)
    assert_allclose(means.T, forecast.mean[300:], atol=1e-10)
    assert_allclose(variances.T, forecast.residual_variance[300:], rtol=1e-8)


def test_backcast_fixed_variance_and_given_parameters(returns, agrees):
    for vol in ("GARCH", "EGARCH"):
        fitted = arch_model(returns, vol=vol).fit(disp="off", backcast=7.0)
        agrees(fitted, fitted.loglikelihood)
    fitted = build(returns, process="FixedVariance", shape=(2 + np.cos(np.arange(500)),))
    fitted = fitted.fit(disp="off", last_obs=400)
    variances = agrees(fitted, fitted.loglikelihood).predictive.variances()[:, 0]
    assert_allclose(variances, fitted.params.iloc[-1] * (2 + np.cos(np.arange(400, 500))))
    given = arch_model(returns).fix([0, 0.1, 0.1, 0.8])
    assert not dfdiag.from_results(given).plan.estimated


def test_a_25_sigma_day_keeps_a_finite_residual(returns):
    fitted = arch_model(returns[:499], dist="ged").fit(disp="off")
    sd = np.sqrt(fitted.forecast().variance.iloc[-1, 0])
    z = dfdiag.from_results(fitted, 0 * returns[499:] + 25 * sd).quantile_residuals()
    assert 8.3 < np.ravel(z)[0] < 25


@pytest.mark.parametrize(("dist", "shape"), [("skewt", [5, -0.3]), ("ged", [1.3])])
def test_upper_tail_shortfall_is_the_integral_of_the_quantiles(returns, dist, shape):
    model = arch_model(returns, mean="Zero", vol="Constant", dist=dist)
    results = dfdiag.from_results(model.fix([1.0, *shape]))
    expected = quad(lambda u: model.distribution.ppf(np.array([u]), shape)[0], 0.99, 1)[0] / 0.01
    assert_allclose(results.expected_shortfall(0.01, tail="upper"), expected, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"o": 1, "dist": "t"},
        {"p": 2, "o": 1, "q": 2, "mean": "AR", "lags": 2, "dist": "skewt"},
        {"o": 1, "power": 1.0, "mean": "Zero"},
        {"vol": "ARCH", "p": 3, "dist": "ged"},
    ],
)
def test_a_refit_reaches_archs_estimates_without_its_optimiser(options, monkeypatch):
    y = dfdiag.datasets.equity_returns().iloc[:2000, 0]
    earlier = dfdiag.from_results(arch_model(y[:1500], **options).fit(disp="off"))
    fitted = arch_model(y, **options).fit(disp="off", tol=1e-10)
    monkeypatch.delattr(type(earlier.model), "library_fit")
    refit = earlier.model.clone(y).fit(start_params=earlier.params)
    assert refit.llf == pytest.approx(fitted.loglikelihood, abs=1e-3)
    assert_allclose(refit.params, fitted.params, rtol=0.01, atol=3e-3)


@pytest.mark.filterwarnings("ignore")
def test_a_fit_that_stops_short_is_reported():
    percent = dfdiag.datasets.equity_returns().iloc[:1500, 0]
    best = arch_model(percent, dist="t").fit(disp="off")
    model = arch_model(percent / 100, dist="t")
    with pytest.warns(UserWarning, match="stopped short"):
        short = dfdiag.from_results(model.fit(disp="off", tol=1e6))
    assert "stopped short" in str(short.summary())
    assert short.model.fit().llf == pytest.approx(best.loglikelihood + 1500 * np.log(100), abs=0.01)
    for fitted in (best, model.fix(short.params)):
        results = dfdiag.from_results(fitted)
        assert not results.model.cautions(results.params)
