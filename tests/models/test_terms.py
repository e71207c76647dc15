"""Spreads and shares of zeros that follow a season or a trend."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import dfdiag
from dfdiag.exceptions import OptionError
from dfdiag.models.counts.equation import Equation

HOURS = pd.date_range("2021-03-01", periods=24 * 7 * 12, freq=pd.offsets.Hour())
WAVE, ROW = np.cos(2 * np.pi * HOURS.hour.to_numpy() / 24), np.arange(1, len(HOURS) + 1)
_rng = np.random.default_rng(0)
DISPERSION, ZERO = 0.2 * np.exp(WAVE), expit(-2 + ROW / 1000)
_plain = _rng.poisson(_rng.gamma(1 / DISPERSION, DISPERSION * 20 / (1 - ZERO)))
COUNTS = pd.Series(_plain * (_rng.random(len(HOURS)) > ZERO), HOURS, name="y")
RETURNS = pd.Series(_rng.normal(0, np.exp((WAVE - ROW / 2000) / 2)), HOURS, name="y")


def counts(y=COUNTS, **settings):
    settings = {"lags": 0, "feedback": 0, "zero_inflated": True, **settings}
    return dfdiag.CountCopulaModel(y, dispersion_terms=("hour", 1), zero_terms="trend", **settings)


def returns(y=RETURNS):
    return dfdiag.DCCModel(y, vol="constant", variance_terms=[("hour", 1), "trend"])


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (counts, {"dispersion.hour_cos1.y": 1, "zero.y": expit(-2), "zero.trend.y": 1e-3}),
        (returns, {"variance.hour_cos1.y": 1, "variance.trend.y": -5e-4}),
    ],
)
def test_planted_terms_are_recovered(model, truth):
    results = model().fit()
    for name, value in truth.items():
        assert abs(results.params[name] - value) < 3.5 * results.bse[name] < abs(value)


def test_the_likelihood_is_that_of_the_formulas():
    results = counts().fit()
    p, sine = results.params, np.sin(2 * np.pi * HOURS.hour.to_numpy() / 24)
    effect = p["dispersion.hour_cos1.y"] * WAVE + p["dispersion.hour_sin1.y"] * sine
    size = 1 / (p["dispersion.y"] * np.exp(effect))
    zero = expit(logit(p["zero.y"]) + p["zero.trend.y"] * ROW)
    plain = stats.nbinom.pmf(COUNTS, size, size / (size + p["const.y"] / (1 - zero)))
    assert results.llf == pytest.approx(np.log(zero * (COUNTS == 0) + (1 - zero) * plain).sum())


def test_the_slopes_are_those_of_the_likelihood():
    model = dfdiag.CountCopulaModel(
        COUNTS[:300], zero_inflated=True, dispersion_terms=("hour", 1), zero_terms=("hour", 1)
    )
    equation = Equation(model.recursion, 0)
    x = equation.guess(0.2, 0.3) + 0.1
    gradient, curvatures = equation(x)[1]()

    def value(at):
        return equation(at)[0]

    np.testing.assert_allclose(gradient, approx_fprime(x, value, centered=True), 1e-4, 1e-4)
    np.testing.assert_allclose(-next(iter(curvatures)), approx_hess(x, value), 1e-3, 1e-2)


@pytest.mark.parametrize(("model", "y"), [(counts, COUNTS), (returns, RETURNS)])
def test_terms_are_saved_and_go_on_after_the_data(model, y):
    whole, file = model(y).fit(holdout=30), io.BytesIO()
    model(y[:-10]).fit(holdout=20).save(file)
    early = dfdiag.load(io.BytesIO(file.getvalue()))
    np.testing.assert_allclose(early.append(y[-10:]).pit(rng=0), whole.pit(rng=0))
    assert early.forecast(rng=0).cov[0, 0, 0] == pytest.approx(whole.predictive.variances()[20, 0])
    assert early.respecify(seasonal=("hour", 1)).params.size == early.params.size + 2


@pytest.mark.parametrize("others", [["hour"], ["hour", "weekday"]])
def test_weekends_get_hours_of_their_own(others):
    results = dfdiag.VARModel(RETURNS, lags=0, seasonal=[*others, "hour:weekend"]).fit()
    cells = results.resid["y"].groupby([HOURS.hour, HOURS.day_of_week >= 5]).mean()
    np.testing.assert_allclose(cells, 0, atol=1e-10)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"zero_terms": "hour"}, "zero_inflated=True"),
        ({"dispersion_terms": "hour", "family": "poisson"}, "for dispersion_terms to"),
        ({"dispersion_terms": "hours"}, "dispersion_terms"),
    ],
)
def test_terms_that_cannot_act_are_refused(settings, words):
    with pytest.raises(OptionError, match=words):
        dfdiag.CountCopulaModel(COUNTS, **settings)
