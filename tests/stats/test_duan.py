import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

from dfdiag.exceptions import DataError, OptionError
from dfdiag.stats.duan_statistic import (
    POWERS,
    block_covariance,
    block_means,
    duan,
    duan_weights,
    j_pvalue,
    j_statistic,
)


def literal_mean(z, p, m):
    ranks = []
    for i in range(len(z) // m):
        block = z[i * m : (i + 1) * m]
        total, squares, chi2 = block.sum(), (block**2).sum(), stats.chi2
        if p == 1:
            ranks.append(stats.norm.cdf(total / np.sqrt(m)))
        elif p == 2:
            ranks.append(chi2.cdf(squares, m))
        elif p == 3:
            ranks.append(chi2.cdf(total**2 / m, 1))
        else:
            gap = abs(squares - m)
            ranks.append(chi2.cdf(m + gap, m) - chi2.cdf(max(0, m - gap), m))
    return (np.mean(ranks) - 0.5) / np.sqrt(m)


@pytest.mark.parametrize("p", POWERS)
def test_agrees_with_a_literal_twin(p):
    z = np.random.default_rng(0).standard_t(5, size=101)
    means = np.array([literal_mean(z, p, m) for m in range(1, 9)])
    assert_allclose(block_means(z[None], 8)[p - 1, 0], means, atol=1e-13)
    expected = len(z) * means[:2] @ np.linalg.solve(block_covariance(p, 2), means[:2])
    result = duan(z=z, p=p)
    assert_allclose([result.statistic, result.pvalue], [expected, stats.chi2.sf(expected, 2)])


def test_covariances_have_their_known_values():
    first = [block_covariance(p, 2)[0, 1] for p in POWERS]
    assert_allclose(first, [0.0813, 0.0765, 0.0434, 0.0485], atol=1e-4)
    # Blocks of 2 and 3 overlap by 2, 1, 1 and 2 rows, and normal ranks follow an arcsine law.
    ranks = np.arcsin(np.array([2, 1, 1, 2]) / np.sqrt(6) / 2) / (2 * np.pi)
    assert_allclose(block_covariance(1, 3)[1, 2], ranks.sum() / np.sqrt(6), rtol=1e-9)


def test_covariances_agree_with_simulation():
    # Cycles of 12 rows are independent, so one cycle has the limiting covariance exactly.
    draws = 100_000
    means = block_means(np.random.default_rng(1).standard_normal((draws, 12)), 4) * np.sqrt(12)
    for p in POWERS:
        white = np.linalg.solve(np.linalg.cholesky(block_covariance(p, 4)), means[p - 1].T)
        assert_allclose(white @ white.T / draws, np.eye(4), atol=4 * np.sqrt(3 / draws))


def ar1_residuals(y, const, slope, variance):
    return (y[..., 1:] - const - slope * y[..., :-1]) / np.sqrt(variance)


def test_the_correction_restores_size_under_an_estimated_ar1():
    rng, slope, nobs, draws = np.random.default_rng(2), 0.5, 500, 2000
    truth = np.array([0, slope, 1])
    path = signal.lfilter([1], [1, -slope], rng.standard_normal((1, 100_001)))
    steps = np.diag(np.sqrt([1, 1 - slope**2, 2])) * 0.01
    moved = [
        [block_means(ar1_residuals(path, *(truth + sign * step)), 6)[:, 0] for step in steps]
        for sign in (1, -1)
    ]
    effects = np.moveaxis(np.subtract(*moved) / 0.02, 0, -1)

    y = signal.lfilter([1], [1, -slope], rng.standard_normal((draws, nobs + 51)))[:, 50:]
    before, after = (part - part.mean(axis=1, keepdims=True) for part in (y[:, :-1], y[:, 1:]))
    residuals = after - ((before * after).sum(1) / (before**2).sum(1))[:, None] * before
    z = residuals / residuals.std(axis=1, keepdims=True)
    means = block_means(z, 6)

    def size(p, effect):
        weights = duan_weights(p, effect)
        statistics = j_statistic(means[p - 1, :, : weights.shape[1]], weights, nobs)
        assert_allclose(duan(z=z[0], p=p, effect=effect).statistic, statistics[0])
        return np.mean(j_pvalue(statistics) < 0.05)

    band = 3.5 * np.sqrt(0.05 * 0.95 / draws)
    assert_allclose([size(p, effects[p - 1]) for p in POWERS], 0.05, atol=band)
    assert size(3, None) < 0.05 - band


def test_the_weights_cancel_the_effect_and_whiten_the_rest():
    effect = np.random.default_rng(3).normal(size=(6, 2))
    weights = duan_weights(2, effect)
    assert_allclose(weights @ effect[:4], 0, atol=1e-12)
    assert_allclose(weights @ block_covariance(2, 4) @ weights.T, np.eye(2), atol=1e-12)


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_a_given_rank_keeps_the_two_directions_that_estimation_moves_least(rank):
    effect, size = np.random.default_rng(3).normal(size=(8, 6)), rank + 2
    weights, covariance = duan_weights(3, effect, rank=rank), block_covariance(3, size)
    moved = effect[:size] @ effect[:size].T
    least = linalg.eigh(moved, covariance)[1][:, :2]
    assert_allclose(weights.T @ weights, least @ least.T, rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{"p": 5}, {"p": True}, {"effect": np.eye(3)}, {"effect": [1.0, 2.0]}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        duan(np.linspace(0.1, 0.9, 50), **options)


def test_too_few_pits_are_refused():
    with pytest.raises(DataError, match="at least 4"):
        duan([0.2, 0.5, 0.7])
