import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import signal

from dfdiag.exceptions import DataError
from dfdiag.stats.revisions import revision, revision_regression


def ar1_forecasts(horizon, seed=0, nobs=200):
    """The true model's VaR for each row, made 1 to `horizon` rows before."""
    y = signal.lfilter([1], [1, -0.5], np.random.default_rng(seed).normal(size=nobs + horizon))
    return np.column_stack([0.5**h * y[horizon - h : -h] - 1.645 for h in range(1, horizon + 1)])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("horizon", [2, 3, 6])
def test_agrees_with_statsmodels(horizon, weighted):
    v = ar1_forecasts(horizon)
    variances = np.random.default_rng(1).uniform(0.2, 5, len(v)) if weighted else None
    earlier = [v[:, j] - v[:, j + 1] for j in range(1, horizon - 1)]
    design = np.column_stack([np.ones(len(v)), v[:, -1], *earlier])
    peer = sm.WLS(v[:, 0] - v[:, 1], design, weights=1 / variances if weighted else 1.0).fit()
    joint = peer.f_test(np.eye(horizon))
    result = revision(v, variances)
    assert_allclose([result.statistic, result.pvalue], [joint.fvalue, joint.pvalue])
    expected = np.column_stack([peer.params, peer.tvalues, peer.pvalues])
    assert_allclose(result.table[["coefficient", "t", "pvalue"]], expected)


def test_size_with_known_parameters():
    fits = [revision_regression(ar1_forecasts(3, seed).T) for seed in range(2000)]
    rate = np.mean([fit.pvalue(fit.statistic) < 0.05 for fit in fits])
    assert abs(rate - 0.05) < 3.3 * np.sqrt(0.05 * 0.95 / len(fits))


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_and_level_do_not_matter(scale, shift):
    v = ar1_forecasts(3)
    assert_allclose(revision(scale * v + shift).statistic, revision(v).statistic, rtol=1e-7)


@pytest.mark.parametrize("level", [0.0, -1.645, 1e8])
def test_constant_forecasts_are_not_applicable(level):
    rounding = 1 + 2e-16 * np.random.default_rng(0).integers(-2, 3, size=(100, 3))
    result = revision(level * rounding)
    assert np.isnan([result.statistic, result.pvalue]).all()
    assert "Not applicable" in result.summary().as_text()


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_a_constant_or_collinear_regressor_lowers_the_rank(share):
    v = ar1_forecasts(2)
    result = revision(np.column_stack([v, share * v[:, 1] + 1]))
    assert result.distribution == "F(2, 198)"
    assert_allclose(result.statistic, revision(v).statistic)


def test_a_wholly_predictable_revision_rejects():
    longest = np.arange(40.0)
    assert revision(np.column_stack([2 * longest, longest])).pvalue < 1e-100


def test_leading_gaps_are_trimmed_and_reported():
    y = pd.Series(np.random.default_rng(0).normal(size=50), pd.date_range("2020", periods=50))
    result = revision(pd.DataFrame({h: y.shift(h) / 2**h for h in (1, 2, 3)}), 1 + y.shift(2) ** 2)
    assert result.nobs == 47
    assert "Trimmed 3" in result.note


def test_bad_input_is_refused():
    v = ar1_forecasts(3)
    for forecasts in (v[:, 0], v.T):
        with pytest.raises(DataError, match="horizons"):
            revision(forecasts)
    with pytest.raises(DataError, match="positive"):
        revision(v, np.zeros(len(v)))
