import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from dfdiag.stats.hong_li_statistic import (
    BOUNDARY_SQUARE,
    KERNEL_SQUARE,
    VARIANCE,
    hong_li,
    hong_li_q,
)


def kernel(x):
    return 15 / 16 * np.maximum(1 - x**2, 0) ** 2


def mass_below(b):
    return 0.5 + 15 / 16 * (b - 2 * b**3 / 3 + b**5 / 5)


def literal_q(u, lags, edges=(0, 1), nodes=600):
    """The density on a dense Gauss-Legendre grid over each piece between `edges`."""
    rows = len(u)
    h = u.std(ddof=1) * rows ** (-1 / 6)
    x, w = special.roots_legendre(nodes)
    widths = np.diff(edges)[:, None]
    x, w = (np.array(edges[:-1])[:, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()
    k = kernel((x - u[:, None]) / h) / (h * mass_below(np.minimum(1, np.minimum(x, 1 - x) / h)))
    centre = ((1 / h - 2) * KERNEL_SQUARE + 2 * BOUNDARY_SQUARE) ** 2 - 1
    q = []
    for j in range(1, lags + 1):
        density = k[j:].T @ k[:-j] / (rows - j)
        q.append(h * ((rows - j) * (w @ (density - 1) ** 2 @ w) - centre) / np.sqrt(VARIANCE))
    return q


def test_constants_are_the_kernels_integrals():
    def square_below(b):
        return integrate.quad(lambda x: kernel(x) ** 2, -1, b)[0]

    def convolution(s):
        return integrate.quad(lambda x: kernel(x) * kernel(x + s), -1, 1 - s)[0]

    boundary = integrate.quad(lambda b: square_below(b) / mass_below(b) ** 2, 0, 1)[0]
    variance = 2 * (2 * integrate.quad(lambda s: convolution(s) ** 2, 0, 2)[0]) ** 2
    expected = [square_below(1), boundary, variance]
    assert_allclose([KERNEL_SQUARE, BOUNDARY_SQUARE, VARIANCE], expected, rtol=1e-9)


def test_golden_ratio_sequence_has_its_known_values():
    u = np.arange(1, 251) ** 2 * (np.sqrt(5) - 1) / 2 % 1
    result = hong_li(u, reps=0)
    assert result.table.statistic[0] == pytest.approx(-0.9267, abs=5e-4)
    assert result.statistic == pytest.approx(-4.2322, abs=5e-4 * np.sqrt(5))
    assert np.isnan(result.pvalue)


@pytest.mark.parametrize("rows", [20, 250, 3000])
def test_q_equals_dense_integration_under_the_null(rows):
    u = np.random.default_rng(rows).uniform(size=rows)
    assert_allclose(hong_li_q(u, 3), literal_q(u, 3), atol=5e-4, rtol=0)


@pytest.mark.parametrize("shape", [(0.3, 0.3), (5, 5), (1, 4)])
def test_q_equals_dense_integration_under_alternatives(shape):
    u = np.random.default_rng(0).beta(*shape, size=300)
    assert_allclose(hong_li_q(u, 2), literal_q(u, 2), rtol=2e-3)


def test_bunched_pits_skip_the_empty_grid():
    rng = np.random.default_rng(0)
    u = 0.5 + 1e-7 * rng.standard_normal(200)
    u[[50, 120]] += [1e-5, -1e-5]
    edges = (0, 0.5 - 2e-5, 0.5 + 2e-5, 1)
    assert_allclose(hong_li_q(u, 2), literal_q(u, 2, edges), rtol=1e-3)


def test_identical_pits_reject():
    result = hong_li(z=np.linspace(20, 30, 50), reps=19)
    assert (result.statistic, result.pvalue) == (np.inf, 0.05)


def test_several_series_are_aggregated():
    u = np.random.default_rng(0).uniform(size=(100, 2))
    product = u.prod(axis=1)
    expected = np.sum(literal_q(product * (1 - np.log(product)), 2)) / np.sqrt(2)
    assert hong_li(u, lags=2, reps=0).statistic == pytest.approx(expected, abs=1e-3)


def test_simulated_pvalue_is_uniform_under_the_null():
    rng = np.random.default_rng(0)
    pvalues = [hong_li(rng.uniform(size=30), lags=2, reps=4, rng=rng).pvalue for _ in range(200)]
    counts = np.bincount(np.rint(5 * np.array(pvalues)).astype(int), minlength=6)
    assert counts[0] == 0
    assert stats.chisquare(counts[1:]).pvalue > 0.001


def test_dependence_is_found_at_its_lag():
    z = np.random.default_rng(0).standard_normal(402)
    q = hong_li(z=0.8 * z[2:] + 0.6 * z[:-2], lags=3, reps=99).table.query("test == 'Q'")
    assert q.lag[q.statistic.idxmax()] == 2
    assert q.pvalue[1] == 0.01


def test_a_short_sample_combines_the_lags_it_has():
    u = [0.2, 0.7, 0.4, 0.9]
    result, exact = hong_li(u, reps=19), hong_li(u, lags=3, reps=19)
    assert (result.statistic, result.pvalue) == (exact.statistic, exact.pvalue)
    assert result.table.query("lag > 3").pvalue.isna().all()
    assert "no pair at lag 4" in result.note
