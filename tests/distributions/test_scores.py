import numpy as np
import pytest
from scipy import special, stats

from dfdiag.distributions.elliptical import MANY_DRAWS, Normal, StudentT, spherical_draws
from dfdiag.distributions.scores import (
    gamma_z,
    log_normal_cdf,
    normal_cdf,
    ratio_z,
    student_z,
    z_from_tail,
)
from dfdiag.stats.uniformity import uniformity_statistics


def score(frozen, x):
    return np.where(
        frozen.cdf(x) < 0.5, stats.norm.ppf(frozen.cdf(x)), stats.norm.isf(frozen.sf(x))
    )


@pytest.mark.parametrize("df", [1.5, 2.05, 3, 5.5, 12, 100, 5000])
def test_student_scores_equal_scipys(df):
    x = stats.t.ppf(stats.norm.cdf(np.linspace(-9, -0.01, 2000)), df)
    x = np.concatenate([x, [0], -x])
    np.testing.assert_allclose(student_z(x, df), score(stats.t(df), x), atol=1e-10, rtol=0)


@pytest.mark.parametrize("shape", [0.5, 1, 1.5, 2, 7.5, 50])
def test_gamma_and_ratio_scores_equal_scipys(shape):
    x = shape * np.geomspace(1e-3, 8, 200)
    np.testing.assert_allclose(gamma_z(x, shape), score(stats.gamma(shape), x), atol=1e-9)
    np.testing.assert_allclose(ratio_z(x, shape, 3), score(stats.betaprime(shape, 3), x), atol=1e-9)


def test_normal_probabilities_equal_scipys_out_to_infinity():
    z = np.r_[np.linspace(-37, 37, 20_001), -1e3, 1e3, -1e100, 1e100, -np.inf, np.inf, np.nan]
    np.testing.assert_allclose(normal_cdf(z), special.ndtr(z), rtol=1e-12)
    np.testing.assert_allclose(log_normal_cdf(z), special.log_ndtr(z), rtol=1e-12)


def test_scores_of_tails_equal_scipys_out_to_infinity():
    logs = np.r_[-np.geomspace(0.01, 1e5, 20_000), -np.inf, np.nan]
    sides = np.resize([1.0, -1.0], len(logs))
    expected = -sides * special.ndtri_exp(logs)
    np.testing.assert_allclose(z_from_tail(logs, sides), expected, rtol=1e-12, atol=1e-12)


def test_extreme_and_missing_variables_keep_their_side():
    x = np.array([0, 1e-320, 1e300, np.inf, np.nan])
    for z in (gamma_z(x, 1.5), gamma_z(x, 2), ratio_z(x, 1, 3)):
        assert (z[:2] < -30).all() and (z[2:4] > 30).all() and np.isnan(z[4])


def test_many_normal_draws_are_numpys_own():
    ours, theirs = np.random.default_rng(0), np.random.default_rng(0)
    shape = (MANY_DRAWS, 2)
    np.testing.assert_allclose(spherical_draws(shape, None, ours), theirs.standard_normal(shape))
    assert ours.random() == theirs.random()
    old = spherical_draws(shape, None, np.random.RandomState(0))
    np.testing.assert_array_equal(old, np.random.RandomState(0).standard_normal(shape))


def test_the_median_is_exact():
    assert normal_cdf(np.zeros(1)) == 0.5
    assert z_from_tail(np.log([0.5]), np.ones(1)) == 0
    assert uniformity_statistics(np.array([-1e-9, 0.0]), bins=2)[2] == 0


@pytest.mark.parametrize("df", [np.inf, np.full(50, np.inf)])
@pytest.mark.parametrize(
    "method", ["logpdf", "marginal_crps", "spherical_residuals", "contour_scan"]
)
def test_a_t_with_infinite_df_is_the_normal(df, method):
    y, moments = np.random.default_rng(0).normal(size=(50, 3)), (np.zeros((50, 3)), np.eye(3))
    found, right = (getattr(each, method)(y) for each in (StudentT(*moments, df), Normal(*moments)))
    np.testing.assert_allclose(found, right, atol=1e-5)
