import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tools.numdiff import approx_fprime

import dfdiag
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.volatility import NGARCH, VOLATILITIES


@pytest.mark.parametrize("vol", ["ngarch", "tarch", "aparch"])
@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(0.01, 0.3), st.floats(-0.95, 0.95), st.floats(0.01, 0.95), st.floats(0.3, 4))
def test_a_chart_keeps_the_parameters_and_the_persistence(vol, alpha, gamma, beta, delta):
    process = VOLATILITIES.read(vol)
    params, chart = np.array([0.1, alpha, gamma, beta, delta])[: len(process.names)], process.chart
    point = chart.coordinates(params)
    np.testing.assert_allclose(chart.params(point), params, atol=1e-10)
    slopes = approx_fprime(params, chart.coordinates, 1e-7, centered=True)
    np.testing.assert_allclose(chart.jacobian(params), slopes, 1e-5, 1e-7)
    assert chart.persistence(point) == pytest.approx(process.persistence(params))


def test_with_little_arch_it_reaches_the_same_maxima_in_few_steps(monkeypatch):
    calls, evaluate = [], Margin.__call__
    monkeypatch.setattr(Margin, "__call__", lambda *a: calls.append(0) or evaluate(*a))

    def fits(vol):
        calls.clear()
        samples = np.random.default_rng(0).standard_t(7, (2, 360))
        return [dfdiag.DCCModel(y, vol=vol, dist="skewt").fit().llf for y in samples], len(calls)

    (_, of_gjr), (charted, steps) = fits("gjr"), fits("ngarch")
    assert steps < 2.5 * of_gjr

    class Uncharted(NGARCH):
        pass

    assert charted == pytest.approx(fits(Uncharted)[0], abs=0.05)
