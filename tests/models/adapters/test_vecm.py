import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.vecm import VECM

import dfdiag


@pytest.mark.parametrize(
    "options",
    [
        {"k_ar_diff": 0},
        {"deterministic": "ci", "seasons": 4, "first_season": 1},
        {"deterministic": "coli", "k_ar_diff": 2, "coint_rank": 2},
        {"deterministic": "colo"},
    ],
)
def test_forecasts_are_the_librarys(data, agrees, options):
    y = data.pair.assign(c=data.amounts).add(data.level - data.pair["a"], axis=0)
    x = np.random.default_rng(1).normal(size=(260, 2))
    fitted = VECM(y[:200], x[:200, :1], x[:200, 1:], **options).fit()
    agrees(fitted, fitted.llf, y[200:], x[200:], 1e-6)
    results = dfdiag.from_results(fitted)
    expected = fitted.predict(5, exog_fc=x[200:205, :1], exog_coint_fc=x[200:205, 1:])
    assert_allclose(results.forecast(5, exog=x[200:205], rng=0).mean, expected)
    assert results.params["ec1.b"] == fitted.alpha[1, 0]
    assert results.params["beta.c.ec1"] == fitted.beta[2, 0]
