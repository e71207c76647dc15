"""What every innovation must do, against quadrature, differences and arch."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from dfdiag.exceptions import OptionError
from dfdiag.models.innovations import INNOVATIONS, Innovation
from dfdiag.models.parts import Parameter


class OwnSkewedT(Innovation):
    """Has only a density, so it takes every default."""

    name = "own"
    parameters = (Parameter("nu", 8, 2.1, 100), Parameter("skew", 0, -0.9, 0.9))

    def logpdf(self, z, shape):
        return INNOVATIONS.read("skewt").logpdf(z, shape)


SKEWED = np.random.default_rng(0).gamma(3, size=2000) + np.random.default_rng(1).standard_t(4, 2000)
CASES = [
    ("normal", []),
    ("t", [3.0]),
    ("t", [400.0]),
    ("skewt", [5.0, -0.3]),
    ("skewt", [30.0, 0.8]),
    ("ged", [1.05]),
    ("ged", [1.5]),
    ("ged", [6.0]),
    ("jsu", [1.3, -0.4]),
    ("jsu", [8.0, 3.0]),
    ("empirical", INNOVATIONS.read("empirical").start(SKEWED)),
    (OwnSkewedT, [6.0, 0.2]),
]
Z = np.array([-6, -2.5, -0.7, -0.01, 0.3, 1.1, 2.2, 3.0])


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0]}{list(case[1])[:2]}")
def case(request):
    return INNOVATIONS.read(request.param[0]), np.array(request.param[1])


def integral(part, shape, power, low, high):
    """Of z^power f(z), in pieces that end wherever a density may have a kink."""
    levels = [0.1, 0.35, 0.4, 0.65, *np.arange(1, 20) / 20]
    cuts = np.r_[0, part.from_normal(special.ndtri(levels), shape)]
    edges = np.r_[low, np.unique(cuts[(cuts > low) & (cuts < high)]), high]

    def f(z):
        return z**power * np.exp(part.logpdf(np.array([z]), shape)[0])

    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(f, a, b, epsabs=0, epsrel=1e-8)[0] for a, b in pieces)


def test_every_built_in_innovation_is_covered():
    assert set(INNOVATIONS) <= {name for name, _ in CASES}
    for part in INNOVATIONS.parts.values():
        assert {name for names in part.neighbours.values() for name in names} <= set(INNOVATIONS)


def test_it_is_standardised(case):
    part, shape = case
    moments = [integral(part, shape, power, -np.inf, np.inf) for power in range(3)]
    assert_allclose(moments, [1, 0, 1], atol=1e-6)
    points, weights = part.quadrature(shape)
    assert_allclose([weights @ points**power for power in range(3)], [1, 0, 1], atol=5e-4)
    part.check_shape(shape)


def test_scores_and_partial_means_integrate_the_density(case):
    part, shape = case
    z = part.from_normal(np.array([-6.5, -2.3, -0.4, 1.9, 6.5]), shape)
    for at, score, mean in zip(
        z, part.to_normal(z, shape), part.partial_mean(z, shape), strict=True
    ):
        ends, sign = ((-np.inf, at), 1) if score < 0 else ((at, np.inf), -1)
        assert_allclose(special.ndtr(-abs(score)), integral(part, shape, 0, *ends), rtol=2e-6)
        assert_allclose(mean, sign * integral(part, shape, 1, *ends), rtol=2e-6)


def test_from_normal_inverts_to_normal(case):
    part, shape = case
    scores = np.linspace(-9, 9, 60).reshape(5, 4, 3)
    assert_allclose(part.to_normal(part.from_normal(scores, shape), shape), scores, atol=1e-6)


def test_far_outcomes_stay_finite_and_ordered(case):
    part, shape = case
    z = np.r_[-np.logspace(4, 0, 200), np.logspace(0, 4, 200)]
    scores = part.to_normal(z, shape)
    assert np.isfinite(scores).all()
    assert np.isfinite(part.logpdf(z, shape)).all()
    assert (np.diff(scores) > 0).all()


def test_derivatives_match_differences(case):
    part, shape = case
    if part.plug_in:
        return
    for found, expected in zip(
        part.derivatives(Z, shape), Innovation.derivatives(part, Z, shape), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


def test_draws_follow_the_distribution_and_give_a_start(case):
    part, shape = case
    draws = part.sample((4000,), shape, np.random.default_rng(0))
    assert stats.kstest(part.to_normal(draws, shape), "norm").pvalue > 1e-3
    for value, parameter in zip(part.start(draws), part.parameters, strict=True):
        assert parameter.low <= value <= parameter.high


def test_it_survives_pickling(case):
    part, shape = case
    assert_allclose(pickle.loads(pickle.dumps(part)).to_normal(Z, shape), part.to_normal(Z, shape))


@pytest.mark.parametrize(
    ("name", "peer", "shape"),
    [
        ("t", "StudentsT", [5]),
        ("skewt", "SkewStudent", [5, -0.3]),
        ("ged", "GeneralizedError", [1.3]),
    ],
)
def test_against_arch(name, peer, shape):
    theirs = getattr(pytest.importorskip("arch.univariate"), peer)()
    part, shape = INNOVATIONS.read(name), np.array(shape, dtype=float)
    assert_allclose(part.logpdf(Z, shape), theirs.loglikelihood(shape, Z, np.ones(8), True))
    assert_allclose(special.ndtr(part.to_normal(Z, shape)), theirs.cdf(Z, shape), rtol=1e-7)
    assert_allclose(part.quantile(0.01, shape), theirs.ppf(0.01, shape), rtol=1e-7)


def test_jsu_against_scipy():
    theirs = stats.johnsonsu(0.4, 1.3)
    expected = theirs.cdf(theirs.mean() + theirs.std() * Z)
    found = INNOVATIONS.read("jsu").to_normal(Z, np.array([1.3, -0.4]))
    assert_allclose(special.ndtr(found), expected)


def test_empirical_quantiles_are_the_residuals():
    part, truth, shape = INNOVATIONS.read("empirical"), INNOVATIONS.read("skewt"), [6.0, -0.3]
    draws = truth.sample((100_000,), np.array(shape), np.random.default_rng(0))
    fitted = part.start(draws)
    for level in (0.001, 0.01, 0.025, 0.25, 0.5, 0.975, 0.99):
        assert_allclose(part.quantile(level, fitted), np.quantile(draws, level), 0.03, 0.01)


@pytest.mark.parametrize("z", [np.r_[np.zeros(90), 1:11], np.array([-1.0, 0, 0.5, 2])])
def test_empirical_has_a_density_despite_ties_or_few_rows(z):
    part = INNOVATIONS.read("empirical")
    shape = part.start(z)
    part.check_shape(shape)
    assert np.isfinite(part.logpdf(Z, shape)).all()


def test_a_density_that_is_not_standardised_is_refused():
    class Wide(Innovation):
        name = "wide"

        def logpdf(self, z, shape):
            return stats.laplace.logpdf(z)

    with pytest.raises(OptionError, match="variance 1"):
        Wide().check_shape(np.array([]))
