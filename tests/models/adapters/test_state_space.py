import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, SARIMAX, VARMAX, DynamicFactor, UnobservedComponents

import dfdiag
from dfdiag.exceptions import ModelError

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "ignore:Non-(stationary|invertible) starting",
)


def fit(model):
    return model.fit() if isinstance(model, ARIMA) else model.fit(disp=0, maxiter=500)


CASES = {
    "arma": (ARIMA, "y", {"order": (1, 0, 1)}),
    "drift": (ARIMA, "level", {"order": (1, 1, 0), "trend": "t"}),
    "seasonal": (SARIMAX, "level", {"order": (1, 1, 0), "seasonal_order": (0, 1, 1, 4)}),
    "trend": (SARIMAX, "y", {"order": (1, 0, 0), "trend": "ct"}),
    "diffuse": (SARIMAX, "level", {"order": (1, 1, 0), "use_exact_diffuse": True}),
    "states": (SARIMAX, "y", {"order": (1, 0, 0), "mle_regression": False}),
    "noisy": (SARIMAX, "y", {"order": (1, 0, 0), "measurement_error": True}),
    "concentrated": (SARIMAX, "level", {"order": (1, 1, 0), "concentrate_scale": True}),
    "varmax": (VARMAX, "pair", {"order": (1, 0)}),
    "components": (UnobservedComponents, "level", {"level": "rwdrift", "seasonal": 4}),
    "factor": (DynamicFactor, "pair", {"k_factors": 1, "factor_order": 1}),
}


@pytest.mark.parametrize(("kind", "series", "options"), CASES.values(), ids=CASES)
def test_forecasts_are_the_kalman_filters(data, agrees, kind, series, options):
    y, x = getattr(data, series), data.x[["x"]]
    fitted = fit(kind(y[:200], exog=x[:200], **options))
    llf = fitted.llf - fitted.llf_obs[: fitted.nobs_diffuse].sum()
    results = agrees(fitted, llf, y[200:], x[200:])
    longer = kind(y, exog=x, **options).filter(fitted.params)
    assert_allclose(results.predictive.means(), longer.forecasts.T[200:], atol=1e-6)
    means, _ = results.model.multistep_moments(
        results.params.to_numpy(), 3, np.eye(results.model.nseries)[0], 200
    )
    expected = np.reshape(np.asarray(fitted.forecast(3, exog=x[200:203])), (3, -1))[:, 0]
    assert_allclose(np.diag(means), expected, atol=1e-6)


@pytest.mark.parametrize("case", ["drift", "seasonal", "noisy", "varmax"])
def test_simulations_follow_the_forecasts(data, case):
    kind, series, options = CASES[case]
    fitted = fit(kind(getattr(data, series), data.x[["x"]], **options))
    results = dfdiag.from_results(fitted)
    dfdiag.check_model(results.model, results.params)


def test_an_integrated_series_continues_from_its_end(data):
    fitted = ARIMA(data.level, order=(1, 1, 0), trend="t").fit()
    results = dfdiag.from_results(fitted)
    rng = np.random.default_rng(0)
    paths = results.model.simulate_paths(results.params.to_numpy(), 6, 4000, rng, 260)[:, :, 0]
    expected = fitted.get_forecast(6)
    errors = (paths - expected.predicted_mean.to_numpy()) / expected.se_mean.to_numpy()
    assert np.abs(errors.mean(axis=0)).max() < 4 / np.sqrt(4000)
    assert np.abs(errors.var(axis=0) - 1).max() < 4 * np.sqrt(2 / 4000)


def test_simple_differencing_is_evaluated_in_levels(data, agrees):
    model = SARIMAX(data.level[:200], order=(1, 1, 0), trend="ct", simple_differencing=True)
    fitted = fit(model)
    results = agrees(fitted, fitted.llf, data.level[200:])
    step = results.predictive.means()[0, 0] - data.level.iloc[199]
    assert step == pytest.approx(fitted.forecast(1).iloc[0])


def test_held_and_given_parameters_stay_so(data, agrees):
    model = SARIMAX(data.y, order=(2, 0, 0), enforce_stationarity=False)
    fitted = model.fit_constrained({"ar.L2": 0.1}, disp=0)
    results = agrees(fitted, fitted.llf)
    rolling = results.model.fit(60, scheme="rolling", refit_every=30)
    assert results.plan.fixed == {"ar.L2": 0.1} and list(rolling.params_path["ar.L2"]) == [0.1] * 2
    given = SARIMAX(data.y, order=(1, 0, 0)).filter([0.5, 2.0])
    assert not dfdiag.from_results(given).plan.estimated
    profiled = SARIMAX(data.y, order=(1, 0, 0), concentrate_scale=True).filter([0.5])
    assert agrees(profiled, profiled.llf).plan.fixed == {"ar.L1": 0.5}


def test_what_cannot_be_repeated_is_refused(data):
    altered = SARIMAX(data.y, order=(1, 0, 0))
    altered["obs_intercept", 0] = 3.0
    for fitted, reason in (
        (altered.filter([0.5, 1.0]), "log-likelihood"),
        (ARIMA(data.y, order=(1, 0, 0)).fit(method="burg"), "another method"),
    ):
        with pytest.raises(ModelError, match=reason):
            dfdiag.from_results(fitted)


