import numpy as np
import pytest
from scipy import stats

from dfdiag.distributions.scores import gamma_z, ratio_z, student_z


def score(frozen, x):
    return np.where(
        frozen.cdf(x) < 0.5, stats.norm.ppf(frozen.cdf(x)), stats.norm.isf(frozen.sf(x))
    )


@pytest.mark.parametrize("df", [1.5, 2.05, 3, 5.5, 12, 100, 5000])
def test_student_scores_equal_scipys(df):
    x = stats.t.ppf(stats.norm.cdf(np.linspace(-9, -0.01, 2000)), df)
    x = np.concatenate([x, [0], -x])
    np.testing.assert_allclose(student_z(x, df), score(stats.t(df), x), atol=1e-10, rtol=0)


@pytest.mark.parametrize("shape", [0.5, 1, 2, 50])
def test_gamma_and_ratio_scores_equal_scipys(shape):
    x = shape * np.geomspace(1e-3, 8, 200)
    np.testing.assert_allclose(gamma_z(x, shape), score(stats.gamma(shape), x), atol=1e-9)
    np.testing.assert_allclose(ratio_z(x, shape, 3), score(stats.betaprime(shape, 3), x), atol=1e-9)
