import mpmath
import numpy as np
import pytest
from scipy import stats

from dfdiag.distributions import CountMargins
from dfdiag.exceptions import DataError


def frozen(mean, dispersion):
    if dispersion == 0:
        return stats.poisson(mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


@pytest.mark.parametrize("dispersion", [0, 1e-3, 0.3, 40])
@pytest.mark.parametrize("mean", [0.01, 2, 30, 25_000])
def test_cells_and_quantiles_equal_scipys(mean, dispersion):
    u, theirs = (
        np.r_[1e-9, np.random.default_rng(0).random(100), 1 - 1e-9],
        frozen(mean, dispersion),
    )
    margins = CountMargins(np.full(len(u), mean), dispersion)
    y = margins.quantiles(u[:, None, None])[:, 0]
    # At the last level the distribution function's rounding error spans several counts.
    np.testing.assert_array_equal(y[:-1, 0], theirs.ppf(u[:-1]))
    assert y[-1, 0] == pytest.approx(theirs.ppf(u[-1]), rel=1e-4)
    cells = margins.cells(y)
    np.testing.assert_allclose(np.exp(cells.below), theirs.cdf(y - 1), rtol=1e-8)
    np.testing.assert_allclose(np.exp(cells.mass), theirs.pmf(y), rtol=1e-7)
    np.testing.assert_allclose(np.exp(cells.above), theirs.sf(y), rtol=1e-8)


@pytest.mark.parametrize(("mean", "y"), [(3, 7000), (7000, 3)])
def test_tails_do_not_underflow(mean, y):
    cells = CountMargins([mean]).cells(np.array([[y]]))
    if y > mean:
        ours, exact = cells.above, mpmath.gammainc(y + 1, 0, mean, regularized=True)
    else:
        ours, exact = cells.below, mpmath.gammainc(y, mean, regularized=True)
    assert ours[0, 0] == pytest.approx(float(mpmath.log(exact)), rel=1e-13)


def test_a_vanishing_dispersion_is_poisson():
    y = np.array([[1800.0], [2000], [2300]])
    nearly, poisson = (CountMargins([2000] * 3, alpha).cells(y) for alpha in (1e-15, 0))
    for part in ("below", "mass", "above"):
        np.testing.assert_allclose(getattr(nearly, part), getattr(poisson, part), atol=1e-9)


@pytest.mark.parametrize("weight", [2.0, -2.0])
def test_tail_means_average_the_quantiles(weight):
    theirs, levels = frozen(6, 0.4), (np.arange(20_000) + 0.5) / 20_000 * 0.1
    expected = weight * theirs.ppf(levels if weight > 0 else 1 - levels).mean()
    ours = CountMargins([6.0], 0.4).tail_means(0.1, np.array([[weight]]))
    assert ours[0, 0] == pytest.approx(expected, rel=1e-3)


def test_what_is_not_a_count_margin_is_refused():
    with pytest.raises(DataError, match="positive"):
        CountMargins([1.0, 0.0])
    with pytest.raises(DataError, match="dispersion"):
        CountMargins([1.0], -0.1)
    with pytest.raises(DataError, match=r"one is 1\.5"):
        CountMargins([1.0]).cells(np.array([[1.5]]))
