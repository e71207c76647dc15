"""The probabilities of counts' cells, against high-precision arithmetic."""

import itertools
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from dfdiag.distributions import (
    ClaytonCopula,
    Copula,
    CopulaJoint,
    CountMargins,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    MixtureCopula,
    SurvivalCopula,
)

mp = mpmath.mp.clone()
# The smallest cell is near 1e-90, and corner sums lose that many digits.
mp.dps = 130


@cache
def poisson_cdf(mean):
    """F(y - 1) at position y."""
    mass, table = mp.exp(-mean), [mp.zero]
    for y in range(mean + 12 * int(mean**0.5) + 20):
        table.append(table[-1] + mass)
        mass *= mp.mpf(mean) / (y + 1)
    return table


def distribution_function(family, theta, u):
    if min(u) == 0:
        return mp.zero
    if family is ClaytonCopula:
        return (1 + sum(x**-theta - 1 for x in u)) ** (-1 / theta)
    if family is GumbelCopula:
        return mp.exp(-(sum((-mp.log(x)) ** theta for x in u) ** (1 / theta)))
    product = mp.fprod(mp.expm1(-theta * x) for x in u)
    return -mp.log1p(product / mp.expm1(-theta) ** (len(u) - 1)) / theta


def corner_sum(family, theta, sides):
    total = mp.zero
    for corner in itertools.product((0, 1), repeat=len(sides)):
        u = [side[end] for side, end in zip(sides, corner, strict=True)]
        total += (-1) ** (len(sides) - sum(corner)) * distribution_function(family, theta, u)
    return float(mp.log(total))


def outcomes(mean, nseries):
    """Counts at ordinary normal scores, at 8 in each tail, and in opposite tails at once."""
    scores = [[0.3, -1, 1.2, 0, -0.4], [8] * 5, [-8] * 5, [8, -8, 0, 8, -8], [0, 8, 7.7, 1, 2]]
    z = np.array(scores)[:, :nseries]
    high = stats.poisson.isf(stats.norm.sf(abs(z)), mean)
    return np.where(z > 0, high, stats.poisson.ppf(stats.norm.sf(abs(z)), mean))


def log_cells(copula, mean, y):
    return CopulaJoint(CountMargins(np.full(y.shape, mean)), copula).logpdf(y)


@pytest.mark.parametrize("nseries", [2, 3, 5])
@pytest.mark.parametrize("mean", [2, 2000])
@pytest.mark.parametrize(
    ("family", "theta", "survival", "tolerance"),
    [
        (ClaytonCopula, 2.0, False, 1e-10),
        (ClaytonCopula, 2.0, True, 1e-10),
        (ClaytonCopula, 1e-6, False, 1e-10),
        (GumbelCopula, 2.0, False, 1e-10),
        (GumbelCopula, 2.0, True, 1e-10),
        # Far in the upper tail a cell is of order theta - 1, which costs six digits.
        (GumbelCopula, 1 + 1e-6, False, 1e-6),
        (FrankCopula, 5.0, False, 1e-10),
        (FrankCopula, 1e-6, False, 1e-10),
    ],
)
def test_archimedean_cells_equal_exact_corner_sums(
    family, theta, survival, tolerance, mean, nseries
):
    y, cdf, copula = outcomes(mean, nseries), poisson_cdf(mean), family(theta, nseries)
    boxes = [[(cdf[k], cdf[k + 1]) for k in row] for row in y.astype(int)]
    if survival:
        copula, boxes = SurvivalCopula(copula), [[(1 - b, 1 - a) for a, b in box] for box in boxes]
    with mp.workdps(260 if mean == 2000 and theta == 2 else mp.dps):
        exact = [corner_sum(family, mp.mpf(theta), box) for box in boxes]
    np.testing.assert_allclose(log_cells(copula, mean, y), exact, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("nseries", "tolerance"), [(2, 1e-9), (3, 1e-6), (5, 2e-4)])
@pytest.mark.parametrize("mean", [2, 2000])
@pytest.mark.parametrize("strength", [1e-3, 0.8])
def test_gaussian_cells_equal_a_one_factor_integral(strength, mean, nseries, tolerance):
    loadings = strength * np.array([1, 0.9, -0.6, 0.8, 0.7])[:nseries]
    corr = np.where(np.eye(nseries), 1, np.outer(loadings, loadings))
    y, factor = outcomes(mean, nseries), np.arange(-16, 16, 0.05)[:, None, None]
    lower, upper = (
        (np.where(k > mean, stats.norm.isf(stats.poisson.sf(k, mean)), below) - loadings * factor)
        / np.sqrt(1 - loadings**2)
        for k in (y - 1, y)
        for below in [stats.norm.ppf(stats.poisson.cdf(k, mean))]
    )
    far, near = special.log_ndtr(np.where(lower > 0, [-upper, -lower], [lower, upper]))
    given = (near + np.log(-np.expm1(far - near))).sum(axis=2) + stats.norm.logpdf(factor[:, 0])
    exact = special.logsumexp(given, axis=0) + np.log(0.05)
    ours = log_cells(GaussianCopula(corr), mean, y)
    np.testing.assert_allclose(ours, exact, rtol=0, atol=tolerance)


