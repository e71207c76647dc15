import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from dfdiag.distributions.orthant import orthant_z


def factor_correlation(loadings):
    corr = np.outer(loadings, loadings)
    np.fill_diagonal(corr, 1)
    return corr[None]


def factor_z(upper, loadings, df, reach=12):
    """Given one common factor (and the t's scale) the series are independent: integrate it out."""
    factor = np.linspace(-reach, reach, 60 * reach + 1)
    scale, log_weight = np.ones(1), np.zeros(1)
    if df is not None:
        log_scale = np.arange(-12, 2, 0.125)
        scale = np.exp(log_scale)
        log_weight = stats.chi2.logpdf(df * scale**2, df) + np.log(2 * df * scale**2 * 0.125)
    limits = upper * scale[:, None, None] - loadings * factor[:, None]
    inside = special.log_ndtr(limits / np.sqrt(1 - loadings**2)).sum(axis=-1)
    terms = inside + stats.norm.logpdf(factor) + log_weight[:, None]
    return special.ndtri_exp(special.logsumexp(terms) + np.log(factor[1] - factor[0]))


def equicorrelation(nseries, rho):
    return np.full((1, nseries, nseries), rho) + (1 - rho) * np.eye(nseries)


@pytest.mark.parametrize("df", [None, 4.3])
@pytest.mark.parametrize(("nseries", "error"), [(1, 1e-9), (2, 1e-8), (3, 1e-8), (6, 1e-3)])
def test_agrees_with_a_one_factor_integral(nseries, error, df):
    rng = np.random.default_rng(0)
    loadings = rng.uniform(-0.8, 0.99, size=(8, nseries))
    gaps = np.tile([0, 1e-5, 1e-2, 1], 2)[:, None]  # tied, nearly tied and distinct limits
    upper = rng.normal(size=(8, 1)) + gaps * rng.normal(size=(8, nseries))
    corr = np.concatenate([factor_correlation(row) for row in loadings])
    expected = [factor_z(*row, df) for row in zip(upper, loadings, strict=True)]
    assert_allclose(special.ndtr(orthant_z(upper, corr, df)), special.ndtr(expected), atol=error)


@pytest.mark.parametrize("df", [None, 3.0])
@pytest.mark.parametrize("rho", [(0.3, -0.6, 0.5), (0.999, 0.998, 0.999), (-0.5, -0.5, -0.49)])
def test_the_central_orthant_has_sheppards_formula(rho, df):
    corr = np.array([[[1, rho[0], rho[1]], [rho[0], 1, rho[2]], [rho[1], rho[2], 1]]])
    expected = 1 / 8 + np.arcsin(rho).sum() / (4 * np.pi)
    assert_allclose(special.ndtr(orthant_z(np.zeros((1, 3)), corr, df)), expected, atol=1e-8)


@pytest.mark.parametrize("rho", [-0.9999, -0.5, 0.0, 0.9, 0.9999])
def test_two_equal_limits_agree_with_owens_t(rho):
    h = np.linspace(-4, 4, 33)
    expected = special.ndtr(h) - 2 * special.owens_t(h, np.sqrt((1 - rho) / (1 + rho)))
    z = orthant_z(np.column_stack([h, h]), equicorrelation(2, rho))
    assert_allclose(special.ndtr(z), expected, atol=1e-9)


@pytest.mark.parametrize("df", [None, 5.0])
@pytest.mark.parametrize("loadings", [(0.8, 0.7), (0.7, -0.6), (0.9, 0.5, 0.6), (0.7,) * 5])
def test_a_25_sigma_fall_is_accurate(loadings, df):
    loadings = np.array(loadings)
    upper = np.full(len(loadings), -25.0)
    z = orthant_z(upper[None], factor_correlation(loadings), df)
    assert_allclose(z, factor_z(upper, loadings, df, reach=50), atol=0.02)


@pytest.mark.parametrize("nseries", [1, 2, 3, 5])
@pytest.mark.parametrize("limit", [9.0, 25.0, 60.0])
def test_the_upper_tail_of_independent_normals_is_the_sum_of_their_tails(nseries, limit):
    z = orthant_z(np.full((1, nseries), limit), equicorrelation(nseries, 0))
    assert_allclose(z, -special.ndtri_exp(special.log_ndtr(-limit) + np.log(nseries)), rtol=1e-8)


@pytest.mark.parametrize("df", [None, 2.1, 500.0])
@pytest.mark.parametrize("nseries", [1, 2, 3, 4])
@pytest.mark.parametrize("rho", [-0.3, 0.6, 1.0])
def test_scores_are_finite_ordered_and_within_the_frechet_bounds(rho, nseries, df):
    limits = np.r_[-1e6, -1e3, np.arange(-60.0, 61), 1e3, 1e6]
    z = orthant_z(np.repeat(limits[:, None], nseries, axis=1), equicorrelation(nseries, rho), df)
    assert np.isfinite(z).all()
    assert (np.diff(z) > 0).all()
    margin = stats.norm.cdf(limits) if df is None else stats.t.cdf(limits, df)
    assert (special.ndtr(z) <= margin + 1e-12).all()
    assert (special.ndtr(z) >= 1 - nseries * (1 - margin) - 1e-12).all()


@pytest.mark.parametrize("nseries", [2, 3, 4])
def test_each_row_may_have_its_own_degrees_of_freedom(nseries):
    upper = np.array([[-0.5], [2.0], [-300.0], [1.0]]) + np.linspace(0, 1, nseries)
    corr, df = equicorrelation(nseries, 0.4), np.array([9.0, 3.0, 30.0, 3.0])
    singly = [orthant_z(upper[[row]], corr, df[row])[0] for row in range(4)]
    assert_allclose(orthant_z(upper, corr, df), singly, rtol=1e-12)


@pytest.mark.parametrize("df", [None, 2.5, 8.0])
@pytest.mark.parametrize("lowest", [-0.95, -0.5, 0.0, 0.5])
def test_equal_limits_take_a_shorter_way_to_the_same_value(df, lowest):
    grid = np.meshgrid(np.linspace(-4, 4, 41), np.linspace(lowest, 0.99, 34))
    limit, rho = np.reshape(grid, (2, -1))
    corr = np.where(np.eye(2, dtype=bool), 1, rho[:, None, None])
    equal, nearly = (orthant_z(np.c_[limit, limit + gap], corr, df) for gap in (0, 1e-13))
    tails = special.ndtr(-abs(limit)) if df is None else special.stdtr(df, -abs(limit))
    assert (abs(special.ndtr(equal) - special.ndtr(nearly)) < 1e-8 * tails).all()
    np.testing.assert_allclose(equal[rho >= 0], nearly[rho >= 0], atol=1e-7)
