"""What every count family must satisfy, and each one against an outside formula."""

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from statsmodels.distributions import discrete

from dfdiag import CountCopulaModel
from dfdiag.exceptions import ModelError
from dfdiag.models.counts.families import FAMILIES
from dfdiag.models.counts.families.inflated import ZeroInflated

MEANS = [0.2, 6.0, 2500.0]
LEVELS = np.array([1e-9, 0.01, 0.3, 0.6, 0.95, 1 - 1e-7])


@pytest.fixture(params=[(name, zeros) for name in [*FAMILIES, "own"] for zeros in (0, 1)], ids=str)
def family(request, own_family):
    name, zeros = request.param
    plain = FAMILIES.read(own_family if name == "own" else name)
    return ZeroInflated(plain) if zeros else plain


def shape_of(family):
    return [0.15 if name == "zero" else 0.1 for name in family.names]


@pytest.mark.parametrize("mean", MEANS)
def test_moments_tails_and_quantiles_are_sums_of_the_probabilities(family, mean):
    shape, grid = shape_of(family), np.arange(20 * mean + 150).round()
    logs, means = family.logpmf(grid, np.array([mean]), *shape), np.full(len(LEVELS), mean)
    mass = np.exp(logs)
    moments = mass.sum(), mass @ grid, mass @ (grid - mean) ** 2
    np.testing.assert_allclose(moments, [1, mean, family.variance(mean, *shape)], rtol=1e-9)
    y = family.quantile(LEVELS[:, None], means, *shape)[:, 0]
    np.testing.assert_array_equal(y, np.searchsorted(mass.cumsum(), LEVELS))
    at, padded = y.astype(int), np.r_[-np.inf, logs]
    sums = [
        (special.logsumexp(padded[: k + 1]), logs[k], special.logsumexp(logs[k + 1 :])) for k in at
    ]
    np.testing.assert_allclose(np.transpose(family.log_cells(y, means, *shape)), sums, atol=1e-6)
    partial = family.partial_mean(y, means, *shape)
    np.testing.assert_allclose(partial, (mass * grid).cumsum()[at], atol=1e-9 * mean)


def test_far_tails_stay_finite_and_ordered(family):
    y, mean = np.array([3000.0, 6000, 1, 3]), np.array([2.0, 2, 5000, 5000])
    below, mass, above = family.log_cells(y, mean, *shape_of(family))
    assert np.isfinite([below, mass, above]).all()
    assert above[1] < above[0] < -100 and below[2] <= below[3] < -1


@pytest.mark.parametrize("mean", MEANS)
def test_derivatives_equal_differences(family, mean):
    point, means = np.r_[0.0, shape_of(family)], np.full(4, mean)
    y = family.quantile(LEVELS[1:5, None], means, *point[1:])[:, 0]
    value, first, second = family.derivatives(y, means, *point[1:])
    logs = family.logpmf(y, means, *point[1:])
    assert np.allclose(value, logs) or np.allclose(value - special.gammaln(y + 1), logs)
    for k, step in enumerate(2e-4 * np.eye(len(point))):
        ends = [(y, means * np.exp(at[0]), *at[1:]) for at in (point + step, point - step)]
        slope = (family.logpmf(*ends[0]) - family.logpmf(*ends[1])) / 4e-4
        bend = (family.derivatives(*ends[0])[1] - family.derivatives(*ends[1])[1]) / 4e-4
        np.testing.assert_allclose(first[k], slope, rtol=1e-4, atol=1e-3)
        # A user's log factorials cost digits at high counts.
        np.testing.assert_allclose(second[k], bend, rtol=1e-3, atol=1e-3 + 2e-4 * mean)


@pytest.mark.parametrize("name", ["negbin", "pig"])
@pytest.mark.parametrize("mean", MEANS)
def test_without_dispersion_the_score_is_cameron_and_trivedis(name, mean):
    y = np.round(mean + np.sqrt(mean) * np.array([-0.4, 0, 2]))
    _, first, _ = FAMILIES.read(name).derivatives(y, np.full(3, mean), 0.0)
    np.testing.assert_allclose(first[1], ((y - mean) ** 2 - y) / 2, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("dispersion", [1e-4, 0.3, 30])
@pytest.mark.parametrize("mean", MEANS)
def test_pig_equals_its_bessel_function(mean, dispersion):
    y, r = np.array([0, 1, 7, 39, 41.0]), 1 + 2 * mpmath.mpf(dispersion) * mean
    exact = [
        mpmath.log(mpmath.besselk(k - 0.5, mpmath.sqrt(r) / dispersion, maxprec=40000))
        + (mpmath.log(2 / (mpmath.pi * dispersion)) - (k - 0.5) * mpmath.log(r)) / 2
        + (1 / dispersion + k * mpmath.log(mean) - mpmath.loggamma(k + 1))
        for k in y
    ]
    ours = FAMILIES.read("pig").logpmf(y, np.array([mean]), dispersion)
    np.testing.assert_allclose(ours, np.array(exact, dtype=float), rtol=1e-10, atol=1e-10)


def test_pig_at_high_counts_is_scipys_mixture():
    y, mean, dispersion = np.array([900.0, 2400, 9000]), 2500.0, 0.3
    mixing, w = stats.invgauss(dispersion, scale=1 / dispersion), np.linspace(1e-3, 6, 6000)
    below, mass, _ = FAMILIES.read("pig").log_cells(y, np.full(3, mean), dispersion)
    for ours, given in (
        (below, stats.poisson.cdf(y - 1, mean * w[:, None])),
        (mass, stats.poisson.pmf(y, mean * w[:, None])),
    ):
        np.testing.assert_allclose(
            np.exp(ours), integrate.trapezoid(given.T * mixing.pdf(w), w), 1e-8
        )


def test_inflated_families_equal_statsmodels():
    y, mean = np.arange(30.0), np.array([4.0])
    poisson, negbin = (ZeroInflated(FAMILIES.read(name)) for name in ("poisson", "negbin"))
    np.testing.assert_allclose(poisson.logpmf(y, mean, 0.2), discrete.zipoisson.logpmf(y, 5, 0.2))
    theirs = discrete.zinegbin.logpmf(y, 5, 0.4, 2, 0.2)
    np.testing.assert_allclose(negbin.logpmf(y, mean, 0.4, 0.2), theirs)


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("logpmf", lambda self, y, mean, d: stats.poisson.logpmf(y, mean) - 1, "total probability"),
        ("logpmf", lambda self, y, mean, d: stats.poisson.logpmf(y, 2 * mean), "has a mean of 3"),
        ("variance", lambda self, mean, d: mean, "variance"),
    ],
)
def test_a_faulty_family_is_refused(counts, own_family, method, wrong, message):
    with pytest.raises(ModelError, match=message):
        CountCopulaModel(counts, family=type("Faulty", (own_family,), {method: wrong}))


def test_differences_hold_for_a_dispersion_beyond_its_bound():
    mean, dispersion = np.array([2.0]), np.array([1e6])
    first = FAMILIES.read("pig").derivatives(np.zeros(1), mean, dispersion)[1]
    root = np.sqrt(1 + 2 * dispersion * mean)
    np.testing.assert_allclose(first, [-mean / root, 2 * mean**2 / (root * (1 + root) ** 2)], 1e-6)
