import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import dfdiag

CASES = {
    "level": {},
    "additive": {"trend": "add", "damped_trend": True, "seasonal": "add"},
    "multiplicative": {"error": "mul", "trend": "mul", "seasonal": "mul"},
    "heuristic": {"trend": "add", "seasonal": "add", "initialization_method": "heuristic"},
}


@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_forecasts_are_the_librarys(data, agrees, options):
    y = data.level[:100] + 5 * np.sin(np.arange(100) * np.pi / 2)
    fitted = ETSModel(y[:80], seasonal_periods=4, **options).fit(disp=False)
    results = agrees(fitted, fitted.llf, y[80:])
    whole = ETSModel(y, seasonal_periods=4, **options).smooth(fitted.params)
    assert_allclose(results.predictive.means()[:, 0], whole.fittedvalues[80:])
    if options.get("seasonal") == "mul":
        dfdiag.check_model(results.model, results.params)
        return
    params, expected = results.params.to_numpy(), fitted.get_prediction(80, 85)
    means, covariances = results.model.forecast_moments(params, 6, 80)
    assert_allclose(means[:, 0], expected.predicted_mean)
    assert_allclose(covariances[:, 0, 0], expected.var_pred_mean)
    ahead = results.model.multistep_moments(params, 6, np.ones(1), 80)[0]
    assert_allclose(np.diag(ahead), expected.predicted_mean)


def test_held_and_given_parameters_stay_so(data, agrees):
    fitted = ETSModel(data.y).fit_constrained({"smoothing_level": 0.3}, disp=False)
    rolling = agrees(fitted, fitted.llf).model.fit(60, scheme="rolling", refit_every=30)
    assert list(rolling.params_path["smoothing_level"]) == [0.3, 0.3]
    given = ETSModel(data.y).smooth([0.4, 1.0])
    assert agrees(given, given.llf).plan.fixed == {"smoothing_level": 0.4, "initial_level": 1.0}
