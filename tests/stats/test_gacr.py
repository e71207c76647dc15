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
    omega, over_lags = np.diag(variances), np.empty(excess.shape)
    for i, a in enumerate(LEVELS):
        for j, b in enumerate(LEVELS[:i]):
            omega[i, j] = omega[j, i] = b * (1 - a) + 2 * b * a**0.5 * (1 - a**0.5)
        for k in range(1, lags + 1):
            lam = np.where(np.eye(k), variances[i], 4 * a**1.5 * (1 - a**0.5))
            over_lags[k - 1, i] = excess[:k, i] @ np.linalg.inv(lam) @ excess[:k, i]
    over_levels = [c @ np.linalg.inv(omega) @ c for c in excess]
    return (excess / np.sqrt(variances)).ravel(), over_lags[::-1].ravel(), over_levels


@pytest.mark.parametrize("size", [1, 3, 100])
def test_table_equals_the_literal_formulas(size):
    u = np.random.default_rng(size).beta(1.1, 1, size=(120, size))
    result = gacr(u, lags=4)
    groups = {"joint": u} if size == 1 else {"joint": u, "y2": u[:, 1:2]}
    for series, values in groups.items():
        t, over_lags, over_levels = literal_statistics(values, 4)
        rows = result.table[result.table.series == series]
        assert_allclose(rows.statistic, [*t, *over_lags, *over_levels], atol=1e-10)
        stacked = np.repeat([4, 3, 2, 1], 13)
        assert list(rows.lag[rows.test == "L"]) == list(stacked)
        tails = 2 * stats.norm.sf(abs(t)), stats.chi2.sf(over_lags, stacked)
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
        grids = gacr_grids(panel, 5, LEVELS).grids
        cells = {"t": (0, 0, 6), "L": (0, 6), "L(2)": (0, 6), "C": (0, 0)}
        pvalues.append([grids[k].asymptotic(grids[k].values[at]) for k, at in cells.items()])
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
    statistics, pvalues = with_bootstrapped_covariance(t, np.concatenate([failed, draws]))
    assert_allclose(statistics[:24], (t / draws.std(axis=0, ddof=1)).ravel())
    cells = [np.s_[g, :k, level] for k in (3, 2, 1) for g in range(2) for level in range(4)]
    cells += [np.s_[g, lag] for g in range(2) for lag in range(3)]
    for cell, statistic, pvalue in zip(cells, statistics[24:], pvalues[24:], strict=True):
        expected = t[cell] @ np.linalg.inv(np.atleast_2d(np.cov(draws[:, *cell].T))) @ t[cell]
        assert statistic == pytest.approx(expected)
        assert pvalue == pytest.approx(stats.chi2.sf(expected, len(t[cell])))


def test_a_singular_bootstrapped_covariance_gives_nan():
    rng = np.random.default_rng(0)
    t, draws = rng.standard_normal((1, 2, 3)), rng.standard_normal((30, 1, 2, 3))
    assert np.isnan(with_bootstrapped_covariance(t, draws[:3])[0][-2:]).all()
    assert np.isnan(with_bootstrapped_covariance(t, draws[:0])).all()
    draws[:, 0, 0, 2] = 0.3
    assert list(np.isnan(with_bootstrapped_covariance(t, draws)[0][-2:])) == [True, False]
