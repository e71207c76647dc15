import re

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import MarkovAutoregression, MarkovRegression

import dfdiag
from dfdiag.exceptions import EstimationError


@pytest.mark.parametrize("varying", [False, True])
def test_forecasts_use_predicted_probabilities(data, agrees, varying):
    drivers = sm.add_constant(data.x[["w"]])
    exog = data.x[["x"]].join(drivers) if varying else data.x[["x"]]

    def model(rows):
        options = {"exog_tvtp": drivers[rows]} if varying else {}
        x = data.x[["x"]][rows]
        return MarkovRegression(data.switching[rows], 2, exog=x, switching_variance=True, **options)

    fitted = model(slice(200)).fit()
    results = agrees(fitted, fitted.llf, data.switching[200:], exog[200:])
    whole = model(slice(None))
    expected = whole.loglikeobs(fitted.params)[200:]
    assert_allclose(results.predictive.logpdf(results.model.endog[200:]), expected)
    if varying:
        dfdiag.check_model(results.model, results.params)


def test_three_regimes_on_an_array(data):
    model = MarkovRegression(data.switching.to_numpy(), 3)
    given = model.smooth([0.8, 0.3, 0.05, 0.15, 0.6, 0.25, -1, 1, 4, 1.0], cov_type="none")
    results = dfdiag.from_results(given)
    assert results.llf == pytest.approx(given.llf) and not results.plan.estimated
    dfdiag.check_model(results.model, results.params)


@pytest.mark.parametrize("lags", [[0.1, 0.8], [0.1, 0.6, 0.4, -0.3]])
def test_autoregression(data, lags):
    params = [0.9, 0.2, 0.0, 3.0, 0.3, 4.0, *lags]

    def model(rows):
        return MarkovAutoregression(
            data.switching[rows], 2, len(lags) // 2, switching_variance=True
        )

    results = dfdiag.from_results(
        model(slice(200)).smooth(params, cov_type="none"), data.switching[200:]
    )
    expected = model(slice(None)).loglikeobs(params)[-60:]
    assert_allclose(results.predictive.logpdf(results.model.endog[200:]), expected)
    dfdiag.check_model(results.model, results.params)


def switching_mean():
    rng = np.random.default_rng(1)
    return 4 * (np.cumsum(rng.random(300) < 0.05) % 2) + lfilter(
        [1], [1, -0.4], rng.normal(size=300)
    )


def test_a_local_maximum_is_reported_and_the_advice_mends_it():
    y = switching_mean()
    model = MarkovRegression(y, 2)
    best = model.fit([0.95, 0.05, 0, 4, 1], cov_type="none")
    # Two equal regimes are a flat point of the likelihood.
    stuck = model.fit([0.5, 0.5, 2, 2, 1.5], cov_type="none")
    with pytest.warns(UserWarning, match="stopped short"):
        results = dfdiag.from_results(stuck, holdout=y[:20])
    (note,) = results.model.cautions(results.params)
    assert "results.model.fit(holdout=20)" in note and f"{best.llf - stuck.llf:.1f} higher" in note
    better = results.model.fit(holdout=20)
    assert better.llf == pytest.approx(best.llf, abs=1e-3)
    assert not better.model.cautions(better.params)


def test_an_autoregression_at_a_local_maximum_is_refused_and_the_advice_mends_it():
    model = MarkovAutoregression(switching_mean(), 2, 1, switching_ar=False)
    best = model.fit([0.95, 0.05, 0, 4, 1, 0.4], cov_type="none")
    stuck = model.fit([0.5, 0.5, 2, 2, 1.5, 0.8], cov_type="none")
    with pytest.raises(EstimationError, match=f"{best.llf - stuck.llf:.1f} below") as refusal:
        dfdiag.from_results(stuck)
    calls = re.findall(r"fitted\.model\.\w+\(.*?\)", str(refusal.value))
    better, given = (dfdiag.from_results(eval(call, {"fitted": stuck})) for call in calls)
    assert better.llf == pytest.approx(best.llf, abs=1e-3) and better.plan.estimated
    assert given.llf == pytest.approx(stuck.llf) and not given.plan.estimated
