import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, AutoReg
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
