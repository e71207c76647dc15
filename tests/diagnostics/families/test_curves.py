import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acovf

from dfdiag.diagnostics.families.curves import curves, layout


@pytest.mark.parametrize("shape", [(8, 1), (250, 1), (1000, 3)])
def test_curves_equal_their_definitions(shape):
    z = np.random.default_rng(0).standard_t(5, size=shape)
    result, at = curves(z), layout(*shape)
    density = np.histogram(stats.norm.cdf(z), len(at.edges) - 1, (0, 1), density=True)[0]
    np.testing.assert_allclose(result["histogram"], density)
    assert result["quantiles"][[0, -1]].tolist() == [z.min(), z.max()]
    for name, values in (("autocorrelation", z), ("squared autocorrelation", z**2)):
        pooled = sum(acovf(column, nlag=at.lags[-1]) for column in values.T)
        np.testing.assert_allclose(result[name], pooled[1:] / pooled[0], atol=1e-12)
    tails = (np.abs(z) > stats.norm.ppf(0.99)) - 0.02
    for name, values in (("location", z), ("scale", z**2 - 1), ("tails", tails)):
        np.testing.assert_allclose(result[name], values.mean(axis=1).cumsum()[at.rows], atol=1e-9)
    assert at.rows[-1] == shape[0] - 1


def test_constant_residuals_have_no_autocorrelation():
    assert not curves(np.zeros((20, 2)))["autocorrelation"].any()
