import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import ARDL, VAR, AutoReg
from statsmodels.tsa.deterministic import DeterministicProcess

import dfdiag
from dfdiag.exceptions import DataError


@pytest.mark.parametrize("trend", ["n", "c", "ct", "ctt"])
def test_var(data, agrees, trend):
    fitted = VAR(data.pair[:200], data.x[:200]).fit(2, trend=trend)
    results = agrees(fitted, fitted.llf, data.pair[200:], data.x[200:], 1e-6)
    expected = fitted.forecast(data.pair.to_numpy()[198:200], 1, data.x[200:201].to_numpy())
    if trend != "ctt":  # statsmodels' forecast does not square the trend.
        assert_allclose(results.predictive.means()[:1], expected)
    assert_allclose(results.predictive.covariances()[0], fitted.sigma_u_mle)


@pytest.mark.parametrize(
    "options",
    [
        {"lags": 2},
        {"lags": 0},
        {"lags": [1, 4], "trend": "t", "hold_back": 9},
        {"lags": 1, "trend": "ct", "seasonal": True},
        {"lags": 1, "trend": "n", "seasonal": True, "period": 7},
    ],
)
def test_autoreg(data, agrees, options):
    fitted = AutoReg(data.y[:200], exog=data.x[:200], **options).fit()
    results = agrees(fitted, fitted.llf, data.y[200:], data.x[200:], 1e-6)
    whole = AutoReg(data.y, exog=data.x, **options).predict(fitted.params)
    assert_allclose(results.predictive.means()[:, 0], whole[-60:])
    assert results.pit().index.equals(data.y.index[200:])


def test_autoreg_with_a_deterministic_process(data, agrees):
    terms = DeterministicProcess(data.y.index[:200], constant=True, fourier=1, period=12)
    fitted = AutoReg(data.y[:200], 1, trend="n", deterministic=terms).fit()
    results = agrees(fitted, fitted.llf, data.y[200:], terms.out_of_sample(60))
    assert results.predictive.means()[0, 0] == pytest.approx(fitted.forecast(1).iloc[0])


def test_seasons_continue_in_simulations(data):
    fitted = AutoReg(data.y, 1, trend="ct", seasonal=True).fit()
    results = dfdiag.from_results(fitted)
    assert_allclose(np.ravel(results.forecast(14).mean), fitted.forecast(14))
    dfdiag.check_model(results.model)


def test_ols_on_arrays(data, agrees):
    design, y = sm.add_constant(data.x.to_numpy()), data.y.to_numpy()
    fitted = sm.OLS(y[:200], design[:200]).fit()
    results = agrees(fitted, fitted.llf, y[200:], design[200:], 1e-6)
    assert_allclose(results.predictive.means()[:, 0], fitted.predict(design[200:]))


def test_ols_from_a_formula(data, agrees):
    frame = data.pair.join(data.x).assign(quarter=data.x.index.quarter)
    frame.iloc[5, 0] = np.nan
    fitted = smf.ols("a ~ np.exp(x) + C(quarter)", frame[:200]).fit()
    results = agrees(fitted, fitted.llf, frame[200:])
    assert_allclose(results.predictive.means()[:, 0], fitted.predict(frame[200:]))
    assert "dropped rows with missing values: 1" in str(results.summary())


def test_a_lag_among_the_regressors_of_ols(data):
    design = sm.add_constant(pd.DataFrame({"past": data.y.shift(1)}))
    with pytest.raises(DataError, match=r"lag 1.*AutoReg"):
        dfdiag.from_results(sm.OLS(data.y, design, missing="drop").fit())


def test_a_function_of_the_past_in_a_formula(data):
    fitted = smf.ols("a ~ a.rolling(4).mean().shift()", data.pair).fit()
    with pytest.raises(DataError, match=r"made from the series 'a'.*AutoReg"):
        dfdiag.from_results(fitted)


def test_a_formula_builds_further_rows(data, tmp_path):
    frame = data.x.assign(y=data.amounts, quarter=data.x.index.quarter).reset_index()
    fitted = smf.ols("np.log(y) ~ x + C(quarter)", frame[:200]).fit()
    results = dfdiag.from_results(fitted, frame[200:230])
    later, expected = frame[230:], fitted.predict(frame[200:])
    for longer in (results.append(later), results.append(later["y"], exog=later[["x", "quarter"]])):
        assert_allclose(longer.predictive.means()[:, 0], expected)
        assert_allclose(longer.model.endog[:, 0], np.log(frame["y"]))
    results.save(tmp_path / "results")
    loaded = dfdiag.load(tmp_path / "results", allow_pickle=True)
    assert_allclose(np.ravel(loaded.forecast(30, exog=later, rng=0).mean), expected[30:])


def test_a_formula_on_rows_out_of_order_is_refused(data):
    frame = data.pair.reset_index()
    stacked = frame.melt("index", value_name="a1")
    for formula, rows, reason in (("a ~ b", frame[::-1], "newest"), ("a1 ~ 1", stacked, "stacked")):
        with pytest.raises(DataError, match=reason):
            dfdiag.from_results(smf.ols(formula, rows).fit())


@pytest.mark.parametrize("lags", [1, 3])
def test_ardl(data, lags):
    def model(rows):
        return ARDL(data.y[rows], lags, data.x[rows], {"x": 1, "w": [2]}, "ct", seasonal=True)

    fitted = model(slice(200)).fit()
    results = dfdiag.from_results(fitted, data.y[200:250], data.x[200:250])
    expected = model(slice(None)).predict(fitted.params)
    assert_allclose(results.predictive.means()[:, 0], expected[200:250])
    assert_allclose(results.model.fit(50).params, results.params)
    ahead = model(slice(250)).predict(fitted.params, 250, 259, exog_oos=data.x[250:])
    assert_allclose(np.ravel(results.forecast(10, exog=data.x[250:], rng=0).mean), ahead)


def test_coefficients_from_other_rows_are_not_estimated_again(data):
    fitted = AutoReg(data.y[:200], 1).fit()
    assert not dfdiag.from_results(fitted).plan.fixed
    for given in (fitted.apply(data.y[200:]), fitted.append(data.y[200:])):
        results = dfdiag.from_results(given)
        assert_allclose(list(results.plan.fixed.values()), fitted.params)
        refit = results.model.fit(fixed=results.plan.fixed)
        assert refit.params.iloc[-1] == pytest.approx(given.sigma2)


def test_a_var_with_too_few_rows():
    fitted = VAR(np.random.default_rng(0).normal(size=(14, 4))).fit(2)
    with pytest.raises(DataError, match=r"needs 16 to estimate, and has 14"):
        dfdiag.from_results(fitted)


def test_draws_come_from_bias_corrected_lags(data):
    y = lfilter([1], [1, -0.9], data.x["x"][:100])
    results = dfdiag.from_results(AutoReg(y, 1).fit())
    root = results.params["L1.y1.y1"]
    # Kendall's bias, within three standard errors of a mean of 100 estimates.
    expected = pytest.approx((1 + 3 * root) / 100, abs=0.3 * results.bse["L1.y1.y1"])
    assert results.experiment().null_params[1] - root == expected


@pytest.mark.filterwarnings("ignore")
def test_a_collinear_regressor_is_named():
    y = np.random.default_rng(0).normal(size=50)
    exog = pd.DataFrame({"const": 1.0, "law": 0.0, "t": np.arange(50.0)})
    with pytest.raises(ValueError, match="'law' is zero or collinear"):
        dfdiag.from_results(sm.OLS(y, exog).fit())
