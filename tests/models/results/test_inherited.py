"""What results inherit from statsmodels works or says why not, and sizes have limits."""

import numpy as np
import pytest

import dfdiag
from dfdiag.exceptions import OptionError

DATA = dfdiag.datasets.macro()


@pytest.fixture(scope="module")
def results():
    return dfdiag.VARModel(DATA["gdp"], dist="t").fit(fixed={"nu": 5})


def test_fitted_results_are_density_results(results):
    assert isinstance(results, dfdiag.DensityResults)
    assert not isinstance(results, dfdiag.models.CountResults)


def test_a_held_parameter_has_no_p_value(results):
    assert np.isnan(results.t_test("nu = 30").pvalue)
    both = results.t_test(np.eye(4)[[0, 3]]).pvalue
    assert both[0] == pytest.approx(results.pvalues.iloc[0])
    assert np.isnan(both[1])
    for test in (results.wald_test, results.f_test):
        with pytest.raises(OptionError, match="no standard error"):
            test("nu = 30")
    assert results.wald_test(np.eye(4)[:1], scalar=True).pvalue == pytest.approx(both[0])


def test_methods_that_do_not_apply_say_what_does(results):
    with pytest.raises(OptionError, match="t_test"):
        results.t_test_pairwise("C(x)")
    with pytest.raises(OptionError, match="forecast"):
        results.predict(exog=np.ones((2, 1)))


def test_information_and_predict_of_a_model(results):
    model, params = results.model, results.params.to_numpy()
    np.testing.assert_allclose(model.information(params), -model.hessian(params))
    np.testing.assert_allclose(model.predict(params), results.predict())


def test_a_formula_takes_a_subset():
    late = np.arange(len(DATA)) >= 100
    model = dfdiag.VARModel.from_formula("gdp ~ 1", DATA, subset=late)
    np.testing.assert_array_equal(model.endog[:, 0], DATA["gdp"][late])


@pytest.mark.parametrize(
    "call",
    [
        lambda results: results.diagnostics(reps=10**9),
        lambda results: results.diagnostics(reps=19, randomisations=10**9),
        lambda results: results.forecast(10**7),
        lambda results: results.forecast(5, paths=10**10),
        lambda results: results.simulate(10**10),
        lambda results: results.pit("function", function=np.sum, draws=10**10),
        lambda results: dfdiag.power_study(results, results.model, replications=10**9),
        lambda results: dfdiag.power_study(results, results.model, nobs=10**10),
        lambda results: dfdiag.stats.hong_li(z=DATA["gdp"], reps=10**10),
        lambda results: dfdiag.stats.gacr(z=DATA["gdp"], lags=10**10),
    ],
)
def test_work_beyond_memory_is_refused_with_the_limit(results, call):
    with pytest.raises(OptionError, match="limit"):
        call(results)
