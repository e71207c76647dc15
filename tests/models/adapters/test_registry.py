import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.api import ARIMA, SARIMAX, UECM, VAR, AutoReg, MarkovRegression

import dfdiag
from dfdiag.exceptions import DataError, DataWarning, ModelError, OptionError

FITS = {
    "var": lambda d: VAR(d.pair).fit(1),
    "arima": lambda d: ARIMA(d.level, order=(1, 1, 0)).fit(),
    "poisson": lambda d: sm.GLM(d.counts, sm.add_constant(d.x), sm.families.Poisson()).fit(),
    "markov": lambda d: MarkovRegression(d.switching, 2).fit(),
    "arch": lambda d: arch_model(d.y, mean="AR", lags=1, dist="skewt").fit(disp="off"),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_each_gets_the_table(data, fit):
    fitted = fit(data)
    before = np.array(fitted.params)
    results = dfdiag.from_results(fitted)
    diagnostics = results.diagnostics(reps=19, rng=0, n_jobs=1)
    assert diagnostics.reps_failed == 0 and 0 < diagnostics.pvalue <= 1
    assert diagnostics.table["pvalue"].notna().sum() >= 8
    assert results.model.title() in str(diagnostics.summary())
    assert np.isfinite(results.bse).any()
    np.testing.assert_array_equal(fitted.params, before)


def test_a_wrong_model_is_rejected():
    returns = dfdiag.datasets.equity_returns().iloc[:1500, 0].to_numpy()
    results = dfdiag.from_results(AutoReg(returns, 1).fit())
    assert results.diagnostics(reps=39, rng=0, n_jobs=1).pvalue < 0.05


def test_other_models_are_pointed_to_evaluate(data):
    design = sm.add_constant(data.x)
    for other in (
        sm.WLS(data.y, design, weights=data.amounts).fit(),
        UECM(data.y, 1, data.x, 1).fit(),
        AutoReg(data.y, 1),
        arch_model(data.y),
        data.y,
    ):
        with pytest.raises(ModelError, match=r"dfdiag\.evaluate"):
            dfdiag.from_results(other)


def test_mistaken_holdouts(data):
    fitted = AutoReg(data.y, 1).fit()
    with pytest.raises(OptionError, match="new rows themselves"):
        dfdiag.from_results(fitted, holdout=60)
    with pytest.raises(OptionError, match="holdout="):
        dfdiag.from_results(fitted, exog=data.x)
    with pytest.raises(DataError, match="must come after"):
        dfdiag.from_results(fitted, holdout=data.y[200:])


def test_a_fit_that_ran_backwards_in_time(data):
    fitted = arch_model(data.y[::-1], mean="AR", lags=1).fit(disp="off")
    with pytest.warns(DataWarning), pytest.raises(DataError, match="newest row first"):
        dfdiag.from_results(fitted)


def test_a_fit_that_did_not_converge_says_so(data):
    with pytest.warns(ConvergenceWarning):
        fitted = SARIMAX(data.y, order=(1, 0, 1)).fit([0.1, 0.1, 9.0], disp=0, maxiter=1)
    with pytest.warns(ConvergenceWarning):
        assert not dfdiag.from_results(fitted).converged


@pytest.mark.parametrize(
    "fit",
    [
        lambda y, x: sm.GLM(y, x, sm.families.Poisson()).fit(),
        lambda y, x: AutoReg(y, 1, trend="n", exog=x).fit(),
        lambda y, x: SARIMAX(y, x, order=(0, 0, 0)).fit(disp=0),
    ],
)
def test_a_collinear_regressor_is_reported(data, fit):
    x = sm.add_constant(data.x).assign(twice=2 * data.x["x"])
    with warnings.catch_warnings(action="ignore"):
        fitted, mended = fit(data.counts, x), fit(data.counts, x.drop(columns="twice"))
    with pytest.warns(DataWarning, match="'twice' is zero or collinear"):
        assert "'twice'" in dfdiag.from_results(fitted).model.dataset.notes[-1]
    assert not dfdiag.from_results(mended).model.dataset.notes
