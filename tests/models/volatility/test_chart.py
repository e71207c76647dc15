import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tools.numdiff import approx_fprime

import dfdiag
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.volatility.ngarch import NGARCH


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(0.01, 0.3), st.floats(-3, 3), st.floats(0.01, 0.95))
def test_ngarchs_chart_keeps_the_parameters_and_their_limits(alpha, gamma, beta):
    params, chart = np.array([0.1, alpha, gamma, beta]), NGARCH.chart
    point = chart.coordinates(params)
    np.testing.assert_allclose(chart.params(point), params, atol=1e-12)
    slopes = approx_fprime(point, chart.params, 1e-8, centered=True)
    np.testing.assert_allclose(chart.jacobian(point), slopes, 1e-4, 1e-4)
    inside = (chart.region.linearised(point)[1] >= 0).all()
    assert inside == (NGARCH().persistence(params) <= 1 - 1e-6)


def test_with_little_arch_it_reaches_the_same_maxima_in_few_steps(monkeypatch):
    calls, evaluate = [], Margin.__call__
    monkeypatch.setattr(Margin, "__call__", lambda *a: calls.append(0) or evaluate(*a))

    def fits(vol):
        calls.clear()
        samples = np.random.default_rng(0).standard_t(7, (2, 360))
        return [dfdiag.DCCModel(y, vol=vol, dist="skewt").fit().llf for y in samples], len(calls)

    (_, of_gjr), (charted, steps) = fits("gjr"), fits("ngarch")
    assert steps < 2.5 * of_gjr
    monkeypatch.setattr(NGARCH, "chart", None)
    assert charted == pytest.approx(fits("ngarch")[0], abs=0.05)
