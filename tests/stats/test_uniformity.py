import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from dfdiag.exceptions import DataError, OptionError
from dfdiag.stats.uniformity import ad_pvalue, anderson_darling, kolmogorov_smirnov, pearson

TESTS = [pearson, kolmogorov_smirnov, anderson_darling]
U = np.random.default_rng(0).beta(1.1, 1.0, size=400)


@pytest.mark.parametrize(("bins", "used"), [(None, 40), (7, 7)])
def test_pearson_agrees_with_scipy(bins, used):
    counts = np.histogram(U, used, range=(0, 1))[0]
    result = pearson(U, bins=bins)
    assert_allclose([result.statistic, result.pvalue], tuple(stats.chisquare(counts)))
    assert_array_equal(result.table["count"], counts)


def test_rounded_pits_stay_in_their_bins():
    assert_array_equal(pearson(np.arange(1, 100) / 100).table["count"], [9] + [10] * 9)


@pytest.mark.parametrize("u", [U, 1 - U])
def test_kolmogorov_smirnov_agrees_with_scipy(u):
    result, peer = kolmogorov_smirnov(u), stats.kstest(u, "uniform")
    assert_allclose([result.statistic, result.pvalue], [peer.statistic, peer.pvalue])


@pytest.mark.parametrize("outlier", [0.0, 25.0, -40.0])
def test_anderson_darling_agrees_with_scipy(outlier):
    z = np.r_[stats.norm.ppf(U), outlier]
    peer = stats.goodness_of_fit(
        stats.norm, z, known_params={"loc": 0, "scale": 1}, statistic="ad", n_mc_samples=1
    )
    assert_allclose(anderson_darling(z=z).statistic, peer.statistic)


def test_the_anderson_darling_law_has_its_known_moments_and_critical_values():
    assert_allclose(ad_pvalue([1.933, 2.492]), [0.10, 0.05], atol=5e-5)
    step = 0.01
    x = np.arange(step / 2, 25, step)
    tail = ad_pvalue(x)
    assert_allclose(tail.sum() * step, 1, atol=1e-6)
    assert_allclose(2 * x @ tail * step - 1, 2 * (np.pi**2 - 9) / 3, atol=1e-4)


@pytest.mark.parametrize("test", TESTS)
def test_size(test):
    samples = np.random.default_rng(1).uniform(size=(400, 200))
    rate = np.mean([test(u).pvalue < 0.1 for u in samples])
    assert abs(rate - 0.1) < 3.3 * np.sqrt(0.1 * 0.9 / len(samples))


@pytest.mark.parametrize("test", TESTS)
def test_residuals_and_stacked_columns_give_the_same_answer(test):
    assert_allclose(test(z=stats.norm.ppf(U)).statistic, test(U).statistic)
    stacked = test(U.reshape(-1, 2))
    assert_allclose(stacked.statistic, test(U).statistic)
    assert "independent" in stacked.note


@pytest.mark.parametrize("test", TESTS)
def test_residuals_given_as_pits_are_refused(test):
    with pytest.raises(DataError, match="z="):
        test(stats.norm.ppf(U))


@pytest.mark.parametrize("bins", [1, 2.5, 401])
def test_impossible_bins_are_refused(bins):
    with pytest.raises(OptionError, match="bins"):
        pearson(U, bins=bins)