@pytest.mark.parametrize("case", ["arma", "drift", "seasonal", "trend", "varmax", "components"])
def test_extended_results_continue_from_their_state(data, case):
    kind, series, options = CASES[case]
    y = getattr(data, series)
    whole = kind(y, **options)
    first = kind(y[:200], **options).filter(whole.start_params)
    results = dfdiag.from_results(first.extend(y[200:230]), y[230:])
    expected = whole.filter(whole.start_params).forecasts.T[230:]
    assert_allclose(results.predictive.means(), expected, atol=1e-6)
    assert not results.plan.estimated


@pytest.mark.parametrize("differenced", [0, 1])
@pytest.mark.parametrize("noisy", [False, True])
def test_options_in_combination(data, differenced, noisy):
    y = 30 * (data.level if differenced else data.y)[:80]
    options = {"order": (1, differenced, 0), "trend": "ct", "trend_offset": 9}
    options |= {"hamilton_representation": True, "simple_differencing": True}
    options |= {"concentrate_scale": True, "measurement_error": noisy}
    fitted = SARIMAX(y[:60], **options).fit(disp=0, low_memory=True, cov_type="none")
    results = dfdiag.from_results(fitted, y[60:])
    errors = SARIMAX(y, **options).filter(fitted.params).forecasts_error[0, -20:]
    assert_allclose(y[60:] - results.predictive.means()[:, 0], errors, atol=1e-6)
    assert results.llf == pytest.approx(fitted.llf)


def test_differences_are_summed_up_as_the_model_in_levels_does(data):
    y, options = data.level[:80], {"order": (1, 1, 0), "seasonal_order": (0, 1, 0, 4)}
    levels, changes = (
        dfdiag.from_results(SARIMAX(y, **options, **more).filter([0.5, 2.0])).model
        for more in ({"use_exact_diffuse": True}, {"simple_differencing": True})
    )
    arguments = np.array([0.5, 2.0]), 6, np.ones(1), 20
    assert_allclose(changes.multistep_moments(*arguments), levels.multistep_moments(*arguments))
    dfdiag.check_model(changes, [0.5, 2.0])


def test_missing_values_are_filtered_through(data):
    y, x = data.level.copy(), data.x[["x"]]
    y.iloc[[3, 30, 31, 32, 199, 210]] = np.nan
    fitted = fit(SARIMAX(y[:200], x[:200], order=(1, 1, 0), trend="c"))
    results = dfdiag.from_results(fitted, y[200:], x[200:])
    whole = SARIMAX(y, x, order=(1, 1, 0), trend="c").filter(fitted.params)
    expected = pd.Series(whole.standardized_forecasts_error[0], y.index)[y.notna()][-59:]
    pd.testing.assert_series_equal(
        results.quantile_residuals()["a"], expected, check_names=False, check_freq=False
    )
    assert results.llf == pytest.approx(fitted.llf)
    assert results.model.fit(59).llf == pytest.approx(fitted.llf, abs=0.01)
    assert "6 rows with missing values" in str(results.summary())
    means, _ = results.model.multistep_moments(results.params.to_numpy(), 2, np.ones(1), 0)
    ahead = whole.get_prediction(209, 211, dynamic=True).predicted_mean
    assert means[1, y.dropna().index.get_loc(y.index[211])] == pytest.approx(ahead.iloc[-1])


def test_simulations_skip_the_missing_rows():
    y = np.random.default_rng(0).normal(size=60).cumsum()
    y[41:49] = np.nan
    model = dfdiag.from_results(SARIMAX(y, order=(0, 1, 0)).filter([1.0])).model
    paths = model.simulate_paths(np.ones(1), 3, 4000, np.random.default_rng(1), 40)[:, :, 0]
    assert_allclose(paths.var(axis=0) / [1, 10, 11], 1, atol=4 * np.sqrt(2 / 4000))
    assert_allclose(model.forecast_moments(np.ones(1), 3, 40)[1].ravel(), [1, 10, 11])
    other = np.random.default_rng(2).normal(size=60).cumsum()
    assert_allclose(model.filter([1.0]).apply(other).predictive.variances(), 1)


def test_rows_that_lack_some_series_still_inform_the_forecasts(data):
    y = data.pair.copy()
    y.iloc[[0, 20, 21, 259], 1] = np.nan
    model = DynamicFactor(y, 1, 1)
    given = model.filter(model.start_params)
    results = dfdiag.from_results(given)
    assert results.llf == pytest.approx(given.llf)
    assert_allclose(results.predictive.means(), given.forecasts.T[y.notna().all(axis=1)])


def test_rows_without_a_proper_forecast_are_left_out(data):
    model = VARMAX(data.pair, order=(2, 0), initialization="approximate_diffuse")
    results = dfdiag.from_results(model.filter(model.start_params))
    assert results.model.burn == 2 and results.predictive.variances().max() < 10
