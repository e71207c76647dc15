import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, SARIMAX, VARMAX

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
}


@pytest.mark.parametrize(("kind", "series", "options"), CASES.values(), ids=CASES)
def test_forecasts_are_the_kalman_filters(data, agrees, kind, series, options):
    y, x = getattr(data, series), data.x[["x"]]
    fitted = fit(kind(y[:200], x[:200], **options))
    llf = fitted.llf - fitted.llf_obs[: fitted.nobs_diffuse].sum()
    results = agrees(fitted, llf, y[200:], x[200:])
    longer = kind(y, x, **options).filter(fitted.params)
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
    assert agrees(fitted, fitted.llf).plan.fixed == {"ar.L2": 0.1}
    given = SARIMAX(data.y, order=(1, 0, 0)).filter([0.5, 2.0])
    assert not dfdiag.from_results(given).plan.estimated


def test_what_cannot_be_repeated_is_refused(data):
    known = SARIMAX(data.y, order=(1, 0, 0))
    known.initialize_known([9.0], [[1.0]])
    for fitted, reason in (
        (fit(known), "log-likelihood"),
        (ARIMA(data.y, order=(1, 0, 0)).fit(method="burg"), "another method"),
        (ARIMA(data.y.mask(data.y > 4), order=(1, 0, 0)).fit(), "missing values"),
    ):
        with pytest.raises(ModelError, match=reason):
            dfdiag.from_results(fitted)
