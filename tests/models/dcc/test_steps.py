"""The maxima of awkward series, and how many evaluations they take."""

import numpy as np
import pytest
from scipy.optimize import minimize

from dfdiag import DCCModel, datasets
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.estimation.newton import Tracks

RETURNS = datasets.equity_returns().to_numpy()[:, 0]


@pytest.fixture
def counted(monkeypatch):
    """A function that fits, and also gives the number of evaluations."""
    calls, evaluate = [], Margin.__call__
    monkeypatch.setattr(Margin, "__call__", lambda *given: calls.append(0) or evaluate(*given))

    def fit(y, vol):
        calls.clear()
        return DCCModel(y, vol=vol).fit(), len(calls)

    return fit


def simplex_gain(results):
    """What a search without gradients adds, on the likelihood that users see."""
    model, params = results.model, results.params.to_numpy()

    def loss(x):
        try:
            model.check_params(x)
        except ValueError:
            return np.inf
        return -model.loglike(x)

    return -minimize(loss, params, method="Nelder-Mead", options={"maxfev": 300}).fun - results.llf


@pytest.mark.parametrize("vol", ["gjr", "ngarch", "egarch", "tarch", "aparch"])
def test_zeros_and_a_crash_cost_under_twelve_evaluations_a_start(counted, vol):
    y = RETURNS[1000:2000].copy()
    y[::25], y[40] = 0, -10 * y.std()
    results, evaluations = counted(y, vol)
    assert results.converged and simplex_gain(results) < 0.01
    assert evaluations < 12 * len(Margin.starts + Margin.more_starts)


@pytest.mark.parametrize("vol", ["tarch", "aparch"])
def test_rises_without_weight_are_an_ordinary_bound(counted, vol):
    results, evaluations = counted(RETURNS[:3000], vol)
    assert results.converged and results.params["gamma.y1"] == 1
    assert evaluations < 25 and simplex_gain(results) < 0.01


def test_under_a_power_below_one_no_row_is_a_better_mean():
    y = RETURNS[1200:1700].round(1)
    results = DCCModel(y, vol="aparch").fit(fixed={"delta.y1": 0.5})
    others = [results.model.loglike([mean, *results.params[1:]]) for mean in np.unique(y)]
    assert results.converged and max(others) < results.llf + 0.01


@pytest.mark.parametrize("vol", ["garch", "egarch"])
def test_stopping_on_a_track_loses_no_maximum_and_half_the_steps(counted, monkeypatch, vol):
    samples = np.random.default_rng(0).standard_t(6, (6, 300))

    def fits():
        return np.array([(r.llf, count) for r, count in (counted(y, vol) for y in samples)]).T

    tracked, few = fits()
    monkeypatch.setattr(Tracks, "met", lambda *_: None)
    whole, many = fits()
    assert tracked == pytest.approx(whole, abs=0.01) and few.sum() < many.sum() / 2


@pytest.mark.parametrize(("vol", "each"), [("egarch", 12), ("tarch", 12), ("aparch", 18)])
def test_the_dax(counted, read_csv, vol, each):
    prices = read_csv("eustockmarkets.csv")["DAX"].to_numpy()
    results, evaluations = counted(100 * np.diff(np.log(prices)), vol)
    assert results.converged and simplex_gain(results) < 0.01
    assert evaluations < each * len(Margin.starts + Margin.more_starts)
