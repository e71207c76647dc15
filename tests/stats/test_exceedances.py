import numpy as np
import pytest
from scipy import stats

from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.risk.violations import read_violations
from dfdiag.stats import acerbi_szekely, mcneil_frey, nolde_ziegel
from dfdiag.stats.exceedances import exceedance_residuals, null_violations


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    scale = 1e6 * np.exp(0.3 * rng.normal(size=600))
    return scale * rng.standard_t(5, 600), -2.0 * scale, 0.05, -2.7 * scale


@pytest.mark.parametrize(("sign", "tail"), [(1, "lower"), (-1, "upper")])
def test_the_statistics_are_the_papers(data, sign, tail):
    y, q, alpha, e = data
    hit = y < q
    v = np.column_stack([alpha - hit, e - q + hit * (q - y) / alpha])
    expected = {
        mcneil_frey: np.sqrt(hit.sum()) * (np.mean(((q - y) / (q - e))[hit]) - 1),
        acerbi_szekely: 1 - np.sum(y * hit / e) / (600 * alpha),
        nolde_ziegel: 600 * v.mean(axis=0) @ np.linalg.solve(v.T @ v / 600, v.mean(axis=0)),
    }
    for test, value in expected.items():
        result = test(sign * y, sign * q, alpha, sign * e, tail=tail, reps=9)
        assert result.statistic == pytest.approx(value)


def test_the_null_has_pareto_residuals_of_mean_one(data):
    y, q, alpha, e = data
    batch = read_violations(y, q, alpha, "lower", e).batch()
    null = null_violations(batch, np.random.default_rng(1).random((200, 600)))
    law = stats.genpareto(0.2, scale=0.8)
    assert law.mean() == pytest.approx(1)
    assert stats.kstest(exceedance_residuals(null)[1], law.cdf).pvalue > 1e-5


def test_z2_needs_an_es_that_is_a_loss(data):
    y, q, alpha, e = data
    with pytest.raises(NotApplicable, match="loss"):
        acerbi_szekely(y + 1e7, q + 1e7, alpha, e + 1e7)
