import numpy as np
import pytest
import statsmodels.api as sm

from dfdiag.exceptions import DataError
from dfdiag.stats.dynamic_quantile_statistic import dynamic_quantile, hit_regression


def forecasts(rng, nobs):
    scale = np.exp(0.3 * rng.normal(size=nobs))
    return scale * rng.normal(size=nobs), -1.6448536 * scale


@pytest.mark.parametrize("lags", [0, 1, 4])
@pytest.mark.parametrize("constant", [False, True])
def test_equals_the_regression(lags, constant):
    y, var = forecasts(np.random.default_rng(0), 400)
    var = np.full(400, -1.7) if constant else var
    hits = (y < var) - 0.05
    columns = [np.ones(400), *(np.roll(hits, lag + 1) for lag in range(lags))]
    design = np.column_stack(columns if constant else [*columns, var])[lags:]
    fitted = sm.OLS(hits[lags:], design).fit().fittedvalues
    result = dynamic_quantile(y, var, 0.05, lags=lags, reps=9)
    assert result.statistic == pytest.approx(fitted @ fitted / (0.05 * 0.95))
    assert result.distribution == f"chi2({design.shape[1]})"


def test_lags_without_a_violation_add_no_degrees_of_freedom():
    found = hit_regression(np.zeros((1, 104), bool), np.full(104, -2.0), 0.05, range(1, 5))
    assert np.ravel(found) == pytest.approx([100 * 0.05 / 0.95, 1])


def test_simulated_pvalue_holds_its_size():
    rng = np.random.default_rng(1)
    pvalues = [
        dynamic_quantile(*forecasts(rng, 100), 0.05, exact=True, reps=19, rng=rng).pvalue
        for _ in range(500)
    ]
    rate = np.mean(np.array(pvalues) <= 0.1)
    assert rate == pytest.approx(0.1, abs=3.5 * np.sqrt(0.09 / 500))


def test_too_few_rows():
    with pytest.raises(DataError, match="fewer lags"):
        dynamic_quantile(*forecasts(np.random.default_rng(2), 8), 0.05)