@pytest.mark.parametrize("nseries", [2, 3])
@pytest.mark.parametrize(
    "make",
    [
        lambda n: GaussianCopula(0.6, n),
        lambda n: ClaytonCopula(3, n),
        lambda n: GumbelCopula(3, n),
        lambda n: FrankCopula(-4 if n == 2 else 4, n),
        lambda n: MixtureCopula([SurvivalCopula(GumbelCopula(2, n)), ClaytonCopula(0.5, n)]),
    ],
)
def test_cells_are_positive_and_add_to_the_margins(make, nseries):
    grid = np.array(list(itertools.product(range(18), repeat=nseries)), dtype=float)
    logs = log_cells(make(nseries), 2.0, grid)
    assert np.isfinite(logs).all()
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-6)
    first = np.exp(logs).reshape(18, -1).sum(axis=1)
    np.testing.assert_allclose(first, stats.poisson.pmf(range(18), 2), atol=1e-6)


@pytest.mark.parametrize("mean", [2, 2000])
def test_eight_series_agree_with_their_seven(mean):
    copula = GumbelCopula(2, 8)
    head = np.rint(mean + np.sqrt(mean) * np.linspace(-1, 1.5, 7))
    last = np.arange(max(mean - 400, 0), mean + 400 if mean > 2 else 40)
    rows = np.column_stack([np.tile(head, (len(last), 1)), last])
    seven = log_cells(copula.select(range(7)), mean, head[None])[0]
    assert special.logsumexp(log_cells(copula, mean, rows)) == pytest.approx(seven, abs=1e-8)


@pytest.mark.parametrize("nseries", [3, 4, 8])
@pytest.mark.parametrize("rho", [0.5, 0.9, -0.97])
def test_gaussian_cells_of_low_counts_equal_a_markov_chain(rho, nseries):
    """Under the correlations rho^|i - j| a cell is a product of one-dimensional integrals."""
    rng, lags = np.random.default_rng(0), np.arange(nseries)
    copula = GaussianCopula(rho ** abs(lags - lags[:, None]))
    margins = CountMargins(rng.choice([0.1, 0.5, 2], (30, 1)) * rng.uniform(0.5, 1.5, nseries), 0.3)
    cells = margins.cells(CopulaJoint(margins, copula).sample(1, rng)[:, 0])
    lower, upper = np.clip(cells.normal_edges, -7, 7)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(80)
    x, w = (lower + upper + (upper - lower) * nodes) / 2, (upper - lower) * weights / 2
    mass, sd = stats.norm.pdf(x[:, 0]) * w[:, 0], np.sqrt(1 - rho**2)
    for j in range(1, nseries):
        step = np.exp(-(((x[:, j, :, None] - rho * x[:, j - 1, None]) / sd) ** 2) / 2)
        mass = np.einsum("tij,tj->ti", step, mass) * w[:, j] / (sd * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(np.exp(copula.log_measure(cells)), mass.sum(axis=1), rtol=1e-3)


@pytest.mark.parametrize("rho", [0.0, 0.5, -0.9, 0.995])
@pytest.mark.parametrize("nseries", [2, 3])
def test_gaussian_shortcuts_equal_the_general_boxes(rho, nseries):
    lags, y = np.arange(nseries), np.vstack([outcomes(2, nseries), np.zeros(nseries)])
    copula = GaussianCopula(rho ** abs(lags - lags[:, None]))
    cells = CountMargins(np.full(y.shape, 2.0)).cells(y)
    np.testing.assert_allclose(copula.split(cells), Copula.split(copula, cells), rtol=1e-9)
    orthants = cells.over(0)
    for j in range(1, nseries):
        orthants = orthants.under(j)
    expected = Copula.orthant_tails(copula, orthants)
    np.testing.assert_allclose(copula.orthant_tails(orthants), expected, atol=1e-4)


@pytest.mark.parametrize(("nseries", "tolerance"), [(3, 1e-4), (5, 2e-2)])
def test_gaussian_scores_are_the_derivatives_of_the_cells(nseries, tolerance):
    corr = np.eye(5) + np.diag([0.6, 0.3, 0.4, -0.3], 1) + np.diag([-0.2, 0.1, 0.2], 2)
    corr = (corr + corr.T - np.eye(5))[:nseries, :nseries]
    y = outcomes(2, nseries)
    cells = CountMargins(np.full(y.shape, 2.0)).cells(y)
    scores = GaussianCopula(corr).log_measure_and_scores(cells)[1]
    for column, pair in enumerate(itertools.combinations(range(nseries), 2)):
        step = np.zeros(corr.shape)
        step[pair] = step[pair[::-1]] = 1e-4
        up, down = (GaussianCopula(corr + s).log_measure(cells) for s in (step, -step))
        np.testing.assert_allclose(scores[:, column], (up - down) / 2e-4, 1e-3, tolerance)
