import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dfdiag.stats.contours import Panel
from dfdiag.stats.generalised_autocontours import gacr, gacr_grids, with_bootstrapped_covariance

LEVELS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


def literal_statistics(u, lags):
    """Propositions 1 to 3 of the paper."""
    rows, size = u.shape
    excess = np.empty((lags, len(LEVELS)))
    for k in range(1, lags + 1):
        for i, a in enumerate(LEVELS):
            inside = [max(*u[t], *u[t - k]) <= a ** (1 / (2 * size)) for t in range(k, rows)]
            excess[k - 1, i] = np.sqrt(rows - k) * (np.mean(inside) - a)
    variances = [a * (1 - a) + 2 * a**1.5 * (1 - a**0.5) for a in LEVELS]
    omega, over_lags = np.diag(variances), []
    for i, a in enumerate(LEVELS):
        for j, b in enumerate(LEVELS[:i]):
            omega[i, j] = omega[j, i] = b * (1 - a) + 2 * b * a**0.5 * (1 - a**0.5)
        lam = np.where(np.eye(lags), variances[i], 4 * a**1.5 * (1 - a**0.5))
        over_lags.append(excess[:, i] @ np.linalg.inv(lam) @ excess[:, i])
    over_levels = [c @ np.linalg.inv(omega) @ c for c in excess]
    return (excess / np.sqrt(variances)).ravel(), over_lags, over_levels


@pytest.mark.parametrize("size", [1, 3, 100])
def test_table_equals_the_literal_formulas(size):
    u = np.random.default_rng(size).beta(1.1, 1, size=(120, size))
    result = gacr(u, lags=4)
    groups = {"joint": u} if size == 1 else {"joint": u, "y2": u[:, 1:2]}
    for series, values in groups.items():
        t, over_lags, over_levels = literal_statistics(values, 4)
        rows = result.table[result.table.series == series]
        assert_allclose(rows.statistic, [*t, *over_lags, *over_levels], atol=1e-10)
        tails = 2 * stats.norm.sf(abs(t)), stats.chi2.sf(over_lags, 4)
        assert_allclose(rows.pvalue, np.concatenate([*tails, stats.chi2.sf(over_levels, 13)]))
    assert result.statistic == pytest.approx(literal_statistics(u, 1)[2][0])
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 13))


def test_observed_is_the_share_inside_the_square():
    table = gacr([0.1, 0.4, 0.9, 0.3, 0.2], lags=1, levels=[0.25]).table
    assert table.observed[0] == 0.5
    assert table.statistic[0] > 0


@pytest.mark.parametrize("size", [1, 3])
def test_asymptotic_size_on_independent_residuals(size):
    rng, replications, pvalues = np.random.default_rng(size), 2000, []
    for _ in range(replications):
        panel = Panel.of_joint(rng.standard_normal((2000, size)), list("abc")[:size])
        t, over_lags, over_levels = gacr_grids(panel, 5, LEVELS).grids.values()
        cells = [(t, (0, 0, 6)), (over_lags, (0, 6)), (over_levels, (0, 0))]
        pvalues.append([grid.asymptotic(grid.values[cell]) for grid, cell in cells])
    error = np.sqrt(0.05 * 0.95 / replications)
    assert_allclose((np.array(pvalues) <= 0.05).mean(axis=0), 0.05, atol=3.5 * error)


def test_a_short_sample_combines_the_lags_it_has():
    u = [0.2, 0.7, 0.4, 0.9]
    result, exact = gacr(u), gacr(u, lags=3)
    columns = ["statistic", "pvalue"]
    assert_allclose(*(r.table.query("test == 'L'")[columns] for r in (result, exact)))
    assert result.table.query("lag > 3").statistic.isna().all()
    assert "no pair at lag 4" in result.note


def test_bootstrapped_covariance_equals_the_literal_forms():
    rng = np.random.default_rng(0)
    draws = rng.normal(0.3, 2, size=(60, 2, 3, 4)).cumsum(axis=-1)
    t = rng.standard_normal((2, 3, 4))
    failed = np.full((1, 2, 3, 4), np.nan)
    found = with_bootstrapped_covariance(t, np.concatenate([failed, draws]))
    assert_allclose(found["t"][0], t / draws.std(axis=0, ddof=1))
    for test, df, values, sample, cell in [
        ("L", 3, t[1, :, 2], draws[:, 1, :, 2], (1, 2)),
        ("C", 4, t[1, 0], draws[:, 1, 0], (1, 0)),
    ]:
        expected = values @ np.linalg.inv(np.cov(sample.T)) @ values
        assert found[test][0][cell] == pytest.approx(expected)
        assert found[test][1](expected) == pytest.approx(stats.chi2.sf(expected, df))


def test_a_singular_bootstrapped_covariance_gives_nan():
    rng = np.random.default_rng(0)
    t, draws = rng.standard_normal((1, 2, 3)), rng.standard_normal((30, 1, 2, 3))
    assert np.isnan(with_bootstrapped_covariance(t, draws[:3])["C"][0]).all()
    assert np.isnan(with_bootstrapped_covariance(t, draws[:0])["t"][0]).all()
    draws[:, 0, 0, 2] = 0.3
    assert list(np.isnan(with_bootstrapped_covariance(t, draws)["C"][0][0])) == [True, False]
