"""Awkward samples give ordinary fits: converged, valid, with finite residuals and refits."""

import numpy as np
import pytest

from dfdiag import DCCModel, datasets
from dfdiag.transforms.noise import Noise

pytestmark = pytest.mark.parametrize(
    ("dist", "method"), [("normal", "two-step"), ("t", "two-step"), ("t", "joint")]
)


def sound_fit(rows, dist, method, holdout=0):
    results = DCCModel(rows, vol="gjr", dist=dist).fit(holdout, method=method)
    params = results.params.to_numpy()
    assert results.converged
    results.model.check_params(params)
    assert np.isfinite(results.quantile_residuals()).all(axis=None)
    assert np.isfinite(results.bse.drop(results.model.on_bound(params))).all()
    for draw in range(3):
        assert np.isfinite(results.experiment().draw(Noise(draw)).z("rosenblatt")).all()
    return results


def test_the_1987_crash(dow, dist, method):
    rows = dow.iloc[:1000, :5]
    results = sound_fit(rows, dist, method)
    assert results.quantile_residuals("marginal").sum(axis=1).idxmin() == rows.sum(axis=1).idxmin()
    smaller = DCCModel(rows, correlation="constant", dist=dist).fit(method=method)
    assert results.llf > smaller.llf


@pytest.mark.filterwarnings("ignore:The variance of 'nasdaq' collapses")
@pytest.mark.parametrize("first", [0, 400, 940])
def test_a_halted_stock(first, dist, method):
    rows = datasets.equity_returns().iloc[:1100].copy()
    rows.iloc[first : first + 60, 1] = 0.0
    sound_fit(rows, dist, method, holdout=100)


def test_a_25_sigma_held_out_day(simulated, dist, method):
    rows = simulated(600)[0].endog.copy()
    rows[-30, 0] = -25 * rows[:, 0].std()
    assert sound_fit(rows, dist, method, holdout=100).quantile_residuals().iloc[-30, 0] < -5


def test_correlation_of_0999(simulated, dist, method):
    model, _ = simulated(1500, truth={"corr": 0.999, "alpha": 0.1}, dist=dist)
    results = sound_fit(model.endog, dist, method)
    assert 0.997 < results.params["corr.y1.y2"] < 1


def test_persistence_of_0999(simulated, dist, method):
    truth = {"omega": 0.001, "alpha": 0.05, "beta": 0.949, "dcc.a": 0.02, "dcc.b": 0.979}
    params = sound_fit(simulated(4000, truth=truth, dist=dist)[0].endog, dist, method).params
    assert 0.98 < params["alpha.y1"] + params["gamma.y1"] / 2 + params["beta.y1"] < 1
    assert 0.98 < params["dcc.a"] + params["dcc.b"] < 1


@pytest.mark.parametrize("first", range(0, 5000, 1000))
def test_100_rows(first, dist, method):
    sound_fit(datasets.equity_returns().iloc[first : first + 100], dist, method)
