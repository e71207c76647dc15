"""An adapted fit is checked against its maximum, and read from its own results."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from arch import univariate as arch
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import dfdiag
from dfdiag.models.adapters.arch_units import in_units

RETURNS = dfdiag.datasets.equity_returns().to_numpy()[:500, 0]
X = np.random.default_rng(0).normal(size=(500, 1))
ARCH_MODELS = {
    "egarch": lambda y: arch.ARX(y, X, lags=1, volatility=arch.EGARCH(1, 1, 1), rescale=False),
    "aparch": lambda y: arch.ConstantMean(y, volatility=arch.APARCH(), rescale=False),
    "held power": lambda y: arch.ZeroMean(y, volatility=arch.APARCH(delta=1.5), rescale=False),
    "tarch": lambda y: arch.ZeroMean(y, volatility=arch.GARCH(power=1.0), rescale=False),
    "figarch": lambda y: arch.ZeroMean(y, volatility=arch.FIGARCH(truncation=50), rescale=False),
    "harch": lambda y: arch.HARX(y, lags=[1, 5], volatility=arch.HARCH([1, 5]), rescale=False),
    "constant": lambda y: arch.LS(y, X, rescale=False),
    "ewma": lambda y: arch.ConstantMean(y, volatility=arch.EWMAVariance(None), rescale=False),
    "in mean": lambda y: arch.ARCHInMean(y, volatility=arch.GARCH(), form="var", rescale=False),
    "log in mean": lambda y: arch.ARCHInMean(y, volatility=arch.GARCH(), form="log", rescale=False),
}


def quietly(call, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(*args, **options)


@pytest.mark.parametrize("name", ARCH_MODELS)
def test_parameters_in_other_units_give_the_same_likelihood(name):
    fitted = quietly(ARCH_MODELS[name](RETURNS).fit, disp="off")
    spec = quietly(dfdiag.from_results, fitted).model.spec
    scaled = ARCH_MODELS[name](RETURNS / 100).fix(in_units(spec, spec.params, 0.01))
    # APARCH's first variance does not scale with the data.
    slack = 5 if "APARCH" in spec.title or "Power" in spec.title else 1e-6
    expected = fitted.loglikelihood + fitted.nobs * np.log(100)
    assert scaled.loglikelihood == pytest.approx(expected, abs=slack)


@pytest.mark.parametrize("name", ["egarch", "tarch", "figarch", "harch"])
@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_arch_is_judged_by_the_maximum_in_any_units(name, factor):
    best = quietly(ARCH_MODELS[name](RETURNS).fit, disp="off")
    highest = best.loglikelihood - best.nobs * np.log(factor)
    fitted = quietly(ARCH_MODELS[name](factor * RETURNS).fit, disp="off")
    results = quietly(dfdiag.from_results, fitted)
    assert results.model.fit().llf > highest - 0.3
    short = highest - fitted.loglikelihood > 2
    assert bool(results.model.cautions(results.params)) == short
    assert not (short and results.converged)


@pytest.mark.parametrize(
    ("build", "factor"),
    [
        (lambda y: sm.tsa.SARIMAX(y, order=(1, 0, 1), trend="c"), 1e-6),
        (lambda y: sm.tsa.SARIMAX(y, order=(1, 0, 1), trend="c"), 1e7),
        (lambda y: sm.tsa.UnobservedComponents(y, "llevel"), 1e-3),
        (lambda y: ETSModel(y, trend="add"), 1e7),
    ],
)
def test_statsmodels_is_judged_by_the_maximum_in_any_units(data, build, factor):
    y = data.y.to_numpy()[:120]
    fitted = quietly(build(factor * y).fit, disp=False)
    results = quietly(dfdiag.from_results, fitted)
    usual = quietly(dfdiag.from_results, quietly(build(y).fit, disp=False))
    highest = usual.llf - usual.nobs * np.log(factor)
    assert quietly(results.model.fit).llf > highest - 0.5
    assert highest - results.llf < 2.5 or not results.converged


def test_a_short_fit_warns_and_is_not_called_converged():
    fitted = quietly(ARCH_MODELS["egarch"](RETURNS / 100).fit, disp="off", tol=1e6)
    with pytest.warns(ConvergenceWarning) as caught:
        results = dfdiag.from_results(fitted)
    assert "results.model.fit()" in str(caught[-1].message)
    assert not results.converged
    assert results.model.fit().converged


@pytest.mark.parametrize(
    ("bounds", "held"),
    [
        ({}, {}),
        ({"smoothing_level": (0.1, 0.3)}, {}),
        ({"smoothing_trend": (0.05, 0.1)}, {}),
        ({"smoothing_trend": (0.05, 0.05)}, {}),
        ({}, {"smoothing_level": 0.4}),
    ],
)
def test_ets_keeps_the_bounds_of_its_own_fit(data, bounds, held):
    model = ETSModel(data.level[:100], trend="add", bounds=dict(bounds))
    fitted = model.fit_constrained(held, disp=False) if held else model.fit(disp=False)
    model.fit_constrained({"smoothing_level": 0.9, "smoothing_trend": 0.5}, disp=False)
    adapted = quietly(dfdiag.from_results, fitted).model
    equal = {name: low for name, (low, high) in bounds.items() if low == high}
    assert adapted.held_params() == held | equal
    given = {name: tuple(pair) for name, pair in adapted.options["keywords"]["bounds"].items()}
    assert given == bounds | {name: (value, value) for name, value in held.items()}
    assert adapted.fit().params[:2].tolist() == pytest.approx(list(fitted.params)[:2], abs=0.01)


@pytest.mark.parametrize(("own", "later"), [(None, 2.0), ("dev", None), (0.3, "dev")])
def test_a_glm_keeps_the_scale_rule_of_its_own_fit(data, own, later):
    family = sm.families.Gamma(sm.families.links.Log())
    model = sm.GLM(data.amounts, sm.add_constant(data.x), family)
    fitted = model.fit(scale=own)
    model.fit(scale=later)
    adapted = dfdiag.from_results(fitted).model
    assert adapted.fit().params["scale"] == pytest.approx(fitted.scale, rel=1e-5)
    assert ("scale" in adapted.held_params()) == (own == 0.3)


def test_filters_keep_the_start_of_their_own_fit(data):
    markov = sm.tsa.MarkovRegression(data.switching[:120], 2, switching_variance=True)
    arma = sm.tsa.SARIMAX(data.y[:120], order=(1, 0, 0))
    fits = [quietly(markov.fit), arma.fit(disp=False)]
    markov.initialize_known(np.array([0.99, 0.01]))
    fits.append(markov.smooth(fits[0].params))
    markov.initialize_known(np.array([0.01, 0.99]))
    arma.initialize_known([9.0], [[0.1]])
    arma.enforce_stationarity = False
    for fitted in fits:
        assert dfdiag.from_results(fitted).llf == pytest.approx(fitted.filter_results.llf)


def test_filtered_timing_forecasts_the_next_row(data):
    """Under it, statsmodels' own `forecast` skips a row; its filter does not."""
    y = data.y.to_numpy()[:100]
    model = sm.tsa.SARIMAX(y, order=(1, 0, 0), trend="ct", timing_init_filtered=True)
    params = const, slope, phi, _ = 0.5, 0.2, 0.6, 1e-6
    results = dfdiag.from_results(fitted := model.filter(params))
    # With this timing, row t (from 0) has the trend t + 1.
    rows, expected = np.arange(1, 100), [y[-1]]
    np.testing.assert_allclose(fitted.fittedvalues[1:], const + slope * (rows + 1) + phi * y[:-1])
    for row in range(100, 103):
        expected.append(const + slope * (row + 1) + phi * expected[-1])
    np.testing.assert_allclose(np.ravel(results.forecast(3).mean), expected[1:])
    path = results.model.simulate(params, 3, np.random.default_rng(0), 100)
    np.testing.assert_allclose(path[:, 0], expected[1:], atol=0.01)


@pytest.mark.parametrize(
    ("process", "backcast"),
    [
        (arch.RiskMetrics2006, None),
        (arch.RiskMetrics2006, 9.0),
        (arch.RiskMetrics2006, np.linspace(1, 9, 14)),
        (arch.EWMAVariance, 9.0),
    ],
)
def test_a_model_without_parameters_keeps_its_backcast(process, backcast):
    model = arch.ZeroMean(RETURNS[:200], volatility=process())
    fitted = model.fit(disp="off", backcast=backcast)
    results = dfdiag.from_results(fitted)
    sd = fitted.conditional_volatility
    np.testing.assert_allclose(results.predictive.variances()[:, 0], sd**2, rtol=1e-5)
    assert results.llf == pytest.approx(stats.norm.logpdf(RETURNS[:200], 0, sd).sum(), abs=1e-4)
